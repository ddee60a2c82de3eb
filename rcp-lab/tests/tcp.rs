//! The claims that `tests/live/counted` makes of TCP, on the same networks in virtual time: the hosts' own
//! decisions, over the model of Linux's TCP. No machine's noise reaches these, so their bounds are tight.
#![cfg(test)]

mod figures;

use std::sync::atomic::AtomicBool;

use rcp_lab::{Outcome, Overrides, Scenario, simulate};
use serde_json::{Value, json};

use self::figures::{assert_near, at};

const SHARED_LINK: &str =
    "link = [{ name = 'l', rate = '100mbit', rtt = '20ms', buffer = '250kB' }]";
const SMALL_BUFFER: &str =
    "link = [{ name = 'l', rate = '100mbit', rtt = '20ms', buffer = '45kB' }]";
const FAST_LINK: &str = "link = [{ name = 'l', rate = '500mbit', rtt = '50ms', buffer = '3MB' }]";

fn outcome(text: &str) -> anyhow::Result<Outcome> {
    simulate(&Scenario::parse("test.toml", text, &Overrides::default())?, &AtomicBool::new(false))
}

fn run(seconds: u32, network: &str, flows: &str) -> Value {
    json!(outcome(&format!("duration = '{seconds}s'\n{network}\nflow = [{flows}]")).unwrap())
}

/// The runs under RCP and under CUBIC.
fn compare(seconds: u32, network: &str, flows: &str) -> [Value; 2] {
    let mut results = run(seconds, &format!("compare = ['rcp', 'cubic']\n{network}"), flows);
    [0, 1].map(|run| results["runs"][run].take())
}

const LOAD: &str = "/phases/0/links/0/utilization";
const QUEUE: &str = "/phases/0/links/0/queue_delay_median_s";
const GOODPUT: &str = "/phases/0/goodput_bps";

#[test]
fn eight_flows_share_a_link_without_a_queue() {
    for upload in [false, true] {
        let flows = format!("{{ route = ['l'], count = 8, upload = {upload} }}");
        let [rcp, cubic] = compare(10, SHARED_LINK, &flows);
        assert_near(at(&rcp, LOAD), 0.95, 0.003);
        assert!(at(&rcp, QUEUE) <= at(&cubic, QUEUE) / 30.0 && at(&cubic, QUEUE) > 0.015);
        assert!(at(&rcp, GOODPUT) >= 0.935 * at(&cubic, GOODPUT));
        assert!(at(&rcp, "/phases/0/jain_index") > 0.9999 && rcp["drops"] == 0);
        let [fuller, _] = compare(10, &format!("router.utilization = 0.99\n{SHARED_LINK}"), &flows);
        assert!(at(&fuller, GOODPUT) >= 0.975 * at(&cubic, GOODPUT) && at(&fuller, QUEUE) < 1e-3);
    }
}

#[test]
fn a_megabyte_takes_two_round_trips_and_its_sending_time_and_cubic_three_times_that() {
    let times = |congestion: &str| {
        let flows = format!("{{ route = ['l'], size = '1MB', congestion = '{congestion}' }}");
        compare(2, FAST_LINK, &flows).map(|run| at(&run, "/transfers/0/completion_median_s"))
    };
    let ([over_bbr, _], [over_cubic, cubic]) = (times("bbr"), times("cubic"));
    assert_near(over_bbr, 2.0 * 0.05 + 8e6 * 1514.0 / 1432.0 / 475e6, 0.01);
    // CUBIC paces a window over half a round trip, and the first is no larger than `--max-jump`.
    assert_near(over_cubic, 2.0 * 0.05 + 0.025 * 1e6 / f64::from(1 << 20), 0.01);
    assert!(cubic >= 3.3 * over_bbr && cubic >= 3.2 * over_cubic, "{cubic}");
}

#[test]
fn alpha_sets_the_long_flows_share_of_a_parking_lot() {
    for (alpha, share) in [("1", 1.0 / 3.0), ("2", 2_f64.sqrt() - 1.0), ("max-min", 0.5)] {
        let network = format!(
            "router.alpha = '{alpha}'\ncompare = ['rcp']
            link = [{{ name = 'a', rate = '50mbit', rtt = '10ms' }}, {{ name = 'b', rate = '50mbit', rtt = '10ms' }}]"
        );
        let results =
            run(10, &network, "{ route = ['a', 'b'] }, { route = ['a'] }, { route = ['b'] }");
        assert_near(at(&results, "/phases/0/flows/0/rate_bps"), 47.5e6 * share, 0.005);
    }
}

#[test]
fn rates_follow_weights_over_ipv6() {
    let flows =
        [1, 2, 4].map(|weight| format!("{{ route = ['l'], tcp = 'rcp', weight = {weight} }}"));
    let results = run(10, &format!("ip = 6\n{SHARED_LINK}"), &flows.join(", "));
    for (group, weight) in [1.0, 2.0, 4.0].into_iter().enumerate() {
        let rate = at(&results, &format!("/phases/0/flows/{group}/rate_bps"));
        assert_near(rate, 95e6 * weight / 7.0, 0.005);
    }
}

