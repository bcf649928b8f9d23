//! The choice of the points at which the true density is evaluated.
//!
//! Each round draws new points from the emulator at half its log density, so that they explore, and adds the ends of
//! its tails. Before they join it, they show how far off it was. Once the bulk is right, only the tails that were not
//! are followed further.

use gp_base::threads::map_in_turn;
use gp_base::{Error, Random};

use super::density::Emulator;
use super::interpolant::Room;
use super::marginal::{Evaluator, Marginal};
use super::surrogate::Surrogate;
use super::tails::{self, End};
use crate::frame::Frame;
use crate::hamiltonian::Point;

const EXPLORING_POWER: f64 = 0.5;
const MOST_ROUNDS: usize = 12;

/// A round that only follows tails adds a point or two, and a long ridge can take a dozen of them.
const MOST_TAIL_ROUNDS: usize = 20;

/// A tail that takes more of them than this holds mass that neither the frame nor the measured error has seen.
const SHORT_TAIL_ROUNDS: usize = 2;

/// A round needs so many draws to measure the error. Where a point takes more nanoseconds than the second, the rows are so
/// many that the density is close to normal, and half as many serve.
const FEWEST_DRAWS: usize = 16;
const DEAR_POINT: f64 = 3e8;

/// The first points include the places where a normal tail would end, so many sds from the highest mode.
const NORMAL_END: f64 = 3.7;

/// At the end of a tail, the true log density may be this much above the emulated one. The mass beyond is then still
/// under half a percent.
const TAIL_TOLERANCE: f64 = 1.5;

/// An emulator with a smaller error than this has the ridges about right.
const FAIR_ERROR: f64 = 1.0;

/// With so many values and derivatives, interpolating takes about a second and 200 MB.
const MOST_EQUATIONS: f64 = 5000.0;

/// The nanoseconds that interpolating takes, over the cube of their number.
const OF_CUBED_EQUATION: f64 = 0.01;

/// A point where the density is negligible or has no value is moved towards its mode by this factor, up to so often.
const RETREAT: f64 = 0.6;
const MOST_RETREATS: usize = 4;

/// The points of a round are cut into so many shares, whatever the number of threads. Each share has a solver of its
/// own, whose result may depend on what it solved before.
const SHARES: usize = 4;

/// A mode that is higher by less than this is served as well by the frames of the others. A search stops far closer to its own.
const CLEARLY_HIGHER: f64 = 2.0;

/// How far training goes: until the error is below the one that is `needed`, and then on towards the one that is
/// `wanted` for no more than so many `nanoseconds`.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Goal {
    pub needed: f64,
    pub wanted: f64,
    pub nanoseconds: f64,
    /// Whether to give up on meeting a point that is above all the modes.
    pub needs_highest_mode: bool,
}

impl Goal {
    /// This `error`, and no less.
    pub fn only(error: f64) -> Self {
        Self { needed: error, wanted: error, nanoseconds: 0.0, needs_highest_mode: false }
    }
}

/// The points so far.
pub(crate) struct Training {
    /// The highest is first.
    modes: Vec<Frame>,
    /// The highest log density at any of them.
    summit: f64,
    /// The spread of the latest exploration.
    spread: Frame,
    points: Vec<Point>,
    /// The one through all those points, if it has been made.
    surrogate: Option<Surrogate>,
    room: Room,
    random: Random,
    rounds: usize,
    /// The sd of the emulator's error in the last round, under the posterior.
    pub error: f64,
    /// The true ridge's log density less the emulated one at the end of each tail, when that was last checked.
    tail_errors: Vec<f64>,
    /// The ends that no emulator has yet gone through, with the true log density at each.
    new_ends: Vec<(End, f64)>,
    pub evaluations: u64,
}

