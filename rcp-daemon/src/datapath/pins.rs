//! The files that keep a router's XDP programs attached after it has gone.

use std::{
    fmt, fs,
    os::unix::fs::MetadataExt,
    path::{Path, PathBuf},
    thread,
    time::{Duration, Instant},
};

use anyhow::{Context, Result, ensure};
use aya::programs::links::{FdLink, PinnedLink};
use nix::{
    sys::statfs::{BPF_FS_MAGIC, statfs},
    unistd::{AccessFlags, eaccess},
};
use procfs::process::Process;

use crate::{base::Fault, net::interfaces::Interface};

/// How many folders deep a BPF file system is searched.
const SEARCH_DEPTH: usize = 4;
/// The kernel detaches a program only a moment after its pin has gone.
const PATIENCE: Duration = Duration::from_secs(5);

/// A pin that holds an interface's XDP program.
pub struct Pin(PathBuf);

impl Pin {
    pub fn is_in(&self, folder: &Path) -> bool {
        self.0.parent() == Some(folder)
    }

    pub fn is_removable(&self) -> bool {
        self.0.parent().is_some_and(is_writable)
    }

    /// Removes it, and waits until the program has gone.
    pub fn detach(&self, interface: &Interface) -> Result<()> {
        fs::remove_file(&self.0).with_context(|| format!("cannot remove {self}"))?;
        let deadline = Instant::now() + PATIENCE;
        let stays = |one: &Interface| {
            (one.index, one.xdp_program) == (interface.index, interface.xdp_program)
        };
        while Interface::all()?.iter().any(stays) {
            ensure!(
                Instant::now() < deadline,
                "something beside {self} holds it: use `bpftool link detach`"
            );
            thread::sleep(Duration::from_millis(5));
        }
        Ok(())
    }
}

impl fmt::Display for Pin {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.display().fmt(f)
    }
}

/// Namespaces may share a folder, and an interface may change its name.
fn file_name(interface: &Interface) -> Result<String> {
    let namespace = fs::metadata("/proc/thread-self/ns/net")?.ino();
    Ok(format!("xdp-{namespace}-{}", interface.index))
}

fn is_writable(folder: &Path) -> bool {
    eaccess(folder, AccessFlags::W_OK | AccessFlags::X_OK).is_ok()
}

/// Fails unless a router could pin its programs in this folder.
pub fn check_folder(folder: &Path) -> Result<(), Fault> {
    let refuse = |found: &str, fix: &str| Err(Fault::new("keep_xdp", found, fix));
    let (shown, existing) = (folder.display(), folder.ancestors().find(|path| path.exists()));
    let is_bpf =
        |path: &&Path| statfs(*path).is_ok_and(|system| system.filesystem_type() == BPF_FS_MAGIC);
    let Some(existing) = existing.filter(is_bpf) else {
        let fix = "mount one with `mount -t bpf bpf /sys/fs/bpf`";
        return refuse(&format!("{shown} is not on a BPF file system"), fix);
    };
    if !existing.is_dir() {
        refuse(&format!("{} is not a folder", existing.display()), "give another")
    } else if folder.strip_prefix(existing).is_ok_and(|new| new.to_string_lossy().contains('.')) {
        let fix = format!("give another folder than {shown}");
        refuse("a BPF file system takes no dot in a name", &fix)
    } else if !is_writable(existing) {
        let found = format!("this process may not write to {}", existing.display());
        refuse(&found, "run it as root, or give that folder to its user")
    } else {
        Ok(())
    }
}

/// Makes the folder, and returns where in it an interface's program is pinned.
pub fn prepare(folder: &Path, interface: &Interface) -> Result<PathBuf> {
    check_folder(folder)?;
    fs::create_dir_all(folder).with_context(|| format!("cannot make {}", folder.display()))?;
    Ok(folder.join(file_name(interface)?))
}

/// The router's pin that holds an interface's XDP program: in the `first` folder, or on any BPF file system.
pub fn holding(interface: &Interface, first: Option<&Path>) -> Option<Pin> {
    let (name, program) = (file_name(interface).ok()?, interface.xdp_program?);
    let holds = |path: &PathBuf| {
        let link = PinnedLink::from_pin(path).map(FdLink::from);
        link.and_then(|link| link.info()).is_ok_and(|info| info.program_id() == program)
    };
    let mounts = Process::myself().and_then(|own| own.mountinfo()).into_iter().flatten();
    let mounts = mounts.filter(|mount| mount.fs_type == "bpf").map(|mount| mount.mount_point);
    let mut folders: Vec<_> = first.map(Path::to_owned).into_iter().chain(mounts).collect();
    for _ in 0..=SEARCH_DEPTH {
        if let Some(path) = folders.iter().map(|folder| folder.join(&name)).find(holds) {
            return Some(Pin(path));
        }
        let entries = folders.iter().flat_map(fs::read_dir).flatten().flatten();
        let below = entries.filter(|entry| entry.file_type().is_ok_and(|kind| kind.is_dir()));
        folders = below.map(|entry| entry.path()).collect();
    }
    None
}
