//! Finding or installing what compiles Rust to eBPF: a compiler with its sources, LLVM, bpf-linker.

use std::{
    env,
    path::{Path, PathBuf},
    process::Command,
};

use anyhow::{Context, Result};

use crate::{
    packages,
    rust::{LLVM_MAJOR, Rust},
    shell::{self, path_with},
};

const LINKER_VERSION: &str = "0.13.0";

/// The tools that build the eBPF object.
pub struct Toolchain {
    pub rust: Rust,
    /// The folder of LLVM's programs.
    pub llvm_bin: PathBuf,
    /// bpf-linker.
    pub linker: PathBuf,
}

impl Toolchain {
    /// Finds the tools, and installs those that are missing.
    pub fn set_up() -> Result<Self> {
        let (rust, llvm) = (Rust::set_up()?, llvm()?);
        Ok(Self { rust, linker: linker(&llvm)?, llvm_bin: llvm.join("bin") })
    }

    /// One line that is the same wherever these tools give the same object.
    pub fn identity(&self) -> Result<String> {
        let version = |program: PathBuf| {
            shell::output(Command::new(&program).arg("--version"))
                .with_context(|| format!("cannot run {}", program.display()))
        };
        Ok(format!(
            "{}; LLVM {}; bpf-linker {LINKER_VERSION}; {}",
            version(self.rust.program("rustc"))?,
            version(self.llvm_bin.join("llvm-config"))?,
            env::consts::ARCH,
        ))
    }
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
