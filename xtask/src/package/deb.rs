//! The Debian package.

use std::{
    fs,
    io::Write,
    path::{Path, PathBuf},
    process::Command,
};

use anyhow::{Context, Result, ensure};

use super::{Installed, VERSION, data, lay_out, script};
use walkdir::WalkDir;

use crate::{arch::Arch, archive::Archive, musl, shell, tally::Tally};

const UNITS: [&str; 2] =
    ["lib/systemd/system/rcp-router.service", "lib/systemd/system/rcp-host.service"];

const FILES: [Installed; 9] = [
    data("packaging/rcp-router.service", UNITS[0]),
    data("packaging/rcp-host.service", UNITS[1]),
    script("packaging/postinst", "DEBIAN/postinst"),
    script("packaging/prerm", "DEBIAN/prerm"),
    script("packaging/postrm", "DEBIAN/postrm"),
    data("wireshark/rcp.lua", "usr/share/rcp/rcp.lua"),
    data("README.md", "usr/share/doc/rcp/README.md"),
    data("LICENSE-MIT", "usr/share/doc/rcp/copyright"),
    data("LICENSE-APACHE", "usr/share/doc/rcp/LICENSE-APACHE"),
];
/// What the first release did not have. `postinst` copies the settings to /etc/rcp.
const SETTINGS: [Installed; 4] = [
    data("deploy/monitoring/alerts.yaml", "usr/share/rcp/alerts.yaml"),
    data("deploy/monitoring/dashboard.json", "usr/share/rcp/dashboard.json"),
    data("packaging/router.toml", "usr/share/rcp/router.toml"),
    data("packaging/host.env", "usr/share/rcp/host.env"),
];
/// The first release had them as conffiles.
const FIRST_SETTINGS: [Installed; 3] = [
    data("packaging/router.toml", "etc/rcp/router.toml"),
    data("packaging/host.env", "etc/rcp/host.env"),
    data("packaging/conffiles", "DEBIAN/conffiles"),
];

const COMPLETIONS: [(&str, &str); 3] = [
    ("bash", "usr/share/bash-completion/completions/rcp-ctl"),
    ("zsh", "usr/share/zsh/vendor-completions/_rcp-ctl"),
    ("fish", "usr/share/fish/vendor_completions.d/rcp-ctl.fish"),
];

/// Packs a binary for a processor into `folder`.
pub fn build(arch: Arch, binary: &Path, folder: &Path) -> Result<PathBuf> {
    pack(shell::root(), &SETTINGS, (arch, binary), folder, "xz")
}

/// Packs a release, from its source and its binary.
pub fn build_released(source: &Path, binary: &Path) -> Result<PathBuf> {
    let folder = shell::fresh_folder("released/package")?;
    let has_conffiles = source.join("packaging/conffiles").exists();
    let settings: &[_] = if has_conffiles { &FIRST_SETTINGS } else { &SETTINGS };
    pack(source, settings, (Arch::native()?, binary), &folder, "none")
}

/// Packs the tests' binary into `folder`, without taking the time to compress it.
pub fn build_for_tests(arch: Arch, binary: &Path, folder: &Path) -> Result<PathBuf> {
    pack(shell::root(), &SETTINGS, (arch, binary), folder, "none")
}

/// Checks what comes out of a package again.
pub fn check(arch: Arch, package: &Path, tally: &Tally) -> Result<()> {
    eprintln!("xtask: checking the package for {arch}");
    let root = tempfile::tempdir_in(shell::target_dir()?)?;
    let root = root.path();
    shell::run(Command::new("dpkg-deb").arg("--extract").arg(package).arg(root))?;
    let made = COMPLETIONS.map(|(_, path)| path);
    for path in made.into_iter().chain(["usr/share/man/man1/rcp-ctl-router.1.gz"]) {
        ensure!(fs::metadata(root.join(path)).is_ok_and(|file| file.len() > 500), "no {path}");
    }
    let mut installed = runnable(arch, &root.join("usr/bin/rcp-ctl"))?;
    shell::bytes(installed.args(["lab", "dumbbell", "--print"]).current_dir("/"))?;
    check_exposure(root, tally)
}

