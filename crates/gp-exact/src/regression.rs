use faer::{Mat, MatRef};
use gp_kernels::Covariance;
use gp_kernels::internal::{Points, check_finite, check_length, check_positive};

use crate::function_space::{FunctionSpace, MAX_POINTS};
use crate::linalg::{column, column_mut, squared_norm};
use crate::noise::{Evidence, NoiseScale};
use crate::{Error, Marginal};

/// Targets predicted at once, which bounds the memory of a prediction.
const TARGETS_AT_ONCE: usize = 512;

/// A zero-mean process that is observed with independent noise.
#[derive(Debug, Clone)]
pub struct ExactGp {
    covariance: Covariance,
    sigma: f64,
    scale: NoiseScale,
}

/// An [`ExactGp`] conditioned on data.
#[derive(Debug, Clone)]
pub struct ExactPosterior {
    prior: ExactGp,
    inputs: usize,
    points: Points,
    space: FunctionSpace,
    /// L⁻¹y.
    whitened: Vec<f64>,
    evidence: Evidence,
}

impl ExactGp {
    /// y = f + σε, with f ~ GP(0, k). A `sigma` of zero interpolates.
    pub fn new(covariance: Covariance, sigma: f64) -> Self {
        Self { covariance, sigma, scale: NoiseScale::Known }
    }

    /// The Student-t process: y = f + σε, with f ~ GP(0, σ²k) and 1/σ² ~ Gamma(`shape`, `rate`).
    pub fn student_t_process(covariance: Covariance, shape: f64, rate: f64) -> Self {
        Self { covariance, sigma: 1.0, scale: NoiseScale::Conjugate { shape, rate } }
    }

    /// Conditions on the responses `y` at the rows of `x`.
    pub fn condition(&self, x: MatRef<'_, f64>, y: &[f64]) -> Result<ExactPosterior, Error> {
        self.check()?;
        check_length("responses", x.nrows(), y.len())?;
        check_finite("the response", column(y))?;
        if y.len() > MAX_POINTS {
            return Err(Error::TooLarge { points: y.len() });
        }
        let points = self.covariance.points(x)?;
        let mut space = FunctionSpace::new(y.len());
        space.factor(&self.covariance, &points, |_| self.sigma.powi(2))?;
        let mut whitened = y.to_vec();
        space.whiten(column_mut(&mut whitened));
        let evidence = self.scale.evidence(y.len() as f64, space.log_determinant(), squared_norm(&whitened));
        if !evidence.log_value.is_finite() {
            return Err(Error::Overflow);
        }
        Ok(ExactPosterior { prior: self.clone(), inputs: x.ncols(), points, space, whitened, evidence })
    }

    fn check(&self) -> Result<(), gp_kernels::Error> {
        match self.scale {
            NoiseScale::Known if self.sigma == 0.0 => Ok(()),
            NoiseScale::Known => check_positive("sigma", self.sigma),
            NoiseScale::Conjugate { shape, rate } => {
                check_positive("the shape", shape).and(check_positive("the rate", rate))
            }
        }
    }
}

impl ExactPosterior {
    /// log p(y), with all its constants.
    pub fn log_evidence(&self) -> f64 {
        self.evidence.log_value
    }

    /// The gradient of the log evidence by the logarithm of each parameter of the covariance,
    /// and then by log σ unless the process is Student-t: tr((ααᵀ - C⁻¹) ∂C)/2, with α = C⁻¹y.
    pub fn log_evidence_gradient(&self) -> Vec<f64> {
        let (mut space, mut alpha) = (self.space.clone(), self.whitened.clone());
        space.finish_solve(column_mut(&mut alpha));
        let sensitivity = space.sensitivity(self.evidence.precision, &alpha, Mat::new().as_ref());
        let mut gradient = vec![0.0; self.prior.covariance.parameter_count()];
        self.prior.covariance.contract(&self.points, sensitivity, &mut gradient);
        gradient.iter_mut().for_each(|slope| *slope *= 0.5);
        if self.prior.scale == NoiseScale::Known {
            gradient.push(self.prior.sigma.powi(2) * sensitivity.diagonal().column_vector().sum());
        }
        gradient
    }

    /// The distribution of f at each row of `x`.
    pub fn predict_latent(&self, x: MatRef<'_, f64>) -> Result<Vec<Marginal>, Error> {
        self.predict(x, 0.0)
    }

    /// The distribution of a new, noisy response at each row of `x`.
    pub fn predict_response(&self, x: MatRef<'_, f64>) -> Result<Vec<Marginal>, Error> {
        self.predict(x, self.prior.sigma.powi(2))
    }

    fn predict(&self, x: MatRef<'_, f64>, noise_variance: f64) -> Result<Vec<Marginal>, Error> {
        check_length("input columns", self.inputs, x.ncols())?;
        check_finite("the input matrix", x)?;
        let (covariance, Evidence { precision, degrees_of_freedom, .. }) = (&self.prior.covariance, self.evidence);
        let mut marginals = Vec::with_capacity(x.nrows());
        for first in (0..x.nrows()).step_by(TARGETS_AT_ONCE) {
            let targets = covariance.points(x.subrows(first, TARGETS_AT_ONCE.min(x.nrows() - first)))?;
            let mut cross = Mat::zeros(self.points.count(), targets.count());
            covariance.fill(&self.points, &targets, &mut cross);
            let mut variances: Vec<f64> = (0..targets.count()).map(|i| covariance.variance(&targets, i)).collect();
            self.space.project(&mut cross, &mut variances);
            marginals.extend(cross.col_iter().zip(variances).map(|(cross, variance)| {
                let mean = cross.iter().zip(&self.whitened).map(|(k, y)| k * y).sum();
                Marginal::new(mean, ((variance + noise_variance) / precision).sqrt(), degrees_of_freedom)
            }));
        }
        Ok(marginals)
    }
}
