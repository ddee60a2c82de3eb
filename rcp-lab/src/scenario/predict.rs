//! Where theory says that a scenario's long flows settle.

use std::time::Duration;

use rcp_laws::{
    Alpha, Rate,
    equilibrium::{Demand, Equilibrium, fair_rates},
    laws::{self, Settled},
};

use super::{FlowGroup, Link, Scenario};

/// The share of a link that long flows are predicted to have beside streams that would fill it.
const LEAST_LEFT: f64 = 0.01;

impl Scenario {
    /// What the calls and streams that run at `time` send into a link.
    pub(crate) fn inelastic_load(&self, link: usize, time: Duration) -> Rate {
        let running = self.flows.iter().filter(|group| {
            group.route.contains(&link) && (group.start..group.stop).contains(&time)
        });
        let load = |group: &FlowGroup| {
            let bytes = u64::from(group.wire_bytes(self.ip)) * u64::from(group.count);
            Some(Rate::of(bytes, group.gap(self.ip)?))
        };
        running.filter_map(load).fold(Rate::ZERO, |sum, load| sum + load)
    }

    /// Where each group that is active at `time` settles, if the law has prices and all of them follow it.
    pub(crate) fn settle(&self, time: Duration) -> Option<Vec<Option<Settled>>> {
        let active = self.flows.iter().filter(|group| group.is_active(time));
        let is_alone = |link| self.inelastic_load(link, time) == Rate::ZERO;
        (active.clone().all(FlowGroup::obeys) && (0..self.links.len()).all(is_alone))
            .then_some(())?;
        let links: Vec<_> = self.links.iter().map(|link| (link.settings, link.rcp)).collect();
        let groups = active.map(|group| {
            let (wire_bytes, rtt) =
                (group.packet_bytes + 14, group.rtt.max(Duration::from_micros(10)));
            (
                &group.route[..],
                group.count,
                laws::Flow { weight: group.weight.get(), rtt, wire_bytes },
            )
        });
        let mut settled = laws::settle(&links, &groups.collect::<Vec<_>>())?.into_iter();
        Some(
            self.flows
                .iter()
                .map(|group| group.is_active(time).then(|| settled.next()).flatten())
                .collect(),
        )
    }

    /// Where the groups that are active at `time` settle.
    pub(crate) fn equilibrium(&self, time: Duration) -> Equilibrium {
        let active = self.flows.iter().filter(|group| group.is_active(time));
        // Flows that do not follow the routers fill a link.
        let target = |(index, link): (usize, &Link)| {
            let is_held = |group: &FlowGroup| group.obeys() || self.steers();
            let obeyed = link.rcp
                && active.clone().all(|group| is_held(group) || !group.route.contains(&index));
            let whole = if obeyed { link.settings.target() } else { link.settings.capacity };
            let left = whole.bps() - self.inelastic_load(index, time).bps();
            Rate::from_bps(left).max(whole * LEAST_LEFT)
        };
        let targets: Vec<_> = self.links.iter().enumerate().map(target).collect();
        let demands: Vec<_> = active
            .map(|group| Demand {
                route: &group.route,
                weight: group.weight.get() * f64::from(group.count),
            })
            .collect();
        let alpha = self.tuning.alpha.unwrap_or(Alpha::ONE);
        fair_rates(&targets, &demands, alpha)
    }

    /// The rate of each group's flows in the equilibrium of the groups that are active at `time`.
    pub fn predict(&self, time: Duration) -> Vec<Option<Rate>> {
        if self.has_classes() {
            return self.predict_in_classes(time);
        }
        if let Some(settled) = self.settle(time) {
            return settled.into_iter().map(|group| Some(group?.rate)).collect();
        }
        let mut rates = self.equilibrium(time).routes.into_iter();
        let rate = |group: &FlowGroup| {
            group.is_active(time).then(|| Some(rates.next()? * group.weight.get())).flatten()
        };
        self.flows.iter().map(rate).collect()
    }
}
