//! A command under `exec` gets each signal as often as it would without.

use std::{
    fs::File,
    os::{
        fd::{AsRawFd, FromRawFd, OwnedFd},
        unix::{fs::OpenOptionsExt, process::CommandExt},
    },
    process::Command,
};

use nix::{
    sys::signal::{Signal, kill, killpg},
    unistd::Pid,
};
use rcp_lab::Namespace;

use super::start;
use crate::{sockets::children_of, support::*};

/// Prints each signal's number and who sent it. It ends after a hang-up.
const REPORTER: &str = r#"
    use POSIX;
    my $wanted = POSIX::SigSet->new(my @wanted = (SIGHUP, SIGINT, SIGTERM, SIGUSR1, 28));
    my $report = sub { syswrite STDOUT, "$_[1]{signo} $_[1]{pid}\n"; _exit 0 if $_[0] eq "HUP" };
    sigprocmask SIG_BLOCK, $wanted;
    sigaction $_, POSIX::SigAction->new($report, $wanted, SA_SIGINFO) for @wanted;
    syswrite STDERR, "ready";
    sigsuspend(POSIX::SigSet->new) while 1;"#;

fn reporter(namespace: &Namespace) -> Command {
    let mut command = exec(namespace, "", "perl");
    command.args(["-e", REPORTER]);
    command
}

#[test]
fn a_signal_to_the_group_arrives_once_and_one_to_exec_is_passed_on() {
    needs_root!();
    let (_alone, namespace) = start();
    let mut process = daemon(reporter(&namespace).process_group(0), "ready");
    let (leader, mut expected) = (process.id(), String::new());
    wait_for("the witness", || children_of(leader).iter().any(|(_, name)| name == "cat"));
    let mut expect = |process: &Watched, signal: Signal, sender: u32| {
        expected += &format!("{} {sender}\n", signal as i32);
        wait_for("the signal", || process.stdout().unwrap().len() >= expected.len());
        assert_eq!(process.stdout().unwrap(), expected);
    };
    for signal in [Signal::SIGTERM, Signal::SIGINT, Signal::SIGUSR1].repeat(3) {
        killpg(Pid::from_raw(leader.cast_signed()), signal).unwrap();
        expect(&process, signal, std::process::id());
        // Of two signals the lower is taken first, so a repeat would come before this one.
        for direct in [Signal::SIGWINCH, signal] {
            process.signal(direct).unwrap();
            expect(&process, direct, leader);
        }
    }
    process.signal(Signal::SIGHUP).unwrap();
    assert!(ending(&mut process).success());
}

#[test]
fn a_signal_to_the_witness_alone_swallows_no_later_one() {
    needs_root!();
    let (_alone, namespace) = start();
    let mut process = daemon(&mut reporter(&namespace), "ready");
    let cats = || children_of(process.id()).into_iter().filter(|(_, name)| name == "cat");
    wait_for("the witness", || cats().count() == 1);
    let (first, _) = cats().next().unwrap();
    kill(first, Signal::SIGHUP).unwrap();
    wait_for("another witness", || cats().all(|(cat, _)| cat != first));
    // Until then, a signal to `exec` is taken for the same one.
    std::thread::sleep(std::time::Duration::from_secs(1));
    process.signal(Signal::SIGHUP).unwrap();
    assert!(ending(&mut process).success());
    assert_eq!(process.stdout().unwrap(), format!("{} {}\n", libc::SIGHUP, process.id()));
}

#[test]
fn the_hang_up_of_its_own_terminal_reaches_the_command() {
    needs_root!();
    let (_alone, namespace) = start();
    let terminal = File::options()
        .read(true)
        .write(true)
        .custom_flags(libc::O_NOCTTY)
        .open("/dev/ptmx")
        .unwrap();
    // SAFETY: the calls take a descriptor, and the second returns a new one.
    let inside = unsafe {
        assert_eq!(libc::unlockpt(terminal.as_raw_fd()), 0);
        let inside = libc::ioctl(
            terminal.as_raw_fd(),
            libc::TIOCGPTPEER,
            libc::O_RDWR | libc::O_NOCTTY | libc::O_CLOEXEC,
        );
        assert!(inside >= 0);
        OwnedFd::from_raw_fd(inside)
    };
    let mut leader = command(&namespace, "setsid", "--wait --ctty");
    leader.args([BINARY, "exec", "perl", "-e", REPORTER]).stdin(inside).env_remove("SUDO_UID");
    let mut process = daemon(&mut leader, "ready");
    drop(terminal);
    assert!(ending(&mut process).success());
    assert!(process.stdout().unwrap().starts_with(&format!("{} ", libc::SIGHUP)));
}

#[test]
fn signals_that_the_caller_ignores_stay_ignored() {
    needs_root!();
    let (_alone, namespace) = start();
    let ignoring = |words: &[&str]| {
        let mut command = command(&namespace, "env", "--ignore-signal=HUP,CHLD");
        command.args(words).env_remove("SUDO_UID");
        command
    };
    let masks = ["grep", "-E", "Sig(Ign|Blk)", "/proc/self/status"];
    let direct = stdout(&mut ignoring(&masks));
    assert_eq!(stdout(ignoring(&[BINARY, "exec", "--"]).args(masks)), direct);
    let script = "kill -HUP $PPID; sleep 0.2; exit 7";
    assert_eq!(ignoring(&[BINARY, "exec", "sh", "-c", script]).status().unwrap().code(), Some(7));
}
