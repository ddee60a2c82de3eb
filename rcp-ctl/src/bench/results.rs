//! The benchmark's figures.

use std::fmt;

use rcp_lab::{
    stats::{midmean, quantile},
    text::table,
};
use rcp_laws::Hook;
use serde::Serialize;

/// The program that only returns.
pub const EMPTY: &str = "empty";
/// Ours.
pub const RCP: &str = "rcp";
/// The yardstick.
pub const XDP_FILTER: &str = "xdp-filter";
/// The packet that the ratios are about.
pub const STAMPED_TCP: &str = "tcp4_stamped";
/// The same without our option.
pub const PLAIN_TCP: &str = "tcp4_plain";

/// One case's time per packet in each round.
pub struct Timing {
    hook: Hook,
    program: &'static str,
    /// The packet's name.
    pub packet: &'static str,
    /// The times.
    pub rounds_ns: Vec<f64>,
}

impl Timing {
    /// A case that has not run yet.
    pub fn new(hook: Hook, program: &'static str, packet: &'static str) -> Self {
        Self { hook, program, packet, rounds_ns: Vec::new() }
    }
}

/// All figures. `docs/commands.md` explains the keys.
#[derive(Serialize)]
pub struct Results {
    rounds: u32,
    packets_per_round: u32,
    cases: Vec<CaseResult>,
    ratios: Ratios,
}

#[derive(Serialize)]
struct CaseResult {
    hook: &'static str,
    program: &'static str,
    packet: &'static str,
    ns: f64,
    added_ns: f64,
    added_ns_quartiles: [f64; 2],
}

#[derive(Serialize)]
struct Ratios {
    stamp_to_xdp_filter: Option<f64>,
    plain_to_stamp: Option<f64>,
}

impl Results {
    /// Sums the rounds up. The kernel gives whole nanoseconds, which a median would stay on.
    pub fn new(timings: &[Timing], rounds: u32, packets_per_round: u32) -> Self {
        let summarise = |timing: &Timing| {
            let empty = timings.iter().find(|t| (t.hook, t.program) == (timing.hook, EMPTY))?;
            let added: Vec<_> =
                timing.rounds_ns.iter().zip(&empty.rounds_ns).map(|(a, b)| a - b).collect();
            Some(CaseResult {
                hook: timing.hook.name(),
                program: timing.program,
                packet: timing.packet,
                ns: midmean(&timing.rounds_ns),
                added_ns: midmean(&added),
                added_ns_quartiles: [quantile(&added, 0.25), quantile(&added, 0.75)],
            })
        };
        let cases: Vec<_> = timings.iter().filter_map(summarise).collect();
        let added = |name| {
            let case = cases
                .iter()
                .find(|case| case.hook == Hook::Xdp.name() && (case.program, case.packet) == name);
            case.map(|case| case.added_ns)
        };
        let ratio = |over, under| Some(added(over)? / added(under)?);
        let ratios = Ratios {
            stamp_to_xdp_filter: ratio((RCP, STAMPED_TCP), (XDP_FILTER, STAMPED_TCP)),
            plain_to_stamp: ratio((RCP, PLAIN_TCP), (RCP, STAMPED_TCP)),
        };
        Self { rounds, packets_per_round, cases, ratios }
    }
}

impl fmt::Display for Results {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let header = ["hook", "program", "packet", "ns per packet", "added to empty", "quartiles"];
        let rows = self.cases.iter().map(|case| {
            let [low, high] = case.added_ns_quartiles;
            [
                case.hook.to_owned(),
                case.program.to_owned(),
                case.packet.to_owned(),
                format!("{:.1}", case.ns),
                format!("{:.1}", case.added_ns),
                format!("{low:.1} to {high:.1}"),
            ]
        });
        writeln!(f, "{}\n", table(header, rows))?;
        writeln!(
            f,
            "Means of the middle half of {} rounds of {} packets.",
            self.rounds, self.packets_per_round
        )?;
        if let Some(ratio) = self.ratios.stamp_to_xdp_filter {
            writeln!(
                f,
                "Stamping adds {ratio:.3} (1/{:.1}) of what xdp-filter adds.",
                1.0 / ratio
            )?;
        }
        if let Some(ratio) = self.ratios.plain_to_stamp {
            writeln!(f, "A packet without RCP adds {ratio:.2} of what a stamped one does.")?;
        }
        Ok(())
    }
}
