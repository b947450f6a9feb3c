//! Learns which provocation gets the most out of a subject on this host.

use fastrand::Rng;

use super::provoke::Provocation;
use crate::base::Ticks;

struct Arm {
    provocation: Provocation,
    finds: u64,
    spent: Ticks,
}

/// A bandit. Half the rounds use the setting with the most finds per tick so far. The other half
/// draw one at random, because the setting that shows most anomalies need not be the one that
/// shows a bug.
pub(super) struct Tuner {
    arms: Vec<Arm>,
}

/// A setting, and where to credit its outcome.
#[derive(Clone, Copy, Debug)]
pub(super) struct Pick {
    pub provocation: Provocation,
    arm: usize,
}

impl Tuner {
    pub fn new() -> Self {
        let mut arms = Vec::new();
        for (ballast, misses) in [(0, 0), (8, 0), (32, 0), (0, 4)] {
            for spacing in [0, 4] {
                for hesitation in [0, 150] {
                    for gap in [0, 100, 600] {
                        let provocation = Provocation {
                            ballast,
                            misses,
                            spacing,
                            hesitation,
                            gap,
                            stamps_fences: false,
                        };
                        arms.push(Arm { provocation, finds: 0, spent: Ticks(1) });
                    }
                }
            }
        }
        Self { arms }
    }

    pub fn pick(&self, rng: &mut Rng) -> Pick {
        let rate = |arm: &Arm| arm.finds as f64 / arm.spent.0 as f64;
        let best = (0..self.arms.len())
            .max_by(|&a, &b| rate(&self.arms[a]).total_cmp(&rate(&self.arms[b])));
        let best = best.filter(|&best| self.arms[best].finds > 0 && rng.bool());
        let arm = best.unwrap_or_else(|| rng.usize(..self.arms.len()));
        // A stamp after a fence delays what follows it, which could hide a narrow race.
        let stamps_fences = rng.u8(..4) == 0;
        Pick { provocation: Provocation { stamps_fences, ..self.arms[arm].provocation }, arm }
    }

    pub fn learn(&mut self, pick: Pick, finds: u64, spent: Ticks) {
        let arm = &mut self.arms[pick.arm];
        arm.finds += finds;
        arm.spent = arm.spent + spent;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_favours_the_setting_that_pays_and_still_tries_the_rest() {
        let pays = Provocation { ballast: 8, hesitation: 150, gap: 600, ..Default::default() };
        let (mut tuner, mut rng) = (Tuner::new(), Rng::with_seed(1));
        let mut uses = vec![0; tuner.arms.len()];
        for _ in 0..2000 {
            let pick = tuner.pick(&mut rng);
            tuner.learn(
                pick,
                if tuner.arms[pick.arm].provocation == pays { 9 } else { 1 },
                Ticks(100),
            );
            uses[pick.arm] += 1;
        }
        let favoured = tuner.arms.iter().position(|arm| arm.provocation == pays).unwrap();
        assert!(uses[favoured] > 800 && !uses.contains(&0), "{uses:?}");
    }
}
