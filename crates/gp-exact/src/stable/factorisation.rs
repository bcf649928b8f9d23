//! The choice of expansions, and the factorisation that is built from them.

use std::sync::OnceLock;

use faer::reborrow::{Reborrow, ReborrowMut};
use faer::{Col, ColRef, Mat, MatMut, MatRef};
use gp_base::linalg::{Cholesky, add_outer_lower, inverse_norm, log_determinant, solve_lower, solve_lower_transposed};
use gp_base::threads::in_sequence;
use gp_kernels::Covariance;
use gp_kernels::internal::Regularity;

use super::elimination::Elimination;
use super::expansion::{Expansion, Monomial, Unexpanded, monomial_at};
use super::markov::Markov;
use super::product::Product;
use super::series::Series;
use crate::workload::Workload;

/// An error at which no other expansion is tried.
const GOOD_ENOUGH: f64 = 1e-11;
/// Whatever the workload, a summand may have this many features for each row, as they then cost a few Cholesky factors.
const FEATURES_PER_ROW: usize = 3;

/// The stable factorisation of one covariance at fixed points.
#[derive(Debug)]
pub struct Stable {
    pub(super) x: Mat<f64>,
    pub(super) expansions: Vec<Box<dyn Expansion>>,
    /// Those of all the expansions' features.
    pub(super) log_scales: Vec<f64>,
    pub(super) elimination: Elimination,
    /// log D.
    log_rows: Vec<f64>,
    /// D⁻¹U, with the features' scales put back.
    pub(super) graded: Mat<f64>,
    /// The rests and the noise are in units of twice this logarithm. Of L⁻¹ P (rests + noise) Pᵀ L⁻ᵀ, the pivots'
    /// columns.
    pub(super) log_unit: f64,
    pub(super) small: Mat<f64>,
    /// T, and D T D⁻¹, which is bounded because D falls.
    pub(super) factor: Mat<f64>,
    pub(super) balanced: Mat<f64>,
    error: f64,
    inverse: OnceLock<Mat<f64>>,
}

/// What one try may use.
#[derive(Clone, Copy)]
struct Plan {
    /// A degenerate design needs more features than rows to reach full rank.
    ranks_per_row: usize,
    prefers_markov: bool,
    /// The most features of one summand.
    most: usize,
}

/// `value` times exp(`log_scale`), which may overflow where the value is zero.
fn scaled(value: f64, log_scale: f64) -> f64 {
    if value == 0.0 { 0.0 } else { value * log_scale.exp() }
}

/// Multiplies each row by the exponential of its `log_scale`.
pub(crate) fn scale_rows(matrix: MatMut<'_, f64>, log_scale: impl Fn(usize) -> f64) {
    let scales: Vec<f64> = (0..matrix.nrows()).map(|row| log_scale(row).exp()).collect();
    for column in matrix.col_iter_mut() {
        column.iter_mut().zip(&scales).filter(|(value, _)| **value != 0.0).for_each(|(value, scale)| *value *= scale);
    }
}

impl Stable {
    /// The most accurate factorisation at the rows of `x`, if any summand has an expansion and C is not singular.
    pub fn new(covariance: &Covariance, x: MatRef<'_, f64>, noise: &[f64], workload: Workload) -> Option<Self> {
        let radials: Vec<_> = covariance.summands().filter_map(|(_, radial)| radial).collect();
        if radials.is_empty() || covariance.free_degree().is_some() {
            return None;
        }
        let has_series = radials.iter().any(|own| own.regularity != Regularity::Infinite && own.inputs.len() == 1);
        let has_product = radials.iter().any(|own| own.regularity == Regularity::Infinite && own.inputs.len() > 1);
        let most = (workload.feature_entries(covariance) / x.nrows()).max(FEATURES_PER_ROW * x.nrows());
        let deepen = |prefers_markov| {
            let mut ranks = [1, 3, 10].into_iter().take(if has_product { 3 } else { 1 });
            ranks.find_map(|ranks_per_row| {
                Self::attempt(covariance, x, noise, Plan { ranks_per_row, prefers_markov, most })
            })
        };
        match deepen(false) {
            Some(first) if first.error <= GOOD_ENOUGH => Some(first),
            first => first
                .into_iter()
                .chain(has_series.then(|| deepen(true)).flatten())
                .min_by(|a, b| a.error.total_cmp(&b.error)),
        }
    }

