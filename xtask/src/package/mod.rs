//! `cargo xtask package` and `image`: what users install, from a binary and the files of `packaging/`.

pub mod deb;
pub mod image;
pub mod tarball;

use std::{
    fs,
    path::{Path, PathBuf},
    process::Command,
};

use anyhow::{Context, Result};
use nix::sys::stat::{Mode, umask};

use crate::{
    arch::Arch,
    musl::{self, Musl},
    packages, shell,
};

const VERSION: &str = env!("CARGO_PKG_VERSION");

/// A file of the project, and where it is installed.
struct Installed {
    from: &'static str,
    to: &'static str,
    mode: u32,
}

const fn data(from: &'static str, to: &'static str) -> Installed {
    Installed { from, to, mode: 0o644 }
}

const fn script(from: &'static str, to: &'static str) -> Installed {
    Installed { from, to, mode: 0o755 }
}

/// Builds the Debian package and the tarball, and prints their paths.
pub fn run(arch: Option<Arch>) -> Result<()> {
    let arch = Arch::or_native(arch)?;
    packages::ensure(packages::PACKAGE)?;
    println!("{}", deb::build(arch, &musl::release_binary(arch)?, &folder()?)?.display());
    let musl = Musl::set_up(arch)
        .context("the .deb is ready, but the tarball takes Debian 12's packages")?;
    let small = musl.small_binary()?;
    println!("{}", tarball::build(arch, &small, &folder()?)?.display());
    Ok(())
}

/// Builds the container image, and prints its path.
pub fn run_image(arch: Option<Arch>) -> Result<()> {
    let arch = Arch::or_native(arch)?;
    let small = Musl::set_up(arch)?.small_binary()?;
    println!("{}", image::build(arch, &small, &folder()?)?.display());
    Ok(())
}

/// It holds those of every processor.
fn folder() -> Result<PathBuf> {
    let folder = shell::target_dir()?.join("package");
    fs::create_dir_all(&folder)?;
    Ok(folder)
}

/// Puts a binary and files of the `source` in their places under `root`, and returns the binary's.
fn lay_out<'a>(
    root: &Path,
    binary: &Path,
    source: &Path,
    files: impl IntoIterator<Item = &'a Installed>,
) -> Result<PathBuf> {
    umask(Mode::from_bits_truncate(0o022));
    let program = root.join("usr/bin/rcp-ctl");
    shell::write(&program, fs::read(binary)?, 0o755)?;
    for Installed { from, to, mode } in files {
        let content = fs::read(source.join(from)).with_context(|| format!("cannot read {from}"))?;
        shell::write(&root.join(to), content, *mode)?;
    }
    Ok(program)
}

/// A command that packs files of `root` as root's, into the same bytes on any day.
fn tar(archive: &Path, root: &Path) -> Command {
    let mut tar = Command::new("tar");
    tar.args(["--create", "--auto-compress", "--format=ustar", "--sort=name"]);
    // Any fixed date but 1970's would do, of which tar warns.
    tar.args(["--owner=0", "--group=0", "--numeric-owner", "--mtime=2026-01-01 00:00Z"]);
    tar.arg("--file").arg(archive).arg("--directory").arg(root);
    tar
}
