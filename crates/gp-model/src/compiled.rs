//! A model with its data, ready for an optimiser or a sampler.

use std::sync::Arc;

use faer::Mat;

use crate::basis::choose_first_bases;
use crate::columns::Columns;
use crate::coordinates::Coordinates;
use crate::design::{Design, Meaning, ParameterInfo, Purpose, Treatment};
use crate::feasibility::{check_identified, check_noise, check_size};
use crate::posterior::Posterior;
use crate::sites::Sites;
use crate::solver::{Conditional, EvidenceSolver, GaussianData, GaussianSolver, LaplaceSolver};
use crate::training::Training;
use crate::{Breakdown, Error, Model, Table, Warning};

/// A model whose solvers and bases are settled. Threads share it, and each makes its own [`Objective`].
pub struct Compiled {
    pub(crate) design: Design,
    pub(crate) training: Arc<Training>,
    pub(crate) purpose: Purpose,
    pub(crate) coordinates: Coordinates,
    pub(crate) sites: Vec<Sites>,
    pub(crate) columns: Columns,
    pub(crate) gaussian: Option<GaussianData>,
}

/// One coordinate of a position.
#[derive(Debug, Clone, Copy)]
pub struct Coordinate<'a> {
    /// Its parameter's name.
    pub name: &'a str,
    /// Whether it is the lengthscale of a kernel.
    pub is_lengthscale: bool,
    /// Whether the parameter must be positive.
    pub is_positive: bool,
}

/// A model conditioned on its data at one position.
pub struct PointSolution {
    /// What predicts.
    pub posterior: Posterior,
    /// log p(y | position), with all its constants.
    pub log_evidence: f64,
    /// Each parameter's standard error: zero if it is fixed.
    pub standard_errors: Vec<f64>,
    /// The bases that fall short there.
    pub warnings: Vec<Warning>,
}

impl Compiled {
    /// Checks `model` against `table`, and gives each smooth term a first solver and basis.
    pub fn new(model: &Model, table: &Table, purpose: Purpose) -> Result<(Self, Vec<Warning>), Error> {
        let (mut design, training, warnings) = Design::build(model, table, purpose)?;
        choose_first_bases(&mut design, &training, purpose)?;
        check_noise(&design)?;
        let compiled = Self::assemble(design, Arc::new(training), purpose)?;
        check_identified(&compiled.design, &compiled.training)?;
        Ok((compiled, warnings))
    }

    pub(crate) fn assemble(design: Design, training: Arc<Training>, purpose: Purpose) -> Result<Self, Error> {
        let sites = Sites::find(&design, &training);
        check_size(&design, &training, &sites)?;
        let columns = Columns::new(
            &design,
            training.inputs.as_ref(),
            &sites,
            if design.is_collapsed { 1 } else { design.predictors },
        );
        let gaussian = design.is_collapsed.then(|| GaussianData::new(&design, &training, &columns));
        Ok(Self {
            coordinates: Coordinates::new(&design, purpose),
            design,
            training,
            purpose,
            sites,
            columns,
            gaussian,
        })
    }

    pub(crate) fn latent_count(&self) -> usize {
        self.sites.last().map_or(0, |sites| sites.weights().end)
    }

    /// The number of latent values, basis weights and coefficients.
    pub fn weight_count(&self) -> usize {
        self.design.weight_count(self.latent_count())
    }

    /// The number of rows, once those with equal inputs are merged.
    pub fn row_count(&self) -> usize {
        self.training.row_count()
    }

    /// The number of named and hidden parameters.
    pub fn parameter_count(&self) -> usize {
        self.design.parameters.len()
    }

    /// The named parameters.
    pub fn parameters(&self) -> Vec<ParameterInfo> {
        self.design.describe_parameters()
    }

    /// The inference that it was compiled for.
    pub fn purpose(&self) -> Purpose {
        self.purpose
    }

