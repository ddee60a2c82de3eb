//! Real TCP downloads between two namespaces, and the CPU time that the whole machine spends on them.

use std::{
    env,
    net::IpAddr,
    process::Command,
    thread,
    time::{Duration, Instant, SystemTime, UNIX_EPOCH},
};

use anyhow::{Context, Result, ensure};
use serde_json::Value;

use super::{meter::Meter, rig};
use crate::{Namespace, Process, is_emulated, lab::EMULATED_LOADING_TIME};

/// The client waits for its start, so that the cost of loading its programs stays out.
const LOADING_TIME: Duration = Duration::from_millis(600);
const SAMPLING_TIME: Duration = Duration::from_millis(20);
/// Deliveries are counted this often.
const INTERVAL: Duration = Duration::from_millis(100);

/// A server with CUBIC, and where its clients are.
pub struct Hosts {
    _server: Process,
    address: IpAddr,
    clients: Namespace,
    has_rcp: bool,
    /// The clients' addresses, unless they have only one.
    pub sources: Vec<IpAddr>,
}

/// How long downloads run, in units of [`INTERVAL`].
#[derive(Clone, Copy)]
pub struct Span {
    pub settling: u32,
    pub measured: u32,
}

/// What the measured part of some downloads came to.
#[derive(Clone, Copy)]
pub struct Measured {
    pub goodput_bps: f64,
    /// None without a meter.
    pub busy_cores: Option<f64>,
}

impl Measured {
    pub fn cpu_ns_per_byte(self) -> Option<f64> {
        Some(self.busy_cores? * 8e9 / self.goodput_bps)
    }
}

impl Hosts {
    pub fn start(server: (&Namespace, IpAddr), clients: &Namespace, has_rcp: bool) -> Result<Self> {
        let mut serve = host(server.0, has_rcp, "serve --congestion cubic")?;
        let process = rig::daemon("a server", &mut serve, "listening")?;
        Ok(Self {
            _server: process,
            address: server.1,
            clients: clients.clone(),
            has_rcp,
            sources: Vec::new(),
        })
    }

    /// Runs so many `flows`, and calls any `sample` every so often while they are measured.
    pub fn download(
        &self,
        flows: u32,
        Span { settling, measured }: Span,
        meter: Option<&Meter>,
        sample: Option<&mut dyn FnMut() -> Result<()>>,
    ) -> Result<Measured> {
        let loading = if is_emulated() { EMULATED_LOADING_TIME } else { LOADING_TIME };
        let (start, at) =
            (Instant::now() + loading, (SystemTime::now() + loading).duration_since(UNIX_EPOCH)?);
        let [at, time, interval] =
            [at, INTERVAL * (settling + measured + 1), INTERVAL].map(|time| time.as_secs_f64());
        let from: String = self.sources.iter().map(|source| format!(" --from {source}")).collect();
        let args = format!(
            "fetch {} --flows {flows} --time {time} --interval {interval} --start-at {at} --json{from}",
            self.address
        );
        let mut fetch =
            Process::spawn("a download", &mut host(&self.clients, self.has_rcp, &args)?)?;
        thread::sleep((start + INTERVAL * settling).saturating_duration_since(Instant::now()));
        let (since, time) = (Instant::now(), INTERVAL * measured);
        let work = || {
            let Some(sample) = sample else { return Ok(()) };
            while let Some(left) = time.checked_sub(since.elapsed()) {
                sample()?;
                thread::sleep(left.min(SAMPLING_TIME));
            }
            Ok(())
        };
        let busy_cores = match meter {
            Some(meter) => Some(meter.busy_cores(time, work)?),
            None => work().map(|()| None)?,
        };
        while !fetch.has_finished()? {
            thread::sleep(SAMPLING_TIME);
        }
        let result: Value = serde_json::from_str(&fetch.stdout()?)?;
        let flows = result["flows"].as_array().context("a download has no flows")?;
        let delivered = |intervals: u32| {
            let each = flows.iter().map(|flow| &flow["delivered_bytes"][intervals as usize - 1]);
            each.filter_map(Value::as_f64).sum::<f64>()
        };
        let bytes = delivered(settling + measured) - delivered(settling);
        ensure!(bytes > 0.0, "a download has delivered nothing: is the machine busy?");
        Ok(Measured { goodput_bps: 8.0 * bytes / (INTERVAL * measured).as_secs_f64(), busy_cores })
    }
}

fn host(namespace: &Namespace, has_rcp: bool, args: &str) -> Result<Command> {
    if !has_rcp {
        return rig::rcp_ctl(namespace, args);
    }
    let mut command = rig::rcp_ctl(namespace, "exec --")?;
    command.arg(env::current_exe()?).args(args.split(' '));
    Ok(command)
}
