//! `rcp-ctl host`: RCP for the TCP connections of a cgroup, until a signal.

use std::{cell::RefCell, path::PathBuf, pin::pin, rc::Rc, time::Duration};

use anyhow::{Result, ensure};
use caps::Capability;
use tokio::time::{MissedTickBehavior, interval};
use tracing::{info, warn};

use super::{
    SocketArgs, cgroup::Hierarchy, coverage::Coverage, kernel, place::Place, program::HostProgram,
};
use crate::{
    api::{
        HostStatus, Status, metrics,
        socket::{self, Daemon},
    },
    os::system,
};

const REVIEW_INTERVAL: Duration = Duration::from_secs(1);

/// Arguments of `rcp-ctl host`.
#[derive(clap::Args)]
pub struct Args {
    /// Apply only to this cgroup: its folder, or its name such as /system.slice; it need not exist yet [default: the whole machine]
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
    coverage: RefCell<Coverage>,
}

impl Daemon for Host {
    fn status(&self) -> Status {
        let coverage = self.coverage.borrow();
        let host = HostStatus {
            cgroup: self.cgroup.clone(),
            weight: self.weight,
            connections: coverage.program.counts(),
            no_effect: coverage.no_effect.iter().cloned().collect(),
        };
        Status { hosts: vec![host], ..Status::default() }
    }

    fn readiness(&self) -> Result<()> {
        let coverage = self.coverage.borrow();
        let why = coverage.no_effect.as_ref().map_or("it has just gone", |why| &why.reason);
        ensure!(coverage.is_attached(), "not attached to {}: {why}", self.cgroup);
        Ok(())
    }
}

/// Runs the daemon.
pub fn run(args: &Args) -> Result<()> {
    system::require(&system::LOAD_EBPF, "host")?;
    let hierarchy = Hierarchy::find()?;
    let name = args.cgroup.as_deref().unwrap_or(hierarchy.top());

    system::block_on(async {
        let mut stopped = pin!(system::stop_signal()?);
        let mut place = Place::new(&hierarchy, name)?;
        let listener = socket::listen_as_host()?;
        let scrapes = args.metrics.map(metrics::listen).transpose()?;
        scrapes.as_ref().and_then(metrics::Port::hindrance).inspect(|why| warn!("{why}"));
        let program = HostProgram::load(&args.sockets)?;
        // Attaching to a cgroup that is made anew takes this one. Detaching takes none.
        system::keep_only(&[Capability::CAP_NET_ADMIN], None)?;
        let (cgroup, weight) = (name.display().to_string(), args.sockets.weight.get());
        let coverage = RefCell::new(Coverage::new(cgroup.clone(), &mut place, program)?);
        kernel::old_windows().inspect(|it| warn!("{it}"));
        if args.sockets.offers_room() {
            info!("{}", kernel::LATE_BUFFER);
        }
        let (host, mut servers) =
            (Rc::new(Host { cgroup, weight, coverage }), tokio::task::JoinSet::new());
        scrapes.map(|listener| servers.spawn_local(metrics::serve(listener, host.clone())));
        servers.spawn_local(socket::serve(listener, host.clone()));
        // Even without the cgroup, whose service may be waiting for this.
        system::announce_ready();

        let mut reviews = interval(REVIEW_INTERVAL);
        reviews.set_missed_tick_behavior(MissedTickBehavior::Delay);
        loop {
            tokio::select! {
                () = &mut stopped => break,
                // The next review tries again, and tells of a failure.
                () = place.changed() => drop(host.coverage.borrow_mut().follow(&mut place)),
                _ = reviews.tick() => host.coverage.borrow_mut().review(&mut place),
            }
        }
        servers.shutdown().await;
        Ok(())
    })?;
    info!("detached");
    Ok(())
}
