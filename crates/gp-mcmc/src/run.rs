//! A whole run: find the mode, sample around it, and check the bases and the chains' length against the draws.

use gp_base::{Error, Random, Warning};
use gp_hyper::internal::{DEFAULT_STARTS, Found, Problem, Review, Search, Stage};
use gp_model::internal::Posterior;

use crate::chain::Schedule;
use crate::diagnostics::{quantile, sorted};
use crate::fit::{Effort, SampledFit};
use crate::nuts::Nuts;
use crate::sampler::Sampler;
use crate::session::{OnProgress, Outcome, Session};
use crate::sets::DrawsApart;
use crate::summary::ParameterSummary;
use crate::{choice, memory, verdict};

/// How often the draws may send the sampler back with a larger basis.
const MAX_RERUNS: usize = 2;

/// The same for an emulator's draws. A wall holds back the long lengthscales, so each wider box can show the need for another.
const MAX_PREVIEWS: usize = 4;

/// How often an emulator's points may send the search on to a higher mode.
const MAX_REOPENINGS: usize = 2;

/// The chains run at most so many times as long as their draws need.
const MOST_THINNING: f64 = 10.0;

/// The least and the most by which one decision multiplies their length. Less would hardly change the diagnostics. A
/// larger shortfall often comes of one long stay in a tail, whose harm falls as the square of the length.
const LENGTHENINGS: (f64, f64) = (1.4, 2.5);

/// Chains that need so many times the usual length are held in places that NUTS explores better. Unless NUTS is quick,
/// running on is still the shorter way.
const POOR_LENGTH: f64 = 3.0;

/// New bases need a new emulator, so they must cut the cost of a gradient to this share.
const WORTH_A_CHANGE: f64 = 0.8;

/// So many draws of an emulator show the range of each lengthscale well enough to check the bases before sampling.
const PREVIEW: usize = 400;

/// The bases must serve the middle of the lowest and of the highest of so many parts of a lengthscale's draws. A preview
/// looks further out, as it is far cheaper to enlarge a basis then than to run the chains again.
const PARTS: usize = 10;
const PARTS_OF_PREVIEW: usize = 20;

pub(crate) fn sample(
    nuts: &Nuts,
    problem: Problem,
    mut warnings: Vec<Warning>,
    on_progress: OnProgress<'_>,
) -> Result<SampledFit, Error> {
    let (nuts, search) = (&mut nuts.clone(), Search { starts: DEFAULT_STARTS, seed: nuts.seed });
    let first = Schedule { chains: nuts.chains, warmup: nuts.warmup, draws: nuts.draws, thinning: 1.0, spacing: 1 };
    choice::check(nuts.sampler, &problem)?;
    memory::check(first, &problem)?;
    problem.announce_sampling(first.transitions());
    let found = search.run(problem)?;
    warnings.extend(found.alias_warning());
    let resume = |session: &Session, nuts: &Nuts, revised: Problem| {
        let mut next = begin(nuts, (first, search), search.resume(revised, session.modes[0].centre.clone())?)?;
        next.factorisations += session.factorisations;
        Ok::<_, Error>(next)
    };
    let previewed = |mut session: Session, nuts: &Nuts| {
        for _ in 0..MAX_PREVIEWS {
            let Some(revised) = preview(nuts, first, &mut session)? else { break };
            session = resume(&session, nuts, revised)?;
        }
        Ok::<_, Error>(session)
    };
    let (mut session, mut reruns) = (previewed(begin(nuts, (first, search), found)?, nuts)?, 0);
    let mut has_left_matrices = false;
    loop {
        session.settle(nuts)?;
        // Non-centred chains take so many gradients that even a small kernel matrix would be most of their work.
        if session.target.is_non_centred()
            && !std::mem::replace(&mut has_left_matrices, true)
            && let Some(revised) = session.target.problem().review(&session.modes[0].centre, &[])?.replace_matrices()?
            && revised.plan.nanoseconds < WORTH_A_CHANGE * session.target.problem().plan.nanoseconds
        {
            let on_bases = previewed(resume(&session, nuts, revised)?, nuts)?;
            // The tails of the posterior may have asked for far larger bases than its mode did.
            if on_bases.target.problem().plan.nanoseconds < session.target.problem().plan.nanoseconds {
                session = on_bases;
                continue;
            }
        }
        let (outcome, summaries, schedule) = run_long_enough(nuts, &mut session, first, on_progress)?;
        let Outcome { chains, draws, emulator_error, .. } = outcome;
        let (problem, mode, count) = (session.target.problem(), &session.modes[0].centre, draws.count());
        let (review, is_complete) =
            (review(&session, &draws.positions, count, PARTS)?, count == nuts.chains * nuts.draws);
        if is_complete
            && reruns < MAX_RERUNS
            && let Some(revised) = review.revise(Stage::Grow)?
        {
            // Any other sampler was chosen by a trial, which must be made again on the new bases.
            let revised = match session.prepared.sampler() {
                Sampler::Emulated => carry_over(nuts, first, &mut session, revised, (&draws.positions, count))?,
                _ => Some(revised),
            };
            if let Some(revised) = revised {
                session = previewed(resume(&session, nuts, revised)?, nuts)?;
            }
            reruns += 1;
            continue;
        }

        let (sets, is_anchored) = (draws.set_count(), emulator_error.is_some());
        let apart = (is_anchored || sets < count).then(|| DrawsApart::new(draws.values, draws.set_of_draw));
        let mut posterior = Posterior::from_draws(problem, sets, draws.set_values, draws.set_weights);
        let mut warnings = [warnings, review.report(&mut posterior)?].concat();
        warnings.extend(problem.stream_warning().into_iter().chain(problem.rounding_warning(mode)));
        warnings.extend((!is_complete).then(|| verdict::incomplete(nuts, count)));
        let (sampler, factorisations) = (session.prepared.sampler(), session.factorisations);
        let effort = Effort { sampler, thinning: schedule.thinning, factorisations, emulator_error };
        return Ok(SampledFit::new(nuts, (posterior, apart), (chains, draws.transitions, summaries), effort, warnings));
    }
}

