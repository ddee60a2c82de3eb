//! `rcp-ctl fetch`: ordinary TCP downloads from `rcp-ctl serve`, measured where they arrive.

use std::{
    cell::RefCell, fmt, io, mem::MaybeUninit, net::SocketAddr, path::PathBuf, rc::Rc,
    time::Duration,
};

use anyhow::{Result, bail, ensure};
use rcp_daemon::{output, system};
use rcp_laws::{Rate, units::parse_bytes};
use serde::Serialize;
use socket2::SockRef;
use tokio::{
    io::{AsyncWriteExt, Interest},
    net::TcpStream,
    task::JoinSet,
    time::sleep,
};

use super::{
    address,
    schedule::{Schedule, Series},
};
use crate::text::{millis, table};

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
    #[command(flatten)]
    schedule: Schedule,
    /// Print the result as JSON
    #[arg(long)]
    json: bool,
}

/// One download so far.
struct Download {
    start: Duration,
    size: Option<u64>,
    bytes: u64,
    completed: Option<Duration>,
    error: Option<io::Error>,
    series: Series,
}

/// Fetches until all is there, the time is up or a signal comes, and prints the result.
pub fn run(args: &Args) -> Result<()> {
    let server = address::resolve(&args.address)?;
    let origin = args.schedule.origin()?;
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
    let downloads: Vec<_> = flows
        .into_iter()
        .map(|(start, size)| {
            let series = Series::new(origin, args.schedule.interval);
            Rc::new(RefCell::new(Download {
                start,
                size,
                bytes: 0,
                completed: None,
                error: None,
                series,
            }))
        })
        .collect();

    let end = system::block_on(async {
        let stopped = system::stop_signal()?;
        let buffer = Rc::new(RefCell::new(vec![MaybeUninit::uninit(); 1 << 20]));
        let mut tasks = JoinSet::new();
        for download in &downloads {
            let (download, buffer) = (Rc::clone(download), Rc::clone(&buffer));
            tasks.spawn_local(async move {
                let error = fetch(server, &download, &buffer).await.err();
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
        let why = error.map_or("it did not reply".to_owned(), |error| error.to_string());
        bail!("nothing came from {server}: {why}; run `rcp-ctl serve` on it");
    }
    let flows: Vec<_> =
        downloads.iter().map(|download| download.borrow_mut().finish(end)).collect();
    let goodput_bps =
        Rate::of(flows.iter().map(|flow| flow.bytes).sum(), end.saturating_sub(origin))
            .bps()
            .round();
    output::print(&Results { goodput_bps, flows }, args.json)
}

async fn sleep_until(time: Duration) {
    sleep(time.saturating_sub(system::now())).await;
}

async fn fetch(
    server: SocketAddr,
    download: &RefCell<Download>,
    buffer: &RefCell<Vec<MaybeUninit<u8>>>,
) -> io::Result<()> {
    let (start, size) = (download.borrow().start, download.borrow().size.unwrap_or(u64::MAX));
    sleep_until(start).await;
    // The timer is up to a millisecond late, which is no part of the download.
    download.borrow_mut().start = system::now();
    let mut stream = TcpStream::connect(server).await?;
    stream.write_u64(size).await?;
    while download.borrow().bytes < size {
        // MSG_TRUNC drops the data without copying it.
        let discard =
            || SockRef::from(&stream).recv_with_flags(&mut buffer.borrow_mut(), libc::MSG_TRUNC);
        let len = stream.async_io(Interest::READABLE, discard).await?;
        if len == 0 {
            return Err(io::ErrorKind::UnexpectedEof.into());
        }
        let download = &mut *download.borrow_mut();
        download.series.fill(system::now(), download.bytes);
        download.bytes += len as u64;
    }
    download.borrow_mut().completed = Some(system::now());
    Ok(())
}

impl Download {
    fn finish(&mut self, end: Duration) -> FlowResult {
        let time = self.completed.unwrap_or(end).saturating_sub(self.start);
        FlowResult {
            bytes: self.bytes,
            goodput_bps: Rate::of(self.bytes, time).bps().round(),
            completion_s: self.completed.map(|_| time.as_secs_f64()),
            error: self.error.as_ref().map(io::Error::to_string),
            delivered_bytes: self.series.finish(end, self.bytes),
        }
    }
}

/// `docs/commands.md` explains the keys.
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
        writeln!(f, "goodput {}", Rate::from_bps(self.goodput_bps))
    }
}
