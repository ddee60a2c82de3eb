//! A cgroup by its name. systemd makes a service's cgroup anew at each start, and an attachment goes with the old one.

use std::{
    fs::{self, File},
    future, io,
    os::fd::{AsFd, AsRawFd, RawFd},
    path::{Path, PathBuf},
};

use anyhow::{Context, Result, ensure};
use nix::sys::inotify::{AddWatchFlags, InitFlags, Inotify, WatchDescriptor};
use tokio::io::unix::AsyncFd;
use tracing::warn;

use super::cgroup::{self, Hierarchy};
use crate::settings::source::nearest;

/// Where a cgroup is, or will be.
pub struct Place {
    /// Kept open, since the way to it may lead through another process.
    top: File,
    below: PathBuf,
    alarm: Option<Alarm>,
}

impl Place {
    /// Takes a cgroup's folder, or its name as in /proc/PID/cgroup. It must run within tokio.
    pub fn new(hierarchy: &Hierarchy, name: &Path) -> Result<Self> {
        let (top, below) = hierarchy.split(name);
        let top = File::open(top).context("cannot open cgroup v2's folder")?;
        let mut place = Self { top, below, alarm: None };
        let folder = place.folder();
        // systemd makes a slice when the first unit in it starts, and a unit's cgroup when that does.
        let is_unit = |path: &Path| {
            path.extension()
                .is_some_and(|kind| ["slice", "service", "scope"].iter().any(|it| kind == *it))
        };
        let can_come = !name.exists()
            && !folder.exists()
            && folder.ancestors().skip(1).find(|up| !is_unit(up)).is_some_and(Path::is_dir);
        ensure!(
            folder.is_dir() || can_come,
            "no cgroup {}: {}give a folder under {}",
            name.display(),
            place.suggestion().map(|near| format!("{near} Or ")).unwrap_or_default(),
            hierarchy.mount_point().display()
        );
        place.alarm = Alarm::new().inspect_err(warn_of_delay).ok();
        Ok(place)
    }

    fn folder(&self) -> PathBuf {
        let top = PathBuf::from(format!("/proc/self/fd/{}", self.top.as_raw_fd()));
        top.join(&self.below)
    }

    /// The cgroup that is there now. Any change from now on ends [`Self::changed`].
    pub fn open(&mut self) -> io::Result<File> {
        let folder = self.folder();
        let above: Vec<_> = folder.ancestors().skip(1).take(self.below.iter().count()).collect();
        if let Some(alarm) = &mut self.alarm
            && let Err(error) = alarm.watch(above.into_iter().rev())
        {
            warn_of_delay(&error);
            self.alarm = None;
        }
        File::open(folder)
    }

    /// Waits until a cgroup is made or removed on the way to this one.
    pub async fn changed(&self) {
        if let Some(alarm) = &self.alarm
            && let Ok(mut ready) = alarm.readiness.readable().await
        {
            while alarm.inotify.read_events().is_ok() {}
            return ready.clear_ready();
        }
        future::pending().await
    }

    /// Whether no process is in it, or below it.
    pub fn is_empty(&self) -> bool {
        cgroup::is_populated(&self.folder()) == Some(false)
    }

    /// A question, if the first part of its name that is missing is much like one that is there.
    pub fn suggestion(&self) -> Option<String> {
        let folder = self.folder();
        let missing = folder.ancestors().take_while(|path| !path.exists()).last()?;
        let entries = fs::read_dir(missing.parent()?).ok()?.flatten();
        let names: Vec<_> = entries
            .filter(|entry| entry.path().is_dir())
            .filter_map(|entry| entry.file_name().into_string().ok())
            .collect();
        let near = nearest(missing.file_name()?.to_str()?, names.iter().map(String::as_str))?;
        Some(format!("Did you mean {near}?"))
    }

    /// The unit in whose cgroup systemd listens for this service, if there is one.
    pub fn socket_unit(&self) -> Option<String> {
        let unit = self.folder().with_extension("socket");
        (self.below.extension()? == "service" && unit.is_dir()).then_some(())?;
        Some(unit.file_name()?.to_string_lossy().into_owned())
    }
}

fn warn_of_delay(error: &io::Error) {
    let fix = match error.raw_os_error() {
        Some(libc::EMFILE) => "; raise fs.inotify.max_user_instances",
        Some(libc::ENOSPC) => "; raise fs.inotify.max_user_watches",
        _ => "",
    };
    warn!("cannot watch the cgroup, so a new one is found up to a second late: {error}{fix}");
}

/// Tells of changes in some folders.
struct Alarm {
    /// It comes first, to be dropped while its descriptor is open.
    readiness: AsyncFd<RawFd>,
    inotify: Inotify,
    watches: Vec<WatchDescriptor>,
}

impl Alarm {
    fn new() -> io::Result<Self> {
        let inotify = Inotify::init(InitFlags::IN_NONBLOCK | InitFlags::IN_CLOEXEC)?;
        // SAFETY: the descriptor is closed only after this is dropped.
        let readiness = unsafe { AsyncFd::register(inotify.as_fd().as_raw_fd()) }?;
        Ok(Self { readiness, inotify, watches: Vec::new() })
    }

    /// Watches those of these folders that exist, and no others. Each must come after its parent.
    fn watch<'a>(&mut self, folders: impl Iterator<Item = &'a Path>) -> io::Result<()> {
        let (events, mut watches) = (AddWatchFlags::IN_CREATE | AddWatchFlags::IN_DELETE, vec![]);
        for folder in folders {
            match self.inotify.add_watch(folder, events) {
                Err(nix::Error::ENOENT) => break,
                watch => watches.push(watch?),
            }
        }
        // The kernel keeps a removed cgroup's folder for as long as it is watched.
        for stale in self.watches.iter().filter(|watch| !watches.contains(watch)) {
            let _ = self.inotify.rm_watch(*stale);
        }
        self.watches = watches;
        Ok(())
    }
}
