//! The command line: each subcommand's arguments are with its code.

use std::{
    io::{self, IsTerminal},
    process::ExitCode,
};

use clap::{Parser, Subcommand};
use tracing::level_filters::LevelFilter;

use crate::{bench, lab, router, traffic};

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
    /// Show the links of this network namespace's router
    Status(router::status::Args),
    /// Send paced UDP flows that follow the routers' rate
    Send(traffic::send::Args),
    /// Receive those flows and echo their rate
    Recv(traffic::recv::Args),
    /// Run a scenario on real packets, in network namespaces
    Lab(lab::Args),
    /// Measure what the fast path costs per packet
    Bench(bench::Args),
}

/// Runs the command line.
pub fn main() -> ExitCode {
    let cli = Cli::parse();
    tracing_subscriber::fmt()
        .with_writer(io::stderr)
        .with_ansi(io::stderr().is_terminal())
        .with_target(false)
        .with_max_level(if cli.debug { LevelFilter::DEBUG } else { LevelFilter::INFO })
        .log_internal_errors(false)
        .init();
    let result = match cli.command {
        Command::Router(args) => router::run(&args, cli.debug),
        Command::Status(args) => router::status::run(&args),
        Command::Send(args) => traffic::send::run(&args),
        Command::Recv(args) => traffic::recv::run(&args),
        Command::Lab(args) => lab::run(&args),
        Command::Bench(args) => bench::run(&args),
    };
    let Err(error) = result else { return ExitCode::SUCCESS };
    crate::output::note(format_args!("error: {error:#}"));
    // As a shell reports a command that SIGINT ended.
    if error.is::<rcp_lab::Interrupted>() { ExitCode::from(130) } else { ExitCode::FAILURE }
}
