//! `rcp-ctl exec`: one command, with RCP for its TCP connections.

use std::{
    ffi::OsString,
    io::{self, Write},
    os::unix::process::{CommandExt, ExitStatusExt},
    process::{Child, Command, ExitCode, ExitStatus},
    time::Duration,
};

use anyhow::Result;
use nix::{
    sys::{
        prctl,
        signal::{SigSet, Signal, Signal::*, kill},
        signalfd::{SfdFlags, SignalFd},
    },
    unistd::Pid,
};

use super::{SocketArgs, caller::Caller, cgroup::Cgroup, program::HostProgram};
use crate::{output, system};

const PASSED_ON: [Signal; 9] =
    [SIGHUP, SIGINT, SIGQUIT, SIGTERM, SIGUSR1, SIGUSR2, SIGALRM, SIGWINCH, SIGCONT];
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
    let signals: SigSet = PASSED_ON.into_iter().chain([SIGCHLD]).collect();
    let unblocked = SigSet::thread_get_mask()?;
    signals.thread_block()?;
    let signals = SignalFd::with_flags(&signals, SfdFlags::SFD_CLOEXEC)?;

    let cgroup = Cgroup::create()?;
    let program = HostProgram::attach(cgroup.handle(), &args.sockets)?;
    let mut child = match spawn(&args.command, &cgroup, caller, unblocked) {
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
    let status = wait(&mut child, &signals)?;
    if cgroup.is_populated() {
        tracing::debug!("the command left processes running; they go on without RCP");
    } else {
        program.drain(DRAIN_TIME);
    }
    tracing::debug!("connections: {}", serde_json::json!(program.counts()));
    drop((program, cgroup));

    if let Some(signal) = status.signal() {
        // A shell tells a command that a signal ended from one that exited.
        unblocked.thread_set_mask()?;
        let _ = prctl::set_dumpable(false);
        let _ = signal_hook::low_level::emulate_default_handler(signal);
    }
    Ok(ExitCode::from(
        status.code().or(status.signal().map(|signal| 128 + signal)).unwrap_or(1) as u8
    ))
}

fn spawn(
    words: &[OsString],
    cgroup: &Cgroup,
    caller: Option<Caller>,
    mask: SigSet,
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
            Ok(mask.thread_set_mask()?)
        });
    }
    command.spawn()
}

fn wait(child: &mut Child, signals: &SignalFd) -> Result<ExitStatus> {
    loop {
        if let Some(status) = child.try_wait()? {
            return Ok(status);
        }
        // What the terminal sends has reached the command too.
        if let Some(info) = signals.read_signal()?.filter(|info| info.ssi_code != libc::SI_KERNEL) {
            let signal = Signal::try_from(info.ssi_signo.cast_signed())?;
            if signal != SIGCHLD {
                let _ = kill(Pid::from_raw(child.id().cast_signed()), signal);
            }
        }
    }
}
