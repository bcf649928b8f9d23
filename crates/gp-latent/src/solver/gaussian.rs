//! The exact evidence of a Gaussian response, y = Φw plus noise, with the weights integrated out.

use faer::Mat;
use gp_base::{Breakdown, Random};
use gp_exact::internal::{Evidence, NoiseScale, Workload};

use super::evidence::{Conditional, EvidenceSolver};
use super::exact_noise::ExactNoise;
use super::gaussian_data::{GaussianData, GaussianRows};
use super::independent_noise::IndependentNoise;
use super::neighbour_noise::NeighbourNoise;
use super::noise::{Fitted, Noise, Precision};
use super::residuals::Residuals;
use crate::back_end::Informed;
use crate::block::Role;
use crate::engine::Engine;

/// One thread's solver. In the Student-t process, the last weight is log σ.
pub struct GaussianSolver<'a> {
    rows: &'a GaussianRows,
    noise: Box<dyn Noise + 'a>,
    measures_exact_noise: bool,
    /// The parameters whose average information comes with each gradient, and the latest.
    informed: Vec<Informed>,
    information: Option<Mat<f64>>,
    /// The mean and the shape of the gamma posterior of 1/σ². That shape is infinite except in the Student-t process.
    noise_scale: (f64, f64),
}

/// The outcome of one factorisation.
struct Solved {
    fitted: Fitted,
    evidence: Evidence,
    /// yᵀPy for the responses' precision P, and the rest of the log evidence at a known scale.
    quadratic_form: f64,
    log_normaliser: f64,
    /// The log evidence, plus the log prior of the profiled coefficients.
    objective: f64,
}

impl<'a> GaussianSolver<'a> {
    /// The `workload` bounds what one factorisation of any exact terms may cost.
    pub fn new(engine: &'a Engine, data: &'a GaussianData, workload: Workload) -> Self {
        let noise: Box<dyn Noise> = match (engine, &data.exact) {
            (Engine::Dense(engine), Some(exact)) => match &exact.0.conditioning {
                Some(conditioning) => {
                    Box::new(NeighbourNoise::new(data, exact, engine.back_end(), conditioning.clone()))
                }
                None => Box::new(ExactNoise::new(data, exact, engine.back_end(), workload)),
            },
            _ => Box::new(IndependentNoise::new(data, engine.back_end())),
        };
        let noise_scale = (1.0, f64::INFINITY);
        Self {
            rows: &data.rows,
            noise,
            measures_exact_noise: false,
            informed: Vec::new(),
            information: None,
            noise_scale,
        }
    }

    /// Gives each gradient the average information of these `parameters`.
    pub fn inform(&mut self, parameters: Vec<Informed>) {
        self.informed = parameters;
    }

    /// Makes [`Conditional::exact_noise`] be measured, which costs an inverse.
    pub fn measure_exact_noise(&mut self) {
        self.measures_exact_noise = true;
    }

    fn variance(&self, values: &[f64]) -> f64 {
        self.rows.sigma.map_or(1.0, |sigma| values[sigma].powi(2))
    }

    fn noise_variances(&self, values: &[f64]) -> Vec<f64> {
        (0..self.rows.means.len()).map(|row| self.rows.noise_variance(row, self.variance(values))).collect()
    }

    fn solve(&mut self, values: &[f64]) -> Result<Solved, Breakdown> {
        let fitted = self.noise.factor(values, self.variance(values))?;
        let back_end = self.noise.weights().0;
        let penalty = |role| back_end.prior_product(back_end.standard_mode(), back_end.standard_mode(), role);
        let count = fitted.count - back_end.flat_count() as f64;
        let log_determinant = fitted.log_determinant + back_end.log_determinant();
        let quadratic_form = fitted.misfit + penalty(Role::Normal);
        let mut evidence = self.rows.scale.evidence(count, log_determinant, quadratic_form);
        evidence.log_value += self.rows.log_constant;
        let log_normaliser = NoiseScale::Known.evidence(count, log_determinant, 0.0).log_value + self.rows.log_constant;
        let objective = evidence.log_value - 0.5 * penalty(Role::ProfiledNormal);
        let solved = Solved { fitted, evidence, quadratic_form, log_normaliser, objective };
        if evidence.log_value.is_finite() { Ok(solved) } else { Err(Breakdown::NotFinite) }
    }

    fn average_information(&mut self, values: &[f64]) -> Option<Mat<f64>> {
        self.informed.first()?;
        let mut information = self.noise.average_information(values, &self.informed)?;
        if let Some(k) = self.informed.iter().position(|own| Some(own.parameter) == self.rows.sigma) {
            information[(k, k)] += 2.0 * self.rows.within_squares / self.variance(values);
        }
        Some(information)
    }

