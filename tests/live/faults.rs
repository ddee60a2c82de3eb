//! A router that is frozen or killed, and interfaces that come and go.

use std::{fs, path::Path, thread, time::Duration};

use nix::{
    mount::{MsFlags, mount},
    sched::{CloneFlags, unshare},
    sys::signal::Signal,
};
use rcp_lab::Namespace;

use crate::{datagrams::*, hooks::programs, support::*};

#[test]
fn a_frozen_routers_stamps_stop_within_a_second() {
    needs_root!();
    let (_alone, chain) = (alone(), Chain::new().unwrap());
    let mut process = router(&chain.router, "out=1gbit");
    process.signal(Signal::SIGSTOP).unwrap();
    thread::sleep(Duration::from_secs(1));
    assert!(!is_stamped(&chain, RECEIVER[0]));
    process.signal(Signal::SIGCONT).unwrap();
    wait_for("stamps", || is_stamped(&chain, RECEIVER[0]));
}

#[test]
fn the_router_follows_an_interface_that_is_late_flaps_is_renamed_and_returns() {
    needs_root!();
    let _alone = alone();
    for (device, link, hook) in [("out", 2, "tc"), ("in", 1, "xdp")] {
        let chain = Chain::new().unwrap();
        let ip = |script: &str| chain.router.batch("ip", &script.replace('#', device)).unwrap();
        let assert_stamps = |name: &str| {
            wait_for(name, || status(&chain.router)["interface"] == name);
            assert!(is_stamped(&chain, RECEIVER[0]), "{hook} on {name}");
            assert_eq!(programs(&chain.router, name), 1);
        };
        ip("link del #");
        let args = format!("router {device}=1gbit --hook {hook} --wait");
        let _router = daemon(&mut rcp(&chain.router, &args), "waiting for");
        chain.connect(link).unwrap();
        assert_stamps(device);
        ip("link set # down\nlink set # up");
        assert_stamps(device);
        ip("link set # down\nlink set # name other\nlink set other up");
        assert_stamps("other");
        ip("link del other");
        wait_for("the loss to show", || waiting(&chain.router) == 1);
        chain.connect(link).unwrap();
        assert_stamps(device);
    }
}

/// Runs a test with a folder that is a BPF file system for as long.
pub fn with_bpf_file_system(test: impl FnOnce(&Path) + Send) {
    let folder = tempfile::tempdir().unwrap();
    let run = || {
        // The mount ends with this thread.
        let none = None::<&str>;
        unshare(CloneFlags::CLONE_NEWNS).unwrap();
        mount(none, "/", none, MsFlags::MS_REC | MsFlags::MS_PRIVATE, none).unwrap();
        mount(Some("bpf"), folder.path(), Some("bpf"), MsFlags::empty(), none).unwrap();
        test(folder.path());
    };
    thread::scope(|scope| scope.spawn(run).join().unwrap());
}

#[test]
fn a_restart_can_keep_xdp_attached() {
    needs_root!();
    let (_alone, chain) = (alone(), Chain::new().unwrap());
    let args = |folder: &Path| format!("in=1gbit --hook xdp --keep-xdp={}/rcp", folder.display());
    let plain = format!("router {}", args(tempfile::tempdir().unwrap().path()));
    assert_refused(&mut rcp(&chain.router, &plain), &["mount -t bpf"]);
    with_bpf_file_system(|folder| {
        let args = args(folder);
        for signal in [Signal::SIGTERM, Signal::SIGKILL, Signal::SIGTERM] {
            let mut process = router(&chain.router, &args);
            assert!(is_stamped(&chain, RECEIVER[0]));
            assert_eq!(status(&chain.router)["packets"]["stamped"], 1);
            process.signal(signal).unwrap();
            ending(&mut process);
            assert_eq!(programs(&chain.router, "in"), 1);
        }
        wait_for("the last rate to expire", || !is_stamped(&chain, RECEIVER[0]));
        fs::remove_dir_all(folder.join("rcp")).unwrap();
        wait_for("XDP to go with its pin", || programs(&chain.router, "in") == 0);
    });
}

