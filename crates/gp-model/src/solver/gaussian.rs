//! The exact evidence of a Gaussian response, with the weights integrated out.
//!
//! The response is Φw plus noise of covariance C. With basis terms alone C = σ²I, so ΦᵀΦ is
//! formed once and a gradient costs O(m³) whatever n is. Exact terms join the noise:
//! C = K + σ²I = LLᵀ, and the same algebra runs on L⁻¹Φ.

use faer::{ColRef, Mat};
use gp_base::linalg::squared_norm;
use gp_base::{Breakdown, Error, Random};
use gp_exact::internal::{Evidence, NoiseScale, Workload};
use gp_hsgp::internal::{PriorGradient, Quadratic, Role, WeightPosterior, WeightPrior};

use super::exact_noise::ExactNoise;
use super::prior_map::{PriorMap, log_weight};
use super::row_noise::RowNoise;
use super::{Conditional, EvidenceSolver};
use crate::DataSummary;
use crate::columns::{Columns, Scratch};
use crate::compiled::Compiled;
use crate::design::Design;
use crate::parameter::Treatment;
use crate::residuals::Residuals;
use crate::terms::{Coefficient, Kind};
use crate::training::Training;

/// Beyond this sum of squares, in units of σ², rounding would swamp the residual.
const LARGEST_SQUARES: f64 = 1e14;

/// What the solvers of one model share.
pub(crate) struct GaussianData {
    /// The log likelihood at σ = 1, around the [`anchor`].
    unit: Quadratic,
    residuals: Vec<f64>,
    squares: f64,
    log_constant: f64,
    /// Φ itself, where there are exact terms.
    matrix: Option<Mat<f64>>,
}

/// Weights that take the data's level out of the residuals.
pub(crate) fn anchor(design: &Design) -> Vec<f64> {
    let mut anchor = vec![0.0; design.weight_count(0)];
    for (component, weights) in design.layout(0) {
        match component.kind {
            Kind::Coefficient(Coefficient { parameter, .. }) => {
                let parameter = &design.parameters[parameter];
                anchor[weights.start] =
                    if let Treatment::Fixed(value) = parameter.treatment { value } else { parameter.centre };
            }
            Kind::Offset(_) => anchor[weights.start] = 1.0,
            _ => {}
        }
    }
    anchor
}

impl GaussianData {
    pub fn new(design: &Design, training: &Training, columns: &Columns) -> Self {
        let mut unit = Quadratic { anchor: anchor(design), ..Quadratic::zeros(design.weight_count(0)) };
        let counts = training.observations.sizes();
        let residuals = residuals(training, columns, &unit.anchor);
        let weighted: Vec<f64> = residuals.iter().zip(counts).map(|(residual, count)| residual * count).collect();
        let squares = training.within_squares + residuals.iter().zip(&weighted).map(|(a, b)| a * b).sum::<f64>();
        let matrix = design.exact_sum(|_| true).map(|_| columns.to_matrix());
        if matrix.is_none() && design.known_noise.is_none() {
            let mut scratch = Scratch::default();
            columns.project(&weighted, &mut scratch, &mut unit.slope);
            columns.gram(counts, &mut scratch, &mut unit.curvature);
        }
        Self { unit, residuals, squares, log_constant: training.log_constant, matrix }
    }

    /// Takes the likelihood from a summary of all the rows. The residuals stay those of the pilot.
    pub fn adopt(&mut self, unit: Quadratic, summary: &DataSummary) {
        (self.unit, self.squares, self.log_constant) = (unit, summary.squares, summary.log_constant);
    }
}

fn residuals(training: &Training, columns: &Columns, weights: &[f64]) -> Vec<f64> {
    let mut fitted = vec![0.0; training.row_count()];
    columns.multiply(weights, &mut fitted);
    training.observations.responses().iter().zip(fitted).map(|(y, fitted)| y - fitted).collect()
}

/// A root of the covariance of the weights, with the profiled ones counted as fitted.
fn fitted_root(posterior: &WeightPosterior, prior: &WeightPrior) -> Mat<f64> {
    faer::concat![[
        posterior.covariance_root(prior, &mut Mat::zeros(prior.size(), prior.size())),
        posterior.profiled_root(prior)
    ]]
}

