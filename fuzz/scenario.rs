//! Any text is a scenario whose rates can be predicted and that the simulator takes or refuses, or gets an
//! error. A first line such as `#gain=0.2,0.4` is a sweep of it.
#![no_main]

use std::sync::atomic::AtomicBool;

use rcp_lab::{Overrides, Scenario, Sweep};

/// They would open a file of the fuzzer's choice. The target `tables` has what they read.
const FILE_KEYS: [&str; 2] = ["sizes", "trace"];
/// A run ends as soon as it has been set up.
static STOP: AtomicBool = AtomicBool::new(true);

libfuzzer_sys::fuzz_target!(|text: &str| {
    // Written out again, a key has no escapes.
    let keys = text.parse::<toml::Table>().map(|table| table.to_string()).unwrap_or_default();
    if FILE_KEYS.iter().any(|key| text.contains(key) || keys.contains(key)) {
        return;
    }
    let flags = Overrides::default();
    let Ok(scenario) = Scenario::parse("scenario.toml", text, &flags) else { return };
    let rates = scenario.predict(scenario.flows[0].start);
    assert!(rates.into_iter().flatten().all(|rate| rate.bps().is_finite()));
    if let Some(Ok(key)) =
        text.lines().next().and_then(|line| line.strip_prefix('#')).map(str::parse)
    {
        assert!(Sweep::run(&scenario, &flags, &[key], &STOP).is_err());
    }
});
