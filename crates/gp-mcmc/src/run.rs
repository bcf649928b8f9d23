//! A whole run: find the mode, sample around it, and check the bases against the draws.

use std::ops::ControlFlow;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};

use gp_base::threads::map_in_turn;
use gp_base::{Error, Warning};
use gp_hyper::internal::{DEFAULT_STARTS, Found, Peak, Problem, Search, Stage};
use gp_model::internal::Posterior;

use crate::chain::{self, CAREFUL_ACCEPTANCE, Draws, Frame};
use crate::diagnostics::{FEWEST_DRAWS, quantile, sorted};
use crate::target::Target;
use crate::{Nuts, Progress, SampledFit};

/// The most numbers that the draws may hold: 4 GB.
const MAX_STORED: usize = 500_000_000;

/// How many numbers the diagnostics of one parameter hold for each draw, as measured.
const DIAGNOSTIC_COPIES: usize = 10;

/// The widest sd that a curvature may give the sampler's first metric.
const WIDEST_SD: f64 = 2.0;

/// A mode with this share of the best one's mass gets a chain, so that R-hat can tell if they mix.
const RIVAL_MASS: f64 = 0.1;

/// How often the draws may send the sampler back with a larger basis.
const MAX_RERUNS: usize = 2;

type OnProgress<'a> = &'a (dyn Fn(Progress) -> ControlFlow<()> + Sync);

pub(crate) fn sample(
    nuts: &Nuts,
    problem: Problem,
    mut warnings: Vec<Warning>,
    on_progress: OnProgress<'_>,
) -> Result<SampledFit, Error> {
    let nuts = &mut nuts.clone();
    let search = Search { starts: DEFAULT_STARTS, seed: nuts.seed };
    check_memory(nuts, &problem)?;
    problem.announce_sampling(nuts.chains * (nuts.warmup + nuts.draws));
    let (mut found, mut reruns) = (search.run(problem)?, 0);
    loop {
        check_memory(nuts, &found.problem)?;
        if !found.peak.is_converged() && found.problem.is_nearly_noiseless(&found.peak.optimum.position) {
            let problem = "the data have next to no noise, so the posterior lies where the covariance matrix is \
                          singular to rounding; fix sigma at a small value, such as 1e-4 of the response's spread, or \
                          use a rougher kernel";
            return Err(Error::Sampler { problem: problem.into() });
        }
        let frames = frames(&found, nuts.chains)?;
        let mut target = Target::new(found.problem, &frames[0].centre)?;
        let (chains, draws) = loop {
            // Where a divergence would bring no further run, the weights must be weak further out.
            let sds = if nuts.target_accept.is_none() { 2.0 } else { 3.0 };
            let probes = frames.iter().flat_map(|frame| frame.tails(sds).chain([frame.centre.clone()]));
            target.spare_weak_weights(&probes.collect::<Vec<_>>());
            match run_chains(nuts, &target, &frames, on_progress)? {
                Some(outcome) => break outcome,
                None => nuts.target_accept = Some(CAREFUL_ACCEPTANCE),
            }
        };
        let (problem, count) = (target.problem(), draws.transitions.len());
        let is_complete = count == nuts.chains * nuts.draws;
        let mut posterior = Posterior::from_draws(problem, count, draws.values, draws.weights);
        let (centre, others) = bulk(problem, &draws.positions, count);
        let review = problem.review(&centre, &others).or_else(|_| problem.review(&frames[0].centre, &others))?;
        if is_complete
            && reruns < MAX_RERUNS
            && let Some(revised) = review.revise(Stage::Grow)?
        {
            (found, reruns) = (search.resume(revised, frames[0].centre.clone())?, reruns + 1);
            continue;
        }
        warnings.extend(review.report(&mut posterior)?);
        warnings.extend(problem.stream_warning().into_iter().chain(problem.rounding_warning(&frames[0].centre)));
        if !is_complete {
            let message = format!(
                "sampling was stopped early, and the fit has {count} of its {} draws",
                nuts.chains * nuts.draws
            );
            warnings.push(Warning::new("incomplete", message));
        }
        return SampledFit::new(nuts, posterior, chains, draws.transitions, warnings);
    }
}

fn check_memory(nuts: &Nuts, problem: &Problem) -> Result<(), Error> {
    let (draws, each) = (nuts.chains * nuts.draws, numbers_in_a_draw(problem));
    if draws.saturating_mul(each) > MAX_STORED {
        return Err(Error::TooLarge {
            problem: format!("{draws} draws of {each} numbers would take over 4 GB; ask for fewer"),
        });
    }
    problem.footprint().check_draws(draws, bytes_of_draws(nuts, problem))
}

fn numbers_in_a_draw(problem: &Problem) -> usize {
    problem.weight_count() + 2 * problem.parameter_count() + 8
}

