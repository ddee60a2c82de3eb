//! A scenario's `[[class]]` tables. Its flows name their classes, so those have no keys that match.

use std::{collections::BTreeSet, net::IpAddr, time::Duration};

use anyhow::{Result, anyhow, bail};
use rcp_common::steer::Way;
use rcp_daemon::{
    classes::{self, Kind, Spec, Tree},
    source::nearest,
};
use rcp_laws::{
    Rate, Share,
    equilibrium::{ClassLimits, ClassMember, class_rates},
};

use super::{FlowGroup, Scenario, file::File, tables::Tables};

/// Rounds in which each link takes in what the others allow its flows.
const ROUNDS: usize = 32;

impl Tables<'_> {
    /// The classes, of a scenario that has its links.
    pub(super) fn classes(&self, file: &File, scenario: &Scenario) -> Result<Tree> {
        let tree = classes::read_rates(self, &file.class)?;
        for link in scenario.links.iter().filter(|link| link.rcp) {
            let way = link.way.unwrap_or(Way::In);
            let checked = tree.check_link(&link.name, way, link.settings.capacity);
            checked.map_err(|(span, fault)| self.source.error(span, fault))?;
        }
        Ok(tree)
    }

    /// Checks that something steers them.
    pub(super) fn check_classes(&self, file: &File, scenario: &Scenario) -> Result<()> {
        let Some(first) = file.class.first() else { return Ok(()) };
        if scenario.steers() || scenario.steered_at.is_some() {
            return Ok(());
        }
        let fault = "only steering can hold classes to their rates: add `steer = true` to [router]";
        Err(self.source.error(first.span(), fault))
    }
}

/// The place of the class that a flow names.
pub(super) fn named(tree: &Tree, name: &str) -> Result<usize> {
    let names = || tree.classes.iter().map(|class| class.name.as_str());
    if let Some(at) = names().position(|other| other == name.trim()) {
        return Ok(at);
    }
    let near = nearest(name, names())
        .ok_or_else(|| anyhow!("no class is called {name:?}: add a [[class]]"))?;
    bail!("no class is called {name:?}: did you mean {near:?}?")
}

impl Scenario {
    /// Whether its routers have classes.
    pub(crate) fn has_classes(&self) -> bool {
        self.steers() && !self.classes.is_empty()
    }

    /// Those, for groups that have these `addresses`.
    pub(crate) fn classes_for(&self, addresses: impl Fn(usize) -> Vec<IpAddr>) -> Tree {
        let mut tree = self.classes.clone();
        tree.match_only(|at| {
            let own = self.flows.iter().enumerate().filter(|(_, group)| group.class == Some(at));
            own.flat_map(|(group, _)| addresses(group)).collect()
        });
        tree
    }

    /// The same as a router's configuration file. A class there has the addresses of all beneath it.
    pub(crate) fn classes_as_toml(&self, addresses: impl Fn(usize) -> Vec<IpAddr>) -> String {
        let (specs, parents) = (&self.classes.classes, self.classes.parents());
        let mut all = vec![BTreeSet::new(); specs.len()];
        for (group, FlowGroup { class, .. }) in self.flows.iter().enumerate() {
            std::iter::successors(*class, |&at| parents[at])
                .for_each(|at| all[at].extend(addresses(group)));
        }
        let table = |((spec, parent), addresses): ((&Spec, &Option<usize>), BTreeSet<IpAddr>)| {
            let mut keys = toml::Table::new();
            let mut put = |key: &str, value: Option<String>| {
                keys.extend(value.map(|text| (key.to_owned(), text.into())))
            };
            put("name", Some(spec.name.clone()));
            put("parent", parent.map(|at| specs[at].name.clone()));
            put(
                "addresses",
                Some(addresses.iter().map(IpAddr::to_string).collect::<Vec<_>>().join(" ")),
            );
            let rates = [spec.minimum, spec.cap].into_iter().flatten();
            for (key, rate) in ["min_up", "min_down", "max_up", "max_down"].into_iter().zip(rates) {
                put(key, rate.map(|rate| rate.bps().to_string()));
            }
            put("weight", spec.weight.map(|weight| weight.to_string()));
            put("site", (spec.kind == Kind::Site).then(|| true.to_string()));
            put("share", (spec.share != Share::Flow).then(|| spec.share.to_string()));
            (!addresses.is_empty()).then(|| format!("[[class]]\n{keys}"))
        };
        specs.iter().zip(&parents).zip(all).filter_map(table).collect()
    }

    /// The rate of each group's flows at `time`, where routers have classes. A group is one host.
    pub(super) fn predict_in_classes(&self, time: Duration) -> Vec<Option<Rate>> {
        let runs =
            |group: &FlowGroup| group.size.is_none() && (group.start..group.stop).contains(&time);
        let wanted = |group: &FlowGroup| {
            group
                .gap(self.ip)
                .map_or(f64::INFINITY, |gap| Rate::of(group.wire_bytes(self.ip).into(), gap).bps())
        };
        let mut offers = vec![vec![f64::INFINITY; self.links.len()]; self.flows.len()];
        let mut last_round = Vec::new();
        for link in (0..self.links.len()).cycle().take(ROUNDS * self.links.len()) {
            if link == 0 && std::mem::replace(&mut last_round, offers.clone()) == offers {
                break;
            }
            let own = self
                .flows
                .iter()
                .enumerate()
                .filter(|(_, group)| runs(group) && group.route.contains(&link));
            let own: Vec<_> = own.collect();
            let (mut limits, mut members) = (self.limits_on(link), Vec::new());
            for &(at, group) in &own {
                offers[at][link] = f64::INFINITY;
                let mut class = group.class.filter(|_| self.links[link].rcp);
                if class.is_some_and(|class| self.classes.classes[class].share == Share::Host) {
                    limits.push(ClassLimits::new(class, None, None, Some(1.0)));
                    class = Some(limits.len() - 1);
                }
                let most = offers[at].iter().copied().fold(wanted(group), f64::min);
                members.push(ClassMember::new(
                    class,
                    group.count,
                    group.weight.get(),
                    Rate::from_bps(most),
                ));
            }
            let settings = &self.links[link].settings;
            let whole = if self.links[link].rcp { settings.target() } else { settings.capacity };
            for (&(at, _), rate) in own.iter().zip(class_rates(whole, &limits, &members)) {
                offers[at][link] = rate.bps();
            }
        }
        let rate = |(group, offers): (&FlowGroup, Vec<f64>)| {
            group
                .is_active(time)
                .then(|| Rate::from_bps(offers.into_iter().fold(f64::INFINITY, f64::min)))
        };
        self.flows.iter().zip(offers).map(rate).collect()
    }

    fn limits_on(&self, link: usize) -> Vec<ClassLimits> {
        let way = self.way_of(&self.links[link]) as usize;
        let limits = |(spec, parent): (&Spec, _)| {
            ClassLimits::new(parent, spec.minimum[way], spec.cap[way], spec.weight)
        };
        self.classes.classes.iter().zip(self.classes.parents()).map(limits).collect()
    }
}
