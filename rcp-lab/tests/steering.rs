//! Stock TCP behind a steering router, in virtual time. `tests/live/counted/steered.rs` has the main cases on
//! real packets.
#![cfg(test)]

mod figures;

use std::sync::atomic::AtomicBool;

use rcp_lab::{Draws, Kind, Overrides, Scenario, Suite, Tcp, simulate};
use rcp_laws::host_weight;
use serde_json::{Value, json};

use self::figures::{assert_near, at};

const LINE: &str = "rate = '100mbit', rtt = '20ms', buffer = '1250kB'";
const LOAD: &str = "/phases/0/links/0/utilization";
const QUEUE: &str = "/phases/0/links/0/queue_delay_median_s";

fn parse(top: &str, link: &str, flows: &[&str]) -> anyhow::Result<Scenario> {
    let flows: Vec<_> = flows.iter().map(|flow| format!("{{ route = ['l'], {flow} }}")).collect();
    let text = format!(
        "duration = '8s'\n{top}\nlink = [{{ name = 'l', {link} }}]\nflow = [{}]",
        flows.join(", ")
    );
    Scenario::parse("test.toml", &text, &Overrides::default())
}

fn run(top: &str, link: &str, flows: &[&str]) -> Value {
    json!(simulate(&parse(top, link, flows).unwrap(), &AtomicBool::new(false)).unwrap())
}

fn steered(link: &str, flows: &[&str]) -> Value {
    run("compare = ['steered']", link, flows)
}

#[test]
fn any_number_of_stock_flows_settle_at_the_target_on_either_side_of_the_queue() {
    for direction in ["in", "out"] {
        for flow in [
            "count = 1",
            "count = 8",
            "count = 8, congestion = 'bbr'",
            "count = 32, congestion = 'reno'",
        ] {
            let run = steered(&format!("{LINE}, direction = '{direction}'"), &[flow]);
            assert_near(at(&run, LOAD), 0.945, 0.012);
            assert!(
                at(&run, QUEUE) < 1e-3 && at(&run, "/phases/0/jain_index") > 0.999,
                "{direction}, {flow}"
            );
            assert_eq!(at(&run, "/phases/0/links/0/drops"), 0.0, "{direction}, {flow}");
        }
    }
}

#[test]
fn the_round_trip_decides_no_share_and_no_path_is_too_short_or_too_long() {
    let link = "rate = '100mbit', rtt = '10ms', buffer = '1250kB'";
    assert_near(
        at(&steered(link, &["count = 2", "count = 2, extra_rtt = '70ms'"]), "/phases/0/rtt_bias"),
        1.0,
        0.02,
    );
    for (rtt, most_queue) in [("0.3ms", 1e-3), ("2ms", 1e-3), ("150ms", 4e-3)] {
        let run = steered(&LINE.replace("20ms", rtt), &["count = 4"]);
        assert!(
            at(&run, LOAD) > 0.93 && at(&run, QUEUE) < most_queue,
            "{rtt}: {} {}",
            at(&run, LOAD),
            at(&run, QUEUE)
        );
    }
}

#[test]
fn steered_flows_and_rcp_flows_have_one_rate() {
    let run =
        steered(&format!("{LINE}, direction = 'out'"), &["count = 2", "count = 2, tcp = 'rcp'"]);
    (0..2).for_each(|group| {
        assert_near(at(&run, &format!("/phases/0/flows/{group}/rate_bps")), 23.75e6, 0.02)
    });
}

#[test]
fn jitter_and_random_loss_are_no_queue() {
    assert!(at(&steered(LINE, &["count = 1, jitter = '10ms'"]), LOAD) > 0.85);
    assert!(at(&steered(&format!("{LINE}, loss = 0.005"), &["congestion = 'bbr'"]), LOAD) > 0.93);
}

#[test]
fn transfers_are_no_slower_on_an_idle_line_and_much_faster_on_a_busy_one() {
    let times = |flows: &[&str]| {
        let results = run("compare = ['steered', 'cubic']", LINE, flows);
        [0, 1].map(|run| at(&results, &format!("/runs/{run}/transfers/0/completion_median_s")))
    };
    for size in ["20kB", "400kB", "3MB", "40MB"] {
        let [steered, plain] = times(&[&format!("size = '{size}'")]);
        assert!(steered < 1.065 * plain, "{size}: {steered} against {plain}");
    }
    let [steered, plain] = times(&["count = 4", "size = '100kB', start = '5s'"]);
    assert!(3.0 * steered < plain, "{steered} against {plain}");
}

