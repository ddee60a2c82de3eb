//! Calls, streams, QUIC, tunnels, buckets and bursty hops in any scenario, against closed forms.
#![cfg(test)]

mod figures;

use std::sync::atomic::AtomicBool;

use rcp_lab::{Analysis, Draws, Outcome, Overrides, Scenario, Suite, simulate};
use serde_json::{Value, json};

use self::figures::{assert_near, at};

const LINE: &str = "rate = '10mbit', rtt = '20ms', buffer = '50kB'";
const CALL: &str = "udp = 'call', every = '7ms'";
const GOODPUT: &str = "/phases/0/goodput_bps";

fn parse(top: &str, link: &str, flows: &[&str]) -> anyhow::Result<Scenario> {
    let flows: Vec<_> = flows.iter().map(|flow| format!("{{ route = ['l'], {flow} }}")).collect();
    let flows = flows.join(", ");
    let text =
        format!("duration = '7s'\n{top}\nlink = [{{ name = 'l', {link} }}]\nflow = [{flows}]");
    Scenario::parse("test.toml", &text, &Overrides::default())
}

fn outcome(top: &str, link: &str, flows: &[&str]) -> anyhow::Result<Outcome> {
    simulate(&parse(top, link, flows)?, &AtomicBool::new(false))
}

fn run(link: &str, flows: &[&str]) -> Value {
    json!(outcome("", link, flows).unwrap())
}

/// A line whose way down is [`LINE`], and whose way up has these keys.
fn with_way_up(keys: &str) -> String {
    format!("{LINE}, direction = 'in' }}, {{ name = 'u', direction = 'out', opposite = 'l', {keys}")
}

#[test]
fn a_call_takes_the_time_of_its_frame_each_way_and_meets_the_loss_of_both() {
    let run = run(&with_way_up("rate = '1mbit', loss = '20%'"), &[CALL]);
    assert_eq!(at(&run, "/calls/0/packets"), 1000.0);
    assert_near(at(&run, "/calls/0/delay_p99_s"), 242.0 * 8.0 * (1e-7 + 1e-6), 1e-5);
    assert_near(at(&run, "/calls/0/loss"), 0.2, 0.15);
    assert_eq!(run["phases"], json!([]));
}

#[test]
fn a_stream_loses_what_exceeds_the_link_and_leaves_the_rest_to_rcp() {
    let flood = run(LINE, &["udp = 'stream', rate = '20mbit'"]);
    let carried = (10e6 * 7.0 / 8.0 + 50e3) / 1242.0;
    assert_near(at(&flood, "/streams/0/loss"), 1.0 - carried / (20e6 * 7.0 / 9600.0), 0.001);

    let beside = run(LINE, &["count = 2", "udp = 'stream', rate = '3mbit'"]);
    let share = (9.5e6 - 3e6 * 1242.0 / 1200.0) / 2.0;
    assert_near(at(&beside, "/phases/0/flows/0/predicted_bps"), share, 1e-6);
    assert_near(at(&beside, "/phases/0/flows/0/rate_bps"), share, 0.02);
    assert_near(at(&beside, "/phases/0/links/0/predicted_utilization"), 0.95, 1e-6);
    assert_eq!(beside["phases"][0]["flows"].as_array().unwrap().len(), 1);
}

#[test]
fn a_full_link_carries_the_payload_that_each_framing_leaves() {
    for (flow, payload, frame) in [
        ("tcp = 'cubic'", 1448.0, 1514.0),
        ("tcp = 'cubic', timestamps = false", 1460.0, 1514.0),
        ("tcp = 'cubic', tunnel = true", 1368.0, 1494.0),
        ("udp = 'quic'", 1419.0, 1494.0),
        ("udp = 'quic', congestion = 'bbr', upload = true", 1419.0, 1494.0),
        ("udp = 'quic', congestion = 'reno', tunnel = true", 1359.0, 1494.0),
    ] {
        // Nothing is lost, so no data waits behind a hole.
        let run = run("rate = '10mbit', rtt = '20ms', buffer = '20MB'", &[flow]);
        let ratio = at(&run, GOODPUT) / (10e6 * payload / frame);
        assert!((ratio - 1.0).abs() < 0.002, "{flow}: {ratio}");
    }
}

