//! Making the CPUs of a virtual machine fit to keep time.
//!
//! A hypervisor can take milliseconds to wake a CPU that has gone idle, which is longer than a small
//! buffer lasts. So the lab keeps its CPUs awake. It also uses as few as it can: a stall then stops
//! senders and queues together, not one without the other.

use std::{
    fs, hint,
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering::Relaxed},
    },
    thread,
    time::Duration,
};

use anyhow::Result;
use nix::{
    sched::{CpuSet, sched_getaffinity, sched_setaffinity},
    unistd::Pid,
};

/// What an emulated CPU is given to load the TCP program.
pub const EMULATED_LOADING_TIME: Duration = Duration::from_secs(3);
const THIS_THREAD: Pid = Pid::from_raw(0);
/// The place of stolen time among a CPU's times in `/proc/stat`.
const STOLEN_COLUMN: usize = 7;

/// What some CPUs have spent since boot, in the kernel's ticks.
#[derive(Clone, Copy)]
struct Times {
    stolen: u64,
    all: u64,
}

/// Confines this thread, and all that it starts, to some CPUs until it is dropped.
pub struct SteadyCpus {
    before: CpuSet,
    cpus: Vec<usize>,
    times_at_start: Times,
    done: Arc<AtomicBool>,
}

impl SteadyCpus {
    /// Takes up to `count` CPUs. Where no time has ever been stolen, it changes nothing.
    pub fn take(count: usize) -> Result<Self> {
        let before = sched_getaffinity(THIS_THREAD)?;
        let allowed = (0..CpuSet::count()).filter(|&cpu| before.is_set(cpu) == Ok(true));
        let mut cpus: Vec<_> = allowed.rev().collect();
        let done = Arc::new(AtomicBool::new(false));
        if times(&cpus).stolen > 0 {
            cpus.truncate(count.max(1));
            confine(&cpus)?;
            for &cpu in &cpus {
                let done = Arc::clone(&done);
                thread::Builder::new()
                    .name("keep awake".into())
                    .spawn(move || keep_awake(cpu, &done))?;
            }
        }
        Ok(Self { before, times_at_start: times(&cpus), cpus, done })
    }

    /// The share of these CPUs' time that the hypervisor has kept from them since.
    pub fn stolen(&self) -> f64 {
        let (Times { stolen, all }, Times { stolen: stolen_before, all: all_before }) =
            (times(&self.cpus), self.times_at_start);
        stolen.saturating_sub(stolen_before) as f64 / all.saturating_sub(all_before).max(1) as f64
    }
}

impl Drop for SteadyCpus {
    fn drop(&mut self) {
        self.done.store(true, Relaxed);
        let _ = sched_setaffinity(THIS_THREAD, &self.before);
    }
}

/// Whether QEMU is emulating this CPU.
pub fn is_emulated() -> bool {
    #[cfg(target_arch = "x86_64")]
    return std::arch::x86_64::__cpuid(0x4000_0000).ebx.to_le_bytes() == *b"TCGT";
    // Other CPUs do not tell, so `cargo xtask` does.
    #[cfg(not(target_arch = "x86_64"))]
    std::env::var_os("RCP_EMULATED").is_some()
}

/// Whether this is a guest whose clock counts instructions, one to a nanosecond. Only `cargo xtask` can tell.
pub fn is_counted() -> bool {
    std::env::var_os("RCP_COUNTED_CLOCK").is_some()
}

fn confine(cpus: &[usize]) -> nix::Result<()> {
    let mut set = CpuSet::new();
    cpus.iter().try_for_each(|&cpu| set.set(cpu))?;
    sched_setaffinity(THIS_THREAD, &set)
}

/// Has this thread give way to any other at once, and returns whether it does.
pub fn give_way() -> bool {
    // SAFETY: all zeros are a valid `sched_param`, and the one that SCHED_IDLE asks for. musl has no
    // `sched_setscheduler`.
    unsafe {
        libc::pthread_setschedparam(libc::pthread_self(), libc::SCHED_IDLE, &std::mem::zeroed())
            == 0
    }
}

/// Spins at that priority.
fn keep_awake(cpu: usize, done: &AtomicBool) {
    if give_way() && confine(&[cpu]).is_ok() {
        // Not `spin_loop`: its instruction tells the hypervisor to run someone else.
        while !hint::black_box(done).load(Relaxed) {}
    }
}

/// The stolen and the total time of these CPUs, in the kernel's units.
fn times(cpus: &[usize]) -> Times {
    let table = fs::read_to_string("/proc/stat").unwrap_or_default();
    let (mut stolen, mut all) = (0, 0);
    for (name, times) in table.lines().filter_map(|line| line.strip_prefix("cpu")?.split_once(' '))
    {
        if name.parse().is_ok_and(|cpu| cpus.contains(&cpu)) {
            let times: Vec<u64> =
                times.split(' ').take(STOLEN_COLUMN + 1).flat_map(str::parse).collect();
            stolen += times.get(STOLEN_COLUMN).unwrap_or(&0);
            all += times.iter().sum::<u64>();
        }
    }
    Times { stolen, all }
}
