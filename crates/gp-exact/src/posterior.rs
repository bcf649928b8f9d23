use faer::{Col, ColRef, Mat, MatRef};
use gp_kernels::internal::check_length;

use crate::function_space::{FunctionSpace, MAX_POINTS};
use crate::linalg::{Singular, column, column_mut, multiply_add, squared_norm};
use crate::noise::{Evidence, NoiseScale};
use crate::trend::Trend;
use crate::{Data, Error, ExactGp, Functionals, Joint, Marginal};

/// Targets predicted at once, which bounds the memory of a prediction.
const TARGETS_AT_ONCE: usize = 512;

/// An [`ExactGp`] conditioned on data.
#[derive(Debug, Clone)]
pub struct ExactPosterior {
    prior: ExactGp,
    trend: Trend,
    anchors: Data,
    /// The covariance of the anchors, noise included.
    among_anchors: Mat<f64>,
    /// The other observations. It is their contrasts that are factored.
    rest: Data,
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

pub(crate) fn check_size(points: usize) -> Result<(), Error> {
    if points > MAX_POINTS { Err(Error::TooLarge { points }) } else { Ok(()) }
}

impl ExactPosterior {
    pub(crate) fn new(prior: ExactGp, data: &Data) -> Result<Self, Error> {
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
        let mut posterior = Self {
            prior,
            trend,
            anchors,
            among_anchors,
            rest: data.select(&[]),
            space: FunctionSpace::new(0),
            whitened: Vec::new(),
        };
        posterior.append(&data.select(&others), |row| others[row])?;
        Ok(posterior)
    }

    /// Conditions on more observations too, in O(n²) for each. After an error it is as it was.
    pub fn add(&mut self, data: &Data) -> Result<(), Error> {
        check_size(self.anchors.responses.len() + self.whitened.len() + data.responses.len())?;
        self.append(data, |row| row)
    }

