//! The networks whose hosts are believed without a bound.

use std::net::IpAddr;

use anyhow::{Context, Result, ensure};
use aya::{
    Ebpf,
    maps::lpm_trie::{Key, LpmTrie},
};
use ipnet::IpNet;

/// The program's map of them.
pub const MAP: &str = "TRUSTED";
/// The program holds an IPv4 address as IPv6, behind so many bits.
const MAPPED_BITS: u32 = 96;

/// Reads a prefix, or a single address.
pub fn prefix(text: &str) -> Result<IpNet> {
    let text = text.trim();
    let prefix = text.parse().or_else(|_| text.parse::<IpAddr>().map(IpNet::from)).ok();
    let prefix: IpNet =
        prefix.context("give an address or a prefix, such as 10.0.0.0/8 or 2001:db8::/32")?;
    ensure!(
        prefix == prefix.trunc(),
        "the address has bits past its length: give {} for the network, or {} for one host",
        prefix.trunc(),
        prefix.addr()
    );
    Ok(prefix)
}

/// Tells the program of them.
pub fn publish(ebpf: &mut Ebpf, prefixes: &[IpNet]) -> Result<()> {
    let map = ebpf.map_mut(MAP).with_context(|| format!("the eBPF object has no map {MAP}"))?;
    let mut trie = LpmTrie::<_, [u8; 16], u8>::try_from(map)?;
    for prefix in prefixes {
        let key = match prefix {
            IpNet::V4(net) => Key::new(
                MAPPED_BITS + u32::from(net.prefix_len()),
                net.addr().to_ipv6_mapped().octets(),
            ),
            IpNet::V6(net) => Key::new(net.prefix_len().into(), net.addr().octets()),
        };
        trie.insert(&key, 1, 0).with_context(|| format!("cannot trust {prefix}"))?;
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_prefix_is_a_network_or_one_host() {
        for (text, read) in [
            ("10.0.0.0/8", "10.0.0.0/8"),
            (" 192.0.2.1", "192.0.2.1/32"),
            ("2001:db8::/32", "2001:db8::/32"),
            ("::1", "::1/128"),
            ("0.0.0.0/0", "0.0.0.0/0"),
        ] {
            assert_eq!(prefix(text).unwrap().to_string(), read);
        }
        for (text, fix) in [
            ("10.1.2.3/8", "give 10.0.0.0/8 for the network, or 10.1.2.3 for one host"),
            ("10.0.0.0/33", "such as"),
            ("example.org", "such as"),
            ("", "such as"),
        ] {
            assert!(prefix(text).unwrap_err().to_string().contains(fix), "{text}");
        }
    }
}
