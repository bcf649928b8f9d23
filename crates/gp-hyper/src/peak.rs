//! An optimum with its curvature, which tells whether it is one and how sharp it is.

use std::ops::Range;

use faer::{Col, ColRef, Mat, Side};
use gp_base::threads::map_in_turn;
use gp_model::internal::Purpose;

use crate::objective::Objective;
use crate::optimum::Optimum;
use crate::secants::Secants;

/// Above so many nanoseconds for a gradient, a second solver is worth its making.
const DEAR_GRADIENT: f64 = 1e6;

/// The step of the differences that give the Hessian. It is long, so that rounding in a gradient does not show.
const DIFFERENCE: f64 = 1e-3;
const MAX_SCORING_ROUNDS: usize = 25;
const MAX_FOLLOWING_ROUNDS: usize = 6;

/// A curvature changes by about as much as the logarithms of the parameters do, so within this it gives sds to 5%.
const SAME_CURVATURE: f64 = 0.1;

/// With more than this to gain, another step on an old curvature comes before a new one is taken.
const WORTH_A_STEP: f64 = 0.01;

/// A direction whose curvature is below this counts as flat, as the sd along it would exceed a hundred units.
const FLAT_CURVATURE: f64 = 1e-4;

/// A climb that ends on a smooth hill leaves far less than this to gain.
const SPIKE_GAIN: f64 = 5.0;

/// The best point of a search, and the shape of the objective there.
#[derive(Debug, Clone)]
pub struct Peak {
    /// The point.
    pub optimum: Optimum,
    /// The eigenvalues and eigenvectors of minus the Hessian, if the objective has a value all around.
    curvature: Option<(Col<f64>, Mat<f64>)>,
}

fn decompose(symmetric: &Mat<f64>) -> Option<(Col<f64>, Mat<f64>)> {
    symmetric
        .self_adjoint_eigen(Side::Lower)
        .ok()
        .map(|eigen| (eigen.S().column_vector().to_owned(), eigen.U().to_owned()))
}

/// Some `columns` of minus the Hessian at a `position`, if the `objective` has a value at each point that they need.
fn differences(
    objective: &mut Objective<'_>,
    position: &[f64],
    columns: Range<usize>,
    is_central: bool,
) -> Option<Vec<Col<f64>>> {
    let mut gradient_at = |k: usize, step: f64| {
        let mut moved = position.to_vec();
        moved[k] += step;
        Some(Col::from_iter(Optimum::at(objective, moved).ok()?.gradient))
    };
    let here = if is_central || columns.is_empty() { None } else { Some(gradient_at(0, 0.0)?) };
    let column = |k: usize| match &here {
        Some(here) => Some((here - gradient_at(k, DIFFERENCE)?) / DIFFERENCE),
        None => Some((gradient_at(k, DIFFERENCE)? - gradient_at(k, -DIFFERENCE)?) / (-2.0 * DIFFERENCE)),
    };
    columns.map(column).collect()
}

impl Peak {
    /// Takes the curvature at `optimum`: the solver's own estimate, or else differences of the gradient.
    pub fn at(objective: &mut Objective<'_>, optimum: Optimum) -> Self {
        let (size, problem) = (optimum.position.len(), objective.problem);
        if size == 0 {
            return Self { optimum, curvature: Some((Col::zeros(0), Mat::new())) };
        }
        if let Some(information) = &optimum.information {
            return Self { curvature: decompose(information), optimum };
        }
        let columns = if problem.plan.evidence_nanoseconds < DEAR_GRADIENT {
            differences(objective, &optimum.position, 0..size, true)
        } else {
            // A sampler needs only the rough shape. Each half has a solver of its own, whatever the number of threads.
            let is_central = problem.purpose != Purpose::Sample;
            let of_half = |(half, given): (Range<usize>, Option<&mut Objective<'_>>)| match given {
                Some(objective) => differences(objective, &optimum.position, half, is_central),
                None => differences(&mut problem.objective().ok()?, &optimum.position, half, is_central),
            };
            let halves = [(size / 2..size, Some(objective)), (0..size / 2, None)];
            map_in_turn(halves.into_iter(), problem.starts_at_once(), of_half)
                .into_iter()
                .rev()
                .try_fold(Vec::new(), |all, half| Some([all, half?].concat()))
        };
        let symmetric = |columns: Vec<Col<f64>>| Mat::from_fn(size, size, |i, j| columns[j][i].midpoint(columns[i][j]));
        Self { curvature: columns.map(symmetric).as_ref().and_then(decompose), optimum }
    }

