//! `rcp-ctl recv`: the socket that answers flows.

use std::{
    io::{self, IoSlice, IoSliceMut},
    net::SocketAddr,
    os::fd::AsRawFd,
    sync::atomic::Ordering::Relaxed,
    time::Duration,
};

use anyhow::{Context, Result};
use nix::{
    errno::Errno,
    sys::socket::{
        ControlMessage, ControlMessageOwned, MsgFlags, SockaddrStorage, recvmsg, sendmsg,
        setsockopt, sockopt,
    },
};
use rcp_daemon::system;
use socket2::{Domain, Socket, Type};
use tracing::info;

use super::{
    address,
    inbox::{Arrival, Inbox},
};

/// Enough to ride out a scheduling delay; the kernel lowers it to `net.core.rmem_max`.
const RECEIVE_BUFFER_BYTES: usize = 4 << 20;

/// Arguments of `rcp-ctl recv`.
#[derive(clap::Args)]
pub struct Args {
    /// The address to listen on, optionally with a UDP port [default: every address, port 21059]
    #[arg(long, value_name = "ADDRESS")]
    listen: Option<String>,
}

/// Answers flows until a signal.
pub fn run(args: &Args) -> Result<()> {
    let address = address::to_listen_on(args.listen.as_deref())?;
    let stop = system::stop_flag()?;
    let socket = address::listening(open(address), address)?;
    info!("listening on {}", socket.local_addr()?.as_socket().unwrap_or(address));

    let mut receiver = Receiver {
        ttl: socket.ttl_v4()? as u8,
        hop_limit: socket.unicast_hops_v6().unwrap_or_default() as u8,
        socket,
        inbox: Inbox::default(),
        buffer: vec![0; 1 << 16],
    };
    while !stop.load(Relaxed) {
        match receiver.answer_one() {
            Ok(()) | Err(Errno::EAGAIN | Errno::EINTR) => {}
            Err(error) => return Err(error).context("cannot receive"),
        }
    }
    Ok(())
}

fn open(address: SocketAddr) -> io::Result<Socket> {
    let socket = Socket::new(Domain::for_address(address), Type::DGRAM, None)?;
    setsockopt(&socket, sockopt::Ipv4RecvTtl, &true)?;
    setsockopt(&socket, sockopt::IpRecvTos, &true)?;
    if address.is_ipv6() {
        socket.set_only_v6(false)?;
        setsockopt(&socket, sockopt::Ipv6RecvHopLimit, &true)?;
        setsockopt(&socket, sockopt::Ipv6RecvTClass, &true)?;
        setsockopt(&socket, sockopt::Ipv6RecvPacketInfo, &true)?;
    } else {
        setsockopt(&socket, sockopt::Ipv4PacketInfo, &true)?;
    }
    socket.set_recv_buffer_size(RECEIVE_BUFFER_BYTES)?;
    // A signal that comes just before a call is noticed this much later.
    socket.set_read_timeout(Some(Duration::from_millis(500)))?;
    socket.bind(&address.into())?;
    Ok(socket)
}

struct Receiver {
    socket: Socket,
    ttl: u8,
    hop_limit: u8,
    inbox: Inbox,
    buffer: Vec<u8>,
}

impl Receiver {
    fn answer_one(&mut self) -> nix::Result<()> {
        let fd = self.socket.as_raw_fd();
        let mut control = [0; 256];
        let mut parts = [IoSliceMut::new(&mut self.buffer)];
        let received =
            recvmsg::<SockaddrStorage>(fd, &mut parts, Some(&mut control), MsgFlags::empty())?;

        // The answer leaves from the address that the datagram was sent to, by any interface.
        let (mut ttl, mut own_ttl, mut to_v4, mut to_v6) = (None, self.ttl, None, None);
        let mut class = 0;
        for message in received.cmsgs()? {
            match message {
                ControlMessageOwned::Ipv4Ttl(value) => ttl = Some(value as u8),
                ControlMessageOwned::Ipv4Tos(value) => class = value,
                ControlMessageOwned::Ipv6TClass(value) => class = value as u8,
                ControlMessageOwned::Ipv6HopLimit(value) => {
                    (ttl, own_ttl) = (Some(value as u8), self.hop_limit);
                }
                ControlMessageOwned::Ipv4PacketInfo(info) => {
                    to_v4 = Some(libc::in_pktinfo { ipi_ifindex: 0, ..info });
                }
                ControlMessageOwned::Ipv6PacketInfo(info) => {
                    to_v6 = Some(libc::in6_pktinfo { ipi6_ifindex: 0, ..info });
                }
                _ => {}
            }
        }
        let (len, Some(peer)) = (received.bytes, received.address) else { return Ok(()) };
        let from = peer.as_sockaddr_in6().map(|&v6| SocketAddr::from(v6));
        let Some(from) = from.or(peer.as_sockaddr_in().map(|&v4| v4.into())) else { return Ok(()) };

        let arrival = Arrival { from, payload: &self.buffer[..len], ttl, marked: class & 3 == 3 };
        if let Some(answer) = self.inbox.receive(&arrival, own_ttl, system::now()) {
            let source = to_v6.as_ref().map(ControlMessage::Ipv6PacketInfo);
            let source = source.or(to_v4.as_ref().map(ControlMessage::Ipv4PacketInfo));
            let bytes = answer.to_bytes();
            // An answer that cannot leave is a lost answer, which senders expect.
            let _ = sendmsg(
                fd,
                &[IoSlice::new(&bytes)],
                source.as_slice(),
                MsgFlags::MSG_DONTWAIT,
                Some(&peer),
            );
        }
        Ok(())
    }
}
