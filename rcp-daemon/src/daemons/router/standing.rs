//! Telling a queue that stands from one that comes and goes, and finding which direction of a line has it.

use std::{collections::VecDeque, time::Duration};

use rcp_laws::{Rate, Settings, Steer};

use crate::api::NoEffect;

/// A queue stands once nearly all bytes have waited in it for this long. Bursts, as from a radio, leave some that did not.
const STANDING_TIME: Duration = Duration::from_secs(7);
/// They must wait this long, beside what a far route's jitter and a slow line's frames explain.
const LEAST_WAIT_MS: f64 = 8.0;
const RTT_PARTS: f64 = 16.0;
const FRAME_BYTES: f64 = 2.0 * 1514.0;
/// While both directions are busy and unshaped, their acknowledgements bunch, and their queues take turns. On a correct
/// line that adds up to this share of the round trip.
const TWO_WAY_RTTS: f64 = 0.5;
/// The shares of its target at which a link is held as it should be.
const ON_TARGET: std::ops::RangeInclusive<f64> = 0.98..=1.03;
/// The delay of a link that reaches its target is more likely from bursts or a longer route, unless it is this many times the least wait.
const SURE_WAITS: f64 = 4.0;
/// A link is busy above this share of its target. Both directions' flows feel either queue, and one on target is less
/// suspect than that.
const BUSY_SHARE: f64 = 0.3;

/// What a link has counted at one time.
#[derive(Clone, Copy)]
pub struct Reading {
    pub at: Duration,
    pub bytes: u64,
    /// What nearly all of its timed bytes have waited, and half of them. Both are 0 if none were timed.
    pub waits_ms: [f64; 2],
}

/// Its latest readings, the newest last.
#[derive(Default)]
pub struct History(VecDeque<Reading>);

/// A link over the [`STANDING_TIME`].
pub struct Strain {
    load: Rate,
    share: f64,
    /// The shortest wait, and the least that counts while it is busy alone and beside the other direction.
    shortest_ms: f64,
    least_ms: [f64; 2],
    median_ms: f64,
    settings: Settings,
}

impl History {
    pub fn push(&mut self, reading: Reading) {
        // New programs count from 0.
        self.0.retain(|old| old.bytes <= reading.bytes);
        self.0.push_back(reading);
        while self.0.get(1).is_some_and(|next| next.at + STANDING_TIME <= reading.at) {
            self.0.pop_front();
        }
    }

    /// That of a link which takes its line to have this `capacity`.
    pub fn strain(&self, settings: Settings, capacity: Rate, rtt: Duration) -> Option<Strain> {
        let (first, last) = self.0.front().zip(self.0.back())?;
        let time = Some(last.at - first.at).filter(|&time| time >= STANDING_TIME)?;
        let load = Rate::from_bps(8.0 * (last.bytes - first.bytes) as f64 / time.as_secs_f64());
        let target = capacity * (settings.target() / settings.capacity);
        let least_ms = LEAST_WAIT_MS
            + 1e3 * (rtt.as_secs_f64() / RTT_PARTS + 8.0 * FRAME_BYTES / load.bps().max(1.0));
        Some(Strain {
            load,
            share: load / target,
            shortest_ms: self.0.iter().map(|one| one.waits_ms[0]).fold(f64::MAX, f64::min),
            least_ms: [least_ms, least_ms + 1e3 * TWO_WAY_RTTS * rtt.as_secs_f64()],
            median_ms: last.waits_ms[1],
            settings,
        })
    }
}

impl Strain {
    /// Its shortest wait over the least that counts, beside the interface's `other` link.
    fn waits(&self, other: Option<&Self>) -> f64 {
        let is_two_way = other.is_some_and(|other| {
            self.share.min(other.share) > BUSY_SHARE
                && !(self.settings.extra.shapes() && other.settings.extra.shapes())
        });
        self.shortest_ms / self.least_ms[usize::from(is_two_way)]
    }

    fn suspicion(&self) -> f64 {
        if ON_TARGET.contains(&self.share) { BUSY_SHARE } else { self.share }
    }

    /// How likely it is to have the queue, if at all, beside the interface's `other` link.
    fn guilt(&self, other: Option<&Self>) -> Option<f64> {
        let needed = if self.share >= *ON_TARGET.start() { SURE_WAITS } else { 1.0 };
        // What overloads it may be traffic that cannot be timed.
        let witness = other.filter(|_| self.share > *ON_TARGET.end());
        let waits = witness.map_or(0.0, |other| other.waits(Some(self))).max(self.waits(other));
        (waits >= needed).then(|| self.suspicion())
    }

