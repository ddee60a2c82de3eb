//! Plans and a full site, on a router whose own line is not the limit.

use std::{thread, time::Duration};

use super::{Claims, counted, urgently};
use crate::{access_line::*, bulk::*, steering::subscribers::Files, support::*};

/// A speed test leaves its first seconds out.
const FROM: usize = 3;
const TO: usize = 8;

/// Each client is a subscriber with a minimum and a plan, both ways.
fn rows(plans: [[f64; 2]; 2]) -> String {
    let row = |at: usize| {
        let [least, most] = plans[at];
        format!("{at},,Mast,{},,{least},{least},{most},{most},\n", CLIENTS[at])
    };
    row(0) + &row(1)
}

fn isp(shapes: bool, site_mbit: u32, plans: [[f64; 2]; 2]) -> (Watched, AccessLine, Files) {
    let (line, files) =
        (urgently(|| AccessLine::new(100.0, 100.0)), Files::new(site_mbit, &rows(plans)));
    if shapes {
        line.home.batch("tc", "qdisc del dev wan0 root").unwrap();
    }
    (
        line.router(&format!("--steer --shape={shapes} --max-flows 4096 {}", files.flags())),
        line,
        files,
    )
}

fn speed_tests(claims: &Claims, shapes: bool, cases: &[(&str, u32, &str)]) {
    let (_router, line, _files) = isp(shapes, 100, [[1.0, 20.0]; 2]);
    for (at, (congestion, flows, how)) in cases.iter().enumerate() {
        claims.case(&format!("{flows} of {congestion} {how}, shape {shapes}"));
        let _server = line.serve(congestion);
        let mut test = line.fetch(at % 2, &format!("--flows {flows} {how} --time {TO}.2"));
        claims.within(
            "goodput over the plan",
            goodputs(&mut test, FROM, TO).iter().sum::<f64>() / 20e6,
            0.93..=1.0,
        );
    }
}

#[test]
fn a_speed_test_shows_the_plan() {
    counted(|claims| speed_tests(claims, true, &[("cubic", 4, "")]));
}

#[test]
#[ignore = "slow"]
fn any_speed_test_shows_the_plan() {
    let up = "--upload --congestion cubic";
    let cases =
        [("cubic", 1, ""), ("bbr", 4, ""), ("cubic", 30, ""), ("bbr", 30, ""), ("cubic", 30, up)];
    counted(|claims| {
        [true, false].into_iter().for_each(|shapes| speed_tests(claims, shapes, &cases))
    });
}

#[test]
#[ignore = "slow"]
fn a_full_site_goes_by_plans_and_after_a_reload_by_minimums_that_do_not_fit() {
    counted(|claims| {
        let (_router, line, files) = isp(true, 12, [[1.0, 10.0], [1.0, 30.0]]);
        let _server = line.serve("cubic");
        let mut clients = [(0, 6), (1, 1)]
            .map(|(at, flows)| line.fetch(at, &format!("--flows {flows} --time 12.2")));
        thread::sleep(Duration::from_secs(6));
        files.write(&rows([[10.0, 10.0], [5.0, 30.0]]));
        stdout(&mut rcp(&line.home, "set --reload"));
        // Minimums shrink to 95% of the site, and the larger plan gets the rest.
        let first = 0.95 * 2.0 / 3.0;
        for (case, from, ratio) in [("plans", 2, 1.0 / 3.0), ("minimums", 8, first / (1.0 - first))]
        {
            claims.case(case);
            let [first, second] =
                clients.each_mut().map(|one| goodputs(one, from, from + 4).iter().sum::<f64>());
            claims.near("the first over the second", first / second, ratio, 0.1);
            claims.within(
                "share of the site",
                (first + second) * 1514.0 / 1448.0 / 12e6,
                0.9..=1.0,
            );
        }
    });
}
