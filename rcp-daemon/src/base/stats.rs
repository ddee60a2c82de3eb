//! Summaries of samples.

fn sorted(samples: &[f64]) -> Vec<f64> {
    let mut sorted = samples.to_vec();
    sorted.sort_by(f64::total_cmp);
    sorted
}

/// The value that a `fraction` of the samples lie below; 0 if there are none.
pub fn quantile(samples: &[f64], fraction: f64) -> f64 {
    let rank = samples.len().saturating_sub(1) as f64 * fraction;
    sorted(samples).get(rank.round() as usize).copied().unwrap_or_default()
}

/// The mean without the lowest and the highest quarter.
pub fn midmean(samples: &[f64]) -> f64 {
    let quarter = samples.len() / 4;
    mean(&sorted(samples)[quarter..samples.len() - quarter])
}

/// The mean; 0 if there are no samples.
pub fn mean(samples: &[f64]) -> f64 {
    samples.iter().sum::<f64>() / samples.len().max(1) as f64
}

/// The standard deviation over the mean; 0 if that is 0.
pub fn variation(samples: &[f64]) -> f64 {
    let middle = mean(samples);
    let squares: Vec<_> = samples.iter().map(|sample| (sample - middle).powi(2)).collect();
    if middle == 0.0 { 0.0 } else { mean(&squares).sqrt() / middle }
}
