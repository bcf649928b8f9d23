//! The search for the best hyperparameters, and with them for each term's solver and basis.

use gp_base::threads::map_in_turn;
use gp_base::{Breakdown, Error};
use gp_model::internal::Purpose;

use crate::basis::{FEW_POINTS, Stage};
use crate::climb::{climb_unless_known, polish};
use crate::objective::Objective;
use crate::optimum::Optimum;
use crate::peak::Peak;
use crate::problem::Problem;
use crate::restart::Tried;
use crate::{flat, neighbours, pilot};

/// The fixed starts: a typical lengthscale, two short ones and a long one.
pub const DEFAULT_STARTS: usize = 4;

/// The gain below which a search among starts and bases stops.
const ROUGH: f64 = 1e-4;
/// With this gain left an optimum is within 0.03 sd, which is well under the error of nearest neighbours.
const NEAR_ENOUGH: f64 = 4e-4;
/// Limits on the rounds of revising bases and of probing, so that a search always ends.
const MAX_REVISIONS: usize = 8;
const MAX_PROBE_ROUNDS: usize = 3;

/// Fits on different bases differ a little by those alone, so a smaller gain than this is none.
const CLEAR_GAIN: f64 = 1.0;
/// An optimum this far below the best may still hold a twentieth of the posterior.
const CLOSE_RIVAL: f64 = 3.0;

/// Above so many nanoseconds for a gradient, a search is long enough for a quarter of it to be worth saving.
const WORTH_WAITING: f64 = 2e6;

/// A basis is chosen with a margin, which covers a move of the optimum by this much.
const WITHIN_MARGIN: f64 = 0.02;

/// How to search. It runs on the current thread pool, and its result does not depend on that.
#[derive(Debug, Clone, Copy)]
#[allow(missing_docs)]
pub struct Search {
    pub starts: usize,
    pub seed: u64,
}

/// The outcome of a search.
pub struct Found {
    /// The model on its final solvers and bases.
    pub problem: Problem,
    /// The best optimum.
    pub peak: Peak,
    /// The other distinct optima, best first.
    pub rivals: Vec<Optimum>,
}

type Starts = Vec<Vec<f64>>;

impl Found {
    /// A sampler is better off starting from the smooth peak of an `earlier` model than from a spike of its own.
    fn unless_spike(mut self, earlier: &Self) -> Result<Self, Error> {
        if self.problem.purpose == Purpose::Sample && self.peak.is_spike() && !earlier.peak.is_spike() {
            let there = Optimum::at(&mut self.problem.rough_objective()?, earlier.peak.optimum.position.clone())?;
            self.peak = earlier.peak.clone();
            self.peak.optimum = there;
        }
        Ok(self)
    }

    /// The model on larger bases and the starts for it, if the optimum has left the position at which the bases were
    /// `reviewed` and needs more of them. A rough climb can stop on a shoulder, which the polish then goes on from.
    fn outgrown_since(&self, reviewed: &[f64]) -> Result<Option<(Problem, Starts)>, Error> {
        let best = &self.peak.optimum;
        if best.position.iter().zip(reviewed).all(|(now, before)| (now - before).abs() < WITHIN_MARGIN) {
            return Ok(None);
        }
        let review = self.problem.review_clamped(&best.position, &[])?;
        let starts = std::iter::once(review.centre().to_vec()).chain(close_rivals(best, &self.rivals)).collect();
        Ok(review.revise(Stage::Grow)?.map(|revised| (revised, starts)))
    }
}

/// A model with the distinct optima that were reached on it.
struct Explored {
    problem: Problem,
    best: Optimum,
    rivals: Vec<Optimum>,
    /// What the fixed starts have shown, on this model or on one that it was revised from.
    tried: Option<Tried>,
}

impl Explored {
    /// Keeps the distinct ones among the `optima`, if there are any.
    fn new(problem: Problem, mut optima: Vec<Optimum>) -> Option<Self> {
        rank(&mut optima);
        (!optima.is_empty()).then(|| Self { problem, best: optima.remove(0), rivals: optima, tried: None })
    }