pub struct GaussianSolver<'a> {
    compiled: &'a Compiled,
    data: &'a GaussianData,
    sigma: Option<usize>,
    map: PriorMap<'a>,
    posterior: WeightPosterior,
    gradient: PriorGradient,
    exact: Option<ExactNoise<'a>>,
    row_noise: Option<RowNoise>,
    /// The parameters whose average information comes with each gradient, and the latest.
    informed: Option<Vec<usize>>,
    information: Option<Mat<f64>>,
    /// The mode of the weights, its distance from the anchor, and the likelihood's slope there.
    mode: Vec<f64>,
    shift: Vec<f64>,
    slope: Vec<f64>,
}

/// The outcome of one factorisation.
struct Solved {
    evidence: Evidence,
    /// The log evidence at a known scale, without its quadratic form.
    log_normaliser: f64,
    variance: f64,
    /// What scales the quadratic log likelihood.
    precision: f64,
    /// rᵀC⁻¹r for the residuals r at the mode.
    misfit: f64,
}

impl<'a> GaussianSolver<'a> {
    pub(crate) fn new(compiled: &'a Compiled, data: &'a GaussianData, workload: Workload) -> Result<Self, Error> {
        let map = PriorMap::new(compiled)?;
        let (rows, size) = (data.residuals.len(), map.prior.size());
        let exact = match (compiled.design.exact_sum(|_| true), &data.matrix) {
            (Some(sum), Some(matrix)) => Some(ExactNoise::new(sum, compiled, matrix, data.unit.clone(), workload)?),
            _ => None,
        };
        let (posterior, gradient) = (WeightPosterior::new(&map.prior), PriorGradient::new(&map.prior));
        let [mode, shift, slope] = [(); 3].map(|()| vec![0.0; size]);
        let row_noise =
            compiled.design.known_noise.filter(|_| exact.is_none()).map(|_| RowNoise::new(data.unit.clone(), rows));
        Ok(Self {
            compiled,
            data,
            sigma: compiled.design.sigma(),
            map,
            posterior,
            gradient,
            exact,
            row_noise,
            informed: compiled.informed_parameters(),
            information: None,
            mode,
            shift,
            slope,
        })
    }

    fn solve(&mut self, values: &[f64]) -> Result<Solved, Breakdown> {
        let Compiled { design, training, .. } = self.compiled;
        self.map.update(values)?;
        let variance = self.sigma.map_or(1.0, |sigma| values[sigma].powi(2));
        let mut count = design.row_count as f64;
        let (likelihood, precision, squares, log_determinant) = match (&mut self.exact, &mut self.row_noise) {
            (None, Some(rows)) => {
                rows.update(self.compiled, variance, &self.data.residuals);
                (&rows.likelihood, 1.0, rows.squares, rows.log_determinant)
            }
            (None, None) => (&self.data.unit, variance.recip(), self.data.squares / variance, count * variance.ln()),
            (Some(exact), _) => {
                let counts = training.observations.sizes();
                exact.whiten(values, |row| self.compiled.noise_variance(row, variance), &self.data.residuals)?;
                let (mut squares, mut log_determinant) = (squared_norm(&exact.alpha), exact.space.log_determinant());
                // Merged rows have their own part, about their means. Without noise they are one row.
                let repeats = count - counts.len() as f64;
                if variance == 0.0 {
                    count -= repeats;
                } else if repeats > 0.0 {
                    squares += training.within_squares / variance;
                    log_determinant += repeats * variance.ln() + counts.iter().map(|count| count.ln()).sum::<f64>();
                }
                (&exact.likelihood, 1.0, squares, log_determinant)
            }
        };
        if self.data.matrix.is_none() && squares > LARGEST_SQUARES {
            return Err(Breakdown::Singular);
        }
        let prior = &self.map.prior;
        self.posterior.update(prior, likelihood, precision)?;
        self.posterior.mode(prior, &mut self.mode);
        // The sum of misfit and penalty is least at the mode, so the solve's error is squared.
        let misfit = squares - 2.0 * precision * likelihood.evaluate(&self.mode, &mut self.shift, &mut self.slope);
        let (count, log_determinant) =
            (count - self.map.flat_count(), log_determinant + self.posterior.log_determinant(prior));
        let quadratic_form = misfit + self.posterior.penalty(prior, Role::Normal);
        let mut evidence = design.noise_scale().evidence(count, log_determinant, quadratic_form);
        evidence.log_value += self.data.log_constant;
        let log_normaliser = NoiseScale::Known.evidence(count, log_determinant, 0.0).log_value + self.data.log_constant;
        if evidence.log_value.is_finite() {
            Ok(Solved { evidence, log_normaliser, variance, precision, misfit })
        } else {
            Err(Breakdown::NotFinite)
        }
    }

