//! Choosing and checking the solver and the basis of each smooth term.
//!
//! A basis is judged at fitted hyperparameters, which depend on the basis. The caller alternates:
//! it fits, asks for a [`Review`], and fits again whatever that revises.

mod cost;
mod idle;
mod missed;
mod needs;
mod probes;
mod report;

use cost::Costs;
use gp_hsgp::Basis;
use gp_hsgp::internal::Axis;
use needs::Needs;
pub use probes::Probe;

use gp_base::Error;

use crate::Solver;
use crate::compiled::Compiled;
use crate::coordinates::Coordinates;
use crate::design::Design;
use crate::parameter::{Purpose, Treatment};
use crate::scales::start;
use crate::solver::Conditional;
use crate::terms::Smooth;
use crate::training::Training;

/// The largest basis of a search, which only has to find the right neighbourhood.
const SEARCH_CAP: usize = 600;

/// A fit on a basis that leaves out this share of the prior variance says nothing of the exact GP's.
const HOPELESS_SHARE: f64 = 0.5;
/// In place of such a first basis, the exact solver takes up to this many points. With more, it is worth trying whether
/// a few of the inputs are all that matter.
const FIRST_POINTS: usize = 2000;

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

/// The bases of a model beside what its hyperparameters need of them.
pub struct Review<'a> {
    compiled: &'a Compiled,
    centre: Vec<f64>,
    conditional: Conditional,
    /// Each term that has a basis or may get one, by its component.
    needs: Vec<(usize, Needs<'a>)>,
}

/// Gives each term a basis for lengthscales from a twentieth to a quarter of its inputs' range,
/// unless the modeller gave one, or the exact solver is cheaper.
pub(crate) fn choose_first_bases(design: &mut Design, training: &Training, purpose: Purpose) -> Result<(), Error> {
    let coordinates = Coordinates::new(design, purpose);
    let starts = [0, 1].map(|number| coordinates.values(&start(design, &coordinates, number, 0)));
    let undecided: Vec<usize> =
        design.smooths().filter(|(_, smooth)| smooth.solver != Solver::Exact).map(|(index, _)| index).collect();
    let categories = design.categories.len().max(2) - 1;
    for &index in &undecided {
        let name = design.components[index].name.clone();
        let Some(smooth) = design.smooth_mut(index) else { continue };
        let cap = (60 * smooth.axes().count().pow(2)).min(300 / categories).max(40);
        smooth.basis =
            Some(Needs::first(smooth, &starts).choose(None, cap).map_err(|error| Error::term(&name, error))?);
    }
    for index in undecided {
        let Some(smooth) = design.components[index].kind.as_smooth() else { continue };
        let costs = Costs::new(design, training, purpose, index, smooth);
        let is_hopeless = |basis| Needs::first(smooth, &starts).omitted_share(basis) > HOPELESS_SHARE;
        let is_exact = design.is_noiseless()
            || costs.needs_stable_route(&starts[0])
            || costs.exact_is_cheaper(0)
            || (costs.exact_is_affordable()
                && costs.points <= FIRST_POINTS
                && smooth.basis.as_ref().is_some_and(is_hopeless));
        if smooth.is_wholly_automatic() && is_exact {
            design.set_basis(index, None);
        }
    }
    Ok(())
}

impl Compiled {
    /// Whether any term's solver, box or count is left to be chosen.
    pub fn is_automatic(&self) -> bool {
        self.design.smooths().any(|(_, smooth)| smooth.is_automatic())
    }

    /// Whether any term is on a basis.
    pub fn has_basis(&self) -> bool {
        self.design.smooths().any(|(_, smooth)| smooth.basis.is_some())
    }

