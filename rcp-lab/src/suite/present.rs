//! A suite's cells as tables and heat maps.

use std::fmt;

use super::{
    LEAST_SPEED, Suite,
    cell::{Cell, Hosts, PEERS, Run},
    draw::{Draw, Habit, Stamping},
};
use crate::{
    Page, Section, Table,
    report::{Block, HeatMap},
    table::{rate, write_sections},
    text::millis,
};

/// The upper ends of the heat map's rows and columns, with their names.
const RATES: [(f64, &str); 5] = [
    (7e6, "2 to 7 Mbit/s"),
    (25e6, "7 to 25 Mbit/s"),
    (80e6, "25 to 80 Mbit/s"),
    (300e6, "80 to 300 Mbit/s"),
    (f64::INFINITY, "0.3 to 1 Gbit/s"),
];
const RTTS: [(f64, &str); 5] = [
    (1e-3, "0.2 to 1 ms"),
    (4e-3, "1 to 4 ms"),
    (16e-3, "4 to 16 ms"),
    (70e-3, "16 to 70 ms"),
    (f64::INFINITY, "70 to 300 ms"),
];
/// The terminal lists so many cells at most. The report and the JSON have all.
const LISTED_CELLS: usize = 100;

fn bin(bins: &[(f64, &str)], value: f64) -> usize {
    bins.iter().take_while(|&&(end, _)| value >= end).count()
}

fn percent(ratio: f64) -> String {
    format!("{:.0}%", (100.0 * ratio).floor())
}

impl Suite {
    fn worst_first(&self) -> Vec<&Cell> {
        let mut cells: Vec<_> = self.cells.iter().collect();
        cells.sort_by(|a, b| a.speed_ratio.total_cmp(&b.speed_ratio));
        cells
    }

    fn heat_maps(&self) -> [HeatMap; 2] {
        let map =
            |title, rows: &[&'static str], columns: &[&'static str], place: fn(&Draw) -> _| {
                let values = self.cells.iter().map(|cell| (place(&cell.draw), cell.speed_ratio));
                HeatMap::of_lowest(title, rows, columns, values, LEAST_SPEED, percent)
            };
        // Homes have rows only where there are any.
        let last = self.cells.iter().map(|cell| cell.draw.habit.index());
        let rows = last.fold(Habit::Incast.index(), usize::max) + 1;
        [
            map(
                "The worst speed with rcp over that without, by rate and round trip",
                &RATES.map(|(_, name)| name),
                &RTTS.map(|(_, name)| name),
                |draw| (bin(&RATES, draw.rate_bps), bin(&RTTS, draw.rtt_s)),
            ),
            map(
                "The same, by habit and by the links that stamp",
                &Habit::names()[..rows],
                &Stamping::ALL.map(|(_, name)| name),
                |draw| (draw.habit.index(), draw.stamping as usize),
            ),
        ]
    }

    fn cells_section(&self, most: usize) -> Section {
        let mut header: Vec<String> =
            ["cell", "habit", "stamping", "rate", "round trip", "buffer", "loss", "flows"]
                .map(str::to_owned)
                .into();
        header.extend(PEERS.map(|tcp| format!("speed over {tcp}")));
        header.extend(PEERS.map(|tcp| format!("queue, ms: rcp / {tcp}")));
        let queues = |Hosts { plain, rcp, .. }: &Hosts| {
            format!(
                "{:.1} / {:.1}",
                1e3 * rcp.queue_delay_median_s,
                1e3 * plain.queue_delay_median_s
            )
        };
        let row = |cell: &Cell| {
            let draw = &cell.draw;
            let mut row = vec![
                format!("{}{}", draw.cell, if cell.shows_harm() { " harm" } else { "" }),
                draw.habit.name().to_owned(),
                draw.stamping.name().to_owned(),
                rate(draw.rate_bps),
                millis(draw.rtt_s),
                format!("{:.0} kB", draw.buffer_bytes / 1e3),
                format!("{:.2}%", 100.0 * draw.loss),
                draw.flows.to_string(),
            ];
            row.extend(cell.hosts.iter().map(|hosts| percent(hosts.ratio())));
            row.extend(cell.hosts.iter().map(queues));
            row
        };
        let rows = self.worst_first().into_iter().take(most).map(row).collect();
        let title = if self.cells.len() > most {
            format!("The {most} slowest cells; the report and --json have all")
        } else {
            "Every cell, the slowest first".to_owned()
        };
        Section { title, tables: vec![Table { header, rows }] }
    }