    /// Climbs from further `starts`.
    fn add(&mut self, starts: Vec<Vec<f64>>) {
        self.rivals.insert(0, self.best.clone());
        self.rivals.extend(climb_from_each(&self.problem, starts, Some(&self.best)).into_iter().flatten());
        rank(&mut self.rivals);
        self.best = self.rivals.remove(0);
    }

    fn rivals_the_best_of(&self, other: &Self) -> bool {
        self.best.value > other.best.value - CLOSE_RIVAL && is_distinct(&self.best, &other.best)
    }

    fn close_rivals(&self) -> impl Iterator<Item = Vec<f64>> {
        close_rivals(&self.best, &self.rivals)
    }
}

/// The positions of the `rivals` that are about as good as the `best`.
pub(crate) fn close_rivals(best: &Optimum, rivals: &[Optimum]) -> impl Iterator<Item = Vec<f64>> {
    rivals.iter().filter(|rival| rival.value > best.value - CLOSE_RIVAL).map(|rival| rival.position.clone())
}

impl Search {
    /// Fits, revises the bases at the fit, and fits again until they hold.
    pub fn run(self, problem: Problem) -> Result<Found, Error> {
        let found = self.run_in_memory(problem)?;
        if !found.problem.awaits_rows() {
            return self.settle_neighbours(found);
        }
        let problem = found.problem.read_rows()?;
        let starts = std::iter::once(found.peak.optimum).chain(found.rivals).map(|optimum| optimum.position).collect();
        let fresh = if problem.is_cheap_to_climb() { self.starts } else { 0 };
        self.settle(self.explore(problem, starts, fresh)?, Stage::Grow)
    }

    fn run_in_memory(self, problem: Problem) -> Result<Found, Error> {
        let at_periods = problem.period_starts(problem.start(0, self.seed));
        let mut explored = self.mend(self.explore(problem, at_periods, self.starts)?)?;
        // Once the other terms are fitted, a cycle that they hid may show.
        if explored.problem.design.smooths().count() > 1 {
            let at_periods = explored.problem.period_starts(explored.best.position.clone());
            if !at_periods.is_empty() {
                explored.add(at_periods);
            }
        }
        for round in 0..MAX_PROBE_ROUNDS {
            let before = explored.best.value;
            explored = self.probe(explored, round == 0)?;
            if explored.best.value < before + CLEAR_GAIN {
                break;
            }
        }
        if explored.problem.is_automatic() { self.settle(explored, Stage::Choose) } else { refine(explored, None) }
    }

    /// Climbs from the scales that the search has not reached. A probe that fails is only a lead that led nowhere.
    fn probe(self, mut explored: Explored, is_first: bool) -> Result<Explored, Error> {
        let (mut starts, mut challenger) = (Vec::new(), None::<Explored>);
        for probe in explored.problem.review(&explored.best.position, &[])?.probes(is_first)? {
            let start = probe.start.clone();
            let Some(model) = probe.model(&explored.problem).transpose() else {
                starts.push(start);
                continue;
            };
            let climbed = model.and_then(|model| climb_elsewhere(model, start, &explored.best));
            let candidate = climbed.ok().flatten().and_then(|climbed| self.mend(climbed).ok());
            challenger = challenger.into_iter().chain(candidate).max_by(|a, b| a.best.value.total_cmp(&b.best.value));
        }
        explored.add(starts);
        match challenger {
            Some(better) if better.best.value > explored.best.value + CLOSE_RIVAL => Ok(better),
            // The exact GP shows every scale, so there the two can be weighed against each other.
            Some(mut close) if !close.problem.has_basis() && close.rivals_the_best_of(&explored) => {
                close.add(vec![explored.best.position]);
                Ok(close)
            }
            Some(better) if better.best.value > explored.best.value + CLEAR_GAIN => Ok(better),
            _ => Ok(explored),
        }
    }

