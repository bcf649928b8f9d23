//! Pilots: cheap stand-ins, on a few rows, for a Gaussian model whose kernel matrix is large.
//!
//! The search runs on them first, and only their promising optima are followed up on all the rows.

use gp_base::Random;
use gp_model::internal::BackEnd;

use crate::optimum::Optimum;
use crate::problem::Problem;
use crate::subset::on_rows;

/// A pilot's rival this far below its best may still win on all the rows.
const CLOSE_RIVAL: f64 = 5.0;
/// Lengthscales whose logarithms are nearer than this lead up the same hill.
const SAME_HILL: f64 = 1.0;

/// So few rows take milliseconds a gradient, and still show the scales of most data.
const PILOT_ROWS: usize = 256;

/// As long as a gradient takes with a kernel matrix of a thousand points.
pub(crate) const DEAR_NANOSECONDS: f64 = 4e7;

impl Problem {
    /// Whether exact terms make a gradient so dear that a climb needs a good reason.
    pub fn is_dear_to_climb(&self) -> bool {
        self.has_large_matrix() || (self.design.back_end == BackEnd::Sparse && self.plan.nanoseconds > DEAR_NANOSECONDS)
    }

    /// The model on rows scattered over the data, which show its long lengthscales, and on neighbouring rows,
    /// which show its short ones. None, unless it has a large matrix.
    pub fn pilots(&self) -> Vec<Self> {
        let Some(exact) =
            self.design.exact_sum(|_| self.design.is_collapsed && self.criterion.is_none() && self.has_large_matrix())
        else {
            return Vec::new();
        };
        let mut scattered: Vec<usize> = (0..self.row_count()).collect();
        Random::new(0, 0).shuffle(&mut scattered);
        let distance = |row: usize| {
            let along = |&input: &usize| {
                let (x, variable) = (self.training.inputs.col(input), &self.design.variables[input]);
                ((x[row] - x[self.row_count() / 2]) / (variable.highest - variable.lowest).max(f64::MIN_POSITIVE))
                    .powi(2)
            };
            exact.variables.iter().map(along).sum::<f64>()
        };
        let mut neighbouring = scattered.clone();
        neighbouring.sort_by(|&a, &b| distance(a).total_cmp(&distance(b)));
        [scattered, neighbouring]
            .iter()
            .filter_map(|rows| on_rows(self, &rows[..PILOT_ROWS]).ok())
            .map(Self::plain)
            .collect()
    }
}

pub(crate) fn leads(best: Optimum, rivals: Vec<Optimum>) -> impl Iterator<Item = Vec<f64>> {
    let least = best.value - CLOSE_RIVAL;
    std::iter::once(best).chain(rivals).filter(move |optimum| optimum.value > least).map(|optimum| optimum.position)
}

/// A pilot can only be unsure of a long lengthscale, so a lead counts if it has a shorter one than each optimum so far.
pub(crate) fn is_worth_climbing(problem: &Problem, lead: &[f64], found: &[Optimum]) -> bool {
    found.iter().all(|optimum| {
        let mut both = problem.coordinates().zip(lead.iter().zip(&optimum.position));
        both.any(|(coordinate, (lead, found))| coordinate.is_lengthscale && *lead < found - SAME_HILL)
    })
}
