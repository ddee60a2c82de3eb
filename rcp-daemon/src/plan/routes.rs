//! Between which links XDP may route. It must never take a packet that it cannot deliver.

mod entrance;

use std::collections::{BTreeMap, BTreeSet};

use anyhow::Result;
use rcp_common::Port;

use super::Plan;
use crate::{
    base::Fault,
    net::interfaces::{Drivers, Interface, XdpFeatures},
};

/// Drivers fit up to about 3,050 bytes into one buffer.
const ONE_BUFFER_MTU: u32 = 3000;
/// The fix for a kernel that does not tell what drivers can do.
const UNTOLD: &str = "Linux before 6.3 does not tell, so give --force if it does";

/// Whether a packet of these interfaces may fill several buffers.
pub fn needs_multi_buffer<'a>(mut interfaces: impl Iterator<Item = &'a Interface>) -> bool {
    interfaces.any(|interface| interface.mtu > ONE_BUFFER_MTU)
}

/// What XDP may route between some interfaces, each by its index.
#[derive(Default)]
pub struct Routes {
    pub entrances: BTreeMap<u32, Port>,
    pub exits: BTreeSet<u32>,
    /// What the kernel still has to forward, and the doubts that `force` has overridden.
    pub limits: Vec<Fault>,
}

impl Routes {
    /// Asks the drivers anew, since attaching XDP changes their answers. `all` are the namespace's interfaces.
    pub fn find(links: &[&Interface], all: &[Interface], plan: &Plan) -> Result<Self> {
        let (mut routes, mut drivers) = (Self::default(), Drivers::open()?);
        let told = drivers.xdp_features();
        let force = plan.links.iter().all(|link| link.keys.tuning.force);
        let trusted = plan.xdp.generic || told.is_none() && force;
        let multi_buffer = needs_multi_buffer(links.iter().copied());
        if links.len() < 2 {
            let found = "XDP routes only between links, and has fewer than two";
            routes.limits.push(Fault::new("xdp_forward", found, "name the other interface too"));
        }
        for interface in links {
            let own = told.as_ref().and_then(|told| told.get(&interface.index).copied());
            let features = if trusted { XdpFeatures::ALL } else { own.unwrap_or_default() };
            if features.sends(multi_buffer) {
                routes.exits.insert(interface.index);
            } else {
                routes.limits.extend(no_exit(interface, told.is_some()));
            }
            let port = if features.redirects() {
                entrance::open(interface, all, &mut drivers, force, &mut routes.limits)
            } else {
                let fix = if told.is_some() { "use a driver that does" } else { UNTOLD };
                Err(entrance::closed(interface, "its driver is not known to redirect", fix))
            };
            match port {
                Ok(port) => drop(routes.entrances.insert(interface.index, port)),
                Err(limit) => routes.limits.push(limit),
            }
        }
        Ok(routes)
    }
}

/// Why an interface sends no XDP frames, if that is for good.
fn no_exit(Interface { name, kind, .. }: &Interface, is_told: bool) -> Option<Fault> {
    let (why, fix) = match kind.as_str() {
        _ if !is_told => ("its driver is not known to send XDP frames", UNTOLD),
        "veth" => ("its peer takes no XDP frames", "run `ethtool -K PEER gro on`"),
        // Intel's drivers and others send them only once they have a program.
        _ if !Interface::find(name).is_ok_and(|now| now.has_xdp) => return None,
        _ => ("its driver sends no XDP frames of that MTU", "lower the MTU, or use another driver"),
    };
    let found = format!("the kernel forwards what leaves by {name}, since {why}");
    Some(Fault::new(format!("{name}: XDP egress"), found, fix))
}
