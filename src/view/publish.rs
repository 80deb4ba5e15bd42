//! Publishes once, in memory that does not follow the number of rows.
//!
//! The lists of the root are read through cursors, a window of rows at a time. Each window is
//! completed in the pool, sealed and written, and the pool is emptied when it has grown large. A
//! row that is too much for the pool by itself is treated like the root:
//!
//! ```text
//! <shop>                            streamed
//!   <brand> … </brand> × 5,000      windows of whole subtrees
//!   <orders>                        over the budget, so streamed too
//!     <order> … </order> × 10^7     windows again
//! ```
//!
//! This recurses only through the part of a grammar that is not recursive.

use std::collections::VecDeque;
use std::io::Write;
use std::sync::Arc;

use super::document::Placed;
use super::expand::{Completion, Evaluator};
use super::fetch::{Budget, read_columns};
use super::guard::{self, ContentGuard};
use super::identifiers::{IdentifierGuard, own_mentions};
use super::plan::Program;
use super::pool::{Bud, NodeId, Pool, ROOT};
use super::seal::{Measure, seal};
use super::template::{Element, RuleId, Step, Value};
use super::walk::{Forest, Position, child_path};
use super::write::Writer;
use super::{Published, tuple};
use crate::Result;
use crate::db::{Connection, TextParameter};

const FIRST_WINDOW: usize = 64;
const LARGEST_WINDOW: usize = 16_384;

struct Publisher<'a, 'w> {
    program: &'a Arc<Program>,
    evaluator: Evaluator<'a>,
    budget: Budget,
    pool: Pool,
    sink: Sink<'a, 'w>,
    cursors: usize,
    nodes: u64,
}

/// The checks and the writer, which need no connection and so can run beside a query.
struct Sink<'a, 'w> {
    program: &'a Program,
    writer: Writer<'w>,
    identifiers: IdentifierGuard,
}

/// A streamed element that is open.
struct Open<'a> {
    position: Position,
    guard: Option<ContentGuard<'a>>,
}

/// Publishes in the snapshot that the evaluator's connection holds.
pub fn publish(
    evaluator: Evaluator<'_>,
    pretty: bool,
    budget: Budget,
    out: &mut (dyn Write + Send),
) -> Result<Published> {
    let program = evaluator.program;
    // Every row will be read, so the plan that is first to finish is better than the first to start.
    evaluator.connection.batch_execute("SET LOCAL cursor_tuple_fraction = 1")?;
    let mut writer = Writer::new(out, pretty, program.limits.size);
    writer.markup(&program.layout.prolog);
    if let Some(split) = &program.split {
        let snapshot: String =
            evaluator.connection.query_one("SELECT pg_current_snapshot()::text", &[])?.get(0);
        let statements: Vec<String> =
            program.rules().map(|rule| program.query(rule).for_one()).collect();
        let origin =
            serde_json::to_vec(&(snapshot, statements, &program.parameters, &*program.layout));
        let origin = xxhash_rust::xxh3::xxh3_64(&origin.unwrap_or_default());
        writer.markup(&format!("<?pleach shard {} {origin:016x}?>", split.shard));
    }
    let sink = Sink { program, writer, identifiers: IdentifierGuard::default() };
    let mut publisher = Publisher {
        program,
        evaluator,
        budget,
        pool: Pool::new(program.layout.clone()),
        sink,
        cursors: 0,
        nodes: 0,
    };
    publisher.stream_row(0, "", &mut Open { position: Position::default(), guard: None }, 0)?;
    let Publisher { mut sink, evaluator, pool, nodes, .. } = publisher;
    sink.identifiers.finish(program.source())?;
    sink.writer.markup("\n");
    Ok(Published {
        bytes: sink.writer.finish()?,
        queries: evaluator.queries,
        rows: evaluator.rows,
        nodes: nodes + pool.built,
    })
}

