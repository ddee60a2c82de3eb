//! A stream's credit, which grows at its share. Windows make up for it, and the meter or the queue acts on the rest.

use super::{
    Action, Bounded, Count, Event, Flow, Hold, Pace, Stream, Tally, Terms, Way,
    classes::Lane,
    hide_from_verifier,
    meter::{self, Meter},
    queue::{Passage, Queue},
    sizing::{Reach, Sizing},
    units::{Bytes, FRAME, Micros, PAUSE},
};
use crate::scales::{BURST_FRAMES, USUAL_MICROS};

/// A stream with RCP's header keeps more credit than others, since it may spend a round trip at a rate that it was granted.
const STAMPED_BANK_FRAMES: u32 = 128;

/// In a longer queue of the shaper's, a crowd's senders time out, and fill it with copies of what still waits there.
const MAX_CROWD_WAIT: Micros = Micros(300_000);

/// Slow starts overflow the modem's queue before any flow's debt stops them. Beside a minimum, they may fill this much.
const MAX_RIVAL_WAIT: Micros = Micros(20_000);

/// What a packet's charge has come to. It is one number that the verifier does not know, or that would walk all
/// that follows for each outcome.
#[derive(Clone, Copy)]
pub(super) struct Charge(usize);

impl Charge {
    const DROPS: usize = 1;
    const MARKS: usize = 2;
    const IS_UNPAID: usize = 4;

    #[inline(always)]
    pub fn new(action: Action, is_unpaid: bool, event: &Event) -> Self {
        let bit = |is_so, bit| usize::from(is_so) * bit;
        let bits = bit(action == Action::Drop, Self::DROPS)
            | bit(action == Action::Mark, Self::MARKS)
            | bit(is_unpaid, Self::IS_UNPAID);
        Self(hide_from_verifier::<{ 2 * Self::IS_UNPAID }>(bits, event.now.0 as usize))
    }

    /// It, unless the packet `is_dropped` for another reason.
    #[inline(always)]
    pub fn or_drop(self, is_dropped: bool, event: &Event) -> Self {
        if is_dropped { Self::new(Action::Drop, false, event) } else { self }
    }

    #[inline(always)]
    pub fn drops(self) -> bool {
        self.0 & Self::DROPS != 0
    }

    #[inline(always)]
    pub fn marks(self) -> bool {
        self.0 & Self::MARKS != 0
    }

    /// Whether it passes without regard to its share, and so follows no rate.
    #[inline(always)]
    pub fn is_unpaid(self) -> bool {
        self.0 & Self::IS_UNPAID != 0
    }
}

/// Adds the credit that is due, and takes the packet's bytes from that unless it is dropped.
#[inline(always)]
pub(super) fn charge(flow: &Flow, stream: &Stream, passage: &mut Passage, event: &Event) -> Charge {
    let (packet, terms, usage) = (event.packet, event.terms, &stream.usage);
    let metered = |share: Pace, time, frames| {
        (share, Reach { debt: Bytes::ZERO, credit: share.bytes_in(time) + FRAME * frames })
    };
    let share = terms.share(stream.weight());
    let (share, reach) = if stream.has_window() {
        (share, Sizing::of(stream, terms).reach(terms))
    } else if stream.is_held_by(Hold::Stamp) {
        metered(terms.stamped_share(packet.options.weight), PAUSE, STAMPED_BANK_FRAMES)
    } else {
        // That lets a sender that halves its rate for a loss have its share on average.
        metered(share, Micros(USUAL_MICROS), BURST_FRAMES)
    };
    let silence = usage.silence(event.now);
    let earned = share.bytes_in(silence);
    let credit = usage.credit(reach.credit).earning(earned).at_most(reach.credit.signed());
    usage.arrive(stream.round_trip.base(), earned, event);
    let event @ &Event { packet, .. } = &event.afresh();

    let (floor, charged) = (-reach.debt, credit.paying(packet.size()));
    let is_controlled = terms.hold_at(event.now_ns);
    let is_windowed = stream.is_held_by(Hold::Window) || stream.is_held_by(Hold::LeastWindow);
    // What gets answers is a transport or a tunnel.
    let is_answered = || flow.stream(event.way.reverse()).usage.is_active(event.now);
    let is_strict = || terms.is_strict(event.now_ns);
    // Under a cap, a crowd's waits would outlast its timeouts, and the cap would go to copies of what still waits.
    let is_capped = || is_controlled && terms.polices(|| false, event.now_ns);
    let shapes = terms.is(Terms::SHAPES) && !(stream.is_held_by(Hold::LeastWindow) && is_capped());
    // The least windows of a crowd leave a queue. On the way out, the shaper has that, and it knows no classes.
    if shapes
        && !(is_controlled
            && (stream.is_held_by(Hold::Window)
                || is_windowed && event.way == Way::Out && !is_strict()))
    {
        usage.set_credit(charged.at_least(floor));
        let queue = Queue::of(stream, silence, event.now);
        return queue.enter(share, packet.is_tcp() || is_answered(), passage, event);
    }
    let is_metered =
        is_controlled && !shapes && (terms.is(Terms::FULL | Terms::METERS) || is_strict());
    if is_windowed || !is_metered {
        usage.set_credit(charged.at_least(floor));
        let is_excess = stream.is_held_by(Hold::LeastWindow) && charged < floor;
        let is_thinned = is_excess
            && if shapes {
                terms.line.long_wait(event.now_ns) > MAX_CROWD_WAIT
            } else {
                is_metered
                    && (event.random() < terms.class_thinning()
                        || packet.end() == stream.window.edge.get()
                            && Sizing::of(stream, terms).lone_cost().is_some()
                            && meter::thins(event))
            };
        if is_excess && !is_thinned {
            let excess = u64::from(floor.0.abs_diff(charged.0).at_most(packet.wire_bytes));
            event.counters.add(Count::ExcessBytes, excess);
            terms.tally(Tally::WithheldBytes, excess.wrapping_neg());
        }
        return Charge::new(if is_thinned { Action::Drop } else { Action::Pass }, false, event);
    }
    // What arrives has taken the link already. And a transport or a tunnel could not do without all of its excess.
    let is_policed = event.way == Way::Out
        && (packet.is_tcp() || stream.has_header() || !is_answered())
        || terms.polices(is_answered, event.now_ns);
    let debt = (floor - credit).positive();
    let action = stream.meter.judge(debt, (share, usage.rate(event.now)), is_policed, event);
    let is_blocking = terms.class_is(Lane::YIELDS)
        && event.way == Way::Out
        && usage.is_running()
        && (usage.has_joined() || credit < (reach.credit / 2).signed())
        && terms.line.long_wait(event.now_ns) > MAX_RIVAL_WAIT;
    let action = if is_blocking { Action::Drop } else { action };
    let left = if action == Action::Drop { credit } else { charged };
    let least = floor.paying(Meter::most_debt(share, event));
    usage.set_credit(left.at_least(least));
    Charge::new(action, left < least, event)
}
