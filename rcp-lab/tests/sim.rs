//! The simulator and the analysis, against theory and the papers.
#![cfg(test)]

#[path = "../../tests/release/keys.rs"]
mod keys;

use std::{fmt::Write, sync::atomic::AtomicBool};

use proptest::{prelude::*, test_runner::RngSeed};
use rcp_lab::{
    Analysis, Engine, Interrupted, Overrides, ReportFile, Reproductions, Scenario, SimOptions,
    Sweep, Update, simulate,
};
use rcp_laws::{Law, Tuning, theory};
use serde_json::{Value, json};

static GO_ON: AtomicBool = AtomicBool::new(false);
const LINK: &str = "link = [{ name = 'l', rate = '100mbit', rtt = '20ms', buffer = '45kB' }]";

fn parse(text: &str) -> Scenario {
    Scenario::parse("test.toml", text, &Overrides::default()).unwrap()
}

fn run(text: &str) -> Value {
    json!(simulate(&parse(text), &GO_ON).unwrap())
}

fn number(value: &Value) -> f64 {
    value.as_f64().unwrap_or_else(|| panic!("{value} is no number"))
}

/// The largest error of a group's rate, in any phase.
fn worst_error(results: &Value) -> f64 {
    let groups = results["phases"]
        .as_array()
        .unwrap()
        .iter()
        .flat_map(|phase| phase["flows"].as_array().unwrap());
    groups
        .map(|group| (number(&group["rate_bps"]) / number(&group["predicted_bps"]) - 1.0).abs())
        .reduce(f64::max)
        .unwrap()
}

#[test]
fn the_analysis_computes_the_reference_values() {
    let analyze = |tuning| json!(Analysis::new(tuning, Some(0.6679), None).unwrap());
    let weight =
        |queue_weight| analyze(Tuning { queue_weight: Some(queue_weight), ..Tuning::default() });
    let target =
        |utilization| analyze(Tuning { utilization: Some(utilization), ..Tuning::default() });
    let classic = |gain, beta| {
        analyze(Tuning {
            law: Some(Law::Classic),
            gain: Some(gain),
            beta: Some(beta),
            ..Tuning::default()
        })
    };
    for (answer, key, expected) in [
        (weight(0.022), "utilization", 0.90048),
        (weight(0.02), "max_stable_gain", 0.82462),
        (weight(0.2), "utilization", 0.7298),
        (target(0.90048), "queue_weight_for_utilization", 0.022),
        (target(0.9), "max_flow_increase", 0.6679),
        (target(0.8), "max_flow_increase", 1.2283),
        (target(0.9), "utilization_for_flow_increase", 0.9),
        (target(0.9), "fastest_gain", 0.36788),
        (classic(1.0, 0.3), "min_stable_gain", 0.34267),
        (classic(1.0, 0.3), "max_stable_gain", 1.40611),
    ] {
        assert!((number(&answer[key]) - expected).abs() < 5e-5, "{key}: {answer}");
    }
    assert_eq!(
        (&classic(1.0, 0.3)["stable"], &classic(0.5, 1.0)["stable"]),
        (&json!(true), &json!(false))
    );
    for (alpha, share) in [("1", 0.3333), ("2", 0.4142), ("max-min", 0.5)] {
        let tuning = Tuning { alpha: Some(alpha.parse().unwrap()), ..Tuning::default() };
        let scenario =
            Scenario::open("parking-lot", &Overrides { tuning, ..Overrides::default() }).unwrap();
        let answer = json!(Analysis::new(tuning, None, Some(&scenario)).unwrap());
        assert!(
            (number(&answer["phases"][1]["flows"][0]["rate_bps"]) / 47.5e6 - share).abs() < 5e-5
        );
    }
}

#[test]
fn the_papers_figures_come_out_as_the_manual_says() {
    let results = json!(Reproductions::run(&GO_ON).unwrap());
    keys::assert_released("reproduce", &results);
    let findings = results["findings"].as_array().unwrap();
    let named = |name: &str| {
        findings.iter().find(|finding| finding["figure"].as_str().unwrap().ends_with(name)).unwrap()
    };
    let value = |name, key: &str| number(&named(name)["values"][key]);
    assert!(value("Figure 3", "error_at_100000") <= 0.01);
    assert!(value("Figure 2", "least_lead_at_100000") > 0.0);
    assert!(
        value("Figure 5(a)", "utilization") < 0.75
            && value("Figure 5(a)", "rate_span") > 2.0 * value("Figure 5(b)", "rate_span")
    );
    assert!((value("Figure 5(b)", "utilization") - 0.9).abs() < 0.005);
    for figure in ["Figure 2.2", "Figure 2.4"] {
        assert!(
            value(figure, "onset_error").max(value(figure, "onset_error_with_ticks")) <= 0.02,
            "{}",
            named(figure)
        );
    }
    let failed: Vec<_> = findings
        .iter()
        .filter(|finding| finding["reproduced"] == false)
        .map(|finding| &finding["figure"])
        .collect();
    assert_eq!(
        failed,
        [
            "Kelly, Raina and Voice, Figure 5(b)",
            "Valluri, Figures 3.3 and 3.4",
            "Valluri, Figure 3.5, without it"
        ]
    );
}

