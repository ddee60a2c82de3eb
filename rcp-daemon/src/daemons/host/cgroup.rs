//! Finding cgroup v2, and making a cgroup in it.

use std::{
    fs::{self, File},
    io,
    path::{Path, PathBuf},
    process,
};

use anyhow::{Context, Result, anyhow, bail, ensure};
use nix::sys::statfs::{CGROUP2_SUPER_MAGIC, statfs};
use procfs::process::Process;

const PREFIX: &str = "rcp-exec-";

/// Where cgroup v2 is mounted.
pub struct Hierarchy {
    /// The mount point, as the process that has it sees it.
    mount_point: PathBuf,
    /// The way there from this process.
    folder: PathBuf,
    /// The cgroup that is mounted there.
    root: PathBuf,
}

fn is_cgroup(path: &Path) -> bool {
    statfs(path).is_ok_and(|system| system.filesystem_type() == CGROUP2_SUPER_MAGIC)
}

/// Whether a process is in a cgroup, or below it. The machine's topmost does not say.
pub fn is_populated(folder: &Path) -> Option<bool> {
    Some(fs::read_to_string(folder.join("cgroup.events")).ok()?.contains("populated 1"))
}

fn refusal(error: io::Error) -> anyhow::Error {
    let why = match error.raw_os_error() {
        Some(libc::EROFS) => "cgroup v2 is mounted read-only: run it where that is writable".into(),
        Some(libc::EACCES | libc::EPERM) => {
            "this process may not write to its own: use sudo".into()
        }
        Some(libc::EAGAIN) => {
            "a cgroup above allows no more: raise its cgroup.max.descendants or cgroup.max.depth"
                .into()
        }
        _ => error.to_string(),
    };
    anyhow!("cannot make a cgroup: {why}")
}

impl Hierarchy {
    /// Looks in this process's mount table, and then in those of its ancestors: `ip netns exec` hides
    /// what is mounted under /sys. Mounting it afresh would reset its options for the whole machine.
    pub fn find() -> Result<Self> {
        let parent = |process: &Process| Process::new(process.stat().ok()?.ppid).ok();
        let mut processes =
            std::iter::successors(Process::myself().ok(), parent).chain(Process::new(1));
        let found = processes.find_map(|process| {
            let mut mounts =
                process.mountinfo().ok()?.into_iter().filter(|mount| mount.fs_type == "cgroup2");
            mounts.find_map(|mount| {
                let folder = Path::new(&format!("/proc/{}/root", process.pid))
                    .join(mount.mount_point.strip_prefix("/").ok()?);
                is_cgroup(&folder).then(|| Self {
                    mount_point: mount.mount_point,
                    folder,
                    root: mount.root.into(),
                })
            })
        });
        found.context("cgroup v2 is not mounted: mount it with `mount -t cgroup2 none FOLDER`")
    }

    /// The folder of a cgroup, given by its folder or by its name as in /proc/PID/cgroup.
    pub fn resolve(&self, path: &Path) -> Result<PathBuf> {
        let (top, below) = self.split(path);
        let folder = top.join(below);
        ensure!(
            folder.is_dir() && is_cgroup(&folder),
            "no cgroup {}: give a folder under {}",
            path.display(),
            self.mount_point.display()
        );
        Ok(folder)
    }

    /// The topmost folder above such a cgroup, and the way down from there. The cgroup need not exist.
    pub fn split(&self, path: &Path) -> (PathBuf, PathBuf) {
        let whole =
            std::path::absolute(path).ok().filter(|_| path.is_absolute() || is_cgroup(path));
        let above =
            whole.iter().flat_map(|whole| whole.ancestors()).skip_while(|up| !is_cgroup(up));
        if let Some(top) = above.take_while(|up| is_cgroup(up)).last()
            && let Some(below) = whole.as_ref().and_then(|whole| whole.strip_prefix(top).ok())
        {
            return (top.to_owned(), below.to_owned());
        }
        let below =
            [&self.mount_point, &self.root].into_iter().find_map(|top| path.strip_prefix(top).ok());
        (self.folder.clone(), below.unwrap_or(path).to_owned())
    }

    /// Where it is mounted.
    pub fn mount_point(&self) -> &Path {
        &self.mount_point
    }

    /// The name of the topmost cgroup.
    pub fn top(&self) -> &Path {
        &self.root
    }

    fn own(&self) -> Result<PathBuf> {
        let own = Process::myself()?.cgroups()?.into_iter().find(|cgroup| cgroup.hierarchy == 0);
        self.resolve(Path::new(&own.context("this process is in no cgroup v2")?.pathname))
    }
}

/// A new cgroup below this process's own, so that its limits still hold. Dropping it moves what is
/// left in it up, and removes it.
pub struct Cgroup {
    folder: PathBuf,
    /// Locked, which tells other processes that its owner lives.
    handle: File,
}

impl Cgroup {
    /// Makes one, and removes those whose owners were killed.
    pub fn create() -> Result<Self> {
        let parent = Hierarchy::find()?.own()?;
        for entry in fs::read_dir(&parent)?.flatten() {
            if entry.file_name().to_string_lossy().starts_with(PREFIX)
                && let Ok(unowned) = File::open(entry.path())
                && unowned.try_lock().is_ok()
            {
                let _ = fs::remove_dir(entry.path());
            }
        }
        for _ in 0..100 {
            // Process ids repeat across containers.
            let folder =
                parent.join(format!("{PREFIX}{}-{:04x}", process::id(), fastrand::u16(..)));
            fs::create_dir(&folder).map_err(refusal)?;
            // Another process may sweep it before it is locked.
            if let Ok(handle) = File::open(&folder)
                && handle.try_lock().is_ok()
                && folder.exists()
            {
                return Ok(Self { folder, handle });
            }
        }
        bail!("cannot keep a cgroup: something removes or locks each new one")
    }

    /// Its folder.
    pub fn folder(&self) -> &Path {
        &self.folder
    }

    /// What programs attach to.
    pub fn handle(&self) -> &File {
        &self.handle
    }

    /// The file that a process joins it by, by writing 0.
    pub fn entrance(&self) -> io::Result<File> {
        File::options().write(true).open(self.folder.join("cgroup.procs"))
    }

    /// Whether a process is in it.
    pub fn is_populated(&self) -> bool {
        is_populated(&self.folder) == Some(true)
    }
}

impl Drop for Cgroup {
    fn drop(&mut self) {
        // What is left may fork, or be about to exit.
        for _ in 0..100 {
            if fs::remove_dir(&self.folder).is_ok() {
                return;
            }
            for pid in
                fs::read_to_string(self.folder.join("cgroup.procs")).unwrap_or_default().lines()
            {
                let _ = fs::write(self.folder.with_file_name("cgroup.procs"), pid);
            }
            std::thread::sleep(std::time::Duration::from_millis(2));
        }
    }
}
