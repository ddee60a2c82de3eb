//! The sender's law: send at the flow's weight times the echoed rate, within what loss and silence
//! allow. That is equation (17) of Kelly, Raina and Voice (2008).

mod config;
mod limit;
mod pacer;
mod path;

use std::time::Duration;

use rcp_common::{Flags, Header, RateCode, RttCode};

pub use self::{
    config::SenderConfig,
    pacer::{Pacer, Pacing},
};
use self::{
    limit::LossLimit,
    path::{Grant, Path, Room},
};
use crate::{
    Feedback, Rate, Settings,
    laws::{FeedbackContext, Flow, SenderLaw},
};

/// How long the first request waits for its answer, which is longer than nearly any path. Each further
/// request waits twice as long.
const FIRST_TIMEOUT: Duration = Duration::from_millis(500);
/// The longest wait between two requests, so that a flow soon finds a receiver that has come back.
const MAX_TIMEOUT: Duration = Duration::from_secs(16);
/// A flow that is granted fewer packets per round trip is one of a crowd, which must not start as one.
const FEW_PACKETS: u32 = 4;
/// A flow asks for feedback this often, so that the wait for it adds little to the loop's delay.
const POLLS_PER_RTT: u32 = 16;
/// The smoothed round trip is a mean over this many samples, which is about one round trip of polls.
const RTT_SAMPLES: u32 = 16;
/// A sample counts as at most this many smoothed round trips, so that one stall hardly moves the mean.
const MAX_SAMPLE_RTTS: u32 = 2;
/// An answer holds for one round trip only, so however low it is, a flow sends a packet within this many
/// to get its next echo.
const ANSWER_GAP_RTTS: u32 = 2;

/// A packet to send now.
#[derive(Clone, Copy, Debug)]
pub struct Packet {
    /// The packet's RCP header.
    pub header: Header,
    /// Whether the packet holds data, which a flow's first request and its last release do not.
    pub has_data: bool,
    /// Packets of the flow before this one.
    pub sequence: u64,
    /// Whether the receiver should answer the packet.
    pub poll: bool,
}

/// One flow's sender. It says when to send which packet, and follows the rate that is echoed.
///
/// # Example
///
/// A flow asks for a rate. The path's one link stamps 40 Mbit/s, and a round trip later the flow sends
/// at that rate.
///
/// ```
/// use std::time::Duration;
///
/// use rcp_common::{Flags, Header};
/// use rcp_laws::{Feedback, Pacing, Rate, Sender, SenderConfig, Weight};
///
/// let config = SenderConfig {
///     weight: Weight::ONE,
///     wire_bytes: 1514,
///     ttl: 64,
///     pacing: Pacing::Periodic,
///     seed: 1,
/// };
/// let mut sender = Sender::new(config, Duration::ZERO);
/// let request = sender.next_packet(Duration::ZERO).ok_or("the request is due at once")?;
/// assert!(request.header.flags.has(Flags::REQUEST));
///
/// // The link stamps the request, which then arrives with a TTL of 63.
/// let stamped = Header { rate: Rate::from_bps(40e6).code(), hop: 63, ..request.header };
/// let answer = Feedback {
///     header: stamped.reply(Some(63), 64),
///     sequence: request.sequence,
///     sent: Duration::ZERO,
///     received: 1,
///     report: 0,
/// };
/// let rtt = Duration::from_millis(20);
/// assert!(sender.on_feedback(rtt, &answer));
///
/// // At 40 Mbit/s, the next round trip holds 66 packets.
/// let mut packets = 0;
/// while sender.deadline() < 2 * rtt {
///     packets += sender.next_packet(sender.deadline()).iter().count();
/// }
/// assert!((65..=67).contains(&packets));
/// # Ok::<(), &str>(())
/// ```
#[derive(Debug)]
pub struct Sender {
    config: SenderConfig,
    /// What each packet's header starts from.
    header: Header,
    sequence: u64,
    next_request: Duration,
    request_timeout: Duration,
    /// Data packets that are still to be sent.
    backlog: u64,
    /// What the flow knows once it has been answered.
    path: Option<Path>,
    /// What turns feedback into a rate, under a law whose links do not tell one.
    source: Option<Box<dyn SenderLaw>>,
    /// Whether links write the header's rate field under the flow's law.
    links_stamp: bool,
}

