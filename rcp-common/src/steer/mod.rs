//! Steering: what a router does to hold senders without RCP to a link's fair rate.
//!
//! It works on both directions of one interface. Each packet goes through [`Steering::handle`]:
//!
//! 1. `table` finds the packet's [`Flow`], or makes one. If there is no room, the packet passes.
//! 2. `handshake` learns a TCP connection's window scales, and whether its windows may be changed.
//! 3. As data, the packet is charged to its [`Stream`]'s `credit`, which grows at the fair rate. A stream in
//!    debt that no window holds gets ECN marks and drops from `meter`. Where the link shapes, it waits in
//!    its `queue` instead. `load` tells the controller of it.
//! 4. As an acknowledgement, the packet gets the `window` of the stream that goes the other way. By
//!    `sizing`, that is about the fair rate times the `round_trip`.
//! 5. On a link that adapts, `waits` tells the controller how long the packet has waited in the line's queue.
//!
//! On an interface with `classes`, a flow's rate is its class's. The `offer` hides that from all other steps.
//!
//! Nothing is locked. Each field has one usual writer, and a lost update costs only accuracy. The exception is
//! a window's `edge`, which moves atomically.
//!
//! `units` has the types of sequence numbers, times and bytes. `docs/steering.md` gives the reasons.

#[doc(hidden)]
pub mod classes;
mod counters;
mod credit;
mod delay;
mod edge;
mod flow;
mod handshake;
mod line;
mod load;
mod meter;
mod offer;
mod one_way;
mod options;
mod pacer;
mod packet;
mod queue;
mod round_trip;
mod sizing;
mod table;
mod terms;
mod units;
mod untimed;
mod usage;
mod verifier;
mod waits;
mod watch;
mod window;

#[doc(hidden)]
pub use self::verifier::hide_from_verifier;
use self::{
    classes::Tally,
    credit::Charge,
    offer::Offer,
    queue::{Passage, Queue},
    units::{Instant, Micros},
    verifier::Bounded,
};
pub use self::{
    counters::{Count, Counters, Hold},
    flow::{Flow, Stream},
    line::Line,
    options::Options,
    pacer::Pacer,
    packet::{Action, Key, Packet, Verdict, Way},
    table::{Bucket, Table},
    terms::{Pace, Terms},
    waits::Waits,
};
use crate::{Word, rules::Rule};

/// The handle of the topmost qdisc of a link that shapes: `7263:`, which spells "rc".
#[doc(hidden)]
pub const QDISC_HANDLE: u32 = 0x7263_0000;

/// What one interface's programs share with the controllers of its links.
#[derive(Debug, Default)]
#[repr(C)]
pub struct Steering {
    /// A secret that keeps others from knowing where a flow lies in the table.
    pub seed: Word,
    terms: [Terms; 2],
}

/// One packet, and all that is needed to act on it.
struct Event<'a> {
    packet: &'a Packet,
    way: Way,
    /// Those of the link that the packet takes.
    terms: Offer<'a>,
    /// Those of the link that the data takes which it acknowledges.
    reverse_terms: Offer<'a>,
    counters: &'a Counters,
    now_ns: u64,
    now: Instant,
}

impl Event<'_> {
    /// The same, for the next step of the work.
    #[inline(always)]
    fn afresh(&self) -> Self {
        Self { packet: verifier::afresh(self.packet), ..*self }
    }

    /// The time that has passed since another.
    #[inline(always)]
    fn since(&self, then: Instant) -> Micros {
        self.now.since(then)
    }

    /// Sixteen bits that are as good as random for spreading flows out.
    #[inline(always)]
    fn random(&self) -> u32 {
        (table::mix(self.now_ns ^ u64::from(self.packet.seq ^ self.packet.ack) << 32) >> 48) as u32
    }
}

impl Steering {
    /// The version of all the memory that steering shares. Programs with the same can take it over from each other.
    pub const LAYOUT: u32 = 4;