    fn attempt(covariance: &Covariance, x: MatRef<'_, f64>, noise: &[f64], plan: Plan) -> Option<Self> {
        let rows = x.nrows();
        let log_noise = noise.iter().map(|variance| 0.5 * variance.ln());
        let least_noise = log_noise.clone().fold(f64::INFINITY, f64::min);
        let (mut expansions, mut has_product) = (Vec::<Box<dyn Expansion>>::new(), false);
        for (summand, radial) in covariance.summands() {
            let expansion = radial.and_then(|radial| -> Option<Box<dyn Expansion>> {
                let Regularity::Finite(order) = radial.regularity else {
                    let product = Product::new(&radial, x, least_noise, plan.ranks_per_row * rows, plan.most)?;
                    has_product = true;
                    return Some(Box::new(product));
                };
                match plan
                    .prefers_markov
                    .then(|| Markov::new(&radial, order as usize, x, least_noise, plan.most))
                    .flatten()
                {
                    Some(markov) => Some(Box::new(markov)),
                    None => Some(Box::new(Series::new(&radial, order as usize, x)?)),
                }
            });
            expansions.push(expansion.or_else(|| Some(Box::new(Unexpanded::new(summand, x)?)))?);
        }
        let log_scales: Vec<f64> = expansions.iter().flat_map(|own| own.log_scales()).copied().collect();
        let mut features = all_features(&expansions, x, |_| true);
        if log_scales.is_empty() || !(features.is_all_finite() && ColRef::from_slice(&log_scales).is_all_finite()) {
            return None;
        }

        let dense = expansions.iter().filter(|own| own.log_neglected().is_none());
        let log_rest = dense.map(|own| own.log_rest()).fold(f64::NEG_INFINITY, f64::max);
        let (log_floor, log_unit) = (least_noise.max(log_rest), log_noise.fold(log_rest, f64::max));
        // Two flat kernels have features that are equal to rounding and yet differ, and so have neighbouring gaps.
        let is_alone = expansions.iter().filter(|own| !own.log_scales().is_empty()).count() == 1;
        let may_drop = !plan.prefers_markov && (is_alone || !has_product);
        let neighbours =
            if let [only] = &expansions[..] { only.subtract_neighbours(x, &mut features) } else { Vec::new() };
        let mut elimination = Elimination::new(features, &log_scales, log_floor, may_drop);
        elimination.neighbours = neighbours;
        let log_rows: Vec<f64> =
            (0..rows).map(|row| elimination.pivots.get(row).map_or(log_floor, |pivot| pivot.1)).collect();
        let log_least = log_rows.iter().copied().fold(f64::INFINITY, f64::min);
        let log_neglected = expansions.iter().filter_map(|own| own.log_neglected()).fold(f64::NEG_INFINITY, f64::max);
        if !log_least.is_finite() || log_neglected > log_least - 14.0 {
            return None;
        }

        let amplification =
            elimination.amplification(log_least) + expansions.iter().map(|own| own.amplification()).fold(0.0, f64::max);
        let graded = regraded(elimination.upper.as_ref(), &log_rows, &log_scales);
        let [small, factor, balanced] = [(); 3].map(|()| Mat::new());
        let (x, inverse, error) = (x.to_owned(), OnceLock::new(), amplification);
        let mut stable = Self {
            x,
            expansions,
            log_scales,
            elimination,
            log_rows,
            graded,
            log_unit,
            small,
            factor,
            balanced,
            error,
            inverse,
        };
        stable.factorise(noise, log_rest)?;
        stable.error.is_finite().then_some(stable)
    }

    /// The covariance of the selected rests between the data and the rows of `other`, over exp(`log_unit`).
    pub(super) fn rests(&self, other: MatRef<'_, f64>, log_unit: f64, is_selected: impl Fn(usize) -> bool) -> Mat<f64> {
        let dense = self
            .expansions
            .iter()
            .enumerate()
            .filter(|&(index, own)| is_selected(index) && own.log_neglected().is_none());
        let rests = dense.map(|(_, own)| own.rest(self.x.as_ref(), other) * (2.0 * own.log_rest() - log_unit).exp());
        rests.reduce(|sum, rest| sum + rest).unwrap_or_else(|| Mat::zeros(self.x.nrows(), other.nrows()))
    }

