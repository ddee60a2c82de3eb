//! The tarball on a router with busybox, no BTF and OpenWrt's folders. OpenWrt itself does not run here.
//!
//! These change the whole machine, so they run only in a guest: that of the other processor, on Linux 6.1.

use std::{
    env, fs,
    path::Path,
    process::{Command, Output},
    time::Duration,
};

use rcp_lab::Namespace;

use super::Shipped;
use crate::{
    access_line::{AccessLine, SERVER},
    steering::transfer::Connection,
    support::*,
};

const INSTALLED: &str = "/usr/bin/rcp-ctl";
const SETTINGS: &str = "/etc/rcp/router.toml";

fn install(shipped: &Shipped) {
    assert!(env::var_os("RCP_TEST_DISPOSABLE_MACHINE").is_some(), "this would change the machine");
    shipped.unpack_tarball(Path::new("/"));
    fs::write("/etc/rc.common", include_str!("rc.common")).unwrap();
    if Path::new("/sys/kernel/btf/vmlinux").exists() {
        stdout(Command::new("mount").args(["-t", "tmpfs", "none", "/sys/kernel/btf"]));
    }
}

fn service(router: &Namespace, action: &str) -> Output {
    command(router, "/etc/init.d/rcp", action).output().unwrap()
}

fn hotplug(router: &Namespace, action: &str) {
    let mut hook = router.command("sh");
    hook.args(["-c", ". /etc/hotplug.d/iface/90-rcp"]);
    stdout(hook.envs([("ACTION", action), ("INTERFACE", "wan"), ("DEVICE", "wan0")]));
}

fn is_running(router: &Namespace) -> bool {
    service(router, "running").status.success()
}

fn wait_for_links(router: &Namespace) {
    wait_for("the router", || {
        assert!(is_running(router), "{:?}", fs::read_to_string("/run/procd/log"));
        command(router, INSTALLED, "status").output().unwrap().status.success()
    });
}

fn edit(old: &str, new: &str) {
    fs::write(SETTINGS, fs::read_to_string(SETTINGS).unwrap().replace(old, new)).unwrap();
}

#[test]
#[ignore = "it installs the tarball: `cargo xtask test --vm --arch arm64` runs it in a guest"]
fn from_sqm_to_a_steered_transfer_under_openwrts_scripts() {
    install(&shipped!());
    let line = AccessLine::new(2.0, 2.0);
    let home = &line.home;
    let refusal = String::from_utf8(service(home, "start").stderr).unwrap();
    assert!(refusal.contains("run rcp-ctl init") && !is_running(home), "{refusal}");

    fs::create_dir_all("/etc/config").unwrap();
    let sqm = "config queue\noption enabled 1\noption interface wan0\noption upload 2000\noption download 2000";
    fs::write("/etc/config/sqm", sqm).unwrap();
    stdout(command(home, INSTALLED, "init --output").arg(SETTINGS));
    assert!(service(home, "enable").status.success());

    // At boot the interface is late, and this link does not wait for it.
    edit("wait = true", "wait = false");
    edit("wan0", "late0");
    assert!(service(home, "start").status.success());
    wait_for("the router to leave", || !is_running(home));
    edit("late0", "wan0");
    hotplug(home, "ifdown");
    assert!(!is_running(home));
    hotplug(home, "ifup");
    wait_for_links(home);

    let connection = Connection::open(&line, SERVER[0]);
    // Neither this nor a reload restarts it, which would lose the connection's handshake.
    hotplug(home, "ifup");
    edit("# utilization = 0.95", "utilization = 0.9");
    assert!(service(home, "reload").status.success());
    connection.exchange(400_000, Duration::ZERO);
    for link in ["in", "out"].map(|direction| line.link(direction)) {
        let steering = &link["steering"];
        assert_eq!(link["target_bps"], 1.8e6);
        assert!(
            number(&steering["packets"]["window"]) > 50.0
                && number(&steering["lowered_windows"]) > 10.0,
            "{link}"
        );
    }

    edit("steer =", "stear =");
    let refusal = service(home, "reload");
    assert!(!refusal.status.success() && is_running(home));
    assert!(String::from_utf8_lossy(&refusal.stderr).contains("stear"), "{refusal:?}");

    assert!(service(home, "stop").status.success());
    hotplug(home, "ifup");
    assert!(!is_running(home));
    assert_eq!(stdout(&mut command(home, "tc", "filter show dev wan0 ingress")), "");
}

#[test]
#[ignore = "it removes a module: `cargo xtask test --vm --arch arm64` runs it in a guest"]
fn check_and_the_router_name_a_module_that_is_missing() {
    install(&shipped!());
    let (router, release) = (Namespace::new().unwrap(), stdout(Command::new("uname").arg("-r")));
    let modules = Path::new("/lib/modules").join(release.trim());
    fs::create_dir_all(&modules)
        .and_then(|()| fs::write(modules.join("modules.builtin"), ""))
        .unwrap();
    wait_for("the module to be free", || {
        Command::new("rmmod").arg("cls_bpf").output().unwrap().status.success()
    });

    let words = ["cls_bpf", "CONFIG_NET_CLS_BPF", "kmod-sched-bpf"];
    let checked = command(&router, INSTALLED, "check").output().unwrap();
    let started = command(&router, INSTALLED, "router lo=1mbit").output().unwrap();
    stdout(Command::new("sh").args(["-c", "insmod /modules/*-cls_bpf.ko"]));
    for (status, text) in [(checked.status, checked.stdout), (started.status, started.stderr)] {
        let text = String::from_utf8(text).unwrap();
        assert!(status.code() == Some(1) && words.iter().all(|word| text.contains(word)), "{text}");
        assert!(text.matches("FAIL").count() <= 1, "{text}");
    }
}
