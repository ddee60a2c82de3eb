//! `check` passes a set-up if and only if the router starts on it, and both give the same reasons.

use std::{any::Any, env, net::TcpListener, path::Path};

use fastrand::Rng;
use rcp_lab::{Namespace, Process};
use rcp_laws::Hook;

use super::{check, sentences, warnings};
use crate::{configuration::file, faults::with_bpf_file_system, hooks::attach, support::*};

const SET_UPS: u64 = 40;
const DEVICES: &str = "\
    link add veth up type veth peer name peer\nlink set peer up\nlink property add dev veth altname alias\n\
    link add dark up type veth peer name unplugged\nlink add down type veth peer name other\n\
    link add bridge up type bridge\nlink add macvlan link peer up type macvlan\nlink add ifb up type ifb\n\
    tuntap add tun mode tun\nlink set tun up\ntuntap add tap mode tap\nlink set tap up";
/// Those that can have XDP come more often.
const NAMES: [&str; 18] = [
    "veth", "veth", "veth", "peer", "alias", "dark", "dark", "dark", "tap", "tap", "down",
    "bridge", "macvlan", "ifb", "tun", "tap", "lo", "absent",
];
const QDISCS: [&str; 6] = [
    "qdisc replace dev # root tbf rate 20mbit burst 10k limit 100k",
    "qdisc replace dev # root stab overhead 40 linklayer atm tbf rate 9mbit burst 10k limit 100k",
    "qdisc replace dev # root handle 1: htb default 2\nclass add dev # parent 1: classid 1:1 htb rate 9mbit\n\
     class add dev # parent 1:1 classid 1:2 htb rate 1mbit ceil 4mbit",
    "qdisc replace dev # root htb",
    "qdisc add dev # ingress",
    "qdisc add dev # clsact\nfilter add dev # egress u32 match u32 0 0 action mirred egress redirect dev ifb",
];
/// Each is in one of so many files. `#` is a folder for pins.
const ROUTER_KEYS: [(u8, &str); 7] = [
    (6, "xdp_forward = true"),
    (8, "keep_xdp = '#'"),
    (9, "xdp_generic = true"),
    (20, "keep_xdp = '/proc/rcp'"),
    (8, "metrics = 21060"),
    (8, "udp_port = 9"),
    (40, "colour = 'red'"),
];
const LINK_KEYS: [(u8, &str); 9] = [
    (5, "hook = 'xdp'"),
    (6, "direction = 'in'"),
    (4, "wait = true"),
    (6, "steer = true"),
    (10, "adapt = true"),
    (8, "framing = 'pppoe-ptm'"),
    (12, "law = 'rcp-classic'"),
    (8, "observe = true"),
    (3, "force = true"),
];

fn some_of(keys: &[(u8, &str)], random: &mut Rng) -> String {
    let chosen = keys.iter().filter(|(odds, _)| random.u8(..odds) == 0);
    chosen.map(|(_, key)| format!("{key}\n")).collect()
}

fn configuration(pins: &Path, random: &mut Rng) -> String {
    let mut text = some_of(&ROUTER_KEYS, random).replace('#', pins.to_str().unwrap());
    if random.u8(..3) == 0 {
        text = text.replace("21060", "'198.18.9.9:21060'");
    }
    for _ in 0..random.u8(1..=2) {
        let name = random.choice(NAMES).unwrap();
        let rate = random.choice(["auto", "10mbit", "50mbit", "85000"]).unwrap();
        text += &format!("[[link]]\ninterface = '{name}'\nrate = '{rate}'\n");
        text += &some_of(&LINK_KEYS, random);
    }
    // Or else nearly every file with a folder for pins would be refused for having no XDP.
    if text.contains("keep_xdp") && !text.contains("xdp_forward") && !text.contains("hook") {
        text += "hook = 'xdp'\n";
    }
    text
}

