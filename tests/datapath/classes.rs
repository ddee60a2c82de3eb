//! The programs with classes: which class a packet gets, and what needs no controller.

use std::net::{IpAddr, SocketAddr};

use aya::TestRunOptions;
use etherparse::PacketBuilder;
use rcp_common::{
    Header, RateCode,
    steer::{
        Count, Terms, Way,
        classes::{Lane, Tally},
    },
};
use rcp_ctl::{
    datapath::{self, Options, SteerOptions, SteerPrograms},
    frames::{self, Ip},
};
use rcp_daemon::{
    classes::{Connection, Plans, Surroundings, Tree},
    source::Source,
};
use rcp_laws::Hook;

use crate::{
    packets::{header, in_pppoe, tagged},
    rig::object,
    steering::{OFFER, Rig, download},
};

fn rig(classes: &str, max_flows: u32) -> Rig {
    let options = SteerOptions::new(max_flows, &Options::new(Hook::Tc));
    let tree = Tree::parse(classes).unwrap();
    Rig::of(SteerPrograms::load_with_classes(&object(), options, &tree).unwrap(), Terms::METERS)
}

fn lane<'a>(rig: &'a Rig, name: &str, way: Way) -> &'a Lane {
    let classes = rig.0.classes().unwrap();
    classes.view().classes[classes.index(name).unwrap() as usize].lane(way)
}

fn bytes(rig: &Rig, name: &str, way: Way) -> u64 {
    lane(rig, name, way).tallies()[Tally::Bytes as usize]
}

/// Sends a packet of a connection, and returns whether it has passed.
fn send(rig: &Rig, connection: &Connection, way: Way) -> bool {
    let (inner, remote) = (connection.inner, connection.remote.unwrap());
    let (from, to) = if way == Way::Out { (inner, remote) } else { (remote, inner) };
    let (ethernet, mut frame) = (PacketBuilder::ethernet2([2; 6], [4; 6]), Vec::new());
    let ip = match (from.ip(), to.ip()) {
        (IpAddr::V4(from), IpAddr::V4(to)) => ethernet.ipv4(from.octets(), to.octets(), 64),
        (IpAddr::V6(from), IpAddr::V6(to)) => ethernet.ipv6(from.octets(), to.octets(), 64),
        _ => unreachable!(),
    };
    match connection.protocol {
        6 => ip.tcp(from.port(), to.port(), 1, 100).write(&mut frame, &[0; 1000]),
        17 => ip.udp(from.port(), to.port()).write(&mut frame, &[0; 1000]),
        other => ip.write(&mut frame, other.into(), &[0; 1000]),
    }
    .unwrap();
    let field = u16::from(connection.dscp) << if inner.is_ipv4() { 2 } else { 6 };
    (frame[14], frame[15]) = (frame[14] | (field >> 8) as u8, field as u8);
    // The mark is the third word of the context.
    let context = [0, 0, connection.mark].map(u32::to_ne_bytes).concat();
    let options =
        TestRunOptions { data_in: Some(&frame), ctx_in: Some(&context), ..Default::default() };
    datapath::test_run(rig.0.program(way).unwrap(), options).unwrap().return_value != 2
}

fn udp(inner: &str, dscp: u8) -> Connection {
    let mut connection = Connection::new(inner.parse().unwrap(), "10.9.9.9:443".parse().ok(), 17);
    connection.dscp = dscp;
    connection
}

/// Few values, so that classes overlap and connections fit them.
fn address(random: &mut fastrand::Rng, is_ipv4: bool) -> IpAddr {
    let [a, b] = [(); 2].map(|()| [0, 1, 128, 255][random.usize(..4)]);
    if is_ipv4 { [10, 0, a, b].into() } else { [0xfd00, 0, 0, a.into(), 0, 0, 0, b.into()].into() }
}

