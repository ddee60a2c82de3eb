//! A VPN between the client and the server: all that it carries is one flow of UDP.
//!
//! It runs in userspace. The kernel's tunnels keep an inner flow's hash with the packet, and over veth the
//! router's qdisc would tell the flows apart by it, which no real wire allows.

use std::{
    net::Ipv4Addr,
    os::fd::AsFd,
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering::Relaxed},
    },
    thread::{self, JoinHandle},
};

use anyhow::{Context, Result};
use nix::poll::{PollFd, PollFlags, ppoll};
use tun_rs::DeviceBuilder;

use super::{PATIENCE, datagrams, network::Network};

/// These are WireGuard's.
pub const MTU: u16 = 1420;
const HEADER_BYTES: usize = 32;

/// The addresses inside.
pub const SERVER: Ipv4Addr = Ipv4Addr::new(198, 19, 0, 1);
const CLIENT: Ipv4Addr = Ipv4Addr::new(198, 19, 0, 2);

/// It carries packets until it is dropped.
pub struct Tunnel {
    is_over: Arc<AtomicBool>,
    carrier: Option<JoinHandle<()>>,
}

impl Tunnel {
    pub fn open(network: &Network, stop: &AtomicBool) -> Result<Self> {
        let [client, server] = datagrams::pair(network, super::network::SERVER, stop)?;
        let end =
            |(namespace, address, socket): (&crate::Namespace, Ipv4Addr, std::net::UdpSocket)| {
                let device = namespace.enter(|| {
                    let builder =
                        DeviceBuilder::new().name("vpn0").mtu(MTU).ipv4(address, 24, None);
                    builder.build_sync().context("cannot open /dev/net/tun for the tunnel")
                })?;
                device.set_nonblocking(true)?;
                socket.set_nonblocking(true)?;
                anyhow::Ok((device, socket))
            };
        let ends =
            [end((&network.client, CLIENT, client))?, end((&network.server, SERVER, server))?];
        let is_over = Arc::new(AtomicBool::new(false));
        let seen = Arc::clone(&is_over);
        let carrier = thread::spawn(move || {
            let mut packet = [0; HEADER_BYTES + MTU as usize];
            while !seen.load(Relaxed) {
                let files =
                    ends.iter().flat_map(|(device, socket)| [device.as_fd(), socket.as_fd()]);
                let mut files =
                    Vec::from_iter(files.map(|file| PollFd::new(file, PollFlags::POLLIN)));
                let _ = ppoll(&mut files, Some(PATIENCE.into()), None);
                // A packet that cannot be sent is lost, as in any tunnel.
                for ((device, socket), ready) in ends.iter().zip(files.chunks(2)) {
                    while ready[0].any() == Some(true)
                        && let Ok(len) = device.recv(&mut packet[HEADER_BYTES..])
                    {
                        let _ = socket.send(&packet[..HEADER_BYTES + len]);
                    }
                    while ready[1].any() == Some(true)
                        && let Ok(len) = socket.recv(&mut packet)
                    {
                        let _ = device.send(packet.get(HEADER_BYTES..len).unwrap_or_default());
                    }
                }
            }
        });
        Ok(Self { is_over, carrier: Some(carrier) })
    }
}

impl Drop for Tunnel {
    fn drop(&mut self) {
        self.is_over.store(true, Relaxed);
        self.carrier.take().map(JoinHandle::join);
    }
}
