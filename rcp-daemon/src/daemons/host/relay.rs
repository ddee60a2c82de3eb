//! Passing signals on to a command, so that it gets each as often as it would without `exec`.

use std::{
    io,
    os::fd::AsFd,
    process::{Child, ExitStatus},
    time::Duration,
};

use anyhow::Result;
use nix::{
    poll::{PollFd, PollFlags, PollTimeout, poll},
    sys::{
        signal::{SigHandler, SigSet, SigmaskHow, Signal, Signal::*, kill, signal},
        signalfd::{SfdFlags, SignalFd},
    },
    unistd::{Pid, getpgid, getpgrp},
};

use super::witness::{PATIENCE, Witness};
use crate::os::signals::is_ignored;

/// One that the caller ignores is passed on too. The command ignores it as well, unless it has asked for it.
const PASSED_ON: [Signal; 9] =
    [SIGHUP, SIGINT, SIGQUIT, SIGTERM, SIGUSR1, SIGUSR2, SIGALRM, SIGWINCH, SIGCONT];
/// What a terminal sends to all of a group.
const FROM_TERMINAL: [Signal; 3] = [SIGINT, SIGQUIT, SIGWINCH];
/// How often to look for signals that only the witness was sent. Nothing tells of those.
const REVIEW_INTERVAL: Duration = Duration::from_millis(200);

/// How the caller had left this process's signals.
#[derive(Clone, Copy)]
pub struct Inherited {
    mask: SigSet,
    ignores_children: bool,
}

impl Inherited {
    /// Leaves them so again. It only makes system calls.
    pub fn restore(self) -> io::Result<()> {
        if self.ignores_children {
            // SAFETY: it installs no handler.
            unsafe { signal(SIGCHLD, SigHandler::SigIgn) }?;
        }
        Ok(self.mask.thread_set_mask()?)
    }
}

pub struct Relay {
    signals: SignalFd,
    pub inherited: Inherited,
}

impl Relay {
    /// From now on a signal waits for the command.
    pub fn new() -> Result<Self> {
        let ignores_children = is_ignored(libc::SIGCHLD);
        // While that is ignored, the kernel tells of no child's end, and keeps no exit status.
        // SAFETY: it installs no handler.
        unsafe { signal(SIGCHLD, SigHandler::SigDfl) }?;
        let signals: SigSet = PASSED_ON.into_iter().chain([SIGCHLD]).collect();
        let mask = signals.thread_swap_mask(SigmaskHow::SIG_BLOCK)?;
        let signals = SignalFd::with_flags(&signals, SfdFlags::SFD_CLOEXEC)?;
        Ok(Self { signals, inherited: Inherited { mask, ignores_children } })
    }

    /// Passes on, until the command ends, each signal that has not reached it too.
    pub fn wait(&self, child: &mut Child, mut witness: Option<Witness>) -> Result<ExitStatus> {
        let command = Pid::from_raw(child.id().cast_signed());
        loop {
            if let Some(status) = child.try_wait()? {
                return Ok(status);
            }
            if let Some(witness) = &mut witness
                && !self.has_signal_within(REVIEW_INTERVAL)
            {
                // The next review tries again.
                let _ = witness.forget_strays(|| self.has_signal_within(PATIENCE));
                continue;
            }
            let Some(info) = self.signals.read_signal()? else { continue };
            let signal = Signal::try_from(info.ssi_signo.cast_signed())?;
            if signal == SIGCHLD {
                continue;
            }
            let seen = witness.as_mut().and_then(|witness| witness.has_seen(signal).ok());
            let guess = info.ssi_code == libc::SI_KERNEL && FROM_TERMINAL.contains(&signal);
            if !seen.unwrap_or(guess) || getpgid(Some(command)) != Ok(getpgrp()) {
                let _ = kill(command, signal);
            }
        }
    }

    fn has_signal_within(&self, time: Duration) -> bool {
        let signals = PollFd::new(self.signals.as_fd(), PollFlags::POLLIN);
        poll(&mut [signals], PollTimeout::try_from(time).unwrap_or(PollTimeout::MAX)) != Ok(0)
    }
}
