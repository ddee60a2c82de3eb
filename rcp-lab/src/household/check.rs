//! Whether a scenario is a household.

use std::time::Duration;

use anyhow::{Context, Error, Result, bail, ensure};
use rcp_common::steer::Way;
use rcp_laws::Rate;

use super::Household;
use crate::{FlowGroup, IpVersion, Scenario, Tcp};

const MAX_DURATION: Duration = Duration::from_secs(600);
/// On the counted clock, one CPU is the router and all of the hosts.
const MAX_RATE: Rate = Rate::from_bps(250e6);
const MAX_FLOWS: u32 = 256;

impl TryFrom<Scenario> for Household {
    type Error = Error;

    fn try_from(scenario: Scenario) -> Result<Self> {
        let path = scenario.path.clone();
        check(scenario).with_context(|| format!("{path} is not a household"))
    }
}

fn check(scenario: Scenario) -> Result<Household> {
    let links = match &scenario.links[..] {
        [first, _] if first.opposite.is_some() && scenario.way_of(first) == Way::In => [0, 1],
        [first, _] if first.opposite.is_some() => [1, 0],
        _ => bail!(
            "it needs two links, of which the second is the first's `opposite`: \
             start from `rcp-ctl lab households downloads --print`"
        ),
    };
    let household = Household { scenario, links };
    let scenario = &household.scenario;
    ensure!(
        scenario.kinds().is_empty() && scenario.laws.is_empty(),
        "the treatments are what it compares: remove `compare` and `laws`"
    );
    ensure!(scenario.classes.is_empty(), "cake has no such classes to compare with: remove them");
    ensure!(scenario.ip == IpVersion::V4, "its clients are behind IPv4's NAT: remove `ip`");
    ensure!(
        scenario.duration <= MAX_DURATION,
        "it runs for at most {MAX_DURATION:?}: lower `duration`"
    );
    let flows: u32 = scenario.flows.iter().map(|group| group.count).sum();
    ensure!(
        flows <= MAX_FLOWS,
        "it has {flows} flows, and the limit is {MAX_FLOWS}: lower a `count`"
    );
    scenario.check_steering()?;
    for link in &scenario.links {
        let name = &link.name;
        ensure!(
            link.rtt == household.rtt(),
            "its line has one round trip: give both links the same `rtt`"
        );
        ensure!(
            link.settings.capacity.max(link.highest_rate()) <= MAX_RATE,
            "its line is at most {MAX_RATE}: slow {name:?} down"
        );
        ensure!(
            link.rcp && link.optimal_load_bytes.is_none(),
            "remove `rcp` and `optimal_load` from {name:?}"
        );
    }
    for group in &scenario.flows {
        check_flows(&household, group).with_context(|| format!("in {:?}", group.name))?;
    }
    Ok(household)
}

fn check_flows(household: &Household, group: &FlowGroup) -> Result<()> {
    ensure!(group.route.len() == 1, "data goes one way: name one link in `route`");
    ensure!(
        group.rtt == household.rtt() && group.jitter.is_zero(),
        "all flows have the line's round trip: remove `extra_rtt` and `jitter`"
    );
    if group.is_inelastic() {
        return Ok(());
    }
    ensure!(
        !group.is_steered && matches!(group.tcp, Some(Tcp::Cubic | Tcp::Bbr | Tcp::Reno)),
        "its hosts are stock: set `tcp` to cubic, bbr or reno, or `udp` to quic, call or stream"
    );
    ensure!(
        group.upload == (household.way_of(group) == Way::Out),
        "the clients are at home: give `upload = true` to the flows that go out, and to no others"
    );
    Ok(())
}
