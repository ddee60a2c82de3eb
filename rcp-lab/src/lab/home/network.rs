//! A home's way to its servers, as a row of namespaces.
//!
//! ```text
//! server ── distance ── line ── [modem] ── router ── [air] ── client
//! ```
//!
//! The line has the provider's queue in each direction. The whole round trip is spent at the distance, on
//! the way up, where a download has the fewest packets. The modem and the air are there only for a
//! household whose line or LAN holds back or loses packets.

use std::net::Ipv4Addr;

use anyhow::{Context, Result, ensure};
use rcp_common::steer::Way;

use crate::{
    Household, IpVersion, Link, Namespace, advice,
    lab::network::{interface, router, shaper},
    scenario::{Bursts, Udp},
};

pub const SERVER: Ipv4Addr = Ipv4Addr::new(198, 18, 0, 1);
/// The servers of a scenario's first group listen here, and those of each further one on the next port.
const FIRST_PORT: u16 = 7100;
/// The router's devices. The third is there only under SQM.
pub const WAN: &str = "wan0";
pub const ROUTER_DEVICES: [&str; 3] = [WAN, "lan0", "ifb0"];
/// The interface indices of those, and of the line's two. No other device of the row has them.
pub const ROUTER_INDICES: [u32; 3] = [101, 102, 103];
pub const LINE_INDICES: [u32; 2] = [201, 202];
/// What is said of a kernel that refuses a qdisc.
pub const LACKING: &str =
    "this kernel lacks a queue that households need: use `cargo xtask run --vm`";

/// The port of a group's servers.
pub fn port(group: usize) -> u16 {
    FIRST_PORT + group as u16
}

pub struct Network {
    pub server: Namespace,
    pub line: Namespace,
    pub router: Namespace,
    pub client: Namespace,
    _row: Vec<Node>,
}

struct Node {
    namespace: Namespace,
    /// The names and indices of its devices, towards the server and towards the client.
    devices: [(String, u32); 2],
    /// tc's commands.
    queues: Vec<String>,
}

impl Node {
    fn new(devices: [(String, u32); 2], queues: Vec<String>) -> Result<Self> {
        Ok(Self { namespace: router(IpVersion::V4)?, devices, queues })
    }

    /// One with netem's words for each of its devices.
    fn with_netem(words: [String; 2]) -> Result<Self> {
        let devices = [("up0".to_owned(), 11), ("down0".to_owned(), 12)];
        let queues = devices.iter().zip(words).filter(|(_, words)| !words.is_empty()).map(
            |((device, _), words)| {
                format!("qdisc add dev {device} root netem limit 1000000{words}")
            },
        );
        let queues = queues.collect();
        Self::new(devices, queues)
    }
}

fn slots(bursts: Option<Bursts>) -> String {
    let words = |gaps: Bursts| {
        format!(" slot {}us {}us", gaps.least_gap.as_micros(), gaps.most_gap.as_micros())
    };
    bursts.map(words).unwrap_or_default()
}

/// netem's words for what a link does to the packets that have left its queue.
fn faults(link: &Link) -> String {
    let loss = (link.loss > 0.0).then(|| format!(" loss {}%", 100.0 * link.loss));
    loss.unwrap_or_default() + &slots(link.bursts)
}

impl Network {
    pub fn build(household: &Household) -> Result<Self> {
        let links = [Way::Out, Way::In].map(|way| household.link(way));
        let [(_, up), (_, down)] = links;
        let (host, air) =
            (|| Node::with_netem(Default::default()), slots(down.lan_bursts.or(up.lan_bursts)));
        let delay = format!(" delay {}us{}", household.rtt().as_micros(), faults(up));
        let shapers = links.map(|(index, link)| {
            format!("qdisc add {}", shaper(index, link, link.settings.capacity))
        });
        let (server, client) = (host()?, host()?);
        let line =
            Node::new([0, 1].map(|at| (interface(links[at].0), LINE_INDICES[at])), shapers.into())?;
        let router = Node::new(
            [0, 1].map(|at| (ROUTER_DEVICES[at].to_owned(), ROUTER_INDICES[at])),
            Vec::new(),
        )?;
        let named = [&server, &line, &router, &client].map(|node| node.namespace.clone());

        let mut row = vec![server, Node::with_netem([delay, String::new()])?, line];
        if !faults(down).is_empty() {
            row.push(Node::with_netem([String::new(), faults(down)])?);
        }
        row.push(router);
        if !air.is_empty() {
            row.push(Node::with_netem([air.clone(), air])?);
        }
        row.push(client);
        for place in 0..row.len() {
            join(&row, place, down.bucket_bytes.is_some())?;
        }
        let [server, line, router, client] = named;
        let network = Self { server, line, router, client, _row: row };
        network.filter(household)?;
        Ok(network)
    }

    fn filter(&self, household: &Household) -> Result<()> {
        nft(
            &self.router,
            "nat hook postrouting priority 100",
            &format!("oifname {WAN} masquerade"),
        )?;
        let groups = household.scenario.flows.iter().enumerate();
        if groups.clone().any(|(_, group)| group.udp == Some(Udp::Quic)) {
            // Few real servers use ECN with QUIC. quinn stops at the first acknowledgement that shows none.
            for host in [&self.server, &self.client] {
                nft(host, "filter hook postrouting priority 0", "ip ecn ect0 ip ecn set not-ect")?;
            }
        }
        let strip = |(index, _)| format!("tcp dport {} reset tcp option timestamp;", port(index));
        let rules: String = groups.filter(|(_, group)| !group.has_timestamps).map(strip).collect();
        if rules.is_empty() {
            Ok(())
        } else {
            nft(&self.client, "filter hook output priority 0", &rules)
        }
    }
}

/// Gives a node its addresses, routes and queues, and its wire to the next.
fn join(row: &[Node], place: usize, polices_downloads: bool) -> Result<()> {
    let Node { namespace, devices: [(up, _), (down, index)], queues } = &row[place];
    let mut script = Vec::new();
    if let Some(above) = place.checked_sub(1) {
        // A wire carries frames. A policer would drop most of a packet that came whole.
        let frames = if up == WAN { " gso_max_segs 1" } else { "" };
        script.push(format!("link set {up} up{frames}\naddress add 198.18.{above}.2/24 dev {up}"));
        if above > 0 {
            script.push(format!("route add {SERVER} via 198.18.{above}.1"));
        }
    }
    if let Some(Node { namespace: next, devices: [(peer, peer_index), _], .. }) = row.get(place + 1)
    {
        let frames = if place == 1 && polices_downloads { " gso_max_segs 1" } else { "" };
        script.push(format!(
            "link add name {down} index {index} up{frames} type veth peer name {peer} index {peer_index} netns {}\n\
             address add 198.18.{place}.1/24 dev {down}\nroute add default via 198.18.{place}.2",
            next.path()
        ));
    }
    namespace.batch("ip", &script.join("\n"))?;
    if queues.is_empty() {
        Ok(())
    } else {
        namespace.batch("tc", &queues.join("\n")).context(LACKING)
    }
}

/// Adds a table with one chain of this type.
fn nft(namespace: &Namespace, kind: &str, rules: &str) -> Result<()> {
    let name = kind.replace(' ', "_");
    let table = format!("table ip {name} {{ chain only {{ type {kind}; {rules}\n}}; }}");
    let output = namespace.command("nft").arg(table).output();
    let output = output.context("cannot run `nft`: install nftables")?;
    ensure!(output.status.success(), "`nft` failed: {}", advice::complaint(&output.stderr));
    Ok(())
}
