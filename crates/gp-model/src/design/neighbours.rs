//! When nearest neighbours stand in for the kernel matrix of a Gaussian model's exact terms.

use gp_base::Error;
use gp_kernels::internal::Regularity;
use serde::{Deserialize, Serialize};

use super::resolved::Design;
use crate::parameter::Purpose;
use crate::terms::{NeighbourUse, Smooth};

/// A search begins with so many neighbours. With those that a row shares, it is conditioned on about three times that.
const FIRST_COUNT: usize = 15;
const FIRST_FOR_PREDICTION: usize = 64;

/// The most that a modeller may ask for. A row then takes about a millisecond.
pub(super) const MOST_GIVEN: usize = 500;

/// Vecchia's approximation as one fit uses it.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Neighbours {
    /// Each row is conditioned on at least so many others, and a new one on so many.
    pub count: usize,
    pub for_prediction: usize,
    /// The values of the parameters whose lengthscales say which rows are near.
    pub values: Vec<f64>,
    /// How far twice the neighbours move the hyperparameters and the predictions, each in its own sds.
    pub shift: Option<f64>,
    pub error: Option<f64>,
}

impl Design {
    fn exact_terms(&self) -> impl Iterator<Item = &Smooth> {
        self.smooths().map(|(_, smooth)| smooth).filter(|smooth| smooth.basis.is_none())
    }

    /// The first term for which the modeller asked for nearest neighbours, with any number that was given.
    pub fn asked_neighbours(&self) -> Option<(&str, Option<usize>)> {
        let asked = self.smooths().filter_map(|(index, smooth)| match smooth.neighbour_use {
            NeighbourUse::Asked(count) => Some((&*self.components[index].name, count)),
            _ => None,
        });
        asked.min_by_key(|(_, count)| count.is_none())
    }

    /// Refuses nearest neighbours that cannot be had.
    pub(super) fn check_neighbours(&self) -> Result<(), Error> {
        let Some((name, given)) = self.asked_neighbours() else { return Ok(()) };
        let conflicts = |(_, smooth): (usize, &Smooth)| match smooth.neighbour_use {
            NeighbourUse::Asked(count) => count.is_some() && count != given,
            NeighbourUse::Never => smooth.solver == crate::Solver::Exact,
            NeighbourUse::Allowed => false,
        };
        let problem = if !self.is_collapsed {
            "`solver=vecchia` needs a gaussian or lognormal response with no censoring and no formula for sigma; leave \
             the solver to be chosen"
        } else if self.smooths().any(conflicts) {
            "all the terms that have no basis share one approximation, so beside `solver=vecchia` no term can be exact \
             or a spline, or have another number of neighbours"
        } else {
            return Ok(());
        };
        Err(Error::term(name, problem))
    }

    /// Keeps every exact term exact.
    pub fn forbid_neighbours(&mut self) {
        for index in 0..self.components.len() {
            self.smooth_mut(index).into_iter().for_each(|smooth| smooth.neighbour_use = NeighbourUse::Never);
        }
    }

    /// The number of neighbours, if the exact terms would have any on the dense back end with so many `rows`.
    ///
    /// Unasked, they serve only terms on the same inputs, as a row's nearest in one input say little about another.
    pub fn neighbour_count(&self, rows: usize, purpose: Purpose) -> Option<usize> {
        let current = self.neighbours.as_ref().map(|neighbours| neighbours.count);
        if let Some((_, given)) = self.asked_neighbours() {
            return current.or(given).or(Some(FIRST_COUNT));
        }
        let first: Vec<usize> = self.exact_terms().next()?.variables().collect();
        let is_allowed = |smooth: &Smooth| {
            smooth.neighbour_use == NeighbourUse::Allowed
                && smooth.variables().count() == first.len()
                && smooth.variables().all(|variable| first.contains(&variable))
        };
        let is_smooth = |smooth: &Smooth| {
            smooth.factors.iter().any(|factor| Regularity::of(&*factor.kernel) == Some(Regularity::Infinite))
        };
        // A matrix is kept while a fit with it takes seconds. For a squared exponential, which neighbours suit less well
        // and which may need the stable route, it is kept while that takes minutes.
        let most_exact = match (self.exact_terms().any(is_smooth), purpose == Purpose::Sample) {
            (false, true) => 1500,
            (false, false) | (true, true) => 2000,
            (true, false) => 6000,
        };
        let needs_matrix = self.is_collapsed && self.filter_size().is_none() && !self.is_noiseless();
        (needs_matrix && rows > most_exact && self.exact_terms().all(is_allowed))
            .then(|| current.unwrap_or(FIRST_COUNT))
    }

    /// Has any neighbours be found at these `values` of the parameters, unless it has some already.
    pub fn expect_neighbours(&mut self, values: Vec<f64>) {
        let count = self.asked_neighbours().and_then(|(_, given)| given).unwrap_or(FIRST_COUNT);
        let for_prediction = count.max(FIRST_FOR_PREDICTION);
        self.neighbours.get_or_insert(Neighbours { count, for_prediction, values, shift: None, error: None });
    }

    /// Whether any neighbours could be those of a fit, as they may not be if read from a file.
    pub(super) fn neighbours_are_sound(&self) -> bool {
        self.neighbours.as_ref().is_none_or(|Neighbours { count, for_prediction, values, .. }| {
            (1..=2 * MOST_GIVEN).contains(count)
                && (1..=gp_exact::internal::MAX_POINTS).contains(for_prediction)
                && values.len() == self.parameters.len()
                && values.iter().all(|value| value.is_finite())
                && self.exact_noise().is_some()
        })
    }
}
