use std::sync::Arc;

use faer::{Mat, MatMut, MatRef};
use gp_kernels::Covariance;
use gp_kernels::internal::Points;

use crate::linalg::{
    Cholesky, Part, Singular, add_outer_lower, inverse_norm, invert_lower, log_determinant, multiply, multiply_parts,
    solve_lower, solve_lower_transposed, squared_norm,
};
use crate::stable::Stable;

/// The most points of an exact GP: each n-by-n matrix then takes 1.8 GB.
pub const MAX_POINTS: usize = 15_000;

/// A squared pivot below this share of its diagonal entry has at most three correct digits.
const SMALLEST_PIVOT: f64 = 1e-13;
/// The rounding error beyond which a factorisation is refused.
pub(crate) const USELESS: f64 = 1e-2;
/// The rounding error beyond which the stable route is tried.
const TOLERANCE: f64 = 1e-9;
/// Without noise, a variance near a point is far below any pivot. So few points can afford the stable route sooner.
const FEW_POINTS: usize = 200;
const NOISELESS_TOLERANCE: f64 = 1e-12;

/// A factorisation of C = K + diag(noise): Cholesky's, in memory that is reused from call to call, or else a stable one.
///
/// Either gives a W with WᵀW = C⁻¹. For Cholesky's C = LLᵀ it is L⁻¹.
pub struct FunctionSpace {
    factor: Mat<f64>,
    cholesky: Cholesky,
    /// Made by the first gradient, as conditioning alone does not need it.
    inverse_factor: Mat<f64>,
    /// For each row, the root of the size at which its entries were rounded.
    sizes: Vec<f64>,
    scratch: Vec<f64>,
    tolerance: Option<f64>,
    error: f64,
    stable: Option<Arc<Stable>>,
}

/// The stable factorisation, if Cholesky's has too large an `error` and this has a smaller one.
pub(crate) fn improve(
    covariance: &Covariance,
    x: MatRef<'_, f64>,
    noise: impl Fn(usize) -> f64,
    error: f64,
    tolerance: Option<f64>,
) -> Option<Stable> {
    let is_delicate = x.nrows() <= FEW_POINTS && (0..x.nrows()).all(|row| noise(row) == 0.0);
    if error <= tolerance.unwrap_or(if is_delicate { NOISELESS_TOLERANCE } else { TOLERANCE }) {
        return None;
    }
    let noise: Vec<f64> = (0..x.nrows()).map(noise).collect();
    Stable::new(covariance, x, &noise).filter(|stable| stable.error() < error.min(USELESS))
}

impl FunctionSpace {
    /// For `count` points.
    pub fn new(count: usize) -> Self {
        Self::holding(Mat::zeros(count, count), vec![0.0; count])
    }

    fn holding(factor: Mat<f64>, sizes: Vec<f64>) -> Self {
        let (cholesky, scratch) = (Cholesky::new(sizes.len()), sizes.clone());
        Self { factor, cholesky, inverse_factor: Mat::new(), sizes, scratch, tolerance: None, error: 0.0, stable: None }
    }

    /// Keeps Cholesky's method up to a rounding error that Monte Carlo error dwarfs.
    #[must_use]
    pub fn for_draws(self, is_sampled: bool) -> Self {
        Self { tolerance: is_sampled.then_some(1e-6), ..self }
    }

    /// Builds and factors C, given each point's noise variance.
    pub fn factor(
        &mut self,
        covariance: &Covariance,
        points: &Points,
        noise: impl Fn(usize) -> f64,
    ) -> Result<(), Singular> {
        let outcome = self.factor_by_cholesky(covariance, points, &noise);
        self.stable = improve(covariance, points.inputs(), noise, self.error, self.tolerance).map(Arc::new);
        if self.stable.is_some() { Ok(()) } else { outcome }
    }

    /// The same, with no other route.
    pub fn factor_by_cholesky(
        &mut self,
        covariance: &Covariance,
        points: &Points,
        noise: impl Fn(usize) -> f64,
    ) -> Result<(), Singular> {
        covariance.fill_lower(points, &mut self.factor);
        let mut least_share = f64::INFINITY;
        for (row, size) in self.sizes.iter_mut().enumerate() {
            self.factor[(row, row)] += noise(row);
            *size = self.factor[(row, row)].sqrt();
            least_share = least_share.min(noise(row) / self.factor[(row, row)]);
        }
        (self.error, self.stable) = (f64::INFINITY, None);
        self.decompose()?;
        self.assess(least_share)
    }

    fn decompose(&mut self) -> Result<(), Singular> {
        self.cholesky.factor(self.factor.as_mut())?;
        let is_sound = |row: usize| (self.factor[(row, row)] / self.sizes[row]).powi(2) > SMALLEST_PIVOT;
        (0..self.sizes.len()).find(|&row| !is_sound(row)).map_or(Ok(()), |row| Err(Singular { row }))
    }

