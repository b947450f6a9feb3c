//! Tables, cycles and histories.

use super::{parse, stamp};
use crate::base::Steps;
use crate::check::replay::{Call, HistoryEvent, Replay, Schedule, replay};
use crate::model::machine::Model;
use crate::model::trace::Trace;

fn run(trace: &Trace) -> Schedule {
    match replay(trace, Model::Tso, &Steps::new(999)).unwrap() {
        Replay::Legal(run) => run,
        other => panic!("{other:?}"),
    }
}

fn explanation(trace: &Trace) -> String {
    match replay(trace, Model::Tso, &Steps::new(999)).unwrap() {
        Replay::Illegal(refutation) => refutation.explain(trace, &Steps::new(1000)),
        other => panic!("{other:?}"),
    }
}

/// Derrick and Smith's example 2, with a register for the seqlock: a thread writes and reads its
/// own value, and after that another thread reads the old one.
fn late_write() -> Trace {
    let mut trace = parse("0: v0 := 1  0: v0 == 1  1: v0 == 0");
    stamp(&mut trace, 0, &[(1, 10, 20), (1, 30, 40)]);
    stamp(&mut trace, 1, &[(1, 50, 60)]);
    trace
}

fn name(call: Call) -> String {
    if (call.thread.0, call.index) == (0, 0) { "write" } else { "read" }.into()
}

fn spell(history: &[HistoryEvent]) -> String {
    let words: Vec<_> = history
        .iter()
        .map(|event| format!("{} {}", event.call().thread, event.describe(name)))
        .collect();
    words.join(", ")
}

#[test]
fn the_table_shows_which_store_sat_in_which_buffer() {
    let trace = late_write();
    let table = run(&trace).table(&trace, |_| true, |event| event.describe(name));
    let expected = "
  step  thread  instruction               T0 buffer  M[0]
  1     T0      call write                -          0
  2     T0      store M[0] := 1           M[0]=1     0
  3     T0      ret write                 M[0]=1     0
  4     T0      call read                 M[0]=1     0
  5     T0      load M[0] = 1, forwarded  M[0]=1     0
  6     T0      ret read                  M[0]=1     0
  7     T1      call read                 M[0]=1     0
  8     T1      load M[0] = 0, stale      M[0]=1     0
  9     T1      ret read                  M[0]=1     0
  10    T0      flush M[0] := 1           -          1";
    assert_eq!(format!("\n{table}"), expected);
}

#[test]
fn a_long_table_loses_its_middle_and_a_long_buffer_too() {
    let stores: String = (1..=100).map(|value| format!("0: v0 := {value}\n")).collect();
    let trace = parse(&format!("{stores} 0: v1 == 0  1: v1 := 1  1: sync  1: v0 == 0"));
    let table = run(&trace).table(&trace, |_| true, |event| event.describe(name));
    assert!(table.lines().count() == 62 && table.ends_with("left out."), "{table}");
    assert!(table.contains("M[0]=1 (3 more) M[0]=5"), "{table}");
}

#[test]
fn markers_leave_the_buffer_in_order_with_the_stores() {
    let trace = late_write();
    assert_eq!(
        spell(&run(&trace).burckhardt_history(&trace)),
        "T0 call write, T0 flush(call), T0 ret write, T0 call read, T0 ret read, \
         T1 call read, T1 flush(call), T1 ret read, T1 flush(ret), \
         T0 flush(ret), T0 flush(call), T0 flush(ret)"
    );
}

#[test]
fn the_transformed_history_moves_only_the_return_of_the_write() {
    let trace = late_write();
    assert_eq!(
        spell(&run(&trace).transformed_history(&trace)),
        "T0 call write, T0 call read, T0 ret read, T1 call read, T1 ret read, T0 ret write"
    );
}

#[test]
fn a_pending_operation_has_no_return() {
    let mut trace = parse("0: v0 := 1");
    stamp(&mut trace, 0, &[(1, 10, u64::MAX)]);
    assert_eq!(spell(&run(&trace).burckhardt_history(&trace)), "T0 call write, T0 flush(call)");
    assert_eq!(spell(&run(&trace).transformed_history(&trace)), "T0 call write");
}

const MESSAGE_PASSING: &str = "7: v0 := 1\n7: v0 := 2\n7: v1 := 1\n9: v1 == 1\n9: v0 == 1\n";
const ITS_CYCLE: &str = "\
Under TSO each of these takes effect before the next, and the last before the first:
  line 2  T7  store M[0] := 2  po: program order
  line 3  T7  store M[1] := 1  rf: the next reads its value
  line 4  T9  load M[1] = 1    po: program order
  line 5  T9  load M[0] = 1    fr: it reads line 1, which the next replaces";

#[test]
fn the_shortest_of_two_cycles_is_shown() {
    let longer = "1: v5 == 1  1: v6 := 1  2: v6 == 1  2: v7 := 1  3: v7 == 1  3: v5 := 1";
    let early = "7: v0 := 1\n7: v1 := 1\n9: v1 == 1\n9: v0 == 0\n";
    assert_eq!(explanation(&parse(&format!("{early}{longer}"))), explanation(&parse(early)));
}

#[test]
fn a_cycle_is_found_in_a_trace_too_long_to_search_whole() {
    let padding = "7: v2 == 0\n9: v2 == 0\n".repeat(5000);
    assert_eq!(explanation(&parse(&format!("{MESSAGE_PASSING}{padding}"))), ITS_CYCLE);
}

#[test]
fn a_cycle_can_run_through_stamps() {
    let mut trace = parse("0: v0 := 1\n0: sync\n1: v0 == 0");
    stamp(&mut trace, 0, &[(2, 10, 20)]);
    stamp(&mut trace, 1, &[(1, 30, 40)]);
    let text = explanation(&trace);
    assert!(text.contains("mfence           time: its operation returned before"), "{text}");
}

#[test]
fn a_cycle_that_rests_on_a_choice_says_so() {
    let text = explanation(&parse(
        "0: v0 := 1  0: v1 := 1  1: v0 := 2  1: v1 := 1  2: v1 == 1  2: v0 == 0",
    ));
    assert!(text.contains("every other has a cycle too"), "{text}");
}

#[test]
fn a_value_from_nowhere_is_named() {
    assert_eq!(
        explanation(&parse("0: v0 := 1\n1: v0 == 7")),
        "This value is not the initial one, and no store writes it:\n  line 2  T1  load M[0] = 7"
    );
}

#[test]
fn with_no_time_left_the_explanation_is_the_evidence() {
    let trace = super::parse("0: M[0] := 1\n0: M[1] := 1\n1: M[1] == 1\n1: M[0] == 0");
    let Ok(Replay::Illegal(refutation)) = replay(&trace, Model::Tso, &Steps::new(1000)) else {
        panic!("TSO keeps stores in order")
    };
    assert!(refutation.explain(&trace, &Steps::new(1000)).contains("takes effect before"));
    assert!(refutation.explain(&trace, &Steps::new(0)).contains("The proof goes"));
}
