//! Futexes, which wake their oldest waiter first, as Linux does among threads of one priority.

use super::call::{Call, Reply, fail, unmodelled};
use super::thread::Wake;
use super::{Awaited, Kernel};
use crate::base::ThreadId;

impl Call<'_> {
    pub fn futex(&mut self, [address, operation, value, extra, second, last]: [u64; 6]) -> Reply {
        let (operation, value, last) = (operation as i32, value as u32, last as u32);
        if address % 4 != 0 {
            return fail(libc::EINVAL);
        }
        match operation & libc::FUTEX_CMD_MASK {
            libc::FUTEX_WAIT => {
                let deadline = self.deadline_after(extra)?;
                self.wait_on_futex(address, value, u32::MAX, deadline)
            }
            libc::FUTEX_WAIT_BITSET | libc::FUTEX_WAKE_BITSET if last == 0 => fail(libc::EINVAL),
            libc::FUTEX_WAIT_BITSET => {
                let real = operation & libc::FUTEX_CLOCK_REALTIME != 0;
                let clock = if real { libc::CLOCK_REALTIME } else { libc::CLOCK_MONOTONIC };
                let deadline = self.deadline_at(clock, extra)?;
                self.wait_on_futex(address, value, last, deadline)
            }
            // Linux wakes one waiter even if it is asked to wake none.
            libc::FUTEX_WAKE => Ok(self.kernel.wake_futex(address, u32::MAX, at_least_one(value))),
            libc::FUTEX_WAKE_BITSET => {
                Ok(self.kernel.wake_futex(address, last, at_least_one(value)))
            }
            libc::FUTEX_CMP_REQUEUE if self.int(address)? != last => fail(libc::EAGAIN),
            libc::FUTEX_REQUEUE | libc::FUTEX_CMP_REQUEUE => {
                let woken = self.kernel.wake_futex(address, u32::MAX, value);
                Ok(woken + self.kernel.requeue(address, second, extra as u32))
            }
            libc::FUTEX_WAKE_OP => {
                let holds = self.operate(second, last)?;
                let woken = self.kernel.wake_futex(address, u32::MAX, at_least_one(value));
                let more = if holds { at_least_one(extra as u32) } else { 0 };
                Ok(woken + self.kernel.wake_futex(second, u32::MAX, more))
            }
            other => {
                unmodelled(format_args!("`futex` operation {other}, for priority inheritance"))
            }
        }
    }

    fn wait_on_futex(&mut self, address: u64, value: u32, bits: u32, until: Option<u64>) -> Reply {
        match self.woken() {
            Some(Wake::Event) => return Ok(0),
            None if self.int(address)? != value => return fail(libc::EAGAIN),
            // The signal has gone, and a wake-up may have come while the thread was not queued.
            Some(Wake::Signal) if !self.me().has_signal_due() => return Ok(0),
            _ => self.wait(Awaited::Futex { address, bits }, until)?,
        }
        fail(libc::ETIMEDOUT)
    }

    /// Changes a word as `FUTEX_WAKE_OP` says, and returns whether its old value passes the test.
    fn operate(&mut self, address: u64, code: u32) -> Reply<bool> {
        let signed = |bits: u32| (bits << 20) as i32 >> 20;
        let (operand, bound) = (signed(code >> 12), signed(code));
        let operand = if code >> 31 == 1 { 1 << (operand & 31) } else { operand };
        let old = self.int(address)? as i32;
        let results =
            [operand, old.wrapping_add(operand), old | operand, old & !operand, old ^ operand];
        let tests =
            [old == bound, old != bound, old < bound, old <= bound, old > bound, old >= bound];
        match (results.get(code as usize >> 28 & 7), tests.get(code as usize >> 24 & 15)) {
            (Some(new), Some(&holds)) => self.put(address, &new.to_le_bytes()).map(|_| holds),
            _ => fail(libc::ENOSYS),
        }
    }
}

fn at_least_one(count: u32) -> u32 {
    (count as i32).max(1) as u32
}

impl Kernel {
    /// Returns how many it woke.
    pub(super) fn wake_futex(&mut self, address: u64, bits: u32, most: u32) -> u64 {
        let mut woken = 0;
        while woken < most
            && let Some(thread) = self.oldest_waiter(address, bits)
        {
            self.wake(thread, Wake::Event);
            woken += 1;
        }
        woken.into()
    }

    fn requeue(&mut self, from: u64, to: u64, most: u32) -> u64 {
        let mut moved = 0;
        while moved < most
            && from != to
            && let Some(thread) = self.oldest_waiter(from, u32::MAX)
            && let Some(wait) = &mut self.threads[thread.index()].wait
            && let Awaited::Futex { address, .. } = &mut wait.awaited
        {
            self.process.waits += 1;
            (*address, wait.turn) = (to, self.process.waits);
            moved += 1;
        }
        moved.into()
    }

    fn oldest_waiter(&self, wanted: u64, mask: u32) -> Option<ThreadId> {
        let waiters = self.alive().filter(|(_, thread)| {
            matches!(thread.awaits(), Some(Awaited::Futex { address, bits })
                if address == wanted && bits & mask != 0)
        });
        waiters.min_by_key(|(_, thread)| thread.wait.map(|wait| wait.turn)).map(|(id, _)| id)
    }
}
