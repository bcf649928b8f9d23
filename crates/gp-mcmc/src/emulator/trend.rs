//! A first fit to the log likelihood of a model with several terms, for the interpolant to correct.
//!
//! Such a likelihood is nearly a sum with one part for each term, and only its own sd and lengthscale shape that part
//! into ridges, plateaus and cliffs. The sds of two terms that compete shape a further part. So the trend is a quadratic
//! plus a surface of Gaussian bumps over each such *pair* of coordinates. Every point then informs every surface, and ten
//! dimensions need few more points than two.

use faer::{Mat, MatRef};
use gp_base::linalg::{Cholesky, add_outer_lower, column_mut, solve_lower, solve_lower_transposed};
use gp_base::simd::{exp, short_dot};

use super::interpolant::MOST_DIMENSIONS;
use crate::hamiltonian::Point;

/// So many bumps span the points' range in each coordinate. Each is as wide as the gap to the next.
const BUMPS: usize = 8;

/// The penalty on the squared coefficients, where the gradients are over one sd of the points.
const RIDGE: f64 = 0.01;

/// On a cliff a gradient is large and so is its error. Beyond this size, only its relative error counts.
const STEEP: f64 = 3.0;

type Bumps = [f64; BUMPS];

/// Where the points lie along one coordinate.
#[derive(Clone)]
struct Axis {
    mean: f64,
    sd: f64,
    lowest: f64,
    gap: f64,
}

impl Axis {
    fn new(values: impl Iterator<Item = f64> + Clone, weights: &[f64]) -> Self {
        let mean: f64 = values.clone().zip(weights).map(|(x, weight)| weight * x).sum();
        let variance: f64 = values.clone().zip(weights).map(|(x, weight)| weight * (x - mean).powi(2)).sum();
        let (lowest, highest) = values.fold((mean, mean), |(lowest, highest), x| (x.min(lowest), x.max(highest)));
        Self { mean, sd: variance.sqrt(), lowest, gap: (highest - lowest) / (BUMPS - 1) as f64 }
    }

    #[inline(always)]
    fn standardise(&self, x: f64) -> f64 {
        (x - self.mean) / self.sd
    }

    /// The bumps at `x`, and their derivatives.
    #[inline(always)]
    fn bumps(&self, x: f64) -> [Bumps; 2] {
        let ([mut values, mut derivatives], place) = ([[0.0; BUMPS]; 2], (x - self.lowest) / self.gap);
        for k in 0..BUMPS {
            let offset = k as f64 - place;
            values[k] = exp(-0.5 * offset * offset);
            derivatives[k] = offset / self.gap * values[k];
        }
        [values, derivatives]
    }
}

#[derive(Clone)]
pub(super) struct Trend {
    axes: Vec<Axis>,
    pairs: Vec<[usize; 2]>,
    constant: f64,
    /// A table for each pair's products of bumps. Then, for each standardised coordinate in turn, the coefficients of
    /// its products with those up to itself, and of itself alone.
    coefficients: Vec<f64>,
}

impl Trend {
    /// By ridge regression on the gradients of some `points`, whose `weights` add up to 1.
    pub fn fit(pairs: &[[usize; 2]], points: &[Point], weights: &[f64]) -> Option<Self> {
        let dimension = points.first()?.position.len();
        let axis = |k: usize| Axis::new(points.iter().map(move |point| point.position[k]), weights);
        let axes = (0..dimension).map(axis).collect();
        let mut trend = Self { axes, pairs: pairs.to_vec(), constant: 0.0, coefficients: Vec::new() };

        let (size, heaviest) = (trend.place_of_product(dimension, 0), weights.iter().copied().fold(0.0, f64::max));
        let (mut squares, mut products) = (RIDGE * Mat::<f64>::identity(size, size), vec![0.0; size]);
        // The derivative by one coordinate has only a few of the coefficients.
        for (k, axis) in trend.axes.iter().enumerate() {
            let (mut places, mut columns) = (Vec::new(), Vec::new());
            for (point, weight) in points.iter().zip(weights) {
                let gradient = point.gradient[k];
                let scale = (weight / heaviest).sqrt() * axis.sd / (gradient * axis.sd / STEEP).hypot(1.0);
                places.clear();
                trend.for_each_feature(&point.position, k, |place, feature| {
                    places.push(place);
                    columns.push(scale * feature);
                    products[place] += scale * scale * feature * gradient;
                });
            }
            let mut own = Mat::zeros(places.len(), places.len());
            add_outer_lower(own.as_mut(), 1.0, MatRef::from_column_major_slice(&columns, places.len(), points.len()));
            for (j, &column) in places.iter().enumerate() {
                (j..places.len()).for_each(|i| squares[(places[i], column)] += own[(i, j)]);
            }
        }
        Cholesky::new(size).factor(squares.as_mut()).ok()?;
        solve_lower(squares.as_ref(), column_mut(&mut products));
        solve_lower_transposed(squares.as_ref(), column_mut(&mut products));
        trend.coefficients = products;

        let left = |point: &Point| point.log_density - trend.evaluate(&point.position, &mut point.gradient.clone());
        trend.constant = points.iter().zip(weights).map(|(point, weight)| weight * left(point)).sum();
        trend.constant.is_finite().then_some(trend)
    }

