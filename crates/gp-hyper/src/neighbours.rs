//! The number of nearest neighbours, which is raised until twice as many would change little.

use faer::{ColRef, Mat};
use gp_base::{Error, Random, Warning};
use gp_model::internal::{Design, Evaluator, Neighbours, Posterior};

use crate::objective::Objective;
use crate::optimum::Optimum;
use crate::problem::Problem;
use crate::search::Found;

/// Predictions are to be within a tenth of an sd of the exact GP's. With the roughest kernels, doubling the neighbours
/// removes only about half of an error, so the change that it makes must be half of that.
const PROMISED_ERROR: f64 = 0.1;
const SMALL_CHANGE: f64 = 0.05;

/// The hyperparameters may move by this many sds, and with a given number of neighbours by the second without a warning.
const SMALL_SHIFT: f64 = 0.2;
const LARGE_SHIFT: f64 = 1.0;

/// On many rows the hyperparameters' sds are tiny, and no affordable number of neighbours would settle them to a share of
/// those. So where a gradient takes more nanoseconds than this, only the predictions ask for more.
const DEAR_GRADIENT: f64 = 1e8;

const MOST_NEIGHBOURS: usize = 120;

/// A new number aims for an error that is this many times smaller than is allowed, so that it seldom fails its check.
const MARGIN: f64 = 1.6;

/// A new row is predicted from up to so many neighbours, or from all the rows if there are no more than the second.
const MOST_FOR_PREDICTION: usize = 512;
const MOST_ROWS_USED_WHOLE: usize = 5000;

/// Neighbours that fail their check give way to the exact GP on up to so many rows, where it takes minutes at most.
const MOST_ROWS_MADE_EXACT: usize = 2500;

/// Neighbours that are to be doubled give way to the exact GP if it costs no more than so many times as much. It needs no
/// further check, which would double them again.
const EXACT_OVER_DOUBLED: f64 = 3.0;

/// The neighbours are found again once the ratio of two lengthscales has changed by more than this in its logarithm.
const STALE: f64 = 0.4;

/// The rows at which predictions are compared. From latent values each takes far less work.
const PLACES: usize = 128;
const LATENT_PLACES: usize = 384;

/// A step towards the next optimum goes no more sds than this, as the curvature would not hold further.
const FURTHEST_STEP: f64 = 20.0;

/// The widest sd that a level objective may give a hyperparameter.
const WIDEST_SD: f64 = 1.0;

/// With far too few neighbours, each new set of them moves the lengthscales enough to seem stale again. So the last so
/// many changes are kept for raising their number, and the very last for giving them up.
const RESERVED_CHANGES: usize = 4;

