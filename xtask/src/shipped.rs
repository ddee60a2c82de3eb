//! Each form in which users get rcp, for the live tests in `tests/live/shipped`.

use std::{
    fs,
    path::{Path, PathBuf},
    process::Command,
};

use anyhow::{Context, Result};

use crate::{
    arch::Arch,
    musl::Musl,
    package::{deb, image, tarball},
    packages, shell,
    suites::{KernelSuites, Suites},
    tally::Tally,
};

/// What the names of those tests hold.
pub const TESTS: &str = "shipped";
/// That of cargo's installation, which is slow to build.
pub const FROM_GIT: &str = "shipped::forms::from_cargo";
/// It names the folder that holds them.
pub const VARIABLE: &str = "RCP_TEST_SHIPPED";
/// The schemas of Kubernetes's API, and a program that applies them.
const VALIDATOR: &str = "kubernetes-validate==1.37.0";

/// Those of one processor.
pub struct Shipped {
    arch: Arch,
    pub folder: PathBuf,
    /// Of the tests' binary.
    pub deb: PathBuf,
    pub tarball: PathBuf,
    static_binary: PathBuf,
}

impl Shipped {
    /// Builds the Debian package and the tarball.
    pub fn build(&KernelSuites { arch, ref binary, .. }: &KernelSuites) -> Result<Self> {
        packages::ensure(packages::PACKAGE)?;
        let static_binary = Musl::set_up(arch)?.small_binary()?;
        let folder = shell::fresh_folder(&format!("shipped/{arch}"))?;
        let deb = deb::build_for_tests(arch, binary, &folder)?;
        let tarball = tarball::build(arch, &static_binary, &folder)?;
        Ok(Self { arch, folder, deb, tarball, static_binary })
    }

    /// Builds all of them.
    pub fn for_this_machine() -> Result<Self> {
        let shipped = Self::build(&Suites::build()?.kernel)?.complete()?;
        shipped.install_from_git()?;
        Ok(shipped)
    }

    /// Adds what only this machine runs: the image and the validator.
    pub fn complete(self) -> Result<Self> {
        image::build(self.arch, &self.static_binary, &self.folder)?;
        std::os::unix::fs::symlink(validator()?, self.folder.join("validator"))?;
        Ok(self)
    }

    /// Adds what the test [`FROM_GIT`] runs.
    pub fn install_from_git(&self) -> Result<()> {
        install_from_git(&self.folder.join("cargo"))
    }

    /// Checks what needs no kernel.
    pub fn check(&self, tally: &Tally) -> Result<()> {
        tarball::check_size(self.arch, &self.static_binary)?;
        deb::check(self.arch, &self.deb, tally)
    }
}

/// Installs the last commit, from outside the checkout.
fn install_from_git(root: &Path) -> Result<()> {
    eprintln!("xtask: installing rcp-ctl from git, without the lab");
    let build_dir = shell::target_dir()?.join("from-git");
    let commit =
        shell::bytes(Command::new("git").args(["rev-parse", "HEAD"]).current_dir(shell::root()))?;
    // Cargo would take what it has built of an earlier commit for this one's.
    if fs::read(build_dir.join("commit")).is_ok_and(|built| built != commit) {
        let own = ["rcp-common", "rcp-laws", "rcp-daemon", "rcp-ctl"]
            .map(|name| format!("--package={name}"));
        shell::run(
            shell::cargo().args(["clean", "--quiet", "--target-dir"]).arg(&build_dir).args(own),
        )?;
    }
    let mut cargo = shell::cargo();
    cargo.args(["install", "--locked", "--no-default-features", "--debug", "rcp-ctl", "--git"]);
    cargo.arg(format!("file://{}", shell::root().display())).arg("--root").arg(root);
    cargo.arg("--target-dir").arg(&build_dir);
    // Its test makes no demand on speed.
    cargo.env("CARGO_PROFILE_DEV_OPT_LEVEL", "0").env("CARGO_PROFILE_DEV_DEBUG", "false");
    // It would advise adding the folder there.
    shell::run(cargo.env("PATH", shell::path_with(&root.join("bin"))?).current_dir("/"))?;
    shell::write(&build_dir.join("commit"), commit, 0o644)
}

/// The folder of Python's packages that holds it.
fn validator() -> Result<PathBuf> {
    let folder = shell::cache()?.join(VALIDATOR.replace("==", "-"));
    if !folder.exists() {
        let pip = || {
            let mut python = Command::new("python3");
            python.args(["-m", "pip", "--quiet", "--disable-pip-version-check"]);
            python
        };
        if shell::output(pip().arg("--version")).is_none() {
            packages::install(&["python3-pip"])?;
        }
        eprintln!("xtask: unpacking {VALIDATOR} into {}", folder.display());
        // Whole or not at all.
        let partial = tempfile::tempdir_in(shell::cache()?)?;
        let files = partial.path().join("files");
        shell::run(pip().args(["install", VALIDATOR, "--target"]).arg(&files))?;
        fs::rename(files, &folder).with_context(|| format!("cannot make {}", folder.display()))?;
    }
    Ok(folder)
}
