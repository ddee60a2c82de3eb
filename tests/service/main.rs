//! The Debian package under systemd, from boot to purge. It changes the whole machine, so it runs only
//! in the guest that `xtask/src/vm/service.rs` makes.
//!
//! ```text
//! echo.service ── eth0, with rcp-router ══ client's namespace        rcp-host covers both ends
//! ```
#![cfg(test)]

mod connection;
mod machine;

use std::{env, fs, path::Path, time::Instant};

use rcp_lab::Namespace;

use crate::{
    connection::{Connection, SERVER, Transfer},
    machine::*,
};

const ROUTER_FILE: &str = "/etc/rcp/router.toml";
const HOST_FILE: &str = "/etc/rcp/host.env";
const UNITS: [&str; 2] = ["rcp-router", "rcp-host"];
const ECHO_CGROUP: &str = "/system.slice/echo.service";
/// An emulated CPU carries this with time to spare.
const SHAPER_BPS: u32 = 500_000;

#[test]
#[ignore = "it installs the package: `cargo xtask test --systemd` runs it in a guest"]
fn the_package_lives_under_systemd() {
    let is_guest = env::var_os("RCP_TEST_DISPOSABLE_MACHINE").is_some();
    assert!(is_guest, "this would change the machine: run `cargo xtask test --systemd`");
    boots_without_carrier_or_address();
    let (client, start) = (Namespace::new().unwrap(), Instant::now());
    macro_rules! in_turn {
        ($($step:ident),*) => {$(
            println!("{:>4} s  {}", start.elapsed().as_secs(), stringify!($step));
            $step(&client);
        )*};
    }
    in_turn!(
        attaches_when_the_carrier_comes,
        reloads_and_outlasts_a_faulty_file,
        follows_a_service_that_restarts,
        is_removed_under_traffic,
        upgrades_from_the_release_under_traffic,
        goes_from_sqm_to_steering
    );
    println!("{:>4} s  done", start.elapsed().as_secs());
}

fn boots_without_carrier_or_address() {
    // This test is a service that is ordered after both units, and has waited for nothing else.
    assert!(is_attached_to_a_cgroup(), "rcp-host counted as started before it was attached");
    for unit in UNITS {
        assert_eq!([property(unit, "ActiveState"), property(unit, "NRestarts")], ["active", "0"]);
        // An emulated CPU cannot fail often enough to meet a limit.
        assert_eq!(property(unit, "StartLimitIntervalUSec"), "0");
    }
    assert!(run("ip link show eth0").contains("NO-CARRIER,"));
    wait_for_status("eth0 to wait", |status| status["waiting"][0]["interface"] == "eth0");
}

fn attaches_when_the_carrier_comes(client: &Namespace) {
    run(&format!("ip link set far netns {}", client.path()));
    client.batch("ip", "address add 198.18.0.2/24 dev far\nlink set far up").unwrap();
    run(&format!("ip address add {SERVER}/24 dev eth0"));
    wait_for_status("eth0 to attach", |status| status["links"][0]["interface"] == "eth0");
    run(&format!("tc qdisc add dev eth0 root tbf rate {SHAPER_BPS} burst 3028 latency 200ms"));
    wait_for_status("the shaper's rate", |status| {
        status["links"][0]["capacity_bps"] == f64::from(SHAPER_BPS)
    });
    for (port, metric) in [(21060, "rcp_link_attached{"), (21061, "rcp_host_connections_total{")] {
        wait_for(metric, || {
            try_run(&format!("wget -qO- http://{SERVER}:{port}/metrics"))
                .is_ok_and(|text| text.contains(metric))
        });
    }
}

fn reloads_and_outlasts_a_faulty_file(client: &Namespace) {
    let transfer = Transfer::start(Connection::open(client));
    wait_for_status("packets", |status| {
        status["links"][0]["packets"]["observed"].as_u64() > Some(0)
    });
    let process = property("rcp-router", "MainPID");
    let good = stop_observing();
    run("systemctl reload rcp-router");
    transfer.wait_for_a_ceiling();

    fs::write(ROUTER_FILE, "no_such_key = 1").unwrap();
    try_run("systemctl reload rcp-router").unwrap_err();
    assert_eq!(property("rcp-router", "MainPID"), process);
    transfer.expect_progress();
    fs::write(ROUTER_FILE, good).unwrap();
}

fn follows_a_service_that_restarts(client: &Namespace) {
    run("systemctl stop echo");
    fs::write(HOST_FILE, format!("OPTIONS=\"--cgroup {ECHO_CGROUP}\"")).unwrap();
    // As at boot, the cgroup is not there yet.
    run("systemctl restart rcp-host");
    let process = property("rcp-host", "MainPID");
    for verb in ["start", "restart"] {
        run(&format!("systemctl {verb} echo"));
        let transfer = Transfer::start(open_with_rcp(client));
        transfer.wait_for_a_ceiling();
        transfer.expect_progress();
    }
    assert_eq!(property("rcp-host", "MainPID"), process);
}

fn is_removed_under_traffic(client: &Namespace) {
    let (mut idle, transfer) = (open_with_rcp(client), Transfer::start(open_with_rcp(client)));
    transfer.wait_for_a_ceiling();
    let settings = settings();
    remove("--remove");
    transfer.expect_progress();
    transfer.wait_until_free();
    idle.wait_until_free();
    assert_eq!(self::settings(), settings);
    run("dpkg --purge rcp");
    assert!(!Path::new("/etc/rcp").exists());
}