    /// The derivative by the logarithm of one `parameter`, by central differences.
    fn difference(&mut self, values: &[f64], parameter: usize) -> Result<f64, Breakdown> {
        // This balances a truncation error of 1e-8 against rounding in an evidence that keeps about twelve digits.
        const STEP: f64 = 1e-4;
        let mut moved = values.to_vec();
        let [up, down] = [STEP, -STEP].map(|step| {
            moved[parameter] = values[parameter] * step.exp();
            self.solve(&moved).map(|solved| solved.objective)
        });
        Ok((up? - down?) / (2.0 * STEP))
    }

    /// What cross-validation needs. Profiled coefficients count as fitted too.
    pub fn residuals(&mut self, values: &[f64]) -> Result<Residuals<'_>, Breakdown> {
        let Solved { quadratic_form, log_normaliser, .. } = self.solve(values)?;
        let (alpha, noise) = (self.noise.alpha(), self.noise_variances(values));
        let Precision { diagonal, inverse, explained, has_blocks } = self.noise.precision();
        Ok(Residuals { alpha, noise, diagonal, inverse, has_blocks, explained, quadratic_form, log_normaliser })
    }

    /// The log evidence alone, which leaves the solver ready for any number of draws at these `values`.
    pub fn factor(&mut self, values: &[f64]) -> Result<f64, Breakdown> {
        let Solved { evidence, objective, .. } = self.solve(values)?;
        self.noise_scale = (evidence.precision, 0.5 * evidence.degrees_of_freedom);
        Ok(objective)
    }

    /// Writes an exact draw of the `weights` at the last [`Self::factor`], and of σ in the Student-t process. Unless
    /// it `is_whole`, only the coefficients among them are of any use.
    pub fn draw(&mut self, is_whole: bool, values: &mut [f64], random: &mut Random, weights: &mut [f64]) {
        let (precision, shape) = self.noise_scale;
        let scale = if shape.is_finite() { (shape / (precision * random.gamma(shape))).sqrt() } else { 1.0 };
        let (back_end, likelihood) = self.noise.weights();
        match is_whole {
            true => back_end.draw(likelihood, scale, random, weights),
            false => back_end.draw_dense(likelihood, scale, random, weights),
        }
        if let (Some(sigma), Some(weight), true) = (self.rows.sigma, weights.last_mut(), shape.is_finite()) {
            (values[sigma], *weight) = (scale, scale.ln());
        }
    }

    /// Reflects a whole draw of the `weights` through their mode, which gives another that is just as likely.
    pub fn mirror(&mut self, weights: &mut [f64]) {
        let mut mode = weights.to_vec();
        self.noise.weights().0.mode(&mut mode);
        // The Student-t process has its drawn scale as the last weight, and both draws share that.
        let count = weights.len() - usize::from(self.rows.sigma.is_some() && self.noise_scale.1.is_finite());
        weights[..count].iter_mut().zip(mode).for_each(|(weight, mode)| *weight = mode + (mode - *weight));
    }
}

impl EvidenceSolver for GaussianSolver<'_> {
    fn log_evidence(&mut self, values: &[f64], gradient: &mut [f64]) -> Result<f64, Breakdown> {
        let Solved { fitted, evidence, objective, .. } = self.solve(values)?;
        self.information = self.average_information(values);
        let by_log_sigma = self.noise.pull_back(fitted, evidence.precision, gradient);
        self.rows.sigma.into_iter().for_each(|sigma| gradient[sigma] = by_log_sigma);
        for parameter in self.noise.inaccurate_gradients() {
            gradient[parameter] = self.difference(values, parameter)?;
        }
        Ok(objective)
    }

    fn take_information(&mut self) -> Option<Mat<f64>> {
        self.information.take()
    }

    fn condition(&mut self, values: &[f64]) -> Result<Conditional, Breakdown> {
        let evidence = self.solve(values)?.evidence;
        let (scale, row_gradient) = (evidence.precision.sqrt().recip(), self.noise.alpha());
        let (back_end, likelihood) = self.noise.weights();
        let mut weights = back_end.summarise(likelihood, scale);
        let conjugate_sigma = evidence.degrees_of_freedom.is_finite().then_some(scale);
        if let (Some(sigma), Some(weight)) = (conjugate_sigma, weights.mean.last_mut()) {
            *weight = sigma.ln();
        }
        let row_information: Vec<f64> = self.noise_variances(values).into_iter().map(f64::recip).collect();
        // The diagonal of C⁻¹ is each row's information when the exact terms are counted as noise.
        let trace = self.measures_exact_noise.then(|| self.noise.inverse_trace()).flatten();
        let exact_noise =
            trace.map_or(0.0, |trace| (row_information.iter().sum::<f64>() / trace - 1.0).clamp(0.0, 1e16));
        Ok(Conditional {
            log_evidence: evidence.log_value,
            weights,
            degrees_of_freedom: evidence.degrees_of_freedom,
            conjugate_sigma,
            rounding_error: self.noise.rounding_error(),
            row_gradient,
            row_information,
            exact_noise,
        })
    }
}
