//! Building static programs, for either processor, with Debian's musl.
//!
//! Debian has no Rust library for that, so it is compiled from its sources, like that of the eBPF code.

use std::{path::PathBuf, process::Command};

use anyhow::Result;

use crate::{
    arch::Arch,
    archive::Archive,
    packages,
    rust::{LLVM_MAJOR, Rust},
    shell, without_lab,
};

const SMALL_FLAGS: [&str; 3] = [
    // No message shows a struct's fields.
    "-Zfmt-debug=shallow",
    // Instructions that repeat become a function.
    "-Cllvm-args=-enable-machine-outliner=always",
    // As on arm64 anyway. Its code then has a fixed address, and needs no 120 kB of relocations.
    "-Crelocation-model=static",
];

/// What builds for one processor.
pub struct Musl {
    arch: Arch,
    rust: Rust,
    /// musl's files.
    libc: PathBuf,
}

impl Musl {
    /// Finds the tools, and installs those that are missing.
    pub fn set_up(arch: Arch) -> Result<Self> {
        let cross = format!("gcc-{}-linux-gnu", arch.cpu().replace('_', "-"));
        let package = if arch.is_native() { "gcc" } else { &cross };
        if shell::which(&tool(arch, "gcc")).is_none() {
            packages::install(&[package])?;
        }
        let musl =
            Self { arch, rust: Rust::set_up()?, libc: Archive::of(arch).cached("musl-dev")? };
        // Rust's library links to an unwinder, and gcc's needs glibc. LLVM's needs it only to print why it gives up.
        let unwinder = Archive::of(arch).cached(&format!("libunwind-{LLVM_MAJOR}-dev"))?;
        let unwinder = unwinder.join(format!("usr/lib/{}-linux-gnu/libunwind.a", arch.cpu()));
        let script = format!("INPUT({unwinder:?})\nEXTERN(abort)\n__fprintf_chk = abort;\n");
        shell::write(&musl.folder("lib").join("libunwind.a"), script, 0o644)?;
        Ok(musl)
    }

    /// Builds rcp-ctl without the lab, as small as it gets.
    pub fn small_binary(&self) -> Result<PathBuf> {
        eprintln!("xtask: building the static rcp-ctl for {}", self.arch);
        let mut cargo = self.cargo_with("build", &SMALL_FLAGS)?;
        shell::run(cargo.args(without_lab::FLAGS).args(["--profile", "small"]))?;
        self.binary("small")
    }

    /// Where a profile's rcp-ctl is.
    pub fn binary(&self, profile: &str) -> Result<PathBuf> {
        Ok(build_dir()?.join(self.target()).join(profile).join("rcp-ctl"))
    }

    /// One of cargo's commands.
    pub fn cargo(&self, subcommand: &str) -> Result<Command> {
        self.cargo_with(subcommand, &[])
    }

    fn cargo_with(&self, subcommand: &str, more_flags: &[&str]) -> Result<Command> {
        let (gcc, libraries) = (tool(self.arch, "gcc"), self.folder("lib"));
        let libraries = libraries.display();
        let mut flags = vec![
            "-Cpanic=abort".to_owned(),
            // They would be a tenth of the small binary.
            "-Cforce-unwind-tables=no".to_owned(),
            // A panic names only its file. Each place with a line of its own would take 48 bytes.
            "-Zlocation-detail=file".to_owned(),
            "-Ctarget-feature=+crt-static".to_owned(),
            "-Clink-self-contained=no".to_owned(),
            format!("-Clinker={gcc}"),
            format!("-Lnative={libraries}"),
            // gcc then takes musl's start-up code.
            format!("-Clink-arg=-B{libraries}"),
            // musl's `long double`, on arm64.
            "-Clink-arg=-lgcc".to_owned(),
        ];
        flags.extend(more_flags.iter().map(|&flag| flag.to_owned()));
        flags.extend(self.rust.remappings(&build_dir()?)?);
        let mut cargo = self.rust.cargo(subcommand, &flags)?;
        cargo.args(["--target", &self.target(), "--target-dir"]).arg(build_dir()?);
        cargo.args(["-Zbuild-std=std,panic_abort", "-Zbuild-std-features=optimize_for_size"]);
        // For the C in the tests' dependencies.
        let include = format!("-isystem {}", self.folder("include").display());
        cargo.env(format!("CC_{}", self.target()), gcc);
        cargo.env(format!("AR_{}", self.target()), tool(self.arch, "ar"));
        cargo.env(format!("CFLAGS_{}", self.target()), include);
        Ok(cargo)
    }

    fn target(&self) -> String {
        format!("{}-unknown-linux-musl", self.arch.cpu())
    }

    fn folder(&self, kind: &str) -> PathBuf {
        self.libc.join(format!("usr/{kind}/{}-linux-musl", self.arch.cpu()))
    }
}

/// Builds all of rcp-ctl: for this machine as cargo would, and for another processor as a static program.
pub fn release_binary(arch: Arch) -> Result<PathBuf> {
    if arch.is_native() {
        return shell::release_binary();
    }
    let musl = Musl::set_up(arch)?;
    shell::run(musl.cargo("build")?.args(["--locked", "--package", "rcp-ctl", "--release"]))?;
    musl.binary("release")
}

/// The name of gcc, or of one of binutils, for a processor.
pub fn tool(arch: Arch, name: &str) -> String {
    if arch.is_native() { name.to_owned() } else { format!("{}-linux-gnu-{name}", arch.cpu()) }
}

/// Apart from the host's, since the compiler may be another.
fn build_dir() -> Result<PathBuf> {
    Ok(shell::target_dir()?.join("musl"))
}
