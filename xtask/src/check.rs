//! `cargo xtask test`: every check that CI makes, and with `--all` the slow ones too.
//!
//! First all is built. Then this kernel's tests run in turn, which mostly wait. Beside them, every core
//! takes the other jobs one after another. No test depends on how fast that goes.

use std::{path::Path, process::Command, thread};

use anyhow::{Result, anyhow, ensure};
use nix::libc;

use crate::{
    arch::Arch,
    ebpf, lint,
    package::deb,
    packages, released, shell,
    shipped::{self, Shipped},
    suites::{self, COUNTED, KernelSuites, Suites},
    tally::Tally,
    toolchain::Toolchain,
    vm::{
        self, KERNELS,
        service::Debs,
        tests::{
            Guests,
            Tests::{self, Datapath, Live},
        },
    },
};

/// What the oldest kernel runs in every check: its verifier, and each part once.
const SMOKE: &[&[Tests]] = &[&[Live(&["kernels::"])]];
/// All that differs between kernels.
const SWEEP: &[&[Tests]] =
    &[&[Live(&["links::", "coexistence::", "_where_kernels_differ"])], &[Datapath(&[])], SMOKE[0]];
/// What differs between processors: the JIT, of which the oldest kernel has the least able, and the tarball.
const FOREIGN: &[&[Tests]] = &[&[Datapath(&[])], &[Live(&["shipped::small_box::"])]];
/// The live tests on this kernel that only `--all` runs.
const SLOW: [&str; 3] =
    [shipped::FROM_GIT, "lab::the_suite_runs_a_cell", "bench::the_benchmark_measures"];
/// The lowest priority.
const NICEST: i32 = 19;

type Job<'a> = Box<dyn FnOnce() -> Result<()> + Send + 'a>;

/// Runs CI's checks, or `all`.
pub fn run(all: bool) -> Result<()> {
    with_tally(|tally| run_checks(all, tally))
}

/// Runs only the tests whose names contain `filter`.
pub fn run_matching(filter: &str) -> Result<()> {
    with_tally(|tally| {
        install()?;
        let (suites, mut tests) =
            (KernelSuites::build(Arch::native()?)?, suites::matching(filter)?);
        if filter.contains(shipped::TESTS) {
            tests.env(shipped::VARIABLE, Shipped::for_this_machine()?.folder);
        }
        let guests = [Guests::counted(&suites, filter, true)?];
        let here = (!filter.starts_with(COUNTED)).then(|| tally.run(tests));
        every(here.into_iter().chain([do_jobs(boots(&guests, tally).collect())]))
    })
}

/// Runs only the tests on Debian's kernels, or there the live tests whose names contain `filter`.
pub fn run_in_vms(arch: Option<Arch>, filter: Option<&str>) -> Result<()> {
    with_tally(|tally| {
        let suites = KernelSuites::build(Arch::or_native(arch)?)?;
        let is_native = suites.arch.is_native();
        let is_shipped = filter.map_or(!is_native, |filter| filter.contains(shipped::TESTS));
        let shipped = is_shipped.then(|| Shipped::build(&suites)).transpose()?;
        let (kernels, parts) =
            if is_native { (&KERNELS[..], SWEEP) } else { (&KERNELS[..1], FOREIGN) };
        let chosen: &[&[Tests]] = &[&[Live(filter.as_slice())]];
        let parts = if filter.is_some() { chosen } else { parts };
        let guests =
            kernels.iter().map(|series| Guests::on(series, &suites, shipped.as_ref(), parts));
        do_jobs(boots(&guests.collect::<Result<Vec<_>>>()?, tally).collect())
    })
}

/// Runs only the test of the package under systemd.
pub fn run_under_systemd() -> Result<()> {
    with_tally(|tally| {
        packages::ensure(&[packages::PACKAGE, packages::VM].concat())?;
        let (suite, folder) = (suites::build_service()?, shell::fresh_folder("package-check")?);
        let current = deb::build_for_tests(Arch::native()?, &suites::binary()?, &folder)?;
        vm::service::test(
            &suite,
            &Debs { current, released: released::package(released::NEWEST)? },
            tally,
        )
    })
}

