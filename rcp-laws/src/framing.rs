//! A link's framing in the words of the cake qdisc, such as `pppoe-ptm ether-vlan` or `overhead 44 mpu 84`.

use rcp_common::{Cells, Framing};

use crate::units::{ParseError, expected};

/// A word of cake's that stands for a whole framing.
struct Preset {
    word: &'static str,
    framing: Framing,
}

impl Preset {
    const fn new(word: &'static str, overhead: i16, minimum: u16, cells: Cells) -> Self {
        Self { word, framing: Framing { overhead, minimum, cells } }
    }
}

const PRESETS: [Preset; 13] = [
    Preset::new("conservative", 48, 0, Cells::Atm),
    Preset::new("ethernet", 38, 84, Cells::None),
    Preset::new("docsis", 18, 64, Cells::None),
    Preset::new("pppoe-ptm", 30, 0, Cells::Ptm),
    Preset::new("bridged-ptm", 22, 0, Cells::Ptm),
    Preset::new("pppoa-vcmux", 10, 0, Cells::Atm),
    Preset::new("pppoa-llc", 14, 0, Cells::Atm),
    Preset::new("pppoe-vcmux", 32, 0, Cells::Atm),
    Preset::new("pppoe-llcsnap", 40, 0, Cells::Atm),
    Preset::new("bridged-vcmux", 24, 0, Cells::Atm),
    Preset::new("bridged-llcsnap", 32, 0, Cells::Atm),
    Preset::new("ipoa-vcmux", 8, 0, Cells::Atm),
    Preset::new("ipoa-llcsnap", 16, 0, Cells::Atm),
];
/// The least overhead that cake takes.
const MIN_OVERHEAD: i16 = -64;
/// The most that cake takes for an overhead or for a packet's least size.
const MAX_BYTES: i16 = 256;
/// The bytes of an 802.1Q tag.
const VLAN_TAG_BYTES: i16 = 4;

/// Reads a framing's words from left to right. `raw` is no framing: packets count as the qdisc counts them.
pub fn parse(text: &str) -> Result<Option<Framing>, ParseError> {
    let lower = text.to_lowercase();
    let mut words = lower.split_whitespace();
    if words.clone().eq(["raw"]) {
        return Ok(None);
    }
    let unknown = |word| {
        let presets = PRESETS.map(|preset| preset.word).join(", ");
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
                let (bytes, least) = (
                    words.next().unwrap_or_default(),
                    if word == "mpu" { 0 } else { MIN_OVERHEAD },
                );
                let number =
                    bytes.parse().ok().filter(|number| (least..=MAX_BYTES).contains(number));
                let number: i16 = number.ok_or_else(|| {
                    expected(bytes, &format!("an {word} from {least} to {MAX_BYTES} bytes"))
                })?;
                if word == "mpu" {
                    framing.minimum = number.unsigned_abs();
                } else {
                    framing.overhead = number;
                }
            }
            "ether-vlan" => framing.overhead += VLAN_TAG_BYTES,
            "atm" => framing.cells = Cells::Atm,
            "ptm" => framing.cells = Cells::Ptm,
            "noatm" => framing.cells = Cells::None,
            _ => {
                let preset = PRESETS.iter().find(|preset| preset.word == word);
                let Framing { overhead, minimum, cells } =
                    preset.ok_or_else(|| unknown(word))?.framing;
                let (overhead, minimum) =
                    (framing.overhead + overhead, framing.minimum.max(minimum));
                framing = Framing { overhead, minimum, cells };
            }
        }
        if !(MIN_OVERHEAD..=MAX_BYTES).contains(&framing.overhead) {
            let example = format!("a framing whose overheads add up to at most {MAX_BYTES} bytes");
            return Err(expected(text, &example));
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
