//! The counters of a link's queue.

use anyhow::{Context, Result};

use super::Namespace;
use crate::{Qdiscs, QueueCounters};

/// Reads the counters of a namespace's only tbf qdisc.
pub struct QueueProbe(Qdiscs);

impl QueueProbe {
    /// Opens a socket in the namespace.
    pub fn open(namespace: &Namespace) -> Result<Self> {
        namespace.enter(Qdiscs::open).map(Self)
    }

    /// The counters now.
    pub fn read(&mut self) -> Result<QueueCounters> {
        let queue = self.0.read()?.into_iter().find(|qdisc| qdisc.kind == "tbf");
        Ok(queue.context("the link's queue is gone")?.counters)
    }
}
