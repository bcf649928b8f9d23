//! Conditioning by a Cholesky factor of the contrasts that a trend leaves.

use faer::{Col, ColRef, Mat};
use gp_base::linalg::{Singular, column, column_mut, multiply_add, squared_norm};
use gp_kernels::internal::check_length;

use crate::error::check_size;
use crate::function_space::FunctionSpace;
use crate::noise::NoiseScale;
use crate::route::{Route, Summary, Whitening};
use crate::trend::Trend;
use crate::{Data, Error, ExactGp, Functionals};

#[derive(Debug)]
pub(crate) struct CholeskyRoute {
    prior: ExactGp,
    trend: Trend,
    anchors: Data,
    /// The covariance of the anchors, noise included.
    among_anchors: Mat<f64>,
    /// The other observations. Their contrasts with the anchors are free of the trend, and it is the covariance of
    /// those that is factored.
    non_anchors: Data,
    space: FunctionSpace,
    /// L⁻¹ times those contrasts.
    whitened: Vec<f64>,
}

/// Functionals f, and what their contrasts f - Λa with the anchors a need.
struct Contrasts<'a> {
    functionals: &'a Functionals,
    lagrange: Mat<f64>,
    /// cov(f, a) - Λ cov(a, a)/2.
    half: Mat<f64>,
}

impl CholeskyRoute {
    pub fn new(prior: ExactGp, data: &Data) -> Result<Self, Error> {
        check_size(data.responses.len())?;
        let trend = Trend::new(prior.degree(), &data.functionals)?;
        let anchors = data.select(&trend.anchors);
        let mut among_anchors = anchors.functionals.covariance(&anchors.functionals, &prior.covariance)?;
        anchors
            .known_variances
            .iter()
            .enumerate()
            .for_each(|(i, known)| among_anchors[(i, i)] += prior.sigma.powi(2) + known);
        let others: Vec<usize> = (0..data.responses.len()).filter(|index| !trend.anchors.contains(index)).collect();
        let (non_anchors, space) = (data.select(&[]), FunctionSpace::new(0));
        let anchored = Self { prior, trend, anchors, among_anchors, non_anchors, space, whitened: Vec::new() };
        anchored.with(&data.select(&others), |row| others[row])
    }

    /// Conditioned on more `data` too. `index_of` says what a message should call each of its rows.
    pub fn with(&self, data: &Data, index_of: impl Fn(usize) -> usize) -> Result<Self, Error> {
        let new = self.contrasts(&data.functionals)?;
        let (mut cross, mut among_new) =
            (self.between(&self.contrasts(&self.non_anchors.functionals)?, &new)?, self.between(&new, &new)?);
        let noise = |known: &f64| self.prior.sigma.powi(2) + known;
        data.known_variances.iter().enumerate().for_each(|(i, known)| among_new[(i, i)] += noise(known));
        let variances = data.functionals.variances(&self.prior.covariance)?;
        let sizes: Vec<f64> =
            variances.iter().enumerate().map(|(i, variance)| variance.max(among_new[(i, i)]).sqrt()).collect();
        let non_anchors = self.non_anchors.clone().and(data)?;
        let singular = |row: usize| Error::Singular { row: index_of(row) };

        self.space.whiten(cross.as_mut());
        let corner =
            FunctionSpace::of_remainder(among_new, sizes, cross.as_ref()).map_err(|Singular { row }| singular(row))?;
        let mut more: Vec<f64> =
            (ColRef::from_slice(&data.responses) - self.mean(&new, &cross)).iter().copied().collect();
        corner.whiten(column_mut(&mut more));
        let (mut space, whitened) = (self.space.extended(cross.as_ref(), corner), [&self.whitened[..], &more].concat());
        let least_noise = non_anchors.known_variances.iter().map(noise).fold(f64::INFINITY, f64::min);
        space
            .assess(least_noise / space.largest_size().powi(2))
            .map_err(|Singular { row }| singular(row.saturating_sub(self.whitened.len())))?;
        if !(squared_norm(&whitened) + space.log_determinant()).is_finite() {
            return Err(Error::Overflow);
        }
        let (prior, trend, anchors) = (self.prior.clone(), self.trend.clone(), self.anchors.clone());
        Ok(Self { prior, trend, anchors, among_anchors: self.among_anchors.clone(), non_anchors, space, whitened })
    }

