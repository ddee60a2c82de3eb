//! Rates, weights, times and sizes, and how people spell them.

use std::{fmt, ops, str::FromStr, time::Duration};

use rcp_common::{RateCode, WeightCode};

/// The bytes of a full Ethernet frame, which is the unit of every length that is given in packets.
pub(crate) const FULL_FRAME: f64 = 1514.0;
/// The share of a full frame that is TCP's payload.
pub(crate) const PAYLOAD_SHARE: f64 = 1448.0 / FULL_FRAME;

/// Text that is not the quantity it should be. The message names the fix.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct ParseError(pub(crate) String);

/// Bits per second.
#[derive(Clone, Copy, Debug, Default, PartialEq, PartialOrd)]
pub struct Rate(f64);

impl Rate {
    /// No traffic.
    pub const ZERO: Self = Self(0.0);

    /// A rate in bit/s.
    pub const fn from_bps(bps: f64) -> Self {
        Self(bps)
    }

    /// The rate of `bytes` in `time`.
    pub fn of(bytes: u64, time: Duration) -> Self {
        if time.is_zero() { Self::ZERO } else { Self(bytes as f64 * 8.0 / time.as_secs_f64()) }
    }

    /// The rate that a header's field holds, unless it is unstamped.
    pub fn from_code(code: RateCode) -> Option<Self> {
        let octaves = f64::from(code.0) / f64::from(RateCode::STEPS_PER_OCTAVE);
        (code != RateCode::UNSTAMPED)
            .then(|| Self((octaves + f64::from(RateCode::MIN_OCTAVE)).exp2()))
    }

    /// The header's code that is nearest to this rate.
    pub fn code(self) -> RateCode {
        let octaves = self.0.log2() - f64::from(RateCode::MIN_OCTAVE);
        RateCode((octaves * f64::from(RateCode::STEPS_PER_OCTAVE)).round() as u16)
            .min(RateCode::MAX)
    }

    /// The rate in bit/s.
    pub const fn bps(self) -> f64 {
        self.0
    }

    /// How long `bytes` take at this rate, to the nearest nanosecond.
    pub fn time_for(self, bytes: f64) -> Duration {
        Duration::from_nanos((bytes * 8e9 / self.0 + 0.5) as u64)
    }

    /// How many bytes pass in `time`.
    pub fn bytes_in(self, time: Duration) -> f64 {
        self.0 * time.as_secs_f64() / 8.0
    }

    /// The lower of two rates.
    #[must_use]
    pub fn min(self, other: Self) -> Self {
        Self(self.0.min(other.0))
    }

    /// The higher of two rates.
    #[must_use]
    pub fn max(self, other: Self) -> Self {
        Self(self.0.max(other.0))
    }
}

impl ops::Add for Rate {
    type Output = Self;
    fn add(self, other: Self) -> Self {
        Self(self.0 + other.0)
    }
}

impl ops::Mul<f64> for Rate {
    type Output = Self;
    fn mul(self, factor: f64) -> Self {
        Self(self.0 * factor)
    }
}

impl ops::Div<f64> for Rate {
    type Output = Self;
    fn div(self, divisor: f64) -> Self {
        Self(self.0 / divisor)
    }
}

impl ops::Div for Rate {
    type Output = f64;
    fn div(self, other: Self) -> f64 {
        self.0 / other.0
    }
}

impl fmt::Display for Rate {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        /// From this share of a unit on, the two decimals of the next lower unit would read 999.5 or more.
        const NEARLY_ONE: f64 = 0.9995;
        let (scale, prefix) = [(1e12, "T"), (1e9, "G"), (1e6, "M"), (1e3, "k")]
            .into_iter()
            .find(|&(scale, _)| self.0 >= scale * NEARLY_ONE)
            .unwrap_or((1.0, ""));
        write!(f, "{} {prefix}bit/s", (self.0 / scale * 100.0).round() / 100.0)
    }
}

/// Reads tc's spellings (`100mbit`, `1gibit`, a bare number of bit/s), `100 Mbit/s` and `2.5G`, ethtool's
/// `1000Mb/s`, iperf's `94 Mbits/sec`, and `12 MiB/s`. What tools read in different ways is refused.
impl FromStr for Rate {
    type Err = ParseError;

    fn from_str(text: &str) -> Result<Self, ParseError> {
        const EXAMPLE: &str = "a rate such as 100mbit or 2.5gbit";
        let (number, unit) = quantity(text, EXAMPLE)?;
        let per_second = ["/s", "/sec"].iter().find_map(|suffix| unit.strip_suffix(suffix));
        let amount = per_second.unwrap_or(&unit);
        let (prefix, of) = amount.split_at(amount.find('b').unwrap_or(amount.len()));
        let scale = multiplier(prefix).ok_or_else(|| expected(text, EXAMPLE))?;
        // Someone who writes the prefix in its own case can be believed about the B too.
        let is_written = |symbols: &[&str]| symbols.iter().any(|symbol| text.contains(symbol));
        let doubt = match (of, per_second.is_some()) {
            ("bit" | "bits", _) | ("", false) => return Ok(Self(number * scale)),
            ("b", true) if is_written(&["Kb", "Mb", "Gb", "Tb"]) => {
                return Ok(Self(number * scale));
            }
            ("b", true) if is_written(&["iB"]) => return Ok(Self(number * scale * 8.0)),
            ("bps", false) => {
                "can mean bytes, as it does to tc and FireQOS, or bits, as it does to speed tests"
            }
            ("b", true) => "is written for bytes and for bits",
            ("byte" | "bytes", true) => {
                let prefix = prefix.trim_end_matches('i');
                let binary = if prefix.is_empty() { "" } else { "i" };
                return Err(ParseError(format!(
                    "{text:?} is in bytes, of which iperf counts 1024 to the K and others 1000: \
                     write {bits}{prefix}{binary}bit for iperf's, or {bits}{prefix}bit",
                    bits = number * 8.0
                )));
            }
            _ => return Err(expected(text, EXAMPLE)),
        };
        Err(ParseError(format!(
            "{text:?} {doubt}: write {number}{prefix}bit for bits, or {}{prefix}bit for bytes",
            number * 8.0
        )))
    }
}

