//! Whether a model on new bases is worth every start again, and not only a climb from the optima so far.

use gp_model::internal::BackEnd;

use crate::optimum::Optimum;
use crate::pilot::DEAR_NANOSECONDS;
use crate::problem::Problem;

/// A gradient takes a few milliseconds with so many dense weights, or with so many nanoseconds of other work.
const CHEAP_WEIGHTS: usize = 300;
const CHEAP_NANOSECONDS: f64 = 5e6;

/// Below so many nanoseconds for a gradient, all the climbs together take about a hundredth of a second.
const NEGLIGIBLE_NANOSECONDS: f64 = 1e5;

/// An optimum has stayed where it was if no coordinate has moved further than this.
const SAME_HILL: f64 = 1.0;

/// What the fixed starts showed when they were last climbed from.
#[derive(Debug, Clone)]
pub(crate) struct Tried {
    sizes: Vec<usize>,
    /// The optimum, if they all reached the same one.
    only: Option<Vec<f64>>,
}

impl Tried {
    pub fn on(problem: &Problem, best: &Optimum, rivals: &[Optimum]) -> Self {
        Self { sizes: basis_sizes(problem).collect(), only: rivals.is_empty().then(|| best.position.clone()) }
    }
}

/// An exact term counts as larger than any basis.
fn basis_sizes(problem: &Problem) -> impl Iterator<Item = usize> {
    problem.design.smooths().map(|(_, smooth)| smooth.basis.as_ref().map_or(usize::MAX, |basis| basis.size()))
}

impl Problem {
    /// How many starts are worked on side by side. With a large matrix they take turns.
    pub(crate) fn starts_at_once(&self) -> usize {
        if self.has_large_matrix() { 1 } else { self.footprint().solvers_at_once(0.0) }
    }

    /// Does two jobs that each need a solver, at the same time if there is room for both.
    pub(crate) fn side_by_side<A: Send, B: Send>(
        &self,
        a: impl FnOnce() -> A + Send,
        b: impl FnOnce() -> B + Send,
    ) -> (A, B) {
        if self.starts_at_once() > 1 { gp_base::threads::join(a, b) } else { (a(), b()) }
    }

    pub(crate) fn is_cheap_to_climb(&self) -> bool {
        match self.design.back_end {
            BackEnd::Dense if self.design.is_collapsed && self.design.filter_size().is_none() => {
                self.weight_count() <= CHEAP_WEIGHTS
            }
            BackEnd::Dense => {
                self.weight_count() <= CHEAP_WEIGHTS && self.plan.evidence_nanoseconds <= DEAR_NANOSECONDS
            }
            BackEnd::Sparse => self.plan.nanoseconds <= CHEAP_NANOSECONDS,
        }
    }

    /// The starts are unlikely to find anything new if they were `tried` on bases at least as large, or if they all led
    /// to an optimum that is still the `best` after every probe.
    pub(crate) fn deserves_restart(&self, tried: Option<&Tried>, best: &Optimum) -> bool {
        let is_covered = |Tried { sizes, only }: &Tried| {
            let has_stayed = |only: &Vec<f64>| only.iter().zip(&best.position).all(|(a, b)| (a - b).abs() < SAME_HILL);
            basis_sizes(self).zip(sizes).all(|(size, &earlier)| size <= earlier)
                || only.as_ref().is_some_and(has_stayed)
        };
        self.is_cheap_to_climb()
            && (self.plan.evidence_nanoseconds < NEGLIGIBLE_NANOSECONDS || !tried.is_some_and(is_covered))
    }
}
