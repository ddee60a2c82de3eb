//! The values that a class asks of one field, and how users write them.

use std::{net::IpAddr, ops::RangeInclusive};

use anyhow::{Context, Result, bail, ensure};
use ipnet::IpNet;

/// Ranges in rising order, with gaps between them. An address is IPv6, or IPv4 mapped into that.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Values(Vec<[u128; 2]>);

pub type Range = RangeInclusive<u128>;

/// All of IPv4.
pub const IPV4: Range = 0xffff_0000_0000..=0xffff_ffff_ffff;
/// Those whose ports steering reads.
pub const WITH_PORTS: [u8; 2] = [libc::IPPROTO_TCP as u8, libc::IPPROTO_UDP as u8];

const PROTOCOLS: [(&str, i32); 9] = [
    ("tcp", libc::IPPROTO_TCP),
    ("udp", libc::IPPROTO_UDP),
    ("icmp", libc::IPPROTO_ICMP),
    ("icmpv6", libc::IPPROTO_ICMPV6),
    ("ipv6-icmp", libc::IPPROTO_ICMPV6),
    ("gre", libc::IPPROTO_GRE),
    ("esp", libc::IPPROTO_ESP),
    ("ah", libc::IPPROTO_AH),
    ("sctp", libc::IPPROTO_SCTP),
];

impl Values {
    pub fn of(ranges: impl IntoIterator<Item = Range>) -> Self {
        let mut all: Vec<_> = ranges.into_iter().map(|one| [*one.start(), *one.end()]).collect();
        all.sort_unstable();
        all.dedup_by(|next, last| {
            let is_joined = next[0] <= last[1].saturating_add(1);
            last[1] = if is_joined { last[1].max(next[1]) } else { last[1] };
            is_joined
        });
        Self(all)
    }

    pub fn each(values: impl IntoIterator<Item = impl Into<u128>>) -> Self {
        Self::of(values.into_iter().map(Into::into).map(|one| one..=one))
    }

    pub fn one(value: impl Into<u128>) -> Self {
        Self::each([value])
    }

    pub fn ranges(&self) -> impl Iterator<Item = Range> {
        self.0.iter().map(|&[start, end]| start..=end)
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn contains(&self, value: u128) -> bool {
        self.meeting([value; 2]).next().is_some()
    }

    /// The parts of it within a range.
    fn meeting(&self, [start, end]: [u128; 2]) -> impl Iterator<Item = [u128; 2]> {
        let later = self.0[self.0.partition_point(|own| own[1] < start)..].iter();
        later
            .take_while(move |own| own[0] <= end)
            .map(move |own| [own[0].max(start), own[1].min(end)])
    }

    pub fn meets(&self, other: &Self) -> bool {
        other.0.iter().any(|&range| self.meeting(range).next().is_some())
    }

    pub fn and(&self, other: &Self) -> Self {
        Self(other.0.iter().flat_map(|&range| self.meeting(range)).collect())
    }

    pub fn not(&self) -> Self {
        let starts = [Some(0)].into_iter().chain(self.0.iter().map(|one| one[1].checked_add(1)));
        let ends = self.0.iter().map(|one| one[0].checked_sub(1)).chain([Some(u128::MAX)]);
        Self(starts.zip(ends).filter_map(|(start, end)| Some([start?, end?])).collect())
    }
}

pub fn of_address(address: IpAddr) -> u128 {
    match address {
        IpAddr::V4(address) => address.to_ipv6_mapped(),
        IpAddr::V6(address) => address,
    }
    .to_bits()
}

pub fn of_prefix(prefix: &IpNet) -> Range {
    of_address(prefix.network())..=of_address(prefix.broadcast())
}

/// Reads a prefix, or one address.
pub fn prefix(text: &str) -> Result<IpNet> {
    let text = text.trim();
    let prefix = text.parse().or_else(|_| text.parse::<IpAddr>().map(IpNet::from)).ok();
    prefix.with_context(|| {
        format!("{text:?} is not an address or a prefix, such as 192.168.1.0/24 or fd00::/64")
    })
}

/// Reads a prefix, or two addresses with a dash between. `::/0` is all of IPv6, and none of IPv4.
pub fn addresses(text: &str) -> Result<Values> {
    let (first, last) = text.split_once('-').unwrap_or((text, text));
    let (first, last) = (prefix(first)?, prefix(last)?);
    let (start, end) = (*of_prefix(&first).start(), *of_prefix(&last).end());
    ensure!(
        start <= end && first.addr().is_ipv4() == last.addr().is_ipv4(),
        "{text:?} is no range: write the lower address first, and both in one IP version"
    );
    let all = Values::of([start..=end]);
    Ok(if IPV4.contains(&start) { all } else { all.and(&Values::of([IPV4]).not()) })
}

fn number(text: &str) -> Option<u32> {
    let text = text.trim().to_lowercase();
    text.strip_prefix("0x").map_or_else(|| text.parse(), |hex| u32::from_str_radix(hex, 16)).ok()
}

/// Reads an IP protocol's name or number.
pub fn protocol(text: &str) -> Result<u8> {
    let named = PROTOCOLS.iter().find(|(name, _)| text.trim().eq_ignore_ascii_case(name));
    let number = named.map(|&(_, number)| number as u8).or_else(|| number(text)?.try_into().ok());
    number.with_context(|| {
        let names = PROTOCOLS.map(|(name, _)| name).join(", ");
        format!("{text:?} is not a protocol: write its number, or one of {names}")
    })
}

/// Reads a port, or two with a dash or a colon between.
pub fn ports(text: &str) -> Result<Range> {
    let (first, last) = text.split_once(['-', ':']).unwrap_or((text, text));
    match [first, last].map(|port| port.trim().parse::<u16>()) {
        [Ok(first @ 1..), Ok(last)] if first <= last => Ok(first.into()..=last.into()),
        _ => bail!("{text:?} is not a port from 1 to 65535, or a range such as \"5000-5100\""),
    }
}

/// Reads a DSCP's name or number.
pub fn dscp(text: &str) -> Result<u8> {
    let code = match *text.trim().to_uppercase().as_bytes() {
        [b'E', b'F'] => Some(46),
        [b'V', b'A'] => Some(44),
        [b'L', b'E'] => Some(1),
        [b'B', b'E'] | [b'D', b'F'] => Some(0),
        [b'C', b'S', class @ b'0'..=b'7'] => Some(8 * (class - b'0')),
        [b'A', b'F', class @ b'1'..=b'4', drop @ b'1'..=b'3'] => {
            Some(8 * (class - b'0') + 2 * (drop - b'0'))
        }
        _ => number(text).filter(|&code| code < 64).map(|code| code as u8),
    };
    code.with_context(|| {
        format!(
            "{text:?} is not a DSCP: write EF, VA, LE, CS0 to CS7, AF11 to AF43, or a number from 0 to 63, \
             which is a quarter of the TOS byte"
        )
    })
}

/// Reads a firewall mark.
pub fn mark(text: &str) -> Result<u32> {
    number(text).with_context(|| {
        format!("{text:?} is not a mark: write one whole number without a mask, such as 7 or 0x10")
    })
}