    /// Finds T, and turns the `error` so far, in units of rounding, into that of the whole.
    fn factorise(&mut self, noise: &[f64], log_rest: f64) -> Option<()> {
        let (rows, pivots) = (self.x.nrows(), self.elimination.pivots.len());
        let mut matrix = self.rests(self.x.as_ref(), 2.0 * self.log_unit, |_| true);
        if self.log_unit.is_finite() {
            noise
                .iter()
                .enumerate()
                .for_each(|(row, variance)| matrix[(row, row)] += (variance.ln() - 2.0 * self.log_unit).exp());
            self.elimination.reduce(matrix.as_mut());
            matrix = matrix.transpose().to_owned();
            self.elimination.reduce(matrix.as_mut());
        }
        self.small = matrix.subcols(0, pivots).to_owned();
        let shares: Vec<f64> = self.log_rows.iter().map(|row| (self.log_unit - row).exp()).collect();
        for j in 0..rows {
            matrix.col_as_slice_mut(j).iter_mut().zip(&shares).for_each(|(value, share)| *value *= share * shares[j]);
        }
        add_outer_lower(matrix.as_mut(), 1.0, self.graded.as_ref());
        // The rests were rounded before the elimination shrank them.
        let sizes: Vec<f64> =
            (0..rows).map(|row| matrix[(row, row)].sqrt().max((log_rest - self.log_rows[row]).exp())).collect();
        Cholesky::new(rows).factor(matrix.as_mut()).ok()?;
        let norm = inverse_norm(matrix.as_ref(), &sizes, &mut vec![0.0; rows]);
        self.error = f64::EPSILON * (norm + self.error * norm.sqrt());
        self.balanced = matrix.clone();
        for j in 0..pivots {
            let below = self.balanced.col_as_slice_mut(j)[j..].iter_mut().zip(&self.log_rows[j..]);
            below.for_each(|(value, row)| *value *= (row - self.log_rows[j]).exp());
        }
        self.factor = matrix;
        Some(())
    }

    /// About how large the relative rounding error of a result is.
    pub fn error(&self) -> f64 {
        self.error
    }

    /// log det C.
    pub fn log_determinant(&self) -> f64 {
        2.0 * self.log_rows.iter().sum::<f64>() + log_determinant(self.factor.as_ref())
    }

    /// The logarithm of the smallest row scale.
    pub fn log_least(&self) -> f64 {
        self.log_rows.iter().copied().fold(f64::INFINITY, f64::min)
    }

    /// rhs ← D W rhs, where W = T⁻¹ D⁻¹ L⁻¹ P whitens. It has the size of `rhs`, however small D is.
    pub fn balance(&self, mut rhs: MatMut<'_, f64>) {
        self.elimination.reduce(rhs.rb_mut());
        solve_lower(self.balanced.as_ref(), rhs);
    }

    /// Multiplies by exp(`log_factor`) D⁻¹, which after [`Self::balance`] whitens.
    pub fn divide_by_rows(&self, rhs: MatMut<'_, f64>, log_factor: f64) {
        scale_rows(rhs, |row| log_factor - self.log_rows[row]);
    }

    /// D W, as a matrix. In one input its columns can differ in size by 2ⁿ, and the small ones decide the
    /// leave-one-out residuals, so the closed form is used where there is one.
    pub fn balancer(&self) -> &Mat<f64> {
        // A thread that waited for others here could take up a job that needs this same cell, and wait for itself.
        self.inverse.get_or_init(|| in_sequence(|| self.find_balancer()))
    }

    fn find_balancer(&self) -> Mat<f64> {
        let known = if let [only] = &self.expansions[..] { only.inverse_features(self.x.as_ref()) } else { None };
        let Some(inverse) = known else {
            let mut transposed = Mat::identity(self.x.nrows(), self.x.nrows());
            solve_lower_transposed(self.balanced.as_ref(), transposed.as_mut());
            self.elimination.reduce_transposed(&mut transposed);
            return transposed.transpose().to_owned();
        };
        let mut matrix = &self.elimination.upper * inverse;
        solve_lower(self.balanced.as_ref(), matrix.as_mut());
        matrix
    }

