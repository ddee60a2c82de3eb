//! Keeping figures for `cargo xtask figures`, which finds them by their test, label and case.

use std::{env, fs::File, io::Write, thread};

use serde_json::json;

/// Names the file that each figure is added to, as a line of JSON.
const VARIABLE: &str = "RCP_TEST_FIGURES";

/// Prints a figure of this thread's test, and adds it to the file if one is named.
pub fn figure(case: &str, label: &str, value: f64) {
    println!("{}: {value:.4}", title(case, label));
    let Some(path) = env::var_os(VARIABLE) else { return };
    let line =
        json!({ "test": thread::current().name(), "case": case, "label": label, "value": value });
    let mut file = File::options().create(true).append(true).open(path).unwrap();
    // One write, so that no other test cuts into the line.
    file.write_all(format!("{line}\n").as_bytes()).unwrap();
}

/// What a figure is called in print. A test with only one case leaves that empty.
pub fn title(case: &str, label: &str) -> String {
    if case.is_empty() { label.to_owned() } else { format!("{case}: {label}") }
}
