//! The soak's router and host daemon, run from a copy of the binary that no rebuild can replace.

use std::{
    fs,
    io::{Read, Write},
    net::TcpStream,
    path::Path,
    process::Command,
    sync::Arc,
    time::Duration,
};

use anyhow::{Context, Result, ensure};
use nix::sys::signal::Signal;
use rcp_ctl::host::Cgroup;
use rcp_lab::{Namespace, Process};
use serde_json::Value;
use tempfile::TempDir;

use super::DOWN;
use crate::{
    access_line::{AccessLine, CLIENTS},
    support::*,
};

/// Where each serves its metrics.
pub const ROUTER_PORT: u16 = 21060;
pub const HOST_PORT: u16 = 21061;
const CONFIG: &str = "router.toml";
const PATIENCE: Duration = Duration::from_secs(60);
/// The lines of each log that a failure shows.
const LAST_WORDS: usize = 30;

/// What a reload changes.
pub struct Settings {
    pub utilization: f64,
    pub share: &'static str,
    /// Only of `lan1`. A new table on `wan0` would hide the entries that the old one had leaked.
    pub max_flows: u32,
    /// The cap of the second client's class.
    pub guest_mbit: u32,
}

pub const USUAL: Settings =
    Settings { utilization: 0.95, share: "flow", max_flows: 1024, guest_mbit: 8 };

/// Both run in the home router's namespace.
pub struct Daemons {
    pub router: Process,
    pub host: Process,
    /// The one that `host` covers.
    pub cgroup: Arc<Cgroup>,
    home: Namespace,
    folder: TempDir,
}

impl Daemons {
    pub fn start(line: &AccessLine, binary: &Path) -> Result<Self> {
        let (folder, cgroup) = (tempfile::tempdir()?, Arc::new(Cgroup::create()?));
        fs::copy(binary, folder.path().join("rcp-ctl"))
            .with_context(|| format!("cannot copy {}", binary.display()))?;
        fs::write(folder.path().join(CONFIG), USUAL.text())?;
        let spawn = |role: &str, args: String| {
            Process::spawn(role, &mut private(&line.home, &folder, &args))
        };
        let router = spawn("the router", format!("router --config {CONFIG}"))?;
        let covered = cgroup.folder().display();
        let host = spawn("the host", format!("host --metrics {HOST_PORT} --cgroup {covered}"))?;
        let mut daemons = Self { router, host, cgroup, home: line.home.clone(), folder };
        wait_for("the daemons", || {
            daemons.check().unwrap();
            let status = daemons.json("status").unwrap_or_default();
            status["links"][0].is_object() && status["hosts"][0].is_object()
        });
        Ok(daemons)
    }

    /// Fails if one has ended or crashed.
    pub fn check(&mut self) -> Result<()> {
        ensure!(!self.router.has_finished()?, "the router has ended");
        ensure!(!self.host.has_finished()?, "the host daemon has ended");
        Ok(())
    }

    /// Ends them, which must go well.
    pub fn stop(&mut self) -> Result<()> {
        for daemon in [&mut self.router, &mut self.host] {
            daemon.signal(Signal::SIGTERM)?;
            ending(daemon);
            daemon.has_finished()?;
        }
        Ok(())
    }

    /// The end of each log.
    pub fn last_words(&self) -> String {
        let logs = [("router", &self.router), ("host", &self.host)].map(|(name, daemon)| {
            let log = daemon.stderr().unwrap_or_default();
            let lines: Vec<_> = log.lines().collect();
            let last = lines[lines.len().saturating_sub(LAST_WORDS)..].join("\n");
            format!("The {name}'s log ends:\n{last}")
        });
        logs.join("\n")
    }

    pub fn write_config(&self, text: &str) -> Result<()> {
        Ok(fs::write(self.folder.path().join(CONFIG), text)?)
    }

    /// What a command of rcp-ctl prints, if it succeeds.
    pub fn run(&self, args: &str) -> Result<String> {
        let output = private(&self.home, &self.folder, args).output()?;
        let complaint = String::from_utf8_lossy(&output.stderr);
        ensure!(output.status.success(), "`rcp-ctl {args}` failed: {}", complaint.trim());
        Ok(String::from_utf8(output.stdout)?)
    }

    pub fn json(&self, args: &str) -> Result<Value> {
        Ok(serde_json::from_str(&self.run(&format!("{args} --json"))?)?)
    }

    /// The metrics on a port.
    pub fn scrape(&self, port: u16) -> Result<String> {
        let mut stream = self.home.enter(|| Ok(TcpStream::connect(("127.0.0.1", port))?))?;
        stream.set_read_timeout(Some(PATIENCE))?;
        stream.write_all(b"GET /metrics HTTP/1.1\r\nHost: soak\r\nConnection: close\r\n\r\n")?;
        let mut answer = String::new();
        stream.read_to_string(&mut answer).context("no answer to a scrape")?;
        Ok(answer)
    }
}

/// The link of an interface and a direction in a status, or null if it is not attached.
pub fn link<'a>(status: &'a Value, interface: &str, direction: &str) -> &'a Value {
    let mut links = status["links"].as_array().into_iter().flatten();
    let found = links.find(|it| it["interface"] == interface && it["direction"] == direction);
    found.unwrap_or(&Value::Null)
}

fn private(namespace: &Namespace, folder: &TempDir, args: &str) -> Command {
    let mut command = namespace.command(folder.path().join("rcp-ctl"));
    command.args(args.split_whitespace()).current_dir(folder);
    command
}

impl Settings {
    /// The router's file.
    pub fn text(&self) -> String {
        let Self { utilization, share, max_flows, guest_mbit } = self;
        let [own, guest] = CLIENTS;
        format!(
            r#"metrics = {ROUTER_PORT}
            router = {{ steer = true, shape = "auto", classes = "diffserv", utilization = {utilization}, share = "{share}" }}
            class = [
                {{ name = "guest", addresses = "{guest}", max_down = "{guest_mbit}mbit" }},
                {{ name = "own", addresses = "{own}", weight = 2 }},
            ]
            link = [
                {{ interface = "wan0", rate = "auto" }},
                {{ interface = "wan0", rate = "{DOWN}mbit", direction = "in" }},
                {{ interface = "lan1", rate = "{DOWN}mbit", max_flows = {max_flows} }},
            ]"#
        )
    }
}
