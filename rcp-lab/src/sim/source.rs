//! What sends a simulated flow's packets.

use std::time::Duration;

use rcp_common::{Flags, Header, RttCode};
use rcp_laws::{Feedback, Pacer, Packet, Rate, Sender, SenderConfig};

/// A request that was lost is repeated after this many round trips.
const PATIENCE: u32 = 4;

#[expect(
    clippy::large_enum_variant,
    reason = "a run has sources of one kind, mostly the large one"
)]
pub enum Source {
    /// The law of `rcp-ctl send`.
    Real(Sender),
    /// The paper's: every packet is answered, and it sends at the last rate whatever happens.
    Obedient(Obedient),
}

pub struct Obedient {
    config: SenderConfig,
    rtt: Duration,
    header: Header,
    next_request: Duration,
    /// Once it has a rate.
    pacer: Option<Pacer>,
}

impl Source {
    /// One that asks at `start`, or that has long been sending at `running`.
    pub fn obedient(
        config: SenderConfig,
        rtt: Duration,
        start: Duration,
        running: Option<Rate>,
    ) -> Self {
        let header = Header {
            weight: config.weight.code(),
            rtt: RttCode::from_micros(rtt.as_micros() as u32),
            ..Header::new(config.ttl)
        };
        let mut source = Obedient { config, rtt, header, next_request: start, pacer: None };
        if let Some(rate) = running {
            let phase = rate.time_for(
                f64::from(config.wire_bytes) * fastrand::Rng::with_seed(!config.seed).f64(),
            );
            source.follow(phase, rate);
        }
        Self::Obedient(source)
    }

    #[inline]
    pub fn deadline(&self) -> Duration {
        match self {
            Self::Real(sender) => sender.deadline(),
            Self::Obedient(source) => {
                source.pacer.as_ref().map_or(source.next_request, Pacer::deadline)
            }
        }
    }

    /// The packet that is due, of a flow with so many left to send.
    #[inline]
    pub fn next_packet(&mut self, now: Duration, backlog: u64) -> Option<Packet> {
        let source = match self {
            Self::Real(sender) => {
                sender.set_backlog(backlog);
                return sender.next_packet(now);
            }
            Self::Obedient(source) => source,
        };
        let flags = Flags::default().with(Flags::REQUEST, source.pacer.is_none());
        match &mut source.pacer {
            Some(pacer) => pacer.on_send(now),
            None => source.next_request = now + PATIENCE * source.rtt,
        }
        Some(Packet {
            header: Header { flags, ..source.header },
            has_data: source.pacer.is_some(),
            sequence: 0,
            poll: true,
        })
    }

    #[inline]
    pub fn on_feedback(&mut self, now: Duration, feedback: &Feedback) {
        match self {
            Self::Real(sender) => drop(sender.on_feedback(now, feedback)),
            Self::Obedient(source) => {
                if let Some(rate) = Rate::from_code(feedback.header.echo) {
                    source.follow(now, rate * source.config.weight.get());
                }
            }
        }
    }
}

impl Obedient {
    fn follow(&mut self, now: Duration, rate: Rate) {
        let SenderConfig { pacing, seed, wire_bytes, .. } = self.config;
        let pacer =
            self.pacer.get_or_insert_with(|| Pacer::new(pacing, seed, now).without_jitter());
        pacer.set_gap(now, rate.time_for(wire_bytes.into()));
    }
}
