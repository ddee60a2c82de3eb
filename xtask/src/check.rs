//! `cargo xtask test`: every check that CI makes.
//!
//! First all is built. Then the checks that do not depend on speed run side by side, and last the
//! tests of timing have the machine to themselves.

use std::{
    path::{Path, PathBuf},
    process::Command,
    thread,
    time::{Duration, Instant},
};

use anyhow::{Result, anyhow, ensure};
use nix::libc;

use crate::{
    ebpf, package, packages, released, shell,
    suites::{self, Suites},
    tally::Tally,
    toolchain::Toolchain,
    vm, without_lab,
};

/// How the names of the live tests of timing start.
const TIMED: &str = "timed::";
/// The live test that runs the binary which this variable names.
const WITHOUT_LAB_TEST: &str = "without_lab";
const WITHOUT_LAB_VARIABLE: &str = "RCP_TEST_WITHOUT_LAB";
/// The lowest priority.
const NICEST: i32 = 19;

/// Runs every check, or only the tests whose names contain `filter`.
pub fn run(filter: Option<&str>) -> Result<()> {
    let tally = Tally::default();
    let result = install().and_then(|()| match filter {
        Some(filter) => run_matching(filter, &tally),
        None => run_all(&tally),
    });
    tally.conclude(result)
}

/// Runs only the tests on Debian's kernels, or there the live tests whose names contain `filter`.
pub fn run_in_vms(filter: Option<&str>) -> Result<()> {
    let tally = Tally::default();
    tally.conclude(Suites::build().and_then(|suites| match filter {
        Some(filter) => vm::test_matching(&suites, filter, &tally),
        None => all([vm::test(&suites, &tally), vm::test_queues(&suites, &tally)]),
    }))
}

/// Runs only the test of the package under systemd.
pub fn run_under_systemd() -> Result<()> {
    let tally = Tally::default();
    let result = packages::ensure(&[packages::PACKAGE, packages::VM, packages::LINTS].concat())
        .and_then(|()| suites::build_service())
        .and_then(|suite| test_package(&suite, released::package(), &tally));
    tally.conclude(result)
}

/// Checks what the package holds, and then tries it under systemd.
fn test_package(suite: &Path, released: Result<PathBuf>, tally: &Tally) -> Result<()> {
    let debs = vm::service::Debs { current: package::check(tally)?, released: released? };
    vm::service::test(suite, &debs, tally)
}

fn install() -> Result<()> {
    packages::ensure(&[packages::LAB, packages::BENCH, packages::TESTS, packages::FUZZ].concat())?;
    packages::ensure_nginx()?;
    if !shell::is_root_or_can_sudo()? {
        eprintln!("xtask: the tests load eBPF and make namespaces, so they run with sudo");
        // Once, before several of them can ask for the password at the same time.
        shell::run(Command::new("sudo").arg("true"))?;
    }
    Ok(())
}

fn run_matching(filter: &str, tally: &Tally) -> Result<()> {
    let mut tests = suites::matching(filter)?;
    if filter.contains(WITHOUT_LAB_TEST) {
        tests.env(WITHOUT_LAB_VARIABLE, without_lab::build()?);
    }
    tally.run(tests)
}

fn run_all(tally: &Tally) -> Result<()> {
    let start = Instant::now();
    packages::ensure(&[packages::PACKAGE, packages::VM, packages::LINTS].concat())?;
    let tools = Toolchain::set_up()?;
    cargo_step(&["fmt", "--all", "--check"])?;
    eprintln!("xtask: compiling the eBPF code");
    let fresh_object = ebpf::verify(&tools)?;
    let (suites, lean_binary) = (Suites::build()?, without_lab::build()?);
    let released = released::package();

    let mut results = thread::scope(|scope| {
        let lanes = [
            scope.spawn(|| on_this_kernel(&suites, fresh_object.as_deref(), &lean_binary, tally)),
            scope.spawn(|| {
                all([vm::test(&suites, tally), test_package(&suites.service, released, tally)])
            }),
            scope.spawn(|| {
                give_way();
                let tests = suites.unprivileged().map(|tests| tally.run(tests));
                all([all(tests), lint(&tools)])
            }),
        ];
        Vec::from(lanes.map(|lane| lane.join().unwrap_or_else(|_| Err(anyhow!("a thread failed")))))
    });

    eprintln!("xtask: running the tests of timing, after {:?}", seconds_since(start));
    let mut timed = suites::as_root(&suites.live)?;
    timed.args([TIMED, "--test-threads=1"]);
    results.push(tally.run(timed));
    results.push(vm::test_queues(&suites, tally));
    eprintln!("xtask: done after {:?}", seconds_since(start));
    all(results)
}

/// The kernel's tests that do not depend on speed. One of them counts the kernel's eBPF programs, so
/// they run in turn.
fn on_this_kernel(
    suites: &Suites,
    fresh_object: Option<&Path>,
    lean_binary: &Path,
    tally: &Tally,
) -> Result<()> {
    let mut live = suites::as_root(&suites.live)?;
    live.args(["--skip", TIMED, "--test-threads=1"]).env(WITHOUT_LAB_VARIABLE, lean_binary);
    let mut commands = vec![live, suites::as_root(&suites.datapath)?];
    if let Some(object) = fresh_object {
        let mut again = suites::as_root(&suites.datapath)?;
        again.env("RCP_TEST_OBJECT", object);
        commands.push(again);
    }
    all(commands.into_iter().map(|tests| tally.run_aside(tests)))
}

fn lint(tools: &Toolchain) -> Result<()> {
    const DENY: [&str; 3] = ["--", "-D", "warnings"];
    cargo_step(&[&["clippy", "--workspace", "--all-targets", "--locked"][..], &DENY].concat())?;
    cargo_step(&[&["clippy"][..], &without_lab::FLAGS, &DENY].concat())?;
    without_lab::check_dependencies()?;
    eprintln!("xtask: checking the API's documentation");
    let mut doc = shell::cargo();
    doc.args(["doc", "--workspace", "--no-deps", "--locked"]).env("RUSTDOCFLAGS", "-D warnings");
    shell::run(&mut doc)?;
    shell::run(Command::new("luacheck").args(["--quiet", "wireshark"]).current_dir(shell::root()))?;
    eprintln!("xtask: linting the eBPF code");
    ebpf::lint(tools)
}

fn cargo_step(args: &[&str]) -> Result<()> {
    eprintln!("xtask: cargo {}", args.join(" "));
    shell::run(shell::cargo().args(args))
}

/// Leaves this thread, and what it starts, the time that the others do not want. A router that is
/// kept from its CPU stops stamping.
fn give_way() {
    // SAFETY: the call takes a number. On Linux it concerns only this thread.
    unsafe { libc::nice(NICEST) };
}

/// Takes every result, and names every failure.
fn all(results: impl IntoIterator<Item = Result<()>>) -> Result<()> {
    let errors = results.into_iter().filter_map(Result::err);
    let errors: Vec<_> = errors.map(|error| format!("{error:#}")).collect();
    ensure!(errors.is_empty(), "{}", errors.join("\nerror: "));
    Ok(())
}

fn seconds_since(start: Instant) -> Duration {
    Duration::from_secs(start.elapsed().as_secs())
}
