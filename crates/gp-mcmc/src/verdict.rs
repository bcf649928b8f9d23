//! Whether the draws can be trusted, and what to do if not.

use gp_base::Warning;
use gp_base::text::counted;

use crate::diagnostics::Diagnostics;
use crate::nuts::Nuts;
use crate::summary::ParameterSummary;
use crate::transition::Transition;

/// The usual limit for the rank-normalised R-hat.
const LARGEST_RHAT: f64 = 1.01;

/// With fewer effective draws a chain, R-hat and the ESS are themselves unreliable.
const LEAST_ESS_PER_CHAIN: f64 = 100.0;

pub(crate) fn warnings(nuts: &Nuts, parameters: &[ParameterSummary], transitions: &[Transition]) -> Vec<Warning> {
    let mut warnings = Vec::new();
    let count = |is: fn(&Transition) -> bool| transitions.iter().filter(|transition| is(transition)).count();
    let (total, divergent, cut_short) =
        (transitions.len(), count(Transition::is_divergent), count(|transition| transition.is_at_max_depth));
    if divergent > 0 {
        let raise = if nuts.target_accept < Some(0.99) {
            "raise the target acceptance (`--target-accept`) to 0.99, or "
        } else {
            ""
        };
        let message = format!(
            "{} of {total} diverged, so part of the posterior may be missed; {raise}tighten the priors on sds and \
             lengthscales",
            counted(divergent, "transition")
        );
        warnings.push(Warning::new("divergences", message));
    }
    if cut_short * 100 > total {
        let message = format!(
            "{cut_short} of {total} trajectories reached the longest length, so mixing is slow; lengthen the warm-up, \
             or drop a redundant term"
        );
        warnings.push(Warning::new("max_depth", message));
    }

    if let Some((name, rhat)) = worst(parameters, Diagnostics::rhat).filter(|&(_, rhat)| rhat > LARGEST_RHAT) {
        let message = format!(
            "the chains disagree: `{name}` has R-hat {rhat:.3}, above {LARGEST_RHAT}; take more draws, and if that \
             does not help, the posterior has several modes, which priors that set the terms apart would settle"
        );
        warnings.push(Warning::new("rhat", message));
    }
    let least = LEAST_ESS_PER_CHAIN * nuts.chains as f64;
    if let Some((name, count)) = fewest_effective(parameters).filter(|&(_, count)| count < least) {
        let message = format!(
            "`{name}` has only {count:.0} effective draws, fewer than {least}, so its summary is imprecise; take more draws"
        );
        warnings.push(Warning::new("low_ess", message));
    }
    warnings
}

/// The free parameter for which a `measure` is largest. One that never moved has no diagnostics, and is the worst.
fn worst(parameters: &[ParameterSummary], measure: fn(&Diagnostics) -> f64) -> Option<(&str, f64)> {
    let free = parameters.iter().filter(|parameter| !parameter.is_fixed());
    free.map(|parameter| (parameter.name(), parameter.diagnostics().map_or(f64::INFINITY, measure)))
        .max_by(|a, b| a.1.total_cmp(&b.1))
}

fn fewest_effective(parameters: &[ParameterSummary]) -> Option<(&str, f64)> {
    worst(parameters, |chains| chains.ess_bulk().min(chains.ess_tail()).recip())
        .map(|(name, inverse)| (name, inverse.recip()))
}

/// How many times as many effective draws are needed, if the chains are too short.
pub(crate) fn shortfall(nuts: &Nuts, parameters: &[ParameterSummary]) -> Option<f64> {
    let shortfall = LEAST_ESS_PER_CHAIN * nuts.chains as f64 / fewest_effective(parameters)?.1;
    (shortfall > 1.0 || worst(parameters, Diagnostics::rhat)?.1 > LARGEST_RHAT).then_some(shortfall.max(1.0))
}

/// Whether chains that have enough draws to tell, `count` in all, disagree or have under an eighth of them effective.
pub(crate) fn is_inefficient(parameters: &[ParameterSummary], count: usize) -> bool {
    let least = worst(parameters, |chains| chains.ess_bulk().recip()).map_or(f64::INFINITY, |worst| worst.1.recip());
    let disagree = worst(parameters, Diagnostics::rhat).is_some_and(|(_, rhat)| rhat > LARGEST_RHAT);
    count >= 4000 && (disagree || 8.0 * least < count as f64)
}

/// For a fit that was stopped when it had so many `draws`.
pub(crate) fn incomplete(nuts: &Nuts, draws: usize) -> Warning {
    let message =
        format!("sampling was stopped early, and the fit has {draws} of its {} draws", nuts.chains * nuts.draws);
    Warning::new("incomplete", message)
}
