//! One run of a scenario in the lab, from its limits to its trace.

use std::{
    io::{self, Write},
    mem,
    path::Path,
    sync::atomic::{AtomicBool, Ordering::Relaxed},
    thread,
    time::{Duration, Instant, SystemTime},
};

use anyhow::{Result, ensure};
use rcp_laws::{Law, Rate};

use super::{
    EMULATED_LOADING_TIME, QueueProbe, Testbed, is_emulated, routers::Router, traffic::Traffic,
    varying,
};
use crate::{
    Interrupted, Kind, Outcome, QueueCounters, Results, Scenario, Tcp,
    text::progress_bar,
    trace::{LinkTrace, Trace},
};

const MAX_LINKS: usize = 32;
const MAX_GROUPS: usize = 64;
const MAX_FLOWS: u32 = 10_000;
const MAX_DURATION: Duration = Duration::from_secs(600);
const MAX_CAPACITY: Rate = Rate::from_bps(10e9);

/// Not a divisor of the usual packet gaps, so that samples do not fall into step with the traffic.
const QUEUE_SAMPLE_TIME: Duration = Duration::from_micros(4_937);
const QUEUE_SAMPLES_PER_RATE_SAMPLE: u32 = 4;
/// Flows record their progress this often, or less where a run would have more points than this.
const PROGRESS_TIME: Duration = Duration::from_millis(50);
const MAX_PROGRESS_POINTS: u32 = 600;
/// For the senders to start and open their sockets.
const LEAD_TIME: Duration = Duration::from_millis(300);
const LEAD_TIME_PER_GROUP: Duration = Duration::from_millis(50);

/// Runs a scenario with `program`, which is `rcp-ctl`, until its end or until `stop` is set.
pub fn run(scenario: &Scenario, program: &Path, stop: &AtomicBool) -> Result<Outcome> {
    ensure!(
        !scenario.has_household_keys(),
        "`udp`, `tunnel`, `timestamps`, `reconnect`, `bursts` and `lan_bursts` are for a home's line: \
         use `rcp-ctl lab households`, or `rcp-ctl sim`"
    );
    ensure!(
        !scenario.needs_simulator(),
        "only the simulator has `optimal_load`, `opposite` and `jitter`: {}remove them",
        if crate::sim::can_simulate(scenario) { "use `rcp-ctl sim`, or " } else { "" }
    );
    check_limits(scenario)?;
    scenario.missed_loads().for_each(|warning| tracing::warn!("{warning}"));
    let runs = if !scenario.laws.is_empty() {
        let under = |&law: &Law| run_once(&scenario.under_law(law)?, None, program, stop);
        scenario.laws.iter().map(under).collect::<Result<_>>()?
    } else if scenario.kinds().is_empty() {
        vec![run_once(scenario, None, program, stop)?]
    } else {
        let under = |kind| run_once(&scenario.under_kind(kind), Some(kind), program, stop);
        scenario.kinds().into_iter().map(under).collect::<Result<_>>()?
    };
    Ok(Outcome::new(scenario, runs))
}

/// Runs a scenario that is within the limits, and compares nothing.
pub fn run_once(
    scenario: &Scenario,
    tcp: Option<Kind>,
    program: &Path,
    stop: &AtomicBool,
) -> Result<Results> {
    let with = tcp.map(|tcp| tcp.to_string()).or(scenario.tuning.law.map(|law| law.to_string()));
    let title = with.map_or(scenario.name.clone(), |with| format!("{} with {with}", scenario.name));
    let progress = progress_bar(&title, scenario.duration.as_millis() as u64)?;
    if progress.is_hidden() {
        let _ = writeln!(io::stderr(), "running {title} for {:?}", scenario.duration);
    }
    progress.set_message("building the network");
    let mut testbed = Testbed::start(scenario, program, stop)?;
    let mut routers = mem::take(&mut testbed.routers);
    let mut traffic = Traffic::listen(scenario, &testbed, program, stop)?;

    let interval = PROGRESS_TIME.max(scenario.duration / MAX_PROGRESS_POINTS);
    let lead = scenario.flows.iter().map(|group| {
        let is_slow = group.tcp == Some(Tcp::Rcp) && is_emulated();
        if is_slow { EMULATED_LOADING_TIME } else { LEAD_TIME_PER_GROUP }
    });
    let lead = LEAD_TIME + lead.sum::<Duration>();
    let (start, unix_start) = (Instant::now() + lead, SystemTime::UNIX_EPOCH.elapsed()? + lead);
    traffic.start(unix_start, interval)?;
    progress.set_message("sending");
    let links = varying::during(
        scenario,
        |link| testbed.link(link),
        start,
        || {
            observe(scenario, testbed.queues()?, &mut routers, start, |elapsed| {
                ensure!(!stop.load(Relaxed), Interrupted);
                progress.set_position(elapsed.as_millis() as u64);
                traffic.check()
            })
        },
    )?;

    let mut groups = traffic.finish(stop)?;
    testbed.routers = routers;
    testbed.check_routers()?;
    for (traced, group) in groups.iter_mut().zip(&scenario.flows) {
        traced.set_framing(group.payload_share(scenario.ip));
    }
    Ok(Results::new(
        scenario,
        tcp,
        Trace {
            interval,
            links,
            groups,
            stolen_cpu: testbed.cpus.stolen(),
            emulated: is_emulated(),
        },
    ))
}

/// Whether [`run`] would take a scenario.
pub fn admits(scenario: &Scenario) -> bool {
    !scenario.needs_simulator() && !scenario.has_household_keys() && check_limits(scenario).is_ok()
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
            link.settings.capacity.max(link.highest_rate()) <= MAX_CAPACITY,
            "the lab's links are at most {MAX_CAPACITY}: slow {name:?} down"
        );
    }
    varying::check(scenario)
}

/// Samples the queues and the routers until the scenario's end, or until `check` fails.
fn observe(
    scenario: &Scenario,
    mut probes: Vec<QueueProbe>,
    routers: &mut [Router],
    start: Instant,
    mut check: impl FnMut(Duration) -> Result<()>,
) -> Result<Vec<LinkTrace>> {
    let mut traces = vec![LinkTrace::default(); probes.len()];
    // A meter's drops count as the link's.
    let mut metered_drops = vec![0; probes.len()];
    thread::sleep(start.saturating_duration_since(Instant::now()));
    for round in (0..).take_while(|_| start.elapsed() < scenario.duration) {
        for ((probe, trace), metered) in probes.iter_mut().zip(&mut traces).zip(&metered_drops) {
            let queue = probe.read()?;
            let queue = QueueCounters { drops: queue.drops + metered, ..queue };
            trace.queue.push((start.elapsed().as_secs_f64(), queue));
        }
        if round % QUEUE_SAMPLES_PER_RATE_SAMPLE == 0 {
            check(start.elapsed())?;
            for router in routers.iter_mut() {
                for (link, status) in router.links()? {
                    metered_drops[link] = status.metered_drops();
                    if scenario.law().stamps_rate() {
                        traces[link]
                            .fair_rate
                            .push((start.elapsed().as_secs_f64(), status.rate_bps));
                    }
                }
            }
        }
        thread::sleep(QUEUE_SAMPLE_TIME);
    }
    Ok(traces)
}
