//! A link that is attached, and does nothing.

use nix::sys::signal::Signal;
use rcp_laws::Hook;

use crate::{datagrams::*, hooks::attach_program, support::*, visibility::scrape};

#[test]
fn status_and_a_metric_say_why_a_link_has_no_effect() {
    needs_root!();
    let (_alone, chain) = (alone(), Chain::new().unwrap());
    let mut process = router(&chain.router, "out=1gbit --observe --metrics");
    let cause = || status(&chain.router)["no_effect"][0]["cause"].as_str().map(str::to_owned);
    let becomes =
        |expected: Option<&str>, traffic: &dyn Fn()| {
            wait_for(&format!("the cause {expected:?}"), || {
                traffic();
                cause().as_deref() == expected
            });
            let (page, text) =
                (scrape(&chain.router, "metrics"), stdout(&mut rcp(&chain.router, "status")));
            let effective = u8::from(expected.is_none());
            assert!(
                page.contains(&format!("rcp_link_effective{{interface=\"out\"}} {effective}")),
                "{page}"
            );
            let is_told = text.contains("out has no effect") || text.contains("out only observes");
            assert_eq!(is_told, expected.is_some(), "{text}");
            if let Some(cause) = expected {
                assert!(page.contains(&format!(
                    "rcp_link_no_effect{{cause=\"{cause}\",interface=\"out\"}} 1"
                )));
            }
        };
    let plain = || send_plain_udp(&chain.sender, 100);
    becomes(Some("observing"), &|| ());
    stdout(&mut rcp(&chain.router, "set --observe false"));
    becomes(None, &|| ());
    becomes(Some("no_rcp"), &plain);
    becomes(None, &|| assert!(is_stamped(&chain, RECEIVER[0])));
    chain.receiver.batch("ip", "link set in down").unwrap();
    becomes(Some("no_carrier"), &|| ());
    assert_eq!(process.stderr().unwrap().matches("out has no effect").count(), 1);
    process.signal(Signal::SIGTERM).unwrap();
    assert!(ending(&mut process).success());
}

#[test]
fn a_link_whose_traffic_passes_it_by_says_so() {
    needs_root!();
    let (_alone, chain) = (alone(), Chain::new().unwrap());
    let _router = router(&chain.router, "--ingress in=1gbit");
    assert!(is_stamped(&chain, RECEIVER[0]));
    let _ahead = attach_program(&chain.router, Hook::Xdp, "in", "drop_xdp");
    wait_for("the cause", || {
        send_plain_udp(&chain.sender, 100);
        status(&chain.router)["no_effect"][0]["cause"] == "bypassed"
    });
}
