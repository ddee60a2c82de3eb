//! Whichever way rcp was installed, it cuts the queue of a stock download.

use std::{
    fs,
    os::unix::fs::symlink,
    thread,
    time::{Duration, Instant},
};

use rcp_ctl::host::Cgroup;
use rcp_lab::{Namespace, stats::quantile};

use super::pod::{Container, Node};
use crate::{
    access_line::{AccessLine, HOME},
    bulk::{carried, watch},
    support::*,
    timed::timed,
};

const MBIT: f64 = 10.0;
const INIT: &str = "init --up 10mbit --down 10mbit";

/// The median wait in the provider's queue in ms, and the share of the line that is used.
fn download(line: &AccessLine) -> [f64; 2] {
    let (mut client, [mut queue, _]) = (line.fetch(0, "--time 1.6"), line.queues());
    thread::sleep(Duration::from_millis(800));
    let samples = watch(&mut queue, Instant::now(), 0.7);
    assert!(ending(&mut client).success());
    let waits: Vec<_> =
        samples.iter().map(|(_, queue)| queue.backlog_bytes as f64 * 8e-3 / MBIT).collect();
    [quantile(&waits, 0.5), carried(&samples) * 1e-6 / MBIT]
}

#[test]
fn from_the_deb_the_tarball_the_image_and_cargo_a_router_cuts_the_queue() {
    let shipped = shipped!();
    timed(|timing| {
        let line = AccessLine::new(MBIT, MBIT);
        let _server = line.serve("cubic");
        timing.above("median queue without rcp, ms", download(&line)[0], 30.0);
        let judge = |form| {
            let [queue, load] = download(&line);
            timing.case(form);
            timing.below("median queue, ms", queue, 5.0);
            timing.rate_at_least("load", load, 0.8);
        };
        for (form, binary) in [
            ("deb", shipped.binary_of_deb()),
            ("tarball", shipped.binary_of_tarball()),
            ("cargo install", shipped.binary_of_cargo()),
        ] {
            let folder = shipped.new_folder();
            let run = |args: &str| {
                let mut command = command(&line.home, &binary, args);
                command.current_dir(&folder);
                command
            };
            stdout(run(INIT).args(["--output", "router.toml"]));
            let _router = daemon(&mut run("router --config router.toml"), "target");
            judge(form);
        }
        let (cgroup, settings) = (Cgroup::create().unwrap(), stdout(&mut rcp(&line.home, INIT)));
        let node = Node { namespace: &line.home, address: HOME, cgroup: &cgroup };
        let mut router = Container::start(&shipped, &node, "router", Some(&settings));
        router.wait_for("readinessProbe");
        judge("image");
    });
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
    timed(|timing| {
        let home = shipped.new_folder();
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

        let [before, after] = numbers(&output, "rtt min/avg", 1)[..] else { panic!("{output}") };
        timing.above("ping without rcp, ms", before, 20.0);
        timing.below("ping over that", after / before, 0.25);
        let [before, after] = numbers(&output, "receiver", 1)[..] else { panic!("{output}") };
        timing.rate_at_least("goodput over that without rcp", after / before, 0.85);
        assert!(
            output
                .lines()
                .filter(|line| line.contains("wan0 in") && line.contains("198.18.2.2"))
                .count()
                >= 4,
            "{output}"
        );
    });
}
