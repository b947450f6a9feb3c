//! The search, the axioms and brute force agree.

use fastrand::Rng;
use proptest::prelude::*;

use super::simulate::{Shape, mutate, simulate};
use super::{brute_force, config, is_legal, parse};
use crate::base::Steps;
use crate::check::replay::{Replay, axe, axioms, replay};
use crate::model::machine::Model;
use crate::model::trace::{AccessId, Trace};

prop_compose! {
    fn shapes(max_threads: u32, max_accesses: usize)(
        model in prop::sample::select(&Model::ALL[..]),
        threads in 1..=max_threads,
        locations in 1..=3u32,
        accesses in 0..=max_accesses,
        values in prop::option::of(2..=3u64),
        operation in prop::option::of(1..=4u32),
        flushing in 0..50u32,
        finals: bool,
    ) -> Shape {
        Shape { model, threads, locations, accesses, values, operation, flushing, finals }
    }
}

prop_compose! {
    /// Legal traces, and traces that are a read or two away from legal.
    fn traces(max_threads: u32, max_accesses: usize)(
        shape in shapes(max_threads, max_accesses),
        mutations in 0..=2,
        seed: u64,
    ) -> Trace {
        let mut rng = Rng::with_seed(seed);
        let mut trace = simulate(shape, &mut rng);
        (0..mutations).for_each(|_| mutate(&mut trace, &mut rng));
        trace
    }
}

/// Rejects the rare case that takes the axioms too long. Proptest fails if there are many.
fn axioms_allow(trace: &Trace, model: Model, accesses: &[AccessId]) -> Result<bool, TestCaseError> {
    let found = axioms::check(trace, model, accesses, &Steps::new(5000));
    Ok(found.map_err(|_| TestCaseError::reject("out of budget"))?.is_none())
}

proptest! {
    #![proptest_config(config(6000))]

    #[test]
    fn the_search_agrees_with_brute_force(trace in traces(4, 14)) {
        for model in Model::ALL {
            prop_assert_eq!(is_legal(&trace, model), brute_force::is_legal(&trace, model), "{:?}", model);
        }
    }

    #[test]
    fn the_axioms_agree_with_the_search(trace in traces(5, 30)) {
        let all: Vec<_> = trace.accesses().map(|(id, _)| id).collect();
        for model in Model::ALL {
            prop_assert_eq!(axioms_allow(&trace, model, &all)?, is_legal(&trace, model), "{:?}", model);
        }
    }

    #[test]
    fn the_evidence_alone_is_inconsistent(trace in traces(5, 30)) {
        for model in Model::ALL {
            if let Ok(Replay::Illegal(refutation)) = replay(&trace, model, &Steps::new(100_000)) {
                prop_assert!(!axioms_allow(&trace, model, &refutation.evidence)?, "{:?}", model);
            }
        }
    }

    #[test]
    fn an_excerpt_is_still_illegal(mut trace in traces(5, 30)) {
        trace.threads.iter_mut().for_each(|thread| thread.operations.clear());
        for model in Model::ALL {
            if let Ok(Replay::Illegal(refutation)) = replay(&trace, model, &Steps::new(100_000)) {
                prop_assert!(!is_legal(&refutation.excerpt(&trace), model), "{:?}", model);
            }
        }
    }

    #[test]
    fn a_run_of_the_machine_is_legal(shape in shapes(6, 100), seed: u64) {
        let trace = simulate(shape, &mut Rng::with_seed(seed));
        for model in Model::ALL.into_iter().skip_while(|&model| model != shape.model) {
            prop_assert!(is_legal(&trace, model), "{:?}", model);
        }
    }

    #[test]
    fn early_flushes_leave_a_run_legal(shape in shapes(5, 60), seed: u64) {
        let trace = simulate(shape, &mut Rng::with_seed(seed));
        for model in Model::ALL {
            if let Ok(Replay::Legal(run)) = replay(&trace, model, &Steps::new(100_000)) {
                let early = run.with_early_flushes(&trace);
                prop_assert_eq!(early.explains(&trace, &Steps::new(100_000)), Ok(true), "{:?}", model);
            }
        }
    }

    #[test]
    fn export_keeps_the_verdict_and_repeats_no_value(mut trace in traces(4, 30)) {
        trace.threads.iter_mut().for_each(|thread| thread.operations.clear());
        let run = match replay(&trace, Model::Tso, &Steps::new(100_000)).unwrap() {
            Replay::Legal(run) => Some(run),
            _ => None,
        };
        let mut text = Vec::new();
        axe::write(&mut text, "title", &trace, run.as_ref()).unwrap();
        let exported = parse(str::from_utf8(&text).unwrap());
        prop_assert_eq!(is_legal(&exported, Model::Tso), run.is_some());

        let mut writes: Vec<_> = exported.accesses().filter_map(|(_, it)| it.written()).collect();
        writes.sort_unstable();
        prop_assert!(writes.windows(2).all(|pair| pair[0] != pair[1]));
        prop_assert!(writes.iter().all(|&(_, value)| value != 0));
    }
}
