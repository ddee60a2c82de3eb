//! The check that code which was written against a release still compiles.
//!
//! cargo-semver-checks compares rustdoc's JSON of each release with this checkout's. It looks at one crate and at no
//! hidden item, so [`library`] first joins all crates into one and hides nothing. It does not compare types, so
//! [`signatures`] does.

mod library;
mod signatures;
#[cfg(test)]
mod tests;

use std::{
    fs,
    path::{Path, PathBuf},
    process::Command,
};

use anyhow::{Context, Result, ensure};
use sha2::{Digest, Sha256};

use self::library::Library;
use crate::{released, shell};

const CHECKER: &str = "cargo-semver-checks";
/// It has to know the version of rustdoc's JSON, so a much newer Rust needs a newer one.
const CHECKER_VERSION: &str = "0.51.0";
/// The JSON is unstable. Allowing that in cargo's own environment would rebuild the dependencies.
const RUSTDOC: &str = "#!/bin/sh\nRUSTC_BOOTSTRAP=1 exec rustdoc \"$@\"\n";
const RUSTDOC_FLAGS: &str = "-Zunstable-options --output-format=json --cap-lints=allow \
                             --document-hidden-items --document-private-items";

/// Fails if the libraries have changed what a release made public, or have a new type that could never grow.
pub fn check() -> Result<()> {
    let (checker, folder) = (checker()?, shell::target_dir()?.join("api"));
    let rustdoc = folder.join("rustdoc");
    shell::write(&rustdoc, RUSTDOC, 0o755)?;
    let mut cargo = shell::cargo();
    cargo.args(["doc", "--locked", "--workspace", "--target-dir"]).arg(&folder);
    document(cargo.env("CARGO_BUILD_BUILD_DIR", shell::target_dir()?), &rustdoc)?;
    let current = Library::join(&folder.join("doc"))?;
    let [old_file, new_file] = ["released.json", "current.json"].map(|name| folder.join(name));
    current.write(&new_file)?;

    for commit in released::COMMITS.into_iter().rev() {
        eprintln!("xtask: comparing the API with that of commit {commit}");
        let release = Library::join(&documents_of(commit, &rustdoc)?)?;
        release.write(&old_file)?;
        let mut compare = Command::new(&checker);
        compare.args(["semver-checks", "--release-type", "minor"]);
        compare.arg("--baseline-rustdoc").arg(&old_file).arg("--current-rustdoc").arg(&new_file);
        let mut faults = signatures::changed(&release, &current);
        faults.extend(shell::run(&mut compare).err().map(|error| format!("{error:#}")));
        if commit == released::NEWEST {
            let new = signatures::new_exhaustive_types(&release, &current).into_iter();
            faults.extend(
                new.map(|new| format!("{new} needs #[non_exhaustive], or a private field")),
            );
        }
        ensure!(faults.is_empty(), "against the release {commit}:\n{}", faults.join("\n"));
    }
    Ok(())
}

/// Has `cargo doc` write JSON.
fn document(cargo: &mut Command, rustdoc: &Path) -> Result<()> {
    cargo.args(["--quiet", "--no-deps", "--lib"]);
    shell::run(cargo.env("RUSTDOC", rustdoc).env("RUSTDOCFLAGS", RUSTDOC_FLAGS))
}

/// The folder with the JSON of a release. The cache keeps it for each version of rustdoc.
fn documents_of(commit: &str, rustdoc: &Path) -> Result<PathBuf> {
    let version = shell::bytes(shell::in_workspace(rustdoc).arg("-vV"))?;
    let maker = format!("{:x}", Sha256::digest([&version, RUSTDOC_FLAGS.as_bytes()].concat()));
    let cached = shell::cache()?.join(format!("api-{commit}-{maker:.12}"));
    if !cached.exists() {
        // Whole or not at all.
        let partial = tempfile::tempdir_in(shell::cache()?)?;
        released::with_source(commit, |source| {
            document(&mut released::cargo("doc", source)?, rustdoc)?;
            shell::run(
                Command::new("cp").arg("-rT").arg(source.join("target/doc")).arg(partial.path()),
            )
        })?;
        fs::rename(&partial, &cached)
            .with_context(|| format!("cannot write {}", cached.display()))?;
    }
    Ok(cached)
}

/// Builds the checker once, in the user's cache, where it replaces no other copy.
fn checker() -> Result<PathBuf> {
    let folder = shell::cache()?.join(format!("{CHECKER}-{CHECKER_VERSION}"));
    let checker = folder.join("bin").join(CHECKER);
    if shell::output(Command::new(&checker).arg("--version")).is_none() {
        eprintln!("xtask: building {CHECKER} into {}; this takes minutes", folder.display());
        let mut install = shell::cargo();
        install.args(["install", CHECKER, "--version", CHECKER_VERSION, "--locked", "--force"]);
        // Optimising it would take far longer than all its runs. Its manifest asks for that even with --debug.
        for setting in ["opt-level=0", "debug-assertions=false"] {
            install.args(["--config", &format!("profile.dev.package.\"*\".{setting}")]);
        }
        install.env("CARGO_PROFILE_DEV_DEBUG", "false").env("CARGO_PROFILE_DEV_OPT_LEVEL", "0");
        shell::run(install.args(["--debug", "--root"]).arg(&folder))?;
    }
    Ok(checker)
}
