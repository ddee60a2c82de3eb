//! What each rule is worth: a scenario in `rules/` that goes worse without it. To see one, run
//! `rcp-ctl sim rcp-lab/tests/rules/stalls.toml --without stalls`.
#![cfg(test)]

#[expect(dead_code, reason = "it serves other tests too")]
mod figures;

use std::sync::atomic::AtomicBool;

use rcp_common::rules::{Rule, Rule::*, Rules};
use rcp_lab::{Scenario, ScenarioFlags, simulate};
use serde_json::{Value, json};

use self::figures::at;

const LOAD: &str = "/phases/0/links/0/utilization";
const LATER_LOAD: &str = "/phases/1/links/0/utilization";
const GOODPUT: &str = "/phases/0/goodput_bps";
const QUEUE: &str = "/phases/0/links/0/queue_delay_median_s";
const LONG_QUEUE: &str = "/phases/0/links/0/queue_delay_p95_s";
const OTHER_QUEUE: &str = "/phases/0/links/1/queue_delay_p95_s";
const CALL: &str = "/calls/0/delay_p95_s";
const DROPS: &str = "/drops";

/// Without the rule, the figure changes by at least this factor.
const WORTH: &[(Rule, &str, f64)] = &[
    (HeavyOverload, GOODPUT, 0.9),
    (FasterRise, LOAD, 0.92),
    (Stalls, DROPS, 10.0),
    (LargePackets, LOAD, 0.81),
    (PromisedRoom, QUEUE, 2.5),
    (Windup, LATER_LOAD, 0.73),
    (Unwind, QUEUE, 10.0),
    (QueueingDelay, LOAD, 0.97),
    (ChanceDrops, LOAD, 0.95),
    (Draining, QUEUE, 10.0),
    (MeasuredCapacity, QUEUE, 10.0),
    (Tracking, GOODPUT, 0.83),
    (TrackingGain, LOAD, 0.69),
    (LineStalls, GOODPUT, 0.87),
    (LongerRoute, LATER_LOAD, 0.42),
    (ModemQueue, OTHER_QUEUE, 10.0),
    (WithheldLoad, CALL, 1.8),
    (PassingQueue, GOODPUT, 0.95),
    (Count, GOODPUT, 0.87),
    (TwoWay, OTHER_QUEUE, 6.0),
    (Thinning, QUEUE, 1.22),
    (Amends, "/phases/0/flows/0/rate_bps", 0.95),
    (ClassWindup, LONG_QUEUE, 1.5),
    (QuietClass, LONG_QUEUE, 1.4),
    (Span, LOAD, 0.82),
    (Dither, CALL, 1.7),
    (Openings, CALL, 1.26),
    (LoneSegment, QUEUE, 3.0),
    (OneWay, LOAD, 0.69),
    (SparseFirst, CALL, 10.0),
    (SmallPackets, "/calls/0/loss", 10.0),
    (LineQueue, CALL, 1.7),
];

/// No simulated sender lies or is slow to start, and no router restarts. `rcp-laws/tests/laws/without_guards.rs` has these.
const BEYOND_SCENARIOS: [Rule; 4] = [Restart, Crowds, FalseJoins, FalseRoundTrips];

fn run(rule: Rule, without: Rules) -> Value {
    let mut flags = ScenarioFlags::default();
    flags.without = without;
    let path = format!("{}/tests/rules/{}.toml", env!("CARGO_MANIFEST_DIR"), rule.name());
    json!(simulate(&Scenario::open_with(&path, &flags).unwrap(), &AtomicBool::new(false)).unwrap())
}

#[test]
fn something_fails_without_each_rule() {
    let worthless = Vec::from_iter(WORTH.iter().filter_map(|&(rule, figure, least)| {
        let [with, without] =
            [Rules::default(), rule.into()].map(|off| at(&run(rule, off), figure));
        let is_worse = if least < 1.0 { without < least * with } else { without > least * with };
        (!is_worse).then(|| format!("{}: {with}, and {without} without", rule.name()))
    }));
    assert!(worthless.is_empty(), "{worthless:#?}");
}

#[test]
fn each_rule_has_its_case_and_its_row_in_the_architecture() {
    let page = include_str!("../../docs/design/architecture.md");
    for rule in Rule::ALL {
        let has_case = WORTH.iter().any(|case| case.0 == *rule) || BEYOND_SCENARIOS.contains(rule);
        assert!(has_case && page.contains(&format!("| `{}` |", rule.name())), "{rule:?}");
    }
}

#[test]
fn the_results_name_a_rule_that_has_acted_and_none_that_is_off() {
    let share = |off| run(Draining, off)["phases"][0]["links"][0]["rules"]["draining"].as_f64();
    assert!(share(Rules::default()).is_some_and(|share| (0.1..0.9).contains(&share)));
    assert_eq!(share(Draining.into()), None);
}
