//! Makes up a grammar, a DTD that it nearly always fits, and data. Every variable has the fields
//! `id`, `v` and `w`, and `$_` in a pattern stands for any variable in scope.

use fastrand::Rng;

const SHARED: usize = 3;

const EXPRESSIONS: &[&str] = &[
    "$_.v",
    "$_.w",
    "$_.id",
    "'k'",
    "upper($_.v) || $_.id",
    "nullif($_.w, 1) * 2",
    "(SELECT count(*) FROM edges WHERE parent = $_.id)",
    "(SELECT max(v) FROM n WHERE w = $_.w)",
];
const CONDITIONS: &[&str] = &[
    "$_.id % 2 = 0",
    "$_.w > 1",
    "$_.v IS NULL",
    "EXISTS (SELECT FROM edges WHERE parent = $_.id)",
];
/// These follow the edges, so a recursion through them mostly ends.
const DESCENTS: &[&str] = &[
    "SELECT id, v, w FROM edges JOIN n ON id = child WHERE parent = $_.id",
    "SELECT DISTINCT id, v, w FROM n, edges WHERE $_.id = parent AND child = id AND v <> 'b'",
    "SELECT * FROM n WHERE id IN (SELECT child FROM edges WHERE parent = $_.id)",
    "SELECT child AS id, min(v) AS v, count(*)::numeric AS w FROM edges LEFT JOIN n ON id = child + 1
      WHERE parent = $_.id GROUP BY child",
];
const QUERIES: &[&str] = &[
    "SELECT id, v, w FROM n WHERE w = $_.w",
    "SELECT id, v, w FROM n WHERE v = $_.v AND w = $_.id",
    "SELECT id, v, w FROM n WHERE id < 4",
    "SELECT id, v, w FROM n WHERE id > $_.id + 6 OR v = $_.v",
    "SELECT id, v, w FROM n WHERE v = $_.v UNION ALL SELECT child, NULL, 1 FROM edges WHERE parent = $_.id",
    "SELECT count(*)::int AS id, max(v) AS v, sum(w) AS w FROM n WHERE w = $_.w",
];
const ORDERS: &[&str] = &["", "", "v DESC", "w NULLS FIRST", "w DESC, v", "id DESC"];
const ATTRIBUTES: &[(&str, &str)] = &[
    ("CDATA #IMPLIED", "$_.v"),
    ("CDATA #IMPLIED", "(SELECT min(child) FROM edges WHERE parent = $_.id)"),
    ("CDATA #REQUIRED", "coalesce($_.v, 'none')"),
    ("CDATA #REQUIRED", "nullif($_.id, 7)"),
    ("NMTOKEN #IMPLIED", "$_.w"),
    ("(x | y) #IMPLIED", "CASE $_.id WHEN 1 THEN 'x' WHEN 9 THEN 'z' END"),
    ("ID #IMPLIED", "CASE WHEN $_.id % 4 = 1 THEN 'i' || $_.id END"),
    ("IDREF #IMPLIED", "CASE WHEN $_.id = 5 THEN 'i1' END"),
];

pub struct Case {
    pub sql: String,
    pub dtd: String,
    /// The root `r`, and then the shared elements.
    pub blocks: Vec<(String, Vec<Rule>)>,
}

pub struct Query {
    pub select: String,
    pub order: &'static str,
    pub limit: &'static str,
}

pub enum Rule {
    /// Without rules of its own, the element has a top-level block.
    Each(String, Query, Option<Vec<Rule>>),
    One(String, [String; 3], Option<Vec<Rule>>),
    Leaf {
        name: String,
        optional: bool,
        value: String,
    },
    Text(String),
    Attribute(String, String),
    For(String, Query, Vec<Rule>),
    If(String, Vec<Rule>, Vec<Rule>),
}

struct Generator {
    random: Rng,
    dtd: String,
    names: usize,
    scope: Vec<String>,
    /// The number of the first shared element that leads to no recursion from here.
    later: usize,
}

