//! `cargo xtask package`: a Debian package, from the binary and the files of `packaging/`.

use std::{
    fs, io,
    path::{Path, PathBuf},
    process::Command,
};

use anyhow::{Context, Result, ensure};
use nix::sys::stat::{Mode, umask};

use crate::{packages, shell, tally::Tally};

const VERSION: &str = env!("CARGO_PKG_VERSION");
const UNITS: [&str; 2] =
    ["lib/systemd/system/rcp-router.service", "lib/systemd/system/rcp-host.service"];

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
    Installed { from, to, mode: SCRIPT_MODE }
}

const SCRIPT_MODE: u32 = 0o755;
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
/// `postinst` copies them to /etc/rcp.
const SETTINGS: [Installed; 2] = [
    data("packaging/router.toml", "usr/share/rcp/router.toml"),
    data("packaging/host.env", "usr/share/rcp/host.env"),
];
/// The last release had them as conffiles.
const RELEASED_SETTINGS: [Installed; 3] = [
    data("packaging/router.toml", "etc/rcp/router.toml"),
    data("packaging/host.env", "etc/rcp/host.env"),
    data("packaging/conffiles", "DEBIAN/conffiles"),
];
/// The shell scripts that are not in the package.
const OTHER_SCRIPTS: [&str; 4] =
    [".ci/run", "xtask/src/vm/init", "xtask/src/vm/finish", "xtask/src/vm/service/boot-systemd"];

const COMPLETIONS: [(&str, &str); 3] = [
    ("bash", "usr/share/bash-completion/completions/rcp-ctl"),
    ("zsh", "usr/share/zsh/vendor-completions/_rcp-ctl"),
    ("fish", "usr/share/fish/vendor_completions.d/rcp-ctl.fish"),
];

/// Builds the package, and prints its path.
pub fn run() -> Result<()> {
    packages::ensure(packages::PACKAGE)?;
    let package = build(shell::root(), &SETTINGS, &shell::release_binary()?, "package", "xz")?;
    println!("{}", package.display());
    Ok(())
}

/// Packs the last release, from its source and its binary.
pub fn build_released(source: &Path, binary: &Path) -> Result<PathBuf> {
    build(source, &RELEASED_SETTINGS, binary, "released/package", "none")
}

/// Packs the tests' binary, checks what comes out of the package again, and returns the package.
pub fn check(tally: &Tally) -> Result<PathBuf> {
    eprintln!("xtask: checking the package");
    let scripts = FILES.iter().filter(|file| file.mode == SCRIPT_MODE).map(|file| file.from);
    let scripts = scripts.chain(OTHER_SCRIPTS);
    shell::run(Command::new("shellcheck").args(scripts).current_dir(shell::root()))?;

    let package = build(
        shell::root(),
        &SETTINGS,
        &shell::target_dir()?.join("debug/rcp-ctl"),
        "package-check",
        "none",
    )?;
    let root = package.with_file_name("installed");
    shell::run(Command::new("dpkg-deb").arg("--extract").arg(&package).arg(&root))?;
    let made = COMPLETIONS.map(|(_, path)| path);
    for path in made.into_iter().chain(["usr/share/man/man1/rcp-ctl-router.1.gz"]) {
        ensure!(fs::metadata(root.join(path)).is_ok_and(|file| file.len() > 500), "no {path}");
    }
    let mut installed = Command::new(root.join("usr/bin/rcp-ctl"));
    shell::bytes(installed.args(["lab", "dumbbell", "--print"]).current_dir("/"))?;
    check_exposure(&root, tally)?;
    Ok(package)
}

/// Of the units that are installed under `root`.
fn check_exposure(root: &Path, tally: &Tally) -> Result<()> {
    if shell::which("systemd-analyze").is_none() {
        let notice = "SKIPPED the check of the systemd units: this machine has no systemd";
        return tally.read(notice.as_bytes(), &mut io::stderr());
    }
    UNITS.into_iter().try_for_each(|unit| {
        let mut analyze = Command::new("systemd-analyze");
        // At most 2.5 of 10 for its exposure.
        analyze.args(["security", "--offline=true", "--threshold=25"]).arg(root.join(unit));
        shell::bytes(&mut analyze).map(drop)
    })
}

fn build(
    source: &Path,
    settings: &[Installed],
    binary: &Path,
    folder: &str,
    compression: &str,
) -> Result<PathBuf> {
    umask(Mode::from_bits_truncate(0o022));
    let folder = shell::fresh_folder(folder)?;
    let root = folder.join("root");
    let program = root.join("usr/bin/rcp-ctl");
    shell::write(&program, fs::read(binary)?, 0o755)?;
    shell::run(Command::new("strip").arg(&program))?;
    for Installed { from, to, mode } in FILES.iter().chain(settings) {
        shell::write(&root.join(to), fs::read(source.join(from))?, *mode)?;
    }
    fs::create_dir_all(root.join("etc/rcp"))?;
    for page in fs::read_dir(source.join("docs"))? {
        let (page, docs) = (page?, root.join("usr/share/doc/rcp/docs"));
        shell::write(&docs.join(page.file_name()), fs::read(page.path())?, 0o644)?;
    }
    for (name, path) in COMPLETIONS {
        let script = shell::bytes(Command::new(&program).args(["completions", name]))?;
        shell::write(&root.join(path), script, 0o644)?;
    }
    let manual = root.join("usr/share/man/man1");
    shell::run(Command::new(&program).arg("manual").arg(&manual))?;
    shell::run(Command::new("gzip").arg("-9nr").arg(&manual))?;

    // It reads nothing from this file, but does not run without it.
    shell::write(&folder.join("debian/control"), "", 0o644)?;
    let libraries =
        shell::output(Command::new("dpkg-shlibdeps").arg("-O").arg(&program).current_dir(&folder));
    let libraries =
        libraries.context("dpkg-shlibdeps cannot tell which libraries rcp-ctl needs")?;
    let architecture = shell::output(Command::new("dpkg").arg("--print-architecture"));
    let architecture = architecture.context("cannot run dpkg")?;
    let control = fs::read_to_string(source.join("packaging/control"))?
        .replace("@VERSION@", VERSION)
        .replace("@ARCHITECTURE@", &architecture)
        .replace("@LIBRARIES@", libraries.trim_start_matches("shlibs:Depends="));
    shell::write(&root.join("DEBIAN/control"), control, 0o644)?;

    let package = folder.join(format!("rcp_{VERSION}_{architecture}.deb"));
    let mut pack = Command::new("dpkg-deb");
    pack.args(["--root-owner-group", "-Z", compression, "--build"]).arg(&root).arg(&package);
    shell::bytes(&mut pack)?;
    Ok(package)
}
