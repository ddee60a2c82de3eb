//! That [`timed`] tries again only what it may, says so, and never passes a miss.

use std::{cell::Cell, env, fs, panic, process::Command, time::Duration, vec};

use serde_json::json;

use super::{
    noise::Noise,
    timed,
    timing::Timing,
    verdict::{MOST_TRIES, Machine, Verdict, decide},
};
use crate::record;

const CALM: Noise = Noise::NONE;
const ROBBED: Noise = Noise { stolen: 0.05, ..CALM };
const STALLED: Noise = Noise { stalled: Duration::from_millis(30), ..CALM };

/// A machine whose noise in each try is given.
struct Scripted {
    noise: vec::IntoIter<Noise>,
    waits: u32,
}

impl Machine for Scripted {
    fn observe(&mut self, work: impl FnOnce()) -> Noise {
        work();
        self.noise.next().expect("one try too many")
    }

    fn wait_for_calm(&mut self) {
        self.waits += 1;
    }
}

/// The verdict and the log of tries that each give a figure, which may be 5 at most.
fn decide_on(tries: &[(f64, Noise)], most_tries: u32) -> (Verdict, Vec<String>) {
    let noise: Vec<_> = tries.iter().map(|&(_, noise)| noise).collect();
    let (mut machine, mut log) = (Scripted { noise: noise.into_iter(), waits: 0 }, Vec::new());
    let tried = Cell::new(0);
    let test =
        |timing: &Timing| timing.at_most("delay", tries[tried.replace(tried.get() + 1)].0, 5.0);
    let verdict = decide("it", test, most_tries, &mut machine, &mut log);
    assert_eq!((tried.get(), machine.waits as usize), (tries.len(), tries.len() - 1));
    (verdict, String::from_utf8(log).unwrap().lines().map(str::to_owned).collect())
}

#[test]
fn a_try_that_meets_its_bounds_is_the_only_one_however_noisy() {
    assert_eq!(decide_on(&[(5.0, ROBBED)], MOST_TRIES), (Verdict::Held, vec![]));
}

#[test]
fn each_retry_is_logged_with_its_figure_its_bound_and_the_noise() {
    let (verdict, log) = decide_on(&[(7.9, ROBBED), (6.0, STALLED), (1.0, CALM)], MOST_TRIES);
    assert_eq!(verdict, Verdict::Held);
    let miss = |value| format!("delay: {value} (bound: at most 5)");
    assert_eq!(
        log,
        [
            format!(
                "RETRIED it: try 1: {}; 5.00% of the CPU time stolen, 0 ms of stalls in 1.0 s",
                miss("7.9")
            ),
            format!(
                "RETRIED it: try 2: {}; 0.00% of the CPU time stolen, 30 ms of stalls in 1.0 s",
                miss("6")
            ),
        ]
    );
}

#[test]
fn the_second_miss_on_a_calm_machine_fails() {
    let (verdict, log) = decide_on(&[(6.0, CALM), (7.0, STALLED), (8.0, CALM)], MOST_TRIES);
    assert!(matches!(verdict, Verdict::Missed(report) if report.starts_with("delay: 8 ")));
    assert_eq!(log.len(), 2);
}

#[test]
fn a_machine_that_is_never_calm_gives_no_verdict_and_says_so() {
    let (verdict, log) = decide_on(&[(6.0, ROBBED); MOST_TRIES as usize], MOST_TRIES);
    assert!(matches!(verdict, Verdict::Withheld(_)));
    assert!(log.len() == MOST_TRIES as usize && log.last().unwrap().starts_with("NO VERDICT it: "));
}

#[test]
fn a_single_try_counts() {
    assert!(matches!(decide_on(&[(6.0, CALM)], 1).0, Verdict::Missed(_)));
    assert!(matches!(decide_on(&[(6.0, ROBBED)], 1).0, Verdict::Withheld(_)));
}

type Bound = fn(&Timing, f64);

/// Whether one try passes, and what it logs.
fn judge(bound: Bound, value: f64, noise: Noise) -> (bool, String) {
    let (mut machine, mut log) =
        (Scripted { noise: vec![noise].into_iter(), waits: 0 }, Vec::new());
    let verdict = decide("it", |timing| bound(timing, value), 1, &mut machine, &mut log);
    (verdict == Verdict::Held, String::from_utf8(log).unwrap())
}

