//! Delays stores, and walks at random among the threads. This finds what needs many switches
//! close together.

use fastrand::Rng;

use super::{Move, Noise, Point, Scope, Strategy, one_in, pick};

pub(super) struct HoldStores {
    noise: Noise,
    delay_one_in: u32,
}

impl HoldStores {
    pub fn new(scope: Scope, random: &mut Rng) -> Self {
        Self {
            noise: Noise::new(scope, random, &[1, 2, 4, 16]),
            delay_one_in: pick(random, &[1, 1, 2, 4]),
        }
    }
}

impl Strategy for HoldStores {
    fn steer(&mut self, point: &Point, random: &mut Rng) -> Move {
        // Wherever a drain is, it gives the program's own stores away.
        let last_chance = point.drains && point.holding && one_in(random, 2);
        if last_chance || self.noise.strikes(point, random) { Move::Anyone } else { Move::Stay }
    }

    fn delays(&mut self, point: &Point, random: &mut Rng) -> bool {
        self.noise.scope.has(point) && one_in(random, self.delay_one_in)
    }
}
