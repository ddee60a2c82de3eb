//! `auto` on generated trees of qdiscs, beside the rate that really passes each.

use std::{
    net::{IpAddr, SocketAddr},
    thread,
    time::{Duration, Instant},
};

use fastrand::Rng;
use rcp_lab::Namespace;
use rcp_laws::framing;
use socket2::{Domain, Socket, Type};

use crate::{preflight::warnings, support::*};

const PACKET_BYTES: u32 = 1500;
const SETTLING_TIME: Duration = Duration::from_millis(800);
const MEASURING_TIME: Duration = Duration::from_millis(1500);

/// The lowest rate in kbit/s. The highest is five times that.
const LEAST_KBIT: u32 = 1000;
/// Buckets hold little beside what passes while it is measured. Behind a shaper that is barely faster, one
/// drains for seconds.
const BURST: &str = "4k";

/// What `auto` said of one tree, and what passed it.
pub struct Outcome {
    pub script: String,
    /// The packets that passed, over those that the capacity and the framing allow.
    pub ratio: f64,
    /// The same for packets that are classified to any one leaf.
    pub classified_ratio: f64,
    pub is_warned_of: bool,
}

/// One link with all that is beneath it.
struct Stack {
    random: Rng,
    links: String,
    qdiscs: String,
    handles: u32,
    /// The classes that a socket's priority can choose.
    leaves: Vec<u32>,
}

impl Stack {
    /// The link is `top{id}`, and its packets arrive at `far{id}`.
    fn new(id: usize, seed: u64) -> Self {
        let (links, qdiscs, leaves) = Default::default();
        let mut stack = Self { random: Rng::with_seed(seed), links, qdiscs, handles: 0, leaves };
        let [top, low, far] = ["top", "low", "far"].map(|name| format!("{name}{id}"));
        let wire = |name: &str| {
            format!("link add {name} up type veth peer name {far}\nlink set {far} up\n")
        };
        let kind = stack.random.u8(..7);
        stack.links = match kind {
            0 => wire(&low) + &format!("link add {top} link {low} up type macvlan\n"),
            1 => {
                wire(&low)
                    + &format!("link add {top} up type bridge\nlink set {low} master {top}\n")
            }
            2 => wire(&top) + &format!("link add {low} up type ifb\n"),
            _ => wire(&top),
        };
        stack.links += &format!(
            "address add 198.18.{id}.1/24 dev {top}\nneigh add 198.18.{id}.2 lladdr 02:00:00:00:00:09 dev {top}\n"
        );
        if kind == 2 {
            stack.qdiscs += &format!(
                "qdisc add dev {top} clsact\n\
                 filter add dev {top} egress u32 match u32 0 0 action mirred egress redirect dev {low}\n"
            );
        }
        if kind <= 2 {
            stack.qdisc(&low, "root", 0);
        }
        if kind > 2 || stack.random.bool() {
            stack.qdisc(&top, "root", 0);
        }
        stack
    }

    fn kbit(&mut self) -> u32 {
        self.random.u32(LEAST_KBIT..=5 * LEAST_KBIT)
    }

    fn qdisc(&mut self, device: &str, parent: &str, depth: u8) {
        self.handles += 1;
        let (handle, kbit) = (self.handles, self.kbit());
        let tables = ["", "", "", "stab overhead 90", "stab overhead 26 linklayer atm"];
        let table = if depth == 0 { self.random.choice(tables).unwrap() } else { "" };
        let add = format!("qdisc add dev {device} {parent} handle {handle}: {table}");
        match self.random.u8(..10) {
            0 | 1 => {
                let overhead = self.random.choice(["", "", "overhead 70"]).unwrap();
                self.qdiscs +=
                    &format!("{add} tbf rate {kbit}kbit burst {BURST} limit 20k {overhead}\n");
                self.maybe_qdisc(device, handle, 1, depth);
            }
            2..5 => self.classes(&add, "htb", device, depth),
            5 => self.classes(&add, "hfsc", device, depth),
            6 | 7 => {
                let framing = self.random.choice([
                    "",
                    "pppoe-ptm",
                    "conservative",
                    "overhead 120",
                    "raw overhead 60",
                ]);
                self.qdiscs += &format!("{add} cake bandwidth {kbit}kbit {}\n", framing.unwrap());
            }
            8 => self.qdiscs += &format!("{add} netem rate {kbit}kbit limit 20\n"),
            _ => {
                self.qdiscs += &format!("{add} prio\n");
                self.qdisc(device, &format!("parent {handle}:2"), depth + 1);
                self.maybe_qdisc(device, handle, 3, depth);
                self.leaves.extend([2, 3].map(|band| handle << 16 | band));
            }
        }
    }

    fn maybe_qdisc(&mut self, device: &str, handle: u32, class: u32, depth: u8) {
        if depth < 2 && self.random.u8(..4) == 0 {
            self.qdisc(device, &format!("parent {handle}:{class}"), depth + 1);
        }
    }

