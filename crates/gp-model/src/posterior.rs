//! What a fit keeps in order to predict.

use std::fmt;

use faer::MatRef;
use gp_base::Error;
use gp_latent::{Conditional, RowLikelihood, WeightSummary};
use gp_table::Table;
use serde::{Deserialize, Serialize};

use crate::Model;
use crate::back_end::BackEnd;
use crate::compiled::Compiled;
use crate::design::{Design, ParameterInfo, TermInfo};
use crate::parameter::Treatment;

/// Values of the parameters, each with the weights that go with it.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Posterior {
    /// The terms and the parameters.
    pub design: Design,
    pub(crate) supports: Vec<Support>,
    pub(crate) form: Form,
    /// Every parameter, for one draw after another.
    values: Vec<f64>,
    /// Every weight, for one column after another.
    #[serde(with = "crate::packed")]
    weights: Vec<f64>,
    /// On the sparse back end, unless the fit is draws of independent weights alone. Format 1 never has it.
    #[serde(default)]
    pub(crate) sparse: Option<SparseRows>,
}

/// The training rows of a fit on the sparse back end, from which its sites and its factor are made again.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct SparseRows {
    rows: usize,
    /// One variable after another.
    inputs: Vec<f64>,
    /// The number of weights in its processes.
    latent: usize,
    /// For a point fit, whose one column of weights is the mean. It takes the place of a root of their covariance.
    pub likelihood: Option<RowLikelihood>,
}

impl SparseRows {
    pub fn inputs(&self) -> MatRef<'_, f64> {
        MatRef::from_column_major_slice(&self.inputs, self.rows, self.inputs.len() / self.rows)
    }

    fn sizes_agree(&self, design: &Design, form: Form) -> bool {
        let is_code =
            |variable: usize, levels: usize| self.inputs().col(variable).iter().all(|&code| (code as usize) < levels);
        let has_length =
            |values: &[f64], power: u32| self.rows.checked_mul(design.varying.pow(power)) == Some(values.len());
        self.rows > 0
            && self.rows.checked_mul(design.variables.len()) == Some(self.inputs.len())
            && self.inputs().is_all_finite()
            && design
                .components
                .iter()
                .filter_map(|component| component.kind.level_variable())
                .all(|by| is_code(by, design.variables[by].level_count()))
            && match (&self.likelihood, form) {
                (Some(rows), Form::Point { columns: 1, .. }) => {
                    has_length(&rows.gradient, 1) && has_length(&rows.curvature, 2)
                }
                (None, Form::Draws { .. }) => true,
                _ => false,
            }
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub(crate) enum Form {
    /// A column of weights for each draw.
    Draws { count: usize },
    /// One set of values. The columns are the weights' mean, then R, where RRᵀ is their scale matrix.
    Point { columns: usize, degrees_of_freedom: f64 },
}

/// Where one predictor's exact terms were observed.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Support {
    pub predictor: usize,
    pub rows: usize,
    /// One variable after another.
    inputs: Vec<f64>,
    pub observed: Observed,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) enum Observed {
    /// The values are weights, from this one on.
    Latent { first_weight: usize },
    /// Each row has the mean of so many Gaussian responses.
    Responses { means: Vec<f64>, counts: Vec<f64> },
}

impl Support {
    fn new(predictor: usize, inputs: MatRef<'_, f64>, observed: Observed) -> Self {
        Self { predictor, rows: inputs.nrows(), inputs: flatten(inputs), observed }
    }

    pub fn inputs(&self) -> MatRef<'_, f64> {
        MatRef::from_column_major_slice(&self.inputs, self.rows, self.inputs.len() / self.rows)
    }
}

fn flatten(matrix: MatRef<'_, f64>) -> Vec<f64> {
    matrix.col_iter().flat_map(|column| column.iter().copied()).collect()
}

