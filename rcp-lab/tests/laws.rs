//! The other laws in the simulator, against their papers.
#![cfg(test)]

use std::{f64::consts::FRAC_PI_2, sync::atomic::AtomicBool};

use rcp_lab::{Analysis, Overrides, Scenario, simulate};
use serde_json::{Value, json};

const LINK: &str = "rate = '40mbit', rtt = '10ms', buffer = '250kB'";
/// No loss ends an oscillation here.
const DEEP: &str = "rate = '100mbit', buffer = '1GB'";

fn text(seconds: f64, router: &str, link: &str, groups: &[&str]) -> String {
    let flows: Vec<_> =
        groups.iter().map(|group| format!("{{ route = ['l'], {group} }}")).collect();
    format!(
        "duration = '{seconds}s'\nrouter = {{ force = true, {router} }}\nlink = [{{ name = 'l', {link} }}]\nflow = [{}]",
        flows.join(", ")
    )
}

fn parse(text: &str) -> Scenario {
    Scenario::parse("test.toml", text, &Overrides::default()).unwrap()
}

fn results(scenario: &Scenario) -> Value {
    json!(simulate(scenario, &AtomicBool::new(false)).unwrap())
}

/// The last phase of a run on one link.
fn run(seconds: f64, router: &str, link: &str, groups: &[&str]) -> Value {
    let mut results = results(&parse(&text(seconds, router, link, groups)));
    let phase = results["phases"].as_array_mut().unwrap().pop().unwrap();
    println!("{router}: {phase}");
    phase
}

fn at(value: &Value, path: &str) -> f64 {
    value.pointer(path).and_then(Value::as_f64).unwrap_or_else(|| panic!("no {path} in {value}"))
}

#[track_caller]
fn assert_near(value: f64, expected: f64, tolerance: f64) {
    assert!((value / expected - 1.0).abs() <= tolerance, "{value} is not {expected} ± {tolerance}");
}

fn assert_settled(phase: &Value, tolerance: f64) {
    for group in phase["flows"].as_array().unwrap() {
        assert_near(at(group, "/rate_bps"), at(group, "/predicted_bps"), tolerance);
    }
}

fn ripple(phase: &Value) -> f64 {
    at(phase, "/flows/0/rate_variation")
}

#[test]
fn each_law_settles_where_its_own_theory_says() {
    // Kelly's and MKC's load is C + Nω. The primal load solves 4 × 50 (1 − p) / p packets a second = C p^(1/16).
    for (law, load) in [
        ("rcp", 0.95),
        ("rcp-classic", 1.0),
        ("fair-dual", 0.95),
        ("delay-dual", 0.95),
        ("primal", 0.8446),
        ("kelly", 0.95),
        ("mkc", 0.95),
        ("warp", 1.0),
    ] {
        let phase =
            run(60.0, &format!("law = '{law}'"), LINK, &["count = 2", "count = 2, start = '1s'"]);
        assert_near(at(&phase, "/links/0/predicted_utilization"), load, 0.001);
        assert_settled(&phase, 0.05);
    }
}

#[test]
fn prices_add_up_along_a_path_and_mkc_takes_the_highest() {
    for (law, long_to_short) in [("kelly", 0.5), ("delay-dual", 0.5), ("mkc", 1.0)] {
        let link = |name, rate| {
            format!("{{ name = '{name}', rate = '{rate}mbit', rtt = '4ms', buffer = '1MB' }}")
        };
        let scenario = format!(
            "duration = '60s'\nrouter.law = '{law}'\nlink = [{}, {}, {}]
             flow = [{{ route = ['a', 'wide', 'b'] }}, {{ route = ['a'] }}, {{ route = ['b'] }}]",
            link("a", 20),
            link("b", 20),
            link("wide", 200)
        );
        let phase = &results(&parse(&scenario))["phases"][0];
        println!("{law}: {phase}");
        assert_near(
            at(phase, "/flows/0/predicted_bps") / at(phase, "/flows/1/predicted_bps"),
            long_to_short,
            0.001,
        );
        assert_settled(phase, 0.05);
    }
}

#[test]
fn weights_scale_the_shares() {
    for law in ["delay-dual", "primal", "kelly", "mkc", "warp"] {
        let phase = run(80.0, &format!("law = '{law}'"), LINK, &["count = 2", "weight = 2"]);
        assert_near(at(&phase, "/flows/1/rate_bps") / at(&phase, "/flows/0/rate_bps"), 2.0, 0.07);
    }
}

/// A delay of 1 is feedback at once. The line is far faster than C, so no queue adds to the delay.
fn with_delay(law: &str, delay: u32) -> Value {
    let flow = format!("extra_rtt = '{}ms'", 50 * (delay - 1));
    run(
        40.0,
        &format!("law = '{law}', gain = 0.5, step = '50ms', utilization = 0.3"),
        DEEP,
        &[&flow],
    )
}

