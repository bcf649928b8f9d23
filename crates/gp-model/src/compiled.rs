//! A model with its data, on settled solvers and bases.

use std::sync::Arc;

use gp_base::{Breakdown, Error};
use gp_exact::internal::{Conditioning, Workload};
use gp_latent::{
    Conditional, DenseEngine, Engine, EvidenceSolver, ExactTerms, GaussianData, GaussianRows, GaussianSolver, Informed,
    LaplaceSolver, Response, SparseEngine,
};

use crate::back_end::BackEnd;
use crate::design::{Design, Neighbours, ParameterInfo};
use crate::parameter::{Meaning, Purpose, Treatment};
use crate::plan::{Footprint, Plan};
use crate::process::Process;
use crate::training::Training;

/// With more points than this, one gradient costs as much as a whole climb on a few hundred of the rows.
const LARGE_MATRIX: usize = 600;

/// Below so many nanoseconds for a gradient, a search is quick enough with the true curvature, which takes differences.
const DEAR_GRADIENT: f64 = 5e5;

/// What the solvers of one model share. It is plain data, which threads read and never change.
pub struct Compiled {
    /// The terms and the parameters.
    pub design: Design,
    /// The rows, which models that differ only in their bases share.
    pub training: Arc<Training>,
    /// The inference that it was compiled for.
    pub purpose: Purpose,
    /// Its back end, and what that costs.
    pub plan: Plan,
    /// Its blocks, arranged for that back end.
    pub engine: Engine,
    pub(crate) processes: Vec<Process>,
    pub(crate) gaussian: Option<GaussianData>,
}

impl Compiled {
    /// Gives a `design` whose bases are chosen its back end, and forms its blocks, unless it is too large.
    pub fn assemble(mut design: Design, training: Arc<Training>, purpose: Purpose) -> Result<Self, Error> {
        let (plan, inputs) = (training.plan(&design, purpose)?, training.inputs.as_ref());
        plan.footprint.check()?;
        design.back_end = plan.back_end;
        if plan.has_neighbours {
            let [typical, _] = design.first_guesses();
            design.expect_neighbours(typical);
        } else {
            design.neighbours = None;
        }
        let processes = Process::find(&design, design.arrangement(), inputs);
        let (shape, blocks) = (design.shape(inputs.nrows()), design.blocks(&processes, inputs)?);
        let engine = match plan.back_end {
            BackEnd::Dense => DenseEngine::new(shape, blocks)?.into(),
            BackEnd::Sparse => SparseEngine::new(shape, blocks)?.into(),
        };
        let mut compiled = Self { design, training, purpose, plan, engine, processes, gaussian: None };
        compiled.gaussian = compiled.design.is_collapsed.then(|| compiled.gaussian_data()).transpose()?;
        Ok(compiled)
    }

    fn free_parameters(&self) -> impl Iterator<Item = usize> {
        (0..self.parameter_count()).filter(|&index| self.design.parameters[index].treatment == Treatment::Free)
    }

    fn gaussian_data(&self) -> Result<GaussianData, Error> {
        let Self { design, training, .. } = self;
        let rows = GaussianRows {
            means: training.observations.responses().to_vec(),
            counts: training.observations.sizes().to_vec(),
            within_squares: training.within_squares,
            total: design.row_count,
            known_variances: design.known_noise.map(|sds| training.inputs.col(sds).iter().map(|sd| sd * sd).collect()),
            log_constant: training.log_constant,
            sigma: design.sigma(),
            scale: design.noise_scale(),
        };
        let exact = design.exact_noise().map(|sum| {
            let is_own = |index: &usize| sum.parameters.contains(index) || rows.sigma == Some(*index);
            let points = sum.points(training.inputs.as_ref())?;
            let conditioning = design.neighbours.as_ref().map(|Neighbours { count, values, .. }| {
                Arc::new(Conditioning::new(&sum.at(values).covariance.scaled_coordinates(&points), *count))
            });
            Ok::<_, Error>(ExactTerms {
                points,
                conditioning,
                free: self.free_parameters().filter(is_own).collect(),
                polynomials: design.polynomial_columns(),
                covariance: sum.covariance,
                parameters: sum.parameters,
            })
        });
        let exact = exact.transpose()?;
        let data = GaussianData::new(&self.engine, rows, design.anchor(self.latent_count()), exact);
        Ok(if self.purpose == Purpose::Sample { data.with_skeleton() } else { data })
    }

