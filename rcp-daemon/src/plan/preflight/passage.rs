//! All that limits the packets of a link: its filters, its qdiscs, the devices beneath it, and the port's speed.

use rcp_common::steer::Way;
use rcp_laws::Rate;

use crate::net::{
    interfaces::Interface,
    qdiscs::{Action, Limit, Shaping},
    survey::Survey,
};

/// Devices that hand each packet to their lower one.
const STACKED: [&str; 6] = ["ipvlan", "ipvtap", "macsec", "macvlan", "macvtap", "vlan"];
/// Devices that hand each packet to one of their ports.
const MASTERS: [&str; 3] = ["bond", "bridge", "team"];
/// The kinds of device whose speed is a line's. A NIC has no kind.
const WIRED: [&str; 4] = ["", "bond", "dsa", "team"];
/// What tun tells until Linux 6.2, unless it was given another speed.
const OLD_TUN_SPEED: Rate = Rate::from_bps(10e6);
/// The kernel stacks devices no deeper.
const MAX_DEPTH: usize = 8;

#[derive(Clone)]
pub struct Speed {
    pub rate: Rate,
    /// The device that tells it.
    pub of: String,
    /// Whether it is a line's. A virtual device makes one up.
    pub is_real: bool,
}

/// What shapes the packets that go this way by an interface.
pub fn shaping(survey: &Survey, interface: &Interface, way: Way) -> Shaping {
    shaping_at(survey, interface, way, 0)
}

fn shaping_at(survey: &Survey, interface: &Interface, way: Way, depth: usize) -> Shaping {
    let own = |one: &Interface| survey.tree(one).shaping().on(&one.name);
    let mut all = if way == Way::Out { own(interface) } else { Shaping::NONE };
    for (action, takes_all) in survey.actions(interface, way) {
        let part = match (action, survey.ifb_of(action)) {
            (Action::Police(rate), _) => {
                let by = "a policer".to_owned();
                Shaping::of(Limit::new(rate.bps(), None, 0, by)).on(&interface.name)
            }
            (_, Some(ifb)) => own(ifb),
            _ => continue,
        };
        all = all.then(if takes_all { part } else { part.aside() });
    }
    let lower = beneath(survey, interface).into_iter().filter(|_| depth < MAX_DEPTH);
    let ways: Vec<_> = lower.map(|lower| shaping_at(survey, lower, way, depth + 1)).collect();
    all.then(Shaping::either(&ways, None))
}

/// The speed of the port that an interface's packets cross.
pub fn speed(survey: &Survey, interface: &Interface) -> Option<Speed> {
    let only =
        |one: &&Interface| <[_; 1]>::try_from(beneath(survey, one)).ok().map(|[lower]| lower);
    let port = std::iter::successors(Some(interface), only).take(MAX_DEPTH).last()?;
    let rate = survey.speed(port).filter(|&rate| port.kind != "tun" || rate != OLD_TUN_SPEED)?;
    Some(Speed { rate, of: port.name.clone(), is_real: WIRED.contains(&port.kind.as_str()) })
}

/// The ifbs through which filters send what leaves by an interface.
pub fn detours<'a>(survey: &'a Survey, interface: &Interface) -> Vec<&'a Interface> {
    if !survey.interfaces.iter().any(|one| one.kind == "ifb") {
        return Vec::new();
    }
    let actions = survey.actions(interface, Way::Out).into_iter();
    let mut ifbs: Vec<_> = actions.filter_map(|(action, _)| survey.ifb_of(action)).collect();
    ifbs.sort_by_key(|ifb| ifb.index);
    ifbs.dedup();
    ifbs
}

fn beneath<'a>(survey: &'a Survey, interface: &Interface) -> Vec<&'a Interface> {
    let kind = interface.kind.as_str();
    if MASTERS.contains(&kind) {
        return survey
            .interfaces
            .iter()
            .filter(|one| one.master == Some(interface.index))
            .collect();
    }
    let lower = interface.lower.filter(|_| STACKED.contains(&kind));
    lower.and_then(|index| survey.at(index)).into_iter().collect()
}
