//! The fewest fences that rule out the states that a test looks for.
//!
//! More fences never allow more. So a placement that fails can be grown until any further fence
//! would succeed, and every working placement must then use one of the sites left out. The search
//! tries a smallest set that meets all such demands so far; the first that works is a smallest.

use std::time::{Duration, Instant};

use tsotrace_asm::Fence;

use super::instruction::{Instruction, Op};
use super::members;
use super::model::{self, Model, Outcomes};
use super::test::{Test, Thread};
use crate::base::{Result, bail};

/// Sets of sites are the bits of a word, and the search is exponential in the fences needed.
const MAX_SITES: usize = 32;
const MAX_TIME: Duration = Duration::from_secs(20);

/// A place for an `mfence`: just before an instruction, and after its labels.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Site {
    pub thread: usize,
    /// The instruction's index in its thread, from 0.
    pub index: usize,
    pub line: u64,
    pub instruction: String,
}

#[derive(Clone, Debug)]
pub(crate) enum Suggestion {
    /// TSO already forbids the states.
    Unneeded,
    /// Sequential consistency allows one, so no fence can help.
    Impossible,
    Insert {
        sites: Vec<Site>,
        fenced: Box<Test>,
    },
}

pub(crate) fn suggest_fences(test: &Test, outcomes: &Outcomes) -> Result<Suggestion> {
    let allows = |model| outcomes.allowed(model).any(|state| test.seeks(state));
    if !allows(Model::Tso) {
        return Ok(Suggestion::Unneeded);
    } else if allows(Model::Sc) {
        return Ok(Suggestion::Impossible);
    }
    let sites = sites(test);
    if sites.len() > MAX_SITES {
        bail!("a fence could go in {} places, and the limit is {MAX_SITES}", sites.len());
    }
    let chosen = |set: u32| members(set).map(|site| sites[site].clone()).collect::<Vec<_>>();
    let start = Instant::now();
    let works = |set| -> Result<bool> {
        if start.elapsed() > MAX_TIME {
            bail!("the search for fences passed its limit of {MAX_TIME:?}; make the test smaller");
        }
        let states = model::tso_states(&fenced(test, &chosen(set)), outcomes.loop_bound)?;
        Ok(!states.iter().any(|state| test.seeks(state)))
    };
    let all = ((1_u64 << sites.len()) - 1) as u32;
    let mut demands = Vec::new();
    for size in 0..=sites.len() {
        while let Some(mut set) = meet(&demands, 0, size) {
            if works(set)? {
                let sites = chosen(set);
                return Ok(Suggestion::Insert { fenced: Box::new(fenced(test, &sites)), sites });
            }
            for site in members(all & !set) {
                if !works(set | 1 << site)? {
                    set |= 1 << site;
                }
            }
            demands.push(all & !set);
        }
    }
    unreachable!("with a fence at every site, TSO allows only what SC does")
}

/// `set` with at most `spare` more sites, such that it has a site of every demand.
fn meet(demands: &[u32], set: u32, spare: usize) -> Option<u32> {
    let unmet = demands.iter().filter(|&demand| demand & set == 0);
    let Some(&demand) = unmet.min_by_key(|demand| demand.count_ones()) else { return Some(set) };
    let spare = spare.checked_sub(1)?;
    members(demand).find_map(|site| meet(demands, set | 1 << site, spare))
}

/// Where a fence could matter: before a load or a branch that a buffered store can reach. A fence
/// anywhere else can slide forward to one of these, and order no less.
fn sites(test: &Test) -> Vec<Site> {
    let mut sites = Vec::new();
    for (thread, Thread { code, .. }) in test.threads.iter().enumerate() {
        let buffered = reached_by_stores(code);
        for (index, instruction) in code.iter().enumerate().filter(|&(index, _)| buffered[index]) {
            let loads = instruction.op.access().is_some_and(|access| access.reads);
            if (loads && !instruction.locked) || matches!(instruction.op, Op::Jump(Some(_), _)) {
                let (line, instruction) = (instruction.line, instruction.text.clone());
                sites.push(Site { thread, index, line, instruction });
            }
        }
    }
    sites
}

/// For each instruction, whether some path leads to it from a store without draining the buffer.
fn reached_by_stores(code: &[Instruction]) -> Vec<bool> {
    let buffers = |i: &Instruction| !i.locked && i.op.access().is_some_and(|access| access.writes);
    let mut pending: Vec<_> = (1..=code.len()).filter(|&next| buffers(&code[next - 1])).collect();
    let mut reached = vec![false; code.len()];
    while let Some(at) = pending.pop() {
        if at == code.len() || std::mem::replace(&mut reached[at], true) || code[at].drains() {
            continue;
        }
        match code[at].op {
            Op::Jump(None, target) => pending.push(target),
            Op::Jump(Some(_), target) => pending.extend([target, at + 1]),
            _ => pending.push(at + 1),
        }
    }
    reached
}

/// The test with an `mfence` at each of `sites`, which are in program order.
fn fenced(test: &Test, sites: &[Site]) -> Test {
    let mut test = test.clone();
    for site in sites.iter().rev() {
        let code = &mut test.threads[site.thread].code;
        for instruction in code.iter_mut() {
            if let Op::Jump(_, target) = &mut instruction.op {
                *target += usize::from(*target > site.index);
            }
        }
        let (op, text) = (Op::Fence(Fence::Mfence), "mfence".to_owned());
        code.insert(site.index, Instruction { op, text, ..code[site.index] });
    }
    test
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::jobs::litmus::model::Class;
    use crate::jobs::litmus::{parse, random};

    /// Whether `count` more fences, before any of the instructions `from`, can forbid the state.
    fn can_forbid(test: &Test, chosen: &[Site], from: &[Site], count: usize) -> bool {
        if count == 0 {
            let states = model::tso_states(&fenced(test, chosen), None).unwrap();
            return !states.iter().any(|state| test.seeks(state));
        }
        (0..from.len()).any(|at| {
            can_forbid(test, &[chosen, &from[at..=at]].concat(), &from[at + 1..], count - 1)
        })
    }

    #[test]
    fn suggestions_work_and_no_smaller_set_anywhere_does() {
        let mut rng = fastrand::Rng::with_seed(2);
        let mut tried = 0;
        while tried < 100 {
            let text = random::program(&mut rng);
            let open = parse(&text).unwrap();
            let outcomes = Outcomes::of(&open).unwrap();
            let weak = outcomes.allowed(Model::Tso).find(|s| outcomes.class(s) == Class::TsoOnly);
            let Some(weak) = weak.map(|state| open.state_text(state)) else { continue };
            let text = format!(r"{text} exists ({} true)", weak.replace(';', r" /\"));
            let test = parse(&text).unwrap();
            let Ok(Suggestion::Insert { sites, .. }) = suggest_fences(&test, &outcomes) else {
                panic!("no fences for {text}");
            };
            let everywhere = test.threads.iter().enumerate().flat_map(|(thread, t)| {
                let site = move |index| Site { thread, index, line: 0, instruction: String::new() };
                (0..t.code.len()).map(site)
            });
            assert!(can_forbid(&test, &sites, &[], 0), "{text}");
            assert!(
                !can_forbid(&test, &[], &Vec::from_iter(everywhere), sites.len() - 1),
                "{text}"
            );
            tried += 1;
        }
    }
}
