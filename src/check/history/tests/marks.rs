//! A witness shows only what really happened, and marks the operation that was stale.

use fastrand::Rng;

use super::generate::{Shape, generate};
use super::{Unlimited, brute_force, text};
use crate::base::{ThreadId, Ticks};
use crate::check::history::{Action, Condition, Decision, Witness, decide};
use crate::model::history::{History, Op, OpId, Thread, Value, Values};
use crate::model::spec::{self, Context, Effect, MethodId, lock, register};

/// Where an operation of the witness is in the history that it was cut from.
fn original(history: &History, witness: &Witness, id: OpId) -> Option<OpId> {
    let label = witness.history.threads[id.thread.index()].label;
    let is_it = |&(other, op): &(OpId, &Op)| {
        history.threads[other.thread.index()].label == label && op.inv == witness.history[id].inv
    };
    history.ops().find(is_it).map(|(id, _)| id)
}

fn assert_real(history: &History, witness: &Witness) {
    for (id, op) in witness.history.ops() {
        let real = original(history, witness, id).map(|id| history[id]);
        let is_faithful = |real: Op| op.pending || op.is_fence() || real == *op;
        assert!(real.is_some_and(is_faithful), "{}\n{witness}", text(history));
    }
}

#[test]
fn every_operation_of_a_witness_is_on_its_own_thread_with_its_own_result() {
    for (spec, seed) in spec::ALL.iter().flat_map(|spec| (0..60).map(move |seed| (spec, seed))) {
        let rng = &mut Rng::with_seed(seed);
        let shape = Shape { ops: 12, ..[Shape::any, Shape::skewed][rng.usize(..2)](rng) };
        let history = generate(spec, shape, rng);
        for condition in Condition::ALL {
            Witness::find(&history, condition, &Unlimited).inspect(|it| assert_real(&history, it));
        }
    }
}

/// Two or three threads on a store-buffer machine, with clocks that disagree. Returns the history
/// and its stale operations: those that would have returned something else had all buffers drained.
fn record(is_lock: bool, rng: &mut Rng) -> (History, Vec<OpId>) {
    let spec = if is_lock { &lock::SPINLOCK } else { &register::REGISTER };
    let mut history = History::new(spec, Ticks([0, 10, 40][rng.usize(..3)]));
    let mut model = spec.model(Context { symbols: &history.symbols, only: None });
    let (mut memory, mut stale) = (model.start(history.initial), Vec::new());
    let threads = if is_lock { rng.usize(2..=3) } else { 3 };
    history.threads = (0..threads as u64).map(|label| Thread::new(label, Vec::new())).collect();
    // Only the lock's holder or the register's one writer has anything buffered.
    let (mut buffer, mut owner, mut holder) = (Vec::<Op>::new(), 0, None);
    for time in (1..40).map(|turn| 10 * turn) {
        let thread = rng.usize(..threads);
        let method = match rng.u32(..10) {
            0 => MethodId::FENCE,
            _ if !is_lock && thread == 0 && rng.bool() => register::WRITE,
            _ if !is_lock => register::READ,
            1..4 => lock::IS_LOCKED,
            _ if holder == Some(thread) => lock::RELEASE,
            4..7 => lock::TRY_ACQUIRE,
            _ if holder.is_none() => lock::ACQUIRE,
            _ => lock::IS_LOCKED,
        };
        let writes = !is_lock && method == register::WRITE;
        let args = if writes { Values::one(Value::from_bits(time as i64)) } else { Values::NONE };
        let op = Op::invoked(method, Default::default(), args, Ticks(time));
        let access = history.access(&op);
        let drains = owner == thread && access == spec::Access::Draining;
        if drains || is_lock && method == lock::ACQUIRE || rng.u32(..4) == 0 {
            memory = buffer.drain(..).fold(memory, |state, store| model.flush(state, &store));
        }
        let mut result = Values::NONE;
        if !op.is_fence() {
            let fresh = buffer.iter().fold(memory, |state, store| model.flush(state, store));
            let step = model.step(if owner == thread { fresh } else { memory }, &op, 0).unwrap();
            result = step.result;
            if result != model.step(fresh, &op, 0).unwrap().result {
                let index = history.threads[thread].ops.len() as u32;
                stale.push(OpId { thread: ThreadId(thread as u32), index });
            }
            match step.effect {
                Effect::Writes(_) if access == spec::Access::Buffered => {
                    buffer.push(op);
                    (owner, holder) = (thread, None);
                }
                Effect::Writes(next) => (memory, holder) = (next, Some(thread)),
                _ => {}
            }
        }
        history.threads[thread].ops.push(op.returned(result, Ticks(time + rng.u64(..10))));
    }
    (history, stale)
}

#[test]
fn the_marked_operation_of_an_anomaly_is_one_that_was_stale_on_the_machine() {
    let mut anomalies = 0;
    for seed in 0..3000 {
        let (history, stale) = record(seed % 3 > 0, &mut Rng::with_seed(seed));
        assert_eq!(decide(&history, Condition::Tso, &Unlimited), Decision::Holds);
        let Some(witness) = Witness::find(&history, Condition::Lin, &Unlimited) else { continue };
        assert_real(&history, &witness);
        let context = format!("seed {seed}, {stale:?}:\n{}\n{witness}", text(&history));
        assert!(
            stale.contains(&original(&history, &witness, witness.culprit).unwrap()),
            "{context}"
        );
        assert!(witness.missed.is_some(), "{context}");
        anomalies += 1;
    }
    assert!(anomalies > 500, "{anomalies}");
}

#[test]
fn a_missed_store_is_another_threads_and_is_buffered_when_the_marked_operation_runs() {
    let mut found = 0;
    for (spec, seed) in spec::ALL.iter().flat_map(|spec| (0..2000).map(move |seed| (spec, seed))) {
        let rng = &mut Rng::with_seed(seed);
        let history = generate(spec, Shape::any(rng), rng);
        if !spec.buffers() || decide(&history, Condition::Tso, &Unlimited) != Decision::Holds {
            continue;
        }
        let Some(witness) = Witness::find(&history, Condition::Lin, &Unlimited) else { continue };
        let context = format!("seed {seed}:\n{}\n{witness}", text(&history));
        assert!(brute_force::holds(&witness.history, Condition::Tso), "{context}");
        let (Some(store), Some(run)) = (witness.missed, &witness.tso_run) else { continue };
        let step =
            |id| run.iter().position(|it| matches!(it, Action::Step { op, .. } if *op == id));
        let flush = run.iter().position(|&it| it == Action::Flush { op: store });
        assert!(store.thread != witness.culprit.thread, "{context}");
        assert!(step(store) < step(witness.culprit) && step(witness.culprit) < flush, "{context}");
        found += 1;
    }
    assert!(found > 50, "{found}");
}