/// The model to climb on next and a start there, if its neighbours should change and there are `changes_left`.
/// Otherwise this writes their number for predictions and their errors to what was `found`.
pub(crate) fn review(found: &mut Found, changes_left: usize) -> Result<Option<(Problem, Vec<f64>)>, Error> {
    let (problem, position) = (&found.problem, &found.peak.optimum.position);
    let Some(current) = &problem.design.neighbours else { return Ok(None) };
    let values = problem.coordinates.values(position);
    let with = |count: usize, values: &[f64]| {
        let neighbours = Neighbours { count, values: values.to_vec(), shift: None, error: None, ..*current };
        problem.redesigned(Design { neighbours: Some(neighbours), ..problem.design.clone() })
    };
    let given = problem.design.given_neighbours();
    let reserved = if given.is_some() { 0 } else { RESERVED_CHANGES };
    if changes_left > reserved
        && (is_stale(&problem.design, &current.values, &values) || given.is_some_and(|given| given > current.count))
    {
        return Ok(Some((with(given.unwrap_or(current.count), &values)?, position.clone())));
    }

    // One step of Newton's method shows where the optimum would move to.
    let (finer, root) = (with(2 * current.count, &current.values)?, found.peak.root(WIDEST_SD));
    let (mut objective, places) = (finer.passing_objective()?, places(problem));
    let predict_ours = || {
        let of_ours = posterior_at(problem, problem.passing_objective()?, position, &values)?;
        settle_prediction(of_ours, &places, problem.row_count())
    };
    // Among latent values one thread does nearly all of a gradient, so the other can start on the predictions.
    let (there, ours) = finer.side_by_side(
        || Optimum::at(&mut objective, position.clone()),
        || (!problem.design.is_collapsed).then(predict_ours),
    );
    let there = there?;
    let step =
        root.transpose() * (ColRef::from_slice(&there.gradient) - ColRef::from_slice(&found.peak.optimum.gradient));
    // On a spike of the Laplace approximation the gradients say nothing of where the posterior's mass lies.
    let shift = (!found.peak.is_spike()).then(|| step.norm_l2());
    let step = &root * step * shift.map_or(0.0, |shift| (FURTHEST_STEP / shift).min(1.0));
    let moved: Vec<f64> = (ColRef::from_slice(position) + step).iter().copied().collect();
    let may_raise = changes_left > 1 && current.count < MOST_NEIGHBOURS && given.is_none();
    let cheap_exact = || exact_if_cheap(problem, &finer);
    let raised = |excess: f64| {
        let more = || with(raise(current.count, excess, &problem.design), &values);
        Ok(Some((cheap_exact().map_or_else(more, Ok)?, moved.clone())))
    };
    if let Some(shift) =
        shift.filter(|&shift| may_raise && shift > SMALL_SHIFT && problem.plan.nanoseconds < DEAR_GRADIENT)
    {
        return raised(shift / SMALL_SHIFT);
    }

    if let Some(exact) = (changes_left > 0 && shift > Some(SMALL_SHIFT)).then(cheap_exact).flatten() {
        return Ok(Some((exact, moved)));
    }

    let mut of_finer = posterior_at(&finer, objective, &moved, &values)?;
    let (for_prediction, [ours, with_more]) = ours.unwrap_or_else(predict_ours)?;
    let refined = predict(&mut of_finer, &places, with_more.neighbours)?;
    // Where even the most neighbours leave a new row's prediction further off, more for the fit would not help.
    if may_raise && with_more.distance(&refined) > SMALL_CHANGE.max(ours.distance(&with_more)) {
        return raised(with_more.distance(&refined) / SMALL_CHANGE);
    }
    let error = ours.distance(&refined);
    if changes_left > 0
        && error > PROMISED_ERROR
        && problem.row_count() <= MOST_ROWS_MADE_EXACT
        && let Some(exact) = without_neighbours(problem)?
    {
        return Ok(Some((exact, moved)));
    }
    let measured = Neighbours { for_prediction, shift, error: Some(error), values, count: current.count };
    found.problem.compiled.design.neighbours = Some(measured);
    Ok(None)
}

/// The exact GP, unless the modeller asked for neighbours.
fn without_neighbours(problem: &Problem) -> Result<Option<Problem>, Error> {
    let mut exact = problem.design.clone();
    exact.forbid_neighbours();
    problem.design.asked_neighbours().is_none().then(|| problem.redesigned(exact)).transpose()
}

/// The same if it costs about as much as the `finer` neighbours do. One that is too large to be built is not cheap.
fn exact_if_cheap(problem: &Problem, finer: &Problem) -> Option<Problem> {
    if !problem.design.is_collapsed || problem.row_count() > MOST_ROWS_USED_WHOLE {
        return None;
    }
    let exact = without_neighbours(problem).ok().flatten()?;
    (exact.plan.nanoseconds < EXACT_OVER_DOUBLED * finer.plan.nanoseconds).then_some(exact)
}

/// The number that should serve, where `count` neighbours have an error that is `excess` times too large.
///
/// Among latent values the cost grows as about the square of their number, and the error falls about as fast, so just
/// enough are taken. Beside noise the error falls less regularly, and they are doubled.
fn raise(count: usize, excess: f64, design: &Design) -> usize {
    let factor = if design.is_collapsed { 2.0 } else { (MARGIN * excess).sqrt().min(3.0) };
    ((factor * count as f64).ceil() as usize).min(MOST_NEIGHBOURS)
}

/// Whether the lengthscales of the terms that have neighbours have changed their proportions.
fn is_stale(design: &Design, earlier: &[f64], values: &[f64]) -> bool {
    let lengthscales =
        design.neighbour_terms().flat_map(|(_, smooth)| smooth.axes()).map(|(_, input)| input.lengthscale);
    let changes: Vec<f64> = lengthscales.map(|parameter| (values[parameter] / earlier[parameter]).ln()).collect();
    changes.iter().any(|a| changes.iter().any(|b| a - b > STALE))
}

/// The model conditioned at a `position`. It finds the neighbours of new rows at these `values` of the parameters.
fn posterior_at(
    problem: &Problem,
    mut objective: Objective<'_>,
    position: &[f64],
    values: &[f64],
) -> Result<Posterior, Error> {
    let mut posterior =
        Posterior::at_point(problem, problem.coordinates.values(position), &objective.condition(position)?);
    posterior.design.neighbours.iter_mut().for_each(|own| own.values = values.to_vec());
    Ok(posterior)
}

