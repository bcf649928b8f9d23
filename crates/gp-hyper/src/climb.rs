//! One local search, by argmin's L-BFGS.

use std::cell::RefCell;

use argmin::core::{CostFunction, Executor, Gradient, TerminationReason, TerminationStatus};
use argmin::solver::quasinewton::LBFGS;
use gp_base::Breakdown;
use gp_model::internal::Purpose;

use crate::line_search::CappedWolfe;
use crate::objective::Objective;
use crate::optimum::Optimum;
use crate::peak::Peak;

/// Newton's method converges within a few steps from where L-BFGS stops, if it converges at all.
const MAX_NEWTON_ROUNDS: usize = 5;
const MEMORY: usize = 12;
const MAX_ITERATIONS: u64 = 150;

/// The furthest that one step moves any coordinate: a factor of 7 in a positive parameter.
const LONGEST_STEP: f64 = 2.0;

/// A further start is there to find what lies between it and a known optimum, which a long step would stride over. So a
/// step covers no more than this share of that distance.
const SHARE_OF_DISTANCE: f64 = 1.0 / 3.0;

/// Optima that are closer than this count as one, so a shorter step would find nothing more.
const CAREFUL_STEP: f64 = 0.3;

/// L-BFGS starts afresh when its memory has led it astray, as after a capped step.
const MAX_RESTARTS: usize = 4;

/// argmin asks for the cost and the gradient apart, and they are computed together.
struct Cache<'a, 'b> {
    objective: &'a mut Objective<'b>,
    last: Optimum,
    best: Optimum,
    /// An optimum that is already known.
    known: Option<&'a Optimum>,
}

impl Cache<'_, '_> {
    fn has_arrived(&self) -> bool {
        self.known.is_some_and(|known| self.best.leads_to(known))
    }
}

/// Minus the objective, as a function of a step from the `origin` in units of these `scales`. L-BFGS takes about half as
/// many steps when the curvatures are alike.
struct Cost<'a, 'b, 'c> {
    cache: &'a RefCell<Cache<'b, 'c>>,
    origin: &'a [f64],
    scales: &'a [f64],
}

impl Cost<'_, '_, '_> {
    fn read<T>(&self, step: &[f64], part: impl Fn(&Optimum) -> T) -> Result<T, Breakdown> {
        let Cache { objective, last, best, .. } = &mut *self.cache.borrow_mut();
        let position: Vec<f64> =
            self.origin.iter().zip(self.scales).zip(step).map(|((x, scale), step)| x + scale * step).collect();
        if best.position == position {
            return Ok(part(best));
        }
        if last.position != position {
            *last = Optimum::at(objective, position)?;
            if last.value > best.value {
                *best = last.clone();
            }
        }
        Ok(part(last))
    }
}

impl CostFunction for Cost<'_, '_, '_> {
    type Param = Vec<f64>;
    type Output = f64;

    fn cost(&self, step: &Vec<f64>) -> Result<f64, argmin::core::Error> {
        Ok(self.read(step, |point| -point.value).unwrap_or(f64::INFINITY))
    }
}

impl Gradient for Cost<'_, '_, '_> {
    type Param = Vec<f64>;
    type Gradient = Vec<f64>;

    fn gradient(&self, step: &Vec<f64>) -> Result<Vec<f64>, argmin::core::Error> {
        if self.cache.borrow().has_arrived() {
            return Err(argmin::core::Error::msg("the top of this hill is known"));
        }
        Ok(self.read(step, |point| {
            point.gradient.iter().zip(self.scales).map(|(entry, scale)| -scale * entry).collect()
        })?)
    }
}

/// The best point met on the way up from `start`, until a step gains less than `tolerance`.
///
/// Whether that is an optimum is for the caller to judge.
pub(crate) fn climb(objective: &mut Objective<'_>, start: Optimum, tolerance: f64) -> Optimum {
    climb_unless_known(objective, start, tolerance, None)
}

/// As [`climb`], but it ends at a `known` optimum as soon as it is clear that it leads there.
pub(crate) fn climb_unless_known(
    objective: &mut Objective<'_>,
    start: Optimum,
    tolerance: f64,
    known: Option<&Optimum>,
) -> Optimum {
    let start = match Peak::score(objective, start, tolerance, known) {
        Ok(top) => return top,
        Err(reached) => reached,
    };
    let scales = objective.problem.step_scales();
    let distance = |known: &Optimum| {
        known.position.iter().zip(&start.position).map(|(to, from)| (to - from).abs()).fold(0.0, f64::max)
    };
    let longest_step =
        known.map_or(LONGEST_STEP, |known| (SHARE_OF_DISTANCE * distance(known)).clamp(CAREFUL_STEP, LONGEST_STEP));
    let cache = RefCell::new(Cache { objective, last: start.clone(), best: start, known });
    for _ in 0..MAX_RESTARTS {
        let from = cache.borrow().best.clone();
        let run = |solver: LBFGS<CappedWolfe, Vec<f64>, Vec<f64>, f64>| {
            Executor::new(Cost { cache: &cache, origin: &from.position, scales: &scales }, solver)
                .configure(|state| state.param(vec![0.0; scales.len()]).max_iters(MAX_ITERATIONS))
                .run()
        };
        let outcome = LBFGS::new(CappedWolfe::new(scales.clone(), longest_step), MEMORY)
            .with_tolerance_cost(tolerance)
            .and_then(run);
        let has_converged = outcome.is_ok_and(|outcome| {
            outcome.state.termination_status == TerminationStatus::Terminated(TerminationReason::SolverConverged)
        });
        if let Some(known) = known.filter(|_| cache.borrow().has_arrived()) {
            return known.clone();
        }
        if has_converged || cache.borrow().best.value - from.value < tolerance {
            break;
        }
    }
    cache.into_inner().best
}

/// Climbs until Newton's method would gain less than `tolerance`, or can gain nothing.
pub(crate) fn polish(objective: &mut Objective<'_>, optimum: Optimum, tolerance: f64) -> Peak {
    let optimum = climb(objective, optimum, tolerance);
    let mut peak = Peak::at(objective, optimum);
    for _ in 0..MAX_NEWTON_ROUNDS {
        if peak.is_spike() && objective.problem.purpose == Purpose::Sample {
            break;
        }
        let Some(step) = peak.newton_step().filter(|_| peak.is_saddle() || peak.remaining_gain() > tolerance) else {
            break;
        };
        let Some(better) = peak.improve(objective, &step) else { break };
        if better.value - peak.optimum.value < 1e-4 && step.norm_max() < 0.05 {
            // So near that the curvature still holds.
            peak.optimum = better;
        } else {
            let optimum = climb(objective, better, tolerance);
            peak = Peak::at(objective, optimum);
        }
    }
    peak
}