    fn contrasts<'a>(&self, functionals: &'a Functionals) -> Result<Contrasts<'a>, Error> {
        check_length("input columns", self.anchors.functionals.inputs(), functionals.inputs())?;
        let (with_anchors, lagrange) = (
            functionals.covariance(&self.anchors.functionals, &self.prior.covariance)?,
            self.trend.lagrange(functionals),
        );
        Ok(Contrasts { functionals, half: with_anchors - 0.5 * &lagrange * &self.among_anchors, lagrange })
    }

    /// The covariance between two sets of contrasts.
    fn between(&self, a: &Contrasts<'_>, b: &Contrasts<'_>) -> Result<Mat<f64>, Error> {
        let mut matrix = a.functionals.covariance(b.functionals, &self.prior.covariance)?;
        multiply_add(matrix.as_mut(), -1.0, a.lagrange.as_ref(), b.half.transpose());
        multiply_add(matrix.as_mut(), -1.0, a.half.as_ref(), b.lagrange.transpose());
        Ok(matrix)
    }

    /// The means of `targets`, given L⁻¹ times their contrasts' covariance with the observed ones.
    fn mean(&self, targets: &Contrasts<'_>, whitened_cross: &Mat<f64>) -> Col<f64> {
        &targets.lagrange * ColRef::from_slice(&self.anchors.responses)
            + whitened_cross.transpose() * ColRef::from_slice(&self.whitened)
    }

    /// The lower triangle of 2 ∂(log evidence)/∂C, for the other observations and then the anchors.
    fn sensitivity(&self) -> Mat<f64> {
        let (count, lagrange) = (self.whitened.len(), self.trend.lagrange(&self.non_anchors.functionals));
        let mut matrix =
            self.space.clone().into_sensitivity(self.summary().evidence(&self.prior).precision, &self.solved());
        if lagrange.ncols() > 0 {
            (0..count).for_each(|j| (0..j).for_each(|i| matrix[(i, j)] = matrix[(j, i)]));
            let below = -lagrange.transpose() * &matrix;
            let corner = -&below * &lagrange;
            let entry = |i: usize, j: usize| {
                i.checked_sub(count).map_or(0.0, |i| if j < count { below[(i, j)] } else { corner[(i, j - count)] })
            };
            matrix.resize_with(count + lagrange.ncols(), count + lagrange.ncols(), entry);
        }
        matrix
    }

    fn solved(&self) -> Vec<f64> {
        let mut alpha = self.whitened.clone();
        self.space.finish_solve(column_mut(&mut alpha));
        alpha
    }

    /// The weights of the other observations, and then of the anchors, in some combinations of the contrasts.
    fn spread(&self, combinations: faer::MatRef<'_, f64>) -> Mat<f64> {
        faer::concat![[combinations], [-self.trend.lagrange(&self.non_anchors.functionals).transpose() * combinations]]
    }

    /// The same in the order of the observations.
    fn in_order(&self, combinations: faer::MatRef<'_, f64>) -> Mat<f64> {
        let (spread, anchors) = (self.spread(combinations), &self.trend.anchors);
        let places = (0..spread.nrows()).filter(|index| !anchors.contains(index)).chain(anchors.iter().copied());
        let mut ordered = Mat::zeros(spread.nrows(), spread.ncols());
        places.zip(spread.row_iter()).for_each(|(place, row)| ordered.row_mut(place).copy_from(row));
        ordered
    }
}

