//! Running the binary, and a small network to run it in.

use std::{
    ffi::OsStr,
    fs::{self, File},
    io::{self, PipeWriter},
    path::{Path, PathBuf},
    process::{Command, ExitStatus},
    thread,
    time::{Duration, Instant},
};

pub use rcp_lab::{Chain, RECEIVER, SENDER};
use rcp_lab::{Namespace, Process};
use serde_json::Value;

pub use crate::watched::Watched;

/// For [`filter`].
pub const FORWARDED: &str = "filter hook forward priority 0";
pub const BINARY: &str = env!("CARGO_BIN_EXE_rcp-ctl");

/// A program that `cargo xtask test` has unpacked, or else the system's.
pub fn tool(name: &str) -> PathBuf {
    let packages = fs::read_dir(Path::new(BINARY).ancestors().nth(2).unwrap().join("tools"));
    let packages = packages.into_iter().flatten().map(|package| package.unwrap().path());
    let mut paths = packages
        .flat_map(|package| ["usr/bin", "usr/sbin"].map(|bin| package.join(bin).join(name)));
    paths.find(|path| path.exists()).unwrap_or_else(|| name.into())
}

/// A path of the project.
pub fn in_project(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("..").join(path)
}

/// The status and the body of the answer to a GET, or "000" if there was none.
pub fn get(namespace: &Namespace, url: &str) -> (String, String) {
    let mut curl = command(
        namespace,
        "curl",
        "--silent --globoff --noproxy * --max-time 30 --write-out %{http_code}",
    );
    let mut body = String::from_utf8(curl.arg(url).output().unwrap().stdout).unwrap();
    (body.split_off(body.len() - 3), body)
}

/// Keeps other live tests, of any process, waiting until it is dropped: they would be noise.
pub fn alone() -> File {
    let lock = File::open(BINARY).unwrap();
    lock.lock().unwrap();
    lock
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
pub fn daemon(command: &mut Command, ready: &str) -> Watched {
    let mut process = Watched::spawn(command);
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

/// A program under `exec`, whose eBPF is loaded. That takes a guest's CPU for a second, so the program itself
/// waits to be started.
pub struct Ready(Watched, PipeWriter);

impl Ready {
    pub fn new(namespace: &Namespace, options: &str, words: &[&str]) -> Self {
        let (gate, latch) = io::pipe().unwrap();
        let mut shell = exec(namespace, options, "sh");
        shell.args(["-c", r#"echo waiting >&2; read _; exec "$@""#, "sh"]).args(words);
        Self(daemon(shell.stdin(gate), "waiting"), latch)
    }

    pub fn start(self) -> Watched {
        drop(self.1);
        self.0
    }
}

/// Waits until a TCP socket listens on a port.
pub fn wait_for_port(namespace: &Namespace, port: u16) {
    wait_for("a listener", || {
        !stdout(&mut command(namespace, "ss", &format!("-Hltn sport = {port}"))).is_empty()
    });
}

pub fn router(namespace: &Namespace, args: &str) -> Watched {
    let process = daemon(&mut rcp(namespace, &format!("router {args}")), "target");
    status(namespace);
    process
}

pub fn receiver(namespace: &Namespace) -> Watched {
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
    json(&mut rcp(namespace, "status --json"))["links"][0].clone()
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
    run_scenario("lab", scenario, args)
}

/// Runs `lab` or `sim` on a scenario's text.
pub fn run_scenario(command: &str, scenario: &str, args: &str) -> Value {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("test.toml");
    fs::write(&path, scenario).unwrap();
    json(Command::new(BINARY).args([command, "--json"]).arg(path).args(args.split_whitespace()))
}

/// Applies an nftables rule to a chain's router. An empty one ends that.
pub fn filter(chain: &Chain, hook: &str, rule: &str) {
    let script =
        format!("flush ruleset; table inet test {{ chain test {{ type {hook}; {rule}; }}; }}");
    stdout(chain.router.command("nft").arg(script));
}
