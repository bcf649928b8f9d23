use faer::{Mat, MatMut, MatRef};
use gp_base::linalg::{
    Factorisation, Part, Product, Singular, add_outer_lower, inverse_norm, multiply_parts, squared_norm,
};
use gp_kernels::Covariance;
use gp_kernels::internal::Points;

/// A squared pivot below this share of its diagonal entry has at most three correct digits.
const SMALLEST_PIVOT: f64 = 1e-13;
/// The rounding error beyond which a factorisation is refused.
pub(crate) const USELESS: f64 = 1e-2;

/// The rounding error beyond which a better route is tried.
pub(crate) const TOLERANCE: f64 = 1e-9;

/// The factorisation C = K + diag(noise) = LLᵀ, in memory that is reused from call to call.
#[derive(Clone)]
pub struct FunctionSpace {
    factor: Factorisation,
    /// For each row, the square root of the variance relative to which its entries were rounded.
    sizes: Vec<f64>,
    scratch: Vec<f64>,
    error: f64,
}

impl FunctionSpace {
    /// For `count` points.
    pub fn new(count: usize) -> Self {
        Self::holding(Factorisation::new(count), vec![0.0; count])
    }

    fn holding(factor: Factorisation, sizes: Vec<f64>) -> Self {
        Self { factor, scratch: sizes.clone(), sizes, error: 0.0 }
    }

    /// Builds and factors C, given each point's noise variance.
    pub fn factor(
        &mut self,
        covariance: &Covariance,
        points: &Points,
        noise: impl Fn(usize) -> f64,
    ) -> Result<(), Singular> {
        let matrix = &mut self.factor.matrix;
        covariance.fill_lower(points, matrix);
        let mut least_share = f64::INFINITY;
        for (row, size) in self.sizes.iter_mut().enumerate() {
            let noise = noise(row);
            matrix[(row, row)] += noise;
            *size = matrix[(row, row)].sqrt();
            least_share = least_share.min(noise / matrix[(row, row)]);
        }
        self.error = f64::INFINITY;
        self.decompose()?;
        self.assess(least_share)
    }

    fn decompose(&mut self) -> Result<(), Singular> {
        self.factor.factor(self.sizes.len())?;
        let is_sound = |row: usize| (self.factor.matrix[(row, row)] / self.sizes[row]).powi(2) > SMALLEST_PIVOT;
        (0..self.sizes.len()).find(|&row| !is_sound(row)).map_or(Ok(()), |row| Err(Singular { row }))
    }

    /// Estimates the rounding error. The smallest ratio of noise to variance on the diagonal gives a cheap bound, and
    /// the norm of the inverse is estimated only if that bound is too large.
    pub(crate) fn assess(&mut self, least_share: f64) -> Result<(), Singular> {
        self.error = f64::EPSILON / least_share;
        if self.error > TOLERANCE {
            self.error = f64::EPSILON * inverse_norm(self.factor.lower(), &self.sizes, &mut self.scratch);
        }
        if self.error <= USELESS {
            return Ok(());
        }
        let share = |row: usize| self.factor.matrix[(row, row)] / self.sizes[row];
        Err(Singular { row: (0..self.sizes.len()).min_by(|&a, &b| share(a).total_cmp(&share(b))).unwrap_or(0) })
    }

    /// Factors the `covariance` of new points conditional on the earlier ones. `whitened_cross` is L⁻¹ times the
    /// covariance between the two sets.
    pub(crate) fn of_remainder(
        mut covariance: Mat<f64>,
        sizes: Vec<f64>,
        whitened_cross: MatRef<'_, f64>,
    ) -> Result<Self, Singular> {
        add_outer_lower(covariance.as_mut(), -1.0, whitened_cross.transpose());
        let mut remainder = Self::holding(Factorisation::new(sizes.len()), sizes);
        remainder
            .factor
            .matrix
            .submatrix_mut(0, 0, covariance.nrows(), covariance.nrows())
            .copy_from_triangular_lower(covariance);
        remainder.decompose().map(|()| remainder)
    }

