//! The mean and the sd of a prediction, where no draws are needed to find them.

/// The mean and the sd of an equal mixture, from each part's mean and variance.
pub(super) fn mixture_moments(parts: impl Iterator<Item = (f64, f64)> + Clone) -> (f64, f64) {
    let (count, origin) = (parts.clone().count() as f64, parts.clone().next().map_or(0.0, |(mean, _)| mean));
    let mean = origin + parts.clone().map(|(mean, _)| mean - origin).sum::<f64>() / count;
    (mean, (parts.map(|(part_mean, variance)| (part_mean - mean).powi(2) + variance).sum::<f64>() / count).sqrt())
}

/// The mean and the sd of a function of a normal variable, by the trapezoid rule.
///
/// The range covers the shift of 2 sd that a squared exponential function gives the integrand.
pub(super) fn normal_moments(mean: f64, sd: f64, function: impl Fn(f64) -> f64) -> (f64, f64) {
    let (half_width, step) = (8.0 + 2.0 * sd.min(10.0), (0.5 / sd).clamp(0.01, 0.5));
    let half = (half_width / step) as i32;
    let nodes: Vec<(f64, f64)> =
        (-half..=half).map(|k| f64::from(k) * step).map(|z| ((-0.5 * z * z).exp(), function(mean + sd * z))).collect();
    let total: f64 = nodes.iter().map(|(weight, _)| weight).sum();
    let first = nodes.iter().map(|(weight, value)| weight * value).sum::<f64>() / total;
    (first, (nodes.iter().map(|(weight, value)| weight * (value - first).powi(2)).sum::<f64>() / total).sqrt())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn quadrature_gives_the_lognormal_moments() {
        for sd in [0.0, 0.01, 1.0, 4.0] {
            let (mean, spread) = normal_moments(0.3, sd, f64::exp);
            let expected = f64::exp(0.3 + 0.5 * sd * sd);
            assert!((mean / expected - 1.0).abs() < 1e-12);
            assert!((spread / expected - (sd * sd).exp_m1().sqrt()).abs() < 1e-12 * (sd * sd).exp());
        }
    }
}
