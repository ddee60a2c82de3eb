//! From a frame to the [`Packet`] that steering decides on.

use core::mem::offset_of;

use aya_ebpf::programs::TcContext;
use network_types::{
    ip::{IpProto, Ipv4Hdr, Ipv6Hdr},
    tcp::TcpHdr,
    udp::UdpHdr,
};
use rcp_common::{
    Outcome,
    steer::{Key, Options, Packet, Way, hide_from_verifier},
};

use crate::router::{
    frame::{Context, Frame, Linear, Window},
    parse::{self, IPV4, IPV6, TCP_DATA_OFFSET_AT, TCP_PADDED_TIMESTAMP},
};

const TCP: u8 = IpProto::Tcp as u8;
const UDP: u8 = IpProto::Udp as u8;
const AUTHENTICATION_HEADER: u8 = IpProto::Ah as u8;
/// Headers that are not in the linear data are brought there if they end within this.
const PULLED_LEN: u32 = 256;
/// Two NOPs and timestamps.
const USUAL_OPTIONS_LEN: usize = 12;

/// A packet, and where its headers are.
pub struct Reading {
    pub packet: Packet,
    pub ip_at: u32,
    pub transport_at: u32,
    pub is_ipv6: bool,
    /// The length of TCP options that are still to be read.
    unread_len: u32,
}

impl Reading {
    /// Returns whether the frame is a whole IP packet.
    #[inline(always)]
    pub fn read(&mut self, ctx: &TcContext, way: Way) -> bool {
        let is_read = self.read_in_place(ctx, way) || self.read_pulled(ctx, way);
        if is_read && self.unread_len > 0 {
            self.read_options(ctx);
        }
        is_read
    }

    #[inline(never)]
    fn read_pulled(&mut self, ctx: &TcContext, way: Way) -> bool {
        let wanted = ctx.len().min(PULLED_LEN);
        ctx.linear().len() < wanted && ctx.pull_data(wanted).is_ok() && self.read_in_place(ctx, way)
    }

    #[inline(always)]
    fn read_in_place(&mut self, ctx: &TcContext, way: Way) -> bool {
        self.read_headers(&ctx.linear(), ctx.len() as usize, way).is_ok()
    }

    #[inline(always)]
    fn read_headers(&mut self, frame: &Linear, len: usize, way: Way) -> Result<(), Outcome> {
        let (kind, at) = parse::link_layer(frame)?;
        let at = hide_from_verifier::<64>(at, len);
        (self.ip_at, self.is_ipv6) = (at as u32, kind == IPV6);
        let (addresses, protocol) = self.read_ip(frame, kind, at)?;
        self.packet.key = Key::of_words(way, addresses, protocol);
        let ip = match parse::datagram(frame, kind, at, len) {
            Ok(ip) => ip,
            // Such packets between two hosts are one flow.
            Err(Outcome::Fragment | Outcome::TooDeep) => {
                self.packet.payload = len.saturating_sub(at) as u32;
                return Ok(());
            }
            Err(reason) => return Err(reason),
        };
        let (start, end) = (ip.payload, ip.end(len));
        if end > len || start > end {
            return Err(Outcome::Malformed);
        }
        (self.transport_at, self.packet.payload) = (start as u32, (end - start) as u32);
        self.packet.key.set_protocol(ip.protocol);
        let ports = match ip.protocol {
            TCP => self.read_tcp(frame, start)?,
            UDP => self.read_udp(frame, start)?,
            AUTHENTICATION_HEADER => {
                self.packet.flags = Packet::SEALED;
                return Ok(());
            }
            _ => return Ok(()),
        };
        let ports = u32::from_be(ports);
        self.packet.key.set_ports(way, [(ports >> 16) as u16, ports as u16]);
        Ok(())
    }

