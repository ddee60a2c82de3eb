//! The names of the daemons' control sockets, and telling a daemon from whoever else has taken one.
//!
//! The names are abstract, so each network namespace has its own and a killed daemon leaves no file. Any user can
//! take such a name. A daemon therefore takes another if it must, and clients go by a holder's privileges.

use std::{
    ffi::OsStr,
    fs, io,
    os::{
        fd::OwnedFd,
        linux::net::SocketAddrExt,
        unix::{
            ffi::OsStrExt,
            net::{SocketAddr, UnixListener, UnixStream},
        },
    },
    thread,
    time::{Duration, Instant},
};

use caps::{CapSet, Capability};
use nix::sys::socket::{UnixCredentials, getsockopt, sockopt::PeerCredentials};
use socket2::{Domain, SockAddr, Socket, Type};

use crate::os::system;

const ROUTER: &str = "rcp-ctl/router";
const KEEPER: &str = "rcp-ctl/keeper";
const HOSTS: &str = "rcp-ctl/host";
/// Host daemons take numbered names first, which released clients know.
const HOST_SLOTS: usize = 64;
/// How long to go on knocking where too many others wait to be accepted.
const CROWD_PATIENCE: Duration = Duration::from_millis(500);

#[derive(Clone, Copy, PartialEq)]
pub enum Role {
    Router,
    Host,
    /// What keeps a router's flows for the next.
    Keeper,
}

/// What a socket's holder is.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Standing {
    /// Root, or a process that may change this namespace's network.
    Privileged,
    /// A process that this one cannot see.
    Hidden,
    /// Any other, which cannot be a daemon.
    Plain,
}

/// A connection to one who holds a name.
pub struct Holder {
    pub stream: UnixStream,
    pub credentials: UnixCredentials,
    pub standing: Standing,
}

/// Where the router of a network namespace answers, unless another process has taken that name.
pub fn router_address() -> io::Result<SocketAddr> {
    SocketAddr::from_abstract_name(ROUTER)
}

impl Role {
    fn prefix(self) -> &'static str {
        match self {
            Self::Router => ROUTER,
            Self::Host => HOSTS,
            Self::Keeper => KEEPER,
        }
    }

    fn usual_names(self) -> Vec<String> {
        match self {
            Self::Router | Self::Keeper => vec![self.prefix().to_owned()],
            Self::Host => (0..HOST_SLOTS).map(|slot| format!("{HOSTS}/{slot}")).collect(),
        }
    }

    /// Takes one of the usual names. If none is free, it takes one that nobody can foresee, and says so.
    pub fn claim(self) -> io::Result<(UnixListener, bool)> {
        let bind = |name: &str| UnixListener::bind_addr(&SocketAddr::from_abstract_name(name)?);
        match self.usual_names().iter().find_map(|name| bind(name).ok()) {
            Some(listener) => Ok((listener, true)),
            None => Ok((bind(&format!("{}/{:016x}", self.prefix(), system::secret()))?, false)),
        }
    }

    /// The names to try, by the kernel's list of sockets. Any user can put any bytes into that.
    pub fn names_in(self, listed: &[u8]) -> Vec<String> {
        let listed = String::from_utf8_lossy(listed);
        let names = listed.lines().filter_map(|line| line.split_once(" @")).map(|(_, name)| name);
        let mut names: Vec<_> =
            names.filter(|name| name.starts_with(self.prefix())).map(str::to_owned).collect();
        // The list can miss one while others come and go.
        names.extend(self.usual_names());
        names.sort_unstable_by(|one, other| (one.len(), one).cmp(&(other.len(), other)));
        names.dedup();
        names
    }

    /// All that listen under a name of this role, the most trusted first.
    pub fn holders(self) -> Vec<Holder> {
        let mut names = self.names_in(&fs::read("/proc/thread-self/net/unix").unwrap_or_default());
        let (mut holders, deadline) = (Vec::<Holder>::new(), Instant::now() + CROWD_PATIENCE);
        loop {
            names.retain(|name| match connect(name, self) {
                Ok(holder) => {
                    let plain = holders.iter().filter(|one| one.standing != Standing::Privileged);
                    let has_room =
                        holder.standing == Standing::Privileged || plain.count() < 2 * HOST_SLOTS;
                    holders.extend(has_room.then_some(holder));
                    false
                }
                Err(error) => error.kind() == io::ErrorKind::WouldBlock,
            });
            let has_router = self == Self::Router
                && holders.iter().any(|one| one.standing == Standing::Privileged);
            if names.is_empty() || has_router || Instant::now() > deadline {
                holders.sort_by_key(|holder| holder.standing);
                return holders;
            }
            thread::sleep(Duration::from_micros(100));
        }
    }
}

/// A listener whose backlog is full would keep a plain connect waiting.
fn connect(name: &str, role: Role) -> io::Result<Holder> {
    let socket = Socket::new(Domain::UNIX, Type::STREAM.nonblocking(), None)?;
    socket.connect(&SockAddr::unix(OsStr::from_bytes(format!("\0{name}").as_bytes()))?)?;
    socket.set_nonblocking(false)?;
    let credentials = getsockopt(&socket, PeerCredentials)?;
    Ok(Holder {
        stream: OwnedFd::from(socket).into(),
        standing: standing(&credentials, role),
        credentials,
    })
}

fn standing(peer: &UnixCredentials, role: Role) -> Standing {
    if peer.uid() == 0 {
        return Standing::Privileged;
    }
    if peer.pid() == 0 {
        return Standing::Hidden;
    }
    let held = caps::read(Some(peer.pid()), CapSet::Permitted).unwrap_or_default();
    let loads_ebpf =
        [Capability::CAP_BPF, Capability::CAP_SYS_ADMIN].iter().any(|one| held.contains(one));
    // A host daemon keeps only this one.
    if role == Role::Router && !loads_ebpf || !held.contains(&Capability::CAP_NET_ADMIN) {
        return Standing::Plain;
    }
    let process = procfs::process::Process::new(peer.pid()).and_then(|process| process.status());
    let users = |process: &str| fs::read(format!("/proc/{process}/uid_map")).ok();
    match process {
        Err(_) => Standing::Hidden,
        // Anyone has every capability in a user namespace of their own, and by running a setuid program.
        Ok(status)
            if [status.euid, status.suid] == [peer.uid(); 2]
                && users(&peer.pid().to_string()) == users("self") =>
        {
            Standing::Privileged
        }
        Ok(_) => Standing::Plain,
    }
}
