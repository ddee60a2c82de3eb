//! The rates at which a network settles: the weighted α-fair allocation of Kelly, Raina and Voice
//! (2008), Appendix II.

#[doc(hidden)]
pub use crate::class_rates::{ClassLimits, ClassMember, class_rates};
use crate::{Alpha, Rate, theory::bisect};

/// Only bounds the time that a network takes whose prices converge very slowly.
const MAX_ROUNDS: usize = 5000;
/// A link has settled once a round moves its load by less than this share, far below a header's precision.
const TOLERANCE: f64 = 1e-7;
/// A link's price is sought down to `e` to this power of the price that it would have alone. Even at the
/// largest α that is a factor of `e^25` in its rate.
const MIN_LOG_PRICE: f64 = -200.0;

/// Flows that share a route.
#[derive(Clone, Copy, Debug)]
pub struct Demand<'a> {
    /// The route's links, as indices. There is at least one.
    pub route: &'a [usize],
    /// The sum of the flows' weights.
    pub weight: f64,
}

/// Where a network settles.
#[derive(Clone, Debug)]
pub struct Equilibrium {
    /// The rate per unit of weight on each route.
    pub routes: Vec<Rate>,
    /// Each link's R, which is infinite where it has room to spare.
    pub links: Vec<Rate>,
}

/// The α-fair rates, which solve problem (21), where link `j` carries at most `targets[j]`.
pub fn fair_rates(targets: &[Rate], demands: &[Demand<'_>], alpha: Alpha) -> Equilibrium {
    if alpha == Alpha::MAX_MIN {
        return max_min(targets, demands);
    }
    // Prices are R^-α, in units of the fastest link so that large powers stay within range.
    let unit = targets.iter().fold(Rate::ZERO, |most, &target| most.max(target));
    let share = |price: f64| price.powf(-1.0 / alpha.get());
    let mut prices = vec![0.0; targets.len()];
    let route_price = |prices: &[f64], demand: &Demand<'_>| -> f64 {
        demand.route.iter().map(|&link| prices[link]).sum()
    };

    // Each link in turn takes the price that clears it: coordinate descent on the dual of (21).
    for _ in 0..MAX_ROUNDS {
        let mut settled = true;
        for (link, &target) in targets.iter().enumerate() {
            let target = target / unit;
            let old = std::mem::take(&mut prices[link]);
            let users: Vec<(f64, f64)> = demands
                .iter()
                .filter(|demand| demand.route.contains(&link))
                .map(|demand| (demand.weight, route_price(&prices, demand)))
                .collect();
            let load =
                |price| users.iter().map(|(w, others)| w * share(others + price)).sum::<f64>();
            if load(0.0) > target {
                let alone = (users.iter().map(|(w, _)| w).sum::<f64>() / target).powf(alpha.get());
                prices[link] = alone
                    * bisect(MIN_LOG_PRICE, 0.0, |log| load(alone * log.exp()) > target).exp();
            }
            // Rates can stand still from round to round while prices still move between links.
            settled &= (load(old) - load(prices[link])).abs() <= TOLERANCE * target;
        }
        if settled {
            break;
        }
    }
    Equilibrium {
        routes: demands.iter().map(|demand| unit * share(route_price(&prices, demand))).collect(),
        links: prices.iter().map(|&price| unit * share(price)).collect(),
    }
}

/// Raises all rates together, and fixes those on each link as it fills.
fn max_min(targets: &[Rate], demands: &[Demand<'_>]) -> Equilibrium {
    let mut links = vec![Rate::from_bps(f64::INFINITY); targets.len()];
    let mut rates: Vec<Option<Rate>> = vec![None; demands.len()];
    loop {
        let levels = targets.iter().enumerate().filter_map(|(link, target)| {
            let (mut spare, mut weight) = (target.bps(), 0.0);
            for (demand, rate) in
                demands.iter().zip(&rates).filter(|(d, _)| d.route.contains(&link))
            {
                match rate {
                    Some(rate) => spare -= rate.bps() * demand.weight,
                    None => weight += demand.weight,
                }
            }
            (weight > 0.0).then(|| (link, spare / weight))
        });
        let Some((full, level)) = levels.min_by(|a, b| a.1.total_cmp(&b.1)) else {
            return Equilibrium {
                routes: rates.into_iter().map(Option::unwrap_or_default).collect(),
                links,
            };
        };
        links[full] = Rate::from_bps(level);
        for (_, rate) in demands.iter().zip(&mut rates).filter(|(d, _)| d.route.contains(&full)) {
            rate.get_or_insert(Rate::from_bps(level));
        }
    }
}

/// Jain's index: 1 if all shares are equal, 1/n if one of n takes everything.
pub fn jain_index(shares: &[f64]) -> f64 {
    let squares: f64 = shares.iter().map(|share| share * share).sum();
    if squares == 0.0 {
        0.0
    } else {
        shares.iter().sum::<f64>().powi(2) / (shares.len() as f64 * squares)
    }
}
