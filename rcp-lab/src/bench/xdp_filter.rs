//! Debian's `xdp-filter`, as the yardstick: a widely used XDP program that parses the same headers.

use std::{env, path::PathBuf, thread};

use anyhow::{Context, Result, anyhow};
use aya::{Ebpf, EbpfLoader, programs::Program};
use nix::{
    mount::{MsFlags, mount},
    sched::{CloneFlags, unshare},
};
use rcp_daemon::datapath::{find_program, load_program};

/// What `xdp-filter load` attaches by default: every filter, and a policy of allow.
const PROGRAM: &str = "xdpfilt_alw_all";

/// The program, loaded with no rules and attached to nothing.
pub struct XdpFilter(Ebpf);

impl XdpFilter {
    /// Loads it from where xdp-tools installs it.
    pub fn load() -> Result<Self> {
        let multiarch = format!("/usr/lib/{}-linux-gnu", env::consts::ARCH);
        let object = [&multiarch, "/usr/lib64", "/usr/lib", "/usr/local/lib"]
            .map(|folder| PathBuf::from(format!("{folder}/bpf/{PROGRAM}.o")))
            .into_iter()
            .find(|path| path.exists())
            .context("it is not installed (Debian's package is xdp-tools)")?;
        let pins = tempfile::tempdir()?;
        // Its maps must be pinned. They go to a file system that only this thread ever sees.
        let load = || -> Result<Ebpf> {
            unshare(CloneFlags::CLONE_NEWNS).context("cannot make a mount namespace")?;
            let none = None::<&str>;
            mount(none, "/", none, MsFlags::MS_REC | MsFlags::MS_PRIVATE, none)?;
            mount(Some("bpf"), pins.path(), Some("bpf"), MsFlags::empty(), none)?;
            Ok(EbpfLoader::new().default_map_pin_directory(pins.path()).load_file(&object)?)
        };
        let loaded = thread::scope(|scope| scope.spawn(load).join());
        let mut ebpf = loaded.map_err(|_| anyhow!("cannot read {}", object.display()))??;
        load_program(&mut ebpf, PROGRAM)?;
        Ok(Self(ebpf))
    }

    /// The program.
    pub fn program(&self) -> Result<&Program> {
        find_program(&self.0, PROGRAM)
    }
}
