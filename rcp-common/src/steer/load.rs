//! A stream's data: how it is held, and what the link's controller learns of it.

use super::{
    Action, Bounded, Count, Event, Flow, Hold, Options, Packet, Stream, Tally, Terms,
    credit::{Charge, charge},
    queue::Passage,
    sizing::{self, Sizing},
    units::{Bytes, Micros},
    usage, waits,
};

/// A queue is taken to have slowed a stream by this factor at most. One that is slower has other reasons.
pub(super) const MAX_SLOWDOWN: u32 = 8;

/// Takes in a packet with data, which `is_new` unless it is sent again.
#[inline(always)]
pub(super) fn carry(
    flow: &Flow,
    stream: &Stream,
    is_new: bool,
    passage: &mut Passage,
    event: &Event,
) -> Charge {
    let (packet, terms, counters) = (event.packet, event.terms, event.counters);
    stream.set_has_header(packet.options.has(Options::RCP));
    let hold = hold_of(flow, stream, packet);
    stream.set_hold(hold);
    counters.count_held(hold);
    let event @ &Event { packet, .. } = &event.afresh();
    if flow.has_scales() {
        if !stream.window.edge.admits(packet.end()) {
            // It has had a window that has not passed here, or ignores those that have.
            stream.window.edge.forget(packet.end());
        }
        if let Some(unused) = stream.round_trip.on_data(is_new, event) {
            Sizing::of(stream, terms).note_unused(stream, unused);
        }
        counters.add(Count::AnsweredBytes, packet.wire_bytes.into());
    } else if packet.options.has(Options::RCP_TIMED) && terms.is(Terms::ADAPTS) {
        stream.round_trip.on_stated(Micros(packet.options.rtt), event.way);
    }

    let charge = charge(flow, stream, passage, &event.afresh());
    let charge = charge.or_drop(terms.overflows(|| stream.round_trip.base(), event.now_ns), event);
    if charge.drops() {
        counters.count_drop(packet);
        terms.tally(Tally::Drops, 1);
        stream.count_signal(true);
        return charge;
    }
    count_round(flow, stream, &event.afresh());
    if terms.is(Terms::ADAPTS) {
        waits::report(flow, stream, &event.afresh());
    }
    let event @ &Event { packet, .. } = &event.afresh();
    // The link itself counts a packet with a header, and its flow makes its own step.
    let is_held = (stream.has_window() || terms.is(Terms::METERS) && stream.usage.is_running())
        && !charge.is_unpaid()
        && !packet.options.has(Options::RCP)
        && terms.hold_at(event.now_ns);
    if is_held {
        counters.add(Count::HeldBytes, packet.wire_bytes.into());
        counters.add(Count::HeldPackets, 1);
        if stream.has_window() {
            report_round_trip(stream, event);
        } else {
            terms.note_round_trip(Micros::ZERO);
        }
    } else if packet.is_timed() && !charge.is_unpaid() {
        terms.note_round_trip(Micros(packet.options.rtt));
    } else {
        terms.tally(Tally::OtherBytes, packet.wire_bytes.into());
    }
    usage::advance(stream, is_held, &event.afresh());
    charge
}

/// Takes in a packet without data, which only a cap can stop.
#[inline(always)]
pub(super) fn carry_bare(event: &Event) -> Charge {
    let (packet, terms) = (event.packet, event.terms);
    let is_dropped = terms.overflows(|| Micros::ZERO, event.now_ns);
    if is_dropped {
        event.counters.count_drop(packet);
        terms.tally(Tally::Drops, 1);
    } else {
        terms.tally(Tally::OtherBytes, packet.wire_bytes.into());
    }
    Charge::new(if is_dropped { Action::Drop } else { Action::Pass }, false, event)
}

#[inline(always)]
fn hold_of(flow: &Flow, stream: &Stream, packet: &Packet) -> Hold {
    if stream.follows_stamps() {
        Hold::Stamp
    } else if packet.has(Packet::SEALED) {
        Hold::Signed
    } else if !packet.is_tcp() {
        Hold::NotTcp
    } else if !flow.has_scales() {
        flow.handshake.obstacle()
    } else if !stream.window.edge.admits(packet.end())
        || stream.window_is(Hold::PastWindow)
        || stream.usage.is_runaway()
    {
        Hold::PastWindow
    } else if stream.window_is(Hold::LeastWindow) {
        Hold::LeastWindow
    } else {
        Hold::Window
    }
}

/// Counts a packet that passes into its stream's rate. At the end of a round, sets up the windows of the next.
#[inline(always)]
fn count_round(flow: &Flow, stream: &Stream, event: &Event) {
    let (usage, trip) = (&stream.usage, &stream.round_trip);
    let round = usage.count(trip.base(), event).filter(|_| trip.base() != Micros::ZERO);
    let Some((rate, time)) = round else { return };
    let (sizing, credit) = (Sizing::of(stream, event.terms), usage.credit(Bytes::ZERO));

    usage.judge_round(
        sizing.is_far_below(trip.base().bytes_at(rate)),
        sizing.is_spent(credit, event.terms),
    );
    flow.one_way.end_round(trip.wait(event.way));
    trip.end_round(2 * trip.present().bytes_at(rate) >= sizing.nominal().into(), event);
    sizing.follow_rate(stream, (rate, time), event.terms);
    sizing::correct(stream, credit);
}

/// Tells the controller of a held packet's round trip, and of its wait in the link's queue.
#[inline(always)]
fn report_round_trip(stream: &Stream, event: &Event) {
    let (terms, counters, bytes) =
        (event.terms, event.counters, u64::from(event.packet.wire_bytes));
    counters.add(Count::TimedBytes, bytes);
    let sizing = Sizing::of(stream, terms);
    let response_time = sizing.response_time();
    if sizing.is_braked(terms, event) {
        // Its class would take it for less than a flow.
        let given = stream.window.given().at_least(stream.window.mss() * 2).max(Bytes::ONE);
        let withheld = u64::from(sizing.nominal().saturating_sub(given));
        terms.tally(Tally::WithheldBytes, bytes * withheld / u64::from(given));
    }
    counters.add(Count::RttByteMicros, bytes * u64::from(response_time));
    terms.note_round_trip(response_time);
    let (rate, share) = (u64::from(stream.usage.rate(event.now)), terms.share(stream.weight()));
    let most_wait = Micros(terms.most_wait.get() as u32);
    if most_wait == Micros::ZERO || rate * u64::from(MAX_SLOWDOWN) < share.bytes_per_second() {
        return;
    }
    let (wait, span) = (stream.round_trip.wait(event.way).at_most(most_wait), sizing::span(stream));
    counters.add(Count::WaitByteMicros, bytes * u64::from(wait));
    // A window lets less through as the queue grows, so arrivals never show an overload. The controller is
    // told what would have come without the queue, unless a lower rate could not narrow the window.
    if stream.window_is(Hold::Window) {
        let wait = wait.at_most(span * (MAX_SLOWDOWN - 1));
        let withheld = bytes * u64::from(wait) / u64::from(span.max(Micros::ONE));
        counters.add(Count::WithheldBytes, withheld);
        terms.tally(Tally::WithheldBytes, withheld);
    }
}
