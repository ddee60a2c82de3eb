//! `--ingress` and `--steer` in the file, `status`, `flows`, `top`, `set`, `check` and the metrics.

use std::{fs, os::unix::fs::PermissionsExt};

use serde_json::{Value, json};

use crate::{
    access_line::*,
    configuration::file,
    datagrams::is_stamped,
    support::*,
    visibility::{assert_documented, scrape, top},
};

const BOTH_WAYS: &str = "version = 1
    [router]
    steer = true
    max_flows = 4096
    [[link]]
    interface = 'out'
    rate = '20mbit'
    [[link]]
    interface = 'out'
    direction = 'in'
    rate = '100mbit'
    steer = 'windows'";

fn links(chain: &Chain) -> Value {
    let status = json(&mut rcp(&chain.router, "status --json"));
    let describe =
        |link: &Value| json!([link["direction"], link["capacity_bps"], link["steering"]["meters"]]);
    status["links"].as_array().unwrap().iter().map(describe).collect()
}

#[test]
fn an_ingress_link_stamps_what_arrives_without_steering() {
    needs_root!();
    let (_alone, chain) = (alone(), Chain::new().unwrap());
    let _router = router(&chain.router, "--ingress in=100mbit");
    assert!(RECEIVER.iter().all(|host| is_stamped(&chain, host)));
    assert_eq!(links(&chain), json!([["in", 100e6, null]]));
    assert_refused(&mut rcp(&chain.router, "flows"), &["steers no link", "--steer"]);
    assert_refused(&mut rcp(&chain.router, "set in=5mbit"), &["in (in)", "use --ingress"]);
}

#[test]
fn the_file_set_and_check_know_both_directions() {
    needs_root!();
    let (_alone, chain) = (alone(), Chain::new().unwrap());
    let (_file, flag) = file(BOTH_WAYS);
    let found = stdout(&mut rcp(&chain.router, &format!("check {flag}")));
    for words in
        ["out (in): settings", "out: TC ingress", "out and in; a table of 1.0 MiB for 4096 flows"]
    {
        assert!(found.contains(words), "{words} in {found}");
    }
    let _router = router(&chain.router, &format!("{flag} --ingress out=90mbit"));
    assert_eq!(links(&chain), json!([["out", 20e6, true], ["in", 90e6, false]]));
    for (change, expected) in [
        ("out=10mbit --ingress out=50mbit", json!([["out", 10e6, true], ["in", 50e6, false]])),
        ("--steer true --ingress out", json!([["out", 10e6, true], ["in", 50e6, true]])),
        ("--steer false out", json!([["out", 10e6, null], ["in", 50e6, null]])),
        ("--reload", json!([["out", 20e6, true], ["in", 90e6, false]])),
    ] {
        stdout(&mut rcp(&chain.router, &format!("set {change}")));
        assert_eq!(links(&chain), expected, "{change}");
    }
    // The links count a packet before steering can drop it, however often either has been attached.
    let found = stdout(&mut rcp(&chain.router, "check out"));
    let is_in_order = ["rcp_tc, rcp_steer_out", "rcp_tc_in, rcp_steer_in"]
        .iter()
        .all(|words| found.contains(words));
    assert!(is_in_order || !rcp_ctl::datapath::has_tcx(), "{found}");
}

