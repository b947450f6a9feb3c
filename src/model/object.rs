//! Code under test, seen through its specification's methods.

use std::fmt::Arguments;

use fastrand::Rng;
use tsotrace_asm::{Fence, Memory, NamedWords, Word};

use super::history::{Symbols, Values};
use super::reply::Reply;
use super::spec::{MethodId, Spec};
use crate::base::ThreadId;

/// A call of one of the specification's methods. Unused arguments are ignored.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Call {
    pub method: MethodId,
    pub args: [u64; 2],
}

impl Call {
    /// The arguments that the method takes, as a history holds them.
    #[inline]
    pub fn args(self, spec: &Spec, symbols: &Symbols) -> Values {
        let mut args = Values::NONE;
        for (arg, word) in
            args.0.iter_mut().zip(self.args).take(spec.method(self.method).args.len())
        {
            *arg = symbols.word(word);
        }
        args
    }
}

/// A thread, with all that it carries from one call to the next.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Caller {
    pub thread: ThreadId,
    /// For the object's own use, such as the ticket of a lock that the thread holds.
    pub token: u64,
}

/// One shared object under test.
pub(crate) trait Object: NamedWords + Send + Sync + 'static {
    /// Makes the call. The recorder's stamps surround exactly this.
    fn perform(&self, memory: &impl Memory, caller: &mut Caller, call: Call) -> Reply;

    /// Gives a fresh object its share of the round's randomness, if it makes choices of its own.
    fn seed(&mut self, _rng: &mut Rng) {}
}

/// An [`Object`] whose type is not known, for a memory that it does not know either.
pub(crate) trait AnyObject {
    fn words(&self, visit: &mut dyn FnMut(Arguments<'_>, &Word));
    fn perform_on(&self, memory: &dyn AnyMemory, caller: &mut Caller, call: Call) -> Reply;
}

impl<O: Object> AnyObject for O {
    fn words(&self, visit: &mut dyn FnMut(Arguments<'_>, &Word)) {
        self.each_word(visit);
    }

    fn perform_on(&self, memory: &dyn AnyMemory, caller: &mut Caller, call: Call) -> Reply {
        self.perform(&Indirect(memory), caller, call)
    }
}

/// Declares [`AnyMemory`] with these methods of [`Memory`], and forwards them in both directions.
macro_rules! any_memory {
    ($(fn $name:ident($($arg:ident: $type:ty),*) $(-> $result:ty)?;)*) => {
        /// [`Memory`] without generic methods, so that it can be a trait object.
        pub(crate) trait AnyMemory {
            $(#[track_caller] fn $name(&self, $($arg: $type),*) $(-> $result)?;)*
            #[track_caller]
            fn wait_until(&self, word: &Word, done: &dyn Fn(u64) -> bool) -> u64;
            #[track_caller]
            fn retry(&self, succeeds: &dyn Fn() -> bool);
        }

        impl<M: Memory> AnyMemory for M {
            $(fn $name(&self, $($arg: $type),*) $(-> $result)? { Memory::$name(self, $($arg),*) })*

            fn wait_until(&self, word: &Word, done: &dyn Fn(u64) -> bool) -> u64 {
                Memory::wait_until(self, word, done)
            }

            fn retry(&self, succeeds: &dyn Fn() -> bool) {
                Memory::retry(self, || succeeds().then_some(()));
            }
        }

        impl Memory for Indirect<'_> {
            $(fn $name(&self, $($arg: $type),*) $(-> $result)? { self.0.$name($($arg),*) })*

            fn wait_until(&self, word: &Word, done: impl Fn(u64) -> bool) -> u64 {
                self.0.wait_until(word, &done)
            }

            fn retry<T>(&self, attempt: impl Fn() -> Option<T>) -> T {
                let result = std::cell::OnceCell::new();
                self.0.retry(&|| attempt().is_some_and(|value| result.set(value).is_ok()));
                result.into_inner().expect("`retry` returns only after an attempt has succeeded")
            }
        }
    };
}

struct Indirect<'a>(&'a dyn AnyMemory);

any_memory! {
    fn load(word: &Word) -> u64;
    fn store(word: &Word, value: u64);
    fn store_nontemporal(word: &Word, value: u64);
    fn swap(word: &Word, value: u64) -> u64;
    fn fetch_add(word: &Word, addend: u64) -> u64;
    fn compare_exchange(word: &Word, expected: u64, new: u64) -> Result<u64, u64>;
    fn fence(fence: Fence);
}
