//! What the papers claim. Khyzha and Gotsman's figures are tested beside the code, since they
//! compare two libraries and leave deny out.

use tsotrace::explore::{Memory, outcomes};
use tsotrace_algorithms::{FencePolicy, Mfence, NoFence, Seqlock};

use crate::{Shared, assert_because, assert_proved, explore, explore_all};

#[test]
fn on_sc_the_seqlock_is_linearizable() {
    assert_proved(&explore("seqlock --model sc --condition lin"));
}

#[test]
fn on_tso_it_meets_burckhardts_specification_and_is_quiescently_consistent() {
    let results = explore_all("seqlock --condition burckhardt,qc --threads 3 --ops 2");
    assert_eq!(results.len(), 2);
    results.iter().for_each(assert_proved);
}

#[test]
fn on_tso_it_is_not_linearizable_until_a_fence_follows_the_write() {
    assert_because(&explore("seqlock --condition lin"), "violation", "returns (0, 0)");
    assert_proved(&explore("seqlock-fenced --condition lin"));
}

#[test]
fn on_pso_it_tears() {
    assert_because(&explore("seqlock --model pso"), "violation", "returns (1, 0)");
}

#[test]
fn the_client_of_figure_5_reaches_its_non_sc_outcome() {
    fn sees_neither_write<Library: FencePolicy, Client: FencePolicy>() -> bool {
        let shared = Shared::new(Seqlock::<2, Library>::new([0, 0]));
        let all = outcomes(&shared, 2, |memory, thread| {
            if thread == 0 {
                shared.library.write(memory, [1, 1]);
                vec![memory.load(&shared.y)]
            } else {
                Client::publish(memory, &shared.y, 1);
                shared.library.read(memory).to_vec()
            }
        });
        all.unwrap().contains(&vec![vec![0], vec![0, 0]])
    }
    assert!(sees_neither_write::<NoFence, NoFence>());
    // Fencing its own store does not save the client from the library's.
    assert!(sees_neither_write::<NoFence, Mfence>());
    assert!(!sees_neither_write::<Mfence, Mfence>());
}

#[test]
fn dcl_has_fewer_states_over_the_locks_specification() {
    let results = explore_all("dcl --compose --ops 2");
    results.iter().for_each(assert_proved);
    let states = |name| results.iter().find(|it| it["subject"] == name).unwrap()["states"].as_u64();
    assert!(states("dcl-abstract-lock") < states("dcl"));
    assert!(states("dcl-abstract-lock") < states("dcl-ticket-lock"));
}

#[test]
fn the_four_algorithms_meet_the_axiomatic_criterion_and_broken_ones_do_not() {
    let four = "seqlock spinlock ticket-lock dcl --condition axiomatic";
    explore_all(four).iter().for_each(assert_proved);
    let broken = "seqlock-no-recheck peterson-unfenced dcl-early-publish --condition axiomatic";
    assert!(explore_all(broken).iter().all(|result| result["verdict"] == "violation"));
}
