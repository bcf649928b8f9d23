//! The memory that a fit will need, set beside what the process may have, before any of it is asked for.
//!
//! It decides only whether a fit is refused, and how many solvers work at once. No result depends on it.

use gp_base::Error;
use gp_base::memory::{check_memory, shortfall};

/// The bytes that a model holds at its peak.
#[derive(Debug, Clone, Copy)]
pub struct Footprint {
    /// For the columns, which all solvers share.
    pub(super) shared: f64,
    pub(super) each_solver: f64,
    /// What would make the largest part smaller.
    pub(super) remedy: &'static str,
}

/// Those of a matrix.
pub(super) fn bytes(rows: usize, columns: usize) -> f64 {
    8.0 * rows as f64 * columns as f64
}

impl Footprint {
    /// Refuses a model whose columns and one solver do not fit.
    pub(crate) fn check(self) -> Result<(), Error> {
        check_memory(self.shared + self.each_solver, "it needs", self.remedy)
    }

    /// Refuses so many `draws`, of so many `bytes` in all, unless they fit beside one solver.
    pub fn check_draws(self, draws: usize, bytes: f64) -> Result<(), Error> {
        let remedy = if bytes > self.each_solver { "ask for fewer draws or chains" } else { self.remedy };
        check_memory(self.each_solver + bytes, &format!("with its {draws} draws it needs"), remedy)
    }

    /// How many solvers fit at once beside so many other `bytes`, from one to the number of threads.
    pub fn solvers_at_once(self, bytes: f64) -> usize {
        let fits = |count: &usize| shortfall(bytes + *count as f64 * self.each_solver).is_none();
        (2..=rayon::current_num_threads()).rev().find(fits).unwrap_or(1)
    }
}
