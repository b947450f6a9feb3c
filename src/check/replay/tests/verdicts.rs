//! Verdicts that are known without a reference.

use fastrand::Rng;
use tsotrace_asm::Fence;

use super::simulate::{Shape, set_read, simulate};
use super::{is_legal, parse, spinlock, stamp};
use crate::base::Steps;
use crate::base::Ticks;
use crate::check::replay::{Replay, Schedule, replay};
use crate::model::machine::Model;
use crate::model::trace::{Action, Trace};

/// Whether SC, TSO and PSO allow the trace.
fn allowed(trace: &Trace) -> [bool; 3] {
    Model::ALL.map(|model| is_legal(trace, model))
}

#[test]
fn the_classic_shapes_tell_the_models_apart() {
    let cases = [
        ("0: v0 := 1  0: v1 == 0  1: v1 := 1  1: v0 == 0", [false, true, true]),
        ("0: v0 := 1  0: sync  0: v1 == 0  1: v1 := 1  1: sync  1: v0 == 0", [false; 3]),
        (
            "0: v0 := 1  0: v0 == 1  0: v1 == 0  1: v1 := 1  1: v1 == 1  1: v0 == 0",
            [false, true, true],
        ),
        ("0: v0 := 1  0: v1 := 1  1: v1 == 1  1: v0 == 0", [false, false, true]),
        ("0: v0 := 1  0: { v1 == 0; v1 := 1 }  1: v1 == 1  1: v0 == 0", [false, false, true]),
        ("0: v0 == 1  0: v1 := 1  1: v1 == 1  1: v0 := 1", [false; 3]),
        ("0: v0 := 1  1: v1 := 1  2: v0 == 1  2: v1 == 0  3: v1 == 1  3: v0 == 0", [false; 3]),
        ("0: { v0 == 0; v0 := 1 }  1: { v0 == 0; v0 := 2 }", [false; 3]),
        ("0: v0 := 1  0: v0 := 2  final v0 == 1", [false; 3]),
        ("0: v0 := 1  1: v0 := 2  final v0 == 1", [true; 3]),
        // Axe accepts this read of the thread's own later store.
        ("0: v0 == 1  0: v0 := 1", [false; 3]),
    ];
    for (text, expected) in cases {
        assert_eq!(allowed(&parse(text)), expected, "{text}");
    }
}

#[test]
fn a_repeated_value_can_be_read_as_often_as_it_comes_back() {
    let writer = "0: v0 := 1  0: v0 := 0  0: v0 := 1";
    let reads = "1: v0 == 1  1: v0 == 0  1: v0 == 1";
    assert_eq!(allowed(&parse(&format!("{writer} {reads}"))), [true; 3]);
    assert_eq!(allowed(&parse(&format!("{writer} {reads} 1: v0 == 0"))), [false; 3]);
}

#[test]
fn a_store_may_be_late_until_a_fence_has_returned() {
    let stale_read = |fence, inv, skew| {
        let mut trace = parse("0: v0 := 1  0: sync  1: v0 == 0");
        trace.threads[0].accesses[1] = Action::Fence(fence).into();
        stamp(&mut trace, 0, &[(1, 10, 20), (1, 30, 40)]);
        stamp(&mut trace, 1, &[(1, inv, 99)]);
        allowed(&Trace { skew: Ticks(skew), ..trace })
    };
    assert_eq!(stale_read(Fence::Mfence, 20, 0), [true; 3], "equal stamps overlap");
    assert_eq!(stale_read(Fence::Mfence, 40, 0), [false, true, true]);
    assert_eq!(stale_read(Fence::Mfence, 41, 0), [false; 3]);
    assert_eq!(stale_read(Fence::Locked, 41, 0), [false; 3]);
    assert_eq!(stale_read(Fence::Mfence, 45, 5), [false, true, true]);
    assert_eq!(stale_read(Fence::Mfence, 46, 5), [false; 3]);
    assert_eq!(stale_read(Fence::Sfence, 90, 0), [false, true, true]);
    assert_eq!(stale_read(Fence::Lfence, 90, 0), [false, true, true]);
}

#[test]
fn a_store_cannot_be_read_before_its_operation_begins() {
    let mut trace = parse("0: v0 := 1  1: v0 == 1");
    stamp(&mut trace, 0, &[(1, 21, 30)]);
    stamp(&mut trace, 1, &[(1, 10, 20)]);
    assert_eq!(allowed(&trace), [false; 3]);
}

