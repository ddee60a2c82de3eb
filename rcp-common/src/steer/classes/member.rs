//! What is kept of a flow to find its class, and the class that was last found.

use core::net::IpAddr;

use super::{
    super::{Key, Packet, Way, table::Entry},
    Classes, hosts, rules,
};
use crate::{Byte, ShortWord, Word, Word32};

/// Its time counts in 2^30 ns, about a second.
const TIME_SHIFT: u32 = 30;
/// After a longer silence, its ports may be another host's, and so may its host's class.
const MAX_SILENCE: u16 = 2;

/// What a packet has been tagged with.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct Tags {
    /// IP's DSCP.
    pub dscp: u8,
    /// The firewall's mark, which only a packet that leaves has.
    pub mark: u32,
}

/// It lies at the place that its flow has in the table.
#[derive(Debug, Default)]
#[repr(C)]
pub struct Member {
    /// The flow's inner address before any NAT, as a [`Key`] has it.
    pub(super) address: [Word; 2],
    class: Word32,
    /// The epoch of the rules that have given that, or 0.
    epoch: Word32,
    pub(super) mark: Word32,
    seen_at: ShortWord,
    /// That of its last packet each way.
    dscp: [Byte; 2],
}

impl Member {
    /// The index of its class.
    pub fn class(&self) -> u32 {
        self.class.get()
    }

    /// Tells it of the host behind its NAT.
    pub fn translate(&self, host: IpAddr) {
        self.address.iter().zip(Key::address_words(host)).for_each(|(own, word)| own.set(word));
        self.epoch.set(0);
    }

    /// Downloads mostly arrive unmarked, so that of its uploads goes first.
    #[inline(always)]
    pub(super) fn dscp(&self) -> u8 {
        let [out, back] = Way::BOTH.map(|way| self.dscp[way as usize].get());
        out | (back * u8::from(out == 0))
    }

    #[inline(always)]
    fn take_address(&self, key: &Key) {
        self.address[0].set(key.0[0]);
        self.address[1].set(key.0[1]);
    }

    #[inline(always)]
    fn take_tags(&self, tags: Tags, way: Way) {
        self.dscp[way as usize].set(tags.dscp);
        if way == Way::Out {
            self.mark.set(tags.mark);
        }
    }
}

/// The index of the class of a packet's flow.
#[inline(always)]
pub(super) fn class_of(
    classes: &impl Classes,
    entry: &Entry<'_>,
    (packet, tags, way): (&Packet, Tags, Way),
    now_ns: u64,
) -> u32 {
    let (Some(member), Some(head)) = (classes.member(entry.place), classes.head()) else {
        return 0;
    };
    if entry.is_new {
        member.take_tags(Tags::default(), way.reverse());
        member.epoch.set(0);
        member.take_address(&packet.key);
    }
    let now = (now_ns >> TIME_SHIFT) as u16;
    let mark = if way == Way::Out { member.mark.get() ^ tags.mark } else { 0 };
    let changes = mark
        | u32::from(member.dscp[way as usize].get() ^ tags.dscp)
        | member.epoch.get() ^ head.epoch.get();
    let silence = now.wrapping_sub(member.seen_at.get());
    member.seen_at.set(now);
    // Another CPU may have read the clock later. The address is missing if the flow is older than these classes.
    let is_stale = silence.wrapping_add(1) > MAX_SILENCE + 1 || member.address[1].get() == 0;
    if changes != 0 || is_stale {
        if is_stale {
            member.take_address(&packet.key);
        }
        member.take_tags(tags, way);
        member.epoch.set(head.epoch.get());
        if look_up(classes, member, &packet.key, now_ns) {
            classes.ask_for_host(entry.place);
        }
    }
    member.class.get()
}

/// The same for a packet that has no flow.
#[inline(always)]
pub(super) fn class_of_stray(
    classes: &impl Classes,
    (packet, tags, way): (&Packet, Tags, Way),
    now_ns: u64,
) -> u32 {
    let member = Member::default();
    member.take_address(&packet.key);
    member.take_tags(tags, way);
    look_up(classes, &member, &packet.key, now_ns);
    member.class.get()
}

/// Gives a member its class. Returns whether a NAT may be hiding the address that decides that.
#[inline(never)]
fn look_up(classes: &impl Classes, member: &Member, key: &Key, now_ns: u64) -> bool {
    let Some(range) = rules::look_up(classes, member, key, &member.class) else { return false };
    hosts::enter(classes, member, (&member.class, range), now_ns);
    let translation = member.address[0].get() ^ key.0[0] | member.address[1].get() ^ key.0[1];
    range.may_hide.get() != 0 && translation == 0
}
