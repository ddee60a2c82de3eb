//! `rcp-ctl init`, on a router whose /etc is a folder of the test's.

use std::{
    fs,
    io::{Seek, Write},
    os::unix::fs::PermissionsExt,
    process::{Command, Output},
};

use rcp_lab::Namespace;
use tempfile::TempDir;

use crate::support::*;

const OPENWRT: &str = include_str!("../../fuzz/seeds/sqm/openwrt");
const SCRIPT: &str = include_str!("../../fuzz/seeds/sqm/wan0.iface.conf");

struct Router {
    namespace: Namespace,
    etc: TempDir,
}

impl Router {
    /// Its best default route leaves by `wan0`.
    fn new(files: &[(&str, &str)]) -> Self {
        let (namespace, etc) = (Namespace::new().unwrap(), tempfile::tempdir().unwrap());
        let script = "link add wan0 up type veth peer name lte0\nlink set lte0 up
            route add default dev lte0 metric 20\nroute add default dev wan0 metric 10
            route add default dev lte0 table 300\nroute add 10.0.0.0/8 dev lte0";
        namespace.batch("ip", script).unwrap();
        for (name, text) in files {
            let path = etc.path().join(name);
            fs::create_dir_all(path.parent().unwrap())
                .and_then(|()| fs::write(path, text))
                .unwrap();
        }
        Self { namespace, etc }
    }

