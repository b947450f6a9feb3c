//! The operations that are timed. Threads repeat them with no work in between.

use std::hint::black_box;
use std::num::NonZeroU64;
use std::ops::Range;
use std::sync::{Mutex, OnceLock, PoisonError};

use crossbeam_utils::CachePadded;
use tsotrace_algorithms::{
    FencePolicy, HwQueue, Lock, Locked, Mfence, MultiSeqlock, NoFence, Once, Peterson, Seqlock,
    Side, Spinlock, TicketLock,
};
use tsotrace_asm::{Bare, Memory, Word};

use super::retries::CountRetries;
use super::trial::{self, LockTrial, TimedWorkload};
use crate::base::{CpuId, Result, ThreadId};

/// A workload, and what to call it.
#[derive(Clone, Copy)]
pub(super) struct Contender {
    pub algorithm: &'static str,
    pub policy: Option<&'static str>,
    pub operation: &'static str,
    pub max_threads: usize,
    pub can_retry: bool,
    pub sound: bool,
    pub trial: fn(&[CpuId]) -> Result<LockTrial>,
}

const fn subject<W: TimedWorkload>(algorithm: &'static str, operation: &'static str) -> Contender {
    let (max_threads, trial) = (usize::MAX, trial::run::<W>);
    Contender {
        algorithm,
        policy: None,
        operation,
        max_threads,
        can_retry: false,
        sound: true,
        trial,
    }
}

/// The loop and the stamps alone.
pub(super) static NOTHING: Contender = subject::<()>("nothing", "");

/// Every subject, with each baseline after the algorithms that it is a baseline for.
pub(super) fn subjects() -> Vec<Contender> {
    let policies = [under::<NoFence>("none"), under::<Mfence>("mfence"), under::<Locked>("locked")];
    let ours = |kinds: Range<usize>| kinds.flat_map(|kind| policies.map(|subjects| subjects[kind]));
    (ours(0..3).chain([subject::<Mutex<u64>>("std-mutex", "lock")]))
        .chain(ours(3..8))
        .chain([
            subject::<Get<OnceLock<u64>>>("std-once-lock", "get"),
            subject::<Initialise<OnceLock<u64>>>("std-once-lock", "init"),
            subject::<Queues>("hw-queue", "enq+deq"),
        ])
        .collect()
}

fn under<F: FencePolicy>(policy: &'static str) -> [Contender; 8] {
    let peterson = subject::<Guarded<Peterson<F>>>("peterson", "lock");
    [
        subject::<Guarded<Spinlock<F>>>("spinlock", "lock"),
        subject::<Guarded<TicketLock<F>>>("ticket-lock", "lock"),
        Contender { max_threads: 2, sound: policy != "none", ..peterson },
        Contender { can_retry: true, ..subject::<OneWriter<F, true>>("seqlock", "read") },
        subject::<OneWriter<F, false>>("seqlock", "write"),
        subject::<MultiSeqlock<2, F>>("seqlock-multi", "write"),
        subject::<Get<Once<u64, F>>>("dcl", "get"),
        subject::<Initialise<Once<u64, F>>>("dcl", "init"),
    ]
    .map(|subject| Contender { policy: Some(policy), ..subject })
}

impl TimedWorkload for () {
    fn new(_: usize) {}

    #[inline(always)]
    fn operate(&self, _: ThreadId, _: usize) -> u64 {
        0
    }
}

/// A lock, and in its cache line a counter that each holder increments.
struct Guarded<L> {
    lock: L,
    counter: Word,
}

/// Our locks, which differ in what they need to know of their user.
trait Excludes: Send + Sync + 'static {
    const FREE: Self;

    fn exclusively(&self, thread: ThreadId, section: impl FnOnce());
}

macro_rules! excludes_as_a_lock {
    ($($lock:ident),*) => {$(
        impl<F: FencePolicy> Excludes for $lock<F> {
            const FREE: Self = Lock::FREE;

            #[inline(always)]
            fn exclusively(&self, _: ThreadId, section: impl FnOnce()) {
                let token = self.acquire(&Bare);
                section();
                self.release(&Bare, token);
            }
        }
    )*};
}
excludes_as_a_lock!(Spinlock, TicketLock);

impl<F: FencePolicy> Excludes for Peterson<F> {
    const FREE: Self = Self::new();

    #[inline(always)]
    fn exclusively(&self, thread: ThreadId, section: impl FnOnce()) {
        let side = if thread == ThreadId(0) { Side::Left } else { Side::Right };
        self.acquire(&Bare, side);
        section();
        self.release(&Bare, side);
    }
}

