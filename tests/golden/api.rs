//! Every public item of the three crates, with its signature and its traits. Most of the test is
//! that this file compiles: functions that are never called are checked, and cost no code.
#![allow(dead_code, clippy::type_complexity)]

use std::collections::BTreeSet;
use std::fmt::{Arguments, Debug, Display};
use std::hash::Hash;
use std::num::NonZeroU64;
use std::ops::DerefMut;
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::path::{Path, PathBuf};
use std::str::FromStr;
use std::time::Duration;

use tsotrace::explore::{self, Exploration, Invocation, Simulated};
use tsotrace::{
    Args, Condition, Error, History, Outcome, Reply, Report, Spec, Test, Thread, Verdict,
};
use tsotrace_algorithms::broken::{
    EarlyPublishDcl, NoRecheckSeqlock, UnlockedHwQueue, UnlockedSpinlock, UnlockedTicketLock,
};
use tsotrace_algorithms::{
    Dcl, Exclusive, FencePolicy, HwQueue, Lock, Locked, Mfence, MultiSeqlock, Mutex, MutexGuard,
    NoFence, Once, Peterson, QueueFull, Seqlock, Side, Spinlock, TicketLock,
};
use tsotrace_asm::{Bare, Fence, Memory, NamedWords, Word};

/// `implements!(A, B => Trait + Other)` compiles if each type has all the traits.
macro_rules! implements {
    ($($type:ty),+ => $($traits:tt)+) => {{
        fn has<T: $($traits)+>() {}
        $(has::<$type>();)+
    }};
}

/// `signatures!(fn(A) -> B = first, second;)` compiles if each function has that type.
macro_rules! signatures {
    ($($type:ty = $($function:expr),+;)+) => { $($(let _: $type = $function;)+)+ };
}

trait Plain: Debug + Send + Sync + Unpin + UnwindSafe + RefUnwindSafe + 'static {}
impl<T: Debug + Send + Sync + Unpin + UnwindSafe + RefUnwindSafe + 'static> Plain for T {}

fn values() {
    implements!(Outcome, Verdict, Condition, Reply, Fence, Side, QueueFull => Plain + Copy + Eq);
    implements!(Verdict, Condition, Reply, Fence => Hash);
    implements!(Verdict, Condition => Ord);
    implements!(Outcome, Verdict, Condition, Report, explore::Report => Display + Clone);
    implements!(Condition => Default + FromStr<Err = Error>);
    implements!(Reply => From<()> + From<bool> + From<u64> + From<Option<u64>> + From<[u64; 2]>);
    implements!(Error => Plain + Clone + Eq + std::error::Error + From<std::io::Error>);
    implements!(QueueFull => std::error::Error);
    implements!((), u64, [u64; 2] => Args + Copy);
    let _ = [Reply::Done, Reply::Null, Reply::Bool(true), Reply::Word(1), Reply::Pair(1, 2)];
    let (Side::Left | Side::Right) = Side::Left;
    let _ = QueueFull;
}

fn histories(text: impl std::io::Read) {
    implements!(History => Clone + Debug + Send + Sync + Unpin);
    let _: Result<History, Error> = History::read(text, None::<&str>);
    signatures! {
        fn(&History) -> u64 = History::operations;
        fn(&History, Condition) -> Verdict = History::check;
    }
}

