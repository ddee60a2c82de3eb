//! Network namespaces without names, which the kernel removes when their last user ends.

use std::{
    env,
    ffi::OsStr,
    fs::{self, File},
    io::{Seek, Write},
    os::{fd::AsRawFd, unix::process::CommandExt},
    process::{self, Command},
    sync::Arc,
    thread,
};

use anyhow::{Context, Result, anyhow, ensure};
use nix::{
    sched::{CloneFlags, setns, unshare},
    sys::{prctl, signal::Signal},
};

use crate::advice::{self, Advise};

/// A network namespace. Nothing of it outlives this process, however that ends.
#[derive(Clone, Debug)]
pub struct Namespace(Arc<File>);

impl Namespace {
    /// Makes one, with its loopback up.
    pub fn new() -> Result<Self> {
        let namespace = on_a_thread(|| {
            unshare(CloneFlags::CLONE_NEWNET).context("cannot make a network namespace")?;
            Ok(Self(Arc::new(File::open("/proc/thread-self/ns/net")?)))
        })?;
        namespace.batch("ip", "link set lo up")?;
        Ok(namespace)
    }

    /// What to call it in an `ip` command.
    pub fn path(&self) -> String {
        format!("/proc/{}/fd/{}", process::id(), self.0.as_raw_fd())
    }

    /// Runs `work` inside. Sockets and devices that it opens stay there.
    pub fn enter<T: Send>(&self, work: impl FnOnce() -> Result<T> + Send) -> Result<T> {
        on_a_thread(|| {
            setns(&self.0, CloneFlags::CLONE_NEWNET)?;
            work()
        })
    }

    /// A command that runs inside, and gets SIGTERM when the thread that spawns it ends.
    pub fn command(&self, program: impl AsRef<OsStr>) -> Command {
        let mut path = env::var_os("PATH").unwrap_or_else(|| "/usr/bin:/bin".into());
        path.push(":/usr/sbin:/sbin");
        let mut command = Command::new(program);
        // In a group of its own it does not get the terminal's Ctrl-C: its parent ends it.
        command.env("PATH", path).process_group(0).stdin(process::Stdio::null());
        let namespace = Arc::clone(&self.0);
        // SAFETY: the closure makes two system calls, and neither allocates nor locks.
        unsafe {
            command.pre_exec(move || {
                setns(&namespace, CloneFlags::CLONE_NEWNET)?;
                Ok(prctl::set_pdeathsig(Signal::SIGTERM)?)
            });
        }
        command
    }

    /// Runs lines of `ip`, `tc` or `bridge` commands.
    pub fn batch(&self, tool: &str, script: &str) -> Result<()> {
        let mut input = tempfile::tempfile().context("cannot make a temporary file")?;
        writeln!(input, "{script}")?;
        input.rewind()?;
        let output = self.command(tool).args(["-batch", "-"]).stdin(input).output();
        let output = output
            .advise(&format!("cannot run `{tool}`"), &[(libc::ENOENT, "install iproute2")])?;
        let complaint = String::from_utf8_lossy(&output.stderr);
        // The tools end with the number of the line that failed.
        let number =
            complaint.trim().rsplit_once("-:").and_then(|(_, number)| number.parse::<usize>().ok());
        let line = number.and_then(|number| script.lines().nth(number.checked_sub(1)?));
        ensure!(
            output.status.success(),
            "`{tool} {}` failed: {}",
            line.unwrap_or(script),
            advice::complaint(&output.stderr)
        );
        Ok(())
    }

    /// Sets one of the namespace's own sysctls, such as `ipv4/ip_forward`.
    pub fn sysctl(&self, name: &str, value: &str) -> Result<()> {
        let path = format!("/proc/sys/net/{name}");
        self.enter(|| fs::write(&path, value).with_context(|| format!("cannot write {path}")))
    }
}

/// A namespace belongs to a thread, so work in another gets a thread that ends with it.
fn on_a_thread<T: Send>(work: impl FnOnce() -> Result<T> + Send) -> Result<T> {
    thread::scope(|scope| scope.spawn(work).join())
        .map_err(|_| anyhow!("a namespace's thread failed"))?
}