impl Training {
    /// Evaluates the `marginal` at its `modes` and around them.
    pub fn begin(marginal: &dyn Marginal, modes: Vec<Frame>, seed: u64) -> Result<Self, Error> {
        // The chains have the low streams of the seed.
        let (spread, random) = (modes[0].clone(), Random::new(seed, u64::MAX));
        let mut training = Self {
            modes,
            summit: f64::INFINITY,
            spread,
            points: Vec::new(),
            surrogate: None,
            room: Room::default(),
            random,
            rounds: 0,
            error: f64::INFINITY,
            tail_errors: Vec::new(),
            new_ends: Vec::new(),
            evaluations: 0,
        };
        training.begin_again(marginal)?;
        Ok(training)
    }

    /// The same, once it has forgotten any points that it had.
    pub fn begin_again(&mut self, marginal: &dyn Marginal) -> Result<(), Error> {
        (self.points, self.new_ends, self.rounds, self.error) = (Vec::new(), Vec::new(), 0, f64::INFINITY);
        self.tail_errors = vec![0.0; 2 * self.spread.dimension()];
        let at_modes = self.add(marginal, self.modes.iter().map(|mode| mode.centre.clone()).collect())?;
        self.summit = at_modes.into_iter().fold(f64::NEG_INFINITY, f64::max);
        let mut around: Vec<Vec<f64>> = self.spread.tails(NORMAL_END).collect();
        for mode in self.modes.iter().flat_map(|mode| std::iter::repeat_n(mode, 2 * mode.dimension())) {
            let x: Vec<f64> = (0..mode.dimension()).map(|_| self.random.normal() / EXPLORING_POWER.sqrt()).collect();
            let mut position = x.clone();
            mode.place(&x, &mut position);
            around.push(position);
        }
        self.add(marginal, around)?;
        Ok(())
    }

    /// Adds points until the `goal` is reached, or no more can be afforded. There is no emulator if they cannot be
    /// interpolated.
    pub fn refine(&mut self, marginal: &dyn Marginal, mut goal: Goal) -> Result<Option<Emulator>, Error> {
        if self.spread.dimension() == 0 {
            self.error = 0.0;
        }
        let mut tail_rounds = 0;
        loop {
            while self.needs_round(marginal, &mut goal) {
                if (goal.needs_highest_mode && self.above_modes().is_some()) || !self.explore(marginal)? {
                    return Ok(None);
                }
            }
            let Some((emulator, rounds)) = self.follow_tails(marginal, MOST_TAIL_ROUNDS - tail_rounds)? else {
                return Ok(None);
            };
            if rounds <= SHORT_TAIL_ROUNDS {
                return Ok(Some(emulator));
            }
            tail_rounds += rounds;
            if self.affords_round(marginal) && !self.explore(marginal)? {
                return Ok(None);
            }
        }
    }

    /// Its highest point, if that shows that there is a better mode than those that it was given.
    pub fn above_modes(&self) -> Option<&[f64]> {
        let highest = self.points.iter().max_by(|a, b| a.log_density.total_cmp(&b.log_density))?;
        (highest.log_density > self.summit + CLEARLY_HIGHER).then_some(&highest.position)
    }

    /// Whether the `goal` calls for another round. One that is only wanted is paid for from its nanoseconds.
    fn needs_round(&self, marginal: &dyn Marginal, goal: &mut Goal) -> bool {
        if self.error <= goal.wanted || !self.affords_round(marginal) {
            return false;
        }
        if self.error <= goal.needed {
            goal.nanoseconds -= self.round_nanoseconds(marginal);
        }
        self.error > goal.needed || goal.nanoseconds >= 0.0
    }

    /// The emulator once the ends of its open tails have been added up to so `often`, and how often that was.
    fn follow_tails(&mut self, marginal: &dyn Marginal, often: usize) -> Result<Option<(Emulator, usize)>, Error> {
        let Some((mut emulator, _)) = self.survey(marginal, 1.0) else { return Ok(None) };
        let mut rounds = 0;
        while self.tail_error() > TAIL_TOLERANCE && rounds < often && self.has_room(marginal) {
            let ends = tails::ends(&emulator, |end| self.tail_errors[end] > TAIL_TOLERANCE);
            self.add_with_ends(marginal, Vec::new(), ends)?;
            let Some(surrogate) = self.surrogate(marginal) else { return Ok(None) };
            (emulator, rounds) = (emulator.with_surrogate(surrogate), rounds + 1);
            self.judge_tails(&emulator);
        }
        Ok(Some((emulator, rounds)))
    }

