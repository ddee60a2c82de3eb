//! However `rcp-ctl tune` ends, the router is as it was.

use nix::sys::signal::Signal;
use rcp_lab::Process;
use serde_json::Value;

use crate::support::*;

fn settings(chain: &Chain) -> Value {
    let status = json(&mut rcp(&chain.router, "status --json"));
    let own = |link: &Value| {
        ["direction", "capacity_bps", "observe"]
            .iter()
            .map(|key| link[key].clone())
            .chain([link["steering"].is_null().into()])
            .collect::<Value>()
    };
    status["links"].as_array().unwrap().iter().map(own).collect()
}

/// One that may fail.
fn start(chain: &Chain, args: &str) -> Process {
    let tune = Process::spawn("tune", &mut rcp(&chain.router, args)).unwrap();
    wait_for("its start", || tune.stderr().unwrap().contains("speed test"));
    tune
}

#[test]
fn a_running_router_gets_its_settings_back() {
    needs_root!();
    let (_alone, chain) = (alone(), Chain::new().unwrap());
    let _router = router(&chain.router, "in=30mbit --max-flows 4096");
    let before = settings(&chain);
    for signal in [Signal::SIGINT, Signal::SIGKILL] {
        let mut tune = start(&chain, "tune");
        assert_eq!(settings(&chain)[1][2], true);
        assert_refused(&mut rcp(&chain.router, "tune"), &["another `rcp-ctl tune`"]);
        tune.signal(signal).unwrap();
        assert!(!ending(&mut tune).success());
        assert!(signal == Signal::SIGKILL || settings(&chain) == before);
        wait_for("the old settings", || settings(&chain) == before);
    }
    let mut tune = start(&chain, "tune");
    stdout(&mut rcp(&chain.router, "set in=30mbit"));
    assert!(!ending(&mut tune).success() && tune.stderr().unwrap().contains("start again"));
    assert_eq!(settings(&chain), before);
}

#[test]
fn its_own_router_ends_with_it_and_no_test_gives_no_rate() {
    needs_root!();
    let (_alone, chain) = (alone(), Chain::new().unwrap());
    assert_refused(&mut rcp(&chain.router, "tune"), &["name the interface"]);
    let mut idle = start(&chain, "tune in --time 5");
    assert!(!ending(&mut idle).success() && idle.stderr().unwrap().contains("no rate was found"));
    assert_refused(&mut rcp(&chain.router, "status"), &["no router is running", "--steer"]);
    let mut tune = start(&chain, "tune in");
    tune.signal(Signal::SIGKILL).unwrap();
    wait_for("the router's end", || {
        !rcp(&chain.router, "status").output().unwrap().status.success()
    });
}