    fn append(&mut self, data: &Data, index_of: impl Fn(usize) -> usize) -> Result<(), Error> {
        let new = self.contrasts(&data.functionals)?;
        let (mut cross, mut own) =
            (self.between(&self.contrasts(&self.rest.functionals)?, &new)?, self.between(&new, &new)?);
        data.known_variances.iter().enumerate().for_each(|(i, known)| own[(i, i)] += self.prior.sigma.powi(2) + known);
        self.space.whiten(cross.as_mut());
        let corner = FunctionSpace::of_remainder(own, cross.as_ref())
            .map_err(|Singular { row }| Error::Singular { row: index_of(row) })?;
        let mut whitened: Vec<f64> =
            (ColRef::from_slice(&data.responses) - self.mean(&new, &cross)).iter().copied().collect();
        corner.whiten(column_mut(&mut whitened));
        if !(squared_norm(&whitened) + squared_norm(&self.whitened) + corner.log_determinant()).is_finite() {
            return Err(Error::Overflow);
        }
        self.rest = self.rest.clone().and(data)?;
        self.space.extend(cross.as_ref(), corner);
        self.whitened.extend(whitened);
        Ok(())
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

    fn evidence(&self) -> Evidence {
        let log_determinant = self.space.log_determinant() + 2.0 * self.trend.log_determinant;
        self.prior.scale.evidence(self.whitened.len() as f64, log_determinant, squared_norm(&self.whitened))
    }

    /// log p(y), with all its constants. A trend's coefficients have prior density 1.
    pub fn log_evidence(&self) -> f64 {
        self.evidence().log_value
    }

    /// The gradient of the log evidence by the logarithm of each parameter of the covariance,
    /// and then by log σ unless the process is Student-t: tr((ααᵀ - C⁻¹) ∂C)/2, with α = C⁻¹y.
    ///
    /// Where derivatives or sums were observed, ∂C is a central difference, good to about 1e-9.
    pub fn log_evidence_gradient(&self) -> Result<Vec<f64>, Error> {
        let (covariance, observed) =
            (&self.prior.covariance, self.rest.functionals.clone().and(&self.anchors.functionals)?);
        let sensitivity = self.sensitivity();
        let mut gradient = vec![0.0; covariance.parameter_count()];
        if observed.are_values() {
            covariance.contract(&covariance.points(observed.points())?, &sensitivity, &mut gradient);
        } else {
            const STEP: f64 = 1e-5;
            for (index, slope) in gradient.iter_mut().enumerate() {
                for step in [STEP, -STEP] {
                    let mut moved = covariance.clone();
                    moved.parameters_mut().skip(index).take(1).for_each(|value| *value *= step.exp());
                    let matrix = observed.covariance(&observed, &moved)?;
                    let lower = (0..observed.count()).flat_map(|j| (j..observed.count()).map(move |i| (i, j)));
                    *slope += lower
                        .map(|(i, j)| sensitivity[(i, j)] * matrix[(i, j)] * if i == j { 0.5 } else { 1.0 })
                        .sum::<f64>()
                        / step;
                }
            }
        }
        gradient.iter_mut().for_each(|slope| *slope *= 0.5);
        if self.prior.scale == NoiseScale::Known {
            gradient.push(self.prior.sigma.powi(2) * sensitivity.diagonal().column_vector().sum());
        }
        Ok(gradient)
    }

    /// The lower triangle of 2 ∂(log evidence)/∂C, for the other observations and then the anchors.
    fn sensitivity(&self) -> Mat<f64> {
        let (count, lagrange) = (self.whitened.len(), self.trend.lagrange(&self.rest.functionals));
        let mut matrix = self.space.clone().into_sensitivity(self.evidence().precision, &self.solved());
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

    /// The α of kernel ridge regression, in the order of the observations: the posterior mean is
    /// Σ α_i k(x_i, ·), plus the trend.
    pub fn coefficients(&self) -> Vec<f64> {
        let mut alpha = self.solved();
        let of_anchors = -self.trend.lagrange(&self.rest.functionals).transpose() * column(&alpha);
        let mut anchors: Vec<(usize, f64)> =
            self.trend.anchors.iter().copied().zip(of_anchors.col(0).iter().copied()).collect();
        anchors.sort_by_key(|&(index, _)| index);
        anchors.into_iter().for_each(|(index, value)| alpha.insert(index, value));
        alpha
    }

    /// √(αᵀKα): the norm of the posterior mean, less its trend, in the kernel's native space.
    pub fn native_norm(&self) -> Result<f64, Error> {
        let (alpha, observed) =
            (Col::from_iter(self.solved()), self.rest.functionals.clone().and(&self.anchors.functionals)?);
        let of_anchors = -self.trend.lagrange(&self.rest.functionals).transpose() * &alpha;
        let all: Col<f64> = alpha.iter().chain(of_anchors.iter()).copied().collect();
        Ok((all.transpose() * observed.covariance(&observed, &self.prior.covariance)? * &all).max(0.0).sqrt())
    }

    /// The distribution of f at each row of `x`. With no noise, its scale is the power function.
    pub fn predict_latent(&self, x: MatRef<'_, f64>) -> Result<Vec<Marginal>, Error> {
        self.predict(&Functionals::values(x)?)
    }

    /// The distribution of a new, noisy response at each row of `x`.
    pub fn predict_response(&self, x: MatRef<'_, f64>) -> Result<Vec<Marginal>, Error> {
        let noise = self.prior.sigma / self.evidence().precision.sqrt();
        Ok(self
            .predict_latent(x)?
            .iter()
            .map(|own| Marginal::new(own.mean(), own.scale().hypot(noise), own.degrees_of_freedom()))
            .collect())
    }

    /// The distribution of each of the `targets` alone, in memory that is linear in their number.
    pub fn predict(&self, targets: &Functionals) -> Result<Vec<Marginal>, Error> {
        let (observed, Evidence { precision, degrees_of_freedom, .. }) =
            (self.contrasts(&self.rest.functionals)?, self.evidence());
        let mut marginals = Vec::with_capacity(targets.count());
        for first in (0..targets.count()).step_by(TARGETS_AT_ONCE) {
            let part = targets.select(first..targets.count().min(first + TARGETS_AT_ONCE));
            let new = self.contrasts(&part)?;
            let (mut cross, mut variances) = (self.between(&observed, &new)?, part.variances(&self.prior.covariance)?);
            variances
                .iter_mut()
                .enumerate()
                .for_each(|(i, variance)| *variance -= 2.0 * (new.lagrange.row(i) * new.half.row(i).transpose()));
            self.space.project(&mut cross, &mut variances);
            let marginal =
                |(&mean, variance): (&f64, f64)| Marginal::new(mean, (variance / precision).sqrt(), degrees_of_freedom);
            marginals.extend(self.mean(&new, &cross).iter().zip(variances).map(marginal));
        }
        if marginals.iter().all(|own| own.mean().is_finite() && own.scale().is_finite()) {
            Ok(marginals)
        } else {
            Err(Error::Overflow)
        }
    }

    /// The joint distribution of the `targets`.
    pub fn joint(&self, targets: &Functionals) -> Result<Joint, Error> {
        check_size(targets.count())?;
        let (new, evidence) = (self.contrasts(targets)?, self.evidence());
        let (mut cross, mut scale) =
            (self.between(&self.contrasts(&self.rest.functionals)?, &new)?, self.between(&new, &new)?);
        self.space.whiten(cross.as_mut());
        multiply_add(scale.as_mut(), -1.0, cross.transpose(), cross.as_ref());
        scale /= evidence.precision;
        if !scale.is_all_finite() {
            return Err(Error::Overflow);
        }
        Ok(Joint::new(self.mean(&new, &cross).iter().copied().collect(), scale.as_ref(), evidence.degrees_of_freedom))
    }
}
