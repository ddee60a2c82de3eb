//! A guest's only file system: busybox, the kernel's modules, and copies of programs.

use std::{
    fs,
    io::{BufWriter, Write},
    os::unix::{ffi::OsStringExt, fs::MetadataExt},
    path::{self, Path, PathBuf},
    process::Command,
};

use anyhow::{Context, Result};
use tempfile::{NamedTempFile, TempDir};
use walkdir::WalkDir;

use super::kernel::Kernel;
use crate::{arch::Arch, archive::Archive, musl, shell};

/// What holds the tools of a guest that cannot run this machine's.
const TOOL_PACKAGES: [&str; 4] = ["iproute2", "nftables", "ethtool", "wireguard-tools"];

/// It is put together in a folder, which goes when this is dropped.
pub struct Image {
    folder: TempDir,
    arch: Arch,
}

/// Installed, it would push out the busybox that this machine boots with.
fn busybox(archive: Archive) -> Result<PathBuf> {
    let unpacked = archive.cached("busybox-static")?;
    let paths = ["bin/busybox", "usr/bin/busybox"].map(|path| unpacked.join(path));
    paths.into_iter().find(|path| path.exists()).context("no busybox")
}

impl Image {
    /// One that boots this kernel.
    pub fn new(kernel: &Kernel) -> Result<Self> {
        let (folder, arch) = (tempfile::tempdir_in(shell::target_dir()?)?, kernel.arch);
        let image = Self { folder, arch };
        image.copy_as(&busybox(Archive::of(arch))?, "/busybox/busybox")?;
        image.write("/init", include_str!("init"))?;
        image.write("/finish", include_str!("finish"))?;
        for (place, (name, content)) in
            kernel.modules(&busybox(Archive::NATIVE)?)?.into_iter().enumerate()
        {
            image.write(format!("/modules/{place:03}-{name}.ko"), content)?;
        }
        Ok(image)
    }

    /// The place in the image of a path of this machine.
    fn inside(&self, path: impl AsRef<Path>) -> Result<PathBuf> {
        let mut inside = self.folder.path().to_owned();
        let top = inside.clone();
        for part in path::absolute(path)?.components() {
            match part {
                path::Component::Normal(name) => inside.push(name),
                path::Component::ParentDir if inside != top => drop(inside.pop()),
                _ => {}
            }
        }
        Ok(inside)
    }

    /// Adds a file.
    pub fn write(&self, path: impl AsRef<Path>, content: impl AsRef<[u8]>) -> Result<()> {
        shell::write(&self.inside(path)?, content, 0o755)
    }

    /// Adds an empty folder.
    pub fn make_folder(&self, path: &Path) -> Result<()> {
        Ok(fs::create_dir_all(self.inside(path)?)?)
    }

    /// Copies a file to the same path.
    pub fn copy(&self, path: &Path) -> Result<()> {
        self.copy_as(path, path)
    }

    /// Copies a file to another path.
    pub fn copy_as(&self, from: &Path, to: impl AsRef<Path>) -> Result<()> {
        self.write(to, fs::read(from).with_context(|| format!("cannot read {}", from.display()))?)
    }

    /// Copies the files of unpacked packages to the top. Their links may lead out of the image until it
    /// boots, so nothing may be written over them.
    pub fn copy_system(&self, folder: &Path) -> Result<()> {
        shell::run(Command::new("cp").arg("-a").arg(folder.join(".")).arg(self.inside("/")?))
    }

    /// Copies a program without its symbols.
    pub fn copy_stripped(&self, path: &Path) -> Result<()> {
        self.copy(path)?;
        shell::run(Command::new(musl::tool(self.arch, "strip")).arg(self.inside(path)?))
    }

    /// Copies a program, with its libraries.
    pub fn copy_program(&self, path: &Path) -> Result<()> {
        self.copy_stripped(path)?;
        let libraries = shell::output(Command::new("ldd").arg(path)).unwrap_or_default();
        let mut paths = libraries.split_whitespace().filter(|word| word.starts_with('/'));
        paths.try_for_each(|library| self.copy(Path::new(library)))
    }

    /// Copies tools from the PATH, or for another processor from Debian's packages.
    pub fn copy_tools(&self, names: &[&str]) -> Result<()> {
        if !self.arch.is_native() {
            return self.copy_system(&Archive::of(self.arch).cached_system(&TOOL_PACKAGES)?);
        }
        names.iter().try_for_each(|name| {
            let path = shell::which(name).with_context(|| format!("install {name}"))?;
            self.copy_program(&path)?;
            self.write(format!("/usr/local/bin/{name}"), fs::read(self.inside(&path)?)?)
        })
    }

    /// Packs it as an initramfs. The same files give the same bytes, so that a guest on the counted clock
    /// does the same each time.
    pub fn pack(self) -> Result<Packed> {
        let (packed, root) =
            (Packed(NamedTempFile::new_in(shell::target_dir()?)?), self.inside("/")?);
        let mut archive = BufWriter::new(packed.0.as_file());
        for entry in WalkDir::new(&root).min_depth(1).sort_by_file_name() {
            let entry = entry?;
            let content = match entry.file_type() {
                kind if kind.is_symlink() => {
                    fs::read_link(entry.path())?.into_os_string().into_vec()
                }
                kind if kind.is_file() => fs::read(entry.path())?,
                _ => Vec::new(),
            };
            let name = entry.path().strip_prefix(&root)?;
            let name = name.to_str().with_context(|| format!("{} is not UTF-8", name.display()))?;
            let header = cpio::NewcBuilder::new(name).mode(entry.metadata()?.mode());
            let mut file = header.write(&mut archive, content.len().try_into()?);
            file.write_all(&content)?;
            file.finish()?;
        }
        cpio::newc::trailer(archive)?.flush()?;
        Ok(packed)
    }
}

/// An initramfs, which goes when this is dropped.
pub struct Packed(NamedTempFile);

impl Packed {
    pub fn path(&self) -> &Path {
        self.0.path()
    }
}