    /// Newton's method on the solver's own estimate of the curvature, until it would gain less than `tolerance` or
    /// leads to a `known` optimum. If there is no such estimate, or it does not lead to the top, the error is the best point so far.
    pub(crate) fn score(
        objective: &mut Objective<'_>,
        mut optimum: Optimum,
        tolerance: f64,
        known: Option<&Optimum>,
    ) -> Result<Optimum, Optimum> {
        let mut secants = Secants::default();
        for _ in 0..MAX_SCORING_ROUNDS {
            if let Some(known) = known.filter(|known| optimum.leads_to(known)) {
                return Ok(known.clone());
            }
            let Some(information) = &optimum.information else { break };
            let peak = Self { curvature: decompose(&secants.correct(information.clone())), optimum };
            if peak.has_curvature() && peak.remaining_gain() <= tolerance {
                return Ok(peak.optimum);
            }
            match peak.newton_step().and_then(|step| peak.improve(objective, &step)) {
                Some(better) => optimum = better,
                None => return Err(peak.optimum),
            }
            secants.add(&peak.optimum, &optimum);
        }
        Err(optimum)
    }

    /// The top of an `objective` that is nearly this peak's own, by Newton's method from `start` on this curvature.
    /// The curvature is taken again only if that top lies so far off that it may not hold.
    pub(crate) fn follow(&self, objective: &mut Objective<'_>, start: Vec<f64>, tolerance: f64) -> Option<Self> {
        let mut peak = Self { optimum: Optimum::at(objective, start).ok()?, curvature: self.curvature.clone() };
        let mut origin = self.optimum.position.clone();
        for _ in 0..MAX_FOLLOWING_ROUNDS {
            let is_far = peak.optimum.position.iter().zip(&origin).any(|(x, from)| (x - from).abs() > SAME_CURVATURE);
            if is_far && peak.remaining_gain() <= WORTH_A_STEP {
                origin.clone_from(&peak.optimum.position);
                peak = Some(Self::at(objective, peak.optimum)).filter(|own| own.has_curvature() && !own.is_saddle())?;
            }
            if peak.remaining_gain() <= tolerance {
                return Some(peak);
            }
            peak.optimum = peak.improve(objective, &peak.newton_step()?)?;
        }
        None
    }

    /// A higher point along `step`, if there is one.
    pub(crate) fn improve(&self, objective: &mut Objective<'_>, step: &Col<f64>) -> Option<Optimum> {
        let along =
            |share: f64| self.optimum.position.iter().zip(step.iter()).map(|(x, step)| x + share * step).collect();
        [1.0, 0.3, 0.05]
            .into_iter()
            .filter_map(|share| Optimum::at(objective, along(share)).ok())
            .find(|trial| trial.value > self.optimum.value)
    }

    /// The curvature and the directional derivative along each eigenvector of the Hessian.
    fn directions(&self) -> impl Iterator<Item = (f64, f64)> {
        let gradient = ColRef::from_slice(&self.optimum.gradient);
        self.curvature.iter().flat_map(move |(values, vectors)| {
            values.iter().zip(vectors.col_iter()).map(move |(&value, vector)| (value, vector.transpose() * gradient))
        })
    }

    /// At most one unit along each direction, and a whole unit where the objective curves upwards.
    pub(crate) fn newton_step(&self) -> Option<Col<f64>> {
        let along = |(curvature, derivative): (f64, f64)| {
            if curvature < -FLAT_CURVATURE {
                derivative.signum()
            } else {
                (derivative / curvature.max(FLAT_CURVATURE)).clamp(-1.0, 1.0)
            }
        };
        Some(&self.curvature.as_ref()?.1 * self.directions().map(along).collect::<Col<f64>>())
    }

    pub(crate) fn is_saddle(&self) -> bool {
        self.directions().any(|(curvature, _)| curvature < -0.05)
    }

    /// Half the squared Newton decrement, with no step longer than a unit.
    pub(crate) fn remaining_gain(&self) -> f64 {
        self.directions()
            .map(|(curvature, derivative)| {
                0.5 * derivative * derivative / curvature.max(derivative.abs()).max(FLAT_CURVATURE)
            })
            .sum()
    }

    /// Whether the point is a maximum, to a few hundredths of a standard error.
    pub fn is_converged(&self) -> bool {
        self.curvature.is_some() && !self.is_saddle() && self.remaining_gain() < 1e-3
    }

    /// Whether a climb has ended where the objective is still very steep. The Laplace approximation has such spikes
    /// wherever an outlier leaves the latent values with two modes that are about to merge.
    pub(crate) fn is_spike(&self) -> bool {
        self.optimum.information.is_none() && self.remaining_gain() > SPIKE_GAIN
    }

    /// Whether the objective has a value on every side.
    pub fn has_curvature(&self) -> bool {
        self.curvature.is_some()
    }

    /// R, where RRᵀ is the inverse curvature, with no sd above `widest`.
    pub fn root(&self, widest: f64) -> Mat<f64> {
        let size = self.optimum.position.len();
        let Some((values, vectors)) = &self.curvature else { return Mat::identity(size, size) };
        Mat::from_fn(size, size, |i, k| vectors[(i, k)] / values[k].max(widest.powi(-2)).sqrt())
    }

    /// The logarithm of the mass under the peak, by Laplace's method and up to a constant.
    pub fn log_mass(&self, widest: f64) -> f64 {
        self.optimum.value
            - 0.5 * self.directions().map(|(curvature, _)| curvature.max(widest.powi(-2)).ln()).sum::<f64>()
    }
}
