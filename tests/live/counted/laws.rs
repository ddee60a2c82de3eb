//! The other laws on real packets.

use serde_json::Value;

use super::counted;
use crate::support::*;

/// For a law whose router tells each flow its rate at once.
const SECONDS_IF_TOLD: u32 = 2;
/// For a law whose senders approach their rates in steps.
const SECONDS_IF_STEPPED: u32 = 5;

fn four_flows(seconds: u32, flows: &str, args: &str) -> Value {
    let scenario = format!(
        r#"duration = "{seconds}s"
        link = [{{ name = "l", rate = "20mbit", rtt = "10ms", buffer = "125kB" }}]
        flow = [{{ route = ["l"], count = 4, stagger = "50ms"{flows} }}]"#
    );
    let results = run_lab(&scenario, args);
    let link = &results["phases"][0]["links"][0];
    println!(
        "{args}{flows}: predicted load {:.3}, median queue {:.2} ms, {} drops",
        number(&link["predicted_utilization"]),
        1e3 * number(&link["queue_delay_median_s"]),
        results["drops"]
    );
    results
}

#[test]
#[ignore = "slow"]
fn each_law_shares_a_link_as_its_theory_says() {
    let told = ["rcp-classic", "fair-dual"].map(|law| (law, SECONDS_IF_TOLD));
    let stepped = ["delay-dual", "primal --ipv6", "kelly", "mkc", "warp"]
        .map(|law| (law, SECONDS_IF_STEPPED));
    for (law, seconds) in told.into_iter().chain(stepped) {
        counted(|claims| {
            let phase = &four_flows(seconds, "", &format!("--law {law}"))["phases"][0];
            claims.above(&format!("{law}: load"), number(&phase["links"][0]["utilization"]), 0.7);
            claims.above(&format!("{law}: Jain's index"), number(&phase["jain_index"]), 0.9);
            let flows = &phase["flows"][0];
            let share = number(&flows["rate_bps"]) / number(&flows["predicted_bps"]);
            claims.near(&format!("{law}: rate over the theory's"), share, 1.0, 0.05);
        });
    }
}

#[test]
#[ignore = "slow"]
fn tcp_follows_rcp_classic() {
    counted(|claims| {
        let results = four_flows(SECONDS_IF_TOLD, ", tcp = 'rcp'", "--law rcp-classic");
        let link = &results["phases"][0]["links"][0];
        claims.above("load", number(&link["utilization"]), 0.8);
        claims.below("median queue, ms", 1e3 * number(&link["queue_delay_median_s"]), 5.0);
        claims.at_most("drops", number(&link["drops"]), 0.0);
    });
}

#[test]
#[ignore = "slow"]
fn unmodified_ecn_tcp_crosses_the_primal_router_without_a_drop() {
    counted(|claims| {
        let results = four_flows(SECONDS_IF_STEPPED, ", tcp = 'cubic'", "--law primal");
        claims.at_most("drops", number(&results["drops"]), 0.0);
        claims.above("load", number(&results["phases"][0]["links"][0]["utilization"]), 0.6);
    });
}
