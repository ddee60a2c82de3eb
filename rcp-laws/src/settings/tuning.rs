//! A law's parameters as a user gives them, before defaults and checks.

use super::{law::Law, params::Params};
use crate::Alpha;

crate::choice! {
    /// Where a router sees a link's packets.
    Hook, "a hook":
    /// TC egress, ahead of the queue: it sees the packets that will be dropped too.
    Tc = "tc",
    /// XDP at the link's far end: it sees no more load than the link can carry.
    Xdp = "xdp",
}

/// The parameters of a law as a user gives them. [`crate::keys::RouterKeys`] holds these and every
/// other key of a router.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Tuning {
    /// The law; (6) by default.
    pub law: Option<Law>,
    /// The queue gain β of law (1), or the power of the primal law's marking.
    pub beta: Option<f64>,
    /// α; 1 by default.
    pub alpha: Option<Alpha>,
    /// The virtual capacity over the real one; 0.95 by default, or 1 with a queue weight.
    pub utilization: Option<f64>,
    /// The gain a.
    pub gain: Option<f64>,
    /// The queue weight b, per packet; 0 by default.
    pub queue_weight: Option<f64>,
    /// Accept a gain at which the link oscillates.
    pub force: bool,
    /// Where the load is measured; TC by default.
    pub hook: Option<Hook>,
    /// Run (6) and (19) as the paper has them, without [`crate::Guards`].
    pub literal: bool,
    /// The share of the target that RCP keeps against other traffic; a half by default.
    pub protected_share: Option<f64>,
    /// The most that one packet's weight counts for; 32 by default.
    pub max_weight: Option<f64>,
    /// Requests a second that may move the rate; by default it follows the capacity.
    pub max_request_rate: Option<f64>,
    /// The parameters that only some laws have.
    pub params: Params,
}

impl Tuning {
    /// These parameters, and those of `other` where there are none.
    #[must_use]
    pub fn or(self, other: Self) -> Self {
        Self {
            law: self.law.or(other.law),
            beta: self.beta.or(other.beta),
            alpha: self.alpha.or(other.alpha),
            utilization: self.utilization.or(other.utilization),
            gain: self.gain.or(other.gain),
            queue_weight: self.queue_weight.or(other.queue_weight),
            force: self.force || other.force,
            hook: self.hook.or(other.hook),
            literal: self.literal || other.literal,
            protected_share: self.protected_share.or(other.protected_share),
            max_weight: self.max_weight.or(other.max_weight),
            max_request_rate: self.max_request_rate.or(other.max_request_rate),
            params: self.params.or(other.params),
        }
    }
}