/// As another user, with only these capabilities.
fn as_nobody(namespace: &Namespace, binary: &Path, capabilities: &str) -> std::process::Command {
    let flags = format!(
        "--reuid 65534 --regid 65534 --clear-groups --inh-caps {capabilities} --ambient-caps {capabilities}"
    );
    let mut command = command(namespace, "setpriv", &flags);
    command.arg(binary);
    command
}

#[test]
fn three_capabilities_are_enough_and_are_all_that_it_keeps() {
    needs_root!();
    let (_alone, chain, folder) = (alone(), Chain::new().unwrap(), tempfile::tempdir().unwrap());
    let binary = folder.path().join("rcp-ctl");
    fs::copy(BINARY, &binary).unwrap();
    fs::set_permissions(&folder, std::os::unix::fs::PermissionsExt::from_mode(0o755)).unwrap();

    let as_root = router(&chain.router, "out=1gbit");
    let held = procfs::process::Process::new(as_root.id() as i32).unwrap().status().unwrap();
    // CAP_NET_ADMIN, CAP_PERFMON and CAP_BPF.
    assert_eq!([held.capprm, held.capeff], [1 << 12 | 1 << 38 | 1 << 39; 2]);
    let stranger = || as_nobody(&chain.router, &binary, "-all");
    assert_refused(stranger().args(["set", "out=1mbit"]), &["only root", "sudo"]);
    assert_eq!(json(stranger().args(["status", "--json"]))["links"][0]["capacity_bps"], 1e9);
    drop(as_root);

    let mut lesser = as_nobody(&chain.router, &binary, "+bpf,+perfmon,+net_admin");
    let _router =
        daemon(lesser.args(["router", "in=1gbit", "out=1gbit", "--xdp-forward"]), "target");
    assert!(is_stamped(&chain, RECEIVER[0]));
}

#[test]
fn two_hundred_cycles_of_attach_reload_and_flap_leak_nothing() {
    needs_root!();
    let (_alone, chain) = (alone(), Chain::new().unwrap());
    let config = tempfile::NamedTempFile::new().unwrap();
    // A new framing takes new programs.
    let write = |cycle: u32| {
        let (hook, overhead) = (["xdp", "tc"][cycle as usize % 2], cycle % 7);
        let link = format!(
            "link = [{{ interface = 'out', rate = '1G', hook = '{hook}', framing = 'overhead {overhead}' }}]"
        );
        fs::write(&config, link).unwrap();
    };
    write(1);
    let mut command = rcp(&chain.router, &format!("router --config {}", config.path().display()));
    // Left to adapt, glibc keeps up to two freed copies of the eBPF object, by chance.
    let process = daemon(command.env("MALLOC_TRIM_THRESHOLD_", "131072"), "target");
    status(&chain.router);
    let process = procfs::process::Process::new(process.id() as i32).unwrap();
    let cycle = |cycle: u32| {
        write(cycle);
        stdout(&mut rcp(&chain.router, "set --reload"));
        chain.router.batch("ip", "link set out down\nlink set out up").unwrap();
    };
    let held = || {
        // The kernel frees programs and maps a moment after their last user has gone.
        thread::sleep(Duration::from_millis(1300));
        let kernels = [aya::programs::loaded_programs().count(), aya::maps::loaded_maps().count()];
        let descriptors = (0..5).map(|_| process.fd_count().unwrap()).min().unwrap();
        let mappings = process
            .maps()
            .unwrap()
            .into_iter()
            .filter(|map| format!("{:?}", map.pathname).contains("bpf"));
        (
            [descriptors, kernels[0], kernels[1], mappings.count()],
            process.status().unwrap().rssanon.unwrap(),
        )
    };
    (0..10).for_each(cycle);
    let (before, memory_before) = held();
    (10..210).for_each(cycle);
    let (after, memory_after) = held();
    println!(
        "descriptors, programs, maps and mappings: {before:?} to {after:?}; {memory_before} to {memory_after} kB"
    );
    assert!(
        after.into_iter().zip(before).all(|(after, before)| after <= before),
        "{before:?} to {after:?}"
    );
    assert!(memory_after < memory_before + 600, "{memory_before} to {memory_after} kB");
    assert!(is_stamped(&chain, RECEIVER[0]));
}
