//! Telling the datapath who is behind a NAT. Its hooks see only the outer address, and conntrack knows the other.

use std::{os::fd::AsFd, sync::Arc, time::Duration};

use nix::poll::{PollFd, PollFlags, ppoll};
use rcp_common::steer::{Key, Way};
use tracing::warn;

use crate::{
    datapath::{ClassMemory, SteerMemory, open_beside_loading},
    net::{conntrack::Conntrack, netlink::u32_at},
    os::system,
};

/// The longest that a new interface's questions wait, and that the router waits for this thread to end.
const PATIENCE: Duration = Duration::from_millis(100);
/// One interface's turn is at most so many questions.
const BATCH: usize = 256;

/// An interface's table of flows, and its classes.
pub type Classed = (Arc<SteerMemory>, Arc<ClassMemory>);

#[derive(Default)]
pub struct Translator {
    conntrack: Option<Conntrack>,
    has_warned: bool,
}

impl Translator {
    /// Waits for the questions of these interfaces, and answers them. Returns when to do that again.
    pub fn answer(&mut self, interfaces: &[Classed]) -> Duration {
        if interfaces.is_empty() {
            return system::now() + PATIENCE;
        }
        let mut rings: Vec<_> = interfaces.iter().map(|(_, classes)| classes.questions()).collect();
        let mut ready: Vec<_> =
            rings.iter().map(|ring| PollFd::new(ring.as_fd(), PollFlags::POLLIN)).collect();
        // It fails only for a signal.
        let _ = ppoll(&mut ready, Some(PATIENCE.into()), None);
        for ((table, classes), ring) in interfaces.iter().zip(&mut rings) {
            let places = std::iter::from_fn(|| u32_at(&ring.next()?, 0)).take(BATCH);
            for place in places {
                let Some((flow, member)) =
                    table.flow_at(place).zip(classes.view().members.get(place as usize))
                else {
                    continue;
                };
                let key = flow.key();
                // Another flow may have the place by then.
                if let Some(host) = self.host_of(&key).filter(|_| flow.key() == key) {
                    member.translate(host);
                }
            }
        }
        Duration::ZERO
    }

    /// The flow's inner address, if that is not the one in its key.
    fn host_of(&mut self, key: &Key) -> Option<std::net::IpAddr> {
        let opened = self.conntrack.take().map_or_else(|| open_beside_loading(Conntrack::open), Ok);
        let found = opened.and_then(|conntrack| self.conntrack.insert(conntrack).inner_end(key));
        if let Err(error) = &found
            && !std::mem::replace(&mut self.has_warned, true)
        {
            warn!(
                "cannot ask conntrack ({error}), so the hosts behind a NAT count as one, and fit no class by their \
                 addresses: if there is a NAT, load the module nf_conntrack_netlink"
            );
        }
        Some(found.ok()?.ip()).filter(|&host| host != key.source(Way::Out).ip())
    }
}
