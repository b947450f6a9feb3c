//! Facts about the system, which are the same in every execution.

use super::call::{Call, Reply};
use super::clock::split;
use super::files::MOST_DESCRIPTORS;

impl Call<'_> {
    /// The answer to `getuid` or one of its kin.
    pub fn identity(&self, number: i64) -> u64 {
        // SAFETY: these calls take no arguments, and change nothing.
        u64::from(unsafe {
            match number {
                libc::SYS_getuid => libc::getuid(),
                libc::SYS_geteuid => libc::geteuid(),
                libc::SYS_getgid => libc::getgid(),
                _ => libc::getegid(),
            }
        })
    }

    pub fn random_bytes(&mut self, count: usize) -> Vec<u8> {
        let mut bytes = vec![0; count];
        self.kernel.process.random.fill(&mut bytes);
        bytes
    }

    pub fn get_random(&mut self, address: u64, count: u64) -> Reply {
        let bytes = self.random_bytes(count.min(1 << 25) as usize);
        self.put(address, &bytes).map(|_| bytes.len() as u64)
    }

    pub fn get_names(&mut self, address: u64) -> Reply {
        let mut fields = [[0; 65]; 6];
        for (field, name) in fields.iter_mut().zip(["Linux", "tsotrace", "6.1.0", "#1", "x86_64"]) {
            field[..name.len()].copy_from_slice(name.as_bytes());
        }
        self.put(address, fields.as_flattened())
    }

    /// A `struct sysinfo` for 16 GiB of memory, all free.
    pub fn get_system_facts(&mut self, address: u64) -> Reply {
        self.put_words(address, &[3600, 0, 0, 0, 16 << 30, 16 << 30, 0, 0, 0, 0, 1, 0, 0, 1])
    }

    pub fn get_limit(&mut self, resource: u32, address: u64) -> Reply {
        let limits = match resource as _ {
            libc::RLIMIT_STACK => [8 << 20, libc::RLIM_INFINITY],
            libc::RLIMIT_NOFILE => [MOST_DESCRIPTORS as u64; 2],
            _ => [libc::RLIM_INFINITY; 2],
        };
        self.offer_words(address, &limits)
    }

    pub fn get_usage(&mut self, address: u64) -> Reply {
        let mut usage = [0; 18];
        usage[..2].copy_from_slice(&split(self.kernel.process.clock.work(), 1000));
        self.put_words(address, &usage)
    }

    pub fn get_times(&mut self, address: u64) -> Reply {
        const TICK: u64 = 10_000_000;
        self.offer_words(address, &[self.kernel.process.clock.work() / TICK, 0, 0, 0])?;
        Ok(self.now() / TICK)
    }
}
