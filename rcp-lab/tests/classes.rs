//! Caps, minimums and weights, over the models of Linux's TCP and of QUIC.
#![cfg(test)]

mod figures;

use std::{fmt::Write, sync::atomic::AtomicBool};

use rcp_lab::{Overrides, Scenario, simulate};
use serde_json::{Value, json};

use self::figures::{assert_near, at};

const CUBIC: &str = "tcp = 'steered'";
const BBR: &str = "tcp = 'steered', congestion = 'bbr'";
const RCP: &str = "tcp = 'rcp'";
const QUIC: &str = "udp = 'quic'";
const RTT_S: f64 = 0.02;

/// Where the router is, and whether it shapes.
#[derive(Clone, Copy, Debug)]
struct Place {
    is_download: bool,
    shapes: bool,
}

fn places() -> impl Iterator<Item = Place> {
    (0..4).map(|bits| Place { is_download: bits & 1 != 0, shapes: bits & 2 != 0 })
}

fn tables(tables: &[impl AsRef<str>], each: &str) -> String {
    tables
        .iter()
        .map(|table| format!("{{ {each}{} }}", table.as_ref()))
        .collect::<Vec<_>>()
        .join(",\n")
}

fn parse(
    place: Place,
    mbit: f64,
    seconds: f64,
    classes: &[impl AsRef<str>],
    flows: &[impl AsRef<str>],
) -> anyhow::Result<Scenario> {
    let (way, back, suffix) =
        if place.is_download { ("in", "out", "_down") } else { ("out", "in", "_up") };
    let text = format!(
        "duration = '{seconds}s'\nrouter = {{ steer = true, shape = {} }}
        link = [{{ name = 'l', rate = '{mbit}mbit', rtt = '{RTT_S}s', buffer = {}, direction = '{way}' }},
                {{ name = 'b', rate = '{mbit}mbit', direction = '{back}', opposite = 'l' }}]
        class = [{}]\nflow = [{}]",
        place.shapes,
        (mbit * 12_500.0) as u32,
        tables(classes, "").replace("_way", suffix),
        tables(flows, "route = ['l'], "),
    );
    Scenario::parse("test.toml", &text, &Overrides::default())
}

fn run(
    place: Place,
    mbit: f64,
    seconds: f64,
    classes: &[impl AsRef<str>],
    flows: &[impl AsRef<str>],
) -> Value {
    json!(
        simulate(&parse(place, mbit, seconds, classes, flows).unwrap(), &AtomicBool::new(false))
            .unwrap()
    )
}

/// What a group has had in a phase, in Mbit/s.
fn mbit(run: &Value, phase: usize, group: usize) -> f64 {
    let rates = run["phases"][phase]["flows"][group]["rates_bps"].as_array().unwrap();
    rates.iter().map(|rate| rate.as_f64().unwrap()).sum::<f64>() / 1e6
}

#[test]
fn a_cap_gives_nearly_all_of_itself_to_one_flow_and_to_a_hundred() {
    for (place, kind, count) in places()
        .flat_map(|place| {
            [CUBIC, BBR, RCP, QUIC].map(|kind| [1, 100].map(|count| (place, kind, count)))
        })
        .flatten()
    {
        // Without a queue, a hundred least windows of QUIC lose nine packets in ten.
        if (kind, count, place.shapes) == (QUIC, 100, false) {
            continue;
        }
        let flows = [format!("{kind}, class = 'c', count = {count}")];
        let share =
            mbit(&run(place, 50.0, 10.0, &["name = 'c', max_way = '10mbit'"], &flows), 0, 0) / 10.0;
        assert!((0.9..=1.03).contains(&share), "{place:?}, {count} of {kind}: {share}");
    }
}

#[test]
fn a_flood_gets_no_more_than_the_cap_of_any_class_above_it() {
    let classes = [
        "name = 'site', max_way = '2mbit'",
        "name = 'a', parent = 'site'",
        "name = 'b', parent = 'site', weight = 1",
    ];
    for (place, floods) in places().flat_map(|place| [(place, 1), (place, 2)]) {
        let flows =
            ["a", "b"].map(|class| format!("udp = 'stream', rate = '20mbit', class = '{class}'"));
        let run = run(place, 50.0, 10.0, &classes, &flows[..floods]);
        let passed =
            |flood| (1.0 - at(&run, &format!("/streams/{flood}/loss"))) * 20.0 * 1242.0 / 1200.0;
        let share = (0..floods).map(passed).sum::<f64>() / 2.0;
        assert!((0.9..=1.03).contains(&share), "{place:?}, {floods}: {share}");
    }
}

