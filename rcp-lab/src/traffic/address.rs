//! Addresses as people type them.

use std::net::{IpAddr, SocketAddr, ToSocketAddrs};

use anyhow::{Context, Error, Result, anyhow};
use rcp_common::carrier;
use socket2::{Domain, Socket, Type};

use crate::advice::Advise;

/// Resolves a host or address, with or without a port.
pub fn resolve(text: &str) -> Result<SocketAddr> {
    let bare = text.strip_prefix('[').and_then(|rest| rest.strip_suffix(']')).unwrap_or(text);
    if let Ok(address) = bare.parse::<IpAddr>() {
        return Ok((address, carrier::UDP_PORT).into());
    }
    let has_port = text.matches(':').count() == 1 || text.contains("]:");
    let found =
        if has_port { text.to_socket_addrs() } else { (bare, carrier::UDP_PORT).to_socket_addrs() };
    let found = found.map_err(|error| {
        anyhow!("cannot resolve {text:?}: {error}; give a host name, 192.0.2.1, 2001:db8::1 or ADDRESS:PORT")
    });
    found?.next().with_context(|| format!("{text:?} has no address"))
}

/// The address that a server was given, or else every address.
pub fn to_listen_on(given: Option<&str>) -> Result<SocketAddr> {
    let has_ipv6 = || Socket::new(Domain::IPV6, Type::DGRAM, None).is_ok();
    resolve(given.unwrap_or_else(|| if has_ipv6() { "::" } else { "0.0.0.0" }))
}

/// What came of listening on an address, with the fix if it failed.
pub fn listening<T>(outcome: Result<T, impl Into<Error>>, address: SocketAddr) -> Result<T> {
    let fixes = [
        (libc::EADDRINUSE, "stop what holds it, or choose another with --listen"),
        (libc::EADDRNOTAVAIL, "give --listen one of this machine's addresses"),
        (libc::EACCES, "run as root, or give --listen a port above 1023"),
    ];
    outcome.advise(&format!("cannot listen on {address}"), &fixes)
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
