//! RCP's router, which finds one fair rate `R` for a link.
//!
//! [`equations`] has the paper's formulas. [`controller`] runs them in ticks: it takes its inputs from
//! [`measure`], and [`guards`] is the optional layer that real traffic needs around them. [`per_event`]
//! runs the same formulas at every packet, as the paper's own simulator does.

mod arrivals;
mod bounds;
mod controller;
pub(crate) mod equations;
mod guards;
mod mean_rtt;
mod measure;
mod per_event;
pub(crate) mod shared_state;
mod steadiness;
mod terms;
mod ticked;

pub(crate) use self::arrivals::{LineSample, Running, Steered};
pub use self::{
    arrivals::{Arrivals, QueueReading, Steps},
    controller::Controller,
    per_event::Literal,
    terms::Terms,
};
