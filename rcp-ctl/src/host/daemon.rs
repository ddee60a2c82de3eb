//! `rcp-ctl host`: RCP for the TCP connections of an existing cgroup, until a signal.

use std::{fs::File, path::PathBuf, rc::Rc};

use anyhow::{Context, Result};
use tracing::info;

use super::{SocketArgs, cgroup::Hierarchy, program::HostProgram};
use crate::{
    status::{self, HostStatus, Status},
    system,
};

/// Arguments of `rcp-ctl host`.
#[derive(clap::Args)]
pub struct Args {
    /// A cgroup's folder, or its name such as /system.slice/nginx.service [default: the whole machine]
    #[arg(long, value_name = "PATH")]
    cgroup: Option<PathBuf>,
    #[command(flatten)]
    sockets: SocketArgs,
}

/// Runs the daemon.
pub fn run(args: &Args) -> Result<()> {
    system::require(&system::LOAD_EBPF, "host")?;
    let hierarchy = Hierarchy::find()?;
    let name = args.cgroup.as_deref().unwrap_or(hierarchy.top());
    let folder = hierarchy.resolve(name)?;
    let cgroup =
        File::open(folder).with_context(|| format!("cannot open the cgroup {}", name.display()))?;

    system::block_on(async {
        let stopped = system::stop_signal()?;
        let listener = status::socket::listen_as_host()?;
        let program = HostProgram::attach(&cgroup, &args.sockets)?;
        let (cgroup, weight) = (name.display().to_string(), args.sockets.weight.get());
        info!("new TCP connections of the cgroup {cgroup} use RCP");
        let report = move || {
            let host = HostStatus { cgroup: cgroup.clone(), weight, connections: program.counts() };
            Status { hosts: vec![host], ..Status::default() }
        };
        tokio::select! {
            () = stopped => {}
            () = status::socket::serve(listener, Rc::new(report)) => {}
        }
        Ok(())
    })?;
    info!("detached");
    Ok(())
}
