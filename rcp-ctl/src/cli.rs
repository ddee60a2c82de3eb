//! The command line: each subcommand's arguments are with its code.

use std::{
    io::{self, IsTerminal},
    path::PathBuf,
    process::ExitCode,
};

use clap::{CommandFactory, Parser, Subcommand};
use rcp_daemon::{check, host, output, router, status};
use tracing::level_filters::LevelFilter;
use tracing_subscriber::{filter::Targets, prelude::*};

use crate::manual;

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
    #[cfg(feature = "lab")]
    #[command(flatten)]
    Lab(crate::lab::Command),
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
        #[cfg(feature = "lab")]
        Command::Lab(command) => command.run(),
        Command::Check(args) => check::run(&args),
        Command::Completions { shell } => manual::completions(shell, Cli::command()),
        Command::Manual { folder } => manual::pages(&folder, Cli::command()),
    };
    let Err(error) = result else { return ExitCode::SUCCESS };
    output::note(format_args!("error: {error:#}"));
    #[cfg(feature = "lab")]
    if error.is::<rcp_lab::Interrupted>() {
        // As a shell reports a command that SIGINT ended.
        return ExitCode::from(130);
    }
    ExitCode::FAILURE
}
