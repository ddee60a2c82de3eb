//! The commands that measure and simulate.

mod run;
mod study;

use anyhow::Result;
use rcp_lab::{bench, traffic};

#[derive(clap::Subcommand)]
pub enum Command {
    /// Send paced UDP flows that follow the routers' rate
    Send(traffic::send::Args),
    /// Receive those flows and echo their rate
    Recv(traffic::recv::Args),
    /// Serve ordinary TCP downloads, for measurements
    Serve(traffic::serve::Args),
    /// Fetch and measure those downloads
    Fetch(traffic::fetch::Args),
    /// Run a scenario on real packets, in network namespaces
    Lab(run::Args),
    /// Simulate a scenario, on the router's own law code
    Sim(study::SimArgs),
    /// Say what theory expects of a setting or a scenario
    Analyze(study::AnalyzeArgs),
    /// Do the papers' figures again, and say which claims hold
    Reproduce(study::ReproduceArgs),
    /// Measure what RCP costs a router and a host
    Bench(bench::Args),
}

impl Command {
    pub fn run(&self) -> Result<()> {
        match self {
            Self::Serve(args) => traffic::serve::run(args),
            Self::Fetch(args) => traffic::fetch::run(args),
            Self::Send(args) => traffic::send::run(args),
            Self::Recv(args) => traffic::recv::run(args),
            Self::Lab(args) => run::run(args),
            Self::Sim(args) => study::simulate(args),
            Self::Analyze(args) => study::analyze(args),
            Self::Reproduce(args) => study::reproduce(args),
            Self::Bench(args) => bench::run(args),
        }
    }
}
