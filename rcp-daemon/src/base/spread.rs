//! A histogram of times that forgets.

/// Its classes are a quarter of an octave wide, above this many microseconds.
const UNIT_MICROS: f32 = 250.0;
const PER_OCTAVE: f32 = 4.0;
/// The last has all from about four seconds on.
const CLASSES: usize = 57;

#[derive(Clone, Debug)]
pub struct Spread([f32; CLASSES]);

impl Default for Spread {
    fn default() -> Self {
        Self([0.0; CLASSES])
    }
}

impl Spread {
    pub fn add(&mut self, micros: u32, weight: f64) {
        let class = (PER_OCTAVE * (1.0 + micros as f32 / UNIT_MICROS).log2()).round();
        self.0[(class as usize).min(CLASSES - 1)] += weight as f32;
    }

    /// Leaves this share of each weight.
    pub fn fade(&mut self, share: f64) {
        self.0.iter_mut().for_each(|weight| *weight *= share as f32);
    }

    /// The milliseconds that this share of the weight does not exceed, to a tenth of one.
    pub fn quantile_ms(&self, share: f32) -> f64 {
        let mut left = share * self.0.iter().sum::<f32>();
        let class = self.0.iter().position(|weight| {
            left -= weight;
            left <= 0.0
        });
        let micros =
            ((class.unwrap_or(CLASSES - 1) as f32 / PER_OCTAVE).exp2() - 1.0) * UNIT_MICROS;
        (f64::from(micros) / 100.0).round() / 10.0
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_quantile_is_within_a_tenth_and_follows_the_weight() {
        for millis in [2, 7, 86, 900, 3000] {
            let mut spread = Spread::default();
            spread.add(1000 * millis, 10.0);
            spread.add(0, 9.0);
            assert!((spread.quantile_ms(0.5) / f64::from(millis) - 1.0).abs() < 0.1, "{millis}");
            spread.fade(0.5);
            spread.add(0, 1.0);
            assert_eq!(spread.quantile_ms(0.5), 0.0);
        }
    }
}
