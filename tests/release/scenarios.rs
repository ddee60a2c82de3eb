//! Stored scenarios open whole. These files have the keys that `rcp-lab/tests/version-1.toml` lacks.

use std::{fs, time::Duration};

use rcp_lab::{Engine, Overrides, Repeat, Scenario, Tcp, Update};
use rcp_laws::Law;

pub const FOLDER: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../tests/release/scenarios");

fn open(name: &str) -> Scenario {
    Scenario::open(&format!("{FOLDER}/{name}.toml"), &Overrides::default()).unwrap()
}

#[test]
fn each_file_opens_and_none_of_its_keys_is_ignored() {
    for entry in fs::read_dir(FOLDER).unwrap() {
        let name = entry.unwrap().file_name();
        let Some(whole) = name.to_str().unwrap().strip_suffix(".toml").map(open) else { continue };
        let lines: Vec<_> = whole.source.lines().collect();
        let is_key = |&at: &usize| lines[at].contains(" = ") && lines[at] != "version = 1";
        for at in (0..lines.len()).filter(is_key) {
            let rest = [&lines[..at], &lines[at + 1..]].concat().join("\n");
            let Ok(mut less) = Scenario::parse(&whole.path, &rest, &Overrides::default()) else {
                continue;
            };
            less.source.clone_from(&whole.source);
            assert!(less != whole, "{name:?} is the same without `{}`", lines[at]);
        }
    }
}

#[test]
fn the_values_keep_their_meaning() {
    let (ms, lines, workloads) = (Duration::from_millis, open("lines"), open("workloads"));
    assert_eq!(lines.links[0].loss, 0.005);
    let [long, beating, pausing] = &lines.flows[..] else { panic!() };
    assert_eq!((long.congestion, long.notsent_lowat_bytes), (Some(Tcp::Bbr), Some(16_000)));
    assert_eq!((beating.size, beating.repeat), (Some(5000), Some(Repeat::Every(ms(200)))));
    assert_eq!((pausing.upload, pausing.repeat), (true, Some(Repeat::Pause(ms(50)))));
    assert_eq!(
        (workloads.links[0].optimal_load_bytes, workloads.sim.seed),
        (Some(30_000), Some(5))
    );
    assert_eq!((workloads.flows[0].tcp, workloads.flows[2].jitter), (Some(Tcp::Rcp), ms(1)));
    let sim = open("fluid").sim;
    assert_eq!(
        (sim.engine, sim.queue_switch, sim.warm_start),
        (Some(Engine::Fluid), Some(false), Some(1.5))
    );
    assert_eq!(open("per-event").sim.update, Some(Update::PerEvent));
    assert_eq!(open("laws").laws, [Law::Rcp, Law::Kelly]);
    for (file, key, value) in [
        ("lines", "steer", "windows"),
        ("lines", "adapt", "true"),
        ("lines", "min_rate", "1000000"),
        ("lines", "follow_shaper", "false"),
        ("lines", "protected_share", "0.25"),
        ("lines", "max_weight", "8"),
        ("lines", "max_request_rate", "1000"),
        ("workloads", "literal", "true"),
        ("fluid", "law", "rcp-classic"),
        ("fluid", "beta", "0.1"),
        ("mkc", "step", "20ms"),
        ("mkc", "increase", "1000000"),
        ("backlog", "backlog", "24000"),
        ("peak", "peak", "1000000000"),
        ("primal", "rule", "reno"),
        ("warp", "protocols", "rap bias"),
    ] {
        assert_eq!(open(file).keys().get(key).as_deref(), Some(value), "{key} in {file}");
    }
}
