//! Settings on trial for `rcp-ctl tune`. They go by themselves once it stops renewing them, however it ends.

use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use rcp_common::steer::Way;
use rcp_laws::{Rate, Shape, Steer};

use super::{change, supervisor::Supervisor};
use crate::{
    api::Trial,
    plan::{Capacity, Plan, WantedLink},
};

const LEASE_TIME: Duration = Duration::from_secs(3);
/// The rate of a link that the operator does not have, while it only observes.
const UNKNOWN_RATE: Rate = Rate::from_bps(1e9);

/// The operator's plan, while another is in force.
#[derive(Default)]
pub struct Lease(Option<Held>);

struct Held {
    plan: Plan,
    trial: Trial,
    renewed_at: Instant,
}

impl Lease {
    /// Starts, changes, renews or ends a trial.
    pub fn follow(&mut self, supervisor: &mut Supervisor, trial: &Trial) -> Result<()> {
        let holder = self.0.as_ref().map(|held| held.trial.id);
        ensure!(
            holder.is_none_or(|id| id == trial.id),
            "another `rcp-ctl tune` is running: wait for its end"
        );
        if trial.is_over {
            return self.end(supervisor);
        }
        ensure!(
            holder.is_some() || trial.is_first,
            "the router has gone back to its own settings, after a change or a pause: start again"
        );
        let plan = self.0.as_ref().map_or(supervisor.asked(), |held| &held.plan).clone();
        if self.0.as_ref().is_none_or(|held| held.trial.rates_bps != trial.rates_bps) {
            supervisor.change(tried(plan.clone(), supervisor, trial))?;
        }
        self.0 = Some(Held { plan, trial: trial.clone(), renewed_at: Instant::now() });
        Ok(())
    }

    pub fn end(&mut self, supervisor: &mut Supervisor) -> Result<()> {
        self.0.take().map_or(Ok(()), |held| supervisor.change(held.plan))
    }

    pub fn has_lapsed(&self) -> bool {
        self.0.as_ref().is_some_and(|held| held.renewed_at.elapsed() > LEASE_TIME)
    }
}

fn tried(mut plan: Plan, supervisor: &Supervisor, trial: &Trial) -> Plan {
    for way in Way::BOTH {
        let at = change::position(&mut plan, supervisor, &trial.interface, way);
        let at = at.unwrap_or_else(|| {
            plan.links.push(WantedLink {
                interface: trial.interface.clone(),
                is_matched: false,
                way,
                capacity: Capacity::Fixed(UNKNOWN_RATE),
                has_bare_rate: false,
                keys: Default::default(),
            });
            plan.links.len() - 1
        });
        let (link, rate) = (&mut plan.links[at], trial.rates_bps[way as usize]);
        link.capacity = rate.map_or(link.capacity, |bps| Capacity::Fixed(Rate::from_bps(bps)));
        let keys = &mut link.keys.extra;
        if !keys.steer().is_on() {
            (keys.steer, keys.shape) = (Some(Steer::On), Some(Shape::Auto));
        }
        keys.observe = Some(rate.is_none());
    }
    plan
}
