//! The instructions that the home's router runs for each packet, on a clock that counts them.
//!
//! One kernel runs the whole row, so its trace has to say whose work each stretch of time was. That is
//! the router's from when a packet comes in by one of its devices, or one of its qdiscs is run, until the
//! same happens elsewhere or the soft interrupt ends. The timer that wakes its shaper is the router's too,
//! and so is all of its daemon's time.

use std::{
    fs,
    path::{Path, PathBuf},
    thread,
    time::{Duration, Instant},
};

use anyhow::{Context, Result};

use super::network::{LINE_INDICES, ROUTER_DEVICES, ROUTER_INDICES};

/// A trace of our own, which is removed with its folder.
const INSTANCE: &str = "/sys/kernel/tracing/instances/rcp";
const EVENTS: [&str; 7] = [
    "net:netif_receive_skb",
    "qdisc:qdisc_dequeue",
    "napi:napi_poll",
    "irq:softirq_entry",
    "irq:softirq_exit",
    INTERRUPT[0],
    INTERRUPT[1],
];
/// Where the timer's interrupt begins and ends.
const INTERRUPT: [&str; 2] = if cfg!(target_arch = "x86_64") {
    ["irq_vectors:local_timer_entry", "irq_vectors:local_timer_exit"]
} else {
    ["irq:irq_handler_entry", "irq:irq_handler_exit"]
};
/// The trace is on so often in a run, and for so long each time. No habit has a beat of that share of a run.
const WINDOWS: u32 = 23;
const WINDOW: Duration = Duration::from_millis(10);
const BUFFER_KB: &str = "32768";

/// A trace that is set up, and off.
pub struct Cost {
    folder: PathBuf,
    daemon: Option<u32>,
}

/// A trace that is over.
pub struct Sampled {
    cost: Cost,
    /// The daemon's instructions in as long as the trace was on.
    daemon: f64,
}

impl Cost {
    /// `daemon` is the router's process, if it has one.
    pub fn watch(daemon: Option<u32>) -> Result<Self> {
        fs::create_dir(INSTANCE).with_context(|| format!("cannot make {INSTANCE}"))?;
        let cost = Self { folder: INSTANCE.into(), daemon };
        cost.set("tracing_on", "0")?;
        cost.set("buffer_size_kb", BUFFER_KB)?;
        EVENTS.into_iter().try_for_each(|event| {
            cost.set(&format!("events/{}/enable", event.replace(':', "/")), "1")
        })?;
        Ok(cost)
    }

    fn set(&self, file: &str, value: &str) -> Result<()> {
        fs::write(self.folder.join(file), value)
            .with_context(|| format!("cannot set the trace's {file}"))
    }

    /// Traces now and then, throughout a run.
    pub fn sample(self, start: Instant, duration: Duration) -> Result<Sampled> {
        let wait_for = |time: Duration| {
            thread::sleep((start + time).saturating_duration_since(Instant::now()))
        };
        wait_for(Duration::ZERO);
        let (before, mut traced) = (self.daemon_ns()?, Duration::ZERO);
        for window in 0..WINDOWS {
            wait_for(duration * (2 * window + 1) / (2 * WINDOWS));
            let from = Instant::now();
            self.set("tracing_on", "1")?;
            thread::sleep(WINDOW.min(duration / (2 * WINDOWS)));
            self.set("tracing_on", "0")?;
            traced += from.elapsed();
        }
        wait_for(duration);
        let daemon = (self.daemon_ns()? - before) * traced.div_duration_f64(duration);
        Ok(Sampled { cost: self, daemon })
    }

    /// What its threads have run so far.
    fn daemon_ns(&self) -> Result<f64> {
        let Some(id) = self.daemon else { return Ok(0.0) };
        let threads = procfs::process::Process::new(id.cast_signed())?.tasks()?;
        threads.map(|thread| Ok(thread?.schedstat()?.sum_exec_runtime as f64)).sum()
    }
}

impl Drop for Cost {
    fn drop(&mut self) {
        let _ = fs::remove_dir(&self.folder);
    }
}

impl Sampled {
    /// For each packet that has crossed the line in either direction, if any has.
    pub fn per_packet(self) -> Result<Option<f64>> {
        let trace = fs::read_to_string(Path::new(&self.cost.folder).join("trace"))?;
        let (instructions, packets) = account(&trace);
        Ok((packets > 0).then(|| (instructions + self.daemon) / packets as f64))
    }
}

#[derive(Clone, Copy, PartialEq)]
enum Event {
    /// A packet comes in or a qdisc has been run, at the router or elsewhere.
    Work {
        is_routers: bool,
    },
    /// A round of receiving has ended. The soft interrupt's end follows at once.
    Polled,
    SoftEntry {
        sends: bool,
    },
    SoftExit,
    HardEntry,
    HardExit,
}

