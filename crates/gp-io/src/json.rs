//! A fit's summary as JSON.

use gp_hyper::{Estimate, LocalOptimum, PointFit};
use gp_mcmc::{Compared, Comparison, Diagnostics, Loo, LooRow, ParameterSummary, SampledFit};
use gp_model::{NeighbourInfo, Score, TermInfo, Warning};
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

/// A cross-validation as a JSON object, with a list for each pointwise value. An infinite k is `null`.
pub fn loo_json(loo: &Loo) -> String {
    let each = |read: fn(&LooRow) -> Value| loo.pointwise().iter().map(read).collect::<Value>();
    let mut report = loo_report(loo);
    report["warnings"] = warnings(loo.warnings());
    report["pointwise"] = json!({
        "row": each(|own| json!(own.row() + 1)),
        "elpd_loo": each(|own| json!(own.elpd())),
        "p_loo": each(|own| json!(own.p_loo())),
        "pareto_k": each(|own| json!(own.pareto_k())),
    });
    format!("{report:#}")
}

/// A comparison as a JSON object, with the best fit first.
pub fn comparison_json(comparison: &Comparison) -> String {
    let fit = |own: &Compared| {
        let mut report = loo_report(own.loo());
        report["fit"] = json!(own.name());
        report["elpd_diff"] = json!(own.elpd_difference());
        report["se_diff"] = json!(own.difference_standard_error());
        report["weight"] = json!(own.stacking_weight());
        report
    };
    let fits: Value = comparison.fits().iter().map(fit).collect();
    format!("{:#}", json!({ "fits": fits, "warnings": warnings(comparison.warnings()) }))
}

fn loo_report(loo: &Loo) -> Value {
    json!({
        "elpd_loo": loo.elpd(),
        "se": loo.standard_error(),
        "p_loo": loo.p_loo(),
        "rows": loo.pointwise().len(),
        "pareto_k_limit": loo.pareto_k_limit(),
        "unreliable_rows": loo.unreliable().count(),
    })
}

fn warnings(warnings: &[Warning]) -> Value {
    warnings.iter().map(|warning| json!({ "code": warning.code(), "message": warning.message() })).collect()
}

fn point_report(fit: &PointFit) -> Value {
    let optimum = |own: &LocalOptimum| {
        let parameters: Map<_, _> = own.parameters().iter().map(|(name, value)| (name.clone(), json!(value))).collect();
        json!({ "gap": own.gap(), "parameters": parameters })
    };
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
        "incomplete": !fit.is_complete(),
        "divergences": fit.divergences(),
        "gradients": fit.gradients(),
        "sampler": fit.sampler().name(),
        "thinning": fit.thinning(),
        "factorisations": fit.factorisations(),
        "emulator_error": fit.emulator_error(),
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
        "state_space": own.is_state_space(),
        "basis_size": own.basis_size(),
        "m": own.m(),
        "c": own.c(),
        "box": own.bounding_box(),
        "omitted_variance": own.omitted_variance(),
        "neighbours": own.neighbours().map(NeighbourInfo::count),
        "prediction_neighbours": own.neighbours().map(NeighbourInfo::for_prediction),
        "neighbour_error": own.neighbours().and_then(NeighbourInfo::error),
        "neighbour_shift": own.neighbours().and_then(NeighbourInfo::shift),
    })
}
