//! How many harmonics a periodic kernel times a Matérn kernel needs, where it is computed as a chain.

use gp_base::Warning;
use gp_model::Solver;
use gp_model::internal::{Design, MOST_HARMONICS, Needs, variance_beyond_harmonics};

/// The cost grows as the cube of the harmonics, so a search starts on few. These hold 99.9% of the variance at a
/// lengthscale of 1.
const FIRST_HARMONICS: usize = 4;

/// The variance that may be left out, in units of what the data can see: as much as a basis may, or a thousandth of
/// that if the modeller asked for the exact GP.
const OMITTED_INFORMATION: f64 = 0.1;
const OMITTED_IF_EXACT: f64 = 1e-4;

pub(super) fn give_first_harmonics(design: &mut Design) {
    for smooth in design.components.iter_mut().filter_map(|component| component.kind.as_smooth_mut()) {
        smooth.harmonics = smooth.chain_form().and_then(|form| form.season).map(|_| FIRST_HARMONICS);
    }
}

pub(super) struct HarmonicNeeds {
    component: usize,
    /// The share of the variance beyond each highest harmonic: at the centre, and at the shortest plausible lengthscale.
    at_centre: Vec<f64>,
    at_shortest: Vec<f64>,
    /// The share that may be left out.
    tolerance: f64,
}

impl HarmonicNeeds {
    /// If the term has a periodic factor and a chain's form. The first of the `scenarios` is the centre.
    pub fn new(component: usize, needs: &Needs<'_>, scenarios: &[Vec<f64>]) -> Option<Self> {
        let lengthscale = needs.smooth.chain_form()?.season?.inputs[0].lengthscale;
        let shortest = scenarios.iter().map(|values| values[lengthscale]).fold(f64::INFINITY, f64::min);
        let omitted = if needs.smooth.solver == Solver::Exact { OMITTED_IF_EXACT } else { OMITTED_INFORMATION };
        let [at_centre, at_shortest] = [scenarios[0][lengthscale], shortest].map(variance_beyond_harmonics);
        Some(Self { component, at_centre, at_shortest, tolerance: omitted / needs.information() })
    }

    /// Gives the term more harmonics if it has too few, or the number that it needs if that is chosen `afresh`.
    pub fn revise(&self, design: &mut Design, afresh: bool) {
        let in_use = design.components[self.component].kind.as_smooth().and_then(|term| design.harmonics_in_use(term));
        if in_use.is_some_and(|highest| !afresh && self.at_shortest[highest] <= self.tolerance) {
            return;
        }
        // A margin keeps a small change of the estimates from undoing the choice.
        let needed = self.at_shortest.iter().position(|&share| share <= 0.5 * self.tolerance).unwrap_or(MOST_HARMONICS);
        // Too few harmonics can send the lengthscale to any extreme, so they grow by steps.
        let highest = needed.clamp(1, in_use.map_or(MOST_HARMONICS, |highest| 2 * highest));
        design.smooth_mut(self.component).into_iter().for_each(|term| term.harmonics = Some(highest));
    }

    /// Notes in a fit's `design` what its harmonics leave out, and warns if that is too much.
    pub fn report(&self, design: &mut Design) -> Option<Warning> {
        let highest = design.harmonics_in_use(design.components[self.component].kind.as_smooth()?)?;
        let share = self.at_centre[highest];
        design.smooth_mut(self.component)?.omitted_variance = Some(share);
        let message = format!(
            "term `{}` has {highest} harmonics, which leave out {share:.1e} of its variance, and the data can see \
             that; give its periodic lengthscale a prior on longer values, or use fewer rows with `solver=exact`",
            design.components[self.component].name
        );
        (share > self.tolerance).then(|| Warning::new("basis_capped", message))
    }
}