/// Adds qdiscs and neighbours. Returns what it did, and what has to be kept for that to last.
fn furnish(namespace: &Namespace, pins: &Path, random: &mut Rng) -> (String, Vec<Box<dyn Any>>) {
    namespace.batch("ip", DEVICES).unwrap();
    let (mut done, mut kept) = (String::new(), Vec::<Box<dyn Any>>::new());
    for device in ["veth", "peer", "dark", "bridge", "tun", "tap"] {
        if let Some(script) = QDISCS.get(random.usize(..2 * QDISCS.len())) {
            done += &(script.replace('#', device) + "\n");
        }
    }
    namespace.batch("tc", &done).unwrap();
    if random.u8(..4) == 0 {
        kept.push(Box::new(attach(namespace, Hook::Xdp, "veth")));
        done += "another XDP program is on veth\n";
    }
    if random.u8(..4) == 0 {
        keep_forwarders(namespace, pins);
        done += "an earlier router has kept XDP on dark and tap\n";
    }
    if random.bool() {
        kept.push(Box::new(namespace.enter(|| Ok(TcpListener::bind("127.0.0.1:21060")?)).unwrap()));
        done += "port 21060 is taken\n";
    }
    (done, kept)
}

fn keep_forwarders(namespace: &Namespace, pins: &Path) {
    let args = format!("dark=1gbit tap=1gbit --xdp-forward --keep-xdp={}", pins.display());
    drop(router(namespace, &args));
}

/// Whether the router starts on a configuration's `text`, after what was `done` to the namespace.
fn assert_they_agree(namespace: &Namespace, done: &str, text: &str) -> bool {
    let (_file, flag) = file(text);
    let (passes, findings) = check(namespace, &flag);

    let mut router =
        Process::spawn("router", &mut rcp(namespace, &format!("router {flag}"))).unwrap();
    let answers = || rcp(namespace, "status").output().unwrap().status.success();
    wait_for("a start or an end", || router.status().unwrap().is_some() || answers());
    let (starts, log) = (router.status().unwrap().is_none(), router.stderr().unwrap());
    let [failures, doubts] = ["fail", "warn"].map(|level| sentences(&findings, level));
    let story = format!("{done}{text}router: {log}check: {failures:#?} {doubts:#?}");
    assert_eq!(passes, starts, "{story}");
    if starts {
        let waiting = json(&mut rcp(namespace, "status --json"))["waiting"].take();
        let reasons = waiting.as_array().unwrap().iter().map(|link| &link["reason"]);
        let reasons = reasons.map(|reason| reason.as_str().unwrap().to_owned());
        for sentence in warnings(namespace).into_iter().chain(reasons) {
            assert!(doubts.contains(&sentence), "{sentence}\n{story}");
        }
    } else {
        // A file that cannot be read gets no findings.
        let is_told = |failure: &String| log.contains(failure.split(": ").next().unwrap());
        assert!(findings.is_empty() || failures.iter().any(is_told), "{story}");
    }
    starts
}

/// `RCP_TEST_SET_UPS` sets how many.
#[test]
fn check_and_the_router_agree_on_generated_set_ups() {
    needs_root!();
    let _alone = alone();
    let count = env::var("RCP_TEST_SET_UPS").map_or(SET_UPS, |count| count.parse().unwrap());
    let mut started = 0;
    with_bpf_file_system(|folder| {
        for seed in 0..count {
            let (namespace, mut random) = (Namespace::new().unwrap(), Rng::with_seed(seed));
            let pins = folder.join(seed.to_string());
            let (done, _kept) = furnish(&namespace, &pins, &mut random);
            let (done, text) = (format!("seed {seed}\n{done}"), configuration(&pins, &mut random));
            started += u64::from(assert_they_agree(&namespace, &done, &text));
        }
    });
    println!("the router started on {started} of {count}");
    assert!((count / 4..=3 * count / 4).contains(&started), "the set-ups are too much alike");
}

/// They are few enough for an emulated CPU.
#[test]
fn check_and_the_router_agree_where_kernels_differ() {
    needs_root!();
    let (_alone, namespace) = (alone(), Namespace::new().unwrap());
    namespace.batch("ip", DEVICES).unwrap();
    namespace.batch("tc", "qdisc add dev veth ingress").unwrap();
    let link = |name| format!("[[link]]\ninterface = '{name}'\nrate = '10mbit'\n");
    for (text, starts) in [
        (link("veth"), rcp_ctl::datapath::has_tcx()),
        (link("bridge") + "hook = 'xdp'\nforce = true\n", false),
        (format!("xdp_forward = true\n{}", link("dark")), true),
    ] {
        assert_eq!(assert_they_agree(&namespace, "", &text), starts, "{text}");
    }
}