    /// Returns the source and the destination, and the protocol that the first header names.
    #[inline(always)]
    fn read_ip(
        &mut self,
        frame: &Linear,
        kind: u16,
        at: usize,
    ) -> Result<([[u64; 2]; 2], u8), Outcome> {
        if kind == IPV4 {
            let header = frame.window::<{ Ipv4Hdr::LEN }>(at)?;
            self.packet.ecn = (header.get::<u8, { offset_of!(Ipv4Hdr, tos) }>() & 3).into();
            let addresses = [
                Key::ipv4_words(header.get::<_, { offset_of!(Ipv4Hdr, src_addr) }>()),
                Key::ipv4_words(header.get::<_, { offset_of!(Ipv4Hdr, dst_addr) }>()),
            ];
            return Ok((addresses, header.get::<_, { offset_of!(Ipv4Hdr, proto) }>()));
        } else if kind != IPV6 {
            return Err(Outcome::NotIp);
        }
        const SOURCE: usize = offset_of!(Ipv6Hdr, src_addr);
        let header = frame.window::<{ Ipv6Hdr::LEN }>(at)?;
        self.packet.ecn = (header.get::<u8, 1>() >> 4 & 3).into();
        let addresses = [
            [header.get::<_, SOURCE>(), header.get::<_, { SOURCE + 8 }>()],
            [header.get::<_, { SOURCE + 16 }>(), header.get::<_, { SOURCE + 24 }>()],
        ];
        Ok((addresses, header.get::<_, { offset_of!(Ipv6Hdr, next_hdr) }>()))
    }

    /// Returns both ports, in the packet's byte order.
    #[inline(always)]
    fn read_tcp(&mut self, frame: &Linear, start: usize) -> Result<u32, Outcome> {
        let (packet, header) = (&mut self.packet, frame.window::<{ TcpHdr::LEN }>(start)?);
        let len = u32::from(header.get::<u8, TCP_DATA_OFFSET_AT>() >> 4) * 4;
        if len < TcpHdr::LEN as u32 || len > packet.payload {
            return Err(Outcome::Malformed);
        }
        packet.payload -= len;
        packet.flags = Packet::TCP | u32::from(header.get::<u8, { TCP_DATA_OFFSET_AT + 1 }>());
        packet.seq = u32::from_be(header.get::<_, { offset_of!(TcpHdr, seq) }>());
        packet.ack = u32::from_be(header.get::<_, { offset_of!(TcpHdr, ack_seq) }>());
        packet.window = u16::from_be(header.get::<_, { offset_of!(TcpHdr, window) }>());
        self.unread_len = len - TcpHdr::LEN as u32;
        if self.unread_len == USUAL_OPTIONS_LEN as u32
            && let Ok(options) = frame.window::<USUAL_OPTIONS_LEN>(start + TcpHdr::LEN)
            && options.get::<u32, 0>() == u32::from_ne_bytes(TCP_PADDED_TIMESTAMP)
        {
            packet.options.present = Options::TIMESTAMPS;
            packet.options.timestamp = u32::from_be(options.get::<_, 4>());
            packet.options.echo = u32::from_be(options.get::<_, 8>());
            self.unread_len = 0;
        }
        Ok(header.get::<_, 0>())
    }

    /// Returns both ports, in the packet's byte order.
    #[inline(always)]
    fn read_udp(&mut self, frame: &Linear, start: usize) -> Result<u32, Outcome> {
        let ports = frame.window::<{ UdpHdr::LEN }>(start)?.get::<_, 0>();
        match parse::udp(frame, start) {
            Ok((carrier, _)) => {
                if let Ok(header) = parse::header_in(&carrier) {
                    self.packet.carries(&header);
                }
            }
            // It may be in the rest of the frame.
            Err(Outcome::Truncated) => return Err(Outcome::Truncated),
            Err(_) => {}
        }
        Ok(ports)
    }

    #[inline(never)]
    fn read_options(&mut self, ctx: &TcContext) {
        let mut bytes = [0; Options::BUFFER_LEN];
        // The verifier has to see that this is neither 0 nor too much.
        let at = self.transport_at + TcpHdr::LEN as u32;
        let len =
            hide_from_verifier::<64>((self.unread_len as usize).wrapping_sub(1), at as usize) + 1;
        // SAFETY: the buffer holds more than 64 bytes.
        if unsafe { ctx.copy_out(at, bytes.as_mut_ptr().cast(), len) } == 0 {
            self.packet.options.read(&bytes, len);
        } else {
            self.packet.options.present = Options::UNREADABLE;
        }
    }
}
