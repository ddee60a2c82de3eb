//! Cases in which a rate from the routers could do worse than CUBIC or BBR, and the search for more, in
//! virtual time. `tests/live/counted/harm.rs` has the main cases on real packets.
#![cfg(test)]

mod figures;

use std::sync::atomic::AtomicBool;

use rcp_lab::{Draws, Overrides, Scenario, Suite, simulate};
use serde_json::{Value, json};

use self::figures::{assert_near, at};

const LOAD: &str = "/phases/0/links/0/utilization";
const QUEUE: &str = "/phases/0/links/0/queue_delay_median_s";
const GOODPUT: &str = "/phases/0/goodput_bps";

fn parse(seconds: u32, links: &str, flow: &str) -> anyhow::Result<Scenario> {
    let route = if links.contains("'wide'") { "'wide', 'l'" } else { "'l'" };
    let text = format!(
        "duration = '{seconds}s'\ncompare = ['rcp', 'cubic', 'bbr']
        link = [{{ name = 'l', {links} }}]\nflow = [{{ route = [{route}], {flow} }}]"
    );
    Scenario::parse("test.toml", &text, &Overrides::default())
}

/// The runs under RCP, CUBIC and BBR. `links` are the keys of the bottleneck, and perhaps a link `wide`.
fn compare(seconds: u32, links: &str, flow: &str) -> [Value; 3] {
    let outcome = simulate(&parse(seconds, links, flow).unwrap(), &AtomicBool::new(false));
    let mut results = json!(outcome.unwrap());
    [0, 1, 2].map(|run| results["runs"][run].take())
}

#[test]
fn a_kept_connection_takes_a_round_trip_and_its_sending_time() {
    let times = |congestion: &str| {
        let flow = format!("size = '1MB', pause = '600ms', congestion = '{congestion}'");
        let runs = compare(6, "rate = '500mbit', rtt = '50ms', buffer = '3MB'", &flow);
        runs.map(|run| at(&run, "/transfers/0/repeat_median_s"))
    };
    let [rcp, cubic, bbr] = times("bbr");
    assert_near(rcp, 0.05 + 8e6 * 1514.0 / 1432.0 / 500e6, 0.02);
    // The lab's figures, which the models are only of use while they give.
    assert_near(cubic, 0.152, 0.05);
    assert_near(bbr, 0.077, 0.05);
    // Linux halves CUBIC's window for each timeout in a pause, which no program can undo.
    assert!(times("cubic")[0] < 0.85 * cubic);
}

#[test]
fn kept_connections_that_answer_together_are_done_as_soon_and_drop_less() {
    for congestion in ["cubic", "bbr"] {
        let flow =
            format!("count = 48, size = '64kB', every = '300ms', congestion = '{congestion}'");
        let runs = compare(6, "rate = '500mbit', rtt = '2ms', buffer = '125kB'", &flow);
        let [rcp, cubic, bbr] = runs.each_ref().map(|run| at(run, "/transfers/0/slowest_median_s"));
        assert!(rcp <= 1.1 * cubic.min(bbr), "{congestion}: {rcp}, {cubic}, {bbr}");
        assert!(at(&runs[0], "/drops") < at(&runs[2], "/drops"), "{congestion}");
    }
}

#[test]
fn random_loss_slows_bbr_beneath_rcp_no_more_than_bbr() {
    let lossy = "rate = '100mbit', rtt = '40ms', buffer = '500kB', loss = '0.5%'";
    // The run outlasts the stake, and BBR's probe of the round trip.
    for links in
        [lossy.to_owned(), format!("{lossy} }}, {{ name = 'wide', rate = '1gbit', rcp = false")]
    {
        let [rcp, cubic, bbr] = compare(60, &links, "congestion = 'bbr'");
        assert!(at(&rcp, GOODPUT) >= 0.92 * at(&bbr, GOODPUT), "{links}");
        assert!(at(&bbr, GOODPUT) > 90e6 && at(&cubic, GOODPUT) < 8e6);
    }
}

#[test]
fn flows_of_less_than_a_packet_in_a_round_trip_fill_the_link_and_keep_a_short_queue() {
    for (rate, buffer, flows) in [
        ("20mbit", "125kB", "count = 40"),
        ("20mbit", "125kB", "count = 100"),
        ("100mbit", "625kB", "count = 128"),
        ("20mbit", "125kB", "count = 100, stagger = '7ms', every = '1s'"),
    ] {
        for congestion in ["cubic", "bbr"] {
            let links = format!("rate = '{rate}', rtt = '20ms', buffer = '{buffer}'");
            let [rcp, ..] = compare(10, &links, &format!("{flows}, congestion = '{congestion}'"));
            let (load, queue) = (at(&rcp, LOAD), at(&rcp, QUEUE));
            assert!(load > 0.93 && queue < 0.005, "{flows}, {congestion}: {load}, {queue}");
        }
    }
}