    /// That of the coefficient of coordinate `i` times an earlier one or itself. The place after those is its own.
    fn place_of_product(&self, i: usize, j: usize) -> usize {
        self.pairs.len() * BUMPS * BUMPS + i * (i + 3) / 2 + j
    }

    /// Calls `visit`, in order, with the place of each coefficient that the derivative by coordinate `k` has, and with
    /// what multiplies it at a `position`.
    fn for_each_feature(&self, position: &[f64], k: usize, mut visit: impl FnMut(usize, f64)) {
        for (table, pair) in self.pairs.iter().enumerate().filter(|(_, pair)| pair.contains(&k)) {
            let [down, across] = pair.map(|own| self.axes[own].bumps(position[own])[usize::from(own == k)]);
            let products = down.iter().flat_map(|a| across.map(|b| a * b));
            products.zip(table * BUMPS * BUMPS..).for_each(|(feature, place)| visit(place, feature));
        }
        let of_other = |j: usize| self.axes[j].standardise(position[j]) / self.axes[k].sd;
        (0..k).for_each(|j| visit(self.place_of_product(k, j), of_other(j)));
        visit(self.place_of_product(k, k), 2.0 * of_other(k));
        visit(self.place_of_product(k, k + 1), self.axes[k].sd.recip());
        (k + 1..position.len()).for_each(|i| visit(self.place_of_product(i, k), of_other(i)));
    }

    /// Its value at a `position`. Writes its `gradient`.
    #[inline(always)]
    pub fn evaluate(&self, position: &[f64], gradient: &mut [f64]) -> f64 {
        let (mut value, mut standard) = (self.constant, [0.0; MOST_DIMENSIONS]);
        for (i, (axis, &x)) in self.axes.iter().zip(position).enumerate() {
            let own = &self.coefficients[self.place_of_product(i, 0)..][..i + 2];
            standard[i] = axis.standardise(x);
            gradient[i] = own[i + 1] + own[..=i].iter().zip(&standard).map(|(a, b)| a * b).sum::<f64>();
            value += standard[i] * gradient[i];
            gradient[..=i].iter_mut().zip(own).for_each(|(sum, coefficient)| *sum += coefficient * standard[i]);
        }
        gradient.iter_mut().zip(&self.axes).for_each(|(gradient, axis)| *gradient /= axis.sd);

        for (&[a, b], table) in self.pairs.iter().zip(self.coefficients.chunks(BUMPS * BUMPS)) {
            let ([down, by_a], [across, by_b]) = (self.axes[a].bumps(position[a]), self.axes[b].bumps(position[b]));
            let [mut summed, mut summed_by_a] = [[0.0; BUMPS]; 2];
            for (i, row) in table.as_chunks::<BUMPS>().0.iter().enumerate() {
                for j in 0..BUMPS {
                    summed[j] += down[i] * row[j];
                    summed_by_a[j] += by_a[i] * row[j];
                }
            }
            value += short_dot(&summed, &across);
            gradient[a] += short_dot(&summed_by_a, &across);
            gradient[b] += short_dot(&summed, &by_b);
        }
        value
    }
}
