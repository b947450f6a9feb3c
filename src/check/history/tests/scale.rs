//! Long and wide histories, and budgets. Work is counted in looks at the clock, not timed.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use fastrand::Rng;

use super::generate::{Shape, generate};
use super::parse;
use crate::base::{Resources, Shortage};
use crate::check::history::{Condition, Decision, decide};
use crate::model::history::{History, Values};
use crate::model::spec::register::{READ, SEQLOCK};
use crate::model::spec::{Access, Spec, deque, queue, stack};

struct Counted {
    looks_left: AtomicU64,
    memory: usize,
}

impl Counted {
    fn new(looks: u64, memory: usize) -> Self {
        Self { looks_left: looks.into(), memory }
    }
}

impl Resources for Counted {
    fn out_of_time(&self) -> bool {
        self.looks_left.fetch_update(Relaxed, Relaxed, |left| left.checked_sub(1)).is_err()
    }

    fn memory(&self) -> usize {
        self.memory
    }
}

#[test]
fn a_fault_at_the_end_of_a_long_wide_history_is_found_in_linear_work_and_little_memory() {
    for threads in [2, 16] {
        let shape = Shape {
            threads,
            ops: 40_000,
            objects: 1,
            unique: true,
            disorder: 0,
            pending: u32::MAX,
            drained: 6,
            fenced: 6,
            skew: 1,
        };
        let mut history = generate(&SEQLOCK, shape, &mut Rng::with_seed(3));
        let ops = history.threads.iter_mut().flat_map(|thread| &mut thread.ops);
        ops.for_each(|op| op.drained = op.drained.max(op.ret));
        let resources = || Counted::new(1000, 8 << 20);
        for condition in Condition::ALL {
            assert_eq!(decide(&history, condition, &resources()), Decision::Holds, "{condition}");
        }
        let last_read = history.threads[0].ops.iter_mut().rfind(|op| op.method == READ).unwrap();
        last_read.result = Values([last_read.result.first(), history.symbols.word(1 << 40)]);
        for condition in Condition::ALL {
            assert!(
                matches!(decide(&history, condition, &resources()), Decision::Fails(_)),
                "{condition}, {threads}"
            );
        }
    }
}

#[test]
fn long_containers_take_linear_work() {
    let buffered_queue = queue::SPEC.with_access("enq", Access::Buffered).unwrap();
    for (spec, unique) in
        [(&stack::SPEC, true), (buffered_queue, true), (&queue::SPEC, true), (&queue::SPEC, false)]
    {
        let threads = if unique { 3 } else { 1 };
        let shape = Shape {
            threads,
            ops: 10_000,
            objects: 1,
            unique,
            disorder: 0,
            pending: 1,
            drained: u32::MAX,
            fenced: u32::MAX,
            skew: 0,
        };
        let history = generate(spec, shape, &mut Rng::with_seed(5));
        assert_eq!(
            decide(&history, Condition::Tso, &Counted::new(1000, 64 << 20)),
            Decision::Holds,
            "{}",
            spec.name
        );
    }
}

/// Every order of the pushes has to be tried before the pop is known to be wrong.
fn hopeless() -> History {
    let push = |thread| {
        format!(r#"{{"thread": {thread}, "op": "push", "args": [{thread}], "inv": 0, "ret": 9}}"#)
    };
    let pop = r#"{"thread": 1, "op": "pop", "result": 99, "inv": 10, "ret": 11}"#;
    let pushes: Vec<_> = (1..30).map(push).collect();
    parse(&format!("{{\"tsotrace\": 1, \"spec\": \"stack\"}}\n{}\n{pop}", pushes.join("\n")))
}

#[test]
fn a_search_that_runs_out_says_of_what() {
    let decide = |looks, memory| decide(&hopeless(), Condition::Lin, &Counted::new(looks, memory));
    assert_eq!(decide(10, usize::MAX), Decision::Unknown(Shortage::Time));
    assert_eq!(decide(u64::MAX, 1 << 20), Decision::Unknown(Shortage::Memory));
}

/// One thread's calls, all left in its buffer, and then another's. Nothing overlaps.
fn deep(spec: &'static Spec, first: &[String], then: impl Fn(u64) -> String) -> History {
    let calls = first.iter().cloned().map(|call| (0, call));
    let calls = calls.chain((1..=DEPTH).map(|number| (1, then(number))));
    let lines = calls.enumerate().map(|(time, (thread, call))| {
        format!(r#"{{"thread": {thread}, "inv": {time}, "ret": {time}, "op": {call}}}"#) + "\n"
    });
    let header = format!("{{\"tsotrace\": 1, \"spec\": \"{}\"}}\n", spec.name);
    History { spec, ..parse(&lines.fold(header, |text, line| text + &line)) }
}

const DEPTH: u64 = 10_000;

#[test]
fn the_work_does_not_depend_on_the_depth_of_a_buffer() {
    // `N` counts up from 1, `M` from 0, and `D` down from the depth.
    let fill = |call: &str, number: u64| {
        let numbers = [("N", number), ("M", number - 1), ("D", DEPTH + 1 - number)];
        numbers.iter().fold(call.to_owned(), |call, (name, it)| call.replace(name, &it.to_string()))
    };
    for (spec, buffered, first, then) in [
        ("deque", "push", r#""push", "args": [N]"#, r#""steal", "result": N"#),
        ("deque", "push", r#""push", "args": [N]"#, r#""take", "result": D"#),
        ("queue", "enq", r#""enq", "args": [N]"#, r#""deq", "result": N"#),
        ("stack", "push", r#""push", "args": [N]"#, r#""pop", "result": D"#),
        ("register", "write", r#""write", "args": [N]"#, r#""read", "result": N"#),
        ("counter", "add", r#""add", "args": [1]"#, r#""read", "result": N"#),
        (
            "counter",
            "fetch_add",
            r#""fetch_add", "args": [1], "result": M"#,
            r#""read", "result": M"#,
        ),
        ("spinlock", "increment", r#""increment", "result": M"#, r#""is_locked", "result": false"#),
    ] {
        let spec = Spec::named(spec).unwrap().with_access(buffered, Access::Buffered).unwrap();
        let first = Vec::from_iter((1..=DEPTH).map(|number| fill(first, number)));
        let mut history = deep(spec, &first, |number| fill(then, number));
        // Walking the buffer at each step would take 6,000 looks even at their widest spacing.
        let decide =
            |history: &History| decide(history, Condition::Tso, &Counted::new(4000, 64 << 20));
        assert_eq!(decide(&history), Decision::Holds, "{then}");
        let last = history.threads[1].ops.last_mut().unwrap();
        last.result = if last.result == false.into() {
            true.into()
        } else {
            Values::one(history.symbols.word(1 << 40))
        };
        assert!(matches!(decide(&history), Decision::Fails(_)), "{then}");
    }
}

#[test]
fn one_long_stretch_of_steps_with_no_choice_still_looks_at_the_clock() {
    let pushes = Vec::from_iter((0..DEPTH).map(|task| format!(r#""push", "args": [{task}]"#)));
    let history = deep(&deque::SPEC, &pushes, |_| r#""steal", "result": null"#.to_owned());
    let decision = decide(&history, Condition::Tso, &Counted::new(0, usize::MAX));
    assert_eq!(decision, Decision::Unknown(Shortage::Time));
}
