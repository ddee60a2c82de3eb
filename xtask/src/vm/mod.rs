//! The lab and the tests in QEMU, on Debian's kernels. None of it takes root.

pub mod households;
mod image;
mod kernel;
mod machine;
mod qemu;
pub mod service;
pub mod tests;

use std::{
    env,
    ffi::{OsStr, OsString},
    fs,
    io::{self, IsTerminal, Write},
    path::Path,
    time::Duration,
};

use anyhow::{Context, Result};

pub use self::qemu::Cpu;
use self::{
    image::{Image, Packed},
    kernel::Kernel,
    machine::Machine,
    qemu::Qemu,
};
use crate::{arch::Arch, musl, packages, shell};

/// The oldest series that rcp supports, and that of Debian 13.
pub const KERNELS: [&str; 2] = ["6.1", "6.12"];

const LAB_TOOLS: [&str; 4] = ["ip", "tc", "bridge", "nft"];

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

/// One word for the guest's shell.
fn quote(word: impl AsRef<OsStr>) -> Result<String> {
    let word = word.as_ref();
    let text = word.to_str().with_context(|| format!("{} is not UTF-8", word.display()))?;
    Ok(format!("'{}'", text.replace('\'', r"'\''")))
}
