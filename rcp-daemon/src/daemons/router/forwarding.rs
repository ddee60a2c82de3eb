//! Telling the XDP programs that route which ports they may use.

use std::sync::Arc;

use anyhow::Result;

use crate::{
    datapath::Forwarder,
    net::interfaces::Interface,
    plan::{Plan, routes::Routes},
};

/// Brings the links' forwarders up to date.
pub fn wire(
    links: Vec<(&Interface, &mut Forwarder)>,
    all: &[Interface],
    plan: &Plan,
) -> Result<()> {
    let routes = Routes::find(&links.iter().map(|link| link.0).collect::<Vec<_>>(), all, plan)?;
    let exits = links.iter().filter(|(interface, _)| routes.exits.contains(&interface.index));
    let exits = exits.map(|(interface, own)| (interface.index, Arc::clone(&own.exit))).collect();
    links.into_iter().try_for_each(|(interface, forwarder)| {
        forwarder.wire(routes.entrances.get(&interface.index).copied().unwrap_or_default(), &exits)
    })
}
