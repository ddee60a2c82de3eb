//! Addresses as people type them.

use std::net::{IpAddr, SocketAddr, ToSocketAddrs};

use anyhow::{Context, Result};
use rcp_common::carrier;
use socket2::{Domain, Socket, Type};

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

/// The address that a server was given, or else every address.
pub fn to_listen_on(given: Option<&str>) -> Result<SocketAddr> {
    let has_ipv6 = || Socket::new(Domain::IPV6, Type::DGRAM, None).is_ok();
    resolve(given.unwrap_or_else(|| if has_ipv6() { "::" } else { "0.0.0.0" }))
}

/// The context of a failure to bind.
pub fn cannot_listen(address: SocketAddr) -> String {
    format!("cannot listen on {address}; stop what holds it, or choose another with --listen")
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
