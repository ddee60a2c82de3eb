//! `rcp-ctl send`: paces many flows from one thread.

use std::{
    collections::BTreeSet,
    os::fd::AsFd,
    sync::atomic::{AtomicBool, Ordering::Relaxed},
    time::Duration,
};

use anyhow::{Result, bail};
use nix::{
    errno::Errno,
    poll::{PollFd, PollFlags, ppoll},
    sys::epoll::{Epoll, EpollCreateFlags, EpollEvent, EpollFlags, EpollTimeout},
};
use rcp_daemon::{flags::SenderArgs, output, system};
use rcp_laws::{Pacing, Settings, Weight};

use super::{address, flow::Flow, results::Results, schedule::Schedule, template::Template};

/// How long to ask a host that stays silent: longer than any round trip that the header can hold.
const PATIENCE: Duration = Duration::from_secs(11);
/// How long to ask one that refuses, whose receiver may be just starting.
const PATIENCE_IF_REFUSED: Duration = Duration::from_secs(2);
/// Packets sent before feedback gets its turn.
const BATCH: usize = 64;
/// Round trips to wait for the last counts: one for the answer, and one for any queue on its way.
const RELEASE_RTTS: u32 = 2;
/// The longest sleep, and so the longest that a signal goes unnoticed.
const MAX_SLEEP: Duration = Duration::from_millis(100);

/// Arguments of `rcp-ctl send`.
#[derive(clap::Args)]
pub struct Args {
    /// The name or address of the host that runs `rcp-ctl recv`, with :PORT if that is not 21059
    address: String,
    #[command(flatten)]
    schedule: Schedule,
    /// How many times an ordinary flow's share of the link each flow gets, from 0.0625 to 256
    #[arg(long, value_name = "W", default_value = "1", allow_negative_numbers = true)]
    weight: Weight,
    /// Send packets at even intervals (periodic), or at random ones (poisson)
    #[arg(long, default_value = "periodic")]
    pacing: Pacing,
    /// The size of each packet, with its IP header [default: 1500, or the route's MTU if less]
    #[arg(long, value_name = "BYTES")]
    packet_size: Option<u32>,
    /// Print the results as JSON
    #[arg(long)]
    json: bool,
    #[command(flatten, next_help_heading = "The senders' part of the control law")]
    law: SenderArgs,
}

/// Sends until the time is up or a signal comes, and prints the result.
pub fn run(args: &Args) -> Result<()> {
    let keys = args.law.keys();
    keys.check_for_sender()?;
    let template = Template {
        law: Settings::from_keys(Settings::MIN_CAPACITY, keys)?,
        peer: address::resolve(&args.address)?,
        weight: args.weight,
        pacing: args.pacing,
        packet_bytes: args.packet_size,
        origin: args.schedule.origin()?,
        interval: args.schedule.interval,
    };
    let stop = system::stop_flag()?;
    system::allow_many_files();
    system::sharpen_timers();

    let flows = args.schedule.starts(template.origin).map(|start| Flow::open(&template, start));
    let mut flows = Flows::new(flows.collect::<Result<_>>()?)?;
    flows.send_until(template.origin, template.origin + args.schedule.time, &stop)?;
    let end = system::now();
    if !flows.answered {
        let why = if flows.refused {
            "nothing listens there; run `rcp-ctl recv` on it"
        } else {
            "it did not reply; check that `rcp-ctl recv` runs on it, and let UDP through"
        };
        bail!("no answer from {}: {why}", template.peer);
    }
    flows.release()?;
    let results = flows.all.into_iter().map(|flow| flow.finish(end)).collect();
    output::print(&Results::new(results), args.json)
}

struct Flows {
    all: Vec<Flow>,
    /// Each flow's deadline and index.
    queue: BTreeSet<(Duration, usize)>,
    epoll: Epoll,
    buffer: Vec<u8>,
    answered: bool,
    refused: bool,
}

impl Flows {
    fn new(all: Vec<Flow>) -> Result<Self> {
        let epoll = Epoll::new(EpollCreateFlags::EPOLL_CLOEXEC)?;
        for (flow, index) in all.iter().zip(0..) {
            epoll.add(&flow.socket, EpollEvent::new(EpollFlags::EPOLLIN, index))?;
        }
        let queue = all.iter().map(|flow| flow.sender.deadline()).zip(0..).collect();
        Ok(Self { all, queue, epoll, buffer: vec![0; 1 << 16], answered: false, refused: false })
    }

    fn send_until(&mut self, start: Duration, end: Duration, stop: &AtomicBool) -> Result<()> {
        loop {
            let patience = if self.refused { PATIENCE_IF_REFUSED } else { PATIENCE };
            let end = if self.answered { end } else { end.min(start + patience) };
            if system::now() >= end || stop.load(Relaxed) {
                return Ok(());
            }
            let next = self.send_due()?;
            self.receive_until(next.min(end))?;
        }
    }

    /// Sends what is due, and returns when more is.
    fn send_due(&mut self) -> Result<Duration> {
        for _ in 0..BATCH {
            let now = system::now();
            let Some(&(deadline, index)) = self.queue.first() else { break };
            if deadline > now {
                return Ok(deadline);
            }
            self.update(index, |flow, buffer| match flow.sender.next_packet(now) {
                Some(packet) => flow.send(packet, now, buffer),
                None => Ok(()),
            })?;
        }
        Ok(Duration::ZERO)
    }

    /// Sleeps until feedback comes or `deadline`, and takes the feedback in.
    fn receive_until(&mut self, deadline: Duration) -> Result<()> {
        // epoll's own timeout counts in milliseconds.
        let sleep = deadline.saturating_sub(system::now()).min(MAX_SLEEP);
        let mut readable = [PollFd::new(self.epoll.0.as_fd(), PollFlags::POLLIN)];
        match ppoll(&mut readable, Some(sleep.into()), None) {
            Ok(0) | Err(Errno::EINTR) => return Ok(()),
            woken => woken?,
        };
        let mut events = [EpollEvent::empty(); BATCH];
        let count = self.epoll.wait(&mut events, EpollTimeout::ZERO)?;
        events[..count].iter().try_for_each(|event| {
            self.update(event.data() as usize, |flow, _| flow.receive(system::now()))
        })
    }

    /// Changes a flow, and keeps its place in the queue right.
    fn update(
        &mut self,
        index: usize,
        change: impl FnOnce(&mut Flow, &mut [u8]) -> Result<()>,
    ) -> Result<()> {
        let flow = &mut self.all[index];
        self.queue.remove(&(flow.sender.deadline(), index));
        change(flow, &mut self.buffer)?;
        self.queue.insert((flow.sender.deadline(), index));
        self.answered |= flow.sender.rtt().is_some();
        self.refused |= flow.refused;
        Ok(())
    }

    /// Ends every flow, and waits for the receiver's last counts.
    fn release(&mut self) -> Result<()> {
        for flow in self.all.iter_mut().filter(|flow| flow.sender.rtt().is_some()) {
            let packet = flow.sender.release();
            flow.send(packet, system::now(), &mut self.buffer)?;
        }
        let rtt = self.all.iter().filter_map(|flow| flow.sender.rtt()).max().unwrap_or_default();
        let deadline = system::now() + RELEASE_RTTS * rtt + MAX_SLEEP;
        while system::now() < deadline && !self.all.iter().all(Flow::is_settled) {
            self.receive_until(deadline)?;
        }
        Ok(())
    }
}
