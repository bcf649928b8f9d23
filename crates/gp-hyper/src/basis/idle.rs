//! An idle term: one that adds nothing to the other terms on its input, and so may be stuck at the wrong lengthscale.

use gp_model::internal::{Smooth, Treatment};

use crate::problem::Problem;

/// A term is idle if the log evidence falls by less than this without it.
const IDLE_LOSS: f64 = 1.0;
/// Terms of one form whose lengthscales are within this factor are about one process.
const TWIN_RATIO: f64 = 1.5;
/// What multiplies the sd of a term to take it out.
const TAKEN_OUT: f64 = 1e-6;

impl Problem {
    /// The idlest of the `terms` at the `position`, whose log evidence is given, and that position without it.
    pub(super) fn idle_term<'a>(
        &self,
        terms: impl Iterator<Item = (usize, &'a Smooth)>,
        position: &[f64],
        log_evidence: f64,
    ) -> Option<(usize, &'a Smooth, Vec<f64>)> {
        let values = self.coordinates.values(position);
        let is_free = |smooth: &Smooth| self.design.parameters[smooth.sd()].treatment == Treatment::Free;
        let without = |(index, smooth): (usize, &'a Smooth)| {
            let mut others = self.design.rivals(index).filter(|&(other, _)| other != index).peekable();
            others.peek().filter(|_| is_free(smooth))?;
            let mut moved = position.to_vec();
            // A twin takes over its variance.
            if let Some((_, twin)) = others.find(|(_, other)| is_free(other) && are_twins(smooth, other, &values)) {
                self.coordinates.set(&mut moved, twin.sd(), values[twin.sd()].hypot(values[smooth.sd()]));
            }
            self.coordinates.set(&mut moved, smooth.sd(), TAKEN_OUT * values[smooth.sd()]);
            Some((log_evidence - self.condition_at(&moved).ok()?.log_evidence, (index, smooth, moved)))
        };
        let idle = terms.filter_map(without).filter(|(loss, _)| *loss < IDLE_LOSS);
        idle.min_by(|a, b| a.0.total_cmp(&b.0)).map(|(_, term)| term)
    }
}

fn are_twins(a: &Smooth, b: &Smooth, values: &[f64]) -> bool {
    let are_alike = a.axes().zip(b.axes()).all(|((factor, input), (other, theirs))| {
        factor.period == other.period
            && (values[input.lengthscale] / values[theirs.lengthscale]).ln().abs() < TWIN_RATIO.ln()
    });
    a.variables().eq(b.variables()) && are_alike
}
