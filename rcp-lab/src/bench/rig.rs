//! What the benchmark's parts share: rounds, CPUs, and the real binary in a namespace.

use std::{
    collections::BTreeMap,
    env,
    process::Command,
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering::Relaxed},
    },
    thread,
    time::{Duration, Instant},
};

use anyhow::{Result, anyhow, ensure};
use nix::{
    sched::{CpuSet, sched_getaffinity, sched_setaffinity},
    unistd::Pid,
};
use rcp_daemon::status::{LinkStatus, socket};

use super::figure::Figure;
use crate::{Interrupted, Namespace, Process, text::progress_bar};

const STARTING_TIME: Duration = Duration::from_secs(60);

/// One run of the benchmark.
pub struct Run {
    pub rounds: u32,
    pub ratios: BTreeMap<&'static str, Figure>,
    stop: Arc<AtomicBool>,
}

impl Run {
    pub fn new(rounds: u32, stop: Arc<AtomicBool>) -> Self {
        Self { rounds, ratios: BTreeMap::new(), stop }
    }

    /// Measures `cases` in turn, once for every so many of the run's rounds. Returns each one's results.
    pub fn take_turns<C, T>(
        &self,
        (title, every): (&str, u32),
        cases: &[C],
        mut measure: impl FnMut(&C) -> Result<T>,
    ) -> Result<Vec<Vec<T>>> {
        let rounds = self.rounds.div_ceil(every);
        let bar = progress_bar(title, rounds.into())?;
        let mut results: Vec<_> = cases.iter().map(|_| Vec::new()).collect();
        for _ in 0..rounds {
            for (case, results) in cases.iter().zip(&mut results) {
                ensure!(!self.stop.load(Relaxed), Interrupted);
                results.push(measure(case)?);
            }
            bar.inc(1);
        }
        Ok(results)
    }
}

/// The CPUs that this process may use.
pub fn cpus() -> Result<Vec<usize>> {
    let allowed = sched_getaffinity(Pid::this())?;
    Ok((0..CpuSet::count()).filter(|&cpu| allowed.is_set(cpu) == Ok(true)).collect())
}

/// Keeps this thread on one CPU.
pub fn stay_on(cpu: usize) -> Result<()> {
    let mut set = CpuSet::new();
    set.set(cpu)?;
    Ok(sched_setaffinity(Pid::from_raw(0), &set)?)
}

/// Does `work` on a thread that stays on the last CPU.
pub fn on_one_cpu<T: Send>(work: impl FnOnce() -> Result<T> + Send) -> Result<T> {
    let cpu = cpus()?.pop().unwrap_or(0);
    let done = thread::scope(|scope| scope.spawn(|| stay_on(cpu).and_then(|()| work())).join());
    done.map_err(|_| anyhow!("a thread of the benchmark failed"))?
}

/// This program in a namespace. Its arguments hold no spaces.
pub fn rcp_ctl(namespace: &Namespace, args: &str) -> Result<Command> {
    let mut command = namespace.command(env::current_exe()?);
    command.args(args.split_whitespace()).env_remove("SUDO_UID");
    Ok(command)
}

/// Starts a command that keeps running, and waits until it logs `ready`.
pub fn daemon(role: &str, command: &mut Command, ready: &str) -> Result<Process> {
    let (mut process, start) = (Process::spawn(role, command)?, Instant::now());
    while !process.stderr()?.contains(ready) {
        ensure!(
            !process.has_finished()? && start.elapsed() < STARTING_TIME,
            "{role} did not start"
        );
        thread::sleep(Duration::from_millis(5));
    }
    Ok(process)
}

pub fn router(namespace: &Namespace, args: &str) -> Result<Process> {
    daemon("a router", &mut rcp_ctl(namespace, &format!("router {args}"))?, "target")
}

/// Does `work`, whose threads and processes stay on the first CPU, away from those of [`on_one_cpu`].
pub fn aside<T>(work: impl FnOnce() -> Result<T>) -> Result<T> {
    confined(cpus()?.first().copied().unwrap_or(0), work)
}

/// Does `work` on this thread, whose new threads and processes stay on a CPU.
pub fn confined<T>(cpu: usize, work: impl FnOnce() -> Result<T>) -> Result<T> {
    let before = sched_getaffinity(Pid::from_raw(0))?;
    stay_on(cpu)?;
    let result = work();
    sched_setaffinity(Pid::from_raw(0), &before)?;
    result
}

/// The links of a namespace's router.
pub fn links(namespace: &Namespace) -> Result<Vec<LinkStatus>> {
    Ok(namespace.enter(socket::ask_all)?.links)
}
