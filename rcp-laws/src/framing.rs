//! A link's framing in the words of the cake qdisc, such as `pppoe-ptm ether-vlan` or `overhead 44 mpu 84`.

use rcp_common::{Cells, Framing};

use crate::units::{ParseError, expected};

/// Each with its overhead, its least size and its cells.
const PRESETS: [(&str, i16, u16, Cells); 13] = [
    ("conservative", 48, 0, Cells::Atm),
    ("ethernet", 38, 84, Cells::None),
    ("docsis", 18, 64, Cells::None),
    ("pppoe-ptm", 30, 0, Cells::Ptm),
    ("bridged-ptm", 22, 0, Cells::Ptm),
    ("pppoa-vcmux", 10, 0, Cells::Atm),
    ("pppoa-llc", 14, 0, Cells::Atm),
    ("pppoe-vcmux", 32, 0, Cells::Atm),
    ("pppoe-llcsnap", 40, 0, Cells::Atm),
    ("bridged-vcmux", 24, 0, Cells::Atm),
    ("bridged-llcsnap", 32, 0, Cells::Atm),
    ("ipoa-vcmux", 8, 0, Cells::Atm),
    ("ipoa-llcsnap", 16, 0, Cells::Atm),
];
const OVERHEADS: std::ops::RangeInclusive<i16> = -64..=256;

/// Reads the words from left to right. `raw` is no framing: packets count as the qdisc counts them.
pub fn parse(text: &str) -> Result<Option<Framing>, ParseError> {
    let lower = text.to_lowercase();
    let mut words = lower.split_whitespace();
    if words.clone().eq(["raw"]) {
        return Ok(None);
    }
    let unknown = |word| {
        let presets = PRESETS.map(|preset| preset.0).join(", ");
        let others = "ether-vlan, atm, ptm, noatm, overhead N, mpu N";
        expected(word, &format!("a word of a framing: raw alone, or any of {presets}, {others}"))
    };
    if lower.trim().is_empty() {
        return Err(unknown(text));
    }
    let mut framing = Framing::default();
    while let Some(word) = words.next() {
        match word {
            "overhead" | "mpu" => {
                let (bytes, least) =
                    (words.next().unwrap_or_default(), if word == "mpu" { 0 } else { -64 });
                let number = bytes.parse().ok().filter(|number| (least..=256).contains(number));
                let number: i16 = number.ok_or_else(|| {
                    expected(bytes, &format!("an {word} from {least} to 256 bytes"))
                })?;
                if word == "mpu" {
                    framing.minimum = number.unsigned_abs();
                } else {
                    framing.overhead = number;
                }
            }
            "ether-vlan" => framing.overhead += 4,
            "atm" => framing.cells = Cells::Atm,
            "ptm" => framing.cells = Cells::Ptm,
            "noatm" => framing.cells = Cells::None,
            _ => {
                let preset = PRESETS.iter().find(|preset| preset.0 == word);
                let &(_, overhead, minimum, cells) = preset.ok_or_else(|| unknown(word))?;
                let (overhead, minimum) =
                    (framing.overhead + overhead, framing.minimum.max(minimum));
                framing = Framing { overhead, minimum, cells };
            }
        }
        if !OVERHEADS.contains(&framing.overhead) {
            return Err(expected(text, "a framing whose overheads add up to at most 256 bytes"));
        }
    }
    Ok(Some(framing))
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
