//! `auto` beside the rate that passes.

use super::timed;
use crate::shaper_trees::{Makings, Outcome, try_trees};

#[test]
fn auto_is_the_rate_that_passes_generated_trees() {
    timed(|timing| {
        let first = std::env::var("RCP_TEST_SEED").map_or(0, |seed| seed.parse().unwrap());
        let outcomes = try_trees(
            Makings { least_kbit: 1000, burst: "16k", has_all: false },
            first..first + 40,
        );
        for (seed, Outcome { script, ratio, classified_ratio, is_warned_of }) in
            (first..).zip(outcomes)
        {
            println!("{script}");
            timing.rate_near(&format!("what passes tree {seed}, over auto"), ratio, 1.0, 0.03);
            if !is_warned_of {
                timing.rate_near(
                    &format!("what passes a class of tree {seed}"),
                    classified_ratio,
                    1.0,
                    0.12,
                );
            }
        }
    });
}
