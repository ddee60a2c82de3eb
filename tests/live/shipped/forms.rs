//! Whichever way rcp was installed, it cuts the queue of a stock download.

use std::{
    fs,
    os::unix::fs::symlink,
    thread,
    time::{Duration, Instant},
};

use rcp_ctl::host::Cgroup;
use rcp_lab::{Namespace, stats::quantile};

use super::{
    Shipped,
    pod::{Container, Node},
};
use crate::{
    access_line::{AccessLine, HOME},
    bulk::{carried, watch},
    record,
    support::*,
};

const MBIT: f64 = 10.0;
const INIT: &str = "init --up 10mbit --down 10mbit";

/// The median wait in the provider's queue in ms, and the share of the line that is used.
fn download(line: &AccessLine) -> [f64; 2] {
    let (mut client, [mut queue, _]) = (line.fetch(0, "--time 2.1"), line.queues());
    thread::sleep(Duration::from_millis(800));
    let samples = watch(&mut queue, Instant::now(), 1.2);
    assert!(ending(&mut client).success());
    let waits: Vec<_> =
        samples.iter().map(|(_, queue)| queue.backlog_bytes as f64 * 8e-3 / MBIT).collect();
    [quantile(&waits, 0.5), carried(&samples) * 1e-6 / MBIT]
}

/// Without a router the queue is near 100 ms. No stall of the machine moves a median that far.
fn assert_cuts_the_queue(line: &AccessLine, form: &str) {
    let [queue, load] = download(line);
    record::figure(form, "median queue, ms", queue);
    let lowered = number(&line.link("in")["steering"]["lowered_windows"]);
    assert!(queue < 20.0 && load > 0.4 && lowered > 0.0, "{form}: {queue} ms, {load}, {lowered}");
}

/// Has a binary write its first configuration, and steer by that.
fn start(shipped: &Shipped, line: &AccessLine, binary: &str) -> Watched {
    let folder = shipped.new_folder();
    stdout(
        command(&line.home, binary, INIT).args(["--output", "router.toml"]).current_dir(&folder),
    );
    daemon(
        command(&line.home, binary, "router --config router.toml").current_dir(&folder),
        "target",
    )
}

#[test]
fn from_the_deb_the_tarball_and_the_image_a_router_cuts_the_queue() {
    let (shipped, _alone, line) = (shipped!(), alone(), AccessLine::new(MBIT, MBIT));
    let _server = line.serve("reno");
    let [queue, _] = download(&line);
    record::figure("", "median queue without rcp, ms", queue);
    assert!(queue > 20.0, "{queue}");
    for (form, binary) in
        [("deb", shipped.binary_of_deb()), ("tarball", shipped.binary_of_tarball())]
    {
        let _router = start(&shipped, &line, &binary);
        assert_cuts_the_queue(&line, form);
    }
    let (cgroup, settings) = (Cgroup::create().unwrap(), stdout(&mut rcp(&line.home, INIT)));
    let node = Node { namespace: &line.home, address: HOME, cgroup: &cgroup };
    let mut router = Container::start(&shipped, &node, "router", Some(&settings));
    router.wait_for("readinessProbe");
    assert_cuts_the_queue(&line, "image");
}

#[test]
fn from_cargo_a_router_cuts_the_queue() {
    let (shipped, _alone, line) = (shipped!(), alone(), AccessLine::new(MBIT, MBIT));
    let _daemons = (line.serve("reno"), start(&shipped, &line, &shipped.binary_of_cargo()));
    assert_cuts_the_queue(&line, "cargo install");
}

/// The number at this place, counted from 0, of each line that holds `words`.
fn numbers(output: &str, words: &str, place: usize) -> Vec<f64> {
    let number =
        |line: &str| line.split([' ', '/']).filter_map(|word| word.parse().ok()).nth(place);
    output.lines().filter(|line| line.contains(words)).filter_map(number).collect()
}

#[test]
fn the_tutorial_does_what_it_says() {
    let shipped = shipped!();
    let page = fs::read_to_string(in_project("docs/tutorial.md")).unwrap();
    let blocks = page.split("```sh\n").skip(1).map(|rest| rest.split_once("```").unwrap().0);
    let commands: String = blocks.collect();
    let (_alone, home) = (alone(), shipped.new_folder());
    symlink(shipped.binary_of_deb(), home.join("rcp-ctl")).unwrap();
    // Its namespaces' names and its processes end with it, whichever command fails.
    let script = format!(
        "set -euo pipefail\nmount -t tmpfs run /run\nPATH=~:$PATH\ntrap 'echo failed: $BASH_COMMAND >&2' ERR\n{commands}ip netns list | wc -l"
    );
    let outside = Namespace::new().unwrap();
    let mut shell =
        command(&outside, "timeout", "120 unshare --pid --kill-child --mount-proc bash -c");
    let output = stdout(shell.arg(script).env("HOME", &home).current_dir(&home));
    assert!(output.ends_with("\n0\n") && fs::read_dir(&home).unwrap().count() == 1, "{output}");

    // The least of the pings, which a stall of the machine cannot raise.
    let [before, after] = numbers(&output, "rtt min/avg", 0)[..] else { panic!("{output}") };
    assert!(after < before / 2.0, "{output}");
    let [before, after] = numbers(&output, "receiver", 1)[..] else { panic!("{output}") };
    assert!(after > before / 2.0, "{output}");
    assert!(
        output
            .lines()
            .filter(|line| line.contains("wan0 in") && line.contains("198.18.2.2"))
            .count()
            >= 4,
        "{output}"
    );
}
