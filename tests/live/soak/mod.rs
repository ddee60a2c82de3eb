//! `cargo xtask soak`: a router and a host daemon under traffic and disturbances, for a long time.
//!
//! The run is a row of rounds. Each makes the same changes and undoes them, so the samples that are
//! taken between rounds show the daemons in the same state, and may differ only by what has leaked.

mod daemons;
mod round;
mod sample;
mod sockets;
mod traffic;
mod verdict;

use std::{
    env,
    path::Path,
    sync::atomic::{AtomicBool, Ordering::Relaxed},
    thread,
    time::{Duration, Instant},
};

use anyhow::{Context, Result, ensure};
use rcp_daemon::system::stop_flag;
use rcp_lab::Interrupted;

use self::{
    daemons::Daemons,
    round::Round,
    sample::Sample,
    traffic::Traffic,
    verdict::{FEWEST_SAMPLES, Verdict},
};
use crate::access_line::AccessLine;

/// The line, in Mbit/s: slow enough to leave the machine to other work.
const DOWN: f64 = 20.0;
const UP: f64 = 10.0;

#[test]
#[ignore = "it takes an hour: `cargo xtask soak`"]
fn nothing_grows_and_no_transfer_fails() -> Result<()> {
    let variable = |name| env::var(name).with_context(|| format!("{name}: use `cargo xtask soak`"));
    let time = Duration::from_secs(variable("RCP_SOAK_SECONDS")?.parse()?);
    let stop = stop_flag()?;
    let line = AccessLine::new(DOWN, UP).with_nat();
    let mut daemons = Daemons::start(&line, Path::new(&variable("RCP_SOAK_BINARY")?))?;
    let traffic = Traffic::new(&line, &daemons.cgroup, &stop)?;

    let mut samples = Vec::new();
    let run = thread::scope(|scope| {
        traffic.start(scope);
        let _end = SetOnDrop(&traffic.is_over);
        let start = Instant::now();
        println!();
        while start.elapsed() < time || samples.len() < FEWEST_SAMPLES {
            Round { line: &line, daemons: &mut daemons, traffic: &traffic, stop: &stop }.run()?;
            let sample = Sample::take(&daemons)?;
            println!("{:>5} s  {sample}", start.elapsed().as_secs());
            samples.push(sample);
        }
        Ok(())
    });

    let verdict = Verdict::of(&samples);
    println!("\n{verdict}\n{traffic}");
    ensure!(!stop.load(Relaxed), Interrupted);
    run.and_then(|()| traffic.check())
        .and_then(|()| verdict.check())
        .and_then(|()| daemons.stop())
        .inspect_err(|_| println!("{}", daemons.last_words()))
}

/// Ends the traffic also if a round panics.
struct SetOnDrop<'a>(&'a AtomicBool);

impl Drop for SetOnDrop<'_> {
    fn drop(&mut self) {
        self.0.store(true, Relaxed);
    }
}
