//! Better solvers and bases for a model that has been reviewed.

use gp_base::Error;
use gp_hsgp::Basis;
use gp_model::Solver;
use gp_model::internal::{Design, Needs, Smooth};

use super::review::{Review, SEARCH_CAP};
use crate::problem::Problem;

/// While a map is on too small a basis, other terms take up what it misses as noise, and seem to need any number of
/// functions. So when the map leaves its basis they start again from this many, and grow if they must.
const TRIAL_FUNCTIONS: usize = 60;

/// What a revision may do.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Stage {
    /// Mend what fails, cheaply: the exact solver may stand in for any basis that costs more.
    Search,
    /// Choose every solver and basis afresh.
    Choose,
    /// Mend what fails, and never narrow a box, so that the revisions end.
    Grow,
}

impl Review<'_> {
    /// The model with better solvers and bases, if any should change.
    pub fn revise(&self, stage: Stage) -> Result<Option<Problem>, Error> {
        let mut design = self.problem.design.clone();
        self.harmonics.iter().for_each(|needs| needs.revise(&mut design, stage == Stage::Choose));
        let open = || self.needs.iter().filter(|(_, needs)| needs.smooth.is_automatic());
        for (index, needs) in open() {
            let basis = self.revise_term(&design, *index, needs, stage)?;
            design.set_basis(*index, basis);
        }
        // A term may have brought a kernel matrix that an earlier one can join at no cost.
        for (index, needs) in open().filter(|(_, needs)| needs.smooth.solver == Solver::Auto) {
            let costs = self.costs(&design, *index, needs.smooth);
            if costs.points > 0 && costs.exact_is_cheap() {
                design.set_basis(*index, None);
            }
        }
        for (index, needs) in open().filter(|(_, needs)| needs.smooth.solver == Solver::Auto) {
            design = self.make_room(&design, *index, needs)?.unwrap_or(design);
        }
        design.expect_neighbours(self.problem.coordinates.values(&self.centre));
        let form = |smooth: &Smooth| (smooth.basis.clone(), design.harmonics_in_use(smooth));
        let has_changed =
            design.smooths().zip(self.problem.design.smooths()).any(|(new, old)| form(new.1) != form(old.1));
        has_changed.then(|| self.problem.redesigned(design)).transpose()
    }

    /// The model with a basis for each term that was given a kernel matrix unasked, if a small one serves any.
    pub fn replace_matrices(&self) -> Result<Option<Problem>, Error> {
        let (mut design, mut has_changed) = (self.problem.design.clone(), false);
        for (index, needs) in &self.needs {
            let Needs { smooth, .. } = needs;
            if smooth.basis.is_none() && smooth.as_chain().is_none() && smooth.is_wholly_automatic() {
                let name = &self.problem.design.components[*index].name;
                let basis = needs.choose(None, TRIAL_FUNCTIONS).map_err(|error| Error::term(name, error))?;
                if basis.size() < TRIAL_FUNCTIONS {
                    design.set_basis(*index, Some(basis));
                    design.smooth_mut(*index).into_iter().for_each(|term| term.solver = Solver::Hsgp);
                    has_changed = true;
                }
            }
        }
        has_changed.then(|| self.problem.redesigned(design)).transpose()
    }

    /// The `design` with a term on nearest neighbours, if no basis serves it and other exact terms are in the way. They
    /// may rule neighbours out, or tie all the sites together. They are then put on bases.
    fn make_room(&self, design: &Design, index: usize, needs: &Needs<'_>) -> Result<Option<Design>, Error> {
        let basis = design.components[index].kind.as_smooth().and_then(|smooth| smooth.basis.as_ref());
        let is_capped = basis.is_some_and(|basis| basis.size() >= self.costs(design, index, needs.smooth).cap());
        let is_map = needs.smooth.is_wholly_automatic() && needs.smooth.aperiodic_inputs().count() > 1;
        if !is_map || !(is_capped || basis.is_none()) {
            return Ok(None);
        }
        let (mut cleared, has_had_basis) = (design.clone(), needs.smooth.basis.is_some());
        let is_in_the_way = |other: usize| other != index && design.exact_terms().any(|(own, _)| own == other);
        for (other, needs) in self.needs.iter().filter(|(other, _)| is_in_the_way(*other)) {
            let (cap, name) = (self.costs(design, *other, needs.smooth).cap(), &design.components[*other].name);
            let most = if has_had_basis { cap.min(TRIAL_FUNCTIONS) } else { cap };
            let basis = needs.choose(None, most).map_err(|error| Error::term(name, error))?;
            cleared.set_basis(*other, Some(basis).filter(|basis| has_had_basis || basis.size() < cap));
        }
        let (before, after) = (self.costs(design, index, needs.smooth), self.costs(&cleared, index, needs.smooth));
        let is_better =
            after.exact_has_neighbours() && after.exact_is_affordable() && after.exact_is_cheaper_than(&before);
        cleared.set_basis(index, None);
        Ok(is_better.then_some(cleared))
    }

    /// The cheapest form of a term that is accurate: a basis within its cap or the exact GP, and failing those a dearer
    /// one of either. Only if none serves does the basis stay at its cap.
    fn revise_term(
        &self,
        design: &Design,
        index: usize,
        needs: &Needs<'_>,
        stage: Stage,
    ) -> Result<Option<Basis>, Error> {
        let (smooth, costs) = (needs.smooth, self.costs(design, index, needs.smooth));
        let cap = if stage == Stage::Search { costs.cap().min(SEARCH_CAP) } else { costs.cap() };
        let choose = |cap: usize| {
            let floor = smooth.basis.as_ref().filter(|_| stage == Stage::Grow);
            needs.choose(floor, cap).map_err(|error| Error::term(&design.components[index].name, error))
        };
        let sound = smooth.basis.as_ref().filter(|basis| needs.is_wide_enough(basis, false));
        let is_met = sound.is_some_and(|basis| smooth.has_given_count() || needs.is_large_enough(basis));
        if stage != Stage::Choose && (is_met || smooth.basis.is_none()) {
            return Ok(smooth.basis.clone());
        }
        let may_be_exact = smooth.solver == Solver::Auto || (stage == Stage::Search && smooth.is_wholly_automatic());
        let is_flat = costs.needs_stable_route(&self.problem.coordinates.values(&self.centre));
        if may_be_exact && (design.is_noiseless() || is_flat || costs.exact_is_cheap()) {
            return Ok(None);
        }

        let basis = match (sound, &smooth.basis) {
            (Some(basis), _) if stage != Stage::Choose && basis.size() >= cap => basis.clone(),
            // A search's estimates are rough, so its basis grows by steps.
            (_, Some(basis)) if stage == Stage::Search => choose(cap.min((4 * basis.size()).max(60)))?,
            _ => choose(cap)?,
        };
        // A basis that outgrows the search is judged by the one that it would end as.
        let last = if cap < costs.cap() && basis.size() >= cap { &choose(costs.cap())? } else { &basis };
        if may_be_exact && costs.exact_is_cheaper(last) {
            return Ok(None);
        }
        if last.size() < costs.cap() || smooth.has_given_count() || self.serves_at_cap(index, needs, last)? {
            return Ok(Some(basis));
        }
        let larger = Some(choose(costs.last_cap())?).filter(|larger| larger.size() < costs.last_cap());
        let is_exact = smooth.solver == Solver::Auto
            && costs.exact_is_affordable()
            && larger.as_ref().is_none_or(|larger| costs.exact_is_cheaper(larger));
        Ok((!is_exact).then(|| larger.filter(|_| stage != Stage::Search).unwrap_or(basis)))
    }
}