    /// Up to six, each under the qdisc or under an earlier one.
    fn classes(&mut self, add: &str, kind: &str, device: &str, depth: u8) {
        let (handle, count) = (self.handles, self.random.u32(1..=6));
        let parents: Vec<_> = (0..count).map(|earlier| self.random.u32(..=earlier)).collect();
        let leaves: Vec<_> = (1..=count).filter(|class| !parents.contains(class)).collect();
        self.qdiscs += &format!("{add} {kind} default {}\n", self.random.choice(&leaves).unwrap());
        for (class, parent) in (1..).zip(parents) {
            let (one, other) = (self.kbit(), self.kbit());
            let (rate, ceiling) = (one.min(other), one.max(other));
            let rates = match kind {
                "htb" => {
                    format!(
                        "rate {rate}kbit ceil {ceiling}kbit burst {BURST} cburst {BURST} quantum 1514"
                    )
                }
                _ => format!("ls rate {rate}kbit ul rate {ceiling}kbit"),
            };
            self.qdiscs += &format!(
                "class add dev {device} parent {handle}:{parent} classid {handle}:{class} {kind} {rates}\n"
            );
        }
        for leaf in leaves {
            self.leaves.push(handle << 16 | leaf);
            self.maybe_qdisc(device, handle, leaf, depth);
        }
    }
}

/// The packets a second that pass each stack, if its sender has this priority and sends more than any can carry.
fn passing(namespace: &Namespace, priorities: &[u32]) -> Vec<f64> {
    let open = |(id, &priority): (usize, &u32)| {
        let socket = Socket::new(Domain::IPV4, Type::DGRAM.nonblocking(), None)?;
        socket.set_priority(priority)?;
        socket.set_send_buffer_size(20_000)?;
        socket.connect(&SocketAddr::new(IpAddr::from([198, 18, id as u8, 2]), 9).into())?;
        Ok(socket)
    };
    let offered = 12.0 * f64::from(LEAST_KBIT) * 1e3 / f64::from(8 * PACKET_BYTES);
    let run = || {
        let sockets: Vec<_> =
            priorities.iter().enumerate().map(open).collect::<anyhow::Result<_>>()?;
        let (start, mut sent) = (Instant::now(), 0.0);
        let [(then, before), (now, after)] =
            [SETTLING_TIME, SETTLING_TIME + MEASURING_TIME].map(|end| {
                while start.elapsed() < end {
                    while sent < offered * start.elapsed().min(end).as_secs_f64() {
                        // A full queue refuses it.
                        sockets
                            .iter()
                            .for_each(|one| drop(one.send(&[0; PACKET_BYTES as usize - 28])));
                        sent += 1.0;
                    }
                    thread::sleep(Duration::from_millis(5));
                }
                let table = std::fs::read("/proc/thread-self/net/dev").unwrap();
                (
                    Instant::now(),
                    <procfs::net::InterfaceDeviceStatus as procfs::FromRead>::from_read(&table[..])
                        .unwrap()
                        .0,
                )
            });
        let rate = |id| {
            let name = format!("far{id}");
            (after[&name].recv_packets - before[&name].recv_packets) as f64
                / (now - then).as_secs_f64()
        };
        Ok((0..sockets.len()).map(rate).collect())
    };
    namespace.enter(run).unwrap()
}

/// Makes a stack of each seed, and tries them all at once.
pub fn try_trees(seeds: std::ops::Range<u64>) -> Vec<Outcome> {
    let namespace = Namespace::new().unwrap();
    namespace.sysctl("ipv6/conf/default/disable_ipv6", "1").unwrap();
    let mut stacks: Vec<_> = seeds.enumerate().map(|(id, seed)| Stack::new(id, seed)).collect();
    namespace.batch("ip", &stacks.iter().map(|stack| &*stack.links).collect::<String>()).unwrap();
    namespace.batch("tc", &stacks.iter().map(|stack| &*stack.qdiscs).collect::<String>()).unwrap();

    let args: String = (0..stacks.len()).map(|id| format!("top{id}=auto ")).collect();
    let process = router(&namespace, &args);
    let (links, warnings) =
        (json(&mut rcp(&namespace, "status --json"))["links"].take(), warnings(&namespace));
    drop(process);
    let plain = passing(&namespace, &vec![0; stacks.len()]);
    let any_leaf = |stack: &mut Stack| stack.random.choice(&stack.leaves).copied().unwrap_or(0);
    let classified = passing(&namespace, &stacks.iter_mut().map(any_leaf).collect::<Vec<_>>());

    let outcome = |(id, stack): (usize, Stack)| {
        let (link, name) = (&links[id], format!("for top{id} "));
        let framing = framing::parse(link["framing"].as_str().unwrap()).unwrap();
        let bytes =
            framing.map_or(PACKET_BYTES + 14, |framing| framing.wire_bytes(PACKET_BYTES, 1));
        let allowed = number(&link["capacity_bps"]) / f64::from(8 * bytes);
        Outcome {
            script: format!("{}{}auto: {}", stack.links, stack.qdiscs, link["capacity_source"]),
            ratio: plain[id] / allowed,
            classified_ratio: classified[id] / allowed,
            is_warned_of: warnings.iter().any(|warning| warning.contains(&name)),
        }
    };
    stacks.into_iter().enumerate().map(outcome).collect()
}
