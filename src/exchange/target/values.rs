//! Constants and labelled nulls. Nulls are joined by union-find, so one that gives way does so
//! everywhere at once.

use crate::exchange::symbols::Symbol;

/// A symbol, or with its top bit set, the number of a null.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Value(pub u32);

const NULL_BIT: u32 = 1 << 31;
/// The origin of what no dependency made.
pub const NO_FRAGMENT: u32 = u32::MAX;

impl Value {
    pub const ABSENT: Self = Self(u32::MAX);

    pub fn constant(self) -> Option<Symbol> {
        (self.0 & NULL_BIT == 0).then_some(self.0)
    }

    pub fn null(self) -> Option<usize> {
        (self.0 & NULL_BIT != 0 && self != Self::ABSENT).then_some((self.0 ^ NULL_BIT) as usize)
    }
}

/// A value, and the number of the fragment that it came from.
#[derive(Clone, Copy)]
pub struct Cell {
    pub value: Value,
    pub origin: u32,
}

impl Cell {
    pub const ABSENT: Self = Self { value: Value::ABSENT, origin: NO_FRAGMENT };

    pub fn constant(symbol: Symbol, origin: u32) -> Self {
        Self { value: Value(symbol), origin }
    }
}

#[derive(Default)]
pub struct Nulls {
    /// What each null has given way to, or itself.
    links: Vec<Cell>,
    /// How many have given way.
    pub retired: usize,
}

impl Nulls {
    pub fn len(&self) -> usize {
        self.links.len()
    }

    pub fn fresh(&mut self, origin: u32) -> Cell {
        let cell = Cell { value: Value(self.links.len() as u32 | NULL_BIT), origin };
        self.links.push(cell);
        cell
    }

    pub fn resolve(&mut self, mut cell: Cell) -> Cell {
        while let Some(null) = cell.value.null().filter(|&it| self.links[it].value != cell.value) {
            cell = self.links[null];
            if let Some(next) = cell.value.null() {
                self.links[null] = self.links[next];
            }
        }
        cell
    }

    /// Makes two values one, and gives the null that gave way, if any. Of two nulls, that is the
    /// second. The error is two different constants.
    pub fn unify(&mut self, first: Cell, second: Cell) -> Result<Option<Value>, [Cell; 2]> {
        let (first, second) = (self.resolve(first), self.resolve(second));
        let (null, retired, kept) = match (first.value.null(), second.value.null()) {
            _ if first.value == second.value => return Ok(None),
            (_, Some(null)) => (null, second, first),
            (Some(null), None) => (null, first, second),
            (None, None) => return Err([first, second]),
        };
        self.links[null] = kept;
        self.retired += 1;
        Ok(Some(retired.value))
    }
}
