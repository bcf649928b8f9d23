use std::fmt;

use serde::{Deserialize, Serialize};

/// What a point estimate optimises.
///
/// The first three suit any response: where it is not Gaussian, the evidence is Laplace's. The
/// rest need a Gaussian one.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Method {
    /// The evidence, over the hyperparameters and the free coefficients.
    #[default]
    Ml,
    /// The evidence, with the free coefficients integrated under a flat prior.
    Reml,
    /// The posterior density of the named parameters, in their own units.
    Map,
    /// The evidence, with the common scale of the sds and σ at its best, yᵀC⁻¹y/n.
    Profile,
    /// The mean squared leave-one-out residual. The common scale comes from the profile likelihood.
    LooMse,
    /// The mean of minus the log leave-one-out predictive density.
    LooNll,
    /// The mean squared residual over seeded folds. The common scale comes from the profile likelihood.
    Kfold,
    /// Generalised cross-validation. The common scale comes from the profile likelihood.
    Gcv,
    /// Stein's unbiased estimate of the fitted values' mean squared error. σ must be fixed.
    Sure,
    /// The largest posterior sd at unit sds. σ must be fixed. It runs to the flat limit.
    Power,
    /// That times the norm of the interpolant, √(yᵀC⁻¹y). σ must be fixed.
    GolombWeinberger,
}

impl Method {
    /// Every method.
    pub const ALL: &[Self] = &[
        Self::Ml,
        Self::Reml,
        Self::Map,
        Self::Profile,
        Self::LooMse,
        Self::LooNll,
        Self::Kfold,
        Self::Gcv,
        Self::Sure,
        Self::Power,
        Self::GolombWeinberger,
    ];

    /// The name in commands and summaries.
    pub fn name(self) -> &'static str {
        match self {
            Self::Ml => "ml",
            Self::Reml => "reml",
            Self::Map => "map",
            Self::Profile => "profile",
            Self::LooMse => "loo-mse",
            Self::LooNll => "loo-nll",
            Self::Kfold => "kfold",
            Self::Gcv => "gcv",
            Self::Sure => "sure",
            Self::Power => "power",
            Self::GolombWeinberger => "golomb-weinberger",
        }
    }

    /// Whether its criterion is a log density, which is maximised and whose curvature gives standard errors.
    pub fn is_likelihood(self) -> bool {
        matches!(self, Self::Ml | Self::Reml | Self::Map | Self::Profile)
    }
}

impl fmt::Display for Method {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}
