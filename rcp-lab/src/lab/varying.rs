//! Changing the shapers of the links whose rate varies, as a run goes on.

use std::{
    io::Write,
    process::Stdio,
    sync::mpsc::{self, Receiver, RecvTimeoutError},
    thread::{self, ScopedJoinHandle},
    time::{Duration, Instant},
};

use anyhow::{Context, Result, anyhow, ensure};
use rcp_laws::Rate;

use super::{Namespace, network};
use crate::{Link, Scenario};

/// A thread cannot keep to shorter steps.
const MIN_STEP: Duration = Duration::from_millis(10);
/// tbf has no rate of 0, and notices a new rate only at its next packet or timer. So a stall lets a frame
/// through in this long.
const STALLED_FRAME_TIME: Duration = Duration::from_millis(50);

pub fn check(scenario: &Scenario) -> Result<()> {
    for Link { name, line, .. } in &scenario.links {
        let shortest = line.as_ref().map_or(f64::MAX, |line| line.extremes().0);
        ensure!(
            shortest > 0.999 * MIN_STEP.as_secs_f64(),
            "the lab's steps last at least {MIN_STEP:?}: lengthen those of {name:?}, or use `rcp-ctl sim`"
        );
    }
    Ok(())
}

/// Does some `work` while the links' rates vary, from `start` on. `place` says where each has its queue.
pub fn during<'a, T>(
    scenario: &Scenario,
    place: impl Fn(usize) -> &'a Namespace,
    start: Instant,
    work: impl FnOnce() -> Result<T>,
) -> Result<T> {
    thread::scope(|scope| {
        let links = scenario.links.iter().enumerate().filter(|(_, link)| link.line.is_some());
        let spawn = |link: (usize, _)| {
            let ((sender, end), namespace) = (mpsc::channel(), place(link.0));
            (sender, scope.spawn(move || follow(link, namespace, start, &end)))
        };
        let (senders, threads): (Vec<_>, Vec<_>) = links.map(spawn).unzip();
        let result = work();
        drop(senders);
        let join = |thread: ScopedJoinHandle<'_, _>| {
            thread.join().map_err(|_| anyhow!("a thread failed"))?
        };
        // An interruption ends tc too, and is the cause to tell.
        let followed = threads.into_iter().try_for_each(join);
        result.and_then(|value| followed.map(|()| value))
    })
}

/// Has the queue of a scenario's link follow its line from `start`, until the sender of `end` is dropped.
fn follow(
    (index, link): (usize, &Link),
    namespace: &Namespace,
    start: Instant,
    end: &Receiver<()>,
) -> Result<()> {
    let Some(line) = &link.line else { return Ok(()) };
    let mut tc = namespace.command("tc");
    let tc = tc.args(["-batch", "-"]).stdin(Stdio::piped()).stderr(Stdio::piped()).spawn();
    let mut tc = tc.context("cannot run tc")?;
    let mut input = tc.stdin.take().context("tc takes no input")?;
    for (from, _, rate) in line.steps() {
        let wait =
            (start + Duration::from_secs_f64(from)).saturating_duration_since(Instant::now());
        let rate = rate.max(Rate::of(network::FRAME_BYTES, STALLED_FRAME_TIME));
        let change = format!("qdisc change {}\n", network::shaper(index, link, rate));
        if end.recv_timeout(wait) != Err(RecvTimeoutError::Timeout)
            || input.write_all(change.as_bytes()).is_err()
        {
            break;
        }
    }
    drop(input);
    let output = tc.wait_with_output()?;
    let said = String::from_utf8_lossy(&output.stderr);
    ensure!(
        output.status.success(),
        "cannot change the rate of {:?}: tc said: {}",
        link.name,
        said.trim()
    );
    Ok(())
}