impl Posterior {
    fn new(
        compiled: &Compiled,
        form: Form,
        values: Vec<f64>,
        weights: Vec<f64>,
        likelihood: Option<RowLikelihood>,
    ) -> Self {
        let (Compiled { design, training, processes, .. }, inputs) = (compiled, compiled.training.inputs.as_ref());
        let is_sparse = design.back_end == BackEnd::Sparse;
        let latent = processes.iter().filter(|_| !is_sparse).map(|process| {
            let sites = process.site_inputs(inputs, 0..process.site_rows.len());
            Support::new(process.predictor, sites.as_ref(), Observed::Latent { first_weight: process.first_weight })
        });
        let responses = design.exact_noise().map(|_| {
            let (means, counts) = (training.observations.responses().to_vec(), training.observations.sizes().to_vec());
            Support::new(0, inputs, Observed::Responses { means, counts })
        });
        let sparse = (is_sparse && (likelihood.is_some() || !processes.is_empty())).then(|| SparseRows {
            rows: inputs.nrows(),
            inputs: flatten(inputs),
            latent: compiled.latent_count(),
            likelihood,
        });
        // What is worked out from the fit later, such as a score, must be as exact as the fit was.
        let mut design = design.clone();
        if design.neighbours.is_none() {
            design.forbid_neighbours();
        }
        Self { design, supports: latent.chain(responses).collect(), form, values, weights, sparse }
    }

    /// From the `conditional` at these `values` of the parameters.
    pub fn at_point(compiled: &Compiled, mut values: Vec<f64>, conditional: &Conditional) -> Self {
        compiled.design.read_coefficients(&conditional.weights.mean[compiled.latent_count()..], &mut values);
        if let (Some(sigma), Some(value)) = (compiled.design.sigma(), conditional.conjugate_sigma) {
            values[sigma] = value;
        }
        let WeightSummary { mean, root, likelihood, .. } = &conditional.weights;
        let root = root.subcols(0, if likelihood.is_some() { 0 } else { root.ncols() });
        let form = Form::Point { columns: 1 + root.ncols(), degrees_of_freedom: conditional.degrees_of_freedom };
        let weights = mean.iter().chain(root.col_iter().flat_map(|column| column.iter())).copied().collect();
        Self::new(compiled, form, values, weights, likelihood.clone())
    }

    /// What a Gaussian model tends to as its lengthscales grow, on data that are a constant shift
    /// from its mean and its free trend.
    pub fn constant_limit(model: &Model, table: &Table) -> Result<Self, Error> {
        let (design, rows, observations, _) = Design::resolve(model, table)?;
        let inputs = rows.values.subcols(0, design.variables.len());
        let problem = "the constant limit needs a Gaussian response that is a constant shift from its mean \
                       and any free trend"
            .into();
        let (design, weights) = design.constant_limit(inputs, &observations).ok_or(Error::Request { problem })?;
        let form = Form::Point { columns: 1, degrees_of_freedom: f64::INFINITY };
        Ok(Self {
            values: vec![0.0; design.parameters.len()],
            design,
            supports: Vec::new(),
            form,
            weights,
            sparse: None,
        })
    }

    /// Those of a Student-t posterior: infinite for a normal one, and for draws.
    pub fn degrees_of_freedom(&self) -> f64 {
        if let Form::Point { degrees_of_freedom, .. } = self.form { degrees_of_freedom } else { f64::INFINITY }
    }

    /// From `count` draws of every parameter and every weight, laid end to end.
    pub fn from_draws(compiled: &Compiled, count: usize, values: Vec<f64>, weights: Vec<f64>) -> Self {
        Self::new(compiled, Form::Draws { count }, values, weights, None)
    }

    /// How many sets of values there are, and how many columns of weights go with each.
    pub fn shape(&self) -> (usize, usize) {
        match self.form {
            Form::Draws { count } => (count, 1),
            Form::Point { columns, .. } => (1, columns),
        }
    }

    /// The values of all parameters in one draw.
    pub fn values(&self, draw: usize) -> &[f64] {
        &self.values[draw * self.design.parameters.len()..][..self.design.parameters.len()]
    }

    /// Whether a set of values has the same hyperparameters as an `earlier` one, so that they can share a
    /// factorisation. Sets that were drawn at one anchor do.
    pub(crate) fn repeats_hyperparameters(&self, earlier: usize, set: usize) -> bool {
        let pairs = self.values(earlier).iter().zip(self.values(set));
        pairs.zip(&self.design.parameters).all(|((a, b), parameter)| a == b || parameter.treatment != Treatment::Free)
    }

    /// Whether any term is exact.
    pub fn has_exact_terms(&self) -> bool {
        self.design.has_exact_terms()
    }

