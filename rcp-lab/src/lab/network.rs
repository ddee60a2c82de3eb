//! A scenario's links as namespaces, veth pairs and queues.
//!
//! Each link is a router of its own: packets enter it from a switch, and leave through its tbf queue
//! to the same switch. Routes by destination then lead each group of flows over any sequence of
//! links, and each link costs one TTL, as on a real path. Feedback returns through the delay line: at
//! once, or by `way_back` where routers steer.

use std::{fmt::Write, time::Duration};

use anyhow::{Result, ensure};
use rcp_laws::Rate;

use super::{Namespace, addresses, delay_line, way_back};
use crate::advice::{self, Advise};
use crate::{IpVersion, Link, Scenario, Tcp};

/// A full Ethernet frame, as a qdisc counts it.
pub const FRAME_BYTES: u64 = 1514;
/// DCTCP's queue marks from this part of the round trip on. Below about a seventh, it leaves the link idle.
const MARKING_DELAYS_PER_RTT: u32 = 6;
/// On a path with no delay, a lower threshold would mark packets for the timers' own lateness.
const MIN_MARKING_DELAY: Duration = Duration::from_micros(100);

/// A loss is kept to one part in this many.
const LOSS_PARTS: f64 = 1e9;

const LACKING: &str =
    "this kernel lacks a peer's queue: try `cargo xtask run --vm -- lab SCENARIO`";

/// The receivers' number on the switch. Links count from 1.
const RECEIVERS: u8 = 0;

/// The namespaces of a scenario.
pub struct Network {
    pub senders: Namespace,
    pub receivers: Namespace,
    /// Holds the far end of every link.
    pub switch: Namespace,
    /// Each holds the queue of one link.
    pub links: Vec<Namespace>,
    /// Where feedback enters the delay line, if that is not at the receivers.
    entrance: Option<Namespace>,
}

/// The name of a link's interface at both of its ends.
pub fn interface(link: usize) -> String {
    format!("link{link}")
}

impl Network {
    /// Makes the namespaces and wires them up.
    pub fn build(scenario: &Scenario) -> Result<Self> {
        let ip = scenario.ip;
        let network = Self {
            senders: host(ip)?,
            receivers: host(ip)?,
            switch: host(ip)?,
            links: scenario.links.iter().map(|_| router(ip)).collect::<Result<_>>()?,
            entrance: scenario.follows_flows().then(|| router(ip)).transpose()?,
        };
        if scenario.law().marks_ecn() {
            network.receivers.sysctl("ipv4/tcp_ecn", "1")?;
            network.senders.sysctl("ipv4/tcp_ecn", "1")?;
        }
        network.switch.batch("ip", "link add switch up type bridge mcast_snooping 0")?;
        network.plug(&network.senders, "out", "senders", None)?;
        network.plug(
            &network.receivers,
            "in",
            "receivers",
            Some(addresses::node(ip, RECEIVERS).1),
        )?;
        if let Some(entrance) = &network.entrance {
            network.plug(entrance, "in", "entrance", Some(way_back::entrance_mac(ip)))?;
        }
        for (index, (link, namespace)) in scenario.links.iter().zip(&network.links).enumerate() {
            let (_, mac) = addresses::node(ip, index as u8 + 1);
            network.plug(namespace, "in", &format!("to{index}"), Some(mac))?;
            let (_, mac) = addresses::node(ip, way_back::far_end(index));
            network.plug(namespace, &interface(index), &interface(index), Some(mac))?;
            namespace.batch(
                "tc",
                &format!("qdisc add {}", shaper(index, link, link.settings.capacity)),
            )?;
            if link.loss > 0.0 {
                network.lose_at_random(index, link.loss)?;
            }
            if let Some(queue) = managed_queue(scenario, index)? {
                let line = format!("qdisc add dev {} parent 1:1 {queue}", interface(index));
                namespace.batch("tc", &line).map_err(|error| {
                    let is_lacking = error.to_string().contains("qdisc kind is unknown");
                    if is_lacking { error.context(LACKING) } else { error }
                })?;
            }
        }
        Ok(network)
    }

    /// Where feedback enters the delay line.
    pub fn entrance(&self) -> &Namespace {
        self.entrance.as_ref().unwrap_or(&self.receivers)
    }

    /// Joins a namespace to the switch. Only frames for `mac` come out of the new port.
    fn plug(
        &self,
        namespace: &Namespace,
        device: &str,
        port: &str,
        mac: Option<String>,
    ) -> Result<()> {
        let address = mac.as_ref().map(|mac| format!("address {mac}")).unwrap_or_default();
        let switch = self.switch.path();
        namespace.batch(
            "ip",
            &format!("link add {device} {address} up type veth peer name {port} netns {switch}"),
        )?;
        self.switch.batch("ip", &format!("link set {port} master switch up"))?;
        let mut script = format!("link set dev {port} learning off flood off mcast_flood off\n");
        if let Some(mac) = mac {
            // The port may have learnt it from IPv6's first report by now.
            writeln!(script, "fdb replace {mac} dev {port} master static")?;
        }
        self.switch.batch("bridge", &script)
    }

