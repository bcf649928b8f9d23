use faer::{Mat, MatMut, MatRef};
use gp_kernels::Covariance;
use gp_kernels::internal::Points;

use crate::linalg::{
    Cholesky, Part, Singular, add_outer_lower, invert_lower, log_determinant, multiply_parts, solve_lower,
    solve_lower_transposed, squared_norm,
};

/// The most points of an exact GP: each n-by-n matrix then takes 1.8 GB.
pub const MAX_POINTS: usize = 15_000;

/// A squared pivot below this share of its diagonal entry has at most three correct digits.
const SMALLEST_PIVOT: f64 = 1e-13;

/// The factorisation C = K + diag(noise) = LLᵀ, in memory that is reused from call to call.
pub struct FunctionSpace {
    factor: Mat<f64>,
    cholesky: Cholesky,
    /// Made by the first gradient, as conditioning alone does not need it.
    inverse_factor: Mat<f64>,
}

impl FunctionSpace {
    /// For `count` points.
    pub fn new(count: usize) -> Self {
        Self { factor: Mat::zeros(count, count), cholesky: Cholesky::new(count), inverse_factor: Mat::new() }
    }

    /// Builds and factors C, given each point's noise variance.
    pub fn factor(
        &mut self,
        covariance: &Covariance,
        points: &Points,
        noise: impl Fn(usize) -> f64,
    ) -> Result<(), Singular> {
        covariance.fill_lower(points, &mut self.factor);
        for row in 0..points.count() {
            self.factor[(row, row)] += noise(row);
        }
        self.cholesky.factor(self.factor.as_mut())?;
        let is_sound = |row: usize| {
            self.factor[(row, row)].powi(2) > SMALLEST_PIVOT * (covariance.variance(points, row) + noise(row))
        };
        (0..points.count()).find(|&row| !is_sound(row)).map_or(Ok(()), |row| Err(Singular { row }))
    }

    /// Factors what is left of the covariance `own` of new points, once others have explained
    /// what they can. `whitened_cross` is L⁻¹ times the covariance between the two.
    pub(crate) fn of_remainder(mut own: Mat<f64>, whitened_cross: MatRef<'_, f64>) -> Result<Self, Singular> {
        let (variances, mut cholesky) = (own.diagonal().column_vector().to_owned(), Cholesky::new(own.nrows()));
        add_outer_lower(own.as_mut(), -1.0, whitened_cross.transpose());
        cholesky.factor(own.as_mut())?;
        match (0..own.nrows()).find(|&row| own[(row, row)].powi(2) <= SMALLEST_PIVOT * variances[row]) {
            Some(row) => Err(Singular { row }),
            None => Ok(Self { factor: own, cholesky, inverse_factor: Mat::new() }),
        }
    }

    /// Adds the points of a [`Self::of_remainder`].
    pub(crate) fn extend(&mut self, whitened_cross: MatRef<'_, f64>, remainder: Self) {
        let (old, total) = (self.factor.nrows(), self.factor.nrows() + remainder.factor.nrows());
        if old == 0 {
            *self = remainder;
            return;
        }
        let entry = |i: usize, j: usize| {
            i.checked_sub(old)
                .map_or(0.0, |i| if j < old { whitened_cross[(j, i)] } else { remainder.factor[(i, j - old)] })
        };
        self.factor.resize_with(total, total, entry);
        self.cholesky = Cholesky::new(total);
    }

    pub(crate) fn into_sensitivity(mut self, precision: f64, alpha: &[f64]) -> Mat<f64> {
        self.sensitivity(precision, alpha, Mat::new().as_ref());
        self.factor
    }

    /// L, in the lower triangle.
    pub fn lower(&self) -> MatRef<'_, f64> {
        self.factor.as_ref()
    }

    /// log det C.
    pub fn log_determinant(&self) -> f64 {
        log_determinant(self.lower())
    }

    /// rhs ← L⁻¹ rhs.
    pub fn whiten(&self, rhs: MatMut<'_, f64>) {
        solve_lower(self.lower(), rhs);
    }

    /// rhs ← L⁻ᵀ rhs, so that after [`Self::whiten`] it is C⁻¹ rhs.
    pub fn finish_solve(&self, rhs: MatMut<'_, f64>) {
        solve_lower_transposed(self.lower(), rhs);
    }

    /// Replaces each target's column k of covariances with the points by L⁻¹k, and its prior
    /// variance by what the points leave of it.
    pub fn project(&self, cross: &mut Mat<f64>, variances: &mut [f64]) {
        self.whiten(cross.as_mut());
        for (target, variance) in variances.iter_mut().enumerate() {
            *variance = (*variance - squared_norm(cross.col_as_slice(target))).max(0.0);
        }
    }

    /// The lower triangle of C⁻¹, which overwrites L.
    pub fn invert(&mut self) -> &Mat<f64> {
        let count = self.factor.nrows();
        self.inverse_factor.resize_with(count, count, |_, _| 0.0);
        invert_lower(self.inverse_factor.as_mut(), self.factor.as_ref());
        let inverse = self.inverse_factor.as_ref();
        multiply_parts((self.factor.as_mut(), Part::Lower), (inverse.transpose(), Part::Upper), (inverse, Part::Lower));
        &self.factor
    }

    /// The lower triangle of 2 ∂(log evidence)/∂C = precision · ααᵀ + TTᵀ - C⁻¹, which overwrites L.
    ///
    /// α is C⁻¹ times the residual. T is C⁻¹ΦR when columns Φ have weights of posterior
    /// covariance RRᵀ that were integrated out.
    pub fn sensitivity(&mut self, precision: f64, alpha: &[f64], integrated: MatRef<'_, f64>) -> &Mat<f64> {
        let count = alpha.len();
        self.invert();
        for j in 0..count {
            for (entry, alpha_i) in self.factor.col_as_slice_mut(j)[j..].iter_mut().zip(&alpha[j..]) {
                *entry = precision * alpha[j] * alpha_i - *entry;
            }
        }
        if integrated.ncols() > 0 {
            add_outer_lower(self.factor.as_mut(), 1.0, integrated);
        }
        &self.factor
    }
}

impl Clone for FunctionSpace {
    fn clone(&self) -> Self {
        Self { factor: self.factor.clone(), cholesky: Cholesky::new(self.factor.nrows()), inverse_factor: Mat::new() }
    }
}

impl std::fmt::Debug for FunctionSpace {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("FunctionSpace").field("points", &self.factor.nrows()).finish()
    }
}
