//! Pareto-smoothed importance sampling (Vehtari, Simpson, Gelman, Yao and Gabry), with the choices
//! that ArviZ makes.

/// The fewest ratios that a generalised Pareto distribution is fitted to.
const SHORTEST_TAIL: usize = 5;
/// The estimate of k is shrunk as if by so many ratios with k = 1/2.
const PRIOR_RATIOS: f64 = 10.0;

pub(crate) fn log_sum_exp(values: impl Iterator<Item = f64> + Clone) -> f64 {
    let largest = values.clone().fold(f64::NEG_INFINITY, f64::max);
    largest + values.map(|value| (value - largest).exp()).sum::<f64>().ln()
}

/// Turns log ratios into log weights, which are not normalised, and returns the shape k of their tail.
///
/// The largest min(S/5, 3√(S/`efficiency`)) of the S ratios become quantiles of the distribution
/// that is fitted to them. If none can be, they stay as they are, and k is infinite.
pub(crate) fn smooth(log_ratios: &mut [f64], efficiency: f64) -> f64 {
    let (count, largest) = (log_ratios.len(), log_ratios.iter().copied().fold(f64::NEG_INFINITY, f64::max));
    log_ratios.iter_mut().for_each(|ratio| *ratio -= largest);
    let length = (count as f64 / 5.0).min(3.0 * (count as f64 / efficiency).sqrt()).ceil() as usize;
    let Some(rank) = count.checked_sub(length + 1) else { return f64::INFINITY };
    let cutoff = log_ratios.to_vec().select_nth_unstable_by(rank, f64::total_cmp).1.max(f64::MIN_POSITIVE.ln());

    let mut tail: Vec<&mut f64> = log_ratios.iter_mut().filter(|ratio| **ratio > cutoff).collect();
    tail.sort_by(|a, b| a.total_cmp(b));
    let (floor, length) = (cutoff.exp(), tail.len() as f64);
    let excesses: Vec<f64> = tail.iter().map(|ratio| ratio.exp() - floor).collect();
    let Some((k, scale)) = fit_pareto(&excesses) else { return f64::INFINITY };
    for (rank, ratio) in tail.into_iter().enumerate() {
        let log_survival = (-(rank as f64 + 0.5) / length).ln_1p();
        let quantile = if k.abs() < f64::EPSILON { -log_survival } else { (-k * log_survival).exp_m1() / k };
        *ratio = (floor + scale * quantile).ln().min(0.0);
    }
    k
}

/// The shape and the scale for rising `excesses`, by Zhang and Stephens's (2009) quadrature.
///
/// Given θ = -k/scale, the best k is the mean of log(1 - θx). The estimate of θ is its mean under
/// that profile likelihood, on a grid of quantiles of its prior.
fn fit_pareto(excesses: &[f64]) -> Option<(f64, f64)> {
    if excesses.len() < SHORTEST_TAIL {
        return None;
    }
    let count = excesses.len() as f64;
    let (quartile, largest) = (excesses[(count / 4.0 + 0.5) as usize - 1], excesses[excesses.len() - 1]);
    let shape_at = |theta: f64| excesses.iter().map(|x| (-theta * x).ln_1p()).sum::<f64>() / count;
    let nodes = 30 + count.sqrt() as usize;
    let node = |j: usize| {
        let theta = largest.recip() + (1.0 - (nodes as f64 / (j as f64 + 0.5)).sqrt()) / (3.0 * quartile);
        let k = shape_at(theta);
        (theta, count * ((-theta / k).ln() - k - 1.0))
    };
    let grid: Vec<(f64, f64)> = (0..nodes).map(node).collect();
    let total = log_sum_exp(grid.iter().map(|&(_, profile)| profile));
    let theta: f64 = grid.iter().map(|(theta, profile)| theta * (profile - total).exp()).sum();
    let k = shape_at(theta);
    let scale = -k / theta;
    (k.is_finite() && scale > 0.0).then_some(((count * k + 0.5 * PRIOR_RATIOS) / (count + PRIOR_RATIOS), scale))
}