impl<'a> Publisher<'a, '_> {
    fn stream_row(
        &mut self,
        rule: RuleId,
        row: &str,
        open: &mut Open<'a>,
        depth: u32,
    ) -> Result<()> {
        let layout = &self.program.layout;
        let template = &layout.templates[rule];
        // A pool of its own holds the row while the shared one is emptied and filled.
        let (mut own, mut buds) = (Pool::new(layout.clone()), Vec::new());
        own.intern_row(rule, row, depth, &mut buds);
        // Attributes are needed before anything is written.
        buds.retain(|bud| layout.templates[own.node(bud.list).rule()].is_attribute());
        self.evaluator.forget_nodes();
        self.evaluator.complete(&mut own, buds, None, &mut |_| ())?;
        self.evaluator.forget_nodes();
        self.stream_steps(&own, &template.steps, open, depth)
    }

    fn stream_steps(
        &mut self,
        own: &Pool,
        steps: &'a [Step],
        open: &mut Open<'a>,
        depth: u32,
    ) -> Result<()> {
        let (document, row) = (own.document(), own.node(ROOT));
        for step in steps {
            match step {
                Step::When(test, then, otherwise) => {
                    self.stream_steps(own, test.choose(&row.tuple, then, otherwise), open, depth)?
                }
                Step::Element(element) => self.stream_element(own, element, open, depth)?,
                Step::Text(value) => self.stream_text(own, value, open)?,
                Step::List(slot) => {
                    if let Some((_, list)) = document.slot(row, *slot) {
                        self.stream_list(list.rule(), &list.tuple, open, depth)?;
                    }
                }
            }
        }
        Ok(())
    }

    fn stream_text(&mut self, own: &Pool, value: &Value, open: &Open<'a>) -> Result<()> {
        let (document, row) = (own.document(), own.node(ROOT));
        let text = document.text(row, value).unwrap_or_default();
        guard::check_text(&text, ROOT, None, document.template(row).at).map_err(|violation| {
            violation.report(document, &open.position.path, self.program.source())
        })?;
        self.sink.writer.text(&text);
        Ok(())
    }

    fn stream_element(
        &mut self,
        own: &Pool,
        element: &'a Element,
        parent: &mut Open<'a>,
        depth: u32,
    ) -> Result<()> {
        let (document, row, source) = (own.document(), own.node(ROOT), self.program.source());
        let placed = Placed { row: ROOT, element, origin: None };
        let number = parent.position.pass(&element.name);
        let path = child_path(&parent.position.path, &element.name, number);
        let report = |violation: Box<guard::Violation>| violation.report(document, &path, source);
        parent.guard.iter_mut().for_each(|guard| guard.step(element, element.at));
        self.program.limits.check_depth(depth + 1)?;
        guard::check_attributes(document, row, placed, &self.program.grammar.checked().dtd)
            .map_err(report)?;
        let mut noted = Ok(());
        own_mentions(document, placed, |mention| {
            noted = noted.clone().and_then(|()| {
                self.sink.identifiers.note(document, mention, &|| path.clone(), source)
            });
        });
        noted?;
        self.sink.writer.open(document, row, element);
        let mut open = Open {
            position: Position::inside(path.clone()),
            guard: element.guard.as_deref().map(ContentGuard::new),
        };
        self.stream_steps(own, &element.content, &mut open, depth + 1)?;
        open.guard.map_or(Ok(()), |guard| guard.check(document, placed)).map_err(report)?;
        self.sink.writer.close(element);
        Ok(())
    }

    fn stream_list(
        &mut self,
        rule: RuleId,
        arguments: &str,
        open: &mut Open<'a>,
        depth: u32,
    ) -> Result<()> {
        self.cursors += 1;
        let mut cursor =
            Cursor::open(self.evaluator.connection, self.program, rule, arguments, self.cursors)?;
        self.evaluator.queries += 1;
        let is_divided = cursor.numbers.is_some();
        self.sink.writer.markup(if is_divided { "<?pleach list?>" } else { "" });
        let mut window = FIRST_WINDOW;
        let mut rows = cursor.fetch(self.evaluator.connection, window)?;
        let mut done = 0;
        while done < rows.len() {
            if self.pool.memory() > self.budget.bytes {
                self.empty_pool();
            }
            let (part, before) = (&rows[done..rows.len().min(done + window)], self.pool.memory());
            let Some(nodes) = self.complete(rule, part, depth)? else {
                self.empty_pool();
                window = part.len().div_ceil(4);
                if let [row] = part {
                    cursor.take_numbers(1).into_iter().for_each(|number| self.sink.mark(number));
                    self.stream_row(rule, row, open, depth)?;
                    done += 1;
                }
                if done == rows.len() {
                    (rows, done) = (cursor.fetch(self.evaluator.connection, FIRST_WINDOW)?, 0);
                }
                continue;
            };
            let weight =
                (self.pool.memory() - before).max(part.iter().map(String::len).sum()).max(1);
            window = (part.len() * self.budget.bytes / 4 / weight)
                .clamp(1, (window * 8).min(LARGEST_WINDOW));
            done += part.len();
            let numbers = cursor.take_numbers(part.len());
            let Self { evaluator, pool, sink, .. } = self;
            if done < rows.len() || cursor.is_exhausted {
                sink.emit(pool, (&nodes, &numbers), open, depth)?;
                continue;
            }
            let connection = &mut *evaluator.connection;
            rows = std::thread::scope(|scope| {
                let next = scope.spawn(|| cursor.fetch(connection, window.max(FIRST_WINDOW)));
                sink.emit(pool, (&nodes, &numbers), open, depth)?;
                next.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))
            })?;
            done = 0;
        }
        self.evaluator.rows += cursor.rows;
        self.sink.writer.markup(if is_divided { "<?pleach end?>" } else { "" });
        Ok(self.evaluator.connection.batch_execute(&format!("CLOSE {}", cursor.name))?)
    }

    /// The nodes of `rows` with all below them, unless that is over the budget.
    fn complete(
        &mut self,
        rule: RuleId,
        rows: &[String],
        depth: u32,
    ) -> Result<Option<Vec<NodeId>>> {
        let mut buds: Vec<Bud> = Vec::new();
        let nodes =
            rows.iter().map(|row| self.pool.intern_row(rule, row, depth, &mut buds)).collect();
        let completion =
            self.evaluator.complete(&mut self.pool, buds, Some(self.budget), &mut |_| ())?;
        Ok((completion == Completion::Done).then_some(nodes))
    }

    fn empty_pool(&mut self) {
        self.nodes += self.pool.built;
        self.pool = Pool::new(self.program.layout.clone());
        self.evaluator.forget_nodes();
        self.sink.writer.forget_nodes();
    }
}

