//! The search for the best hyperparameters, and with them for each term's solver and basis.

use gp_base::threads::jobs_in_turn;
use gp_base::{Breakdown, Error};
use gp_model::internal::{Compiled, Objective, Purpose, Stage};
use rayon::prelude::*;

use crate::climb::{Optimum, climb};
use crate::peak::Peak;
use crate::{flat, pilot};

/// The fixed starts: a typical lengthscale, two short ones and a long one.
pub const DEFAULT_STARTS: usize = 4;

/// The gain below which a search among starts and bases stops.
const ROUGH: f64 = 1e-4;
const MAX_REVISIONS: usize = 8;
const MAX_PROBE_ROUNDS: usize = 3;

/// Fits on different bases differ a little by those alone, so a smaller gain than this is none.
const CLEAR_GAIN: f64 = 1.0;
/// An optimum this far below the best may still hold a twentieth of the posterior.
const CLOSE_RIVAL: f64 = 3.0;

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
    pub compiled: Compiled,
    /// The best optimum.
    pub peak: Peak,
    /// The other distinct optima, best first.
    pub rivals: Vec<Optimum>,
}

/// A model with the distinct optima that were reached on it.
struct Explored {
    compiled: Compiled,
    best: Optimum,
    rivals: Vec<Optimum>,
}

impl Explored {
    /// Keeps the distinct ones among the `optima`, if there are any.
    fn new(compiled: Compiled, mut optima: Vec<Optimum>) -> Option<Self> {
        rank(&mut optima);
        (!optima.is_empty()).then(|| Self { compiled, best: optima.remove(0), rivals: optima })
    }

    /// Climbs from further `starts`.
    fn add(&mut self, starts: Vec<Vec<f64>>) {
        self.rivals.insert(0, self.best.clone());
        self.rivals.extend(climb_from_each(&self.compiled, starts).into_iter().flatten());
        rank(&mut self.rivals);
        self.best = self.rivals.remove(0);
    }

    fn rivals_the_best_of(&self, other: &Self) -> bool {
        self.best.value > other.best.value - CLOSE_RIVAL && is_distinct(&self.best, &other.best)
    }

    /// The positions of the optima that are about as good as the best.
    fn close_rivals(&self) -> impl Iterator<Item = Vec<f64>> {
        self.rivals
            .iter()
            .filter(|rival| rival.value > self.best.value - CLOSE_RIVAL)
            .map(|rival| rival.position.clone())
    }
}

impl Search {
    /// Fits, revises the bases at the fit, and fits again until they hold.
    pub fn run(self, compiled: Compiled) -> Result<Found, Error> {
        let found = self.run_in_memory(compiled)?;
        if !found.compiled.awaits_rows() {
            return Ok(found);
        }
        let compiled = found.compiled.read_rows()?;
        let starts = std::iter::once(found.peak.optimum).chain(found.rivals).map(|own| own.position).collect();
        let fresh = if compiled.is_cheap_to_climb() { self.starts } else { 0 };
        self.settle(self.explore(compiled, starts, fresh)?, Stage::Grow)
    }

    fn run_in_memory(self, compiled: Compiled) -> Result<Found, Error> {
        let mut explored = self.explore(compiled, Vec::new(), self.starts)?;
        explored = self.mend(explored)?;
        for round in 0..MAX_PROBE_ROUNDS {
            let before = explored.best.value;
            explored = self.probe(explored, round == 0)?;
            if explored.best.value < before + CLEAR_GAIN {
                break;
            }
        }
        if explored.compiled.is_automatic() { self.settle(explored, Stage::Choose) } else { refine(explored) }
    }

