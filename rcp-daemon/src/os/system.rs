//! The process's clock and privileges.

use std::{
    fs::File,
    hash::{BuildHasher, RandomState},
    path::Path,
    time::Duration,
};

use anyhow::{Result, ensure};
use caps::{CapSet, Capability};
use nix::{
    sys::resource::{Resource, getrlimit, setrlimit},
    time::ClockId,
};

pub use super::signals::{stop_flag, stop_signal};

/// The time on `CLOCK_MONOTONIC`. A link's programs count in jiffies instead.
pub fn now() -> Duration {
    ClockId::CLOCK_MONOTONIC.now().map(Duration::from).unwrap_or_default()
}

/// The length of a jiffy: the coarse clock moves once in each.
pub fn jiffy() -> Result<Duration> {
    Ok(ClockId::CLOCK_MONOTONIC_COARSE.res()?.into())
}

/// A number that nobody else can guess.
pub fn secret() -> u64 {
    // The standard library keys its hashers from the kernel's random numbers.
    RandomState::new().hash_one(())
}

/// Runs a future, and the tasks that it spawns, on this thread.
pub fn block_on<T>(future: impl Future<Output = Result<T>>) -> Result<T> {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    tokio::task::LocalSet::new().block_on(&runtime, future)
}

/// Raises the limit on open files as far as it goes.
pub fn allow_many_files() {
    let _ = getrlimit(Resource::RLIMIT_NOFILE)
        .and_then(|(_, most)| setrlimit(Resource::RLIMIT_NOFILE, most, most));
}

/// Lets this thread's timers fire on time, not up to 50 µs late.
pub fn sharpen_timers() {
    let _ = nix::sys::prctl::set_timerslack(1_000);
}

/// Tells systemd, if that has started this process, that it does its work from now on.
pub(crate) fn announce_ready() {
    if let Err(error) = sd_notify::notify(&[sd_notify::NotifyState::Ready]) {
        tracing::warn!("cannot tell the service manager that rcp is ready: {error}");
    }
}

/// Tells systemd's watchdog, if there is one, that it still does.
pub(crate) fn announce_alive() {
    // If that fails for long, systemd says so.
    let _ = sd_notify::notify(&[sd_notify::NotifyState::Watchdog]);
}

/// What it takes to load and attach the programs.
pub const LOAD_EBPF: [Capability; 3] =
    [Capability::CAP_BPF, Capability::CAP_PERFMON, Capability::CAP_NET_ADMIN];

/// What it takes to make namespaces too.
pub const MAKE_NAMESPACES: [Capability; 2] = [Capability::CAP_SYS_ADMIN, Capability::CAP_NET_ADMIN];

/// Gives up for good all capabilities but these, and but the one that it takes to read `file`. It must
/// come before any thread starts.
pub fn keep_only(needed: &[Capability], file: Option<&Path>) -> Result<()> {
    keep_only_reading(needed, file.as_slice())
}

/// The same for several `files`.
pub(crate) fn keep_only_reading(needed: &[Capability], files: &[&Path]) -> Result<()> {
    use Capability::{CAP_BPF, CAP_DAC_READ_SEARCH, CAP_PERFMON, CAP_SYS_ADMIN};

    let held = caps::read(None, CapSet::Effective)?;
    let stands_in = |need: &Capability| match need {
        CAP_BPF | CAP_PERFMON if !held.contains(need) => CAP_SYS_ADMIN,
        _ => *need,
    };
    let mut kept = needed.iter().map(stands_in).collect();
    caps::set(None, CapSet::Effective, &kept)?;
    if files.iter().any(|file| File::open(file).is_err()) && held.contains(&CAP_DAC_READ_SEARCH) {
        kept.insert(CAP_DAC_READ_SEARCH);
        caps::set(None, CapSet::Effective, &kept)?;
    }
    caps::clear(None, CapSet::Inheritable)?;
    caps::set(None, CapSet::Permitted, &kept)?;
    // Without this, root would get them all back by running any program.
    Ok(nix::sys::prctl::set_no_new_privs()?)
}

/// Fails, with the fix, unless the process has these capabilities.
pub fn require(needed: &[Capability], task: &str) -> Result<()> {
    let held = caps::read(None, CapSet::Effective)?;
    // The kernel takes CAP_SYS_ADMIN for any of the capabilities that were split from it.
    let implied = |capability| {
        matches!(capability, Capability::CAP_BPF | Capability::CAP_PERFMON)
            && held.contains(&Capability::CAP_SYS_ADMIN)
    };
    let missing = needed.iter().filter(|&&need| !held.contains(&need) && !implied(need));
    let missing: Vec<_> = missing.map(Capability::to_string).collect();
    ensure!(
        missing.is_empty(),
        "missing privileges: {task} needs {}; run it as root, for example with sudo",
        missing.join(", ")
    );
    Ok(())
}

/// Gives the system back the memory that is free between what is in use. Loading eBPF leaves up to a megabyte.
pub(crate) fn release_free_memory() {
    #[cfg(target_env = "gnu")]
    // SAFETY: it takes a number, and touches no memory that is in use.
    unsafe {
        libc::malloc_trim(0);
    }
}