/// One chain's draws are held twice while the chains are joined, and each thread's diagnostics sort and transform those
/// of one parameter.
fn bytes_of_draws(nuts: &Nuts, problem: &Problem) -> f64 {
    let held = (nuts.chains + 1) * nuts.draws * numbers_in_a_draw(problem);
    let diagnosing = rayon::current_num_threads().min(problem.parameter_count());
    8.0 * (held + DIAGNOSTIC_COPIES * diagnosing * nuts.chains * nuts.draws) as f64
}

/// A frame for the best mode, and one for each of its close rivals, which get up to half the chains.
fn frames(Found { problem, peak, rivals }: &Found, chains: usize) -> Result<Vec<Frame>, Error> {
    let mut peaks = vec![peak.clone()];
    for rival in rivals.iter().filter(|rival| peak.optimum.value - rival.value < 10.0) {
        peaks.extend(Some(Peak::at(&mut problem.objective()?, rival.clone())).filter(Peak::is_converged));
    }
    peaks.sort_by(|a, b| b.log_mass(WIDEST_SD).total_cmp(&a.log_mass(WIDEST_SD)));
    let least = peaks[0].log_mass(WIDEST_SD) + RIVAL_MASS.ln();
    let kept = peaks.iter().filter(|peak| peak.log_mass(WIDEST_SD) >= least).take(1 + chains / 2);
    Ok(kept.map(|peak| Frame { centre: peak.optimum.position.clone(), root: peak.root(WIDEST_SD) }).collect())
}

/// Returns how many chains were kept, and their draws end to end; or nothing, if a divergence
/// shows that the usual steps are too long. Any chain's will do, so threads cannot change that.
fn run_chains(
    nuts: &Nuts,
    target: &Target,
    frames: &[Frame],
    on_progress: OnProgress<'_>,
) -> Result<Option<(usize, Draws)>, Error> {
    let (done, is_stopped) = (AtomicUsize::new(0), AtomicBool::new(false));
    let must_retry = AtomicBool::new(false);
    let tick = |is_divergent: bool| {
        if must_retry.fetch_or(is_divergent && nuts.target_accept.is_none(), Ordering::Relaxed) {
            return ControlFlow::Break(());
        }
        let progress = Progress {
            done: done.fetch_add(1, Ordering::Relaxed) + 1,
            total: nuts.chains * (nuts.warmup + nuts.draws),
        };
        if is_stopped.load(Ordering::Relaxed) || on_progress(progress).is_break() {
            is_stopped.store(true, Ordering::Relaxed);
            return ControlFlow::Break(());
        }
        ControlFlow::Continue(())
    };
    let run = |number: usize| chain::run(nuts, target, frames.get(number).unwrap_or(&frames[0]), number as u64, tick);
    let at_once = target.problem().footprint().solvers_at_once(bytes_of_draws(nuts, target.problem()));
    let mut chains: Vec<Draws> = map_in_turn(0..nuts.chains, at_once, run).into_iter().collect::<Result<_, _>>()?;

    if must_retry.into_inner() && !is_stopped.into_inner() {
        return Ok(None);
    }

    // Chains that were stopped are cut to the common length that keeps the most draws.
    let lengths: Vec<usize> = chains.iter().map(|chain| chain.transitions.len()).collect();
    let kept = |length: usize| length * lengths.iter().filter(|&&other| other >= length).count();
    let length = lengths
        .iter()
        .copied()
        .filter(|&length| length >= FEWEST_DRAWS)
        .max_by_key(|&length| kept(length))
        .ok_or(Error::Cancelled)?;
    chains.retain(|chain| chain.transitions.len() >= length);
    let (count, mut all) = (chains.len(), Draws::default());
    chains.into_iter().try_for_each(|chain| all.append(chain, length))?;
    Ok(Some((count, all)))
}

/// The median position, and the median positions of the lowest and the highest tenth of each lengthscale.
fn bulk(problem: &Problem, positions: &[f64], count: usize) -> (Vec<f64>, Vec<Vec<f64>>) {
    let dimension = positions.len() / count;
    let median = |draws: &[usize]| {
        let along = |k: usize| sorted(&draws.iter().map(|draw| positions[draw * dimension + k]).collect::<Vec<_>>());
        (0..dimension).map(|k| quantile(&along(k), 0.5)).collect::<Vec<_>>()
    };
    let (mut order, tenth, mut tails) = ((0..count).collect::<Vec<_>>(), count.div_ceil(10), Vec::new());
    for (k, _) in problem.coordinates().enumerate().filter(|(_, coordinate)| coordinate.is_lengthscale) {
        order.sort_unstable_by(|a, b| positions[a * dimension + k].total_cmp(&positions[b * dimension + k]));
        tails.extend([median(&order[..tenth]), median(&order[count - tenth..])]);
    }
    (median(&order), tails)
}