    /// `wrapper` is a shell's command that runs `$init`.
    fn command(&self, wrapper: &str, args: &str, answers: &str) -> Command {
        let mut input = tempfile::tempfile().unwrap();
        input.write_all(answers.as_bytes()).and_then(|()| input.rewind()).unwrap();
        let mut shell = command(&self.namespace, "unshare", "--mount sh -c");
        shell
            .arg(format!(r#"mount --bind "$0" /etc && umask 077 && {wrapper}"#))
            .arg(self.etc.path());
        shell.env("init", format!("{BINARY} init {args}")).env("SHELL", "/bin/sh").stdin(input);
        shell
    }

    fn init(&self, args: &str, answers: &str) -> Output {
        self.command("$init", args, answers).output().unwrap()
    }

    /// The values of the links that it prints, which `check` must pass.
    #[track_caller]
    fn links(&self, args: &str, answers: &str) -> String {
        let (text, file) =
            (stdout(&mut self.command("$init", args, answers)), self.etc.path().join("made"));
        fs::write(&file, &text).unwrap();
        let _alone = alone();
        stdout(rcp(&self.namespace, "check --config").arg(file));
        let file: toml::Table = text.parse().unwrap();
        assert_eq!(file["router"]["steer"].as_bool(), Some(true));
        let link = |link: &toml::Value| {
            let values = ["interface", "direction", "rate", "framing"].map(|key| link.get(key));
            values
                .iter()
                .flatten()
                .map(|value| value.as_str().unwrap())
                .collect::<Vec<_>>()
                .join(" ")
        };
        file["link"].as_array().unwrap().iter().map(link).collect::<Vec<_>>().join(", ")
    }
}

#[test]
fn it_reads_either_of_sqms_files_and_a_flag_wins() {
    needs_root!();
    let openwrt = Router::new(&[("config/sqm", &OPENWRT.replace("wan0", "lte0"))]);
    assert_eq!(
        openwrt.links("", ""),
        "lte0 19500kbit overhead 34 mpu 68 noatm, lte0 in 95mbit overhead 34 mpu 68 noatm"
    );
    let notes = String::from_utf8(openwrt.init("", "").stderr).unwrap();
    assert!(notes.contains("service sqm stop"), "{notes}");

    let files = [
        ("sqm/wan0.iface.conf", "UPLINK=800"),
        ("sqm/default.conf", SCRIPT),
        ("sqm/lte0.iface.conf", "ENABLED=0"),
    ];
    let debian = Router::new(&files);
    let notes = || String::from_utf8(debian.init("", "").stderr).unwrap();
    assert!(notes().contains("sudo systemctl disable --now sqm@wan0"), "{}", notes());
    fs::create_dir_all(debian.etc.path().join("network/if-up.d/sqm")).unwrap();
    assert!(notes().contains("sudo sqm stop wan0"), "{}", notes());
    assert_eq!(
        debian.links("", ""),
        "wan0 800kbit overhead 40 mpu 0 atm, wan0 in 15mbit overhead 40 mpu 0 atm"
    );
    assert_eq!(
        debian.links("lte0 --sqm /etc/sqm/default.conf --down 1gbit --framing raw", ""),
        "lte0 900kbit, lte0 in 1gbit"
    );
}

#[test]
fn it_finds_a_unit_that_runs_on_the_defaults_and_carries_another_line_too() {
    needs_root!();
    let unit = "systemd/system/sys-subsystem-net-devices-wan0.device.wants/sqm@wan0.service";
    let router =
        Router::new(&[("sqm/default.conf", SCRIPT), (unit, ""), ("sqm/lte0.iface.conf", "")]);
    let links = router.links("", "");
    assert!(links.starts_with("wan0 900kbit") && links.contains("lte0 in 15mbit"), "{links}");
    fs::create_dir_all(router.etc.path().join("network/if-up.d/sqm")).unwrap();
    let notes = String::from_utf8(router.init("", "").stderr).unwrap();
    assert!(notes.contains("--now sqm@wan0 && sudo sqm stop lte0 &&"), "{notes}");
}

#[test]
fn tins_hosts_and_a_queue_for_guests_become_the_same_policy() {
    needs_root!();
    let queue = |name: &str, rest: &str| {
        format!("config queue\noption enabled 1\noption interface {name}\n{rest}\n")
    };
    let sqm = queue("guest", "option script piece_of_cake.qos\noption upload 8000\noption download 2000")
        + &queue(
            "wan0",
            "option script layer_cake.qos\noption upload 20000\noption download 90000
            option eqdisc_opts 'diffserv4 ack-filter'\noption iqdisc_opts 'bandwidth 80mbit autorate-ingress'",
        );
    let router = Router::new(&[("config/sqm", &sqm)]);
    router
        .namespace
        .batch("ip", "link add guest up type bridge\naddress add 10.50.0.1/24 dev guest")
        .unwrap();
    assert_eq!(router.links("", ""), "wan0 20mbit, wan0 in 80mbit");
    let file: toml::Table =
        fs::read_to_string(router.etc.path().join("made")).unwrap().parse().unwrap();
    let file = serde_json::to_value(file).unwrap();
    let (up, down) = (&file["link"][0], &file["link"][1]);
    assert!(
        up["classes"] == "diffserv" && up["share"] == "host" && down["adapt"] == true,
        "{file}"
    );
    let guests = serde_json::json!([{
        "name": "guest", "addresses": ["10.50.0.0/24"], "max_down": "8mbit", "max_up": "2mbit", "share": "host",
    }]);
    assert_eq!(file["class"], guests);
    let notes = String::from_utf8(router.init("", "").stderr).unwrap();
    assert!(
        notes.contains("from wan0: ack-filter") && notes.contains("from wan0: wash"),
        "{notes}"
    );

    router.namespace.batch("ip", "address add 2001:2:0:50::1/64 dev guest nodad").unwrap();
    assert_eq!(router.links("--down 0", ""), "wan0 20mbit, guest 8mbit, guest in 2mbit");
}

#[test]
fn it_reads_the_shapers_that_run_and_not_sqms_example() {
    needs_root!();
    let example = "config queue\noption enabled 0\noption interface wan0\noption download 85000\noption upload 10000";
    let router = Router::new(&[("config/sqm", example)]);
    let shaper =
        "qdisc add dev wan0 root stab overhead 8 tbf rate 12345kbit burst 5000 limit 50000";
    router.namespace.batch("tc", shaper).unwrap();
    assert_eq!(
        router.links("", "50 Mbit/s\n"),
        "wan0 12345kbit overhead 22 mpu 0 noatm, wan0 in 50mbit"
    );
}

#[test]
#[ignore = "it needs a kernel with cake"]
fn it_reads_cake_in_both_directions_where_kernels_differ() {
    needs_root!();
    let router = Router::new(&[]);
    router.namespace.batch("ip", "link add ifb4wan0 up type ifb").unwrap();
    let script = "qdisc add dev wan0 root cake bandwidth 20mbit docsis\nqdisc add dev wan0 clsact
        qdisc add dev ifb4wan0 root cake bandwidth 100mbit pppoe-ptm ingress
        filter add dev wan0 ingress protocol all u32 match u32 0 0 action mirred egress redirect dev ifb4wan0";
    router.namespace.batch("tc", script).unwrap();
    // A guest has no /etc to hide.
    let text = stdout(&mut rcp(&router.namespace, "init"));
    let (up, down) = text.split_once("direction").unwrap();
    assert!(up.contains("\"20mbit\"") && up.contains("\"overhead 18 mpu 64 noatm\""), "{text}");
    let _router = crate::support::router(&router.namespace, "--ingress wan0=90mbit --steer");
    let status = stdout(&mut rcp(&router.namespace, "status"));
    assert!(status.contains("SQM still shapes what arrives by wan0"), "{status}");
    assert!(down.contains("\"100mbit\"") && down.contains("\"overhead 30 mpu 0 ptm\""), "{text}");
}

#[test]
fn it_asks_for_what_is_missing_and_says_how_to_do_without_answers() {
    needs_root!();
    let router = Router::new(&[("sqm/lte0.iface.conf", "UPLINK=$FAST\nENABLED=0")]);
    router.namespace.batch("ip", "route flush exact 0/0").unwrap();
    assert_eq!(router.links("", "wan0\r\n5mbit\r\n30mbit"), "wan0 5mbit, wan0 in 30mbit");
    for (args, answers, words) in [
        ("", "", "name it, as in"),
        ("wan0", "5mbit\n", "give --down"),
        ("wan0", "20000\n", "has no unit"),
        ("wan0 --up 1kbit", "", "64 kbit/s"),
        ("wan0 --up 0mbit", "0\n", "both rates are 0"),
        ("wan7", "", "it has lo, lte0, wan0"),
        (
            "lte0",
            "",
            "lte0.iface.conf:1: \"$FAST\" is not a number of kbit/s: write one; or give --up",
        ),
        ("--sqm /etc/made", "", "none of SQM's settings"),
    ] {
        let output = router.init(args, answers);
        let is_refused = !output.status.success() && output.stdout.is_empty();
        assert!(
            is_refused && String::from_utf8_lossy(&output.stderr).contains(words),
            "{args}: {output:?}"
        );
    }
}

#[test]
fn it_replaces_a_file_only_when_told_to() {
    needs_root!();
    let router = Router::new(&[("config/sqm", OPENWRT)]);
    let (path, args) = (router.etc.path().join("rcp/router.toml"), "--output /etc/rcp/router.toml");
    assert!(router.init(args, "").status.success());
    let mode = |path| fs::metadata(path).unwrap().permissions().mode() & 0o777;
    assert_eq!([path.as_path(), path.parent().unwrap()].map(mode), [0o644, 0o755]);

    let at_terminal = r#"script --quiet --return --command "$init" /dev/null"#;
    for (wrapper, flags, answers, is_replaced) in [
        ("$init", "", "y\n", false),
        (at_terminal, "", "\n", false),
        (at_terminal, "", "Yes\n", true),
        ("$init", "--force", "", true),
    ] {
        fs::write(&path, "mine").unwrap();
        let output = router.command(wrapper, &format!("{args} {flags}"), answers).output().unwrap();
        assert_eq!(
            [output.status.success(), fs::read(&path).unwrap() != b"mine"],
            [is_replaced; 2],
            "{output:?}"
        );
    }
    let lost = router.init("--output /etc/config/sqm/router.toml", "");
    assert!(!lost.status.success() && String::from_utf8_lossy(&lost.stdout).contains("95mbit"));
}
