//! The client's side of the control sockets.

use std::{
    io::{BufRead, BufReader, Read, Write},
    time::{Duration, Instant},
};

use anyhow::{Context, Result, anyhow, bail, ensure};
use serde::de::DeserializeOwned;

use super::{
    Change, ClassQuery, Classes, Flows, Status, Verdict,
    clients::PATIENCE,
    names::{Holder, Role, Standing},
};
use crate::classes::Connection;

/// A change may load the programs of every link again.
const CHANGE_PATIENCE: Duration = Duration::from_secs(120);
/// How long host daemons have together, where there is a router to tell of.
const HOST_PATIENCE: Duration = Duration::from_secs(2);
/// More than all subscribers of both directions.
const MAX_ANSWER_BYTES: u64 = 512 << 20;

/// This namespace's router, or else any that poses as one.
fn router() -> Result<Holder, Option<Holder>> {
    let first = Role::Router.holders().into_iter().next().ok_or(None)?;
    if first.standing == Standing::Plain { Err(Some(first)) } else { Ok(first) }
}

fn no_router(beside: &str, impostor: Option<Holder>) -> anyhow::Error {
    let impostor = impostor.map(|holder| {
        format!(
            " (process {} has its socket's name, but not its privileges)",
            holder.credentials.pid()
        )
    });
    anyhow!(
        "no router is running in this network namespace{}{beside}: start one with `rcp-ctl router IFACE=UP --ingress IFACE=DOWN --steer`, or see `rcp-ctl init`",
        impostor.unwrap_or_default()
    )
}

fn ask<T: DeserializeOwned>(request: &str, patience: Duration) -> Result<T> {
    let router = router().map_err(|impostor| no_router("", impostor))?;
    send(&router, request);
    receive(&router, Instant::now() + patience)
}

/// Asks this namespace's router for its `limit` largest flows.
pub fn ask_for_flows(limit: u16) -> Result<Flows> {
    ask(&format!("flows {limit}"), PATIENCE)
}

/// Asks it for its classes.
pub(crate) fn ask_for_classes(query: &ClassQuery) -> Result<Classes> {
    ask(&format!("classes {}", serde_json::to_string(query)?), PATIENCE)
}

/// Asks it for a connection's class on each interface.
pub(crate) fn ask_to_classify(connection: &Connection) -> Result<Vec<Verdict>> {
    let answer: Option<_> =
        ask(&format!("classify {}", serde_json::to_string(connection)?), PATIENCE)?;
    answer.context("only root and the router's own user may learn who is in which class: use sudo")
}

/// Has this namespace's router change its settings.
pub fn ask_to_change(change: &Change) -> Result<()> {
    let refusal: Option<String> = ask(&serde_json::to_string(change)?, CHANGE_PATIENCE)?;
    refusal.map_or(Ok(()), |why| Err(anyhow!(why)))
}

/// Asks this namespace's router for its status.
pub(crate) fn ask_router() -> Result<Status> {
    ask("status", PATIENCE)
}

/// Asks every daemon of this namespace for its status. One that fails to answer becomes a warning, unless
/// it is the router.
pub fn ask_all() -> Result<Status> {
    let (router, mut hosts) = (router(), Role::Host.holders());
    hosts.retain(|holder| holder.standing != Standing::Plain);
    router.iter().chain(&hosts).for_each(|holder| send(holder, "status"));
    let start = Instant::now();
    let mut all = match &router {
        Ok(router) => receive(router, start + PATIENCE)?,
        Err(_) => Status::default(),
    };
    let deadline = start + if router.is_ok() { HOST_PATIENCE } else { PATIENCE };
    for holder in &hosts {
        match receive::<Status>(holder, deadline) {
            Ok(status) => all.hosts.extend(status.hosts),
            Err(error) => all.warnings.push(format!("{error:#}")),
        }
    }
    match router {
        Err(impostor) if all.hosts.is_empty() => match all.warnings.pop() {
            Some(warning) => bail!("{warning}"),
            None => Err(no_router(", and no host daemon", impostor)),
        },
        _ => Ok(all),
    }
}

/// A failure shows when no answer comes.
fn send(holder: &Holder, request: &str) {
    let _ = holder.stream.set_write_timeout(Some(PATIENCE));
    let _ = (&holder.stream).write_all(format!("{request}\n").as_bytes());
}

/// Reads what has come by the `deadline`, however slowly it is sent.
struct Until<'a>(&'a Holder, Instant);

impl Read for Until<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> std::io::Result<usize> {
        let (mut stream, left) = (&self.0.stream, self.1.saturating_duration_since(Instant::now()));
        if left.is_zero() {
            stream.set_nonblocking(true)
        } else {
            stream.set_read_timeout(Some(left))
        }?;
        stream.read(buffer)
    }
}

fn receive<T: DeserializeOwned>(holder: &Holder, deadline: Instant) -> Result<T> {
    let (process, mut reply) = (holder.credentials.pid(), Vec::new());
    let read = BufReader::new(Until(holder, deadline).take(MAX_ANSWER_BYTES))
        .read_until(b'\n', &mut reply);
    ensure!(read.is_ok(), "a daemon does not answer: is process {process} stopped?");
    ensure!(
        !reply.is_empty(),
        "process {process} has hung up without an answer: it is ending, or has too many clients"
    );
    // The parser's own error would repeat the answer's text.
    serde_json::from_slice(&reply).ok().with_context(|| {
        format!("process {process} does not answer as a daemon of this version does: restart it, or end it")
    })
}
