//! Running the binary, and a small network to run it in.

use std::{
    ffi::OsStr,
    fs::{self, File},
    panic::{self, RefUnwindSafe},
    process::{Command, ExitStatus},
    sync::Mutex,
    thread,
    time::{Duration, Instant},
};

pub use rcp_lab::{Chain, RECEIVER, SENDER};
use rcp_lab::{Namespace, Process, SteadyCpus};
use serde_json::Value;

/// For [`filter`].
pub const FORWARDED: &str = "filter hook forward priority 0";
pub const BINARY: &str = env!("CARGO_BIN_EXE_rcp-ctl");

/// Keeps other live tests, of any process, waiting until it is dropped: they would be noise.
pub fn alone() -> File {
    let lock = File::open(BINARY).unwrap();
    lock.lock().unwrap();
    lock
}

/// Runs a test of rates and queues, which is meaningful only while the machine keeps time.
///
/// It fails if it fails twice while the hypervisor takes next to no CPU time: one stall can be too
/// short to show in that. If it never gets a quiet machine, it is skipped aloud. With
/// `RCP_TEST_ONCE` the first try counts, whatever the machine does.
pub fn measure(test: impl Fn() + RefUnwindSafe) {
    const QUIET: f64 = 0.002;
    const TRIES: u32 = 4;
    /// All tests' second tries together, so that a noisy machine cannot hold CI up.
    const BUDGET: Duration = Duration::from_secs(180);
    static SPENT: Mutex<Duration> = Mutex::new(Duration::ZERO);

    needs_root!();
    let _alone = alone();
    if std::env::var_os("RCP_TEST_ONCE").is_some() {
        return test();
    }
    let mut failed_quietly = false;
    for tried in 1.. {
        let (start, cpus) = (Instant::now(), SteadyCpus::take(2).unwrap());
        let Err(failure) = panic::catch_unwind(&test) else { return };
        let stolen = cpus.stolen();
        if stolen <= QUIET {
            if std::mem::replace(&mut failed_quietly, true) {
                panic::resume_unwind(failure);
            }
            continue;
        }
        let mut spent = SPENT.lock().unwrap();
        *spent += start.elapsed();
        if tried >= TRIES || *spent > BUDGET {
            let why =
                format!("no verdict: the hypervisor took {:.1}% of the CPU time", 100.0 * stolen);
            return crate::privileges::announce_skip(&why);
        }
    }
}

#[track_caller]
pub fn wait_for(what: &str, mut done: impl FnMut() -> bool) {
    let deadline = Instant::now() + Duration::from_secs(120);
    while !done() {
        assert!(Instant::now() < deadline, "gave up waiting for {what}");
        thread::sleep(Duration::from_millis(20));
    }
}

pub fn ending(process: &mut Process) -> ExitStatus {
    wait_for("a process to end", || process.status().unwrap().is_some());
    process.status().unwrap().unwrap()
}

/// A command in a namespace. Its arguments hold no spaces.
pub fn command(namespace: &Namespace, program: &str, args: &str) -> Command {
    let mut command = namespace.command(program);
    command.args(args.split_whitespace());
    command
}

pub fn rcp(namespace: &Namespace, args: &str) -> Command {
    command(namespace, BINARY, args)
}

/// Starts a command that keeps running, and waits until it logs `ready`.
pub fn daemon(command: &mut Command, ready: &str) -> Process {
    let mut process = Process::spawn(format!("{command:?}"), command).unwrap();
    wait_for(ready, || {
        assert!(!process.has_finished().unwrap());
        process.stderr().unwrap().contains(ready)
    });
    process
}

/// A program whose TCP follows the routers.
pub fn exec(namespace: &Namespace, options: &str, program: impl AsRef<OsStr>) -> Command {
    let mut command = rcp(namespace, &format!("exec {options} --"));
    command.arg(program).env_remove("SUDO_UID");
    command
}

/// A program under `exec` for "rcp", and as it is for any other kind of TCP.
pub fn under(tcp: &str, namespace: &Namespace, program: impl AsRef<OsStr>) -> Command {
    if tcp == "rcp" { exec(namespace, "--debug", program) } else { namespace.command(program) }
}

/// Waits until a TCP socket listens on a port.
pub fn wait_for_port(namespace: &Namespace, port: u16) {
    wait_for("a listener", || {
        !stdout(&mut command(namespace, "ss", &format!("-Hltn sport = {port}"))).is_empty()
    });
}

pub fn router(namespace: &Namespace, args: &str) -> Process {
    let process = daemon(&mut rcp(namespace, &format!("router {args}")), "target");
    status(namespace);
    process
}

pub fn receiver(namespace: &Namespace) -> Process {
    daemon(&mut rcp(namespace, "recv"), "listening")
}

/// What a command prints. It must succeed.
#[track_caller]
pub fn stdout(command: &mut Command) -> String {
    let output = command.output().unwrap();
    assert!(output.status.success(), "{command:?}: {}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8(output.stdout).unwrap()
}

#[track_caller]
pub fn json(command: &mut Command) -> Value {
    serde_json::from_str(&stdout(command)).unwrap()
}

/// The first link of a namespace's router.
pub fn status(namespace: &Namespace) -> Value {
    json(&mut rcp(namespace, "status --json"))["links"][0].take()
}

/// What a namespace's router is waiting for.
pub fn waiting(namespace: &Namespace) -> usize {
    json(&mut rcp(namespace, "status --json"))["waiting"].as_array().unwrap().len()
}

/// Checks that a command fails with one message, which holds all of `words`.
#[track_caller]
pub fn assert_refused(command: &mut Command, words: &[&str]) {
    let mut process = Process::spawn("a command that must fail", command).unwrap();
    let status = ending(&mut process);
    let log = process.stderr().unwrap();
    assert!(matches!(status.code(), Some(1 | 2)), "{command:?}: {status}: {log}");
    assert_eq!(process.stdout().unwrap(), "");
    let lines: Vec<_> =
        log.lines().filter(|line| !line.is_empty() && !line.contains("--help")).collect();
    assert!(
        lines.len() == 1 && words.iter().all(|word| lines[0].contains(word)),
        "{command:?}: {log}"
    );
}

#[track_caller]
pub fn number(value: &Value) -> f64 {
    value.as_f64().unwrap_or_else(|| panic!("{value} is no number"))
}

#[track_caller]
pub fn assert_near(value: f64, expected: f64, tolerance: f64) {
    assert!((value / expected - 1.0).abs() <= tolerance, "{value} is not {expected} ± {tolerance}");
}

/// Runs the lab on a scenario's text.
pub fn run_lab(scenario: &str, args: &str) -> Value {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("test.toml");
    fs::write(&path, scenario).unwrap();
    json(Command::new(BINARY).args(["lab", "--json"]).arg(path).args(args.split_whitespace()))
}

/// Applies an nftables rule to a chain's router. An empty one ends that.
pub fn filter(chain: &Chain, hook: &str, rule: &str) {
    let script =
        format!("flush ruleset; table inet test {{ chain test {{ type {hook}; {rule}; }}; }}");
    stdout(chain.router.command("nft").arg(script));
}
