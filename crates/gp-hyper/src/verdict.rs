//! Whether an optimum is an estimate, in words.

use gp_base::Warning;
use gp_base::text::significant;

use crate::Method;
use crate::search::Found;

/// The widest sd that the curvature is trusted to tell.
pub(crate) const WIDEST_SD: f64 = 100.0;

/// A positive parameter whose logarithm has this standard error is known only to a factor of 400.
const UNDETERMINED_LOG: f64 = 3.0;

/// The same for a coefficient, in units of its natural size.
const UNDETERMINED_COEFFICIENT: f64 = 30.0;

/// An optimum this close to the best is about as well supported.
const CLOSE_RIVAL: f64 = 2.0;

/// A lengthscale of this many ranges makes the kernel a polynomial over the data.
const NEARLY_FLAT: f64 = 30.0;

/// The parameters that have no estimate, each with whether it has run upwards.
pub(crate) fn undetermined(Found { problem, peak, .. }: &Found, method: Method) -> Vec<(String, bool)> {
    let (root, start) = (peak.root(WIDEST_SD), problem.start(0, 0));
    let is_stopped = !peak.is_converged() && problem.is_nearly_noiseless(&peak.optimum.position);
    let term = problem.flat_term();
    let limit = term.as_ref().and_then(|term| term.describe_limit(&peak.optimum.position));
    let level = problem.coordinates().enumerate().filter(|&(k, coordinate)| {
        let is_level =
            root.row(k).norm_l2() > if coordinate.is_coefficient { UNDETERMINED_COEFFICIENT } else { UNDETERMINED_LOG };

        // Only a singular matrix stops these from growing.
        is_level
            || (coordinate.is_lengthscale && (method == Method::Power || is_stopped && peak.optimum.gradient[k] > 0.5))
    });
    level
        .map(|(k, coordinate)| {
            (coordinate.name.into(), peak.optimum.position[k] > start[k] || peak.optimum.gradient[k] > 0.5)
        })
        .chain(limit.into_iter().flat_map(|(names, _)| names).map(|name| (name.into(), true)))
        .collect()
}

pub(crate) fn warnings(found: &Found, method: Method) -> Vec<Warning> {
    let mut warnings = Vec::new();
    if method == Method::Power && found.problem.coordinates().any(|coordinate| coordinate.is_lengthscale) {
        let message = "the power function falls for as long as the lengthscale grows, so this criterion runs to the \
                       flat limit, and the value shown is only where the search stopped; `golomb-weinberger` also \
                       weighs the data";
        return vec![Warning::new("flat_limit", message.into())];
    }
    let others = if method == Method::Map {
        "use `nuts`, or a prior that falls to zero at that limit"
    } else {
        "use `map` or `nuts`"
    };
    if !found.peak.is_converged() {
        let cause = if found.peak.has_curvature() {
            "the objective still rises there, but rounding or a singular covariance matrix stops the search"
        } else {
            "the objective has no value just beside it, as when the noise vanishes, or heavy tails defeat the Laplace \
             approximation"
        };
        let message = format!(
            "the search stopped at a point that is not an optimum: {cause}; fix `sigma` or a lengthscale, or {others}"
        );
        warnings.push(Warning::new("not_converged", message));
    }
    let mut level = undetermined(found, method);
    let term = found.problem.flat_term();
    let limit = term.as_ref().and_then(|term| term.describe_limit(&found.peak.optimum.position));
    if let Some((names, model)) = &limit {
        level.retain(|(name, _)| !names.contains(&name.as_str()));
        let message = format!(
            "the best fit is at the flat limit, where the sd and the lengthscale are infinite and the values shown \
             only stand for them: it equals {model}"
        );
        warnings.push(Warning::new("flat_limit", message));
    }
    if !level.is_empty() {
        let runs = level.iter().map(|(name, is_up)| format!("`{name}` {}", if *is_up { "grows" } else { "shrinks" }));
        let message = format!(
            "the criterion is level or still improves as {}, so the data give no estimate: a value shown is only \
             where the search stopped; give it a fixed value, drop its term, or {others}",
            runs.collect::<Vec<_>>().join(" and ")
        );
        warnings.push(Warning::new("undetermined", message));
    }
    for (coordinate, (name, value)) in
        found.problem.coordinates().zip(found.problem.named_values(&found.peak.optimum.position))
    {
        if limit.is_none()
            && coordinate.is_lengthscale
            && value > NEARLY_FLAT * coordinate.unit
            && level.iter().all(|(other, _)| *other != name)
        {
            let message = format!(
                "`{name}` is {} times its input's range, near the flat limit: the data are almost constant or \
                 polynomial along it, and a slight change in them can move the estimate and the intervals far; use a \
                 linear term, or a tighter prior",
                significant(value / coordinate.unit, 2)
            );
            warnings.push(Warning::new("flat_limit", message));
        }
    }
    if let Some(warning) = found.alias_warning() {
        warnings.push(warning);
    } else if let Some(gap) =
        found.rivals.first().map(|rival| found.peak.optimum.value - rival.value).filter(|&gap| gap < CLOSE_RIVAL)
    {
        let message = format!(
            "another optimum is only {} below this one on the log scale; `nuts` weighs both",
            significant(gap, 2)
        );
        warnings.push(Warning::new("several_optima", message));
    }
    warnings
}
