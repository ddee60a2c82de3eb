//! Where the running kernel keeps a field, by its BTF.
//!
//! Rust's eBPF target has no CO-RE relocations, and aya does not show the members of a type. `btf-rs` does, but
//! its licence, the LGPL, would bind every copy of the static binary.

use std::fs;

const PATH: &str = "/sys/kernel/btf/vmlinux";
const MAGIC: u16 = 0xeb9f;
const STRUCT: u32 = 4;
const RECORD_LEN: usize = 12;

/// The offset in bytes of a member of one of the kernel's structs.
pub fn offset_of(name: &str, member: &str) -> Option<u32> {
    find(&fs::read(PATH).ok()?, name, member)
}

/// The same in any BTF.
pub fn find(btf: &[u8], name: &str, member: &str) -> Option<u32> {
    let word = |at: usize| Some(u32::from_ne_bytes(*btf.get(at..)?.first_chunk()?));
    let offset = |at| word(at).map(|word| word as usize);
    (u16::from_ne_bytes(*btf.first_chunk()?) == MAGIC).then_some(())?;
    let (types, strings) = (offset(4)? + offset(8)?, offset(4)? + offset(16)?);
    let is_named = |at, name: &str| {
        let text = offset(at).and_then(|start| btf.get(strings + start..));
        text.and_then(|text| text.strip_prefix(name.as_bytes())?.first()) == Some(&0)
    };
    let mut at = types;
    while at < types + offset(12)? {
        let info = word(at + 4)?;
        let (kind, count) = (info >> 24 & 0x1f, (info & 0xffff) as usize);
        if kind == STRUCT && is_named(at, name) {
            let mut members = (1..=count).map(|index| at + index * RECORD_LEN);
            // The top byte may hold the width of a bit field.
            return Some((word(members.find(|&at| is_named(at, member))? + 8)? & 0xff_ffff) / 8);
        }
        at += RECORD_LEN + trailer_len(kind, count)?;
    }
    None
}

/// The bytes that follow a type's record, by the kinds of the kernel's `linux/btf.h`.
fn trailer_len(kind: u32, count: usize) -> Option<usize> {
    match kind {
        2 | 7..=12 | 16 | 18 => Some(0),
        1 | 14 | 17 => Some(4),
        3 => Some(12),
        6 | 13 => Some(8 * count),
        4 | 5 | 15 | 19 => Some(12 * count),
        _ => None,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// An integer, and `struct sock { int a, ab; }`.
    fn sample() -> Vec<u8> {
        let header = [u32::from(MAGIC) | 1 << 16, 24, 0, 52, 52, 11];
        let types = [0, 1 << 24, 4, 32, 1, STRUCT << 24 | 2, 8, 9, 1, 0, 6, 1, 32];
        let words = header.into_iter().chain(types).flat_map(u32::to_ne_bytes);
        words.chain(*b"\0sock\0ab\0a\0").collect()
    }

    #[test]
    fn members_are_found_by_their_whole_names() {
        let found = [("sock", "a"), ("sock", "ab"), ("sock", "b"), ("soc", "a")]
            .map(|(name, member)| find(&sample(), name, member));
        assert_eq!(found, [Some(0), Some(4), None, None]);
    }

    #[test]
    fn damaged_types_give_no_member_that_they_lack() {
        let mut random = fastrand::Rng::with_seed(1);
        for _ in 0..20_000 {
            let mut btf = sample();
            let at = random.usize(..btf.len());
            btf[at] = random.u8(..);
            btf.truncate(random.usize(..2 * btf.len()));
            assert_eq!(find(&btf, "sock", "write_seq"), None);
        }
    }
}