    /// The terms of the link that goes this way. Where there is no link, they stay expired.
    #[inline(always)]
    pub fn terms(&self, way: Way) -> &Terms {
        &self.terms[way as usize]
    }

    /// A number that tells a flow from others, and that no outsider can foresee.
    #[doc(hidden)]
    #[inline(always)]
    pub fn hash(&self, key: &Key) -> u32 {
        table::hash(key, self.seed.get()) as u32
    }

    /// Takes in a packet that goes this `way`, and says what is to become of it. The `counters` are this
    /// CPU's for that way.
    #[inline(always)]
    pub fn handle(
        &self,
        table: &(impl Table + ?Sized),
        counters: &Counters,
        (packet, way): (&Packet, Way),
        now_ns: u64,
    ) -> Verdict {
        let Some(entry) = table::find(table, self.seed.get(), (packet, counters), now_ns) else {
            counters.count_stray(packet);
            return Verdict::default();
        };
        let offers = [Offer::of(self.terms(way)), Offer::of(self.terms(way.reverse()))];
        self.steer(&entry, offers, counters, (packet, way), now_ns)
    }

    /// The same for a packet that has its flow.
    #[inline(always)]
    fn steer(
        &self,
        entry: &table::Entry<'_>,
        [terms, reverse_terms]: [Offer<'_>; 2],
        counters: &Counters,
        (packet, way): (&Packet, Way),
        now_ns: u64,
    ) -> Verdict {
        let now = Instant::of_nanos(now_ns);
        let event = Event { packet, way, terms, reverse_terms, counters, now_ns, now };
        let (flow, mut verdict) = (entry.flow, Verdict::default());
        let (stream, reverse) = (flow.stream(way), flow.stream(way.reverse()));

        let is_new =
            hide_from_verifier::<2>(stream.window.is_new(packet.end()).into(), now.0 as usize) != 0;
        if packet.is_tcp() {
            handshake::follow(flow, stream, reverse, &event);
        }
        if way == Way::In
            && (terms.state.get() | reverse_terms.state.get()) & Terms::ADAPTS != 0
            && terms.has(Rule::OneWay)
        {
            flow.one_way.observe(&event);
        }
        let event @ Event { packet, .. } = event.afresh();
        let departure_ns = if terms.is(Terms::SHAPES) { Queue::follow(stream, &event) } else { 0 };
        let mut passage = Passage::new(departure_ns, false, &event);
        let mut charge = if packet.has_data() {
            load::carry(flow, stream, is_new, &mut passage, &event)
        } else {
            load::carry_bare(&event)
        };
        let event @ Event { packet, .. } = event.afresh();
        // An absent window would be a register without a value, which the verifier refuses to see moved.
        let mut field = packet.window;
        if !charge.drops() && packet.has(Packet::ACK) && flow.has_scales() {
            if let Some(given) = window::acknowledge(flow, reverse, &event) {
                field = given;
                counters.add(Count::LoweredWindows, (field != packet.window).into());
            } else {
                counters.add(Count::MergedAcknowledgements, 1);
                charge = Charge::new(Action::Drop, false, &event);
            }
        }
        let event @ Event { packet, .. } = event.afresh();
        if way == Way::In || !charge.drops() {
            terms.line.enqueue(&event);
        }
        if charge.drops() {
            verdict.action = Action::Drop;
        } else {
            (verdict.departure_ns, verdict.is_urgent) = passage.into_parts();
            if charge.marks() {
                counters.add(Count::Marks, 1);
                terms.tally(Tally::Marks, 1);
                stream.count_signal(false);
                verdict.action = Action::Mark;
            }
        }
        if packet.has(Packet::FIN | Packet::RST) {
            stream.usage.end([Count::Released, Count::ReleasedRate], terms, &event);
        }
        if packet.has(Packet::RST) {
            reverse.usage.end([Count::Reset, Count::ResetRate], reverse_terms, &event);
        }
        entry.renew(flow.worth(), now_ns);
        verdict.window = (field != packet.window).then_some(field);
        verdict
    }
}
