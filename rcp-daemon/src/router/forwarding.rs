//! Between which links XDP may route. It must never take a packet that it cannot deliver.

mod entrance;

use std::{collections::BTreeMap, sync::Arc};

use anyhow::Result;
use tracing::{info, warn};

use super::plan::Plan;
use crate::{
    datapath::Forwarder,
    interfaces::{Drivers, Interface, XdpFeatures},
};

/// Drivers fit up to about 3,050 bytes into one buffer.
const ONE_BUFFER_MTU: u32 = 3000;

/// Whether a packet of these interfaces may fill several buffers.
pub fn needs_multi_buffer<'a>(mut interfaces: impl Iterator<Item = &'a Interface>) -> bool {
    interfaces.any(|interface| interface.mtu > ONE_BUFFER_MTU)
}

/// Keeps the links' forwarders up to date, and says what the kernel still has to forward.
#[derive(Default)]
pub struct Wiring {
    /// What has been said.
    limits: Vec<String>,
}

impl Wiring {
    /// `all` are the namespace's interfaces.
    pub fn update(
        &mut self,
        links: Vec<(&Interface, &mut Forwarder)>,
        all: &[Interface],
        plan: &Plan,
    ) -> Result<()> {
        let mut drivers = Drivers::open()?;
        let told = drivers.xdp_features();
        let force = plan.links.iter().all(|link| link.keys.tuning.force);
        let trusted = plan.xdp.generic || told.is_none() && force;
        let features = |interface: &Interface| match &told {
            _ if trusted => XdpFeatures::ALL,
            told => told
                .as_ref()
                .and_then(|told| told.get(&interface.index).copied())
                .unwrap_or_default(),
        };
        let multi_buffer = needs_multi_buffer(links.iter().map(|link| link.0));
        let (mut limits, mut exits) = (Vec::new(), BTreeMap::new());
        if links.len() < 2 {
            limits.push(
                "XDP routes only between the links that are given: name the other interface too"
                    .to_owned(),
            );
        }
        for (interface, forwarder) in &links {
            if features(interface).sends(multi_buffer) {
                exits.insert(interface.index, Arc::clone(&forwarder.exit));
                continue;
            }
            let why = match interface.kind.as_str() {
                _ if told.is_none() => {
                    "Linux before 6.3 does not tell whether its driver sends XDP frames; give --force if it does"
                }
                "veth" => "its peer takes no XDP frames; run `ethtool -K PEER gro on`",
                _ => "its driver sends no XDP frames of that MTU",
            };
            limits.push(format!("the kernel forwards what leaves by {}: {why}", interface.name));
        }
        for (interface, forwarder) in links {
            let port = if features(interface).redirects() {
                entrance::open(interface, all, &mut drivers, force, &mut limits)
            } else {
                Err("its driver is not known to redirect".to_owned())
            };
            limits.extend(port.as_ref().err().map(|why| {
                format!("the kernel forwards what comes in by {}: {why}", interface.name)
            }));
            forwarder.wire(port.unwrap_or_default(), &exits)?;
        }
        limits
            .iter()
            .filter(|limit| !self.limits.contains(limit))
            .for_each(|limit| warn!("{limit}"));
        if limits.is_empty() && !self.limits.is_empty() {
            info!("XDP now routes between all links");
        }
        self.limits = limits;
        Ok(())
    }
}
