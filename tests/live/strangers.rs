//! Other users of the machine, who may ask for the status and nothing more.

use std::{
    io::Write,
    net::TcpStream,
    os::unix::net::UnixStream,
    time::{Duration, Instant},
};

use nix::sys::signal::Signal;
use rcp_daemon::status::socket::router_address;
use rcp_lab::Namespace;

use crate::{
    configuration::file,
    preflight::{check, sentences, warnings},
    support::*,
    visibility::scrape,
};

/// Holds the daemons' names and the metrics' port, and says yes to everything but on the first host's name.
const SQUATTER: &str = r#"
    use IO::Socket::UNIX; use IO::Socket::INET;
    $SIG{PIPE} = "IGNORE";
    @held = map { IO::Socket::UNIX->new(Local => "\0rcp-ctl/$_", Listen => 100) or die } "router", map "host/$_", 0..63;
    $port = IO::Socket::INET->new(LocalAddr => "127.0.0.1:21060", Listen => 1) or die;
    print STDERR "ready";
    while ($client = $held[0]->accept) { print $client "null\n"; push @open, $client }"#;

/// Connects to the router without end. It is ready once it could have filled the longest backlog.
const KNOCKER: &str = r#"
    use Socket;
    $name = pack_sockaddr_un "\0rcp-ctl/router";
    while (socket(S, AF_UNIX, SOCK_STREAM, 0) and connect(S, $name)) { print STDERR "ready" if ++$count == 5000 }"#;
/// Asks the router for its status without end.
const ASKER: &str = r#"
    use IO::Socket::UNIX;
    $router = IO::Socket::UNIX->new(Peer => "\0rcp-ctl/router") or die;
    while (print $router "status\n" and <$router>) { print STDERR "ready" unless $count++ }"#;

fn stranger(namespace: &Namespace, wrapper: &str, script: &str) -> Watched {
    let flags =
        format!("--reuid 65534 --regid 65534 --clear-groups --pdeathsig keep {wrapper} perl -e");
    daemon(command(namespace, "setpriv", &flags).arg(script), "ready")
}

#[test]
fn one_who_takes_a_daemons_names_is_passed_over() {
    needs_root!();
    let _alone = alone();
    // In a user namespace of one's own, anybody has every capability.
    let may_unshare = std::process::Command::new("setpriv")
        .args(["--reuid", "65534", "unshare", "-Ur", "true"])
        .status()
        .is_ok_and(|status| status.success());
    for wrapper in ["", "unshare -Ur"].into_iter().take(1 + usize::from(may_unshare)) {
        let chain = Chain::new().unwrap();
        let squatter = stranger(&chain.router, wrapper, SQUATTER);
        for request in ["set out=1mbit", "status"] {
            assert_refused(&mut rcp(&chain.router, request), &["no router", "not its privileges"]);
        }
        let (_file, flag) = file("metrics = true\nlink = [{ interface = 'out', rate = '1G' }]");
        let process = router(&chain.router, &flag);
        let told = || {
            let doubts = sentences(&check(&chain.router, &flag).1, "warn").concat();
            [doubts, warnings(&chain.router).concat(), process.stderr().unwrap()]
                .map(|text| text.matches("holds 127.0.0.1:21060").count())
        };
        assert_eq!(told(), [1, 1, 1]);
        stdout(&mut rcp(&chain.router, "set out=5mbit"));
        assert_eq!(status(&chain.router)["capacity_bps"], 5e6);
        let mut second = rcp(&chain.router, "router in=1gbit");
        assert_refused(&mut second, &["already running"]);

        drop(squatter);
        wait_for_port(&chain.router, 21060);
        assert!(scrape(&chain.router, "metrics").contains("rcp_link_attached"));
        let start = Instant::now();
        wait_for("the warning to go", || warnings(&chain.router).is_empty());
        assert!(start.elapsed() < Duration::from_secs(15), "it stayed until a routine review");
        assert_eq!(told(), [0, 0, 1]);
    }
}

