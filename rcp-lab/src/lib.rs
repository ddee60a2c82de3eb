//! Scenarios, the lab and the simulator that run them, and their results and reports.
//!
//! A [`Scenario`] is run into a trace of raw measurements. [`Results`] sets those beside the rates
//! that theory predicts, and prints as a table, as JSON or as a report.

mod advice;
pub mod bench;
#[doc(hidden)]
pub mod frames;
#[doc(hidden)]
pub mod generator;
mod household;
mod interrupted;
mod lab;
mod line;
mod report;
mod results;
mod scenario;
mod sim;
mod study;
mod suite;
mod table;
mod tables;
#[doc(hidden)]
pub mod text;
mod trace;
pub mod traffic;
mod workload;

pub use household::{Household, Households, Treatment};
pub use interrupted::Interrupted;
pub use lab::{Chain, Namespace, Process, QueueProbe, SteadyCpus, Testbed, is_emulated, run};
#[doc(hidden)]
pub use lab::{RECEIVER, SENDER, is_counted};
#[doc(hidden)]
pub use rcp_daemon::netlink;
pub use rcp_daemon::{
    keys,
    qdiscs::{Qdisc, Qdiscs, QueueCounters},
    stats,
    status::socket::router_address,
};
pub use report::{Page, Report, ReportFile};
pub use results::{Comparison, Outcome, Results};
pub use scenario::{
    Engine, FlowGroup, IpVersion, Kind, Link, Overrides, Repeat, Scenario, ScenarioFlags,
    SimOptions, Tcp, Update,
};
pub use sim::{Speed, Sweep, SweptKey, simulate};
pub use study::{Analysis, Reproductions};
pub use suite::{Draws, Suite};
pub use table::{Section, Table, write_sections};
pub use workload::{Arrival, read_plan};
