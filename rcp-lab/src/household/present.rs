//! Households as tables and plots.

use std::fmt;

use super::results::{Clock, Compared, Households, Quantiles, Run};
use crate::{
    Page, Section, Table,
    report::{Axis, Block, Chart, Line},
    table::rate,
    write_sections,
};

const METHOD: &str = "A delay is what a round trip took beyond the line's own, from the first packet on. \
    Loaded delay is the same inside the connections that transfer.";
/// A plot of delays spans these powers of ten, in ms.
const DELAY_AXIS: Axis = Axis::Decades(-1.0, 3.0);

type Cell = fn(&Run) -> Option<String>;

const ROWS: [(&str, Cell); 12] = [
    ("call's delay, p50", |run| Some(millis(run.call_delay_s?.p50))),
    ("call's delay, p95", |run| Some(millis(run.call_delay_s?.p95))),
    ("call's delay, p99", |run| Some(millis(run.call_delay_s?.p99))),
    ("call's loss", |run| run.call_loss.map(percent)),
    ("loaded delay, p50", |run| Some(millis(run.loaded_delay_s?.p50))),
    ("loaded delay, p95", |run| Some(millis(run.loaded_delay_s?.p95))),
    ("goodput down", |run| goodput(run.down_goodput_bps)),
    ("goodput up", |run| goodput(run.up_goodput_bps)),
    ("retransmissions", |run| Some(run.retransmissions.to_string())),
    ("page time, p50 and p95", |run| {
        run.page_s
            .map(|Quantiles { p50, p95, .. }| format!("{:.0}, {:.0} ms", 1e3 * p50, 1e3 * p95))
    }),
    ("stream's loss", |run| run.stream_loss.map(percent)),
    ("router's instructions per packet", |run| {
        run.router_instructions_per_packet.map(|count| format!("{count:.0}"))
    }),
];

fn millis(seconds: f64) -> String {
    format!("{:.1} ms", 1e3 * seconds)
}

fn percent(share: f64) -> String {
    format!("{:.1}%", 100.0 * share)
}

fn goodput(bps: f64) -> Option<String> {
    (bps > 0.0).then(|| format!("{:.1} Mbit/s", bps / 1e6))
}

impl Households {
    /// The report, with plots.
    pub fn report(&self) -> Page {
        let mut blocks = vec![Block::Text(self.note())];
        for household in &self.households {
            blocks.extend([
                Block::Heading(household.name.clone()),
                Block::Text(household.description.clone()),
                Block::Section(Section {
                    title: household.line(),
                    tables: vec![household.table()],
                }),
            ]);
            blocks
                .extend(household.charts().into_iter().filter(Chart::has_lines).map(Block::Chart));
            blocks.push(Block::Listing("The scenario", household.scenario.clone()));
        }
        Page { title: "Households".to_owned(), blocks }
    }

    fn note(&self) -> String {
        let clock = match self.clock {
            Clock::Real => "Real packets in real time, so a stall of the machine shows as delay.",
            Clock::Counted => "Real packets, on a clock that counts instructions.",
            Clock::Simulated => "Simulated.",
        };
        format!("{clock} {METHOD}")
    }
}

impl fmt::Display for Households {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let section = |household: &Compared| {
            let Compared { name, description, .. } = household;
            let title = format!("{name}: {}. {description}", household.line());
            Section {
                title: rcp_daemon::text::printable(title.trim_end()),
                tables: vec![household.table()],
            }
        };
        write_sections(f, &Vec::from_iter(self.households.iter().map(section)))?;
        f.write_str(&self.note())
    }
}

impl Compared {
    fn line(&self) -> String {
        let (down, up) = (rate(self.down_bps), rate(self.up_bps));
        format!("{down} down, {up} up and {:.0} ms, for {} s", 1e3 * self.rtt_s, self.duration_s)
    }

    fn table(&self) -> Table {
        let row = |(name, cell): (&str, Cell)| {
            let cells: Vec<_> = self.runs.iter().map(cell).collect();
            cells.iter().any(Option::is_some).then(|| {
                let cells = cells.into_iter().map(|cell| cell.unwrap_or_else(|| "-".to_owned()));
                [name.to_owned()].into_iter().chain(cells).collect()
            })
        };
        let treatments = self.runs.iter().map(|run| run.treatment.to_string());
        Table {
            header: ["treatment".to_owned()].into_iter().chain(treatments).collect(),
            rows: ROWS.into_iter().filter_map(row).collect(),
        }
    }

    fn charts(&self) -> [Chart; 2] {
        let lines = |values: fn(&Run) -> Vec<Option<f64>>| {
            let line = |run: &Run| {
                let times = (0..).map(|point| (f64::from(point) + 0.5) * run.series.step_s);
                let points = times.zip(values(run)).filter_map(|(at, value)| Some((at, value?)));
                Line::measured(run.treatment.to_string(), points.collect())
            };
            Vec::from_iter(self.runs.iter().map(line).filter(|line| !line.measured.is_empty()))
        };
        let delays = lines(|run| run.series.call_delay_s.iter().map(|&s| Some(1e3 * s?)).collect());
        let goodputs =
            lines(|run| run.series.goodput_bps.iter().map(|bps| Some(bps / 1e6)).collect());
        let time = (Axis::Linear(0.0, self.duration_s), "seconds");
        [
            Chart::new(
                "The call's delay",
                "The longest at each moment, on a logarithmic scale.",
                time,
                (DELAY_AXIS, "ms"),
                delays,
            ),
            Chart::new(
                "Goodput",
                "What all transfers delivered, in both directions.",
                time,
                (Axis::up_to_highest(&goodputs), "Mbit/s"),
                goodputs,
            ),
        ]
    }
}
