//! `rcp-ctl fetch`: ordinary TCP downloads from `rcp-ctl serve`, or uploads to it, and their times.

use std::{cell::RefCell, fmt, path::PathBuf, rc::Rc, time::Duration};

use anyhow::{Result, bail, ensure};
use rcp_daemon::{output, system};
use rcp_laws::{Rate, units::parse_bytes};
use serde::Serialize;
use tokio::task::JoinSet;

use super::{
    address,
    client::{Habit, Progress, sleep_until},
    request::{self, Sending},
    schedule::{Schedule, Series, seconds},
};
use crate::advice::Advise;
use crate::{
    Repeat,
    scenario::parse_low_water,
    stats::quantile,
    text::{millis, table},
};

/// Arguments of `rcp-ctl fetch`.
#[derive(clap::Args)]
pub struct Args {
    /// The host that runs `rcp-ctl serve`, and optionally its port
    address: String,
    /// The size of each download, such as 1MB [default: as much as arrives within --time]
    #[arg(long, value_name = "BYTES", value_parser = parse_bytes)]
    size: Option<u64>,
    /// Take the downloads from a file, with a line for each: its start in seconds, and its size in bytes
    #[arg(long, value_name = "FILE", conflicts_with_all = ["size", "flows", "stagger", "interval"])]
    plan: Option<PathBuf>,
    /// Send the data to the server, instead of fetching it
    #[arg(long)]
    upload: bool,
    /// The congestion control of uploads, such as cubic or bbr [default: the host's]
    #[arg(long, value_name = "NAME", requires = "upload")]
    congestion: Option<String>,
    /// Let a socket hold only this much unsent data of an upload (TCP_NOTSENT_LOWAT) [default: the host's]
    #[arg(long, value_name = "BYTES", value_parser = parse_low_water, requires = "upload")]
    notsent_lowat: Option<u32>,
    /// Addresses of this host that the flows take in turn, separated by commas [default: the one that the kernel picks]
    #[arg(long, value_name = "ADDRESS", value_delimiter = ',')]
    from: Vec<std::net::IpAddr>,
    /// Keep each connection, and ask for --size again this long after each transfer
    #[arg(long, value_name = "SECONDS", value_parser = seconds, requires = "size")]
    pause: Option<Duration>,
    /// Keep each connection, and ask for --size at each multiple of this time since it started
    #[arg(long, value_name = "SECONDS", conflicts_with = "pause")]
    #[arg(value_parser = |text: &str| Repeat::every(seconds(text)?))]
    every: Option<Repeat>,
    #[command(flatten)]
    schedule: Schedule,
    /// Print the result as JSON
    #[arg(long)]
    json: bool,
}

