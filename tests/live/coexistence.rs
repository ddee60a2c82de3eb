//! Sharing the TC hook, which is TCX on newer kernels and netlink's filters on older ones.

use nix::sys::signal::Signal;
use rcp_common::Outcome;
use rcp_laws::{Hook, Totals};

use crate::{datagrams::*, hooks::*, support::*};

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
