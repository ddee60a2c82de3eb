//! `rcp-ctl serve`: an ordinary TCP server that sends each client as many bytes as it asks for,
//! or takes them.

use std::{io, net::SocketAddr, time::Duration};

use anyhow::Result;
use rcp_daemon::system;
use socket2::{Socket, TcpKeepalive};
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::{TcpListener, TcpStream},
    time::{sleep, timeout},
};
use tracing::info;

use super::{
    address,
    request::{self, Request, Sending, UNDERSTOOD, discard_some, write_some},
};
use crate::scenario::parse_low_water;

const BACKLOG: i32 = 16_384;
/// How long a client may take to ask.
const PATIENCE: Duration = Duration::from_secs(60);

/// Arguments of `rcp-ctl serve`.
#[derive(clap::Args)]
pub struct Args {
    /// The address to listen on, optionally with a TCP port [default: every address, port 21059]
    #[arg(long, value_name = "ADDRESS")]
    listen: Option<String>,
    /// The TCP congestion control to send with, such as cubic or bbr [default: the machine's]
    #[arg(long, value_name = "NAME")]
    congestion: Option<String>,
    /// Let a socket hold only this much unsent data (TCP_NOTSENT_LOWAT) [default: the machine's]
    #[arg(long, value_name = "BYTES", value_parser = parse_low_water)]
    notsent_lowat: Option<u32>,
}

/// Serves until a signal.
pub fn run(args: &Args) -> Result<()> {
    let address = address::to_listen_on(args.listen.as_deref())?;
    system::allow_many_files();
    let sending =
        Sending { congestion: args.congestion.clone(), notsent_lowat_bytes: args.notsent_lowat };
    let socket = request::socket(address, &sending)?;
    address::listening(listen(&socket, address), address)?;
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
    // A client that keeps its connection may be silent for any time, or be gone.
    socket.set_tcp_keepalive(&TcpKeepalive::new().with_time(PATIENCE))?;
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

async fn answer(mut stream: TcpStream) -> io::Result<()> {
    let mut request = Request::decode(timeout(PATIENCE, stream.read_u64()).await??);
    loop {
        let mut left = request.bytes;
        while left > 0 {
            left -= match request.is_upload {
                true => discard_some(&stream, left).await?,
                false => {
                    write_some(&mut stream, left, request.keeps && left == request.bytes).await?
                }
            };
        }
        if request.is_upload {
            stream.write_u8(UNDERSTOOD).await?;
        }
        if !request.keeps {
            return Ok(());
        }
        request = Request::decode(stream.read_u64().await?);
    }
}
