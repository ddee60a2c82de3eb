//! A link's framing in the words of the cake qdisc, such as `pppoe-ptm ether-vlan` or `overhead 44 mpu 84`.

use rcp_common::{Cells, Framing};

use crate::units::{ParseError, expected};

/// A word of cake's that adds to the overhead.
struct Preset {
    word: &'static str,
    overhead: i16,
    /// What it sets the least size to, if it does.
    minimum: Option<u16>,
    /// What it sets the cells to, if it does.
    cells: Option<Cells>,
}

impl Preset {
    const fn in_cells(word: &'static str, overhead: i16, cells: Cells) -> Self {
        Self { word, overhead, minimum: None, cells: Some(cells) }
    }
}

/// As in `cake_parse_opt` of iproute2's `tc/q_cake.c`.
const PRESETS: [Preset; 13] = [
    Preset { word: "ethernet", overhead: 38, minimum: Some(84), cells: None },
    Preset { word: "ether-vlan", overhead: 4, minimum: None, cells: None },
    Preset { word: "docsis", overhead: 18, minimum: Some(64), cells: Some(Cells::None) },
    Preset::in_cells("pppoe-ptm", 30, Cells::Ptm),
    Preset::in_cells("bridged-ptm", 22, Cells::Ptm),
    Preset::in_cells("pppoa-vcmux", 10, Cells::Atm),
    Preset::in_cells("pppoa-llc", 14, Cells::Atm),
    Preset::in_cells("pppoe-vcmux", 32, Cells::Atm),
    Preset::in_cells("pppoe-llcsnap", 40, Cells::Atm),
    Preset::in_cells("bridged-vcmux", 24, Cells::Atm),
    Preset::in_cells("bridged-llcsnap", 32, Cells::Atm),
    Preset::in_cells("ipoa-vcmux", 8, Cells::Atm),
    Preset::in_cells("ipoa-llcsnap", 16, Cells::Atm),
];
/// cake's words that say nothing of framing, and those that tc puts before them.
const OTHER_WORDS: &str = "unlimited autorate-ingress ingress egress via-ethernet \
    datacentre lan metro regional internet oceanic satellite interplanetary \
    besteffort precedence diffserv diffserv3 diffserv4 diffserv8 \
    flowblind srchost dsthost hosts flows dual-srchost dual-dsthost triple-isolate \
    nat nonat wash nowash split-gso no-split-gso ack-filter ack-filter-aggressive no-ack-filter \
    qdisc cake cake_mq root";
/// The same for words that a number follows.
const OTHER_KEYS: [&str; 5] = ["bandwidth", "rtt", "memlimit", "fwmark", "refcnt"];
/// One whole ATM cell.
const CONSERVATIVE_OVERHEAD: i16 = 48;
const ETHERNET_HEADER_BYTES: i16 = 14;
/// The least overhead that cake takes.
const MIN_OVERHEAD: i16 = -64;
/// The most that cake takes for an overhead or for a packet's least size.
const MAX_BYTES: i16 = 256;

/// Reads cake's options from left to right, as tc does, and passes over those that are not about framing.
///
/// `raw` is no framing: packets count as the qdisc counts them. It is cake's default too.
pub fn parse(text: &str) -> Result<Option<Framing>, ParseError> {
    let lower = text.to_lowercase();
    if lower.trim().is_empty() {
        return Err(unknown(text));
    }
    let mut words = lower.split_whitespace();
    let (mut framing, mut is_framed, mut is_raw) = (Framing::default(), false, false);
    while let Some(word) = words.next() {
        if passes_over(word, &mut words)? {
            continue;
        }
        is_framed = true;
        match word {
            "overhead" => framing.overhead = bytes(word, words.next(), MIN_OVERHEAD)?,
            "mpu" => framing.minimum = bytes(word, words.next(), 0)?.unsigned_abs(),
            "atm" => framing.cells = Cells::Atm,
            "ptm" => framing.cells = Cells::Ptm,
            "noatm" => framing.cells = Cells::None,
            "raw" => (framing.overhead, framing.cells, is_raw) = (0, Cells::None, true),
            "conservative" => {
                (framing.overhead, framing.cells) = (CONSERVATIVE_OVERHEAD, Cells::Atm)
            }
            _ => {
                let preset = PRESETS.iter().find(|preset| preset.word == word);
                let preset = preset.ok_or_else(|| unknown(word))?;
                framing.overhead += preset.overhead;
                framing.minimum = preset.minimum.unwrap_or(framing.minimum);
                framing.cells = preset.cells.unwrap_or(framing.cells);
            }
        }
        if framing.overhead > MAX_BYTES {
            let example = format!("a framing whose overheads add up to at most {MAX_BYTES} bytes");
            return Err(expected(text, &example));
        }
    }
    if is_raw && framing != Framing::default() {
        return Err(depends_on_the_device(text, framing));
    }
    Ok((is_framed && !is_raw).then_some(framing))
}

/// Whether a word says nothing of framing. Its value, if it has one, is then taken from the `rest`.
fn passes_over<'a>(
    word: &str,
    rest: &mut impl Iterator<Item = &'a str>,
) -> Result<bool, ParseError> {
    if OTHER_KEYS.contains(&word) {
        // Without its value, the key would swallow a word that matters.
        let value = rest.next().unwrap_or_default();
        let is_value = value.starts_with(|c: char| c.is_ascii_digit()) || value == "unlimited";
        return if is_value {
            Ok(true)
        } else {
            Err(expected(value, &format!("a value of {word}")))
        };
    }
    if matches!(word, "dev" | "parent" | "handle") {
        return Ok(rest.next().is_some());
    }
    let is_handle =
        word.strip_suffix(':').is_some_and(|major| u16::from_str_radix(major, 16).is_ok());
    Ok(is_handle || OTHER_WORDS.split_whitespace().any(|other| other == word))
}

fn bytes(key: &str, value: Option<&str>, least: i16) -> Result<i16, ParseError> {
    let value = value.unwrap_or_default();
    let number = value.parse().ok().filter(|number| (least..=MAX_BYTES).contains(number));
    number.ok_or_else(|| expected(value, &format!("an {key} from {least} to {MAX_BYTES} bytes")))
}

fn unknown(word: &str) -> ParseError {
    let presets = PRESETS.map(|preset| preset.word).join(", ");
    let others = "conservative, atm, ptm, noatm, overhead N, mpu N";
    expected(word, &format!("a word of a framing: raw alone, or any of {presets}, {others}"))
}

/// After `raw`, cake adds to the length with the link's header, whereas a framing adds to the IP length.
fn depends_on_the_device(text: &str, framing: Framing) -> ParseError {
    let overhead = (framing.overhead + ETHERNET_HEADER_BYTES).min(MAX_BYTES);
    ParseError(format!(
        "{text:?} counts from the device's own header: write raw alone, or \"{}\" on Ethernet, or \"{}\" on a \
         device without a link header",
        spell(Some(Framing { overhead, ..framing })),
        spell(Some(framing)),
    ))
}

/// The words that [`parse`] reads as this framing.
pub fn spell(framing: Option<Framing>) -> String {
    let Some(Framing { overhead, minimum, cells }) = framing else { return "raw".to_owned() };
    let cells = match cells {
        Cells::None => "noatm",
        Cells::Atm => "atm",
        Cells::Ptm => "ptm",
    };
    format!("overhead {overhead} mpu {minimum} {cells}")
}
