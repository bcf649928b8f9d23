//! Prediction at new points, the targets, under a stable factorisation.
//!
//! The usual posterior variance is a difference of two numbers that may agree in every digit. So each target is first
//! eliminated as if it were one more row of the data. Subtracting a combination of the pivot rows turns it into a
//! contrast that holds none of the large features. The posterior variance of the contrast equals that of the target,
//! and involves only small quantities.

use faer::{Col, Mat, MatRef};
use gp_base::linalg::{multiply_add, solve_lower};

use super::elimination::DEPENDENT;
use super::expansion::Monomial;
use super::factorisation::{Stable, all_features, scale_rows};

/// The contrasts of a sum of summands at some targets. Every matrix has a column for each target.
pub struct Targets<'a> {
    stable: &'a Stable,
    x: MatRef<'a, f64>,
    selected: &'a [bool],
    /// The logarithm of the unit of the contrasts.
    log_unit: f64,
    /// The multiple of each reduced pivot row that was subtracted from the target.
    multipliers: Mat<f64>,
    /// The features of the contrasts.
    features: Mat<f64>,
    /// The matrix h such that, with the multipliers m, the remainders and the noise give the contrasts the covariance
    /// of the remainders at the targets minus mᵀh + hᵀm.
    half: Mat<f64>,
    /// W times the covariance between the data and the contrasts.
    whitened: Mat<f64>,
}

impl Stable {
    /// Prepares to predict the sum of the `selected` summands, or of all if that is empty, at the rows of `x`.
    pub fn targets<'a>(&'a self, x: MatRef<'a, f64>, selected: &'a [bool]) -> Targets<'a> {
        let is_selected = |index: usize| selected.get(index).is_none_or(|&is| is);
        let (pivots, upper) =
            (&self.elimination.pivots, self.elimination.upper.subrows(0, self.elimination.pivots.len()));
        let at_targets = all_features(&self.expansions, x, is_selected);
        let mut multipliers = Mat::from_fn(pivots.len(), x.nrows(), |k, target| at_targets[(target, pivots[k].0)]);
        solve_lower(
            Mat::from_fn(pivots.len(), pivots.len(), |i, k| upper[(k, pivots[i].0)]).as_ref(),
            multipliers.as_mut(),
        );
        let mut features = at_targets.transpose() - upper.transpose() * &multipliers;
        pivots.iter().for_each(|&(j, _)| features.row_mut(j).fill(0.0));
        for (&j, target) in
            self.elimination.dependent.iter().flat_map(|j| (0..x.nrows()).map(move |target| (j, target)))
        {
            let terms: f64 = upper.col(j).iter().zip(multipliers.col(target).iter()).map(|(a, b)| (a * b).abs()).sum();
            if features[(j, target)].abs() <= DEPENDENT * terms {
                features[(j, target)] = 0.0;
            }
        }

        let remainders = self.expansions.iter().map(|expansion| expansion.log_remainder());
        let left = features.row_iter().zip(&self.log_scales).map(|(row, scale)| row.norm_max().ln() + scale);
        let log_unit = remainders.chain(left).fold(self.log_unit, f64::max);
        scale_rows(features.as_mut(), |j| self.log_scales[j] - log_unit);

        let mut whitened = Mat::zeros(self.x.nrows(), x.nrows());
        let mut half = Mat::zeros(pivots.len(), x.nrows());
        if self.log_unit.is_finite() {
            whitened = self.remainders(x, 2.0 * self.log_unit, is_selected);
            self.elimination.reduce(whitened.as_mut());
            let taken = &self.pivot_columns * &multipliers;
            half = (whitened.subrows(0, pivots.len()) - 0.5 * taken.subrows(0, pivots.len()))
                * (2.0 * (self.log_unit - log_unit)).exp();
            whitened -= taken;
            self.divide_by_rows(whitened.as_mut(), 2.0 * self.log_unit - log_unit);
        }
        multiply_add(whitened.as_mut(), 1.0, self.graded.as_ref(), features.as_ref());
        solve_lower(self.factor.as_ref(), whitened.as_mut());
        Targets { stable: self, x, selected, log_unit, multipliers, features, half, whitened }
    }
}

impl Targets<'_> {
    /// The logarithm of the unit of every sd, covariance and residual here.
    pub fn log_unit(&self) -> f64 {
        self.log_unit
    }

    /// The weights whose product with [`Stable::balance`] of the responses is each posterior mean.
    pub fn weights(&self) -> Mat<f64> {
        let (mut weights, pivots) = (self.whitened.clone(), self.multipliers.nrows());
        self.stable.divide_by_rows(weights.as_mut(), self.log_unit);
        let corner = Mat::from_fn(pivots, pivots, |i, k| if k < i { 0.0 } else { self.stable.balanced[(k, i)] });
        multiply_add(weights.subrows_mut(0, pivots), 1.0, corner.as_ref(), self.multipliers.as_ref());
        weights
    }

    /// The posterior covariance among `count` targets from the `first`.
    pub fn covariance(&self, first: usize, count: usize) -> Mat<f64> {
        let [multipliers, features, half, whitened] =
            [&self.multipliers, &self.features, &self.half, &self.whitened].map(|all| all.subcols(first, count));
        let (x, crossed) = (self.x.subrows(first, count), multipliers.transpose() * half);
        let mut covariance =
            features.transpose() * features - &crossed - crossed.transpose() - whitened.transpose() * whitened;
        for (_, expansion) in self
            .stable
            .expansions
            .iter()
            .enumerate()
            .filter(|(index, _)| self.selected.get(*index).is_none_or(|&is| is))
        {
            covariance += expansion.remainder(x, x) * (2.0 * (expansion.log_remainder() - self.log_unit)).exp();
        }
        covariance
    }

    /// The posterior variance of each target.
    pub fn variances(&self) -> Vec<f64> {
        // NaN must stay NaN.
        (0..self.x.nrows()).map(|target| self.covariance(target, 1)[(0, 0)].clamp(0.0, f64::INFINITY)).collect()
    }

    /// A monomial at each target, less the posterior mean that its values at the data would give.
    pub fn residuals(&self, monomial: &Monomial) -> Col<f64> {
        let (holder, coordinates) = self.stable.coordinates(monomial).unzip();
        let at_data = self.stable.reduced_remainder(holder, monomial);
        let mut residuals = -self.multipliers.transpose() * at_data.subrows(0, self.multipliers.nrows());
        scale_rows(residuals.as_mat_mut(), |_| -self.log_unit);
        residuals += self.stable.monomial_remainder(holder, monomial, self.x, self.log_unit);
        coordinates.into_iter().for_each(|coordinates| residuals += self.features.transpose() * coordinates);
        residuals - self.whitened.transpose() * self.stable.whiten_monomial(monomial)
    }
}
