//! The Debian package of the last release, built from git's history, for the test of an upgrade.

use std::{
    fs,
    path::{Path, PathBuf},
    process::Command,
};

use anyhow::{Context, Result, ensure};

use crate::{package::deb, shell};

const COMMIT: &str = "4fd1eb6919f052351cca8fa9f781d8881ba7c776";
/// The crates that it is made of.
const CRATES: [&str; 4] = ["rcp-common", "rcp-laws", "rcp-lab", "rcp-ctl"];

/// Builds it, unless the cache has it.
pub fn package() -> Result<PathBuf> {
    let cache = shell::cache()?;
    let cached = cache.join(format!("rcp-{COMMIT}.deb"));
    if !cached.exists() {
        eprintln!("xtask: building the released package, of commit {COMMIT}");
        let source = check_out()?;
        let built = deb::build_released(&source, &compile(&source)?)?;
        fs::create_dir_all(&cache)?;
        // Whole or not at all.
        let partial = tempfile::NamedTempFile::new_in(&cache)?;
        fs::copy(built, &partial)?;
        partial.persist(&cached).with_context(|| format!("cannot write {}", cached.display()))?;
        fs::remove_dir_all(source)?;
    }
    Ok(cached)
}

fn check_out() -> Result<PathBuf> {
    let git = || {
        let mut git = Command::new("git");
        git.current_dir(shell::root());
        git
    };
    ensure!(
        shell::output(git().args(["cat-file", "-e", COMMIT])).is_some(),
        "the test of an upgrade builds the released commit {COMMIT}, which git does not find here: \
         use a whole clone, or run `git fetch --unshallow`"
    );
    let source = shell::fresh_folder("released")?;
    let archive = source.join("source.tar");
    shell::run(git().args(["archive", "--output"]).arg(&archive).arg(COMMIT))?;
    shell::run(Command::new("tar").arg("-xf").arg(archive).current_dir(&source))?;
    Ok(source)
}

/// It shares the tests' compiled dependencies, and leaves their binary where it is.
fn compile(source: &Path) -> Result<PathBuf> {
    let (mut cargo, output) = (shell::cargo(), source.join("target"));
    cargo.current_dir(source).env("CARGO_BUILD_BUILD_DIR", shell::target_dir()?);
    // The whole workspace turns on the features that the dependencies were built with.
    cargo
        .args(["build", "--locked", "--workspace", "--bin", "rcp-ctl", "--target-dir"])
        .arg(&output);
    for name in CRATES {
        // This is quickest. It also keeps cargo from taking them for this checkout's crates of the same names.
        for setting in ["opt-level=0", "debug=false", "incremental=false"] {
            cargo.args(["--config", &format!("profile.dev.package.{name}.{setting}")]);
        }
    }
    shell::run(&mut cargo)?;
    Ok(output.join("debug/rcp-ctl"))
}
