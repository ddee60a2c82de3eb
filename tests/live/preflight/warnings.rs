//! Set-ups on which the router runs, but not as its operator would think.

use rcp_lab::Namespace;
use rcp_laws::Hook;

use super::{AS_THE_UNIT, check, sentences, warnings};
use crate::{configuration::file, hooks::attach, support::*, visibility::scrape};

#[test]
fn check_the_log_and_status_all_name_what_works_less_well() {
    needs_root!();
    let _alone = alone();
    let tbf = "tbf rate 20mbit burst 10k limit 100k";
    for (program, change, rate, words) in [
        ("ethtool", "-K in gro on rx-gro-list on", "1gbit", "ethtool -K in rx-gro-list off"),
        ("tc", &format!("qdisc add dev out root {tbf}"), "30mbit", "more than its shaper"),
        ("tc", &format!("qdisc add dev out root {tbf}"), "85000", "write 85000kbit"),
        (
            "tc",
            &format!("qdisc add dev out root stab overhead 40 linklayer atm {tbf}"),
            "15mbit",
            "set framing = \"overhead 54 mpu 0 atm\"",
        ),
        ("tc", &format!("qdisc add dev out root {tbf} overhead 24"), "auto", "only estimated"),
        ("true", "", "auto", "a virtual device makes its speed up"),
    ] {
        let chain = Chain::new().unwrap();
        stdout(&mut command(&chain.router, program, change));
        let (_file, flag) = file(format!("link = [{{ interface = 'out', rate = '{rate}' }}]"));
        let (passes, findings) = check(&chain.router, &flag);
        assert!(passes && sentences(&findings, "warn").concat().contains(words), "{findings:#?}");
        let process = router(&chain.router, &flag);
        let found = warnings(&chain.router);
        assert!(found.len() == 1 && found[0].contains(words), "{found:?}");
        assert_eq!(process.stderr().unwrap().matches(words).count(), 1);
        assert!(stdout(&mut rcp(&chain.router, "status")).contains(words));
    }
}

#[test]
fn check_the_log_and_status_all_name_what_xdp_does_not_route() {
    needs_root!();
    let _alone = alone();
    for (program, change, links, words) in [
        ("true", "", &["out"][..], "has fewer than two"),
        ("ethtool", "-K in rx-vlan-hw-parse on", &["in", "out"], "-K in rx-vlan-hw-parse off"),
        ("ip", "link set in master switch", &["in", "out"], "part of a bridge"),
    ] {
        let chain = Chain::new().unwrap();
        crate::forwarding::prepare(&chain);
        chain.router.batch("ip", "link add switch type bridge").unwrap();
        stdout(&mut command(&chain.router, program, change));
        let link = |name| format!("[[link]]\ninterface = '{name}'\nrate = '1G'\nforce = true\n");
        let links: String = links.iter().map(link).collect();
        let (_file, flag) = file(format!("xdp_forward = true\n{links}"));
        let doubts = sentences(&check(&chain.router, &flag).1, "warn");
        let process = router(&chain.router, &format!("{flag} --metrics"));
        let found = warnings(&chain.router);
        assert!(found.len() == 1 && found[0].contains(words), "{found:?}");
        assert!(doubts.contains(&found[0]), "{doubts:?}");
        assert_eq!(process.stderr().unwrap().matches(words).count(), 1);
        assert!(scrape(&chain.router, "metrics").contains("rcp_router_warnings 1"));
    }
}

#[test]
fn a_warning_comes_and_goes_with_its_cause() {
    needs_root!();
    let (_alone, chain) = (alone(), Chain::new().unwrap());
    let process = router(&chain.router, "out=30mbit");
    for (rate, words) in [("20mbit", "20 Mbit/s"), ("9.5mbit", "9.5 Mbit/s"), ("5gbit", "of only")]
    {
        chain.shape(rate, 100_000).unwrap();
        wait_for(words, || matches!(&warnings(&chain.router)[..], [one] if one.contains(words)));
    }
    chain.shape("30mbit", 100_000).unwrap();
    wait_for("the warning to go", || warnings(&chain.router).is_empty());
    // Another figure is no news, but another cause is.
    let log = process.stderr().unwrap();
    assert_eq!(["more than its shaper", "of only"].map(|words| log.matches(words).count()), [1, 1]);
}

