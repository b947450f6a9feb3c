//! The reduced search gives the verdicts of the unreduced one.

use fastrand::Rng;
use tsotrace_asm::{Fence, Memory};

use super::{Body, Words, budget, client, library, passes, settings};
use crate::hardware::subjects;
use crate::model::machine::Model;
use crate::model::reply::Reply;
use crate::model::spec::register::{CAS, READ, REGISTER, WRITE};
use crate::simulate::explore::problem::Problem;
use crate::simulate::explore::search::End;
use crate::simulate::explore::{Criterion, Settings, Simulated, Word};

/// Returns the verdict, and the states with and without reduction.
fn compare(problem: &Problem<'_>, what: &str) -> (bool, [u64; 2]) {
    let (reduced, plain) = (passes(problem), passes(&problem.with(|it| it.reduce = false)));
    assert_eq!(reduced.0, plain.0, "{what}: {:?}", problem.settings);
    (plain.0, [reduced.1, plain.1])
}

fn history_criteria() -> impl Iterator<Item = Criterion> {
    Criterion::all().filter(|&criterion| criterion != Criterion::Axiomatic)
}

#[test]
fn on_every_subject() {
    let mut totals = [0; 2];
    for subject in subjects::registry() {
        // These have no small client.
        if ["memory-stress", "work-stealing", "hw-queue"].contains(&&*subject.name) {
            continue;
        }
        for (model, criterion) in
            Model::ALL.into_iter().flat_map(|model| history_criteria().map(move |it| (model, it)))
        {
            let settings = Settings { model, criterion, ..settings(2, 1) };
            let (holds, states) =
                subject.pose(settings, |it| Ok(compare(it, &subject.name))).unwrap();
            if holds {
                totals = [totals[0] + states[0], totals[1] + states[1]];
            }
        }
    }
    assert!(totals[0] * 4 < totals[1], "the reductions did little: {totals:?}");
}

#[test]
fn on_longer_and_wider_clients() {
    for (name, threads, ops) in
        [("seqlock", 2, 2), ("spinlock", 3, 1), ("dcl", 3, 1), ("dcl", 2, 2), ("peterson", 2, 2)]
    {
        for criterion in history_criteria() {
            let settings = Settings { criterion, ..settings(threads, ops) };
            subjects::any_named(name).unwrap().pose(settings, |it| Ok(compare(it, name))).unwrap();
        }
    }
}

/// The subjects are either right or very wrong. These registers are wrong in slight ways, which
/// only some conditions and some timings of the markers reveal.
#[test]
fn on_registers_that_are_nearly_right() {
    let words = Words::default();
    let [x, y, _] = &words.0;
    let reads: [Body<'_>; 4] = [
        &|memory, _| Reply::Word(memory.load(x)),
        &|memory, _| Reply::Word(memory.fetch_add(x, 0)),
        &|memory, _| Reply::Word([memory.load(x), memory.swap(y, 1)][0]),
        &|memory, call| Reply::Word(std::mem::replace(&mut call.token, memory.load(x))),
    ];
    let writes: [fn(&Simulated, &Word, &Word, u64); 6] = [
        |memory, x, _, value| memory.store(x, value),
        |memory, x, _, value| _ = memory.swap(x, value),
        |memory, x, y, value| [y, x].iter().for_each(|word| memory.store(word, value)),
        |memory, x, _, value| [x, x].iter().for_each(|word| memory.store(word, value)),
        |memory, x, _, value| memory.store_nontemporal(x, value),
        // A late write stores nothing, so its markers have nothing between them.
        |memory, x, _, value| _ = (memory.load(x) == 0).then(|| memory.store(x, value)),
    ];
    let exchange =
        |memory: &Simulated, [old, new]: [u64; 2]| memory.compare_exchange(x, old, new).is_ok();
    let swaps: [Body<'_>; 3] = [
        &|memory, call| Reply::Bool(exchange(memory, call.args)),
        &|memory, call| Reply::Bool(memory.load(x) == call.args[0] && exchange(memory, call.args)),
        &|memory, call| {
            let matches = memory.load(x) == call.args[0];
            memory.fence(Fence::Mfence);
            Reply::Bool(matches && exchange(memory, call.args))
        },
    ];
    let menus: [[&[_]; 2]; 4] = [
        [&[WRITE, READ], &[READ]],
        [&[WRITE, READ], &[WRITE, READ]],
        [&[WRITE], &[CAS]],
        [&[WRITE, CAS], &[READ]],
    ];
    let (mut rng, mut verdicts) = (Rng::with_seed(3), [0; 2]);
    for round in 0..60 {
        let picks = [reads.len(), writes.len(), swaps.len(), menus.len()].map(|n| rng.usize(..n));
        let write: Body<'_> = &|memory, call| {
            writes[picks[1]](memory, x, y, call.args[0]);
            Reply::Done
        };
        let code = library(&words, &[reads[picks[0]], write, swaps[picks[2]]]);
        let [owner, others] = menus[picks[3]];
        let model = [Model::Tso, Model::Tso, Model::Pso, Model::Sc][round % 4];
        for criterion in history_criteria() {
            let settings = Settings { model, criterion, ..settings(2, 2) };
            let client = client(&REGISTER, owner, others);
            let problem = Problem::new("register", &code, &REGISTER, client, settings).unwrap();
            verdicts[usize::from(compare(&problem, &format!("{picks:?}")).0)] += 1;
        }
    }
    assert!(verdicts.iter().all(|&count| count > 60), "one verdict was rare: {verdicts:?}");
}

#[test]
fn under_the_axiomatic_criterion() {
    for name in ["seqlock", "seqlock-no-recheck", "spinlock", "dcl", "peterson-unfenced"] {
        let settings = Settings { criterion: Criterion::Axiomatic, ..settings(2, 1) };
        let subject = subjects::any_named(name).unwrap();
        let (holds, _) = subject.pose(settings, |it| Ok(compare(it, name))).unwrap();
        assert_eq!(holds, !subject.broken, "{name}");
    }
}

#[test]
fn a_bound_on_preemptions_is_complete_only_once_it_cuts_nothing_off() {
    let search = |preemptions| {
        let settings = Settings { preemptions: Some(preemptions), ..settings(2, 2) };
        subjects::any_named("seqlock").unwrap().pose(settings, |it| it.search(budget())).unwrap()
    };
    let searches: Vec<_> = (0..12).map(search).collect();
    let enough = searches.iter().position(|it| matches!(it.end, End::Exhausted)).unwrap();
    assert!(enough >= 1 && searches[..enough].iter().all(|it| matches!(it.end, End::Bounded)));
    assert!(searches[..=enough].is_sorted_by(|fewer, more| fewer.states < more.states));
    assert!(searches[enough..].iter().all(|it| it.states == searches[enough].states));
}
