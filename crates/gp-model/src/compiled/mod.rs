//! A model with its data, ready for an optimiser or a sampler.

mod pilots;
mod streaming;

use std::borrow::Cow;
use std::sync::Arc;

use faer::Mat;
use gp_base::{Breakdown, Error, Warning};
use gp_exact::internal::Workload;
use streaming::Stream;

use crate::basis::choose_first_bases;
use crate::columns::Columns;
use crate::coordinates::Coordinates;
use crate::criteria::{Criterion, Prepared};
use crate::design::{Design, ParameterInfo};
use crate::feasibility::{check_identified, check_noise, check_size};
use crate::large::{Source, refuse};
use crate::memory::Footprint;
use crate::objective::{Maximised, Objective};
use crate::parameter::{Meaning, Purpose, Treatment};
use crate::posterior::Posterior;
use crate::scales::{start, stray_warnings};
use crate::sites::Sites;
use crate::solver::{Conditional, EvidenceSolver, GaussianData, GaussianSolver, LaplaceSolver};
use crate::training::Training;
use crate::watch::Watch;
use crate::{Model, Rows};

/// A model whose solvers and bases are settled. Threads share it, and each makes its own [`Objective`].
pub struct Compiled {
    pub(crate) design: Design,
    pub(crate) training: Arc<Training>,
    pub(crate) purpose: Purpose,
    pub(crate) coordinates: Coordinates,
    pub(crate) sites: Vec<Sites>,
    pub(crate) columns: Columns,
    pub(crate) gaussian: Option<GaussianData>,
    pub(crate) criterion: Option<Arc<Prepared>>,
    pub(crate) stream: Option<Stream>,
    pub(crate) watch: Option<Watch>,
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
    /// Its parameter's natural size: for a lengthscale, the range of its input.
    pub unit: f64,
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
    /// Checks `model` against the `rows`, and gives each smooth term a first solver and basis.
    /// Chunks are read once for their pilot, on the current thread pool.
    pub fn new(model: &Model, rows: Rows<'_>, purpose: Purpose) -> Result<(Self, Vec<Warning>), Error> {
        Self::build(model, rows, purpose, None)
    }

    /// The same, to be optimised by a criterion in place of the evidence.
    pub fn for_criterion(model: &Model, rows: Rows<'_>, criterion: Criterion) -> Result<(Self, Vec<Warning>), Error> {
        if !matches!(rows.0, Source::Table(_)) {
            return refuse("takes the methods `nuts`, `ml`, `reml` and `map`");
        }
        Self::build(model, rows, criterion.purpose(), Some(criterion))
    }

    fn build(
        model: &Model,
        Rows(source): Rows<'_>,
        purpose: Purpose,
        criterion: Option<Criterion>,
    ) -> Result<(Self, Vec<Warning>), Error> {
        let (table, stream) = match source {
            Source::Table(table) | Source::Summary(table, _) => (Cow::Borrowed(table), None),
            Source::Chunks(chunks) => {
                let (pilot, rows) = chunks.pilot(model)?;
                let stream = Stream::awaiting(chunks, rows as f64 / pilot.row_count() as f64);
                (Cow::Owned(pilot), Some(stream))
            }
        };
        let (mut design, training, mut warnings) = Design::build(model, &table, purpose, criterion.as_ref())?;
        if !matches!(source, Source::Table(_)) {
            design.require_bases()?;
            warnings.retain(|warning| warning.code() != "missing_rows");
        }
        warnings.extend(stray_warnings(&design, &training, matches!(source, Source::Table(_)).then_some(&table)));
        let criterion = criterion
            .map(|criterion| Prepared::new(criterion, &mut design, training.row_count()))
            .transpose()?
            .map(Arc::new);
        choose_first_bases(&mut design, &training, purpose)?;
        check_noise(&design)?;
        let compiled = Self { criterion, stream, ..Self::assemble(design, Arc::new(training), purpose)? };
        check_identified(&compiled.design, &compiled.training)?;
        match source {
            Source::Summary(..) if compiled.is_automatic() => refuse("needs the bases that the summary was made on"),
            Source::Summary(_, summary) => Ok((compiled.with_summary(summary, None)?, warnings)),
            _ => Ok((compiled, warnings)),
        }
    }

    /// The same data and inference, on other solvers and bases.
    pub(crate) fn redesigned(&self, design: Design) -> Result<Self, Error> {
        let assembled = Self::assemble(design, self.training.clone(), self.purpose)?;
        Self { criterion: self.criterion.clone(), watch: self.watch.clone(), ..assembled }.following(self)
    }