    /// The same model with these `values` and no weights, which serves only where those are integrated out.
    pub(crate) fn without_weights<'a>(&self, values: impl ExactSizeIterator<Item = &'a [f64]>) -> Self {
        let (design, form) = (self.design.clone(), Form::Draws { count: values.len() });
        Self {
            design,
            supports: Vec::new(),
            form,
            values: values.flatten().copied().collect(),
            weights: Vec::new(),
            sparse: None,
        }
    }

    pub(crate) fn latent_count(&self) -> usize {
        self.supports
            .iter()
            .filter(|support| matches!(support.observed, Observed::Latent { .. }))
            .map(|support| support.rows)
            .chain(self.sparse.as_ref().map(|rows| rows.latent))
            .sum()
    }

    /// The weights of one draw, or the mean of a point fit's.
    pub(crate) fn weights_in(&self, set: usize) -> &[f64] {
        let (sets, width) = self.shape();
        &self.weights[set * self.weights.len() / sets..][..self.weights.len() / (sets * width)]
    }

    pub(crate) fn weights(&self) -> MatRef<'_, f64> {
        let (sets, width) = self.shape();
        MatRef::from_column_major_slice(&self.weights, self.design.weight_count(self.latent_count()), sets * width)
    }

    /// What the variances of terms are relative to: σ² in the Student-t process.
    pub fn variance_unit(&self, values: &[f64]) -> f64 {
        self.design.conjugate.and(self.design.sigma()).map_or(1.0, |sigma| values[sigma].powi(2))
    }

    /// The named parameters.
    pub fn parameters(&self) -> Vec<ParameterInfo> {
        self.design.describe_parameters()
    }

    /// Where a name is among [`Self::parameters`].
    pub fn find_parameter(&self, name: &str) -> Result<usize, Error> {
        let known: Vec<String> = self.parameters().into_iter().map(|parameter| parameter.name).collect();
        known.iter().position(|own| own == name).ok_or(Error::UnknownParameter { name: name.into(), known })
    }

    /// The smooth terms.
    pub fn terms(&self) -> Vec<TermInfo> {
        self.design.describe_terms()
    }

    /// The name of the family.
    pub fn family(&self) -> &str {
        self.design.family.name()
    }

    /// The number of rows that were fitted.
    pub fn row_count(&self) -> usize {
        self.design.row_count
    }

    /// The family, the data and each smooth term, a line each.
    pub fn write_heading(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.design.write_heading(f)
    }

    /// Whether all sizes and indices agree, as they may not in one that was read from a file.
    pub fn sizes_agree(&self) -> bool {
        let (sets, width) = self.shape();
        let is_whole = |support: &Support| {
            support.rows > 0
                && support.rows.checked_mul(self.design.variables.len()) == Some(support.inputs.len())
                && !support.inputs.is_empty()
        };
        let is_observed = |support: &Support| match &support.observed {
            Observed::Latent { first_weight } => first_weight.saturating_add(support.rows) <= self.latent_count(),
            Observed::Responses { means, counts } => means.len() == support.rows && counts.len() == support.rows,
        };
        self.design.sizes_agree()
            && self.supports.iter().all(is_whole)
            && self.supports.iter().all(is_observed)
            && sets.min(width) > 0
            && self
                .sparse
                .iter()
                .all(|rows| rows.latent <= self.weights.len() && rows.sizes_agree(&self.design, self.form))
            && sets.checked_mul(self.design.parameters.len()) == Some(self.values.len())
            && (sets * width).checked_mul(self.design.weight_count(self.latent_count())) == Some(self.weights.len())
    }

    /// Whether fitting could have given these values, which are finite and suit the family. Its sizes
    /// must already be known to agree.
    pub fn could_be_fitted(&self) -> bool {
        let holds_responses = |observed: &Observed| matches!(observed, Observed::Responses { .. });
        let is_sparse = self.design.back_end == BackEnd::Sparse;
        let needs_rows = matches!(self.form, Form::Point { .. }) || self.has_exact_terms();
        self.design.could_be_fitted()
            && self.supports.iter().all(|support| holds_responses(&support.observed) == self.design.is_collapsed)
            && if is_sparse {
                self.supports.is_empty() && self.sparse.is_some() == needs_rows
            } else {
                self.sparse.is_none()
            }
            && self.degrees_of_freedom() > 0.0
            && self.weights().is_all_finite()
            && (0..self.shape().0).flat_map(|set| self.values(set)).all(|value| value.is_finite())
    }
}
