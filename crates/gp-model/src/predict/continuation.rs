//! A term on an automatic basis, continued near and beyond the wall of its box as the exact GP would be.
//!
//! The data bear on the function only within their range, where the basis is accurate. So the function elsewhere is the
//! exact process given its values f at anchors that resolve that range. With K their covariance, k their covariance
//! with a new value and a = (K + τ²)⁻¹k, that has mean aᵀf and variance k(x, x) - aᵀk + τ²aᵀa. The variance τ² is below
//! what the data can see, and keeps the faint trace of the wall in f from being extrapolated.

use faer::{Mat, MatMut, MatRef};
use gp_base::linalg::{multiply_add, semidefinite_root, squared_norm};
use gp_base::{Breakdown, Error};
use gp_exact::internal::FunctionSpace;
use gp_kernels::internal::Points;
use rayon::prelude::*;

use super::region::TrustedRegion;
use crate::design::ExactSum;
use crate::posterior::Posterior;
use crate::terms::{Selection, Smooth};

/// τ² as a share of the variance of a mean over all the rows. In comparisons with the exact GP, anything from a
/// thousandth to one did about as well.
const UNSEEN_SHARE: f64 = 0.05;
/// τ² for each anchor, as a share of the term's variance, that keeps K + τ² positive definite after rounding.
const ROUNDING_SHARE: f64 = 1e-14;

pub(super) struct Continuation<'a> {
    posterior: &'a Posterior,
    smooth: &'a Smooth,
    first_weight: usize,
    derivative: Option<usize>,
    region: TrustedRegion<'a>,
    /// Found when a row first needs them.
    anchors: Option<Anchors>,
}

struct Anchors {
    /// One level's curve.
    curve: Smooth,
    process: ExactSum,
    points: Points,
    /// The basis at each anchor, and its τ² as a share of the term's variance.
    columns: Mat<f64>,
    blur: Vec<f64>,
}

/// The continued rows of one level.
struct Level {
    rows: Vec<usize>,
    first_weight: usize,
    points: Points,
    /// The basis at the rows, whose part in the prediction is taken back.
    columns: Mat<f64>,
}

impl<'a> Continuation<'a> {
    /// One for each selected term of the `predictor` that is on a basis.
    pub fn of_terms(posterior: &'a Posterior, predictor: usize, selection: Selection<'_>) -> Vec<Self> {
        let layout = posterior.design.layout(posterior.latent_count());
        let selected = layout.filter(|(own, _)| own.predictor == predictor && selection.includes(own));
        let continuations = selected.filter_map(|(component, weights)| match component.kind.as_smooth() {
            Some(smooth) if smooth.basis.is_some() => Some(Self {
                posterior,
                smooth,
                first_weight: weights.start,
                derivative: selection.derivative,
                region: TrustedRegion::new(posterior, smooth),
                anchors: None,
            }),
            _ => None,
        });
        continuations.collect()
    }

    /// Corrects the `means` and adds to the `variances` of the rows beyond the basis, for every set of values.
    pub fn correct(&mut self, inputs: MatRef<'_, f64>, means: &mut [f64], variances: &mut [f64]) -> Result<(), Error> {
        let levels = self.levels(inputs, self.region.rows_beyond(inputs))?;
        let Some(anchors) = self.anchors.as_ref().filter(|_| !levels.is_empty()) else { return Ok(()) };
        let (rows, width) = (inputs.nrows(), self.posterior.shape().1);
        let sets = means.par_chunks_mut(rows * width).zip(variances.par_chunks_mut(rows)).enumerate();
        sets.try_for_each(|(set, (means, variances))| {
            let (given, mut means) =
                (Given::new(self, anchors, set)?, MatMut::from_column_major_slice_mut(means, rows, width));
            for level in &levels {
                let (explained, blurred) = given.correct_means(level, means.as_mut());
                for (i, &row) in level.rows.iter().enumerate() {
                    let left = given.prior(level, i, i) - squared_norm(explained.col_as_slice(i));
                    variances[row] += given.unit * (left.max(0.0) + squared_norm(blurred.col_as_slice(i)));
                }
            }
            Ok(())
        })
    }

    /// Corrects the `means` for one set of values, and returns a root of the covariance that is to be added. If one row
    /// is beyond the basis, all that are out of range are continued with it, so that a curve has no step.
    pub fn correct_joint(
        &mut self,
        inputs: MatRef<'_, f64>,
        set: usize,
        mut means: MatMut<'_, f64>,
    ) -> Result<Mat<f64>, Error> {
        let mut root = Mat::zeros(inputs.nrows(), 0);
        if self.region.rows_beyond(inputs).is_empty() {
            return Ok(root);
        }
        let levels = self.levels(inputs, self.region.rows_out_of_range(inputs))?;
        let Some(anchors) = &self.anchors else { return Ok(root) };
        let given = Given::new(self, anchors, set)?;
        for level in &levels {
            super::limits::check_exact_rows(level.rows.len())?;
            let (explained, blurred) = given.correct_means(level, means.as_mut());
            let mut joint = Mat::from_fn(level.rows.len(), level.rows.len(), |i, j| given.prior(level, i, j));
            multiply_add(joint.as_mut(), -1.0, explained.transpose(), explained.as_ref());
            multiply_add(joint.as_mut(), 1.0, blurred.transpose(), blurred.as_ref());
            let (own, first) = (semidefinite_root(joint.as_ref()) * given.unit.sqrt(), root.ncols());
            root.resize_with(inputs.nrows(), first + own.ncols(), |_, _| 0.0);
            for (i, &row) in level.rows.iter().enumerate() {
                root.row_mut(row).subcols_mut(first, own.ncols()).copy_from(own.row(i));
            }
        }
        Ok(root)
    }