#[test]
fn the_daemons_law_settles_at_equation_15_for_a_round_trip_of_100_000_packets() {
    for weight in [0.005, 0.022, 0.2] {
        let results = run(&format!(
            "duration = '50s'\nrouter.queue_weight = {weight}\n\
             link = [{{ name = 'l', rate = '1211.2mbit', rtt = '1s' }}]\n\
             flow = [{{ route = ['l'], count = 100, pacing = 'poisson', stagger = '100ms' }}]"
        ));
        let utilization = number(&results["phases"][0]["links"][0]["utilization"]);
        assert!(
            (utilization - theory::utilization(weight)).abs() <= 0.01,
            "{weight}: {utilization}"
        );
    }
}

#[test]
fn without_noise_the_first_setting_of_figure_5_oscillates_and_the_second_does_not() {
    for (router, oscillates) in [
        ("law = 'rcp-classic', gain = 0.5, beta = 1, force = true", true),
        ("gain = 1, utilization = 0.9", false),
    ] {
        let results = run(&format!(
            "duration = '20s'\nrouter = {{ {router} }}\n\
             sim = {{ engine = 'fluid', update = 'per-event', queue_switch = false, warm_start = 1.05 }}\n\
             link = [{{ name = 'l', rate = '121.12mbit', rtt = '10ms', buffer = '100MB' }}]\n\
             flow = [{{ route = ['l'], count = 100 }}]"
        ));
        let swing = number(&results["phases"][0]["links"][0]["rate_swing"]);
        assert!(if oscillates { swing > 1.0 } else { swing < 0.001 }, "{router}: {swing}");
    }
}

#[test]
fn a_seed_decides_a_run() {
    let with = |seed| {
        run(&format!(
            "duration = '2s'\nsim.seed = {seed}\n{LINK}\nflow = [{{ route = ['l'], count = 8, pacing = 'poisson' }}]"
        ))
    };
    assert_eq!(with(1), with(1));
    assert_ne!(with(1), with(2));
}

#[test]
fn every_engine_update_law_and_hook_finds_the_fair_rates_as_flows_come_and_go() {
    for engine in ["packet", "fluid"] {
        for update in ["tick", "per-event"] {
            for router in ["hook = 'tc'", "hook = 'xdp'", "law = 'rcp-classic'"] {
                let results = run(&format!(
                    "duration = '24s'\nsim = {{ engine = '{engine}', update = '{update}' }}\nrouter.{router}\n\
                     link = [{{ name = 'a', rate = '100mbit', rtt = '10ms' }}, {{ name = 'b', rate = '50mbit', rtt = '5ms' }}]\n\
                     flow = [{{ route = ['a', 'b'], count = 2, weight = 2 }}, {{ route = ['a'], start = '8s', stop = '16s' }}]"
                ));
                assert_eq!(results["phases"].as_array().unwrap().len(), 3);
                assert!(worst_error(&results) < 0.02, "{engine}, {update}, {router}: {results}");
            }
        }
    }
}

#[test]
fn a_finite_buffer_drops_and_loss_holds_flows_to_a_link_without_rcp() {
    let results = run("duration = '10s'\n\
         link = [{ name = 'wide', rate = '400mbit', rtt = '20ms' }, { name = 'plain', rate = '30mbit', rcp = false }]\n\
         flow = [{ route = ['wide', 'plain'], count = 2 }]");
    let link = &results["phases"][0]["links"][1];
    assert!(
        (1.0..150.0).contains(&number(&link["drops"])) && number(&link["utilization"]) > 0.95,
        "{link}"
    );
    assert!(number(&link["queue_delay_p99_s"]) <= 45e3 * 8.0 / 30e6);
}

#[test]
fn the_fluid_engine_takes_400_gbit_and_a_million_flows() {
    let results = run("duration = '10s'\nsim.engine = 'fluid'\n\
         link = [{ name = 'l', rate = '400gbit', rtt = '50ms' }]\n\
         flow = [{ route = ['l'], count = 1000000, stagger = '1us' }]");
    assert_eq!(results["phases"][0]["flows"][0]["predicted_bps"], 380e3);
    assert!(worst_error(&results) < 0.002, "{results}");
}

