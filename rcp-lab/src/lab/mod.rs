//! Running a scenario on real packets, with the real router, sender and receiver.

mod addresses;
mod cpus;
mod delay_line;
mod namespace;
mod network;
mod process;
mod queue_probe;
mod routers;

use std::{
    fmt,
    path::Path,
    sync::atomic::{AtomicBool, Ordering::Relaxed},
    thread,
    time::{Duration, Instant, SystemTime},
};

use anyhow::{Context, Result, ensure};
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use rcp_laws::Rate;

pub use self::{
    cpus::SteadyCpus,
    namespace::Namespace,
    process::Process,
    queue_probe::{QueueCounters, QueueProbe},
    routers::router_address,
};
use self::{delay_line::DelayLine, network::Network, routers::Router};
use crate::{
    Results, Scenario,
    trace::{LinkTrace, Trace},
};

const MAX_LINKS: usize = 32;
const MAX_GROUPS: usize = 64;
const MAX_FLOWS: u32 = 10_000;
const MAX_DURATION: Duration = Duration::from_secs(600);
const MAX_CAPACITY: Rate = Rate::from_bps(10e9);

/// What one CPU carries with time to spare.
const CAPACITY_PER_CPU: Rate = Rate::from_bps(250e6);
/// Not a divisor of the usual packet gaps, so that samples do not fall into step with the traffic.
const QUEUE_SAMPLE_TIME: Duration = Duration::from_micros(4_937);
const QUEUE_SAMPLES_PER_RATE_SAMPLE: u32 = 4;
/// Flows record their progress this often, or less where a run would have more points than this.
const PROGRESS_TIME: Duration = Duration::from_millis(50);
const MAX_PROGRESS_POINTS: u32 = 600;
/// For the senders to start and open their sockets.
const LEAD_TIME: Duration = Duration::from_millis(300);
const LEAD_TIME_PER_GROUP: Duration = Duration::from_millis(10);
/// For a program to get ready or to end.
const PATIENCE: Duration = Duration::from_secs(60);

/// The error of a run that a signal ended.
#[derive(Clone, Copy, Debug)]
pub struct Interrupted;

impl fmt::Display for Interrupted {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("interrupted; the lab is taken down")
    }
}

impl std::error::Error for Interrupted {}

/// Runs a scenario with `program`, which is `rcp-ctl`, until its end or until `stop` is set.
pub fn run(scenario: &Scenario, program: &Path, stop: &AtomicBool) -> Result<Results> {
    check_limits(scenario)?;
    let progress = progress_bar(scenario)?;
    let capacity = scenario.links.iter().map(|link| link.settings.capacity / CAPACITY_PER_CPU);
    let cpus = SteadyCpus::take(capacity.sum::<f64>().ceil() as usize)?;

    let network = Network::build(scenario)?;
    let delays = scenario.flows.iter().map(|group| group.rtt).collect();
    let _delay_line = DelayLine::start(&network.receivers, &network.senders, delays)?;
    network.route(scenario)?;

    let mut routers = Router::start_all(scenario, &network, program)?;
    let mut receiver =
        Process::spawn("the receiver", network.receivers.command(program).arg("recv"))?;
    for router in &mut routers {
        wait_until(stop, "a router to start", || router.is_ready())?;
    }
    wait_until(stop, "the receiver to start", || {
        Ok(!receiver.has_finished()? && receiver.stderr()?.contains("listening"))
    })?;

    let interval = PROGRESS_TIME.max(scenario.duration / MAX_PROGRESS_POINTS);
    let lead = LEAD_TIME + LEAD_TIME_PER_GROUP * scenario.flows.len() as u32;
    let (start, unix_start) = (Instant::now() + lead, SystemTime::UNIX_EPOCH.elapsed()? + lead);
    let mut senders = start_senders(scenario, &network, program, unix_start, interval)?;

    progress.set_message("sending");
    let links = observe(scenario, &network, &mut routers, start, |elapsed| {
        ensure!(!stop.load(Relaxed), Interrupted);
        progress.set_position(elapsed.as_secs());
        senders
            .iter_mut()
            .chain([&mut receiver])
            .try_for_each(|process| process.has_finished().map(drop))
    })?;

    let mut groups = Vec::new();
    for sender in &mut senders {
        wait_until(stop, "a sender to end", || sender.has_finished())?;
        groups.push(
            serde_json::from_str(&sender.stdout()?).context("cannot read a sender's result")?,
        );
    }
    Ok(Results::new(scenario, Trace { interval, links, groups, stolen_cpu: cpus.stolen() }))
}