#[test]
fn quic_under_reno_answers_loss_by_the_square_root_law() {
    let link = "rate = '100mbit', rtt = '20ms', loss = '1%'";
    let run = run(link, &["udp = 'quic', congestion = 'reno', count = 4"]);
    let law = 4.0 * 1419.0 * 8.0 / 0.02 * (1.5f64 / 0.01).sqrt();
    // The law leaves out the round trip of each recovery, in which the window does not grow.
    assert!((0.8 * law..law).contains(&at(&run, GOODPUT)), "{run}");
}

#[test]
fn a_router_holds_a_tunnel_and_quic_only_as_far_as_they_heed_drops() {
    let link = format!("{LINE}, direction = 'out'");
    let beside = |own: &str, inner: &str| {
        let shares = run(&link, &[&format!("tcp = '{own}'"), &format!("{inner}, tunnel = true")]);
        at(&shares, "/phases/0/flows/0/rate_bps")
    };
    assert_near(beside("steered", "tcp = 'cubic'"), 4.75e6, 0.1);
    let [steered, plain] = ["steered", "cubic"].map(|own| beside(own, "tcp = 'bbr', count = 4"));
    assert!(steered > 0.85 * plain, "{steered} against {plain}");

    let drops = |flow| {
        let run = json!(outcome("compare = ['steered']", LINE, &[flow]).unwrap());
        at(&run, "/phases/0/links/0/drops")
    };
    assert_eq!([drops("count = 2"), drops("count = 2, timestamps = false")], [0.0; 2]);
    assert!(drops("count = 2, udp = 'quic'") > 5.0);
}

#[test]
fn a_lone_packet_waits_a_whole_gap_at_each_hop() {
    let lone = "udp = 'call', every = '50ms'";
    for (key, crossings) in [("bursts", 1.0), ("lan_bursts", 2.0)] {
        for direction in ["in", "out"] {
            let link = format!("{LINE}, direction = '{direction}', {key} = ['8ms', '8ms']");
            let delay = at(&run(&link, &[lone]), "/calls/0/delay_median_s");
            assert_near(delay, crossings * 8e-3 + 242.0 * 8e-7, 1e-5);
        }
    }
    let drawn = run(&format!("{LINE}, bursts = ['0ms', '20ms']"), &[lone]);
    assert_near(at(&drawn, "/calls/0/delay_median_s"), 10e-3, 0.15);
    assert_near(at(&drawn, "/calls/0/delay_p95_s"), 19e-3, 0.05);
    // Among many packets, the waits are spread evenly over the gap.
    let busy =
        run(&format!("{LINE}, bursts = ['40.5ms', '40.5ms']"), &["udp = 'call', every = '1ms'"]);
    assert_near(at(&busy, "/calls/0/delay_median_s"), 20.7e-3, 0.01);
}

#[test]
fn a_policer_passes_its_rate_and_its_bucket_and_delays_next_to_nothing() {
    for varying in ["", ", steps = [{ rate = '10mbit', for = '1s' }]"] {
        let link = format!("rate = '10mbit', buffer = 3100, bucket = '1MB'{varying}");
        let run = run(&link, &["udp = 'stream', rate = '20mbit'"]);
        let arrived = at(&run, "/streams/0/packets") * (1.0 - at(&run, "/streams/0/loss"));
        assert_near(arrived * 1242.0, 10e6 * 7.0 / 8.0 + 1e6, 0.001);
    }
    let idle = run(&format!("{LINE}, bucket = '3028'"), &[CALL]);
    assert_eq!(at(&idle, "/calls/0/delay_p99_s"), 0.0);
}

#[test]
fn each_transfer_that_reconnects_pays_for_a_handshake_from_the_start_on() {
    for kind in ["tcp = 'cubic'", "tcp = 'steered'", "tcp = 'rcp'", "udp = 'quic'"] {
        let flow = format!("{kind}, size = 500, every = '1s', reconnect = true");
        let run = run("rate = '1gbit', rtt = '20ms'", &[&flow]);
        assert_eq!(run["transfers"][0]["completions_s"].as_array().unwrap().len(), 7, "{kind}");
        assert_near(at(&run, "/transfers/0/completion_median_s"), 0.04, 0.001);
    }
}