impl Sender {
    /// A flow that sends its request at `start`, and always has data.
    pub fn new(config: SenderConfig, start: Duration) -> Self {
        Self {
            config,
            header: Header { weight: config.weight.code(), ..Header::new(config.ttl) },
            sequence: 0,
            next_request: start,
            request_timeout: FIRST_TIMEOUT,
            backlog: u64::MAX,
            path: None,
            source: None,
            links_stamp: true,
        }
    }

    /// Has the flow follow a law, whose settings may be of any capacity.
    #[must_use]
    pub fn under(self, law: &Settings) -> Self {
        let header = Header { signal: law.law.signal(), ..self.header };
        let source = law.law.prices().map(|prices| prices.sender(law));
        Self { header, source, links_stamp: law.law.has_router(), ..self }
    }

    /// Says how many packets the flow still has to send. It keeps room at the links only while that
    /// is more than a round trip's worth.
    pub fn set_backlog(&mut self, packets: u64) {
        self.backlog = packets;
    }

    /// When the next packet is due.
    pub fn deadline(&self) -> Duration {
        self.path.as_ref().map_or(self.next_request, |path| path.pacer.deadline())
    }

    /// The packet that is due, if one is.
    pub fn next_packet(&mut self, now: Duration) -> Option<Packet> {
        if now < self.deadline() {
            return None;
        }
        let config = self.config;
        let Some(path) = &mut self.path else {
            self.next_request = now + self.request_timeout;
            self.request_timeout = (2 * self.request_timeout).min(MAX_TIMEOUT);
            return Some(self.packet(
                Flags::default().with(Flags::REQUEST, self.source.is_none()),
                true,
                false,
            ));
        };
        if now >= path.feedback_due {
            path.limit.on_silence(path.rate(&config), self.sequence);
            path.reschedule(&config, now);
        }
        path.pacer.on_send(now);
        let poll = now >= path.next_poll;
        if poll {
            path.next_poll = now
                + self.source.as_ref().map_or(path.rtt, |source| source.step().min(path.rtt))
                    / POLLS_PER_RTT;
        }
        let flags =
            if self.source.is_none() { path.step(&config, self.backlog) } else { Flags::default() };
        Some(self.packet(flags, poll, true))
    }

    /// The flow's last packet, which holds no data and gives back any room that it has.
    pub fn release(&mut self) -> Packet {
        let has_room = self.path.as_ref().is_some_and(|path| path.room == Room::Joined);
        self.packet(Flags::default().with(Flags::RELEASE, has_room), true, false)
    }

    fn packet(&mut self, flags: Flags, poll: bool, has_data: bool) -> Packet {
        let rtt = match &self.path {
            Some(path) if flags.has(Flags::RELEASE) => {
                RttCode((path.rate(&self.config) / self.config.weight.get()).code().0)
            }
            Some(path) => path.reported_rtt,
            None => RttCode::UNKNOWN,
        };
        let mut header = Header { flags, rtt, ..self.header };
        if !self.links_stamp {
            // The field is free to carry the flow's own rate, for the receiver to compare with others'.
            header.rate =
                self.rate().map_or(header.rate, |rate| (rate / self.config.weight.get()).code());
        }
        self.sequence += 1;
        Packet { header, has_data, sequence: self.sequence - 1, poll }
    }

