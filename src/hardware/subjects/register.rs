//! One word, written in a chosen way: what `doctor` tests the host's fence points with.

use std::fmt::Arguments;

use tsotrace_asm::{Fence, Memory, NamedWords, Word};

use super::seqlock::ONE_WRITER;
use crate::hardware::harness::{Call, Object, Reply, Seat, Subject};
use crate::model::spec::register::{REGISTER, WRITE};

#[derive(Clone, Copy, Debug)]
pub(crate) enum Write {
    Store,
    StoreThen(Fence),
    Swap,
}

pub(crate) fn subject(write: Write) -> Subject {
    Subject::new("register", "one word", &REGISTER, &ONE_WRITER, move |_| Register {
        word: Word::new(0),
        write,
    })
}

struct Register {
    word: Word,
    write: Write,
}

impl Object for Register {
    #[inline(always)]
    fn perform(&self, memory: &impl Memory, _: &mut Seat, call: Call) -> Reply {
        let [value, _] = call.args;
        match self.write {
            _ if call.method != WRITE => return Reply::Word(memory.load(&self.word)),
            Write::Store => memory.store(&self.word, value),
            Write::StoreThen(fence) => {
                memory.store(&self.word, value);
                memory.fence(fence);
            }
            Write::Swap => _ = memory.swap(&self.word, value),
        }
        Reply::Done
    }
}

impl NamedWords for Register {
    fn each_word(&self, visit: &mut dyn FnMut(Arguments<'_>, &Word)) {
        visit(format_args!("word"), &self.word);
    }
}