    /// Revises each basis at the optimum, and grows it for as long as the optimum then moves.
    fn settle(self, mut explored: Explored, first: Stage) -> Result<Found, Error> {
        let is_sampled = explored.problem.purpose == Purpose::Sample;
        for stage in [first].into_iter().chain([Stage::Grow; MAX_REVISIONS]) {
            let Explored { problem, best, .. } = &explored;
            let peak =
                is_sampled.then(|| Ok::<_, Error>(Peak::at(&mut problem.objective()?, best.clone()))).transpose()?;
            let around = |peak| plausible_positions(problem, peak).into_iter().chain(explored.close_rivals());
            let plausible: Vec<Vec<f64>> = peak.iter().flat_map(around).collect();
            let review = problem.review_clamped(&best.position, &plausible)?;
            let Some(revised) = review.revise(stage)? else {
                let reviewed = best.position.clone();
                let found = refine(explored, peak)?;
                let Some((revised, starts)) = found.outgrown_since(&reviewed)? else { return Ok(found) };
                explored = self.explore(revised, starts, 0)?;
                continue;
            };
            // The exact GP stood in because it is cheaper, and its optimum is the one that the basis is after.
            if !is_sampled && !problem.has_basis() && revised.design.weight_count(0) > revised.row_count() {
                return Ok(Found { problem: revised, ..refine(explored, None)? });
            }
            let is_restarted = stage == Stage::Choose && revised.deserves_restart(explored.tried.as_ref(), best);
            let starts = std::iter::once(review.centre().to_vec()).chain(explored.close_rivals()).collect();
            explored = self.explore(revised, starts, if is_restarted { self.starts } else { 0 })?;
        }
        refine(explored, None)
    }

    /// Climbs from `position` alone, and leaves the bases as they are.
    pub fn resume(self, problem: Problem, position: Vec<f64>) -> Result<Found, Error> {
        self.settle_neighbours(refine(self.explore(problem, vec![position], 0)?, None)?)
    }

    /// Goes on from a position that is `higher` than the `modes` that it had found, of which the first was the best.
    pub fn reopen(self, problem: Problem, higher: Vec<f64>, mut modes: Starts) -> Result<Found, Error> {
        let starts = std::iter::once(higher).chain(modes.clone()).collect();
        let found = self.settle(self.explore(problem, starts, 0)?, Stage::Grow)?;
        // A spike of the Laplace approximation is high, but holds no mass.
        if found.peak.is_spike() {
            self.resume(found.problem, modes.swap_remove(0))
        } else {
            self.settle_neighbours(found)
        }
    }

    /// Climbs again for as long as any nearest neighbours must be found anew, and notes their measured error.
    fn settle_neighbours(self, mut found: Found) -> Result<Found, Error> {
        for changes_left in (0..MAX_REVISIONS).rev() {
            let Some((revised, start)) = neighbours::review(&mut found, changes_left)? else { break };
            let close: Vec<Vec<f64>> = close_rivals(&found.peak.optimum, &found.rivals).collect();
            // A curvature by differences takes two gradients for each coordinate, and hardly depends on the neighbours.
            let may_follow = close.is_empty() && found.peak.is_converged() && found.peak.optimum.information.is_none();
            let follow = || found.peak.follow(&mut revised.rough_objective().ok()?, start.clone(), NEAR_ENOUGH);
            found = match may_follow.then(follow).flatten() {
                Some(peak) => Found { problem: revised, peak, rivals: Vec::new() },
                None => refine(self.explore(revised, [vec![start], close].concat(), 0)?, None)?.unless_spike(&found)?,
            };
        }
        Ok(found)
    }

