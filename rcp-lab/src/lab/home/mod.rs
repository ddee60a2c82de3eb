//! A household on real packets: its line in network namespaces, its router's treatment, and its traffic.

mod cost;
mod datagrams;
mod network;
mod quic;
mod tcp;
mod transfers;
mod treatment;
mod tunnel;

use std::{
    net::Ipv4Addr,
    path::Path,
    sync::{
        Mutex, MutexGuard, PoisonError,
        atomic::{AtomicBool, Ordering::Relaxed},
    },
    thread::{self, Scope},
    time::{Duration, Instant},
};

use anyhow::{Error, Result, ensure};
use rcp_daemon::output::note;

pub(crate) use self::tunnel::MTU as TUNNEL_MTU;
use self::{cost::Cost, network::Network, tunnel::Tunnel};
use super::{SteadyCpus, is_counted, routers::Router, varying};
use crate::{
    FlowGroup, Household, Households, Interrupted, Treatment,
    household::{Clock, Samples},
};

/// For the hosts to open their sockets.
const LEAD_TIME: Duration = Duration::from_millis(50);
/// A packet that is this much later than the line's round trip counts as lost.
const GRACE: Duration = Duration::from_millis(500);
/// How long a thread waits before it looks whether the run is over.
const PATIENCE: Duration = Duration::from_millis(100);

impl Households {
    /// Runs households on real packets, with `program`, which is `rcp-ctl`, for the router.
    pub fn run(
        households: &[Household],
        treatments: &[Treatment],
        program: &Path,
        stop: &AtomicBool,
    ) -> Result<Self> {
        households.iter().try_for_each(|household| varying::check(&household.scenario))?;
        let clock = if is_counted() { Clock::Counted } else { Clock::Real };
        Self::compare(households, treatments, clock, |household, treatment| {
            note(format_args!("running {} with {treatment}", household.scenario.name));
            measure(household, treatment, program, stop)
        })
    }
}

/// What the threads of one run share.
struct Run<'a> {
    household: &'a Household,
    network: &'a Network,
    start: Instant,
    stop: &'a AtomicBool,
    samples: Mutex<Samples>,
    /// The first, which ends the run.
    failure: Mutex<Option<Error>>,
}

fn measure(
    household: &Household,
    treatment: Treatment,
    program: &Path,
    stop: &AtomicBool,
) -> Result<Samples> {
    let (scenario, _cpus) = (&household.scenario, SteadyCpus::take(1)?);
    let network = Network::build(household)?;
    let mut router = treatment::apply(treatment, household, &network, program, stop)?;
    let has_tunnel = scenario.flows.iter().any(|group| group.in_tunnel);
    let _tunnel = has_tunnel.then(|| Tunnel::open(&network, stop)).transpose()?;
    let (datagrams, identity) =
        (datagrams::connect(household, &network, stop)?, quic::Identity::new()?);
    let cost = is_counted().then(|| Cost::watch(router.as_ref().map(Router::id))).transpose()?;

    let (start, samples, failure) =
        (Instant::now() + LEAD_TIME, Mutex::default(), Mutex::default());
    let run = Run { household, network: &network, start, stop, samples, failure };
    let instructions = varying::during(
        scenario,
        |_| &network.line,
        start,
        || {
            thread::scope(|scope| {
                transfers::spawn(scope, &run, &identity);
                datagrams::spawn(scope, &run, &datagrams);
                cost.map(|cost| cost.sample(start, scenario.duration)).transpose()
            })
        },
    )?;
    ensure!(!stop.load(Relaxed), Interrupted);
    lock(&run.failure).take().map_or(Ok(()), Err)?;
    if let Some(router) = &mut router {
        ensure!(router.is_ready()?, "the router does not answer");
    }
    let mut samples = std::mem::take(&mut *run.samples());
    samples.retransmissions += tcp::retransmissions(&network)?;
    samples.router_instructions =
        instructions.map(cost::Sampled::per_packet).transpose()?.flatten();
    Ok(samples)
}

impl Run<'_> {
    /// The time since the start.
    fn now(&self) -> Duration {
        self.start.elapsed()
    }

    /// Whether the run is `grace` past its end, or has failed.
    fn is_over(&self, grace: Duration) -> bool {
        self.now() >= self.household.scenario.duration + grace
            || self.stop.load(Relaxed)
            || lock(&self.failure).is_some()
    }

    fn samples(&self) -> MutexGuard<'_, Samples> {
        lock(&self.samples)
    }

    fn spawn<'s>(
        &'s self,
        scope: &'s Scope<'s, '_>,
        work: impl FnOnce() -> Result<()> + Send + 's,
    ) {
        scope.spawn(|| {
            if let Err(error) = work() {
                lock(&self.failure).get_or_insert(error);
            }
        });
    }
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// The address at which a group's clients find its servers.
fn server_of(group: &FlowGroup) -> Ipv4Addr {
    if group.in_tunnel { tunnel::SERVER } else { network::SERVER }
}
