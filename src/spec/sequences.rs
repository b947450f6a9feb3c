//! Gives each distinct sequence of values a number, so that it fits in a [`State`].

use std::rc::Rc;

use rustc_hash::FxHashMap;

use super::State;
use crate::history::Value;

#[derive(Default)]
pub(super) struct Sequences {
    all: Vec<Rc<[Value]>>,
    numbers: FxHashMap<Rc<[Value]>, usize>,
    bytes: usize,
}

impl Sequences {
    pub fn state(&mut self, items: &[Value]) -> State {
        let number = self.numbers.get(items).copied().unwrap_or_else(|| {
            const OVERHEAD: usize = 96;
            self.bytes += size_of_val(items) + OVERHEAD;
            let items: Rc<[Value]> = items.into();
            self.numbers.insert(items.clone(), self.all.len());
            self.all.push(items);
            self.all.len() - 1
        });
        State([number as i64, 0])
    }

    pub fn items(&self, state: State) -> Rc<[Value]> {
        self.all[state.0[0] as usize].clone()
    }

    pub fn appended(&mut self, state: State, more: &[Value]) -> State {
        self.state(&[&self.items(state), more].concat())
    }

    pub fn bytes(&self) -> usize {
        self.bytes
    }
}
