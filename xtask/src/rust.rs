//! Finding or installing a Rust that can compile its own library, as eBPF and static programs take.

use std::{
    env, fs,
    path::{Path, PathBuf},
    process::Command,
};

use anyhow::{Context, Result};

use crate::{packages, shell};

/// bpf-linker's LLVM must be able to read what the compiler's writes.
pub const LLVM_MAJOR: u32 = 22;
/// A release with that LLVM, for users whose default has a newer one.
const RUSTUP_RELEASE: &str = "1.96.0";
/// Debian's backport of a recent Rust.
const DEBIAN_RUST: [&str; 4] = ["rustc-web", "cargo-web", "rust-web-src", "rust-web-clippy"];

/// An installation with cargo, clippy and the library's sources.
pub struct Rust {
    sysroot: PathBuf,
}

impl Rust {
    pub fn set_up() -> Result<Self> {
        Ok(Self { sysroot: sysroot()? })
    }

    pub fn program(&self, name: &str) -> PathBuf {
        self.sysroot.join("bin").join(name)
    }

    /// One of its cargo's commands, which takes `-Zbuild-std`, with these flags for the compiler.
    pub fn cargo(&self, subcommand: &str, flags: &[String]) -> Result<Command> {
        // Cargo looks for `cargo-clippy` in its home before PATH, and would find rustup's.
        let program = if subcommand == "clippy" { "cargo-clippy" } else { "cargo" };
        let mut command = shell::in_workspace(self.program(program));
        command
            .arg(subcommand)
            .env("PATH", shell::path_with(&self.sysroot.join("bin"))?)
            .env("CARGO", self.program("cargo"))
            .env("RUSTC", self.program("rustc"))
            .env("RUSTC_BOOTSTRAP", "1")
            .env("CARGO_ENCODED_RUSTFLAGS", flags.join("\x1f"))
            // `cargo xtask` points this at its own compiler's libraries.
            .env_remove("LD_LIBRARY_PATH");
        Ok(command)
    }

    /// The flags that keep this machine's folders out of what is built in `build_dir`.
    pub fn remappings(&self, build_dir: &Path) -> Result<Vec<String>> {
        let library = self.sysroot.join("lib/rustlib/src/rust");
        let mut folders = vec![
            (shell::root().to_owned(), "rcp"),
            (build_dir.to_owned(), "build"),
            (library.canonicalize()?, "rust"),
            (library, "rust"),
        ];
        let cargo_home = env::var_os("CARGO_HOME").map(PathBuf::from);
        let cargo_home = cargo_home.or_else(|| Some(env::home_dir()?.join(".cargo")));
        let registries = cargo_home.context("set CARGO_HOME")?.join("registry/src");
        for registry in fs::read_dir(registries).into_iter().flatten() {
            folders.push((registry?.path(), "crates"));
        }
        folders.sort();
        let flag = |(folder, name): (PathBuf, _)| {
            format!("--remap-path-prefix={}={name}", folder.display())
        };
        Ok(folders.into_iter().map(flag).collect())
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

fn sysroot() -> Result<PathBuf> {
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
        eprintln!("xtask: this needs the sources of Rust's library: rustup {args}");
        shell::output(Command::new("rustup").args(args.split(' ')));
        if let Some(sysroot) = find() {
            return Ok(sysroot);
        }
        eprintln!("xtask: rustup could not add them; trying Debian's packages");
    }
    let fix = format!(
        "no Rust toolchain can build eBPF or a static binary: it takes LLVM {LLVM_MAJOR}, rust-src and clippy, as from \
         `rustup toolchain install {RUSTUP_RELEASE} -c rust-src -c clippy`"
    );
    packages::install(&DEBIAN_RUST).context(fix.clone())?;
    find().context(fix)
}
