use std::fmt::Debug;

use faer::{Col, Mat, MatRef};

use crate::noise::Evidence;
use crate::{Error, ExactGp, Functionals};

/// What the evidence is made of, for the contrasts that a trend leaves.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Summary {
    pub count: usize,
    pub log_determinant: f64,
    /// log yᵀPy.
    pub log_quadratic: f64,
    /// The relative rounding error.
    pub error: f64,
}

impl Summary {
    pub fn evidence(self, prior: &ExactGp) -> Evidence {
        prior.scale.evidence(self.count as f64, self.log_determinant, self.log_quadratic.exp())
    }
}

/// The precision of the observations once the trend is integrated out, as P = WᵀW, with Wy.
/// Both are divided by exp(`log_scale`).
pub(crate) struct Whitening {
    pub matrix: Mat<f64>,
    pub responses: Col<f64>,
    pub log_scale: f64,
}

/// An observation, given the others.
pub(crate) struct HeldOut {
    pub residual: f64,
    pub log_sd: f64,
}

/// Means, with a matrix about them.
pub(crate) type Centred = (Col<f64>, Mat<f64>);

/// One way to condition. Variances are those at a known scale.
pub(crate) trait Route: Debug + Send + Sync {
    fn summary(&self) -> Summary;

    /// As [`ExactPosterior::log_evidence_gradient`](crate::ExactPosterior::log_evidence_gradient).
    fn gradient(&self) -> Result<Vec<f64>, Error>;

    /// Each target's mean, and the logarithm of its sd.
    fn marginals(&self, targets: &Functionals) -> Result<Vec<(f64, f64)>, Error>;

    /// The targets' means and their covariance.
    fn joint(&self, targets: &Functionals) -> Result<Centred, Error>;

    /// The means at the rows of `x`, and so many draws of the departure from them, if that needs no covariance.
    fn departures(
        &self,
        _x: MatRef<'_, f64>,
        _count: usize,
        _normal: &mut dyn FnMut() -> f64,
    ) -> Option<Result<Centred, Error>> {
        None
    }

    fn whitening(&self) -> Whitening;

    fn held_out(&self) -> Vec<HeldOut> {
        let Whitening { matrix, responses, log_scale } = self.whitening();
        let of_row = |column: faer::ColRef<'_, f64>| {
            let norm = column.norm_l2();
            HeldOut { residual: column.transpose() * &responses / norm / norm, log_sd: -norm.ln() - log_scale }
        };
        matrix.col_iter().map(of_row).collect()
    }

    /// Py.
    fn coefficients(&self) -> Vec<f64>;

    /// log √(αᵀKα).
    fn log_native_norm(&self) -> Result<f64, Error>;
}
