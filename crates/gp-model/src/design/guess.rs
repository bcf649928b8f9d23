//! Guesses at the parameters from the ranges of the data alone. They size the first bases, and start a search.

use gp_base::Random;

use super::build::lengthscale_growth;
use super::resolved::Design;
use crate::parameter::Meaning;
use crate::terms::Kind;

/// The fixed starts, each a lengthscale as a share of its input's range and a noise as a share of the data's spread.
const LADDER: [(f64, f64); 4] = [(0.25, 0.4), (0.05, 0.15), (0.012, 0.1), (1.0, 0.6)];

/// Terms on one input start with lengthscales this many times apart.
const APART: f64 = 5.0;
/// More terms than this move closer together, so that the outer ones stay within what data can show.
const MOST_APART: usize = 4;

/// The `number`th guess at the parameters, as a function to call with the index of each free one in turn.
///
/// The first is in the bulk of the priors. The next three run through short and long lengthscales with little and much
/// noise, and later ones are drawn from the seed.
pub fn guesses(design: &Design, number: usize, seed: u64) -> impl FnMut(usize) -> f64 {
    let mut random = Random::new(seed, number as u64);
    let multiples = multiples(design, if number.is_multiple_of(3) { APART.recip() } else { APART });
    move |index| {
        let parameter = &design.parameters[index];
        let (length, noise) = LADDER
            .get(number)
            .copied()
            .unwrap_or_else(|| (0.005 * 400f64.powf(random.uniform()), 0.02 * 40f64.powf(random.uniform())));
        let share = match parameter.meaning {
            Meaning::Lengthscale => length * multiples[index],
            Meaning::PeriodicLengthscale => 1.6 * length.sqrt(),
            Meaning::Period => 0.4 * length,
            Meaning::Sigma => noise,
            _ => 1.0,
        };
        let follows_prior =
            !parameter.has_default_prior && (number == 0 || parameter.scale == 0.0 || !parameter.is_positive());
        let from_data = if parameter.is_positive() { share * parameter.unit() } else { parameter.centre };
        parameter.prior.filter(|_| follows_prior).and_then(|prior| prior.typical()).unwrap_or(from_data)
    }
}

/// What multiplies the ladder's lengthscale, for each parameter. Two terms of one form that start alike stay alike for
/// ever, so each term that shares an input with earlier ones starts a further `step` away.
fn multiples(design: &Design, step: f64) -> Vec<f64> {
    let mut multiples = vec![1.0; design.parameters.len()];
    for (index, smooth) in design.smooths() {
        let rivals: Vec<usize> = design.rivals(index).map(|(other, _)| other).collect();
        let place = rivals.iter().position(|&other| other == index).unwrap_or(0);
        let crowding = (MOST_APART - 1) as f64 / (rivals.len().max(MOST_APART) - 1) as f64;
        for (factor, input) in smooth.axes() {
            multiples[input.lengthscale] = lengthscale_growth(factor.inputs.len()) * step.powf(crowding * place as f64);
        }
    }
    multiples
}

impl Design {
    /// For each parameter, about how many times as many things inform it as inform a lengthscale. The curvature of the
    /// evidence is in proportion.
    pub fn informants(&self) -> Vec<f64> {
        // Some tens of a curve's features inform its sd and its lengthscale.
        const FEATURES: f64 = 50.0;
        // A row says about this much less of a family's shape than of its scale.
        const SHAPE_SHARE: f64 = 0.1;
        let (mut counts, rows) = (vec![0.0; self.parameters.len()], self.row_count as f64);
        for component in &self.components {
            match &component.kind {
                Kind::Group(group) => counts[group.sd] = self.variables[group.variable].level_count() as f64,
                Kind::FamilyParameter(own) => counts[own.parameter] = SHAPE_SHARE * rows,
                _ => {}
            }
        }
        self.sigma().into_iter().for_each(|sigma| counts[sigma] = rows);
        counts.into_iter().map(|count| f64::max(count / FEATURES, 1.0)).collect()
    }
}
