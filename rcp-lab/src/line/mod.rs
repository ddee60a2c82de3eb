//! A line whose rate varies: how much it carries between any two times.

mod cellular;
mod mahimahi;

use std::time::Duration;

use rcp_laws::Rate;

pub use self::{cellular::cellular, mahimahi::Deliveries};

/// Steps of constant rate, which repeat. Times are seconds since the scenario's start.
#[derive(Debug, PartialEq)]
pub struct Line {
    /// When each step begins, and the bytes that the line can have carried by then. The last entry is the
    /// end of the last step.
    marks: Vec<(f64, f64)>,
}

impl Line {
    /// One of these steps, unless they carry nothing.
    pub fn new(steps: impl IntoIterator<Item = (Duration, Rate)>) -> Option<Self> {
        let (mut marks, mut time, mut bytes) = (vec![(0.0, 0.0)], Duration::ZERO, 0.0);
        for (length, rate) in steps {
            (time, bytes) = (time + length, bytes + rate.bytes_in(length));
            marks.push((time.as_secs_f64(), bytes));
        }
        (bytes > 0.0).then_some(Self { marks })
    }

    /// How many steps it has.
    pub fn len(&self) -> usize {
        self.marks.len() - 1
    }

    /// The length and the bytes of all steps together.
    fn period(&self) -> (f64, f64) {
        self.marks[self.marks.len() - 1]
    }

    /// The bytes that it can have carried by a time.
    pub fn bytes_until(&self, time: f64) -> f64 {
        let (length, bytes) = self.period();
        // At the end of a period, `rem_euclid` can round to the other side than the division does.
        let periods = (time / length).floor();
        let rest = time - periods * length;
        let [from, to] = self.step(|mark| mark.0 <= rest);
        periods * bytes + from.1 + (to.1 - from.1) * (rest - from.0) / (to.0 - from.0)
    }

    /// The earliest time by which it can have carried so many bytes, which are more than none.
    pub fn time_of(&self, bytes: f64) -> f64 {
        let (length, in_period) = self.period();
        let periods = (bytes / in_period).ceil() - 1.0;
        let rest = (bytes - periods * in_period).clamp(f64::MIN_POSITIVE, in_period);
        let [from, to] = self.step(|mark| mark.1 < rest);
        periods * length + from.0 + (to.0 - from.0) * (rest - from.1) / (to.1 - from.1)
    }

    /// The last mark that `is_before` something, and the next.
    fn step(&self, is_before: impl Fn(&(f64, f64)) -> bool) -> [(f64, f64); 2] {
        let next = self.marks.partition_point(is_before).clamp(1, self.marks.len() - 1);
        [self.marks[next - 1], self.marks[next]]
    }

    /// Its rate at a time.
    pub fn rate_at(&self, time: f64) -> Rate {
        let rest = time.rem_euclid(self.period().0);
        rate_of(self.step(|mark| mark.0 <= rest))
    }

    /// Its mean rate between two times.
    pub fn mean(&self, from: f64, to: f64) -> Rate {
        Rate::from_bps(8.0 * (self.bytes_until(to) - self.bytes_until(from)) / (to - from))
    }

    /// Each step for ever, with its start and its length.
    pub fn steps(&self) -> impl Iterator<Item = (f64, f64, Rate)> {
        let origins = (0..).map(|period: u32| f64::from(period) * self.period().0);
        origins.flat_map(|origin| {
            self.marks.windows(2).map(move |pair| {
                (origin + pair[0].0, pair[1].0 - pair[0].0, rate_of([pair[0], pair[1]]))
            })
        })
    }

    /// The length of its shortest step, and the rate of its fastest.
    pub fn extremes(&self) -> (f64, Rate) {
        let steps = self.steps().take(self.len());
        steps.fold((f64::MAX, Rate::ZERO), |(shortest, fastest), (_, length, rate)| {
            (shortest.min(length), fastest.max(rate))
        })
    }
}

/// The rate between two marks.
fn rate_of([from, to]: [(f64, f64); 2]) -> Rate {
    Rate::from_bps((8.0 * (to.1 - from.1) / (to.0 - from.0)).round())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn whole_periods_have_the_mean_rate_however_their_ends_round() {
        for millis in (100..3000).step_by(50) {
            let step = |mbit: f64| (Duration::from_millis(millis), Rate::from_bps(mbit * 1e6));
            let line = Line::new([step(50.0), step(10.0)]).unwrap();
            let [from, to] = [4, 10].map(|steps| (steps * millis) as f64 / 1e3);
            assert!((line.mean(from, to).bps() - 30e6).abs() < 1.0, "{millis} ms");
        }
    }

    #[test]
    fn times_and_bytes_are_each_others_inverse_across_stalls_and_periods() {
        let mut random = fastrand::Rng::with_seed(1);
        for _ in 0..200 {
            let step = |_| {
                let rate = if random.u8(..3) == 0 { 0.0 } else { 1e8 * random.f64() };
                (Duration::from_millis(random.u64(1..500)), Rate::from_bps(rate))
            };
            let Some(line) = Line::new((0..6).map(step)) else { continue };
            for _ in 0..50 {
                let bytes = 1.0 + 1e8 * random.f64();
                let time = line.time_of(bytes);
                assert!((line.bytes_until(time) - bytes).abs() < 1e-2, "{line:?} {bytes}");
                assert!(line.bytes_until(time - 1e-6) < bytes, "{line:?} {bytes}");
            }
        }
    }
}
