//! Some flows, and the routers that take their packets in turn.

use std::{cell::RefCell, sync::Barrier, thread};

use anyhow::{Result, anyhow};

use super::{
    routers::{Kind, Router},
    traffic::{Batch, Protocol, Traffic},
};
use crate::{bench::rig::stay_on, stats::midmean};

/// With the request itself, that is one packet in a hundred.
pub const PACKETS_PER_REQUEST: u64 = 99;
/// A flow is held in full once it has sent its first flight.
const FIRST_FLIGHT: u32 = 10;
/// A router's turn is so many of the flows' turns, and a round is so many of those.
const SLICE_TURNS: usize = 640;
const SLICES: usize = 30;

pub struct Group {
    pub protocol: Protocol,
    /// On each core.
    pub flows: u16,
    pub has_requests: bool,
    /// How many subscribers have those flows, or 0.
    pub subscribers: u32,
    pub routers: Vec<Router>,
    /// One for each core.
    sources: RefCell<Vec<Source>>,
}

struct Source {
    cpu: usize,
    traffic: Traffic,
    /// The packets and the turns that it has sent.
    sent: (u64, u64),
}

impl Group {
    /// Opens the flows, and sends their first flights. A run of few `rounds` is in a hurry, and sends less.
    pub fn new(
        (protocol, flows, has_requests): (Protocol, u16, bool),
        subscribers: u32,
        kinds: &[Kind],
        cpus: &[usize],
        rounds: u32,
    ) -> Result<Self> {
        let routers = kinds.iter().map(|&kind| Router::new(kind, flows, cpus.len()));
        let (routers, mut sources) = (routers.collect::<Result<Vec<_>>>()?, Vec::new());
        for (core, &cpu) in cpus.iter().enumerate() {
            let requests = has_requests.then_some(PACKETS_PER_REQUEST);
            let traffic =
                Traffic::new(protocol, flows, core as u16, requests)?.of_subscribers(subscribers);
            let (handshakes, mut source) =
                (traffic.handshakes()?, Source { cpu, traffic, sent: (0, 0) });
            source.count(&handshakes);
            routers.iter().try_for_each(|router| router.time(core, &handshakes).map(drop))?;
            for _ in 0..FIRST_FLIGHT.min(rounds) {
                source.pass(core, flows, &routers)?;
            }
            sources.push(source);
        }
        routers.iter().try_for_each(Router::relax)?;
        Ok(Self { protocol, flows, has_requests, subscribers, routers, sources: sources.into() })
    }

    /// The time of a packet in each router, while so many cores send to it.
    pub fn round(&self, cores: usize) -> Result<Vec<f64>> {
        let (routers, flows, together) = (&self.routers, self.flows, &Barrier::new(cores));
        let work = move |core: usize, source: &mut Source| {
            // Whatever fails, each core has to come to the barrier as often as the others.
            let warmed = stay_on(source.cpu).and_then(|()| source.pass(core, flows, routers));
            let mut times: Vec<_> = routers.iter().map(|_| Vec::new()).collect();
            for slice in 0..SLICES {
                let batches = source.next(SLICE_TURNS);
                // The first to take new frames finds them in no cache.
                for at in (slice..slice + routers.len()).map(|at| at % routers.len()) {
                    together.wait();
                    let batches = batches.as_ref().map_err(|error| anyhow!("{error}"));
                    times[at].push(batches.and_then(|batches| routers[at].time(core, batches)));
                }
            }
            warmed?;
            times
                .into_iter()
                .map(|times| times.into_iter().collect())
                .collect::<Result<Vec<Vec<_>>>>()
        };
        let mut sources = self.sources.borrow_mut();
        let by_core = thread::scope(|scope| {
            let sources = sources.iter_mut().take(cores).enumerate();
            let threads: Vec<_> =
                sources.map(|(core, source)| scope.spawn(move || work(core, source))).collect();
            let results = threads.into_iter().map(thread::ScopedJoinHandle::join);
            let failed = |_| anyhow!("a thread of the benchmark failed");
            results.map(|result| result.map_err(failed)?).collect::<Result<Vec<_>>>()
        })?;
        let slices =
            |at: usize| by_core.iter().flat_map(|core| core[at].clone()).collect::<Vec<_>>();
        Ok((0..routers.len()).map(|at| midmean(&slices(at))).collect())
    }

    /// Fails unless each router has done its work.
    pub fn prove(&self) -> Result<()> {
        let sources = self.sources.borrow();
        let sent = sources.iter().fold((0, 0), |all, one| (all.0 + one.sent.0, all.1 + one.sent.1));
        self.routers.iter().try_for_each(|router| router.prove(self.protocol, self.flows, sent))
    }
}

impl Source {
    fn next(&mut self, turns: usize) -> Result<Vec<Batch>> {
        let batches = self.traffic.next(turns)?;
        self.count(&batches);
        Ok(batches)
    }

    fn count(&mut self, batches: &[Batch]) {
        let packets: usize = batches.iter().map(|batch| batch.frames.len()).sum();
        self.sent = (self.sent.0 + packets as u64, self.traffic.turns());
    }

    /// Gives each flow a turn, which leaves the caches as steady traffic does.
    fn pass(&mut self, core: usize, flows: u16, routers: &[Router]) -> Result<()> {
        for _ in 0..usize::from(flows).div_ceil(SLICE_TURNS) {
            let batches = self.next(SLICE_TURNS)?;
            routers.iter().try_for_each(|router| router.time(core, &batches).map(drop))?;
        }
        Ok(())
    }
}