#[test]
fn weights_divide_a_link_whatever_the_numbers_of_connections() {
    for (place, kind) in places().flat_map(|place| [CUBIC, BBR, QUIC].map(|kind| (place, kind))) {
        for counts in
            [[1, 1], [1, 12], [12, 1]].into_iter().filter(|_| place.shapes || kind != QUIC)
        {
            let flows = [0, 1].map(|at| format!("{kind}, class = '{at}', count = {}", counts[at]));
            let run = run(
                place,
                20.0,
                10.0,
                &["name = '0', weight = 3", "name = '1', weight = 1"],
                &flows,
            );
            let ratio = mbit(&run, 0, 0) / mbit(&run, 0, 1);
            assert!((2.7..=3.3).contains(&ratio), "{place:?}, {counts:?} of {kind}: {ratio}");
        }
    }
}

/// A phase is measured from four tenths of its time on, which here is the tenth round trip.
#[test]
fn a_class_has_its_parent_within_ten_round_trips_of_the_others_going_quiet() {
    for (place, kind, cap) in places()
        .flat_map(|place| [CUBIC, BBR].map(|kind| [None, Some(20.0)].map(|cap| (place, kind, cap))))
        .flatten()
    {
        let parent = cap.map_or(String::new(), |cap| format!(", max_way = '{cap}mbit'"));
        let classes = [
            format!("name = 'p'{parent}"),
            "name = 'a', parent = 'p', weight = 3".into(),
            "name = 'b', parent = 'p', weight = 1".into(),
        ];
        let flows = [
            format!("{kind}, class = 'b', count = 8"),
            format!("{kind}, class = 'a', count = 2, stop = '3s'"),
        ];
        let run = run(place, 50.0, 3.0 + 25.0 * RTT_S, &classes, &flows);
        // A link hands out its target.
        let share = mbit(&run, 1, 0) / cap.unwrap_or(0.95 * 50.0);
        assert!(share >= 0.9, "{place:?}, {kind} under {cap:?}: {share}");
    }
}

#[test]
fn a_call_with_a_minimum_loses_next_to_nothing_beside_eight_uploads() {
    let kinds = [CUBIC, BBR, RCP, QUIC, "udp = 'quic', congestion = 'bbr'"];
    for (place, kind) in places()
        .filter(|place| !place.is_download)
        .flat_map(|place| kinds.map(|kind| (place, kind)))
    {
        let flows = [
            format!("{kind}, count = 8"),
            "udp = 'call', every = '6.4ms', packet_size = 1228, class = 'c'".into(),
        ];
        let run = run(place, 5.0, 10.0, &["name = 'c', min_way = '2mbit'"], &flows);
        assert!(at(&run, "/calls/0/loss") < 0.005, "{place:?}, {kind}: {}", run["calls"]);
    }
}

#[test]
fn a_light_backup_yields_to_one_flow_and_has_the_line_alone() {
    for (place, kind) in
        places().flat_map(|place| [CUBIC, BBR, RCP, QUIC].map(|kind| (place, kind)))
    {
        let flows = [format!("{kind}, count = 8, class = 'c'"), format!("{kind}, stop = '6s'")];
        let run = run(place, 20.0, 10.0, &["name = 'c', weight = 0.1"], &flows);
        let (beside, alone) = (mbit(&run, 0, 0) / mbit(&run, 0, 1), mbit(&run, 1, 0) / 20.0);
        assert!(beside <= 0.2 && alone >= 0.88, "{place:?}, {kind}: {beside}, {alone}");
    }
}

#[test]
fn the_hosts_of_a_divided_class_get_the_same() {
    for place in places() {
        let flows = [12, 1].map(|count| format!("{CUBIC}, class = 'c', count = {count}"));
        let run =
            run(place, 50.0, 6.0, &["name = 'c', max_way = '20mbit', share = 'host'"], &flows);
        (0..2).for_each(|group| assert_near(mbit(&run, 0, group), 10.0, 0.1));
        assert_near(at(&run, "/phases/0/flows/1/predicted_bps"), 10e6, 1e-6);
    }
}

