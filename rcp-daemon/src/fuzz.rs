//! The fuzzers' way to the parsers that are not public. Each function panics if one breaks its rule.

use std::{hint::black_box, io};

use anyhow::Result;
use rcp_common::steer::Way;
use rcp_laws::framing;

use crate::{
    api::{
        Change, Flows, Status,
        flows::MAX_LIMIT,
        names::Role,
        socket::{self, Daemon},
    },
    net::{
        flowtables,
        interfaces::{Drivers, Interface, Traffic, routes},
        netlink::answering,
        qdiscs,
    },
};

/// Cuts an input into messages. Each has its length before it, in two bytes.
fn messages(mut rest: &[u8]) -> Vec<&[u8]> {
    let mut messages = Vec::new();
    while let Some((len, tail)) = rest.split_first_chunk() {
        let (message, next) = tail.split_at(tail.len().min(u16::from_le_bytes(*len).into()));
        messages.push(message);
        rest = next;
    }
    messages
}

/// Any text is SQM's settings or gets an error, and a framing from it can be written down.
pub fn sqm(text: &str) {
    let queues =
        crate::commands::init::sqm::parse(&crate::settings::source::Source { path: "sqm", text });
    for (queue, way) in queues.iter().flatten().flat_map(|one| Way::BOTH.map(|way| (one, way))) {
        assert!(queue.rate(way, Ok).ok().flatten().is_none_or(|rate| rate.bps() >= 0.0));
        black_box(crate::commands::init::policy::Policy::of(queue, way));
        if let Ok(found) = queue.framing(way, queue.likely_header()) {
            assert_eq!(framing::parse(&framing::spell(found)).ok(), Some(found));
        }
    }
}

/// Any answers about interfaces and their drivers give only what is in them.
pub fn netlink(bytes: &[u8]) -> io::Result<()> {
    let datagrams = messages(bytes);
    let traffic = answering(&datagrams, Traffic::ask)?.unwrap_or_default();
    let features = answering(&datagrams, |netlink| Drivers(netlink).xdp_features())?;
    let interfaces = answering(&datagrams, Interface::ask)?.unwrap_or_default();
    black_box(answering(&datagrams, routes::ask)?.is_ok());
    black_box(answering(&datagrams, flowtables::ask)?.is_ok());
    let count = traffic.len().max(interfaces.len()).max(features.unwrap_or_default().len());
    assert!(count * crate::net::netlink::HEADER_LEN <= bytes.len());
    for interface in &interfaces {
        assert!(interface.is_called(&interface.name) && !interface.name.contains('\0'));
        black_box(interface.is_bare_ip().is_ok());
    }

    // A driver is asked about some interface.
    for interface in Interface::find("lo").iter() {
        let speed = answering(&datagrams, |netlink| Drivers(netlink).speed(interface))?;
        assert!(speed.is_none_or(|speed| speed.bps() >= 1e6 && speed.bps().is_finite()));
        for ask in [Drivers::offloads, Drivers::changeable_offloads] {
            let names = answering(&datagrams, |netlink| ask(&mut Drivers(netlink), interface))?;
            assert!(names.len() <= bytes.len() && !names.concat().contains('\0'));
        }
    }
    Ok(())
}

/// Any messages about qdiscs, classes and filters give rates that are numbers.
pub fn qdiscs(bytes: &[u8]) {
    let (least, usual, most) = qdiscs::rates_in(&messages(bytes));
    assert!(least >= 0.0 && most >= 0.0, "{least} to {most}");
    assert!(usual.is_none_or(|usual| usual >= 0.0), "{usual:?}");
}

/// No list of sockets hides a daemon's usual name, and no request gets a user what only root may have.
pub fn control(bytes: &[u8]) {
    for role in [Role::Router, Role::Host] {
        let names = role.names_in(bytes);
        assert!(role.names_in(&[]).iter().all(|usual| names.contains(usual)));
        assert!(names.iter().all(|name| name.starts_with("rcp-ctl/")));
    }
    for is_privileged in [false, true] {
        let request = String::from_utf8_lossy(bytes);
        let answer = socket::answer(&request, &Probe { is_privileged }, is_privileged);
        assert!(!answer.unwrap_or_default().contains('\n'));
    }
}

/// A daemon that knows what its client may do.
struct Probe {
    is_privileged: bool,
}

impl Daemon for Probe {
    fn status(&self) -> Status {
        Status::default()
    }

    fn change(&self, _: &Change) -> Result<()> {
        assert!(self.is_privileged);
        Ok(())
    }

    fn flows(&self, limit: usize, is_trusted: bool) -> Flows {
        assert!(limit <= MAX_LIMIT.into() && is_trusted == self.is_privileged);
        Flows::default()
    }
}

#[cfg(test)]
mod tests {
    use std::{fs, path::Path};

    use super::*;

    const MUTANTS: usize = 300;

    fn try_seeds(target: &str, run: impl Fn(&[u8])) {
        let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("../fuzz/seeds").join(target);
        for entry in fs::read_dir(folder).unwrap() {
            let seed = fs::read(entry.unwrap().path()).unwrap();
            let mut random = fastrand::Rng::with_seed(seed.len() as u64);
            for changes in (0..5).cycle().take(MUTANTS) {
                let mut bytes = seed.clone();
                (0..changes).for_each(|_| bytes[random.usize(..seed.len())] = random.u8(..));
                run(&bytes);
            }
        }
    }

    #[test]
    fn the_rules_hold_for_the_seeds_and_their_mutants() {
        try_seeds("netlink", |bytes| netlink(bytes).unwrap());
        try_seeds("qdiscs", qdiscs);
        try_seeds("control", control);
    }
}
