//! Installing system packages.

use std::{
    fs,
    os::unix::fs::symlink,
    path::{Path, PathBuf},
    process::Command,
};

use anyhow::{Context, Result, ensure};

use crate::shell;

/// A program, and the Debian package that holds it.
pub type Tool = (&'static str, &'static str);

/// What the lab runs.
pub const LAB: &[Tool] =
    &[("ip", "iproute2"), ("tc", "iproute2"), ("bridge", "iproute2"), ("nft", "nftables")];
/// What the benchmark compares with.
pub const BENCH: &[Tool] = &[("xdp-filter", "xdp-tools")];
/// What only the tests run.
pub const TESTS: &[Tool] = &[
    ("ethtool", "ethtool"),
    ("setpriv", "util-linux"),
    ("iperf3", "iperf3"),
    ("curl", "curl"),
    ("tshark", "tshark"),
    ("traceroute", "traceroute"),
    ("script", "bsdutils"),
    ("wg", "wireguard-tools"),
];
/// What checks the scripts.
pub const LINTS: &[Tool] = &[("luacheck", "lua-check"), ("shellcheck", "shellcheck")];
/// What builds libFuzzer.
pub const FUZZ: &[Tool] = &[("c++", "g++")];
/// What makes the package.
pub const PACKAGE: &[Tool] = &[("dpkg-shlibdeps", "dpkg-dev"), ("strip", "binutils")];
/// What makes a virtual machine's image.
pub const VM: &[Tool] = &[("strip", "binutils")];

/// Installs the packages of those tools that are missing.
pub fn ensure(tools: &[Tool]) -> Result<()> {
    let missing = tools.iter().filter(|(program, _)| shell::which(program).is_none());
    let mut packages: Vec<_> = missing.map(|&(_, package)| package).collect();
    packages.dedup();
    if packages.is_empty() { Ok(()) } else { install(&packages) }
}

/// Makes sure of an nginx for the tests: the system's, or else one unpacked into the build folder.
/// Installing the package would start a web server on this machine.
pub fn ensure_nginx() -> Result<()> {
    let folder = shell::target_dir()?.join("tools");
    if shell::which("nginx").is_some() || folder.join("usr/sbin/nginx").exists() {
        return Ok(());
    }
    unpack(&["nginx"], &folder).context("the tests need nginx: install it")
}

/// Puts Debian packages' files into a folder, which is then whole or not there. This takes no root,
/// unless apt's lists are out of date.
pub fn unpack(packages: &[impl AsRef<str>], folder: &Path) -> Result<()> {
    unpack_with(packages, folder, |_, _| Ok(()))
}

/// The same with all that they depend on, as the root of a machine whose dpkg takes them for installed.
pub fn unpack_system(packages: &[&str], folder: &Path) -> Result<()> {
    let all = plan(&["-o", "Dir::State::status=/dev/null"], packages)?;
    unpack_with(&all, folder, |root, archives| {
        let (database, mut status) = (root.join("var/lib/dpkg"), String::new());
        for archive in archives {
            let mut show = Command::new("dpkg-deb");
            show.arg("--field").arg(archive);
            show.args(["Package", "Version", "Architecture", "Maintainer", "Description"]);
            let fields = String::from_utf8(shell::bytes(&mut show)?)?;
            let name = fields.split_whitespace().nth(1).context("a package has no name")?;
            shell::write(&database.join(format!("info/{name}.list")), "", 0o644)?;
            status += &format!("{fields}Status: install ok installed\n\n");
        }
        shell::write(&database.join("status"), status, 0o644)?;
        // Debian 12's packages still have these folders, which are links into /usr once it is installed.
        for name in ["bin", "sbin", "lib", "lib64"] {
            let (old, new) = (root.join(name), Path::new("usr").join(name));
            if old.is_dir() {
                shell::run(Command::new("cp").arg("-aT").arg(&old).arg(root.join(&new)))?;
                fs::remove_dir_all(&old)?;
            }
            symlink(new, old)?;
        }
        // All of it would be held in a guest's memory.
        Ok(fs::remove_dir_all(root.join("usr/share"))?)
    })
}

/// The packages that apt would install for these, under its `options`.
pub fn plan(options: &[&str], packages: &[&str]) -> Result<Vec<String>> {
    let simulate = || {
        let mut apt = Command::new("apt-get");
        apt.args(["--simulate", "--no-install-recommends"]).args(options);
        shell::output(apt.arg("install").args(packages))
    };
    let plan = simulate().or_else(|| update().ok().and_then(|()| simulate()));
    let plan = plan.with_context(|| format!("apt cannot get Debian's {}", packages.join(" ")))?;
    let names = plan.lines().filter_map(|line| line.strip_prefix("Inst ")?.split(' ').next());
    Ok(names.map(str::to_owned).collect())
}

/// `finish` gets the unpacked files and the archives, before the folder is put in its place.
fn unpack_with(
    packages: &[impl AsRef<str>],
    folder: &Path,
    finish: impl FnOnce(&Path, &[PathBuf]) -> Result<()>,
) -> Result<()> {
    let packages: Vec<_> = packages.iter().map(AsRef::as_ref).collect();
    eprintln!("xtask: unpacking {} into {}", packages.join(" "), folder.display());
    let parent = folder.parent().context("a package needs a folder of its own")?;
    fs::create_dir_all(parent)?;
    let scratch = tempfile::tempdir_in(parent)?;
    let download = || {
        shell::run(
            Command::new("apt-get").args(["-qq", "download"]).args(&packages).current_dir(&scratch),
        )
    };
    download().or_else(|_| update().and_then(|()| download()))?;
    let archives = fs::read_dir(&scratch)?.map(|entry| Ok(entry?.path()));
    let (archives, files) = (archives.collect::<Result<Vec<_>>>()?, scratch.path().join("files"));
    for archive in &archives {
        shell::run(Command::new("dpkg-deb").arg("--extract").arg(archive).arg(&files))?;
    }
    finish(&files, &archives)?;
    let _ = fs::remove_dir_all(folder);
    Ok(fs::rename(files, folder)?)
}

/// Fetches apt's lists.
pub fn update() -> Result<()> {
    apt(&["update"])
}

fn apt(args: &[&str]) -> Result<()> {
    let mut command = shell::as_root("env")?;
    command.args(["DEBIAN_FRONTEND=noninteractive", "apt-get", "-qq"]);
    command.args(["-o", "DPkg::Lock::Timeout=120"]).args(args);
    // Standard output belongs to rcp-ctl's results.
    shell::run(command.stdout(std::io::stderr()))
}

/// Installs Debian packages. It fails rather than remove one that conflicts.
pub fn install(packages: &[&str]) -> Result<()> {
    let names = packages.join(" ");
    ensure!(
        shell::which("apt-get").is_some(),
        "missing system packages: install your distribution's equivalent of Debian's {names}"
    );
    eprintln!("xtask: installing missing system packages: {names}");
    // One unreachable source fails the update, though the others may hold all that is needed.
    if let Err(error) = update() {
        eprintln!("xtask: {error:#}");
    }
    apt(&[&["install", "--yes", "--no-install-recommends", "--no-remove"], packages].concat())
        .with_context(|| format!("cannot install {names}"))
}
