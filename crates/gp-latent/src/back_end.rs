//! The boundary between the solvers and the linear algebra.

use faer::Mat;
use gp_base::linalg::Singular;
use gp_base::{Breakdown, Random};

use crate::block::{Role, Shape};
use crate::prior::WeightPrior;
use crate::quadratic::{Quadratic, RowLikelihood};

/// The step of the forward differences in an average information. It keeps about five digits, which is plenty for a
/// curvature.
pub(crate) const INFORMATION_STEP: f64 = 1e-5;

/// A parameter that an average information is by.
#[derive(Debug, Clone, Copy)]
pub struct Informed {
    /// Its place among the model's parameters.
    pub parameter: usize,
    /// Whether the information is by its logarithm, as a gradient is. Otherwise it is a correlation.
    pub is_positive: bool,
}

impl Informed {
    /// All the `values`, with this one a step further.
    pub(crate) fn moved(self, values: &[f64]) -> Vec<f64> {
        let (mut moved, value) = (values.to_vec(), values[self.parameter]);
        moved[self.parameter] =
            if self.is_positive { value * INFORMATION_STEP.exp() } else { value + INFORMATION_STEP };
        moved
    }
}

/// The posterior of a model's weights under a quadratic log likelihood, in memory that one thread reuses.
///
/// With prior precision Q, columns Φ and curvature W in the rows, the posterior precision is P = Q + ΦᵀWΦ. The calls
/// after [`Self::factor`] describe that factorisation, and are given the same likelihood.
pub trait BackEnd: Send {
    /// The rows and predictors.
    fn shape(&self) -> Shape;

    /// The prior at the last [`Self::set_parameters`].
    fn prior(&self) -> &WeightPrior;

    /// How many weights are integrated under a flat prior.
    fn flat_count(&self) -> usize;

    /// Moves the prior to these `values` of the parameters.
    fn set_parameters(&mut self, values: &[f64]) -> Result<(), Breakdown>;

    /// predictors = Φ weights.
    fn multiply(&mut self, weights: &[f64], predictors: &mut [f64]);

    /// A likelihood of zero, for [`Self::expand`] to fill.
    fn new_likelihood(&self) -> Quadratic;

    /// Completes a `likelihood` from its `gradient` and its `curvature` in the rows at its anchor.
    fn expand(&mut self, gradient: &[f64], curvature: &[f64], likelihood: &mut Quadratic);

    /// Rewrites a `likelihood` that will be factored many times in whatever form makes that cheapest. Its value may
    /// change by a constant.
    fn prepare_for_reuse(&mut self, _likelihood: &mut Quadratic) {}

    /// Factors P and finds the mode, for the log likelihood `precision` × `likelihood`.
    fn factor(&mut self, likelihood: &Quadratic, precision: f64) -> Result<(), Singular>;

    /// log det P - log det Q over the integrated weights, where a flat prior has density 1 in its weight's units.
    fn log_determinant(&self) -> f64;

    /// Writes the mode of the weights.
    fn mode(&self, weights: &mut [f64]);

    /// The mode in the back end's own coordinates, which are zero at the prior mean and affine in the weights.
    fn standard_mode(&self) -> &[f64];

    /// Writes the mode that there would be if the likelihood's gradient were larger by `by_predictors`, both in those
    /// `standard` coordinates and as `weights`. The shift need have only four digits.
    fn shifted_mode(
        &mut self,
        likelihood: &Quadratic,
        by_predictors: &[f64],
        standard: &mut [f64],
        weights: &mut [f64],
    );

    /// aᵀQb for two vectors in those coordinates, over the weights that have this `role`.
    fn prior_product(&self, a: &[f64], b: &[f64], role: Role) -> f64;

    /// For a Gaussian response, what is left of the likelihood's `squares` at the mode.
    fn residual_squares(&mut self, likelihood: &Quadratic) -> f64;

    /// Writes each row's posterior covariance of each pair of predictors. The profiled weights count as uncertain
    /// only `with_profiled`.
    fn row_covariances(&mut self, with_profiled: bool, covariances: &mut [f64]);

    /// A root of the covariance among all the rows, with the profiled weights uncertain, if that has a low rank.
    fn root_among_rows(&mut self) -> Option<Mat<f64>> {
        None
    }

    /// Writes the `gradient` by the parameters of κ (ℓ(ŵ) - ŵᵀQŵ/2) - log det/2 + bᵀΦŵ, for the mode ŵ of the fixed
    /// likelihood ℓ. κ is the `fit_weight`, and b is `by_predictors` or else zero; with b, κ must be 1.
    ///
    /// Returns the degrees of freedom, tr(P⁻¹ΦᵀWΦ) over the integrated weights.
    fn pull_back(
        &mut self,
        likelihood: &Quadratic,
        fit_weight: f64,
        by_predictors: Option<&[f64]>,
        gradient: &mut [f64],
    ) -> f64;

    /// For a Gaussian response: the average information of the logarithms of some positive `parameters`, if that is
    /// cheap. `alpha` is the residuals at the mode over their noise variances, and `by_noise` has a column for each
    /// parameter, which is the derivative of those variances times `alpha`.
    fn average_information(
        &mut self,
        _likelihood: &Quadratic,
        _values_and_parameters: (&[f64], &[Informed]),
        _alpha: &[f64],
        _by_noise: Mat<f64>,
    ) -> Option<Mat<f64>> {
        None
    }

    /// Writes a draw from the posterior, with its spread multiplied by `scale`. No weight may be profiled, and the
    /// likelihood must be concave.
    fn draw(&mut self, likelihood: &Quadratic, scale: f64, random: &mut Random, weights: &mut [f64]);

    /// As [`Self::draw`], but it need write only the weights that have dense columns, as all coefficients do.
    fn draw_dense(&mut self, likelihood: &Quadratic, scale: f64, random: &mut Random, weights: &mut [f64]) {
        self.draw(likelihood, scale, random, weights);
    }

    /// What a fit keeps of the posterior, with its spread multiplied by `scale`.
    fn summarise(&mut self, likelihood: &Quadratic, scale: f64) -> WeightSummary;

    /// About how large a relative error the factorisation may have from cancellation.
    fn rounding_error(&self) -> f64 {
        0.0
    }
}

/// The posterior of the weights at one value of the parameters.
#[derive(Debug, Clone)]
pub struct WeightSummary {
    /// The mean of every weight.
    pub mean: Vec<f64>,
    /// The weights that the roots have rows for. All coefficients are among them.
    pub dense_weights: Vec<usize>,
    /// R, where RRᵀ is their covariance, or their scale matrix under a Student-t posterior.
    pub root: Mat<f64>,
    /// The columns that R lacks because profiled weights are held at their estimates.
    pub profiled_root: Mat<f64>,
    /// If some weights are not in the roots: the likelihood in the varying predictors around the mean, from which the
    /// factor can be made again.
    pub likelihood: Option<RowLikelihood>,
}
