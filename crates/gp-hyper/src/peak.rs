//! An optimum with its curvature, which tells whether it is one and how sharp it is.

use faer::{Col, ColRef, Mat, Side};
use gp_model::internal::Objective;

use crate::climb::{Optimum, climb};

const DIFFERENCE: f64 = 1e-3;
const MAX_NEWTON_ROUNDS: usize = 5;

/// A curvature below this is level ground: the sd along it would be a hundred units.
const LEVEL: f64 = 1e-4;

/// The best point of a search, and the shape of the objective there.
#[derive(Debug, Clone)]
pub struct Peak {
    /// The point.
    pub optimum: Optimum,
    /// The eigenvalues and eigenvectors of minus the Hessian, if the objective has a value all around.
    curvature: Option<(Col<f64>, Mat<f64>)>,
}

impl Peak {
    /// Takes the curvature at `optimum`, by central differences of the gradient.
    pub fn at(objective: &mut Objective<'_>, optimum: Optimum) -> Self {
        let size = optimum.position.len();
        let mut hessian = Mat::zeros(size, size);
        let mut fill = |k: usize| {
            let [up, down] = [DIFFERENCE, -DIFFERENCE].map(|step| {
                let mut position = optimum.position.clone();
                position[k] += step;
                Optimum::at(objective, position).ok()
            });
            hessian.col_mut(k).copy_from(
                (ColRef::from_slice(&down?.gradient) - ColRef::from_slice(&up?.gradient)) / (4.0 * DIFFERENCE),
            );
            Some(())
        };
        let curvature = (0..size).try_for_each(&mut fill).and_then(|()| match size {
            0 => Some((Col::zeros(0), Mat::new())),
            _ => (&hessian + hessian.transpose())
                .self_adjoint_eigen(Side::Lower)
                .ok()
                .map(|eigen| (eigen.S().column_vector().to_owned(), eigen.U().to_owned())),
        });
        Self { optimum, curvature }
    }

    /// Climbs until Newton's method would gain less than `tolerance`, or can gain nothing.
    pub(crate) fn refine(objective: &mut Objective<'_>, optimum: Optimum, tolerance: f64) -> Self {
        let optimum = climb(objective, optimum, tolerance);
        let mut peak = Self::at(objective, optimum);
        for _ in 0..MAX_NEWTON_ROUNDS {
            let Some(step) = peak.newton_step().filter(|_| peak.is_saddle() || peak.remaining_gain() > tolerance)
            else {
                break;
            };
            let along =
                |share: f64| peak.optimum.position.iter().zip(step.iter()).map(|(x, step)| x + share * step).collect();
            let trials = [1.0, 0.3, 0.05].into_iter().filter_map(|share| Optimum::at(objective, along(share)).ok());
            let Some(better) = { trials }.find(|trial| trial.value > peak.optimum.value) else { break };
            if better.value - peak.optimum.value < 1e-4 && step.norm_max() < 0.05 {
                // So near that the curvature still holds.
                peak.optimum = better;
            } else {
                let optimum = climb(objective, better, tolerance);
                peak = Self::at(objective, optimum);
            }
        }
        peak
    }

    /// Each principal direction's curvature and slope.
    fn directions(&self) -> impl Iterator<Item = (f64, f64)> {
        let gradient = ColRef::from_slice(&self.optimum.gradient);
        self.curvature.iter().flat_map(move |(values, vectors)| {
            values.iter().zip(vectors.col_iter()).map(move |(&value, vector)| (value, vector.transpose() * gradient))
        })
    }

    /// At most one unit along each direction, and a whole unit where the objective curves upwards.
    fn newton_step(&self) -> Option<Col<f64>> {
        let along = |(curvature, slope): (f64, f64)| {
            if curvature < -LEVEL { slope.signum() } else { (slope / curvature.max(LEVEL)).clamp(-1.0, 1.0) }
        };
        Some(&self.curvature.as_ref()?.1 * self.directions().map(along).collect::<Col<f64>>())
    }

    fn is_saddle(&self) -> bool {
        self.directions().any(|(curvature, _)| curvature < -0.05)
    }

    /// Half the squared Newton decrement, with no step longer than a unit.
    fn remaining_gain(&self) -> f64 {
        self.directions().map(|(curvature, slope)| 0.5 * slope * slope / curvature.max(slope.abs()).max(LEVEL)).sum()
    }

    /// Whether the point is a maximum, to a few hundredths of a standard error.
    pub fn is_converged(&self) -> bool {
        self.curvature.is_some() && !self.is_saddle() && self.remaining_gain() < 1e-3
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
