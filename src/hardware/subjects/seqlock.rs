//! Seqlocks over a pair of words.

use tsotrace_algorithms::broken::NoRecheckSeqlock;
use tsotrace_algorithms::{FencePolicy, Locked, Mfence, MultiSeqlock, NoFence, Seqlock};
use tsotrace_asm::Memory;

use crate::hardware::harness::Subject;
use crate::model::client::{Client, Role, Session, Sharing};
use crate::model::object::{Call, Caller, Object};
use crate::model::reply::Reply;
use crate::model::spec::register::{READ, SEQLOCK, WRITE};

/// Two objects with different writers let a round take the shape of Burckhardt's Figure 5.
pub(crate) static ONE_WRITER: Client = Client {
    sessions: &[Session::new(1, &[READ]), Session::new(2, &[WRITE]).by(Role::Owner)],
    sharing: Sharing::Among(2),
    length: 128,
};

static ANY_WRITER: Client = Client {
    sessions: &[Session::new(3, &[READ]), Session::new(2, &[WRITE])],
    sharing: Sharing::Among(1),
    length: 128,
};

pub(super) fn subjects() -> Vec<Subject> {
    fn single<F: FencePolicy>(name: &'static str, summary: &'static str) -> Subject {
        Subject::new(name, summary, &SEQLOCK, &ONE_WRITER, |_| Seqlock::<2, F>::new([0; 2]))
    }
    fn multi<F: FencePolicy>(name: &'static str, summary: &'static str) -> Subject {
        Subject::new(name, summary, &SEQLOCK, &ANY_WRITER, |_| MultiSeqlock::<2, F>::new([0; 2]))
            .explored_at(3, 2)
    }
    let no_recheck = |_| NoRecheckSeqlock::new([0; 2]);
    let no_lock = |_| Seqlock::<2>::new([0; 2]);
    vec![
        single::<NoFence>("seqlock", "one writer, no fence"),
        single::<Mfence>("seqlock-fenced", "mfence ends each write").fenced(&[WRITE]),
        single::<Locked>("seqlock-locked", "xchg ends each write").fenced(&[WRITE]),
        multi::<NoFence>("seqlock-multi", "writers take turns behind a spinlock"),
        multi::<Mfence>("seqlock-multi-fenced", "mfence follows the writer lock's release")
            .fenced(&[WRITE]),
        Subject::new(
            "seqlock-no-recheck",
            "readers do not check the version again",
            &SEQLOCK,
            &ONE_WRITER,
            no_recheck,
        )
        .broken(),
        Subject::new(
            "seqlock-no-writer-lock",
            "several writers and no lock",
            &SEQLOCK,
            &ANY_WRITER,
            no_lock,
        )
        .broken(),
    ]
}

/// The three seqlocks have the same methods, but no trait in common.
macro_rules! impl_object {
    ($(impl$(<$policy:ident>)? for $seqlock:ty;)*) => {$(
        impl$(<$policy: FencePolicy>)? Object for $seqlock {
            #[inline(always)]
            fn perform(&self, memory: &impl Memory, _: &mut Caller, call: Call) -> Reply {
                if call.method == WRITE {
                    self.write(memory, call.args);
                    return Reply::Done;
                }
                let [first, second] = self.read(memory);
                Reply::Pair(first, second)
            }
        }
    )*};
}

impl_object! {
    impl<F> for Seqlock<2, F>;
    impl<F> for MultiSeqlock<2, F>;
    impl for NoRecheckSeqlock<2>;
}
