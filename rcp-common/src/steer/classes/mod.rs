//! Classes: links inside the router, which lie in a tree under a real one. `docs/classes.md` gives the reasons.
//!
//! 1. `member` keeps each flow's [`Class`], and says when to look that up again.
//! 2. `rules` looks it up, and `hosts` picks a host's own class beneath it.
//! 3. The class has a [`Lane`] for each way. That gives its flows their rate, counts them, and holds its cap.
//!
//! Class 0 is the link itself, and has the flows that fit no other.

mod hosts;
mod lane;
mod member;
mod rules;

pub use self::{
    lane::{Class, Lane, Tally},
    member::{Member, Tags},
    rules::{Field, Range, Rules, Span},
};
use super::{
    Count, Counters, Packet, Steering, Table, Verdict, Way, offer::Offer, table, units::Micros,
};
use crate::{Word, Word32};

/// What an interface's classes have in common.
#[derive(Debug, Default)]
#[repr(C)]
#[non_exhaustive]
pub struct Head {
    /// A secret, which also tells this memory from one that has taken its place.
    pub seed: Word,
    /// It rises with each change, and is 0 before the first. Its lowest bit says which [`Rules`] hold.
    pub epoch: Word32,
    /// How many classes are in use, or have been.
    pub used: Word32,
    /// One set is in force while the other is written.
    pub rules: [Rules; 2],
}

/// Where an interface's classes are kept.
pub trait Classes {
    /// Their head.
    fn head(&self) -> Option<&Head>;
    /// One of them.
    fn class(&self, index: u32) -> Option<&Class>;
    /// One of the ranges of both sets of rules.
    fn range(&self, index: u32) -> Option<&Range>;
    /// That of the flow at this place of the table.
    fn member(&self, place: u32) -> Option<&Member>;
    /// Asks who is behind the NAT of the flow at this place. It is the router that can find that out.
    fn ask_for_host(&self, place: u32);
}

/// That memory, as a process sees it.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct View<'a> {
    /// See [`Classes::head`].
    pub head: &'a Head,
    /// See [`Classes::class`].
    pub classes: &'a [Class],
    /// See [`Classes::range`].
    pub ranges: &'a [Range],
    /// See [`Classes::member`].
    pub members: &'a [Member],
}

impl<'a> View<'a> {
    /// That of these parts.
    pub fn new(
        head: &'a Head,
        classes: &'a [Class],
        ranges: &'a [Range],
        members: &'a [Member],
    ) -> Self {
        Self { head, classes, ranges, members }
    }
}

impl Classes for View<'_> {
    fn head(&self) -> Option<&Head> {
        Some(self.head)
    }

    fn class(&self, index: u32) -> Option<&Class> {
        self.classes.get(index as usize)
    }

    fn range(&self, index: u32) -> Option<&Range> {
        self.ranges.get(index as usize)
    }

    fn member(&self, place: u32) -> Option<&Member> {
        self.members.get(place as usize)
    }

    fn ask_for_host(&self, _: u32) {}
}

impl Steering {
    /// [`Self::handle`] on an interface with classes.
    #[doc(hidden)]
    #[inline(always)]
    pub fn handle_in_classes(
        &self,
        (table, classes): (&(impl Table + ?Sized), &impl Classes),
        counters: &Counters,
        (packet, tags, way): (&Packet, Tags, Way),
        now_ns: u64,
    ) -> Option<Verdict> {
        let Some(entry) = table::find(table, self.seed.get(), (packet, counters), now_ns) else {
            let index = member::class_of_stray(classes, (packet, tags, way), now_ns);
            return self.pass_stray((classes, index), counters, (packet, way), now_ns);
        };
        let index = member::class_of(classes, &entry, (packet, tags, way), now_ns);
        let class = classes.class(index)?;
        let [lane, reverse] = [way, way.reverse()].map(|way| class.lane(way));
        if lane.is_asleep() || reverse.is_asleep() {
            lane::wake(classes, index, self);
        }
        if lane.is_exempt.get() != 0 {
            entry.flow.forget_edges();
            entry.renew(entry.flow.worth(), now_ns);
            return Some(exempt(lane, counters, packet));
        }
        let offers = [
            Offer::in_lane(self.terms(way), lane),
            Offer::in_lane(self.terms(way.reverse()), reverse),
        ];
        let mut verdict = self.steer(&entry, offers, counters, (packet, way), now_ns);
        if verdict.passes() {
            let times = [now_ns, verdict.departure_ns];
            lane.carry((classes, index), packet.wire_bytes.into(), (offers[0], way), times);
        }
        verdict.stamp = lane.stamp.get() as u16;
        Some(verdict)
    }

    /// A packet that has no place in the table is held to nothing but its caps.
    #[inline(always)]
    fn pass_stray(
        &self,
        (classes, index): (&impl Classes, u32),
        counters: &Counters,
        (packet, way): (&Packet, Way),
        now_ns: u64,
    ) -> Option<Verdict> {
        let (class, bytes) = (classes.class(index)?, packet.wire_bytes.into());
        let lane = class.lane(way);
        if lane.is_asleep() {
            lane::wake(classes, index, self);
        }
        if lane.is_exempt.get() != 0 {
            return Some(exempt(lane, counters, packet));
        }
        counters.count_stray(packet);
        if lane.overflows(Micros::ZERO, now_ns) {
            counters.count_drop(packet);
            lane.add(Tally::Drops, 1);
            return Some(Verdict::DROP);
        }
        lane.add(Tally::OtherBytes, bytes);
        lane.carry(
            (classes, index),
            bytes,
            (Offer::in_lane(self.terms(way), lane), way),
            [now_ns, 0],
        );
        Some(Verdict { stamp: lane.stamp.get() as u16, ..Verdict::default() })
    }
}

/// The link has counted the packet already, and its controller takes it out again.
#[inline(always)]
fn exempt(lane: &Lane, counters: &Counters, packet: &Packet) -> Verdict {
    let bytes = packet.wire_bytes.into();
    counters.add(Count::ExemptBytes, bytes);
    counters.add(Count::ExemptRcpBytes, if packet.is_timed() { bytes } else { 0 });
    lane.add(Tally::Bytes, bytes);
    Verdict { is_exempt: true, ..Verdict::default() }
}
