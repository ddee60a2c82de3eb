//! Each interface's classes, and those of their keys that can have no effect there.

use std::collections::BTreeMap;

use rcp_common::steer::Way;
use rcp_laws::Steer;

use super::Preflight;
use crate::{
    base::Fault,
    classes::{Line, Tree, suffix},
    plan::classes::names,
};

impl Preflight<'_> {
    /// The classes of the interfaces that have any, by their indices.
    pub fn classes(&self) -> BTreeMap<u32, Tree> {
        let mut lines = BTreeMap::<_, (Vec<&str>, Vec<Line>)>::new();
        for (link, resolved) in self.resolved() {
            let (called, own) = lines.entry(resolved.interface.index).or_default();
            called.extend([link.interface.as_str(), &resolved.interface.name]);
            own.extend(link.line(resolved.settings.capacity));
        }
        let tree = |(index, (called, lines)): (u32, (Vec<&str>, Vec<Line>))| {
            let is_called = |interface: &str| called.iter().any(|name| names(interface, name));
            Some((index, self.plan.classes.on(is_called, &lines)?))
        };
        lines.into_iter().filter_map(tree).collect()
    }

    pub(super) fn class_warnings(&self) -> Vec<Fault> {
        let plans = self.plan.classes.plans.as_ref();
        let mut all: Vec<_> = plans.and_then(|plans| plans.summary()).into_iter().collect();
        for (index, tree) in self.classes() {
            let own = || self.resolved().filter(|(_, one)| one.interface.index == index);
            let Some((_, first)) = own().next() else { continue };
            let name = &first.interface.name;
            let fault = |found, fix| Fault::new(format!("{name}: classes"), found, fix);
            for way in Way::BOTH {
                let (at, key) = (way as usize, suffix(way));
                let limited =
                    tree.classes.iter().find(|one| one.cap[at].or(one.minimum[at]).is_some());
                let limited = limited.map(|class| format!("{:?}", class.name));
                let Some(class) = limited.or(plans.map(|_| "the plans".to_owned())) else {
                    continue;
                };
                let link = own().map(|(_, link)| link).find(|link| link.way == way);
                let Some(link) = link.filter(|link| link.settings.extra.steer().is_on()) else {
                    let flag = if way == Way::In { "--ingress " } else { "" };
                    let found = format!(
                        "no link steers what goes {key} by {name}, so the rates for that have no effect, as in {class}"
                    );
                    all.push(fault(
                        found,
                        format!(
                            "add {flag}{name}=RATE, or a [[link]] with `direction = \"{way}\"`"
                        ),
                    ));
                    continue;
                };
                if link.settings.extra.steer() == Steer::Windows {
                    let found = format!(
                        "{} only lowers windows, so its classes hold nothing but TCP",
                        link.name()
                    );
                    all.push(fault(found, "use `steer` without `windows`".to_owned()));
                }
                if let Err((_, flaw)) = tree.check_link(&link.name(), way, link.settings.capacity) {
                    all.push(
                        fault(flaw, "until then each gets less in proportion".to_owned())
                            .of_kind(key),
                    );
                }
            }
        }
        all
    }
}