    /// Whether the last factorisation took the stable route.
    fn is_stable(&self) -> bool {
        self.exact.as_ref().is_some_and(|exact| exact.space.stable().is_some())
    }

    /// The log evidence, plus the log prior of the profiled coefficients.
    fn objective(&self, evidence: Evidence) -> f64 {
        evidence.log_value - 0.5 * self.posterior.penalty(&self.map.prior, Role::ProfiledNormal)
    }

    /// Writes the slopes by σ and by the exact terms' parameters from central differences. On the stable route,
    /// the sum that gives them from C⁻¹ would cancel.
    fn difference(&mut self, values: &[f64], slopes: &mut [f64]) -> Result<(), Breakdown> {
        const STEP: f64 = 1e-4;
        let mut moved = values.to_vec();
        for (index, parameter) in self.compiled.design.parameters.iter().enumerate() {
            let is_own = self.sigma == Some(index)
                || self.exact.as_ref().is_some_and(|exact| exact.sum.parameters.contains(&index));
            if is_own && parameter.treatment == Treatment::Free {
                let [up, down] = [STEP, -STEP].map(|step| {
                    moved[index] = values[index] * step.exp();
                    self.solve(&moved).map(|solved| self.objective(solved.evidence))
                });
                (slopes[index], moved[index]) = ((up? - down?) / (2.0 * STEP), values[index]);
            }
        }
        Ok(())
    }

    /// C⁻¹ times the residuals at the mode.
    fn alpha(&mut self, variance: f64) -> Vec<f64> {
        let Some(exact) = &mut self.exact else {
            let residuals = residuals(&self.compiled.training, &self.compiled.columns, &self.mode);
            return residuals
                .iter()
                .enumerate()
                .map(|(row, residual)| residual / self.compiled.noise_variance(row, variance))
                .collect();
        };
        exact.finish_alpha(&self.shift);
        exact.alpha.clone()
    }

    /// What cross-validation needs. Profiled coefficients count as fitted too.
    pub fn residuals(&mut self, values: &[f64]) -> Result<Residuals<'_>, Breakdown> {
        let Solved { log_normaliser, variance, misfit, .. } = self.solve(values)?;
        let (alpha, is_stable, prior) = (self.alpha(variance), self.is_stable(), &self.map.prior);
        self.posterior.invert();
        let root = fitted_root(&self.posterior, prior);
        let noise: Vec<f64> = (0..alpha.len()).map(|row| self.compiled.noise_variance(row, variance)).collect();
        let (explained, (diagonal, inverse)) = match &mut self.exact {
            None => {
                let precisions: Vec<f64> = noise.iter().map(|noise| noise.recip()).collect();
                (
                    ColRef::from_slice(&precisions).as_diagonal() * self.compiled.columns.to_matrix() * root,
                    (precisions, None),
                )
            }
            Some(exact) => {
                let mut explained = &exact.whitened * root;
                exact.space.finish_solve(explained.as_mut());
                (explained, exact.space.invert())
            }
        };
        let quadratic_form = misfit + self.posterior.penalty(prior, Role::Normal);
        // With no noise at the flat limit, a fold's block of the precision is singular to rounding.
        let has_blocks =
            self.data.matrix.is_none() || inverse.is_some() && !(is_stable && self.compiled.design.is_noiseless());
        Ok(Residuals { alpha, noise, diagonal, inverse, has_blocks, explained, quadratic_form, log_normaliser })
    }

    /// Writes an exact draw of the weights, and of σ in the Student-t process.
    pub fn draw(&mut self, values: &mut [f64], random: &mut Random, weights: &mut [f64]) -> Result<(), Breakdown> {
        let Evidence { precision, degrees_of_freedom, .. } = self.solve(values)?.evidence;
        let shape = 0.5 * degrees_of_freedom;
        let scale = if shape.is_finite() { (shape / (precision * random.gamma(shape))).sqrt() } else { 1.0 };
        self.shift.fill_with(|| scale * random.normal());
        self.posterior.transform(&self.map.prior, &self.shift, weights);
        if let (Some(sigma), Some(weight), true) = (self.sigma, weights.last_mut(), shape.is_finite()) {
            (values[sigma], *weight) = (scale, log_weight(scale));
        }
        Ok(())
    }
}

