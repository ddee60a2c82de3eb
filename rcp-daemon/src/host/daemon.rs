//! `rcp-ctl host`: RCP for the TCP connections of an existing cgroup, until a signal.

use std::{fs::File, path::PathBuf, rc::Rc};

use anyhow::{Context, Result};
use tracing::info;

use super::{SocketArgs, cgroup::Hierarchy, program::HostProgram};
use crate::{
    status::{
        HostStatus, Status, metrics,
        socket::{self, Daemon},
    },
    system,
};

/// Arguments of `rcp-ctl host`.
#[derive(clap::Args)]
pub struct Args {
    /// Apply only to this cgroup: its folder, or its name such as /system.slice [default: the whole machine]
    #[arg(long, value_name = "PATH")]
    cgroup: Option<PathBuf>,
    #[command(flatten)]
    sockets: SocketArgs,
    /// Serve Prometheus metrics, on 127.0.0.1:21060 unless a port or an address follows
    #[arg(long, value_name = "ADDRESS", num_args = 0..=1, default_missing_value = metrics::DEFAULT)]
    metrics: Option<metrics::Address>,
}

struct Host {
    cgroup: String,
    weight: f64,
    program: HostProgram,
}

impl Daemon for Host {
    fn status(&self) -> Status {
        let host = HostStatus {
            cgroup: self.cgroup.clone(),
            weight: self.weight,
            connections: self.program.counts(),
            no_effect: Vec::new(),
        };
        Status { hosts: vec![host], ..Status::default() }
    }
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
        let listener = socket::listen_as_host()?;
        let scrapes = args.metrics.map(metrics::listen).transpose()?;
        let program = HostProgram::attach(&cgroup, &args.sockets)?;
        // Detaching takes no privilege.
        system::keep_only(&[], None)?;
        let (cgroup, weight) = (name.display().to_string(), args.sockets.weight.get());
        info!("new TCP connections of the cgroup {cgroup} use RCP");
        let (host, mut servers) =
            (Rc::new(Host { cgroup, weight, program }), tokio::task::JoinSet::new());
        scrapes.map(|listener| servers.spawn_local(metrics::serve(listener, host.clone())));
        servers.spawn_local(socket::serve(listener, host));
        system::announce_ready();
        stopped.await;
        servers.shutdown().await;
        Ok(())
    })?;
    info!("detached");
    Ok(())
}
