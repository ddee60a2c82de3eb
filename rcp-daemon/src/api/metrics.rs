//! Serving a daemon's status over HTTP: Prometheus's metrics, and the answers to probes.

use std::{
    fmt, io,
    net::{IpAddr, Ipv4Addr, SocketAddr},
    rc::Rc,
    str::FromStr,
    time::Duration,
};

use anyhow::{Context, Result};
use nix::unistd::geteuid;
use procfs::net::TcpState;
use prometheus::TEXT_FORMAT;
use socket2::{Domain, Socket, Type};
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::{TcpListener, TcpStream},
    sync::watch,
    time::{sleep, timeout},
};

use super::{
    ClassQuery, Order,
    clients::{BACKLOG, Clients, PATIENCE},
    series::encode,
    socket::Daemon,
};
use crate::{base::Fault, os::ration::Ration};

/// Where they are served unless the user says more.
pub const DEFAULT: &str = "127.0.0.1:21060";
const DEFAULT_PORT: u16 = 21060;
/// What their faults are about.
const SUBJECT: &str = "metrics";
const MAX_REQUEST_BYTES: u64 = 16 << 10;
const MAX_HEADERS: usize = 64;
/// Only the busiest so many of a link's subscribers have series.
const MAX_SUBSCRIBERS: usize = 10_000;
/// How often to try a port again that another user holds.
const RETRY_TIME: Duration = Duration::from_secs(1);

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
        // A template writes the brackets before it knows the family.
        let bracketed = || text.strip_prefix('[')?.replacen("]:", ":", 1).parse().ok();
        let address = text.parse().ok().or_else(port).or_else(host).or_else(bracketed);
        address
            .map(Self)
            .with_context(|| format!("{text:?} is not a port, or an address such as {DEFAULT}"))
    }
}

impl fmt::Display for Address {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

/// The port of a daemon's metrics.
pub struct Port {
    address: Address,
    /// None while another user holds it.
    listener: Option<std::net::TcpListener>,
    is_open: watch::Sender<bool>,
}

impl Port {
    /// Whether the daemon has it, now and later.
    pub(crate) fn is_open(&self) -> watch::Receiver<bool> {
        self.is_open.subscribe()
    }