#[test]
fn a_request_that_the_way_up_drops_is_sent_again() {
    // Frames of 142 bytes leave no room in the queue, until they stop.
    let text = format!(
        "duration = '3s'\nlink = [{{ name = 'l', {} }}]\nflow = [
            {{ route = ['l'], tcp = 'cubic', size = 500, every = '1s' }},
            {{ route = ['u'], udp = 'stream', rate = '200mbit', packet_size = 128, start = '0.9s', stop = '1.1s' }},
        ]",
        with_way_up("rate = '1mbit', buffer = 3124, bucket = 3028")
    );
    let scenario = Scenario::parse("test.toml", &text, &Overrides::default()).unwrap();
    let run = json!(simulate(&scenario, &AtomicBool::new(false)).unwrap());
    assert_eq!(at(&run, "/transfers/0/repeats"), 2.0);
    assert!(at(&run, "/transfers/0/repeat_p99_s") > 0.2, "{run}");
}

#[test]
fn tables_and_reports_have_calls_and_streams_with_or_without_other_flows() {
    let stream = "udp = 'stream', rate = '1mbit', name = 'tv', start = '1s'";
    for (top, flows) in [
        ("", &[CALL, stream][..]),
        ("compare = ['rcp', 'steered', 'bbr']", &[CALL, stream, "count = 2"]),
        ("laws = ['rcp', 'fair-dual']", &[CALL, stream, "count = 2"]),
    ] {
        let scenario = parse(top, LINE, flows).unwrap();
        let outcome = simulate(&scenario, &AtomicBool::new(false)).unwrap();
        let folder = tempfile::tempdir().unwrap();
        let file = rcp_lab::ReportFile::prepare(folder.path().join("report.html")).unwrap();
        let report = file.write(&outcome.report(&scenario, true)).unwrap();
        for text in [outcome.to_string(), std::fs::read_to_string(report).unwrap()] {
            assert!(
                text.contains("flow 1: p95 added delay") && text.contains("tv: loss"),
                "{text}"
            );
            assert!(!text.contains("NaN") && !text.contains("No phase"), "{text}");
        }
    }
}

#[test]
fn what_has_no_model_of_them_refuses_with_the_way_out() {
    let keys = [
        ("", CALL),
        ("", "udp = 'quic'"),
        ("", "tcp = 'rcp', timestamps = false"),
        (", bucket = '5kB'", "count = 1"),
        (", bursts = ['1ms', '2ms']", "count = 1"),
        (", lan_bursts = ['1ms', '2ms']", "count = 1"),
    ];
    for (key, flow) in keys {
        let link = format!("{LINE}{key}");
        for (top, way) in [
            ("sim.engine = 'fluid'", "--engine packet"),
            ("sim.update = 'per-event'", "--update tick"),
        ] {
            let error = outcome(top, &link, &[flow]).unwrap_err().to_string();
            assert!(error.contains("`lan_bursts` need") && error.contains(way), "{error}");
        }
        let scenario = parse("", &link, &[flow]).unwrap();
        let error = Analysis::new(scenario.tuning, None, Some(&scenario)).err().unwrap();
        assert!(error.to_string().contains("use `rcp-ctl sim`"), "{error}");
    }
    for (top, flow, words) in [
        ("sim.tcp = 'ideal'", "udp = 'quic'", "use `sim.tcp = \"linux\"`"),
        ("sim.tcp = 'ideal'", "tcp = 'rcp', timestamps = false", "use `sim.tcp = \"linux\"`"),
        ("", "tcp = 'rcp', tunnel = true", "no router can stamp inside a tunnel"),
        ("", "tunnel = true", "remove `tunnel`"),
        ("", "udp = 'call', every = '1ms', count = 2000", "calls would send 1.4e7 packets"),
        ("", "udp = 'stream', rate = '10gbit', count = 2000", "slow its links and its streams"),
    ] {
        let error = outcome(top, LINE, &[flow]).unwrap_err().to_string();
        assert!(error.contains(words), "{flow}: {error}");
    }
}

