//! `auto` beside the rate that passes.

use super::{
    counted,
    shaper_trees::{Outcome, try_trees},
};

#[test]
#[ignore = "slow"]
fn auto_is_the_rate_that_passes_generated_trees_of_every_kind_of_shaper() {
    counted(|claims| {
        let first = std::env::var("RCP_TEST_SEED").map_or(0, |seed| seed.parse().unwrap());
        for (seed, outcome) in (first..).zip(try_trees(first..first + 40)) {
            let Outcome { script, ratio, classified_ratio, is_warned_of } = outcome;
            println!("{script}");
            claims.case(&format!("tree {seed}"));
            claims.near("what passes, over auto", ratio, 1.0, 0.03);
            if !is_warned_of {
                claims.near("what passes a class, over auto", classified_ratio, 1.0, 0.12);
            }
        }
    });
}
