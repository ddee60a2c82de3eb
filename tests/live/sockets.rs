//! TCP sockets of the test's own, under `rcp-ctl host`.

use std::{
    fs,
    io::{self, Read, Write},
    net::SocketAddr,
    os::fd::AsRawFd,
    path::PathBuf,
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering::Relaxed},
    },
    thread,
    time::{Duration, Instant},
};

use nix::unistd::Pid;
use rcp_ctl::host::Cgroup;
use rcp_lab::Namespace;
use serde_json::Value;
use socket2::{Domain, Protocol, Socket, Type};

use crate::support::*;

const SO_MAX_PACING_RATE: i32 = 47;
pub const UNLIMITED: u32 = u32::MAX;
/// A link's target in payload bytes per second.
pub const TARGET: f64 = 0.95 * 100e6 / 8.0 * 1432.0 / 1514.0;

/// A chain with a router on both of its links, and a cgroup for sockets at both of its ends.
pub struct Hosts {
    pub daemon: Option<Watched>,
    pub router: Watched,
    /// The cgroup of the daemon and the sockets: at first the one that is made for the test.
    pub folder: PathBuf,
    cgroup: Cgroup,
    pub chain: Chain,
}

impl Hosts {
    pub fn without_daemon() -> Self {
        let chain = Chain::new().unwrap();
        chain.shape("100mbit", 250_000).unwrap();
        let cgroup = Cgroup::create().unwrap();
        Self {
            daemon: None,
            router: router(&chain.router, "out=100mbit in=100mbit"),
            folder: cgroup.folder().to_owned(),
            cgroup,
            chain,
        }
    }

    pub fn new() -> Self {
        let mut hosts = Self::without_daemon();
        hosts.start_daemon();
        hosts
    }

    pub fn start_daemon(&mut self) {
        self.start_daemon_with("");
    }

    pub fn start_daemon_with(&mut self, flags: &str) {
        self.daemon = Some(daemon(
            rcp(&self.chain.sender, &format!("host {flags} --cgroup")).arg(&self.folder),
            "use RCP",
        ));
        // It answers once it has logged all that it has to say at its start.
        self.counts();
    }

    pub fn counts(&self) -> Value {
        json(&mut rcp(&self.chain.sender, "status --json"))["hosts"][0]["connections"].take()
    }

    pub fn log(&self) -> String {
        self.daemon.as_ref().unwrap().stderr().unwrap()
    }

    /// Repeats some `traffic` until the daemon gives this cause for having no effect, or none for "".
    #[track_caller]
    pub fn wait_for_cause(&self, cause: &str, mut traffic: impl FnMut()) {
        wait_for(&format!("the cause {cause:?}"), || {
            traffic();
            thread::sleep(Duration::from_millis(100));
            let status = json(&mut rcp(&self.chain.sender, "status --json"));
            status["hosts"][0]["no_effect"][0]["cause"].as_str().unwrap_or_default() == cause
        });
    }

    /// A socket stays in the cgroup that its maker was in.
    pub fn sockets(&self, namespace: &Namespace, count: usize, protocol: Protocol) -> Vec<Socket> {
        fs::write(self.folder.join("cgroup.procs"), "0").unwrap();
        let sockets = namespace.enter(|| {
            Ok((0..count)
                .map(|_| Socket::new(Domain::IPV4, Type::STREAM, Some(protocol)))
                .collect::<io::Result<_>>()?)
        });
        fs::write(self.cgroup.folder().with_file_name("cgroup.procs"), "0").unwrap();
        sockets.unwrap()
    }

    pub fn listener(&self, protocol: Protocol) -> Socket {
        self.listen(protocol, address().port())
    }

    pub fn listener_on(&self, port: u16) -> Socket {
        self.listen(Protocol::TCP, port)
    }

    fn listen(&self, protocol: Protocol, port: u16) -> Socket {
        let listener = self.sockets(&self.chain.receiver, 1, protocol).remove(0);
        listener.bind(&SocketAddr::new(address().ip(), port).into()).unwrap();
        listener.listen(4096).unwrap();
        listener
    }

    pub fn client(&self, protocol: Protocol) -> Socket {
        self.sockets(&self.chain.sender, 1, protocol).remove(0)
    }
}

pub fn address() -> SocketAddr {
    SocketAddr::new(RECEIVER[0].parse().unwrap(), 5001)
}