#[test]
fn without_noise_each_kind_of_bound_holds_as_it_is_written() {
    let cases: [(Bound, f64, &[f64]); 8] = [
        (|timing, value| timing.at_most("it", value, 2.0), 2.0, &[2.001, f64::INFINITY]),
        (|timing, value| timing.below("it", value, 2.0), 1.999, &[2.0]),
        (|timing, value| timing.at_least("it", value, 2.0), 2.0, &[1.999]),
        (|timing, value| timing.above("it", value, 2.0), 2.001, &[2.0]),
        (|timing, value| timing.near("it", value, 2.0, 0.5), 3.0, &[0.999, 3.001]),
        (|timing, value| timing.rate_near("it", value, 2.0, 0.5), 1.0, &[0.999, 3.001]),
        (|timing, value| timing.rate_at_least("it", value, 2.0), 2.0, &[1.999]),
        (|timing, value| timing.drops_at_most(value, 0.0), 0.0, &[1.0]),
    ];
    for (bound, good, bad) in cases {
        assert_eq!(judge(bound, good, CALM), (true, String::new()));
        assert!(bad.iter().all(|&value| !judge(bound, value, CALM).0), "{bad:?}");
    }
}

#[test]
fn stalls_are_allowed_for_up_to_a_limit_and_aloud() {
    let rate: Bound = |timing, value| timing.rate_near("it", value, 100.0, 0.0);
    let drops: Bound = |timing, value| timing.drops_at_most(value, 0.0);
    let share: Bound = |timing, value| timing.share_near("it", value, 100.0, 0.0);
    let frozen = Noise { stolen: 0.5, ..CALM };
    for (bound, noise, good, bad) in [
        (rate, STALLED, 94.1, 93.9),
        (rate, STALLED, 99.0, 100.1),
        (rate, frozen, 90.1, 89.9),
        (share, STALLED, 94.1, 93.9),
        (share, STALLED, 105.9, 106.1),
        (drops, STALLED, 59.0, 61.0),
        (drops, frozen, 99.0, 101.0),
    ] {
        let (holds, log) = judge(bound, good, noise);
        assert!(holds && log.starts_with("ALLOWED it: "), "{good}: {log}");
        assert!(!judge(bound, bad, noise).0, "{bad}");
    }
}

#[test]
fn any_other_failure_ends_the_test_even_after_a_miss_on_a_noisy_machine() {
    let failures: [fn(&Timing); 3] = [
        |_| assert_eq!("cubic", "bbr"),
        |_| drop(serde_json::from_str::<serde_json::Value>("{").unwrap()),
        |timing| timing.at_most("a ratio of nothing to nothing", f64::NAN, 5.0),
    ];
    for failure in failures {
        let (tries, mut log) = (Cell::new(0), Vec::new());
        let mut machine = Scripted { noise: vec![ROBBED; 2].into_iter(), waits: 0 };
        let test = |timing: &Timing| {
            tries.set(tries.get() + 1);
            timing.at_most("delay", 6.0, 5.0);
            failure(timing);
        };
        let run =
            panic::AssertUnwindSafe(|| decide("it", test, MOST_TRIES, &mut machine, &mut log));
        assert!(panic::catch_unwind(run).is_err());
        assert_eq!((tries.get(), log.len()), (1, 0));
    }
}

/// It runs itself in a harness of its own, to see what gets past that.
#[test]
fn the_harness_shows_the_retry_of_a_test_that_passes_and_fails_one_that_keeps_missing() {
    const MISSES: &str = "RCP_TEST_MISSES";
    needs_root!();
    if let Ok(misses) = env::var(MISSES) {
        let left = Cell::new(misses.parse::<f64>().unwrap());
        return timed(|timing| timing.at_most("misses left", left.replace(left.get() - 1.0), 0.0));
    }
    let name = std::thread::current().name().unwrap().to_owned();
    let kept = tempfile::NamedTempFile::new().unwrap();
    let harness = || {
        let mut harness = Command::new(env::current_exe().unwrap());
        harness.args(["--exact", &name]).env(MISSES, "1").env_remove("RUST_TEST_NOCAPTURE");
        harness.env(record::VARIABLE, kept.path());
        harness
    };
    let retried = harness().env_remove("RCP_TEST_ONCE").output().unwrap();
    let log = String::from_utf8(retried.stderr).unwrap();
    let expected = format!("RETRIED {name}: try 1: misses left: 1 (bound: at most 0); ");
    assert!(retried.status.success() && log.starts_with(&expected), "{log}");
    assert!(!harness().env("RCP_TEST_ONCE", "1").output().unwrap().status.success());
    // Of the three tries, one has passed.
    let figure = json!({ "test": name, "case": "", "label": "misses left", "value": 0.0 });
    assert_eq!(fs::read_to_string(kept).unwrap(), format!("{figure}\n"));
}
