//! The kernel's messages about a qdisc and about a class, by `linux/pkt_sched.h`.

use rcp_common::{Cells, Framing};
use rcp_laws::Rate;

use super::{
    CLSACT_PARENT, DEVICE_AT, HANDLE_AT, HEADER_LEN, PARENT_AT, QueueCounters, TCA_KIND,
    TCA_OPTIONS,
};
use crate::net::netlink::{all_of, bytes_at, find, text, u32_at, u64_at};

/// The parent of a device's topmost qdisc, and of a qdisc's topmost classes.
pub const ROOT: u32 = u32::MAX;
const TCA_STATS2: u16 = 7;
const TCA_STATS_BASIC: u16 = 1;
const TCA_STATS_QUEUE: u16 = 3;
const TCA_STATS_APP: u16 = 4;
const TCA_STAB: u16 = 8;
const LINKLAYER_ATM: u32 = 2;
/// cake sorts packets into at most so many tins.
const CAKE_TINS: u16 = 8;

/// What a shaper adds to the bytes of a frame.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Charge {
    pub added: Framing,
    /// Whether it takes the link header off first, as cake does once it has an overhead.
    pub skips_header: bool,
}

/// How a qdisc limits or divides its traffic.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Rule {
    /// Not at all, as far as rcp knows.
    None,
    /// To this rate.
    Pace(Rate, Charge),
    /// Among classes with rates. What nothing classifies goes to `default`, if that is a leaf.
    Classes { default: u32, mostly_bypassed: bool },
    /// Among `count` bands. What nothing classifies goes to `default`.
    Bands { count: usize, default: u32 },
}

/// A qdisc in its device's tree.
#[derive(Clone, Debug)]
pub struct Node {
    pub device: u32,
    pub handle: u32,
    pub parent: u32,
    pub kind: String,
    pub counters: QueueCounters,
    /// The acknowledgements that cake has filtered out. It and its parents count them as drops.
    pub filtered_acks: u64,
    /// What its `stab` adds to a frame.
    pub size_table: Option<Framing>,
    pub rule: Rule,
}

impl Node {
    pub fn read(message: &[u8]) -> Option<Self> {
        let (attributes, handle) = (message.get(HEADER_LEN..)?, u32_at(message, HANDLE_AT)?);
        let kind = text(find(attributes, &[TCA_KIND])?);
        let stats = |group| find(attributes, &[TCA_STATS2, group]).unwrap_or_default();
        let (basic, queue) = (stats(TCA_STATS_BASIC), stats(TCA_STATS_QUEUE));
        let options = find(attributes, &[TCA_OPTIONS]).unwrap_or_default();
        let rule = match kind.as_str() {
            "tbf" => tbf(options),
            "cake" | "cake_mq" => cake(options),
            "netem" => netem(options),
            "htb" => htb(options, handle, u32_at(basic, 8).unwrap_or(0)),
            "hfsc" => bytes_at(options, 0).map(|minor| Rule::Classes {
                default: handle | u32::from(u16::from_ne_bytes(minor)),
                mostly_bypassed: false,
            }),
            "prio" => prio(options, handle),
            _ => None,
        };
        Some(Self {
            device: u32_at(message, DEVICE_AT)?,
            handle,
            parent: u32_at(message, PARENT_AT)?,
            counters: QueueCounters {
                sent_bytes: u64_at(basic, 0).unwrap_or(0),
                backlog_bytes: u32_at(queue, 4).unwrap_or(0).into(),
                drops: u32_at(queue, 8).unwrap_or(0).into(),
            },
            filtered_acks: if kind == "cake" { filtered_acks(stats(TCA_STATS_APP)) } else { 0 },
            size_table: find(attributes, &[TCA_STAB, 1]).and_then(size_table),
            rule: rule.unwrap_or(Rule::None),
            kind,
        })
    }

    /// The topmost qdisc of a device that has no queue.
    pub fn absent(device: u32) -> Self {
        let (kind, counters) = ("noqueue".to_owned(), QueueCounters::default());
        Self {
            device,
            handle: 0,
            parent: ROOT,
            kind,
            counters,
            filtered_acks: 0,
            size_table: None,
            rule: Rule::None,
        }
    }

    /// Whether it only has hooks for filters.
    pub fn is_hook(&self) -> bool {
        self.parent == CLSACT_PARENT
    }

    pub fn rate(&self) -> Option<Rate> {
        if let Rule::Pace(rate, _) = self.rule { Some(rate) } else { None }
    }

    pub fn has_classes(&self) -> bool {
        matches!(self.rule, Rule::Classes { .. })
    }
}

/// A class of htb or hfsc. Its rates are in bit/s.
#[derive(Clone, Debug)]
pub struct Class {
    pub id: u32,
    pub parent: u32,
    /// What it may send whatever its parents allow.
    pub guaranteed: f64,
    /// What it may send if they lend it the rest.
    pub ceiling: f64,
    pub charge: Charge,
}