#[test]
fn a_misplaced_or_bad_key_gets_its_line_and_fix() {
    let flows = [
        ("udp = 'sctp'", "quic, call or stream"),
        ("udp = 'stream'", "add a `rate`"),
        ("udp = 'stream', rate = '1bit'", "a stream's rate is from"),
        ("udp = 'call', rate = '1mbit'", "`rate` is for udp = \"stream\""),
        ("udp = 'call', every = '10us'", "at least 1ms apart"),
        ("udp = 'call', size = '1kB'", "from `start` to `stop`"),
        ("udp = 'call', upload = true", "remove `upload`"),
        ("udp = 'call', weight = 2", "only RCP has weights"),
        ("udp = 'call', tunnel = true, packet_size = 1421", "up to 1420 bytes"),
        ("udp = 'quic', tcp = 'bbr'", "keep one of `tcp` and `udp`"),
        ("udp = 'quic', packet_size = 1200", "sizes its own packets"),
        ("udp = 'quic', timestamps = false", "`timestamps` is for TCP"),
        ("tcp = 'bbr', reconnect = true, size = '1kB'", "`pause` or `every`"),
        ("tcp = 'bbr', tunnel = 'vpn'", "neither true nor false"),
    ];
    let unlike = with_way_up("rate = '1mbit', lan_bursts = ['1ms', '3ms']").replacen(
        "rate",
        "lan_bursts = ['1ms', '2ms'], rate",
        1,
    );
    let links = [
        ("rate = '1mbit', bursts = ['5ms']", "write [\"5ms\", \"20ms\"]"),
        ("rate = '1mbit', bursts = ['5ms', '2ms']", "the shortest and then the longest"),
        ("rate = '1mbit', lan_bursts = ['5ms', '2s']", "up to 1s"),
        ("rate = '1mbit', bucket = 100", "a bucket in bytes"),
        ("rate = '1mbit', bucket = '5kB', optimal_load = '5kB'", "remove `optimal_load`"),
        (&unlike, "give `lan_bursts` to one of its links"),
    ];
    let flows = flows.map(|(flow, words)| (LINE, flow, 4, words));
    for (link, flow, line, words) in
        flows.into_iter().chain(links.map(|(link, words)| (link, CALL, 3, words)))
    {
        let error = parse("", link, &[flow]).unwrap_err().to_string();
        assert!(
            error.starts_with(&format!("test.toml:{line}: ")) && error.contains(words),
            "{error}"
        );
    }
}

#[test]
fn every_drawn_home_is_a_scenario_with_a_call() {
    for n in 0..1000 {
        let text = Draws::only(n % 7, 100_001 + n).steered().scenario();
        let scenario = Scenario::parse("drawn", &text, &Overrides::default());
        let scenario = scenario.unwrap_or_else(|error| panic!("{error}\n{text}"));
        let is_in_range =
            |link: &rcp_lab::Link| (1e6..=200e6).contains(&link.settings.capacity.bps());
        assert!(scenario.links.iter().all(is_in_range), "{text}");
        assert_eq!(scenario.flows.last().unwrap().name, "call");
    }
}

#[test]
fn the_suite_judges_a_homes_call_and_stream_beside_the_basic_cells() {
    let stop = AtomicBool::new(false);
    let suite =
        Suite::simulate(&Draws::first(1, 10).unwrap().only_homes().steered(), &stop).unwrap();
    let results = json!(suite);
    let cells = results["cells"].as_array().unwrap();
    let habits = Vec::from_iter(cells.iter().map(|cell| cell["habit"].as_str().unwrap()));
    assert_eq!(
        habits.join(" "),
        "call quic stream tunnel bursty_line bursty_lan no_timestamps both_ways on_and_off pages"
    );
    for cell in cells {
        let is_worse = |hosts: &Value, (key, more): (&str, f64)| {
            let [rcp, plain] = ["rcp", "plain"].map(|run| hosts[run][key].as_f64());
            rcp.zip(plain).is_some_and(|(rcp, plain)| rcp > plain + more)
        };
        let limits = [("call_delay_p95_s", 5e-3), ("call_loss", 0.02), ("stream_loss", 0.02)];
        let mut hosts = cell["hosts"].as_array().unwrap().iter();
        let is_harmed = hosts.any(|hosts| limits.iter().any(|&limit| is_worse(hosts, limit)));
        assert_eq!(cell["harms_real_time"], is_harmed, "{cell}");
        assert!((0.3..20.0).contains(&at(cell, "/speed_ratio")), "{cell}");
    }
    // A router steers where there is only QUIC, and each kind of host has its own.
    let speed = |run| at(&cells[1], &format!("/hosts/{run}/speed"));
    assert!(speed("0/rcp") != speed("0/plain") && speed("0/plain") != speed("1/plain"));
    assert!(suite.to_string().contains("Of 10 homes, rcp harms a call or a stream in"));

    let mixed = Draws::first(1, 3).unwrap().with_homes();
    assert_eq!(mixed.scenario(), Draws::only(1, 1).scenario());
    assert!(
        Suite::simulate(&mixed, &stop).unwrap_err().to_string().contains("add `--tcp steered`")
    );
    let error = Suite::run(&mixed.steered(), "rcp-ctl".as_ref(), &stop).unwrap_err();
    assert!(error.to_string().contains("use `rcp-ctl sim suite --tcp steered`"), "{error}");
}
