//! Whole households in virtual time, and what is no household.
#![cfg(test)]

mod figures;

use std::sync::atomic::AtomicBool;

use rcp_lab::{Household, Households, Interrupted, Scenario, ScenarioFlags, Treatment};
use serde_json::{Value, json};

use self::figures::{assert_near, at};

fn built_in(name: &str) -> Household {
    Household::open(name, &ScenarioFlags::default()).unwrap()
}

/// `downloads`, with the first of each text replaced.
fn changed(changes: &[(&str, &str)]) -> anyhow::Result<Household> {
    let mut text = built_in("downloads").scenario().source.clone();
    for (old, new) in changes {
        assert!(text.contains(old), "{old}");
        text = text.replacen(old, new, 1);
    }
    Scenario::parse("test.toml", &text, &Default::default())?.try_into()
}

fn simulate(household: Household, treatments: &[Treatment]) -> anyhow::Result<Households> {
    Households::simulate(&[household], treatments, &AtomicBool::new(false))
}

/// Its runs under none and rcp.
fn runs(household: Household) -> [Value; 2] {
    let results = json!(simulate(household, Treatment::SIMULATED).unwrap());
    assert_eq!(results["clock"], "simulated");
    [0, 1].map(|run| results["households"][0]["runs"][run].clone())
}

#[test]
fn untreated_downloads_fill_the_line_and_its_buffer_and_steered_ones_only_the_line() {
    let [none, rcp] = runs(built_in("downloads"));
    let (payload, full_buffer) =
        ((50e6 - 242.0 * 8.0 / 5e-3) * 1448.0 / 1514.0, 625e3 * 8.0 / 50e6);
    assert_near(at(&none, "/down_goodput_bps"), payload, 0.012);
    assert_near(at(&none, "/call_delay_s/p99"), full_buffer, 0.01);
    assert_near(at(&none, "/loaded_delay_s/p50"), at(&none, "/call_delay_s/p50"), 0.03);
    assert_near(at(&rcp, "/down_goodput_bps"), 0.95 * payload, 0.025);
    assert!(at(&rcp, "/call_delay_s/p95") < 3e-3, "{rcp}");
    assert_eq!([at(&rcp, "/retransmissions"), at(&rcp, "/call_loss")], [0.0; 2]);
    assert_eq!(at(&rcp, "/up_goodput_bps"), 0.0);
    assert_eq!(runs(built_in("downloads"))[1], rcp);
}

#[test]
fn a_page_on_an_idle_line_takes_two_round_trips() {
    let page = "count = 4\nsize = 100\nevery = '1s'\nreconnect = true";
    for run in runs(changed(&[("count = 4", page)]).unwrap()) {
        // A client's timer is up to 1 ms late.
        assert_near(at(&run, "/page_s/p50"), 0.0405, 0.013);
        assert_eq!(at(&run, "/down_goodput_bps"), 4.0 * 100.0 * 8.0);
        assert_eq!(at(&run, "/call_delay_s/p99"), 0.0);
    }
}

#[test]
fn the_router_cannot_read_the_modems_queue_or_hear_of_its_rate() {
    let slow = "rate = '10mbit'\nsteps = [{ rate = '3mbit', for = '1s' }]";
    let upload = "route = ['up']\nupload = true";
    let household =
        changed(&[("rate = \"10mbit\"", slow), ("route = [\"down\"]", upload)]).unwrap();
    let own_queue = household.scenario().source.replacen("\"cubic\"", "'steered'", 1);
    let own_queue = Scenario::parse("test.toml", &own_queue, &Default::default()).unwrap();
    let own_queue = json!(rcp_lab::simulate(&own_queue, &AtomicBool::new(false)).unwrap());
    let [_, behind_modem] = runs(household);
    let delays =
        [at(&own_queue, "/calls/0/delay_median_s"), at(&behind_modem, "/call_delay_s/p50")];
    assert!(delays[0] < 15e-3 && delays[1] > 2.0 * delays[0], "{delays:?}");
}

#[test]
fn steering_spares_a_stream_and_a_call_in_a_tunnel() {
    for (name, loss) in [("television", "/stream_loss"), ("vpn", "/call_loss")] {
        let [_, rcp] = runs(built_in(name));
        assert!(at(&rcp, loss) < 0.01, "{name}: {}", at(&rcp, loss));
    }
}

