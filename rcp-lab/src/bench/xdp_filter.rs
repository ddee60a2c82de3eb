//! Debian's `xdp-filter`, as the yardstick: a widely used XDP program.

use std::{env, path::PathBuf, thread};

use anyhow::{Context, Result, anyhow};
use aya::{Ebpf, EbpfLoader, programs::Program};
use nix::{
    mount::{MsFlags, mount},
    sched::{CloneFlags, unshare},
};
use rcp_daemon::datapath::{find_program, load_program};

/// The build that filters only by TCP ports. It parses the same headers as stamping does.
pub const TCP_ONLY: &str = "xdpfilt_alw_tcp";
/// What `xdp-filter load` attaches by default. It also looks four addresses up in hash maps.
pub const DEFAULT: &str = "xdpfilt_alw_all";

/// One build, loaded with no rules and attached to nothing.
pub struct XdpFilter(Ebpf, &'static str);

impl XdpFilter {
    /// Loads it from where xdp-tools installs it.
    pub fn load(name: &'static str) -> Result<Self> {
        let multiarch = format!("/usr/lib/{}-linux-gnu", env::consts::ARCH);
        let object = [&multiarch, "/usr/lib64", "/usr/lib", "/usr/local/lib"]
            .map(|folder| PathBuf::from(format!("{folder}/bpf/{name}.o")))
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
        load_program(&mut ebpf, name)?;
        Ok(Self(ebpf, name))
    }

    /// The program.
    pub fn program(&self) -> Result<&Program> {
        find_program(&self.0, self.1)
    }
}
