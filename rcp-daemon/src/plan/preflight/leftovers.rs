//! XDP programs that an earlier router has kept attached. One that routes goes on bypassing the firewall.

use anyhow::{Context, Result};
use tracing::warn;

use super::Preflight;
use crate::{
    base::Fault,
    datapath::{self, pins},
    net::interfaces::Interface,
};

/// How the names of the programs that route start.
const FORWARDER: &str = "rcp_fwd";

impl Preflight<'_> {
    /// Detaches those that the plan does not take over, and returns whether there were any.
    pub fn remove_leftovers(&self) -> Result<bool> {
        let leftovers = self.leftovers();
        for (interface, pin) in &leftovers {
            let name = &interface.name;
            pin.detach(interface).with_context(|| {
                format!("cannot detach the XDP program that an earlier router has kept on {name}")
            })?;
            warn!("{name}: detached the XDP program that an earlier router had kept at {pin}");
        }
        Ok(!leftovers.is_empty())
    }

    /// Those that the plan does not take over.
    pub fn leftovers(&self) -> Vec<(&Interface, pins::Pin)> {
        let folder = self.plan.xdp.pin_folder.as_deref();
        let is_taken_over = |interface: &Interface, pin: &pins::Pin| {
            let is_planned = self.plan.forward
                && self.plan.links.iter().any(|link| interface.is_called(&link.interface));
            let mut resolved = self.resolved().map(|(_, resolved)| resolved);
            folder.is_some_and(|folder| pin.is_in(folder))
                && (is_planned
                    || resolved.any(|one| one.interface == *interface && one.needs_xdp()))
        };
        let pinned = self.others_xdp().filter_map(|one| Some((one, pins::holding(one, folder)?)));
        pinned.filter(|(interface, pin)| !is_taken_over(interface, pin)).collect()
    }

    /// Forwarders that this process has no way to detach.
    pub(super) fn hidden_forwarders(&self) -> Vec<Fault> {
        let is_forwarder =
            |one: &&Interface| name_of(one).is_some_and(|name| name.starts_with(FORWARDER));
        let hidden = self.unpinned().filter(is_forwarder).map(|Interface { name, .. }| {
            let found = format!("an earlier router's XDP program routes past the firewall on {name}, and its pin is out of sight");
            let fix = "remove that router's `keep_xdp` folder, or use `bpftool link detach`";
            Fault::new(format!("{name}: XDP"), found, fix)
        });
        let fixed = self.leftovers().into_iter().filter(|(_, pin)| !pin.is_removable());
        let fixed = fixed.map(|(Interface { name, .. }, pin)| {
            let found = format!(
                "an earlier router has kept XDP on {name}, and this process may not detach it"
            );
            Fault::new(format!("{name}: XDP"), found, format!("remove {pin} as root"))
        });
        hidden.chain(fixed).collect()
    }

    /// XDP programs that may be forwarders, for all that this process can see.
    pub(super) fn unknown_xdp(&self) -> Vec<Fault> {
        let warn = |Interface { name, .. }: &Interface| {
            let found = format!(
                "{name} has an XDP program whose name takes CAP_SYS_ADMIN to read, and one that an earlier router has kept could route past the firewall"
            );
            let fix = format!(
                "if `sudo ip link show {name}` says {FORWARDER}, remove that router's `keep_xdp` folder"
            );
            Fault::new(format!("{name}: XDP"), found, fix)
        };
        self.with_unnamed_xdp().map(warn).collect()
    }

    /// The interfaces that have those.
    pub fn with_unnamed_xdp(&self) -> impl Iterator<Item = &Interface> {
        let is_old = |id| self.incumbent.unnamed_xdp.as_ref().is_none_or(|old| old.contains(&id));
        self.unpinned()
            .filter(move |one| one.xdp_program.is_none_or(is_old) && name_of(one).is_none())
    }

    fn others_xdp(&self) -> impl Iterator<Item = &Interface> {
        self.survey.interfaces.iter().filter(|one| one.has_xdp && !self.incumbent.has_xdp(one))
    }

    fn unpinned(&self) -> impl Iterator<Item = &Interface> {
        let folder = self.plan.xdp.pin_folder.as_deref();
        self.others_xdp().filter(move |one| pins::holding(one, folder).is_none())
    }
}

fn name_of(interface: &Interface) -> Option<String> {
    datapath::program_name(interface.xdp_program?)
}
