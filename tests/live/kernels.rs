//! Each part once, with no demand on speed, for every kernel that rcp supports.

use crate::{datagrams::is_stamped, forwarding::forwarding, support::*};

#[test]
fn tcp_negotiates_jump_starts_and_follows() {
    needs_root!();
    let (_alone, chain) = (alone(), Chain::new().unwrap());
    let _router = router(&chain.router, "out=20mbit in=20mbit");
    let _server = daemon(exec(&chain.sender, "", BINARY).arg("serve"), "listening");
    for host in SENDER {
        let mut fetch = exec(&chain.receiver, "--debug", BINARY);
        let output = fetch
            .args(["fetch", host, "--size", "1MB", "--time", "60", "--json"])
            .output()
            .unwrap();
        let log = String::from_utf8(output.stderr).unwrap();
        assert!(log.contains(r#""jump_starts":1"#) && log.contains(r#""follows":1"#), "{log}");
        let result: serde_json::Value = serde_json::from_slice(&output.stdout).unwrap();
        assert_eq!(result["flows"][0]["bytes"], 1_000_000);
    }
    let link = status(&chain.router);
    assert!(number(&link["rcp_bytes"]) > 2e6 && number(&link["requests"]) >= 2.0, "{link}");
}

#[test]
fn xdp_forwards() {
    needs_root!();
    let (_alone, chain) = (alone(), Chain::new().unwrap());
    let _router = forwarding(&chain);
    assert_eq!(
        [RECEIVER; 2].concat().into_iter().filter(|host| is_stamped(&chain, host)).count(),
        4
    );
    assert!(number(&status(&chain.router)["routes"]["forwarded"]) >= 2.0);
}

#[test]
fn check_passes() {
    needs_root!();
    let (_alone, chain) = (alone(), Chain::new().unwrap());
    let found = json(&mut rcp(&chain.router, "check --json"));
    let checks = found["checks"].as_array().unwrap();
    assert!(checks.len() > 10 && checks.iter().all(|check| check["level"] == "ok"), "{found:#}");
}

#[test]
#[ignore = "it needs a kernel with fq_codel, cake and DCTCP"]
fn the_lab_runs_the_peers_that_bring_their_own_queue() {
    needs_root!();
    let _alone = alone();
    let scenario = r#"
        duration = "3s"
        compare = ["fq_codel", "cake", "dctcp"]
        link = [{ name = "l", rate = "5mbit", rtt = "40ms", buffer = "500kB" }]
        flow = [{ route = ["l"], count = 2 }]"#;
    for run in run_lab(scenario, "")["runs"].as_array().unwrap() {
        // In a FIFO of this size they would queue for hundreds of milliseconds.
        let link = &run["phases"][0]["links"][0];
        assert!(
            number(&link["utilization"]) > 0.3 && number(&link["queue_delay_median_s"]) < 0.08,
            "{run}"
        );
        assert_eq!(run["emulated"], rcp_lab::is_emulated());
        assert!(run["tcp"] != "dctcp" || run["drops"] == 0, "{run}");
    }
}