/// Training rows with the inputs of the terms moved. Half are moved a little, and stay among the data. The others go
/// anywhere between two rows, and so into the gaps. A few then go out to the end of one input's range.
fn places(problem: &Problem) -> Mat<f64> {
    let (inputs, mut random) = (&problem.training.inputs, Random::new(0, 0));
    let moved: Vec<usize> = problem
        .design
        .neighbour_terms()
        .flat_map(|(_, smooth)| smooth.axes().map(|(_, input)| input.variable))
        .collect();
    let mut places = Mat::zeros(if problem.design.is_collapsed { PLACES } else { LATENT_PLACES }, inputs.ncols());
    for place in 0..places.nrows() {
        let [from, to] = [(); 2].map(|()| (random.uniform() * inputs.nrows() as f64) as usize);
        let share = random.uniform() * if place % 2 == 0 { 1.0 } else { 0.01 };
        places.row_mut(place).copy_from(inputs.row(from));
        moved.iter().for_each(|&input| {
            places[(place, input)] = inputs[(from, input)] + share * (inputs[(to, input)] - inputs[(from, input)])
        });
        if place % 8 == 0 {
            let input = moved[place / 16 % moved.len()];
            let variable = &problem.design.variables[input];
            places[(place, input)] = if place % 16 == 0 { variable.lowest } else { variable.highest };
        }
    }
    places
}

/// The mean and the sd of each predictor at each of the places, from so many neighbours.
struct Predicted {
    neighbours: usize,
    moments: Vec<(f64, f64)>,
}

impl Predicted {
    /// The largest difference from a `better` prediction, in its sds.
    fn distance(&self, better: &Self) -> f64 {
        let pairs = self.moments.iter().zip(&better.moments).filter(|(_, (_, sd))| *sd > 0.0);
        pairs.map(|(own, (mean, sd))| (own.0 - mean).abs().max((own.1 - sd).abs()) / sd).fold(0.0, f64::max)
    }
}

fn predict(posterior: &mut Posterior, places: &Mat<f64>, neighbours: usize) -> Result<Predicted, Error> {
    posterior.design.neighbours.iter_mut().for_each(|own| own.for_prediction = neighbours);
    let predictors =
        Evaluator::new(posterior, 0..posterior.design.varying, Default::default())?.evaluate(places.as_ref())?;
    let moments = predictors.iter().flat_map(|evaluated| (0..places.nrows()).map(|row| evaluated.at_point(row)));
    let moments = moments.map(|(mean, variance)| (mean, variance.sqrt()));
    Ok(Predicted { neighbours, moments: moments.collect() })
}

/// The number of neighbours that a new row needs among so many `rows`, with its predictions and those from the next.
fn settle_prediction(
    mut posterior: Posterior,
    places: &Mat<f64>,
    rows: usize,
) -> Result<(usize, [Predicted; 2]), Error> {
    let first = posterior.design.neighbours.as_ref().map_or(rows, |own| own.for_prediction.min(rows));
    let mut ours = predict(&mut posterior, places, first)?;
    loop {
        // Once a neighbourhood is a good part of the rows, one matrix for them all costs no more than many.
        // Latent values would need that matrix for each draw.
        let is_whole = posterior.design.is_collapsed
            && rows <= MOST_ROWS_USED_WHOLE
            && (16 * ours.neighbours > rows || ours.neighbours >= MOST_FOR_PREDICTION);
        let with_more = predict(&mut posterior, places, if is_whole { rows } else { 2 * ours.neighbours })?;
        if ours.distance(&with_more) <= SMALL_CHANGE || (with_more.neighbours > MOST_FOR_PREDICTION && !is_whole) {
            return Ok((ours.neighbours, [ours, with_more]));
        }
        ours = with_more;
    }
}

/// Warns of neighbours that were measured to be too few.
pub(crate) fn warning(design: &Design) -> Option<Warning> {
    let &Neighbours { count, shift, error: Some(error), .. } = design.neighbours.as_ref()? else {
        return None;
    };
    let name = &design.components[design.neighbour_terms().next()?.0].name;
    let is_given = design.given_neighbours().is_some();
    let remedy = if is_given {
        "give more, or leave their number to be chosen"
    } else {
        "use `solver=exact` on fewer rows, or for a smooth and noisy surface `solver=hsgp`"
    };
    let of_shift = shift.map(|shift| format!(", and the hyperparameters by {shift:.2} sd")).unwrap_or_default();
    let message = format!(
        "term `{name}` does not match the exact GP with {count} neighbours: twice as many move a prediction by \
         {error:.2} sd{of_shift}; {remedy}"
    );
    (error > PROMISED_ERROR || (is_given && shift > Some(LARGE_SHIFT))).then(|| Warning::new("few_neighbours", message))
}
