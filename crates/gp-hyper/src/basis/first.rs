//! The solver that each smooth term starts a search on.

use gp_base::Error;
use gp_model::Solver;
use gp_model::internal::{Design, Needs, Purpose, Training};

use super::cost::Costs;
use super::harmonics::give_first_harmonics;

/// A fit on a basis that leaves out this share of the prior variance says nothing of the exact GP's.
pub(super) const HOPELESS_SHARE: f64 = 0.5;
/// In place of such a first basis, the exact solver takes up to this many points. With more, it is worth trying whether
/// a few of the inputs are all that matter.
const FIRST_POINTS: usize = 2000;

/// Gives each term a basis for lengthscales from a twentieth to a quarter of its inputs' range,
/// unless the modeller gave one, or the exact solver is cheaper.
pub(crate) fn choose_first_bases(design: &mut Design, training: &Training, purpose: Purpose) -> Result<(), Error> {
    design.lay_first_bases()?;
    give_first_harmonics(design);
    let starts = design.first_guesses();
    let undecided: Vec<usize> =
        design.smooths().filter(|(_, smooth)| smooth.solver != Solver::Exact).map(|(index, _)| index).collect();
    for index in undecided {
        let Some(smooth) = design.components[index].kind.as_smooth() else { continue };
        let costs = Costs::new(design, training, purpose, index, smooth);
        let is_hopeless = |basis| Needs::first(smooth, &starts).omitted_share(basis) > HOPELESS_SHARE;
        let is_exact = design.is_noiseless()
            || costs.needs_stable_route(&starts[0])
            || costs.exact_is_cheap()
            || (costs.exact_is_sparse() && smooth.basis.as_ref().is_some_and(|basis| costs.exact_is_cheaper(basis)))
            || (costs.exact_is_affordable()
                && costs.points <= FIRST_POINTS
                && smooth.basis.as_ref().is_some_and(is_hopeless));
        if smooth.is_wholly_automatic() && is_exact {
            design.set_basis(index, None);
        }
    }
    Ok(())
}