/// A line's time in nanoseconds, its event, and the packets that it puts on the line.
fn parse(line: &str) -> Option<(f64, Event, u64)> {
    let (head, rest) = line.split_once(": ")?;
    let (name, fields) = rest.split_once(": ")?;
    let field = |key| fields.split(' ').find_map(|word: &str| word.strip_prefix(key));
    let mut packets = 0;
    let event = match name {
        "netif_receive_skb" => Event::Work { is_routers: ROUTER_DEVICES.contains(&field("dev=")?) },
        "qdisc_dequeue" => {
            let index = field("ifindex=")?.parse().ok()?;
            if LINE_INDICES.contains(&index) {
                packets = field("packets=")?.parse().ok()?;
            }
            Event::Work { is_routers: ROUTER_INDICES.contains(&index) }
        }
        "napi_poll" => Event::Polled,
        "softirq_entry" => Event::SoftEntry { sends: fields.contains("NET_TX") },
        "softirq_exit" => Event::SoftExit,
        _ if name.ends_with("_entry") => Event::HardEntry,
        _ => Event::HardExit,
    };
    Some((1e9 * head.rsplit(' ').next()?.parse::<f64>().ok()?, event, packets))
}

/// The router's instructions in a trace, and the packets on the line.
fn account(trace: &str) -> (f64, u64) {
    let events: Vec<_> = trace.lines().filter_map(parse).collect();
    let spans = || events.windows(2).map(|pair| (pair[0].1, pair[1].0 - pair[0].0, pair[1].1));
    // What it takes to trace an event, which each span includes.
    let empty = spans().filter(|&(from, _, to)| (from, to) == (Event::Polled, Event::SoftExit));
    let overhead = crate::stats::mean(&Vec::from_iter(empty.map(|(_, ns, _)| ns)));

    // Whose work is going on, once that is known, and what led up to it.
    let (mut is_routers, mut unclaimed, mut total) = (None, 0.0, 0.0);
    for (from, ns, to) in spans() {
        match (from, is_routers) {
            (Event::HardEntry, None) => unclaimed = ns - overhead,
            (Event::HardEntry, Some(_)) | (_, Some(false)) => {}
            (_, Some(true)) => total += ns - overhead,
            (Event::SoftEntry { .. }, None) => unclaimed += ns - overhead,
            (_, None) => {}
        }
        match to {
            Event::Work { is_routers: now } => {
                total += if now { unclaimed } else { 0.0 };
                (is_routers, unclaimed) = (Some(now), 0.0);
            }
            Event::SoftEntry { sends: true } if from == Event::HardExit => is_routers = None,
            Event::SoftEntry { .. } | Event::SoftExit | Event::Polled => {
                (is_routers, unclaimed) = (None, 0.0)
            }
            Event::HardEntry | Event::HardExit => {}
        }
    }
    (total, events.iter().map(|event| event.2).sum())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_router_pays_for_its_packets_and_its_timers_and_not_for_the_trace_or_for_others() {
        let dequeue = |index, packets| {
            format!(
                "qdisc_dequeue: dequeue ifindex={index} qdisc handle=0x0 packets={packets} skbaddr=0"
            )
        };
        // Each event takes 1 µs to trace.
        let events = [
            (0, "softirq_entry: vec=3 [action=NET_RX]"),
            (2, "netif_receive_skb: dev=link1 skbaddr=0 len=1500"),
            (10, &dequeue(202, 1)),
            (20, "netif_receive_skb: dev=wan0 skbaddr=0 len=1500"),
            // 4 µs, then another's interrupt, then 2 more.
            (25, "local_timer_entry: vector=236"),
            (50, "local_timer_exit: vector=236"),
            (53, "netif_receive_skb: dev=up0 skbaddr=0 len=1500"),
            (70, "napi_poll: napi poll on napi struct 0 for device (no_device) work 3 budget 64"),
            (71, "softirq_exit: vec=3 [action=NET_RX]"),
            // 8 µs for the timer, 1 to dequeue and 5 to send.
            (500, "local_timer_entry: vector=236"),
            (509, "local_timer_exit: vector=236"),
            (510, "softirq_entry: vec=2 [action=NET_TX]"),
            (512, &dequeue(103, 1)),
            (518, "softirq_exit: vec=2 [action=NET_TX]"),
            (900, "local_timer_entry: vector=236"),
            (909, "local_timer_exit: vector=236"),
            (910, "softirq_entry: vec=2 [action=NET_TX]"),
            (912, &dequeue(201, 2)),
            (918, "softirq_exit: vec=2 [action=NET_TX]"),
        ];
        let lines =
            events.map(|(us, event)| format!("  <idle>-0  [000] ..s1.  7.{us:06}: {event}\n"));
        let (instructions, packets) = account(&("# tracer: nop\n".to_owned() + &lines.concat()));
        assert_eq!((instructions.round(), packets), (20_000.0, 3));
    }
}
