//! What each solver costs, and how large a basis may grow.

use crate::design::{Design, Kind, Purpose, Smooth};
use crate::feasibility::MAX_STORED;
use crate::training::{Training, runs_of_equal_rows};

/// The most functions in an automatic basis, over all its curves. A gradient costs their cube,
/// and a sampler needs a hundred times as many gradients as an optimiser.
pub(super) fn basis_cap(design: &Design, training: &Training, purpose: Purpose, smooth: &Smooth) -> usize {
    let cap = if purpose == Purpose::Sample { 500 } else { 2500 };
    let storable = if smooth.variables().count() > 1 { MAX_STORED / 4 / training.row_count() } else { cap };
    let curves = smooth.copies(&design.variables) * design.categories.len().saturating_sub(1).max(1);
    (cap.min(storable) / curves).max(20)
}

/// Whether a Gaussian model's term dwarfs the noise so far that the normal equations of a basis would lose most of
/// their digits, while the exact solver can be afforded.
pub(super) fn needs_stable_route(design: &Design, training: &Training, smooth: &Smooth, values: &[f64]) -> bool {
    let noise = design.sigma().filter(|_| design.is_collapsed && design.known_noise.is_none());
    training.row_count() <= 5000 && noise.is_some_and(|sigma| values[smooth.sd()] > 1e5 * values[sigma])
}

/// Whether the term in `component` is better off exact than on a basis of `size` functions a curve.
pub(super) fn exact_is_cheaper(
    design: &Design,
    training: &Training,
    purpose: Purpose,
    component: usize,
    size: usize,
) -> bool {
    let Kind::Smooth(smooth) = &design.components[component].kind else { return false };
    let mut with_it = design.clone();
    with_it.smooth_mut(component).into_iter().for_each(|smooth| smooth.basis = None);
    if let Some(state) = with_it.state_size() {
        return size >= basis_cap(design, training, purpose, smooth)
            || filter_is_cheaper(state, with_it.weight_count(0), training.row_count(), size, purpose);
    }
    let is_sibling = |index: usize| {
        index != component && design.components[index].predictor == design.components[component].predictor
    };
    let siblings = design.smooths().filter(|&(index, other)| is_sibling(index) && other.basis.is_none());
    let mut variables: Vec<usize> = siblings.flat_map(|(_, other)| other.variables()).collect();
    let points = |variables: &[usize]| match variables {
        [] => 0,
        _ if design.is_collapsed => training.row_count(),
        _ => runs_of_equal_rows(training.inputs.as_ref(), variables).1.len(),
    };
    let before = points(&variables);
    variables.extend(smooth.variables());
    let after = points(&variables);

    // So few points take no time that anyone would notice, and they have no box to leave.
    let few = if purpose == Purpose::Sample { 40 } else { 300 };
    // A latent kernel matrix is factored, multiplied and differentiated beside the weights' own.
    let functions_per_point = if design.is_collapsed { 0.8 } else { 1.5 };
    after <= few || (size * smooth.copies(&design.variables)) as f64 >= functions_per_point * (after - before) as f64
}

/// Whether a state-space filter, beside so many other `columns`, should be used in place of a basis of this `size`.
fn filter_is_cheaper(state: usize, columns: usize, rows: usize, size: usize, purpose: Purpose) -> bool {
    // Nanoseconds for one gradient.
    let (state, columns, weights) = (state as f64, columns as f64, (size + columns) as f64);
    let filter = rows as f64 * (30.0 + 10.0 * state * state + columns * (8.0 * state + 0.1 * columns));
    let basis = weights * weights * (1.5 + 0.03 * weights);
    // Being exact is worth a few times the cost, or a second or two.
    let gradients = if purpose == Purpose::Sample { 2e4 } else { 2e2 };
    filter <= 4.0 * basis || filter * gradients <= 2e9
}