fn upgrades_from_the_release_under_traffic(client: &Namespace) {
    run("dpkg --install /packages/released.deb");
    let is_first_release = !Path::new("/usr/share/rcp/router.toml").exists();
    stop_observing();
    fs::write(HOST_FILE, "OPTIONS=\"--metrics 21061\"").unwrap();
    run("systemctl enable --no-reload rcp-router");
    run("systemctl start rcp-router rcp-host");
    wait_for_status("the released daemons", |status| {
        status["links"][0].is_object() && status["hosts"][0].is_object()
    });
    let transfer = Transfer::start(Connection::open(client));
    transfer.wait_for_a_ceiling();
    let mut idle = Connection::open(client);
    // Later releases cap a connection only while it sends.
    if is_first_release {
        wait_for("the release to cap an idle connection", || {
            idle = Connection::open(client);
            idle.ends().has_a_ceiling()
        });
    }
    let (settings, processes) = (settings(), UNITS.map(|unit| property(unit, "MainPID")));

    // Without a terminal, a question about an edited file would fail it.
    run("dpkg --install /packages/current.deb");
    for (unit, process) in UNITS.into_iter().zip(processes) {
        assert_eq!([property(unit, "ActiveState"), property(unit, "Type")], ["active", "notify"]);
        assert_ne!(property(unit, "MainPID"), process);
    }
    assert_eq!(UNITS.map(|unit| property(unit, "UnitFileState")), ["enabled", "disabled"]);
    assert_eq!(self::settings(), settings);
    transfer.expect_progress();
    transfer.wait_until_free();
    idle.wait_until_free();

    let fresh = Transfer::start(Connection::open(client));
    fresh.wait_for_a_ceiling();
    remove("--purge");
    assert!(!Path::new("/etc/rcp").exists());
    fresh.expect_progress();
    fresh.wait_until_free();
    if is_first_release {
        // Later releases remove theirs.
        run("tc qdisc delete dev eth0 clsact");
    }
}

/// By the README's commands. On this kernel the router cannot start beside SQM's `ingress` qdisc.
fn goes_from_sqm_to_steering(client: &Namespace) {
    let unit = "[Service]\nType=oneshot\nRemainAfterExit=yes
        ExecStart=tc qdisc add dev %i ingress\nExecStop=tc qdisc del dev %i ingress";
    fs::write("/etc/systemd/system/sqm@.service", unit).unwrap();
    fs::create_dir("/etc/sqm").unwrap();
    fs::write("/etc/sqm/eth0.iface.conf", "UPLINK=500\nDOWNLINK=2000").unwrap();
    run("systemctl start sqm@eth0");

    run("dpkg --install /packages/current.deb");
    let commands =
        include_str!("../../README.md").lines().filter_map(|line| line.strip_prefix("sudo "));
    // `tune` waits for a speed test.
    let is_run = |command: &&str| !command.starts_with("apt ") && !command.contains(" tune ");
    for command in commands.filter(is_run) {
        // There is no terminal at which to agree.
        run(&command.split(" #").next().unwrap().trim().replace("init ", "init --force "));
    }
    let _transfer = Transfer::start(Connection::open(client));
    wait_for_status("a steered connection", |status| {
        let [up, down] = [0, 1].map(|link| &status["links"][link]);
        up["steering"]["packets"]["window"].as_u64() > Some(0) && down["capacity_bps"] == 2e6
    });

    // The counters go on with the table.
    let steering = || status().unwrap()["links"][0]["steering"].take();
    let lowered = || steering()["lowered_windows"].as_u64().unwrap();
    run("systemctl restart rcp-router");
    let before = lowered();
    wait_for("it to stay steered", || lowered() > before + 10);
    assert_eq!(steering()["packets"]["no_handshake"], 0);

    let fed = property("rcp-router", "WatchdogTimestampMonotonic");
    wait_for("the watchdog to be fed", || {
        property("rcp-router", "WatchdogTimestampMonotonic") != fed
    });
    remove("--purge");
}

/// Nothing of the running package may stay.
fn remove(how: &str) {
    assert!(!programs_of_rcp().is_empty());
    run(&format!("dpkg {how} rcp"));
    for unit in UNITS {
        let state = [property(unit, "ActiveState"), property(unit, "LoadState")];
        assert_eq!(state, ["inactive", "not-found"]);
    }
    assert_eq!(run("find /etc/systemd -name rcp-*"), "");
    wait_for("the kernel to have no program of rcp's", || programs_of_rcp().is_empty());
}

/// A connection whose client is in the service's cgroup too. The daemon finds a new cgroup a little
/// after the service has started.
fn open_with_rcp(client: &Namespace) -> Connection {
    let negotiated = || status()?["hosts"][0]["connections"]["negotiated"].as_u64();
    let mut connection = None;
    wait_for("RCP at both ends", || {
        let Some(before) = negotiated() else { return false };
        connection = Some(in_cgroup(ECHO_CGROUP, || Connection::open(client)));
        negotiated() >= Some(before + 2)
    });
    connection.unwrap()
}

/// Edits the router's file as the manual says, and returns it.
fn stop_observing() -> String {
    let text = fs::read_to_string(ROUTER_FILE).unwrap().replace("observe = true", "");
    fs::write(ROUTER_FILE, &text).unwrap();
    text
}

fn settings() -> [String; 2] {
    [ROUTER_FILE, HOST_FILE].map(|path| fs::read_to_string(path).unwrap())
}
