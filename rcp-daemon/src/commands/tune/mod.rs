//! `rcp-ctl tune`: the line's rates, and its delay without and with rcp, from a speed test that the user runs.

mod finding;
mod keep;
mod router;

use std::{
    fmt,
    path::PathBuf,
    sync::atomic::Ordering::Relaxed,
    thread,
    time::{Duration, Instant},
};

use anyhow::{Result, bail, ensure};
use rcp_common::steer::Way;
use rcp_laws::Rate;
use serde::Serialize;

use self::{
    finding::{Finding, Meter},
    router::Router,
};
use crate::{
    base::{
        output::{self, note},
        text,
    },
    os::signals,
};

const SAMPLING_TIME: Duration = Duration::from_millis(500);
/// Once something is found, it ends after so long without a test.
const PATIENCE: Duration = Duration::from_secs(30);
/// It asks for another run after so long without one.
const PAUSE_TIME: Duration = Duration::from_secs(4);
/// The added milliseconds below which each grade is given, as in Waveform's test.
const GRADES: [(f64, &str); 5] =
    [(5.0, "A+"), (30.0, "A"), (60.0, "B"), (200.0, "C"), (400.0, "D")];

/// Arguments of `rcp-ctl tune`.
#[derive(clap::Args)]
pub struct Args {
    /// The interface towards the provider [default: the router's only one, or else that of the default route]
    #[arg(value_name = "IFACE")]
    interface: Option<String>,
    /// Write the rates into this configuration, such as /etc/rcp/router.toml, and keep the rest of it
    #[arg(long, short, value_name = "FILE")]
    output: Option<PathBuf>,
    /// End after this many seconds, with what is known by then
    #[arg(long, value_name = "SECONDS", default_value_t = 300,
          value_parser = clap::value_parser!(u32).range(5..=3600))]
    time: u32,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

/// `docs/commands.md` explains the keys.
#[derive(Serialize)]
struct Report {
    interface: String,
    down: Side,
    up: Side,
    settings: String,
}

#[derive(Serialize)]
struct Side {
    rate_bps: Option<f64>,
    before_ms: Option<f64>,
    after_ms: Option<f64>,
    before_grade: Option<&'static str>,
    after_grade: Option<&'static str>,
    remark: Option<String>,
}

fn name(way: Way) -> &'static str {
    if way == Way::In { "downloads" } else { "uploads" }
}

fn grade(millis: f64) -> &'static str {
    GRADES.into_iter().find(|&(bound, _)| millis < bound).map_or("F", |(_, grade)| grade)
}

/// Prints what it finds. Progress goes to stderr.
pub fn run(args: &Args) -> Result<()> {
    let stop = signals::stop_flag()?;
    args.output.as_deref().map(keep::read).transpose()?;
    let mut router = Router::find(args.interface.as_deref())?;
    let (start, mut meter) = (Instant::now(), Meter::default());
    let mut findings = <[Finding; 2]>::default();
    let (mut tested_at, mut has_asked, mut shapers) = (start, false, [None; 2]);
    router.try_rates([None; 2])?;
    note(format_args!(
        "Watching {}. Run any speed test now, best from a wired host.",
        router.interface
    ));
    while start.elapsed().as_secs() < args.time.into() {
        thread::sleep(SAMPLING_TIME);
        ensure!(!stop.load(Relaxed), "interrupted, so nothing has changed");
        // If the router has gone back to its own settings, this says so.
        let links = router.links();
        router.try_rates(findings.each_ref().map(Finding::steered_bps))?;
        let links = links?;
        let samples = meter.read(&links, start.elapsed());
        for (way, finding) in Way::BOTH.into_iter().zip(&mut findings) {
            let ([own, other], before) =
                ([way, way.reverse()].map(|way| way as usize), finding.steered_bps());
            shapers[own] = links[own].shaper_bps;
            finding.take(samples[own], samples[other].sent_bps);
            if let Some(bps) = finding.steered_bps().filter(|_| before.is_none()) {
                note(format_args!(
                    "Found {} for {}. Steering them now.",
                    Rate::from_bps(bps),
                    name(way)
                ));
            }
        }
        if findings.iter().any(Finding::is_tested) {
            (tested_at, has_asked) = (Instant::now(), false);
        }
        let has_any = findings.iter().any(|finding| finding.line.is_some());
        if findings.iter().all(Finding::is_done) || has_any && tested_at.elapsed() > PATIENCE {
            break;
        }
        if has_any && tested_at.elapsed() > PAUSE_TIME && !std::mem::replace(&mut has_asked, true) {
            note("Run the speed test once more.");
        }
    }
    let interface = router.interface.clone();
    drop(router);

    let [up, down] = Way::BOTH.map(|way| Side::of(&findings[way as usize], shapers[way as usize]));
    let rates = [&up, &down].map(|side| side.rate_bps.map(Rate::from_bps));
    if rates == [None; 2] {
        let [down, up] = [down, up].map(|side| side.remark.unwrap_or_default());
        bail!("no rate was found on {interface}. Downloads: {down}. Uploads: {up}");
    }
    let settings = keep::flags(&interface, rates);
    output::print(&Report { interface: interface.clone(), down, up, settings }, args.json)?;
    match &args.output {
        Some(path) => keep::write(path, &interface, rates),
        None => {
            note("Nothing has changed. `--output FILE` writes the rates.");
            Ok(())
        }
    }
}

impl Side {
    fn of(finding: &Finding, shaper_bps: Option<f64>) -> Self {
        let rate_bps = finding.line.and_then(|line| line.rate_bps);
        let (before_ms, after_ms) = (finding.line.and_then(|line| line.delay_ms), finding.after_ms);
        let is_shaped = rate_bps.zip(shaper_bps).is_some_and(|(rate, shaper)| rate > 0.9 * shaper);
        let remark = match (finding.line, rate_bps, before_ms) {
            (None, ..) => Some("no test was steady for 6 s, so run a longer one"),
            (_, None, _) => Some(
                "rcp cannot tell how much of a QUIC or VPN upload arrives, so use a test over TCP",
            ),
            (.., None) => Some(
                "rcp cannot time QUIC, a VPN or TCP without timestamps, so the delay is unknown, and the limit may not be the line",
            ),
            _ if finding.steered_bps().is_none() => Some(
                "the line had no queue, so it needs no help, or the limit is elsewhere, as in Wi-Fi or SQM",
            ),
            _ if after_ms.is_none() => Some("no test ran while rcp steered"),
            _ => is_shaped.then_some("a shaper on this machine sets that rate"),
        };
        Self {
            rate_bps,
            before_ms,
            after_ms,
            before_grade: before_ms.map(grade),
            after_grade: after_ms.map(grade),
            remark: remark.map(str::to_owned),
        }
    }
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let sides = [(name(Way::In), &self.down), (name(Way::Out), &self.up)];
        let rows = sides.map(|(name, side)| {
            let [before, after] = [side.before_ms, side.after_ms].map(|delay| {
                delay.map_or("-".to_owned(), |ms| format!("{ms:.1} ms, grade {}", grade(ms)))
            });
            let rate = side.rate_bps.map_or("-".to_owned(), |bps| Rate::from_bps(bps).to_string());
            [name.to_owned(), rate, before, after]
        });
        let header = [self.interface.as_str(), "rate", "added delay before", "after"];
        writeln!(f, "{}\n", text::table(header, rows))?;
        for (name, side) in sides {
            side.remark.iter().try_for_each(|remark| writeln!(f, "{name}: {remark}"))?;
        }
        writeln!(f, "Settings to keep: {}", self.settings)
    }
}