    /// The first expansion that holds a monomial, and the monomial's coordinates among all the features.
    pub(super) fn coordinates(&self, monomial: &Monomial) -> Option<(&dyn Expansion, Col<f64>)> {
        let (mut all, mut first) = (Col::zeros(self.log_scales.len()), 0);
        for expansion in &self.expansions {
            if let Some(own) = expansion.coordinates(monomial) {
                all.subrows_mut(first, own.len()).copy_from(ColRef::from_slice(&own));
                return Some((&**expansion, all));
            }
            first += expansion.log_scales().len();
        }
        None
    }

    /// What no feature holds of a monomial at the rows of `x`, over exp(`log_unit`).
    pub(super) fn monomial_rest(
        &self,
        holder: Option<&dyn Expansion>,
        monomial: &Monomial,
        x: MatRef<'_, f64>,
        log_unit: f64,
    ) -> Col<f64> {
        match holder {
            Some(own) => {
                own.monomial_rest(monomial, x).into_iter().map(|rest| scaled(rest, own.log_rest() - log_unit)).collect()
            }
            None => Col::from_fn(x.nrows(), |row| scaled(monomial_at(monomial, x, row), -log_unit)),
        }
    }

    /// The same at the data, times L⁻¹P.
    pub(super) fn reduced_rest(&self, holder: Option<&dyn Expansion>, monomial: &Monomial) -> Col<f64> {
        if holder.is_some_and(|own| own.log_neglected().is_some()) {
            return Col::zeros(self.x.nrows());
        }
        let mut rest = self.monomial_rest(holder, monomial, self.x.as_ref(), 0.0);
        self.elimination.reduce(rest.as_mat_mut());
        rest
    }

    /// W times a monomial at the data.
    pub fn whiten_monomial(&self, monomial: &Monomial) -> Col<f64> {
        let (holder, coordinates) = self.coordinates(monomial).unzip();
        let mut whitened = self.reduced_rest(holder, monomial);
        self.divide_by_rows(whitened.as_mat_mut(), 0.0);
        coordinates.into_iter().for_each(|coordinates| whitened += &self.graded * coordinates);
        solve_lower(self.factor.as_ref(), whitened.as_mat_mut());
        whitened
    }

    /// αᵀKα for α = Wᵀ `whitened`.
    pub fn squared_native_norm(&self, whitened: ColRef<'_, f64>) -> f64 {
        let mut alpha = whitened.as_mat().to_owned();
        solve_lower_transposed(self.factor.as_ref(), alpha.as_mut());
        let of_features = (self.graded.transpose() * &alpha).squared_norm_l2();
        self.divide_by_rows(alpha.as_mut(), self.log_unit);
        self.elimination.reduce_transposed(&mut alpha);
        of_features
            + alpha.col(0).transpose() * self.rests(self.x.as_ref(), 2.0 * self.log_unit, |_| true) * alpha.rb().col(0)
    }
}

/// The features of every expansion side by side: zero for those that are not selected.
pub(super) fn all_features(
    expansions: &[Box<dyn Expansion>],
    x: MatRef<'_, f64>,
    is_selected: impl Fn(usize) -> bool,
) -> Mat<f64> {
    let (mut all, mut first) = (Mat::zeros(x.nrows(), expansions.iter().map(|own| own.log_scales().len()).sum()), 0);
    for (index, expansion) in expansions.iter().enumerate() {
        if is_selected(index) {
            all.subcols_mut(first, expansion.log_scales().len()).copy_from(expansion.features(x));
        }
        first += expansion.log_scales().len();
    }
    all
}

/// Entry (i, j) of `upper` times exp(log_scales_j - log_rows_i).
fn regraded(upper: MatRef<'_, f64>, log_rows: &[f64], log_scales: &[f64]) -> Mat<f64> {
    let (mut graded, mut first) = (upper.to_owned(), 0);
    // All rows beyond the pivots share one scale.
    for run in log_rows.chunk_by(|a, b| a == b) {
        scale_rows(graded.subrows_mut(first, run.len()).transpose_mut(), |j| log_scales[j] - run[0]);
        first += run.len();
    }
    graded
}
