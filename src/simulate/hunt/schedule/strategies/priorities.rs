//! Random priorities with a few change points, after PCT (Burckhardt et al., ASPLOS 2010). This
//! finds what needs one thread to stand still while another does a great deal.
//!
//! A change point is drawn first by its instruction and then by its occurrence, so that code
//! which runs once is not drowned by loops.

use fastrand::Rng;

use super::super::catalogue::Catalogue;
use super::{Focus, Move, Point, Scope, Strategy, one_in, pick};

pub(super) struct Priorities {
    changes: Vec<Change>,
    stores: Option<Focus>,
}

struct Change {
    pc: u64,
    /// Occurrences to come, the last of which is the change point.
    countdown: u32,
    to: Move,
}

impl Priorities {
    pub fn new(catalogue: &Catalogue, scope: Scope, random: &mut Rng) -> Self {
        let count = pick(random, &[1, 1, 2, 2, 3, 4]);
        let change = |_| {
            let spot = catalogue.any_spot(scope.runtime, random)?;
            let latest = if random.bool() { spot.most } else { spot.most.min(2) };
            let to = pick(random, &[Move::Demote, Move::Park]);
            Some(Change { pc: spot.pc, countdown: random.u32(1..=latest), to })
        };
        let changes = (0..count).filter_map(change).collect();
        Self { changes, stores: one_in(random, 3).then(|| Focus::new(scope, random)) }
    }
}

impl Strategy for Priorities {
    fn steer(&mut self, point: &Point, _: &mut Rng) -> Move {
        let mut next = Move::Stay;
        for change in self.changes.iter_mut().filter(|it| it.pc == point.pc && it.countdown > 0) {
            change.countdown -= 1;
            if change.countdown == 0 {
                next = change.to;
            }
        }
        next
    }

    fn delays(&mut self, point: &Point, _: &mut Rng) -> bool {
        self.stores.as_ref().is_some_and(|stores| stores.has(point))
    }
}