    /// This with the points of a [`Self::of_remainder`] added.
    pub(crate) fn extended(&self, whitened_cross: MatRef<'_, f64>, remainder: Self) -> Self {
        if self.sizes.is_empty() {
            return remainder;
        }
        Self::holding(
            self.factor.extended(whitened_cross.transpose(), &remainder.factor),
            [&self.sizes[..], &remainder.sizes].concat(),
        )
    }

    pub(crate) fn into_sensitivity(mut self, precision: f64, alpha: &[f64]) -> Mat<f64> {
        self.sensitivity(precision, alpha, Mat::new().as_ref());
        self.factor.matrix.truncate(alpha.len(), alpha.len());
        self.factor.matrix
    }

    pub(crate) fn largest_size(&self) -> f64 {
        self.sizes.iter().copied().fold(f64::MIN_POSITIVE.sqrt(), f64::max)
    }

    pub(crate) fn count(&self) -> usize {
        self.sizes.len()
    }

    /// The lower triangle of WᵀW, in the memory of L.
    pub(crate) fn overwrite_with_gram(&mut self, whitener: MatRef<'_, f64>) -> &Mat<f64> {
        let out = self.factor.matrix.submatrix_mut(0, 0, whitener.ncols(), whitener.ncols());
        multiply_parts((out, Part::Lower), (whitener.transpose(), Part::Full), (whitener, Part::Full));
        &self.factor.matrix
    }

    /// About how large the relative rounding error of a result is.
    pub fn error(&self) -> f64 {
        self.error
    }

    /// L, in the lower triangle.
    pub fn lower(&self) -> MatRef<'_, f64> {
        self.factor.lower()
    }

    /// log det C.
    pub fn log_determinant(&self) -> f64 {
        self.factor.log_determinant(self.sizes.len())
    }

    /// rhs ← L⁻¹ rhs.
    pub fn whiten(&self, rhs: MatMut<'_, f64>) {
        self.factor.solve(rhs, false);
    }

    /// rhs ← L⁻ᵀ rhs, so that after [`Self::whiten`] it is C⁻¹ rhs.
    pub fn finish_solve(&self, rhs: MatMut<'_, f64>) {
        self.factor.solve(rhs, true);
    }

    /// Replaces each target's column k of covariances with the points by L⁻¹k, and its prior
    /// variance by what the points leave of it.
    pub fn project(&self, cross: &mut Mat<f64>, variances: &mut [f64]) {
        self.whiten(cross.as_mut());
        for (target, variance) in variances.iter_mut().enumerate() {
            *variance = (*variance - squared_norm(cross.col_as_slice(target))).max(0.0);
        }
    }

    /// The lower triangle of C⁻¹, padded, which overwrites L.
    pub fn invert(&mut self) -> &Mat<f64> {
        self.factor.invert();
        let ((x, out), shape) = (self.factor.split(), [self.sizes.len(); 3]);
        Product {
            out: (out, Part::Lower),
            a: (x, Part::Upper),
            b: (x, Part::Lower),
            transposes: true,
            shape,
            subtracts: false,
        }
        .run();
        &self.factor.matrix
    }

    /// The lower triangle of 2 ∂(log evidence)/∂C = precision · ααᵀ + TTᵀ - C⁻¹, which overwrites L.
    ///
    /// α is C⁻¹ times the residual. T is C⁻¹ΦR when columns Φ have weights of posterior
    /// covariance RRᵀ that were integrated out.
    pub fn sensitivity(&mut self, precision: f64, alpha: &[f64], integrated: MatRef<'_, f64>) -> &Mat<f64> {
        let count = alpha.len();
        self.invert();
        for j in 0..count {
            for (entry, alpha_i) in self.factor.matrix.col_as_slice_mut(j)[j..].iter_mut().zip(&alpha[j..]) {
                *entry = precision * alpha[j] * alpha_i - *entry;
            }
        }
        if integrated.ncols() > 0 {
            add_outer_lower(self.factor.matrix.submatrix_mut(0, 0, count, count), 1.0, integrated);
        }
        &self.factor.matrix
    }
}

impl std::fmt::Debug for FunctionSpace {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("FunctionSpace").field("points", &self.sizes.len()).finish()
    }
}