#[test]
fn kelly_converges_at_a_delay_of_3_and_diverges_at_4() {
    let [three, four] = [3, 4].map(|delay| with_delay("kelly", delay));
    assert_settled(&three, 0.005);
    assert!(ripple(&three) < 0.02 && ripple(&four) > 0.3);
}

#[test]
fn mkc_converges_at_both_and_under_random_delays() {
    let random = run(
        100.0,
        "law = 'mkc', increase = '1mbit'",
        DEEP,
        &["extra_rtt = '20ms', jitter = '150ms'", "extra_rtt = '150ms', jitter = '150ms'"],
    );
    for phase in [with_delay("mkc", 3), with_delay("mkc", 4), with_delay("mkc", 20), random] {
        assert_settled(&phase, 0.02);
        assert!(ripple(&phase) < 0.02);
    }
}

#[test]
fn primal_rules_have_the_bias_of_equation_11_and_section_5_3_removes_it() {
    let groups = ["count = 4, extra_rtt = '20ms'", "count = 4, extra_rtt = '60ms'"];
    for (rule, bias) in [("reno", 3.0), ("0.02 0.04 0 1", 3.0), ("unbiased", 1.0)] {
        let phase =
            run(200.0, &format!("law = 'primal', beta = 4, rule = '{rule}'"), DEEP, &groups);
        assert_near(
            at(&phase, "/flows/0/predicted_bps") / at(&phase, "/flows/1/predicted_bps"),
            bias,
            1e-4,
        );
        assert_near(at(&phase, "/rtt_bias"), bias, 0.1);
    }
}

#[test]
fn primal_is_stable_under_equation_20_and_oscillates_well_past_it() {
    let [under, past] = [0.8, 4.0].map(|share| {
        let a = share * FRAC_PI_2 / 16.0;
        let router = format!("law = 'primal', rule = '{a} {} 0 1'", a / 100.0);
        run(20.0, &router, "rate = '400mbit', buffer = '1GB'", &["count = 2, extra_rtt = '50ms'"])
    });
    assert!(ripple(&under) < 0.03 && ripple(&past) > 5.0 * ripple(&under));
}

#[test]
fn the_primal_variance_is_that_of_equation_26() {
    let (flows, beta, b) = (20.0, 4.0, 0.03);
    let router = format!("law = 'primal', beta = {beta}, rule = '0.006 {b} 0 1'");
    let phase = run(250.0, &router, DEEP, &["count = 20, extra_rtt = '20ms'"]);
    let unmarked = 1.0 - at(&phase, "/links/0/predicted_utilization").powf(beta);
    let expected = b / (2.0 * flows) * (1.0 / (unmarked + beta) + (flows - 1.0) / unmarked);
    println!("{}", ripple(&phase).powi(2) / expected);
    assert_near(ripple(&phase).powi(2), expected, 0.2);
}

#[test]
fn the_fair_duals_variance_is_that_of_equation_44() {
    let (gain, rtt, packets_per_second) = (0.05, 0.02, 0.5 * 100e6 / 8.0 / 1514.0);
    let router = format!("law = 'fair-dual', utilization = 0.5, gain = {gain}");
    let phase = run(300.0, &router, DEEP, &["count = 10, extra_rtt = '20ms', pacing = 'poisson'"]);
    let (variance, kappa) =
        (at(&phase, "/links/0/rate_variation").powi(2), gain / (packets_per_second * rtt));
    println!("{}", variance / (kappa / 2.0));
    assert_near(variance, kappa / 2.0, 0.2);
}

#[test]
fn delay_dual_is_stable_under_equation_33_with_either_demand() {
    for (demand, is_stable) in [
        ("backlog = '40kB'", true),
        ("backlog = '20kB'", false),
        ("peak = '100mbit', gain = 2.4", true),
        ("peak = '100mbit', gain = 6", false),
    ] {
        let (router, flows) = (
            format!("law = 'delay-dual', utilization = 0.3, {demand}"),
            ["count = 4, extra_rtt = '50ms'"],
        );
        let scenario = parse(&text(20.0, &router, DEEP, &flows));
        let analysis = json!(Analysis::new(scenario.tuning, None, Some(&scenario)).unwrap());
        assert_eq!(analysis["stable"], is_stable, "{analysis}");
        let phase = run(20.0, &router, DEEP, &flows);
        assert!(if is_stable { ripple(&phase) < 0.03 } else { ripple(&phase) > 0.1 }, "{demand}");
    }
}

/// Under (14) flows settle where the warp is 1.05. If that is λ/μ, the queue grows by 0.05 s a second.
#[test]
fn warp_is_the_utilization() {
    let phase = run(
        10.0,
        "law = 'warp', protocols = 'rap bias'",
        "rate = '20mbit', rtt = '10ms', buffer = '1GB'",
        &["count = 4"],
    );
    let growth =
        at(&phase, "/links/0/queue_delay_p99_s") - at(&phase, "/links/0/queue_delay_median_s");
    assert_near(growth / (0.49 * 6.0), 0.05, 0.02);
}

