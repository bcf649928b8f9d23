//! The data against what the fit would simulate, and against what it predicts of rows left out.

use gp_mcmc::LooRow;
use gp_model::internal::{Domain, Outline};
use gp_model::{Curves, Observation, Predict, Solver, Table, Warning};

use super::curves::{MOST_POINTS, evenly, extent, quantile, sorted, spread};
use super::data::{observed, response_label};
use super::section::Section;
use crate::figure::{HALF, Ink, Mark};
use crate::{Error, Figure, Fit};

const REPLICATES: usize = 200;
const BINS: f64 = 30.0;
/// The most rows that are simulated. An exact term costs their cube.
const MOST_ROWS: usize = 20_000;
const MOST_EXACT_ROWS: usize = 2000;

pub(super) fn predictive(fit: &Fit, outline: &Outline<'_>) -> Section {
    let text = format!(
        "The fit simulated {REPLICATES} new sets of responses at the same inputs. The data should look like one of \
         them, and so fall within about nine in ten of their 90% ranges."
    );
    let mut section = Section::new("Predictive check", text);
    let most = if fit.terms().iter().any(|term| term.solver() != Solver::Hsgp) { MOST_EXACT_ROWS } else { MOST_ROWS };
    section.note_omitted(outline.rows.len(), most, "rows");
    let (rows, is_log) = (spread(outline.rows.len(), most), fit.posterior().family() == "lognormal");
    let observations: Vec<Observation> = rows.iter().map(|&row| outline.observations[row]).collect();
    let mut draw = || {
        let replicates = outline.replicate(&rows, REPLICATES, 0)?;
        let is_censored = observations.iter().any(Observation::is_censored);
        let figure = if is_censored { survival } else { frequencies }(outline, &observations, &replicates, is_log);
        section.show("predictive check".into(), if is_log { figure.log_x() } else { figure }.size(HALF));
        if outline.categories.is_empty() {
            let figure = against_fitted(outline, &rows)?;
            section.show("observed and fitted".into(), if is_log { figure.log_x().log_y() } else { figure }.size(HALF));
        }
        Ok::<_, Error>(())
    };
    if let Err(error) = draw() {
        section.say(format!("This check could not be made: {error}."));
    }
    section
}

/// Each `x` with the 5%, 50% and 95% quantiles of its entry in the `statistics` of the replicates.
fn ranges(x: &[f64], statistics: &[Vec<f64>]) -> Vec<[f64; 4]> {
    let at = |(k, &x): (usize, &f64)| {
        let values = sorted(statistics.iter().map(|own| own[k]));
        [x, quantile(&values, 0.05), quantile(&values, 0.5), quantile(&values, 0.95)]
    };
    x.iter().enumerate().map(at).collect()
}

fn frequencies(outline: &Outline<'_>, observations: &[Observation], replicates: &Curves, is_log: bool) -> Figure {
    let (forth, back) = (|y: f64| if is_log { y.ln() } else { y }, |x: f64| if is_log { x.exp() } else { x });
    let responses: Vec<f64> = observations.iter().map(Observation::response).collect();
    let simulated = sorted(replicates.iter().take(20).flatten().copied());
    let (lowest, highest) = extent(&responses);
    let (lowest, highest) =
        (forth(lowest.min(quantile(&simulated, 0.005))), forth(highest.max(quantile(&simulated, 0.995))));
    let is_discrete = !is_log && simulated.iter().all(|y| y.fract() == 0.0);
    let (first, width) = match (outline.categories.len(), is_discrete) {
        (0, true) => (lowest - 0.5, ((highest - lowest + 1.0) / BINS).ceil()),
        (0, false) => (lowest, ((highest - lowest) / (BINS - 0.01)).max(f64::MIN_POSITIVE)),
        _ => (-0.5, 1.0),
    };
    let bins = outline.categories.len().max(((highest - first) / width) as usize + 1);
    let count = |values: &[f64]| {
        let mut counts = vec![0.0; bins];
        let places =
            values.iter().map(|&y| (forth(y) - first) / width).filter(|place| (0.0..bins as f64).contains(place));
        places.for_each(|place| counts[place as usize] += 1.0);
        counts
    };
    let at = |bin: usize, share: f64| back(first + width * (bin as f64 + share));
    let bars = count(&responses)
        .into_iter()
        .enumerate()
        .map(|(bin, count)| [at(bin, 0.05), at(bin, 0.95), 0.0, count])
        .collect();
    let middles: Vec<f64> = (0..bins).map(|bin| at(bin, 0.5)).collect();
    let simulated = ranges(&middles, &replicates.iter().map(count).collect::<Vec<_>>());
    let domain = match &outline.categories[..] {
        [] if is_discrete && (lowest, highest) == (0.0, 1.0) => Domain::Levels(vec!["0".into(), "1".into()]),
        [] => Domain::Numbers,
        categories => Domain::Levels(categories.to_vec()),
    };
    Figure::new("The distribution of the response", &outline.response, "rows")
        .x_domain(&domain)
        .layer("data", Ink::Grey, Mark::Bars(bars))
        .layer("simulated: median and 90%", Ink::Colour(0), Mark::Intervals(simulated))
}

