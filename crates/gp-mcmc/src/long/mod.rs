//! The joint sampler on non-centred coordinates: Hamiltonian trajectories that are as long as the parameters need.
//!
//! There the thousands of latent coordinates swing back and forth several times while an sd or a lengthscale crosses its
//! posterior once. They set off NUTS's test for a U-turn, so that it would leave the parameters to a random walk. The
//! warm-up here lengthens the trajectories until the slowest parameter forgets where it began.
//!
//! One trajectory can give several draws. Each is the point that it has reached, if Metropolis's rule accepts that, and
//! otherwise its origin. So each has the posterior as its distribution (Nishimura and Dunson, 2020).

mod duration;
mod metric;
mod traveller;

use gp_base::{Breakdown, Error, Random};

use self::traveller::{LogDensity, Traveller};
use crate::chain::{Chain, Schedule, Start};
use crate::frame::Frame;
use crate::target::{Density, Target};
use crate::transition::Transition;

/// The target, with its hyperparameters in a frame.
struct Framed<'a> {
    density: Density<'a>,
    frame: &'a Frame,
    /// Room for the hyperparameters' part of a vector, for all the parameters, and for the weights.
    framed: Vec<f64>,
    values: Vec<f64>,
    weights: Vec<f64>,
    random: Random,
}

impl Framed<'_> {
    /// Takes the hyperparameters of a `position` out of the frame.
    fn unframe(&mut self, position: &mut [f64]) {
        let hyperparameters = &mut position[..self.framed.len()];
        self.framed.copy_from_slice(hyperparameters);
        self.frame.place(&self.framed, hyperparameters);
    }
}

impl LogDensity for Framed<'_> {
    fn evaluate(&mut self, position: &mut [f64], gradient: &mut [f64]) -> f64 {
        self.unframe(position);
        let log_density = self.density.evaluate(position, gradient).unwrap_or(f64::NEG_INFINITY);
        let by_hyperparameters = &mut gradient[..self.framed.len()];
        self.framed.copy_from_slice(by_hyperparameters);
        self.frame.pull_back(&self.framed, by_hyperparameters);
        log_density
    }

    fn parameters(&mut self, position: &mut [f64]) -> Option<Vec<f64>> {
        self.unframe(position);
        self.density.complete(position, &mut self.random, &mut self.values, &mut self.weights).ok()?;
        Some(self.values.clone())
    }
}

pub(crate) struct LongChain<'a> {
    traveller: Traveller<Framed<'a>>,
    position: Vec<f64>,
}

impl<'a> LongChain<'a> {
    /// A chain that is tuned to this `acceptance`.
    pub fn new(
        (schedule, acceptance): (Schedule, f64),
        target: &'a Target,
        frame: &'a Frame,
        start: Start<'_>,
    ) -> Result<Self, Error> {
        let (density, problem, count) = (target.density()?, target.problem(), frame.dimension());
        let mut position = start.state.map_or_else(|| vec![0.0; density.dimension()], <[f64]>::to_vec);
        start.state.into_iter().for_each(|state| frame.standardise(&state[..count], &mut position[..count]));
        let [framed, values, weights] =
            [count, problem.parameter_count(), problem.weight_count()].map(|length| vec![0.0; length]);
        let [random, own] = [0, 1].map(|stream| Random::new(start.seed, 2 * start.number + stream));
        let framed = Framed { density, frame, framed, values, weights, random: own };
        let traveller = Traveller::new(framed, &position, (schedule, acceptance), random);
        Ok(Self { traveller: traveller.ok_or(Breakdown::NotFinite)?, position })
    }
}

impl Chain for LongChain<'_> {
    fn advance(&mut self, is_warming_up: bool) -> Result<Transition, Error> {
        let transition = self.traveller.advance(is_warming_up);
        self.traveller.write_draw(&mut self.position);
        self.traveller.density.unframe(&mut self.position);
        Ok(transition)
    }

    fn position(&self) -> &[f64] {
        &self.position
    }

    fn complete(&mut self, _: bool, values: &mut [f64], weights: &mut [f64]) -> Result<(), Error> {
        let Framed { density, random, .. } = &mut self.traveller.density;
        Ok(density.complete(&self.position, random, values, weights)?)
    }

    fn factorisations(&self) -> u64 {
        0
    }
}
