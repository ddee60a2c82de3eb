//! Other sockops programs on the same cgroup.

use std::{
    fs::{self, File},
    io::{Read, Write},
    os::fd::{AsRawFd, FromRawFd, OwnedFd},
    sync::atomic::Ordering::Relaxed,
};

use socket2::{Domain, Protocol, Socket, Type};

use crate::{sockets::*, support::*};

// The kernel's callbacks, and the flags that turn some on.
const CONNECT: i32 = 3;
const CONNECTED: i32 = 4;
const ACCEPTED: i32 = 5;
const ROUND_TRIP: i32 = 12;
const SEGMENT: i32 = 14;
const ON_STATE: i32 = 4;
const ON_ROUND_TRIP: i32 = 8;
const ON_OPTION: i32 = 32;
const ON_SEGMENT: i32 = 64;
const ALLOW_MULTI: i32 = 2;

/// A program that sets callback flags, and in one callback marks the socket with its count of data segments.
struct Neighbour {
    sets_at: i32,
    flags: i32,
    overwrites: bool,
    marks_at: i32,
    returns: i32,
}

const MONITOR: Neighbour = Neighbour {
    sets_at: CONNECTED,
    flags: ON_ROUND_TRIP,
    overwrites: false,
    marks_at: ROUND_TRIP,
    returns: 1,
};

impl Neighbour {
    fn instructions(&self) -> Vec<u64> {
        let op = |code: u64, to: u64, from: u64, offset: i16, value: i32| {
            let (offset, value) = (offset.cast_unsigned(), value.cast_unsigned());
            code | to << 8 | from << 12 | u64::from(offset) << 16 | u64::from(value) << 32
        };
        let (copy, set) = (|to, from| op(0xbf, to, from, 0, 0), |to, n| op(0xb7, to, 0, 0, n));
        let (field, call) = (|at| op(0x61, 2, 6, at, 0), |helper| op(0x85, 0, 0, 0, helper));
        let at = |callback, body: &[u64]| {
            [&[field(0), op(0x55, 2, 0, body.len() as i16, callback)], body].concat()
        };
        let kept = if self.overwrites { set(2, 0) } else { field(84) };
        let set_flags = [kept, op(0x47, 2, 0, 0, self.flags), copy(1, 6), call(59)];
        let count_on_stack = [field(152), op(0x63, 10, 2, -4, 0), copy(4, 10), op(7, 4, 0, 0, -4)];
        let set_mark =
            [copy(1, 6), set(2, libc::SOL_SOCKET), set(3, libc::SO_MARK), set(5, 4), call(49)];
        [
            vec![copy(6, 1)],
            at(self.sets_at, &set_flags),
            at(self.marks_at, &[&count_on_stack[..], &set_mark].concat()),
            vec![set(0, self.returns), op(0x95, 0, 0, 0, 0)],
        ]
        .concat()
    }

    /// It stays for as long as the cgroup.
    fn attach(&self, hosts: &Hosts, flags: i32) {
        const SOCK_OPS_PROGRAM: u64 = 13;
        const SOCK_OPS_HOOK: i32 = 3;
        let (code, cgroup) = (self.instructions(), File::open(&hosts.folder).unwrap());
        let (kind, name) =
            (SOCK_OPS_PROGRAM | (code.len() as u64) << 32, u64::from_ne_bytes(*b"next_doo"));
        let load = [kind, code.as_ptr() as u64, c"GPL".as_ptr() as u64, 0, 0, 0, name, b'r'.into()];
        // SAFETY: the kernel reads the requests and what they point to, and returns a new descriptor.
        unsafe {
            let program = libc::syscall(libc::SYS_bpf, 5, &load, size_of_val(&load));
            assert!(program >= 0, "{}", std::io::Error::last_os_error());
            let program = OwnedFd::from_raw_fd(program as i32);
            let attach = [cgroup.as_raw_fd(), program.as_raw_fd(), SOCK_OPS_HOOK, flags];
            assert_eq!(libc::syscall(libc::SYS_bpf, 8, &attach, size_of_val(&attach)), 0);
        }
    }
}

fn exchange((mut client, mut server): (&Socket, &Socket)) {
    client.write_all(b"?").unwrap();
    server.read_exact(&mut [0]).unwrap();
    server.write_all(b"!").unwrap();
    client.read_exact(&mut [0]).unwrap();
}

#[test]
fn a_neighbour_keeps_its_callbacks_and_rcp_works_beside_it() {
    needs_root!();
    let _alone = alone();
    let writer =
        Neighbour { sets_at: CONNECT, flags: ON_SEGMENT | ON_OPTION, marks_at: SEGMENT, ..MONITOR };
    for (neighbour, is_first) in [(&MONITOR, false), (&writer, false), (&writer, true)] {
        let mut hosts = Hosts::without_daemon();
        if is_first {
            neighbour.attach(&hosts, ALLOW_MULTI);
        }
        hosts.start_daemon();
        if !is_first {
            neighbour.attach(&hosts, ALLOW_MULTI);
        }
        let plain =
            hosts.chain.receiver.enter(|| Ok(std::net::TcpListener::bind((RECEIVER[0], 0))?));
        for listener in [hosts.listener(Protocol::TCP), plain.unwrap().into()] {
            // The daemon looks for neighbours once a second.
            wait_for("callbacks to the end", || {
                let (client, server) = connect(hosts.client(Protocol::TCP), &listener);
                (0..50).for_each(|_| exchange((&client, &server)));
                client.mark().unwrap() >= 40
            });
        }
        assert!(number(&hosts.counts()["jump_starts"]) >= 2.0);
    }
}

