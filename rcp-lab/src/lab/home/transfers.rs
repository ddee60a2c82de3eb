//! A household's downloads and uploads, over TCP or QUIC alike. The clients share a thread, and so do the
//! servers.
//!
//! A client asks with a size, in eight bytes. One end then sends that much, and the other says with one
//! byte that it has all of it. A group's port tells the server which end that is.

use std::{io, net::SocketAddr, pin::Pin, thread::Scope, time::Duration};

use anyhow::{Context, Result};
use futures_util::{
    StreamExt, TryStreamExt, future,
    stream::{self, FuturesUnordered},
};
use tokio::{
    io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt},
    time::{self, Instant},
};

use super::{PATIENCE, Run, network::port, quic, server_of, tcp};
use crate::{FlowGroup, Namespace, Repeat, household::Samples, lab::give_way, scenario::Udp};

const CHUNK_BYTES: usize = 1 << 16;
static ZEROS: [u8; CHUNK_BYTES] = [0; CHUNK_BYTES];

/// One end of a connection.
pub trait Connection {
    /// Its two directions, and a way to read its smoothed round trip meanwhile.
    fn parts(&mut self) -> Parts<'_>;
    /// Closes it in good order. One that is only dropped is cut off.
    fn close(&mut self) {}
}

pub struct Parts<'a> {
    pub reader: Pin<Box<dyn AsyncRead + 'a>>,
    pub writer: Pin<Box<dyn AsyncWrite + 'a>>,
    pub rtt: Box<dyn Fn() -> io::Result<Duration> + 'a>,
}

/// A group of flows, with its index.
type Group<'a> = (usize, &'a FlowGroup);

pub fn spawn<'s>(scope: &'s Scope<'s, '_>, run: &'s Run<'_>, identity: &'s quic::Identity) {
    let groups =
        || run.household.scenario.flows.iter().enumerate().filter(|(_, group)| group.tcp.is_some());
    run.spawn(scope, move || {
        host(run, &run.network.server, || groups().map(|group| serve(run, group, identity)))
    });
    run.spawn(scope, move || {
        let flows =
            || groups().flat_map(|group| (0..group.1.count).map(move |member| (group, member)));
        host(run, &run.network.client, || {
            flows().map(|(group, member)| client(run, group, member, identity))
        })
    });
}