    /// Drops a share of the frames that have crossed a link, at its far end.
    fn lose_at_random(&self, link: usize, share: f64) -> Result<()> {
        let (port, lost) = (interface(link), (share * LOSS_PARTS).round());
        let rules = format!(
            "table netdev {port} {{ chain loss {{ type filter hook ingress device {port} priority 0; \
             numgen random mod {LOSS_PARTS} < {lost} drop; }}; }}"
        );
        let output = self.switch.command("nft").arg(rules).output();
        let output = output.advise(
            "cannot run `nft` for a link's `loss`",
            &[(libc::ENOENT, "install nftables")],
        )?;
        ensure!(
            output.status.success(),
            "cannot set a link's `loss`, which takes nftables for devices; `nft` said: {}",
            advice::complaint(&output.stderr)
        );
        Ok(())
    }

    /// Adds every group's addresses and routes. The delay line's devices must exist.
    pub fn route(&self, scenario: &Scenario) -> Result<()> {
        let ip = scenario.ip;
        let back = delay_line::DEVICE;
        let mut senders = format!("link set {back} up\n");
        let mut receivers = if self.entrance.is_some() { String::new() } else { senders.clone() };
        let mut links = vec![String::new(); self.links.len()];
        for (index, group) in scenario.flows.iter().enumerate() {
            let (source, destination) =
                (addresses::source(ip, index), addresses::destination(ip, index));
            let forward = |device: &str, next: Option<&usize>| {
                addresses::route(
                    ip,
                    destination,
                    device,
                    next.map_or(RECEIVERS, |&link| link as u8 + 1),
                )
            };
            let ready = if ip == IpVersion::V6 { "nodad" } else { "" };
            // DCTCP has a part for its receiver too.
            let answers = if group.tcp == Some(Tcp::Dctcp) { "congctl dctcp" } else { "" };
            writeln!(senders, "address add {source} dev lo {ready}")?;
            writeln!(senders, "{} src {source}", forward("out", group.route.first()))?;
            writeln!(receivers, "address add {destination} dev lo {ready}")?;
            let way_back = match self.entrance.as_ref().and(group.route.last()) {
                Some(&last) => addresses::route(ip, source, "in", way_back::far_end(last)),
                None => format!("route add {source} dev {back}"),
            };
            writeln!(receivers, "{way_back} src {destination} {answers}")?;
            for (position, &link) in group.route.iter().enumerate() {
                writeln!(
                    links[link],
                    "{}",
                    forward(&interface(link), group.route.get(position + 1))
                )?;
            }
        }
        self.senders.batch("ip", &senders)?;
        self.receivers.batch("ip", &receivers)?;
        if let Some(entrance) = &self.entrance {
            way_back::route(self, entrance, scenario)?;
        }
        self.links
            .iter()
            .zip(&links)
            .try_for_each(|(namespace, script)| namespace.batch("ip", script))
    }
}

/// A namespace that accepts packets by one interface and answers by another, and sends nothing
/// unasked.
pub(super) fn host(ip: IpVersion) -> Result<Namespace> {
    let namespace = Namespace::new()?;
    namespace.sysctl("ipv4/conf/all/rp_filter", "0")?;
    namespace.sysctl("ipv4/conf/default/rp_filter", "0")?;
    match ip {
        // A kernel without IPv6 has nothing to turn off.
        IpVersion::V4 => drop(namespace.sysctl("ipv6/conf/default/disable_ipv6", "1")),
        IpVersion::V6 => namespace.sysctl("ipv6/conf/default/addr_gen_mode", "1")?,
    }
    Ok(namespace)
}

pub(super) fn router(ip: IpVersion) -> Result<Namespace> {
    let namespace = host(ip)?;
    let forwarding =
        if ip == IpVersion::V4 { "ipv4/ip_forward" } else { "ipv6/conf/all/forwarding" };
    namespace.sysctl(forwarding, "1")?;
    Ok(namespace)
}

/// A link's queue at this `capacity`, in tc's words.
pub fn shaper(index: usize, link: &Link, capacity: Rate) -> String {
    let burst = link.shapers_bucket_bytes(capacity);
    // The peak rate limits nothing. Its `mtu` makes tbf cut GSO packets into frames, as a wire does:
    // whole, each would wait for a full bucket, and the timer's lateness would be lost capacity.
    format!(
        "dev {} root handle 1: tbf rate {:.0}bit burst {burst} limit {} peakrate 100gbit mtu 2000",
        interface(index),
        capacity.bps(),
        link.buffer_bytes
    )
}

/// What takes the place of a link's FIFO, for the peers that bring their own queue.
fn managed_queue(scenario: &Scenario, link: usize) -> Result<Option<String>> {
    let Link { name, buffer_bytes, .. } = &scenario.links[link];
    let groups = scenario.flows.iter().filter(|group| group.route.contains(&link));
    let packets = (buffer_bytes / FRAME_BYTES).max(1);
    let rtt = groups.clone().map(|group| group.rtt).max().unwrap_or_default();
    let marking = (rtt / MARKING_DELAYS_PER_RTT).max(MIN_MARKING_DELAY).as_micros();
    let mut queues = groups.filter_map(|group| match group.tcp? {
        Tcp::FqCodel => Some(format!("fq_codel limit {packets}")),
        Tcp::Cake => Some("cake unlimited besteffort flows".to_owned()),
        Tcp::Dctcp => Some(format!(
            "codel limit {packets} target 2s interval 2s ecn ce_threshold {marking}us"
        )),
        _ => None,
    });
    let first = queues.next();
    ensure!(
        queues.all(|queue| Some(queue) == first),
        "the link {name:?} has one queue: let only one of fq_codel, cake and dctcp cross it"
    );
    Ok(first)
}
