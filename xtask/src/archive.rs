//! Taking files from Debian's archive without installing them, for any processor.

use std::{
    fs,
    os::unix::fs::symlink,
    path::{Path, PathBuf},
    process::Command,
};

use anyhow::{Context, Result};

use crate::{arch::Arch, packages, shell};

/// The packages of one processor. Those of another than this machine's are listed in the cache, so apt's own
/// architectures stay as they are.
#[derive(Clone, Copy)]
pub struct Archive {
    foreign: Option<Arch>,
}

impl Archive {
    pub const NATIVE: Self = Self { foreign: None };

    pub fn of(arch: Arch) -> Self {
        Self { foreign: (!arch.is_native()).then_some(arch) }
    }

    /// The cache's folder with the files of one package.
    pub fn cached(self, package: &str) -> Result<PathBuf> {
        let folder = self.folder(package)?;
        if !folder.exists() {
            self.unpack(&[package], &folder)?;
        }
        Ok(folder)
    }

    /// The same with all that the packages depend on, as the root of a machine whose dpkg takes them for installed.
    pub fn cached_system(self, packages: &[&str]) -> Result<PathBuf> {
        let folder = self.folder(&packages.join("+"))?;
        if !folder.exists() {
            let all = self.plan(&["-o", "Dir::State::status=/dev/null"], packages)?;
            self.unpack_with(&all, &folder, make_system)?;
        }
        Ok(folder)
    }

    fn folder(self, name: &str) -> Result<PathBuf> {
        Ok(shell::cache()?.join(self.foreign.map_or(name.to_owned(), |arch| arch.own(name))))
    }

    /// Puts packages' files into a folder, which is then whole or not there. This takes no root, unless apt's
    /// own lists are out of date.
    pub fn unpack(self, packages: &[impl AsRef<str>], folder: &Path) -> Result<()> {
        self.unpack_with(packages, folder, |_, _| Ok(()))
    }

    /// The packages that apt would install for these, under its `options`.
    pub fn plan(self, options: &[&str], packages: &[&str]) -> Result<Vec<String>> {
        let plan = self.with_fresh_lists(|| {
            let mut apt = self.apt("apt-get")?;
            apt.args(["--simulate", "--no-install-recommends"]).args(options);
            shell::output(apt.arg("install").args(packages))
                .with_context(|| format!("apt cannot get Debian's {}", packages.join(" ")))
        })?;
        let names = plan.lines().filter_map(|line| line.strip_prefix("Inst ")?.split(' ').next());
        Ok(names.map(str::to_owned).collect())
    }

    /// The names of the packages that start so, a line each.
    pub fn names(self, prefix: &str) -> Result<String> {
        Ok(shell::output(self.apt("apt-cache")?.args(["pkgnames", prefix])).unwrap_or_default())
    }

    /// Makes an attempt, and if that fails, another with apt's lists fetched anew.
    pub fn with_fresh_lists<T>(self, attempt: impl Fn() -> Result<T>) -> Result<T> {
        attempt().or_else(|_| {
            // One unreachable source fails the update, though the others may hold all that is needed.
            self.update().unwrap_or_else(|error| eprintln!("xtask: {error:#}"));
            attempt()
        })
    }

    fn update(self) -> Result<()> {
        if self.foreign.is_none() {
            return packages::update();
        }
        shell::run(self.apt("apt-get")?.args(["-qq", "update"]).stdout(std::io::stderr()))
    }

    fn apt(self, program: &str) -> Result<Command> {
        let mut apt = Command::new(program);
        // As root it would warn that its own user cannot write to our folders.
        apt.args(["-o", "APT::Sandbox::User=root"]);
        if let Some(arch) = self.foreign {
            let folder = self.folder("apt")?;
            fs::create_dir_all(folder.join("partial"))?;
            for option in [
                format!("APT::Architecture={arch}"),
                format!("APT::Architectures={arch}"),
                format!("Dir::State::lists={}", folder.display()),
                format!("Dir::Cache={}", folder.display()),
                "Dir::State::status=/dev/null".to_owned(),
            ] {
                apt.args(["-o", &option]);
            }
        }
        Ok(apt)
    }

    /// `finish` gets the unpacked files and the archives, before the folder is put in its place.
    fn unpack_with(
        self,
        packages: &[impl AsRef<str>],
        folder: &Path,
        finish: impl FnOnce(&Path, &[PathBuf]) -> Result<()>,
    ) -> Result<()> {
        let packages: Vec<_> = packages.iter().map(AsRef::as_ref).collect();
        eprintln!("xtask: unpacking {} into {}", packages.join(" "), folder.display());
        let parent = folder.parent().context("a package needs a folder of its own")?;
        fs::create_dir_all(parent)?;
        let scratch = tempfile::tempdir_in(parent)?;
        self.with_fresh_lists(|| {
            let mut apt = self.apt("apt-get")?;
            shell::run(apt.args(["-qq", "download"]).args(&packages).current_dir(&scratch))
        })?;
        let archives = fs::read_dir(&scratch)?.map(|entry| Ok(entry?.path()));
        let (archives, files) =
            (archives.collect::<Result<Vec<_>>>()?, scratch.path().join("files"));
        for archive in &archives {
            shell::run(Command::new("dpkg-deb").arg("--extract").arg(archive).arg(&files))?;
        }
        finish(&files, &archives)?;
        let _ = fs::remove_dir_all(folder);
        Ok(fs::rename(files, folder)?)
    }
}

fn make_system(root: &Path, archives: &[PathBuf]) -> Result<()> {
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
}