impl Route for CholeskyRoute {
    fn summary(&self) -> Summary {
        Summary {
            count: self.whitened.len(),
            log_determinant: self.space.log_determinant() + 2.0 * self.trend.log_determinant,
            log_quadratic: squared_norm(&self.whitened).ln(),
            error: self.space.error(),
        }
    }

    fn gradient(&self) -> Result<Vec<f64>, Error> {
        let (covariance, observed) =
            (&self.prior.covariance, self.non_anchors.functionals.clone().and(&self.anchors.functionals)?);
        let sensitivity = self.sensitivity();
        let mut gradient = vec![0.0; covariance.parameter_count()];
        if observed.are_values() {
            covariance.contract(&covariance.points(observed.points())?, &sensitivity, &mut gradient);
        } else {
            // Central differences are most accurate with a step near the cube root of the rounding error.
            const STEP: f64 = 1e-5;
            for (index, derivative) in gradient.iter_mut().enumerate() {
                for step in [STEP, -STEP] {
                    let mut moved = covariance.clone();
                    moved.parameters_mut().skip(index).take(1).for_each(|value| *value *= step.exp());
                    let matrix = observed.covariance(&observed, &moved)?;
                    let lower = (0..observed.count()).flat_map(|j| (j..observed.count()).map(move |i| (i, j)));
                    *derivative += lower
                        .map(|(i, j)| sensitivity[(i, j)] * matrix[(i, j)] * if i == j { 0.5 } else { 1.0 })
                        .sum::<f64>()
                        / step;
                }
            }
        }
        gradient.iter_mut().for_each(|derivative| *derivative *= 0.5);
        if self.prior.scale == NoiseScale::Known {
            gradient.push(self.prior.sigma.powi(2) * sensitivity.diagonal().column_vector().sum());
        }
        Ok(gradient)
    }

    fn marginals(&self, targets: &Functionals) -> Result<Vec<(f64, f64)>, Error> {
        let new = self.contrasts(targets)?;
        let (mut cross, mut variances) = (
            self.between(&self.contrasts(&self.non_anchors.functionals)?, &new)?,
            targets.variances(&self.prior.covariance)?,
        );
        variances
            .iter_mut()
            .enumerate()
            .for_each(|(i, variance)| *variance -= 2.0 * (new.lagrange.row(i) * new.half.row(i).transpose()));
        self.space.project(&mut cross, &mut variances);
        Ok(self.mean(&new, &cross).iter().zip(variances).map(|(&mean, variance)| (mean, 0.5 * variance.ln())).collect())
    }

    fn joint(&self, targets: &Functionals) -> Result<(Col<f64>, Mat<f64>), Error> {
        let new = self.contrasts(targets)?;
        let (mut cross, mut covariance) =
            (self.between(&self.contrasts(&self.non_anchors.functionals)?, &new)?, self.between(&new, &new)?);
        self.space.whiten(cross.as_mut());
        multiply_add(covariance.as_mut(), -1.0, cross.transpose(), cross.as_ref());
        Ok((self.mean(&new, &cross), covariance))
    }

    fn whitening(&self) -> Whitening {
        let mut transposed = Mat::identity(self.whitened.len(), self.whitened.len());
        self.space.finish_solve(transposed.as_mut());
        Whitening {
            matrix: self.in_order(transposed.as_ref()).transpose().to_owned(),
            responses: ColRef::from_slice(&self.whitened).to_owned(),
            log_scale: 0.0,
        }
    }

    fn coefficients(&self) -> Vec<f64> {
        self.in_order(column(&self.solved())).col_as_slice(0).to_vec()
    }

    fn log_native_norm(&self) -> Result<f64, Error> {
        let (alpha, observed) =
            (self.spread(column(&self.solved())), self.non_anchors.functionals.clone().and(&self.anchors.functionals)?);
        Ok(0.5
            * (alpha.col(0).transpose() * observed.covariance(&observed, &self.prior.covariance)? * alpha.col(0))
                .max(0.0)
                .ln())
    }
}
