//! The results as tables, which the terminal and the report share.

use std::fmt;

use rcp_laws::Rate;

use crate::{
    Results,
    results::Phase,
    text::{millis, table},
};

const NOTABLE_STOLEN_CPU: f64 = 0.015;

/// Cells of text. The first column holds names.
pub(crate) struct Table {
    pub header: [&'static str; 6],
    pub rows: Vec<[String; 6]>,
}

/// Tables under a heading.
pub(crate) struct Section {
    pub title: String,
    pub tables: Vec<Table>,
}

impl Results {
    pub(crate) fn sections(&self) -> Vec<Section> {
        let mut sections: Vec<_> = self.phases.iter().map(phase_section).collect();
        if !self.joins.is_empty() {
            let rows = self.joins.iter().map(|join| {
                [
                    join.name.clone(),
                    format!("{} s", join.start_s),
                    millis(join.answered_after_s),
                    rate(join.predicted_bps),
                    rate(join.first_rtt_bps),
                    difference(join.first_rtt_bps, join.predicted_bps),
                ]
            });
            let header =
                ["flow", "asks at", "answered after", "fair share", "then sends", "difference"];
            let tables = vec![Table { header, rows: rows.collect() }];
            sections
                .push(Section { title: "New flows, in their first round trip".to_owned(), tables });
        }
        sections
    }

    pub(crate) fn summary(&self) -> String {
        let too_short = "No phase was long enough to measure: let flows run for a second or more. ";
        let note = if self.phases.is_empty() { too_short } else { "" };
        let mut summary = format!("{note}Packets dropped in the whole run: {}.", self.drops);
        if self.stolen_cpu > NOTABLE_STOLEN_CPU {
            summary += &format!(
                " The hypervisor took {:.0}% of the CPU time, and the links stood still meanwhile: \
                 expect less load and more drops than on a quiet machine.",
                100.0 * self.stolen_cpu
            );
        }
        summary
    }
}

fn phase_section(phase: &Phase) -> Section {
    let flows = phase.flows.iter().map(|group| {
        let rates = || group.rates_bps.iter().copied();
        let spread = rates().fold(0.0, f64::max) - rates().fold(f64::INFINITY, f64::min);
        [
            group.name.clone(),
            group.count.to_string(),
            rate(group.predicted_bps),
            rate(group.rate_bps),
            difference(group.rate_bps, group.predicted_bps),
            format!("{:.1}%", 100.0 * spread / group.predicted_bps),
        ]
    });
    let links = phase.links.iter().map(|link| {
        [
            link.name.clone(),
            format!("{:.1}%", 100.0 * link.predicted_utilization),
            format!("{:.1}%", 100.0 * link.utilization),
            millis(link.queue_delay_median_s),
            millis(link.queue_delay_p99_s),
            link.drops.to_string(),
        ]
    });
    let Phase { start_s, end_s, measured_from_s, jain_index, .. } = phase;
    Section {
        title: format!(
            "{start_s} s to {end_s} s, measured from {measured_from_s:.1} s: Jain's index {jain_index:.3}"
        ),
        tables: vec![
            Table {
                header: ["flows", "count", "predicted", "measured", "difference", "spread"],
                rows: flows.collect(),
            },
            Table {
                header: [
                    "link",
                    "predicted load",
                    "measured",
                    "median queue",
                    "p99 queue",
                    "drops",
                ],
                rows: links.collect(),
            },
        ],
    }
}

fn rate(bps: f64) -> String {
    Rate::from_bps(bps).to_string()
}

fn difference(measured: f64, predicted: f64) -> String {
    format!("{:+.1}%", 100.0 * (measured / predicted - 1.0))
}

impl fmt::Display for Results {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "Scenario {}\n", self.scenario)?;
        for section in self.sections() {
            writeln!(f, "{}\n", section.title)?;
            for Table { header, rows } in section.tables {
                table(header, rows.into_iter())
                    .lines()
                    .try_for_each(|line| writeln!(f, "  {line}"))?;
                writeln!(f)?;
            }
        }
        writeln!(f, "{}", self.summary())
    }
}
