//! `rcp-ctl exec`: one command, with RCP for its TCP connections.

use std::{
    ffi::OsString,
    io::{self, Write},
    os::unix::process::{CommandExt, ExitStatusExt},
    process::{Child, Command, ExitCode},
    time::Duration,
};

use anyhow::Result;
use nix::sys::{prctl, signal::Signal::SIGKILL};
use rcp_common::HostEvent;

use super::{
    SocketArgs,
    caller::Caller,
    cgroup::Cgroup,
    kernel,
    program::HostProgram,
    relay::{Inherited, Relay},
    witness::Witness,
};
use crate::{base::output, os::system};

/// How long data that the command has left in closed sockets still follows the routers.
const DRAIN_TIME: Duration = Duration::from_secs(2);

/// Arguments of `rcp-ctl exec`.
#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    sockets: SocketArgs,
    /// The command to run, and its arguments
    #[arg(required = true, trailing_var_arg = true, value_name = "COMMAND")]
    command: Vec<OsString>,
}

/// Runs the command, and ends as it does.
pub fn run(args: &Args) -> Result<ExitCode> {
    system::require(&system::LOAD_EBPF, "exec")?;
    let caller = Caller::find()?;
    // From here on a signal waits for the command, and the cgroup is always removed.
    let relay = Relay::new()?;

    let cgroup = Cgroup::create()?;
    let mut program = HostProgram::load(&args.sockets)?;
    program.attach(cgroup.handle())?;
    let mut child = match spawn(&args.command, &cgroup, caller, relay.inherited) {
        Ok(child) => child,
        Err(error) => {
            output::note(format_args!("error: cannot run {:?}: {error}", args.command[0]));
            // As a shell reports it.
            return Ok(ExitCode::from(if error.kind() == io::ErrorKind::NotFound {
                127
            } else {
                126
            }));
        }
    };
    // Not before the command: a signal that the witness has seen must have reached that too.
    let witness = Witness::start().inspect_err(|error| {
        tracing::debug!("cannot run cat, so a signal to the group may arrive twice: {error}");
    });
    let status = relay.wait(&mut child, witness.ok())?;
    if cgroup.is_populated() {
        tracing::debug!("the command left processes running; they go on without RCP");
    } else {
        program.drain(DRAIN_TIME);
    }
    tell_of_shortcomings(&program);
    tracing::debug!("connections: {}", serde_json::json!(program.counts()));
    drop((program, cgroup));

    if let Some(signal) = status.signal() {
        // A shell tells a command that a signal ended from one that exited.
        relay.inherited.restore()?;
        let _ = prctl::set_dumpable(false);
        let _ = signal_hook::low_level::emulate_default_handler(signal);
    }
    Ok(ExitCode::from(
        status.code().or(status.signal().map(|signal| 128 + signal)).unwrap_or(1) as u8
    ))
}

/// Only of those that the command's connections have met, because its stderr is this process's too.
fn tell_of_shortcomings(program: &HostProgram) {
    if program.count(HostEvent::Negotiated) > 0 {
        kernel::old_windows().inspect(|it| tracing::warn!("{it}"));
    }
    if let count @ 1.. = program.count(HostEvent::NoRoom) {
        tracing::warn!("{count} of the command's connections had no RCP: {}", kernel::FAST_OPEN);
    }
}

fn spawn(
    words: &[OsString],
    cgroup: &Cgroup,
    caller: Option<Caller>,
    signals: Inherited,
) -> io::Result<Child> {
    let mut command = Command::new(&words[0]);
    command.args(&words[1..]);
    if let Some(caller) = &caller {
        caller.set_environment(&mut command);
    }
    let mut entrance = cgroup.entrance()?;
    // SAFETY: the closure only makes system calls.
    unsafe {
        command.pre_exec(move || {
            entrance.write_all(b"0")?;
            caller.as_ref().map_or(Ok(()), Caller::assume)?;
            // SIGKILL can only be passed on like this. A change of user would clear it.
            prctl::set_pdeathsig(SIGKILL)?;
            signals.restore()
        });
    }
    command.spawn()
}
