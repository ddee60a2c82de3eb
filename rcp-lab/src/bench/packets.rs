//! The frames that the programs are timed on.

use anyhow::Result;
use rcp_common::{Flags, Header, Outcome, RateCode, RttCode, carrier};

use crate::frames::{self, Ip};

pub const STAMPED: &str = "tcp4_stamped";
pub const PLAIN: &str = "tcp4_plain";
/// [`STAMPED`] under other link headers.
pub const WRAPPED: [&str; 3] = ["vlan_tcp4_stamped", "pppoe_tcp4_stamped", "bare_tcp4_stamped"];
/// The packets that write memory which cores share.
pub const STEPS: [(&str, Flags); 3] = [
    ("tcp4_request", Flags::REQUEST),
    ("tcp4_join", Flags::JOIN),
    ("tcp4_release", Flags::RELEASE),
];

const ETHER_TYPE_AT: usize = 12;
const DATA: [u8; 64] = [0; 64];

pub struct Packet {
    pub name: &'static str,
    pub frame: Vec<u8>,
    /// What must become of it.
    pub outcome: Outcome,
    /// Whether it is for a link without Ethernet headers.
    pub is_bare_ip: bool,
}

/// The header of a flow that has been stamped upstream, so that (9) has two rates to combine: the dearer case.
pub fn header() -> Header {
    Header {
        rate: RateCode::MAX,
        rtt: RttCode::from_micros(20_000),
        ..Header::new(frames::TTL + 1)
    }
}

/// Established TCP's options, with a header among them.
pub fn tcp_options(header: &Header) -> Vec<u8> {
    [&frames::TIMESTAMP_OPTION[..], &frames::tcp_option(header)].concat()
}

/// A segment over IPv4 whose header has these flags.
pub fn flagged(flags: Flags) -> Result<Vec<u8>> {
    frames::tcp(Ip::V4, &tcp_options(&Header { flags, ..header() }), &DATA)
}

/// Every kind. The first is [`STAMPED`].
pub fn all() -> Result<Vec<Packet>> {
    let stamped =
        |name, frame| Packet { name, frame, outcome: Outcome::Stamped, is_bare_ip: false };
    let plain = |name, frame| Packet { outcome: Outcome::NoHeader, ..stamped(name, frame) };
    let (usual, udp) = (flagged(Flags::default())?, frames::udp_payload(&header()));
    let [vlan, pppoe, bare] = WRAPPED;
    let mut all = vec![
        stamped(STAMPED, usual.clone()),
        stamped("tcp6_stamped", frames::tcp(Ip::V6, &tcp_options(&header()), &DATA)?),
        stamped("udp4_stamped", frames::udp(Ip::V4, (40_000, carrier::UDP_PORT), &udp)?),
        stamped(vlan, tagged(usual.clone())),
        stamped(pppoe, in_pppoe(usual.clone())),
        stamped("vlan_pppoe_tcp4_stamped", tagged(in_pppoe(usual.clone()))),
        Packet { is_bare_ip: true, ..stamped(bare, usual[carrier::FRAMING_LEN..].to_vec()) },
        stamped(
            "untimed_tcp4_stamped",
            frames::tcp(Ip::V4, &frames::tcp_option(&header()), &DATA)?,
        ),
        plain(PLAIN, frames::tcp(Ip::V4, &frames::TIMESTAMP_OPTION, &DATA)?),
        plain("tcp6_plain", frames::tcp(Ip::V6, &frames::TIMESTAMP_OPTION, &DATA)?),
        plain("udp4_plain", frames::udp(Ip::V4, (40_000, 443), &DATA)?),
    ];
    for (name, flags) in STEPS {
        all.push(stamped(name, flagged(flags)?));
    }
    Ok(all)
}

fn tagged(mut frame: Vec<u8>) -> Vec<u8> {
    frame.splice(ETHER_TYPE_AT..ETHER_TYPE_AT, [0x81, 0, 0, 7]);
    frame
}

/// An IPv4 frame in a PPPoE session (RFC 2516).
fn in_pppoe(mut frame: Vec<u8>) -> Vec<u8> {
    let [high, low] = ((frame.len() - ETHER_TYPE_AT) as u16).to_be_bytes();
    let header = [0x88, 0x64, 0x11, 0, 0, 1, high, low, 0, 0x21];
    frame.splice(ETHER_TYPE_AT..carrier::FRAMING_LEN, header);
    frame
}
