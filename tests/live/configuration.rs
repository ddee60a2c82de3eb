//! The router's configuration file, and changing its settings as it runs.

use std::fs;

use nix::sys::signal::Signal;
use serde_json::{Value, json};
use tempfile::NamedTempFile;

use crate::{datagrams::is_stamped, hooks::programs, support::*};

const VERSION_1: &str = include_str!("../configs/version-1.toml");

pub fn file(content: impl AsRef<[u8]>) -> (NamedTempFile, String) {
    let file = NamedTempFile::new().unwrap();
    fs::write(&file, content).unwrap();
    let flag = format!("--config {}", file.path().display());
    (file, flag)
}

fn settings(chain: &Chain) -> Value {
    let status = json(&mut rcp(&chain.router, "status --json"));
    let keys = ["interface", "capacity_bps", "hook", "alpha", "framing", "observe"];
    status["links"]
        .as_array()
        .unwrap()
        .iter()
        .map(|link| json!(keys.map(|key| &link[key])))
        .collect()
}

#[test]
fn a_file_of_version_1_reads_the_same_however_it_is_saved() {
    needs_root!();
    let (_alone, chain) = (alone(), Chain::new().unwrap());
    let windows = format!("\u{feff}{}", VERSION_1.replace('\n', "\r\n"));
    let utf16: Vec<_> = windows.encode_utf16().flat_map(u16::to_le_bytes).collect();
    let shouted = VERSION_1
        .replace("Mbit/s", "MBIT/S")
        .replace("\"xdp\"", "\"XDP\"")
        .replace("pppoe", "PPPoE");
    for content in [VERSION_1.as_bytes(), windows.as_bytes(), &utf16, shouted.as_bytes()] {
        let (_file, flag) = file(content);
        let _router = router(&chain.router, &flag);
        let expected = json!([
            ["out", 100e6, "tc", "2", "overhead 34 mpu 0 ptm", false],
            ["in", 2.5e9, "xdp", "max-min", "raw", true]
        ]);
        assert_eq!(settings(&chain), expected);
        assert_eq!(status(&chain.router)["target_bps"], 90e6);
    }
}

#[test]
fn flags_win_over_the_file_and_the_packaged_one_only_observes() {
    needs_root!();
    let (_alone, chain) = (alone(), Chain::new().unwrap());
    let (_file, flag) = file(include_str!("../../packaging/router.toml").replace("eth0", "out"));
    let _router = router(&chain.router, &format!("{flag} out=5mbit --alpha 3"));
    assert_eq!(settings(&chain), json!([["out", 5e6, "tc", "3", "raw", true]]));
    assert!(!is_stamped(&chain, RECEIVER[0]));
    assert_eq!(status(&chain.router)["packets"]["observed"], 1);
    stdout(&mut rcp(&chain.router, "set --observe false out"));
    assert!(is_stamped(&chain, RECEIVER[0]));
}

#[test]
fn a_faulty_file_gets_its_line_its_cause_and_the_fix() {
    needs_root!();
    let (_alone, chain) = (alone(), Chain::new().unwrap());
    for (right, wrong, words) in [
        ("version = 1", "version = 2", &[":2:", "version 1", "upgrade"][..]),
        ("utilization", "utilisation", &[":12:", "did you mean `utilization`"]),
        ("interface = \"out\"", "Interface = \"out\"", &[":21:", "did you mean `interface`"]),
        ("[[link]]", "[[links]]", &[":20:", "did you mean `link`"]),
        ("100 Mbit/s", "100mbps", &[":22:", "bytes", "100mbit"]),
        ("rate = \"100 Mbit/s\"", "", &[":20:", "rate = \"100mbit\""]),
        ("pppoe-ptm", "pppoe", &[":23:", "pppoe-ptm"]),
        ("gain = 0.3", "metrics = true", &[":24:", "at the top"]),
        ("wait = true", "wait = True", &[":18:", "lower case"]),
        ("wait = true", "wait = yes", &[":18:", "true or false"]),
        ("gain = 0.3", "gain = 3", &[":24:", "unstable"]),
        ("\"in\"", "\"out\"", &[":27:", "out is given twice"]),
        ("127.0.0.1:9100", "everywhere", &[":3:", "127.0.0.1:21060"]),
    ] {
        let (_file, flag) = file(VERSION_1.replacen(right, wrong, 1));
        for command in ["router", "check"] {
            assert_refused(&mut rcp(&chain.router, &format!("{command} {flag}")), words);
        }
    }
    assert_refused(&mut rcp(&chain.router, "router --config /dev/zero"), &["1 MiB"]);
    assert_eq!(programs(&chain.router, "out"), 0);
}

