//! The densities of the hyperparameters that can be emulated.

use std::sync::Arc;

use gp_base::threads::map_in_turn;
use gp_base::{Error, Random};
use gp_hyper::internal::{Problem, if_finite};
use gp_model::internal::Design;

use super::surrogate::LogPrior;
use crate::target::Target;

/// With fewer coordinates than this, a few dozen points fill the space anyway.
const FEWEST_FOR_PAIRS: usize = 5;

/// More lengthscales of one term than this trade off against each other too much for a sum to fit.
const MOST_PAIRED_LENGTHSCALES: usize = 2;

/// The log density at a position, if it has one. It writes the gradient.
pub(crate) type Evaluator<'a> = Box<dyn FnMut(&[f64], &mut [f64]) -> Option<f64> + 'a>;

/// A log density that is dear to evaluate.
pub(crate) trait Marginal: Sync {
    /// A workspace for one thread.
    fn evaluator(&self) -> Result<Evaluator<'_>, Error>;

    /// The part of the density that is cheap, and so is not emulated.
    fn prior(&self) -> LogPrior;

    /// The pairs of coordinates over which the rest is nearly a sum of surfaces, if that is worth knowing.
    fn pairs(&self) -> Vec<[usize; 2]>;

    /// How many workspaces may be in use at once.
    fn at_once(&self) -> usize;

    /// About how long one evaluation takes.
    fn point_nanoseconds(&self) -> f64;
}

/// The evidence of a `target`'s model or its Laplace approximation, unless that is too rough to emulate.
pub(crate) fn marginal_of(target: &Target) -> Box<dyn Marginal + '_> {
    if target.has_convex_rows() { Box::new(AtFixedNoise(target)) } else { Box::new(Evidence(target.problem())) }
}

/// The most by which the log posteriors of `both` models differ at some `positions`.
pub(crate) fn largest_difference(both: [&Problem; 2], positions: &[Vec<f64>]) -> Result<f64, Error> {
    let of_model = |problem: &Problem| {
        let evidence = Evidence(problem);
        let mut evaluator = evidence.evaluator()?;
        Ok(positions.iter().map(|position| evaluator(position, &mut position.clone())).collect::<Vec<_>>())
    };
    let values = map_in_turn(both.into_iter(), Evidence(both[1]).at_once(), of_model);
    let values = values.into_iter().collect::<Result<Vec<_>, Error>>()?;
    let differences = values[0].iter().zip(&values[1]).map(|(a, b)| a.zip(*b).map_or(f64::INFINITY, |(a, b)| a - b));
    Ok(differences.fold(0.0, |most, difference| difference.abs().max(most)))
}

struct Evidence<'a>(&'a Problem);

impl Marginal for Evidence<'_> {
    fn evaluator(&self) -> Result<Evaluator<'_>, Error> {
        let (mut solver, mut by_parameter) = (self.0.rough_solver(false)?, vec![0.0; self.0.parameter_count()]);
        Ok(Box::new(move |position, gradient| {
            self.0.count_gradient();
            let log_evidence = solver.log_evidence(&self.0.coordinates.values(position), &mut by_parameter).ok()?;
            if_finite(log_evidence + self.0.coordinates.add_prior(position, &by_parameter, gradient), gradient).ok()
        }))
    }

    fn prior(&self) -> LogPrior {
        let (coordinates, zeros) = (self.0.coordinates.clone(), vec![0.0; self.0.parameter_count()]);
        Arc::new(move |position, gradient| coordinates.add_prior(position, &zeros, gradient))
    }

    /// Each term's sd goes with each of its lengthscales, and with the sd of each rival.
    fn pairs(&self) -> Vec<[usize; 2]> {
        let Problem { coordinates, .. } = self.0;
        let coordinate = |parameter: usize| coordinates.indices().position(|own| own == parameter);
        let mut pairs = Vec::new();
        for (_, smooth) in self.0.design.smooths() {
            let mut lengthscales: Vec<usize> =
                smooth.axes().filter_map(|(_, input)| coordinate(input.lengthscale)).collect();
            lengthscales.dedup();
            if lengthscales.len() > MOST_PAIRED_LENGTHSCALES || coordinates.dimension() < FEWEST_FOR_PAIRS {
                return Vec::new();
            }
            pairs.extend(
                lengthscales.into_iter().filter_map(|lengthscale| Some([coordinate(smooth.sd())?, lengthscale])),
            );
        }
        let of_rivals: Vec<[usize; 2]> =
            rival_sds(&self.0.design).into_iter().filter_map(|[a, b]| Some([coordinate(a)?, coordinate(b)?])).collect();
        // Their number grows as the square of the terms', and a trend's cost as the cube of its surfaces.
        if of_rivals.len() <= pairs.len() {
            pairs.extend(of_rivals);
        }
        pairs
    }

    fn at_once(&self) -> usize {
        self.0.footprint().solvers_at_once(0.0)
    }

    fn point_nanoseconds(&self) -> f64 {
        self.0.plan.evidence_nanoseconds
    }
}

