//! The array queue of Herlihy and Wing (section 4).

use core::fmt::{self, Arguments};
use core::num::NonZeroU64;

use tsotrace_asm::{Memory, NamedWords, Word};

/// A first-in, first-out queue that uses each slot of `S` once.
#[derive(Debug)]
pub struct HwQueue<S> {
    /// How many slots enqueuers have reserved.
    back: Word,
    /// 0 in a slot that is not yet filled or already emptied.
    slots: S,
}

/// Every slot of the queue has been used.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct QueueFull;

impl fmt::Display for QueueFull {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("every slot of the queue has been used")
    }
}

impl core::error::Error for QueueFull {}

impl<S: AsRef<[Word]>> HwQueue<S> {
    /// An empty queue over `slots`, which must all hold 0.
    pub const fn new(slots: S) -> Self {
        Self { back: Word::new(0), slots }
    }

    /// Adds `item` at the back.
    #[inline(always)]
    pub fn enqueue(&self, memory: &impl Memory, item: NonZeroU64) -> Result<(), QueueFull> {
        let index = memory.fetch_add(&self.back, 1);
        let slot = self.slots.as_ref().get(index as usize).ok_or(QueueFull)?;
        // The paper's plain store could stay buffered while a later item overtakes it.
        memory.swap(slot, item.get());
        Ok(())
    }

    /// Removes the front item, waiting for one if need be. An empty scan proves nothing, because
    /// items can arrive behind it while those ahead of it leave.
    #[inline(always)]
    pub fn dequeue(&self, memory: &impl Memory) -> NonZeroU64 {
        self.scan(memory, |slot, _seen| memory.swap(slot, 0))
    }

    #[inline(always)]
    fn scan(&self, memory: &impl Memory, take: impl Fn(&Word, u64) -> u64) -> NonZeroU64 {
        memory.retry(|| {
            let reserved = memory.load(&self.back) as usize;
            for slot in self.slots.as_ref().iter().take(reserved) {
                let seen = memory.load(slot);
                if seen != 0
                    && let Some(item) = NonZeroU64::new(take(slot, seen))
                {
                    return Some(item);
                }
            }
            None
        })
    }
}

impl<S: AsRef<[Word]>> NamedWords for HwQueue<S> {
    fn each_word(&self, visit: &mut dyn FnMut(Arguments<'_>, &Word)) {
        visit(format_args!("back"), &self.back);
        for (index, slot) in self.slots.as_ref().iter().enumerate() {
            visit(format_args!("slot{index}"), slot);
        }
    }
}

/// Broken: empties a slot with a load and a store, so two threads can take the same item.
#[derive(Debug)]
pub struct UnlockedHwQueue<S>(HwQueue<S>);

impl<S: AsRef<[Word]>> UnlockedHwQueue<S> {
    /// An empty queue over `slots`, which must all hold 0.
    pub const fn new(slots: S) -> Self {
        Self(HwQueue::new(slots))
    }

    /// Adds `item` at the back.
    #[inline(always)]
    pub fn enqueue(&self, memory: &impl Memory, item: NonZeroU64) -> Result<(), QueueFull> {
        self.0.enqueue(memory, item)
    }

    /// Returns the front item, which another thread may return too.
    #[inline(always)]
    pub fn dequeue(&self, memory: &impl Memory) -> NonZeroU64 {
        self.0.scan(memory, |slot, seen| {
            memory.store(slot, 0);
            seen
        })
    }
}

impl<S: AsRef<[Word]>> NamedWords for UnlockedHwQueue<S> {
    fn each_word(&self, visit: &mut dyn FnMut(Arguments<'_>, &Word)) {
        self.0.each_word(visit);
    }
}

#[cfg(test)]
mod tests {
    use tsotrace_asm::Bare;

    use super::*;

    #[test]
    fn items_leave_in_order_and_a_full_queue_says_so() {
        let queue = HwQueue::new([Word::new(0), Word::new(0)]);
        let [a, b] = [7, 3].map(|item| NonZeroU64::new(item).unwrap());
        assert_eq!(queue.enqueue(&Bare, a), Ok(()));
        assert_eq!(queue.enqueue(&Bare, b), Ok(()));
        assert_eq!(queue.enqueue(&Bare, a), Err(QueueFull));
        assert_eq!([queue.dequeue(&Bare), queue.dequeue(&Bare)], [a, b]);
    }
}
