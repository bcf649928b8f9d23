//! Which optima of a pilot on a few rows are worth a climb on all of them.

use gp_model::internal::Compiled;

use crate::climb::Optimum;

/// A pilot's rival this far below its best may still win on all the rows.
const CLOSE_RIVAL: f64 = 5.0;
/// Lengthscales whose logarithms are nearer than this lead up the same hill.
const SAME_HILL: f64 = 1.0;

pub(crate) fn leads(best: Optimum, rivals: Vec<Optimum>) -> impl Iterator<Item = Vec<f64>> {
    let least = best.value - CLOSE_RIVAL;
    std::iter::once(best).chain(rivals).filter(move |own| own.value > least).map(|own| own.position)
}

/// A pilot can only be unsure of a long lengthscale, so a lead counts if it has a shorter one than each optimum so far.
pub(crate) fn is_worth_climbing(compiled: &Compiled, lead: &[f64], found: &[Optimum]) -> bool {
    found.iter().all(|optimum| {
        let mut both = compiled.coordinates().zip(lead.iter().zip(&optimum.position));
        both.any(|(coordinate, (lead, found))| coordinate.is_lengthscale && *lead < found - SAME_HILL)
    })
}