impl EvidenceSolver for GaussianSolver<'_> {
    fn log_evidence(&mut self, values: &[f64], slopes: &mut [f64]) -> Result<f64, Breakdown> {
        let Solved { evidence, variance, precision, misfit, .. } = self.solve(values)?;
        let Compiled { design, training, .. } = self.compiled;
        self.posterior.invert();
        self.posterior.evidence_gradient(&self.map.prior, evidence.precision, &mut self.gradient);
        self.map.pull_back(&self.gradient, |j| evidence.precision * precision * self.slope[j], slopes);
        let objective = self.objective(evidence);
        if self.is_stable() {
            return self.difference(values, slopes).map(|()| objective);
        }
        let by_log_sigma = match &mut self.exact {
            None => match &mut self.row_noise {
                None => misfit + self.gradient.degrees_of_freedom - design.row_count as f64,
                Some(_) if variance == 0.0 => 0.0,
                Some(rows) => rows.by_log_sigma(
                    self.compiled,
                    &self.data.residuals,
                    &self.shift,
                    &self.posterior,
                    &self.map.prior,
                ),
            },
            Some(exact) => {
                exact.finish_alpha(&self.shift);
                let (counts, repeats) =
                    (training.observations.sizes(), (design.row_count - training.row_count()) as f64);
                if let Some(parameters) = &self.informed {
                    let mut information = exact.information(
                        values,
                        parameters,
                        |row| 2.0 * variance / counts[row],
                        &fitted_root(&self.posterior, &self.map.prior),
                    );
                    if let Some(k) = parameters.iter().position(|&own| Some(own) == self.sigma) {
                        information[(k, k)] += 2.0 * training.within_squares / variance;
                    }
                    self.information = Some(information);
                }
                let by_noise = exact.add_slopes(&self.posterior, &self.map.prior, evidence.precision, slopes);
                let between: f64 = by_noise.iter().zip(counts).map(|(slope, count)| slope / count).sum();
                variance * between + training.within_squares / variance - repeats
            }
        };
        if let Some(sigma) = self.sigma {
            slopes[sigma] = by_log_sigma;
        }
        Ok(objective)
    }

    fn take_information(&mut self) -> Option<Mat<f64>> {
        self.information.take()
    }

    fn condition(&mut self, values: &[f64]) -> Result<Conditional, Breakdown> {
        let Solved { evidence, variance, .. } = self.solve(values)?;
        let rounding_error = self.exact.as_ref().map_or(0.0, |exact| exact.rounding_error(&self.data.residuals));
        let (design, scale, row_slopes) =
            (&self.compiled.design, evidence.precision.sqrt().recip(), self.alpha(variance));
        let mut weights = self.map.mode_and_root(&mut self.posterior, scale);
        let conjugate_sigma = design.conjugate.map(|_| scale);
        if conjugate_sigma.is_some() {
            weights[(self.mode.len() - 1, 0)] = log_weight(scale);
        }
        let row_information: Vec<f64> =
            (0..self.data.residuals.len()).map(|row| self.compiled.noise_variance(row, variance).recip()).collect();
        // The diagonal of C⁻¹ is each row's information when the exact terms are counted as noise.
        let exact_noise = self.exact.as_mut().filter(|_| self.compiled.has_basis()).map_or(0.0, |exact| {
            (row_information.iter().sum::<f64>() / exact.space.invert().0.iter().sum::<f64>() - 1.0).clamp(0.0, 1e16)
        });
        Ok(Conditional {
            log_evidence: evidence.log_value,
            weights,
            profiled_root: self.posterior.profiled_root(&self.map.prior) * scale,
            degrees_of_freedom: evidence.degrees_of_freedom,
            conjugate_sigma,
            rounding_error,
            row_slopes,
            row_information,
            exact_noise,
        })
    }
}
