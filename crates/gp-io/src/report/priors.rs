//! Each parameter's prior against its posterior.

use gp_model::internal::Outline;

use super::curves::{evenly, quantile, sorted};
use super::section::{MOST_FIGURES, Section};
use crate::figure::{Ink, Mark, THIRD};
use crate::{Error, Figure, Fit};

const PRIOR_DRAWS: usize = 10_000;
const NODES: usize = 160;

pub(super) fn section(fit: &Fit, outline: &Outline<'_>) -> Result<Section, Error> {
    let text = "Each curve is scaled to the same height. Where the two nearly agree, the data say little about that \
                parameter, and the prior is what the results rest on.";
    let mut section = Section::new("Prior and posterior", text);
    let posterior = fit.posterior();
    let free: Vec<_> = posterior.parameters().into_iter().filter(|own| own.fixed.is_none()).collect();
    // Each draw holds every parameter, so a model with thousands gets fewer.
    let prior_draws =
        posterior.draw_prior_parameters(PRIOR_DRAWS.min(10_000_000 / posterior.values(0).len().max(1)), 0);
    section.note_omitted(free.len(), MOST_FIGURES, "parameters");
    for info in free.iter().take(MOST_FIGURES) {
        let is_log = outline.is_positive(info.index);
        let prior = density(prior_draws.iter().map(|values| values[info.index]), is_log, 0.01);
        let mut figure = Figure::new(&info.name, &info.note, "").without_y_ticks().size(THIRD);
        match (prior, fit) {
            (Some(prior), _) => figure = add_density(figure, "prior", Ink::Grey, prior),
            (None, Fit::Point(_)) => continue,
            (None, Fit::Sampled(_)) => {}
        }
        match fit {
            Fit::Sampled(fit) => {
                let own = density(fit.draws(&info.name)?.into_iter(), is_log, 0.001);
                figure =
                    own.into_iter().fold(figure, |figure, own| add_density(figure, "posterior", Ink::Colour(0), own));
            }
            Fit::Point(fit) => {
                let estimate = fit.parameter(&info.name)?.estimate();
                figure = figure.layer("estimate", Ink::Colour(0), Mark::Line(vec![[estimate, 0.0], [estimate, 1.0]]));
            }
        }
        section.show(format!("prior {}", info.name), if is_log { figure.log_x() } else { figure });
    }
    if section.figures.is_empty() {
        section.paragraphs = vec!["This fit has no free parameter with a proper prior.".into()];
    } else if let Fit::Point(_) = fit {
        section.paragraphs = vec![
            "A point fit has no posterior for its parameters, so each estimate is shown against its prior.".into(),
        ];
    }
    Ok(section)
}

fn add_density(figure: Figure, name: &str, ink: Ink, curve: Vec<[f64; 2]>) -> Figure {
    figure.layer(name, ink, Mark::Band(curve.iter().map(|&[x, height]| [x, 0.0, height]).collect())).layer(
        name,
        ink,
        Mark::Line(curve),
    )
}

/// A kernel estimate with a peak of 1, of the `draws` or of their logarithms, that leaves out a `tail` at each end.
fn density(draws: impl Iterator<Item = f64>, is_log: bool, tail: f64) -> Option<Vec<[f64; 2]>> {
    let draws = sorted(draws.map(|draw| if is_log { draw.ln() } else { draw }).filter(|draw| draw.is_finite()));
    let [lowest, lower, upper, highest] =
        (!draws.is_empty()).then(|| [tail, 0.25, 0.75, 1.0 - tail].map(|own| quantile(&draws, own)))?;
    // Silverman's rule for a normal density, by the interquartile range.
    let width = Some(0.79 * (upper - lower) * (draws.len() as f64).powf(-0.2)).filter(|&width| width > 0.0)?;
    let height = |x: f64| {
        let [first, end] = [-4.0, 4.0].map(|widths| draws.partition_point(|&draw| draw < x + widths * width));
        draws[first..end].iter().map(|draw| (-0.5 * ((draw - x) / width).powi(2)).exp()).sum::<f64>()
    };
    let curve: Vec<[f64; 2]> =
        evenly((lowest - width, highest + width), NODES).into_iter().map(|x| [x, height(x)]).collect();
    let peak = curve.iter().map(|node| node[1]).fold(0.0, f64::max);
    Some(curve.into_iter().map(|[x, height]| [if is_log { x.exp() } else { x }, height / peak]).collect())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_density_of_lognormal_draws_is_a_bell_on_the_log_scale() {
        let mut random = gp_model::Random::new(1, 0);
        let curve = density((0..100_000).map(|_| (2.0 + random.normal()).exp()), true, 0.01).unwrap();
        assert!(curve.iter().all(|[x, height]| (height - (-0.5 * (x.ln() - 2.0).powi(2)).exp()).abs() < 0.03));
    }
}
