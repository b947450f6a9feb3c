//! Users' own Rust and C code under test. The tests take turns on the cores.

mod api;
#[path = "../common/mod.rs"]
mod common;
mod guide;
mod plugins;
#[path = "../../examples/third_party.rs"]
#[expect(dead_code, reason = "the example's `main` only prints what is asserted here")]
mod third_party;

use std::fs::File;
use std::sync::OnceLock;

use tsotrace::Outcome;

/// A turn on the cores, or `None`, loudly, if the control finds that this host can show nothing.
fn turn_on_a_fit_host() -> Option<File> {
    static UNFIT: OnceLock<Option<String>> = OnceLock::new();
    let turn = common::hardware_turn();
    match UNFIT.get_or_init(common::why_host_is_unfit) {
        Some(reason) => {
            common::skip_loudly(reason);
            None
        }
        None => Some(turn),
    }
}

#[test]
fn other_peoples_code_meets_its_specification() {
    use third_party::*;
    let Some(_turn) = turn_on_a_fit_host() else { return };
    for test in [spin_mutex, parking_lot_mutex, once_lock, atomic_cell, array_queue, atomic_counter]
    {
        let report = test().unwrap();
        assert_eq!(report.outcome(), Outcome::Ok, "{report}");
    }
}