#[test]
fn any_rate_round_trip_and_number_of_flows_settles_with_the_same_settings() {
    let mut cases = Vec::new();
    for mbit in [1.0, 100.0, 10e3, 400e3] {
        for rtt in [100e-6, 2e-3, 40e-3, 600e-3] {
            let packets_per_rtt = 0.95e6 * mbit * rtt / 8.0 / 1514.0;
            let counts = [1, 10, 300, 10_000]
                .into_iter()
                .filter(|&count| f64::from(count) <= packets_per_rtt);
            cases.extend(counts.map(|count| (mbit, rtt, count, packets_per_rtt)));
        }
    }
    assert_eq!(cases.len(), 39);
    for (mbit, rtt, count, packets_per_rtt) in cases {
        let seconds = f64::max(100.0 * rtt, 1.0).max(4000.0 * rtt / packets_per_rtt);
        let engine = if mbit * seconds > 10e3 { "fluid" } else { "packet" };
        let results = run(&format!(
            "duration = '{seconds}s'\nsim.engine = '{engine}'\n\
             link = [{{ name = 'l', rate = '{mbit}mbit', rtt = '{rtt}s' }}]\nflow = [{{ route = ['l'], count = {count} }}]"
        ));
        let (phase, case) =
            (&results["phases"][0], format!("{mbit} Mbit/s, {rtt} s, {count} flows, {engine}"));
        let link = &phase["links"][0];
        assert!(
            (number(&link["utilization"]) - 0.95).abs() < 0.01
                && number(&link["drops"]) <= 1e-4 * mbit * seconds * 50.0,
            "{case}: {link}"
        );
        assert!(
            number(&link["rate_swing"]) < 0.25 && number(&phase["jain_index"]) > 0.99,
            "{case}: {link}"
        );
    }
}

#[test]
fn short_flows_fare_nearly_as_under_processor_sharing_and_far_worse_by_the_paper() {
    // The paper takes every request for a long flow, which costs the more the shorter they are.
    for (size, worse) in [("500kB", 1.2), ("100kB", 1.4)] {
        let [guarded, literal] = [false, true].map(|literal| {
            let mut results = run(&format!(
                "duration = '100s'\nrouter.literal = {literal}\n\
                 link = [{{ name = 'l', rate = '200mbit', rtt = '40ms', buffer = '1MB' }}]\n\
                 flow = [{{ route = ['l'], tcp = 'rcp', load = 0.6, size = '{size}', pareto_shape = 1.2 }}]"
            ));
            let all = results["workloads"][0]["all"].take();
            number(&all["slowdown_mean"]) / number(&all["processor_sharing"]["slowdown_mean"])
        });
        assert!((1.0..1.4).contains(&guarded) && literal > worse * guarded, "{guarded}, {literal}");
    }
}

#[test]
fn a_way_that_a_refusal_advises_is_not_refused() {
    let stop = AtomicBool::new(true);
    let refusal = |text: &str, sim: SimOptions| {
        let scenario =
            Scenario::parse("t", text, &Overrides { sim, ..Overrides::default() }).unwrap();
        let error = simulate(&scenario, &stop).unwrap_err();
        (!error.is::<Interrupted>()).then(|| error.to_string())
    };
    let flows = [
        "count = 1",
        "count = 30000",
        "tcp = 'rcp', size = 100, count = 30000",
        "tcp = 'rcp', size = 100",
        "tcp = 'cubic'",
        "tcp = 'cake', jitter = '1ms'",
    ];
    let links = [
        "'1gbit'",
        "'1gbit', rtt = '1ms'",
        "'400gbit'",
        "'400gbit', rtt = '1ms'",
        "'400gbit', rtt = '1ms', loss = 0.01",
    ];
    let ways = [
        (Engine::Packet, Update::Tick),
        (Engine::Packet, Update::PerEvent),
        (Engine::Fluid, Update::Tick),
        (Engine::Fluid, Update::PerEvent),
    ];
    let mut advised = 0;
    for (flow, link) in flows.into_iter().flat_map(|flow| links.map(|link| (flow, link))) {
        let text = format!(
            "duration = '1s'\nlink = [{{ name = 'l', rate = {link} }}]\nflow = [{{ route = ['l'], {flow} }}]"
        );
        for ((engine, update), warm_start) in
            ways.into_iter().flat_map(|way| [(way, None), (way, Some(1.0))])
        {
            let sim = SimOptions {
                engine: Some(engine),
                update: Some(update),
                warm_start,
                ..SimOptions::default()
            };
            let Some(error) = refusal(&text, sim) else { continue };
            assert!(!error.contains("rcp-ctl lab"), "the lab has no jitter: {error}");
            let value = |flag| error.split_once(flag)?.1.split([' ', ',']).next();
            let (engine, update) = (value("--engine "), value("--update "));
            if engine.or(update).is_some() {
                let (engine, update) = (
                    engine.map(|name| name.parse().unwrap()),
                    update.map(|name| name.parse().unwrap()),
                );
                assert_eq!(
                    refusal(&text, SimOptions { engine, update, ..SimOptions::default() }.or(sim)),
                    None,
                    "{error}"
                );
                advised += 1;
            }
        }
    }
    assert!(advised > 20, "{advised}");
}

