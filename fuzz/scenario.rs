//! Any text is a scenario whose rates can be predicted, or gets an error.
#![no_main]

use rcp_lab::{Overrides, Scenario};

libfuzzer_sys::fuzz_target!(|text: &str| {
    // That key would open a file of the fuzzer's choice.
    if !text.contains("sizes")
        && let Ok(scenario) = Scenario::parse("scenario.toml", text, &Overrides::default())
    {
        let rates = scenario.predict(scenario.flows[0].start);
        assert!(rates.into_iter().flatten().all(|rate| rate.bps().is_finite()));
    }
});
