//! What the simulator refuses, before it starts.

use std::time::Duration;

use anyhow::{Result, bail};
use rcp_common::steer::Way;
use rcp_laws::Rate;

use super::{fluid, tcp};
use crate::{
    Engine, FlowGroup, Repeat, Scenario, Update, lab,
    scenario::{Bursts, HOME_KEYS, TcpModel, Udp},
};

const MAX_PACKET_FLOWS: u64 = 20_000;
const MAX_PACKET_CAPACITY: Rate = Rate::from_bps(100e9);
const MAX_ROUTE: usize = 250;
/// Packet-hops, or steps times hops: about ten minutes.
const MAX_WORK: f64 = 1e10;
/// Packets, or steps, that are on their way at once.
const MAX_IN_FLIGHT: f64 = 2e7;
/// Transfers on kept connections, whose times are all kept for their quantiles.
const MAX_REPEATS: f64 = 1e7;
/// The packets of calls, whose delays are kept likewise.
const MAX_CALL_PACKETS: f64 = 1e7;

/// Why a scenario cannot be simulated with its settings, and the change to the scenario that mends it.
struct Refusal {
    cause: String,
    fix: &'static str,
}

macro_rules! require {
    ($condition:expr, $fix:expr, $($cause:tt)+) => {
        let holds: bool = $condition;
        if !holds {
            return Err(Refusal { cause: format!($($cause)+), fix: $fix });
        }
    };
}

/// Another way to run the scenario is advised only once it has passed the same checks.
pub fn check(scenario: &Scenario) -> Result<()> {
    let Err(Refusal { cause, fix }) = judge(scenario) else { return Ok(()) };
    if let Some(way) = other_way(scenario) {
        bail!("{cause}: {way}, or {fix}");
    }
    match judge(&run_as(scenario, Engine::Packet, Update::Tick)) {
        Err(usual) if usual.cause != cause => bail!(
            "{cause}: {fix}. The packet engine with ticks refuses it too, since {}: {}",
            usual.cause,
            usual.fix
        ),
        _ => bail!("{cause}: {fix}"),
    }
}

/// Whether the simulator runs a scenario as it is.
pub fn admits(scenario: &Scenario) -> bool {
    judge(scenario).is_ok()
}

fn run_as(scenario: &Scenario, engine: Engine, update: Update) -> Scenario {
    let mut scenario = scenario.clone();
    (scenario.sim.engine, scenario.sim.update) = (Some(engine), Some(update));
    if (engine, update) == (Engine::Packet, Update::Tick) {
        scenario.tcp_model = TcpModel::Linux;
    }
    scenario
}

/// The most faithful way to run the scenario that would not be refused.
fn other_way(scenario: &Scenario) -> Option<String> {
    let (engine, update) =
        (scenario.sim.engine.unwrap_or_default(), scenario.sim.update.unwrap_or_default());
    let ways = [
        (Engine::Packet, Update::Tick),
        (Engine::Fluid, update),
        (Engine::Packet, Update::PerEvent),
    ];
    let advice = |(to_engine, to_update)| {
        let other = run_as(scenario, to_engine, to_update);
        let changes = [
            (to_engine != engine).then(|| format!("--engine {to_engine}")),
            (to_update != update).then(|| format!("--update {to_update}")),
            (other.tcp_model != scenario.tcp_model).then(|| "`sim.tcp = \"linux\"`".to_owned()),
        ];
        let changes: Vec<_> = changes.into_iter().flatten().collect();
        admits(&other).then(|| format!("use {}", changes.join(" and ")))
    };
    // The lab passes over the simulator's settings, and so is no answer to a question that these ask.
    let lacks_model =
        scenario.flows.iter().flat_map(|group| group.tcp).any(|tcp| !tcp::has_model(tcp));
    let in_lab = || (lacks_model && lab::admits(scenario)).then(|| "use `rcp-ctl lab`".to_owned());
    ways.into_iter().find_map(advice).or_else(in_lab)
}

fn judge(scenario: &Scenario) -> Result<(), Refusal> {
    has_models(scenario)?;
    is_small_enough(scenario)
}

