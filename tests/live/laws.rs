//! The other laws on real packets.

use serde_json::Value;

use crate::support::*;

fn four_flows(flows: &str, args: &str) -> Value {
    let scenario = format!(
        r#"duration = "7s"
        link = [{{ name = "l", rate = "40mbit", rtt = "10ms", buffer = "250kB" }}]
        flow = [{{ route = ["l"], count = 4, stagger = "50ms"{flows} }}]"#
    );
    let results = run_lab(&scenario, args);
    let (phase, link) = (&results["phases"][0], &results["phases"][0]["links"][0]);
    let (load, jain) = (number(&link["utilization"]), number(&phase["jain_index"]));
    println!(
        "{args}{flows}: load {load:.3} of {:.3}, Jain's index {jain:.3}, median queue {:.2} ms, {} drops",
        number(&link["predicted_utilization"]),
        1e3 * number(&link["queue_delay_median_s"]),
        results["drops"]
    );
    results
}

#[test]
fn each_law_shares_a_link_as_its_theory_says() {
    for law in ["rcp-classic", "fair-dual", "delay-dual", "primal --ipv6", "kelly", "mkc", "warp"] {
        measure(|| {
            let phase = &four_flows("", &format!("--law {law}"))["phases"][0];
            assert!(
                number(&phase["links"][0]["utilization"]) > 0.7
                    && number(&phase["jain_index"]) > 0.9
            );
            let flows = &phase["flows"][0];
            assert_near(number(&flows["rate_bps"]), number(&flows["predicted_bps"]), 0.05);
        });
    }
}

#[test]
fn tcp_follows_rcp_classic() {
    measure(|| {
        let link = &four_flows(", tcp = 'rcp'", "--law rcp-classic")["phases"][0]["links"][0];
        assert!(number(&link["utilization"]) > 0.8, "{link}");
        assert!(number(&link["queue_delay_median_s"]) < 0.005 && link["drops"] == 0, "{link}");
    });
}

#[test]
fn unmodified_ecn_tcp_crosses_the_primal_router_without_a_drop() {
    measure(|| {
        let results = four_flows(", tcp = 'cubic'", "--law primal");
        assert_eq!(results["drops"], 0);
        assert!(number(&results["phases"][0]["links"][0]["utilization"]) > 0.6);
    });
}

#[test]
fn a_law_in_the_wrong_place_gets_one_message() {
    needs_root!();
    let (_alone, chain) = (alone(), Chain::new().unwrap());
    for (args, words) in [
        ("router out=1gbit --law warp", "has no router"),
        ("router out=1gbit --law rcp-classic --hook xdp", "use --hook tc"),
        ("router out=1gbit --law mkc --gain 2", "below 2.0000"),
        ("router out=1gbit --law vegas", "rcp or rcp-classic"),
        ("send 198.18.2.2 --gain 1", "kelly, mkc and warp"),
        ("send 198.18.2.2 --law kelly --rule reno", "has no rule"),
        ("sim laws --engine fluid", "packet engine"),
    ] {
        assert_refused(&mut rcp(&chain.router, args), &[words]);
    }
}