impl Class {
    pub fn read(message: &[u8]) -> Option<Self> {
        let (id, parent) = (u32_at(message, HANDLE_AT)?, u32_at(message, PARENT_AT)?);
        let attributes = message.get(HEADER_LEN..)?;
        let options = find(attributes, &[TCA_OPTIONS]).unwrap_or_default();
        let (guaranteed, ceiling, charge) = match text(find(attributes, &[TCA_KIND])?).as_str() {
            "htb" => {
                let parameters = find(options, &[1])?;
                let (rate, charge) = rate_spec(parameters, find(options, &[6]))?;
                let (ceiling, _) = rate_spec(parameters.get(12..)?, find(options, &[7]))?;
                (rate.min(ceiling).bps(), ceiling.bps(), charge)
            }
            "hfsc" if parent == ROOT => (f64::INFINITY, f64::INFINITY, Charge::default()),
            "hfsc" => {
                let slope = |curve| Some(8.0 * f64::from(u32_at(find(options, &[curve])?, 8)?));
                let [real_time, share, upper] = [1, 2, 3].map(slope);
                let (own, lent) =
                    (real_time.unwrap_or(0.0), share.map(|_| upper.unwrap_or(f64::INFINITY)));
                (own, own.max(lent.unwrap_or(0.0)), Charge::default())
            }
            _ => return None,
        };
        Some(Self { id, parent, guaranteed, ceiling, charge })
    }
}

fn rate_of(bytes_per_second: u64) -> Option<Rate> {
    (bytes_per_second > 0).then(|| Rate::from_bps(8.0 * bytes_per_second as f64))
}

/// A `struct tc_ratespec`. A rate that is too large for it is in a `wide` attribute.
pub(super) fn rate_spec(spec: &[u8], wide: Option<&[u8]>) -> Option<(Rate, Charge)> {
    let short = |at| bytes_at(spec, at).map(u16::from_ne_bytes);
    let is_atm = u32::from(spec.get(1)? & 0xf) == LINKLAYER_ATM;
    let added =
        added(short(2)?.into(), short(6)?.into(), if is_atm { Cells::Atm } else { Cells::None });
    let bytes = wide.and_then(|wide| u64_at(wide, 0)).or(u32_at(spec, 8).map(u64::from))?;
    Some((rate_of(bytes)?, Charge { added, skips_header: false }))
}

fn added(overhead: i32, minimum: u32, cells: Cells) -> Framing {
    Framing {
        overhead: overhead.clamp(i16::MIN.into(), i16::MAX.into()) as i16,
        minimum: minimum.try_into().unwrap_or(u16::MAX),
        cells,
    }
}

/// A `struct tc_sizespec`.
fn size_table(spec: &[u8]) -> Option<Framing> {
    let cells = if u32_at(spec, 8)? == LINKLAYER_ATM { Cells::Atm } else { Cells::None };
    Some(added(u32_at(spec, 4)?.cast_signed(), u32_at(spec, 12)?, cells))
}

fn tbf(options: &[u8]) -> Option<Rule> {
    let (rate, charge) = rate_spec(find(options, &[1])?, find(options, &[4]))?;
    Some(Rule::Pace(rate, charge))
}

fn cake(options: &[u8]) -> Option<Rule> {
    const BASE_RATE: u16 = 2;
    const ATM: u16 = 4;
    const OVERHEAD: u16 = 6;
    const RAW: u16 = 12;
    const MPU: u16 = 14;
    let number = |option| find(options, &[option]).and_then(|value| u32_at(value, 0)).unwrap_or(0);
    let cells = match number(ATM) {
        1 => Cells::Atm,
        2 => Cells::Ptm,
        _ => Cells::None,
    };
    let charge = Charge {
        added: added(number(OVERHEAD).cast_signed(), number(MPU), cells),
        skips_header: find(options, &[RAW]).is_none(),
    };
    Some(Rule::Pace(rate_of(u64_at(find(options, &[BASE_RATE])?, 0)?)?, charge))
}

fn filtered_acks(stats: &[u8]) -> u64 {
    const TIN_STATS: u16 = 10;
    const ACKS_DROPPED: u16 = 6;
    let tins = find(stats, &[TIN_STATS]).unwrap_or_default();
    let tins = (1..=CAKE_TINS).flat_map(|tin| all_of(tins, tin));
    tins.filter_map(|tin| u32_at(find(tin, &[ACKS_DROPPED])?, 0)).map(u64::from).sum()
}

/// Its attributes follow a `struct tc_netem_qopt`.
fn netem(options: &[u8]) -> Option<Rule> {
    const RATE: u16 = 6;
    const RATE64: u16 = 8;
    let attributes = options.get(24..)?;
    let spec = find(attributes, &[RATE])?;
    let wide = find(attributes, &[RATE64]).and_then(|wide| u64_at(wide, 0));
    let added = added(u32_at(spec, 4)?.cast_signed(), 0, Cells::None);
    let rate = rate_of(wide.or(u32_at(spec, 0).map(u64::from))?)?;
    Some(Rule::Pace(rate, Charge { added, skips_header: false }))
}

/// Packets that find no class leave unshaped, and are counted.
fn htb(options: &[u8], handle: u32, packets: u32) -> Option<Rule> {
    /// More than the neighbour discovery of a new interface, which few filters match.
    const TELLING_PACKETS: u32 = 1000;
    let globals = find(options, &[2])?;
    let (default, direct) = (u32_at(globals, 8)?, u32_at(globals, 16)?);
    let mostly_bypassed = direct > TELLING_PACKETS.max(packets / 2);
    Some(Rule::Classes { default: handle | default & 0xffff, mostly_bypassed })
}

/// A `struct tc_prio_qopt`. Packets without a priority take the first band of its map.
fn prio(options: &[u8], handle: u32) -> Option<Rule> {
    let default = handle | (u32::from(*options.get(4)?) + 1);
    Some(Rule::Bands { count: u32_at(options, 0)? as usize, default })
}