#[test]
fn a_narrower_link_without_rcp_fares_as_with_cubic() {
    let network = "link = [{ name = 'wide', rate = '400mbit', rtt = '20ms' },
        { name = 'plain', rate = '30mbit', buffer = '75kB', rcp = false }]";
    let [rcp, cubic] = compare(10, network, "{ route = ['wide', 'plain'] }");
    assert!(at(&rcp, GOODPUT) >= 0.98 * at(&cubic, GOODPUT));
    let settled = [&rcp, &cubic].map(|run| at(run, "/phases/0/links/1/drops"));
    assert!(settled[0] <= settled[1] + 1.0, "{settled:?}");
    // HyStart ends a paced slow start later, which can overflow the buffer of 49 packets once.
    assert!(at(&rcp, "/drops") <= at(&cubic, "/drops") + 49.0, "{}", rcp["drops"]);
}

/// There, only the window keeps Linux from sending 64 kB at once: 13 ms of this link.
#[test]
fn a_slow_link_with_next_to_no_round_trip_is_filled_with_a_short_queue() {
    let network = "link = [{ name = 'l', rate = '40mbit', buffer = '250kB' }]";
    let results = run(10, network, "{ route = ['l'], tcp = 'rcp' }");
    assert_near(at(&results, LOAD), 0.95, 0.01);
    assert!(at(&results, QUEUE) < 0.005 && results["drops"] == 0, "{results}");
}

#[test]
fn sixteen_flows_that_start_together_drop_next_to_nothing() {
    // The uploads connect one by one, and start their data together once their grants have lapsed.
    let upload = |n| {
        format!(
            "{{ route = ['l'], upload = true, start = '{}ms', every = '{}ms' }}",
            25 * n,
            1000 - 25 * n
        )
    };
    let uploads = (0..16).map(upload).collect::<Vec<_>>().join(", ");
    for flows in ["{ route = ['l'], count = 16 }", &uploads] {
        for seed in 1..=5 {
            let [rcp, cubic] = compare(4, &format!("sim.seed = {seed}\n{SMALL_BUFFER}"), flows);
            let drops = [&rcp, &cubic].map(|run| at(run, "/drops"));
            assert!(drops[0] <= drops[1] / 20.0, "{flows}, seed {seed}: {drops:?}");
            assert_near(at(&rcp, LOAD), 0.95, 0.005);
        }
    }
}

#[test]
fn long_flows_keep_their_rate_beside_tiny_and_idle_connections() {
    // Each crowd, with the bit/s that it uses itself.
    for (crowd, used) in [
        ("count = 1500, stagger = '3333us', size = '1kB'", 300.0 * 8.0 * 1250.0),
        ("count = 1000, stagger = '5ms', size = '1kB', every = '4990ms'", 200.0 * 8.0 * 170.0),
    ] {
        let flows =
            format!("{{ route = ['l'], count = 2 }}, {{ route = ['l'], start = '1s', {crowd} }}");
        let results = run(6, &format!("compare = ['rcp']\n{SHARED_LINK}"), &flows);
        let share = 2.0 * at(&results, "/phases/0/flows/0/rate_bps") / (95e6 - used);
        assert!(share >= 0.98 && results["drops"] == 0, "{crowd}: {share}");
    }
}

#[test]
fn short_flows_finish_sooner_than_with_cubic() {
    let network = "link = [{ name = 'l', rate = '200mbit', rtt = '40ms', buffer = '1MB' }]";
    let runs =
        compare(40, network, "{ route = ['l'], load = 0.6, size = '500kB', pareto_shape = 1.2 }");
    let over_cubic = |class: &str| {
        let [rcp, cubic] =
            runs.each_ref().map(|run| at(run, &format!("/workloads/0/{class}/slowdown_mean")));
        rcp / cubic
    };
    assert!(over_cubic("all") <= 1.0 / 1.7, "{}", over_cubic("all"));
    let classes = runs[0]["workloads"][0]["classes"].as_array().unwrap().len();
    let classes: Vec<_> =
        (0..classes).map(|class| over_cubic(&format!("classes/{class}"))).collect();
    let (longest, others) = classes.split_last().unwrap();
    assert!(*longest <= 1.2 && others.iter().all(|&ratio| ratio <= 0.8), "{classes:?}");
}

