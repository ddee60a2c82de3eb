//! Lines whose rate varies, in virtual time. `tests/live/counted/varying.rs` has the main cases on real packets.
#![cfg(test)]

mod figures;

use std::{fs, sync::atomic::AtomicBool};

use rcp_lab::{Overrides, Scenario, simulate};
use serde_json::{Value, json};

use self::figures::{assert_near, at};

/// The router is told 50 Mbit/s, and the buffer holds five round trips of that.
const LINK: &str = "name = 'l', rate = '50mbit', rtt = '40ms', buffer = '1250kB'";
const SILENT: &str = "router = { follow_shaper = false }";
const ADAPT: &str = "router = { adapt = true, follow_shaper = false }";
const RCP: &str = "count = 2, tcp = 'rcp', congestion = 'bbr'";
const STEERED: &str = "count = 2, tcp = 'steered'";

/// The key for these rates in Mbit/s, each for so many seconds.
fn steps(steps: &[(f64, f64)]) -> String {
    let step =
        |(mbit, seconds): &(f64, f64)| format!("{{ rate = '{mbit}mbit', for = '{seconds}s' }}");
    format!("steps = [{}]", steps.iter().map(step).collect::<Vec<_>>().join(", "))
}

fn text(seconds: f64, top: &str, link: &str, flow: &str) -> String {
    format!(
        "duration = '{seconds}s'\n{top}\nlink = [{{ {LINK}, {link} }}]\nflow = [{{ route = ['l'], {flow} }}]"
    )
}

fn run(text: &str) -> Value {
    let scenario = Scenario::parse("test.toml", text, &Overrides::default()).unwrap();
    json!(simulate(&scenario, &AtomicBool::new(false)).unwrap())
}

/// The share of the first link that is used, and its median queue in ms.
fn figures(text: &str) -> (f64, f64) {
    let run = run(text);
    (
        at(&run, "/phases/0/links/0/utilization"),
        1e3 * at(&run, "/phases/0/links/0/queue_delay_median_s"),
    )
}

#[track_caller]
fn assert_holds(text: &str, least_load: f64, most_ms: f64) {
    let (load, queue) = figures(text);
    println!("{load:.3} {queue:.1} {}", text.replace('\n', " "));
    assert!(load >= least_load && queue <= most_ms, "{load} with {queue} ms:\n{text}");
}

#[test]
fn a_queue_in_the_router_is_followed_down_and_up_with_or_without_a_word_from_its_shaper() {
    let line = steps(&[(50.0, 1.5), (10.0, 1.5)]);
    for flow in [RCP, "count = 2, tcp = 'rcp'", "count = 2", STEERED] {
        let line = format!("{line}, direction = 'out'");
        assert_holds(&text(15.0, SILENT, &line, flow), 0.85, 8.0);
        assert_holds(&text(15.0, "", &line, flow), 0.9, 8.0);
    }
    assert_holds(&text(15.0, SILENT, &line, "count = 12, tcp = 'rcp'"), 0.78, 8.0);
}

#[test]
fn a_queue_elsewhere_is_found_from_round_trips() {
    let line = steps(&[(45.0, 3.0), (8.0, 3.0), (30.0, 3.0), (15.0, 3.0), (40.0, 3.0)]);
    for flow in [
        STEERED,
        "count = 1, tcp = 'steered'",
        "count = 8, tcp = 'steered', congestion = 'bbr'",
        RCP,
    ] {
        assert_holds(&text(25.0, ADAPT, &format!("{line}, direction = 'in'"), flow), 0.85, 10.0);
    }
    // UDP senders state a smoothed round trip, which shows a queue late and for too long.
    assert_holds(&text(25.0, ADAPT, &format!("{line}, direction = 'in'"), "count = 2"), 0.55, 10.0);
}

#[test]
fn a_modems_queue_is_found_beyond_a_shaper_that_has_one_of_its_own() {
    for flow in [STEERED, RCP] {
        let text = format!(
            "duration = '20s'\n{ADAPT}
            link = [
                {{ name = 'modem', rate = '50mbit', rtt = '40ms', buffer = '1250kB', rcp = false, {} }},
                {{ name = 'l', rate = '50mbit', buffer = '1250kB', direction = 'out' }},
            ]
            flow = [{{ route = ['l', 'modem'], {flow} }}]",
            steps(&[(35.0, 3.0), (10.0, 3.0)])
        );
        assert_holds(&text, 0.8, 12.0);
    }
}

