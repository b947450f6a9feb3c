//! Which fences this processor and kernel have.

use std::io;

use tsotrace_asm::timed::{Candidate, Role};

/// Makes `fence` ready for use, or says why it is unavailable.
pub(super) fn check(fence: &Candidate) -> Result<(), String> {
    if !(fence.is_supported)() {
        return Err("the processor lacks the instruction".to_owned());
    }
    if matches!(fence.role, Role::MembarrierLight | Role::MembarrierHeavy) {
        // The timed call ignores its result, so it is tried here, where a failure can be seen.
        membarrier(libc::MEMBARRIER_CMD_REGISTER_PRIVATE_EXPEDITED)
            .and_then(|()| membarrier(libc::MEMBARRIER_CMD_PRIVATE_EXPEDITED))
            .map_err(|error| format!("the kernel refuses membarrier: {error}"))?;
    }
    Ok(())
}

fn membarrier(command: libc::c_int) -> io::Result<()> {
    // SAFETY: the call takes no pointers and changes no memory.
    match unsafe { libc::syscall(libc::SYS_membarrier, command, 0, 0) } {
        0 => Ok(()),
        _ => Err(io::Error::last_os_error()),
    }
}