    /// Judges the bases at the `centre` of the hyperparameters, and at other plausible positions.
    pub fn review(&self, centre: &[f64], others: &[Vec<f64>]) -> Result<Review<'_>, Error> {
        Ok(self.review_by(self.condition(centre)?, centre, others))
    }

    /// As [`Self::review`] of `found`, but for a search: a basis that is too small or too narrow
    /// can send a lengthscale to any extreme, so each is first brought near what the basis can show.
    pub fn review_reined(&self, found: &[f64], others: &[Vec<f64>]) -> Result<Review<'_>, Error> {
        let (values, mut position) = (self.coordinates.values(found), found.to_vec());
        for (_, smooth) in self.design.smooths().filter(|(_, smooth)| smooth.is_automatic()) {
            let Some(basis) = &smooth.basis else { continue };
            for ((axis, extent), (_, input)) in basis.axes().iter().zip(basis.extents()).zip(smooth.axes()) {
                let (shortest, longest) = match axis {
                    Axis::Sines(interval) => (0.3 / axis.frequency(extent as u32), 1.5 * interval.half_width()),
                    Axis::Harmonics { .. } => (0.3 / f64::from(axis.order(extent as u32)), f64::INFINITY),
                };
                let value = values[input.lengthscale];
                if !(shortest..=longest).contains(&value) {
                    self.coordinates.set(&mut position, input.lengthscale, value.clamp(shortest, longest));
                    let unit = self.design.parameters[smooth.sd()].unit();
                    self.coordinates.set(&mut position, smooth.sd(), values[smooth.sd()].min(30.0 * unit));
                }
            }
        }
        Ok(self.review_by(self.condition(found)?, &position, others))
    }

    pub(crate) fn review_by(&self, conditional: Conditional, centre: &[f64], others: &[Vec<f64>]) -> Review<'_> {
        let Self { design, training, .. } = self;
        let scenarios: Vec<Vec<f64>> = std::iter::once(centre)
            .chain(others.iter().map(Vec::as_slice))
            .map(|at| self.coordinates.values(at))
            .collect();
        let sigma = design.sigma().filter(|&sigma| design.parameters[sigma].treatment == Treatment::Free);
        let needs = |(index, smooth): (usize, _)| {
            let curvatures = &conditional.row_information[design.components[index].predictor * training.row_count()..]
                [..training.row_count()];
            let weighted = curvatures
                .iter()
                .enumerate()
                .map(|(row, curvature)| curvature * Smooth::multiplier(smooth, training.inputs.as_ref(), row).powi(2));
            let information =
                weighted.sum::<f64>() * self.stream.as_ref().map_or(1.0, |stream| stream.rows_per_pilot_row);
            let exact_noise = if smooth.basis.is_some() { conditional.exact_noise } else { 0.0 };
            let noise = |values: &[f64]| sigma.map_or(1.0, |sigma| (values[sigma] / scenarios[0][sigma]).powi(2));
            let at = |values: &[f64]| information / (noise(values) + exact_noise);
            (index, Needs::new(smooth, &scenarios, at))
        };
        let needs = design.smooths().filter(|(_, smooth)| smooth.solver != Solver::Exact).map(needs).collect();
        Review { compiled: self, centre: centre.to_vec(), conditional, needs }
    }
}

impl Review<'_> {
    /// The position at which the review was made.
    pub fn centre(&self) -> &[f64] {
        &self.centre
    }

    /// The model with better solvers and bases, if any should change.
    pub fn revise(&self, stage: Stage) -> Result<Option<Compiled>, Error> {
        let mut design = self.compiled.design.clone();
        let open = || self.needs.iter().filter(|(_, needs)| needs.smooth.is_automatic());
        for (index, needs) in open() {
            let basis = self.revise_term(&design, *index, needs, stage)?;
            design.set_basis(*index, basis);
        }
        // A term may have brought a kernel matrix that an earlier one can join at no cost.
        for (index, needs) in open().filter(|(_, needs)| needs.smooth.solver == Solver::Auto) {
            let costs = self.costs(&design, *index, needs.smooth);
            if costs.points > 0 && costs.exact_is_cheaper(0) {
                design.set_basis(*index, None);
            }
        }
        let has_changed =
            design.smooths().zip(self.compiled.design.smooths()).any(|(new, old)| new.1.basis != old.1.basis);
        has_changed.then(|| self.compiled.redesigned(design)).transpose()
    }

    fn costs<'b>(&'b self, design: &'b Design, index: usize, smooth: &'b Smooth) -> Costs<'b> {
        Costs::new(design, &self.compiled.training, self.compiled.purpose, index, smooth)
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
        let is_flat = costs.needs_stable_route(&self.compiled.coordinates.values(&self.centre));
        if may_be_exact && (design.is_noiseless() || is_flat || costs.exact_is_cheaper(0)) {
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
        if may_be_exact && costs.exact_is_cheaper(last.size()) {
            return Ok(None);
        }
        if last.size() < costs.cap() || smooth.has_given_count() || self.serves_at_cap(index, needs, last)? {
            return Ok(Some(basis));
        }
        let larger = Some(choose(costs.last_cap())?).filter(|larger| larger.size() < costs.last_cap());
        let is_exact = smooth.solver == Solver::Auto
            && costs.exact_is_affordable()
            && larger.as_ref().is_none_or(|larger| costs.exact_is_cheaper(larger.size()));
        Ok((!is_exact).then(|| larger.filter(|_| stage != Stage::Search).unwrap_or(basis)))
    }
}