    /// One round, which adds exploring draws and the ends of open tails. Says whether there was an emulator to draw from.
    fn explore(&mut self, marginal: &dyn Marginal) -> Result<bool, Error> {
        let Some((emulator, draws)) = self.survey(marginal, EXPLORING_POWER) else { return Ok(false) };
        let count = self.round_size(marginal);
        let mut positions: Vec<Vec<f64>> = (0..count).map(|k| draws[k * draws.len() / count].clone()).collect();
        positions.dedup();
        let emulated: Vec<f64> =
            positions.iter().map(|position| emulator.log_density(position) / emulator.power).collect();
        // A tail that ended where a fair emulator said needs no second look.
        let is_open = |end: usize| self.error > FAIR_ERROR || self.tail_errors[end].abs() > FAIR_ERROR;
        let true_values = self.add_with_ends(marginal, positions, tails::ends(&emulator, is_open))?;
        self.error = weighted_error(&true_values, &emulated);
        (self.spread, self.rounds) = (emulator.frame().clone(), self.rounds + 1);
        Ok(true)
    }

    fn affords_round(&self, marginal: &dyn Marginal) -> bool {
        self.rounds < MOST_ROUNDS && self.has_room(marginal)
    }

    /// Interpolating may cost as much as a thousand evaluations.
    fn has_room(&self, marginal: &dyn Marginal) -> bool {
        self.equations() < (1e3 * marginal.point_nanoseconds() / OF_CUBED_EQUATION).cbrt().min(MOST_EQUATIONS)
    }

    /// The values and the derivatives that are interpolated.
    fn equations(&self) -> f64 {
        (self.points.len() * (self.spread.dimension() + 1)) as f64
    }

    /// The draws of a round.
    fn round_size(&self, marginal: &dyn Marginal) -> usize {
        (3 * self.spread.dimension()).max(FEWEST_DRAWS) / if marginal.point_nanoseconds() > DEAR_POINT { 2 } else { 1 }
    }

    /// About how long the next round would take.
    pub fn round_nanoseconds(&self, marginal: &dyn Marginal) -> f64 {
        self.round_size(marginal) as f64 * marginal.point_nanoseconds() + OF_CUBED_EQUATION * self.equations().powi(3)
    }

    /// Adds some `positions` and the `ends` of some tails, and returns the log density at each of the positions.
    fn add_with_ends(
        &mut self,
        marginal: &dyn Marginal,
        mut positions: Vec<Vec<f64>>,
        ends: Vec<End>,
    ) -> Result<Vec<f64>, Error> {
        let count = positions.len();
        positions.extend(ends.iter().map(|end| end.position.clone()));
        let mut true_values = self.add(marginal, positions)?;
        self.new_ends = ends.into_iter().zip(true_values.split_off(count)).collect();
        Ok(true_values)
    }

    /// Finds the errors at the new ends, by an `emulator` that goes through them.
    fn judge_tails(&mut self, emulator: &Emulator) {
        for (end, true_value) in self.new_ends.drain(..) {
            self.tail_errors[end.number] = true_value + end.rise(emulator) - end.log_density;
        }
    }

    /// Adds `positions` at which the emulator is suspect, and has the next refinement check it again.
    pub fn doubt(&mut self, marginal: &dyn Marginal, positions: Vec<Vec<f64>>) -> Result<(), Error> {
        self.add(marginal, positions)?;
        self.error = f64::INFINITY;
        Ok(())
    }

    /// The most by which the true log density was last found above the emulated one at the end of a tail.
    pub fn tail_error(&self) -> f64 {
        self.tail_errors.iter().copied().fold(0.0, f64::max)
    }

    /// Frees the memory for interpolating, which the chains should not have to carry.
    pub fn free_room(&mut self) {
        self.room = Room::default();
    }

