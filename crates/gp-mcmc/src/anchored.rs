//! The approximate form of the emulated sampler, for a Gaussian response whose model is dear to factor.
//!
//! The hyperparameters are drawn from the emulator alone. Those draws are parted into cells of equal size, and the model
//! is factored only at one draw of each cell, its *anchor*. The anchors are a balanced, stratified sample of the posterior.
//! They give the coefficients and the weights for all the draws in their cells, and they measure the emulator's error.

use std::ops::ControlFlow;

use gp_base::threads::{for_each, map, map_in_turn};
use gp_base::{Error, Random};
use gp_hyper::internal::Problem;

use crate::chain::Schedule;
use crate::diagnostics::{Diagnostics, mean_and_variance};
use crate::draws::Draws;
use crate::emulated::Factored;
use crate::emulator::{Emulator, Gait, Walk};
use crate::strata;
use crate::transition::Transition;

/// A power of two, so that halving reaches it.
pub(crate) const ANCHORS: usize = 128;

/// Above so many nanoseconds for a gradient, those would take a good part of a fit's time, and a quarter are tried first.
const FEW_ANCHORS: (f64, usize) = (2e6, ANCHORS / 4);

/// So many cells share a solver.
const CELLS_IN_A_SHARE: usize = 8;

/// Steps on the emulator cost little beside the anchors. So their number between two draws is doubled, up to
/// `MOST_STEPS_PER_DRAW`, until `EFFECTIVE_SHARE` of the draws are effective.
const MOST_STEPS_PER_DRAW: usize = 8;
const EFFECTIVE_SHARE: f64 = 0.25;

/// With exact terms, each set of weights costs a pass over the rows, both to draw and to predict from. So only one draw
/// in so many has one.
const STRIDE_WITH_EXACT_TERMS: usize = 4;

/// Where every prediction repeats a factorisation of more nanoseconds than the first of these, only one in a *family* of
/// so many neighbouring anchors has sets. The hyperparameters are then a small part of a prediction's uncertainty.
const FAMILY: (f64, usize) = (2e7, 4);

/// With so many rows that it is dearer still, eight anchors serve for up to so many hyperparameters.
const LARGE_FAMILY: (f64, usize) = (3e8, 16);
const FEW_HYPERPARAMETERS: usize = 6;

/// Such a prediction also passes over the rows for each set, so there are no more of them than this.
const MOST_SETS_OF_FAMILIES: usize = 480;

/// What is drawn at one anchor.
struct Cell {
    family: usize,
    /// The indices of its draws, of which the first is the anchor.
    members: Vec<usize>,
    /// The parameters at the anchor, for each of its draws. The first few have `weights`.
    values: Vec<f64>,
    weights: Vec<f64>,
    /// The true log density at the anchor, less the emulated one.
    log_weight: f64,
}

/// The number of anchors to begin with.
pub(crate) fn first_count(problem: &Problem) -> usize {
    if problem.plan.nanoseconds > FEW_ANCHORS.0 { FEW_ANCHORS.1 } else { ANCHORS }
}

/// The draws by so many `anchors`, and the sd of their log weights. There are none if the model cannot be factored at one.
///
/// `tick` is called once for each transition. If it breaks, only the finished cells' draws are kept.
pub(crate) fn sample(
    problem: &Problem,
    emulator: &Emulator,
    (schedule, anchors, seed): (Schedule, usize, u64),
    tick: impl Fn(bool) -> ControlFlow<()> + Sync,
) -> Result<Option<(Draws, f64)>, Error> {
    let (positions, transitions) = walk_until_mixed(emulator, schedule, seed);
    let mut random = Random::new(seed, schedule.chains as u64);
    let family_size = family_size(problem);
    let families = anchors.min(ANCHORS / family_size);
    let cells = strata::choose(&positions, anchors, families, &mut random);

    let least_stride = if problem.design.has_exact_terms() { STRIDE_WITH_EXACT_TERMS } else { 1 };
    let sets = positions.len() / schedule.stride(problem.weight_count()).max(least_stride);
    let sets = if family_size > 1 { sets.min(MOST_SETS_OF_FAMILIES) } else { sets };
    let sets_each = (sets / families).clamp(1, positions.len() / anchors);
    let of_share = |(share, cells): (usize, &[(usize, Vec<usize>)])| {
        let mut factored = Factored::new(problem, emulator.mode())?;
        let (mut random, mut done) = (Random::new(seed, (schedule.chains + 1 + share) as u64), Vec::new());
        for (index, (family, members)) in (share * CELLS_IN_A_SHARE..).zip(cells) {
            let [before, after] = [index, index + 1].map(|cells| cells * schedule.transitions() / anchors);
            if (before..after).try_for_each(|_| tick(false)).is_break() {
                break;
            }
            factored.position.clone_from(&positions[members[0]]);
            factored.update()?;
            let log_weight = factored.log_density - transitions[members[0]].log_density;
            let mut cell =
                Cell { family: *family, members: members.clone(), values: Vec::new(), weights: Vec::new(), log_weight };
            cell.draw(problem, &mut factored, if index < families { sets_each } else { 0 }, &mut random);
            done.push(cell);
        }
        Ok(done)
    };
    let shares =
        map_in_turn(cells.chunks(CELLS_IN_A_SHARE).enumerate(), problem.footprint().solvers_at_once(0.0), of_share);
    let cells: Vec<Cell> = match shares.into_iter().collect::<Result<Vec<_>, Error>>() {
        Err(Error::Numerical(_)) => return Ok(None),
        shares => shares?.into_iter().flatten().collect(),
    };
    if cells.len() < 2 {
        return Err(Error::Cancelled);
    }
    let error = mean_and_variance(&cells.iter().map(|cell| cell.log_weight).collect::<Vec<_>>()).1.sqrt();
    Ok(Some((gather(problem, cells, sets_each, (&positions, &transitions))?, error)))
}

