//! The releases, built from git's history: their sources, and their Debian packages for the test of an upgrade.

use std::{
    fs,
    path::{Path, PathBuf},
    process::Command,
    sync::{Mutex, PoisonError},
};

use anyhow::{Context, Result, ensure};

use crate::{package::deb, shell};

/// The commit of the first release.
pub const FIRST: &str = "4fd1eb6919f052351cca8fa9f781d8881ba7c776";
/// The commit of the newest.
pub const NEWEST: &str = "eac112a1a9c2fef8756fe1a59849bda199120ce3";
/// Those of all releases.
pub const COMMITS: [&str; 2] = [FIRST, NEWEST];
/// The library crates. An old release has only some of them.
pub const CRATES: [&str; 5] = ["rcp-common", "rcp-laws", "rcp-daemon", "rcp-lab", "rcp-ctl"];

/// Builds the package of a release, unless the cache has it.
pub fn package(commit: &str) -> Result<PathBuf> {
    let cache = shell::cache()?;
    let cached = cache.join(format!("rcp-{commit}.deb"));
    if !cached.exists() {
        eprintln!("xtask: building the released package, of commit {commit}");
        fs::create_dir_all(&cache)?;
        // Whole or not at all.
        let partial = tempfile::NamedTempFile::new_in(&cache)?;
        with_source(commit, |source| {
            shell::run(cargo("build", source)?.args(["--bin", "rcp-ctl"]))?;
            let built = deb::build_released(source, &source.join("target/debug/rcp-ctl"))?;
            Ok(fs::copy(built, &partial)?)
        })?;
        partial.persist(&cached).with_context(|| format!("cannot write {}", cached.display()))?;
    }
    Ok(cached)
}

/// Gives `work` a folder with the source of a release.
pub fn with_source<T>(commit: &str, work: impl FnOnce(&Path) -> Result<T>) -> Result<T> {
    // Cargo tells the crates of two releases apart only by their files' times. So one release is unpacked at a
    // time, and its files are newer than all that was built before.
    static FOLDER: Mutex<()> = Mutex::new(());
    let _alone = FOLDER.lock().unwrap_or_else(PoisonError::into_inner);
    let git = || {
        let mut git = Command::new("git");
        git.current_dir(shell::root());
        git
    };
    ensure!(
        shell::output(git().args(["cat-file", "-e", commit])).is_some(),
        "the tests build the released commit {commit}, which git does not find here: \
         use a whole clone, or run `git fetch --unshallow`"
    );
    let source = shell::fresh_folder("released")?;
    let archive = source.join("source.tar");
    shell::run(git().args(["archive", "--output"]).arg(&archive).arg(commit))?;
    shell::run(Command::new("tar").args(["--touch", "-xf"]).arg(archive).current_dir(&source))?;
    let result = work(&source)?;
    fs::remove_dir_all(source)?;
    Ok(result)
}

/// A command of cargo on a release's source, whose results go to the folder `target` there. It shares the tests'
/// compiled dependencies, and leaves their binary where it is.
pub fn cargo(command: &str, source: &Path) -> Result<Command> {
    let mut cargo = shell::cargo();
    cargo.current_dir(source).env("CARGO_BUILD_BUILD_DIR", shell::target_dir()?);
    // The whole workspace turns on the features that the dependencies were built with.
    cargo.args([command, "--locked", "--workspace", "--target-dir"]).arg(source.join("target"));
    for name in CRATES.into_iter().filter(|name| source.join(name).exists()) {
        // This is quickest. It also keeps cargo from taking them for this checkout's crates of the same names.
        for setting in ["opt-level=0", "debug=false", "incremental=false"] {
            cargo.args(["--config", &format!("profile.dev.package.{name}.{setting}")]);
        }
    }
    Ok(cargo)
}