/// The element whose rules are being made.
struct Parent {
    is_mixed: bool,
    /// No name occurs twice, which keeps its content model deterministic.
    children: Vec<String>,
}

impl Case {
    pub fn new(seed: u64) -> Self {
        let random = Rng::with_seed(seed);
        let mut it =
            Generator { random, dtd: String::new(), names: 0, scope: Vec::new(), later: 0 };
        it.dtd.push_str("<!ELEMENT r (s0*)>\n");
        let roots = it.query(&["SELECT id, v, w FROM n WHERE id < 4", "SELECT id, v, w FROM n"]);
        let mut blocks = vec![("r".to_owned(), vec![Rule::Each("s0".to_owned(), roots, None)])];
        for number in 0..SHARED {
            it.later = number + 1;
            blocks.push((format!("s{number}"), it.element(&format!("s{number}"))));
        }
        Self { sql: it.data(), dtd: it.dtd, blocks }
    }

    pub fn grammar(&self) -> String {
        let blocks = self.blocks.iter().map(|(name, rules)| format!("{name} {}\n", braced(rules)));
        format!("root r;\n{}", blocks.collect::<String>())
    }
}

fn braced(rules: &[Rule]) -> String {
    let ending = |block: &Option<Vec<Rule>>| block.as_deref().map_or(";".to_owned(), braced);
    let sql = |Query { select, order, limit }: &Query| {
        format!("{select} {}{order} {limit}", if order.is_empty() { "" } else { "ORDER BY " })
    };
    let rules = rules.iter().map(|rule| match rule {
        Rule::Each(name, query, block) => format!("{name} <- {} {}", sql(query), ending(block)),
        Rule::One(name, [id, v, w], block) => {
            format!("{name} = ({id} AS id, {v} AS v, {w} AS w) {}", ending(block))
        }
        Rule::Leaf { name, optional: true, value } => format!("{name}? = {value};"),
        Rule::Leaf { name, value, .. } => format!("{name} = {value};"),
        Rule::Text(value) => format!("text() = {value};"),
        Rule::Attribute(name, value) => format!("@{name} = {value};"),
        Rule::For(name, query, body) => format!("for ${name} in {} {}", sql(query), braced(body)),
        Rule::If(test, yes, no) => format!("if {test} {} else {}", braced(yes), braced(no)),
    });
    format!("{{\n{}\n}}", rules.collect::<Vec<_>>().join("\n"))
}

impl Generator {
    fn pick<T: Copy>(&mut self, choices: &[T]) -> T {
        choices[self.random.usize(..choices.len())]
    }

    fn one_in(&mut self, odds: u8) -> bool {
        self.random.u8(..odds) == 0
    }

    fn name(&mut self) -> String {
        self.names += 1;
        format!("e{}", self.names)
    }

    fn fill(&mut self, patterns: &[&str]) -> String {
        let mut sql = self.pick(patterns).to_owned();
        while sql.contains("$_") {
            let variable = &self.scope[self.random.usize(..self.scope.len())];
            sql = sql.replacen("$_", &format!("${variable}"), 1);
        }
        sql
    }

    fn query(&mut self, patterns: &[&str]) -> Query {
        let limit = self.pick(&["", "", "", "", "LIMIT 2", "OFFSET 1"]);
        Query { select: self.fill(patterns), order: self.pick(ORDERS), limit }
    }