#[test]
fn made_up_cellular_lines_are_mostly_used_with_a_short_queue() {
    for seed in 1..=4 {
        let line = format!("cellular = {seed}");
        assert_holds(&text(20.0, SILENT, &line, RCP), 0.8, 6.0);
        assert_holds(&text(20.0, ADAPT, &line, STEERED), 0.85, 12.0);
    }
}

#[test]
fn adapting_costs_a_fixed_line_next_to_nothing_and_finds_a_tenth_of_it_in_two_seconds() {
    for flow in
        [STEERED, RCP, "count = 1, tcp = 'steered', jitter = '5ms'", "count = 40, tcp = 'steered'"]
    {
        let (plain, _) = figures(&text(6.0, "", "direction = 'in'", flow));
        assert_holds(&text(6.0, ADAPT, "direction = 'in'", flow), 0.98 * plain, 3.0);
    }
    // What is measured begins at 2 s.
    let tenth = format!("{}, direction = 'in'", steps(&[(5.0, 1.0)]));
    [STEERED, RCP].iter().for_each(|flow| assert_holds(&text(5.0, ADAPT, &tenth, flow), 0.9, 12.0));
}

#[test]
fn a_short_path_and_a_long_one_are_followed_too() {
    for (rtt, seconds, most_ms) in [("4ms", 2.0, 5.0), ("250ms", 12.0, 25.0)] {
        let line = steps(&[(40.0, seconds), (15.0, seconds)]);
        for (top, flow) in [(SILENT, RCP), (ADAPT, STEERED)] {
            assert_holds(
                &text(10.0 * seconds, top, &line, flow).replace("40ms", rtt),
                0.8,
                most_ms,
            );
        }
    }
}

#[test]
fn a_line_that_has_stopped_varying_is_left_with_no_queue() {
    let line = steps(&[(50.0, 1.0), (10.0, 1.0), (40.0, 2.0), (20.0, 100.0)]);
    let (load, queue) = figures(&text(40.0, SILENT, &line, RCP));
    assert_near(load, 0.95, 0.02);
    assert!(queue < 1.0, "{queue}");
}

#[test]
fn one_flows_distant_bottleneck_does_not_slow_the_others() {
    for far_flows in [1, 4] {
        let text = format!(
            "duration = '10s'\n{ADAPT}
            link = [{{ {LINK} }}, {{ name = 'far', rate = '8mbit', buffer = '200kB', rcp = false }}]
            flow = [
                {{ route = ['l'], tcp = 'steered' }},
                {{ route = ['far', 'l'], tcp = 'steered', count = {far_flows} }},
                {{ route = ['far'], tcp = 'cubic', extra_rtt = '40ms' }},
            ]"
        );
        assert_holds(&text, 0.92, 2.0);
    }
}

#[test]
fn a_queue_in_the_other_direction_is_not_taken_for_this_ones() {
    let text = format!(
        "duration = '20s'\n{ADAPT}
        link = [
            {{ {LINK}, direction = 'in' }},
            {{ name = 'u', rate = '20mbit', rtt = '40ms', buffer = '500kB', direction = 'out', opposite = 'l', {} }},
        ]
        flow = [{{ route = ['l'], {STEERED} }}, {{ route = ['u'], {STEERED} }}]",
        steps(&[(18.0, 1.0), (4.0, 1.0)])
    );
    assert_holds(&text, 0.62, 5.0);
}

#[test]
fn a_stall_costs_little_more_than_its_own_time_and_leaves_no_queue_that_the_router_can_read() {
    // A router that cannot see the queue takes a long stall for an idle line, and is left with more.
    for (stall, adapting_ms) in [(0.1, 7.0), (0.3, 12.0), (1.0, 12.0)] {
        let line = steps(&[(30.0, 4.0), (0.0, stall)]);
        for (top, flow, most_ms) in
            [(SILENT, RCP, 7.0), ("", RCP, 7.0), (ADAPT, STEERED, adapting_ms)]
        {
            assert_holds(&text(20.0, top, &line, flow), 0.9, most_ms);
        }
    }
}

