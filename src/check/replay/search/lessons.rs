//! What the search has learnt from its deadlocks.

use std::ops::Range;

use super::deadlock::Deadlock;
use super::events::{EventId, Events, Move, NONE};
use super::rules::Obstacle;
use super::state::{Order, State};

pub(super) type LessonId = u32;

/// A set of orders that no complete run has all of. The ranges index the pools in [`Lessons`].
struct Lesson {
    orders: Range<usize>,
    /// Its proof.
    events: Range<usize>,
    premises: Range<usize>,
}

/// A link in a write's list of the lessons that it could complete.
struct Watch {
    lesson: LessonId,
    next: u32,
}

pub(super) struct Lessons {
    lessons: Vec<Lesson>,
    orders: Vec<Order>,
    events: Vec<EventId>,
    premises: Vec<LessonId>,
    /// By event: the head of its list in `watches`.
    first_watch: Vec<u32>,
    watches: Vec<Watch>,
}

impl Lessons {
    pub fn new(events: &Events) -> Self {
        Self {
            lessons: Vec::new(),
            orders: Vec::new(),
            events: Vec::new(),
            premises: Vec::new(),
            first_watch: vec![NONE; events.count()],
            watches: Vec::new(),
        }
    }

    pub fn bytes(&self) -> usize {
        size_of_val(&self.lessons[..])
            + size_of_val(&self.orders[..])
            + size_of_val(&self.events[..])
            + size_of_val(&self.premises[..])
            + size_of_val(&self.watches[..])
    }

    pub fn learn(&mut self, deadlock: &Deadlock) -> LessonId {
        let lesson = self.lessons.len() as LessonId;
        self.lessons.push(Lesson {
            orders: append(&mut self.orders, &deadlock.orders),
            events: append(&mut self.events, &deadlock.events),
            premises: append(&mut self.premises, &deadlock.lessons),
        });
        for orders in deadlock.orders.chunk_by(|a, b| a.first == b.first) {
            let head = &mut self.first_watch[orders[0].first.event() as usize];
            let next = std::mem::replace(head, self.watches.len() as u32);
            self.watches.push(Watch { lesson, next });
        }
        lesson
    }

    /// Whether making `commit` now would settle the last orders of a lesson. If so, `obstacle`
    /// describes it.
    pub fn forbid(&self, state: &State, commit: Move, obstacle: &mut Obstacle) -> bool {
        let mut link = self.first_watch[commit.event() as usize];
        while let Some(watch) = self.watches.get(link as usize) {
            let orders = &self.orders[self.lessons[watch.lesson as usize].orders.clone()];
            let settles = |order: &Order| order.first == commit && !state.is_done(order.then);
            if orders.iter().all(|order| settles(order) || state.holds(*order)) {
                for order in orders {
                    if settles(order) {
                        obstacle.waits_for.push(order.then);
                    } else {
                        obstacle.given.push(*order);
                    }
                }
                obstacle.lesson = Some(watch.lesson);
                return true;
            }
            link = watch.next;
        }
        false
    }

    /// Every event that the proof of a lesson mentions, in order.
    pub fn evidence(&self, lesson: LessonId) -> Vec<EventId> {
        let mut needed = vec![false; self.lessons.len()];
        needed[lesson as usize] = true;
        let mut events = Vec::new();
        // A lesson rests only on earlier ones.
        for (id, lesson) in self.lessons.iter().enumerate().rev() {
            if needed[id] {
                events.extend_from_slice(&self.events[lesson.events.clone()]);
                for &premise in &self.premises[lesson.premises.clone()] {
                    needed[premise as usize] = true;
                }
            }
        }
        events.sort_unstable();
        events.dedup();
        events
    }
}

fn append<T: Copy>(pool: &mut Vec<T>, items: &[T]) -> Range<usize> {
    pool.extend_from_slice(items);
    pool.len() - items.len()..pool.len()
}