fn random_class(random: &mut fastrand::Rng, number: usize, earlier: &[usize]) -> String {
    let mut table = format!("[[class]]\nname = '{number}'\n");
    let prefix = |random: &mut fastrand::Rng| {
        let is_ipv4 = random.bool();
        let lens = if is_ipv4 { [17, 24, 25, 32] } else { [57, 64, 121, 128] };
        format!("{}/{}", address(random, is_ipv4), lens[random.usize(..4)])
    };
    let port = random.u16(1..40);
    for (key, chance, value) in [
        ("parent", 3, random.choice(earlier).map(usize::to_string)),
        ("addresses", 2, Some(format!("{} {}", prefix(random), prefix(random)))),
        ("remote_addresses", 3, Some(prefix(random))),
        ("protocol", 4, random.choice([6, 17, 47]).map(|number| number.to_string())),
        ("ports", 2, Some(format!("{port}-{}", port + random.u16(..3)))),
        ("dscp", 3, random.choice([0, 1, 46, 63]).map(|number| number.to_string())),
        ("mark", 4, random.choice([0, 1, u32::MAX]).map(|number| number.to_string())),
    ] {
        table.extend(
            value.filter(|_| random.u8(..chance) == 0).map(|value| format!("{key} = '{value}'\n")),
        );
    }
    table
}

#[test]
fn a_packet_gets_the_class_that_a_plain_search_finds_also_after_a_change() {
    needs_root!();
    let (rig, mut random) =
        (rig("class = [{ name = 'first' }]", 4096), fastrand::Rng::with_seed(1));
    let mut connection = || {
        let is_ipv4 = random.bool();
        let [inner, remote] =
            [(); 2].map(|()| SocketAddr::new(address(&mut random, is_ipv4), random.u16(1..44)));
        let (protocol, dscp) =
            (random.choice([6, 17, 47]).unwrap(), random.choice([0, 1, 46, 63]).unwrap());
        let mut connection = Connection::new(inner, Some(remote), protocol);
        (connection.dscp, connection.mark) = (dscp, random.choice([0, 1, u32::MAX]).unwrap());
        connection
    };
    let (connections, mut classified): (Vec<_>, _) = ((0..300).map(|_| connection()).collect(), 0);
    for size in [3, 20, 100] {
        let (mut text, mut numbers) = (String::new(), Vec::new());
        for number in 0..size {
            let more = text.clone() + &random_class(&mut random, number, &numbers);
            if Tree::parse(&more).is_ok() {
                text = more;
                numbers.push(number);
            }
        }
        let tree = Tree::parse(&text).unwrap();
        assert!(rig.0.classes().unwrap().follow(&tree, &Surroundings::default()));
        for connection in &connections {
            let name = tree.path_of(connection).pop().unwrap_or_default();
            let before = bytes(&rig, name, Way::Out);
            send(&rig, connection, Way::Out);
            assert!(bytes(&rig, name, Way::Out) > before, "{connection:?} in {name:?} of\n{text}");
            classified += usize::from(!name.is_empty());
        }
    }
    assert!(classified > 300, "{classified}");
}

#[test]
fn what_arrives_has_the_class_of_the_uploads_unless_those_are_unmarked() {
    needs_root!();
    let rig = rig("class = [{ name = 'call', dscp = 'EF' }, { name = 'bulk', dscp = 'CS1' }]", 64);
    for (port, out, back, name) in
        [(1, 46, 0, "call"), (2, 46, 8, "call"), (3, 0, 8, "bulk"), (1, 0, 0, "")]
    {
        let (inner, before) = (format!("10.0.0.1:{port}"), bytes(&rig, name, Way::In));
        send(&rig, &udp(&inner, out), Way::Out);
        send(&rig, &udp(&inner, back), Way::In);
        assert!(bytes(&rig, name, Way::In) > before, "{out}, {back}");
    }
}

