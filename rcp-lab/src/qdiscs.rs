//! Queues' own counters, over netlink: too often asked to start `tc` for.

use anyhow::{Result, bail};
use netlink_packet_core::{NLM_F_DUMP, NLM_F_REQUEST, NetlinkMessage, NetlinkPayload};
use netlink_packet_route::{
    RouteNetlinkMessage,
    tc::{TcAttribute, TcHandle, TcMessage, TcStats2},
};
use netlink_sys::{Socket, SocketAddr, protocols::NETLINK_ROUTE};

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

/// One of a device's qdiscs.
#[derive(Clone, Debug)]
pub struct Qdisc {
    /// The device's index.
    pub device: u32,
    /// Whether all that the device sends passes it.
    pub is_root: bool,
    /// As tc names it, such as `tbf`.
    pub kind: String,
    /// What it has counted, with its children.
    pub counters: QueueCounters,
}

/// Reads the qdiscs of the network namespace that it was opened in.
pub struct Qdiscs {
    socket: Socket,
    request: Vec<u8>,
    buffer: Vec<u8>,
}

impl Qdiscs {
    /// Opens a socket in this thread's namespace.
    pub fn open() -> Result<Self> {
        let socket = Socket::new(NETLINK_ROUTE)?;
        socket.connect(&SocketAddr::new(0, 0))?;
        let mut message =
            NetlinkMessage::from(RouteNetlinkMessage::GetQueueDiscipline(TcMessage::default()));
        message.header.flags = NLM_F_REQUEST | NLM_F_DUMP;
        message.finalize();
        let mut request = vec![0; message.buffer_len()];
        message.serialize(&mut request);
        Ok(Self { socket, request, buffer: Vec::with_capacity(32 << 10) })
    }

    /// All of them, as they are now.
    pub fn read(&mut self) -> Result<Vec<Qdisc>> {
        self.socket.send(&self.request, 0)?;
        let mut found = Vec::new();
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
                        found.push(describe(qdisc));
                    }
                    NetlinkPayload::Done(_) => return Ok(found),
                    NetlinkPayload::Error(error) => bail!("cannot read the qdiscs: {error}"),
                    _ => {}
                }
            }
        }
    }
}

fn describe(qdisc: TcMessage) -> Qdisc {
    let (mut kind, mut counters) = (String::new(), QueueCounters::default());
    for attribute in qdisc.attributes {
        let groups = match attribute {
            TcAttribute::Stats2(groups) => groups,
            TcAttribute::Kind(name) => {
                kind = name;
                continue;
            }
            _ => continue,
        };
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
    Qdisc {
        device: qdisc.header.index.unsigned_abs(),
        is_root: qdisc.header.parent == TcHandle::ROOT,
        kind,
        counters,
    }
}
