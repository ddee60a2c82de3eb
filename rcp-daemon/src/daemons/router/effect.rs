//! Whether an attached link does anything to its traffic, and why not.

use std::collections::VecDeque;

use rcp_common::{Outcome, steer::Hold};
use rcp_laws::Totals;

use crate::api::NoEffect;

/// A verdict is about the traffic between so many readings, which are a second apart.
const READINGS: usize = 6;
/// Less traffic than this is a quiet network's chatter, and leaves the last verdict standing.
const LEAST_BYTES: u64 = 100_000;
/// Fewer packets with data than this are pings and lookups, which need no holding.
const LEAST_UNHELD_PACKETS: u64 = 100;
/// The link's program is passed by if it sees less than one in so many of the interface's bytes.
const SEEN_PARTS: u64 = 100;

/// What has been counted of a link.
#[derive(Clone, Default)]
pub struct Reading {
    /// By the interface itself.
    pub device_bytes: u64,
    pub totals: Totals,
    /// None unless the link steers.
    pub steered: Option<SteerCounts>,
}

#[derive(Clone, Default)]
pub struct SteerCounts {
    pub held_bytes: u64,
    /// Packets with data, in the order of [`Hold::ALL`].
    pub holds: [u64; Hold::ALL.len()],
    pub has_meter: bool,
}

/// Judges a link by its latest traffic.
#[derive(Default)]
pub struct Watch {
    /// The newest last.
    readings: VecDeque<Reading>,
    verdict: Option<NoEffect>,
}

impl Watch {
    pub fn verdict(&self) -> Option<&NoEffect> {
        self.verdict.as_ref()
    }

    pub fn read(&mut self, now: Reading) {
        self.readings.push_back(now);
        self.readings.drain(..self.readings.len().saturating_sub(READINGS));
        let (Some(old), Some(new)) = (self.readings.front(), self.readings.back()) else { return };
        let packets = |outcome| new.totals.count(outcome).wrapping_sub(old.totals.count(outcome));
        let seen = new.totals.bytes().wrapping_sub(old.totals.bytes());
        // A driver may start its counters again.
        let device = new.device_bytes.saturating_sub(old.device_bytes);
        let steered = new.steered.as_ref().zip(old.steered.as_ref());
        let holds_any = steered.is_some_and(|(new, old)| new.held_bytes != old.held_bytes);
        self.verdict = if device >= LEAST_BYTES && seen < device / SEEN_PARTS {
            Some(NoEffect::new(
                "bypassed",
                "its interface's traffic does not reach its program: a program ahead of it ends the chain, or \
                 XDP or an offload forwards it",
            ))
        } else if holds_any || packets(Outcome::Stamped) > 0 {
            None
        } else if seen >= LEAST_BYTES {
            cause(packets, steered)
        } else {
            return;
        };
    }
}

