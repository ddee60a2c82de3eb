//! The daemons' control sockets: a line in, a line of JSON out.

use std::rc::Rc;

use anyhow::{Context, Result, anyhow, bail};
use nix::unistd::geteuid;
use socket2::SockRef;
use tokio::{
    io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader},
    net::{UnixListener, UnixStream},
    time::timeout,
};

pub(crate) use super::ask::{ask_for_classes, ask_router, ask_to_classify};
use super::{
    Change, ClassQuery, Classes, Flows, Status, Verdict,
    clients::{BACKLOG, Clients, PATIENCE},
    flows::MAX_LIMIT,
    names::{Role, Standing},
};
pub use super::{
    ask::{ask_all, ask_for_flows, ask_to_change},
    names::router_address,
};
use crate::{classes::Connection, os::ration::Ration};

const MAX_REQUEST_BYTES: u64 = 64 << 10;

/// What answers on a socket.
pub trait Daemon {
    /// What `rcp-ctl status` shows.
    fn status(&self) -> Status;

    /// What `rcp-ctl set` asks for.
    fn change(&self, _: &Change) -> Result<()> {
        bail!("only a router's settings can be changed")
    }

    /// Fails if only a restart would help.
    fn health(&self) -> Result<()> {
        Ok(())
    }

    /// Fails while it is not attached to all that it was given.
    fn readiness(&self) -> Result<()> {
        self.health()
    }

    /// What `rcp-ctl flows` shows: at most `limit` flows, with their addresses if the client `is_trusted`.
    fn flows(&self, limit: usize, is_trusted: bool) -> Flows {
        let _ = (limit, is_trusted);
        Flows::default()
    }

    /// What `rcp-ctl classes` shows, with single hosts and subscribers if the client `is_trusted`.
    fn classes(&self, query: &ClassQuery, is_trusted: bool) -> Classes {
        let _ = (query, is_trusted);
        Classes::default()
    }

    /// Whether its metrics have single subscribers.
    #[doc(hidden)]
    fn has_subscriber_metrics(&self) -> bool {
        false
    }

    /// What `rcp-ctl classify` shows.
    #[doc(hidden)]
    fn classify(&self, _: &Connection) -> Vec<Verdict> {
        Vec::new()
    }
}

fn listen(role: Role) -> Result<(UnixListener, bool)> {
    let (listener, is_usual) = role.claim().context("cannot open the control socket")?;
    SockRef::from(&listener).listen(BACKLOG)?;
    listener.set_nonblocking(true)?;
    Ok((UnixListener::from_std(listener)?, is_usual))
}

/// Opens a socket for a host daemon of this namespace.
pub fn listen_as_host() -> Result<UnixListener> {
    Ok(listen(Role::Host)?.0)
}

/// Opens the socket of this namespace's router, unless that has one already.
pub fn listen_as_router() -> Result<UnixListener> {
    // Of two routers that start at once, at least one sees the other. That with the usual name goes on.
    let refuse_another = || {
        let is_other = |pid: i32| pid.cast_unsigned() != std::process::id();
        let mut holders = Role::Router.holders().into_iter();
        match holders
            .find(|one| one.standing == Standing::Privileged && is_other(one.credentials.pid()))
        {
            Some(router) => bail!(
                "a router is already running in this network namespace (process {}): \
                 stop it, and give one router all the interfaces",
                router.credentials.pid()
            ),
            None => Ok(()),
        }
    };
    refuse_another()?;
    let (listener, is_usual) = listen(Role::Router)?;
    if !is_usual {
        refuse_another()?;
        tracing::warn!(
            "a process that is no router has taken the control socket's name, so this one has another, which \
             rcp-ctl finds by itself: `ss -xlp | grep rcp-ctl/router` names the process"
        );
    }
    Ok(listener)
}

/// Answers clients for ever.
pub async fn serve(listener: UnixListener, daemon: Rc<dyn Daemon>) {
    let mut clients = Clients::new();
    loop {
        let Ok((stream, _)) = listener.accept().await else {
            Clients::pause().await;
            continue;
        };
        let privileged =
            stream.peer_cred().is_ok_and(|peer| [0, geteuid().as_raw()].contains(&peer.uid()));
        let ration = (!privileged).then(|| Rc::clone(&clients.ration));
        clients.add(converse(stream, Rc::clone(&daemon), ration), privileged).await;
    }
}

/// Only a client without privileges has a `ration`.
async fn converse(
    stream: UnixStream,
    daemon: Rc<dyn Daemon>,
    ration: Option<Rc<Ration>>,
) -> Result<()> {
    let mut stream = BufReader::new(stream);
    loop {
        let mut request = String::new();
        timeout(PATIENCE, (&mut stream).take(MAX_REQUEST_BYTES).read_line(&mut request)).await??;
        let reply = match &ration {
            Some(ration) => ration.turn().await.spend(|| answer(&request, &*daemon, false)),
            None => answer(&request, &*daemon, true),
        };
        timeout(PATIENCE, stream.write_all((reply? + "\n").as_bytes())).await??;
    }
}

/// A request is `status`, `flows` and a number, or in JSON `classes` and a [`ClassQuery`], `classify` and a [`Connection`], or a
/// [`Change`]. The answer to the last is null, or why it was refused.
pub(crate) fn answer(request: &str, daemon: &dyn Daemon, privileged: bool) -> Result<String> {
    Ok(if request == "status\n" {
        serde_json::to_string(&daemon.status())?
    } else if let Some(query) = request.strip_prefix("classes ") {
        serde_json::to_string(&daemon.classes(&serde_json::from_str(query)?, privileged))?
    } else if let Some(connection) = request.strip_prefix("classify ") {
        let connection = serde_json::from_str(connection)?;
        serde_json::to_string(&privileged.then(|| daemon.classify(&connection)))?
    } else if let Some(limit) = request.strip_prefix("flows ") {
        let limit = limit.trim().parse::<u16>()?.min(MAX_LIMIT);
        serde_json::to_string(&daemon.flows(limit.into(), privileged))?
    } else {
        let change = serde_json::from_str(request)?;
        let changed = if privileged {
            daemon.change(&change)
        } else {
            Err(anyhow!("only root or the router's own user may change its settings: use sudo"))
        };
        serde_json::to_string(&changed.err().map(|error| format!("{error:#}")))?
    })
}