#[test]
fn rcp_and_cubic_each_keep_about_half_and_the_queue_goes_with_cubic() {
    let flows = "{ route = ['l'], count = 4, tcp = 'rcp' },
        { route = ['l'], count = 4, tcp = 'cubic', start = '1s', stop = '16s' }";
    let results = run(20, SHARED_LINK, flows);
    for group in [0, 1] {
        let rate = 4.0 * at(&results, &format!("/phases/1/flows/{group}/rate_bps"));
        assert_near(rate, 50e6, 0.1);
    }
    assert_near(at(&results, "/phases/2/links/0/utilization"), 0.95, 0.003);
    assert!(at(&results, "/phases/2/links/0/queue_delay_median_s") < 0.5e-3);
}

#[test]
fn tcp_follows_rcp_classic_and_cubic_follows_the_primal_laws_marks() {
    for (law, tcp, least_load) in [("rcp-classic", "rcp", 0.9), ("primal", "cubic", 0.7)] {
        let network = format!(
            "router.law = '{law}'\nlink = [{{ name = 'l', rate = '40mbit', rtt = '10ms', buffer = '250kB' }}]"
        );
        let results = run(10, &network, &format!("{{ route = ['l'], count = 4, tcp = '{tcp}' }}"));
        assert!(at(&results, LOAD) > least_load && at(&results, QUEUE) < 2e-3, "{results}");
        assert_eq!(results["phases"][0]["links"][0]["drops"], 0);
    }
}

/// With a buffer of a quarter of the pipe, Reno's window climbs from 5/8 of the pipe to 5/4. It fills the
/// link only from 1, which makes the load 25/28.
#[test]
fn reno_fills_a_link_as_far_as_its_sawtooth_allows() {
    let network =
        "link = [{ name = 'l', rate = '50mbit', rtt = '40ms', buffer = '62500', rcp = false }]";
    assert_near(at(&run(200, network, "{ route = ['l'], tcp = 'reno' }"), LOAD), 25.0 / 28.0, 0.02);
}

#[test]
fn a_syn_that_is_repeated_needlessly_costs_no_time() {
    let [sooner, later] = [990, 1010].map(|rtt| {
        let network =
            format!("link = [{{ name = 'l', rate = '10mbit', rtt = '{rtt}ms', buffer = '1MB' }}]");
        let results = run(20, &network, "{ route = ['l'], tcp = 'cubic', size = '1MB' }");
        at(&results, "/transfers/0/completion_median_s")
    });
    assert_near(later / sooner, 1010.0 / 990.0, 0.01);
}

#[test]
fn more_transfers_than_memory_holds_are_refused() {
    let text = "duration = '60s'\nlink = [{ name = 'l', rate = '1gbit' }]
        flow = [{ route = ['l'], tcp = 'rcp', size = 1, pause = '0s' }]";
    assert!(outcome(text).unwrap_err().to_string().contains("lengthen `pause`"));
}

#[test]
fn a_comparison_keeps_the_keys_of_rcps_run_and_leaves_out_what_has_no_model() {
    let network = format!("compare = ['cake', 'cubic', 'rcp']\n{SHARED_LINK}");
    let results = run(2, &network, "{ route = ['l'] }");
    let runs = results["runs"].as_array().unwrap();
    assert_eq!(runs.iter().map(|run| &run["tcp"]).collect::<Vec<_>>(), ["cubic", "rcp"]);
    assert_eq!(results["phases"], runs[1]["phases"]);
}

#[test]
fn habits_that_cannot_work_are_refused_with_the_way_out() {
    for (top, keys, cause) in [
        ("", "tcp = 'rcp', pause = '1s'", "add a `size`"),
        ("", "tcp = 'rcp', size = 1, pause = '1s', every = '1s'", "keep one of the two"),
        ("", "tcp = 'rcp', size = 1, load = 0.5, every = '1s'", "remove `pause` and `every`"),
        ("", "tcp = 'rcp', every = '0s'", "at least 1ms"),
        ("", "tcp = 'rcp', every = '1s'", "lower `every`"),
        ("", "upload = true", "add tcp"),
        ("", "every = '1s'", "add tcp"),
        ("", "notsent_lowat = '16kB'", "add tcp"),
        ("", "tcp = 'rcp', notsent_lowat = 0", "from 1 to"),
        ("", "tcp = 'cubic', congestion = 'bbr'", "beneath RCP"),
        ("", "tcp = 'rcp', congestion = 'cake'", "cubic, bbr or reno"),
        ("sim.tcp = 'ideal'", "tcp = 'rcp', congestion = 'bbr'", "model `linux`"),
        ("sim.tcp = 'ideal'", "tcp = 'rcp', upload = true", "model `linux`"),
        ("sim.engine = 'fluid'", "tcp = 'cubic'", "model `linux`"),
        ("sim.tcp = 'bsd'", "tcp = 'rcp'", "linux or ideal"),
    ] {
        let text =
            format!("duration = '1s'\n{top}\n{SHARED_LINK}\nflow = [{{ route = ['l'], {keys} }}]");
        let error = outcome(&text).unwrap_err().to_string();
        assert!(error.contains(cause), "{error}");
    }
}
