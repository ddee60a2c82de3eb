//! What comes over a daemon's socket is refused, or is a message that keeps its meaning and can be printed.
#![no_main]

use rcp_daemon::status::{Change, Flows, Status};

libfuzzer_sys::fuzz_target!(|text: &str| {
    if let Ok(change) = serde_json::from_str::<Change>(text) {
        let sent = serde_json::json!(change);
        let again = serde_json::from_value::<Change>(sent.clone());
        assert!(again.is_ok_and(|again| serde_json::json!(again) == sent));
    }
    if let Ok(status) = serde_json::from_str::<Status>(text) {
        assert!(status.to_string().lines().count() >= status.links.len());
    }
    if let Ok(flows) = serde_json::from_str::<Flows>(text) {
        assert!(flows.to_string().lines().count() > flows.flows.len());
    }
});
