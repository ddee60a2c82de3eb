//! `classes = "diffserv"`: the DSCPs of cake's four tins.

use rcp_common::steer::{Way, classes::Field};
use rcp_laws::{Preset, Rate};

use super::{Filter, Line, Spec, Tree, Values, values};

/// What their names start with.
pub const PREFIX: &str = "diffserv-";

/// Each with its DSCPs, its weight, and its minimum as a share of what the operator's own minimums leave. Beyond its
/// minimum a class competes as one flow, so marking everything gains little.
const DIFFSERV: [(&str, &str, f64, f64); 3] = [
    ("voice", "EF VA CS4 CS5 CS6 CS7", 1.0, 0.35),
    ("video", "AF21 AF22 AF23 AF31 AF32 AF33 AF41 AF42 AF43 CS2 CS3", 1.0, 0.45),
    ("bulk", "CS1 LE", 0.1, 0.0),
];

/// Those that the `lines` ask for, beside the classes of a `tree`.
pub fn classes(tree: &Tree, lines: &[Line]) -> Vec<Spec> {
    let left = |way: Way| {
        let line = lines.iter().find(|line| line.way == way)?;
        Some(line.capacity.bps() - tree.minimums(way).0.bps())
    };
    let class = |(name, names, weight, share): (&str, &str, f64, f64)| {
        let codes = names.split(' ').flat_map(values::dscp);
        let minimum =
            |way| Some(Rate::from_bps(share * left(way)?)).filter(|rate| rate.bps() > 0.0);
        Spec {
            name: format!("{PREFIX}{name}"),
            filter: Filter::default().with(Field::Dscp, Values::each(codes)),
            minimum: Way::BOTH.map(minimum),
            weight: Some(weight),
            ..Spec::default()
        }
    };
    let is_wanted = lines.iter().any(|line| line.preset == Preset::Diffserv);
    DIFFSERV.into_iter().filter(|_| is_wanted).map(class).collect()
}