/// The client's end of a new connection, and the server's.
pub fn connect(client: Socket, listener: &Socket) -> (Socket, Socket) {
    client.connect(&listener.local_addr().unwrap()).unwrap();
    (client, listener.accept().unwrap().0)
}

/// A client that sends without end, until this is dropped.
pub struct Upload {
    pub client: Socket,
    pub received: Arc<AtomicU64>,
}

impl Upload {
    pub fn start(client: Socket, listener: &Socket) -> Self {
        let (client, mut server) = connect(client, listener);
        let mut writer = client.try_clone().unwrap();
        let received = Arc::new(AtomicU64::new(0));
        let counter = Arc::clone(&received);
        thread::spawn(move || while writer.write_all(&[0; 65_536]).is_ok() {});
        thread::spawn(move || {
            let mut buffer = vec![0; 1 << 20];
            while let Ok(len @ 1..) = server.read(&mut buffer) {
                counter.fetch_add(len as u64, Relaxed);
            }
        });
        Self { client, received }
    }

    /// Bytes per second that arrive in the next second.
    pub fn rate(&self) -> f64 {
        let (start, before) = (Instant::now(), self.received.load(Relaxed));
        thread::sleep(Duration::from_secs(1));
        (self.received.load(Relaxed) - before) as f64 / start.elapsed().as_secs_f64()
    }

    /// The congestion control, and the pacing limit.
    pub fn control(&self) -> (String, u32) {
        let name = String::from_utf8(self.client.tcp_congestion().unwrap()).unwrap();
        (name.trim_end_matches('\0').to_owned(), pacing_limit(&self.client))
    }

    pub fn wait_to_follow(&self) {
        wait_for("the routers' rate", || (f64::from(self.control().1) / TARGET - 1.0).abs() < 0.1);
    }
}

impl Drop for Upload {
    fn drop(&mut self) {
        let _ = self.client.shutdown(std::net::Shutdown::Both);
    }
}

pub fn get_option<const LEN: usize>(socket: &Socket, level: i32, name: i32) -> [u8; LEN] {
    let (mut value, mut len) = ([0; LEN], LEN as u32);
    // SAFETY: `value` has `len` bytes.
    let status = unsafe {
        libc::getsockopt(socket.as_raw_fd(), level, name, value.as_mut_ptr().cast(), &mut len)
    };
    assert_eq!(status, 0);
    value
}

pub fn info(socket: &Socket) -> libc::tcp_info {
    let bytes: [u8; size_of::<libc::tcp_info>()] =
        get_option(socket, libc::IPPROTO_TCP, libc::TCP_INFO);
    // SAFETY: it is integers, for which any bytes are valid.
    unsafe { std::mem::transmute(bytes) }
}

pub fn set_option(socket: &Socket, level: i32, name: i32, value: &[u8]) -> io::Result<()> {
    // SAFETY: the call reads `value`.
    let status = unsafe {
        libc::setsockopt(socket.as_raw_fd(), level, name, value.as_ptr().cast(), value.len() as u32)
    };
    if status == 0 { Ok(()) } else { Err(io::Error::last_os_error()) }
}

pub fn limit_pacing(socket: &Socket, bytes_per_second: u32) {
    set_option(socket, libc::SOL_SOCKET, SO_MAX_PACING_RATE, &bytes_per_second.to_ne_bytes())
        .unwrap();
}

pub fn pacing_limit(socket: &Socket) -> u32 {
    u32::from_ne_bytes(get_option(socket, libc::SOL_SOCKET, SO_MAX_PACING_RATE))
}

/// The id and the name of each child of a process.
pub fn children_of(parent: u32) -> Vec<(Pid, String)> {
    let stats = procfs::process::all_processes().unwrap().flatten().flat_map(|it| it.stat());
    let children = stats.filter(|stat| stat.ppid == parent.cast_signed());
    children.map(|stat| (Pid::from_raw(stat.pid), stat.comm)).collect()
}

/// The process that lets a daemon's connections go if that is killed.
pub fn guardian_of(daemon: &Watched) -> Pid {
    let find = || children_of(daemon.id()).into_iter().find(|(_, name)| name == "rcp-release");
    wait_for("the daemon's second process", || find().is_some());
    find().unwrap().0
}

pub fn is_running(process: Pid) -> bool {
    let stat = procfs::process::Process::new(process.as_raw()).and_then(|it| it.stat());
    stat.is_ok_and(|stat| stat.state != 'Z')
}