    /// The likelihood, for the solvers of a model that is not collapsed.
    pub fn response(&self) -> Response<'_> {
        let Training { observations, log_constant, spread, .. } = &*self.training;
        let second =
            self.design.components.iter().filter(|component| component.predictor == 1 && self.design.varying == 1);
        let mut constants = second.filter_map(|component| component.kind.as_family_parameter());
        Response {
            family: &*self.design.family,
            observations,
            log_constant: *log_constant,
            spread: *spread,
            dispersion: constants.find(|own| own.bounds.is_none()).map(|own| own.parameter),
        }
    }

    /// The solver that the model needs, with a workspace of its own. Unless it `is_searching`, it is used at one position.
    pub fn solver(&self, is_searching: bool) -> Result<Box<dyn EvidenceSolver + '_>, Error> {
        Ok(match self.gaussian {
            Some(_) => Box::new(self.gaussian_solver(is_searching)?),
            None => Box::new(LaplaceSolver::new(&self.engine, self.response())),
        })
    }

    /// The same for work that needs only four decimal places of the evidence, as it leads up to sampling or has nearest
    /// neighbours, whose own error is larger.
    pub fn rough_solver(&self, is_searching: bool) -> Result<Box<dyn EvidenceSolver + '_>, Error> {
        if self.gaussian.is_some() || (self.purpose != Purpose::Sample && self.design.neighbours.is_none()) {
            return self.solver(is_searching);
        }
        Ok(Box::new(LaplaceSolver::new(&self.engine, self.response()).rough()))
    }

    /// The same for a Gaussian response, whose solver also gives residuals and draws.
    pub fn gaussian_solver(&self, is_searching: bool) -> Result<GaussianSolver<'_>, Error> {
        let workload = match self.purpose {
            Purpose::Sample => Workload::Sampling,
            _ if is_searching && self.free_parameters().next().is_some() => Workload::Search,
            _ => Workload::Once,
        };
        let mut solver =
            GaussianSolver::new(&self.engine, self.gaussian.as_ref().ok_or(Breakdown::NotFinite)?, workload);
        if let Some(parameters) = self.informed_parameters().filter(|_| is_searching) {
            solver.inform(parameters);
        }
        if self.has_basis() {
            solver.measure_exact_noise();
        }
        Ok(solver)
    }

    /// The posterior of the weights at these `values` of all the parameters.
    pub fn condition(&self, values: &[f64]) -> Result<Conditional, Error> {
        Ok(self.solver(false)?.condition(values)?)
    }

    /// The free parameters, if a gradient is dear and their average information can come with it.
    fn informed_parameters(&self) -> Option<Vec<Informed>> {
        let is_linear = self.plan.back_end == BackEnd::Sparse || self.design.filter_size().is_some();
        let is_dear = self.has_large_matrix() || (is_linear && self.plan.nanoseconds > DEAR_GRADIENT);
        (is_dear && self.design.conjugate.is_none()).then_some(())?;
        let informed = |parameter: usize| {
            let own = &self.design.parameters[parameter];
            (own.meaning != Meaning::Coefficient).then_some(Informed { parameter, is_positive: own.is_positive() })
        };
        self.free_parameters().map(informed).collect()
    }

    /// The number of latent values of exact terms, which come first among the weights.
    pub fn latent_count(&self) -> usize {
        Process::weight_count(&self.processes)
    }

    /// The number of latent values, basis weights and coefficients.
    pub fn weight_count(&self) -> usize {
        self.design.weight_count(self.latent_count())
    }

    /// The number of rows, once those with equal inputs are merged.
    pub fn row_count(&self) -> usize {
        self.training.row_count()
    }

    /// The memory that it takes.
    pub fn footprint(&self) -> Footprint {
        self.plan.footprint
    }

    /// The number of named and hidden parameters.
    pub fn parameter_count(&self) -> usize {
        self.design.parameters.len()
    }

    /// The named parameters.
    pub fn parameters(&self) -> Vec<ParameterInfo> {
        self.design.describe_parameters()
    }

    /// Whether any term is on a basis.
    pub fn has_basis(&self) -> bool {
        self.design.smooths().any(|(_, smooth)| smooth.basis.is_some())
    }

    /// Whether exact terms need a dense matrix so large that only one search should hold one at a time.
    pub fn has_large_matrix(&self) -> bool {
        self.matrix_points() > LARGE_MATRIX
    }

    /// The points of the exact terms that need a kernel matrix on the dense back end.
    pub fn matrix_points(&self) -> usize {
        match self.design.back_end {
            BackEnd::Sparse => 0,
            BackEnd::Dense if self.design.needs_matrix() => self.row_count(),
            BackEnd::Dense => self.latent_count(),
        }
    }
}