/// Does a host's `tasks` until the run is over.
fn host<I>(run: &Run<'_>, namespace: &Namespace, tasks: impl FnOnce() -> I + Send) -> Result<()>
where
    I: Iterator<Item: Future<Output = Result<()>>>,
{
    namespace.enter(|| {
        // Real hosts do not take the router's CPU.
        give_way();
        tokio::runtime::Builder::new_current_thread().enable_all().build()?.block_on(async {
            let over = async {
                while !run.is_over(Duration::ZERO) {
                    time::sleep(PATIENCE).await;
                }
            };
            tokio::select! {
                biased;
                () = over => Ok(()),
                done = FuturesUnordered::from_iter(tasks()).try_collect() => done,
            }
        })
    })
}

fn address((index, group): Group<'_>) -> SocketAddr {
    (server_of(group), port(index)).into()
}

async fn serve(run: &Run<'_>, group: Group<'_>, identity: &quic::Identity) -> Result<()> {
    if group.1.udp == Some(Udp::Quic) {
        let endpoint = identity.listen(address(group), group.1)?;
        let incoming = stream::unfold((), async |()| Some((endpoint.accept().await?, ())));
        let answers = incoming.for_each_concurrent(None, async |incoming| {
            if let Ok(connection) = quic::accept(incoming, run).await {
                answer(run, group.1, connection).await;
            }
        });
        answers.await;
        return Ok(());
    }
    let listener = tcp::listen(address(group), group.1)?;
    let incoming = stream::repeat(()).then(|()| tcp::accept(&listener));
    let answer = async |connection| {
        answer(run, group.1, connection).await;
        Ok(())
    };
    incoming.try_for_each_concurrent(None, answer).await
}

/// Does what a client asks until it leaves, which it may do at any time.
async fn answer(run: &Run<'_>, group: &FlowGroup, mut connection: impl Connection) {
    let mut parts = connection.parts();
    while let Ok(bytes) = parts.reader.read_u64().await {
        if transfer(run, group, &mut parts, bytes, !group.upload).await.is_err() {
            return;
        }
    }
    drop(parts);
    connection.close();
}

/// One flow, from its start to its group's stop.
async fn client(
    run: &Run<'_>,
    group: Group<'_>,
    member: u32,
    identity: &quic::Identity,
) -> Result<()> {
    let (address, stop) = (address(group), Instant::from_std(run.start + group.1.stop));
    let flow = async {
        if group.1.udp == Some(Udp::Quic) {
            ask(run, group, member, async || identity.connect(address, group.1, run).await).await
        } else {
            ask(run, group, member, async || tcp::connect(address, group.1).await).await
        }
    };
    match future::select(Box::pin(time::sleep_until(stop)), Box::pin(flow)).await {
        future::Either::Left(_) => Ok(()),
        future::Either::Right((done, _)) => {
            done.with_context(|| format!("a connection of {:?} broke", group.1.name))
        }
    }
}

async fn ask<C: Connection>(
    run: &Run<'_>,
    (index, group): Group<'_>,
    member: u32,
    connect: impl AsyncFn() -> Result<C>,
) -> Result<()> {
    let (start, size) = group.member(member);
    let wait = |since_start| time::sleep_until(Instant::from_std(run.start + start + since_start));
    let next = |repeat: Repeat| wait(repeat.next(run.now().saturating_sub(start)));
    wait(Duration::ZERO).await;
    let mut kept = None;
    if let (Some(repeat @ Repeat::Every(_)), false) = (group.repeat, group.reconnects) {
        kept = Some(connect().await?);
        next(repeat).await;
    }
    loop {
        let timed = Timed { run, group: (index, group), from: run.now() };
        let mut connection = match kept.take() {
            Some(connection) => connection,
            None => connect().await?,
        };
        let (mut parts, bytes) = (connection.parts(), size.unwrap_or(u64::MAX));
        parts.writer.write_u64(bytes).await?;
        transfer(run, group, &mut parts, bytes, group.upload).await?;
        drop((parts, timed));
        if group.repeat.is_some() && !group.reconnects {
            kept = Some(connection);
        } else {
            connection.close();
            drop(connection);
        }
        let Some(repeat) = group.repeat else { return Ok(()) };
        next(repeat).await;
    }
}

/// Notes a transfer's time when it is dropped, whether that has finished or not.
struct Timed<'a> {
    run: &'a Run<'a>,
    group: Group<'a>,
    from: Duration,
}

impl Drop for Timed<'_> {
    fn drop(&mut self) {
        self.run.samples().transfer(self.group, self.from, self.run.now());
    }
}

/// One end's part in moving so many `bytes`.
async fn transfer(
    run: &Run<'_>,
    group: &FlowGroup,
    Parts { reader, writer, rtt }: &mut Parts<'_>,
    mut bytes: u64,
    is_sender: bool,
) -> io::Result<()> {
    let chunk = |left: u64| left.min(CHUNK_BYTES as u64) as usize;
    if !is_sender {
        let (mut buffer, way) = (vec![0; chunk(bytes)], run.household.way_of(group));
        while bytes > 0 {
            let got = reader.read(&mut buffer[..chunk(bytes)]).await? as u64;
            if got == 0 {
                return Err(io::ErrorKind::UnexpectedEof.into());
            }
            run.samples().deliver(way, run.now(), got);
            bytes -= got;
        }
        return writer.write_u8(0).await;
    }
    let send = async {
        while bytes > 0 {
            bytes -= writer.write(&ZEROS[..chunk(bytes)]).await? as u64;
        }
        reader.read_u8().await.map(drop)
    };
    let watch = async {
        loop {
            time::sleep(Samples::STEP).await;
            let rtt = rtt()?;
            run.samples().loaded_rtts.push(rtt);
        }
    };
    tokio::select! {
        biased;
        sent = send => sent,
        failed = watch => failed,
    }
}
