//! `rcp-ctl host`, seen from inside the sockets that it controls.

use std::{
    fs,
    io::{self, Read, Write},
    net::SocketAddr,
    os::fd::AsRawFd,
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering::Relaxed},
    },
    thread,
    time::Duration,
};

use nix::sys::{
    resource::{Resource, getrlimit, setrlimit},
    signal::Signal,
};
use rcp_ctl::host::Cgroup;
use rcp_lab::{Namespace, Process};
use serde_json::Value;
use socket2::{Domain, Protocol, Socket, Type};

use crate::support::*;

const SO_MAX_PACING_RATE: i32 = 47;
const UNLIMITED: u32 = u32::MAX;
/// A link's target in payload bytes per second.
const TARGET: f64 = 0.95 * 100e6 / 8.0 * 1432.0 / 1514.0;

/// A chain with a router on both of its links, and a cgroup for sockets at both of its ends.
struct Hosts {
    daemon: Option<Process>,
    router: Process,
    cgroup: Cgroup,
    chain: Chain,
}

impl Hosts {
    fn without_daemon() -> Self {
        let chain = Chain::new().unwrap();
        chain.shape("100mbit", 250_000).unwrap();
        Self {
            daemon: None,
            router: router(&chain.router, "out=100mbit in=100mbit"),
            cgroup: Cgroup::create().unwrap(),
            chain,
        }
    }

    fn new() -> Self {
        let mut hosts = Self::without_daemon();
        hosts.start_daemon();
        hosts
    }

    fn start_daemon(&mut self) {
        self.daemon = Some(daemon(
            rcp(&self.chain.sender, "host --cgroup").arg(self.cgroup.folder()),
            "use RCP",
        ));
    }

    fn counts(&self) -> Value {
        json(&mut rcp(&self.chain.sender, "status --json"))["hosts"][0]["connections"].take()
    }

    /// A socket stays in the cgroup that its maker was in.
    fn sockets(&self, namespace: &Namespace, count: usize, protocol: Protocol) -> Vec<Socket> {
        self.cgroup.entrance().unwrap().write_all(b"0").unwrap();
        let sockets = namespace.enter(|| {
            Ok((0..count)
                .map(|_| Socket::new(Domain::IPV4, Type::STREAM, Some(protocol)))
                .collect::<io::Result<_>>()?)
        });
        fs::write(self.cgroup.folder().with_file_name("cgroup.procs"), "0").unwrap();
        sockets.unwrap()
    }

    fn listener(&self, protocol: Protocol) -> Socket {
        let listener = self.sockets(&self.chain.receiver, 1, protocol).remove(0);
        listener.bind(&address().into()).unwrap();
        listener.listen(4096).unwrap();
        listener
    }

    fn client(&self, protocol: Protocol) -> Socket {
        self.sockets(&self.chain.sender, 1, protocol).remove(0)
    }
}

fn address() -> SocketAddr {
    SocketAddr::new(RECEIVER[0].parse().unwrap(), 5001)
}

/// A client that sends without end, until this is dropped.
struct Upload {
    client: Socket,
    received: Arc<AtomicU64>,
}

