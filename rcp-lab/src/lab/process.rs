//! A child process that never outlives its handle.

use std::{
    fs::File,
    os::unix::fs::FileExt,
    process::{Child, Command, ExitStatus},
    thread,
    time::{Duration, Instant},
};

use anyhow::{Context, Result, bail};
use nix::{
    sys::signal::{Signal, kill},
    unistd::Pid,
};

const TIME_TO_END: Duration = Duration::from_secs(5);

/// A running program, with its output in files that have no name.
#[derive(Debug)]
pub struct Process {
    role: String,
    child: Child,
    stdout: File,
    stderr: File,
    last_signal: Signal,
}

impl Process {
    /// Starts a command. `role` names it in errors.
    pub fn spawn(role: impl Into<String>, command: &mut Command) -> Result<Self> {
        let role = role.into();
        let (stdout, stderr) = (tempfile::tempfile()?, tempfile::tempfile()?);
        let child = command.stdout(stdout.try_clone()?).stderr(stderr.try_clone()?).spawn();
        Ok(Self {
            child: child.with_context(|| format!("cannot start {role}"))?,
            role,
            stdout,
            stderr,
            last_signal: Signal::SIGTERM,
        })
    }

    /// The same for a router, which is to leave nothing for a successor when it is dropped.
    #[doc(hidden)]
    pub fn without_successor(mut self) -> Self {
        self.last_signal = Signal::SIGQUIT;
        self
    }

    /// Its process id.
    pub fn id(&self) -> u32 {
        self.child.id()
    }

    /// How it ended, if it has.
    pub fn status(&mut self) -> Result<Option<ExitStatus>> {
        Ok(self.child.try_wait()?)
    }

    /// Whether it has ended well. If it has ended badly, or one of its threads has, the error holds its
    /// last words.
    pub fn has_finished(&mut self) -> Result<bool> {
        let (status, log) = (self.status()?, self.stderr()?);
        if let Some((_, panic)) = log.split_once("panicked at ") {
            bail!("{} crashed at {}", self.role, panic.trim_end());
        }
        match status {
            Some(status) if !status.success() => {
                match log.lines().rev().find_map(|line| line.strip_prefix("error: ")) {
                    Some(cause) => bail!("{} failed: {cause}", self.role),
                    None => bail!("{} ended early ({status})", self.role),
                }
            }
            status => Ok(status.is_some()),
        }
    }

    /// Sends it a signal, unless it has ended.
    pub fn signal(&mut self, signal: Signal) -> Result<()> {
        if self.status()?.is_none() {
            kill(Pid::from_raw(self.id().cast_signed()), signal)?;
        }
        Ok(())
    }

    /// What it has printed so far.
    pub fn stdout(&self) -> Result<String> {
        contents(&self.stdout)
    }

    /// What it has logged so far.
    pub fn stderr(&self) -> Result<String> {
        contents(&self.stderr)
    }
}

/// Reads without moving the offset, which the child shares.
fn contents(file: &File) -> Result<String> {
    let mut bytes = vec![0; file.metadata()?.len() as usize];
    file.read_exact_at(&mut bytes, 0)?;
    Ok(String::from_utf8_lossy(&bytes).into_owned())
}

impl Drop for Process {
    fn drop(&mut self) {
        // It may have a cgroup to remove.
        let deadline = Instant::now() + TIME_TO_END;
        let _ = self.signal(self.last_signal).and_then(|()| self.signal(Signal::SIGCONT));
        while matches!(self.status(), Ok(None)) && Instant::now() < deadline {
            thread::sleep(Duration::from_millis(2));
        }
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}
