//! The router's control socket: a line in, a line of JSON out.
//!
//! Its name is abstract, so each network namespace has its own and a killed router leaves no file.

use std::{
    io::{self, BufRead, Write},
    os::unix::net::UnixStream,
    sync::Arc,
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

use super::{control::Links, status::Status};

/// Any local user may connect, so clients get bounded memory and time.
const MAX_CLIENTS: usize = 32;
const MAX_REQUEST_BYTES: u64 = 256;
const PATIENCE: Duration = Duration::from_secs(5);

/// Claims this namespace's socket.
pub fn listen() -> Result<UnixListener> {
    let listener = match std::os::unix::net::UnixListener::bind_addr(&router_address()?) {
        Err(error) if error.kind() == io::ErrorKind::AddrInUse => {
            let holder = UnixStream::connect_addr(&router_address()?).ok();
            let holder = holder.and_then(|stream| getsockopt(&stream, PeerCredentials).ok());
            bail!(
                "a router is already running in this network namespace{}: \
                 stop it, and give one router all the interfaces",
                holder.map(|peer| format!(" (process {})", peer.pid())).unwrap_or_default()
            )
        }
        bound => bound.context("cannot open the control socket")?,
    };
    listener.set_nonblocking(true)?;
    Ok(UnixListener::from_std(listener)?)
}

/// Answers clients for ever.
pub async fn serve(listener: UnixListener, links: Arc<Links>) {
    let mut clients = JoinSet::new();
    loop {
        match listener.accept().await {
            Ok((stream, _)) => drop(clients.spawn(answer(stream, Arc::clone(&links)))),
            // Out of descriptors or memory, for now.
            Err(_) => tokio::time::sleep(Duration::from_millis(100)).await,
        }
        while clients.try_join_next().is_some() {}
        if clients.len() >= MAX_CLIENTS {
            clients.join_next().await;
        }
    }
}

async fn answer(stream: tokio::net::UnixStream, links: Arc<Links>) -> Result<()> {
    let mut stream = BufReader::new(stream);
    loop {
        let mut request = String::new();
        timeout(PATIENCE, (&mut stream).take(MAX_REQUEST_BYTES).read_line(&mut request)).await??;
        ensure!(request == "status\n", "unknown request");
        let reply = serde_json::to_string(&links.status())? + "\n";
        timeout(PATIENCE, stream.write_all(reply.as_bytes())).await??;
    }
}

/// Asks this namespace's router for its status.
pub fn ask_status() -> Result<Status> {
    let Ok(mut stream) = UnixStream::connect_addr(&router_address()?) else {
        bail!(
            "no router is running in this network namespace: \
             start one with `rcp-ctl router IFACE=RATE`"
        );
    };
    stream.set_read_timeout(Some(PATIENCE))?;
    let mut reply = String::new();
    let asked = stream
        .write_all(b"status\n")
        .and_then(|()| io::BufReader::new(stream).read_line(&mut reply));
    ensure!(asked.is_ok_and(|len| len > 0), "the router does not answer: is its process stopped?");
    serde_json::from_str(&reply).context("cannot read the router's answer: is it another version?")
}