#[test]
fn what_cannot_be_simulated_is_refused_with_the_way_out() {
    for (top, rate, flow, cause) in [
        ("duration = '1s'", "400gbit", ", extra_rtt = '1ms'", "use --engine fluid"),
        ("duration = '1s'", "1gbit", ", count = 20001", "at most 20000 flows"),
        ("duration = '1000min'", "100gbit", "", "the limit is 1e10"),
        ("duration = '1s'", "100gbit", ", extra_rtt = '9s'", "on their way"),
        ("duration = '1s'", "1gbit", ", tcp = 'dctcp'", "no model"),
        ("duration = '1s'\nsim.engine = 'fluid'", "1gbit", "", "no round-trip time"),
        ("duration = '1s'\nsim.warm_start = 1", "1gbit", "", "warm start needs"),
        ("duration = '1s'\nsim.queue_switch = false", "1gbit", "", "only a fluid queue"),
    ] {
        let text = format!(
            "{top}\nlink = [{{ name = 'l', rate = '{rate}' }}]\nflow = [{{ route = ['l']{flow} }}]"
        );
        let error = simulate(&parse(&text), &GO_ON).unwrap_err().to_string();
        assert!(error.contains(cause), "{error}");
    }
}

#[test]
fn a_sweep_runs_every_combination_and_its_report_keeps_names_as_text() {
    let scenario = parse(&format!(
        "name = '<b>'\nduration = '20s'\nsim.engine = 'fluid'\nrouter.force = true\n{LINK}\nflow = [{{ route = ['l'] }}]"
    ));
    let sweep = |keys: &[&str]| {
        let keys: Vec<_> = keys.iter().map(|key| key.parse().unwrap()).collect();
        Sweep::run(&scenario, &Overrides::default(), &keys, &GO_ON)
    };
    let results = sweep(&["gain=1:1.8:3", "flow.name=<b>,<i>"]).unwrap();
    let points = json!(results)["points"].take();
    let swings = points
        .as_array()
        .unwrap()
        .iter()
        .map(|point| number(&point["phases"][0]["links"][0]["rate_swing"]) > 0.1);
    assert_eq!(swings.collect::<Vec<_>>(), [false, false, false, false, true, true]);
    assert_eq!(points[3]["values"], json!({"router.gain": "1.4", "flow.name": "<i>"}));

    let folder = tempfile::tempdir().unwrap();
    for page in [results.report(), simulate(&scenario, &GO_ON).unwrap().report(&scenario, true)] {
        let path =
            ReportFile::prepare(folder.path().join("report.html")).unwrap().write(&page).unwrap();
        let html = std::fs::read_to_string(path).unwrap();
        assert!(
            html.contains("&lt;b&gt;")
                && html.contains("<svg")
                && !html.contains("<b>")
                && !html.contains("<i>")
        );
    }
    let error = format!("{:#}", sweep(&["link.rt=1ms"]).err().unwrap());
    assert_eq!(error, "at link.rt=1ms: unknown key `rt`: did you mean `rtt`?");
    assert!(
        sweep(&["gain=0.1:1:100", "seed=1:11:11"])
            .err()
            .unwrap()
            .to_string()
            .contains("at most 1000")
    );
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), cases: 40, max_shrink_iters: 0, ..Default::default() })]

    /// The prediction is a direct solution of (21), which shares no code with the controller.
    #[test]
    fn random_networks_with_mixed_delays_settle_at_the_alpha_fair_rates(
        rates in prop::collection::vec(20..1000_u32, 4),
        flows in prop::collection::vec((prop::sample::subsequence(vec!["a", "b", "c", "d"], 1..4), 1..20_u32, 1..5_u32, 20..200_u32), 2..7),
        alpha in prop::sample::select(vec!["0.5", "1", "2", "4", "max-min"]),
    ) {
        let mut text = format!("duration = '200s'\nsim.engine = 'fluid'\nrouter.alpha = '{alpha}'\n");
        for (name, rate) in ["a", "b", "c", "d"].iter().zip(rates) {
            writeln!(text, "[[link]]\nname = '{name}'\nrate = '{rate}mbit'").unwrap();
        }
        for (route, count, weight, rtt) in flows {
            writeln!(text, "[[flow]]\nroute = {route:?}\ncount = {count}\nweight = {weight}\nextra_rtt = '{rtt}ms'").unwrap();
        }
        let error = worst_error(&run(&text));
        prop_assert!(error <= 0.01, "{error}");
    }
}