impl Upload {
    fn start(client: Socket, listener: &Socket) -> Self {
        client.connect(&address().into()).unwrap();
        let (mut server, mut writer) = (listener.accept().unwrap().0, client.try_clone().unwrap());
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

    /// Bytes that arrive in the next second.
    fn rate(&self) -> f64 {
        let before = self.received.load(Relaxed);
        thread::sleep(Duration::from_secs(1));
        (self.received.load(Relaxed) - before) as f64
    }

    /// The congestion control, and the pacing limit.
    fn control(&self) -> (String, u32) {
        let name = String::from_utf8(self.client.tcp_congestion().unwrap()).unwrap();
        let (mut limit, mut len) = (0_u32, 4);
        // SAFETY: `limit` has `len` bytes.
        let status = unsafe {
            libc::getsockopt(
                self.client.as_raw_fd(),
                libc::SOL_SOCKET,
                SO_MAX_PACING_RATE,
                (&raw mut limit).cast(),
                &mut len,
            )
        };
        assert_eq!(status, 0);
        (name.trim_end_matches('\0').to_owned(), limit)
    }

    fn wait_to_follow(&self) {
        wait_for("the routers' rate", || (f64::from(self.control().1) / TARGET - 1.0).abs() < 0.1);
    }
}

impl Drop for Upload {
    fn drop(&mut self) {
        let _ = self.client.shutdown(std::net::Shutdown::Both);
    }
}

fn set_option(socket: &Socket, level: i32, name: i32, value: &[u8]) -> io::Result<()> {
    // SAFETY: the call reads `value`.
    let status = unsafe {
        libc::setsockopt(socket.as_raw_fd(), level, name, value.as_ptr().cast(), value.len() as u32)
    };
    if status == 0 { Ok(()) } else { Err(io::Error::last_os_error()) }
}

fn limit_pacing(socket: &Socket, bytes_per_second: u32) {
    set_option(socket, libc::SOL_SOCKET, SO_MAX_PACING_RATE, &bytes_per_second.to_ne_bytes())
        .unwrap();
}

#[test]
fn an_applications_own_pacing_limit_holds() {
    measure(|| {
        let hosts = Hosts::new();
        let (listener, client) = (hosts.listener(Protocol::TCP), hosts.client(Protocol::TCP));
        limit_pacing(&client, 2_000_000);
        let upload = Upload::start(client, &listener);
        upload.rate();
        assert_near(upload.rate(), 2e6, 0.1);
        limit_pacing(&upload.client, 1_000_000);
        upload.rate();
        assert_eq!(upload.control().1, 1_000_000);
        limit_pacing(&upload.client, UNLIMITED);
        upload.wait_to_follow();
    });
}

#[test]
fn a_socket_gets_its_own_control_back_whenever_stamps_cease() {
    measure(|| {
        let mut hosts = Hosts::new();
        let (listener, client) = (hosts.listener(Protocol::TCP), hosts.client(Protocol::TCP));
        client.set_tcp_congestion(b"bbr").unwrap();
        limit_pacing(&client, 50_000_000);
        let upload = Upload::start(client, &listener);
        let falls_back = || {
            wait_for("the fall-back", || upload.control() == ("bbr".to_owned(), 50_000_000));
            assert!(upload.rate() > 0.8 * TARGET);
        };

        upload.wait_to_follow();
        assert_ne!(upload.control().0, "bbr");
        hosts.router.signal(Signal::SIGSTOP).unwrap();
        falls_back();
        hosts.router.signal(Signal::SIGCONT).unwrap();
        upload.wait_to_follow();

        for direction in ["in", "out"] {
            filter(
                &hosts.chain,
                FORWARDED,
                &format!("oifname \"{direction}\" tcp option 254 exists reset tcp option 254"),
            );
            falls_back();
            filter(&hosts.chain, FORWARDED, "");
            upload.wait_to_follow();
        }
        assert!(number(&hosts.counts()["fallbacks"]) >= 3.0);

        hosts.daemon = None;
        falls_back();
    });
}

#[test]
fn a_listener_that_is_older_than_the_daemon_still_negotiates() {
    measure(|| {
        let mut hosts = Hosts::without_daemon();
        let listener = hosts.listener(Protocol::TCP);
        hosts.start_daemon();
        let upload = Upload::start(hosts.client(Protocol::TCP), &listener);
        upload.wait_to_follow();
        assert_eq!(hosts.counts()["negotiated"], 2);
    });
}

#[test]
fn connections_without_room_for_the_option_keep_their_own_control() {
    needs_root!();
    let _alone = alone();
    let with_md5 = |socket: &Socket, peer: &str| {
        // struct tcp_md5sig: an address, flags and a prefix, the key's length, an interface, the key.
        let mut option = [0; 216];
        option[..2].copy_from_slice(&(libc::AF_INET as u16).to_ne_bytes());
        option[4..8].copy_from_slice(&peer.parse::<std::net::Ipv4Addr>().unwrap().octets());
        option[130..132].copy_from_slice(&8_u16.to_ne_bytes());
        set_option(socket, libc::IPPROTO_TCP, libc::TCP_MD5SIG, &option)
    };
    for protocol in [Protocol::MPTCP, Protocol::TCP] {
        let hosts = Hosts::new();
        let (listener, client) = (hosts.listener(protocol), hosts.client(protocol));
        if protocol == Protocol::TCP
            && with_md5(&listener, SENDER[0]).and(with_md5(&client, RECEIVER[0])).is_err()
        {
            return crate::privileges::announce_skip("its second half: this kernel has no TCP MD5");
        }
        let upload = Upload::start(client, &listener);
        wait_for("20 MB to arrive", || upload.received.load(Relaxed) > 20_000_000);
        wait_for("nothing to follow a rate", || {
            hosts.counts()["follows"] == hosts.counts()["fallbacks"]
        });
        assert_eq!(hosts.counts()["no_room"], u64::from(protocol == Protocol::TCP));
    }
}

#[test]
fn ten_thousand_connections_work_and_leave_nothing_behind() {
    needs_root!();
    const COUNT: usize = 10_000;
    let _alone = alone();
    let (_, most) = getrlimit(Resource::RLIMIT_NOFILE).unwrap();
    // Raising the hard limit takes a privilege that some containers withhold.
    let _ = setrlimit(Resource::RLIMIT_NOFILE, most, most).and(setrlimit(
        Resource::RLIMIT_NOFILE,
        most.max(25_000),
        most.max(25_000),
    ));
    let hosts = Hosts::new();
    let mut server =
        Process::spawn("serve", exec(&hosts.chain.sender, "", BINARY).arg("serve")).unwrap();
    wait_for_port(&hosts.chain.sender, 21059);

    let clients = hosts.sockets(&hosts.chain.receiver, COUNT, Protocol::TCP);
    for client in &clients {
        client.connect(&SocketAddr::new(SENDER[0].parse().unwrap(), 21059).into()).unwrap();
        client.set_read_timeout(Some(Duration::from_secs(60))).unwrap();
    }
    assert_eq!(hosts.counts()["negotiated"], COUNT);
    let sockets = stdout(&mut command(&hosts.chain.receiver, "ss", "-Htm state established"));
    println!("{}", sockets.lines().nth(1).unwrap().trim());
    // All at once, their first windows would be a hundred times the buffer, for any TCP.
    for batch in clients.chunks(50) {
        batch.iter().for_each(|mut client| client.write_all(&3000_u64.to_be_bytes()).unwrap());
        batch
            .iter()
            .for_each(|mut client| assert_eq!(client.read_to_end(&mut Vec::new()).unwrap(), 3000));
    }
    drop(clients);

    // A connection's state is freed with its socket, and TIME-WAIT keeps no socket.
    wait_for("every connection to end", || hosts.counts()["finished"] == COUNT);
    for namespace in [&hosts.chain.sender, &hosts.chain.receiver] {
        wait_for("every socket to go", || {
            stdout(&mut command(namespace, "ss", "-Ht state connected exclude time-wait"))
                .is_empty()
        });
    }
    server.signal(Signal::SIGTERM).unwrap();
    assert!(ending(&mut server).success());
}
