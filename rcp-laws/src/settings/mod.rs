//! What can be set on a link: the keys as users give them, and the settings that come of those.
//!
//! These are plain values. [`crate::laws`] fills in each law's defaults and checks them.

mod checked;
mod error;
pub mod keys;
mod law;
mod params;
pub(crate) mod protocols;
pub(crate) mod rule;
mod steer;
mod tuning;

pub use self::{
    checked::{Guards, Settings},
    error::{KeyError, SettingsError},
    law::Law,
    params::Params,
    steer::{Preset, Shape, Share, Steer, direction},
    tuning::{Hook, Tuning},
};
