//! Calls and streams. Each end has a thread, so that no transfer's work adds to their delays.

use std::{
    net::{Ipv4Addr, UdpSocket},
    sync::atomic::AtomicBool,
    thread::{self, Scope},
    time::{Duration, Instant},
};

use anyhow::Result;
use rcp_common::steer::Way;
use socket2::SockRef;

use super::{GRACE, PATIENCE, Run, network::Network, server_of};
use crate::{FlowGroup, Household, Namespace, lab::wait::wait_until, scenario::Udp};

/// Those of IPv4 and UDP.
const HEADER_BYTES: usize = 28;
const MAX_BYTES: usize = 1500;
/// No burst is to be lost at its socket.
const RECEIVE_BUFFER_BYTES: usize = 4 << 20;

/// One call or stream.
pub struct Flow<'a> {
    group: &'a FlowGroup,
    member: u32,
    /// That of the end which starts each packet, and the other.
    sockets: [UdpSocket; 2],
}

/// Sockets at the client and at the `server`, which are connected through the router's NAT.
pub fn pair(network: &Network, server: Ipv4Addr, stop: &AtomicBool) -> Result<[UdpSocket; 2]> {
    let open = |namespace: &Namespace, address| {
        let socket = namespace.enter(|| Ok(UdpSocket::bind((address, 0))?))?;
        nix::sys::socket::setsockopt(
            &socket,
            nix::sys::socket::sockopt::RcvBufForce,
            &RECEIVE_BUFFER_BYTES,
        )?;
        SockRef::from(&socket).set_read_timeout(Some(PATIENCE))?;
        anyhow::Ok(socket)
    };
    let (near, far) =
        (open(&network.client, Ipv4Addr::UNSPECIFIED)?, open(&network.server, server)?);
    near.connect(far.local_addr()?)?;
    wait_until(stop, "a packet to cross the line", || {
        near.send(&[])?;
        let Ok((_, from)) = far.recv_from(&mut []) else { return Ok(false) };
        far.connect(from)?;
        Ok(true)
    })?;
    Ok([near, far])
}

/// Opens the sockets of all calls and streams.
pub fn connect<'a>(
    household: &'a Household,
    network: &Network,
    stop: &AtomicBool,
) -> Result<Vec<Flow<'a>>> {
    // Each hop learns its neighbours from this, even where there is no such flow.
    pair(network, super::network::SERVER, stop)?;
    let groups = household.scenario.flows.iter().filter(|group| group.tcp.is_none());
    let members = groups.flat_map(|group| (0..group.count).map(move |member| (group, member)));
    let connect = |(group, member)| {
        let mut sockets = pair(network, server_of(group), stop)?;
        if household.way_of(group) == Way::In {
            sockets.reverse();
        }
        Ok(Flow { group, member, sockets })
    };
    members.map(connect).collect()
}

pub fn spawn<'s>(scope: &'s Scope<'s, '_>, run: &'s Run<'_>, flows: &'s [Flow<'_>]) {
    for flow in flows {
        let [near, far] = &flow.sockets;
        match flow.group.udp {
            Some(Udp::Call { gap }) => {
                run.spawn(scope, move || {
                    send(run, flow, gap).map(|sent| run.samples().call_packets += sent)
                });
                run.spawn(scope, move || {
                    // An echo that cannot be sent is lost.
                    receive(run, far, |packet| drop(far.send(packet)));
                    Ok(())
                });
                run.spawn(scope, move || {
                    let mut rtts = Vec::new();
                    receive(run, near, |packet| {
                        let sent = packet
                            .first_chunk()
                            .map(|&time| Duration::from_nanos(u64::from_le_bytes(time)));
                        rtts.extend(sent.map(|sent| (sent, run.now().saturating_sub(sent))));
                    });
                    run.samples().call_rtts.extend(rtts);
                    Ok(())
                });
            }
            Some(Udp::Stream { rate }) => {
                let gap = rate.time_for(payload_bytes(flow.group) as f64);
                run.spawn(scope, move || {
                    send(run, flow, gap).map(|sent| run.samples().stream_packets += sent)
                });
                run.spawn(scope, move || {
                    let mut arrivals = 0;
                    receive(run, far, |_| arrivals += 1);
                    run.samples().stream_arrivals += arrivals;
                    Ok(())
                });
            }
            Some(Udp::Quic) | None => {}
        }
    }
}

fn payload_bytes(group: &FlowGroup) -> usize {
    group.packet_bytes as usize - HEADER_BYTES
}

/// Sends a flow's packets, each with the time, and returns how many.
fn send(run: &Run<'_>, flow: &Flow<'_>, gap: Duration) -> Result<u64> {
    let (mut packet, mut sent) = (vec![0; payload_bytes(flow.group)], 0);
    let mut due = flow.group.member(flow.member).0;
    while due < flow.group.stop && !run.is_over(GRACE) {
        let wait = (run.start + due).saturating_duration_since(Instant::now());
        thread::sleep(wait.min(PATIENCE));
        if wait <= PATIENCE {
            packet[..8].copy_from_slice(&(run.now().as_nanos() as u64).to_le_bytes());
            flow.sockets[0].send(&packet)?;
            (due, sent) = (due + gap, sent + 1);
        }
    }
    Ok(sent)
}

fn receive(run: &Run<'_>, socket: &UdpSocket, mut take: impl FnMut(&[u8])) {
    let mut packet = [0; MAX_BYTES];
    while !run.is_over(run.household.rtt() + GRACE) {
        // An empty one is a late greeting.
        if let Ok(len @ 1..) = socket.recv(&mut packet) {
            take(&packet[..len]);
        }
    }
}