#[test]
fn writers_that_keep_little_unsent_share_a_link_as_others_do() {
    for low_water in ["16kB", "128kB"] {
        let flow = format!("count = 4, stagger = '200ms', notsent_lowat = '{low_water}'");
        let [rcp, ..] = compare(4, "rate = '100mbit', rtt = '20ms', buffer = '250kB'", &flow);
        assert_near(at(&rcp, LOAD), 0.95, 0.005);
        assert!(at(&rcp, "/phases/0/jain_index") > 0.999 && rcp["drops"] == 0, "{rcp}");
    }
}

#[test]
fn a_writer_whose_socket_one_packet_empties_keeps_its_room() {
    let flow = "count = 2, stagger = '150ms', notsent_lowat = '55kB'";
    let [rcp, ..] = compare(3, "rate = '1gbit', rtt = '2.2ms', buffer = '579kB'", flow);
    assert_near(at(&rcp, LOAD), 0.95, 0.02);
}

#[test]
fn what_a_buffer_of_ten_packets_drops_by_chance_is_no_load() {
    let flow = "count = 139, stagger = '2ms'";
    let [rcp, cubic, _] = compare(6, "rate = '20mbit', rtt = '1.8ms', buffer = 15140", flow);
    let ratio = |figure| at(&rcp, figure) / at(&cubic, figure);
    assert!(ratio(GOODPUT) > 0.92 && ratio(QUEUE) < 0.8, "{}, {}", ratio(GOODPUT), ratio(QUEUE));
}

#[test]
fn a_ceiling_that_is_never_reached_does_not_slow_short_replies() {
    let links = "rate = '35mbit', rtt = '86ms', buffer = '300kB', rcp = false }, { name = 'wide', rate = '140mbit'";
    let [rcp, cubic, _] = compare(10, links, "size = '12kB', pause = '0s'");
    assert_near(
        at(&rcp, "/transfers/0/repeat_median_s"),
        at(&cubic, "/transfers/0/repeat_median_s"),
        0.005,
    );
}

/// Readings of the queue fall into step with their packets, and always find a few there.
#[test]
fn offloaded_packets_are_not_taken_for_a_slower_link() {
    let [rcp, ..] = compare(
        3,
        "rate = '573mbit', rtt = '3.5ms', buffer = '461kB'",
        "count = 4, stagger = '75ms'",
    );
    assert_near(at(&rcp, LOAD), 0.95, 0.01);
}

#[test]
fn a_loss_is_a_share_or_a_percentage_below_a_half() {
    let loss = |text: &str| parse(1, &format!("rate = '1mbit', loss = {text}"), "count = 1");
    for text in ["0.005", "'0.5%'", "' 0.5 % '", "5e-3"] {
        assert_eq!(loss(text).unwrap().links[0].loss, 0.005, "{text}");
    }
    for text in ["0.5", "'100%'", "-0.1", "2"] {
        assert!(loss(text).unwrap_err().to_string().contains("\"0.5%\" or 0.005"), "{text}");
    }
    assert!(loss("'some'").is_err() && loss("nan").is_err());
}

#[test]
fn every_draw_is_a_scenario_within_the_suites_ranges() {
    let mut habits = std::collections::BTreeSet::new();
    for (seed, cell) in (0..3000).map(|n| (n % 7 * 613_566_756, n)) {
        let text = Draws::only(seed, cell).scenario();
        let scenario = Scenario::parse("drawn", &text, &Overrides::default());
        let scenario = scenario.unwrap_or_else(|error| panic!("{error}\n{text}"));
        let (link, group) = (&scenario.links[0], &scenario.flows[0]);
        assert!((2e6..=1e9).contains(&link.settings.capacity.bps()) && link.loss <= 0.02, "{text}");
        assert!((0.2e-3..=0.3).contains(&link.rtt.as_secs_f64()) && group.count <= 1010, "{text}");
        habits.insert(text.lines().last().unwrap().split(' ').next().unwrap().to_owned());
    }
    assert_eq!(
        Vec::from_iter(habits),
        ["every", "notsent_lowat", "pause", "seed", "stagger", "upload"]
    );
}

#[test]
fn the_suite_finds_little_harm_and_reports_every_cell() {
    let suite = Suite::simulate(&Draws::first(1, 140).unwrap(), &AtomicBool::new(false)).unwrap();
    let results = json!(suite);
    let cells = results["cells"].as_array().unwrap();
    let slow = cells.iter().filter(|cell| at(cell, "/speed_ratio") < 0.85).count();
    assert!(cells.len() == 140 && slow <= 6, "{suite}");

    let worst = &cells[at(&results, "/worst") as usize - 1];
    assert!(cells.iter().all(|cell| at(cell, "/speed_ratio") >= at(worst, "/speed_ratio")));
    let ratio = |hosts| {
        at(worst, &format!("/hosts/{hosts}/rcp/speed"))
            / at(worst, &format!("/hosts/{hosts}/plain/speed"))
    };
    assert_eq!(at(worst, "/speed_ratio"), ratio(0).min(ratio(1)));
    let alone =
        Suite::simulate(&Draws::only(1, at(worst, "/cell") as u32), &AtomicBool::new(false));
    assert_eq!(&json!(alone.unwrap())["cells"][0], worst);
    assert!(suite.to_string().contains(&format!("The worst is cell {}", worst["cell"])));
}
