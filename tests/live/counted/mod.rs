//! The claims about rates, queues and times on real packets. They run in a guest whose clock counts
//! instructions, so no noise reaches them, and each has one try.
//!
//! Each module gets a guest of its own. The tests that are marked as ignored are slow, and
//! `cargo xtask test --all` runs them too.

mod changes;
mod claims;
mod classes;
mod crowds;
mod delays;
mod faults;
mod harm;
mod hosts;
mod households;
mod iperf;
mod laws;
mod one_box;
mod quic;
mod restarts;
mod rivals;
mod shaper_trees;
mod shapers;
mod steered;
mod subscribers;
mod tcp;
mod udp;
mod varying;

use self::claims::Claims;

/// Runs a test, or one of its cases, if the clock is counted.
#[track_caller]
fn counted(test: impl FnOnce(&Claims)) {
    if !rcp_lab::is_counted() {
        return crate::privileges::announce_skip(
            "it needs the counted clock of `cargo xtask test`",
        );
    }
    let claims = Claims::default();
    test(&claims);
    claims.assert_held();
}

/// Does some work in a thread that comes before all processes, as do the threads that it starts. The line and a ping
/// stand for other machines, and must not wait while the one CPU verifies the router's programs.
fn urgently<T: Send>(work: impl FnOnce() -> T + Send) -> T {
    let work = || {
        // SAFETY: all its fields are numbers.
        let mut priority: libc::sched_param = unsafe { std::mem::zeroed() };
        priority.sched_priority = 1;
        // SAFETY: the call only reads the parameter, and concerns this thread.
        let status = unsafe {
            libc::pthread_setschedparam(libc::pthread_self(), libc::SCHED_FIFO, &priority)
        };
        assert_eq!(status, 0);
        work()
    };
    std::thread::scope(|scope| scope.spawn(work).join().unwrap())
}
