//! A specification as code, for the criterion that compares two libraries' loads and stores.
//!
//! Each cell of the object is one word that holds the number of the cell's state, so an atomic
//! block of the abstract library is one access.

use std::cell::RefCell;
use std::fmt::Arguments;

use tsotrace_asm::{Fence, Memory, Word};

use super::Sequential;
use crate::base::{Result, bail};
use crate::model::history::{Symbols, Value, Values};
use crate::model::object::{Call, Caller};
use crate::model::reply::Reply;
use crate::model::spec::register::WRITE;
use crate::model::spec::{Access, Context, Effect, Family, Model, Spec, State};
use crate::simulate::explore::{Explorable, Interned, Simulated, intern};

pub(in crate::simulate::explore) struct AbstractCode {
    spec: &'static Spec,
    calls: Sequential,
    model: RefCell<Box<dyn Model>>,
    states: RefCell<Interned<State>>,
    /// A lock has a second cell, for the count that it guards.
    cells: [Word; 2],
}

impl AbstractCode {
    pub fn new(spec: &'static Spec) -> Result<Self> {
        // In the others, one word for all would make every call synchronise with every other.
        if !matches!(spec.family, Family::Register | Family::Lock | Family::Once) {
            bail!(
                "`axiomatic` compares loads and stores, and only the specifications of registers, \
                 seqlocks, locks and dcl are defined by those; `{}` is not",
                spec.name
            );
        }
        let mut model = spec.model(Context { symbols: &Symbols::default(), only: None });
        let states = RefCell::new([model.start(spec.initial)].into_iter().collect());
        let (calls, model) = (Sequential::new(spec, &[]), RefCell::new(model));
        Ok(Self { spec, calls, model, states, cells: Default::default() })
    }

    fn number(&self, state: State) -> u64 {
        intern(&mut self.states.borrow_mut(), state).into()
    }
}

impl Explorable for AbstractCode {
    fn each_word(&self, visit: &mut dyn FnMut(Arguments<'_>, &Word)) {
        for (index, cell) in self.cells.iter().enumerate() {
            visit(format_args!("cell{index}"), cell);
        }
    }

    fn perform(&self, memory: &Simulated, _: &mut Caller, call: Call) -> Reply {
        let op = self.calls.op(call);
        let cell = &self.cells[usize::from((self.spec.cell)(&op) == Value::TRUE)];
        let drains = self.spec.method(call.method).access == Access::Draining;
        // A write does not look at what it replaces, so it reads from nobody.
        let is_blind = self.spec.family == Family::Register && call.method == WRITE;
        if drains {
            memory.fence(Fence::Mfence);
        }
        reply(memory.retry(|| {
            let seen = if is_blind { 0 } else { memory.load(cell) };
            let state = self.states.borrow()[seen as usize];
            let step = self.model.borrow_mut().step(state, &op, 0)?;
            match step.effect {
                Effect::Reads => {}
                Effect::Writes(next) if drains && is_blind => {
                    _ = memory.swap(cell, self.number(next))
                }
                Effect::Writes(next) if drains => {
                    memory.compare_exchange(cell, seen, self.number(next)).ok()?;
                }
                Effect::Writes(next) => memory.store(cell, self.number(next)),
                Effect::Claims { claimed, published } => {
                    memory.compare_exchange(cell, seen, self.number(claimed)).ok()?;
                    memory.store(cell, self.number(published));
                }
            }
            Some(step.result)
        }))
    }
}

/// The client's values are small, so no result holds a symbol.
fn reply(result: Values) -> Reply {
    let word = |value: Value| value.bits() as u64;
    match result.iter().collect::<Vec<_>>()[..] {
        [] => Reply::Done,
        [Value::NULL] => Reply::Null,
        [truth @ (Value::TRUE | Value::FALSE)] => Reply::Bool(truth == Value::TRUE),
        [only] => Reply::Word(word(only)),
        [first, second, ..] => Reply::Pair(word(first), word(second)),
    }
}
