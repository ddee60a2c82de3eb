//! Commands whose terminal or reader goes away.

use std::{
    fs::{File, OpenOptions},
    io::{self, Read},
    os::unix::fs::OpenOptionsExt,
    process::{Child, Command, ExitStatus, Stdio},
};

use nix::{
    fcntl::OFlag,
    pty::{PtyMaster, grantpt, posix_openpt, ptsname_r, unlockpt},
    sys::{
        signal::{Signal, kill},
        termios::{FlowArg, LocalFlags, tcflow, tcgetattr},
    },
    unistd::Pid,
};
use rcp_lab::{Namespace, Process};

use crate::support::*;

/// `top` on a terminal that is not its controlling one, so that it gets no SIGHUP.
struct Top {
    process: Child,
    far_end: Option<PtyMaster>,
    terminal: File,
}

fn terminal() -> (PtyMaster, File) {
    let far_end = posix_openpt(OFlag::O_RDWR | OFlag::O_NOCTTY | OFlag::O_CLOEXEC).unwrap();
    grantpt(&far_end).and_then(|()| unlockpt(&far_end)).unwrap();
    let name = ptsname_r(&far_end).unwrap();
    let terminal =
        OpenOptions::new().read(true).write(true).custom_flags(libc::O_NOCTTY).open(&name);
    let terminal = terminal.unwrap();
    stdout(Command::new("stty").args(["-F", &name, "rows", "24", "cols", "80"]));
    (far_end, terminal)
}

impl Top {
    fn start(router: &Namespace) -> Self {
        let (mut far_end, terminal) = terminal();
        let end = || terminal.try_clone().unwrap();
        // With a controlling terminal, it would take that one's size.
        let mut top = without_terminal(router);
        let process = top.stdin(end()).stdout(end()).stderr(end()).spawn().unwrap();
        let mut screen = Vec::new();
        while !String::from_utf8_lossy(&screen).contains("quit") {
            let mut more = [0; 4096];
            let len = far_end.read(&mut more).unwrap();
            screen.extend(&more[..len]);
            assert!(!String::from_utf8_lossy(&screen).contains("error"), "{screen:?}");
        }
        Self { process, far_end: Some(far_end), terminal }
    }

    fn ending(&mut self) -> ExitStatus {
        wait_for("top to end", || self.process.try_wait().unwrap().is_some());
        self.process.wait().unwrap()
    }
}

impl Drop for Top {
    fn drop(&mut self) {
        let _ = self.process.kill().and_then(|()| self.process.wait());
    }
}

/// `top` in a session of its own.
fn without_terminal(router: &Namespace) -> Command {
    // The leader of a group cannot start a session, so it first joins this test's group.
    let mut top = command(router, "setsid", &format!("{BINARY} top"));
    std::os::unix::process::CommandExt::process_group(&mut top, nix::unistd::getpgrp().as_raw());
    top
}

#[test]
fn top_ends_with_its_terminal_and_at_a_signal() {
    needs_root!();
    let (_alone, chain) = (alone(), Chain::new().unwrap());
    let _router = router(&chain.router, "out=1gbit");
    let mut top = Top::start(&chain.router);
    top.far_end = None;
    assert!(top.ending().success());

    for (signal, is_stalled) in [(Signal::SIGHUP, false), (Signal::SIGTERM, true)] {
        let mut top = Top::start(&chain.router);
        if is_stalled {
            tcflow(&top.terminal, FlowArg::TCOOFF).unwrap();
        }
        kill(Pid::from_raw(top.process.id().cast_signed()), signal).unwrap();
        assert!(top.ending().success());
        assert!(tcgetattr(&top.terminal).unwrap().local_flags.contains(LocalFlags::ECHO));
    }

    let (_far_end, screen) = terminal();
    let output = without_terminal(&chain.router).stdout(screen).output().unwrap();
    assert!(String::from_utf8(output.stderr).unwrap().contains("no terminal to read keys from"));
}

#[test]
fn a_run_outlasts_its_reader_and_under_nohup_a_hangup() {
    needs_root!();
    let (_alone, folder) = (alone(), tempfile::tempdir().unwrap());
    let scenario =
        "duration = '1s'\nlink = [{ name = 'l', rate = '1mbit' }]\nflow = [{ route = ['l'] }]";
    std::fs::write(folder.path().join("s.toml"), scenario).unwrap();
    let (_, closed) = io::pipe().unwrap();
    let mut sim = Command::new(BINARY);
    sim.args(["sim", "s.toml"])
        .current_dir(&folder)
        .stdout(closed.try_clone().unwrap())
        .stderr(closed);
    assert!(sim.status().unwrap().success() && folder.path().join("rcp-sim-s.html").exists());

    let mut lab = Command::new("nohup");
    lab.args([BINARY, "lab", "s.toml"]).current_dir(&folder).stdin(Stdio::null());
    let mut lab = Process::spawn("the lab", &mut lab).unwrap();
    wait_for("the run", || lab.stderr().unwrap().contains("running"));
    lab.signal(Signal::SIGHUP).unwrap();
    assert!(ending(&mut lab).success() && folder.path().join("rcp-s.html").exists());
}
