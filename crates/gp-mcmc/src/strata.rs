//! A few of a posterior's draws that stand for them all.
//!
//! The draws are parted into cells of equal size, each of which gives one *anchor*. In many dimensions such strata remove
//! little of the sampling error, so the anchors are also balanced: they have nearly the mean and the covariance of all
//! the draws. Their average of a quantity then errs only as far as that is not quadratic in the hyperparameters.

use gp_base::Random;
use gp_base::linalg::squared_norm;

use crate::diagnostics::mean_and_variance;

/// Each cell's anchor is the best of so many random draws, in each of so many passes. A wider search would gain little,
/// and would favour draws that are odd in other ways.
const CANDIDATES: usize = 24;
const PASSES: usize = 4;

/// Most quantities change with a hyperparameter mainly along a line, so an error in a mean counts for more than one in a
/// product.
const WEIGHT_OF_PRODUCTS: f64 = 0.25;

/// So many `cells` of the draws at these `positions`, each with its anchor first and with the number of its family of
/// neighbouring cells. One of each of the `families` comes before any second one, and those are balanced on their own.
pub(crate) fn choose(
    positions: &[Vec<f64>],
    cells: usize,
    families: usize,
    random: &mut Random,
) -> Vec<(usize, Vec<usize>)> {
    let mut cells = arrange(halve((0..positions.len()).collect(), positions, cells), cells / families, random);
    let (moments, (firsts, others)) = (centred_moments(positions), cells.split_at_mut(families));
    let mut imbalance = vec![0.0; moments[0].len()];
    balance(firsts, &moments, &mut imbalance);
    balance(others, &moments, &mut imbalance);
    cells
}

/// For each of the `positions`, its standardised coordinates and their products, less the means of those.
fn centred_moments(positions: &[Vec<f64>]) -> Vec<Vec<f64>> {
    let along = |all: &[Vec<f64>], k: usize| mean_and_variance(&all.iter().map(|own| own[k]).collect::<Vec<_>>());
    let spreads: Vec<(f64, f64)> = (0..positions[0].len()).map(|k| along(positions, k)).collect();
    let of_position = |position: &Vec<f64>| {
        let standard = |(x, (mean, variance)): (&f64, &(f64, f64))| (x - mean) / variance.sqrt().max(f64::MIN_POSITIVE);
        let z: Vec<f64> = position.iter().zip(&spreads).map(standard).collect();
        let products = (0..z.len()).flat_map(|i| (0..=i).map(move |j| (i, j))).map(|(i, j)| z[i] * z[j]);
        z.iter().copied().chain(products.map(|product| WEIGHT_OF_PRODUCTS * product)).collect()
    };
    let mut moments: Vec<Vec<f64>> = positions.iter().map(of_position).collect();
    for k in spreads.len()..moments[0].len() {
        let mean = along(&moments, k).0;
        moments.iter_mut().for_each(|own| own[k] -= mean);
    }
    moments
}

/// Adds the `moments` of the `cells`' anchors to an `imbalance`, and changes those anchors so as to make it small.
fn balance(cells: &mut [(usize, Vec<usize>)], moments: &[Vec<f64>], imbalance: &mut [f64]) {
    let add = |sums: &mut [f64], sign: f64, draw: usize| {
        sums.iter_mut().zip(&moments[draw]).for_each(|(sum, own)| *sum += sign * own);
    };
    cells.iter().for_each(|(_, members)| add(imbalance, 1.0, members[0]));
    let mut trial = imbalance.to_vec();
    for _ in 0..PASSES {
        for (_, members) in cells.iter_mut() {
            add(imbalance, -1.0, members[0]);
            let left = |(place, &draw): (usize, &usize)| {
                trial.copy_from_slice(imbalance);
                add(&mut trial, 1.0, draw);
                (squared_norm(&trial), place)
            };
            let best = members.iter().enumerate().take(CANDIDATES).map(left).min_by(|a, b| a.0.total_cmp(&b.0));
            members.swap(0, best.map_or(0, |(_, place)| place));
            add(imbalance, 1.0, members[0]);
        }
    }
}

/// Parts some draws into so many `cells`, each time at the median of the coordinate that spreads the most.
fn halve(mut members: Vec<usize>, positions: &[Vec<f64>], cells: usize) -> Vec<Vec<usize>> {
    if cells == 1 {
        return vec![members];
    }
    let variance = |k: usize| mean_and_variance(&members.iter().map(|&draw| positions[draw][k]).collect::<Vec<_>>()).1;
    if let Some((k, _)) = (0..positions[0].len()).map(|k| (k, variance(k))).max_by(|a, b| a.1.total_cmp(&b.1)) {
        members.sort_by(|&a, &b| positions[a][k].total_cmp(&positions[b][k]));
    }
    let upper = members.split_off(members.len() / 2);
    [members, upper].into_iter().flat_map(|half| halve(half, positions, cells / 2)).collect()
}

/// The `cells` in the order in which they are taken, each with the number of its family, and with a random anchor first.
/// One of each family comes before any second one, and otherwise the order is random. So the cells that are finished at
/// any time are a fair sample.
fn arrange(cells: Vec<Vec<usize>>, family_size: usize, random: &mut Random) -> Vec<(usize, Vec<usize>)> {
    let mut cells: Vec<_> =
        cells.into_iter().enumerate().map(|(leaf, members)| (leaf / family_size, members)).collect();
    random.shuffle(&mut cells);
    cells.iter_mut().for_each(|(_, members)| random.shuffle(members));
    let mut is_seen = vec![false; cells.len()];
    let (firsts, others): (Vec<_>, Vec<_>) =
        cells.into_iter().partition(|(family, _)| !std::mem::replace(&mut is_seen[*family], true));
    [firsts, others].concat()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn anchors_average_a_smooth_quantity_better_than_four_times_as_many_random_draws() {
        let quantity = |x: &[f64]| (0.3 * x[0] - 0.2 * x[7]).exp() + 0.4 * x[3] - 0.1 * x[5] * x[9];
        let squared_error = |seed: u64| {
            let mut random = Random::new(seed, 0);
            let positions: Vec<Vec<f64>> = (0..2000).map(|_| (0..10).map(|_| random.normal()).collect()).collect();
            let cells = choose(&positions, 32, 32, &mut random);
            let mut members: Vec<usize> = cells.iter().flat_map(|(_, members)| members).copied().collect();
            members.sort_unstable();
            assert_eq!(members, Vec::from_iter(0..2000));
            let (mean, variance) = mean_and_variance(&positions.iter().map(|x| quantity(x)).collect::<Vec<_>>());
            let of_anchors: f64 = cells.iter().map(|(_, members)| quantity(&positions[members[0]]) / 32.0).sum();
            (of_anchors - mean).powi(2) / variance
        };
        let error = (0..20).map(squared_error).sum::<f64>() / 20.0;
        assert!(error < 1.0 / 128.0, "{error}");
    }
}
