//! Metrics, `top`, `check` and the Wireshark dissector.

use std::{
    fs,
    io::{PipeWriter, Write},
    process::{Command, Stdio},
};

use rcp_lab::{Namespace, Process};
use rcp_laws::Hook;

use crate::{
    bulk::{self, SHARED_LINK, testbed},
    datagrams::*,
    hooks::attach,
    support::*,
};

pub fn scrape(namespace: &Namespace, path: &str) -> String {
    stdout(&mut command(
        namespace,
        "curl",
        &format!("-s --noproxy * http://127.0.0.1:21060/{path}"),
    ))
}

#[test]
fn metrics_are_off_until_asked_for_and_then_on_loopback() {
    needs_root!();
    let (_alone, chain) = (alone(), Chain::new().unwrap());
    let listeners = || stdout(&mut command(&chain.router, "ss", "-Hltn"));
    let quiet = router(&chain.router, "out=1gbit");
    assert_eq!(listeners(), "");
    drop(quiet);

    stdout(command(&chain.router, "ip", "link add").arg(r#"a"b\c"#).args(["type", "bridge"]));
    let _router = router(&chain.router, r#"out=1gbit a"b\c=1mbit late=1gbit --wait --metrics"#);
    assert!(listeners().lines().count() == 1 && listeners().contains(" 127.0.0.1:21060 "));
    assert!(is_stamped(&chain, RECEIVER[0]));
    let metrics = scrape(&chain.router, "metrics");
    for line in [
        r#"rcp_link_capacity_bits_per_second{interface="out"} 1000000000"#,
        r#"rcp_link_capacity_bits_per_second{interface="a\"b\\c"} 1000000"#,
        r#"rcp_link_packets_total{interface="out",outcome="stamped"} 1"#,
        r#"rcp_link_bytes_total{interface="out",traffic="rcp"} 1042"#,
        r#"rcp_link_attached{interface="late"} 0"#,
    ] {
        assert!(metrics.lines().any(|found| found == line), "{line} in {metrics}");
    }
    assert_documented(&metrics);
    assert_eq!(scrape(&chain.router, "other"), "GET /metrics\n");
}

pub fn assert_documented(metrics: &str) {
    let manual = include_str!("../../docs/commands.md");
    for name in metrics.lines().filter_map(|line| line.strip_prefix("# TYPE ")?.split(' ').next()) {
        assert!(manual.contains(name), "{name} is not in the manual");
    }
}

#[test]
fn top_shows_the_links_until_q() {
    needs_root!();
    let (_alone, chain) = (alone(), Chain::new().unwrap());
    let _router = router(&chain.router, "out=123mbit");
    assert_refused(&mut rcp(&chain.router, "top"), &["needs a terminal", "status"]);
    assert_top_follows_a_change(&chain.router, BINARY);
}

/// Starts `top` in a terminal, and returns it with its keyboard.
pub fn top(router: &Namespace, binary: &str) -> (Process, PipeWriter) {
    let (keys, keyboard) = std::io::pipe().unwrap();
    let mut terminal = command(router, "script", "-qe /dev/null -c");
    terminal
        .arg(r#"stty rows 30 cols 100; exec "$RCP" top"#)
        .env("RCP", binary)
        .env("SHELL", "/bin/sh");
    (Process::spawn("top", terminal.stdin(Stdio::from(keys))).unwrap(), keyboard)
}

/// For a router whose link `out` has 123 Mbit/s.
pub fn assert_top_follows_a_change(router: &Namespace, binary: &str) {
    let (mut top, mut keyboard) = top(router, binary);
    wait_for("the link", || top.stdout().unwrap().contains("123"));
    stdout(&mut command(router, binary, "set out=456mbit"));
    wait_for("the change", || top.stdout().unwrap().contains("456"));
    keyboard.write_all(b"q").unwrap();
    assert!(ending(&mut top).success());
    assert!(top.stdout().unwrap().contains("\x1b[?1049l"), "it gave the screen back");
}

#[test]
fn check_names_each_fault_with_its_fix() {
    needs_root!();
    let (_alone, chain) = (alone(), Chain::new().unwrap());
    let _others = [Hook::Tc, Hook::Xdp].map(|hook| attach(&chain.router, hook, "out"));
    chain.router.batch("tc", "qdisc add dev in root htb").unwrap();
    let found = stdout(&mut rcp(&chain.router, "check"));
    for words in [
        "a program is attached",
        "fix: unless it is rcp's",
        "count_tc; rcp goes first",
        "backlog of htb",
        "veth, Ethernet, MTU 1500",
    ] {
        assert!(found.contains(words), "{words} in {found}");
    }
    let mut powerless = command(&chain.router, "setpriv", "--bounding-set=-all --inh-caps=-all");
    let output = powerless.args([BINARY, "check", "eth9"]).output().unwrap();
    let found = String::from_utf8(output.stdout).unwrap();
    assert_eq!((output.status.code(), found.matches("FAIL").count()), (Some(1), 2), "{found}");
    assert!(found.contains("fix: use sudo") && found.contains("it has in, lo, out"), "{found}");

    let mut cramped = command(&chain.router, "prlimit", "--nofile=9");
    let found =
        String::from_utf8(cramped.args([BINARY, "check"]).output().unwrap().stdout).unwrap();
    let fix = found.lines().skip_while(|line| !line.contains("router's programs")).nth(1);
    assert!(fix.unwrap().ends_with("fix: raise the limit on open files"), "{found}");
}

#[test]
fn wireshark_reads_both_carriers_in_a_capture_from_the_lab() {
    needs_root!();
    let (_alone, folder) = (alone(), tempfile::tempdir().unwrap());
    let (_, testbed) = testbed(&SHARED_LINK.replace("100mbit", "10mbit"));
    let capture = folder.path().join("lab.pcap");
    let mut dumpcap = command(testbed.receivers(), "dumpcap", "-i in -a duration:60 -w");
    let dumpcap = daemon(dumpcap.arg(&capture), "File:");
    let (_receiver, _server) = (receiver(testbed.receivers()), bulk::server(&testbed));
    stdout(&mut rcp(
        testbed.senders(),
        &format!("send {} --weight 3 --time 1", testbed.destination(0)),
    ));
    assert!(ending(&mut bulk::fetch(&testbed, "--time 1")).success());
    drop(dumpcap);

    let script = folder.path().join("rcp.lua");
    fs::write(&script, include_str!("../../wireshark/rcp.lua")).unwrap();
    let read = |filter: &str, fields: &[&str]| {
        let mut tshark = Command::new("tshark");
        tshark.arg("-r").arg(&capture).arg(format!("-Xlua_script:{}", script.display()));
        tshark
            .args(["-Y", filter, "-Tfields"])
            .args(fields.iter().map(|field| format!("-e{field}")));
        let row =
            |line: &str| line.split('\t').map(|cell| cell.parse().unwrap_or(f64::NAN)).collect();
        stdout(&mut tshark).lines().map(row).collect::<Vec<Vec<f64>>>()
    };
    for (carrier, weight) in [("udp", 3.0), ("tcp", 1.0)] {
        let fields = [
            "ratecp.weight",
            "ratecp.rate",
            "ratecp.rtt",
            "ratecp.hop",
            "ip.ttl",
            "ratecp.flags.request",
        ];
        let rows = read(&format!("{carrier} && !icmp"), &fields);
        assert!(rows.len() > 300 && rows[0][5] == 1.0, "{carrier}: {rows:?}");
        let middle = &rows[rows.len() / 2];
        assert_eq!((middle[0], middle[3], middle[5]), (weight, middle[4], 0.0), "{middle:?}");
        assert!((1e6..2e7).contains(&middle[1]) && (2e4..2e5).contains(&middle[2]), "{middle:?}");
    }
    assert_eq!(read("ratecp.bad_check || _ws.lua.error", &["frame.number"]).len(), 0);
}
