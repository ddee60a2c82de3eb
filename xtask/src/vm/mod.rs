//! The lab and the tests in QEMU, on Debian's kernels. None of it takes root.

pub mod households;
mod image;
mod kernel;
mod machine;
mod qemu;
pub mod service;

use std::{
    env,
    ffi::{OsStr, OsString},
    fs,
    io::{self, IsTerminal, Write},
    path::Path,
    thread,
    time::Duration,
};

use anyhow::{Context, Result, anyhow, ensure};

pub use self::qemu::Cpu;
use self::{
    image::{Image, Packed},
    kernel::Kernel,
    machine::Machine,
    qemu::Qemu,
};
use crate::{
    arch::Arch,
    musl, packages, shell,
    shipped::{self, Shipped},
    suites::{self, FIGURES, KernelSuites},
    tally::Tally,
};

/// The oldest series that rcp supports, and that of Debian 13.
pub const KERNELS: [&str; 2] = ["6.1", "6.12"];

const LAB_TOOLS: [&str; 4] = ["ip", "tc", "bridge", "nft"];
/// The live tests of what differs between kernels. None of them depends on speed.
const LIVE_TESTS: [&str; 4] = ["links::", "coexistence::", "kernels::", "_where_kernels_differ"];
/// Those of the tarball, which run on the other processor.
const FOREIGN_TESTS: &str = "shipped::small_box::";

/// Runs rcp-ctl with its output in `stdout`, and returns its exit status.
pub fn run(
    arch: Arch,
    series: &str,
    cpu: Cpu,
    args: &[OsString],
    stdout: &mut dyn Write,
) -> Result<u8> {
    if households::are_asked_for(args) {
        return households::run(arch, series, args, stdout);
    }
    let (qemu, kernel) = (Qemu::get(arch)?, Kernel::get(arch, series)?);
    // Behind a pipe it draws no progress bar.
    let log = if io::stderr().is_terminal() { "" } else { "2>&1 >&3 | cat >&2" };
    let image = image_for_run(&kernel, args, log)?;
    eprintln!("xtask: booting Linux {series} for {arch}");
    let (cpus, patience) = (shell::cores().min(4), Duration::MAX);
    Machine { qemu: &qemu, kernel: &kernel, image: &image, cpus, patience, cpu, part: 0 }
        .run(stdout, &mut io::stderr())
}

/// One whose job is rcp-ctl with these arguments and then the shell's `rest`. It has copies of the files
/// that they name.
fn image_for_run(kernel: &Kernel, args: &[OsString], rest: &str) -> Result<Packed> {
    packages::ensure(&[packages::LAB, packages::VM].concat())?;
    let binary = musl::release_binary(kernel.arch)?;
    let (image, here) = (Image::new(kernel)?, env::current_dir()?);
    image.copy_program(&binary)?;
    image.copy_tools(&LAB_TOOLS)?;
    image.make_folder(&here)?;
    for arg in args {
        let value =
            arg.to_str().filter(|arg| arg.starts_with("--")).and_then(|arg| arg.split_once('='));
        let path = value.map_or(Path::new(arg), |(_, value)| Path::new(value));
        if path.extension().is_some_and(|kind| kind == "html") {
            let folder = here.join(path).parent().map(Path::to_owned);
            folder
                .filter(|folder| folder.is_dir())
                .map_or(Ok(()), |folder| image.make_folder(&folder))?;
        } else if path.is_file() {
            image.copy(path)?;
            copy_sizes(&image, path)?;
        }
    }
    let words: Vec<_> = args.iter().map(quote).collect::<Result<_>>()?;
    let (here, binary, words) = (quote(&here)?, quote(&binary)?, words.join(" "));
    image.write(
        "/job",
        format!("set -o pipefail\nexec 3>&1\ncd {here} && {binary} {words} {rest}\n"),
    )?;
    image.pack()
}

/// Copies the files that a scenario's strings name, which are its workloads' sizes.
fn copy_sizes(image: &Image, scenario: &Path) -> Result<()> {
    let text = fs::read_to_string(scenario).unwrap_or_default();
    let named = text.split(['"', '\'']).map(|name| scenario.with_file_name(name));
    named.filter(|path| path.is_file()).try_for_each(|path| image.copy(&path))
}

/// The live tests that compare queues, one for each kernel. A guest that is starved of CPU time has a queue
/// whatever runs in it.
const QUEUE_TESTS: [&str; KERNELS.len()] = ["peers::steering_", "peers::adapting_ shaper_trees::"];

/// The kernels that a processor's tests run on.
fn kernels(arch: Arch) -> &'static [&'static str] {
    // What differs between kernels is tested on this machine's processor. The oldest has the least able JIT.
    if arch.is_native() { &KERNELS } else { &KERNELS[..1] }
}

/// Runs the datapath tests, and some live ones, on each kernel at once.
pub fn test(suites: &KernelSuites, shipped: Option<&Shipped>, tally: &Tally) -> Result<()> {
    let (first, second) = (quote(&suites.datapath)?, quote(&suites.live)?);
    let filters =
        if suites.arch.is_native() { LIVE_TESTS.join(" ") } else { FOREIGN_TESTS.to_owned() };
    let commands =
        format!("{first} --color never && {second} --color never --include-ignored {filters}");
    run_tests(suites, shipped, kernels(suites.arch), &commands, tally)
}

/// Runs the live tests whose names contain `filter` on each kernel at once.
pub fn test_matching(
    suites: &KernelSuites,
    shipped: Option<&Shipped>,
    filter: &str,
    tally: &Tally,
) -> Result<()> {
    let (live, filter) = (quote(&suites.live)?, quote(filter)?);
    let command = format!("{live} --color never --include-ignored --nocapture {filter}");
    run_tests(suites, shipped, kernels(suites.arch), &command, tally)
}

