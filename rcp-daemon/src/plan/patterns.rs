//! Links that are named by a pattern such as `veth*`, and so stand for interfaces that come and go.

use std::collections::BTreeSet;

use rcp_common::steer::Way;
use wildmatch::WildMatch;

use super::{Plan, WantedLink};
use crate::{datapath::MAX_LINKS, net::interfaces::Interface};

/// Whether a name has `*` for any characters, or `?` for one.
pub fn is_pattern(name: &str) -> bool {
    name.contains(['*', '?'])
}

/// Those of `all` that fit a pattern. Loopback is no line, and fits none.
pub fn matching<'a>(pattern: &str, all: &'a [Interface]) -> impl Iterator<Item = &'a Interface> {
    let pattern = WildMatch::new(pattern);
    all.iter().filter(move |one| !one.is_loopback() && pattern.matches(&one.name))
}

impl WantedLink {
    /// Whether it is a pattern that stands for this link too.
    pub fn covers(&self, name: &str, way: Way) -> bool {
        self.way == way
            && is_pattern(&self.interface)
            && WildMatch::new(&self.interface).matches(name)
    }

    /// Whether it is a pattern or comes from one. The router runs whatever becomes of such a link.
    pub fn is_optional(&self) -> bool {
        self.is_matched || is_pattern(&self.interface)
    }
}

impl Plan {
    /// The plan with a link for each of `all` that a pattern fits. A name comes before any pattern, and a pattern
    /// before those after it. One that fits nothing, or more than there is room for, stays in the plan to say so.
    pub fn among(&self, all: &[Interface]) -> Self {
        if !self.links.iter().any(|link| is_pattern(&link.interface)) {
            return self.clone();
        }
        let called = |link: &WantedLink| all.iter().find(|one| one.is_called(&link.interface));
        let is_name = |link: &&WantedLink| !is_pattern(&link.interface) || called(link).is_some();
        // A link on XDP is its interface's link for both directions.
        let hooks = |link: &WantedLink, one: &Interface| -> [(u32, bool); 2] {
            [link.way, link.side()].map(|way| (one.index, way == Way::In))
        };
        let named = || self.links.iter().filter(is_name);
        let mut taken: BTreeSet<_> =
            named().filter_map(|link| Some(hooks(link, called(link)?))).flatten().collect();
        let (mut links, mut room) = (Vec::new(), MAX_LINKS.saturating_sub(named().count()));
        for link in &self.links {
            if is_name(&link) {
                links.push(link.clone());
                continue;
            }
            let mut free: Vec<_> = matching(&link.interface, all).collect();
            let fits_none = free.is_empty();
            free.retain(|one| hooks(link, one).iter().all(|hook| !taken.contains(hook)));
            // The oldest keep their places.
            free.sort_by_key(|one| one.index);
            for one in free.iter().take(room) {
                taken.extend(hooks(link, one));
                links.push(WantedLink {
                    interface: one.name.clone(),
                    is_matched: true,
                    ..link.clone()
                });
            }
            links.extend((fits_none || free.len() > room).then(|| link.clone()));
            room = room.saturating_sub(free.len());
        }
        Self { links, ..self.clone() }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{net::canned::interface, plan::plan_of, settings::source::Source};

    /// Each link's name and rate in Mbit/s, for links that are given as a name, a rate and more keys.
    fn expanded(links: &[(&str, u32, &str)], names: &[&str]) -> Vec<String> {
        let table = |(name, mbit, more): &(_, _, _)| {
            format!("[[link]]\ninterface = '{name}'\nrate = '{mbit}mbit'\n{more}\n")
        };
        let text: String = links.iter().map(table).collect();
        let all: Vec<_> = (1..).zip(names).map(|(index, name)| interface(index, name)).collect();
        let plan = plan_of(&Source { path: "test", text: &text }).unwrap().among(&all);
        let rate = |link: &WantedLink| link.to_string().split(' ').next().unwrap().to_owned();
        plan.links.iter().map(|link| format!("{}={}", link.name(), rate(link))).collect()
    }

    #[test]
    fn a_name_comes_first_and_then_each_pattern_in_turn() {
        let links =
            [("veth?", 1, ""), ("v*", 2, ""), ("veth2", 3, ""), ("*2", 4, "direction = 'in'")];
        let found = expanded(&links, &["eth0", "veth1", "veth2", "veth10"]);
        assert_eq!(found, ["veth1=1", "veth10=2", "veth2=3", "veth2 (in)=4"]);
    }

    #[test]
    fn an_interface_gets_one_link_for_what_arrives() {
        let links = [("a", 1, "direction = 'in'"), ("*", 2, "hook = 'xdp'")];
        assert_eq!(expanded(&links, &["a", "b"]), ["a (in)=1", "b=2"]);
    }

    #[test]
    fn an_interface_with_a_star_in_its_name_is_still_named_by_that() {
        assert_eq!(expanded(&[("a*", 1, "")], &["a*", "ab"]), ["a*=1"]);
    }

    #[test]
    fn a_pattern_stays_if_it_fits_nothing_or_too_much() {
        assert_eq!(expanded(&[("ppp*", 1, "")], &["eth0"]), ["ppp*=1"]);
        let names: Vec<_> = (0..=MAX_LINKS).map(|number| format!("v{number}")).collect();
        let names: Vec<_> = names.iter().map(String::as_str).collect();
        let found = expanded(&[("v*", 1, ""), ("wan", 2, "")], &names);
        assert_eq!(found[MAX_LINKS - 2..], ["v1022=1", "v*=1", "wan=2"]);
    }
}
