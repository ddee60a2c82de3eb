//! One random network with its traffic, as a scenario file.

use std::{fmt::Write, ops::RangeInclusive};

use fastrand::Rng;
use serde::Serialize;

use super::home::{self, HomeHabit};
use crate::Kind;

pub const RATE_BPS: RangeInclusive<f64> = 2e6..=1e9;
pub const RTT_S: RangeInclusive<f64> = 0.2e-3..=0.3;
const BUFFER_RTTS: RangeInclusive<f64> = 0.1..=5.0;
const FLOWS: RangeInclusive<f64> = 1.0..=1000.0;
/// Half of the draws have no loss.
pub const LOSS: RangeInclusive<f64> = 1e-4..=0.02;
/// A buffer holds at least TCP's first window.
pub const MIN_BUFFER_BYTES: f64 = 15_140.0;
/// A flow's share is at least two packets a second. With less, a run of seconds measures nothing.
const MIN_SHARE_BPS: f64 = 24_000.0;
/// A run lasts so many round trips, within [`DURATION_S`].
const DURATION_RTTS: f64 = 50.0;
const DURATION_S: RangeInclusive<f64> = 3.0..=10.0;
/// Connections open within this share of the run.
const OPENING_SHARE: f64 = 0.1;
/// The share of the link that transfers with pauses ask for, at most.
const LOAD: RangeInclusive<f64> = 0.1..=0.7;
const PAUSE_S: RangeInclusive<f64> = 0.05..=0.8;
const TRANSFER_BYTES: RangeInclusive<f64> = 2e3..=4e6;
const REPLY_BYTES: RangeInclusive<f64> = 1e3..=64e3;
const LOW_WATER_BYTES: RangeInclusive<f64> = 16e3..=128e3;
/// Fresh downloads number at least this many, so that no single one decides a cell.
const MIN_DOWNLOADS: f64 = 20.0;
/// The link before the bottleneck, where there is one, is this many times as fast.
const WIDE_FACTOR: f64 = 4.0;

/// What a cell's programs do.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Habit {
    Bulk,
    Uploads,
    NotsentLowat,
    Fresh,
    Kept,
    RequestReply,
    Incast,
    #[serde(untagged)]
    Home(HomeHabit),
}

impl Habit {
    const BASIC: [(Self, &'static str); 7] = [
        (Self::Bulk, "bulk"),
        (Self::Uploads, "uploads"),
        (Self::NotsentLowat, "notsent_lowat"),
        (Self::Fresh, "fresh downloads"),
        (Self::Kept, "kept connections"),
        (Self::RequestReply, "request and reply"),
        (Self::Incast, "incast"),
    ];

    /// The names of all, with the basic ones first.
    pub fn names() -> Vec<&'static str> {
        let basic = Self::BASIC.map(|(_, name)| name);
        [&basic[..], &HomeHabit::ALL.map(|(_, name)| name)].concat()
    }

    /// Its place among those.
    pub fn index(self) -> usize {
        match self {
            Self::Home(habit) => Self::BASIC.len() + habit as usize,
            _ => Self::BASIC.iter().take_while(|&&(habit, _)| habit != self).count(),
        }
    }

    pub fn name(self) -> &'static str {
        Self::names()[self.index()]
    }
}

/// Which links of a cell's path stamp.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Stamping {
    Every,
    /// The slower of two.
    Bottleneck,
    /// The faster of two.
    Other,
    None,
}

impl Stamping {
    pub const ALL: [(Self, &'static str); 4] = [
        (Self::Every, "every link"),
        (Self::Bottleneck, "the bottleneck"),
        (Self::Other, "another link"),
        (Self::None, "no link"),
    ];

    pub fn name(self) -> &'static str {
        Self::ALL[self as usize].1
    }

    pub fn includes_bottleneck(self) -> bool {
        matches!(self, Self::Every | Self::Bottleneck)
    }
}

/// `docs/research/suite.md` explains the keys.
#[derive(Clone, Debug, Serialize)]
pub struct Draw {
    pub cell: u32,
    pub habit: Habit,
    pub stamping: Stamping,
    pub rate_bps: f64,
    pub rtt_s: f64,
    pub buffer_bytes: f64,
    pub loss: f64,
    pub flows: u32,
    /// The scenario file.
    pub scenario: String,
}

/// A value of three digits, whose logarithm is uniform.
pub fn pick(random: &mut Rng, range: RangeInclusive<f64>) -> f64 {
    rounded(range.start() * (range.end() / range.start()).powf(random.f64()))
}

pub fn rounded(value: f64) -> f64 {
    format!("{value:.2e}").parse().unwrap_or(value)
}

fn within(value: f64, range: RangeInclusive<f64>) -> f64 {
    rounded(value.clamp(*range.start(), *range.end()))
}