/// A command for a program, which for another processor is static and emulated.
fn runnable(arch: Arch, program: &Path) -> Result<Command> {
    if arch.is_native() {
        return Ok(Command::new(program));
    }
    // Installed, it would take over this machine's foreign programs.
    let folder = Archive::NATIVE.cached("qemu-user-static")?;
    let mut qemu = Command::new(folder.join(format!("usr/bin/qemu-{}-static", arch.cpu())));
    qemu.arg(program);
    Ok(qemu)
}

/// Of the units that are installed under `root`.
fn check_exposure(root: &Path, tally: &Tally) -> Result<()> {
    if shell::which("systemd-analyze").is_none() {
        let notice = "SKIPPED the check of the systemd units: this machine has no systemd";
        return Ok(writeln!(tally.listener(), "{notice}")?);
    }
    UNITS.into_iter().try_for_each(|unit| {
        let mut analyze = Command::new("systemd-analyze");
        // At most 2.5 of 10 for its exposure.
        analyze.args(["security", "--offline=true", "--threshold=25"]).arg(root.join(unit));
        shell::bytes(&mut analyze).map(drop)
    })
}

fn pack(
    source: &Path,
    settings: &[Installed],
    (arch, binary): (Arch, &Path),
    folder: &Path,
    compression: &str,
) -> Result<PathBuf> {
    let scratch = tempfile::tempdir_in(folder)?;
    let root = scratch.path().join("root");
    let program = lay_out(&root, binary, source, FILES.iter().chain(settings))?;
    shell::run(Command::new(musl::tool(arch, "strip")).arg(&program))?;
    fs::create_dir_all(root.join("etc/rcp"))?;
    for page in WalkDir::new(source.join("docs")) {
        let page = page?;
        if page.file_type().is_file() {
            let copy = root.join("usr/share/doc/rcp").join(page.path().strip_prefix(source)?);
            shell::write(&copy, fs::read(page.path())?, 0o644)?;
        }
    }
    for (name, path) in COMPLETIONS {
        let script = shell::bytes(runnable(arch, &program)?.args(["completions", name]))?;
        shell::write(&root.join(path), script, 0o644)?;
    }
    let manual = root.join("usr/share/man/man1");
    shell::run(runnable(arch, &program)?.arg("manual").arg(&manual))?;
    shell::run(Command::new("gzip").arg("-9nr").arg(&manual))?;

    let mut control = fs::read_to_string(source.join("packaging/control"))?
        .replace("@VERSION@", VERSION)
        .replace("@ARCHITECTURE@", &arch.to_string());
    control = if arch.is_native() {
        control.replace("@LIBRARIES@", &libraries(&program, scratch.path())?)
    } else {
        control.replace("@LIBRARIES@, ", "")
    };
    shell::write(&root.join("DEBIAN/control"), control, 0o644)?;

    let package = folder.join(format!("rcp_{VERSION}_{arch}.deb"));
    let mut pack = Command::new("dpkg-deb");
    pack.args(["--root-owner-group", "-Z", compression, "--build"]).arg(&root).arg(&package);
    shell::bytes(&mut pack)?;
    Ok(package)
}

/// The packages that a program of this machine's needs.
fn libraries(program: &Path, scratch: &Path) -> Result<String> {
    // It reads nothing from this file, but does not run without it.
    shell::write(&scratch.join("debian/control"), "", 0o644)?;
    let found =
        shell::output(Command::new("dpkg-shlibdeps").arg("-O").arg(program).current_dir(scratch));
    let found = found.context("dpkg-shlibdeps cannot tell which libraries rcp-ctl needs")?;
    Ok(found.trim_start_matches("shlibs:Depends=").to_owned())
}
