//! Which signals were sent to this process's whole group. The kernel does not say.
//!
//! So another process of the group blocks all signals, and shows as pending those that it was sent. The kernel
//! signals a group's newest process first. It is `cat` and no fork, which `pkill` and `pidof` would take for
//! this process.
//!
//! Becoming the command would need no witness. But the warnings and the counters would then be written after its end,
//! when sudo has closed their terminal.

use std::{
    io,
    os::unix::process::CommandExt,
    process::{Child, Command, Stdio},
    thread,
    time::{Duration, Instant},
};

use nix::sys::signal::{SigSet, Signal};
use procfs::process::Process;

/// A signal to this process alone is passed on so much later.
pub const PATIENCE: Duration = Duration::from_millis(20);

pub struct Witness {
    process: Child,
    /// What its predecessors have seen, as the kernel's mask.
    seen: u64,
}

impl Witness {
    /// It ends with this process at the latest, when its input does.
    pub fn start() -> io::Result<Self> {
        let mut command = Command::new("cat");
        command.env_clear().current_dir("/");
        command.stdin(Stdio::piped()).stdout(Stdio::null()).stderr(Stdio::null());
        // SAFETY: the closure only makes a system call.
        unsafe { command.pre_exec(|| Ok(SigSet::all().thread_set_mask()?)) };
        Ok(Self { process: command.spawn()?, seen: 0 })
    }

    /// Whether the group was sent a signal that has just arrived.
    pub fn has_seen(&mut self, signal: Signal) -> io::Result<bool> {
        let bit = 1 << (signal as u32 - 1);
        // systemd signals a unit's main process first, and the others a moment later.
        let start = Instant::now();
        while (self.seen | self.pending()?) & bit == 0 && start.elapsed() < PATIENCE {
            thread::sleep(PATIENCE / 20);
        }
        self.collect()?;
        let has_seen = self.seen & bit != 0;
        self.seen &= !bit;
        Ok(has_seen)
    }

    /// Forgets what it has seen so far, unless a signal `reaches_us` too. It was then sent to the witness alone,
    /// as by `killall cat`, and says nothing of the next one of its kind.
    pub fn forget_strays(&mut self, reaches_us: impl FnOnce() -> bool) -> io::Result<()> {
        self.collect()?;
        if self.seen != 0 && !reaches_us() {
            self.seen = 0;
        }
        Ok(())
    }

    /// Only its process could take a signal off the list, so a new one takes over.
    fn collect(&mut self) -> io::Result<()> {
        if self.pending()? != 0 {
            let old = std::mem::replace(self, Self::start()?);
            self.seen = old.seen | old.pending()?;
        }
        Ok(())
    }

    fn pending(&self) -> io::Result<u64> {
        let status = Process::new(self.process.id().cast_signed()).and_then(|it| it.status());
        Ok(status.map_err(io::Error::other)?.shdpnd)
    }
}

impl Drop for Witness {
    fn drop(&mut self) {
        let _ = self.process.kill().and_then(|()| self.process.wait());
    }
}
