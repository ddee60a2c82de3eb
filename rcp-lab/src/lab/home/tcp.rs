//! The kernel's TCP, for a household's transfers.

use std::{io, net::SocketAddr, os::fd::AsRawFd, time::Duration};

use anyhow::{Context, Result};
use procfs::FromRead;
use socket2::SockRef;
use tokio::net::{TcpListener, TcpSocket, TcpStream};

use super::{
    network::Network,
    transfers::{Connection, Parts},
};
use crate::{
    FlowGroup, Namespace,
    traffic::request::{self, Sending},
};

const BACKLOG: u32 = 1024;

fn socket(address: SocketAddr, group: &FlowGroup) -> Result<TcpSocket> {
    let congestion = group.tcp.map(|tcp| tcp.congestion().to_owned());
    let socket = request::socket(
        address,
        &Sending { congestion, notsent_lowat_bytes: group.notsent_lowat_bytes },
    )?;
    // Or else the kernel would go on sending megabytes after a flow's stop.
    socket.set_linger(Some(Duration::ZERO))?;
    Ok(TcpSocket::from_std_stream(socket.into()))
}

pub fn listen(address: SocketAddr, group: &FlowGroup) -> Result<TcpListener> {
    let socket = socket(address, group)?;
    socket.bind(address)?;
    Ok(socket.listen(BACKLOG)?)
}

pub async fn accept(listener: &TcpListener) -> Result<TcpStream> {
    Ok(listener.accept().await?.0)
}

pub async fn connect(address: SocketAddr, group: &FlowGroup) -> Result<TcpStream> {
    Ok(socket(address, group)?.connect(address).await?)
}

impl Connection for TcpStream {
    fn parts(&mut self) -> Parts<'_> {
        let (socket, (reader, writer)) = (self.as_raw_fd(), self.split());
        let rtt = move || {
            // SAFETY: all zeros are a valid `tcp_info`, and the call writes no more than `len` bytes of it.
            let (status, info) = unsafe {
                let mut info: libc::tcp_info = std::mem::zeroed();
                let (place, mut len) =
                    ((&raw mut info).cast(), size_of_val(&info) as libc::socklen_t);
                (libc::getsockopt(socket, libc::IPPROTO_TCP, libc::TCP_INFO, place, &mut len), info)
            };
            nix::errno::Errno::result(status).map_err(io::Error::from)?;
            Ok(Duration::from_micros(info.tcpi_rtt.into()))
        };
        Parts { reader: Box::pin(reader), writer: Box::pin(writer), rtt: Box::new(rtt) }
    }

    fn close(&mut self) {
        // At worst it ends with a reset.
        let _ = SockRef::from(&*self).set_linger(None);
    }
}

/// The segments that both hosts have sent again.
pub fn retransmissions(network: &Network) -> Result<u64> {
    let count = |host: &Namespace| {
        let counters =
            host.enter(|| Ok(procfs::net::Snmp::from_file("/proc/thread-self/net/snmp")?));
        Ok(counters.context("cannot read TCP's counters")?.tcp_retrans_segs)
    };
    [&network.server, &network.client].into_iter().map(count).sum()
}
