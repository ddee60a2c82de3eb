//! A scenario's network with its delays and its routers, ready for any traffic.

use std::{net::IpAddr, path::Path, sync::atomic::AtomicBool, thread::available_parallelism};

use anyhow::{Result, ensure};
use rcp_laws::Rate;

use super::{
    Namespace, QueueProbe, SteadyCpus, addresses, delay_line::DelayLine, network::Network,
    routers::Router, wait::wait_until,
};
use crate::{IpVersion, Scenario};

/// What one CPU carries with time to spare.
const CAPACITY_PER_CPU: Rate = Rate::from_bps(250e6);

/// Taken down when it is dropped.
pub struct Testbed {
    pub(super) routers: Vec<Router>,
    _delay_line: DelayLine,
    network: Network,
    ip: IpVersion,
    pub(super) cpus: SteadyCpus,
}

impl Testbed {
    /// Builds it, with `program`, which is `rcp-ctl`, for the routers.
    pub fn start(scenario: &Scenario, program: &Path, stop: &AtomicBool) -> Result<Self> {
        let capacity = scenario.links.iter().map(|link| link.settings.capacity / CAPACITY_PER_CPU);
        let wanted_cpus = capacity.sum::<f64>().ceil() as usize;
        let cpus = SteadyCpus::take(wanted_cpus)?;
        let network = Network::build(scenario)?;
        let delays = scenario.flows.iter().map(|group| group.rtt).collect();
        let delay_line = DelayLine::start(network.entrance(), &network.senders, delays)?;
        // A slower network leaves it time enough, and on one CPU it could starve the routers.
        if wanted_cpus > 1 && available_parallelism().is_ok_and(|count| count.get() > 1) {
            delay_line.put_first();
        }
        network.route(scenario)?;
        let mut routers = Router::start_all(scenario, &network, program)?;
        for router in &mut routers {
            wait_until(stop, "a router to start", || router.is_ready())?;
        }
        Ok(Self { routers, _delay_line: delay_line, network, ip: scenario.ip, cpus })
    }

    /// Fails if a router has crashed, or no longer answers.
    pub fn check_routers(&mut self) -> Result<()> {
        for router in &mut self.routers {
            ensure!(router.is_ready()?, "a router does not answer");
        }
        Ok(())
    }

    /// Where data comes from.
    pub fn senders(&self) -> &Namespace {
        &self.network.senders
    }

    /// Where it goes.
    pub fn receivers(&self) -> &Namespace {
        &self.network.receivers
    }

    /// Where a link's queue is, on the device `link0`, `link1` and so on. With TC its router is there too.
    pub fn link(&self, link: usize) -> &Namespace {
        &self.network.links[link]
    }

    /// A group's address among the senders. What it sends takes the group's route.
    pub fn source(&self, group: usize) -> IpAddr {
        addresses::source(self.ip, group)
    }

    /// A group's address among the receivers.
    pub fn destination(&self, group: usize) -> IpAddr {
        addresses::destination(self.ip, group)
    }

    /// A reader of each link's queue.
    pub fn queues(&self) -> Result<Vec<QueueProbe>> {
        self.network.links.iter().map(QueueProbe::open).collect()
    }
}