/// Their least windows are far more than the path holds.
#[test]
fn hosts_whose_servers_are_near_fill_the_line() {
    for (rtt, direction) in [("0.15ms", "in"), ("2ms", "in"), ("2ms", "out")] {
        for (kind, counts) in [(CUBIC, &[4][..]), (BBR, &[4]), (CUBIC, &[8, 1]), (BBR, &[8, 1])] {
            let flows =
                Vec::from_iter(counts.iter().map(|count| format!("{kind}, count = {count}")));
            let text = format!(
                "duration = '8s'\nrouter.steer = true\nclass = [{{ name = 'c', share = 'host' }}]
                link = [{{ name = 'l', rate = '20mbit', rtt = '{rtt}', buffer = '750kB', direction = '{direction}' }}]
                flow = [{}]",
                tables(&flows, "route = ['l'], class = 'c', ")
            );
            let scenario = Scenario::parse("test.toml", &text, &Overrides::default()).unwrap();
            let run = json!(simulate(&scenario, &AtomicBool::new(false)).unwrap());
            let rates = Vec::from_iter((0..counts.len()).map(|host| mbit(&run, 0, host)));
            let (all, least) =
                (rates.iter().sum::<f64>(), rates.iter().copied().fold(f64::MAX, f64::min));
            assert!(all > 15.0 && least > all / 3.0, "{rtt} {direction}, {kind}: {rates:?}");
        }
    }
}

#[test]
fn a_scenario_says_what_is_wrong_with_its_classes() {
    let place = Place { is_download: true, shapes: false };
    for (class, flow, fault) in [
        (
            "name = 'guests'",
            "guest",
            "test.toml:6: no class is called \"guest\": did you mean \"guests\"?",
        ),
        ("name = 'c', dscp = 'EF'", "c", "test.toml:5: a scenario's class has only rates"),
        (
            "name = 'c', min_down = '6mbit'",
            "c",
            "add up to 6 Mbit/s, and the link l is only 5 Mbit/s",
        ),
    ] {
        let error =
            parse(place, 5.0, 1.0, &[class], &[format!("{CUBIC}, class = '{flow}'")]).unwrap_err();
        assert!(error.to_string().contains(fault), "{error}");
    }
}

/// A class of a random tree. The first is the link.
#[derive(Clone, Debug, Default)]
struct Node {
    parent: usize,
    weight: Option<f64>,
    minimum: f64,
    cap: Option<f64>,
    flows: u32,
    /// What the solver has given it, and each of its own flows.
    total: f64,
    each: f64,
}

const TREE_MBIT: f64 = 100.0;

fn random_tree(random: &mut fastrand::Rng) -> Vec<Node> {
    let mut nodes = vec![Node { flows: random.u32(..3), ..Node::default() }];
    let mut unpromised = 0.6 * TREE_MBIT;
    for at in 1..=random.usize(2..=8) {
        // Half lie under the last one, so that some trees are deep.
        let parent = if random.bool() { at - 1 } else { random.usize(..at) };
        let mut sometimes = |parts, least: f64, most: f64| {
            (random.u8(..parts) == 0).then(|| least * (most / least).powf(random.f64()))
        };
        let (weight, cap) = (sometimes(2, 0.3, 4.0), sometimes(3, 15.0, 70.0));
        let minimum = sometimes(4, 3.0, 7.0).filter(|&minimum| minimum < unpromised);
        unpromised -= minimum.unwrap_or(0.0);
        nodes.push(Node {
            parent,
            weight,
            minimum: minimum.unwrap_or(0.0),
            cap,
            ..Node::default()
        });
    }
    for at in 1..nodes.len() {
        let is_leaf = nodes[at + 1..].iter().all(|node| node.parent != at);
        nodes[at].flows = if is_leaf || random.u8(..3) == 0 { random.u32(1..=3) } else { 0 };
    }
    nodes
}

/// The class whose own flows are next due a little more beneath this one, and the level at which they are.
///
/// It shares nothing with the controller or with the theory: it hands the link out drop by drop, as a scheduler would.
fn neediest(nodes: &[Node], at: usize) -> Option<(usize, f64)> {
    let node = &nodes[at];
    let children = (at + 1..nodes.len()).filter(|&child| nodes[child].parent == at);
    let claims = children.filter_map(|child| {
        let ((taker, level), child) = (neediest(nodes, child)?, &nodes[child]);
        let is_owed = child.total < child.minimum || level < 0.0;
        Some((
            taker,
            if is_owed { -1.0 } else { child.weight.map_or(level, |weight| child.total / weight) },
        ))
    });
    let own = (node.flows > 0).then_some((at, node.each));
    own.into_iter()
        .chain(claims)
        .min_by(|a, b| a.1.total_cmp(&b.1))
        .filter(|_| node.cap.is_none_or(|cap| node.total < cap))
}

