//! The router on which settings are tried: the one that runs, or else one that ends with this process.

use std::{
    env, io,
    os::unix::process::CommandExt,
    process::{Child, Command, Stdio},
    thread,
    time::Duration,
};

use anyhow::{Context, Result, bail};
use nix::{
    sys::{
        prctl,
        signal::{Signal, kill},
    },
    unistd::Pid,
};
use rcp_common::steer::Way;

use crate::{
    api::{Change, LinkStatus, Trial, socket},
    net::interfaces::{Interface, routes},
    os::system,
};

const POLLING_TIME: Duration = Duration::from_millis(50);
/// It makes a router leave nothing behind.
const QUIT: Signal = Signal::SIGQUIT;

/// Dropping it brings the old settings back.
pub struct Router {
    pub interface: String,
    own: Option<Child>,
    trial: Trial,
}

impl Router {
    pub fn find(named: Option<&str>) -> Result<Self> {
        let (running, all) = (socket::ask_router().ok(), Interface::all()?);
        let mut used: Vec<_> = running
            .iter()
            .flat_map(|status| &status.links)
            .map(|link| link.interface.as_str())
            .collect();
        used.dedup();
        let interface = match named.or(used.first().copied().filter(|_| used.len() == 1)) {
            Some(name) => Interface::among(&all, name)?,
            None => {
                let routed = routes::default_interface().context("cannot read the routes")?;
                all.iter().find(|one| Some(one.index) == routed).context(
                    "there is no default route: name the interface towards the provider, as in `rcp-ctl tune eth0`",
                )?
            }
        };
        let interface = interface.name.clone();
        let own = running.is_none().then(|| start(&interface)).transpose()?;
        let trial = Trial {
            id: fastrand::u64(..),
            interface: interface.clone(),
            rates_bps: [None; 2],
            is_first: true,
            is_over: false,
        };
        Ok(Self { interface, own, trial })
    }

    /// Steers each way that has a rate, and observes any other. That holds for a few seconds.
    pub fn try_rates(&mut self, rates_bps: [Option<f64>; 2]) -> Result<()> {
        self.trial.rates_bps = rates_bps;
        socket::ask_to_change(&Change { trial: Some(self.trial.clone()), ..Change::default() })?;
        self.trial.is_first = false;
        Ok(())
    }

    /// In the order of the ways.
    pub fn links(&self) -> Result<[LinkStatus; 2]> {
        let mut status = socket::ask_router()?;
        let mut own = |way: Way| {
            let is_own = |link: &LinkStatus| {
                link.interface == self.interface && link.direction == way.name()
            };
            let at = status.links.iter().position(|link| is_own(link) && link.steering.is_some());
            at.map(|at| status.links.swap_remove(at)).with_context(|| {
                format!("the router does not follow {}: restart it if it is older, or see `rcp-ctl status`", self.interface)
            })
        };
        Ok([own(Way::Out)?, own(Way::In)?])
    }
}

fn start(interface: &str) -> Result<Child> {
    system::require(&system::LOAD_EBPF, "`tune`")?;
    let (link, mut command) = (format!("{interface}=1gbit"), Command::new(env::current_exe()?));
    command.args([
        "router",
        "--steer",
        "--shape=auto",
        "--observe",
        &format!("--ingress={link}"),
        "--",
        &link,
    ]);
    // A terminal's signals are for this process alone.
    command.stdin(Stdio::null()).stdout(Stdio::null()).stderr(Stdio::piped()).process_group(0);
    // SAFETY: it makes one system call.
    unsafe { command.pre_exec(|| Ok(prctl::set_pdeathsig(QUIT)?)) };
    let mut child = command.spawn().context("cannot start a router")?;
    while socket::ask_router().is_err() {
        if child.try_wait()?.is_some() {
            let log = child.stderr.take().map(io::read_to_string).transpose()?.unwrap_or_default();
            bail!(
                "a router does not start: {}",
                log.rsplit("error: ").next().unwrap_or_default().trim()
            );
        }
        thread::sleep(POLLING_TIME);
    }
    // Nobody reads the rest of its log.
    child.stderr = None;
    Ok(child)
}

impl Drop for Router {
    fn drop(&mut self) {
        if let Some(own) = &mut self.own {
            let _ = kill(Pid::from_raw(own.id().cast_signed()), QUIT);
            let _ = own.wait();
        } else if !self.trial.is_first {
            self.trial.is_over = true;
            let _ = self.try_rates([None; 2]);
        }
    }
}