/// Why no packet was stamped or held.
fn cause(
    packets: impl Fn(Outcome) -> u64,
    steered: Option<(&SteerCounts, &SteerCounts)>,
) -> Option<NoEffect> {
    let (outcome, name) = Outcome::ALL.into_iter().max_by_key(|&(outcome, _)| packets(outcome))?;
    let why = |cause, reason: &str| Some(NoEffect::new(cause, reason));
    if packets(Outcome::Expired) > 0 {
        return why(
            "expired",
            "the router gets too little CPU time to renew the fair rate: raise its priority",
        );
    }
    if packets(Outcome::OtherSignal) + packets(Outcome::OtherVersion) > 0 && steered.is_none() {
        return why(
            "other_law",
            "its RCP senders run another law or version: give them the router's",
        );
    }
    match (outcome, steered) {
        (Outcome::Observed, _) => None,
        (Outcome::NoHeader, None) => why(
            "no_rcp",
            "none of its latest traffic had RCP's header: set `steer`, or run rcp on both hosts",
        ),
        (Outcome::NoHeader, Some((new, old))) => {
            let count =
                |hold: Hold| new.holds[hold as usize].wrapping_sub(old.holds[hold as usize]);
            let (hold, name) = Hold::ALL.into_iter().max_by_key(|&(hold, _)| count(hold))?;
            // The meter leaves flows alone that stay below their share, and acknowledgements need no holding.
            match hold {
                _ if count(hold) == 0 || count(Hold::Window) > 0 => None,
                Hold::TableFull => {
                    why("table_full", "its flows find no room in the table: raise `max_flows`")
                }
                _ if new.has_meter || count(hold) < LEAST_UNHELD_PACKETS => None,
                _ => why(
                    "no_window",
                    &format!(
                        "no window can hold its flows ({name}): set `steer = true` to meter them"
                    ),
                ),
            }
        }
        _ => why(
            "unreadable",
            &format!(
                "its latest traffic was `{name}`: name an interface on which that is plain TCP or UDP"
            ),
        ),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The verdict after each second, in which the interface carries 1 MB and `add` counts the rest.
    fn verdicts(steered: Option<SteerCounts>, seconds: &[&dyn Fn(&mut Reading)]) -> Vec<String> {
        let (mut watch, mut reading) =
            (Watch::default(), Reading { steered, ..Reading::default() });
        watch.read(reading.clone());
        let second = |add: &&dyn Fn(&mut Reading)| {
            add(&mut reading);
            watch.read(reading.clone());
            watch.verdict().map(|why| why.cause.to_string()).unwrap_or_default()
        };
        seconds.iter().map(second).collect()
    }

    fn traffic(outcome: Outcome, bytes: u64) -> impl Fn(&mut Reading) {
        move |reading| {
            reading.device_bytes += bytes;
            reading.totals.other_bytes += bytes;
            reading.totals.packets[outcome as usize] += bytes / 1000;
        }
    }

    #[test]
    fn each_outcome_that_changes_nothing_has_its_cause() {
        for (outcome, cause) in [
            (Outcome::Stamped, ""),
            (Outcome::NoHeader, "no_rcp"),
            (Outcome::NotIp, "unreadable"),
            (Outcome::TooDeep, "unreadable"),
            (Outcome::OtherSignal, "other_law"),
            (Outcome::Expired, "expired"),
        ] {
            assert_eq!(verdicts(None, &[&traffic(outcome, 1_000_000)]), [cause]);
        }
        assert_eq!(verdicts(None, &[&|reading| reading.device_bytes += 1_000_000]), ["bypassed"]);
    }

    #[test]
    fn chatter_gives_no_verdict_and_takes_none_back_but_one_stamp_does() {
        let (chatter, plain) =
            (traffic(Outcome::NotIp, 5_000), traffic(Outcome::NoHeader, 1_000_000));
        assert!(verdicts(None, &[&chatter as &dyn Fn(&mut Reading); 100]).concat().is_empty());
        let stamp = traffic(Outcome::Stamped, 1_000);
        let seconds =
            [&[&plain as &dyn Fn(&mut Reading)], &[&chatter as _; 9][..], &[&stamp]].concat();
        assert_eq!(verdicts(None, &seconds), [&["no_rcp"; 10][..], &[""]].concat());
    }

    #[test]
    fn a_steering_link_is_without_effect_only_if_nothing_can_hold_its_flows() {
        for (hold, has_meter, cause) in [
            (None, false, ""),
            (Some((Hold::Window, 1000)), false, ""),
            (Some((Hold::OneWay, 1000)), true, ""),
            (Some((Hold::NotTcp, 10)), false, ""),
            (Some((Hold::OneWay, 1000)), false, "no_window"),
            (Some((Hold::TableFull, 1000)), true, "table_full"),
        ] {
            let second = |reading: &mut Reading| {
                traffic(Outcome::NoHeader, 1_000_000)(reading);
                if let Some(((hold, count), steered)) = hold.zip(reading.steered.as_mut()) {
                    steered.holds[hold as usize] += count;
                }
            };
            assert_eq!(
                verdicts(Some(SteerCounts { has_meter, ..SteerCounts::default() }), &[&second]),
                [cause]
            );
        }
    }
}