/// Runs the chains, and lets them go on until they have enough effective draws. Also returns the schedule that they
/// ended on.
fn run_long_enough(
    nuts: &mut Nuts,
    session: &mut Session,
    mut schedule: Schedule,
    on_progress: OnProgress<'_>,
) -> Result<(Outcome, Vec<ParameterSummary>, Schedule), Error> {
    if nuts.may_thin {
        let (thinning, spacing) = session.prepared.pace(&session.target);
        schedule = Schedule { thinning: in_tenths(thinning).min(MOST_THINNING), spacing, ..schedule };
    }
    loop {
        let outcome = session.run(nuts, schedule, on_progress)?;
        let (design, count) = (&session.target.problem().design, outcome.draws.count());
        let summaries = ParameterSummary::of_each(design, (&outcome.draws.values, count), outcome.chains)?;
        let is_complete = count == nuts.chains * nuts.draws;
        let shortfall = verdict::shortfall(nuts, &summaries).filter(|_| nuts.may_thin);
        // One long stay in a tail or a minor mode can make a chain look far worse than it will go on to be. NUTS is too
        // slow to be given that benefit of the doubt.
        let is_nuts = session.is_joint() && !session.target.is_non_centred();
        let (affordable, doubt) = (MOST_THINNING / schedule.thinning, if is_nuts { 1.0 } else { 4.0 });
        let is_in_vain = |shortfall: f64| schedule.thinning >= MOST_THINNING || shortfall > doubt * affordable;
        let is_poor = match shortfall {
            Some(shortfall) if choice::joint_is_quick(session.target.problem()) => {
                shortfall * schedule.thinning > POOR_LENGTH
            }
            Some(shortfall) => is_in_vain(shortfall),
            None => !nuts.may_thin && verdict::is_inefficient(&summaries, count),
        };
        if is_complete && is_poor && nuts.sampler == Sampler::Auto && session.give_way() {
            schedule = Schedule { thinning: 1.0, spacing: 1, ..schedule };
            continue;
        }
        let Some(shortfall) = shortfall.filter(|&shortfall| is_complete && !is_in_vain(shortfall)) else {
            return Ok((outcome, summaries, schedule));
        };
        // At the least ESS that is allowed, chance alone often takes R-hat over its limit. So the aim is higher.
        let factor = (LENGTHENINGS.0 * shortfall).min(LENGTHENINGS.1);
        let thinning = in_tenths(factor * schedule.thinning).min(MOST_THINNING);
        session.lengthen(outcome, schedule, thinning / schedule.thinning)?;
        schedule.thinning = thinning;
    }
}

/// A thinning is shown to the modeller, so it is a round number.
fn in_tenths(thinning: f64) -> f64 {
    (10.0 * thinning).round() / 10.0
}

/// Enlarges the bases if the emulator already shows that the draws would ask for that. If the emulator cannot be kept,
/// this returns the model to begin again with.
fn preview(nuts: &Nuts, schedule: Schedule, session: &mut Session) -> Result<Option<Problem>, Error> {
    let problem = session.target.problem();
    // This stream of the seed lies far from those of the chains and of the trial.
    let draw = || session.prepared.preview(PREVIEW, &mut Random::new(nuts.seed, u64::MAX / 2));
    let Some(positions) = problem.is_automatic().then(draw).flatten() else { return Ok(None) };
    let Some(revised) = review(session, &positions, PREVIEW, PARTS_OF_PREVIEW)?.revise(Stage::Grow)? else {
        return Ok(None);
    };
    carry_over(nuts, schedule, session, revised, (&positions, PREVIEW))
}