fn with_tally(check: impl FnOnce(&Tally) -> Result<()>) -> Result<()> {
    let tally = Tally::new();
    tally.conclude(check(&tally))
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

fn run_checks(all: bool, tally: &Tally) -> Result<()> {
    let tools = tally.step("setting up the tools", || {
        install()?;
        packages::ensure(&[packages::PACKAGE, packages::VM, packages::LINTS].concat())?;
        Toolchain::set_up()
    })?;
    tally.step("checking the format", lint::format)?;
    let fresh_object = tally.step("compiling the eBPF code", || ebpf::verify(&tools))?;
    let suites = tally.step("building the tests", Suites::build)?;
    let native = &suites.kernel;
    let shipped = tally.step("packing what is shipped", || Shipped::build(native)?.complete())?;
    let releases = if all { &released::COMMITS[..] } else { &[released::NEWEST] };
    let upgrades = tally.step("building the released packages", || {
        let debs = |commit| {
            Ok(Debs { current: shipped.deb.clone(), released: released::package(commit)? })
        };
        releases.iter().copied().map(debs).collect::<Result<Vec<_>>>()
    })?;
    let (mut guests, mut abroad) = (Vec::new(), None);
    tally.step("making the guests' images", || {
        guests.push(Guests::counted(native, COUNTED, all)?);
        guests.push(Guests::on(KERNELS[0], native, None, if all { SWEEP } else { SMOKE })?);
        guests.extend(all.then(|| Guests::on(KERNELS[1], native, None, SWEEP)).transpose()?);
        Ok(())
    })?;
    if all {
        tally.step("installing from git", || shipped.install_from_git())?;
        tally.step("building for the other processor", || {
            let foreign = KernelSuites::build(native.arch.other())?;
            let shipped = abroad.insert(Shipped::build(&foreign)?);
            guests.push(Guests::on(KERNELS[0], &foreign, Some(shipped), FOREIGN)?);
            Ok(())
        })?;
    }

    // The longest come first, so that the cores finish together.
    let mut jobs = vec![job("the lints", tally, || lint::run(&tools))];
    for (commit, debs) in releases.iter().zip(&upgrades) {
        let name = format!("the package under systemd, and the upgrade from {commit:.7}");
        jobs.push(job(&name, tally, || vm::service::test(&suites.service, debs, tally)));
    }
    jobs.extend(boots(&guests, tally));
    jobs.extend(suites.unprivileged().map(|(name, tests)| job(&name, tally, || tally.run(tests))));
    let packages = [&shipped].into_iter().chain(&abroad);
    jobs.extend(packages.map(|shipped| job("checking a package", tally, || shipped.check(tally))));
    thread::scope(|scope| {
        let others = scope.spawn(|| {
            give_way();
            do_jobs(jobs)
        });
        let here = on_this_kernel(native, fresh_object.as_deref(), (&shipped, all), tally);
        every([here, others.join().unwrap_or_else(|_| Err(anyhow!("a thread failed")))])
    })
}

fn job<'a>(name: &str, tally: &'a Tally, work: impl FnOnce() -> Result<()> + Send + 'a) -> Job<'a> {
    let name = name.to_owned();
    Box::new(move || tally.step(&name, work))
}

/// A job for each guest.
fn boots<'a>(guests: &'a [Guests], tally: &'a Tally) -> impl Iterator<Item = Job<'a>> {
    let boot =
        move |guests: &'a Guests, part| Box::new(move || guests.run(part, tally).map(drop)) as Job;
    guests.iter().flat_map(move |guests| guests.parts().map(move |part| boot(guests, part)))
}

fn do_jobs(jobs: Vec<Job>) -> Result<()> {
    every(shell::on_every_core(jobs, |job| job()))
}

/// One of these tests counts the kernel's eBPF programs, so they run in turn.
fn on_this_kernel(
    suites: &KernelSuites,
    fresh_object: Option<&Path>,
    (shipped, all): (&Shipped, bool),
    tally: &Tally,
) -> Result<()> {
    let mut live = suites::as_root(&suites.live)?;
    let skipped = SLOW.into_iter().filter(|_| !all).chain([COUNTED]);
    live.args(skipped.flat_map(|name| ["--skip", name])).env(shipped::VARIABLE, &shipped.folder);
    let mut commands = vec![
        ("the live tests", live),
        ("the datapath's tests", suites::as_root(&suites.datapath)?),
    ];
    if let Some(object) = fresh_object {
        let mut again = suites::as_root(&suites.datapath)?;
        again.env("RCP_TEST_OBJECT", object);
        commands.push(("the datapath's tests on a fresh object", again));
    }
    every(commands.into_iter().map(|(name, tests)| tally.step(name, || tally.run(tests))))
}

/// Leaves this thread, and what it starts, the time that the others do not want. A router that is
/// kept from its CPU stops stamping.
fn give_way() {
    // SAFETY: the call takes a number. On Linux it concerns only this thread.
    unsafe { libc::nice(NICEST) };
}

/// Takes every result, and names every failure.
fn every(results: impl IntoIterator<Item = Result<()>>) -> Result<()> {
    let errors = results.into_iter().filter_map(Result::err);
    let errors: Vec<_> = errors.map(|error| format!("{error:#}")).collect();
    ensure!(errors.is_empty(), "{}", errors.join("\nerror: "));
    Ok(())
}
