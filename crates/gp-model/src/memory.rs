//! The memory that a fit will need, set beside what the process may have, before any of it is asked for.
//!
//! It decides only whether a fit is refused, and how many solvers work at once. No result depends on it.

use gp_base::Error;
use gp_base::memory::{check_memory, shortfall};

use crate::design::Design;
use crate::feasibility::stored_columns;

/// The bytes that a model holds at its peak.
#[derive(Debug, Clone, Copy)]
pub struct Footprint {
    /// For the columns, which all solvers share.
    shared: f64,
    each_solver: f64,
    /// What would make the largest part smaller.
    remedy: &'static str,
}

impl Footprint {
    /// For so many distinct `rows` and `latent` values. The multiples of each matrix are measured peaks.
    pub(crate) fn of(design: &Design, rows: usize, latent: usize, is_sampled: bool) -> Self {
        let bytes = |rows: usize, columns: usize| 8.0 * rows as f64 * columns as f64;
        let weights = design.weight_count(latent);
        let (columns, of_weights) = (bytes(rows, stored_columns(design)), bytes(weights, weights));
        let of_exact = match (design.needs_matrix(), is_sampled) {
            (true, _) => 2.4 * bytes(rows, rows),
            (false, true) => 19.0 * bytes(latent, latent),
            (false, false) => 12.0 * bytes(latent, latent),
        };
        let whitened_columns = if design.exact_sum(|_| design.is_collapsed).is_some() { 2.2 * columns } else { 0.0 };
        let each_solver = of_exact + whitened_columns + if design.is_collapsed { 6.0 } else { 7.0 } * of_weights;
        let remedy = match of_exact > columns.max(of_weights) {
            true => "use `solver=hsgp` or fewer rows",
            false => "use a smaller `m`, fewer levels or fewer rows",
        };
        Self { shared: 2.1 * columns, each_solver, remedy }
    }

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
