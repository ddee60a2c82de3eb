//! The predicted rates, against closed forms and the conditions for an optimum.

use proptest::prelude::*;
use rcp_laws::{
    Alpha, Rate,
    equilibrium::{Demand, fair_rates, jain_index},
};

use crate::rig::{assert_near, seeded};

fn solve(targets: &[f64], demands: &[(&[usize], f64)], alpha: &str) -> Vec<f64> {
    let targets: Vec<_> = targets.iter().copied().map(Rate::from_bps).collect();
    let demands: Vec<_> = demands.iter().map(|&(route, weight)| Demand { route, weight }).collect();
    fair_rates(&targets, &demands, alpha.parse::<Alpha>().unwrap())
        .routes
        .into_iter()
        .map(Rate::bps)
        .collect()
}

#[test]
fn the_parking_lot_has_its_closed_form() {
    for alpha in ["0.5", "1", "2", "8", "inf"] {
        let long = solve(&[1e8; 2], &[(&[0, 1], 1.0), (&[0], 1.0), (&[1], 1.0)], alpha)[0];
        assert_near(long, 1e8 / (1.0 + (1.0 / alpha.parse::<f64>().unwrap()).exp2()), 1e-5);
    }
}

#[test]
fn a_link_that_is_nearly_full_has_no_price() {
    let demands: [(&[usize], f64); 4] =
        [(&[0, 4], 20.0), (&[1, 4], 20.0), (&[2, 4], 20.0), (&[3, 4], 20.0)];
    let rates = solve(&[9e6, 90e6, 9e6, 90e6, 180e6], &demands, "1");
    assert_near(rates[0], 450e3, 1e-5);
    assert_near(rates[1], 4.05e6, 1e-5);
}

#[test]
fn jains_index_runs_from_one_over_n_to_one() {
    assert_eq!(jain_index(&[3.0; 4]), 1.0);
    assert_eq!(jain_index(&[3.0, 0.0, 0.0, 0.0]), 0.25);
}

proptest! {
    #![proptest_config(seeded(200))]

    #[test]
    fn no_link_is_over_its_target_and_every_route_has_a_full_one(
        octaves in prop::collection::vec(20.0..34.0_f64, 5),
        flows in prop::collection::vec((prop::sample::subsequence(vec![0, 1, 2, 3, 4], 1..4), 0.1..50.0), 1..8),
        alpha in prop::sample::select(vec!["0.5", "1", "2", "8", "max-min"]),
    ) {
        let targets: Vec<_> = octaves.into_iter().map(f64::exp2).collect();
        let demands: Vec<_> = flows.iter().map(|(route, weight)| (&route[..], *weight)).collect();
        let mut loads = [0.0; 5];
        for ((route, weight), rate) in demands.iter().zip(solve(&targets, &demands, alpha)) {
            route.iter().for_each(|&link| loads[link] += weight * rate / targets[link]);
        }
        prop_assert!(loads.iter().all(|&load| load < 1.001), "{loads:?}");
        prop_assert!(demands.iter().all(|(route, _)| route.iter().any(|&link| loads[link] > 0.999)), "{loads:?}");
    }
}
