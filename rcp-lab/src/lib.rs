//! Scenarios, the lab and the simulator that run them, and their results and reports.
//!
//! A [`Scenario`] is run into a trace of raw measurements. [`Results`] sets those beside the rates
//! that theory predicts, and prints as a table, as JSON or as a report.

mod comparison;
mod fairness;
pub mod keys;
mod lab;
pub mod netlink;
mod qdiscs;
mod report;
mod results;
mod scenario;
mod sim;
mod source;
pub mod stats;
mod study;
mod tables;
pub mod text;
mod trace;
mod workload;

pub use comparison::{Comparison, Outcome};
pub use lab::{
    Chain, Interrupted, Namespace, Process, QueueProbe, RECEIVER, SENDER, SteadyCpus, Testbed,
    is_emulated, router_address, run,
};
pub use qdiscs::{Qdisc, Qdiscs, QueueCounters};
pub use report::{Page, ReportFile};
pub use results::Results;
pub use scenario::{FlowGroup, IpVersion, Link, Overrides, Scenario, Tcp};
pub use sim::{Engine, SimOptions, Speed, Sweep, SweptKey, Update, simulate};
pub use study::{Analysis, Reproductions};
pub use tables::{Section, Table, write_sections};
pub use workload::{Arrival, read_plan};
