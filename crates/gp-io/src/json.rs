//! A fit's summary as JSON.

use gp_hyper::{Estimate, LocalOptimum, PointFit};
use gp_mcmc::{Diagnostics, ParameterSummary, SampledFit};
use gp_model::{Score, TermInfo, Warning};
use serde_json::{Map, Value, json};

use crate::Fit;

impl Fit {
    /// The summary and the warnings as a JSON object. What does not apply is `null`.
    pub fn to_json(&self) -> String {
        let (mut report, parameters) = match self {
            Self::Point(fit) => (point_report(fit), fit.parameters().iter().map(estimate).collect::<Vec<_>>()),
            Self::Sampled(fit) => (sampled_report(fit), fit.parameters().iter().map(marginal).collect()),
        };
        let posterior = self.posterior();
        let named = posterior.parameters().into_iter().zip(parameters).map(|(info, mut own)| {
            own["fixed"] = json!(info.fixed.is_some());
            own["prior"] = json!(info.prior.map(|prior| prior.to_string()));
            (info.name, own)
        });
        report["family"] = json!(posterior.family());
        report["rows"] = json!(posterior.row_count());
        report["parameters"] = named.collect::<Map<_, _>>().into();
        report["terms"] = self.terms().iter().map(|own| (own.name().into(), term(own))).collect::<Map<_, _>>().into();
        report["warnings"] = warnings(self.warnings());
        format!("{report:#}")
    }
}

/// A score and its warnings as a JSON object.
pub fn score_json(score: &Score) -> String {
    let (dof, mse, nll) = (score.degrees_of_freedom(), score.loo_mse(), score.loo_nll());
    format!("{:#}", json!({ "dof": dof, "loo_mse": mse, "loo_nll": nll, "warnings": warnings(score.warnings()) }))
}

fn warnings(warnings: &[Warning]) -> Value {
    warnings.iter().map(|warning| json!({ "code": warning.code(), "message": warning.message() })).collect()
}

fn point_report(fit: &PointFit) -> Value {
    let optimum = |own: &LocalOptimum| json!({ "gap": own.gap(), "parameters": own.parameters().iter().map(|(name, value)| (name.clone(), json!(value))).collect::<Map<_, _>>() });
    json!({
        "method": fit.method().name(),
        "log_evidence": fit.log_evidence(),
        "criterion": fit.criterion(),
        "converged": fit.is_converged(),
        "other_optima": fit.other_optima().iter().map(optimum).collect::<Value>(),
    })
}

fn sampled_report(fit: &SampledFit) -> Value {
    json!({
        "method": "nuts",
        "chains": fit.chains(),
        "draws": fit.draws_per_chain(),
        "seed": fit.seed(),
        "divergences": fit.divergences(),
        "gradients": fit.gradients(),
    })
}

fn estimate(own: &Estimate) -> Value {
    json!({ "estimate": own.estimate(), "se": own.standard_error(), "determined": own.is_determined() })
}

fn marginal(own: &ParameterSummary) -> Value {
    let diagnostic = |read: fn(&Diagnostics) -> f64| own.diagnostics().map(read);
    json!({
        "mean": own.mean(),
        "sd": own.sd(),
        "lower": own.interval().0,
        "upper": own.interval().1,
        "mcse": diagnostic(Diagnostics::mcse),
        "rhat": diagnostic(Diagnostics::rhat),
        "ess_bulk": diagnostic(Diagnostics::ess_bulk),
        "ess_tail": diagnostic(Diagnostics::ess_tail),
    })
}

fn term(own: &TermInfo) -> Value {
    json!({
        "kernel": own.kernel(),
        "solver": own.solver().name(),
        "basis_size": own.basis_size(),
        "m": own.m(),
        "c": own.c(),
        "box": own.bounding_box(),
        "omitted_variance": own.omitted_variance(),
    })
}
