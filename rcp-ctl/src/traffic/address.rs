//! Addresses as people type them.

use std::net::{IpAddr, SocketAddr, ToSocketAddrs};

use anyhow::{Context, Result};
use rcp_common::carrier;

/// Resolves a host or address, with or without a port.
pub fn resolve(text: &str) -> Result<SocketAddr> {
    let bare = text.strip_prefix('[').and_then(|rest| rest.strip_suffix(']')).unwrap_or(text);
    if let Ok(address) = bare.parse::<IpAddr>() {
        return Ok((address, carrier::UDP_PORT).into());
    }
    let has_port = text.matches(':').count() == 1 || text.contains("]:");
    let found =
        if has_port { text.to_socket_addrs() } else { (bare, carrier::UDP_PORT).to_socket_addrs() };
    found.ok().and_then(|mut addresses| addresses.next()).with_context(|| {
        format!("cannot resolve {text:?}: give a host name, 192.0.2.1, 2001:db8::1 or ADDRESS:PORT")
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_port_is_optional() {
        for (text, expected) in [
            ("192.0.2.1", "192.0.2.1:21059"),
            ("192.0.2.1:9", "192.0.2.1:9"),
            ("2001:db8::1", "[2001:db8::1]:21059"),
            ("[2001:db8::1]", "[2001:db8::1]:21059"),
            ("[2001:db8::1]:9", "[2001:db8::1]:9"),
        ] {
            assert_eq!(resolve(text).unwrap().to_string(), expected);
        }
        assert!(resolve("192.0.2.1:70000").unwrap_err().to_string().contains("ADDRESS:PORT"));
    }
}
