//! Lets a caller end a query that computes for long without reading from its sources.
//!
//! A mediator belongs to one thread, so the check is that thread's, and no operator has to carry it.

use std::cell::RefCell;

use crate::Result;

/// Asking may read the clock, which costs more than a step does.
const STEPS_BETWEEN_CHECKS: u32 = 1_000;

type Check = Box<dyn Fn() -> Result<()>>;

thread_local! {
    /// The check, and the steps since it last passed.
    static CHECK: RefCell<Option<(Check, u32)>> = const { RefCell::new(None) };
}

/// Until it is dropped, this thread's queries fail once its check does.
pub struct Interruptible(());

impl Interruptible {
    pub fn by(check: impl Fn() -> Result<()> + 'static) -> Self {
        CHECK.set(Some((Box::new(check), 0)));
        Self(())
    }
}

impl Drop for Interruptible {
    fn drop(&mut self) {
        CHECK.set(None);
    }
}

/// Called for each move in a source, and each binding that an operator expands.
pub fn step() -> Result<()> {
    CHECK.with_borrow_mut(|installed| {
        let Some((check, steps)) = installed else { return Ok(()) };
        if *steps == STEPS_BETWEEN_CHECKS {
            check()?;
            *steps = 0;
        }
        *steps += 1;
        Ok(())
    })
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use super::Interruptible;
    use crate::mediator::Mediator;
    use crate::{Error, dtd};

    #[test]
    fn a_join_of_what_has_been_read_is_ended() {
        let xml = format!("<r>{}</r>", String::from_iter((0..20).map(|n| format!("<v>{n}</v>"))));
        let mut mediator = Mediator::default();
        mediator.add_reader("s", dtd::open_bytes("s", Arc::from(xml.as_bytes())).unwrap()).unwrap();
        let query = "CONSTRUCT <a> $A {$A} </a> WHERE s r.v._ $A AND s r.v._ $B AND s r.v._ $C AND s r.v._ $D
                     AND $A < $B AND $B < $C AND $C < $D AND $D < $A";
        mediator.add_query("q", query).unwrap();
        let run = || mediator.root("q").unwrap().write_xml(std::io::sink());
        let interruptible = Interruptible::by(|| Err(Error::input("enough")));
        assert_eq!(run().unwrap_err().message(), "enough");
        drop(interruptible);
        run().unwrap();
    }
}