    /// Takes in feedback. Returns false, and ignores it, if it is out of order or this flow cannot
    /// have caused it.
    pub fn on_feedback(&mut self, now: Duration, feedback: &Feedback) -> bool {
        let stale =
            self.path.as_ref().is_some_and(|path| feedback.sequence <= path.newest_answered);
        if stale || feedback.sequence >= self.sequence || feedback.sent > now {
            return false;
        }
        let config = self.config;
        let sample = (now - feedback.sent).max(Duration::from_micros(RttCode::MIN_MICROS.into()));
        let grant = self.grant_in(now, feedback, sample);
        let is_answer = feedback.header.flags.has(Flags::ANSWER);
        let least = if is_answer {
            Rate::of(config.wire_bytes.into(), ANSWER_GAP_RTTS * sample)
        } else {
            Rate::ZERO
        };
        let grant = grant.map(|grant| grant.max(least));
        let is_first = self.path.is_none();
        let covered = grant.is_some() && feedback.header.flags.has(Flags::COVERED);

        let path = self.path.get_or_insert_with(|| Path {
            rtt: sample,
            reported_rtt: RttCode::UNKNOWN,
            grant: None,
            covered,
            room: Room::Reserved,
            limit: LossLimit::new(
                config.wire_bytes,
                sample,
                grant.filter(|_| covered),
                feedback,
                now,
            ),
            pacer: Pacer::new(config.pacing, config.seed, now),
            newest_answered: feedback.sequence,
            next_poll: now,
            feedback_due: now,
        });
        path.newest_answered = feedback.sequence;
        path.rtt =
            (path.rtt * (RTT_SAMPLES - 1) + sample.min(MAX_SAMPLE_RTTS * path.rtt)) / RTT_SAMPLES;
        if let Some(grant) = grant {
            // After a release, the room that makes the rate rise is this flow's own.
            let own = path.grant.filter(|_| path.room == Room::Released);
            let grant = own.map_or(grant, |last| last.rate.min(grant));
            (path.grant, path.covered) = (Some(Grant { rate: grant, at: now }), covered);
        } else if path.grant.is_some_and(|grant| now >= grant.at + path.silence(&config)) {
            // A missing stamp is not permission: go on from the last rate, as if loss had set it.
            path.limit.hold(path.rate(&config));
            (path.grant, path.covered) = (None, false);
        }
        let state = limit::PathState {
            rate: path.rate(&config),
            grant: path.grant.map(|grant| grant.rate),
            covered: path.covered,
            protected: covered && feedback.header.flags.has(Flags::PROTECTED),
            rtt: path.rtt,
            next_sequence: self.sequence,
        };
        path.limit.on_feedback(now, feedback, &state);
        path.reschedule(&config, now);
        if is_first && path.gap(&config) > path.rtt / FEW_PACKETS {
            path.pacer.start_within(path.rtt.min(path.gap(&config)));
        }
        true
    }

    #[inline]
    fn grant_in(&mut self, now: Duration, feedback: &Feedback, sample: Duration) -> Option<Rate> {
        let SenderConfig { weight, wire_bytes, .. } = self.config;
        let Some(source) = &mut self.source else {
            return Rate::from_code(feedback.header.echo).map(|rate| rate * weight.get());
        };
        let (rtt, sending) = self
            .path
            .as_ref()
            .map_or((sample, Rate::ZERO), |path| (path.rtt, path.rate(&self.config)));
        let grant = source.respond(&FeedbackContext {
            now,
            sent: feedback.sent,
            echo: feedback.header.echo,
            received: feedback.received,
            report: feedback.report,
            flow: Flow { weight: weight.get(), rtt, wire_bytes },
            sending,
        });
        // Under no law can false feedback ask for more than a stamp could.
        Some(grant?.min(Rate::from_code(RateCode::MAX)?))
    }

    /// The wire rate at which the flow sends, once it has been answered.
    pub fn rate(&self) -> Option<Rate> {
        self.path.as_ref().map(|path| path.rate(&self.config))
    }

    /// The weighted rate that the routers, or the law's response to them, allow while they stamp.
    pub fn grant(&self) -> Option<Rate> {
        self.path.as_ref()?.grant.map(|grant| grant.rate)
    }

    /// Whether every link stamps.
    pub fn is_covered(&self) -> bool {
        self.path.as_ref().is_some_and(|path| path.covered)
    }

    /// The smoothed round-trip time.
    pub fn rtt(&self) -> Option<Duration> {
        self.path.as_ref().map(|path| path.rtt)
    }
}