    fn surrogate(&mut self, marginal: &dyn Marginal) -> Option<Surrogate> {
        if self.surrogate.is_none() {
            let mode = &self.modes[0].centre;
            self.surrogate = Surrogate::new(marginal.prior(), &marginal.pairs(), mode, &self.points, &mut self.room);
        }
        self.surrogate.clone()
    }

    fn survey(&mut self, marginal: &dyn Marginal, power: f64) -> Option<(Emulator, Vec<Vec<f64>>)> {
        let surveyed =
            Emulator::survey(self.surrogate(marginal)?, power, (&self.spread, &self.modes), &mut self.random);
        self.judge_tails(&surveyed.0);
        Some(surveyed)
    }

    /// Adds a point at or near each of the `positions`, and returns the log density at each.
    fn add(&mut self, marginal: &dyn Marginal, positions: Vec<Vec<f64>>) -> Result<Vec<f64>, Error> {
        let top = self.points.iter().map(|point| point.log_density).fold(f64::NEG_INFINITY, f64::max);
        // Draws at half the log density lie d ± √(2d) below the top.
        let floor = top - (20.0 + 3.0 * self.spread.dimension() as f64);
        let of_share = |share: &[Vec<f64>]| {
            let mut evaluator = marginal.evaluator()?;
            Ok(share.iter().map(|position| self.approach(&mut evaluator, position, floor)).collect::<Vec<_>>())
        };
        let shares =
            map_in_turn(positions.chunks(positions.len().div_ceil(SHARES).max(1)), marginal.at_once(), of_share);
        let mut values = Vec::new();
        self.surrogate = None;
        for mut tried in shares.into_iter().collect::<Result<Vec<_>, Error>>()?.into_iter().flatten() {
            self.evaluations += tried.len() as u64;
            values.push(tried[0].log_density);
            self.points.extend(tried.pop().filter(|point| point.log_density > floor));
            // An emulator would go on drawing such a position, unless it were shown how low the density is there.
            let is_refuting = |point: &Point| self.error.is_finite() && point.log_density.is_finite();
            self.points.extend(tried.into_iter().next().filter(is_refuting));
        }
        Ok(values)
    }

    /// The points that were tried from `position` towards the nearest mode, up to the first that is above the `floor`.
    fn approach(&self, evaluator: &mut Evaluator<'_>, position: &[f64], floor: f64) -> Vec<Point> {
        let distance = |mode: &&Frame| mode.standardised(position).iter().map(|x| x * x).sum::<f64>();
        let mode = self.modes.iter().min_by(|a, b| distance(a).total_cmp(&distance(b))).unwrap_or(&self.spread);
        let (mut point, mut tried) =
            (Point { position: position.to_vec(), ..Point::zeros(position.len()) }, Vec::new());
        loop {
            point.log_density = evaluator(&point.position, &mut point.gradient).unwrap_or(f64::NEG_INFINITY);
            tried.push(point.clone());
            if point.log_density > floor || tried.len() > MOST_RETREATS {
                return tried;
            }
            point.position.iter_mut().zip(&mode.centre).for_each(|(x, centre)| *x = centre + RETREAT * (*x - centre));
        }
    }
}

/// The root mean square of the `true_values` less the `emulated` ones, from exploring draws. Each is weighted by the
/// larger of the two densities, so that missing mass counts as much as invented mass.
fn weighted_error(true_values: &[f64], emulated: &[f64]) -> f64 {
    // Where one density is twenty times the other, the smaller may as well be zero.
    const LARGEST_ERROR: f64 = 3.0;
    let pairs = true_values.iter().zip(emulated);
    let log_weights: Vec<f64> = pairs.clone().map(|(a, b)| a.max(*b) - EXPLORING_POWER * b).collect();
    let largest = log_weights.iter().copied().fold(f64::NEG_INFINITY, f64::max);
    let weights = log_weights.iter().map(|log_weight| (log_weight - largest).exp());
    let squares = pairs.map(|(a, b)| (a - b).abs().min(LARGEST_ERROR).powi(2));
    (weights.clone().zip(squares).map(|(weight, square)| weight * square).sum::<f64>() / weights.sum::<f64>()).sqrt()
}
