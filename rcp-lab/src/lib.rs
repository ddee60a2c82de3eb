//! Scenarios, the lab and the simulator that run them, and their results and reports.
//!
//! A [`Scenario`] is run into a trace of raw measurements. [`Results`] sets those beside the rates
//! that theory predicts, and prints as a table, as JSON or as a report.

pub mod bench;
mod comparison;
mod fairness;
#[doc(hidden)]
pub mod frames;
#[doc(hidden)]
pub mod generator;
mod lab;
mod report;
mod results;
mod scenario;
mod sim;
mod study;
mod tables;
#[doc(hidden)]
pub mod text;
mod trace;
pub mod traffic;
mod workload;

pub use comparison::{Comparison, Outcome};
pub use lab::{
    Chain, Interrupted, Namespace, Process, QueueProbe, RECEIVER, SENDER, SteadyCpus, Testbed,
    is_emulated, run,
};
#[doc(hidden)]
pub use rcp_daemon::netlink;
pub use rcp_daemon::{
    keys,
    qdiscs::{Qdisc, Qdiscs, QueueCounters},
    stats,
    status::socket::router_address,
};
pub use report::{Page, Report, ReportFile};
pub use results::Results;
pub use scenario::{FlowGroup, IpVersion, Link, Overrides, Repeat, Scenario, ScenarioFlags, Tcp};
pub use sim::{Engine, SimOptions, Speed, Sweep, SweptKey, Update, simulate};
pub use study::{Analysis, Reproductions};
pub use tables::{Section, Table, write_sections};
pub use workload::{Arrival, read_plan};
