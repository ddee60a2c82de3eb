//! Which class a flow fits.
//!
//! The values of each field are cut into ranges, in each of which the same classes fit. So a lookup is a binary search
//! in each field, and an AND of the sets that it finds. A set has a bit for each
//! *narrow* class, which is one that asks for more than addresses. Of the others there can be any number.

use super::{
    super::{Key, hide_from_verifier},
    Classes, Member,
};
use crate::{Word, Word32};

const SET_WORDS: usize = 4;
/// A field has at most two to the power of this many ranges.
const MAX_STEPS: u32 = 20;

/// What a class can ask of a flow.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Field {
    /// The address on the router's side, before any NAT.
    Address,
    /// The other one.
    RemoteAddress,
    /// The IP protocol.
    Protocol,
    /// Either of its ports.
    Port,
    /// Its DSCP.
    Dscp,
    /// The firewall's mark.
    Mark,
}

impl Field {
    /// All of them.
    pub const ALL: [Self; 6] =
        [Self::Address, Self::RemoteAddress, Self::Protocol, Self::Port, Self::Dscp, Self::Mark];
}

/// One set of rules.
#[derive(Debug)]
#[repr(C)]
#[non_exhaustive]
pub struct Rules {
    /// Where the ranges of each [`Field`] are.
    pub spans: [Span; Field::ALL.len()],
    /// The index of each narrow class, from the one that wins.
    pub narrow: [Word32; Self::MAX_NARROW],
}

impl Default for Rules {
    fn default() -> Self {
        Self { spans: Default::default(), narrow: core::array::from_fn(|_| Word32::default()) }
    }
}

impl Rules {
    /// The most narrow classes.
    pub const MAX_NARROW: usize = SET_WORDS * u64::BITS as usize;
    /// The most ranges of a field.
    pub const MAX_RANGES: usize = 1 << MAX_STEPS;
}

/// Ranges in rising order. The first is from 0.
#[derive(Debug, Default)]
#[repr(C)]
#[non_exhaustive]
pub struct Span {
    /// The index of the first.
    pub start: Word32,
    /// How many they are.
    pub len: Word32,
}

/// The values of a field from here to the next range.
#[derive(Debug, Default)]
#[repr(C)]
#[non_exhaustive]
pub struct Range {
    /// The high and the low half of the first.
    pub from: [Word; 2],
    /// The narrow classes that fit.
    pub set: [Word; SET_WORDS],
    /// For [`Field::Address`]: the class if none of those fits the other fields too.
    pub class: Word32,
    /// Not 0 if it matters who is behind these addresses, and they may be a NAT's.
    pub may_hide: Word32,
    /// A number that all addresses of one machine have in common, or 0.
    pub machine: Word,
}

/// Writes a flow's class. Returns the range of its address.
#[inline(always)]
pub(super) fn look_up<'a>(
    classes: &'a impl Classes,
    member: &Member,
    key: &Key,
    class: &Word32,
) -> Option<&'a Range> {
    let head = classes.head()?;
    let epoch = head.epoch.get() as usize;
    let rules = &head.rules[hide_from_verifier::<2>(epoch, epoch)];
    let find = |field: Field, high, low| search(classes, &rules.spans[field as usize], high, low);
    let [high, low] = member.address.each_ref().map(|word| word.get().swap_bytes());
    let own = find(Field::Address, high, low)?;
    // Of plain numbers, the compiler would keep every set on the stack until the end.
    let fits: [Word; SET_WORDS] = Default::default();
    fits.iter().zip(&own.set).for_each(|(word, own)| word.set(own.get()));
    if fits.iter().fold(0, |any, word| any | word.get()) != 0 {
        let keep = |[one, other]: [&Range; 2]| {
            for (at, word) in fits.iter().enumerate() {
                word.set(word.get() & (one.set[at].get() | other.set[at].get()));
            }
        };
        keep([find(Field::RemoteAddress, key.0[2].swap_bytes(), key.0[3].swap_bytes())?; 2]);
        keep([find(Field::Protocol, 0, key.protocol().into())?; 2]);
        let port = |shift: u32| find(Field::Port, 0, key.0[4] >> shift & u64::from(u16::MAX));
        keep([port(0)?, port(u16::BITS)?]);
        keep([find(Field::Dscp, 0, member.dscp().into())?; 2]);
        keep([find(Field::Mark, 0, member.mark.get().into())?; 2]);
    }
    let first = fits.iter().rev().map(Word::get).fold(0, |later, word| {
        let zeros = (word.wrapping_sub(1) & !word).count_ones();
        zeros + zeros / u64::BITS * later
    }) as usize;
    let narrow = &rules.narrow[hide_from_verifier::<{ Rules::MAX_NARROW }>(first, epoch)];
    class.set(if first < Rules::MAX_NARROW { narrow.get() } else { own.class.get() });
    Some(own)
}

/// The range that has a value.
#[inline(never)]
fn search<'a>(classes: &'a impl Classes, span: &Span, high: u64, low: u64) -> Option<&'a Range> {
    const ANY: usize = 1 << u32::BITS;
    let (mut at, mut len) = (span.start.get() as usize, span.len.get() as usize);
    for _ in 0..MAX_STEPS {
        if len <= 1 {
            break;
        }
        let (half, range) = (len / 2, classes.range((at + len / 2) as u32)?);
        let [from_high, from_low] = range.from.each_ref().map(Word::get);
        let is_above = borrow(high, from_high, borrow(low, from_low, 0));
        at = hide_from_verifier::<ANY>(at + (half & is_above.wrapping_sub(1) as usize), len);
        len = hide_from_verifier::<ANY>(len - half, at);
    }
    classes.range(at as u32)
}

/// 1 if `a - b - owed` is below 0, without a branch.
#[inline(always)]
fn borrow(a: u64, b: u64, owed: u64) -> u64 {
    (!a & b | !(a ^ b) & a.wrapping_sub(b).wrapping_sub(owed)) >> 63
}