impl Draw {
    /// A seed's cell. It is the same however many others are drawn.
    pub fn new(seed: u32, cell: u32, with_rcp: Kind) -> Self {
        let random = &mut Rng::with_seed(u64::from(seed) << 32 | u64::from(cell)).fork();
        if cell >= home::FIRST_CELL {
            return Self::home(seed, cell, random);
        }
        let (rate_bps, rtt_s) = (pick(random, RATE_BPS), pick(random, RTT_S));
        let buffer_bytes = rounded(pick(random, BUFFER_RTTS) * rate_bps / 8.0 * rtt_s);
        let habit = Habit::BASIC[cell as usize % Habit::BASIC.len()].0;
        let flows = pick(random, *FLOWS.start()..=FLOWS.end().min(rate_bps / MIN_SHARE_BPS));
        let mut draw = Self {
            cell,
            habit,
            stamping: match random.u8(..10) {
                0 => Stamping::None,
                1 => Stamping::Other,
                2 | 3 => Stamping::Bottleneck,
                _ => Stamping::Every,
            },
            rate_bps,
            rtt_s,
            buffer_bytes: buffer_bytes.max(MIN_BUFFER_BYTES),
            loss: if random.bool() { 0.0 } else { pick(random, LOSS) },
            flows: flows.max(if habit == Habit::Fresh { MIN_DOWNLOADS } else { 1.0 }).round()
                as u32,
            scenario: String::new(),
        };
        draw.scenario = draw.text(seed, with_rcp.name(), random);
        draw
    }

    pub(super) fn duration_s(&self) -> f64 {
        within(DURATION_RTTS * self.rtt_s, DURATION_S)
    }

    fn text(&self, seed: u32, kind: &str, random: &mut Rng) -> String {
        let Self { cell, rate_bps, rtt_s, buffer_bytes, loss, stamping, .. } = *self;
        let mut text = format!(
            "name = \"Cell {cell} of seed {seed}\"\nduration = \"{}s\"\ncompare = [\"{kind}\", \"cubic\", \"bbr\"]\n\n\
             [[link]]\nname = \"bottleneck\"\nrate = \"{rate_bps}bit\"\nrtt = \"{rtt_s}s\"\n\
             buffer = {buffer_bytes}\nloss = {loss}\nrcp = {}\n",
            self.duration_s(),
            stamping.includes_bottleneck()
        );
        let mut route = r#""bottleneck""#;
        if matches!(stamping, Stamping::Bottleneck | Stamping::Other) {
            route = r#""wide", "bottleneck""#;
            let _ = writeln!(
                text,
                "\n[[link]]\nname = \"wide\"\nrate = \"{}bit\"\nbuffer = {}\nrcp = {}",
                WIDE_FACTOR * rate_bps,
                WIDE_FACTOR * buffer_bytes,
                stamping == Stamping::Other
            );
        }
        format!("{text}\n[[flow]]\nroute = [{route}]\n{}\n", self.habit_keys(random))
    }

    /// Those of its first group. A home has bulk transfers there.
    pub(super) fn habit_keys(&self, random: &mut Rng) -> String {
        let (flows, duration) = (f64::from(self.flows), self.duration_s());
        let crowd = format!("count = {flows}");
        let opening =
            format!("{crowd}\nstagger = \"{}s\"", rounded(OPENING_SHARE * duration / flows));
        let (load, pause) = (pick(random, LOAD), pick(random, PAUSE_S));
        // What each flow moves in a time, at that load.
        let size =
            |seconds: f64| within(load * self.rate_bps / 8.0 * seconds / flows, TRANSFER_BYTES);
        match self.habit {
            Habit::Bulk | Habit::Home(_) => opening,
            Habit::Uploads => format!("{opening}\nupload = true"),
            Habit::NotsentLowat => {
                format!("{opening}\nnotsent_lowat = {}", pick(random, LOW_WATER_BYTES))
            }
            Habit::Fresh => {
                let span = rounded(duration * 2.0 / 3.0);
                format!(
                    "arrivals_per_second = {}\nstop = \"{span}s\"\nsize = {}\npareto_shape = 1.5\nseed = {}",
                    rounded(flows / span),
                    size(span),
                    random.u32(..)
                )
            }
            Habit::Kept => {
                // They are out of step, as those of an incast are not.
                let stagger = rounded((pause + self.rtt_s) / flows);
                format!(
                    "{crowd}\nstagger = \"{stagger}s\"\nsize = {}\npause = \"{pause}s\"",
                    size(pause)
                )
            }
            Habit::RequestReply => {
                // Each connection can make a few in the run.
                let reply = pick(random, REPLY_BYTES).min(size(duration / 2.0));
                format!("{opening}\nsize = {reply}\npause = \"0s\"")
            }
            Habit::Incast => {
                let least = flows * TRANSFER_BYTES.start() * 8.0 / self.rate_bps / LOAD.end();
                let beat = rounded(pause.max(3.0 * self.rtt_s).max(least));
                format!("{crowd}\nsize = {}\nevery = \"{beat}s\"", size(beat))
            }
        }
    }
}