/// Fetches until all is there, the time is up or a signal comes, and prints the result.
pub fn run(args: &Args) -> Result<()> {
    let server = address::resolve(&args.address)?;
    let origin = args.schedule.origin()?;
    ensure!(
        !matches!(args.every, Some(Repeat::Every(beat)) if beat >= args.schedule.time),
        "the end would come before the first request: lower --every, or raise --time"
    );
    let sending =
        Sending { congestion: args.congestion.clone(), notsent_lowat_bytes: args.notsent_lowat };
    request::socket(server, &sending)?;
    system::allow_many_files();
    let flows: Vec<_> = match &args.plan {
        Some(path) => {
            let plan = crate::read_plan(path)?;
            ensure!(
                plan.iter().all(|flow| flow.after < args.schedule.time),
                "a flow of the plan would start after the end: raise --time"
            );
            plan.iter().map(|flow| (origin + flow.after, Some(flow.bytes))).collect()
        }
        None => args.schedule.starts(origin).map(|start| (start, args.size)).collect(),
    };
    let progress = |(start, size)| {
        let series = Series::new(origin, args.schedule.interval);
        Rc::new(RefCell::new(Progress::new(start, size, series)))
    };
    let downloads: Vec<_> = flows.into_iter().map(progress).collect();
    let habit = Rc::new(Habit {
        sending,
        server,
        is_upload: args.upload,
        repeat: args.pause.map(Repeat::Pause).or(args.every),
        interval: args.schedule.interval,
    });

    let end = system::block_on(async {
        let stopped = system::stop_signal()?;
        let mut tasks = JoinSet::new();
        let mut sources = args.from.iter().copied().cycle();
        for download in downloads.iter().map(Rc::clone) {
            let (habit, source) = (Rc::clone(&habit), sources.next());
            tasks.spawn_local(async move {
                let error = habit.run(&download, source).await.err();
                download.borrow_mut().error = error;
            });
        }
        tokio::select! {
            () = stopped => {}
            () = sleep_until(origin + args.schedule.time) => {}
            _ = tasks.join_all() => {}
        }
        Ok(system::now())
    })?;

    if downloads
        .iter()
        .all(|download| download.borrow().bytes == 0 && download.borrow().completed.is_none())
    {
        let error = downloads.iter().find_map(|download| download.borrow_mut().error.take());
        let what = format!("nothing came from {server}");
        let Some(error) = error else {
            bail!(
                "{what}: it did not reply; check that `rcp-ctl serve` runs on it, and the firewall"
            );
        };
        let fixes = [
            (libc::ECONNREFUSED, "run `rcp-ctl serve` on it"),
            (libc::EADDRNOTAVAIL, "give --from addresses that this host has"),
            (libc::EMFILE, "raise `ulimit -n`, or fetch fewer"),
        ];
        return Err(error).advise(&what, &fixes);
    }
    let flows: Vec<_> = downloads
        .iter()
        .map(|download| download.borrow_mut().finish(end, habit.repeat.is_some()))
        .collect();
    let goodput_bps =
        Rate::of(flows.iter().map(|flow| flow.bytes).sum(), end.saturating_sub(origin))
            .bps()
            .round();
    output::print(&Results { goodput_bps, flows }, args.json)
}

impl Progress {
    fn finish(&mut self, end: Duration, is_kept: bool) -> FlowResult {
        let time = self.completed.filter(|_| !is_kept).unwrap_or(end).saturating_sub(self.start);
        FlowResult {
            bytes: self.bytes,
            goodput_bps: Rate::of(self.bytes, time).bps().round(),
            completion_s: self.completed.map(|at| at.saturating_sub(self.start).as_secs_f64()),
            repeats_s: is_kept.then(|| self.repeats.iter().map(Duration::as_secs_f64).collect()),
            error: self.error.as_ref().map(ToString::to_string),
            delivered_bytes: self.series.finish(end, self.bytes),
        }
    }
}

/// `docs/research/tools.md` explains the keys.
#[derive(Serialize)]
struct Results {
    goodput_bps: f64,
    flows: Vec<FlowResult>,
}

#[derive(Serialize)]
struct FlowResult {
    bytes: u64,
    goodput_bps: f64,
    completion_s: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    repeats_s: Option<Vec<f64>>,
    error: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    delivered_bytes: Option<Vec<u64>>,
}

impl fmt::Display for Results {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let rows = self.flows.iter().zip(1..).map(|(flow, number): (_, u32)| {
            let ending =
                flow.completion_s.map(millis).or(flow.error.clone()).unwrap_or("-".to_owned());
            [
                number.to_string(),
                flow.bytes.to_string(),
                Rate::from_bps(flow.goodput_bps).to_string(),
                ending,
            ]
        });
        writeln!(f, "{}\n", table(["flow", "bytes", "goodput", "complete after"], rows))?;
        let repeats = self.flows.iter().flat_map(|flow| &flow.repeats_s).flatten();
        let repeats: Vec<_> = repeats.copied().collect();
        if !repeats.is_empty() {
            let median = millis(quantile(&repeats, 0.5));
            writeln!(f, "{} transfers on kept connections, median time {median}", repeats.len())?;
        }
        writeln!(f, "goodput {}", Rate::from_bps(self.goodput_bps))
    }
}
