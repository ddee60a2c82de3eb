//! One random home: a line of two directions, a call, and one more thing that homes have.

use std::ops::RangeInclusive;

use fastrand::Rng;
use serde::Serialize;

use super::draw::{Draw, Habit, LOSS, MIN_BUFFER_BYTES, Stamping, pick, rounded};

/// Homes are numbered from here, beyond all basic cells.
pub const FIRST_CELL: u32 = super::MAX_DRAWS + 1;

const RATE_BPS: RangeInclusive<f64> = 2e6..=200e6;
const RTT_S: RangeInclusive<f64> = 5e-3..=0.15;
const BUFFER_S: RangeInclusive<f64> = 0.02..=0.3;
const FLOWS: RangeInclusive<f64> = 1.0..=16.0;
/// The way down is this many times as fast as the way up.
const ASYMMETRY: RangeInclusive<f64> = 1.0..=10.0;
/// The way up has room for a call and for acknowledgements.
const MIN_UP_BPS: f64 = 1e6;
/// The share of the line that a stream takes, and that a player or pages ask for.
const LOAD: RangeInclusive<f64> = 0.05..=0.5;
/// A hop's longest gap. Its shortest is a quarter of that.
const GAP_S: RangeInclusive<f64> = 2e-3..=30e-3;
/// How often a player asks for a piece, or a page is opened.
const BEAT_S: RangeInclusive<f64> = 0.3..=1.0;
const PLAYERS: f64 = 2.0;
const PAGE_CONNECTIONS: f64 = 6.0;

/// What a home has, beside a call and bulk transfers.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum HomeHabit {
    Call,
    Quic,
    Stream,
    Tunnel,
    BurstyLine,
    BurstyLan,
    NoTimestamps,
    BothWays,
    OnAndOff,
    Pages,
}

impl HomeHabit {
    pub const ALL: [(Self, &'static str); 10] = [
        (Self::Call, "a call"),
        (Self::Quic, "QUIC"),
        (Self::Stream, "a stream"),
        (Self::Tunnel, "a tunnel"),
        (Self::BurstyLine, "a bursty line"),
        (Self::BurstyLan, "a bursty LAN"),
        (Self::NoTimestamps, "no timestamps"),
        (Self::BothWays, "both ways"),
        (Self::OnAndOff, "on and off"),
        (Self::Pages, "pages"),
    ];
}

impl Draw {
    pub(super) fn home(seed: u32, cell: u32, random: &mut Rng) -> Self {
        let habit = HomeHabit::ALL[(cell - FIRST_CELL) as usize % HomeHabit::ALL.len()].0;
        let (down_bps, rtt_s) = (pick(random, RATE_BPS), pick(random, RTT_S));
        let up_bps = rounded(down_bps / pick(random, ASYMMETRY)).max(MIN_UP_BPS);
        let is_upload = random.u8(..3) == 0;
        let (rate_bps, other_bps) = if is_upload { (up_bps, down_bps) } else { (down_bps, up_bps) };
        let buffer_s = pick(random, BUFFER_S);
        let buffer = |bps: f64| rounded(buffer_s * bps / 8.0).max(MIN_BUFFER_BYTES);
        let mut draw = Self {
            cell,
            habit: Habit::Home(habit),
            stamping: Stamping::Every,
            rate_bps,
            rtt_s,
            buffer_bytes: buffer(rate_bps),
            loss: if random.u8(..4) == 0 { pick(random, LOSS) } else { 0.0 },
            flows: pick(random, FLOWS).round() as u32,
            scenario: String::new(),
        };
        let link = |name, bps, is_out| {
            format!(
                "[[link]]\nname = \"{name}\"\ndirection = \"{}\"\nrate = \"{bps}bit\"\n\
                 rtt = \"{rtt_s}s\"\nbuffer = {}\n",
                if is_out { "out" } else { "in" },
                buffer(bps)
            )
        };
        draw.scenario = format!(
            "name = \"Cell {cell} of seed {seed}\"\nduration = \"{}s\"\n\
             compare = [\"steered\", \"cubic\", \"bbr\"]\n\n\
             {}loss = {}\n{}\n{}opposite = \"bottleneck\"\n{}",
            draw.duration_s(),
            link("bottleneck", rate_bps, is_upload),
            draw.loss,
            hop_key(habit, random),
            link("other way", other_bps, !is_upload),
            draw.home_flows(habit, is_upload, random)
        );
        draw
    }

    /// Its `[[flow]]` tables: the bulk transfers, any others, and the call.
    fn home_flows(&self, habit: HomeHabit, is_upload: bool, random: &mut Rng) -> String {
        let table = |name: &str, link: &str, keys: &str| {
            format!("\n[[flow]]\nname = \"{name}\"\nroute = [\"{link}\"]\n{keys}\n")
        };
        let (bulk, upload) = (self.habit_keys(random), format!("upload = {is_upload}"));
        let (load_bps, beat) = (rounded(pick(random, LOAD) * self.rate_bps), pick(random, BEAT_S));
        let on_a_beat = |name, count: f64, key: &str| {
            let size = (load_bps / 8.0 * beat / count).round();
            let keys =
                format!("count = {count}\nsize = {size}\nevery = \"{beat}s\"\n{key}\n{upload}");
            table(name, "bottleneck", &keys)
        };
        let own = match habit {
            HomeHabit::Quic => "\nudp = \"quic\"",
            HomeHabit::Tunnel => "\ntunnel = true",
            HomeHabit::NoTimestamps => "\ntimestamps = false",
            _ => "",
        };
        let other = match habit {
            HomeHabit::Stream => table(
                "stream",
                "bottleneck",
                &format!("udp = \"stream\"\nrate = \"{load_bps}bit\""),
            ),
            HomeHabit::BothWays => {
                table("other way", "other way", &format!("{bulk}\nupload = {}", !is_upload))
            }
            HomeHabit::OnAndOff => on_a_beat(
                "players",
                PLAYERS,
                &format!("stagger = \"{}s\"", rounded(beat / PLAYERS)),
            ),
            HomeHabit::Pages => on_a_beat("pages", PAGE_CONNECTIONS, "reconnect = true"),
            _ => String::new(),
        };
        let call = format!("udp = \"call\"{}", if habit == HomeHabit::Tunnel { own } else { "" });
        table("bulk", "bottleneck", &format!("{bulk}\n{upload}{own}"))
            + &other
            + &table("call", "bottleneck", &call)
    }
}

/// The bottleneck's line for its hop, if it has one.
fn hop_key(habit: HomeHabit, random: &mut Rng) -> String {
    let key = match habit {
        HomeHabit::BurstyLine => "bursts",
        HomeHabit::BurstyLan => "lan_bursts",
        _ => return String::new(),
    };
    let most = pick(random, GAP_S);
    format!("{key} = [\"{}s\", \"{most}s\"]\n", rounded(most / 4.0))
}