#[test]
fn auto_warns_while_it_keeps_the_rate_of_a_shaper_that_has_gone() {
    needs_root!();
    let (_alone, namespace) = (alone(), Namespace::new().unwrap());
    let shape =
        || namespace.batch("tc", "qdisc add dev lo root tbf rate 20mbit burst 70k limit 100k");
    shape().unwrap();
    let process = router(&namespace, "lo=auto");
    namespace.batch("tc", "qdisc del dev lo root").unwrap();
    let words = "lo has no shaper and tells no speed, so `auto` keeps 20 Mbit/s from tbf of lo";
    wait_for("the warning", || warnings(&namespace).concat().contains(words));
    assert!(process.stderr().unwrap().contains(words));
    assert_eq!(status(&namespace)["capacity_bps"], 20e6);
    shape().unwrap();
    wait_for("the warning to go", || warnings(&namespace).is_empty());
}

#[test]
fn the_speed_that_an_old_tun_tells_by_default_is_no_speed() {
    needs_root!();
    let (_alone, namespace) = (alone(), Namespace::new().unwrap());
    let _tun =
        namespace.enter(|| Ok(tun_rs::DeviceBuilder::new().name("vpn").build_sync()?)).unwrap();
    stdout(&mut command(&namespace, "ethtool", "-s vpn speed 10 autoneg off"));
    assert_refused(&mut rcp(&namespace, "router vpn=auto"), &["tells no speed"]);
    stdout(&mut command(&namespace, "ethtool", "-s vpn speed 11 autoneg off"));
    let _router = router(&namespace, "vpn=auto");
    assert_eq!(status(&namespace)["capacity_bps"], 11e6);
}

#[test]
fn check_sees_other_programs_with_only_the_routers_capabilities() {
    needs_root!();
    let (_alone, chain) = (alone(), Chain::new().unwrap());
    let _other = attach(&chain.router, Hook::Tc, "out");
    let found =
        stdout(command(&chain.router, "setpriv", AS_THE_UNIT).args([BINARY, "check", "out"]));
    let line = found.lines().find(|line| line.contains("TC egress")).unwrap();
    assert!(line.contains("rcp goes first"), "{found}");
}

#[test]
fn metrics_wait_for_their_address() {
    needs_root!();
    let (_alone, chain) = (alone(), Chain::new().unwrap());
    let _router = router(&chain.router, "out=1gbit --metrics 198.18.9.9");
    assert!(warnings(&chain.router).concat().contains("no interface has the address"));
    chain.router.batch("ip", "address add 198.18.9.9/32 dev lo").unwrap();
    let page =
        stdout(&mut command(&chain.router, "curl", "-s --noproxy * 198.18.9.9:21060/metrics"));
    assert!(page.contains("rcp_link_attached{interface=\"out\"} 1"));
}

#[test]
fn a_port_without_carrier_or_speed_is_waited_for_and_then_keeps_its_link() {
    needs_root!();
    let (_alone, chain) = (alone(), Chain::new().unwrap());
    let tap = tun_rs::DeviceBuilder::new().name("port").layer(tun_rs::Layer::L2);
    let tap = chain.router.enter(|| Ok(tap.build_sync()?)).unwrap();
    // As a NIC does while it has no link, as after the reset that XDP causes.
    let set_speed = |mbit: u32| {
        stdout(&mut command(
            &chain.router,
            "ethtool",
            &format!("-s port speed {mbit} autoneg off"),
        ));
        let state = if mbit == 0 { "off" } else { "on" };
        chain.router.batch("ip", &format!("link set port carrier {state}")).unwrap();
    };
    let capacity = || status(&chain.router)["capacity_bps"].clone();
    let program = || json(&mut command(&chain.router, "ip", "-j link show port"))[0]["xdp"].take();
    set_speed(0);
    let _router = daemon(&mut rcp(&chain.router, "router port=auto --hook xdp"), "no carrier");
    set_speed(100);
    wait_for("the link", || capacity() == 100e6);
    let attached = program();
    tap.send(&[0; 100]).unwrap();

    set_speed(0);
    wait_for("the loss to show", || status(&chain.router)["no_effect"][0]["cause"] == "no_carrier");
    // Without a speed beside it, any shaper would give the rate, and its framing a new program.
    let shaper = "qdisc add dev port root tbf rate 2gbit burst 1m limit 1m overhead 24";
    chain.router.batch("tc", shaper).unwrap();
    stdout(&mut rcp(&chain.router, "set port=auto"));
    assert_eq!(capacity(), 100e6);
    chain.router.batch("tc", "qdisc del dev port root").unwrap();
    set_speed(1000);
    wait_for("the new speed", || capacity() == 1e9);
    assert!(attached.is_object() && program() == attached);
    assert_eq!(status(&chain.router)["bytes"], 100);
}
