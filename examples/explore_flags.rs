//! Explores a two-thread lock that is right under sequential consistency and wrong on x86, and
//! asks where its fence belongs.
//!
//! ```sh
//! cargo run --release --example explore_flags
//! ```

use std::fmt::Arguments;

use tsotrace::explore::{Exploration, Memory, NamedWords, Word};

/// Each thread raises its flag, and has the lock if the other's is down. If not, the second thread
/// backs off and the first one waits.
#[derive(Default)]
struct FlagLock {
    flags: [Word; 2],
}

impl FlagLock {
    fn acquire(&self, memory: &impl Memory, me: usize) {
        let (mine, theirs) = (&self.flags[me], &self.flags[1 - me]);
        memory.retry(|| {
            memory.store(mine, 1);
            if me == 1 && memory.load(theirs) == 1 {
                memory.swap(mine, 0);
                memory.wait_until(theirs, |flag| flag == 0);
                return None;
            }
            Some(())
        });
        if me == 0 {
            memory.wait_until(theirs, |flag| flag == 0);
        }
    }

    fn release(&self, memory: &impl Memory, me: usize) {
        memory.store(&self.flags[me], 0);
    }
}

impl NamedWords for FlagLock {
    fn each_word(&self, visit: &mut dyn FnMut(Arguments<'_>, &Word)) {
        for (index, flag) in self.flags.iter().enumerate() {
            visit(format_args!("flag{index}"), flag);
        }
    }
}

fn main() -> Result<(), tsotrace::Error> {
    let lock = FlagLock::default();
    let exploration = Exploration::new("spinlock", &lock)
        .method("acquire", |memory, call| lock.acquire(memory, call.thread))
        .method("release", |memory, call| lock.release(memory, call.thread))
        .session(&["acquire", "release"])
        .bound(2, 3);
    println!("{}\n", exploration.suggest_fences()?);
    println!("{}", exploration.model("sc").run()?);
    Ok(())
}
