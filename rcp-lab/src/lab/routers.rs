//! The lab's routers: starting the real program, and asking it for its rates.

use std::{
    io::{BufRead, BufReader, Write},
    os::unix::net::UnixStream,
    path::Path,
    time::Duration,
};

use anyhow::{Context, Result};
use rcp_common::steer::Way;
use rcp_daemon::status::{LinkStatus, Status, socket::router_address};
use rcp_laws::Hook;
use tempfile::NamedTempFile;

use super::{
    Namespace, Process, addresses,
    network::{self, Network},
};
use crate::Scenario;

const PATIENCE: Duration = Duration::from_secs(10);

/// One `rcp-ctl router`.
pub struct Router {
    process: Process,
    namespace: Namespace,
    /// The scenario's links that it controls, in the order of its command line.
    links: Vec<usize>,
    connection: Option<BufReader<UnixStream>>,
    /// Its configuration file, which has only those.
    _classes: Option<NamedTempFile>,
}

impl Router {
    /// Starts a router at the head of each RCP link that it sends into, and one for the far ends of all
    /// others.
    pub fn start_all(scenario: &Scenario, network: &Network, program: &Path) -> Result<Vec<Self>> {
        let has_router = |&link: &usize| scenario.links[link].rcp && scenario.law().has_router();
        let is_at_head = |&link: &usize| {
            scenario.tuning.hook != Some(Hook::Xdp)
                && scenario.way_of(&scenario.links[link]) == Way::Out
        };
        let (heads, far_ends): (Vec<_>, Vec<_>) =
            (0..scenario.links.len()).filter(has_router).partition(is_at_head);
        let heads = heads.into_iter().map(|link| (&network.links[link], vec![link]));
        let far_ends = (!far_ends.is_empty()).then_some((&network.switch, far_ends));
        let start = |(namespace, links)| {
            Self::start_on(scenario, namespace, (links, network::interface), program)
        };
        heads.chain(far_ends).map(start).collect()
    }

    /// Starts one for some of a scenario's `links`, each on its `interface`.
    pub fn start_on(
        scenario: &Scenario,
        namespace: &Namespace,
        (links, interface): (Vec<usize>, fn(usize) -> String),
        program: &Path,
    ) -> Result<Self> {
        let mut command = namespace.command(program);
        command.arg("router");
        for &link in &links {
            command
                .args((scenario.way_of(&scenario.links[link]) == Way::In).then_some("--ingress"));
            command.arg(format!(
                "{}={}",
                interface(link),
                scenario.links[link].settings.capacity.bps()
            ));
        }
        command.args(scenario.router_flags());
        let mut classes = None;
        if scenario.has_classes() {
            let ends = |group| {
                vec![
                    addresses::source(scenario.ip, group),
                    addresses::destination(scenario.ip, group),
                ]
            };
            let file = classes.insert(NamedTempFile::new()?);
            file.write_all(scenario.classes_as_toml(ends).as_bytes())?;
            command.arg("--config").arg(file.path());
        }
        Ok(Self {
            _classes: classes,
            process: Process::spawn("a router", &mut command)?.without_successor(),
            namespace: namespace.clone(),
            links,
            connection: None,
        })
    }

    /// Its process id.
    pub fn id(&self) -> u32 {
        self.process.id()
    }

    /// Whether it has attached and answers.
    pub fn is_ready(&mut self) -> Result<bool> {
        self.process.has_finished()?;
        // It listens before it attaches, and answers after.
        Ok(self.connect().is_ok_and(|mut connection| ask(&mut connection).is_ok()))
    }

    fn connect(&self) -> Result<BufReader<UnixStream>> {
        let stream = self.namespace.enter(|| Ok(UnixStream::connect_addr(&router_address()?)?))?;
        stream.set_read_timeout(Some(PATIENCE))?;
        Ok(BufReader::new(stream))
    }

    /// Each of its links, with its status.
    pub fn links(&mut self) -> Result<Vec<(usize, LinkStatus)>> {
        // The router hangs up on a client that is silent for seconds, as one is on a stalled machine.
        let status = match self.connection.as_mut().map(ask) {
            Some(Ok(status)) => status,
            _ => {
                self.process.has_finished()?;
                let connection = self.connect().context("a router does not answer")?;
                ask(self.connection.insert(connection)).context("a router does not answer")?
            }
        };
        Ok(self.links.iter().copied().zip(status.links).collect())
    }
}

fn ask(connection: &mut BufReader<UnixStream>) -> Result<Status> {
    connection.get_mut().write_all(b"status\n")?;
    let mut reply = String::new();
    connection.read_line(&mut reply)?;
    Ok(serde_json::from_str(&reply)?)
}
