//! The flowtables of nftables, by which a firewall forwards known flows straight from a port.

use std::{fs, io};

use wildmatch::WildMatch;

use super::netlink::{Netlink, all_of, bytes_at, find, text};

/// `NFT_MSG_GETFLOWTABLE`, in the subsystem of nftables.
const GET: u16 = 0xa17;
/// The length of `nfgenmsg`.
const HEADER_LEN: usize = 4;
const NFTA_FLOWTABLE_HOOK: u16 = 3;
const NFTA_FLOWTABLE_FLAGS: u16 = 7;
const NFTA_FLOWTABLE_HOOK_DEVS: u16 = 3;
const NFTA_DEVICE_NAME: u16 = 1;
const NFTA_DEVICE_PREFIX: u16 = 2;
const NFT_FLOWTABLE_HW_OFFLOAD: u32 = 1;

pub struct Flowtable {
    /// Each a name, or a pattern.
    devices: Vec<String>,
    pub is_in_hardware: bool,
}

impl Flowtable {
    pub fn has(&self, device: &str) -> bool {
        self.devices.iter().any(|own| WildMatch::new(own).matches(device))
    }
}

/// It fails without `CAP_NET_ADMIN`, and on a kernel without nftables.
pub fn all() -> io::Result<Vec<Flowtable>> {
    ask(Netlink::open(libc::NETLINK_NETFILTER)?)
}

pub fn ask(mut netlink: Netlink) -> io::Result<Vec<Flowtable>> {
    netlink.dump(GET, &[0; HEADER_LEN], |message| {
        let attributes = message.get(HEADER_LEN..)?;
        let devices = find(attributes, &[NFTA_FLOWTABLE_HOOK, NFTA_FLOWTABLE_HOOK_DEVS])?;
        let patterns = all_of(devices, NFTA_DEVICE_PREFIX).map(|prefix| text(prefix) + "*");
        let flags = find(attributes, &[NFTA_FLOWTABLE_FLAGS]).and_then(|flags| bytes_at(flags, 0));
        Some(Flowtable {
            devices: all_of(devices, NFTA_DEVICE_NAME).map(text).chain(patterns).collect(),
            is_in_hardware: flags.map_or(0, u32::from_be_bytes) & NFT_FLOWTABLE_HW_OFFLOAD != 0,
        })
    })
}

/// The devices that carry a session of PPPoE.
pub fn pppoe_ports() -> Vec<String> {
    let sessions = fs::read_to_string("/proc/net/pppoe").unwrap_or_default();
    sessions
        .lines()
        .skip(1)
        .filter_map(|row| Some(row.split_whitespace().nth(2)?.to_owned()))
        .collect()
}
