//! That the benchmark measures every part. Its figures are not judged here.

use std::{fs, process::Command};

use crate::support::*;

#[test]
fn the_benchmark_measures_every_part_and_proves_each_path() {
    needs_root!();
    let (_alone, folder) = (alone(), tempfile::tempdir().unwrap());
    let report = folder.path().join("bench.html");
    let results = json(
        Command::new(BINARY).args(["bench", "--json", "--rounds", "1", "--report"]).arg(&report),
    );
    crate::keys::assert_released("bench", &results);
    let cases = results["cases"].as_array().unwrap();
    for hook in ["xdp", "tc"] {
        for packet in ["tcp4_stamped", "tcp4_plain"] {
            let is_it = |case: &&serde_json::Value| {
                case["hook"] == hook && case["program"] == "rcp" && case["packet"] == packet
            };
            assert!(number(&cases.iter().find(is_it).unwrap()["ns"]) > 0.0);
        }
    }
    for part in [
        "projection",
        "conditions",
        "cores",
        "steps",
        "flows",
        "forwarding",
        "steering",
        "tcp",
        "shaping",
        "ten_gigabit",
        "controller",
        "plans",
        "planned_downloads",
        "subscribers",
    ] {
        assert!(!results[part].as_array().unwrap().is_empty(), "{part}");
    }
    let manual = include_str!("../../docs/research/benchmark.md");
    for (key, ratio) in results["ratios"].as_object().unwrap() {
        // The kernel may lack cake, the machine a second core or any idle time, and CUBIC a queue.
        let is_optional =
            ["cpu", "two_core", "queue_to_cubic"].iter().any(|part| key.contains(part));
        assert!(ratio.is_number() || is_optional, "{key}");
        assert!(manual.contains(&format!("`{key}`")), "the manual lacks {key}");
    }
    assert!(fs::read_to_string(report).unwrap().contains("A projection, not a measurement"));
}

#[test]
fn the_benchmark_times_another_object_beside_its_own_and_refuses_what_is_none() {
    needs_root!();
    let folder = tempfile::tempdir().unwrap();
    let object = folder.path().join("other.o");
    let bench = || {
        let mut command = Command::new(BINARY);
        command.args("bench --json --rounds 1 --only programs --beside".split(' ')).arg(&object);
        command
    };
    assert_refused(&mut bench(), &["cannot read", "other.o"]);
    fs::write(&object, "text").unwrap();
    assert_refused(&mut bench(), &["--beside takes an eBPF object"]);
    fs::write(&object, rcp_ctl::datapath::OBJECT).unwrap();
    let results = json(&mut bench());
    assert!(results["cases"].as_array().unwrap().iter().any(|case| case["program"] == "other"));
    assert!(results["ratio_quartiles"].get("stamp_to_other_tc").is_some(), "{results}");
}
