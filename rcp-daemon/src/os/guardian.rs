//! A process that does its parent's last work, even if that is killed.
//!
//! An eBPF link or map ends with its last descriptor. So a child holds those too, and sleeps until its parent
//! has gone.

use std::{
    ffi::CStr,
    io::{self, PipeWriter, Read},
    os::fd::{AsRawFd, RawFd},
};

use nix::{
    sys::{
        prctl,
        signal::{SigSet, SigmaskHow, Signal, kill},
        wait::waitpid,
    },
    unistd::{ForkResult, Pid, fork, setsid},
};

/// Dropping it ends the process before it has done anything.
pub struct Guardian {
    process: Option<Pid>,
    _lifeline: PipeWriter,
}

impl Guardian {
    /// Starts one of this name that keeps these descriptors open, and no others.
    ///
    /// # Safety
    /// `last_work` runs after a fork, so it may take no lock but the allocator's, and use no other descriptor.
    pub unsafe fn start(
        name: &CStr,
        mut kept: Vec<RawFd>,
        last_work: impl FnOnce(),
    ) -> io::Result<Self> {
        let (mut watched, lifeline) = io::pipe()?;
        kept.push(watched.as_raw_fd());
        kept.sort_unstable();
        // Whatever ends the parent is often sent to all of its session, or its cgroup.
        let mask = SigSet::all().thread_swap_mask(SigmaskHow::SIG_BLOCK)?;
        // SAFETY: the child only makes system calls, and the caller vouches for the rest.
        let forked = match unsafe { fork() } {
            Ok(ForkResult::Child) => {
                let _ = (setsid(), prctl::set_name(name));
                drop(lifeline);
                close_all_but(&kept);
                if matches!(watched.read(&mut [0]), Ok(0)) {
                    last_work();
                }
                // SAFETY: it ends the process, without the destructors that are the parent's to run.
                unsafe { libc::_exit(0) }
            }
            Ok(ForkResult::Parent { child }) => {
                Ok(Self { process: Some(child), _lifeline: lifeline })
            }
            Err(errno) => Err(errno.into()),
        };
        mask.thread_set_mask()?;
        forked
    }

    /// Has it do its work now.
    pub fn release(mut self) {
        self.process = None;
    }
}

/// The parent's ports, pipes and locks must be free for its successor.
fn close_all_but(sorted: &[RawFd]) {
    let mut first = 0;
    for &kept in sorted.iter().chain(&[RawFd::MAX]) {
        if first < kept {
            // SAFETY: this process never returns to their owners.
            unsafe { libc::syscall(libc::SYS_close_range, first, kept - 1, 0) };
        }
        first = kept.saturating_add(1);
    }
}

impl Drop for Guardian {
    fn drop(&mut self) {
        if let Some(process) = self.process {
            let _ = kill(process, Signal::SIGKILL).and_then(|()| waitpid(process, None));
        }
    }
}