fn check_limits(scenario: &Scenario) -> Result<()> {
    let flows: u32 = scenario.flows.iter().map(|group| group.count).sum();
    ensure!(
        scenario.links.len() <= MAX_LINKS
            && scenario.flows.len() <= MAX_GROUPS
            && flows <= MAX_FLOWS,
        "the lab runs at most {MAX_LINKS} links and {MAX_FLOWS} flows in {MAX_GROUPS} [[flow]] tables; \
         this scenario has {} links and {flows} flows in {}",
        scenario.links.len(),
        scenario.flows.len()
    );
    ensure!(
        scenario.duration <= MAX_DURATION,
        "the lab runs for at most {MAX_DURATION:?}: lower `duration`"
    );
    for link in &scenario.links {
        let name = &link.name;
        ensure!(
            link.settings.capacity <= MAX_CAPACITY,
            "the lab's links are at most {MAX_CAPACITY}: slow {name:?} down"
        );
    }
    Ok(())
}

fn progress_bar(scenario: &Scenario) -> Result<ProgressBar> {
    let bar = ProgressBar::new(scenario.duration.as_secs())
        .with_style(ProgressStyle::with_template("{prefix} {bar:30} {pos}/{len} s {msg}")?)
        .with_prefix(scenario.name.clone())
        .with_finish(ProgressFinish::AndClear);
    if bar.is_hidden() {
        use std::io::Write;
        let _ =
            writeln!(std::io::stderr(), "running {} for {:?}", scenario.name, scenario.duration);
    }
    bar.set_message("building the network");
    Ok(bar)
}

fn wait_until(stop: &AtomicBool, what: &str, mut done: impl FnMut() -> Result<bool>) -> Result<()> {
    let deadline = Instant::now() + PATIENCE;
    loop {
        ensure!(!stop.load(Relaxed), Interrupted);
        if done()? {
            return Ok(());
        }
        ensure!(
            Instant::now() < deadline,
            "waited {PATIENCE:?} for {what}: is the machine overloaded?"
        );
        thread::sleep(Duration::from_millis(10));
    }
}

/// Starts an `rcp-ctl send` for each group, which waits for its own time.
fn start_senders(
    scenario: &Scenario,
    network: &Network,
    program: &Path,
    unix_start: Duration,
    interval: Duration,
) -> Result<Vec<Process>> {
    let start = |(index, group): (usize, &crate::FlowGroup)| {
        let mut command = network.senders.command(program);
        command.arg("send").arg(addresses::destination(scenario.ip, index).to_string()).args([
            format!("--flows={}", group.count),
            format!("--weight={}", group.weight.get()),
            format!("--pacing={}", group.pacing.name()),
            format!("--packet-size={}", group.packet_bytes),
            format!("--start-at={}", (unix_start + group.start).as_secs_f64()),
            format!("--time={}", (group.stop - group.start).as_secs_f64()),
            format!("--stagger={}", group.stagger.as_secs_f64()),
            format!("--interval={}", interval.as_secs_f64()),
            "--json".to_owned(),
        ]);
        Process::spawn(format!("the sender of {:?}", group.name), &mut command)
    };
    scenario.flows.iter().enumerate().map(start).collect()
}

/// Samples the queues and the routers until the scenario's end, or until `check` fails.
fn observe(
    scenario: &Scenario,
    network: &Network,
    routers: &mut [Router<'_>],
    start: Instant,
    mut check: impl FnMut(Duration) -> Result<()>,
) -> Result<Vec<LinkTrace>> {
    let mut probes = network.links.iter().map(QueueProbe::open).collect::<Result<Vec<_>>>()?;
    let mut traces = vec![LinkTrace::default(); probes.len()];
    thread::sleep(start.saturating_duration_since(Instant::now()));
    for round in (0..).take_while(|_| start.elapsed() < scenario.duration) {
        for (probe, trace) in probes.iter_mut().zip(&mut traces) {
            trace.queue.push((start.elapsed().as_secs_f64(), probe.read()?));
        }
        if round % QUEUE_SAMPLES_PER_RATE_SAMPLE == 0 {
            check(start.elapsed())?;
            for router in routers.iter_mut() {
                for (link, rate) in router.rates()? {
                    traces[link].fair_rate.push((start.elapsed().as_secs_f64(), rate));
                }
            }
        }
        thread::sleep(QUEUE_SAMPLE_TIME);
    }
    Ok(traces)
}
