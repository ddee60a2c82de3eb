//! Messages as the kernel sends them, for tests of what not every kernel has.

use super::{
    netlink::{HEADER_LEN, encode},
    qdiscs::Node,
};

/// Numbers in a row, as in a struct.
pub fn words(words: &[u32]) -> Vec<u8> {
    words.iter().flat_map(|word| word.to_ne_bytes()).collect()
}

/// A payload behind its `struct nlmsghdr`.
pub fn message(kind: u16, flags: u16, payload: &[u8]) -> Vec<u8> {
    let len = words(&[(HEADER_LEN + payload.len()) as u32]);
    [&len[..], &kind.to_ne_bytes(), &flags.to_ne_bytes(), &[0; 8], payload].concat()
}

/// A qdisc of cake's kinds at 20 Mbit/s, whose tins have filtered so many acknowledgements.
pub fn cake(kind: &str, [handle, parent]: [u32; 2], drops: u32, filtered: &[u32]) -> Node {
    const KIND: u16 = 1;
    const OPTIONS: u16 = 2;
    const BASE_RATE: u16 = 2;
    const RAW: u16 = 12;
    const STATS: u16 = 7;
    const QUEUE: u16 = 3;
    const OWN: u16 = 4;
    const TINS: u16 = 10;
    const ACKS_DROPPED: u16 = 6;
    let options = [encode(BASE_RATE, &2_500_000_u64.to_ne_bytes()), encode(RAW, &[0; 4])];
    let tin = |(tin, &count)| encode(tin, &encode(ACKS_DROPPED, &words(&[count])));
    let tins: Vec<_> = (1..).zip(filtered).flat_map(tin).collect();
    let stats = [encode(QUEUE, &words(&[0, 0, drops, 0, 0])), encode(OWN, &encode(TINS, &tins))];
    let parts = [
        words(&[0, 1, handle, parent, 0]),
        encode(KIND, format!("{kind}\0").as_bytes()),
        encode(OPTIONS, &options.concat()),
        encode(STATS, &stats.concat()),
    ];
    Node::read(&parts.concat()).unwrap()
}

/// An Ethernet interface.
pub fn interface(index: u32, name: &str) -> crate::net::interfaces::Interface {
    let parts = [
        [[0; 2], libc::ARPHRD_ETHER.to_ne_bytes()].concat(),
        words(&[index, 0, 0]),
        crate::net::netlink::encode(libc::IFLA_IFNAME, format!("{name}\0").as_bytes()),
        crate::net::netlink::encode(libc::IFLA_MTU, &words(&[1500])),
    ];
    crate::net::interfaces::Interface::read(&parts.concat()).unwrap()
}
