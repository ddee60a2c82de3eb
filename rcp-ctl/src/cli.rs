//! The command line: each subcommand's arguments are with its code.

use std::{
    io::{self, IsTerminal},
    path::PathBuf,
    process::ExitCode,
};

use clap::{CommandFactory, FromArgMatches, Parser, Subcommand};
use rcp_daemon::{check, host, init, output, router, status, tune};
use tracing::level_filters::LevelFilter;
use tracing_subscriber::{filter::Targets, prelude::*};

use crate::{help, manual};

/// Explicit congestion control for Linux: routers tell every flow how fast to send
#[derive(Parser)]
#[command(name = "rcp-ctl", version)]
struct Cli {
    /// Log in more detail; a router then logs every packet
    #[arg(long, global = true)]
    debug: bool,
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Compute each link's fair rate, and hold senders to it
    ///
    /// Runs until interrupted. It does not shape traffic, so give each link the rate of its
    /// line or of its shaper. With --steer it holds any sender to the fair rate. Without,
    /// only senders that run `rcp-ctl host` or `exec` follow it. On a home router:
    ///
    ///   rcp-ctl router wan0=20mbit --ingress wan0=100mbit --steer
    #[command(verbatim_doc_comment)]
    Router(Box<router::Args>),
    /// Make the TCP connections of this machine, or of a cgroup, follow the routers' rate
    ///
    /// Runs until interrupted, and applies to connections that start after it. The other end of
    /// a connection needs `rcp-ctl host` or `exec` too. Each connection keeps its own congestion
    /// control beneath the rate.
    #[command(verbatim_doc_comment)]
    Host(host::daemon::Args),
    /// Run one command whose TCP connections follow the routers' rate
    ///
    /// The command runs in a new cgroup, as the user who called sudo, and its exit status is
    /// passed on. The other end of a connection needs `rcp-ctl host` or `exec` too.
    #[command(verbatim_doc_comment)]
    Exec(host::exec::Args),
    /// Print the load, fair rate and counters of the running router and host daemons
    ///
    /// It shows the daemons of this network namespace, and needs no privileges.
    #[command(verbatim_doc_comment)]
    Status(status::Args),
    /// List the largest flows of a steering router, and how each is held to its share
    ///
    /// Only root and the router's own user see the flows' addresses.
    #[command(verbatim_doc_comment)]
    Flows(status::flows::Args),
    /// Print the tree of classes on each steered link, with their rates, flows, waits and drops
    ///
    /// Subscribers follow the tree, the worst first. Only root and the router's own user see them,
    /// and single hosts.
    #[command(verbatim_doc_comment)]
    Classes(status::classes::Args),
    /// Say which class a connection would get
    ///
    /// It asks the running router, or with --config a file:
    ///
    ///   rcp-ctl classify 192.168.50.7 203.0.113.9:443 --protocol udp --dscp EF
    #[command(verbatim_doc_comment)]
    Classify(status::classify::Args),
    /// Watch each link's load, fair rate, delay and largest flows live in the terminal
    ///
    /// It shows the daemons of this network namespace. The arrow keys choose a link, c switches between
    /// its classes and its flows, h lists the hosts, / searches the classes, and q quits.
    #[command(verbatim_doc_comment)]
    Top,
    /// Change a running router's link rates, turn its stamping or steering on or off, or reload its file
    ///
    /// A change applies whole or not at all, and lasts until the file is read again.
    #[command(verbatim_doc_comment)]
    Set(router::set::Change),
    /// Write a first configuration for a steering router
    ///
    /// It finds the interface towards the provider, carries SQM's queues over or reads the shaper that
    /// runs, and asks for what is missing. It changes nothing else, and replaces no file unasked:
    ///
    ///   rcp-ctl init --output /etc/rcp/router.toml
    #[command(verbatim_doc_comment)]
    Init(init::Args),
    /// Measure the line's rates, and its delay without and with rcp, while you run any speed test
    ///
    /// It observes until it has seen the line full, and then steers to that rate. It tries that on the
    /// running router, or on one of its own, and however it ends the old settings come back:
    ///
    ///   rcp-ctl tune --output /etc/rcp/router.toml
    #[command(verbatim_doc_comment)]
    Tune(tune::Args),
    /// Check that this machine, its interfaces and a configuration can run rcp
    ///
    /// It attaches nothing and changes nothing. Each problem comes with its fix, and the exit
    /// status is 1 if any check fails.
    #[command(verbatim_doc_comment)]
    Check(check::Args),
    #[cfg(feature = "lab")]
    #[command(flatten)]
    Lab(Box<crate::lab::Command>),
    /// Print a script that completes rcp-ctl's commands and flags in a shell
    Completions {
        /// The shell that the script is for
        shell: clap_complete::Shell,
    },
    /// Write the man pages into a folder
    #[command(hide = true)]
    Manual {
        /// The folder, which is made if it is missing
        folder: PathBuf,
    },
}

#[cfg(feature = "lab")]
fn is_lab_command(name: &str) -> bool {
    crate::lab::Command::has_subcommand(name)
}

#[cfg(not(feature = "lab"))]
fn is_lab_command(_: &str) -> bool {
    false
}

/// Reads the arguments. It exits after `--help`, and after an error in them.
fn parse() -> Cli {
    let mut definition = help::with_groups(Cli::command(), is_lab_command);
    Cli::from_arg_matches_mut(&mut definition.get_matches_mut())
        .unwrap_or_else(|error| error.format(&mut definition).exit())
}

/// Runs the command line.
pub fn main() -> ExitCode {
    let cli = parse();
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
        Command::Router(args) => router::run(*args, cli.debug),
        Command::Top => status::top::run(),
        Command::Set(change) => router::set::run(&change),
        Command::Status(args) => status::run(&args),
        Command::Flows(args) => status::flows::run(&args),
        Command::Classes(args) => status::classes::run(&args),
        Command::Classify(args) => status::classify::run(&args),
        Command::Exec(args) => match host::exec::run(&args) {
            Ok(code) => return code,
            Err(error) => Err(error),
        },
        Command::Host(args) => host::daemon::run(&args),
        #[cfg(feature = "lab")]
        Command::Lab(command) => command.run(),
        Command::Init(args) => init::run(&args),
        Command::Tune(args) => tune::run(&args),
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
