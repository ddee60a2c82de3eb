//! This machine's CPUs: keeping them awake, and noticing when they stand still.

use std::{
    sync::atomic::{AtomicBool, Ordering::Relaxed},
    thread,
    time::{Duration, Instant},
};

use nix::{
    sched::{CpuSet, sched_getaffinity, sched_setaffinity},
    unistd::Pid,
};
use rcp_lab::SteadyCpus;

use super::{noise::Noise, verdict::Machine};

const THIS_THREAD: Pid = Pid::from_raw(0);
/// No test's network takes more.
const CPUS: usize = 2;
/// A watchdog's sleep. It sees a stall as up to this much shorter than it was.
const WATCHDOG_SLEEP: Duration = Duration::from_millis(1);
/// An ordinary wake-up is not this late.
const SHORTEST_STALL: Duration = Duration::from_micros(500);
/// This real-time priority is ahead of every ordinary program, and of the lab's delay line.
const PRIORITY: i32 = 2;
/// Noise comes in spells of seconds, so a second that is calm is likely to be followed by more.
const CALM_TIME: Duration = Duration::from_secs(1);
/// How many times that a retry waits at most.
const MOST_WAITS: usize = 45;

pub struct ThisMachine;

impl Machine for ThisMachine {
    fn observe(&mut self, work: impl FnOnce()) -> Noise {
        let (cpus, is_over) = (SteadyCpus::take(CPUS).unwrap(), AtomicBool::new(false));
        let allowed = sched_getaffinity(THIS_THREAD).unwrap();
        let watched = (0..CpuSet::count()).filter(|&cpu| allowed.is_set(cpu) == Ok(true));
        let start = Instant::now();
        let stalled = thread::scope(|scope| {
            let is_over = &is_over;
            let ending = SetOnDrop(is_over);
            let watchdogs: Vec<_> =
                watched.map(|cpu| scope.spawn(move || time_stalled(cpu, is_over))).collect();
            work();
            drop(ending);
            watchdogs.into_iter().map(|watchdog| watchdog.join().unwrap()).max().unwrap()
        });
        Noise { elapsed: start.elapsed(), stolen: cpus.stolen(), stalled }
    }

    fn wait_for_calm(&mut self) {
        (0..MOST_WAITS).any(|_| self.observe(|| thread::sleep(CALM_TIME)).is_calm());
    }
}

/// Ends the watchdogs of a test that panics, too.
struct SetOnDrop<'a>(&'a AtomicBool);

impl Drop for SetOnDrop<'_> {
    fn drop(&mut self) {
        self.0.store(true, Relaxed);
    }
}

/// How long this CPU stands still, by how late a thread on it wakes.
fn time_stalled(cpu: usize, is_over: &AtomicBool) -> Duration {
    let mut only = CpuSet::new();
    only.set(cpu).unwrap();
    sched_setaffinity(THIS_THREAD, &only).unwrap();
    // SAFETY: all zeros are valid for what else a C library has in that struct, and the call only reads it.
    let error = unsafe {
        let mut parameter: libc::sched_param = std::mem::zeroed();
        parameter.sched_priority = PRIORITY;
        libc::pthread_setschedparam(libc::pthread_self(), libc::SCHED_FIFO, &parameter)
    };
    if error != 0 {
        // A container may refuse it. The thread would then take a busy product for a slow machine.
        return Duration::ZERO;
    }
    let (mut stalled, mut woke) = (Duration::ZERO, Instant::now());
    while !is_over.load(Relaxed) {
        thread::sleep(WATCHDOG_SLEEP);
        let before = std::mem::replace(&mut woke, Instant::now());
        let late = (woke - before).saturating_sub(WATCHDOG_SLEEP);
        if late >= SHORTEST_STALL {
            stalled += late;
        }
    }
    stalled
}