    /// The coordinates of a position, in order.
    pub fn coordinates(&self) -> impl Iterator<Item = Coordinate<'_>> {
        self.coordinates.parameters().map(|parameter| Coordinate {
            name: &parameter.name,
            is_lengthscale: matches!(parameter.meaning, Meaning::Lengthscale | Meaning::PeriodicLengthscale),
            is_positive: parameter.is_positive(),
        })
    }

    /// The `number`th place to start a search.
    pub fn start(&self, number: usize, seed: u64) -> Vec<f64> {
        self.coordinates.start(number, seed)
    }

    fn solver(&self) -> Result<Box<dyn EvidenceSolver + '_>, Error> {
        Ok(match &self.gaussian {
            Some(data) => Box::new(GaussianSolver::new(self, data)?),
            None => Box::new(LaplaceSolver::new(self)?),
        })
    }

    /// The function to maximise, with its own workspace.
    pub fn objective(&self) -> Result<Objective<'_>, Error> {
        let [values, slopes] = [(); 2].map(|()| vec![0.0; self.parameter_count()]);
        Ok(Objective { coordinates: &self.coordinates, solver: self.solver()?, values, slopes })
    }

    pub(crate) fn condition(&self, position: &[f64]) -> Result<Conditional, Error> {
        Ok(self.solver()?.condition(&self.coordinates.values(position))?)
    }

    /// Conditions at `position`, whose own covariance is RRᵀ for the given `root`.
    pub fn solve_at(&self, position: &[f64], root: &Mat<f64>) -> Result<PointSolution, Error> {
        let conditional = self.condition(position)?;
        let (log_evidence, standard_errors) =
            (conditional.log_evidence, self.standard_errors(position, root, &conditional));
        let mut posterior = Posterior::at_point(self, position, &conditional);
        let warnings = self.review_by(conditional, position, &[]).report(&mut posterior)?;
        Ok(PointSolution { posterior, log_evidence, standard_errors, warnings })
    }

    fn standard_errors(&self, position: &[f64], root: &Mat<f64>, conditional: &Conditional) -> Vec<f64> {
        let first = self.latent_count();
        let mut variances = vec![0.0; self.parameter_count()];
        let mut add = |changes: &[f64]| {
            variances.iter_mut().zip(changes).for_each(|(variance, change)| *variance += change * change)
        };

        // Coefficients are linear in the weights, so each column of a root maps as they do.
        let mut changes = vec![0.0; self.parameter_count()];
        for weights in
            [conditional.weights.subcols(1, conditional.weights.ncols() - 1), conditional.profiled_root.as_ref()]
        {
            for column in weights.col_iter() {
                self.design.read_coefficients(&column.iter().skip(first).copied().collect::<Vec<_>>(), &mut changes);
                add(&changes);
            }
        }
        for column in root.col_iter() {
            changes.fill(0.0);
            self.coordinates
                .stretches(position)
                .zip(column.iter())
                .for_each(|((index, stretch), step)| changes[index] = stretch * step);
            self.design.uncentre_intercepts(&mut changes);
            add(&changes);
        }
        if let Some(sigma) =
            self.design.sigma().filter(|&sigma| self.design.parameters[sigma].treatment == Treatment::Conjugate)
        {
            variances[sigma] =
                conditional.conjugate_sigma.unwrap_or_default().powi(2) / (2.0 * conditional.degrees_of_freedom);
        }
        variances.into_iter().map(f64::sqrt).collect()
    }
}

/// The log evidence plus the log prior that the purpose uses. An evaluation allocates nothing.
pub struct Objective<'a> {
    coordinates: &'a Coordinates,
    solver: Box<dyn EvidenceSolver + 'a>,
    values: Vec<f64>,
    slopes: Vec<f64>,
}

impl Objective<'_> {
    /// The value at `position`. Writes its `gradient`.
    pub fn evaluate(&mut self, position: &[f64], gradient: &mut [f64]) -> Result<f64, Breakdown> {
        self.coordinates.write_values(position, &mut self.values);
        let log_evidence = self.solver.log_evidence(&self.values, &mut self.slopes)?;
        let value = log_evidence + self.coordinates.add_prior(position, &self.slopes, gradient);
        if_finite(value, gradient)
    }
}

pub(crate) fn if_finite(value: f64, gradient: &[f64]) -> Result<f64, Breakdown> {
    if value.is_finite() && gradient.iter().all(|slope| slope.is_finite()) {
        Ok(value)
    } else {
        Err(Breakdown::NotFinite)
    }
}
