//! Where a network settles under a law with prices, and whether it stays there.

use std::ops::RangeInclusive;

use super::price::Flow;
use crate::{Rate, Settings, theory::bisect};

/// Rounds after which prices that still move are taken as they are.
const MAX_ROUNDS: usize = 500;
/// A price that moves by less than this share in a round has settled.
const TOLERANCE: f64 = 1e-6;
/// The natural logarithms of the prices that are searched. The laws' units differ by many decades.
const LOG_PRICES: RangeInclusive<f64> = -35.0..=20.0;

/// Where a group's flows settle.
#[derive(Clone, Copy, Debug)]
pub struct Settled {
    /// The rate of each.
    pub rate: Rate,
    /// The left side of the law's condition for stability, over the right.
    pub strain: f64,
}

/// Solves for groups, each a route, a count and a kind of flow, over links that have a router or not.
/// A law that stamps a rate has [`crate::equilibrium`] instead.
pub fn settle(
    links: &[(Settings, bool)],
    groups: &[(&[usize], u32, Flow)],
) -> Option<Vec<Settled>> {
    let (law, _) = links.first()?;
    let equations = law.law.prices()?;
    let mut prices = vec![0.0; links.len()];
    let path_price = |prices: &[f64], route: &[usize]| {
        route.iter().fold(0.0, |price, &link| equations.combine(price, prices[link]))
    };

    // Each link in turn takes the price that clears it.
    for _ in 0..MAX_ROUNDS {
        let mut is_settled = true;
        for (index, (link, has_router)) in links.iter().enumerate() {
            let old = std::mem::take(&mut prices[index]);
            let users: Vec<_> = (groups.iter().filter(|(route, ..)| route.contains(&index)))
                .map(|(route, count, flow)| (path_price(&prices, route), f64::from(*count), flow))
                .collect();
            let is_over = |price: f64| {
                let demands = users.iter().map(|&(others, count, flow)| {
                    equations.demand(law, flow, equations.combine(others, price)).bps() * count
                });
                // Past the real capacity, loss takes the price's place.
                let supply =
                    if *has_router { equations.supply(link, price) } else { link.capacity };
                demands.sum::<f64>() > supply.min(link.capacity).bps()
            };
            if !users.is_empty() && is_over(f64::MIN_POSITIVE) {
                prices[index] =
                    bisect(*LOG_PRICES.start(), *LOG_PRICES.end(), |log| is_over(log.exp())).exp();
            }
            is_settled &= (prices[index] - old).abs() <= TOLERANCE * old;
        }
        if is_settled {
            break;
        }
    }
    let settled = groups.iter().map(|(route, _, flow)| {
        let price = path_price(&prices, route);
        let priced = route.iter().filter(|&&link| prices[link] > 0.0).count() as f64;
        Settled {
            rate: equations.demand(law, flow, price),
            strain: equations.stability_ratio(law, flow, price, priced),
        }
    });
    Some(settled.collect())
}
