//! What the command line puts in place of a scenario file's own values.

use rcp_common::rules::Rules;
use rcp_laws::{Tuning, keys::RouterKeys};

use super::{sim_options::SimOptions, values::IpVersion};

/// What the command line puts in place of a file's own values. [`ScenarioFlags`] can also hold the
/// router's keys that [`Tuning`] has no field for.
#[derive(Clone, Copy, Debug, Default)]
pub struct Overrides {
    /// The routers' parameters.
    pub tuning: Tuning,
    /// The IP version.
    pub ip: Option<IpVersion>,
    /// The simulator's settings.
    pub sim: SimOptions,
}

/// The flags that override a scenario's file.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct ScenarioFlags {
    /// The routers' keys.
    pub router: RouterKeys,
    /// The IP version.
    pub ip: Option<IpVersion>,
    /// The simulator's settings.
    pub sim: SimOptions,
    /// The rules that simulated routers do without.
    #[doc(hidden)]
    pub without: Rules,
}

impl From<Overrides> for ScenarioFlags {
    fn from(Overrides { tuning, ip, sim }: Overrides) -> Self {
        Self { router: tuning.into(), ip, sim, ..Self::default() }
    }
}

impl From<RouterKeys> for ScenarioFlags {
    fn from(router: RouterKeys) -> Self {
        Self { router, ..Self::default() }
    }
}

impl ScenarioFlags {
    /// Whether a flag overrides a key of the file, such as `router.gain`.
    pub(crate) fn sets(&self, key: &str) -> bool {
        let sim = self.sim;
        let given = [
            ("sim.engine", sim.engine.is_some()),
            ("sim.queue_switch", sim.queue_switch.is_some()),
            ("sim.seed", sim.seed.is_some()),
            ("sim.update", sim.update.is_some()),
            ("sim.warm_start", sim.warm_start.is_some()),
        ];
        match key.strip_prefix("router.") {
            // `sim --sweep` turns this on by itself, so there would be no flag to drop.
            Some("force") => false,
            Some(name) => self.router.get(name).is_some(),
            None => given.contains(&(key, true)),
        }
    }
}
