//! A made-up ISP: its two files for rcp, and the htb tree that it would run without.

use std::{fmt::Write, fs, net::Ipv4Addr, path::Path};

use anyhow::Result;
use rcp_daemon::{classes::Plans, source::Source};
use serde_json::{Map, json};

use super::rig;
use crate::{Namespace, Process};

/// All subscribers' IPv4 addresses.
pub const PREFIX: &str = "100.64.0.0/10";
/// The name of its list of subscribers.
pub const DEVICES: &str = "ShapedDevices.csv";
const FIRST: Ipv4Addr = Ipv4Addr::new(100, 64, 0, 0);
const SITES: u32 = 20;
const ACCESS_POINTS: u32 = 200;

#[derive(Clone, Copy)]
pub struct Isp {
    pub subscribers: u32,
    /// The Mbit/s of a plan, of an access point and of a site, each both ways.
    pub mbit: [u32; 3],
}

impl Isp {
    pub const USUAL: Self = Self { subscribers: 10_000, mbit: [10, 500, 1000] };

    /// No two follow each other, so each is a range of its own.
    pub fn address(subscriber: u32) -> Ipv4Addr {
        Ipv4Addr::from_bits(FIRST.to_bits() + 2 * subscriber + 1)
    }

    /// How many subscribers a site has. Those of the first come first.
    pub fn of_a_site(self) -> u32 {
        self.subscribers / SITES
    }

    /// The number of a subscriber's access point.
    fn access_point(self, subscriber: u32) -> u32 {
        subscriber * ACCESS_POINTS / self.subscribers
    }

    /// Its ShapedDevices.csv, in which the first so many have `raised` plans.
    pub fn devices(self, raised: u32) -> String {
        let header = "Circuit ID,Circuit Name,Device ID,Device Name,Parent Node,MAC,IPv4,IPv6,\
            Download Min Mbps,Upload Min Mbps,Download Max Mbps,Upload Max Mbps,Comment\n";
        let row = |at: u32| {
            let (parent, address, plan) =
                (self.access_point(at), Self::address(at), self.mbit[0] + u32::from(at < raised));
            let (high, low) = (at >> 8, at & 0xff);
            format!(
                "{at},\"Flat {at}, Long Road\",{at},Router,AP {parent},,{address},fd00:0:{high:x}:{low:x}00::/60,1,1,{plan},{plan},\n"
            )
        };
        [header.to_owned()].into_iter().chain((0..self.subscribers).map(row)).collect()
    }

    /// Its network.json.
    pub fn network(self) -> String {
        let node = |mbit: u32, children: Map<_, _>| json!({ "downloadBandwidthMbps": mbit, "uploadBandwidthMbps": mbit, "children": children });
        let each = ACCESS_POINTS / SITES;
        let site = |site: u32| {
            let own = (site * each..(site + 1) * each)
                .map(|at| (format!("AP {at}"), node(self.mbit[1], Map::new())));
            (format!("Site {site}"), node(self.mbit[2], own.collect()))
        };
        json!((0..SITES).map(site).collect::<Map<_, _>>()).to_string()
    }

    pub fn plans(self) -> Result<Plans> {
        let [devices, network] = [self.devices(0), self.network()];
        Plans::parse(
            &Source { path: "devices", text: &devices },
            Some(&Source { path: "network", text: &network }),
        )
    }

    /// Starts rcp on a `device` towards the internet, with its files in a `folder`.
    pub fn router(self, namespace: &Namespace, device: &str, folder: &Path) -> Result<Process> {
        let [devices, network] = [DEVICES, "network.json"].map(|name| folder.join(name));
        fs::write(&devices, self.devices(0))?;
        fs::write(&network, self.network())?;
        let args = format!("router {device}=10gbit --ingress {device}=10gbit --steer");
        let mut command = rig::rcp_ctl(namespace, &args)?;
        command.arg("--subscribers").arg(devices).arg("--sites").arg(network);
        rig::daemon("a router", &mut command, "target")
    }

    /// Gives a device the tree, with this qdisc at each `leaf`. Two hash tables of u32 find a packet's by the last two
    /// bytes of its destination if it `is_down`, or else of its source.
    pub fn shape(self, router: &Namespace, device: &str, is_down: bool, leaf: &str) -> Result<()> {
        let mut script = format!("qdisc add dev {device} root handle 1: htb\n");
        let mut class = |parent: u32, own: u32, [rate, ceiling]: [u32; 2]| {
            // A late timer must not cost a class any of its rate.
            let burst = (ceiling * 125).max(3028);
            writeln!(
                script,
                "class add dev {device} parent 1:{parent:x} classid 1:{own:x} htb rate {rate}mbit ceil {ceiling}mbit \
                 quantum 1514 burst {burst} cburst {burst}"
            )
        };
        let ([plan, point, site], first_point) = (self.mbit, 1 + SITES);
        let first_leaf = first_point + ACCESS_POINTS;
        (0..SITES).try_for_each(|at| class(0, 1 + at, [site; 2]))?;
        let each = ACCESS_POINTS / SITES;
        (0..ACCESS_POINTS)
            .try_for_each(|at| class(1 + at / each, first_point + at, [site / each, point]))?;
        (0..self.subscribers).try_for_each(|at| {
            class(first_point + self.access_point(at), first_leaf + at, [1, plan])
        })?;

        let (filter, at) = (
            format!("filter add dev {device} parent 1: prio 1 protocol ip"),
            if is_down { 16 } else { 12 },
        );
        let any = "match u32 0 0";
        writeln!(script, "{filter} handle 1: u32 divisor 256")?;
        writeln!(script, "{filter} u32 ht 800:: {any} hashkey mask 0xff00 at {at} link 1:")?;
        for subscriber in 0..self.subscribers {
            let address = Self::address(subscriber);
            let ([.., high, low], own) = (address.octets(), first_leaf + subscriber);
            let table = 2 + u32::from(high);
            if low == 1 {
                writeln!(script, "{filter} handle {table:x}: u32 divisor 256")?;
                writeln!(
                    script,
                    "{filter} u32 ht 1:{high:x}: {any} hashkey mask 0xff at {at} link {table:x}:"
                )?;
            }
            let bits = address.to_bits();
            writeln!(
                script,
                "{filter} u32 ht {table:x}:{low:x}: match u32 {bits:#x} 0xffffffff at {at} flowid 1:{own:x}"
            )?;
            if !leaf.is_empty() {
                writeln!(script, "qdisc add dev {device} parent 1:{own:x} {leaf}")?;
            }
        }
        router.batch("tc", &script)
    }
}
