//! The Herlihy-Wing queue.

use std::num::NonZeroU64;

use tsotrace_algorithms::HwQueue;
use tsotrace_algorithms::broken::UnlockedHwQueue;
use tsotrace_asm::{Memory, Word};

use crate::hardware::harness::Subject;
use crate::model::client::{Client, Session, Sharing};
use crate::model::object::{Call, Caller, Object};
use crate::model::reply::Reply;
use crate::model::spec::queue::{DEQ, ENQ, SPEC};

const SESSIONS_PER_QUEUE: u32 = 6;
const MOST_ITEMS_PER_SESSION: usize = 2;

/// `deq` waits for an item, so a thread takes out no more than it has put in. A scan passes every
/// slot ever used, so the threads soon move on to a new queue.
static CLIENT: Client = Client {
    sessions: &[Session::new(2, &[ENQ, DEQ]), Session::new(1, &[ENQ, ENQ, DEQ, DEQ])],
    sharing: Sharing::InTurn(SESSIONS_PER_QUEUE),
    length: 8 * SESSIONS_PER_QUEUE,
};

type Slots = Box<[Word]>;

pub(super) fn subjects() -> Vec<Subject> {
    fn slots(threads: usize) -> Slots {
        (0..threads * SESSIONS_PER_QUEUE as usize * MOST_ITEMS_PER_SESSION)
            .map(|_| Word::new(0))
            .collect()
    }
    let correct = |threads| HwQueue::new(slots(threads));
    let unlocked = |threads| UnlockedHwQueue::new(slots(threads));
    vec![
        Subject::new("hw-queue", "Herlihy and Wing's array queue", &SPEC, &CLIENT, correct)
            .explored_at(2, 3),
        Subject::new(
            "hw-queue-unlocked-rmw",
            "a load and a store in place of xchg",
            &SPEC,
            &CLIENT,
            unlocked,
        )
        .broken()
        .explored_at(2, 3),
    ]
}

macro_rules! impl_object {
    ($($queue:ty),*) => {$(
        impl Object for $queue {
            #[inline(always)]
            fn perform(&self, memory: &impl Memory, _: &mut Caller, call: Call) -> Reply {
                if call.method == DEQ {
                    return Reply::Word(self.dequeue(memory).get());
                }
                let item = NonZeroU64::new(call.args[0]).expect("clients count from 1");
                self.enqueue(memory, item).expect("there is a slot for each of a client's items");
                Reply::Done
            }
        }
    )*};
}

impl_object!(HwQueue<Slots>, UnlockedHwQueue<Slots>);