impl Sink<'_, '_> {
    fn mark(&mut self, number: u64) {
        self.writer.markup(&format!("<?pleach row {number}?>"));
    }

    /// The rows of a shard come with their numbers in the whole list.
    fn emit(
        &mut self,
        pool: &mut Pool,
        (rows, numbers): (&[NodeId], &[u64]),
        open: &mut Open<'_>,
        depth: u32,
    ) -> Result<()> {
        let source = self.program.source();
        let sealed = seal(pool, rows, &self.program.grammar.checked().dtd);
        let document = pool.document();
        let forest = Forest { document, rows, start: &open.position };
        sealed.map_err(|it| {
            it.locate(forest, source)
                .unwrap_or_else(|| it.report(document, &open.position.path, source))
        })?;
        let written = Measure { size: self.writer.position() as f64, height: 0 };
        let all = rows.iter().fold(written, |sum, &row| sum.beside(Measure::of(pool.node(row))));
        Measure { height: all.height + depth, ..all }.check(&self.program.limits)?;
        self.identifiers.pass(forest, source)?;
        for &row in rows {
            document.visit_row(row, &mut |child: Placed<'_>| {
                open.position.pass(&child.element.name);
                open.guard
                    .iter_mut()
                    .for_each(|guard| guard.step(child.element, document.rule_offset(child)));
            });
        }
        for (&row, &number) in rows.iter().zip(numbers) {
            self.mark(number);
            self.writer.row(document, row)?;
        }
        self.writer.rows(document, &rows[numbers.len()..])
    }
}

/// The rows of one list, in order.
struct Cursor<'a> {
    program: &'a Program,
    rule: RuleId,
    name: String,
    /// The captured fields, which start each row.
    prefix: &'a str,
    is_exhausted: bool,
    rows: u64,
    /// In a list that shards divide, the numbers of the rows that are fetched and not yet written.
    numbers: Option<VecDeque<u64>>,
}

impl<'a> Cursor<'a> {
    fn open(
        connection: &mut Connection,
        program: &'a Program,
        rule: RuleId,
        arguments: &'a str,
        number: usize,
    ) -> Result<Self> {
        let (query, name) = (program.query(rule), format!("pleach_{number}"));
        let mut values = program.parameter_values();
        values
            .extend(query.used.iter().map(|&index| TextParameter(tuple::field(arguments, index))));
        let values: Vec<_> = values.iter().map(|value| value as _).collect();
        let declared = connection
            .execute(&format!("DECLARE {name} NO SCROLL CURSOR FOR {}", query.for_one()), &values);
        declared.map_err(|cause| program.blame(rule, cause.into()))?;
        Ok(Self {
            program,
            rule,
            name,
            prefix: tuple::split(arguments, query.captured).0,
            is_exhausted: false,
            rows: 0,
            numbers: program.split.as_ref().filter(|it| it.divides(rule)).map(|_| VecDeque::new()),
        })
    }

    fn take_numbers(&mut self, count: usize) -> Vec<u64> {
        self.numbers.iter_mut().flat_map(|numbers| numbers.drain(..count)).collect()
    }

    /// Gives no rows only at the end.
    fn fetch(&mut self, connection: &mut Connection, count: usize) -> Result<Vec<String>> {
        let mut rows = Vec::new();
        while rows.is_empty() && !self.is_exhausted {
            let mut number = self.rows;
            rows = self.fetch_from_all_shards(connection, count)?;
            if let Some(numbers) = &mut self.numbers {
                rows.retain(|row| {
                    let is_kept = self.program.keeps(self.rule, || row);
                    numbers.extend(is_kept.then_some(number));
                    number += 1;
                    is_kept
                });
            }
        }
        Ok(rows)
    }

    fn fetch_from_all_shards(
        &mut self,
        connection: &mut Connection,
        count: usize,
    ) -> Result<Vec<String>> {
        let rows = connection.query_typed(&format!("FETCH {count} FROM {}", self.name), &[]);
        let rows = rows.map_err(|cause| self.program.blame(self.rule, cause.into()))?;
        self.is_exhausted = rows.len() < count;
        self.rows += rows.len() as u64;
        let read = |row: postgres::Row| {
            let mut text = String::with_capacity(self.prefix.len() + row.raw_size_bytes());
            text.push_str(self.prefix);
            read_columns(&row, 0, &mut text).map(|()| text)
        };
        rows.into_iter().map(read).collect()
    }
}