fn has_models(scenario: &Scenario) -> Result<(), Refusal> {
    const TICKS: &str = "the packet engine with ticks";
    let options = &scenario.sim;
    let is_fluid = options.engine == Some(Engine::Fluid);
    let has_real_senders = !is_fluid && !options.is_per_event();
    if !has_real_senders {
        let law = scenario.law();
        require!(
            law.stamps_rate(),
            "choose a law that stamps a rate",
            "the law {law} needs {TICKS}"
        );
        require!(!scenario.has_home_keys(), "remove them", "{HOME_KEYS} need {TICKS}");
        require!(
            !scenario.needs_simulator(),
            "remove them",
            "`optimal_load`, `opposite` and `jitter` need {TICKS}"
        );
        require!(
            scenario.links.iter().all(|link| link.loss == 0.0),
            "remove it",
            "a link's `loss` needs {TICKS}"
        );
        require!(
            !scenario.varies() && !scenario.extra.adapt(),
            "remove them",
            "a rate that varies, and `adapt`, need {TICKS}"
        );
        let is_behind = scenario.links.iter().any(|link| scenario.way_of(link) == Way::In);
        require!(
            !scenario.steers() && !is_behind,
            "remove them",
            "`steer` and `direction` need {TICKS}"
        );
    }
    for group in &scenario.flows {
        let name = &group.name;
        require!(
            scenario.models_tcp(group) || group.udp != Some(Udp::Quic) && group.has_timestamps,
            "remove that",
            "{name:?} has `udp = \"quic\"` or `timestamps`, which need the TCP model `linux`"
        );
        require!(
            !group.in_tunnel || !group.obeys(),
            "remove `tunnel`, or give it stock hosts, such as tcp = \"cubic\"",
            "{name:?} follows stamps, and no router can stamp inside a tunnel"
        );
        if let Some(tcp) = group.tcp {
            const FIX: &str = "choose another `tcp`";
            require!(
                tcp::has_model(tcp),
                FIX,
                "{name:?} uses {tcp}, which the simulator has no model of"
            );
            require!(
                scenario.simulates(tcp),
                FIX,
                "{name:?} uses {tcp}, which needs {TICKS} and its TCP model `linux`"
            );
        }
        let has_habit = group.upload || group.repeat.is_some();
        let has_socket_option = group.congestion.is_some() || group.notsent_lowat_bytes.is_some();
        require!(
            scenario.models_tcp(group) || !has_habit && !has_socket_option,
            "remove that",
            "{name:?} has `upload`, `pause`, `every`, `congestion` or `notsent_lowat`, which need {TICKS} and \
             its TCP model `linux`"
        );
        require!(
            group.route.len() <= MAX_ROUTE,
            "shorten it",
            "the route of {name:?} is too long, and the limit is {MAX_ROUTE} links"
        );
        require!(
            !is_fluid || group.size.is_none(),
            "give it flows without an end",
            "the flows of {name:?} have a `size`, which needs the packet engine"
        );
        if !has_real_senders {
            require!(
                !group.rtt.is_zero(),
                "give one of its links an `rtt`",
                "{name:?} has no round-trip time"
            );
            require!(
                group.route.iter().all(|&link| scenario.links[link].rcp),
                "remove `rcp = false`",
                "{name:?} crosses a link without RCP, and only {TICKS} has senders that heed loss"
            );
        }
    }
    require!(
        is_fluid || options.queue_switch != Some(false),
        "leave the queue switch on",
        "only a fluid queue can go below empty"
    );
    if let Some(share) = options.warm_start {
        require!(
            (0.01..=100.0).contains(&share),
            "give one from 0.01 to 100",
            "the warm start is a multiple of the fair rates, and cannot be {share}"
        );
        require!(
            !has_real_senders,
            "do without it",
            "real senders always start with a request, so a warm start needs sources that only follow the rate"
        );
    }
    Ok(())
}