/// The sds of each two terms that vary smoothly along a common input. Either can explain what the other leaves, so their
/// ridge bends.
fn rival_sds(design: &Design) -> Vec<[usize; 2]> {
    let smooths: Vec<_> = design.smooths().map(|(_, smooth)| smooth).collect();
    let both = smooths.iter().enumerate().flat_map(|(index, b)| smooths[..index].iter().map(move |a| (a, b)));
    let rivals = both.filter(|(a, b)| {
        a.aperiodic_inputs().any(|own| b.aperiodic_inputs().any(|other| own.variable == other.variable))
    });
    rivals.map(|(a, b)| [a.sd(), b.sd()]).filter(|[a, b]| a != b).collect()
}

/// The mean log density of a [`Target`] over a few fixed z, in pairs of opposite sign.
///
/// It is smooth whatever the likelihood. The Laplace approximation is not, unless the likelihood is log-concave: it has
/// a spike wherever an outlier leaves some weights with two modes that are about to merge.
struct AtFixedNoise<'a>(&'a Target);

/// The pairs. What their noise leaves is mostly a slope, which the sampler's trial takes out.
const PAIRS: usize = 2;

impl Marginal for AtFixedNoise<'_> {
    fn evaluator(&self) -> Result<Evaluator<'_>, Error> {
        let mut density = self.0.density()?;
        let [mut whole, mut by_whole] = [(); 2].map(|()| vec![0.0; density.dimension()]);
        Ok(Box::new(move |position, gradient| {
            let (mut random, mut mean, share) = (Random::new(0, u64::MAX), 0.0, 0.5 / PAIRS as f64);
            self.0.problem().count_gradient();
            gradient.fill(0.0);
            whole[..position.len()].copy_from_slice(position);
            for draw in 0..2 * PAIRS {
                whole[position.len()..].iter_mut().for_each(|z| *z = if draw % 2 == 0 { random.normal() } else { -*z });
                mean += share * density.evaluate(&whole, &mut by_whole).ok()?;
                gradient.iter_mut().zip(&by_whole).for_each(|(mean, entry)| *mean += share * entry);
            }
            Some(mean)
        }))
    }

    fn prior(&self) -> LogPrior {
        Evidence(self.0.problem()).prior()
    }

    fn pairs(&self) -> Vec<[usize; 2]> {
        Evidence(self.0.problem()).pairs()
    }

    fn at_once(&self) -> usize {
        Evidence(self.0.problem()).at_once()
    }

    fn point_nanoseconds(&self) -> f64 {
        2.0 * PAIRS as f64 * self.0.problem().plan.nanoseconds
    }
}

#[cfg(test)]
mod tests {
    use gp_model::internal::Purpose;
    use gp_model::{Gp, Model, Table};

    use super::*;

    /// Those of a model with a term on each of these `inputs`, whose coordinates are an sd and a lengthscale in turn.
    fn pairs(inputs: &[&str]) -> Vec<[usize; 2]> {
        let column = |rate: f64| (0..30).map(move |row| (rate * f64::from(row)).sin());
        let table = Table::new().column("t", column(0.1)).column("x", column(0.7)).column("y", column(0.3));
        let model = inputs.iter().fold(Model::gaussian("y"), |model, &input| model.term(Gp::on([input])));
        Evidence(&Problem::new(&model, (&table).into(), Purpose::Sample).unwrap().0).pairs()
    }

    #[test]
    fn terms_on_a_common_input_pair_their_sds_unless_they_are_many() {
        assert_eq!(pairs(&["t", "x"]), [[0, 1], [2, 3]]);
        assert_eq!(pairs(&["t", "x", "t"]), [[0, 1], [2, 3], [4, 5], [0, 4]]);
        assert_eq!(pairs(&["t"; 4]).len(), 4);
    }
}
