//! A daemon's status as Prometheus metrics, over HTTP. `docs/commands.md` lists them.

use std::{
    collections::BTreeMap,
    net::{IpAddr, Ipv4Addr, SocketAddr},
    rc::Rc,
    str::FromStr,
    time::Duration,
};

use anyhow::{Context, Result};
use prometheus::{GaugeVec, IntCounterVec, Opts, Registry, TEXT_FORMAT, TextEncoder};
use tokio::{
    io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader},
    net::{TcpListener, TcpStream},
    task::JoinSet,
    time::{sleep, timeout},
};

use super::{LinkStatus, Status, socket::Daemon};

/// Where they are served unless the user says more.
pub const DEFAULT: &str = "127.0.0.1:21060";
const DEFAULT_PORT: u16 = 21060;
const MAX_CLIENTS: usize = 16;
const MAX_REQUEST_BYTES: u64 = 16 << 10;
const PATIENCE: Duration = Duration::from_secs(5);

/// Where to listen. A port alone is on loopback.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Address(SocketAddr);

impl Default for Address {
    fn default() -> Self {
        Self((Ipv4Addr::LOCALHOST, DEFAULT_PORT).into())
    }
}

impl FromStr for Address {
    type Err = anyhow::Error;

    fn from_str(text: &str) -> Result<Self> {
        let text = text.trim();
        let port = || text.parse().map(|port: u16| (Ipv4Addr::LOCALHOST, port).into()).ok();
        let host = || text.parse().map(|host: IpAddr| (host, DEFAULT_PORT).into()).ok();
        let address = text.parse().ok().or_else(port).or_else(host);
        address
            .map(Self)
            .with_context(|| format!("{text:?} is not a port, or an address such as {DEFAULT}"))
    }
}

/// Opens the port.
pub fn listen(Address(address): Address) -> Result<TcpListener> {
    let listener = std::net::TcpListener::bind(address).with_context(|| {
        format!("cannot serve metrics on {address}; choose another address or port")
    })?;
    listener.set_nonblocking(true)?;
    tracing::info!("metrics at http://{}/metrics", listener.local_addr()?);
    Ok(TcpListener::from_std(listener)?)
}

/// Answers scrapes for ever.
pub async fn serve(listener: TcpListener, daemon: Rc<dyn Daemon>) {
    let mut clients = JoinSet::new();
    loop {
        match listener.accept().await {
            Ok((stream, _)) => {
                drop(clients.spawn_local(timeout(PATIENCE, answer(stream, Rc::clone(&daemon)))))
            }
            // Out of descriptors or memory, for now.
            Err(_) => sleep(Duration::from_millis(100)).await,
        }
        if clients.len() >= MAX_CLIENTS {
            clients.join_next().await;
        }
    }
}

async fn answer(mut stream: TcpStream, daemon: Rc<dyn Daemon>) -> Result<()> {
    let mut lines = BufReader::new((&mut stream).take(MAX_REQUEST_BYTES)).lines();
    let request = lines.next_line().await?.unwrap_or_default();
    while lines.next_line().await?.is_some_and(|header| !header.is_empty()) {}
    let (code, body) = match request.split([' ', '?']).collect::<Vec<_>>()[..] {
        ["GET", "/metrics", ..] => ("200 OK", encode(&daemon.status())?),
        _ => ("404 Not Found", "GET /metrics\n".to_owned()),
    };
    let length = body.len();
    let head =
        format!("Content-Type: {TEXT_FORMAT}\r\nContent-Length: {length}\r\nConnection: close");
    Ok(stream.write_all(format!("HTTP/1.1 {code}\r\n{head}\r\n\r\n{body}").as_bytes()).await?)
}

type Gauge = (&'static str, &'static str, fn(&LinkStatus) -> f64);

