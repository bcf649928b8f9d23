//! A whole run: find the mode, sample around it, and check the bases against the draws.

use std::ops::ControlFlow;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};

use gp_base::threads::jobs_in_turn;
use gp_base::{Error, Warning};
use gp_hyper::internal::{DEFAULT_STARTS, Found, Peak, Search};
use gp_model::internal::{Compiled, Posterior, Stage, Target};
use rayon::prelude::*;

use crate::chain::{self, CAREFUL_ACCEPTANCE, Draws, Frame};
use crate::diagnostics::{FEWEST_DRAWS, quantile, sorted};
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
    compiled: Compiled,
    mut warnings: Vec<Warning>,
    on_progress: OnProgress<'_>,
) -> Result<SampledFit, Error> {
    let nuts = &mut nuts.clone();
    let search = Search { starts: DEFAULT_STARTS, seed: nuts.seed };
    check_memory(nuts, &compiled)?;
    compiled.announce_sampling(nuts.chains * (nuts.warmup + nuts.draws));
    let (mut found, mut reruns) = (search.run(compiled)?, 0);
    loop {
        check_memory(nuts, &found.compiled)?;
        if !found.peak.is_converged() && found.compiled.is_nearly_noiseless(&found.peak.optimum.position) {
            let problem = "the data have next to no noise, so the posterior lies where the covariance matrix is \
                          singular to rounding; fix sigma at a small value, such as 1e-4 of the response's spread, or \
                          use a rougher kernel";
            return Err(Error::Sampler { problem: problem.into() });
        }
        let frames = frames(&found, nuts.chains)?;
        let mut target = Target::new(found.compiled, &frames[0].centre)?;
        let (chains, draws) = loop {
            // Where a divergence would bring no further run, the weights must be weak further out.
            let sds = if nuts.target_accept.is_none() { 2.0 } else { 3.0 };
            let probes = frames.iter().flat_map(|frame| frame.tails(sds).chain([frame.centre.clone()]));
            target.spare_weak_weights(&probes.collect::<Vec<_>>())?;
            match run_chains(nuts, &target, &frames, on_progress)? {
                Some(outcome) => break outcome,
                None => nuts.target_accept = Some(CAREFUL_ACCEPTANCE),
            }
        };
        let (compiled, count) = (target.compiled(), draws.transitions.len());
        let is_complete = count == nuts.chains * nuts.draws;
        let mut posterior = Posterior::from_draws(compiled, count, draws.values, draws.weights);
        let (centre, others) = bulk(compiled, &draws.positions, count);
        let review = compiled.review(&centre, &others).or_else(|_| compiled.review(&frames[0].centre, &others))?;
        if is_complete
            && reruns < MAX_RERUNS
            && let Some(revised) = review.revise(Stage::Grow)?
        {
            (found, reruns) = (search.resume(revised, frames[0].centre.clone())?, reruns + 1);
            continue;
        }
        warnings.extend(review.report(&mut posterior)?);
        warnings.extend(compiled.stream_warning().into_iter().chain(compiled.rounding_warning(&frames[0].centre)));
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

fn check_memory(nuts: &Nuts, compiled: &Compiled) -> Result<(), Error> {
    let (draws, each) = (nuts.chains * nuts.draws, numbers_in_a_draw(compiled));
    if draws.saturating_mul(each) > MAX_STORED {
        return Err(Error::TooLarge {
            problem: format!("{draws} draws of {each} numbers would take over 4 GB; ask for fewer"),
        });
    }
    compiled.footprint().check_draws(draws, bytes_of_draws(nuts, compiled))
}

fn numbers_in_a_draw(compiled: &Compiled) -> usize {
    compiled.weight_count() + 2 * compiled.parameter_count() + 8
}

/// One chain's draws are held twice while the chains are joined, and each thread's diagnostics sort and transform those
/// of one parameter.
fn bytes_of_draws(nuts: &Nuts, compiled: &Compiled) -> f64 {
    let held = (nuts.chains + 1) * nuts.draws * numbers_in_a_draw(compiled);
    let diagnosing = rayon::current_num_threads().min(compiled.parameter_count());
    8.0 * (held + DIAGNOSTIC_COPIES * diagnosing * nuts.chains * nuts.draws) as f64
}

/// A frame for the best mode, and one for each of its close rivals, which get up to half the chains.
fn frames(Found { compiled, peak, rivals }: &Found, chains: usize) -> Result<Vec<Frame>, Error> {
    let mut peaks = vec![peak.clone()];
    for rival in rivals.iter().filter(|rival| peak.optimum.value - rival.value < 10.0) {
        peaks.extend(Some(Peak::at(&mut compiled.objective()?, rival.clone())).filter(Peak::is_converged));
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
    let at_once = target.compiled().footprint().solvers_at_once(bytes_of_draws(nuts, target.compiled()));
    let in_turn = jobs_in_turn(nuts.chains, at_once);
    let numbers = (0..nuts.chains).into_par_iter().with_min_len(in_turn).with_max_len(in_turn);
    let mut chains: Vec<Draws> = numbers.map(run).collect::<Result<_, _>>()?;

    if must_retry.into_inner() && !is_stopped.into_inner() {
        return Ok(None);
    }

    // Chains that were stopped are cut to the common length that keeps the most draws.
    let lengths: Vec<usize> = chains.iter().map(|chain| chain.transitions.len()).collect();
    let kept = |length: usize| length * lengths.iter().filter(|&&own| own >= length).count();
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
fn bulk(compiled: &Compiled, positions: &[f64], count: usize) -> (Vec<f64>, Vec<Vec<f64>>) {
    let dimension = positions.len() / count;
    let median = |draws: &[usize]| {
        let along = |k: usize| sorted(&draws.iter().map(|draw| positions[draw * dimension + k]).collect::<Vec<_>>());
        (0..dimension).map(|k| quantile(&along(k), 0.5)).collect::<Vec<_>>()
    };
    let (mut order, tenth, mut tails) = ((0..count).collect::<Vec<_>>(), count.div_ceil(10), Vec::new());
    for (k, _) in compiled.coordinates().enumerate().filter(|(_, coordinate)| coordinate.is_lengthscale) {
        order.sort_unstable_by(|a, b| positions[a * dimension + k].total_cmp(&positions[b * dimension + k]));
        tails.extend([median(&order[..tenth]), median(&order[count - tenth..])]);
    }
    (median(&order), tails)
}
