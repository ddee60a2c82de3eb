//! One run's results as tables.

use super::{inelastic, workload};
use crate::{
    results::{Phase, Results},
    table::{Section, Table, rate},
    text::millis,
};

const NOTABLE_STOLEN_CPU: f64 = 0.015;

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
            let tables = vec![Table::new(header, rows)];
            sections
                .push(Section { title: "New flows, in their first round trip".to_owned(), tables });
        }
        let firsts = self.transfers.iter().filter(|group| group.has_first).map(|group| {
            [
                group.name.clone(),
                group.size_bytes.to_string(),
                group.count.to_string(),
                group.completions_s.len().to_string(),
                time_text(group.completion_median_s),
            ]
        });
        let repeats = self.transfers.iter().filter_map(|group| {
            let repeats = group.repeats.as_ref()?;
            Some([
                group.name.clone(),
                group.size_bytes.to_string(),
                repeats.repeats.to_string(),
                time_text(repeats.repeat_median_s),
                time_text(repeats.repeat_p99_s),
            ])
        });
        let transfers = [
            (
                "Downloads, from connect to the last byte",
                Table::new(["flows", "bytes", "count", "complete", "median time"], firsts),
            ),
            (
                "Transfers on kept connections, from the request to the last byte",
                Table::new(["flows", "bytes", "complete", "median time", "p99 time"], repeats),
            ),
        ];
        let transfers = transfers.into_iter().filter(|(_, table)| !table.is_empty());
        sections.extend(
            transfers
                .map(|(title, table)| Section { title: title.to_owned(), tables: vec![table] }),
        );
        let workloads = self.workloads.iter();
        sections.extend(workloads.map(|run| workload::section(&[("measured".to_owned(), run)])));
        sections.extend(inelastic::section(std::slice::from_ref(self), |_| "measured".to_owned()));
        sections
    }

    pub(crate) fn summary(&self) -> String {
        let too_short = "No phase was long enough to measure: let flows run for a second or more. ";
        let is_empty = self.phases.is_empty()
            && self.transfers.is_empty()
            && self.workloads.is_empty()
            && self.calls.is_empty()
            && self.streams.is_empty();
        let note = if is_empty { too_short } else { "" };
        let warning = self.noise_warning().unwrap_or_default();
        format!("{note}Packets dropped in the whole run: {}. {warning}", self.drops)
    }

    pub(crate) fn noise_warning(&self) -> Option<String> {
        if self.emulated {
            return Some(
                "These figures are from emulation: its slow CPU adds delay and bursts.".to_owned(),
            );
        }
        (self.stolen_cpu > NOTABLE_STOLEN_CPU).then(|| {
            format!(
                "The hypervisor took {:.0}% of the CPU time, and the links stood still meanwhile: \
                 expect less load and more drops than on a quiet machine.",
                100.0 * self.stolen_cpu
            )
        })
    }
}

/// A transfer's time, if it ended.
pub(crate) fn time_text(seconds: Option<f64>) -> String {
    seconds.map_or("unfinished".to_owned(), |time| format!("{:.0} ms", 1e3 * time))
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
            Table::new(["flows", "count", "predicted", "measured", "difference", "spread"], flows),
            Table::new(
                ["link", "predicted load", "measured", "median queue", "p99 queue", "drops"],
                links,
            ),
        ],
    }
}

fn difference(measured: f64, predicted: f64) -> String {
    format!("{:+.1}%", 100.0 * (measured / predicted - 1.0))
}
