//! The tests of rates, queues and times, which need the machine to themselves.

mod changes;
mod crowds;
mod endpoints;
mod faults;
mod figures;
mod harm;
mod hosts;
mod iperf;
mod laws;
mod machine;
mod noise;
mod one_box;
mod quic;
mod retries;
mod rivals;
mod shapers;
mod steered;
mod tcp_figures;
mod timing;
mod varying;
mod verdict;

use std::{cell::Cell, env, io, thread};

pub use self::timing::Timing;
use self::{
    machine::ThisMachine,
    verdict::{MOST_TRIES, Verdict, decide},
};
use crate::support::alone;

/// Runs a test whose bounds on [`Timing`] hold only while the machine keeps time.
///
/// It passes only if one try meets them all. With `RCP_TEST_ONCE` there is no second try. Only the
/// figures of the try that passed are kept.
#[track_caller]
pub fn timed(test: impl Fn(&Timing)) {
    needs_root!();
    let _alone = alone();
    let most_tries = if env::var_os("RCP_TEST_ONCE").is_some() { 1 } else { MOST_TRIES };
    let name = thread::current().name().unwrap_or("a test").to_owned();
    let last_try = Cell::new(Timing::default());
    let test = |timing: &Timing| {
        test(timing);
        last_try.set(timing.clone());
    };
    // The harness hides `eprintln!`, but not this.
    match decide(&name, test, most_tries, &mut ThisMachine, &mut io::stderr()) {
        Verdict::Held => last_try.take().keep(),
        Verdict::Missed(report) => panic!("missed on a calm machine: {report}"),
        Verdict::Withheld(report) => panic!("the machine was too noisy for a verdict: {report}"),
    }
}
