//! The command line: each subcommand's arguments are with its code.

use std::{
    io::{self, IsTerminal},
    path::PathBuf,
    process::ExitCode,
};

use clap::{CommandFactory, Parser, Subcommand};
use tracing::level_filters::LevelFilter;
use tracing_subscriber::{filter::Targets, prelude::*};

use crate::{bench, check, host, lab, manual, router, status, study, traffic};

/// Explicit congestion control for Linux: routers tell every flow how fast to send
#[derive(Parser)]
#[command(name = "rcp-ctl", version)]
struct Cli {
    /// Log more; the router logs every packet from eBPF
    #[arg(long, global = true)]
    debug: bool,
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Count and stamp packets on these links, until interrupted
    Router(router::Args),
    /// Show this network namespace's router and host daemons
    Status(status::Args),
    /// Show them live
    Top,
    /// Change a running router's settings
    Set(router::set::Change),
    /// Say whether this machine, its interfaces and a configuration are fit for rcp
    Check(check::Args),
    /// Run a command whose TCP connections follow the routers' rate
    Exec(host::exec::Args),
    /// Do the same for a cgroup or the whole machine, until interrupted
    Host(host::daemon::Args),
    /// Send paced UDP flows that follow the routers' rate
    Send(traffic::send::Args),
    /// Receive those flows and echo their rate
    Recv(traffic::recv::Args),
    /// Serve ordinary TCP downloads, for measurements
    Serve(traffic::serve::Args),
    /// Fetch and measure those downloads
    Fetch(traffic::fetch::Args),
    /// Run a scenario on real packets, in network namespaces
    Lab(lab::Args),
    /// Simulate a scenario, on the router's own law code
    Sim(study::SimArgs),
    /// Say what theory expects of a setting or a scenario
    Analyze(study::AnalyzeArgs),
    /// Do the papers' figures again, and say which claims hold
    Reproduce(study::ReproduceArgs),
    /// Measure what RCP costs a router and a host
    Bench(bench::Args),
    /// Print a shell's completions
    Completions {
        /// The shell
        shell: clap_complete::Shell,
    },
    /// Write the man pages into a folder
    #[command(hide = true)]
    Manual { folder: PathBuf },
}

/// Runs the command line.
pub fn main() -> ExitCode {
    let cli = Cli::parse();
    let level = if cli.debug { LevelFilter::DEBUG } else { LevelFilter::INFO };
    tracing_subscriber::fmt()
        .with_writer(io::stderr)
        .with_ansi(io::stderr().is_terminal())
        .with_target(false)
        .with_max_level(level)
        .log_internal_errors(false)
        .finish()
        // aya logs every relocation at that level.
        .with(Targets::new().with_default(level).with_target("aya", LevelFilter::INFO))
        .init();
    let result = match cli.command {
        Command::Router(args) => router::run(args, cli.debug),
        Command::Top => status::top::run(),
        Command::Set(change) => router::set::run(&change),
        Command::Status(args) => status::run(&args),
        Command::Exec(args) => match host::exec::run(&args) {
            Ok(code) => return code,
            Err(error) => Err(error),
        },
        Command::Host(args) => host::daemon::run(&args),
        Command::Serve(args) => traffic::serve::run(&args),
        Command::Fetch(args) => traffic::fetch::run(&args),
        Command::Send(args) => traffic::send::run(&args),
        Command::Recv(args) => traffic::recv::run(&args),
        Command::Lab(args) => lab::run(&args),
        Command::Sim(args) => study::simulate(&args),
        Command::Analyze(args) => study::analyze(&args),
        Command::Reproduce(args) => study::reproduce(&args),
        Command::Bench(args) => bench::run(&args),
        Command::Check(args) => check::run(&args),
        Command::Completions { shell } => manual::completions(shell, Cli::command()),
        Command::Manual { folder } => manual::pages(&folder, Cli::command()),
    };
    let Err(error) = result else { return ExitCode::SUCCESS };
    crate::output::note(format_args!("error: {error:#}"));
    // As a shell reports a command that SIGINT ended.
    if error.is::<rcp_lab::Interrupted>() { ExitCode::from(130) } else { ExitCode::FAILURE }
}
