//! Tells calls that hang from calls that their specification makes wait too.

use super::history::{Condition, decide};
use crate::base::{Resources, Ticks, Verdict};
use crate::model::history::{History, Op, Symbols, Value, Values};
use crate::model::spec::{Behaviour, Context, CustomModel, Family, Model, Spec, State, Step};

/// The result given to a pending call, to stand for "it is still waiting".
const WAITING: Values = Values([Value::UNSEEN; 2]);

/// Whether the specification explains the history, and ends with every buffer empty and every
/// pending call unable to go on. A search that gives up rules nothing out, and so says yes.
///
/// With `empty_waits`, a call may also wait where the specification finds nothing to take.
pub(crate) fn specification_waits_too(
    history: &History,
    empty_waits: bool,
    resources: &dyn Resources,
) -> bool {
    let stamps = history.ops().map(|(_, op)| if op.pending { op.inv } else { op.ret });
    let last = stamps.max().unwrap_or_default();
    let long_after = last + history.skew + Ticks(1);
    let mut threads = history.threads.clone();
    threads.iter_mut().for_each(|thread| thread.fences.clear());
    for op in threads.iter_mut().flat_map(|thread| &mut thread.ops) {
        if op.pending {
            *op = Op::invoked(op.method, op.object, op.args, long_after)
                .returned(WAITING, long_after);
        } else {
            op.drained = op.drained.min(last);
        }
    }
    // A run asks this once, as it ends, so the two small leaks do not add up.
    let behaviour =
        Behaviour::Custom(Box::leak(Box::new(WithWaiting { spec: history.spec, empty_waits })));
    let spec = Box::leak(Box::new(Spec { family: Family::Other, behaviour, ..*history.spec }));
    let ended = History { spec, ..history.with_threads(threads) };
    decide(&ended, Condition::Tso, resources).verdict() != Verdict::Violation
}

#[derive(Debug)]
struct WithWaiting {
    spec: &'static Spec,
    empty_waits: bool,
}

impl CustomModel for WithWaiting {
    fn model(&'static self, symbols: &Symbols) -> Box<dyn Model> {
        Box::new(Waits {
            model: self.spec.model(Context { symbols, only: None }),
            empty_waits: self.empty_waits,
        })
    }
}

struct Waits {
    model: Box<dyn Model>,
    empty_waits: bool,
}

impl Model for Waits {
    fn start(&mut self, initial: Values) -> State {
        self.model.start(initial)
    }

    fn step(&mut self, state: State, op: &Op, branch: u32) -> Option<Step> {
        if op.result != WAITING {
            return self.model.step(state, op, branch);
        }
        let step = self.model.step(state, &op.unfinished(), 0);
        let finds_nothing =
            |step: Step| self.empty_waits && step.result.first() == Value::NULL && !step.more;
        Step::reads(WAITING).filter(|_| step.is_none_or(finds_nothing))
    }

    fn flush(&mut self, memory: State, op: &Op) -> State {
        self.model.flush(memory, op)
    }

    fn bytes(&self) -> usize {
        self.model.bytes()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::Steps;

    fn waits_too(spec: &str, empty_waits: bool, ops: &[&str]) -> bool {
        let text = format!("{{\"tsotrace\": 1, \"spec\": \"{spec}\"}}\n{}", ops.join("\n"));
        let history = History::read(text.as_bytes(), None).unwrap();
        specification_waits_too(&history, empty_waits, &Steps::new(1 << 20))
    }

    #[test]
    fn a_lock_makes_a_caller_wait_only_until_it_is_released() {
        let acquire = r#"{"thread": 0, "op": "acquire", "inv": 1, "ret": 2}"#;
        let release = r#"{"thread": 0, "op": "release", "inv": 5, "ret": 6}"#;
        let waiter = r#"{"thread": 1, "op": "acquire", "inv": 3}"#;
        assert!(waits_too("spinlock", false, &[acquire, waiter]));
        assert!(!waits_too("spinlock", false, &[acquire, release, waiter]));
        assert!(!waits_too("spinlock", false, &[waiter]));
    }

    #[test]
    fn a_receiver_may_wait_only_on_an_empty_queue() {
        let send = r#"{"thread": 0, "op": "enq", "args": [1], "inv": 5, "ret": 6}"#;
        let receiver = r#"{"thread": 1, "op": "deq", "inv": 3}"#;
        assert!(waits_too("queue", true, &[receiver]));
        assert!(!waits_too("queue", false, &[receiver]));
        assert!(!waits_too("queue", true, &[send, receiver]));
    }
}
