//! The runs of a scenario under several kinds of TCP, or several laws, as tables side by side.

use std::fmt;

use super::{inelastic, run::time_text, workload};
use crate::{
    results::{Comparison, Outcome, Phase, Results, Transfers},
    table::{Section, Table, rate, write_sections},
    text::millis,
};

impl Outcome {
    pub(crate) fn sections(&self) -> Vec<Section> {
        self.runs().map_or_else(Comparison::sections, Results::sections)
    }

    pub(crate) fn summary(&self) -> String {
        match self.runs() {
            Ok(results) => results.summary(),
            Err(comparison) => {
                let noisiest =
                    comparison.runs.iter().max_by(|a, b| a.stolen_cpu.total_cmp(&b.stolen_cpu));
                noisiest.and_then(Results::noise_warning).unwrap_or_default()
            }
        }
    }
}

impl Comparison {
    fn row(&self, title: impl Into<String>, cell: impl Fn(&Results) -> String) -> Vec<String> {
        [title.into()].into_iter().chain(self.runs.iter().map(cell)).collect()
    }

    fn section(&self, title: String, rows: Vec<Vec<String>>) -> Section {
        Section { title, tables: vec![Table { header: self.row("", Results::label), rows }] }
    }

    /// All runs have the same phases, links and transfers: those depend on the scenario alone.
    fn sections(&self) -> Vec<Section> {
        let first = &self.runs[0];
        let phase = if self.is_of_laws { Self::phase_by_law } else { Self::phase };
        let mut sections: Vec<_> =
            (0..first.phases.len()).map(|index| phase(self, index)).collect();
        sections.extend(
            self.transfers("Median time of a download, from connect to the last byte", |group| {
                group.has_first.then_some(group.completion_median_s)
            }),
        );
        sections.extend(self.transfers(
            "Median time of a transfer on a kept connection, from the request to the last byte",
            |group| Some(group.repeats.as_ref()?.repeat_median_s),
        ));
        sections.extend((0..first.workloads.len()).map(|index| {
            let runs = self.runs.iter().map(|run| (run.label(), &run.workloads[index]));
            workload::section(&runs.collect::<Vec<_>>())
        }));
        sections.extend(inelastic::section(&self.runs, Results::label));
        let drops = self.row("packets dropped", |run| run.drops.to_string());
        sections.extend(
            (self.is_of_laws || !first.workloads.is_empty())
                .then(|| self.section("The whole run".to_owned(), vec![drops])),
        );
        sections
    }

    /// A row for each group that has such a `time`, if any has.
    fn transfers(
        &self,
        title: &str,
        time: fn(&Transfers) -> Option<Option<f64>>,
    ) -> Option<Section> {
        let groups =
            self.runs[0].transfers.iter().enumerate().filter(|(_, group)| time(group).is_some());
        let rows = groups.map(|(index, group)| {
            self.row(&group.name, |run| time_text(time(&run.transfers[index]).flatten()))
        });
        let rows: Vec<_> = rows.collect();
        (!rows.is_empty()).then(|| self.section(title.to_owned(), rows))
    }

    /// A row for each law, with the figures of its fullest link.
    fn phase_by_law(&self, index: usize) -> Section {
        let rows = self.runs.iter().filter_map(|run| {
            let phase = &run.phases[index];
            let link = phase.links.iter().max_by(|a, b| a.utilization.total_cmp(&b.utilization))?;
            Some([
                run.label(),
                phase.fair_after_s.map_or("never".to_owned(), |time| format!("{time:.2} s")),
                format!("{:.1}%", 100.0 * link.utilization),
                format!("{:.1}%", 100.0 * link.predicted_utilization),
                millis(link.queue_delay_median_s),
                millis(link.queue_delay_p99_s),
                link.drops.to_string(),
                phase.rtt_bias.map_or("-".to_owned(), |bias| format!("{bias:.2}")),
            ])
        });
        let header = [
            "law",
            "fair after",
            "load",
            "predicted",
            "median queue",
            "p99 queue",
            "drops",
            "RTT bias",
        ];
        let Phase { start_s, end_s, measured_from_s, .. } = self.runs[0].phases[index];
        Section {
            title: format!("{start_s} s to {end_s} s, measured from {measured_from_s:.1} s"),
            tables: vec![Table::new(header, rows)],
        }
    }

    fn phase(&self, index: usize) -> Section {
        let row = |title: &str, cell: &dyn Fn(&Phase) -> String| {
            self.row(title, |run| cell(&run.phases[index]))
        };
        let phase = &self.runs[0].phases[index];
        let mut rows = vec![
            row("goodput", &|phase| rate(phase.goodput_bps)),
            row("Jain's index", &|phase| format!("{:.3}", phase.jain_index)),
        ];
        let used: Vec<_> = (0..phase.links.len())
            .filter(|&link| phase.links[link].predicted_utilization > 0.0)
            .collect();
        for &link in &used {
            let at = if used.len() > 1 {
                format!(" at {}", phase.links[link].name)
            } else {
                String::new()
            };
            rows.extend([
                row(&format!("median queueing delay{at}"), &|phase| {
                    millis(phase.links[link].queue_delay_median_s)
                }),
                row(&format!("p99 queueing delay{at}"), &|phase| {
                    millis(phase.links[link].queue_delay_p99_s)
                }),
                row(&format!("drops{at}"), &|phase| phase.links[link].drops.to_string()),
            ]);
        }
        let flows: u32 = phase.flows.iter().map(|group| group.count).sum();
        self.section(
            format!(
                "{flows} flows, measured from {:.1} s to {} s",
                phase.measured_from_s, phase.end_s
            ),
            rows,
        )
    }
}

impl fmt::Display for Outcome {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (Self::Single(Results { scenario, .. }) | Self::Compared(Comparison { scenario, .. })) =
            self;
        writeln!(f, "Scenario {scenario}\n")?;
        write_sections(f, &self.sections())?;
        writeln!(f, "{}", self.summary())
    }
}
