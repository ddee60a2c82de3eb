//! A queue's own counters, over netlink: too often asked to start `tc` for.

use anyhow::{Context, Result, bail};
use netlink_packet_core::{NLM_F_DUMP, NLM_F_REQUEST, NetlinkMessage, NetlinkPayload};
use netlink_packet_route::{
    RouteNetlinkMessage,
    tc::{TcAttribute, TcMessage, TcStats2},
};
use netlink_sys::{Socket, SocketAddr, protocols::NETLINK_ROUTE};

use super::Namespace;

/// What a qdisc has counted.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct QueueCounters {
    /// Bytes that have left.
    pub sent_bytes: u64,
    /// Bytes that wait.
    pub backlog_bytes: u64,
    /// Packets that found no room.
    pub drops: u64,
}

/// Reads the counters of a namespace's only tbf qdisc.
pub struct QueueProbe {
    socket: Socket,
    request: Vec<u8>,
    buffer: Vec<u8>,
}

impl QueueProbe {
    /// Opens a socket in the namespace.
    pub fn open(namespace: &Namespace) -> Result<Self> {
        let socket = namespace.enter(|| Ok(Socket::new(NETLINK_ROUTE)?))?;
        socket.connect(&SocketAddr::new(0, 0))?;
        let mut message =
            NetlinkMessage::from(RouteNetlinkMessage::GetQueueDiscipline(TcMessage::default()));
        message.header.flags = NLM_F_REQUEST | NLM_F_DUMP;
        message.finalize();
        let mut request = vec![0; message.buffer_len()];
        message.serialize(&mut request);
        Ok(Self { socket, request, buffer: Vec::with_capacity(32 << 10) })
    }

    /// The counters now.
    pub fn read(&mut self) -> Result<QueueCounters> {
        self.socket.send(&self.request, 0)?;
        let mut found = None;
        loop {
            self.buffer.clear();
            self.socket.recv(&mut self.buffer, 0)?;
            let mut rest = &self.buffer[..];
            while !rest.is_empty() {
                let message = NetlinkMessage::deserialize(rest)?;
                rest = rest
                    .get((message.header.length as usize).next_multiple_of(4)..)
                    .unwrap_or_default();
                match message.payload {
                    NetlinkPayload::InnerMessage(RouteNetlinkMessage::NewQueueDiscipline(
                        qdisc,
                    )) => {
                        found = found.or(counters(&qdisc));
                    }
                    NetlinkPayload::Done(_) => return found.context("the link's queue is gone"),
                    NetlinkPayload::Error(error) => bail!("cannot read the link's queue: {error}"),
                    _ => {}
                }
            }
        }
    }
}

fn counters(qdisc: &TcMessage) -> Option<QueueCounters> {
    qdisc
        .attributes
        .iter()
        .find(|attribute| matches!(attribute, TcAttribute::Kind(kind) if kind == "tbf"))?;
    let mut counters = QueueCounters::default();
    for attribute in &qdisc.attributes {
        let TcAttribute::Stats2(groups) = attribute else { continue };
        for group in groups {
            match group {
                TcStats2::Basic(basic) => counters.sent_bytes = basic.bytes,
                TcStats2::Queue(queue) => {
                    (counters.backlog_bytes, counters.drops) =
                        (queue.backlog.into(), queue.drops.into());
                }
                _ => {}
            }
        }
    }
    Some(counters)
}