    /// Climbs from the scales that the search has not reached. A probe that fails is only a lead that led nowhere.
    fn probe(self, mut explored: Explored, is_first: bool) -> Result<Explored, Error> {
        let (mut starts, mut challenger) = (Vec::new(), None::<Explored>);
        for probe in explored.compiled.review(&explored.best.position, &[])?.probes(is_first)? {
            let start = probe.start.clone();
            let Some(model) = probe.model(&explored.compiled).transpose() else {
                starts.push(start);
                continue;
            };
            let candidate = model.and_then(|model| self.explore(model, vec![start], 0)).and_then(|own| self.mend(own));
            challenger = challenger.into_iter().chain(candidate).max_by(|a, b| a.best.value.total_cmp(&b.best.value));
        }
        explored.add(starts);
        match challenger {
            Some(better) if better.best.value > explored.best.value + CLOSE_RIVAL => Ok(better),
            // The exact GP shows every scale, so there the two can be weighed against each other.
            Some(mut close) if !close.compiled.has_basis() && close.rivals_the_best_of(&explored) => {
                close.add(vec![explored.best.position]);
                Ok(close)
            }
            Some(better) if better.best.value > explored.best.value + CLEAR_GAIN => Ok(better),
            _ => Ok(explored),
        }
    }

    /// Revises each basis at the optimum, and grows it for as long as the optimum then moves.
    fn settle(self, mut explored: Explored, first: Stage) -> Result<Found, Error> {
        let is_sampled = explored.compiled.purpose() == Purpose::Sample;
        for stage in [first].into_iter().chain([Stage::Grow; MAX_REVISIONS]) {
            let Explored { compiled, best, .. } = &explored;
            let plausible: Vec<Vec<f64>> = if is_sampled {
                plausible_positions(compiled, best)?.into_iter().chain(explored.close_rivals()).collect()
            } else {
                Vec::new()
            };
            let review = compiled.review_reined(&best.position, &plausible)?;
            let Some(revised) = review.revise(stage)? else { break };
            // The exact GP stood in because it is cheaper, and its optimum is the one that the basis is after.
            if !is_sampled && !compiled.has_basis() && revised.weight_count() > revised.row_count() {
                return Ok(Found { compiled: revised, ..refine(explored)? });
            }
            let fresh = if stage == Stage::Choose && revised.is_cheap_to_climb() { self.starts } else { 0 };
            let starts = std::iter::once(review.centre().to_vec()).chain(explored.close_rivals()).collect();
            explored = self.explore(revised, starts, fresh)?;
        }
        refine(explored)
    }

    /// Climbs from `position` alone, and leaves the bases as they are.
    pub fn resume(self, compiled: Compiled, position: Vec<f64>) -> Result<Found, Error> {
        refine(self.explore(compiled, vec![position], 0)?)
    }

    fn mend(self, mut explored: Explored) -> Result<Explored, Error> {
        let is_automatic = explored.compiled.is_automatic();
        for _ in (0..MAX_REVISIONS).filter(|_| is_automatic) {
            let review = explored.compiled.review_reined(&explored.best.position, &[])?;
            let Some(revised) = review.revise(Stage::Search)? else { break };
            // A fit that was reined in was an artefact of its basis, and the exact GP may show optima that no basis
            // did.
            let fresh = if revised.has_basis() && review.centre() == explored.best.position { 0 } else { self.starts };
            explored = self.explore(revised, vec![review.centre().to_vec()], fresh)?;
        }
        Ok(explored)
    }

    /// Climbs from the `given` positions, and from the first `fresh` of the model's own starts.
    fn explore(self, compiled: Compiled, mut given: Vec<Vec<f64>>, fresh: usize) -> Result<Explored, Error> {
        let pilots = if fresh > 0 { compiled.pilots() } else { Vec::new() };
        for start in (0..fresh).map(|number| compiled.start(number, self.seed)).filter(|_| pilots.is_empty()) {
            if !given.contains(&start) {
                given.push(start);
            }
        }
        let outcomes = climb_from_each(&compiled, given);
        let failure = outcomes.iter().find_map(|outcome| outcome.as_ref().err().cloned());
        let mut optima: Vec<Optimum> = outcomes.into_iter().flatten().collect();
        if !pilots.is_empty() {
            let explored = pilots.into_iter().filter_map(|pilot| self.explore(pilot, Vec::new(), fresh).ok());
            let leads = explored.flat_map(|own| pilot::leads(own.best, own.rivals)).collect::<Vec<_>>();
            for lead in leads {
                if pilot::is_worth_climbing(&compiled, &lead, &optima) {
                    compiled.announce_climbs(1);
                    optima.extend(climb_from(&compiled, lead).ok());
                }
            }
            if optima.is_empty() {
                optima.push(climb_from(&compiled, compiled.start(0, self.seed))?);
            }
        }
        Explored::new(compiled, optima).ok_or_else(|| failure.unwrap_or(Breakdown::NotFinite.into()))
    }
}