/// Its packets are so quick that the cap lets none more pass meanwhile.
#[test]
fn a_cap_holds_a_flood_of_new_flows_with_no_controller_and_no_room_in_the_table() {
    needs_root!();
    let rig = rig(
        "class = [{ name = 'site', max_up = '16kbit' }, { name = 'c', parent = 'site', ports = 443 }]",
        64,
    );
    let fill = |port| Connection::new(([10, 0, 0, 2], port).into(), "10.9.9.9:1".parse().ok(), 17);
    for is_full in [false, true] {
        let passed = (1..=500)
            .filter(|port| send(&rig, &udp(&format!("10.0.0.1:{port}"), 0), Way::Out))
            .count();
        // Sixteen full frames, and a few seconds of a stalled machine.
        assert!(passed < 40 && (passed > 20 || is_full), "{passed}");
        (0..2000).for_each(|at| _ = send(&rig, &fill(1 + at / 10), Way::Out));
    }
    assert!(lane(&rig, "c", Way::Out).tallies()[Tally::Drops as usize] > 900);
}

#[test]
fn an_exempt_flow_passes_unchanged_and_is_taken_out_of_the_count() {
    needs_root!();
    let rig = rig("class = [{ name = 'modem', ports = 80, exempt = true }]", 64);
    let frames = download(Ip::V4, 7, &OFFER, &[]);
    for (way, frame) in frames.iter().chain(frames[2..].iter().cycle().take(200)) {
        assert_eq!(rig.run(*way, frame).as_ref(), Some(frame));
    }
    let counted = rig.0.memory().path(Way::In).totals().get(Count::ExemptBytes);
    assert_eq!(counted, (frames[1].1.len() + 101 * frames[3].1.len()) as u64);
}

#[test]
fn a_stamp_is_lowered_to_its_classs_rate_and_never_raised() {
    needs_root!();
    let rig = rig("class = [{ name = 'c' }]", 64);
    lane(&rig, "c", Way::Out).stamp.set(20_000);
    for (ip, had, expected) in [
        (Ip::V4, 30_000, 20_000),
        (Ip::V6, 30_000, 20_000),
        (Ip::V4, 9, 9),
        (Ip::V6, u16::MAX, u16::MAX),
    ] {
        let [had, expected] = [had, expected].map(|code| {
            let header = Header { rate: RateCode(code), ..header() };
            let options = [&frames::TIMESTAMP_OPTION[..], &frames::tcp_option(&header)].concat();
            let [.., (_, segment), _] = download(ip, 7, &[], &options);
            [
                segment,
                frames::udp(ip, (1, rcp_common::carrier::UDP_PORT), &frames::udp_payload(&header))
                    .unwrap(),
            ]
        });
        assert_eq!(had.map(|frame| rig.run(Way::Out, &frame).unwrap()), expected);
    }
}

fn planned(rows: &str, network: &str) -> Rig {
    let text = format!("Circuit ID,Parent Node,IPv4,IPv6,Download Max,Upload Max\n{rows}");
    let plans =
        Plans::parse(&Source { path: "", text: &text }, Some(&Source { path: "", text: network }));
    let options = SteerOptions::new(4096, &Options::new(Hook::Tc));
    Rig::of(
        SteerPrograms::load_with_classes(&object(), options, &Tree::of(plans.unwrap())).unwrap(),
        Terms::METERS,
    )
}

#[test]
fn a_subscriber_is_found_by_its_prefixes_under_tags_and_pppoe() {
    needs_root!();
    let rig = planned("wide,,1.0.0.0/8,100::/8,9,9\nown,,1.1.1.0/29,101:101::/32,9,9", "{}");
    let layouts: [fn(Vec<u8>) -> Vec<u8>; 3] = [
        |frame| frame,
        |frame| tagged(frame, &[0x88a8, 0x8100]),
        |frame| tagged(in_pppoe(frame), &[0x8100]),
    ];
    let mut sent = [0; 2];
    for (port, layout) in (1..).zip(layouts) {
        for (way, frame) in [Ip::V4, Ip::V6].map(|ip| download(ip, port, &OFFER, &[])).concat() {
            sent[way as usize] += rig.run(way, &layout(frame)).unwrap().len() as u64;
        }
    }
    // The classes are numbered in their file's order, after the link.
    let own = &rig.0.classes().unwrap().view().classes[2];
    assert_eq!(Way::BOTH.map(|way| own.lane(way).tally(Tally::Bytes)), sent);
}