    /// The `rows` level by level. A level that training did not see is drawn from its prior, and needs no continuing.
    fn levels(&mut self, inputs: MatRef<'_, f64>, mut rows: Vec<usize>) -> Result<Vec<Level>, Error> {
        let (smooth, variables) = (self.smooth, &self.posterior.design.variables);
        let level_of = |row: &usize| smooth.by.map_or(0, |by| inputs[(*row, by)] as usize);
        rows.retain(|row| level_of(row) < smooth.copies(variables));
        rows.sort_by_key(level_of);
        if !rows.is_empty() && self.anchors.is_none() {
            self.anchors = Some(Anchors::new(self.posterior, smooth, &self.region)?);
        }
        let Some(Anchors { curve, process, .. }) = &self.anchors else { return Ok(Vec::new()) };
        let level = |rows: &[usize]| {
            let own = Mat::from_fn(rows.len(), inputs.ncols(), |i, variable| inputs[(rows[i], variable)]);
            let columns = curve.basis_columns(variables, own.as_ref(), self.derivative).ok_or(Breakdown::NotFinite)?;
            let first_weight = self.first_weight + level_of(&rows[0]) * columns.ncols();
            Ok(Level { rows: rows.to_vec(), first_weight, points: process.points(own.as_ref())?, columns })
        };
        rows.chunk_by(|a, b| level_of(a) == level_of(b)).map(level).collect()
    }
}

impl Anchors {
    fn new(posterior: &Posterior, smooth: &Smooth, region: &TrustedRegion<'_>) -> Result<Self, Error> {
        let unseen = smooth.information.map_or(0.0, |information| UNSEEN_SHARE / information);
        let share = unseen.max(smooth.omitted_variance.unwrap_or(0.0)).max(100.0 * ROUNDING_SHARE);
        let inputs = region.anchors(posterior, 0.1 * share)?;
        let share = share.max(ROUNDING_SHARE * inputs.nrows() as f64);
        let curve = Smooth { by: None, ..smooth.clone() };
        let process = ExactSum::of(&curve).ok_or(Breakdown::NotFinite)?;
        Ok(Self {
            points: process.points(inputs.as_ref())?,
            columns: curve
                .basis_columns(&posterior.design.variables, inputs.as_ref(), None)
                .ok_or(Breakdown::NotFinite)?,
            blur: (0..inputs.nrows()).map(|row| share * smooth.multiplier(inputs.as_ref(), row).powi(2)).collect(),
            curve,
            process,
        })
    }
}

/// The process at one set of values, given the anchors.
struct Given<'a> {
    anchors: &'a Anchors,
    derivative: Option<usize>,
    process: ExactSum,
    factor: FunctionSpace,
    /// The term's variance, and what all variances are relative to.
    variance: f64,
    unit: f64,
    weights: MatRef<'a, f64>,
}

impl<'a> Given<'a> {
    fn new(of: &'a Continuation<'a>, anchors: &'a Anchors, set: usize) -> Result<Self, Error> {
        let (values, width) = (of.posterior.values(set), of.posterior.shape().1);
        let (mut process, variance) = (anchors.process.clone(), values[of.smooth.sd()].powi(2));
        process.set(values);
        let mut factor = FunctionSpace::new(anchors.blur.len());
        factor
            .factor(&process.covariance, &anchors.points, |row| variance * anchors.blur[row])
            .map_err(Breakdown::from)?;
        let (unit, weights) = (of.posterior.variance_unit(values), of.posterior.weights().subcols(set * width, width));
        Ok(Self { anchors, derivative: of.derivative, process, factor, variance, unit, weights })
    }

    fn prior(&self, level: &Level, i: usize, j: usize) -> f64 {
        self.process.covariance.between((&level.points, i, self.derivative), (&level.points, j, self.derivative))
    }

    /// Puts aᵀf in the place of the basis's own value. Returns a column for each row whose squares sum to aᵀk, and τa.
    fn correct_means(&self, level: &Level, mut means: MatMut<'_, f64>) -> (Mat<f64>, Mat<f64>) {
        let Anchors { points, columns, blur, .. } = self.anchors;
        let mut explained = self.process.cross(points, &level.points, self.derivative);
        self.factor.whiten(explained.as_mut());
        let mut gains = explained.clone();
        self.factor.finish_solve(gains.as_mut());

        let weights = self.weights.subrows(level.first_weight, columns.ncols());
        let (mut anchored, mut change) =
            (Mat::zeros(blur.len(), weights.ncols()), Mat::zeros(level.rows.len(), weights.ncols()));
        multiply_add(anchored.as_mut(), 1.0, columns.as_ref(), weights);
        multiply_add(change.as_mut(), 1.0, gains.transpose(), anchored.as_ref());
        multiply_add(change.as_mut(), -1.0, level.columns.as_ref(), weights);
        for (i, &row) in level.rows.iter().enumerate() {
            let mut own = means.as_mut().row_mut(row);
            own += change.row(i);
        }
        (explained, Mat::from_fn(blur.len(), gains.ncols(), |z, i| (self.variance * blur[z]).sqrt() * gains[(z, i)]))
    }
}
