//! Each distinct text once, so that values are compared and hashed as numbers.

use std::hash::BuildHasher;

use hashbrown::HashTable;

pub type Symbol = u32;

#[derive(Clone, Default)]
pub struct Symbols {
    text: String,
    ends: Vec<usize>,
    /// Each symbol with its hash, so that growing the table reads no text.
    table: HashTable<(Symbol, u32)>,
    hasher: foldhash::fast::RandomState,
}

fn widen(hash: u32) -> u64 {
    u64::from(hash).wrapping_mul(0x9e37_79b9_7f4a_7c15)
}

impl Symbols {
    pub fn text(&self, symbol: Symbol) -> &str {
        let index = symbol as usize;
        &self.text[index.checked_sub(1).map_or(0, |before| self.ends[before])..self.ends[index]]
    }

    /// Brings the texts of `symbols` into the cache.
    pub fn read_ahead(&self, symbols: &[Symbol]) {
        let ends: Vec<usize> = symbols.iter().map(|&symbol| self.ends[symbol as usize]).collect();
        let byte = |at: usize| self.text.as_bytes().get(at).copied().unwrap_or(0);
        let both = |&end: &usize| byte(end.saturating_sub(1)) ^ byte(end.saturating_sub(64));
        std::hint::black_box(ends.iter().map(both).fold(0, |all, next| all ^ next));
    }

    /// The length of the longest text.
    pub fn longest(&self) -> usize {
        let starts = [0].iter().chain(&self.ends);
        self.ends.iter().zip(starts).map(|(end, start)| end - start).max().unwrap_or(0)
    }

    pub fn contains(&self, text: &str) -> bool {
        self.find(self.hasher.hash_one(text) as u32, text).is_some()
    }

    fn find(&self, hash: u32, text: &str) -> Option<Symbol> {
        let same = |&(symbol, other): &(Symbol, u32)| other == hash && self.text(symbol) == text;
        self.table.find(widen(hash), same).map(|&(symbol, _)| symbol)
    }

    pub fn intern(&mut self, text: &str) -> Symbol {
        let hash = self.hasher.hash_one(text) as u32;
        self.find(hash, text).unwrap_or_else(|| {
            let symbol = self.ends.len() as Symbol;
            self.text.push_str(text);
            self.ends.push(self.text.len());
            self.table.insert_unique(widen(hash), (symbol, hash), |&(_, hash)| widen(hash));
            symbol
        })
    }
}