/// Compares the queues on each kernel in turn. Nothing else may run meanwhile.
pub fn test_queues(suites: &KernelSuites, tally: &Tally) -> Result<()> {
    let live = quote(&suites.live)?;
    KERNELS.into_iter().zip(QUEUE_TESTS).try_for_each(|(series, test)| {
        let command = format!("{live} --color never --include-ignored --nocapture {test}");
        run_tests(suites, None, &[series], &command, tally)
    })
}

/// Runs the `live` tests whose names contain `filter`, and returns the figures that they have recorded.
pub fn figures_of_tests(series: &str, live: &Path, filter: &str) -> Result<Vec<u8>> {
    packages::ensure(&[packages::LAB, packages::TESTS, packages::VM].concat())?;
    let arch = Arch::native()?;
    let (qemu, kernel) = (Qemu::get(arch)?, Kernel::get(arch, series)?);
    let image = image_for_tests(&kernel, &[live, &suites::binary()?])?;
    let tests = format!("{} --color never --include-ignored {}", quote(live)?, quote(filter)?);
    let setup = format!("export RCP_TEST_NO_SKIP=1 {FIGURES}=/figures\ntouch /figures");
    image.write("/job", format!("{setup}\n{tests} >&2 && cat /figures\n"))?;
    eprintln!("xtask: testing on Linux {series}");
    let mut figures = Vec::new();
    let status =
        machine_for_tests(&qemu, &kernel, &image.pack()?).run(&mut figures, &mut io::stderr())?;
    ensure!(status == 0, "tests failed on Linux {series}");
    Ok(figures)
}

/// Runs the shell's `commands` on all of the `kernels` at once.
fn run_tests(
    suites: &KernelSuites,
    shipped: Option<&Shipped>,
    kernels: &[&str],
    commands: &str,
    tally: &Tally,
) -> Result<()> {
    let &KernelSuites { arch, ref datapath, ref live, ref binary } = suites;
    packages::ensure(&[packages::LAB, packages::TESTS, packages::VM].concat())?;
    let captures = env::var_os("RCP_TEST_CAPTURES").map(fs::canonicalize).transpose()?;
    let mut job = "export RCP_TEST_NO_SKIP=1 RCP_TEST_FRAMES=5000\n".to_owned();
    if let Some(folder) = &captures {
        job += &format!("export RCP_TEST_CAPTURES={}\n", quote(folder)?);
    }
    job += &format!("export RCP_TEST_DISPOSABLE_MACHINE=1 {}=/shipped\n", shipped::VARIABLE);
    job += "stty -F /ports/reports | grep -q -- -opost || { echo ports would spoil a report; exit 1; }\n";
    job += &format!("uname -rm\n{commands}\n");

    let (qemu, mut guests) = (Qemu::get(arch)?, Vec::new());
    for &series in kernels {
        let kernel = Kernel::get(arch, series)?;
        let image = image_for_tests(&kernel, &[datapath, live, binary])?;
        for capture in captures.iter().flat_map(fs::read_dir).flatten() {
            image.copy(&capture?.path())?;
        }
        if let Some(Shipped { tarball, .. }) = shipped {
            image.copy_as(tarball, "/shipped/rcp.tar.gz")?;
        }
        image.write("/job", &job)?;
        guests.push((series, kernel, image.pack()?));
    }
    eprintln!("xtask: testing on Linux {} for {arch}", kernels.join(" and "));
    let test = |(series, kernel, image): &(&str, Kernel, Packed)| {
        run_guest(&qemu, kernel, image, tally)
            .with_context(|| format!("on Linux {series} for {arch}"))
    };
    thread::scope(|scope| {
        let threads: Vec<_> = guests.iter().map(|guest| scope.spawn(|| test(guest))).collect();
        threads
            .into_iter()
            .try_for_each(|thread| thread.join().map_err(|_| anyhow!("a thread failed"))?)
    })
}

/// One with these programs, and the tools that tests run.
fn image_for_tests(kernel: &Kernel, programs: &[&Path]) -> Result<Image> {
    let image = Image::new(kernel)?;
    programs.iter().try_for_each(|program| image.copy_program(program))?;
    image.copy_tools(&[&LAB_TOOLS[..], &["ethtool", "wg"]].concat())?;
    Ok(image)
}

/// It has one emulated CPU. CI's machines are guests themselves, where KVM is unreliable.
fn machine_for_tests<'a>(qemu: &'a Qemu, kernel: &'a Kernel, image: &'a Packed) -> Machine<'a> {
    Machine {
        qemu,
        kernel,
        image,
        cpus: 1,
        patience: Duration::from_secs(900),
        cpu: Cpu::Emulated,
        part: 0,
    }
}

/// Runs an image's tests, and shows their output at their end.
fn run_guest(qemu: &Qemu, kernel: &Kernel, image: &Packed, tally: &Tally) -> Result<()> {
    let (mut stdout, mut stderr) = (Vec::new(), Vec::new());
    let status = machine_for_tests(qemu, kernel, image).run(&mut stdout, &mut stderr);
    tally.read(&[stdout, stderr].concat()[..], &mut io::stdout().lock())?;
    ensure!(status? == 0, "tests failed");
    Ok(())
}

/// One word for the guest's shell.
fn quote(word: impl AsRef<OsStr>) -> Result<String> {
    let word = word.as_ref();
    let text = word.to_str().with_context(|| format!("{} is not UTF-8", word.display()))?;
    Ok(format!("'{}'", text.replace('\'', r"'\''")))
}
