//! When nearest neighbours stand in for a kernel matrix.
//!
//! With a Gaussian response they approximate the sum of all the exact terms and the noise, on the dense back end. With
//! any other they approximate the prior of each term that takes them, on the sparse one.

use std::collections::BTreeSet;

use gp_base::Error;
use gp_kernels::internal::Regularity;
use serde::{Deserialize, Serialize};

use super::resolved::Design;
use crate::back_end::BackEnd;
use crate::parameter::Purpose;
use crate::terms::{NeighbourUse, Smooth};

/// A search begins with so many neighbours. With those that a row shares, it is conditioned on about three times that.
/// The second number is for predictions. Latent values have no noise to average out, so fewer of them serve.
const FIRST_COUNTS: [usize; 2] = [15, 64];
const FIRST_LATENT_COUNTS: [usize; 2] = [8, 32];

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
    /// Whether a term is on nearest neighbours in a model that has any. A latent term in one input has cheaper forms.
    pub(crate) fn takes_neighbours(&self, smooth: &Smooth) -> bool {
        let suits_latent = match smooth.neighbour_use {
            NeighbourUse::Never => false,
            NeighbourUse::Allowed => smooth.aperiodic_inputs().count() > 1,
            NeighbourUse::Asked(_) => true,
        };
        smooth.basis.is_none() && (self.is_collapsed || suits_latent)
    }

    /// The terms that are on nearest neighbours, each with the index of its component.
    pub fn neighbour_terms(&self) -> impl Iterator<Item = (usize, &Smooth)> {
        self.smooths().filter(|(_, smooth)| self.neighbours.is_some() && self.takes_neighbours(smooth))
    }

    /// The first term for which the modeller asked for nearest neighbours, with any number that was given.
    pub fn asked_neighbours(&self) -> Option<(&str, Option<usize>)> {
        let asked = self.smooths().filter_map(|(index, smooth)| match smooth.neighbour_use {
            NeighbourUse::Asked(count) => Some((&*self.components[index].name, count)),
            _ => None,
        });
        asked.min_by_key(|(_, count)| count.is_none())
    }

    /// The number of neighbours, if the modeller gave one.
    pub fn given_neighbours(&self) -> Option<usize> {
        self.asked_neighbours()?.1
    }

    /// Refuses nearest neighbours that cannot be had.
    pub(super) fn check_neighbours(&self) -> Result<(), Error> {
        let Some((name, given)) = self.asked_neighbours() else { return Ok(()) };
        let mut uses = self.smooths().map(|(_, smooth)| smooth.neighbour_use);
        let is_exact = |(_, smooth): (usize, &Smooth)| {
            smooth.neighbour_use == NeighbourUse::Never && smooth.solver == crate::Solver::Exact
        };
        let problem = if uses.any(|own| matches!(own, NeighbourUse::Asked(count @ Some(_)) if count != given)) {
            "all the terms of a model have the same number of neighbours"
        } else if self.is_collapsed && self.smooths().any(is_exact) {
            "with this response all the terms that have no basis share one approximation, so beside `solver=vecchia` no \
             term can be exact or a spline"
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

    /// The number of neighbours that the model has or would start with, and that for predictions.
    pub(crate) fn neighbour_counts(&self) -> [usize; 2] {
        let [count, for_prediction] = if self.is_collapsed { FIRST_COUNTS } else { FIRST_LATENT_COUNTS };
        // A search needs no more than usual to find its way, even if the fit is to end with more.
        let given = self.given_neighbours().unwrap_or(count);
        self.neighbours
            .as_ref()
            .map_or([count.min(given), for_prediction.max(given)], |own| [own.count, own.for_prediction])
    }

    /// Whether a Gaussian model's exact terms would have neighbours on the dense back end with so many `rows`.
    ///
    /// Unasked, they serve only terms on the same inputs, as a row's nearest in one input say little about another.
    pub(crate) fn has_neighbour_noise(&self, rows: usize, purpose: Purpose) -> bool {
        let terms = || self.exact_terms().map(|(_, smooth)| smooth);
        let Some(first) = terms().next().filter(|_| self.is_collapsed) else { return false };
        // A product can read one input twice, as a changing season does.
        let inputs = |smooth: &Smooth| smooth.variables().collect::<BTreeSet<_>>();
        let is_allowed =
            |smooth: &Smooth| smooth.neighbour_use == NeighbourUse::Allowed && inputs(smooth) == inputs(first);
        let is_smooth = |smooth: &Smooth| {
            smooth.factors.iter().any(|factor| Regularity::of(&*factor.kernel) == Some(Regularity::Infinite))
        };
        // A matrix is kept while a fit with it takes seconds. For a squared exponential, which neighbours suit less well
        // and which may need the stable route, it is kept while that takes minutes.
        let most_exact = match (terms().any(is_smooth), purpose == Purpose::Sample) {
            (false, true) => 1500,
            (false, false) | (true, true) => 2000,
            (true, false) => 6000,
        };
        let needs_matrix = self.filter_size().is_none() && !self.is_noiseless();
        self.asked_neighbours().is_some() || (needs_matrix && rows > most_exact && terms().all(is_allowed))
    }

    /// Has any neighbours be found at these `values` of the parameters, unless it has some already.
    pub fn expect_neighbours(&mut self, values: Vec<f64>) {
        let [count, for_prediction] = self.neighbour_counts();
        self.neighbours.get_or_insert(Neighbours { count, for_prediction, values, shift: None, error: None });
    }

    /// Whether any neighbours could be those of a fit, as they may not be if read from a file.
    pub(super) fn neighbours_are_sound(&self) -> bool {
        self.neighbours.as_ref().is_none_or(|Neighbours { count, for_prediction, values, .. }| {
            (1..=2 * MOST_GIVEN).contains(count)
                && (1..=gp_exact::internal::MAX_POINTS).contains(for_prediction)
                && values.len() == self.parameters.len()
                && values.iter().all(|value| value.is_finite())
                && self.neighbour_terms().next().is_some()
                && self.is_collapsed == (self.back_end == BackEnd::Dense)
        })
    }
}