impl<L: Excludes> TimedWorkload for Guarded<L> {
    fn new(_: usize) -> Self {
        Self { lock: L::FREE, counter: Word::new(0) }
    }

    #[inline(always)]
    fn operate(&self, thread: ThreadId, _: usize) -> u64 {
        self.lock.exclusively(thread, || Bare.store(&self.counter, Bare.load(&self.counter) + 1));
        0
    }

    fn counter(&self) -> Option<u64> {
        Some(self.counter.peek())
    }
}

impl TimedWorkload for Mutex<u64> {
    fn new(_: usize) -> Self {
        Self::new(0)
    }

    #[inline(always)]
    fn operate(&self, _: ThreadId, _: usize) -> u64 {
        *self.lock().unwrap_or_else(PoisonError::into_inner) += 1;
        0
    }

    fn counter(&self) -> Option<u64> {
        self.lock().ok().map(|counter| *counter)
    }
}

/// The first thread writes and the others read. Alone, a thread plays the part that is measured.
struct OneWriter<F, const MEASURE_READS: bool> {
    lock: CachePadded<Seqlock<2, F>>,
    writers: usize,
}

impl<F: FencePolicy, const MEASURE_READS: bool> TimedWorkload for OneWriter<F, MEASURE_READS> {
    fn new(threads: usize) -> Self {
        let writers = usize::from(threads > 1 || !MEASURE_READS);
        Self { lock: Seqlock::new([0; 2]).into(), writers }
    }

    #[inline(always)]
    fn operate(&self, thread: ThreadId, index: usize) -> u64 {
        let memory = CountRetries::default();
        if thread.index() < self.writers {
            self.lock.write(&memory, [index as u64; 2]);
        } else {
            self.lock.read(&memory);
        }
        memory.count()
    }

    fn measured(threads: usize) -> Range<usize> {
        if MEASURE_READS && threads > 1 { 1..threads } else { 0..1 }
    }
}

impl<F: FencePolicy> TimedWorkload for MultiSeqlock<2, F> {
    fn new(_: usize) -> Self {
        Self::new([0; 2])
    }

    #[inline(always)]
    fn operate(&self, _: ThreadId, index: usize) -> u64 {
        self.write(&Bare, [index as u64; 2]);
        0
    }
}

/// A value that is initialised once.
trait Lazy: Default + Send + Sync + 'static {
    fn force(&self) -> &u64;
}

impl<F: FencePolicy> Lazy for Once<u64, F> {
    #[inline(always)]
    fn force(&self) -> &u64 {
        self.get_or_init(|| 1)
    }
}

impl Lazy for OnceLock<u64> {
    #[inline(always)]
    fn force(&self) -> &u64 {
        self.get_or_init(|| 1)
    }
}

/// The fast path: the value is already there.
struct Get<C>(C);

impl<C: Lazy> TimedWorkload for Get<C> {
    fn new(_: usize) -> Self {
        let cell = C::default();
        cell.force();
        Self(cell)
    }

    #[inline(always)]
    fn operate(&self, _: ThreadId, _: usize) -> u64 {
        black_box(*self.0.force());
        0
    }
}

/// The slow path: the threads race along a row of fresh cells.
struct Initialise<C>(Vec<C>);

impl<C: Lazy> TimedWorkload for Initialise<C> {
    const LIMIT: usize = 4096;

    fn new(_: usize) -> Self {
        Self((0..Self::LIMIT).map(|_| C::default()).collect())
    }

    #[inline(always)]
    fn operate(&self, _: ThreadId, index: usize) -> u64 {
        black_box(*self.0[index].force());
        0
    }
}

/// A queue uses each slot once and scans them all, so the threads move together along a row of
/// short queues. Each takes an item only after adding one, and so never waits for ever.
struct Queues {
    current: CachePadded<Word>,
    queues: Vec<HwQueue<[Word; SLOTS]>>,
}

/// With its counter, a queue fills 128 bytes.
const SLOTS: usize = 15;

impl TimedWorkload for Queues {
    const LIMIT: usize = 4096;

    fn new(threads: usize) -> Self {
        let count = (threads * Self::LIMIT).div_ceil(SLOTS);
        let queues = (0..count).map(|_| HwQueue::new(Default::default())).collect();
        Self { current: CachePadded::default(), queues }
    }

    #[inline(always)]
    fn operate(&self, _: ThreadId, _: usize) -> u64 {
        loop {
            let current = Bare.load(&self.current);
            let queue = &self.queues[current as usize];
            if queue.enqueue(&Bare, NonZeroU64::MIN).is_ok() {
                queue.dequeue(&Bare);
                return 0;
            }
            _ = Bare.compare_exchange(&self.current, current, current + 1);
        }
    }
}
