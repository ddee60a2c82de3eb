//! What the BTF of an eBPF object says, apart from the one order that LLVM leaves to chance.
//!
//! LLVM emits forward declarations, and their names, in the order of their addresses in its heap. So two compiles
//! of one source may number them differently.

const FORWARD: u32 = 7;
/// A pointer, a typedef and the three qualifiers, whose last word is a type.
const REFERRING: [u32; 5] = [2, 8, 9, 10, 11];

/// Equal for two sections `.BTF` that differ only in that order.
#[derive(Debug, PartialEq, Eq)]
pub struct Meaning<'a> {
    /// Each type's words, and the name of the forward declaration that it refers to.
    types: Vec<(Vec<u32>, Option<&'a [u8]>)>,
    sorted_names: Vec<&'a [u8]>,
}

pub fn meaning(section: &[u8]) -> Option<Meaning<'_>> {
    let words: Vec<_> = section.as_chunks().0.iter().copied().map(u32::from_le_bytes).collect();
    let &[_, header, types_at, types_len, names_at, _] = words.first_chunk()?;
    let names = section.get((header + names_at) as usize..)?;
    let mut rest = words.get((header + types_at) as usize / 4..)?.get(..types_len as usize / 4)?;
    let mut types = vec![];
    while let Some(&info) = rest.get(1) {
        types.push(rest.split_off(..3 + further_words(info))?);
    }
    let forward = |id: u32| {
        let it = types.get(id.checked_sub(1)? as usize).filter(|it| kind(it[1]) == FORWARD)?;
        names.get(it[0] as usize..)?.split(|&byte| byte == 0).next()
    };
    let described = types.iter().filter(|it| kind(it[1]) != FORWARD).map(|it| {
        let name = forward(it[2]).filter(|_| REFERRING.contains(&kind(it[1])));
        (it[..it.len() - usize::from(name.is_some())].to_vec(), name)
    });
    let mut sorted_names: Vec<_> = names.split(|&byte| byte == 0).collect();
    sorted_names.sort();
    Some(Meaning { types: described.collect(), sorted_names })
}

fn kind(info: u32) -> u32 {
    info >> 24 & 0x1f
}

/// The words that follow a type's first three, by linux/btf.h.
fn further_words(info: u32) -> usize {
    let members = info as usize & 0xffff;
    match kind(info) {
        1 | 14 | 17 => 1,
        3 => 3,
        6 | 13 => 2 * members,
        4 | 5 | 15 | 19 => 3 * members,
        _ => 0,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// A struct of one member, two pointers, and two forward declarations.
    fn section(size: u32, targets: [u32; 2], [first, second]: [&str; 2]) -> Vec<u8> {
        let names = format!("\0{first}\0{second}\0");
        let types = [
            &[0, 4 << 24 | 1, size, 0, 2, 0][..],
            &[0, 2 << 24, targets[0], 0, 2 << 24, targets[1]],
            &[1, FORWARD << 24, 0, 2 + first.len() as u32, FORWARD << 24, 0],
        ]
        .concat();
        let len = 4 * types.len() as u32;
        let header = [0x1_eb9f, 24, 0, len, len, names.len() as u32];
        let words = header.iter().chain(&types).flat_map(|word| word.to_le_bytes());
        words.chain(names.bytes()).collect()
    }

    #[test]
    fn only_the_order_of_forward_declarations_is_ignored() {
        let one = section(8, [4, 5], ["sock", "range"]);
        let same = |other: Vec<u8>| meaning(&one).unwrap() == meaning(&other).unwrap();
        assert!(same(section(8, [5, 4], ["range", "sock"])));
        assert!(!same(section(8, [5, 4], ["sock", "range"])));
        assert!(!same(section(8, [4, 1], ["sock", "range"])));
        assert!(!same(section(8, [4, 5], ["sock", "other"])));
        assert!(!same(section(16, [4, 5], ["sock", "range"])));
        assert_eq!(meaning(&one[..30]), None);
    }
}
