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

fn squat(namespace: &Namespace, wrapper: &str) -> Watched {
    let flags =
        format!("--reuid 65534 --regid 65534 --clear-groups --pdeathsig keep {wrapper} perl -e");
    daemon(command(namespace, "setpriv", &flags).arg(SQUATTER), "ready")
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
        let squatter = squat(&chain.router, wrapper);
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
