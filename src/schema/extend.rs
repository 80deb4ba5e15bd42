//! Adds nodes to a schema tree.

use super::{Node, NodeId, Schema};

impl Schema {
    /// This schema with `added`, and the new number of each node. Added nodes are numbered on from the
    /// schema's own, and name their parents and the ancestors that they recur to by these numbers.
    pub(crate) fn extended(&self, added: Vec<Node>) -> (Self, Vec<NodeId>) {
        let mut all = self.nodes.clone();
        for node in added {
            let id = all.len();
            node.parent.into_iter().for_each(|parent| all[parent].children.push(id));
            all.push(Node { children: Vec::new(), ..node });
        }
        let (mut numbers, mut waiting) = (vec![0; all.len()], vec![0]);
        let mut nodes: Vec<Node> = Vec::new();
        while let Some(old) = waiting.pop() {
            let (id, parent) = (nodes.len(), all[old].parent.map(|it| numbers[it]));
            numbers[old] = id;
            let mut children = all[old].children.clone();
            children.sort_by_key(|&child| !all[child].is_attribute);
            waiting.extend(children.into_iter().rev());
            let depth = parent.map_or(0, |it| nodes[it].depth + 1);
            let recurs_to = all[old].recurs_to.map(|it| numbers[it]);
            parent.into_iter().for_each(|it| nodes[it].children.push(id));
            nodes.push(Node {
                parent,
                children: Vec::new(),
                recurs_to,
                depth,
                end: id + 1,
                ..all[old].clone()
            });
        }
        for id in (0..nodes.len()).rev() {
            nodes[id].end = nodes[id].children.last().map_or(id + 1, |&last| nodes[last].end);
        }
        (Self { nodes, ..self.clone() }, numbers)
    }
}
