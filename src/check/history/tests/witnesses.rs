//! Witnesses are small, fail for the right reason, and tell the truth about alternatives.

use fastrand::Rng;

use super::generate::{Shape, generate};
use super::{Unlimited, brute_force, parse, text};
use crate::base::Ticks;
use crate::check::history::{Action, Condition, Witness, staleness, verify};
use crate::model::history::History;
use crate::model::spec::{self, Spec};

/// Lines of `thread op args result`, each ten ticks after the last. `-` leaves a part out.
fn sequential(spec: &str, lines: impl IntoIterator<Item = String>) -> History {
    let mut text = format!("{{\"tsotrace\": 1, \"spec\": \"{spec}\"}}\n");
    for (place, line) in lines.into_iter().enumerate() {
        let [thread, op, args, result] = line.split(' ').collect::<Vec<_>>()[..] else {
            panic!("{line}")
        };
        let field =
            |key, value| if value == "-" { String::new() } else { format!("\"{key}\": {value}, ") };
        let (args, result, inv) = (field("args", args), field("result", result), 10 * place);
        text += &format!(
            "{{\"thread\": {thread}, \"op\": \"{op}\", {args}{result}\"inv\": {inv}, \"ret\": {}}}\n",
            inv + 5
        );
    }
    parse(&text)
}

fn lines(text: &str) -> Vec<String> {
    text.split("; ").map(String::from).collect()
}

/// The witness's operations in order of invocation, and its explanation.
fn witness_of(history: &History, condition: Condition) -> (String, String) {
    let witness = Witness::find(history, condition, &Unlimited).unwrap();
    let mut ops: Vec<_> = witness.history.ops().map(|(_, op)| op).collect();
    ops.sort_by_key(|op| op.inv);
    let names: Vec<_> = ops.iter().map(|op| history.spec.method(op.method).name).collect();
    (names.join(" "), witness.explanation())
}

#[test]
fn every_failing_history_has_a_witness_that_fails_and_alternatives_that_hold() {
    let mut found = 0;
    for (spec, seed) in spec::ALL.iter().flat_map(|spec| (0..250).map(move |seed| (spec, seed))) {
        let rng = &mut Rng::with_seed(seed);
        let history = generate(spec, Shape::any(rng), rng);
        for condition in Condition::ALL {
            let context = || format!("{condition}, seed {seed}:\n{}", text(&history));
            let witness = Witness::find(&history, condition, &Unlimited);
            assert_eq!(witness.is_none(), brute_force::holds(&history, condition), "{}", context());
            let Some(Witness { history: small, culprit, alternatives, tso_run, .. }) = witness
            else {
                continue;
            };
            assert!(!brute_force::holds(&parse(&text(&small)), condition), "{}", context());
            let is_anomaly = spec.buffers() && brute_force::holds(&history, Condition::Tso);
            assert!(is_anomaly || tso_run.is_none(), "{}", context());
            assert!(
                condition != Condition::Lin || tso_run.is_some() == is_anomaly,
                "{}",
                context()
            );
            for result in alternatives {
                let mut repaired = small.clone();
                repaired.threads[culprit.thread.index()].ops[culprit.index as usize].result =
                    result;
                assert!(brute_force::holds(&repaired, condition), "{}", context());
            }
            found += 1;
        }
    }
    assert!(found > 2000, "{found}");
}

#[test]
fn a_stale_read_keeps_the_write_that_it_saw_and_the_fence_that_forbids_it() {
    let before = (1..500).flat_map(|n| lines(&format!("0 write [{n}] -; 1 read - {n}")));
    let fault = lines("0 write [500] -; 0 fence - -; 1 read - 499; 0 write [501] -; 1 read - 501");
    let (ops, why) = witness_of(&sequential("register", before.chain(fault)), Condition::Tso);
    assert_eq!(ops, "write write fence read");
    assert_eq!(why, "T1's read returned 499, but under tso it could only have returned 500.");
}

#[test]
fn a_lost_update_keeps_both_critical_sections_and_their_counts() {
    let section = |thread, count| {
        lines(&format!("{thread} acquire - -; {thread} increment - {count}; {thread} release - -"))
    };
    let all = (0..300).flat_map(|count| section(count % 2, count)).chain(section(0, 299));
    let (ops, why) = witness_of(&sequential("spinlock", all), Condition::Tso);
    assert_eq!(ops, "acquire increment release acquire increment");
    assert!(
        why.starts_with(
            "T0's increment returned 299, but under tso it could only have returned 300."
        ),
        "{why}"
    );
    assert!(why.contains("the count is 299"), "{why}");
}

#[test]
fn a_lock_that_still_looks_held_keeps_its_acquire() {
    let history = sequential(
        "spinlock",
        lines("0 acquire - -; 0 release - -; 0 fence - -; 1 is_locked - true"),
    );
    assert_eq!(witness_of(&history, Condition::Tso).0, "acquire release fence is_locked");
}

