//! Sets our locks beside those of `spin`, `parking_lot`, crossbeam and the standard library.
//!
//! All are timed in one process, in short slices that take turns, and each is reported as a
//! ratio to its peer in the same turn. Fails if an uncontended target is missed.

use std::hint::black_box;
use std::process::ExitCode;
use std::sync::Barrier;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::thread;
use std::time::{Duration, Instant};

use core_affinity::CoreId;
use crossbeam_utils::CachePadded;
use crossbeam_utils::atomic::AtomicCell;
use spin::mutex::{SpinMutex, TicketMutex};
use tsotrace_algorithms::{MultiSeqlock, Mutex, Once, Spinlock, TicketLock};
use tsotrace_asm::Bare;

const TURNS: usize = 101;
const SLICE: Duration = Duration::from_millis(1);
const BATCH: u64 = 256;
/// The most time that our locks may take alone, as a ratio to `spin`'s.
const TARGET: f64 = 1.10;

/// Runs one slice on the given cores, and returns the nanoseconds for each operation.
type Slice = Box<dyn Fn(&[CoreId]) -> f64>;

/// An operation of ours, and its peers, of which the first is the reference.
struct Group {
    ours: (&'static str, Slice),
    peers: Vec<(&'static str, Slice)>,
    has_target: bool,
}

fn groups() -> [Group; 5] {
    // Three words are too wide for a native atomic, so `AtomicCell` uses its own seqlock.
    let cell = || AtomicCell::new([0u64; 3]);
    let seqlock = || MultiSeqlock::<3>::new([0; 3]);
    [
        Group {
            ours: ("Spinlock", slice(Mutex::<u64, Spinlock>::new(0), |m| *m.lock() += 1)),
            peers: vec![
                ("spin SpinMutex", slice(SpinMutex::<u64>::new(0), |m| *m.lock() += 1)),
                ("parking_lot Mutex", slice(parking_lot::Mutex::new(0u64), |m| *m.lock() += 1)),
                ("std Mutex", slice(std::sync::Mutex::new(0u64), |m| *m.lock().unwrap() += 1)),
            ],
            has_target: true,
        },
        Group {
            ours: ("TicketLock", slice(Mutex::<u64, TicketLock>::new(0), |m| *m.lock() += 1)),
            peers: vec![(
                "spin TicketMutex",
                slice(TicketMutex::<u64>::new(0), |m| *m.lock() += 1),
            )],
            has_target: true,
        },
        Group {
            ours: ("MultiSeqlock read", slice(seqlock(), |s| s.read(&Bare).iter().sum::<u64>())),
            peers: vec![("AtomicCell load", slice(cell(), |c| c.load().iter().sum::<u64>()))],
            has_target: false,
        },
        Group {
            ours: ("MultiSeqlock write", slice(seqlock(), |s| s.write(&Bare, [1, 2, 3]))),
            peers: vec![("AtomicCell store", slice(cell(), |c| c.store([1, 2, 3])))],
            has_target: false,
        },
        Group {
            ours: ("Once get", slice(Once::<u64>::new(), |o| *o.get_or_init(|| 1))),
            peers: vec![
                ("std OnceLock", slice(std::sync::OnceLock::new(), |o| *o.get_or_init(|| 1u64))),
                ("spin Once", slice(spin::Once::<u64>::new(), |o| *o.call_once(|| 1))),
            ],
            has_target: false,
        },
    ]
}

fn slice<T: Sync + 'static, R>(object: T, operate: impl Fn(&T) -> R + Sync + 'static) -> Slice {
    let object = CachePadded::new(object);
    Box::new(move |cores| {
        let (ready, stop) = (Barrier::new(cores.len()), CachePadded::new(AtomicBool::new(false)));
        let work = |core| {
            assert!(core_affinity::set_for_current(core), "cannot pin to {core:?}");
            let object: &T = black_box(&object);
            ready.wait();
            let (start, mut done) = (Instant::now(), 0);
            while done == 0 || !stop.load(Relaxed) && start.elapsed() < SLICE {
                (0..BATCH).for_each(|_| drop(black_box(operate(object))));
                done += BATCH;
            }
            stop.store(true, Relaxed);
            (start.elapsed(), done)
        };
        let (time, done) = thread::scope(|scope| {
            let threads = Vec::from_iter(cores.iter().map(|&core| scope.spawn(move || work(core))));
            let efforts = threads.into_iter().map(|thread| thread.join().unwrap());
            efforts.fold((Duration::ZERO, 0), |sum, effort| (sum.0 + effort.0, sum.1 + effort.1))
        });
        time.as_nanos() as f64 / done as f64
    })
}

fn median(values: impl Iterator<Item = f64>) -> f64 {
    let mut values: Vec<_> = values.collect();
    values.sort_by(f64::total_cmp);
    values[values.len() / 2]
}

/// Prints a line for each peer, and returns whether the group met its target, if it has one.
fn compare(group: &Group, cores: &[CoreId]) -> bool {
    let all = Vec::from_iter([&group.ours].into_iter().chain(&group.peers));
    let mut times = vec![Vec::new(); all.len()];
    for turn in 0..TURNS {
        for entrant in (0..all.len()).map(|place| (place + turn) % all.len()) {
            times[entrant].push(all[entrant].1(cores));
        }
    }
    let mut met = true;
    for (place, ((peer, _), theirs)) in group.peers.iter().zip(&times[1..]).enumerate() {
        let ratio = median(times[0].iter().zip(theirs).map(|(ours, theirs)| ours / theirs));
        let [ours, theirs] = [&times[0], theirs].map(|times| median(times.iter().copied()));
        print!("{:<20}{ours:>8.1}  {peer:<20}{theirs:>8.1}{ratio:>8.2}", group.ours.0);
        if group.has_target && place == 0 && cores.len() == 1 {
            met = ratio <= TARGET;
            print!("  target {TARGET:.2}: {}", if met { "met" } else { "MISSED" });
        }
        println!();
    }
    met
}

fn main() -> ExitCode {
    let cores = core_affinity::get_core_ids().expect("cannot read the CPU affinity");
    let mut met = true;
    for threads in 1..=cores.len().min(2) {
        let title = if threads == 1 { "Alone" } else { "\nTwo threads" };
        println!("{title}\n{:<20}{:>8}  {:<20}{:>8}{:>8}", "ours", "ns", "peer", "ns", "ratio");
        for group in groups() {
            met &= compare(&group, &cores[..threads]);
        }
    }
    if met { ExitCode::SUCCESS } else { ExitCode::FAILURE }
}