#[test]
fn sighup_applies_a_good_file_and_a_bad_one_keeps_the_last_settings() {
    needs_root!();
    let (_alone, chain) = (alone(), Chain::new().unwrap());
    let link =
        |name: &str, rate: &str| format!("[[link]]\ninterface = '{name}'\nrate = '{rate}'\n");
    let (config, flag) = file(link("out", "100mbit"));
    let mut process = router(&chain.router, &flag);
    assert!(is_stamped(&chain, RECEIVER[0]));

    fs::write(&config, link("out", "20mbit") + &link("in", "1gbit")).unwrap();
    process.signal(Signal::SIGHUP).unwrap();
    let good =
        json!([["out", 20e6, "tc", "1", "raw", false], ["in", 1e9, "tc", "1", "raw", false]]);
    wait_for("the new settings", || settings(&chain) == good);
    assert_eq!(status(&chain.router)["packets"]["stamped"], 1, "it kept its program");

    fs::write(&config, link("out", "fast")).unwrap();
    process.signal(Signal::SIGHUP).unwrap();
    wait_for("the complaint", || process.stderr().unwrap().contains("the last good settings stay"));
    chain.router.batch("ip", "link add plain up type bridge").unwrap();
    for (bad, cause) in [
        (link("eth9", "1gbit"), "no interface"),
        (link("plain", "1gbit") + "hook = 'xdp'", "no native XDP"),
        (String::new(), "at least one"),
        (link("out", "1gbit").replace("[[link]]", "[link]"), "[[link]]"),
        (format!("metrics = true\n{}", link("out", "1gbit")), "only with a restart"),
    ] {
        fs::write(&config, bad).unwrap();
        assert_refused(&mut rcp(&chain.router, "set --reload"), &[cause]);
        assert_eq!(settings(&chain), good);
    }
    assert_refused(&mut rcp(&chain.router, "set eth9=1gbit"), &["no link", "out, in"]);
    assert_refused(&mut rcp(&chain.router, "set in=5mbit out=1bit"), &["a capacity is from"]);
    assert_eq!(settings(&chain), good);
    assert!(is_stamped(&chain, RECEIVER[0]));

    fs::write(&config, link("in", "1gbit")).unwrap();
    stdout(&mut rcp(&chain.router, "set --reload"));
    assert_eq!(["in", "out"].map(|device| programs(&chain.router, device)), [1, 0]);
    fs::write(&config, link("ni", "1gbit") + "wait = true").unwrap();
    let output = rcp(&chain.router, "set --reload").output().unwrap();
    assert!(String::from_utf8(output.stderr).unwrap().contains("waiting for ni"));
    assert!(process.stderr().unwrap().contains("in: no longer attached"));
}

#[test]
fn an_automatic_capacity_follows_the_shaper_or_else_the_speed() {
    needs_root!();
    let (_alone, chain) = (alone(), Chain::new().unwrap());
    let _router = router(&chain.router, "out=auto");
    for (script, expected) in [
        ("qdisc show", 10e9),
        ("qdisc add dev out root tbf rate 40mbit burst 4000 limit 40000", 40e6),
        ("qdisc replace dev out root tbf rate 50gbit burst 40000000 limit 40000", 50e9),
        (
            "qdisc replace dev out root handle 1: htb\nclass add dev out parent 1: classid 1:1 htb rate 3mbit ceil 7mbit",
            3e6,
        ),
    ] {
        chain.router.batch("tc", script).unwrap();
        wait_for(script, || status(&chain.router)["capacity_bps"] == expected);
    }
    let (_file, flag) = file("link = [{ interface = 'out', rate = '70mbit' }]");
    assert!(
        stdout(&mut rcp(&chain.router, &format!("check {flag}"))).contains("more than its shaper")
    );
    assert_refused(&mut rcp(&chain.sender, "router lo=auto"), &["no shaper", "lo=100mbit"]);
}
