//! A whole run: find the mode, sample around it, and check the bases and the chains' length against the draws.

use gp_base::{Error, Warning};
use gp_hyper::internal::{DEFAULT_STARTS, Found, Problem, Search, Stage};
use gp_model::internal::Posterior;

use crate::chain::Schedule;
use crate::diagnostics::{quantile, sorted};
use crate::fit::{Effort, SampledFit};
use crate::nuts::Nuts;
use crate::session::{OnProgress, Outcome, Session};
use crate::sets::DrawsApart;
use crate::{choice, memory, verdict};

/// How often the draws may send the sampler back with a larger basis.
const MAX_RERUNS: usize = 2;

/// The chains run at most so many times as long as their draws need.
const MOST_THINNING: usize = 10;

pub(crate) fn sample(
    nuts: &Nuts,
    problem: Problem,
    warnings: Vec<Warning>,
    on_progress: OnProgress<'_>,
) -> Result<SampledFit, Error> {
    let (nuts, search) = (&mut nuts.clone(), Search { starts: DEFAULT_STARTS, seed: nuts.seed });
    let mut schedule = Schedule { chains: nuts.chains, warmup: nuts.warmup, draws: nuts.draws, thinning: 1 };
    choice::check(nuts.sampler, &problem)?;
    memory::check(schedule, &problem)?;
    problem.announce_sampling(schedule.transitions());
    let (mut session, mut reruns) = (begin(nuts, schedule, search.run(problem)?)?, 0);
    loop {
        if nuts.may_thin {
            schedule.thinning = schedule.thinning.max(session.prepared.first_thinning()).min(MOST_THINNING);
        }
        let Outcome { chains, draws, emulator_error } = session.run(nuts, schedule, on_progress)?;
        let (problem, mode, count) = (session.target.problem(), &session.modes[0].centre, draws.transitions.len());
        let is_complete = count == nuts.chains * nuts.draws;
        let (centre, others) = bulk(problem, &draws.positions, count);
        let review = problem.review(&centre, &others).or_else(|_| problem.review(mode, &others))?;
        if is_complete
            && reruns < MAX_RERUNS
            && let Some(revised) = review.revise(Stage::Grow)?
        {
            let (found, earlier) = (search.resume(revised, mode.clone())?, session.factorisations);
            (session, reruns) = (begin(nuts, schedule, found)?, reruns + 1);
            session.factorisations += earlier;
            continue;
        }

        let (sets, is_anchored) = (draws.set_count(), emulator_error.is_some());
        let apart = (is_anchored || sets < count).then(|| DrawsApart::new(draws.values, draws.set_of_draw));
        let mut posterior = Posterior::from_draws(problem, sets, draws.set_values, draws.set_weights);
        let mut warnings = [warnings.clone(), review.report(&mut posterior)?].concat();
        warnings.extend(problem.stream_warning().into_iter().chain(problem.rounding_warning(mode)));
        warnings.extend((!is_complete).then(|| verdict::incomplete(nuts, count)));
        let (sampler, factorisations) = (session.prepared.sampler(), session.factorisations);
        let effort = Effort { sampler, thinning: schedule.thinning, factorisations, emulator_error };
        let fit = SampledFit::new(nuts, (posterior, apart), (chains, draws.transitions), effort, warnings)?;
        let affordable = if nuts.may_thin && is_complete { MOST_THINNING / schedule.thinning } else { 1 };
        match verdict::lengthening(nuts, fit.parameters(), affordable) {
            Some(factor) => schedule.thinning *= factor,
            None => return Ok(fit),
        }
    }
}

fn begin(nuts: &Nuts, schedule: Schedule, found: Found) -> Result<Session, Error> {
    memory::check(schedule, &found.problem)?;
    if !found.peak.is_converged() && found.problem.is_nearly_noiseless(&found.peak.optimum.position) {
        let problem = "the data have next to no noise, so the posterior lies where the covariance matrix is \
                      singular to rounding; fix sigma at a small value, such as 1e-4 of the response's spread, or \
                      use a rougher kernel";
        return Err(Error::Sampler { problem: problem.into() });
    }
    Session::new(nuts, found)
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
