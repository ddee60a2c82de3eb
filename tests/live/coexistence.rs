//! Sharing the TC hook, which is TCX on newer kernels and netlink's filters on older ones.

use aya::util::KernelVersion;
use nix::sys::signal::Signal;
use rcp_common::Outcome;
use rcp_laws::{Hook, Totals};

use crate::{configuration::file, datagrams::*, hooks::*, preflight::check, support::*};

#[test]
fn programs_that_came_before_and_after_keep_running_and_outlive_the_router() {
    needs_root!();
    let (_alone, chain) = (alone(), Chain::new().unwrap());
    let before = attach(&chain.router, Hook::Tc, "out");
    let mut process = router(&chain.router, "out=1gbit");
    let after = attach(&chain.router, Hook::Tc, "out");
    let seen = || {
        [&before, &after].map(|other| Totals::read(other.memory.cpus()).count(Outcome::NoHeader))
    };
    for is_running in [true, false] {
        let start = seen();
        assert_eq!(is_stamped(&chain, RECEIVER[0]), is_running);
        assert!(seen().into_iter().zip(start).all(|(now, start)| now > start));
        process.signal(Signal::SIGTERM).unwrap();
        assert!(ending(&mut process).success());
    }
    assert_eq!(programs(&chain.router, "out"), 2);
}

#[test]
fn a_killed_router_soon_stamps_nothing_and_the_next_takes_its_place() {
    needs_root!();
    let (_alone, chain) = (alone(), Chain::new().unwrap());
    for (args, device) in [("out=1gbit", "out"), ("in=1gbit --hook xdp", "in")] {
        let mut killed = router(&chain.router, args);
        assert!(is_stamped(&chain, RECEIVER[0]));
        killed.signal(Signal::SIGKILL).unwrap();
        ending(&mut killed);
        std::thread::sleep(std::time::Duration::from_secs(1));
        assert!(!is_stamped(&chain, RECEIVER[0]));

        let next = router(&chain.router, args);
        assert!(is_stamped(&chain, RECEIVER[0]));
        assert_eq!(programs(&chain.router, device), 1);
        drop(next);
        assert_eq!(programs(&chain.router, device), 0);
    }
}

fn has_tcx() -> bool {
    KernelVersion::current().unwrap() >= KernelVersion::new(6, 6, 0)
}

#[test]
fn an_ingress_qdisc_never_puts_rcp_on_the_wrong_direction() {
    needs_root!();
    let (_alone, chain) = (alone(), Chain::new().unwrap());
    chain.router.batch("tc", "qdisc add dev in ingress").unwrap();
    let (_file, flag) = file("link = [{ interface = 'in', rate = '1G' }]");
    assert_eq!(check(&chain.router, &flag).0, has_tcx());
    if has_tcx() {
        let _router = router(&chain.router, &flag);
        assert!(!is_stamped(&chain, RECEIVER[0]));
    } else {
        let words = ["an `ingress` qdisc", "tc qdisc del dev in ingress"];
        assert_refused(&mut rcp(&chain.router, &format!("router {flag}")), &words);
    }
    let _router = router(&chain.router, "--ingress in=1gbit");
    assert!(is_stamped(&chain, RECEIVER[0]));
}

#[test]
fn a_clsact_that_is_removed_comes_back_and_the_routers_own_goes_with_it() {
    needs_root!();
    let (_alone, chain) = (alone(), Chain::new().unwrap());
    let mut process = router(&chain.router, "out=1gbit");
    let removed = chain.router.batch("tc", "qdisc del dev out clsact");
    assert_eq!(removed.is_ok(), !has_tcx());
    wait_for("stamps", || is_stamped(&chain, RECEIVER[0]));
    assert_eq!(process.stderr().unwrap().contains("attached again"), !has_tcx());
    process.signal(Signal::SIGTERM).unwrap();
    assert!(ending(&mut process).success());
    chain.router.batch("tc", "qdisc add dev out ingress").unwrap();
}
