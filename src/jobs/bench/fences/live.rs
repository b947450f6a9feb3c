//! Whether each fence stops store buffering on this host.
//!
//! In each round two threads store the round's number to a word of their own, run the fence, and
//! load the other's word. If both read an older number, a load has passed a store.

use std::collections::HashMap;
use std::time::{Duration, Instant};

use crossbeam_utils::CachePadded;
use serde::{Deserialize, Serialize};
use tsotrace_asm::timed::{Candidate, Lines, Probe, Role};
use tsotrace_asm::{Word, spin};

use crate::base::{CpuId, Result, interrupt};
use crate::hardware::host::on_cpus;

/// The fences take turns of this many rounds, so that all meet the control's conditions.
const TURN_ROUNDS: usize = 32;
const MAX_ROUNDS_EACH: usize = 200_000;
/// Stores to contended lines, made first, that hold the tested store in the buffer. Without them
/// an instruction that is merely slow could pass for a fence.
const BALLAST: [usize; 4] = [0, 4, 16, 32];
/// The most cycles by which a thread's start is delayed.
const MAX_OFFSET: u32 = 256;
/// How often the control must reorder before a clean record counts. Something that let through
/// a tenth as many would then escape with a probability of e^-10.
const CONTROL_REORDERINGS: u64 = 100;

/// What the live test says of a fence.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Efficacy {
    /// No round reordered, and plenty did with no fence.
    Works,
    Fails,
    /// The test did not run, or could not have failed.
    #[default]
    Untested,
}

/// How a fence fared in the live test.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Live {
    #[serde(rename = "live")]
    pub efficacy: Efficacy,
    #[serde(rename = "live_rounds")]
    pub rounds: u64,
    #[serde(rename = "live_reordered")]
    pub reordered: u64,
}

/// The records by the fence's name.
pub(super) type ByFence = HashMap<&'static str, Live>;

/// Tests `fences`, of which the first is the control, for at most about `time`.
pub(super) fn test(fences: &[&Candidate], cpus: &[CpuId], time: Duration) -> Result<ByFence> {
    if cpus.len() < 2 {
        return Ok(ByFence::new());
    }
    let probes: Vec<[Probe; 2]> =
        fences.iter().map(|fence| [fence.probe, opponent(fence, fences).probe]).collect();
    let words: [CachePadded<Word>; 2] = Default::default();
    let ballast = Box::<Lines>::default();
    let start = Instant::now();
    let stale = on_cpus(cpus, |thread, barrier| {
        let me = thread.index();
        let (mine, theirs) = (&words[me], &words[1 - me]);
        let mut stale = Vec::with_capacity(MAX_ROUNDS_EACH * fences.len());
        for round in 0..MAX_ROUNDS_EACH * fences.len() {
            let (probe, number) = (probes[fence_of(round, fences.len())][me], round as u64 + 1);
            let offset = fastrand::u32(..MAX_OFFSET);
            if start.elapsed() > time || interrupt::requested() || barrier.wait().is_err() {
                barrier.abandon();
                break;
            }
            spin(offset);
            ballast.write(BALLAST[round % BALLAST.len()]);
            stale.push(probe(mine, number, theirs) < number);
        }
        stale
    })?;
    // If the time ran out at once, one thread may never have started.
    let [first, second] = &stale[..] else { return Ok(ByFence::new()) };
    let records = judge(first.iter().zip(second).map(|(&a, &b)| a && b), fences.len());
    Ok(fences.iter().map(|fence| fence.name).zip(records).collect())
}

/// What the second thread runs: the same fence, or the other side of `membarrier`.
fn opponent<'a>(fence: &'a Candidate, fences: &[&'a Candidate]) -> &'a Candidate {
    let role = match fence.role {
        Role::MembarrierLight => Role::MembarrierHeavy,
        Role::MembarrierHeavy => Role::MembarrierLight,
        _ => return fence,
    };
    fences.iter().find(|other| other.role == role).unwrap_or(&fence)
}

fn fence_of(round: usize, fences: usize) -> usize {
    round / TURN_ROUNDS % fences
}

/// Each fence's record, given whether each round reordered.
fn judge(rounds: impl Iterator<Item = bool>, fences: usize) -> Vec<Live> {
    let mut records = vec![Live::default(); fences];
    for (round, reordered) in rounds.enumerate() {
        let record = &mut records[fence_of(round, fences)];
        record.rounds += 1;
        record.reordered += u64::from(reordered);
    }
    let could_fail = records[0].reordered >= CONTROL_REORDERINGS;
    for record in &mut records {
        record.efficacy = match record.reordered {
            0 if could_fail => Efficacy::Works,
            0 => Efficacy::Untested,
            _ => Efficacy::Fails,
        };
    }
    records
}

#[cfg(test)]
mod tests {
    use super::Efficacy::*;
    use super::*;

    /// The verdicts after 1,000 rounds each, of which the given numbers reorder.
    fn verdicts(mut left: [u64; 3]) -> Vec<Efficacy> {
        let rounds = (0..3000).map(|round| {
            let left = &mut left[fence_of(round, 3)];
            std::mem::replace(left, left.saturating_sub(1)) > 0
        });
        judge(rounds, 3).iter().map(|record| record.efficacy).collect()
    }

    #[test]
    fn a_fence_works_only_beside_a_control_that_often_failed() {
        assert_eq!(verdicts([100, 0, 1]), [Fails, Works, Fails]);
        assert_eq!(verdicts([99, 0, 1]), [Fails, Untested, Fails]);
        assert_eq!(verdicts([0, 0, 0]), [Untested; 3]);
    }
}
