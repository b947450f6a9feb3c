//! Khyzha and Gotsman's reasons for guarantee and for deny.

use tsotrace_asm::Memory;

use super::{Body, Words, budget, client, library, settings};
use crate::model::reply::Reply;
use crate::model::spec::MethodId;
use crate::model::spec::register::REGISTER;
use crate::simulate::explore::monitor::Purpose;
use crate::simulate::explore::problem::Problem;
use crate::simulate::explore::search::End;
use crate::simulate::explore::{Invocation, Simulated, outcomes};

/// Whether `second` linearizes `first`, when one thread calls `m1` and another `m2`.
fn linearizes(words: &Words, first: [Body<'_>; 2], second: [Body<'_>; 2], by: Purpose) -> bool {
    let (first, second) = (library(words, &first), library(words, &second));
    let client = client(&REGISTER, &[MethodId(0)], &[MethodId(1)]);
    let problem = Problem::new("L1", &first, &REGISTER, client, settings(2, 1)).unwrap();
    let Ok(histories) = problem.histories(&second, budget()).unwrap() else { panic!("unfinished") };
    let searched = problem.search_with(&mut problem.axiomatic(by, histories), budget()).unwrap();
    matches!(searched.end, End::Exhausted)
}

/// What `m2` can return to a client that calls it only once `m1` has returned.
fn in_order(words: &Words, [m1, m2]: [Body<'_>; 2]) -> Vec<u64> {
    let flag = &words.0[2];
    let client = |memory: &Simulated, thread| {
        let mut call = Invocation { thread, args: [0; 2], token: 0 };
        if thread == 0 {
            m1(memory, &mut call);
            memory.store(flag, 1);
            return None;
        }
        memory.wait_until(flag, |flag| flag == 1);
        if let Reply::Word(result) = m2(memory, &mut call) { Some(result) } else { None }
    };
    outcomes(words, 2, client).unwrap().into_iter().filter_map(|outcome| outcome[1]).collect()
}

/// As in Figure 5, `m1` is `return ++x`, and `m2` is a constant in one library and `++x` in the other.
#[test]
fn deny_tells_apart_libraries_that_guarantee_does_not() {
    let words = Words::default();
    let increment: Body<'_> = &|memory, _| {
        let next = memory.load(&words.0[0]) + 1;
        memory.store(&words.0[0], next);
        Reply::Word(next)
    };
    let constant: Body<'_> = &|_, _| Reply::Word(1);
    let (l1, l2) = ([increment, constant], [increment, increment]);

    // Both increments can read 0, and then neither synchronises with the other.
    assert!(linearizes(&words, l1, l2, Purpose::CompareGuarantees));
    // Yet a client that orders the calls can tell which library it has.
    assert_eq!((in_order(&words, l1), in_order(&words, l2)), (vec![1], vec![2]));
    assert!(!linearizes(&words, l1, l2, Purpose::Compare));
    assert!(linearizes(&words, l2, l2, Purpose::Compare));
}

/// As in Figure 4, a library may not be replaced by one that synchronises more.
#[test]
fn guarantee_rules_out_added_synchronisation() {
    let words = Words::default();
    let idle: Body<'_> = &|_, _| Reply::Done;
    // Whichever call comes second reads from the first.
    let exchange: Body<'_> = &|memory, _| {
        memory.swap(&words.0[0], 1);
        Reply::Done
    };
    assert!(!linearizes(&words, [idle; 2], [exchange; 2], Purpose::CompareGuarantees));
    assert!(linearizes(&words, [exchange; 2], [idle; 2], Purpose::Compare));
}