#[test]
fn a_neighbour_that_overwrites_the_flags_freezes_no_rate() {
    needs_root!();
    let (_alone, hosts) = (alone(), Hosts::new());
    Neighbour { sets_at: ACCEPTED, overwrites: true, ..MONITOR }.attach(&hosts, ALLOW_MULTI);
    Neighbour { flags: 0, overwrites: true, ..MONITOR }.attach(&hosts, ALLOW_MULTI);
    let listener = hosts.listener(Protocol::TCP);
    let (client, server) = connect(hosts.client(Protocol::TCP), &listener);
    exchange((&client, &server));
    assert_eq!([pacing_limit(&client), pacing_limit(&server)], [UNLIMITED; 2]);
    assert_eq!(hosts.counts()["jump_starts"], 1);
    hosts.wait_for_cause("blocked", || drop(connect(hosts.client(Protocol::TCP), &listener)));
}

#[test]
fn a_neighbour_that_overwrites_the_flags_with_one_of_its_own_lets_rcp_come_back() {
    needs_root!();
    let (_alone, hosts) = (alone(), Hosts::new());
    Neighbour { sets_at: ACCEPTED, overwrites: true, ..MONITOR }.attach(&hosts, ALLOW_MULTI);
    let (mut client, mut server) =
        connect(hosts.client(Protocol::TCP), &hosts.listener(Protocol::TCP));
    wait_for("the server's headers", || {
        server.write_all(&[0; 20_000]).unwrap();
        client.read_exact(&mut [0; 20_000]).unwrap();
        let links = json(&mut rcp(&hosts.chain.router, "status --json"))["links"].take();
        links.as_array().unwrap().iter().any(|link| number(&link["rcp_bytes"]) > 100_000.0)
    });
    assert!(server.mark().unwrap() > 0);
}

#[test]
fn a_neighbour_that_returns_zero_is_named_by_status_and_by_check() {
    needs_root!();
    let (_alone, hosts) = (alone(), Hosts::new());
    Neighbour { returns: 0, ..MONITOR }.attach(&hosts, ALLOW_MULTI);
    let listener = hosts.listener(Protocol::TCP);
    hosts.wait_for_cause("blocked", || drop(connect(hosts.client(Protocol::TCP), &listener)));
    let report = stdout(&mut rcp(&hosts.chain.router, "check"));
    let line = report.lines().find(|line| line.contains("other sockops programs")).unwrap();
    let cgroup = hosts.folder.file_name().unwrap().to_str().unwrap();
    assert!(line.starts_with("warn") && line.contains("next_door (id "), "{line}");
    assert_eq!(line.matches(cgroup).count(), 1, "{line}");
}

#[test]
fn a_neighbour_that_allows_no_other_is_named() {
    needs_root!();
    let (_alone, hosts) = (alone(), Hosts::without_daemon());
    MONITOR.attach(&hosts, 0);
    let mut host = rcp(&hosts.chain.sender, "host --cgroup");
    assert_refused(host.arg(&hosts.folder), &["allows no other", "bpftool cgroup tree"]);
}

#[test]
fn a_neighbour_below_keeps_its_callbacks_and_its_sockets_their_own_limits() {
    needs_root!();
    let (_alone, mut hosts) = (alone(), Hosts::new());
    let outer = hosts.folder.clone();
    hosts.folder = outer.join("inner");
    fs::create_dir(&hosts.folder).unwrap();
    let flags = ON_SEGMENT | ON_OPTION | ON_STATE;
    Neighbour { sets_at: ACCEPTED, flags, marks_at: SEGMENT, ..MONITOR }
        .attach(&hosts, ALLOW_MULTI);
    let listener = hosts.listener(Protocol::TCP);
    limit_pacing(&listener, 1_000_000);
    let plain = || hosts.chain.sender.enter(|| Ok(Socket::new(Domain::IPV4, Type::STREAM, None)?));
    let mut last = None;
    wait_for("callbacks to the end", || {
        let (client, server) = last.insert(connect(plain().unwrap(), &listener));
        (0..50).for_each(|_| exchange((client, server)));
        server.mark().unwrap() >= 40
    });
    assert_eq!(pacing_limit(&last.unwrap().1), 1_000_000);
    fs::remove_dir(&hosts.folder).unwrap();
}

#[test]
fn a_daemon_below_a_living_one_leaves_that_ones_sockets_alone() {
    needs_root!();
    let (_alone, mut hosts) = (alone(), Hosts::new());
    let _outer = hosts.daemon.take();
    hosts.folder = hosts.folder.join("inner");
    fs::create_dir(&hosts.folder).unwrap();
    let upload = Upload::start(hosts.client(Protocol::TCP), &hosts.listener(Protocol::TCP));
    upload.client.set_tcp_congestion(b"reno").unwrap();
    upload.wait_to_follow();
    hosts.start_daemon();
    let before = upload.received.load(Relaxed);
    wait_for("more data", || upload.received.load(Relaxed) > before + 2_000_000);
    assert_eq!(upload.control().0, "reno");
    fs::remove_dir(&hosts.folder).unwrap();
}
