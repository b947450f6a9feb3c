//! Plants faults in a history that holds, to show that it could have failed.
//!
//! A history can hold because the code is right, or because nothing in it was put to the test: a
//! queue was only ever found empty, or each thread kept to its own key. The two are told apart by
//! doctoring the history, and seeing whether the checker objects.

use super::history::{Condition, decide};
use crate::base::{Resources, Ticks, Verdict};
use crate::model::history::{History, Op, Thread, Value};

/// How many results to try changing in one beginning of a history.
const CHANGES: usize = 16;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Fault {
    /// One thread's results, as if the others' stores had never reached it.
    Stale,
    /// Every operation returns as it begins, so that none waits for a lock or a message.
    NoWaiting,
    /// One result is replaced.
    ChangedResult,
}

impl Fault {
    /// The faults that can be noticed only if the threads affected each other.
    pub const BETWEEN_THREADS: [Self; 2] = [Self::Stale, Self::NoWaiting];
    #[cfg_attr(not(feature = "cli"), expect(dead_code))]
    pub const ALL: [Self; 3] = [Self::ChangedResult, Self::Stale, Self::NoWaiting];

    /// The history with this fault, in each of the places that it can go.
    fn plantings(self, history: &History) -> Box<dyn Iterator<Item = History> + '_> {
        let doctored = move |doctor: &dyn Fn(&mut [Thread])| {
            let mut threads = history.threads.clone();
            doctor(&mut threads);
            history.with_threads(threads)
        };
        match self {
            Self::Stale => Box::new(
                history.threads.iter().map(|alone| history.with_threads(vec![alone.clone()])),
            ),
            Self::NoWaiting => Box::new(std::iter::once(doctored(&|threads| {
                threads.iter_mut().for_each(|thread| thread.fences.clear());
                let ops = threads.iter_mut().flat_map(|thread| &mut thread.ops);
                for op in ops.filter(|op| !op.pending && !op.is_fence()) {
                    *op = op.unfinished().returned(op.result, op.inv);
                }
            }))),
            Self::ChangedResult => {
                let answers = history.ops().filter(|(_, op)| op.result.iter().next().is_some());
                Box::new(answers.take(CHANGES).map(move |(id, op)| {
                    doctored(&|threads| {
                        let planted = &mut threads[id.thread.index()].ops[id.index as usize];
                        planted.result.0[0] = changed(op.result.first());
                    })
                }))
            }
        }
    }
}

fn changed(result: Value) -> Value {
    match result {
        Value::TRUE => Value::FALSE,
        Value::FALSE => Value::TRUE,
        _ => Value::from_bits(-0x1bad_1bad_1bad_1bad),
    }
}

/// Whether `condition` rejects `history` with one of `faults` planted in it. The history must hold.
///
/// A fault is much cheaper to find in a short history, so its beginnings are tried first.
pub(crate) fn would_notice(
    history: &History,
    condition: Condition,
    faults: &[Fault],
    resources: &dyn Resources,
) -> bool {
    let verdict = |history: &History| decide(history, condition, resources).verdict();
    let notices = |history: &History| {
        let mut plantings = faults.iter().flat_map(|fault| fault.plantings(history));
        plantings.any(|planted| verdict(&planted) == Verdict::Violation)
    };
    let longest = history.threads.iter().map(|thread| thread.ops.len()).max().unwrap_or(0);
    let lengths = std::iter::successors(Some(2), |length| Some(length * 8));
    let mut beginnings =
        lengths.take_while(|&length| length < longest).map(|n| beginning(history, n));
    beginnings.any(|part| verdict(&part) == Verdict::Ok && notices(&part)) || notices(history)
}

/// The history as it stood when the first thread began the operation after its `length`th.
fn beginning(history: &History, length: usize) -> History {
    let starts = history.threads.iter().filter_map(|thread| Some(thread.ops.get(length)?.inv));
    let now = starts.min().unwrap_or(Ticks::NEVER);
    let cut = |Thread { label, ops, .. }: &Thread| {
        let begun = ops.iter().take_while(|op| op.inv < now);
        let ops = begun.map(|op| if op.ret < now { *op } else { op.unfinished() });
        Thread::new(*label, ops.filter(|op| !(op.pending && op.is_fence())).collect())
    };
    history.with_threads(history.threads.iter().map(cut).filter(|it| !it.ops.is_empty()).collect())
}

/// Whether some operation returned, and with more than a refusal such as "empty" or "failed".
#[cfg_attr(not(feature = "cli"), expect(dead_code))]
pub(crate) fn has_success(history: &History) -> bool {
    let succeeded = |op: &Op| !matches!(op.result.first(), Value::NULL | Value::FALSE);
    history.ops().any(|(_, op)| !op.pending && !op.is_fence() && succeeded(op))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::Steps;

    /// The faults that `lin` notices. An operation is its thread, stamps, and other JSON fields.
    fn noticed(spec: &str, skew: u64, ops: &[(u32, u64, u64, &str)]) -> Vec<Fault> {
        let mut text = format!(r#"{{"tsotrace": 1, "spec": "{spec}", "skew": {skew}}}"#);
        for (thread, inv, ret, rest) in ops {
            text += &format!("\n{{\"thread\": {thread}, \"inv\": {inv}, \"ret\": {ret}, {rest}}}");
        }
        let (history, steps) = (History::read(text.as_bytes(), None).unwrap(), Steps::new(1 << 20));
        assert_eq!(decide(&history, Condition::Lin, &steps).verdict(), Verdict::Ok);
        let notices = |&fault: &Fault| would_notice(&history, Condition::Lin, &[fault], &steps);
        Fault::ALL.into_iter().filter(notices).collect()
    }

    #[test]
    fn a_read_of_another_threads_write_could_have_been_stale() {
        let write = (0, 1, 2, r#""op": "write", "args": [7]"#);
        let read = |thread| (thread, 5, 6, r#""op": "read", "result": [7]"#);
        assert_eq!(noticed("register", 0, &[write, read(1)]), [Fault::ChangedResult, Fault::Stale]);
        assert_eq!(noticed("register", 0, &[write, read(0)]), [Fault::ChangedResult]);
        assert_eq!(noticed("register", 0, &[write, (1, 5, 6, write.3)]), []);
    }

    #[test]
    fn a_lost_exclusion_shows_only_if_the_lock_was_held_for_longer_than_the_skew() {
        let (acquire, release) = (r#""op": "acquire""#, r#""op": "release""#);
        let ops =
            [(0, 1, 2, acquire), (0, 90, 91, release), (1, 5, 95, acquire), (1, 190, 191, release)];
        assert_eq!(noticed("spinlock", 10, &ops), [Fault::NoWaiting]);
        assert_eq!(noticed("spinlock", 100, &ops), []);
    }

    #[test]
    fn steals_that_all_give_up_show_nothing_between_threads() {
        let ops = [
            (0, 1, 2, r#""op": "push", "args": [1]"#),
            (1, 3, 8, r#""op": "steal", "result": [null]"#),
            (0, 5, 6, r#""op": "take", "result": [1]"#),
        ];
        assert_eq!(noticed("deque", 0, &ops), [Fault::ChangedResult]);
    }

    #[test]
    fn a_fault_that_shows_only_at_the_end_of_a_long_history_is_noticed() {
        let mut ops: Vec<_> =
            (0..300).map(|n| (0, 2 * n, 2 * n + 1, r#""op": "write", "args": [7]"#)).collect();
        ops.push((1, 900, 901, r#""op": "read", "result": [7]"#));
        assert_eq!(noticed("register", 0, &ops), [Fault::ChangedResult, Fault::Stale]);
    }
}