fn own_code<S, T, A, R>(
    make: impl Fn() -> T + Send + Sync + Copy + 'static,
    client: impl Fn(&T, &mut Thread<'_>) + Send + Sync + Copy + 'static,
) where
    S: Clone + Eq + Hash + Send + Sync + 'static,
    T: Send + Sync + 'static,
    A: Args,
    R: Into<Reply> + Default + 'static,
{
    implements!(Test, Spec<u64> => Debug + Send + Sync + Unpin);
    implements!(Report => Plain);
    signatures! {
        fn(&str, &str) -> Test = Test::new;
        fn(&str, Spec<S>) -> Test = Test::with_spec::<S>;
        fn(Test, &str) -> Test = Test::buffers, Test::drains;
        fn(Test, Condition) -> Test = Test::condition;
        fn(Test, usize) -> Test = Test::threads;
        fn(Test, u32) -> Test = Test::sessions;
        fn(Test, Duration) -> Test = Test::time;
        fn(Test, u64) -> Test = Test::seed;
        fn(Test, PathBuf) -> Test = Test::save_in;
        fn(Test, &'static str) -> Test = Test::save_in;
        fn(Test) -> Test = Test::trust_clock;
        fn(&Report) -> Outcome = Report::outcome;
        fn(&Report) -> u64 = Report::operations, Report::anomalies;
        fn(&Report) -> Option<&Path> = Report::recording;
        fn(S) -> Spec<S> = Spec::new;
        fn(Spec<S>, &str, fn(&S, A) -> R) -> Spec<S> = Spec::reading::<A, R>;
        fn(Spec<S>, &str, fn(&mut S, A) -> R) -> Spec<S> =
            Spec::buffered::<A, R>, Spec::draining::<A, R>;
        fn(Spec<S>, &str, fn(&S) -> bool) -> Spec<S> = Spec::waits_until;
        fn(Spec<S>, &str, R) -> Spec<S> = Spec::may_give_up;
    }
    let () = Test::new("", "").run::<T>(make, client);
    let _: Result<Report, Error> = Test::new("", "").try_run::<T>(make, client);
}

fn threads<'a, A: Args, T, R: Into<Reply>, C: Into<Reply> + Copy>(
    thread: &mut Thread<'a>,
    args: A,
    (copied, moved): (impl FnOnce() -> C, impl FnOnce() -> T),
    result: impl FnOnce(&T) -> R,
) {
    signatures! {
        fn(&Thread<'a>) -> usize = Thread::index;
        fn(&Thread<'a>) -> bool = Thread::is_owner;
        fn(&mut Thread<'a>) -> u64 = Thread::fresh;
        fn(&mut Thread<'a>, u64) -> u64 = Thread::choose;
    }
    let _: C = thread.call::<C>("", args, copied);
    let _: T = thread.call_with::<A, T, R>("", args, moved, result);
}

fn exploring<'a, S: Clone + Eq + Hash + Send + Sync + 'static, T: Clone + Ord, R: Into<Reply>>(
    words: &'a dyn explore::NamedWords,
    body: impl Fn(&Simulated, &mut Invocation) -> R + 'a,
    program: impl Fn(&Simulated, usize) -> T,
    Invocation { thread, args, token, .. }: Invocation,
) {
    type Explored = Result<explore::Report, Error>;
    implements!(Exploration<'_> => Debug);
    implements!(Simulated => Debug + explore::Memory);
    implements!(Invocation, explore::Report => Plain);
    signatures! {
        fn(&str, &'a dyn NamedWords) -> Exploration<'a> = Exploration::new;
        fn(Spec<S>, &'a dyn NamedWords) -> Exploration<'a> = Exploration::with_spec::<S>;
        fn(Exploration<'a>, &str) -> Exploration<'a> = Exploration::buffers, Exploration::drains;
        fn(Exploration<'a>, &[&'a str]) -> Exploration<'a> = Exploration::session,
            Exploration::attempt, Exploration::owner_session, Exploration::guest_session;
        fn(Exploration<'a>, usize, usize) -> Exploration<'a> = Exploration::bound;
        fn(Exploration<'a>, u32) -> Exploration<'a> = Exploration::preemptions;
        fn(Exploration<'a>, &'a str) -> Exploration<'a> =
            Exploration::condition, Exploration::model;
        fn(Exploration<'a>, Duration, usize) -> Exploration<'a> = Exploration::budget;
        fn(&Exploration<'a>) -> Explored = Exploration::run, Exploration::suggest_fences;
        fn(&Exploration<'a>, &str) -> Explored = Exploration::replay;
        fn(&explore::Report) -> Outcome = explore::Report::outcome;
        fn(&explore::Report) -> bool = explore::Report::is_complete;
        fn(&explore::Report) -> u64 = explore::Report::states;
        fn(&explore::Report) -> Option<String> = explore::Report::saved_counterexample;
    }
    let _: Exploration<'a> = Exploration::new("", words).method::<R>("", body);
    let _: Result<BTreeSet<Vec<T>>, Error> = explore::outcomes::<T>(words, 2_usize, program);
    let _: (usize, [u64; 2], u64) = (thread, args, token);
    let _: (explore::Fence, explore::Word) = (Fence::Mfence, Word::new(0));
}

/// A user's own memory, lock and words need these methods and no others.
struct Own;

#[rustfmt::skip]
impl Memory for Own {
    fn load(&self, _: &Word) -> u64 { 0 }
    fn store(&self, _: &Word, _: u64) {}
    fn store_nontemporal(&self, _: &Word, _: u64) {}
    fn swap(&self, _: &Word, _: u64) -> u64 { 0 }
    fn fetch_add(&self, _: &Word, _: u64) -> u64 { 0 }
    fn compare_exchange(&self, _: &Word, _: u64, _: u64) -> Result<u64, u64> { Ok(0) }
    fn fence(&self, _: Fence) {}
}

#[rustfmt::skip]
impl Lock for Own {
    const FREE: Self = Self;
    fn acquire(&self, _: &impl Memory) -> u64 { 0 }
    fn try_acquire(&self, _: &impl Memory) -> Option<u64> { None }
    fn release(&self, _: &impl Memory, _: u64) {}
}

// SAFETY: it is never used.
unsafe impl Exclusive for Own {}

impl NamedWords for Own {
    fn each_word(&self, _: &mut dyn FnMut(Arguments<'_>, &Word)) {}
}

fn assembly<M: Memory, T>() {
    implements!(Bare => Plain + Copy + Default + Memory);
    implements!(Word => Plain + Default);
    signatures! {
        fn() -> u64 = tsotrace_asm::stamp;
        fn() = tsotrace_asm::pause;
        fn(u32) = tsotrace_asm::spin;
        fn(u32, u32) -> Option<[u32; 4]> = tsotrace_asm::cpuid;
        fn(&Word) -> u64 = Word::peek;
        fn(&M, &Word, u64) = M::store_nontemporal;
        fn(&M, &Word, fn(u64) -> bool) -> u64 = M::wait_until;
        fn(&M, fn() -> Option<T>) -> T = M::retry::<T>;
    }
    const fn constant(word: &Word) -> (Word, *mut u64, bool) {
        (Word::new(0_u64), word.as_ptr(), Fence::Mfence.drains())
    }
}

fn algorithms<
    'a,
    M: Memory,
    F: FencePolicy,
    L: Lock,
    X: Exclusive + 'a,
    S: AsRef<[Word]>,
    T: 'a,
>() {
    implements!(NoFence, Mfence, Locked => Plain + FencePolicy);
    implements!(Spinlock, Spinlock<Mfence>, TicketLock, TicketLock<Locked> => Exclusive);
    implements!(UnlockedSpinlock, UnlockedTicketLock => Lock);
    implements!(
        Spinlock, TicketLock, UnlockedSpinlock, UnlockedTicketLock, Dcl, EarlyPublishDcl, Peterson,
        Seqlock<2>, MultiSeqlock<2>, NoRecheckSeqlock<2>, HwQueue<[Word; 2]>,
        UnlockedHwQueue<Vec<Word>> => Plain + NamedWords
    );
    implements!(Dcl, EarlyPublishDcl, Peterson, Mutex<u8>, Once<u8> => Default + Debug + Send + Sync);
    implements!(MutexGuard<'_, u8, Spinlock> => DerefMut<Target = u8> + Sync);
    signatures! {
        fn(&M, &Word, u64) = F::publish;
        fn(&Spinlock<F>, &M) -> bool = Spinlock::is_locked;
        fn(&Dcl<F, L>, &M) -> bool = Dcl::is_ready;
        fn(&Dcl<F, L>, &M, Box<dyn FnOnce()>) = Dcl::call_once;
        fn(&EarlyPublishDcl, &M) -> bool = EarlyPublishDcl::is_ready;
        fn(&EarlyPublishDcl, &M, Box<dyn FnOnce()>) = EarlyPublishDcl::call_once;
        fn(&Peterson<F>, &M, Side) = Peterson::acquire, Peterson::release;
        fn(&Seqlock<3, F>, &M, [u64; 3]) = Seqlock::write;
        fn(&Seqlock<3, F>, &M) -> [u64; 3] = Seqlock::read;
        fn(&MultiSeqlock<3, F>, &M, [u64; 3]) = MultiSeqlock::write;
        fn(&MultiSeqlock<3, F>, &M) -> [u64; 3] = MultiSeqlock::read;
        fn(&NoRecheckSeqlock<3>, &M, [u64; 3]) = NoRecheckSeqlock::write;
        fn(&NoRecheckSeqlock<3>, &M) -> [u64; 3] = NoRecheckSeqlock::read;
        fn(&HwQueue<S>, &M, NonZeroU64) -> Result<(), QueueFull> = HwQueue::enqueue;
        fn(&HwQueue<S>, &M) -> NonZeroU64 = HwQueue::dequeue;
        fn(&UnlockedHwQueue<S>, &M, NonZeroU64) -> Result<(), QueueFull> = UnlockedHwQueue::enqueue;
        fn(&UnlockedHwQueue<S>, &M) -> NonZeroU64 = UnlockedHwQueue::dequeue;
        fn(&'a Mutex<T, X>) -> MutexGuard<'a, T, X> = Mutex::lock;
        fn(&'a Mutex<T, X>) -> Option<MutexGuard<'a, T, X>> = Mutex::try_lock;
        fn(&mut Mutex<T, X>) -> &mut T = Mutex::get_mut;
        fn(Mutex<T, X>) -> T = Mutex::into_inner;
        fn(&Once<T, F>) -> Option<&T> = Once::get;
        fn(&Once<T, F>, Box<dyn FnOnce() -> T>) -> &T = Once::get_or_init;
    }
}

/// Constructors work in constants, and type parameters keep their defaults.
const _: () = {
    let _: Dcl = Dcl::<NoFence, Spinlock<NoFence>>::new();
    let _: TicketLock = TicketLock::<NoFence>::FREE;
    let _: Peterson = Peterson::<Mfence>::new();
    let _: Seqlock<1> = Seqlock::<1, NoFence>::new([0]);
    let _: MultiSeqlock<1> = MultiSeqlock::<1, NoFence>::new([0]);
    let _ = NoRecheckSeqlock::<1>::new([0]);
    let _ = (HwQueue::new([Word::new(0)]), UnlockedHwQueue::new([Word::new(0)]));
    let _: Mutex<u8> = Mutex::<u8, Spinlock>::new(0);
    let _: Once<u8> = Once::<u8, NoFence>::new();
    assert!(size_of::<Word>() == 8 && align_of::<Word>() == 8);
};

#[test]
fn enums_keep_their_names_and_order() {
    let outcomes = [Outcome::Ok, Outcome::Violation, Outcome::Inconclusive];
    assert_eq!(outcomes.map(|it| it.to_string()), ["ok", "violation", "inconclusive"]);
    let verdicts = [Verdict::Ok, Verdict::Unknown, Verdict::Violation];
    assert_eq!(verdicts.map(|it| it.to_string()), ["ok", "unknown", "violation"]);
    let conditions =
        [Condition::Lin, Condition::Sc, Condition::Tso, Condition::TsoLin, Condition::Qc];
    let names = ["lin", "sc", "tso", "tso-lin", "qc"];
    assert_eq!(conditions.map(|it| it.to_string()), names);
    assert_eq!(names.map(|name| name.parse().ok()), conditions.map(Some));
    assert!(verdicts.is_sorted() && conditions.is_sorted());
    assert_eq!(Condition::default(), Condition::Tso);
    let fences = [Fence::Mfence, Fence::Locked, Fence::Sfence, Fence::Lfence];
    assert_eq!(fences.map(Fence::drains), [true, true, false, false]);
}

#[test]
fn a_history_keeps_its_verdicts() {
    let history = History::read(crate::data("inputs/stale-read.jsonl").as_bytes(), None).unwrap();
    assert_eq!(history.operations(), 3);
    assert_eq!(history.check(Condition::Tso), Verdict::Ok);
    assert_eq!(history.check(Condition::Lin), Verdict::Violation);
}
