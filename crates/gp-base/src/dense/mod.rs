//! Dense linear algebra in place, on faer's sequential kernels.
//!
//! A small operation is one call to faer, and allocates nothing. A large one is cut into blocks, which the threads of
//! the current pool share. The cuts depend only on the sizes of the matrices, so the result has the same bits on any
//! number of threads.

mod blocking;
mod cholesky;
mod low_rank;
mod product;
#[cfg(test)]
mod tests;
mod triangular;
mod vector;

pub use cholesky::{Cholesky, Singular, inverse_norm, log_determinant};
pub use low_rank::{exact_combination, semidefinite_root};
pub(crate) use product::combine_parts;
pub use product::{Part, add_outer_lower, multiply, multiply_add, multiply_add_lower, multiply_parts};
pub use triangular::{invert_lower, solve_lower, solve_lower_transposed, used_rows};
pub use vector::{column, column_mut, squared_norm};