    fn data(&mut self) -> String {
        let mut sql = "DROP TABLE IF EXISTS n, edges; CREATE TABLE edges (parent int, child int);
                       CREATE TABLE n (id int PRIMARY KEY, v text COLLATE \"en-x-icu\", w numeric);"
            .to_owned();
        for id in 1..=10 {
            let v = self.pick(&["NULL", "''", "'a'", "'b'", "'B'", "'é'", "'<&\">'"]);
            let w = self.pick(&["NULL", "1", "1.0", "2", "3", "10", "-0.5"]);
            sql += &format!("INSERT INTO n VALUES ({id}, {v}, {w});");
            for _ in 0..self.random.u8(..3) {
                let child = if self.one_in(30) { 1 } else { id + self.random.u8(1..5) };
                sql += &format!("INSERT INTO edges VALUES ({id}, {child});");
            }
        }
        sql
    }

    /// Declares an element, and gives its rules.
    fn element(&mut self, name: &str) -> Vec<Rule> {
        self.scope.push(name.to_owned());
        let mut parent = Parent { is_mixed: self.one_in(4), children: Vec::new() };
        let (mut rules, mut model) = self.rules(&mut parent, 3);
        if parent.is_mixed {
            model = format!(
                "(#PCDATA{})*",
                parent.children.iter().fold(String::new(), |all, it| all + "|" + it)
            );
        }
        self.dtd += &format!("<!ELEMENT {name} {model}>\n");
        if self.one_in(2) {
            let (declaration, pattern) = self.pick(ATTRIBUTES);
            self.dtd += &format!("<!ATTLIST {name} a {declaration}>\n");
            let mut rule = Rule::Attribute("a".to_owned(), self.fill(&[pattern]));
            if self.one_in(4) {
                rule = Rule::If(self.fill(CONDITIONS), Vec::new(), vec![rule]);
            }
            rules.push(rule);
        }
        self.scope.pop();
        rules
    }

    fn rules(&mut self, parent: &mut Parent, most: usize) -> (Vec<Rule>, String) {
        let count = self.random.usize(1..=most);
        let (rules, parts): (Vec<_>, Vec<_>) = (0..count).map(|_| self.rule(parent)).unzip();
        (rules, format!("({})", parts.join(", ")))
    }

    fn rule(&mut self, parent: &mut Parent) -> (Rule, String) {
        let may_nest = self.scope.len() < 3 && self.names < 8 * self.later;
        let repeat = if self.one_in(12) { self.pick(&["+", "?"]) } else { "*" };
        match self.random.u8(..10) {
            0..=3 if may_nest => {
                let descends = !self.one_in(3);
                let query = self.query(if descends { DESCENTS } else { QUERIES });
                let (name, block) = self.child(parent, if descends { 0 } else { self.later });
                (Rule::Each(name.clone(), query, block), name + repeat)
            }
            4 if may_nest => {
                let fields = [&["$_.id", "$_.id + 1"][..], &["$_.v", "'k'"], &["$_.w", "$_.w + 1"]];
                let fields = fields.map(|patterns| self.fill(patterns));
                let (name, block) = self.child(parent, self.later);
                (Rule::One(name.clone(), fields, block), name)
            }
            5 if may_nest => {
                let (query, variable) = (self.query(&[DESCENTS, QUERIES].concat()), self.name());
                self.scope.push(variable.clone());
                let (body, model) = self.rules(parent, 2);
                self.scope.pop();
                (Rule::For(variable, query, body), model + repeat)
            }
            6 if may_nest => {
                let ((yes, first), (no, second)) = (self.rules(parent, 2), self.rules(parent, 1));
                (Rule::If(self.fill(CONDITIONS), yes, no), format!("({first} | {second})"))
            }
            _ if parent.is_mixed && self.one_in(2) => {
                (Rule::Text(self.fill(EXPRESSIONS)), String::new())
            }
            _ => {
                let (name, optional) = (self.name(), self.one_in(2));
                self.dtd += &format!("<!ELEMENT {name} (#PCDATA)>\n");
                parent.children.push(name.clone());
                let model =
                    format!("{name}{}", if optional && !self.one_in(12) { "?" } else { "" });
                (Rule::Leaf { name, optional, value: self.fill(EXPRESSIONS) }, model)
            }
        }
    }

    /// A shared element from number `first` on, or a new one with a block in place.
    fn child(&mut self, parent: &mut Parent, first: usize) -> (String, Option<Vec<Rule>>) {
        let number = self.random.usize(first..=SHARED + 1);
        let is_shared = number < SHARED && !parent.children.contains(&format!("s{number}"));
        let name = if is_shared { format!("s{number}") } else { self.name() };
        parent.children.push(name.clone());
        let block = (!is_shared).then(|| self.element(&name));
        (name, block)
    }
}
