//! Running a scenario in virtual time, on the daemon's own law code. The same seed gives the same run.

mod agenda;
mod bucket;
mod flow;
mod fluid;
mod hop;
mod household;
mod inelastic;
mod limits;
mod link;
mod models;
mod monitor;
mod packet;
mod park;
mod record;
mod router;
mod run;
mod shaper;
mod source;
mod speed;
mod steering;
mod sweep;
mod tcp;

pub(crate) use self::run::can_simulate;
pub(crate) use self::run::{run_quietly, trace_of};
pub use self::{
    run::simulate,
    speed::Speed,
    sweep::{Sweep, SweptKey},
};
