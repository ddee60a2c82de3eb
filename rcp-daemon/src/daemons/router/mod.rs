//! The router's main loop: it starts the supervisor, and brings it signals, changes and clients.

mod attachments;
mod change;
mod classes;
mod clsacts;
mod control;
mod delays;
mod effect;
mod flows;
mod forwarding;
mod handover;
mod nat;
mod own_queues;
mod queues;
mod standing;
mod status;
mod steering;
mod supervisor;
mod trial;

use std::{cell::RefCell, pin::pin, rc::Rc, time::Duration};

use anyhow::{Result, ensure};
use libc::SIGHUP;
use rcp_laws::Hook;
use tokio::{
    signal::unix::{SignalKind, signal},
    sync::watch,
};
use tracing::{error, info, warn};

use self::{
    handover::{KEEPING_TIME, Legacy},
    supervisor::Supervisor,
    trial::Lease,
};
use crate::{
    api::{
        Change, ClassQuery, Classes, Flows, Status, Verdict, metrics,
        socket::{self, Daemon},
    },
    classes::{Connection, Files},
    datapath,
    net::{
        interfaces::{Changes, Interface},
        survey::Survey,
    },
    os::{ration::Ration, signals, system},
    plan::{
        Args, Plan, config,
        preflight::{Incumbent, Preflight},
    },
};

/// How often to look at what changes without a word: speeds and drivers' features.
const REFRESH_TIME: Duration = Duration::from_secs(1);
/// That takes longer with each link, so it waits as long again for each so many.
const LINKS_PER_REFRESH_TIME: usize = 100;
/// Each round feeds systemd's watchdog, which waits for 30 s.
const MAX_REFRESH_TIMES: usize = 10;
/// Following changes takes one part in this many of the time, unless a change would wait too long for that.
const FOLLOWING_PARTS: u32 = 10;
/// The longest that one waits, as after a change for which programs were loaded.
const FOLLOWING_DELAY: Duration = Duration::from_millis(100);

/// Runs the router until SIGINT, SIGTERM or SIGQUIT.
pub fn run(args: Args, debug: bool) -> Result<()> {
    datapath::promise_to_open_files_alone();
    system::allow_many_files();
    system::block_on(serve(args, debug))
}

async fn serve(args: Args, debug: bool) -> Result<()> {
    let plan = config::read(&args)?;
    require_interfaces(&plan)?;
    system::require(&system::LOAD_EBPF, "the router")?;
    // From here on a signal waits for the code that detaches.
    let has_file = args.config.is_some() || plan.files.is_some();
    let mut stopped = pin!(signals::stop_signal_with(!has_file && !signals::is_ignored(SIGHUP))?);
    let mut reloads = has_file.then(|| signal(SignalKind::hangup())).transpose()?;
    let mut quits = signal(SignalKind::quit())?;
    // Nothing is attached before this succeeds, so a second router disturbs no traffic.
    let listener =
        socket::listen_as_router().map_err(|error| taken_slot(&plan).unwrap_or(error))?;
    let legacy = Legacy::take();
    let unnamed_xdp = clear_the_way(&plan)?;
    let scrapes = plan.metrics.map(metrics::listen).transpose()?;
    let is_served =
        scrapes.as_ref().map_or_else(|| watch::channel(false).1, metrics::Port::is_open);
    let files = plan.files.iter().flat_map(Files::paths).chain(args.config.as_deref());
    system::keep_only_reading(&system::LOAD_EBPF, &files.collect::<Vec<_>>())?;
    report_plans(&plan);

    let (changes, qdisc_changes) = (Changes::listen()?, Changes::listen_to_qdiscs()?);
    let supervisor = Supervisor::start(plan, legacy, unnamed_xdp, is_served, debug)?.into();
    let router = Rc::new(Router { supervisor, lease: RefCell::default(), args });
    let mut servers = tokio::task::JoinSet::new();
    servers.spawn_local(socket::serve(listener, router.clone()));
    scrapes.map(|listener| servers.spawn_local(metrics::serve(listener, router.clone())));
    let mut refreshes =
        tokio::time::interval_at(tokio::time::Instant::now() + REFRESH_TIME, REFRESH_TIME);
    // Any user can have the kernel announce a qdisc.
    let ration = Ration::new(FOLLOWING_PARTS).pausing_at_most(FOLLOWING_DELAY);
    let changed = async || {
        let turn = ration.turn().await;
        tokio::select! {
            () = changes.next() => turn,
            () = qdisc_changes.next() => turn,
        }
    };
    system::announce_ready();
    let may_restart = loop {
        tokio::select! {
            () = &mut stopped => break Ok(true),
            _ = quits.recv() => break Ok(false),
            () = signals::next(&mut reloads) => {
                router.reload().unwrap_or_else(|fault| error!("{fault:#}; the last good settings stay"));
            }
            _ = refreshes.tick() => {
                let mut supervisor = router.supervisor.borrow_mut();
                let mut lease = router.lease.borrow_mut();
                if lease.has_lapsed() {
                    lease.end(&mut supervisor).unwrap_or_else(|fault| error!("{fault:#}"));
                }
                if let Err(fault) = supervisor.make_round() {
                    break Err(fault);
                }
                let times = supervisor.plan().links.len().div_ceil(LINKS_PER_REFRESH_TIME);
                refreshes.reset_after(REFRESH_TIME * times.clamp(1, MAX_REFRESH_TIMES) as u32);
            }
            turn = changed() => turn.spend(|| router.supervisor.borrow_mut().follow_change()),
        }
    };
    servers.shutdown().await;
    let is_kept = !matches!(may_restart, Ok(false)) && router.supervisor.borrow_mut().hand_over();
    let stays = router.supervisor.borrow().plan().xdp.pin_folder.is_some();
    drop(router);
    if is_kept {
        info!("the table of flows waits {} s for the next router", KEEPING_TIME.as_secs());
    }
    info!("{}", if stays { "stopped; XDP stays attached" } else { "detached" });
    may_restart.map(drop)
}

