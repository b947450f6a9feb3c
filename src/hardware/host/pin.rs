//! Pinning threads, and proving that it worked.

use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::Mutex;
use std::thread;

use super::{SpinBarrier, Topology, allowed_cpus, cpu_list};
use crate::base::parallel::lock;
use crate::base::{CpuId, Error, Result, ThreadId, bail};

/// Pins the calling thread to `cpu`, and checks that it now runs there.
pub(crate) fn pin(cpu: CpuId) -> Result<()> {
    let usable = allowed_cpus();
    // `core_affinity` panics past the end of `cpu_set_t`, and otherwise says only yes or no.
    let in_range = cpu.0 < libc::CPU_SETSIZE as u32;
    if !in_range || !core_affinity::set_for_current(core_affinity::CoreId { id: cpu.0 as usize }) {
        let cause = match (Topology::of_host().is_online(cpu), in_range) {
            (false, _) => "it does not exist or is offline",
            (true, false) => "only CPUs below 1024 can be pinned",
            (true, true) => "it is outside this process's cpuset",
        };
        bail!("cannot run on CPU {cpu}: {cause}; choose --cpus from {}", cpu_list(usable));
    }
    if let Some(actual) = current_cpu().filter(|&actual| actual != cpu) {
        bail!(
            "a thread pinned to CPU {cpu} runs on CPU {actual}, so this kernel or sandbox ignores \
             affinity; run tsotrace on the host or in a virtual machine"
        );
    }
    if current_cpu().is_none() {
        bail!(
            "this kernel or sandbox does not say which CPU a thread is on, so pinning cannot be verified"
        );
    }
    Ok(())
}

/// The CPU that the calling thread is on.
pub(crate) fn current_cpu() -> Option<CpuId> {
    // SAFETY: `sched_getcpu` takes no arguments and touches no memory of ours.
    u32::try_from(unsafe { libc::sched_getcpu() }).ok().map(CpuId)
}

/// Runs `work` on one pinned thread per CPU, and returns the results in that order.
///
/// No thread starts until all are pinned. If one panics, the barrier that they share is
/// abandoned, so that the others do not wait for it.
pub(crate) fn on_cpus<T: Send>(
    cpus: &[CpuId],
    work: impl Fn(ThreadId, &SpinBarrier) -> T + Sync,
) -> Result<Vec<T>> {
    let results: Vec<_> = cpus.iter().map(|_| Mutex::new(None)).collect();
    run_pinned(cpus, &|thread, barrier| {
        let result = work(thread, barrier);
        *lock(&results[thread.index()]) = Some(result);
    })?;
    Ok(results.iter().filter_map(|result| lock(result).take()).collect())
}

/// Not generic, since starting threads takes a great deal of code.
fn run_pinned(cpus: &[CpuId], work: &(dyn Fn(ThreadId, &SpinBarrier) + Sync)) -> Result<()> {
    let barrier = SpinBarrier::new(cpus.len());
    let pinned = |thread: ThreadId, cpu: CpuId| -> Result<()> {
        pin(cpu).inspect_err(|_| barrier.abandon())?;
        let _meter = super::usage::Meter::start(cpu);
        if barrier.wait().is_ok()
            && let Err(panic) = catch_unwind(AssertUnwindSafe(|| work(thread, &barrier)))
        {
            barrier.abandon();
            resume_unwind(panic);
        }
        Ok(())
    };
    thread::scope(|scope| {
        let mut handles = Vec::new();
        for (thread, &cpu) in (0..).map(ThreadId).zip(cpus) {
            let spawned = thread::Builder::new().spawn_scoped(scope, move || pinned(thread, cpu));
            handles.push(spawned.map_err(|error| {
                barrier.abandon();
                Error::new(format_args!("cannot start a thread for CPU {cpu}: {error}"))
            })?);
        }
        handles
            .into_iter()
            .try_for_each(|it| it.join().unwrap_or_else(|panic| resume_unwind(panic)))
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_absent_cpu_is_an_error_and_strands_no_thread() {
        for absent in [1023, 1024, u32::MAX] {
            let error = on_cpus(&[allowed_cpus()[0], CpuId(absent)], |_, _| ()).unwrap_err();
            assert!(error.to_string().contains(&format!("CPU {absent}: it does not exist")));
        }
    }
}