/// Kaplan and Meier's estimate of P(Y > y), as the corners of its steps.
fn kaplan_meier(mut rows: Vec<(f64, bool)>) -> Vec<[f64; 2]> {
    rows.sort_by(|a, b| a.0.total_cmp(&b.0).then(a.1.cmp(&b.1)));
    let (count, mut share) = (rows.len(), 1.0);
    let step = |(before, (y, is_censored)): (usize, (f64, bool))| {
        let earlier = share;
        share *= 1.0 - f64::from(!is_censored) / (count - before) as f64;
        [[y, earlier], [y, share]]
    };
    rows.into_iter().enumerate().flat_map(step).collect()
}

/// The replicates are not censored, so it is survival curves that can be compared.
fn survival(outline: &Outline<'_>, observations: &[Observation], replicates: &Curves, is_log: bool) -> Figure {
    let (lowest, highest) = extent(&observations.iter().map(Observation::response).collect::<Vec<_>>());
    let y = if is_log {
        evenly((lowest.ln(), highest.ln()), 100).into_iter().map(f64::exp).collect()
    } else {
        evenly((lowest, highest), 100)
    };
    let beyond = |curve: &[f64]| {
        y.iter().map(|y| curve.iter().filter(|own| *own > y).count() as f64 / curve.len() as f64).collect()
    };
    let band = ranges(&y, &replicates.iter().map(beyond).collect::<Vec<_>>())
        .into_iter()
        .map(|[y, lower, _, upper]| [y, lower, upper]);
    let data = kaplan_meier(observations.iter().map(|row| (row.response(), row.is_censored())).collect());
    Figure::new("The share of responses beyond each value", &outline.response, "share")
        .layer("simulated: 90%", Ink::Colour(0), Mark::Band(band.collect()))
        .layer("data, by Kaplan and Meier", Ink::Grey, Mark::Line(data))
}

fn against_fitted(outline: &Outline<'_>, rows: &[usize]) -> Result<Figure, Error> {
    let rows: Vec<usize> = spread(rows.len(), MOST_POINTS / 2).into_iter().map(|k| rows[k]).collect();
    let fitted = outline.predict(rows.len(), |i, input| outline.inputs[input].values[rows[i]], Predict::mean())?;
    let (lowest, highest) = extent(&fitted.iter().map(|value| value.mean()).collect::<Vec<_>>());
    let points = |is_censored: bool| {
        let own = rows.iter().zip(&fitted).filter(|(row, _)| outline.observations[**row].is_censored() == is_censored);
        Mark::Points(own.map(|(&row, value)| [value.mean(), observed(outline, row)]).collect())
    };
    Ok(Figure::new("Observed against fitted", "fitted", &response_label(outline))
        .layer("", Ink::Grey, points(false))
        .layer("", Ink::Colour(1), points(true))
        .layer("", Ink::Colour(0), Mark::Line(vec![[lowest; 2], [highest; 2]])))
}

pub(super) fn cross_validation(
    fit: &Fit,
    outline: &Outline<'_>,
    table: &Table,
    warnings: &mut Vec<Warning>,
) -> Option<Section> {
    let Fit::Sampled(fit) = fit else { return None };
    let text = "elpd_loo is how well the model predicts each row from all the others, and higher is better. A row \
                whose Pareto k is above the line sways the fit so much that its part in that cannot be trusted.";
    let mut section = Section::new("Cross-validation", text);
    match fit.loo(table) {
        Ok(loo) => {
            let point = |own: &LooRow| [(own.row() + 1) as f64, own.pareto_k()];
            let shown = spread(loo.pointwise().len(), MOST_POINTS / 2).into_iter().map(|k| point(&loo.pointwise()[k]));
            let ends = [outline.rows[0], outline.rows[outline.rows.len() - 1]]
                .map(|row| [(row + 1) as f64, loo.pareto_k_limit()]);
            let figure = Figure::new("Pareto k", "row", "k")
                .size((2 * HALF.0, 260))
                .layer("", Ink::Colour(0), Mark::Points(shown.collect()))
                .layer("", Ink::Colour(1), Mark::Points(loo.unreliable().take(MOST_POINTS).map(point).collect()))
                .layer("", Ink::Colour(1), Mark::Trace(ends.into()));
            section.show("pareto k".into(), figure);
            section.listing = Some(loo.to_string());
            warnings.extend_from_slice(loo.warnings());
        }
        Err(error) => section.paragraphs = vec![format!("It could not be done: {error}.")],
    }
    Some(section)
}

#[cfg(test)]
mod tests {
    #[test]
    fn a_censored_row_leaves_the_risk_set_without_a_step() {
        let steps = super::kaplan_meier(vec![(3.0, false), (1.0, false), (2.0, true), (4.0, true)]);
        assert_eq!(
            steps.iter().skip(1).step_by(2).map(|corner| corner[1]).collect::<Vec<_>>(),
            [0.75, 0.75, 0.375, 0.375]
        );
    }
}
