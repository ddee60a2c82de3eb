//! Stock sockets and RCP ones in one process.
//!
//! A socket belongs for life to the cgroup in which it was made, so the process visits the host
//! daemon's cgroup to make RCP's. A move holds up every fork on the machine, so it makes many at once.

use std::{
    fs::{self, File},
    io::Write,
    sync::{Arc, RwLock},
};

use anyhow::{Context, Result};
use rcp_ctl::host::Cgroup;
use rcp_lab::Namespace;
use socket2::{Domain, Socket, Type};

pub struct Sockets {
    cgroup: Arc<Cgroup>,
    /// Held for writing while the process is in it.
    entrance: RwLock<File>,
}

impl Sockets {
    pub fn new(cgroup: &Arc<Cgroup>) -> Result<Self> {
        Ok(Self { entrance: RwLock::new(cgroup.entrance()?), cgroup: Arc::clone(cgroup) })
    }

    /// So many TCP sockets in a namespace.
    pub fn make(
        &self,
        namespace: &Namespace,
        domain: Domain,
        has_rcp: bool,
        count: usize,
    ) -> Result<Vec<Socket>> {
        let make = || {
            namespace.enter(|| {
                (0..count).map(|_| Ok(Socket::new(domain, Type::STREAM, None)?)).collect()
            })
        };
        if !has_rcp {
            let _outside = self.entrance.read().unwrap();
            return make();
        }
        let mut entrance = self.entrance.write().unwrap();
        entrance.write_all(b"0").context("cannot enter the soak's cgroup")?;
        let sockets = make();
        // It is a child of the one that this process came from.
        fs::write(self.cgroup.folder().with_file_name("cgroup.procs"), "0")
            .context("cannot leave the soak's cgroup")?;
        sockets
    }
}