/// A flow's weight, the `w` of equation (17): its rate over that of a flow of weight 1 on the same path.
#[derive(Clone, Copy, Debug, PartialEq, PartialOrd)]
pub struct Weight(f64);

impl Weight {
    /// The default weight.
    pub const ONE: Self = Self(1.0);
    /// The lowest weight with which a lone flow still fills a link.
    pub const MIN: f64 = 1.0 / 16.0;
    /// The highest weight.
    pub const MAX: f64 = 256.0;

    /// Checks a weight.
    pub fn new(weight: f64) -> Result<Self, ParseError> {
        if (Self::MIN..=Self::MAX).contains(&weight) {
            return Ok(Self(weight));
        }
        Err(ParseError(format!("a weight is from {} to {}, not {weight}", Self::MIN, Self::MAX)))
    }

    /// The weight as a number.
    pub const fn get(self) -> f64 {
        self.0
    }

    /// The header's code that is nearest to this weight.
    pub fn code(self) -> WeightCode {
        /// A code is an exponent above a mantissa of four bits, whose leading 1 is implied.
        const MANTISSA: f64 = 16.0;
        let fixed = self.0 * f64::from(1 << WeightCode::FRACTION_BITS);
        let exponent = (fixed / MANTISSA).log2().floor();
        // A mantissa that rounds up to 16 carries into the exponent, as it should.
        WeightCode((exponent * MANTISSA + (fixed / exponent.exp2()).round() - MANTISSA) as u8)
    }
}

impl FromStr for Weight {
    type Err = ParseError;

    fn from_str(text: &str) -> Result<Self, ParseError> {
        Self::new(text.trim().parse().map_err(|_| expected(text, "a weight such as 2 or 0.5"))?)
    }
}

/// Reads a time with its unit: `us`, `ms`, `s` or `min`.
pub fn parse_duration(text: &str) -> Result<Duration, ParseError> {
    const EXAMPLE: &str = "a time with its unit, such as 250us, 20ms or 10s";
    let (number, unit) = quantity(text, EXAMPLE)?;
    let scale = match unit.as_str() {
        "us" | "µs" | "μs" | "usec" | "usecs" => 1e-6,
        "ms" | "msec" | "msecs" => 1e-3,
        "s" | "sec" | "secs" => 1.0,
        "min" => 60.0,
        "" if number == 0.0 => 0.0,
        _ => return Err(expected(text, EXAMPLE)),
    };
    Duration::try_from_secs_f64(number * scale).map_err(|_| expected(text, EXAMPLE))
}

/// Reads a size in bytes. `kB` is 1000 bytes and `KiB` is 1024.
pub fn parse_bytes(text: &str) -> Result<u64, ParseError> {
    const EXAMPLE: &str = "a size in bytes such as 1500, 45kB or 1MiB";
    let (number, unit) = quantity(text, EXAMPLE)?;
    let scale = multiplier(unit.strip_suffix('b').unwrap_or(&unit));
    let bytes =
        scale.map(|scale| (number * scale).round()).filter(|&bytes| bytes < u64::MAX as f64);
    Ok(bytes.ok_or_else(|| expected(text, EXAMPLE))? as u64)
}

/// Splits text into a number that is not negative and a unit in lower case.
fn quantity(text: &str, example: &str) -> Result<(f64, String), ParseError> {
    /// Far above any real quantity, and within 64 bits.
    const TOO_LARGE: f64 = 1e18;
    let trimmed = text.trim();
    let number = trimmed.trim_end_matches(|c: char| c.is_alphabetic() || c == '/');
    match number.trim_end().parse::<f64>() {
        Ok(value) if (0.0..TOO_LARGE).contains(&value) => {
            Ok((value, trimmed[number.len()..].to_lowercase()))
        }
        // 1,500 is a thousand times more in one country than in the next.
        Err(_) if number.contains(',') => {
            Err(expected(text, &format!("{example}: write a point for decimals, and no comma")))
        }
        _ => Err(expected(text, example)),
    }
}

fn multiplier(prefix: &str) -> Option<f64> {
    let (letter, base) = match prefix.strip_suffix('i') {
        Some("") => return None,
        Some(letter) => (letter, 1024_f64),
        None => (prefix, 1000.0),
    };
    ["", "k", "m", "g", "t"]
        .iter()
        .zip(0..)
        .find(|(known, _)| **known == letter)
        .map(|(_, n)| base.powi(n))
}

/// The error for text that is not what `example` describes.
#[doc(hidden)]
pub fn expected(text: &str, example: &str) -> ParseError {
    ParseError(format!("{text:?} is not {example}"))
}