/// Moves the `session` to a `revised` model if its emulator holds across so many `positions`, and otherwise hands that back.
fn carry_over(
    nuts: &Nuts,
    schedule: Schedule,
    session: &mut Session,
    revised: Problem,
    (positions, count): (&[f64], usize),
) -> Result<Option<Problem>, Error> {
    let (centre, tails) = bulk(session.target.problem(), positions, count, PARTS_OF_PREVIEW);
    memory::check(schedule, &revised)?;
    session.carry_over(nuts, revised, &[vec![centre], tails].concat())
}

/// Sets the bases beside the bulk of so many `positions`.
fn review<'a>(session: &'a Session, positions: &[f64], count: usize, parts: usize) -> Result<Review<'a>, Error> {
    let problem = session.target.problem();
    let (centre, others) = bulk(problem, positions, count, parts);
    problem.review(&centre, &others).or_else(|_| problem.review(&session.modes[0].centre, &others))
}

/// Explores the posterior around what was `found`. If that turns up a higher mode, the search goes on from there.
fn begin(nuts: &Nuts, (schedule, search): (Schedule, Search), mut found: Found) -> Result<Session, Error> {
    let (mut reopenings, mut factorisations) = (0, 0);
    loop {
        check_can_sample(schedule, &found)?;
        let (mut session, higher) = Session::new(nuts, found, reopenings < MAX_REOPENINGS)?;
        session.factorisations += factorisations;
        let Some(higher) = higher else { return Ok(session) };
        let modes = session.modes.into_iter().map(|mode| mode.centre).collect();
        (reopenings, factorisations) = (reopenings + 1, session.factorisations);
        found = search.reopen(session.target.into_problem(), higher, modes)?;
    }
}

fn check_can_sample(schedule: Schedule, found: &Found) -> Result<(), Error> {
    memory::check(schedule, &found.problem)?;
    if !found.peak.is_converged() && found.problem.is_nearly_noiseless(&found.peak.optimum.position) {
        let problem = "the data have next to no noise, so the posterior lies where the covariance matrix is \
                      singular to rounding; fix sigma at a small value, such as 1e-4 of the response's spread, or \
                      use a rougher kernel";
        return Err(Error::Sampler { problem: problem.into() });
    }
    Ok(())
}

/// The median position, and the median positions of the lowest and the highest of so many `parts` of each lengthscale.
fn bulk(problem: &Problem, positions: &[f64], count: usize, parts: usize) -> (Vec<f64>, Vec<Vec<f64>>) {
    let dimension = positions.len() / count;
    let median = |draws: &[usize]| {
        let along = |k: usize| sorted(&draws.iter().map(|draw| positions[draw * dimension + k]).collect::<Vec<_>>());
        (0..dimension).map(|k| quantile(&along(k), 0.5)).collect::<Vec<_>>()
    };
    let (mut order, part, mut tails) = ((0..count).collect::<Vec<_>>(), count.div_ceil(parts), Vec::new());
    for (k, _) in problem.coordinates().enumerate().filter(|(_, coordinate)| coordinate.is_lengthscale) {
        order.sort_unstable_by(|a, b| positions[a * dimension + k].total_cmp(&positions[b * dimension + k]));
        tails.extend([median(&order[..part]), median(&order[count - part..])]);
    }
    (median(&order), tails)
}

#[cfg(test)]
mod tests {
    use gp_model::internal::Purpose;
    use gp_model::{Gp, Model, Table};

    use super::*;

    #[test]
    fn a_search_that_stopped_short_goes_on_from_the_emulators_highest_point() {
        let weeks = (0..60).map(f64::from);
        let counts = weeks.clone().map(|week| (20.0 + 15.0 * (week / 4.0).sin()).round());
        let table = Table::new().column("week", weeks).column("cases", counts);
        let (problem, _) =
            Problem::new(&Model::poisson("cases").term(Gp::on(["week"])), (&table).into(), Purpose::Sample).unwrap();
        let search = Search { starts: 1, seed: 0 };
        let mut found = search.run(problem).unwrap();
        let mode = found.peak.optimum.position.clone();
        found.peak.optimum.position[0] += 2.0;
        let schedule = Schedule { chains: 4, warmup: 200, draws: 1000, thinning: 1.0, spacing: 1 };
        let session = begin(&Nuts::new(), (schedule, search), found).unwrap();
        assert!(session.modes[0].centre.iter().zip(mode).all(|(found, mode)| (found - mode).abs() < 0.1));
        assert!(!session.is_joint());
    }
}