    pub fn verdict(&self, other: Option<&Self>) -> Option<NoEffect> {
        let others = other.and_then(|other| other.guilt(Some(self)));
        self.guilt(other).filter(|&own| others.is_none_or(|others| own >= others))?;
        let (keys, load) = (&self.settings.extra, self.load);
        let why = if keys.observe() {
            format!("the line seems to carry {load}")
        } else if self.share > *ON_TARGET.end() {
            let fix = if keys.shapes() {
                "`rcp-ctl flows` shows what does not slow down"
            } else if keys.steer() == Steer::On {
                "set `shape = \"auto\"`, or if it is set, see what `rcp-ctl check` says of it"
            } else {
                "set `steer = true` and `shape = \"auto\"`"
            };
            format!("senders that nothing holds put {load} on it: {fix}")
        } else if keys.adapt() {
            format!(
                "the line seems to carry {load}: lower the rate toward that, and `min_rate` below it"
            )
        } else {
            format!(
                "the line seems to carry {load}, not {}: set that rate, measure it with `rcp-ctl tune`, or set \
                 `adapt` if it varies",
                self.settings.capacity
            )
        };
        let wait = other.map_or(0.0, |other| other.median_ms).max(self.median_ms);
        Some(NoEffect::new("standing_queue", format!("a queue of {wait:.0} ms stands, and {why}")))
    }
}

#[cfg(test)]
mod tests {
    use rcp_laws::keys::RouterKeys;

    use super::*;

    /// That of a link of 50 Mbit/s with a load of so many, and these waits, one for each second.
    fn strain(mbit: f64, waits: impl IntoIterator<Item = f64>) -> Option<Strain> {
        far_strain(20, mbit, waits)
    }

    fn far_strain(rtt_ms: u64, mbit: f64, waits: impl IntoIterator<Item = f64>) -> Option<Strain> {
        let (capacity, mut history) = (Rate::from_bps(50e6), History::default());
        for (second, wait) in (0..).zip(waits) {
            let bytes = (mbit * 125e3) as u64 * second;
            history.push(Reading { at: Duration::from_secs(second), bytes, waits_ms: [wait; 2] });
        }
        let settings = Settings::from_keys(capacity, RouterKeys::default()).unwrap();
        history.strain(settings, capacity, Duration::from_millis(rtt_ms))
    }

    #[test]
    fn only_a_wait_that_lasts_is_a_queue() {
        let reason =
            |mbit, waits: &[f64]| Some(strain(mbit, waits.iter().copied())?.verdict(None)?.reason);
        let told = reason(44.0, &[86.0; 8]).unwrap();
        assert!(told.contains("86 ms") && told.contains("carry 44 Mbit/s, not 50"), "{told}");
        assert_eq!(reason(44.0, &[86.0; 7]), None);
        assert_eq!(reason(44.0, &[86.0, 86.0, 86.0, 3.0, 86.0, 86.0, 86.0, 86.0, 86.0]), None);
        assert!(reason(44.0, &[&[0.0][..], &[86.0; 8]].concat()).is_some());
        assert_eq!(reason(47.5, &[25.0; 8]), None, "a longer route");
        assert!(reason(47.2, &[86.0; 8]).is_some());
        assert!(reason(50.0, &[86.0; 8]).unwrap().contains("nothing holds"));
    }

    #[test]
    fn two_busy_directions_explain_a_part_of_a_long_round_trip() {
        let is_blamed = |other_mbit, wait| {
            let [own, other] = [39.0, other_mbit].map(|mbit| far_strain(200, mbit, [wait; 8]));
            own.unwrap().verdict(other.as_ref()).is_some()
        };
        assert!(!is_blamed(35.0, 76.0));
        assert!(is_blamed(2.0, 76.0) && is_blamed(35.0, 150.0));
    }

    #[test]
    fn of_two_directions_the_one_with_the_queue_is_named() {
        for (guilty, innocent) in [
            ((44.0, 86.0), (5.0, 86.0)),
            ((25.0, 86.0), (47.5, 86.0)),
            ((47.3, 86.0), (2.0, 86.0)),
            ((60.0, 0.0), (30.0, 86.0)),
        ] {
            let [guilty, innocent] =
                [guilty, innocent].map(|(mbit, wait)| strain(mbit, [wait; 8]).unwrap());
            assert!(guilty.verdict(Some(&innocent)).is_some(), "{}", guilty.load);
            assert_eq!(innocent.verdict(Some(&guilty)), None);
        }
    }
}
