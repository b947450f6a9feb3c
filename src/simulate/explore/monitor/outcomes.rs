//! No condition at all: collects what the threads of a fixed program can return.

use super::{Event, Needs, Rule};
use crate::model::reply::Reply;
use crate::simulate::explore::Halt;

/// For a client in which each thread makes one call.
pub(in crate::simulate::explore) struct Outcomes {
    pub threads: usize,
    /// Each thread's reply, for every execution in which they all finish.
    pub found: Vec<Vec<Reply>>,
}

impl Rule for Outcomes {
    type Summary = Vec<Option<Reply>>;

    fn needs(&self) -> Needs {
        Needs { identities: true, ..Needs::default() }
    }

    fn start(&mut self) -> Self::Summary {
        vec![None; self.threads]
    }

    fn observe(&mut self, replies: &mut Self::Summary, event: Event) -> Result<(), Halt> {
        match event {
            Event::Return(thread, reply) => replies[thread.index()] = Some(reply),
            Event::Rest => self.found.extend(replies.iter().copied().collect::<Option<_>>()),
            _ => {}
        }
        Ok(())
    }

    fn weight(replies: &Self::Summary) -> usize {
        size_of_val(&**replies)
    }
}