fn report_plans(plan: &Plan) {
    if let Some(plans) = &plan.classes.plans {
        plans.faults.iter().for_each(|flaw| warn!("{}", flaw.fault()));
        info!("{}", **plans);
    }
}

/// Fails if an interface is missing whose link may not wait.
fn require_interfaces(plan: &Plan) -> Result<()> {
    let all = Interface::all()?;
    let mut links = plan.links.iter().filter(|link| !link.keys.extra.wait() && !link.is_optional());
    links.try_for_each(|link| Interface::among(&all, &link.interface).map(drop))
}

/// Refuses a plan that cannot run, and removes what an earlier router has left. It comes before the router
/// gives up the privileges that it takes to tell its own programs from others'. Returns the ids of
/// those that it could not tell even so.
fn clear_the_way(plan: &Plan) -> Result<Vec<u32>> {
    let (survey, incumbent) = (Survey::take()?, Incumbent::default());
    let plan = plan.among(&survey.interfaces);
    let preflight = Preflight::new(&plan, &survey, &incumbent);
    preflight.require(|_| false)?;
    let unnamed = preflight.with_unnamed_xdp().filter_map(|one| one.xdp_program).collect();
    preflight.remove_leftovers().map(|_| unnamed)
}

/// The error for a link whose XDP slot is in use.
fn taken_slot(plan: &Plan) -> Option<anyhow::Error> {
    let all = Interface::all().ok()?;
    let plan = plan.among(&all);
    let mut links = plan.links.iter().filter(|link| plan.forward || link.hook() == Hook::Xdp);
    let taken =
        links.find(|link| Interface::among(&all, &link.interface).is_ok_and(|one| one.has_xdp))?;
    Some(datapath::slot_is_taken(&taken.interface).context("a router is already running"))
}

struct Router {
    supervisor: RefCell<Supervisor>,
    lease: RefCell<Lease>,
    args: Args,
}

impl Router {
    fn reload(&self) -> Result<()> {
        let mut supervisor = self.supervisor.borrow_mut();
        ensure!(
            self.args.config.is_some() || supervisor.plan().files.is_some(),
            "the router has no file to read: start it with --config"
        );
        let plan = config::read(&self.args)?;
        ensure!(
            plan.metrics == supervisor.plan().metrics,
            "`metrics` changes only with a restart: restart the router, or change that back"
        );
        self.lease.borrow_mut().end(&mut supervisor)?;
        supervisor.change(plan)?;
        report_plans(supervisor.plan());
        system::release_free_memory();
        info!("read the configuration again");
        Ok(())
    }
}

impl Daemon for Router {
    fn status(&self) -> Status {
        self.supervisor.borrow().status()
    }

    fn change(&self, change: &Change) -> Result<()> {
        if change.reload {
            return self.reload();
        }
        let (mut supervisor, mut lease) = (self.supervisor.borrow_mut(), self.lease.borrow_mut());
        if let Some(trial) = &change.trial {
            return lease.follow(&mut supervisor, trial);
        }
        lease.end(&mut supervisor)?;
        let plan = change::changed(&supervisor, change)?;
        supervisor.change(plan)
    }

    fn health(&self) -> Result<()> {
        self.supervisor.borrow().health()
    }

    fn readiness(&self) -> Result<()> {
        self.supervisor.borrow().readiness()
    }

    fn flows(&self, limit: usize, is_trusted: bool) -> Flows {
        Flows::of(&self.supervisor.borrow().steered_links(), limit, is_trusted)
    }

    fn classes(&self, query: &ClassQuery, is_trusted: bool) -> Classes {
        Classes::of(&self.supervisor.borrow().steered_links(), query, is_trusted)
    }

    fn has_subscriber_metrics(&self) -> bool {
        self.supervisor.borrow().plan().subscriber_metrics
    }

    fn classify(&self, connection: &Connection) -> Vec<Verdict> {
        classes::verdicts(&self.supervisor.borrow().steered_links(), connection)
    }
}
