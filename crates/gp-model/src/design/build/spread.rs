//! The location and the spread of some values, which set the default priors.

/// The mean of `values`, and their root mean square about it.
pub(super) fn mean_and_spread(values: impl Iterator<Item = f64> + Clone) -> (f64, f64) {
    // Summing departures from the first value keeps a large common part exact.
    let first = values.clone().next().unwrap_or(0.0);
    let count = values.clone().count() as f64;
    let mean = first + values.clone().map(|value| value - first).sum::<f64>() / count;
    (mean, (values.map(|value| (value - mean).powi(2)).sum::<f64>() / count).sqrt())
}

/// The range of all but the lowest and the highest tenth, if it is not a single value.
pub(super) fn bulk(mut values: Vec<f64>) -> Option<(f64, f64)> {
    values.sort_unstable_by(f64::total_cmp);
    let tenth = values.len() / 10;
    Some((values[tenth], values[values.len() - 1 - tenth])).filter(|(lowest, highest)| lowest < highest)
}
