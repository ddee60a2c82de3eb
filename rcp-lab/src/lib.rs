//! Scenarios, the lab that runs them on real packets, and their results and reports.
//!
//! A [`Scenario`] is run into a trace of raw measurements. [`Results`] sets those beside the rates
//! that theory predicts, and prints as a table, as JSON or as a report.

mod comparison;
mod lab;
mod report;
mod results;
mod scenario;
pub mod stats;
mod tables;
pub mod text;
mod trace;

pub use comparison::{Comparison, Outcome};
pub use lab::{
    Interrupted, Namespace, Process, QueueCounters, QueueProbe, SteadyCpus, Testbed,
    router_address, run,
};
pub use report::ReportFile;
pub use results::Results;
pub use scenario::{FlowGroup, IpVersion, Link, Overrides, Scenario, Tcp};