#[test]
fn rap_is_stable_under_equation_11_and_not_past_it() {
    // Flows that start too fast leave a queue, which keeps the warp from being clipped at 1.
    let [under, past] = [1.3, 2.4].map(|gain| {
        let router = format!("law = 'warp', protocols = 'rap bias', step = '10ms', gain = {gain}");
        run(30.0, &router, DEEP, &["count = 4, extra_rtt = '100ms'"])
    });
    assert!(ripple(&under) < 0.02 && ripple(&past) > 0.1);
}

#[test]
fn on_parks_link_rap_collapses_and_rrp_recovers_and_prp_stops_in_time() {
    let carried = |protocols: &str| {
        let link = "rate = '40mbit', rtt = '10ms', buffer = '10MB', optimal_load = '500kB'";
        at(
            &run(60.0, &format!("law = 'warp', protocols = '{protocols}'"), link, &["count = 4"]),
            "/links/0/utilization",
        )
    };
    assert!(carried("rap bias") < 0.15);
    assert!(carried("rap bias rrp") > 0.75);
    assert!(carried("rap bias prp") > 0.95);
}

#[test]
fn brp_speeds_the_recovery_after_a_fifth_of_the_senders_leave() {
    let [without, with] = ["", "brp"].map(|brp| {
        let router = format!("law = 'warp', gain = 0.05, protocols = 'bias prp {brp}'");
        let link = "rate = '50mbit', rtt = '10ms', buffer = '10MB'";
        at(
            &run(12.0, &router, link, &["count = 8", "count = 2, stop = '10s'"]),
            "/links/0/utilization",
        )
    });
    assert!(without < 0.93 && with > 0.97);
}

#[test]
fn the_fairness_protocol_stops_the_drift() {
    let [without, with] = ["", "fairness"].map(|fairness| {
        let router = format!("law = 'warp', protocols = 'bias prp rrp brp {fairness}'");
        at(&run(200.0, &router, LINK, &["count = 10, pacing = 'poisson'"]), "/jain_index")
    });
    assert!(without < 0.9 && with > 0.99);
}

#[test]
fn one_scenario_runs_every_law_side_by_side() {
    let outcome = results(&Scenario::open("laws", &Overrides::default()).unwrap());
    let runs = outcome["runs"].as_array().unwrap();
    assert_eq!(runs.len(), 8);
    // Seconds until the shares are fair: after the start, and after a flow has joined. Each bound is
    // about a quarter above the law's time. Under RCP a new flow has its share from the first.
    let most_seconds = [
        ("rcp", [0.1, 0.0]),
        ("rcp-classic", [0.1, 0.0]),
        ("fair-dual", [0.1, 0.0]),
        ("delay-dual", [1.1, 0.05]),
        ("primal", [3.0, 0.2]),
        ("kelly", [3.4, 2.5]),
        ("mkc", [5.8, 3.2]),
        ("warp", [5.0, 1.0]),
    ];
    for (run, (law, most)) in runs.iter().zip(most_seconds) {
        assert_eq!(run["law"], law);
        let seconds = [0, 1].map(|phase| at(&run["phases"][phase], "/fair_after_s"));
        assert!(seconds[0] <= most[0] && seconds[1] <= most[1], "{law}: {seconds:?}");
        let phase = &run["phases"][1];
        assert!(at(phase, "/links/0/utilization") > 0.8, "{run}");
        assert_near(at(phase, "/rtt_bias"), 1.0, 0.25);
    }
}

#[test]
fn a_parameter_of_another_law_gets_its_line() {
    for (router, flow, words) in [
        ("law = 'mkc', rule = 'reno'", "", ":2: the law mkc has no rule"),
        ("law = 'primal', gain = 1", "", ":2: the law primal has no gain"),
        ("law = 'fair-dual', queue_weight = 0.1", "", ":2: the law fair-dual has no queue_weight"),
        ("step = '5ms'", "", ":2: the law rcp has no step"),
        ("law = 'primal', rule = '1 1 1 1'", "", "n < m"),
        ("law = 'primal', beta = 0", "", "from 1 to 1000"),
        ("law = 'warp', protocols = 'rip'", "", "rap bias prp"),
        ("law = 'kelly', step = '0s'", "", "from 1ms to 1s"),
        ("law = 'delay-dual', peak = '1G', backlog = '1kB'", "", "either a peak"),
        ("law = 'kelly'", "tcp = 'rcp'", ":4: TCP follows a rate"),
    ] {
        let text = text(
            1.0,
            router,
            LINK,
            &[&format!("count = 1{}{flow}", if flow.is_empty() { "" } else { ", " })],
        );
        let error =
            Scenario::parse("test.toml", &text, &Overrides::default()).unwrap_err().to_string();
        assert!(error.contains(words), "{error}");
    }
}