fn climb_from(compiled: &Compiled, start: Vec<f64>) -> Result<Optimum, Error> {
    let mut objective = compiled.objective()?;
    let start = first_value(compiled, &mut objective, start)?;
    Ok(climb(&mut objective, start, ROUGH))
}

fn climb_from_each(compiled: &Compiled, starts: Vec<Vec<f64>>) -> Vec<Result<Optimum, Error>> {
    compiled.announce_climbs(starts.len());
    let at_once = if compiled.has_large_matrix() { 1 } else { compiled.footprint().solvers_at_once(0.0) };
    let in_turn = jobs_in_turn(starts.len(), at_once);
    starts
        .into_par_iter()
        .with_min_len(in_turn)
        .with_max_len(in_turn)
        .map(|start| climb_from(compiled, start))
        .collect()
}

/// Sorts the `optima` from the best down, and drops the repeats.
fn rank(optima: &mut Vec<Optimum>) {
    optima.sort_by(|a, b| b.value.total_cmp(&a.value));
    optima.dedup_by(|lower, higher| !is_distinct(lower, higher));
}

/// Two ends of one level ridge are one optimum, and so are two rough stops on one hill.
fn is_distinct(a: &Optimum, b: &Optimum) -> bool {
    (a.value - b.value).abs() > 0.01 && a.position.iter().zip(&b.position).any(|(a, b)| (a - b).abs() > 0.3)
}

/// The objective at `start`, or else at shorter lengthscales, where a kernel matrix is better conditioned.
fn first_value(compiled: &Compiled, objective: &mut Objective<'_>, mut start: Vec<f64>) -> Result<Optimum, Breakdown> {
    let mut outcome = Optimum::at(objective, start.clone());
    for _ in 0..8 {
        if outcome.is_ok() || !compiled.coordinates().any(|coordinate| coordinate.is_lengthscale) {
            break;
        }
        start
            .iter_mut()
            .zip(compiled.coordinates())
            .for_each(|(x, coordinate)| *x -= f64::from(coordinate.is_lengthscale));
        outcome = Optimum::at(objective, start.clone());
    }
    outcome
}

fn refine(Explored { compiled, best, mut rivals }: Explored) -> Result<Found, Error> {
    // A sampler needs only to start near the mode.
    let tolerance = if compiled.purpose() == Purpose::Sample {
        1e-3
    } else if compiled.has_large_matrix() {
        1e-7
    } else {
        1e-9
    };
    compiled.announce_climbs(0);
    let mut peak = Peak::refine(&mut compiled.objective()?, best, tolerance);
    if let Some(flatter) = flat::improve(&compiled, &peak.optimum) {
        let earlier = std::mem::replace(&mut peak, Peak::at(&mut compiled.objective()?, flatter));
        rivals.splice(..0, earlier.is_converged().then_some(earlier.optimum));
    }
    rivals.retain(|rival| is_distinct(rival, &peak.optimum));
    Ok(Found { compiled, peak, rivals })
}

/// Each lengthscale two sds down and up, with the rest where they would then be.
fn plausible_positions(compiled: &Compiled, mode: &Optimum) -> Result<Vec<Vec<f64>>, Error> {
    let root = Peak::at(&mut compiled.objective()?, mode.clone()).root(1.5);
    let covariance = &root * root.transpose();
    let moved = |k: usize, sds: f64| {
        let step = sds / covariance[(k, k)].sqrt();
        mode.position.iter().zip(covariance.col(k).iter()).map(|(x, covariance)| x + step * covariance).collect()
    };
    let lengthscales = compiled.coordinates().enumerate().filter(|(_, own)| own.is_lengthscale);
    Ok(lengthscales.flat_map(|(k, _)| [moved(k, -2.0), moved(k, 2.0)]).collect())
}
