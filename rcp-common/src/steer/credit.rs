//! A stream's credit, which grows at its share. Windows make up for it, and the meter acts on the rest.

use super::{
    Action, Bounded, Count, Event, Flow, Hold, Pace, Stream, Terms, Way,
    meter::{self, FRAME, Meter},
    sizing::{Reach, Sizing},
};

/// A metered stream keeps credit for this much of its share's time and [`BANK_FRAMES`]. That lets a sender
/// that halves its rate for a loss have its share on average.
const BANK_MICROS: u32 = 40_000;
const BANK_FRAMES: u32 = 16;
/// A stream with RCP's header keeps more, since it may spend a round trip at a rate that it was granted.
const STAMPED_BANK_MICROS: u32 = 200_000;
const STAMPED_BANK_FRAMES: u32 = 128;

/// What a packet's charge has come to.
pub(super) struct Charge {
    pub action: Action,
    /// Whether it passes although its stream can run up no more debt. It then follows no rate.
    pub is_unpaid: bool,
}

/// Adds the credit that is due, and takes the packet's bytes from that unless it is dropped.
// Older verifiers refuse a function of its own that returns a struct.
#[inline(always)]
pub(super) fn charge(flow: &Flow, stream: &Stream, event: &Event) -> Charge {
    let (packet, terms, usage) = (event.packet, event.terms, &stream.usage);
    let metered = |share: Pace, micros, frames| {
        (share, Reach { debt: 0, credit: share.bytes_in(micros) + frames * FRAME })
    };
    let share = terms.share(stream.weight());
    let (share, reach) = if stream.has_window() {
        (share, Sizing::of(stream, terms).reach(terms))
    } else if stream.is_held_by(Hold::Stamp) {
        metered(
            terms.stamped_share(packet.options.weight),
            STAMPED_BANK_MICROS,
            STAMPED_BANK_FRAMES,
        )
    } else {
        metered(share, BANK_MICROS, BANK_FRAMES)
    };
    let earned = share.bytes_in(usage.silence(event.now));
    let credit = usage
        .credit(reach.credit)
        .saturating_add_unsigned(earned)
        .at_most(reach.credit.cast_signed());
    usage.arrive(stream.round_trip.base(), earned, event);

    let (floor, charged) =
        (-reach.debt.cast_signed(), credit.saturating_sub_unsigned(packet.wire_bytes));
    let is_metered = terms.hold_at(event.now_ns) && terms.is(Terms::FULL | Terms::METERS);
    if stream.is_held_by(Hold::Window) || stream.is_held_by(Hold::LeastWindow) || !is_metered {
        usage.set_credit(charged.at_least(floor));
        let is_excess = stream.is_held_by(Hold::LeastWindow) && charged < floor;
        let is_thinned = is_excess
            && is_metered
            && packet.end() == stream.window.edge.get()
            && Sizing::of(stream, terms).lone_cost().is_some()
            && meter::thins(event);
        if is_excess && !is_thinned {
            event
                .counters
                .add(Count::ExcessBytes, floor.abs_diff(charged).at_most(packet.wire_bytes).into());
        }
        return Charge {
            action: if is_thinned { Action::Drop } else { Action::Pass },
            is_unpaid: false,
        };
    }
    // What arrives has taken the link already. And what gets answers is a transport or a tunnel, which could not do
    // without all of its excess.
    let is_answered = flow.stream(event.way.reverse()).usage.is_active(event.now);
    let is_policed =
        event.way == Way::Out && (packet.is_tcp() || stream.has_header() || !is_answered);
    let debt = (floor - credit).at_least(0).cast_unsigned();
    let action = stream.meter.judge(debt, (share, usage.rate(event.now)), is_policed, event);
    let left = if action == Action::Drop { credit } else { charged };
    let least = floor.saturating_sub_unsigned(Meter::most_debt(share, event));
    usage.set_credit(left.at_least(least));
    Charge { action, is_unpaid: left < least }
}