#[test]
fn idle_clients_keep_nobody_out() {
    needs_root!();
    let (_alone, chain) = (alone(), Chain::new().unwrap());
    let _router = router(&chain.router, "out=1gbit --metrics");
    let crowd = || {
        let pair = |_| {
            let mut scraper = TcpStream::connect("127.0.0.1:21060")?;
            scraper.write_all(b"GET /metr")?;
            Ok((scraper, UnixStream::connect_addr(&router_address()?)?))
        };
        (0..200).map(pair).collect::<anyhow::Result<Vec<_>>>()
    };
    let crowd = chain.router.enter(crowd).unwrap();
    assert!(scrape(&chain.router, "metrics").contains("rcp_link_attached"));
    stdout(&mut rcp(&chain.router, "set out=5mbit"));
    // Both were served before the last of the crowd had run out of time.
    let (last, _) = crowd.last().unwrap();
    last.set_nonblocking(true).unwrap();
    assert_eq!(last.peek(&mut [0]).unwrap_err().kind(), std::io::ErrorKind::WouldBlock);
}

#[test]
fn a_user_who_connects_without_end_does_not_keep_root_waiting() {
    needs_root!();
    let (_alone, chain) = (alone(), Chain::new().unwrap());
    let _router = router(&chain.router, "out=1gbit");
    let mut knocker = stranger(&chain.router, "", KNOCKER);
    for request in ["set out=5mbit", "status"].repeat(3) {
        let start = Instant::now();
        stdout(&mut rcp(&chain.router, request));
        assert!(start.elapsed() < Duration::from_secs(3), "{request}: {:?}", start.elapsed());
    }
    assert!(knocker.status().unwrap().is_none());
}

#[test]
fn a_user_who_asks_without_end_gets_little_of_the_routers_time() {
    needs_root!();
    let (_alone, chain) = (alone(), Chain::new().unwrap());
    let process = router(&chain.router, "out=1gbit in=1gbit");
    let mut asker = stranger(&chain.router, "", ASKER);
    // That of the thread which answers, and takes the lock that a tick needs.
    let cpu_seconds = || {
        let stat = procfs::process::Process::new(process.id().cast_signed());
        let stat = stat.and_then(|it| it.task_main_thread()?.stat()).unwrap();
        (stat.utime + stat.stime) as f64 / procfs::ticks_per_second() as f64
    };
    let (start, before) = (Instant::now(), cpu_seconds());
    std::thread::sleep(Duration::from_secs(1));
    let share = (cpu_seconds() - before) / start.elapsed().as_secs_f64();
    // Beside the answers there are the wake-ups, the socket, and the router's own round.
    assert!(share < 0.2 && asker.status().unwrap().is_none(), "{share}");
}

#[test]
fn a_frozen_host_daemon_does_not_hide_the_router() {
    needs_root!();
    let (_alone, chain) = (alone(), Chain::new().unwrap());
    let _router = router(&chain.router, "out=1gbit");
    let script = r#"use IO::Socket::UNIX; $held = IO::Socket::UNIX->new(Local => "\0rcp-ctl/host/0", Listen => 9);
                    print STDERR "ready"; sleep 60"#;
    let _silent = daemon(command(&chain.router, "perl", "-e").arg(script), "ready");
    let all = json(&mut rcp(&chain.router, "status --json"));
    assert!(all["links"][0].is_object() && all["warnings"].to_string().contains("does not answer"));
    stdout(&mut rcp(&chain.router, "set out=5mbit"));
}

#[test]
fn a_router_under_nohup_outlives_a_hang_up() {
    needs_root!();
    let (_alone, chain) = (alone(), Chain::new().unwrap());
    for (wrapper, outlives) in [("nohup", true), ("env", false)] {
        let mut start = command(&chain.router, wrapper, "");
        let mut process = daemon(start.args([BINARY, "router", "out=1gbit"]), "target");
        process.signal(Signal::SIGHUP).unwrap();
        if outlives {
            // Signals come first, so an answer after this one shows that it was ignored.
            std::thread::sleep(Duration::from_millis(200));
            assert_eq!(status(&chain.router)["interface"], "out");
            process.signal(Signal::SIGTERM).unwrap();
        }
        assert!(ending(&mut process).success());
    }
}
