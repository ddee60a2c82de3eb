//! What the daemons tell and are told, and the sockets that carry it. The daemons fill these types.

mod ask;
mod change;
mod classes;
mod clients;
mod delay;
mod effect;
pub mod flows;
pub mod metrics;
pub mod names;
mod series;
pub mod socket;
mod status;
mod steering;

pub use self::{
    change::Change,
    classes::{ClassQuery, Classes, Verdict},
    flows::{FlowStatus, Flows},
    status::{HostStatus, LinkStatus, Status, Waiting},
};
pub(crate) use self::{
    change::Trial,
    classes::{ClassStatus, Order},
    delay::{AddedDelay, DELAY_BOUNDS, DelayTotals},
    effect::NoEffect,
    status::GIVEN,
    steering::SteeringStatus,
};