#[test]
fn a_second_holder_is_told_who_had_the_lock() {
    let steps = "1 acquire - -; 1 increment - 0; 1 release - -; 0 acquire - -; 1 acquire - -; 0 release - -";
    let (ops, why) = witness_of(&sequential("spinlock", lines(steps)), Condition::Tso);
    assert_eq!(ops, "acquire acquire");
    assert_eq!(
        why,
        "T1's acquire returned while T0 held the lock: under tso no release can have come between them."
    );
}

#[test]
fn an_overtaken_item_keeps_both_enqueues() {
    let before = (1..200).flat_map(|n| lines(&format!("0 enq [{n}] -; 1 deq - {n}")));
    let fault = lines("0 enq [200] -; 1 enq [201] -; 1 deq - 201; 0 deq - 200");
    let (ops, why) = witness_of(&sequential("queue", before.chain(fault)), Condition::Lin);
    assert_eq!(ops, "enq enq deq");
    assert!(why.ends_with("could only have returned 200."), "{why}");
}

#[test]
fn an_anomaly_names_the_buffered_store_and_the_replayer_refuses_other_orders() {
    let history =
        sequential("register", lines("0 write [1] -; 1 read - 0; 0 fence - -; 1 read - 1"));
    let witness = Witness::find(&history, Condition::Lin, &Unlimited).unwrap();
    assert!(
        witness
            .explanation()
            .starts_with("T0's write(1) had returned 5 ticks before T1's read began")
    );
    let run = witness.tso_run.unwrap();
    let [write @ Action::Step { .. }, read @ Action::Step { .. }, flush @ Action::Flush { .. }] =
        run[..]
    else {
        panic!("{run:?}")
    };
    for wrong in [
        &[write, flush, read][..],
        &[read, write, flush],
        &[write, read],
        &[write, flush],
        &[flush, write, read],
    ] {
        assert!(verify::verify(&witness.history, wrong, &Unlimited).is_none(), "{wrong:?}");
    }
}

#[test]
fn a_stale_store_is_proof_that_lin_fails() {
    for spec in ["register", "seqlock", "spinlock", "ticket-lock", "dcl"]
        .map(|name| Spec::named(name).unwrap())
    {
        let mut stale = 0;
        for seed in 0..60_000 {
            let rng = &mut Rng::with_seed(seed);
            let history = generate(spec, Shape::any(rng), rng);
            if !staleness(&history).is_empty() && brute_force::holds(&history, Condition::Tso) {
                assert!(
                    !brute_force::holds(&history, Condition::Lin),
                    "seed {seed}:\n{}",
                    text(&history)
                );
                stale += 1;
            }
        }
        assert!(stale >= 5, "{}: {stale}", spec.name);
    }
}

#[test]
fn staleness_runs_from_a_return_to_the_last_operation_that_missed_it() {
    let waits = |spec, text, skew| {
        staleness(&History { skew: Ticks(skew), ..sequential(spec, lines(text)) })
    };
    let register = "0 write [1] -; 0 write [2] -; 1 read - 0; 1 read - 1; 1 read - 1; 1 read - 2";
    assert_eq!(waits("register", register, 0), [Ticks(15), Ticks(25)]);
    assert_eq!(waits("register", register, 15), [Ticks(10)]);
    assert_eq!(waits("register", "0 write [1] -; 0 write [2] -; 0 write [1] -; 1 read - 1", 0), []);
    assert_eq!(
        waits("dcl", "0 get_or_init [4] 4; 1 get - null; 1 get_or_init [5] 4", 0),
        [Ticks(5)]
    );
    let lock = "0 acquire - -; 0 release - -; 1 is_locked - true; 1 try_acquire - false; 1 acquire - -; 0 is_locked - true";
    assert_eq!(waits("spinlock", lock, 0), [Ticks(15)]);
}

#[test]
fn a_witness_keeps_and_draws_the_fence_inside_an_operation_on_another_object() {
    let history = parse(
        r#"{"tsotrace": 1, "spec": "register"}
        {"thread": 0, "op": "write", "object": "x", "args": [1], "inv": 0, "ret": 5}
        {"thread": 0, "op": "write", "object": "y", "args": [2], "inv": 10, "ret": 25, "fences": [20]}
        {"thread": 1, "op": "read", "object": "x", "result": 0, "inv": 30, "ret": 40}"#,
    );
    for condition in [Condition::Tso, Condition::TsoLin] {
        let text = Witness::find(&history, condition, &Unlimited).unwrap().to_string();
        assert!(text.contains("[===F===]") && text.contains("10..25, fence at 20"), "{text}");
    }
}