#[test]
fn shaping_keeps_a_call_short_beside_quic_and_in_a_crowd_where_steering_alone_does_not() {
    for (name, least_bps) in [("quic-cubic", 42e6), ("quic-upload", 8.2e6), ("slow-uplink", 4.3e6)]
    {
        let [_, shaped] = runs(built_in(name));
        let text = format!("router = {{ shape = false }}\n{}", built_in(name).scenario().source);
        let [_, plain] =
            runs(Scenario::parse(name, &text, &Default::default()).unwrap().try_into().unwrap());
        let delays = [&shaped, &plain].map(|run| at(run, "/call_delay_s/p95"));
        assert!(delays[0] < 5e-3 && delays[1] > 20e-3, "{name}: {delays:?}");
        assert!(
            at(&shaped, "/down_goodput_bps") + at(&shaped, "/up_goodput_bps") > least_bps,
            "{name}"
        );
    }
}

#[test]
fn drawn_households_repeat_and_keep_their_habits_on_other_lines() {
    let draw = |seed, number| Household::draw(seed, number, &ScenarioFlags::default()).unwrap();
    for (number, name) in (0..).zip(Household::built_in()) {
        let [first, again, other] = [1, 1, 2].map(|seed| draw(seed, number).scenario().clone());
        assert!(first.source == again.source && first.source != other.source, "{name}");
        assert_eq!(first.flows.len(), built_in(name).scenario().flows.len());
        assert!(
            first.name.starts_with(name) && (5..=150).contains(&first.links[0].rtt.as_millis())
        );
    }
}

#[test]
fn a_treatment_or_an_engine_without_a_model_is_refused_with_the_way_out() {
    for treatment in [Treatment::FqCodel, Treatment::Cake] {
        let error =
            simulate(built_in("vpn"), &[Treatment::None, treatment]).unwrap_err().to_string();
        assert!(error.contains(&format!("no model of {treatment}")), "{error}");
        assert!(error.contains("`rcp-ctl lab households`"), "{error}");
    }
    for (key, words) in
        [("sim.engine = 'fluid'", "remove `engine`"), ("sim.tcp = 'ideal'", "`linux`")]
    {
        let error = simulate(changed(&[("version = 1", key)]).unwrap(), Treatment::SIMULATED);
        assert!(format!("{:#}", error.unwrap_err()).contains(words), "{key}");
    }
    let stopped =
        Households::simulate(&[built_in("vpn")], &[Treatment::Rcp], &AtomicBool::new(true));
    assert!(stopped.unwrap_err().is::<Interrupted>());
}

#[test]
fn a_scenario_that_is_no_household_is_refused_with_the_fix() {
    let (cubic, down) = ("tcp = \"cubic\"", "route = [\"down\"]");
    for (old, new, words) in [
        ("opposite = \"down\"", "", "it needs two links"),
        ("version = 1", "compare = ['bbr']", "remove `compare` and `laws`"),
        ("version = 1", "ip = 6", "remove `ip`"),
        ("duration = \"5s\"", "duration = '11min'", "lower `duration`"),
        ("count = 4", "count = 256", "257 flows, and the limit is 256"),
        ("rtt = \"20ms\"", "rtt = '30ms'", "the same `rtt`"),
        ("rate = \"50mbit\"", "rate = '1gbit'", "slow \"down\" down"),
        ("rate = \"50mbit\"", "rate = '50mbit'\nrcp = false", "remove `rcp`"),
        (down, "route = ['down', 'up']", "name one link in `route`"),
        ("count = 4", "extra_rtt = '1ms'", "remove `extra_rtt` and `jitter`"),
        (cubic, "tcp = 'rcp'", "its hosts are stock"),
        (cubic, "tcp = 'steered'", "its hosts are stock"),
        (cubic, "", "its hosts are stock"),
        ("count = 4", "upload = true", "the clients are at home"),
        (down, "route = ['up']", "the clients are at home"),
    ] {
        let error = format!("{:#}", changed(&[(old, new)]).unwrap_err());
        assert!(
            error.starts_with("test.toml is not a household") && error.contains(words),
            "{error}"
        );
    }
    let error = Household::open("tv", &ScenarioFlags::default()).unwrap_err().to_string();
    assert!(error.contains("one of downloads, game-store"), "{error}");
}
