//! The header's three numbers: rate, round-trip time and weight.

/// A rate per unit of weight, as a logarithm: `2^(10 + code / 2048)` bit/s.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct RateCode(pub u16);

impl RateCode {
    /// Codes in a doubling of the rate.
    pub const STEPS_PER_OCTAVE: u32 = 2048;
    /// The base-2 logarithm of the lowest rate, in bit/s.
    pub const MIN_OCTAVE: u32 = 10;
    /// The highest rate that a router writes, about 4.4 Tbit/s.
    pub const MAX: Self = Self(0xfffe);
    /// No router has written the field. It is not a rate, and no permission to send.
    pub const UNSTAMPED: Self = Self(0xffff);

    /// The rate in bytes per second, to within a step.
    #[inline(always)]
    pub fn bytes_per_second(self) -> u64 {
        // 2^x on [0, 1) as a cubic, with 20 binary places.
        let x = u64::from(u32::from(self.0) % Self::STEPS_PER_OCTAVE);
        let power =
            [235_867, 729_784, 1 << 20].iter().fold(82_925, |sum, term| ((sum * x) >> 11) + term);
        let octaves = u32::from(self.0) / Self::STEPS_PER_OCTAVE + Self::MIN_OCTAVE - 3;
        power << octaves >> 20
    }
}

/// A round-trip time in microseconds: a 4-bit shift, then a 12-bit mantissa.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct RttCode(pub u16);

impl RttCode {
    /// The sender has no estimate yet.
    pub const UNKNOWN: Self = Self(0);
    /// The shortest time that a router believes.
    pub const MIN_MICROS: u32 = 10;
    /// The longest time that a router believes.
    pub const MAX_MICROS: u32 = 10_000_000;

    /// Encodes a time, clamped to the range that routers believe.
    pub fn from_micros(micros: u32) -> Self {
        let micros = micros.clamp(Self::MIN_MICROS, Self::MAX_MICROS);
        let shift = (u32::BITS - micros.leading_zeros()).saturating_sub(12);
        Self((shift << 12 | micros >> shift) as u16)
    }

    /// The time, clamped to the range that routers believe.
    #[inline(always)]
    pub fn micros(self) -> Option<u32> {
        (self != Self::UNKNOWN)
            .then(|| self.claimed_micros().clamp(Self::MIN_MICROS, Self::MAX_MICROS))
    }

    /// The time as it is written.
    #[inline(always)]
    pub fn claimed_micros(self) -> u32 {
        u32::from(self.0 & 0xfff) << (self.0 >> 12)
    }
}

/// A flow's weight: `(16 + m) · 2^(e - 11)` for the high nibble `e` and the low nibble `m`.
///
/// Whole weights up to 32 are exact.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct WeightCode(pub u8);

impl WeightCode {
    /// The weight of an ordinary flow.
    pub const ONE: Self = Self(0x70);
    /// Binary places of [`Self::fixed`].
    pub const FRACTION_BITS: u32 = 11;

    /// The code nearest to a weight in fixed point, unless that is too light to have one.
    #[inline(always)]
    pub fn nearest(fixed: u32) -> Option<Self> {
        let exponent = (u32::BITS - fixed.leading_zeros()).checked_sub(5)?;
        // A mantissa that rounds up to 16 carries into the exponent, as it should.
        let rounded = (((fixed << 1) >> exponent) + 1) >> 1;
        Some(Self((exponent * 16 + rounded - 16).min(0xff) as u8))
    }

    /// The weight in fixed point.
    #[inline(always)]
    pub const fn fixed(self) -> u32 {
        (16 | self.0 as u32 & 0xf) << (self.0 >> 4)
    }
}
