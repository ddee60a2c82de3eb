//! How to simulate: a scenario's `[sim]` table.

rcp_laws::choice! {
    /// What moves through the network.
    Engine, "an engine":
    /// Every packet.
    Packet = "packet",
    /// Rates, by the delay equations.
    Fluid = "fluid",
}

rcp_laws::choice! {
    /// How the simulator updates the fair rate.
    Update, "an update":
    /// At ticks, as the real router does, with the real senders.
    Tick = "tick",
    /// At every event, as the paper's simulator does, with sources that only follow the rate.
    PerEvent = "per-event",
}

rcp_laws::choice! {
    /// What a TCP flow is.
    TcpModel, "a model of TCP":
    /// A model of Linux's TCP, under the decisions that real hosts run.
    Linux = "linux",
    /// The UDP sender with TCP's header sizes: it has no window, and follows its rate exactly.
    Ideal = "ideal",
}

/// The simulator's settings as a user gives them.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct SimOptions {
    /// The engine; packets by default.
    pub engine: Option<Engine>,
    /// The update; the daemon's tick by default.
    pub update: Option<Update>,
    /// The seed of all randomness; 1 by default.
    pub seed: Option<u64>,
    /// Whether a fluid queue stops at empty, as by default, or goes on below.
    pub queue_switch: Option<bool>,
    /// The flows that start at 0 have long been running, at this multiple of their fair rates.
    pub warm_start: Option<f64>,
}

impl SimOptions {
    /// These settings, and those of `other` where there are none.
    #[must_use]
    pub fn or(self, other: Self) -> Self {
        Self {
            engine: self.engine.or(other.engine),
            update: self.update.or(other.update),
            seed: self.seed.or(other.seed),
            queue_switch: self.queue_switch.or(other.queue_switch),
            warm_start: self.warm_start.or(other.warm_start),
        }
    }

    pub(crate) fn is_per_event(&self) -> bool {
        self.update == Some(Update::PerEvent)
    }
}
