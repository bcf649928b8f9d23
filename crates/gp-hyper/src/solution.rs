//! A model conditioned on its data at the estimate, with standard errors.

use faer::Mat;
use gp_base::{Error, Warning};
use gp_latent::Conditional;
use gp_model::internal::{Posterior, Treatment};

use crate::laplace_bias;
use crate::problem::Problem;

/// A model conditioned on its data at one position.
pub struct PointSolution {
    /// What predicts.
    pub posterior: Posterior,
    /// log p(y | position), with all its constants.
    pub log_evidence: f64,
    /// Each parameter's standard error: zero if it is fixed.
    pub standard_errors: Vec<f64>,
    /// What limits its accuracy there.
    pub warnings: Vec<Warning>,
}

impl Problem {
    /// Conditions at `position`, whose covariance as an estimate is RRᵀ for the given `root`.
    pub fn solve_at(&self, position: &[f64], root: &Mat<f64>) -> Result<PointSolution, Error> {
        let (condition, check) = (|| self.condition_at(position), || laplace_bias::warning(self, position, root));
        let (conditional, bias) = self.side_by_side(condition, check);
        let conditional = conditional?;
        let (log_evidence, standard_errors) =
            (conditional.log_evidence, self.standard_errors(position, root, &conditional));
        let mut posterior = Posterior::at_point(self, self.coordinates.values(position), &conditional);
        let rounding = conditional.rounding_warning(1e-6);
        let mut warnings = self.review_by(conditional, position, &[]).report(&mut posterior)?;
        warnings.extend(rounding.into_iter().chain(bias));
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
        let (summary, mut weights) = (&conditional.weights, vec![0.0; self.weight_count()]);
        for column in summary.root.col_iter().chain(summary.profiled_root.col_iter()) {
            summary.dense_weights.iter().zip(column.iter()).for_each(|(&j, entry)| weights[j] = *entry);
            changes.fill(0.0);
            self.design.read_coefficients(&weights[first..], &mut changes);
            add(&changes);
        }
        for column in root.col_iter() {
            let mut changes = self.coordinates.changes(position, column.iter().copied());
            self.design.convert_to_reported(&mut changes);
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