#[test]
fn what_cannot_be_steered_is_refused() {
    needs_root!();
    let (_alone, chain) = (alone(), Chain::new().unwrap());
    for (args, words) in [
        ("out=1gbit --steer --hook xdp", &["TC", "--ingress"][..]),
        ("out=1gbit in=1gbit --steer --xdp-forward", &["--xdp-forward", "drop one"]),
        ("out=1gbit --steer --law mkc", &["fair rate", "mkc"]),
        ("out=1gbit --steer=all", &["true, false or windows"]),
        ("out=1gbit --share host", &["add `steer`"]),
        ("out=1gbit --steer --max-flows 5000000", &["64 to 4194304"]),
        ("--ingress out=1gbit --hook xdp", &["out (in)", "xdp"]),
        ("--ingress out=1gbit --utilization 1", &["`utilization` below 1"]),
        ("--ingress out=1gbit --law rcp-classic", &["classic", "queue"]),
        ("--ingress out=1gbit --ingress out=2gbit", &["given twice"]),
        ("--ingress out", &["eth0=100mbit"]),
    ] {
        assert_refused(&mut rcp(&chain.router, &format!("router {args}")), words);
    }
    let (_file, flag) = file(BOTH_WAYS.replace("'in'", "'down'"));
    assert_refused(&mut rcp(&chain.router, &format!("router {flag}")), &[":10:", "in or out"]);
}

#[test]
fn flows_top_and_metrics_show_how_each_flow_is_held() {
    needs_root!();
    let (_alone, line) = (alone(), AccessLine::new(20.0, 10.0).with_nat());
    let _server = line.serve("cubic");
    let _older = line.fetch(1, "--upload --time 60");
    wait_for("a connection", || !stdout(&mut command(&line.server, "ss", "-Htn")).is_empty());
    let (_router, _newer) = (line.router("--steer --metrics"), line.fetch(0, "--time 60"));
    let list = || json(&mut rcp(&line.home, "flows --json"))["flows"].take();
    let (mut down, mut up) = (Value::Null, Value::Null);
    wait_for("both flows", || {
        let flows = list();
        let find = |way: &str| {
            flows.as_array().unwrap().iter().find(|flow| flow["direction"] == way).cloned()
        };
        (down, up) = (find("in").unwrap_or_default(), find("out").unwrap_or_default());
        down["held_by"] == "window" && up["reason"] == "no_handshake"
    });
    assert!(down["destination"].as_str().unwrap().starts_with(CLIENTS[0]), "{down}");
    assert!(up["source"].as_str().unwrap().starts_with(CLIENTS[1]), "{up}");
    assert!(number(&down["rtt_s"]) >= 0.02 && number(&down["rate_bps"]) > 0.0, "{down}");
    assert_eq!((&up["held_by"], &up["rtt_s"]), (&json!("meter"), &Value::Null));

    let folder = tempfile::tempdir().unwrap();
    fs::set_permissions(&folder, fs::Permissions::from_mode(0o755)).unwrap();
    fs::copy(BINARY, folder.path().join("rcp-ctl")).unwrap();
    for args in ["flows", "flows --json", "status --json"] {
        let mut stranger =
            command(&line.home, "setpriv", "--reuid 65534 --regid 65534 --clear-groups");
        let shown = stdout(stranger.arg(folder.path().join("rcp-ctl")).args(args.split(' ')));
        assert!(shown.contains("window") && !shown.contains("198.18"), "{shown}");
    }

    let (mut screen, mut keyboard) = top(&line.home, BINARY);
    // It opens on the busier link, and the uploads' is the first.
    std::io::Write::write_all(&mut keyboard, b"k").unwrap();
    wait_for("the upload", || screen.stdout().unwrap().contains("no_handshake)"));
    std::io::Write::write_all(&mut keyboard, b"jq").unwrap();
    assert!(ending(&mut screen).success());

    let metrics = scrape(&line.home, "metrics");
    for start in [
        r#"rcp_link_capacity_bits_per_second{interface="wan0"} 10000000"#,
        r#"rcp_link_capacity_bits_per_second{direction="in",interface="wan0"} 20000000"#,
        r#"rcp_link_steer_max_flows{interface="wan0"} 65536"#,
        r#"rcp_link_steer_packets_total{direction="in",hold="window",interface="wan0"} "#,
    ] {
        assert!(metrics.lines().any(|found| found.starts_with(start)), "{start} in {metrics}");
    }
    assert!(!metrics.contains("198.18"));
    assert_documented(&metrics);
}
