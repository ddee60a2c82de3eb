//! Which failures of a test are tried again, and what becomes of it then.
//!
//! Only a bound that was given to [`Timing`] can be tried again. Nothing here catches a panic, so a
//! crash, bad JSON or an `assert!` fails the test at once.

use std::io::Write;

use super::{noise::Noise, timing::Timing};

/// A calm machine can still stall at the wrong moment, but hardly in this many tries of one test.
const CALM_MISSES_TO_FAIL: u32 = 2;
/// Tries after which a test that was disturbed each time gives up.
pub const MOST_TRIES: u32 = 6;

/// What a test runs on.
pub trait Machine {
    /// Runs `work`, and tells how it was disturbed.
    fn observe(&mut self, work: impl FnOnce()) -> Noise;
    /// Returns once the machine is calm, or has failed to become so.
    fn wait_for_calm(&mut self);
}

/// How a test ended.
#[derive(Debug, PartialEq)]
pub enum Verdict {
    /// One try met every bound.
    Held,
    /// It missed these bounds, and the machine was not to blame.
    Missed(String),
    /// It missed these bounds, on a machine that never let it show whether they hold.
    Withheld(String),
}

/// Tries `test` until it has a verdict, or `most_tries` times. Each retry is a line in `log`. So are
/// the lack of a verdict, and a bound that held only with its allowance for stalls. `cargo xtask test`
/// counts them by their first words.
pub fn decide(
    name: &str,
    test: impl Fn(&Timing),
    most_tries: u32,
    machine: &mut impl Machine,
    log: &mut impl Write,
) -> Verdict {
    let (mut tries, mut calm_misses) = (0, 0);
    loop {
        let timing = Timing::default();
        let noise = machine.observe(|| test(&timing));
        println!("{noise}");
        tries += 1;
        let report = |figures: Vec<String>| format!("{}; {noise}", figures.join("; "));
        let mut announce = |event: &str, report: &str| {
            // One write, so that no other output cuts into the line.
            log.write_all(format!("{event} {name}: try {tries}: {report}\n").as_bytes()).unwrap();
        };
        let (misses, allowed) = (timing.misses(&noise), timing.misses(&Noise::NONE));
        if misses.is_empty() {
            if !allowed.is_empty() {
                announce("ALLOWED", &report(allowed));
            }
            return Verdict::Held;
        }
        let report = report(misses);
        calm_misses += u32::from(noise.is_calm());
        if calm_misses >= CALM_MISSES_TO_FAIL.min(most_tries) {
            return Verdict::Missed(report);
        }
        if tries >= most_tries {
            announce("NO VERDICT", &report);
            return Verdict::Withheld(report);
        }
        announce("RETRIED", &report);
        machine.wait_for_calm();
    }
}
