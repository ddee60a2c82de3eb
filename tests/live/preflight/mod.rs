//! What `check` and the router make of the machine that they find.

mod agreement;
mod leftovers;
mod queues;
mod warnings;

use rcp_lab::Namespace;
use serde_json::Value;

use crate::support::*;

/// What `setpriv` takes to leave only the capabilities of the packaged unit.
const AS_THE_UNIT: &str = "--bounding-set=-all,+bpf,+perfmon,+net_admin --inh-caps=-all";

/// What a namespace's router warns of.
pub fn warnings(namespace: &Namespace) -> Vec<String> {
    let all = json(&mut rcp(namespace, "status --json"))["warnings"].take();
    serde_json::from_value(all).unwrap()
}

/// Whether `check` passes, and all that it has found.
pub fn check(namespace: &Namespace, args: &str) -> (bool, Vec<Value>) {
    let output = rcp(namespace, &format!("check --json {args}")).output().unwrap();
    assert!(matches!(output.status.code(), Some(0 | 1)), "{output:?}");
    let mut found: Value = serde_json::from_slice(&output.stdout).unwrap_or_default();
    (output.status.success(), serde_json::from_value(found["checks"].take()).unwrap_or_default())
}

/// The findings of a level, each as the router would say it.
pub fn sentences(findings: &[Value], level: &str) -> Vec<String> {
    let text = |value: &Value| value.as_str().unwrap_or_default().to_owned();
    let of_level = findings.iter().filter(|finding| finding["level"] == level);
    of_level.map(|finding| text(&finding["found"]) + ": " + &text(&finding["fix"])).collect()
}