    /// The cells that harm a call or a stream, if there are any.
    fn real_time_section(&self, most: usize) -> Option<Section> {
        let row = |draw: &Draw, hosts: &Hosts| {
            let both = |figure: fn(&Run) -> Option<f64>, scale: f64| {
                figure(&hosts.rcp)
                    .zip(figure(&hosts.plain))
                    .map_or("-".to_owned(), |(rcp, plain)| {
                        format!("{:.1} / {:.1}", scale * rcp, scale * plain)
                    })
            };
            [
                draw.cell.to_string(),
                draw.habit.name().to_owned(),
                hosts.congestion.to_string(),
                both(|run| run.call_delay_p95_s, 1e3),
                both(|run| run.call_loss, 100.0),
                both(|run| run.stream_loss, 100.0),
            ]
        };
        let harmed = self.cells.iter().filter(|cell| cell.harms_real_time == Some(true));
        let rows = harmed
            .take(most)
            .flat_map(|cell| cell.hosts.iter().map(|hosts| row(&cell.draw, hosts)));
        let header =
            ["cell", "habit", "hosts", "call's p95, ms", "call's loss, %", "stream's loss, %"];
        let table = Table::new(header, rows);
        let title = "Harm to calls and streams: with rcp / without".to_owned();
        (!table.is_empty()).then(|| Section { title, tables: vec![table] })
    }

    fn verdict(&self) -> String {
        let count = |test: fn(&Cell) -> bool| self.cells.iter().filter(|cell| test(cell)).count();
        let worst = self.worst_first().first().map_or(1.0, |cell| cell.speed_ratio);
        let real_time = match count(|cell| cell.harms_real_time.is_some()) {
            0 => String::new(),
            homes => format!(
                "Of {homes} homes, rcp harms a call or a stream in {}.\n",
                count(|cell| cell.harms_real_time == Some(true))
            ),
        };
        format!(
            "Of {} cells of seed {}, {} are below {} of the speed without rcp. The worst is cell {}, at {}.\n\
             Of {} where the bottleneck stamps and a peer has a queue, rcp's is not the shortest in {}.\n\
             {real_time}For a cell's scenario: rcp-ctl {} suite --seed {1} --tcp {} --cell {4} --print",
            self.cells.len(),
            self.seed,
            count(|cell| cell.speed_ratio < LEAST_SPEED),
            percent(LEAST_SPEED),
            self.worst,
            percent(worst),
            count(|cell| cell.has_shorter_queue.is_some()),
            count(|cell| cell.has_shorter_queue == Some(false)),
            if self.simulated { "sim" } else { "lab" },
            self.tcp.name(),
        )
    }

    /// The report, with heat maps in colour.
    pub fn report(&self) -> Page {
        let verdict = self.verdict();
        let blocks = verdict.lines().map(|line| Block::Text(line.to_owned()));
        let blocks = blocks.chain(self.heat_maps().map(Block::HeatMap));
        let blocks = blocks.chain(self.real_time_section(usize::MAX).map(Block::Section));
        let place = if self.simulated { "in the simulator" } else { "on real packets" };
        Page {
            title: format!("A search for harm, {place}"),
            blocks: blocks.chain([Block::Section(self.cells_section(usize::MAX))]).collect(),
        }
    }
}

impl fmt::Display for Suite {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write_sections(f, &[self.cells_section(LISTED_CELLS)])?;
        write_sections(f, self.real_time_section(LISTED_CELLS).as_slice())?;
        write_sections(f, &self.heat_maps().map(|map| map.section()))?;
        writeln!(f, "{}", self.verdict())
    }
}
