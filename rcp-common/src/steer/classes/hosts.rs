//! `share = "host"`: each host takes a class of its own, of weight 1, from those that lie ready under the divided one.

use super::{
    super::{Way, table::mix},
    Classes, Member, Range, Tally,
};
use crate::Word32;

/// A host can have one of so many classes in a row.
const CHOICES: u32 = 4;
/// It loses its class after this long without a packet. By then each of its flows will look its class up again.
const KEEPING_NANOS: u64 = 8_000_000_000;

/// Moves a member on from its `class` to its host's, if that is divided and has room. Its address is in this `range`.
#[inline(always)]
pub(super) fn enter(
    classes: &impl Classes,
    member: &Member,
    (class, range): (&Word32, &Range),
    now_ns: u64,
) -> Option<()> {
    let (divided, seed) = (classes.class(class.get())?, classes.head()?.seed.get());
    let count = divided.hosts.get().checked_sub(CHOICES)?;
    let host = match range.machine.get() {
        0 => mix(mix(seed ^ member.address[0].get()) ^ member.address[1].get()),
        machine => mix(mix(seed) ^ machine),
    } | 1;
    let first = divided.first_host.get()
        + (((host >> u32::BITS) * u64::from(count + 1)) >> u32::BITS) as u32;
    let own = |at: &u32| classes.class(first + at).is_some_and(|one| one.host.get() == host);
    let free = |at: &u32| {
        classes
            .class(first + at)
            .is_some_and(|one| one.host.get() == 0 || one.used_at.get() + KEEPING_NANOS < now_ns)
    };
    let index = first + (0..CHOICES).find(own).or_else(|| (0..CHOICES).find(free))?;
    let taken = classes.class(index)?;
    taken.used_at.set(now_ns);
    if taken.host.get() != host {
        for way in Way::BOTH {
            taken.earlier_bytes[way as usize].set(taken.lane(way).tally(Tally::Bytes));
        }
    }
    taken.host.set(host);
    taken.address[0].set(member.address[0].get());
    taken.address[1].set(member.address[1].get());
    class.set(index);
    Some(())
}