const GAUGES: [Gauge; 12] = [
    ("capacity_bits_per_second", "The link's configured capacity.", |link| link.capacity_bps),
    (
        "measured_capacity_bits_per_second",
        "The capacity that the router uses for the link: less than the configured one if the link's \
         queue has been draining more slowly.",
        |link| link.measured_capacity_bps,
    ),
    ("target_bits_per_second", "The load that the router aims at on the link.", |link| {
        link.target_bps
    }),
    (
        "rate_bits_per_second",
        "The fair rate at which the link lets each flow of weight 1 send. It can exceed the \
         capacity of a link that is not full, and is 0 under a law with prices.",
        |link| link.rate_bps,
    ),
    (
        "price",
        "The measure of congestion that the link signals under a law with prices, or else 0.",
        |link| link.price.unwrap_or(0.0),
    ),
    (
        "load_bits_per_second",
        "The rate of all traffic for the link, averaged over about 60 ms or a round trip.",
        |link| link.load_bps,
    ),
    ("mean_rtt_seconds", "The mean round-trip time that the link's RCP senders report.", |link| {
        link.mean_rtt_s
    }),
    (
        "queue_bytes",
        "The length of the link's queue, read from its qdisc or estimated from its arrivals.",
        |link| link.queue_bytes,
    ),
    (
        "tick_lateness_p99_seconds",
        "The 99th percentile of how late the last 256 updates of the link's fair rate ran.",
        |link| link.tick_lateness_p99_s,
    ),
    ("idle", "1 while no RCP flow uses the link, or else 0.", |link| link.idle.into()),
    (
        "contested",
        "1 while traffic without RCP fills the link and has pushed RCP flows down to their \
         protected share, or else 0.",
        |link| link.contested.into(),
    ),
    (
        "observing",
        "1 while the link is set to measure traffic without stamping it, or else 0.",
        |link| link.observe.into(),
    ),
];

fn encode(status: &Status) -> Result<String> {
    let registry = Registry::new_custom(Some("rcp".to_owned()), None)?;
    let gauge = |name: &str, help: &str| {
        let family = GaugeVec::new(Opts::new(format!("link_{name}"), help), &["interface"])?;
        registry.register(Box::new(family.clone())).map(|()| family)
    };
    let counter = |name: &str, help: &str, labels: &[&str]| {
        let family = IntCounterVec::new(Opts::new(name, help), labels)?;
        registry.register(Box::new(family.clone())).map(|()| family)
    };
    let count = |family: &IntCounterVec, owner: &str, counts: &BTreeMap<String, u64>| {
        counts
            .iter()
            .for_each(|(kind, &count)| family.with_label_values(&[owner, kind]).inc_by(count));
    };

    for (name, help, value) in GAUGES {
        let family = gauge(name, help)?;
        status
            .links
            .iter()
            .for_each(|link| family.with_label_values(&[&link.interface]).set(value(link)));
    }
    let attached = gauge(
        "attached",
        "1 while the router runs on the interface, and 0 while it waits for it.",
    )?;
    status.waiting.iter().for_each(|link| attached.with_label_values(&[&link.interface]).set(0.0));
    let bytes = counter(
        "link_bytes_total",
        "Bytes of the link's packets, headers included, by whether they carry an RCP header.",
        &["interface", "traffic"],
    )?;
    let requests = counter(
        "link_requests_total",
        "Requests for a rate that the link has accepted from starting flows.",
        &["interface"],
    )?;
    let marked = counter(
        "link_marked_total",
        "Packets that the link has marked with ECN, under a law that does so.",
        &["interface"],
    )?;
    let packets = counter(
        "link_packets_total",
        "The link's packets, by whether they were stamped with its rate, or else why not.",
        &["interface", "outcome"],
    )?;
    let limited = counter(
        "link_limited_total",
        "Times that the link has limited a sender's request, weight or first rate. For the \
         limit rtt_bytes, bytes whose reported round trip it has limited.",
        &["interface", "limit"],
    )?;
    let routes = counter(
        "link_routes_total",
        "Packets that arrived by the interface, by whether XDP forwarded them, or else why not.",
        &["interface", "route"],
    )?;
    for link in &status.links {
        let name = link.interface.as_str();
        attached.with_label_values(&[name]).set(1.0);
        bytes.with_label_values(&[name, "rcp"]).inc_by(link.rcp_bytes);
        bytes.with_label_values(&[name, "other"]).inc_by(link.bytes.wrapping_sub(link.rcp_bytes));
        requests.with_label_values(&[name]).inc_by(link.requests);
        marked.with_label_values(&[name]).inc_by(link.marked);
        count(&packets, name, &link.packets);
        count(&limited, name, &link.limited);
        count(&routes, name, &link.routes);
    }
    let events = counter(
        "host_connections_total",
        "Events of the cgroup's TCP connections, such as negotiating RCP or falling back from it.",
        &["cgroup", "event"],
    )?;
    status.hosts.iter().for_each(|host| count(&events, &host.cgroup, &host.connections));
    Ok(TextEncoder::new().encode_to_string(&registry.gather())?)
}