#[test]
fn transfers_on_a_line_that_adapts_are_about_as_fast_as_without_the_router() {
    for (line, size) in [(50.0, "300kB"), (50.0, "5MB"), (10.0, "300kB"), (10.0, "3MB")] {
        let flow = format!("size = '{size}', pause = '1s'");
        let top = format!("compare = ['steered', 'cubic']\n{ADAPT}");
        let results = run(&text(15.0, &top, &steps(&[(line, 1.0)]), &flow));
        let [steered, plain] =
            [0, 1].map(|run| at(&results, &format!("/runs/{run}/transfers/0/repeat_median_s")));
        println!("{line} {size}: {steered} against {plain}");
        assert!(steered < 1.12 * plain, "{size} on {line} Mbit/s: {steered} against {plain}");
    }
}

#[test]
fn min_rate_bounds_the_estimate() {
    let line = format!("{}, direction = 'in'", steps(&[(5.0, 1.0)]));
    let (_, queue) =
        figures(&text(6.0, "router = { adapt = true, min_rate = '20mbit' }", &line, STEERED));
    assert!(queue > 15.0, "{queue}");
}

#[test]
fn a_trace_is_read_beside_its_scenario_and_plotted() {
    let folder = tempfile::tempdir().unwrap();
    // One packet in each millisecond of the first second, and two in each of the second.
    let times =
        (1..=2000).flat_map(|time| vec![format!("{time}\r\n"); 1 + usize::from(time > 1000)]);
    fs::write(folder.path().join("line.down"), times.collect::<String>()).unwrap();
    let path = folder.path().join("test.toml").display().to_string();
    for (start, packets) in [("0s", 1000.0), ("1s", 2000.0)] {
        let text = text(
            1.0,
            "",
            &format!("trace = 'line.down', trace_start = '{start}'"),
            "tcp = 'cubic'",
        );
        let scenario = Scenario::parse(&path, &text, &Overrides::default()).unwrap();
        let outcome = simulate(&scenario, &AtomicBool::new(false)).unwrap();
        assert_near(
            at(&json!(outcome), "/phases/0/links/0/capacity_bps"),
            packets * 1514.0 * 8.0,
            1e-6,
        );
        assert_near(at(&json!(outcome), "/phases/0/links/0/utilization"), 1.0, 0.02);
        let file = rcp_lab::ReportFile::prepare(folder.path().join("report.html")).unwrap();
        let page =
            fs::read_to_string(file.write(&outcome.report(&scenario, true)).unwrap()).unwrap();
        assert!(
            ["capacity, Mbit/s", "goodput, Mbit/s", "queue, ms"]
                .iter()
                .all(|name| page.contains(name))
        );
    }
}

#[test]
fn a_bad_line_is_refused_with_its_place_and_its_fix() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("test.toml").display().to_string();
    fs::File::create(folder.path().join("huge")).unwrap().set_len(65 << 20).unwrap();
    for (link, trace, words) in [
        ("trace = 't'", "1\n5\n3\n", "t:3: 3 comes after 5: sort the times"),
        ("trace = 't'", "1\n2.5\n", "t:2: \"2.5\" is not a time"),
        ("trace = 't'", "1\n-2\n", "t:2: \"-2\" is not a time"),
        ("trace = 't'", "1700000000000\n", "is over a day"),
        ("trace = 't'", "0\n0\n", "has no time above 0"),
        ("trace = 't'", "", "has no time above 0"),
        ("trace = 't'", "90000\n", "carries nothing in this run"),
        ("trace = 't', trace_start = '1s'", "5\n", "the trace lasts 5ms: lower `trace_start`"),
        ("trace = 't', trace_step = '0.1ms'", "5\n", "a step lasts at least 1ms"),
        ("trace = 'huge'", "", "larger than 64 MiB"),
        ("trace = 'absent'", "", "cannot read the trace"),
        ("trace = 't', cellular = 1", "5\n", "give only one of"),
        ("trace_start = '1s'", "", "add `trace`"),
        ("steps = []", "", "no step carries anything"),
        ("steps = [{ rate = 0, for = '1s' }]", "", "no step carries anything"),
        ("steps = [{ rate = '1mbit', for = '0s' }]", "", "a step lasts at least 1ms"),
        ("cellular = 1, optimal_load = '1MB'", "", "remove `optimal_load`"),
    ] {
        fs::write(folder.path().join("t"), trace).unwrap();
        let fault =
            Scenario::parse(&path, &text(5.0, "", link, RCP), &Overrides::default()).unwrap_err();
        let fault = format!("{fault:#}");
        assert!(fault.contains("test.toml:3: ") && fault.contains(words), "{link}: {fault}");
    }
}