fn family_size(problem: &Problem) -> usize {
    // A prediction's neighbours may be all the rows, and their kernel matrix then costs far more than the evidence.
    let neighbours = problem.design.neighbours.as_ref().map_or(0.0, |own| own.for_prediction as f64);
    let nanoseconds = problem.plan.nanoseconds.max(0.04 * neighbours.powi(3));
    let large = (problem.coordinates.dimension() <= FEW_HYPERPARAMETERS).then_some(LARGE_FAMILY);
    let is_dear = |&(least, _): &(f64, usize)| problem.design.needs_matrix() && nanoseconds > least;
    large.into_iter().chain([FAMILY]).find(is_dear).map_or(1, |(_, size)| size)
}

/// The draws of all the chains on the emulator, end to end.
fn walk_until_mixed(emulator: &Emulator, schedule: Schedule, seed: u64) -> (Vec<Vec<f64>>, Vec<Transition>) {
    let mut chains: Vec<(Vec<Draw>, Random)> =
        (0..schedule.chains).map(|number| (Vec::new(), Random::new(seed, number as u64))).collect();
    let mut steps = 1;
    loop {
        for_each(chains.iter_mut(), |(draws, random)| walk_on(emulator, (schedule, steps), draws, random));
        let (positions, transitions): (Vec<_>, _) = chains.iter().flat_map(|(draws, _)| draws).cloned().unzip();
        if steps == MOST_STEPS_PER_DRAW || have_mixed(&positions, schedule.chains) {
            return (positions, transitions);
        }
        steps *= 2;
    }
}

type Draw = (Vec<f64>, Transition);

/// Drops every second one of a chain's `draws`, and goes on with so many `steps` between them until it has enough.
fn walk_on(emulator: &Emulator, (schedule, steps): (Schedule, usize), draws: &mut Vec<Draw>, random: &mut Random) {
    let mut walk = Walk::new(emulator, Gait::USUAL, draws.last().map_or(emulator.mode(), |last| &last.0));
    let mut advance = |steps: usize| {
        let each = (0..steps).map(|_| {
            let reach = walk.reach(1.0, random);
            walk.step(reach, random)
        });
        let transition = each.fold(Transition::default(), |earlier, latest| latest.after(earlier));
        (walk.position().to_vec(), transition)
    };
    advance(if draws.is_empty() { schedule.warmup } else { 0 });
    *draws = draws.as_chunks().0.iter().map(|[dropped, kept]| (kept.0.clone(), kept.1.after(dropped.1))).collect();
    draws.resize_with(schedule.draws, || advance(steps));
}

fn have_mixed(positions: &[Vec<f64>], chains: usize) -> bool {
    let along = |k: usize| Diagnostics::new(&positions.iter().map(|position| position[k]).collect::<Vec<_>>(), chains);
    let is_enough = |found: Diagnostics| {
        found.ess_bulk().min(found.ess_tail()) > EFFECTIVE_SHARE * positions.len() as f64 && found.rhat() < 1.007
    };
    map(0..positions[0].len(), along).into_iter().all(|found| found.is_some_and(is_enough))
}

impl Cell {
    fn draw(&mut self, problem: &Problem, factored: &mut Factored<'_>, sets: usize, random: &mut Random) {
        let (mut values, mut weights) = (vec![0.0; problem.parameter_count()], vec![0.0; problem.weight_count()]);
        self.weights.reserve_exact(sets * weights.len());
        for member in 0..self.members.len() {
            if member < sets && member % 2 == 1 {
                factored.mirror(&mut values, &mut weights);
            } else {
                factored.draw(member < sets, random, &mut values, &mut weights);
            }
            self.values.extend(&values);
            self.weights.extend(if member < sets { &weights[..] } else { &[] });
        }
    }
}

/// Puts the cells' draws back in the chains' order. The sets stay together by anchor, so that predictions from them can
/// share its factorisation.
fn gather(
    problem: &Problem,
    cells: Vec<Cell>,
    sets_each: usize,
    (positions, transitions): (&[Vec<f64>], &[Transition]),
) -> Result<Draws, Error> {
    let (width, mut found) = (problem.parameter_count(), vec![None; positions.len()]);
    let mut draws = Draws::default();
    draws.reserve_weights(cells.iter().map(|cell| cell.weights.len()).sum())?;
    let mut first_set_of_family = vec![None; ANCHORS];
    for cell in cells {
        if !cell.weights.is_empty() {
            first_set_of_family[cell.family] = Some(draws.set_values.len() / width);
            draws.set_values.extend(&cell.values[..sets_each * width]);
            draws.set_weights.extend(cell.weights);
        }
        let Some(first_set) = first_set_of_family[cell.family] else { continue };
        for (member, (&draw, values)) in cell.members.iter().zip(cell.values.chunks(width)).enumerate() {
            found[draw] = Some((first_set + member % sets_each, values.to_vec()));
        }
    }
    for (draw, (set, mut values)) in found.into_iter().enumerate().filter_map(|(draw, found)| Some((draw, found?))) {
        problem.coordinates.write_free(&positions[draw], &mut values);
        draws.positions.extend(&positions[draw]);
        draws.values.extend(values);
        draws.transitions.push(transitions[draw]);
        draws.set_of_draw.push(set);
    }
    Ok(draws)
}
