//! The daemons' control sockets: a line in, a line of JSON out.
//!
//! Their names are abstract, so each network namespace has its own and a killed daemon leaves no file.

use std::{
    io::{self, BufRead, Write},
    os::{
        linux::net::SocketAddrExt,
        unix::net::{SocketAddr, UnixStream},
    },
    rc::Rc,
    time::Duration,
};

use anyhow::{Context, Result, bail, ensure};
use nix::sys::socket::{getsockopt, sockopt::PeerCredentials};
use rcp_lab::router_address;
use tokio::{
    io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader},
    net::UnixListener,
    task::JoinSet,
    time::timeout,
};

use super::Status;

/// Any local user may connect, so clients get bounded memory and time.
const MAX_CLIENTS: usize = 32;
const MAX_REQUEST_BYTES: u64 = 256;
const PATIENCE: Duration = Duration::from_secs(5);

/// Host daemons in one network namespace.
const MAX_HOSTS: usize = 64;

/// What a daemon answers with.
type Report = Rc<dyn Fn() -> Status>;

fn host_addresses() -> impl Iterator<Item = SocketAddr> {
    (0..MAX_HOSTS).flat_map(|slot| SocketAddr::from_abstract_name(format!("rcp-ctl/host/{slot}")))
}

fn listen(address: &SocketAddr) -> io::Result<UnixListener> {
    let listener = std::os::unix::net::UnixListener::bind_addr(address)?;
    listener.set_nonblocking(true)?;
    UnixListener::from_std(listener)
}

/// Claims one of this namespace's sockets for host daemons.
pub fn listen_as_host() -> Result<UnixListener> {
    host_addresses().find_map(|address| listen(&address).ok()).with_context(|| {
        format!("{MAX_HOSTS} host daemons are running already: give one their common parent cgroup")
    })
}

/// Claims this namespace's socket for a router.
pub fn listen_as_router() -> Result<UnixListener> {
    match listen(&router_address()?) {
        Err(error) if error.kind() == io::ErrorKind::AddrInUse => {
            let holder = UnixStream::connect_addr(&router_address()?).ok();
            let holder = holder.and_then(|stream| getsockopt(&stream, PeerCredentials).ok());
            bail!(
                "a router is already running in this network namespace{}: \
                 stop it, and give one router all the interfaces",
                holder.map(|peer| format!(" (process {})", peer.pid())).unwrap_or_default()
            )
        }
        bound => bound.context("cannot open the control socket"),
    }
}

/// Answers clients for ever.
pub async fn serve(listener: UnixListener, report: Report) {
    let mut clients = JoinSet::new();
    loop {
        match listener.accept().await {
            Ok((stream, _)) => drop(clients.spawn_local(answer(stream, Rc::clone(&report)))),
            // Out of descriptors or memory, for now.
            Err(_) => tokio::time::sleep(Duration::from_millis(100)).await,
        }
        while clients.try_join_next().is_some() {}
        if clients.len() >= MAX_CLIENTS {
            clients.join_next().await;
        }
    }
}

async fn answer(stream: tokio::net::UnixStream, report: Report) -> Result<()> {
    let mut stream = BufReader::new(stream);
    loop {
        let mut request = String::new();
        timeout(PATIENCE, (&mut stream).take(MAX_REQUEST_BYTES).read_line(&mut request)).await??;
        ensure!(request == "status\n", "unknown request");
        let reply = serde_json::to_string(&report())? + "\n";
        timeout(PATIENCE, stream.write_all(reply.as_bytes())).await??;
    }
}

/// Asks every daemon of this namespace for its status.
pub fn ask_all() -> Result<Status> {
    let mut all = Status::default();
    for address in [router_address()?].into_iter().chain(host_addresses()) {
        if let Ok(stream) = UnixStream::connect_addr(&address) {
            let status = ask(stream)?;
            all.links.extend(status.links);
            all.hosts.extend(status.hosts);
        }
    }
    ensure!(
        !all.links.is_empty() || !all.hosts.is_empty(),
        "no router is running in this network namespace, and no host daemon: \
         start one with `rcp-ctl router IFACE=RATE`"
    );
    Ok(all)
}

fn ask(mut stream: UnixStream) -> Result<Status> {
    stream.set_read_timeout(Some(PATIENCE))?;
    let mut reply = String::new();
    let asked = stream
        .write_all(b"status\n")
        .and_then(|()| io::BufReader::new(stream).read_line(&mut reply));
    ensure!(asked.is_ok_and(|len| len > 0), "a daemon does not answer: is its process stopped?");
    serde_json::from_str(&reply).context("cannot read a daemon's answer: is it another version?")
}