    /// Why nobody could fetch the metrics yet.
    pub(crate) fn hindrance(&self) -> Option<Fault> {
        hindrance(self.address, self.listener.is_some())
    }
}

/// With `is_early` it succeeds before an interface has the address, as at boot.
fn bind(Address(address): Address, is_early: bool) -> io::Result<Socket> {
    let socket = Socket::new(Domain::for_address(address), Type::STREAM.nonblocking(), None)?;
    socket.set_reuse_address(true)?;
    if address.is_ipv4() {
        socket.set_freebind_v4(is_early)
    } else {
        socket.set_freebind_v6(is_early)
    }?;
    socket.bind(&address.into())?;
    Ok(socket)
}

fn open(address: Address) -> io::Result<std::net::TcpListener> {
    let socket = bind(address, true)?;
    socket.listen(BACKLOG).map(|()| socket.into())
}

/// Whether a port that is in use is not root's or this user's. No other user may keep a daemon from starting.
fn is_strangers(Address(address): Address) -> bool {
    let own = procfs::process::Process::myself();
    let tables = own.iter().flat_map(|own| [own.tcp(), own.tcp6()]).flatten().flatten();
    !tables
        .filter(|one| one.state == TcpState::Listen && one.local_address.port() == address.port())
        .any(|one| [0, geteuid().as_raw()].contains(&one.uid))
}

/// Takes a failure to bind for None if it may pass.
fn excuse<T>(address: Address, bound: io::Result<T>) -> Result<Option<T>, Fault> {
    let error = match bound {
        Ok(bound) => return Ok(Some(bound)),
        Err(error) => error,
    };
    let fix = match error.kind() {
        io::ErrorKind::AddrInUse if is_strangers(address) => return Ok(None),
        io::ErrorKind::AddrInUse => "choose another port",
        io::ErrorKind::PermissionDenied => "choose a port from 1024 up",
        _ => "choose another address",
    };
    Err(Fault::new(SUBJECT, format!("cannot serve metrics on {address} ({error})"), fix))
}

/// Fails if [`listen`] would.
pub(crate) fn probe(address: Address) -> Result<(), Fault> {
    excuse(address, bind(address, true)).map(drop)
}

/// Why nobody could fetch a daemon's metrics yet.
pub(crate) fn hindrance(address: Address, is_served: bool) -> Option<Fault> {
    let any_port = Address(SocketAddr::new(address.0.ip(), 0));
    if bind(any_port, false).is_err_and(|error| error.kind() == io::ErrorKind::AddrNotAvailable) {
        let found = format!("no interface has the address of the metrics, {address}");
        return Some(Fault::new(SUBJECT, found, "add it, or correct it"));
    }
    match (!is_served).then(|| excuse(address, bind(address, true)))? {
        Ok(Some(_)) => None,
        Ok(None) => {
            let found = format!("another user's process holds {address}, so metrics wait for it");
            Some(Fault::new(SUBJECT, found, "end it, or choose another port"))
        }
        Err(fault) => Some(fault),
    }
}

/// Opens the port, if that can be done yet.
pub fn listen(address: Address) -> Result<Port> {
    let listener = excuse(address, open(address))?.inspect(announce);
    Ok(Port { address, is_open: watch::Sender::new(listener.is_some()), listener })
}

fn announce(listener: &std::net::TcpListener) {
    if let Ok(address) = listener.local_addr() {
        tracing::info!("metrics at http://{address}/metrics");
    }
}

/// Answers scrapes for ever.
pub async fn serve(Port { address, mut listener, is_open }: Port, daemon: Rc<dyn Daemon>) {
    let listener = loop {
        if let Some(listener) = listener.and_then(|one| TcpListener::from_std(one).ok()) {
            break listener;
        }
        sleep(RETRY_TIME).await;
        listener = open(address).ok().inspect(announce);
        if listener.is_some() {
            is_open.send_replace(true);
        }
    };
    let mut clients = Clients::new();
    loop {
        let Ok((stream, _)) = listener.accept().await else {
            Clients::pause().await;
            continue;
        };
        let answer = answer(stream, Rc::clone(&daemon), Rc::clone(&clients.ration));
        clients.add(timeout(PATIENCE, answer), false).await;
    }
}

async fn answer(mut stream: TcpStream, daemon: Rc<dyn Daemon>, ration: Rc<Ration>) -> Result<()> {
    let (code, body) = match requested_path(&mut stream).await?.as_str() {
        "/metrics" => ("200 OK", ration.turn().await.spend(|| page(&*daemon))?),
        "/healthz" => verdict(daemon.health()),
        "/readyz" => verdict(ration.turn().await.spend(|| daemon.readiness())),
        _ => ("404 Not Found", "GET /metrics\n".to_owned()),
    };
    let length = body.len();
    let head =
        format!("Content-Type: {TEXT_FORMAT}\r\nContent-Length: {length}\r\nConnection: close");
    Ok(stream.write_all(format!("HTTP/1.1 {code}\r\n{head}\r\n\r\n{body}").as_bytes()).await?)
}

/// What a GET asks for, without its query. It is empty for any other request.
async fn requested_path(stream: &mut TcpStream) -> Result<String> {
    let (mut stream, mut head) = (stream.take(MAX_REQUEST_BYTES), Vec::new());
    loop {
        let has_ended = stream.read_buf(&mut head).await? == 0;
        let mut headers = [httparse::EMPTY_HEADER; MAX_HEADERS];
        let mut request = httparse::Request::new(&mut headers);
        if request.parse(&head) != Ok(httparse::Status::Partial) || has_ended {
            let target = request.path.filter(|_| request.method == Some("GET"));
            return Ok(target.and_then(|it| it.split('?').next()).unwrap_or_default().to_owned());
        }
    }
}

fn page(daemon: &dyn Daemon) -> Result<String> {
    let query =
        ClassQuery { limit: Some(MAX_SUBSCRIBERS), order: Order::Load, ..ClassQuery::default() };
    let mut classes = daemon.classes(&query, daemon.has_subscriber_metrics());
    classes.classes.retain(|class| class.host.is_none());
    encode(&daemon.status(), &classes)
}

fn verdict(probed: Result<()>) -> (&'static str, String) {
    match probed {
        Ok(()) => ("200 OK", "ok\n".to_owned()),
        Err(why) => ("503 Service Unavailable", format!("{why:#}\n")),
    }
}
