//! Where the figures come from.

use std::fmt;

use anyhow::{Result, ensure};

use self::Method::*;
use crate::vm::{Cpu, KERNELS};

/// The plot in `docs`, which one source writes.
pub const PLOT: &str = "queue.svg";

/// One measurement, whose result is JSON.
pub struct Source {
    /// For the command line and the templates.
    pub name: &'static str,
    /// About how long it takes on two cores, once all is built.
    pub seconds: u32,
    pub method: Method,
}

/// How a source is measured. `--json` is added to rcp-ctl's arguments, which may name the files in
/// `xtask/figures/scenarios`.
pub enum Method {
    /// Describe this machine.
    Machine,
    /// Run rcp-ctl.
    AsUser(&'static str),
    /// Run rcp-ctl as root.
    AsRoot(&'static str),
    /// The same with public data beside the scenarios.
    WithData(&'static str, Data),
    /// Run rcp-ctl in QEMU.
    InGuest { args: &'static str, kernel: &'static str, cpu: Cpu },
    /// Run the live tests whose names contain one of these.
    Tests(&'static [&'static str]),
    /// Run all of those that take the counted clock.
    Counted,
}

/// Files that are not ours to commit.
pub struct Data {
    /// It names their folder.
    pub variable: &'static str,
    pub files: &'static [&'static str],
}

const TRACES: Data = Data {
    variable: "RCP_TEST_TRACES",
    files: &["TMobile-LTE-short.down", "ATT-LTE-driving-2016.down"],
};
const SIZES: Data = Data { variable: "RCP_TEST_WORKLOADS", files: &["WebSearch_distribution.txt"] };

const NEW: &str = KERNELS[1];

const fn source(name: &'static str, seconds: u32, method: Method) -> Source {
    Source { name, seconds, method }
}

/// In the order of a full run. Those that need data come first, so that its lack shows at once, and the
/// longest last.
#[rustfmt::skip]
pub const SOURCES: &[Source] = &[
    source("machine", 0, Machine),
    source("varying", 85, WithData("lab varying.toml", TRACES)),
    source("varying_silent", 85, WithData("lab varying.toml --follow-shaper false", TRACES)),
    source("web_search", 65, WithData("lab web-search.toml", SIZES)),
    source("compare", 60, AsRoot("lab compare --report queue.svg")),
    source("cellular", 65, AsRoot("lab cellular")),
    source("laws", 135, AsRoot("lab laws")),
    source("adapt_steps", 26, AsRoot("lab steered-steps.toml --adapt")),
    source("adapt_slow", 4, AsRoot("lab steered-slow.toml --adapt")),
    source("adapt_fixed", 11, AsRoot("lab steered-fixed.toml --adapt")),
    source("steered_fixed", 11, AsRoot("lab steered-fixed.toml")),
    source("crowd_lab", 14, AsRoot("lab crowd.toml")),
    source("crowd_sim", 1, AsUser("sim crowd.toml")),
    source("kept_lab", 14, AsRoot("lab kept.toml")),
    source("kept_sim", 1, AsUser("sim kept.toml")),
    source("answers", 20, AsRoot("lab answers.toml")),
    source("syn_flood", 5, Tests(&["steering::flood::"])),
    source("false_echo", 20, Tests(&["belief::a_false_echo"])),
    source("connections", 5, Tests(&["tcp_sockets::ten_thousand"])),
    source("shipped", 20, Tests(&["shipped::static_binary::a_steering", "shipped::forms::from_"])),
    source("queues_vm", 110, InGuest { args: "lab queues", kernel: NEW, cpu: Cpu::Emulated }),
    source("steered_suite", 45, AsUser("sim suite --tcp steered --draws 500 --seed 102")),
    source("sim_suite", 70, AsUser("sim suite --seed 1225")),
    source("bench_simulator", 10, AsUser("bench --simulator")),
    source("shaping_vm", 120, InGuest { args: "bench --only shaping --rounds 12", kernel: NEW, cpu: Cpu::Real }),
    source("plans", 200, AsRoot("bench --only plans,planned-downloads,subscribers")),
    source("plans_vm", 120, InGuest { args: "bench --only planned-downloads --rounds 12", kernel: NEW, cpu: Cpu::Real }),
    source("bench", 600, AsRoot("bench")),
    source("households", 900, InGuest { args: "lab households --all", kernel: NEW, cpu: Cpu::Counted }),
    source("counted", 1500, Counted),
    source("lab_suite", 1500, AsRoot("lab suite --seed 1225")),
];

/// The sources with these names, or all if there is none.
pub fn choose(names: &[String]) -> Result<Vec<&'static Source>> {
    for name in names {
        ensure!(is_source(name), "no source is named {name}: see `cargo xtask figures --list`");
    }
    let is_chosen = |source: &&Source| names.iter().any(|name| name == source.name);
    Ok(SOURCES.iter().filter(|source| names.is_empty() || is_chosen(source)).collect())
}

/// Whether a source has this name.
pub fn is_source(name: &str) -> bool {
    SOURCES.iter().any(|source| source.name == name)
}

impl fmt::Display for Method {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Machine => f.write_str("this machine's CPU and kernel"),
            AsUser(args) | AsRoot(args) => write!(f, "rcp-ctl {args}"),
            WithData(args, data) => write!(f, "rcp-ctl {args}, with {}", data.variable),
            InGuest { args, kernel, .. } => write!(f, "rcp-ctl {args}, in QEMU on Linux {kernel}"),
            Tests(filters) => write!(f, "the tests {}", filters.join(" ")),
            Counted => f.write_str("the tests on the counted clock"),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_name_chooses_one_source_and_no_name_all() {
        for Source { name, .. } in SOURCES {
            assert_eq!(choose(&[name.to_string()]).unwrap().len(), 1, "{name}");
        }
        assert_eq!(choose(&[]).unwrap().len(), SOURCES.len());
        let error = choose(&["bench".into(), "bnech".into()]).err().unwrap();
        assert!(error.to_string().contains("named bnech"), "{error}");
    }
}
