//! The claims about UDP flows, of which `tests/live/counted/udp.rs` repeats a few, in virtual
//! time. No machine's noise reaches these, so their bounds are tight.
#![cfg(test)]

mod figures;

use std::sync::atomic::AtomicBool;

use rcp_lab::{Overrides, Scenario, simulate};
use rcp_laws::{Hook, Tuning};
use serde_json::{Value, json};

use self::figures::{assert_near, at};

const ONE_LINK: &str = "link = [{ name = 'l', rate = '100mbit', rtt = '20ms', buffer = '45kB' }]";
/// Of a rate. A rate's code is exact to about a third of this.
const EXACT: f64 = 0.002;

fn results(scenario: &Scenario) -> Value {
    json!(simulate(scenario, &AtomicBool::new(false)).unwrap())
}

fn built_in(name: &str, tuning: Tuning) -> Value {
    results(&Scenario::open(name, &Overrides { tuning, ..Overrides::default() }).unwrap())
}

/// The only phase of a scenario's text.
fn phase_of(text: &str) -> Value {
    let text = format!("duration = '20s'\n{text}");
    results(&Scenario::parse("test.toml", &text, &Overrides::default()).unwrap())["phases"][0]
        .take()
}

#[test]
fn eight_flows_fill_a_link_without_a_queue_and_a_ninth_has_its_share_in_a_round_trip() {
    for hook in [Hook::Tc, Hook::Xdp] {
        let results = built_in("dumbbell", Tuning { hook: Some(hook), ..Tuning::default() });
        assert_eq!(results["drops"], 0);
        for phase in [0, 1].map(|phase| &results["phases"][phase]) {
            assert_near(at(phase, "/links/0/utilization"), 0.95, EXACT);
            // Two packets, and five.
            assert!(at(phase, "/links/0/queue_delay_median_s") < 0.25e-3, "{phase}");
            assert!(at(phase, "/links/0/queue_delay_p99_s") < 0.61e-3, "{phase}");
            assert!(at(phase, "/jain_index") > 0.9999, "{phase}");
        }
        assert_near(at(&results, "/joins/0/answered_after_s"), 0.020, 0.02);
        assert_near(at(&results, "/joins/0/first_rtt_bps"), 95e6 / 9.0, 0.01);
    }
}

#[test]
fn alpha_sets_the_long_flows_share_of_a_parking_lot_and_alone_it_gets_all() {
    for (alpha, share) in [("1", 1.0 / 3.0), ("2", 2_f64.sqrt() - 1.0), ("max-min", 0.5)] {
        let tuning = Tuning { alpha: Some(alpha.parse().unwrap()), ..Tuning::default() };
        let results = built_in("parking-lot", tuning);
        assert_near(at(&results, "/phases/0/flows/0/rate_bps"), 47.5e6 * share, EXACT);
        assert_near(at(&results, "/phases/0/flows/1/rate_bps"), 47.5e6 * (1.0 - share), EXACT);
        assert_near(at(&results, "/phases/1/flows/0/rate_bps"), 47.5e6, EXACT);
        assert_eq!(results["drops"], 0);
    }
}

#[test]
fn a_lone_flow_over_three_links_gets_the_whole_target() {
    let phase = phase_of(
        "link = [
            { name = 'a', rate = '50mbit', rtt = '5ms' },
            { name = 'b', rate = '50mbit', rtt = '5ms' },
            { name = 'c', rate = '50mbit', rtt = '5ms' },
        ]
        flow = [{ route = ['a', 'b', 'c'] }]",
    );
    assert_near(at(&phase, "/flows/0/rate_bps"), 47.5e6, EXACT);
}

#[test]
fn rates_follow_weights() {
    let phase = phase_of(&format!(
        "{ONE_LINK}\nflow = [{{ route = ['l'] }}, {{ route = ['l'], weight = 2 }}, {{ route = ['l'], weight = 4 }}]"
    ));
    for (group, weight) in [1.0, 2.0, 4.0].into_iter().enumerate() {
        assert_near(at(&phase["flows"][group], "/rate_bps"), 95e6 * weight / 7.0, EXACT);
    }
}

#[test]
fn round_trips_of_5_and_50_ms_get_equal_rates() {
    let phase = phase_of(
        "link = [{ name = 'l', rate = '100mbit', rtt = '5ms', buffer = '45kB' }]
        flow = [{ route = ['l'], count = 2 }, { route = ['l'], count = 2, extra_rtt = '45ms' }]",
    );
    for group in [0, 1] {
        assert_near(at(&phase["flows"][group], "/rate_bps"), 95e6 / 4.0, EXACT);
    }
}

#[test]
fn a_queue_weight_of_0_022_settles_at_90_percent() {
    // Poisson senders load the link at random, so the mean of one run is not exact.
    for (pacing, tolerance) in [("periodic", EXACT), ("poisson", 0.007)] {
        let phase = phase_of(&format!(
            "router.queue_weight = 0.022\n{ONE_LINK}\nflow = [{{ route = ['l'], count = 8, pacing = '{pacing}' }}]"
        ));
        assert_near(at(&phase, "/links/0/utilization"), 0.9005, tolerance);
    }
}

#[test]
fn the_papers_network_takes_half_as_many_flows_again_without_a_drop() {
    let results = built_in("step-change", Tuning::default());
    assert_eq!(results["drops"], 0);
    let groups = results["phases"][1]["flows"].as_array().unwrap();
    assert_eq!(groups.len(), 8);
    // The flows of the fast access links, B and D, are still up to 5% from their rates at the end.
    for (group, tolerance) in groups.iter().zip([EXACT, 0.06].into_iter().cycle()) {
        assert_near(at(group, "/rate_bps"), at(group, "/predicted_bps"), tolerance);
    }
}
