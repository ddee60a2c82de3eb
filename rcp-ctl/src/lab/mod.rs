//! The commands that measure and simulate.

mod households;
mod run;
mod study;
mod suite;
mod without;

use anyhow::Result;
use rcp_lab::{bench, traffic};

#[derive(clap::Subcommand)]
pub enum Command {
    /// Run a scenario of links and flows on real packets, in network namespaces
    ///
    /// Prints what it measured beside what theory predicts, and writes a report with plots.
    /// It needs root, and touches none of this machine's own interfaces.
    #[command(verbatim_doc_comment)]
    Lab(run::Args),
    /// Simulate a scenario of links and flows, without root
    ///
    /// Runs the router's own code in virtual time. Prints what it measured beside what theory
    /// predicts, and writes a report with plots. The same seed gives the same result.
    #[command(verbatim_doc_comment)]
    Sim(study::SimArgs),
    /// Compute where a link settles under given settings, and whether it is stable
    Analyze(study::AnalyzeArgs),
    /// Repeat the experiments of the papers on RCP, and say which of their claims hold
    Reproduce(study::ReproduceArgs),
    /// Measure the CPU time that RCP costs a router and a host
    ///
    /// It takes about ten minutes, needs root, and uses only network namespaces of its own.
    #[command(verbatim_doc_comment)]
    Bench(bench::Args),
    /// Send UDP test flows that follow the routers' rate, to `rcp-ctl recv`
    Send(traffic::send::Args),
    /// Receive the UDP flows of `rcp-ctl send`, and report the routers' rate back
    Recv(traffic::recv::Args),
    /// Serve TCP test downloads to `rcp-ctl fetch`
    ///
    /// Any client gets as many bytes as it asks for. The downloads are ordinary TCP unless both
    /// ends run under `rcp-ctl exec` or `host`.
    #[command(verbatim_doc_comment)]
    Serve(traffic::serve::Args),
    /// Download from `rcp-ctl serve` over TCP, and measure each download
    Fetch(traffic::fetch::Args),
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
