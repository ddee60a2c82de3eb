//! `rcp-ctl serve`: an ordinary TCP server that sends each client as many bytes as it asks for.

use std::{io, net::SocketAddr, time::Duration};

use anyhow::{Context, Result};
use rcp_daemon::system;
use socket2::{Domain, Socket, Type};
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::{TcpListener, TcpStream},
    time::{sleep, timeout},
};
use tracing::info;

use super::address;

const BACKLOG: i32 = 16_384;
/// How long a client may take to ask.
const PATIENCE: Duration = Duration::from_secs(60);
static ZEROS: [u8; 1 << 18] = [0; 1 << 18];

/// Arguments of `rcp-ctl serve`.
#[derive(clap::Args)]
pub struct Args {
    /// The address to listen on, optionally with a TCP port [default: every address, port 21059]
    #[arg(long, value_name = "ADDRESS")]
    listen: Option<String>,
    /// The TCP congestion control to send with, such as cubic or bbr [default: the machine's]
    #[arg(long, value_name = "NAME")]
    congestion: Option<String>,
}

/// Serves until a signal.
pub fn run(args: &Args) -> Result<()> {
    let address = address::to_listen_on(args.listen.as_deref())?;
    system::allow_many_files();
    let socket = Socket::new(Domain::for_address(address), Type::STREAM.nonblocking(), None)?;
    if let Some(name) = &args.congestion {
        socket.set_tcp_congestion(name.as_bytes()).with_context(|| {
            format!(
                "cannot use the congestion control {name:?}; try `modprobe tcp_{name}`, as root"
            )
        })?;
    }
    listen(&socket, address).with_context(|| address::cannot_listen(address))?;
    system::block_on(async {
        let stopped = system::stop_signal()?;
        let listener = TcpListener::from_std(socket.into())?;
        info!("listening on {}", listener.local_addr()?);
        tokio::select! {
            () = stopped => Ok(()),
            () = accept(&listener) => Ok(()),
        }
    })
}

fn listen(socket: &Socket, address: SocketAddr) -> io::Result<()> {
    if address.is_ipv6() {
        socket.set_only_v6(false)?;
    }
    socket.set_reuse_address(true)?;
    socket.set_tcp_nodelay(true)?;
    socket.bind(&address.into())?;
    socket.listen(BACKLOG)
}

async fn accept(listener: &TcpListener) {
    loop {
        match listener.accept().await {
            Ok((stream, _)) => drop(tokio::task::spawn_local(answer(stream))),
            // Out of descriptors or memory, for now.
            Err(_) => sleep(Duration::from_millis(100)).await,
        }
    }
}

/// The request is a count of bytes, as a big-endian `u64`.
async fn answer(mut stream: TcpStream) -> io::Result<()> {
    let mut left = timeout(PATIENCE, stream.read_u64()).await??;
    while left > 0 {
        left -= stream.write(&ZEROS[..left.min(ZEROS.len() as u64) as usize]).await? as u64;
    }
    Ok(())
}
