//! One summand of a covariance, as graded features plus a small rest.

use std::fmt::Debug;

use faer::{Mat, MatRef};
use gp_kernels::Covariance;

/// A product of factors x_column - centre. With none, it is the constant 1.
pub type Monomial = [(usize, f64)];

pub(super) fn monomial_at(monomial: &Monomial, x: MatRef<'_, f64>, row: usize) -> f64 {
    monomial.iter().map(|&(column, centre)| x[(row, column)] - centre).product()
}

/// f = Σ_j exp(s_j) φ_j z_j + exp(t) g, for standard normal z and an independent process g.
///
/// Each φ_j and g is computed to the accuracy of its own size, never as a difference of larger numbers.
pub(super) trait Expansion: Debug + Send + Sync {
    /// Each s_j.
    fn log_scales(&self) -> &[f64];

    /// φ, with a row for each row of `x`.
    fn features(&self, x: MatRef<'_, f64>) -> Mat<f64>;

    /// t.
    fn log_rest(&self) -> f64;

    /// The covariance of g between the rows of `a` and those of `b`.
    fn rest(&self, a: MatRef<'_, f64>, b: MatRef<'_, f64>) -> Mat<f64>;

    /// If g is neglected at the data, the logarithm of its size there.
    fn log_neglected(&self) -> Option<f64> {
        None
    }

    /// The z that, with [`Self::monomial_rest`] for g, makes f a monomial.
    ///
    /// Rounding a polynomial's values would give it a roughness far above that of a flat process.
    fn coordinates(&self, _: &Monomial) -> Option<Vec<f64>> {
        None
    }

    /// That g, at the rows of `x`.
    fn monomial_rest(&self, monomial: &Monomial, x: MatRef<'_, f64>) -> Vec<f64> {
        (0..x.nrows()).map(|row| monomial_at(monomial, x, row) * (-self.log_rest()).exp()).collect()
    }

    /// φ⁻¹ at the data `x`, if it is known with each column accurate to its own size.
    fn inverse_features(&self, _x: MatRef<'_, f64>) -> Option<Mat<f64>> {
        None
    }

    /// Replaces rows of the `features` at the data `x` by their differences from very close rows, computed without
    /// cancellation. Returns each such row with its neighbour, in the order in which to subtract them.
    fn subtract_neighbours(&self, _x: MatRef<'_, f64>, _features: &mut Mat<f64>) -> Vec<(usize, usize)> {
        Vec::new()
    }

    /// How many times the rounding error the features may be off.
    fn amplification(&self) -> f64 {
        1.0
    }
}

/// A summand that is all rest: it is not flat, or has no known expansion.
#[derive(Debug)]
pub(super) struct Unexpanded {
    covariance: Covariance,
    log_sd: f64,
}

impl Unexpanded {
    pub fn new(mut covariance: Covariance, x: MatRef<'_, f64>) -> Option<Self> {
        let points = covariance.points(x).ok()?;
        let sd = (0..x.nrows()).map(|row| covariance.variance(&points, row)).fold(1e-300, f64::max).sqrt();
        covariance.scale(sd.recip());
        Some(Self { covariance, log_sd: sd.ln() })
    }
}

impl Expansion for Unexpanded {
    fn log_scales(&self) -> &[f64] {
        &[]
    }

    fn features(&self, x: MatRef<'_, f64>) -> Mat<f64> {
        Mat::zeros(x.nrows(), 0)
    }

    fn log_rest(&self) -> f64 {
        self.log_sd
    }

    fn rest(&self, a: MatRef<'_, f64>, b: MatRef<'_, f64>) -> Mat<f64> {
        self.covariance.matrix(a, b).unwrap_or_else(|_| Mat::full(a.nrows(), b.nrows(), f64::NAN))
    }
}

/// The middle of a column, and half its range.
pub(super) fn extent(x: MatRef<'_, f64>, column: usize) -> (f64, f64) {
    let (lowest, highest) = (x.col(column).min().unwrap_or(0.0), x.col(column).max().unwrap_or(0.0));
    (lowest.midpoint(highest), 0.5 * (highest - lowest))
}

/// The distinct values of a column, in rising order.
pub(super) fn distinct(x: MatRef<'_, f64>, column: usize) -> Vec<f64> {
    let mut values: Vec<f64> = x.col(column).iter().copied().collect();
    values.sort_unstable_by(f64::total_cmp);
    values.dedup();
    values
}