#[test]
fn a_crowd_of_least_windows_fills_the_link_with_a_fraction_of_the_queue() {
    for flow in ["count = 40", "count = 100", "count = 100, congestion = 'bbr'"] {
        let run = steered("rate = '20mbit', rtt = '20ms', buffer = '250kB'", &[flow]);
        assert!(
            at(&run, LOAD) > 0.92 && at(&run, QUEUE) < 0.02,
            "{flow}: {} {}",
            at(&run, LOAD),
            at(&run, QUEUE)
        );
    }
}

/// What each direction of a line gets of what acknowledgements leave it, and both median queues together.
fn both_ways(up_mbit: f64, flow: &str) -> [f64; 3] {
    let text = format!(
        "duration = '5s'
        link = [
            {{ name = 'd', {LINE}, direction = 'in' }},
            {{ name = 'u', rate = '{up_mbit}mbit', rtt = '20ms', buffer = '250kB', direction = 'out', opposite = 'd' }},
        ]
        flow = [{{ route = ['d'], tcp = 'steered', {flow} }}, {{ route = ['u'], tcp = 'steered', {flow} }}]"
    );
    let scenario = Scenario::parse("test.toml", &text, &Overrides::default()).unwrap();
    let run = json!(simulate(&scenario, &AtomicBool::new(false)).unwrap());
    let of = |way, key| at(&run, &format!("/phases/0/{}", str::replace(key, "#", way)));
    let [down, up] = ["0", "1"].map(|way| of(way, "flows/#/rate_bps") * of(way, "flows/#/count"));
    let queues = ["0", "1"].map(|way| of(way, "links/#/queue_delay_median_s"));
    let acknowledgements = 66.0 / 3028.0;
    let left = [100e6 - up * acknowledgements, up_mbit * 1e6 - down * acknowledgements];
    [down / left[0], up / left[1], queues[0] + queues[1]]
}

/// Bunches last longest where nothing jitters. One or two flows that do not pace then need a queue for their speed.
#[test]
fn bunched_acknowledgements_starve_neither_direction_of_a_line() {
    for (up_mbit, count) in [(20.0, 1), (20.0, 4), (10.0, 2), (40.0, 8)] {
        for (habit, least, most_queue) in [
            ("congestion = 'bbr'", 0.88, 4e-3),
            ("jitter = '0.5ms'", 0.83, if count == 1 { 30e-3 } else { 8e-3 }),
            ("jitter = '0ms'", 0.8, if count <= 2 { 36e-3 } else { 8e-3 }),
        ] {
            let [down, up, queue] = both_ways(up_mbit, &format!("count = {count}, {habit}"));
            let case = format!("{up_mbit} Mbit/s, {count} flows, {habit}: {down} {up} {queue}");
            assert!(down.min(up) > least && queue < most_queue, "{case}");
        }
    }
}

#[test]
fn a_hop_that_sends_in_bursts_leaves_the_line_busy_and_its_queue_short() {
    for hop in ["lan_bursts = ['5ms', '20ms']", "bursts = ['2ms', '10ms']"] {
        for direction in ["in", "out"] {
            for flow in
                ["count = 1", "count = 1, timestamps = false", "count = 5, congestion = 'bbr'"]
            {
                let link = format!(
                    "rate = '20mbit', rtt = '20ms', buffer = '250kB', direction = '{direction}', {hop}"
                );
                let run = steered(&link, &[&format!("{flow}, upload = {}", direction == "out")]);
                let (load, queue) = (at(&run, LOAD), at(&run, QUEUE));
                assert!(load > 0.84 && queue < 0.025, "{hop}, {direction}, {flow}: {load} {queue}");
            }
        }
    }
}

#[test]
fn a_download_takes_what_two_players_leave() {
    for rtt in ["10ms", "60ms"] {
        let link = format!("rate = '20mbit', rtt = '{rtt}', buffer = '250kB'");
        let run = steered(
            &link,
            &["count = 1", "count = 2, size = '500kB', pause = '1s', stagger = '0.6s'"],
        );
        assert!(
            at(&run, LOAD) > 0.86 && at(&run, QUEUE) < 5e-3,
            "{rtt}: {} {}",
            at(&run, LOAD),
            at(&run, QUEUE)
        );
    }
}

#[test]
fn adapting_is_not_fooled_by_bursts_nor_slow_on_a_long_line() {
    for (line, most_queue) in
        [("rtt = '20ms', bursts = ['2ms', '8ms']", 0.015), ("rtt = '150ms'", 0.03)]
    {
        for told in ["20mbit", "40mbit"] {
            let link = format!(
                "rate = '{told}', buffer = '375kB', steps = [{{ rate = '20mbit', for = '8s' }}], {line}"
            );
            let run =
                run("compare = ['steered']\nrouter = { adapt = true }", &link, &["count = 1"]);
            let (goodput, queue) = (at(&run, "/phases/0/goodput_bps"), at(&run, QUEUE));
            assert!(
                goodput > 0.88 * 19.1e6 && queue < most_queue,
                "{line}, {told}: {goodput} {queue}"
            );
        }
    }
}

