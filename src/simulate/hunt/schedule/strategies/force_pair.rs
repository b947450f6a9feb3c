//! Makes one load pass one store, and parks the thread soon after. The search takes every pair
//! that it has seen in turn.

use fastrand::Rng;

use super::super::catalogue::Pair;
use super::{Move, Noise, Point, Scope, Strategy, one_in, pick};
use crate::base::ThreadId;

pub(super) struct ForcePair {
    pair: Pair,
    /// Skipping some occurrences of the store brings later ones into play.
    delay_one_in: u32,
    /// How many points a thread takes after the load before it parks, unless it would drain.
    leeway: u32,
    /// The threads whose load has passed the store, with the points left to them.
    armed: Vec<(ThreadId, u32)>,
    noise: Noise,
}

impl ForcePair {
    pub fn new(pair: Pair, scope: Scope, random: &mut Rng) -> Self {
        let longest = pick(random, &[0, 4, 4, 16, u32::MAX]);
        Self {
            pair,
            delay_one_in: pick(random, &[1, 1, 1, 2, 8]),
            leeway: random.u32(..=longest),
            armed: Vec::new(),
            noise: Noise::new(scope, random, &[0, 0, 4, 12, 40]),
        }
    }
}

impl Strategy for ForcePair {
    fn steer(&mut self, point: &Point, random: &mut Rng) -> Move {
        let armed = self.armed.iter().position(|&(thread, _)| thread == point.thread);
        match armed {
            Some(at) if point.holding && !point.drains && self.armed[at].1 > 0 => {
                self.armed[at].1 -= 1;
                Move::Stay
            }
            Some(at) => {
                self.armed.swap_remove(at);
                if point.holding { Move::Park } else { Move::Stay }
            }
            None if point.holding && point.pc == self.pair.load => {
                self.armed.push((point.thread, self.leeway));
                Move::Stay
            }
            None => self.noise.steer(point, random),
        }
    }

    fn delays(&mut self, point: &Point, random: &mut Rng) -> bool {
        point.pc == self.pair.store && one_in(random, self.delay_one_in)
    }
}