    /// Estimates the rounding error. The least share of noise on the diagonal bounds it, often well enough.
    pub(crate) fn assess(&mut self, least_share: f64) -> Result<(), Singular> {
        self.error = f64::EPSILON / least_share;
        if self.error > self.tolerance.unwrap_or(TOLERANCE) {
            self.error = f64::EPSILON * inverse_norm(self.factor.as_ref(), &self.sizes, &mut self.scratch);
        }
        if self.error <= USELESS {
            return Ok(());
        }
        let share = |row: usize| self.factor[(row, row)] / self.sizes[row];
        Err(Singular { row: (0..self.sizes.len()).min_by(|&a, &b| share(a).total_cmp(&share(b))).unwrap_or(0) })
    }

    /// Factors what is left of the covariance `own` of new points, once others have explained
    /// what they can. `whitened_cross` is L⁻¹ times the covariance between the two.
    pub(crate) fn of_remainder(
        mut own: Mat<f64>,
        sizes: Vec<f64>,
        whitened_cross: MatRef<'_, f64>,
    ) -> Result<Self, Singular> {
        add_outer_lower(own.as_mut(), -1.0, whitened_cross.transpose());
        let mut remainder = Self::holding(own, sizes);
        remainder.decompose().map(|()| remainder)
    }

    /// This with the points of a [`Self::of_remainder`] added.
    pub(crate) fn extended(&self, whitened_cross: MatRef<'_, f64>, remainder: Self) -> Self {
        let (old, total) = (self.factor.nrows(), self.factor.nrows() + remainder.factor.nrows());
        if old == 0 {
            return remainder;
        }
        let mut factor = Mat::zeros(total, total);
        factor.submatrix_mut(0, 0, old, old).copy_from(&self.factor);
        factor.submatrix_mut(old, 0, total - old, old).copy_from(whitened_cross.transpose());
        factor.submatrix_mut(old, old, total - old, total - old).copy_from(&remainder.factor);
        Self::holding(factor, [&self.sizes[..], &remainder.sizes].concat())
    }

    pub(crate) fn into_sensitivity(mut self, precision: f64, alpha: &[f64]) -> Mat<f64> {
        self.sensitivity(precision, alpha, Mat::new().as_ref());
        self.factor
    }

    pub(crate) fn largest_size(&self) -> f64 {
        self.sizes.iter().copied().fold(f64::MIN_POSITIVE.sqrt(), f64::max)
    }

    /// The stable factorisation, if that is the one in use.
    pub fn stable(&self) -> Option<&Stable> {
        self.stable.as_deref()
    }

    /// About how large the relative rounding error of a result is.
    pub fn error(&self) -> f64 {
        self.stable().map_or(self.error, Stable::error)
    }

    /// log det C.
    pub fn log_determinant(&self) -> f64 {
        self.stable().map_or_else(|| log_determinant(self.factor.as_ref()), Stable::log_determinant)
    }

    /// rhs ← W rhs.
    pub fn whiten(&self, mut rhs: MatMut<'_, f64>) {
        let Some(stable) = self.stable() else { return solve_lower(self.factor.as_ref(), rhs) };
        stable.balance(rhs.as_mut());
        stable.divide_by_rows(rhs, 0.0);
    }

    /// rhs ← Wᵀ rhs, so that after [`Self::whiten`] it is C⁻¹ rhs.
    pub fn finish_solve(&self, mut rhs: MatMut<'_, f64>) {
        let Some(stable) = self.stable() else { return solve_lower_transposed(self.factor.as_ref(), rhs) };
        let mut scaled = rhs.to_owned();
        stable.divide_by_rows(scaled.as_mut(), 0.0);
        multiply(rhs.as_mut(), stable.balancer().transpose(), scaled.as_ref());
    }

    /// Replaces each target's column k of covariances with the points by Wk, and its prior
    /// variance by what the points leave of it. The stable route has [`Stable::targets`] for this.
    pub fn project(&self, cross: &mut Mat<f64>, variances: &mut [f64]) {
        self.whiten(cross.as_mut());
        for (target, variance) in variances.iter_mut().enumerate() {
            *variance = (*variance - squared_norm(cross.col_as_slice(target))).max(0.0);
        }
    }

    /// The lower triangle of C⁻¹, which overwrites L.
    pub fn invert(&mut self) -> &Mat<f64> {
        if let Some(stable) = &self.stable {
            let mut whitener = stable.balancer().clone();
            stable.divide_by_rows(whitener.as_mut(), 0.0);
            multiply_parts(
                (self.factor.as_mut(), Part::Lower),
                (whitener.transpose(), Part::Full),
                (whitener.as_ref(), Part::Full),
            );
            return &self.factor;
        }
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
        let copy = Self::holding(self.factor.clone(), self.sizes.clone());
        Self { tolerance: self.tolerance, error: self.error, stable: self.stable.clone(), ..copy }
    }
}

impl std::fmt::Debug for FunctionSpace {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("FunctionSpace").field("points", &self.factor.nrows()).finish()
    }
}