    fn mend(self, mut explored: Explored) -> Result<Explored, Error> {
        let is_automatic = explored.problem.is_automatic();
        for _ in (0..MAX_REVISIONS).filter(|_| is_automatic) {
            let review = explored.problem.review_clamped(&explored.best.position, &[])?;
            let Some(revised) = review.revise(Stage::Search)? else { break };
            // An optimum that had to be clamped was an artefact of its basis, and the exact GP may show optima that no
            // basis did. In either case the search starts afresh, but not for terms that only join a dear matrix.
            let had_dear_matrix = explored.problem.matrix_points() > FEW_POINTS;
            let has_turned_exact = explored.problem.has_basis() && !revised.has_basis() && !had_dear_matrix;
            let mut fresh = if has_turned_exact || review.centre() != explored.best.position { self.starts } else { 0 };
            let (mut starts, tried) = (vec![review.centre().to_vec()], explored.tried.clone());
            // Latent neighbours have no pilots. Where they are dear, only the start at short lengthscales, which a basis
            // shows least, is worth a climb.
            if fresh > 1 && revised.plan.has_neighbours && !revised.design.is_collapsed && revised.is_dear_to_climb() {
                starts.push(revised.start(1, self.seed));
                fresh = 0;
            }
            explored = self.explore(revised, starts, fresh)?;
            explored.tried = explored.tried.or(tried);
        }
        Ok(explored)
    }

    /// Climbs from the `given` positions, and from the first `fresh` of the model's own starts.
    fn explore(self, problem: Problem, mut given: Vec<Vec<f64>>, fresh: usize) -> Result<Explored, Error> {
        let pilots = if fresh > 0 { problem.pilots() } else { Vec::new() };
        for start in (0..fresh).map(|number| problem.start(number, self.seed)).filter(|_| pilots.is_empty()) {
            if !given.contains(&start) {
                given.push(start);
            }
        }
        let outcomes = climb_from_each(&problem, given, None);
        let failure = outcomes.iter().find_map(|outcome| outcome.as_ref().err().cloned());
        let mut optima: Vec<Optimum> = outcomes.into_iter().flatten().collect();
        if !pilots.is_empty() {
            let explored = pilots.into_iter().filter_map(|pilot| self.explore(pilot, Vec::new(), fresh).ok());
            let leads = explored.flat_map(|pilot| pilot::leads(pilot.best, pilot.rivals)).collect::<Vec<_>>();
            for lead in leads {
                if pilot::is_worth_climbing(&problem, &lead, &optima) {
                    problem.announce_climbs(1);
                    let reached = climb_from(&problem, lead, optima.first());
                    optima.extend(reached.ok());
                }
            }
            if optima.is_empty() {
                optima.push(climb_from(&problem, problem.start(0, self.seed), None)?);
            }
        }
        let explored = Explored::new(problem, optima).ok_or_else(|| failure.unwrap_or(Breakdown::NotFinite.into()))?;
        Ok(Explored {
            tried: (fresh > 0).then(|| Tried::on(&explored.problem, &explored.best, &explored.rivals)),
            ..explored
        })
    }
}

fn climb_from(problem: &Problem, start: Vec<f64>, known: Option<&Optimum>) -> Result<Optimum, Error> {
    let mut objective = problem.rough_objective()?;
    let start = first_value(problem, &mut objective, start)?;
    Ok(climb_unless_known(&mut objective, start, ROUGH, known))
}

/// The model with the optimum that is reached from `start`, unless that is the one which is `known` on other bases.
fn climb_elsewhere(problem: Problem, start: Vec<f64>, known: &Optimum) -> Result<Option<Explored>, Error> {
    problem.announce_climbs(1);
    let reached = climb_from(&problem, start, Some(known))?;
    let is_known = (reached.value - known.value).abs() < CLEAR_GAIN && !is_distinct(&reached, known);
    Ok(if is_known { None } else { Explored::new(problem, vec![reached]) })
}

