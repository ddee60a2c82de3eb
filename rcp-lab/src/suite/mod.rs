//! A search for harm: random scenarios, each under CUBIC and BBR with RCP and without.

mod cell;
mod draw;
mod home;
mod present;

use std::{path::Path, sync::atomic::AtomicBool};

use anyhow::{Context, Result, ensure};
use rayon::prelude::*;
use rcp_common::rules::Rules;
use serde::Serialize;

pub(crate) use self::draw::{pick, rounded};
use self::{cell::Cell, draw::Draw};
use crate::{
    Interrupted, Kind, Results, Scenario, Tcp, lab, results::VERSION, sim, text::progress_bar,
};

/// A cell shows harm below this share of the speed without RCP.
const LEAST_SPEED: f64 = 0.85;
/// One run's luck with a loss or a stall can decide a cell. So a cell that shows harm is run this often in
/// all, and the medians stand.
const REPETITIONS: u64 = 3;
const MAX_DRAWS: u32 = 100_000;

/// The cells of one seed.
#[derive(Debug, Serialize)]
pub struct Suite {
    version: u32,
    seed: u32,
    simulated: bool,
    /// What turning rcp on means: `rcp` or `steered`.
    tcp: Kind,
    /// The number of the cell with the lowest `speed_ratio`.
    worst: u32,
    /// How many cells show harm.
    harmed: usize,
    cells: Vec<Cell>,
}

/// Which cells a suite runs.
#[derive(Clone, Debug)]
pub struct Draws {
    seed: u32,
    cells: Vec<u32>,
    kind: Kind,
    without: Rules,
}

impl Draws {
    /// A seed's first cells.
    pub fn first(seed: u32, count: u32) -> Result<Self> {
        ensure!(
            (1..=MAX_DRAWS).contains(&count),
            "a suite has from 1 to {MAX_DRAWS} draws, not {count}"
        );
        Ok(Self {
            seed,
            cells: (1..=count).collect(),
            kind: Tcp::Rcp.into(),
            without: Rules::default(),
        })
    }

    /// One of a seed's cells.
    pub fn only(seed: u32, cell: u32) -> Self {
        Self { seed, cells: vec![cell], kind: Tcp::Rcp.into(), without: Rules::default() }
    }

    /// The same cells, with stock hosts behind a steering router in the place of hosts that run rcp.
    #[must_use]
    pub fn steered(self) -> Self {
        Self { kind: Kind::Steered, ..self }
    }

    /// The same cells, whose simulated routers do without these rules.
    #[doc(hidden)]
    #[must_use]
    pub fn without(self, without: Rules) -> Self {
        Self { without, ..self }
    }

    /// As many cells, of which the second half are a seed's first homes. Only the simulator runs those, steered.
    #[must_use]
    pub fn with_homes(self) -> Self {
        let basic = self.cells.len().div_ceil(2);
        self.with_homes_after(basic)
    }

    /// As many cells, all of which are a seed's first homes.
    #[must_use]
    pub fn only_homes(self) -> Self {
        self.with_homes_after(0)
    }

    fn with_homes_after(mut self, basic: usize) -> Self {
        self.cells[basic..]
            .iter_mut()
            .zip(home::FIRST_CELL..)
            .for_each(|(cell, home)| *cell = home);
        self
    }

    fn has_homes(&self) -> bool {
        self.cells.iter().any(|&cell| cell >= home::FIRST_CELL)
    }

    /// The scenario file of the first of them.
    pub fn scenario(&self) -> String {
        self.draw(self.cells[0]).scenario
    }

    fn draw(&self, cell: u32) -> Draw {
        Draw::new(self.seed, cell, self.kind)
    }

    fn cell(&self, cell: u32, run: &impl Fn(&Scenario, Kind) -> Result<Results>) -> Result<Cell> {
        let draw = self.draw(cell);
        let measure = |repetition| match draw.measure((self.kind, self.without), repetition, run) {
            Err(error) if !error.is::<Interrupted>() => {
                Err(error).context(format!("in cell {cell}"))
            }
            measured => measured,
        };
        let mut repetitions = vec![measure(1)?];
        if Cell::new(draw.clone(), &repetitions).shows_harm() {
            repetitions.extend((2..=REPETITIONS).map(measure).collect::<Result<Vec<_>>>()?);
        }
        Ok(Cell::new(draw, &repetitions))
    }
}

impl Suite {
    /// Runs cells on real packets, one at a time, with `program`, which is `rcp-ctl`.
    ///
    /// Once `stop` is set, it returns the cells that are whole, if there are any.
    pub fn run(draws: &Draws, program: &Path, stop: &AtomicBool) -> Result<Self> {
        ensure!(
            !draws.has_homes(),
            "the lab's suite has no homes, which are the cells from {} on: \
             use `rcp-ctl sim suite --tcp steered`, or `--habits basic`",
            home::FIRST_CELL
        );
        let run = |scenario: &Scenario, tcp| lab::run_once(scenario, Some(tcp), program, stop);
        Self::new(draws, false, draws.cells.iter().map(|&cell| draws.cell(cell, &run)))
    }

    /// Simulates cells on all CPUs. It ends as [`Self::run`] does.
    pub fn simulate(draws: &Draws, stop: &AtomicBool) -> Result<Self> {
        ensure!(
            draws.kind == Kind::Steered || !draws.has_homes(),
            "homes, which are the cells from {} on, have stock hosts: add `--tcp steered`",
            home::FIRST_CELL
        );
        let bar = progress_bar("suite", draws.cells.len() as u64)?;
        let run = |scenario: &Scenario, tcp| sim::run_quietly(scenario, tcp, stop);
        let cells = draws.cells.par_iter().map(|&cell| draws.cell(cell, &run));
        Self::new(draws, true, cells.inspect(|_| bar.inc(1)).collect::<Vec<_>>())
    }

    fn new(
        draws: &Draws,
        simulated: bool,
        measured: impl IntoIterator<Item = Result<Cell>>,
    ) -> Result<Self> {
        let mut cells = Vec::new();
        for cell in measured {
            match cell {
                Err(error) if error.is::<Interrupted>() => break,
                cell => cells.push(cell?),
            }
        }
        let worst = cells.iter().min_by(|a, b| a.speed_ratio.total_cmp(&b.speed_ratio));
        Ok(Self {
            version: VERSION,
            seed: draws.seed,
            simulated,
            tcp: draws.kind,
            worst: worst.ok_or(Interrupted)?.draw.cell,
            harmed: cells.iter().filter(|cell| cell.shows_harm()).count(),
            cells,
        })
    }
}