const LONG: Shape = Shape {
    model: Model::Tso,
    threads: 8,
    locations: 8,
    accesses: 20_000,
    values: None,
    operation: None,
    flushing: 30,
    finals: true,
};

#[test]
fn a_long_trace_is_legal_until_a_thread_reads_a_value_again_that_it_saw_replaced() {
    let mut rng = Rng::with_seed(1);
    for threads in [2, 4, 16] {
        let legal = simulate(Shape { threads, ..LONG }, &mut rng);
        assert!(is_legal(&legal, Model::Tso));
        let reads: Vec<_> =
            legal.accesses().filter_map(|(id, it)| Some((id, it.read()?))).collect();
        for _ in 0..10 {
            let index = rng.usize(..reads.len());
            let (id, (location, _)) = reads[index];
            let earlier = reads[..index].iter().rev();
            let same = earlier.filter(|read| read.0.thread == id.thread && read.1.0 == location);
            let mut values = same.map(|read| read.1.1);
            let last = values.next();
            let Some(older) = values.find(|&value| Some(value) != last) else { continue };
            let mut trace = legal.clone();
            set_read(&mut trace, id, older);
            assert!(!is_legal(&trace, Model::Tso), "{id:?}");
        }
    }
}

#[test]
fn a_lock_word_is_no_trouble_with_many_threads() {
    let mut rng = Rng::with_seed(1);
    for threads in [2, 4, 16] {
        for counting in [false, true] {
            let trace = spinlock::round(threads, 200, counting, &mut rng);
            let verdict = replay(&trace, Model::Tso, &Steps::new(1000));
            assert!(matches!(verdict, Ok(Replay::Legal(_))), "{threads} threads, {counting}");
        }
    }
}

#[test]
fn restarts_get_past_wrong_guesses_among_repeated_values() {
    let shape = Shape { locations: 4, values: Some(3), operation: Some(3), ..LONG };
    assert!(is_legal(&simulate(shape, &mut Rng::with_seed(1)), Model::Tso));
}

#[test]
fn out_of_budget_is_unknown() {
    let trace = simulate(LONG, &mut Rng::with_seed(1));
    assert!(replay(&trace, Model::Tso, &Steps::new(10)).is_err());
}

#[test]
fn the_machine_refuses_a_run_that_was_tampered_with() {
    let trace = parse("0: v0 := 1  0: sync  0: v1 := 1  1: v1 == 1  1: v0 == 1");
    let Ok(Replay::Legal(run)) = replay(&trace, Model::Tso, &Steps::new(99)) else { panic!() };
    let explains = |steps| Schedule { steps, ..run }.explains(&trace, &Steps::new(99)).unwrap();
    assert!(explains(run.steps.clone()));
    for index in 1..run.steps.len() {
        let (mut swapped, mut short) = (run.steps.clone(), run.steps.clone());
        swapped.swap(index - 1, index);
        short.remove(index);
        assert!(!explains(swapped) && !explains(short), "step {index}");
    }
}

#[test]
fn under_pso_an_sfence_holds_back_later_stores_and_locked_instructions_but_no_loads() {
    use tsotrace_asm::Fence;

    use crate::model::trace::Action;
    let observer = "1: M[1] == 1\n1: M[0] == 0";
    for (later, others, legal) in [
        ("0: M[1] := 1", observer, false),
        ("0: { M[1] == 0; M[1] := 1 }", observer, false),
        ("0: M[1] == 0", "1: M[1] := 1\n1: sync\n1: M[0] == 0", true),
    ] {
        let mut trace = super::parse(&format!("0: M[0] := 1\n{later}\n{others}"));
        assert!(super::is_legal(&trace, Model::Pso), "{later}");
        trace.threads[0].accesses.insert(1, Action::Fence(Fence::Sfence).into());
        assert_eq!(super::is_legal(&trace, Model::Pso), legal, "{later}");
    }
}

#[test]
fn stores_of_one_value_do_not_pile_up_in_the_buffer() {
    use crate::check::replay::{Replay, replay};
    let trace = super::parse(&"0: M[0] := 1\n0: M[1] == 0\n".repeat(2000));
    let Ok(Replay::Legal(schedule)) = replay(&trace, Model::Tso, &crate::base::Steps::new(100))
    else {
        panic!("one thread's stores are legal")
    };
    let stores = schedule.steps.iter().filter(|step| step.access.index % 2 == 0);
    let depths = stores.scan(0, |depth, step| {
        *depth += if step.flush { -1 } else { 1 };
        Some(*depth)
    });
    assert!(depths.max() < Some(100));
}
