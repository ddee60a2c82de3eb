//! `share = "host"`: weights for the flows of each host, so that many connections gain nothing.

use std::{collections::HashMap, net::IpAddr, sync::Arc, time::Duration};

use rcp_common::{
    WeightCode,
    steer::{Key, Stream, Way},
};
use rcp_laws::host_weight;
use tracing::warn;

use crate::{
    datapath::{SteerMemory, open_beside_loading},
    net::conntrack::Conntrack,
    os::system,
};

/// How often the weights are renewed. Until then a new flow has a weight of 1.
const INTERVAL: Duration = Duration::from_millis(100);
/// A renewal takes at most one part in this many of the time, however many flows there are.
const TIME_PARTS: u32 = 10;
/// A weight moves by this share of the way to where the last rates put it, since those are noisy.
const STEP: f64 = 0.5;
const ONE: f64 = (1 << WeightCode::FRACTION_BITS) as f64;

/// A link that is divided among hosts.
pub type Divided = (Arc<SteerMemory>, Way);

#[derive(Default)]
pub struct Hosts {
    conntrack: Option<Conntrack>,
    has_warned: bool,
    /// The host of each flow that the last renewal saw.
    known: HashMap<Key, IpAddr>,
    links: Vec<Divided>,
}

impl Hosts {
    /// Renews the weights on these links, and returns when to do that again.
    pub fn divide(&mut self, links: Vec<Divided>) -> Duration {
        let (now, known) = (system::now(), std::mem::take(&mut self.known));
        for (memory, way) in &self.links {
            if !links.iter().any(|link| Arc::ptr_eq(&link.0, memory) && link.1 == *way) {
                memory.all_flows().for_each(|flow| flow.stream(*way).set_weight(ONE as u32));
            }
        }
        for (memory, way) in &links {
            let mut hosts: HashMap<IpAddr, Vec<&Stream>> = HashMap::new();
            for flow in memory.recent_flows(now) {
                let key = flow.key();
                let cached = self.known.get(&key).or(known.get(&key)).copied();
                let host = cached.unwrap_or_else(|| self.look_up(&key));
                self.known.insert(key, host);
                hosts.entry(host).or_default().push(flow.stream(*way));
            }
            hosts.values().for_each(|streams| weigh(streams, now));
        }
        self.links = links;
        now + INTERVAL.max((system::now() - now) * TIME_PARTS)
    }

    fn look_up(&mut self, key: &Key) -> IpAddr {
        let opened = self.conntrack.take().map_or_else(|| open_beside_loading(Conntrack::open), Ok);
        let found = opened.and_then(|conntrack| self.conntrack.insert(conntrack).inner_end(key));
        if let Err(error) = &found
            && !std::mem::replace(&mut self.has_warned, true)
        {
            warn!(
                "cannot ask conntrack ({error}), so the hosts behind a NAT count as one: if there is a \
                 NAT, load the module nf_conntrack_netlink"
            );
        }
        found.unwrap_or(key.source(Way::Out)).ip()
    }
}

/// Weighs the streams of one host.
fn weigh(streams: &[&Stream], now: Duration) {
    let rate = |stream: &&Stream| stream.rate(now.as_nanos() as u64) as f64;
    let weight = ONE * host_weight(&streams.iter().map(rate).collect::<Vec<_>>());
    for stream in streams {
        let old = f64::from(stream.weight());
        let is_settled = old < ONE && (old - weight).abs() >= 1.0 / STEP;
        stream.set_weight(
            if is_settled { old + STEP * (weight - old) } else { weight }.round() as u32
        );
    }
}