fn is_small_enough(scenario: &Scenario) -> Result<(), Refusal> {
    let repeats: f64 = scenario.flows.iter().map(|group| most_repeats(scenario, group)).sum();
    require!(
        repeats <= MAX_REPEATS,
        "shorten the run, or lengthen `pause` or `every`",
        "kept connections could make {repeats:.1e} transfers, and the limit is {MAX_REPEATS:.0e}"
    );
    let calls = scenario.flows.iter().filter(|group| matches!(group.udp, Some(Udp::Call { .. })));
    let call_packets: f64 = calls.map(|group| inelastic_packets(scenario, group)).sum();
    require!(
        call_packets <= MAX_CALL_PACKETS,
        "shorten the run, lengthen `every`, or lower `count`",
        "calls would send {call_packets:.1e} packets, and the limit is {MAX_CALL_PACKETS:.0e}"
    );
    let (work, in_flight, fix) = if scenario.sim.engine == Some(Engine::Fluid) {
        let step = fluid::step(scenario).as_secs_f64();
        let hops = scenario.links.len()
            + scenario.flows.iter().map(|group| group.route.len()).sum::<usize>();
        let delays: f64 = scenario.flows.iter().map(|group| group.rtt.as_secs_f64()).sum();
        let work = hops as f64 * scenario.duration.as_secs_f64() / step;
        (work, delays / step, "shorten it, or lengthen its shortest round trip")
    } else {
        let (work, in_flight) = packet_demand(scenario)?;
        let has_streams = scenario.flows.iter().any(FlowGroup::is_inelastic);
        let fix = if has_streams {
            "shorten it, or slow its links and its streams"
        } else {
            "shorten it, or slow its links"
        };
        (work, in_flight, fix)
    };
    require!(
        work <= MAX_WORK,
        fix,
        "this run would take {work:.1e} steps, and the limit is {MAX_WORK:.0e}"
    );
    require!(
        in_flight <= MAX_IN_FLIGHT,
        "shorten its longest round trips, or shrink its links",
        "this run would hold {in_flight:.1e} items on their way, and the limit is {MAX_IN_FLIGHT:.0e}"
    );
    Ok(())
}

/// How often a group's kept connections can ask: as their own timing allows, and as their route does.
fn most_repeats(scenario: &Scenario, group: &FlowGroup) -> f64 {
    let Some((repeat, size)) = group.repeat.zip(group.size) else { return 0.0 };
    let period = match repeat {
        Repeat::Pause(pause) => pause + group.rtt,
        Repeat::Every(beat) => beat.max(group.rtt),
    };
    let (span, link) =
        (group.stop - group.start, &scenario.links[scenario.narrowest(&group.route)]);
    let wire_bytes = size as f64 + f64::from(group.bare_bytes(scenario.ip));
    (f64::from(group.count) * span.div_duration_f64(period))
        .min(link.settings.capacity.bytes_in(span) / wire_bytes)
}

/// The packets that a group sends whatever its links carry.
fn inelastic_packets(scenario: &Scenario, group: &FlowGroup) -> f64 {
    let each = |gap| (group.stop - group.start).div_duration_f64(gap);
    f64::from(group.count) * group.gap(scenario.ip).map_or(0.0, each)
}

/// Packet-hops and packets in flight, were every link that a flow uses full.
fn packet_demand(scenario: &Scenario) -> Result<(f64, f64), Refusal> {
    let flows: u64 = scenario.flows.iter().map(|group| u64::from(group.count)).sum();
    let has_workload = scenario.flows.iter().any(|group| group.arrivals.is_some());
    require!(
        flows <= MAX_PACKET_FLOWS,
        if has_workload { "shorten the run, or let fewer flows arrive" } else { "lower a `count`" },
        "the packet engine runs at most {MAX_PACKET_FLOWS} flows, not {flows}"
    );
    let (mut work, mut in_flight) = (0.0, 0.0);
    for (index, link) in scenario.links.iter().enumerate() {
        let capacity = link.settings.capacity.max(link.highest_rate());
        require!(
            capacity <= MAX_PACKET_CAPACITY,
            "slow it down",
            "the packet engine's links are at most {MAX_PACKET_CAPACITY}, and {:?} is faster",
            link.name
        );
        let users = || scenario.flows.iter().filter(|group| group.route.contains(&index));
        let (Some(packet), Some(rtt)) =
            (users().map(|group| group.packet_bytes).min(), users().map(|group| group.rtt).max())
        else {
            continue;
        };
        let elastic = users().filter(|group| !group.is_inelastic());
        let filling = elastic.map(|group| f64::from(group.packet_bytes)).reduce(f64::min);
        let inelastic: f64 = users().map(|group| inelastic_packets(scenario, group)).sum();
        // An idle link still ticks.
        work += filling.map_or(0.0, |packet| capacity.bytes_in(scenario.duration) / packet)
            + inelastic
            + scenario.duration.as_secs_f64() * 50.0;
        let held = [link.bursts, link.lan_bursts].into_iter().flatten().map(|hop| hop.most_gap);
        let bytes = link.buffer_bytes + link.bucket_bytes.unwrap_or(0);
        in_flight +=
            (capacity.bytes_in(rtt + held.sum::<Duration>()) + bytes as f64) / f64::from(packet);
        // A hop ahead of the queue holds all that is sent into it.
        let share = |hop: Bursts| hop.most_gap.div_duration_f64(scenario.duration);
        in_flight += inelastic * link.lan_bursts.map_or(0.0, share);
    }
    Ok((work, in_flight))
}