/// Where gradients are dear, the first two climbs go ahead, so that the others can stop once they are on the same hill.
fn climb_from_each(
    problem: &Problem,
    mut starts: Vec<Vec<f64>>,
    known: Option<&Optimum>,
) -> Vec<Result<Optimum, Error>> {
    problem.announce_climbs(starts.len());
    let climb = |starts: Vec<Vec<f64>>, known: Option<&Optimum>| {
        map_in_turn(starts.into_iter(), problem.starts_at_once(), |start| climb_from(problem, start, known))
    };
    let has_scouts = known.is_none() && problem.plan.evidence_nanoseconds > WORTH_WAITING;
    let later = starts.split_off(starts.len().min(if has_scouts { 2 } else { usize::MAX }));
    let mut outcomes = climb(starts, known);
    outcomes.extend(climb(later, outcomes.iter().flatten().max_by(|a, b| a.value.total_cmp(&b.value))));
    outcomes
}

/// Sorts the `optima` from the best down, and drops the repeats.
fn rank(optima: &mut Vec<Optimum>) {
    optima.sort_by(|a, b| b.value.total_cmp(&a.value));
    optima.dedup_by(|lower, higher| !is_distinct(lower, higher));
}

/// Two optima are distinct only if both their values and their positions differ. Two ends of one flat ridge have the
/// same value, and two climbs that stopped early on one hill have about the same position.
fn is_distinct(a: &Optimum, b: &Optimum) -> bool {
    (a.value - b.value).abs() > 0.01 && a.position.iter().zip(&b.position).any(|(a, b)| (a - b).abs() > 0.3)
}

/// The objective at `start`, or else at shorter lengthscales, where a kernel matrix is better conditioned.
fn first_value(problem: &Problem, objective: &mut Objective<'_>, mut start: Vec<f64>) -> Result<Optimum, Breakdown> {
    let mut outcome = Optimum::at(objective, start.clone());
    for _ in 0..8 {
        if outcome.is_ok() || !problem.coordinates().any(|coordinate| coordinate.is_lengthscale) {
            break;
        }
        start
            .iter_mut()
            .zip(problem.coordinates())
            .for_each(|(x, coordinate)| *x -= f64::from(coordinate.is_lengthscale));
        outcome = Optimum::at(objective, start.clone());
    }
    outcome
}

/// Polishes the best optimum, unless its `peak` has been found and is near enough.
fn refine(Explored { problem, best, mut rivals, .. }: Explored, peak: Option<Peak>) -> Result<Found, Error> {
    // A sampler needs only to start near the mode.
    let tolerance = if problem.purpose == Purpose::Sample {
        1e-3
    } else if problem.is_dear_to_climb() {
        1e-7
    } else {
        1e-9
    };
    problem.announce_climbs(0);
    // Dear neighbours have an error of their own that is far above what a polish would gain.
    let is_near_enough = problem.design.neighbours.is_some() && problem.plan.evidence_nanoseconds > WORTH_WAITING;
    let peak = match peak {
        None if is_near_enough => Some(Peak::at(&mut problem.objective()?, best.clone())),
        given => given,
    };
    let mut peak = match peak.filter(Peak::is_converged) {
        Some(peak) => peak,
        None => polish(&mut problem.objective()?, best, tolerance),
    };
    if let Some(flatter) = flat::improve(&problem, &peak.optimum) {
        let earlier = std::mem::replace(&mut peak, Peak::at(&mut problem.objective()?, flatter));
        rivals.splice(..0, earlier.is_converged().then_some(earlier.optimum));
    }
    rivals.retain(|rival| is_distinct(rival, &peak.optimum));
    Ok(Found { problem, peak, rivals })
}

/// Each lengthscale two sds down and up, with the other coordinates at their conditional modes.
fn plausible_positions(problem: &Problem, peak: &Peak) -> Vec<Vec<f64>> {
    let (root, mode) = (peak.root(1.5), &peak.optimum);
    let covariance = &root * root.transpose();
    let moved = |k: usize, sds: f64| {
        let step = sds / covariance[(k, k)].sqrt();
        mode.position.iter().zip(covariance.col(k).iter()).map(|(x, covariance)| x + step * covariance).collect()
    };
    let lengthscales = problem.coordinates().enumerate().filter(|(_, coordinate)| coordinate.is_lengthscale);
    lengthscales.flat_map(|(k, _)| [moved(k, -2.0), moved(k, 2.0)]).collect()
}
