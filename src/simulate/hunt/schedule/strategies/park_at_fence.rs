//! Delays some stores, and parks a thread whose load has passed one just before it would drain.
//! So the store stays unseen for as long as it possibly can.

use fastrand::Rng;

use super::{Focus, Move, Noise, Point, Scope, Strategy};

pub(super) struct ParkAtFence {
    stores: Focus,
    noise: Noise,
}

impl ParkAtFence {
    pub fn new(scope: Scope, random: &mut Rng) -> Self {
        Self {
            stores: Focus::new(scope, random),
            noise: Noise::new(scope, random, &[0, 3, 10, 30]),
        }
    }
}

impl Strategy for ParkAtFence {
    fn steer(&mut self, point: &Point, random: &mut Rng) -> Move {
        if point.drains && point.passed { Move::Park } else { self.noise.steer(point, random) }
    }

    fn delays(&mut self, point: &Point, _: &mut Rng) -> bool {
        self.stores.has(point)
    }
}