    pub(crate) fn assemble(design: Design, training: Arc<Training>, purpose: Purpose) -> Result<Self, Error> {
        let sites = Sites::find(&design, &training);
        let latent = sites.last().map_or(0, |sites| sites.weights().end);
        check_size(&design, training.row_count(), latent)?;
        Footprint::of(&design, training.row_count(), latent, purpose == Purpose::Sample).check()?;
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
            criterion: None,
            stream: None,
            watch: None,
        })
    }

    /// The noise variance in a training row, given σ².
    pub(crate) fn noise_variance(&self, row: usize, variance: f64) -> f64 {
        self.design.noise_variance(
            self.training.inputs.as_ref(),
            row,
            self.training.observations.sizes()[row],
            variance,
        )
    }

    /// Whether a Gaussian model's noise at `position` is next to nothing beside the data's spread.
    pub fn is_nearly_noiseless(&self, position: &[f64]) -> bool {
        let sigma = self.design.sigma().filter(|_| {
            self.design.is_collapsed && self.design.conjugate.is_none() && self.design.known_noise.is_none()
        });
        sigma
            .is_some_and(|sigma| self.coordinates.values(position)[sigma] < 1e-5 * self.design.parameters[sigma].unit())
    }

    /// The value of each named parameter that has a coordinate.
    pub fn named_values(&self, position: &[f64]) -> Vec<(String, f64)> {
        let mut values = self.coordinates.values(position);
        if !self.design.is_collapsed {
            self.design.uncentre_intercepts(&mut values);
        }
        self.coordinates
            .stretches(position)
            .map(|(index, _)| (self.design.parameters[index].name.clone(), values[index]))
            .collect()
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

    /// The memory that it takes.
    pub fn footprint(&self) -> Footprint {
        Footprint::of(&self.design, self.row_count(), self.latent_count(), self.purpose == Purpose::Sample)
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
            unit: parameter.unit(),
        })
    }

    /// The `number`th place to start a search.
    pub fn start(&self, number: usize, seed: u64) -> Vec<f64> {
        start(&self.design, &self.coordinates, number, seed)
    }

    /// The workload of a solver that `is_searching`, and otherwise is used at one position.
    fn workload(&self, is_searching: bool) -> Workload {
        match self.purpose {
            Purpose::Sample => Workload::Sampling,
            _ if is_searching && self.coordinates.dimension() > 0 => Workload::Search,
            _ => Workload::Once,
        }
    }

    fn solver(&self, is_searching: bool) -> Result<Box<dyn EvidenceSolver + '_>, Error> {
        Ok(match &self.gaussian {
            Some(data) => Box::new(GaussianSolver::new(self, data, self.workload(is_searching))?),
            None => Box::new(LaplaceSolver::new(self)?),
        })
    }

    pub(crate) fn gaussian_solver(&self, is_searching: bool) -> Result<GaussianSolver<'_>, Error> {
        GaussianSolver::new(self, self.gaussian.as_ref().ok_or(Breakdown::NotFinite)?, self.workload(is_searching))
    }

    /// The value at `position` of the criterion that the model was compiled for, if any.
    pub fn criterion_value(&self, position: &[f64]) -> Result<Option<f64>, Error> {
        self.criterion
            .as_ref()
            .map(|criterion| Ok(criterion.evaluate(self, &mut self.gaussian_solver(false)?, position)?.0))
            .transpose()
    }

    /// The function to maximise, with its own workspace.
    pub fn objective(&self) -> Result<Objective<'_>, Error> {
        let solver = match &self.criterion {
            Some(criterion) => Maximised::Criterion(criterion, Box::new(self.gaussian_solver(true)?)),
            None => Maximised::Evidence(self.solver(true)?),
        };
        Ok(Objective::new(self, solver))
    }

    pub(crate) fn condition(&self, position: &[f64]) -> Result<Conditional, Error> {
        Ok(self.solver(false)?.condition(&self.coordinates.values(position))?)
    }

    /// Warns if rounding at `position` is large enough to show in draws.
    pub fn rounding_warning(&self, position: &[f64]) -> Option<Warning> {
        self.design.is_collapsed.then(|| self.condition(position).ok()?.rounding_warning(1e-4)).flatten()
    }

    /// Conditions at `position`, whose own covariance is RRᵀ for the given `root`.
    pub fn solve_at(&self, position: &[f64], root: &Mat<f64>) -> Result<PointSolution, Error> {
        let conditional = self.condition(position)?;
        let (log_evidence, standard_errors) =
            (conditional.log_evidence, self.standard_errors(position, root, &conditional));
        let mut posterior = Posterior::at_point(self, position, &conditional);
        let rounding = conditional.rounding_warning(1e-6);
        let mut warnings = self.review_by(conditional, position, &[]).report(&mut posterior)?;
        warnings.extend(rounding);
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