fn solve(nodes: &mut [Node]) {
    const DROP: f64 = 0.01;
    // Minimums take at most 95% of a class with a weight.
    let mut promised = vec![0.0_f64; nodes.len()];
    for (at, node) in nodes.iter_mut().enumerate().skip(1).rev() {
        node.minimum = node.minimum.max(node.weight.map_or(0.0, |_| promised[at] / 0.95));
        promised[node.parent] += node.minimum.max(promised[at]);
    }
    while let Some((taker, _)) = neediest(nodes, 0).filter(|_| nodes[0].total < 0.95 * TREE_MBIT) {
        nodes[taker].each += DROP / f64::from(nodes[taker].flows);
        let line = std::iter::successors(Some(taker), |&at| (at > 0).then(|| nodes[at].parent));
        line.collect::<Vec<_>>().into_iter().for_each(|at| nodes[at].total += DROP);
    }
}

/// The largest error of any class's own flows in each of three last spans, and of the theory's prediction.
fn errors_of_tree(seed: u64) -> Option<[f64; 4]> {
    let mut random = fastrand::Rng::with_seed(seed);
    let nodes = random_tree(&mut random);
    let mut solved = nodes.clone();
    solve(&mut solved);
    let (mut classes, mut flows) = (Vec::new(), Vec::new());
    for (at, node) in nodes.iter().enumerate() {
        let mut class = format!("name = '{at}'");
        let keys = [("weight", node.weight), ("max_way", node.cap.map(|cap| cap * 1e6))];
        let keys = keys
            .into_iter()
            .chain([("min_way", Some(node.minimum * 1e6).filter(|&rate| rate > 0.0))]);
        let keys =
            keys.chain([("parent", Some(node.parent as f64).filter(|&parent| parent > 0.0))]);
        keys.for_each(|(key, value)| {
            value.into_iter().for_each(|value| write!(class, ", {key} = '{value}'").unwrap())
        });
        classes.extend((at > 0).then_some(class));
        let class = if at > 0 { format!(", class = '{at}'") } else { String::new() };
        let (kind, extra_ms) = ([CUBIC, RCP][random.usize(..2)], random.u32(..30));
        flows.extend(
            (node.flows > 0).then(|| {
                format!("{kind}, count = {}, extra_rtt = '{extra_ms}ms'{class}", node.flows)
            }),
        );
    }
    // Calls that take next to nothing make the phases.
    flows.extend([6, 9, 12].map(|start| format!("udp = 'call', every = '1s', start = '{start}s'")));
    let place = Place { is_download: random.bool(), shapes: random.bool() };
    let scenario = parse(place, TREE_MBIT, 15.0, &classes, &flows).ok()?;
    let run = json!(simulate(&scenario, &AtomicBool::new(false)).unwrap());
    let error = |rate: &dyn Fn(usize, f64) -> f64| {
        let groups = solved.iter().filter(|node| node.flows > 0).enumerate();
        groups
            .map(|(group, node)| (rate(group, node.flows.into()) / node.each - 1.0).abs())
            .fold(0.0, f64::max)
    };
    let [first, second, third] =
        [1, 2, 3].map(|phase| error(&|group, count| mbit(&run, phase, group) / count));
    Some([
        first,
        second,
        third,
        error(&|group, _| at(&run, &format!("/phases/1/flows/{group}/predicted_bps")) / 1e6),
    ])
}

#[test]
fn random_trees_settle_where_an_independent_solver_says_and_stay_there() {
    let count = std::env::var("RCP_TEST_TREES").map_or(30, |count| count.parse().unwrap());
    // A draw whose minimums do not fit a cap is refused.
    let all = (1..).filter_map(|seed| Some((seed, errors_of_tree(seed)?))).take(count);
    let off: Vec<_> = all.filter(|(_, errors)| errors.iter().any(|&error| error > 0.05)).collect();
    assert!(off.is_empty(), "{} of {count}: {off:.3?}", off.len());
}

#[test]
fn a_weight_holds_above_a_heavier_class_that_takes_all_of_it() {
    let classes = [
        "name = 'a', weight = 2.2, max_way = '18mbit'",
        "name = 'b', weight = 1.7, parent = 'a'",
        "name = 'c', weight = 3, parent = 'b'",
    ];
    let flows = [format!("{CUBIC}, class = 'c'"), format!("{CUBIC}, class = 'a', count = 5")];
    for place in places() {
        let run = run(place, 100.0, 10.0, &classes, &flows);
        assert_near(mbit(&run, 0, 0) / mbit(&run, 0, 1), 1.7 / 5.0, 0.1);
    }
}
