//! The real router's CPU time, memory and tick lateness.

use std::{
    thread,
    time::{Duration, Instant},
};

use anyhow::{Result, ensure};
use nix::{time::clock_getcpuclockid, unistd::Pid};
use rcp_common::{Header, RttCode};
use rcp_daemon::status::LinkStatus;
use serde::Serialize;

use super::{
    figure::Figure,
    packets::{header, tcp_options},
    rig::{self, Run},
};
use crate::{
    Namespace, Table,
    frames::{self, Ip},
    generator::Generator,
    stats::mean,
};

/// Only the first two are ever busy.
const LINKS: [usize; 3] = [1, 64, 400];
const MOST_BUSY_LINKS: usize = 64;
/// The traffic's round trip, which sets the tick. The last gives the shortest tick that there is.
const ROUND_TRIPS: [Option<Duration>; 3] =
    [None, Some(Duration::from_millis(20)), Some(Duration::from_millis(1))];
/// A tick's work does not depend on the load, so a packet this often keeps a link busy.
const GAP: Duration = Duration::from_millis(2);
/// A router looks at its interfaces once in this time for each so many links. A round has to hold that.
const WINDOW: Duration = Duration::from_secs(1);
const LINKS_PER_WINDOW: usize = 100;

#[derive(Serialize)]
pub struct Case {
    links: usize,
    /// Null while they are idle.
    rtt_s: Option<f64>,
    tick_s: f64,
    /// Of one core.
    cpu_share: Figure,
    lateness_median_s: Figure,
    lateness_p99_s: Figure,
    peak_memory_bytes: u64,
    /// Until all links were attached.
    start_s: f64,
}

pub fn measure(run: &Run) -> Result<Vec<Case>> {
    let mut cases = Vec::new();
    for count in LINKS {
        let namespace = Namespace::new()?;
        let _ = namespace.sysctl("ipv6/conf/default/disable_ipv6", "1");
        let each = |line: &str| {
            (0..count).map(|n| line.replace('#', &n.to_string())).collect::<Vec<_>>().join("\n")
        };
        namespace
            .batch("ip", &each("link add link# up type veth peer name peer#\nlink set peer# up"))?;
        namespace.batch(
            "tc",
            &each("qdisc add dev link# root tbf rate 1gbit burst 64000 limit 250000"),
        )?;
        let start = Instant::now();
        let router = rig::router(&namespace, &each("link#=1gbit"))?;
        ensure!(rig::links(&namespace)?.len() == count, "not every link was attached");
        let start_s = start.elapsed().as_secs_f64();
        let is_ever_busy = count <= MOST_BUSY_LINKS;
        let generators = each("link#")
            .lines()
            .filter(|_| is_ever_busy)
            .map(|name| Generator::open(&namespace, name))
            .collect::<Result<Vec<_>>>()?;
        let clock = clock_getcpuclockid(Pid::from_raw(router.id().cast_signed()))?;

        for rtt in ROUND_TRIPS.into_iter().filter(|rtt| rtt.is_none() || is_ever_busy) {
            let code = RttCode::from_micros(rtt.unwrap_or_default().as_micros() as u32);
            let frame =
                frames::tcp(Ip::V4, &tcp_options(&Header { rtt: code, ..header() }), &[0; 1400])?;
            let busy = if rtt.is_some() { &generators[..] } else { &[] };
            let keep_busy = |windows: usize| {
                let start = Instant::now();
                while start.elapsed() < WINDOW * windows as u32 {
                    busy.iter().try_for_each(|generator| generator.send_singly(&frame, 1))?;
                    thread::sleep(GAP);
                }
                anyhow::Ok(start.elapsed())
            };
            keep_busy(1)?;
            let rounds = run.take_turns(("controller", 15), &[()], |()| {
                let before = Duration::from(clock.now()?);
                let elapsed = keep_busy(count.div_ceil(LINKS_PER_WINDOW))?;
                let share = (Duration::from(clock.now()?) - before).div_duration_f64(elapsed);
                let links = rig::links(&namespace)?;
                ensure!(
                    links.iter().all(|link| link.idle == rtt.is_none()),
                    "a link was not as busy as it should be"
                );
                let of = |value: fn(&LinkStatus) -> f64| {
                    mean(&links.iter().map(value).collect::<Vec<_>>())
                };
                Ok([
                    share,
                    of(|link| link.tick_lateness_median_s),
                    of(|link| link.tick_lateness_p99_s),
                    of(|link| link.tick_s),
                ])
            })?;
            let figure = |at: usize| {
                Figure::of(&rounds[0].iter().map(|round| round[at]).collect::<Vec<_>>())
            };
            let status = procfs::process::Process::new(router.id().cast_signed())?.status()?;
            cases.push(Case {
                links: count,
                rtt_s: rtt.map(|rtt| rtt.as_secs_f64()),
                tick_s: figure(3).value,
                cpu_share: figure(0),
                lateness_median_s: figure(1),
                lateness_p99_s: figure(2),
                peak_memory_bytes: 1024 * status.vmhwm.unwrap_or(0),
                start_s,
            });
        }
    }
    Ok(cases)
}

pub fn table(cases: &[Case]) -> Table {
    let rows = cases.iter().map(|case| {
        [
            case.links.to_string(),
            case.rtt_s.map_or("idle".to_owned(), |rtt| format!("{} ms", 1e3 * rtt)),
            format!("{:.1} ms", 1e3 * case.tick_s),
            format!("{:.2}", case.cpu_share.times(100.0)),
            format!("{:.0}", case.lateness_median_s.times(1e6)),
            format!("{:.0}", case.lateness_p99_s.times(1e6)),
            format!("{:.1}", case.peak_memory_bytes as f64 / 1e6),
            format!("{:.2}", case.start_s),
        ]
    });
    Table::new(
        ["links", "RTT", "tick", "% of a core", "µs late, median", "p99", "peak MB", "s to start"],
        rows,
    )
}
