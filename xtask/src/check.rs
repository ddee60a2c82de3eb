//! `cargo xtask test`: every check that CI makes.
//!
//! First all is built. Then the checks that do not depend on speed run side by side, and last the
//! tests of timing have the machine to themselves.

use std::{
    path::Path,
    process::Command,
    thread,
    time::{Duration, Instant},
};

use anyhow::{Result, anyhow, ensure};
use nix::libc;

use crate::{
    arch::Arch,
    ebpf, lint,
    package::deb,
    packages, released, shell,
    shipped::{self, Shipped},
    suites::{self, KernelSuites, Suites},
    tally::Tally,
    toolchain::Toolchain,
    vm::{self, service::Debs},
};

/// How the names of the live tests of timing start.
const TIMED: &str = "timed::";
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
pub fn run_in_vms(arch: Option<Arch>, filter: Option<&str>) -> Result<()> {
    let (tally, suites) = (Tally::default(), KernelSuites::build(Arch::or_native(arch)?)?);
    let result = match filter {
        Some(filter) => {
            let shipped =
                filter.contains(shipped::TESTS).then(|| Shipped::build(&suites)).transpose()?;
            vm::test_matching(&suites, shipped.as_ref(), filter, &tally)
        }
        None if suites.arch.is_native() => {
            all([vm::test(&suites, None, &tally), vm::test_queues(&suites, &tally)])
        }
        None => vm::test(&suites, Some(&Shipped::build(&suites)?), &tally),
    };
    tally.conclude(result)
}

/// Runs only the test of the package under systemd.
pub fn run_under_systemd() -> Result<()> {
    packages::ensure(&[packages::PACKAGE, packages::VM].concat())?;
    let (tally, suite) = (Tally::default(), suites::build_service()?);
    let folder = shell::fresh_folder("package-check")?;
    let current = deb::build_for_tests(Arch::native()?, &suites::binary()?, &folder)?;
    let debs = Debs { current, released: released::package(released::NEWEST)? };
    tally.conclude(vm::service::test(&suite, &debs, &tally))
}

fn install() -> Result<()> {
    packages::ensure(&[packages::LAB, packages::BENCH, packages::TESTS, packages::FUZZ].concat())?;
    packages::ensure_servers()?;
    if !shell::is_root_or_can_sudo()? {
        eprintln!("xtask: the tests load eBPF and make namespaces, so they run with sudo");
        // Once, before several of them can ask for the password at the same time.
        shell::run(Command::new("sudo").arg("true"))?;
    }
    Ok(())
}

fn run_matching(filter: &str, tally: &Tally) -> Result<()> {
    let mut tests = suites::matching(filter)?;
    if filter.contains(shipped::TESTS) {
        tests.env(shipped::VARIABLE, Shipped::for_this_machine()?.folder);
    }
    tally.run(tests)
}

fn run_all(tally: &Tally) -> Result<()> {
    let start = Instant::now();
    packages::ensure(&[packages::PACKAGE, packages::VM, packages::LINTS].concat())?;
    let tools = Toolchain::set_up()?;
    lint::format()?;
    eprintln!("xtask: compiling the eBPF code");
    let fresh_object = ebpf::verify(&tools)?;
    let (suites, foreign) = (Suites::build()?, KernelSuites::build(Arch::native()?.other())?);
    let (native, released) = (&suites.kernel, released::package(released::NEWEST));
    let (shipped, shipped_abroad) =
        (Shipped::build(native)?.complete()?, Shipped::build(&foreign)?);
    eprintln!("xtask: all is built, after {:?}", seconds_since(start));

    let under_systemd = || {
        let debs = Debs { current: shipped.deb.clone(), released: released? };
        vm::service::test(&suites.service, &debs, tally)
    };
    let mut results = thread::scope(|scope| {
        let lanes = [
            scope.spawn(|| on_this_kernel(native, fresh_object.as_deref(), &shipped, tally)),
            scope.spawn(|| {
                all([
                    vm::test(native, None, tally),
                    under_systemd(),
                    vm::test(&foreign, Some(&shipped_abroad), tally),
                ])
            }),
            scope.spawn(|| {
                give_way();
                let tests = all(suites.unprivileged().map(|tests| tally.run(tests)));
                all([tests, shipped.check(tally), shipped_abroad.check(tally), lint::run(&tools)])
            }),
        ];
        Vec::from(lanes.map(|lane| lane.join().unwrap_or_else(|_| Err(anyhow!("a thread failed")))))
    });

    eprintln!("xtask: running the tests of timing, after {:?}", seconds_since(start));
    let mut timed = suites::as_root(&native.live)?;
    timed.args([TIMED, "--test-threads=1"]).env(shipped::VARIABLE, &shipped.folder);
    results.push(tally.run(timed));
    results.push(vm::test_queues(native, tally));
    eprintln!("xtask: done after {:?}", seconds_since(start));
    all(results)
}

/// The kernel's tests that do not depend on speed. One of them counts the kernel's eBPF programs, so
/// they run in turn.
fn on_this_kernel(
    suites: &KernelSuites,
    fresh_object: Option<&Path>,
    shipped: &Shipped,
    tally: &Tally,
) -> Result<()> {
    let mut live = suites::as_root(&suites.live)?;
    live.args(["--skip", TIMED, "--test-threads=1"]).env(shipped::VARIABLE, &shipped.folder);
    let mut commands = vec![live, suites::as_root(&suites.datapath)?];
    if let Some(object) = fresh_object {
        let mut again = suites::as_root(&suites.datapath)?;
        again.env("RCP_TEST_OBJECT", object);
        commands.push(again);
    }
    all(commands.into_iter().map(|tests| tally.run_aside(tests)))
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
