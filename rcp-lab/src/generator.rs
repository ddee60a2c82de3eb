//! Sending made-up frames from a packet socket.

use std::{io::IoSlice, os::fd::AsRawFd};

use anyhow::{Context, Result, ensure};
use nix::{
    ifaddrs::getifaddrs,
    setsockopt_impl, sockopt_impl,
    sys::socket::{LinkAddr, MsgFlags, MultiHeaders, bind, sendmmsg, setsockopt},
};
use socket2::{Domain, Socket, Type};

use crate::Namespace;

/// Packets of one system call: what a driver takes in one poll.
pub const BATCH: usize = 64;
/// `struct virtio_net_hdr` of a frame that is to go as it is.
const AS_IT_IS: [u8; 10] = [0; 10];

const PACKET_VNET_HDR: i32 = 15;

sockopt_impl!(
    /// Whether each frame follows a `virtio_net_hdr`.
    VnetHeader,
    SetOnly,
    libc::SOL_PACKET,
    PACKET_VNET_HDR,
    bool
);

/// A socket on one interface.
pub struct Generator(Socket);

impl Generator {
    /// Opens one in a namespace.
    pub fn open(namespace: &Namespace, interface: &str) -> Result<Self> {
        namespace.enter(|| {
            let mut entries = getifaddrs()?.filter(|entry| entry.interface_name == interface);
            let address = entries.find_map(|entry| entry.address?.as_link_addr().copied());
            // With no protocol, it receives nothing.
            let socket = Socket::new(Domain::PACKET, Type::RAW, None)
                .context("cannot open a packet socket")?;
            let mut address = *address.context("the benchmark's interface has gone")?.as_ref();
            address.sll_protocol = 0;
            // SAFETY: it is a whole `sockaddr_ll`.
            let address = unsafe {
                <LinkAddr as nix::sys::socket::SockaddrLike>::from_raw(
                    (&raw const address).cast(),
                    None,
                )
            };
            bind(
                socket.as_raw_fd(),
                &address.context("the benchmark's interface has no address")?,
            )?;
            setsockopt(&socket, VnetHeader, &true)?;
            Ok(Self(socket))
        })
    }

    /// Sends a frame so many times. The kernel takes each all its way before the next.
    pub fn send_singly(&self, frame: &[u8], count: usize) -> Result<()> {
        self.send_each(&vec![frame; count])
    }

    /// Sends these frames likewise.
    pub(crate) fn send_each(&self, frames: &[impl AsRef<[u8]>]) -> Result<()> {
        let whole = |frame| [IoSlice::new(&AS_IT_IS), IoSlice::new(frame)];
        let packets: Vec<_> = frames.iter().map(|frame| whole(frame.as_ref())).collect();
        let count = packets.len();
        let mut headers = MultiHeaders::<()>::preallocate(count, None);
        let sent = sendmmsg(
            self.0.as_raw_fd(),
            &mut headers,
            &packets,
            vec![None; count],
            [],
            MsgFlags::empty(),
        )?;
        ensure!(sent.count() == count, "the kernel did not take every packet");
        Ok(())
    }

    /// Sends a TCP segment over IPv4 for the kernel to cut into [`BATCH`], which then arrive together.
    pub fn send_burst(&self, frame: &[u8], payload_bytes: usize) -> Result<()> {
        const NEEDS_CHECKSUM_AND_TCP4: u16 = u16::from_ne_bytes([1, 1]);
        let (headers, each) =
            ((frame.len() - payload_bytes) as u16, (payload_bytes / BATCH) as u16);
        let cutting = [NEEDS_CHECKSUM_AND_TCP4, headers, each, 34, 16].map(u16::to_ne_bytes);
        self.0.send_vectored(&[IoSlice::new(cutting.as_flattened()), IoSlice::new(frame)])?;
        Ok(())
    }
}
