//! Running a scenario on real packets, with the real router, sender and receiver.

mod addresses;
mod chain;
mod cpus;
mod delay_line;
pub(crate) mod home;
mod namespace;
mod network;
mod process;
mod queue_probe;
mod routers;
mod run;
mod testbed;
mod traffic;
mod varying;
mod wait;
mod way_back;

pub use self::{
    chain::{Chain, RECEIVER, SENDER},
    cpus::{SteadyCpus, is_counted, is_emulated},
    namespace::Namespace,
    process::Process,
    queue_probe::QueueProbe,
    run::run,
    testbed::Testbed,
};
pub(crate) use self::{
    cpus::{EMULATED_LOADING_TIME, give_way},
    delay_line::{DEVICE as DELAY_DEVICE, DelayLine},
    run::{admits, run_once},
};