#[test]
fn a_link_is_opposite_to_one_earlier_link_of_the_other_direction() {
    let link = |name, keys| format!("}}, {{ name = '{name}', rate = '1mbit', {keys}");
    let good = link("u", "direction = 'out', opposite = 'l'");
    for (links, words) in [
        (link("u", "direction = 'out', opposite = 'u'"), "names a link further up"),
        (link("u", "direction = 'in', opposite = 'l'"), "and the other `direction = \"out\"`"),
        (good + &link("v", "direction = 'out', opposite = 'l'"), "has an opposite already"),
    ] {
        let fault = parse("", &format!("{LINE}, direction = 'in' {links}"), &["count = 1"]);
        assert!(fault.as_ref().unwrap_err().to_string().contains(words), "{fault:?}");
    }
}

#[test]
fn only_the_steered_run_steers_and_the_released_list_leaves_it_out() {
    let scenario = parse(
        "compare = ['cubic', 'Steered', 'rcp']\nrouter = { steer = 'windows' }",
        LINE,
        &["count = 1"],
    )
    .unwrap();
    assert_eq!(scenario.compare, [Tcp::Cubic, Tcp::Rcp]);
    let steers =
        |kind| scenario.under_kind(kind).router_flags().contains(&"--steer=windows".to_owned());
    assert_eq!(scenario.kinds().into_iter().map(steers).collect::<Vec<_>>(), [false, true, false]);
    assert_eq!(scenario.kinds()[1], Kind::Steered);
}

#[test]
fn what_cannot_be_steered_is_refused_at_its_line() {
    for (top, link, words) in [
        ("compare = ['steered', 'steered']", "", "test.toml:2: \"steered\" is compared twice"),
        (
            "compare = ['steered']\nrouter = { hook = 'xdp' }",
            "",
            "test.toml:2: steering works on TC",
        ),
        (
            "compare = ['steered']\nrouter = { utilization = 1 }",
            "",
            "or give the links `direction = \"out\"`",
        ),
        ("", ", direction = 'up'", "test.toml:3: \"up\" is not a direction: in or out"),
    ] {
        let fault = parse(top, &format!("{LINE}{link}"), &["count = 1"]).unwrap_err().to_string();
        assert!(fault.contains(words), "{fault}");
    }
}

#[test]
fn a_hosts_flows_together_weigh_one_and_its_slow_ones_count_for_what_they_use() {
    assert_eq!([host_weight(&[]), host_weight(&[0.0]), host_weight(&[5.0, 0.0])], [1.0; 3]);
    assert_near(host_weight(&[8.0, 10.0, 12.0, 10.0]), 0.25, 1e-9);
    assert_near(host_weight(&[10.0, 1.0, 1.0]), 10.0 / 12.0, 1e-9);
}

#[test]
fn the_suite_searches_steered_hosts_too() {
    let suite = json!(
        Suite::simulate(&Draws::first(1, 21).unwrap().steered(), &AtomicBool::new(false)).unwrap()
    );
    let cells = suite["cells"].as_array().unwrap();
    let ratios: Vec<_> = cells.iter().map(|cell| at(cell, "/speed_ratio")).collect();
    assert_eq!(suite["tcp"], "steered");
    assert!(rcp_lab::stats::quantile(&ratios, 0.5) > 0.93, "{ratios:?}");
    assert!(cells.iter().any(|cell| cell["has_shorter_queue"] == true));
}

#[test]
fn a_report_named_svg_is_the_plot_of_the_queues() {
    let scenario =
        parse("compare = ['cubic', 'steered']", &LINE.replace("100mbit", "10mbit"), &["count = 2"])
            .unwrap();
    let page = simulate(&scenario, &AtomicBool::new(false)).unwrap().report(&scenario, true);
    let folder = tempfile::tempdir().unwrap();
    let path = rcp_lab::ReportFile::prepare(folder.path().join("queue.svg"))
        .unwrap()
        .write(&page)
        .unwrap();
    let picture = std::fs::read_to_string(path).unwrap();
    assert!(picture.starts_with("<svg xmlns=") && picture.ends_with("</svg>"));
    assert!(["Queueing delay", "CUBIC", "steered"].iter().all(|words| picture.contains(words)));
}
