//! Finding or installing what compiles Rust to eBPF: a compiler with its sources, LLVM, bpf-linker.

use std::{
    env,
    path::{Path, PathBuf},
    process::Command,
};

use anyhow::{Context, Result};

use crate::{packages, shell};

/// The linker's LLVM must be able to read what the compiler's writes.
const LLVM_MAJOR: u32 = 22;
const LINKER_VERSION: &str = "0.13.0";
/// A release with that LLVM, for users whose default has a newer one.
const RUSTUP_RELEASE: &str = "1.96.0";
/// Debian's backport of a recent Rust.
const DEBIAN_RUST: [&str; 4] = ["rustc-web", "cargo-web", "rust-web-src", "rust-web-clippy"];

/// The tools that build the eBPF object.
pub struct Toolchain {
    /// The Rust installation, with `bin/cargo`, `bin/rustc` and the sources of `core`.
    pub sysroot: PathBuf,
    /// The folder of LLVM's programs.
    pub llvm_bin: PathBuf,
    /// bpf-linker.
    pub linker: PathBuf,
}

impl Toolchain {
    /// Finds the tools, and installs those that are missing.
    pub fn set_up() -> Result<Self> {
        let sysroot = rust()?;
        let llvm = llvm()?;
        Ok(Self { sysroot, linker: linker(&llvm)?, llvm_bin: llvm.join("bin") })
    }

    /// One line that is the same wherever these tools give the same object.
    pub fn identity(&self) -> Result<String> {
        let version = |program: PathBuf| {
            shell::output(Command::new(&program).arg("--version"))
                .with_context(|| format!("cannot run {}", program.display()))
        };
        Ok(format!(
            "{}; LLVM {}; bpf-linker {LINKER_VERSION}; {}",
            version(self.sysroot.join("bin/rustc"))?,
            version(self.llvm_bin.join("llvm-config"))?,
            env::consts::ARCH,
        ))
    }
}

/// The sysroot of a compiler, if it can build and lint for eBPF.
fn usable(rustc: &[&str]) -> Option<PathBuf> {
    let ask = |args: &[&str]| shell::output(Command::new(rustc[0]).args(&rustc[1..]).args(args));
    let sysroot = PathBuf::from(ask(&["--print", "sysroot"])?);
    let complete = ["lib/rustlib/src/rust/library/core", "bin/cargo", "bin/cargo-clippy"]
        .iter()
        .all(|part| sysroot.join(part).exists());
    (complete && llvm_major(&ask(&["-vV"])?) == Some(LLVM_MAJOR)).then_some(sysroot)
}

fn llvm_major(rustc_version: &str) -> Option<u32> {
    rustc_version.split_once("LLVM version: ")?.1.split('.').next()?.parse().ok()
}

fn rust() -> Result<PathBuf> {
    let find = || {
        usable(&["/usr/bin/rustc"])
            .or_else(|| usable(&["rustc"]))
            .or_else(|| usable(&["rustup", "run", RUSTUP_RELEASE, "rustc"]))
    };
    if let Some(sysroot) = find() {
        return Ok(sysroot);
    }
    if shell::which("rustup").is_some() {
        let version = shell::output(Command::new("rustc").arg("-vV")).unwrap_or_default();
        let args = if llvm_major(&version) == Some(LLVM_MAJOR) {
            "component add rust-src clippy".to_owned()
        } else {
            format!("toolchain install {RUSTUP_RELEASE} --profile minimal -c rust-src -c clippy")
        };
        eprintln!("xtask: eBPF needs the sources of Rust's library: rustup {args}");
        shell::output(Command::new("rustup").args(args.split(' ')));
        if let Some(sysroot) = find() {
            return Ok(sysroot);
        }
        eprintln!("xtask: rustup could not add them; trying Debian's packages");
    }
    let fix = format!(
        "no Rust toolchain can build eBPF: it takes LLVM {LLVM_MAJOR}, rust-src and clippy, as from \
         `rustup toolchain install {RUSTUP_RELEASE} -c rust-src -c clippy`"
    );
    packages::install(&DEBIAN_RUST).context(fix.clone())?;
    find().context(fix)
}

/// LLVM's prefix.
fn llvm() -> Result<PathBuf> {
    if let Some(prefix) = env::var_os("LLVM_PREFIX") {
        return Ok(prefix.into());
    }
    let prefix = PathBuf::from(format!("/usr/lib/llvm-{LLVM_MAJOR}"));
    if !prefix.join("include/llvm-c").exists() {
        packages::install(&[&format!("llvm-{LLVM_MAJOR}-dev")])
            .with_context(|| format!("set LLVM_PREFIX if LLVM {LLVM_MAJOR} is elsewhere"))?;
    }
    Ok(prefix)
}

/// Builds bpf-linker once, in the user's cache, where it replaces no other copy.
fn linker(llvm: &Path) -> Result<PathBuf> {
    let folder = shell::cache()?.join(format!("bpf-linker-{LINKER_VERSION}"));
    let linker = folder.join("bin/bpf-linker");
    if shell::output(Command::new(&linker).arg("--version")).is_none() {
        eprintln!("xtask: building bpf-linker into {}; this takes minutes", folder.display());
        shell::run(
            shell::cargo()
                .args(["install", "bpf-linker", "--version", LINKER_VERSION, "--locked", "--force"])
                .args(["--no-default-features", "--features", &format!("llvm-{LLVM_MAJOR}")])
                .arg("--root")
                .arg(&folder)
                .env("LLVM_PREFIX", llvm)
                .env("PATH", path_with(&llvm.join("bin"))?),
        )?;
    }
    Ok(linker)
}

/// PATH, with `folder` first.
pub fn path_with(folder: &Path) -> Result<std::ffi::OsString> {
    let path = env::var_os("PATH").unwrap_or_default();
    Ok(env::join_paths([folder.to_owned()].into_iter().chain(env::split_paths(&path)))?)
}
