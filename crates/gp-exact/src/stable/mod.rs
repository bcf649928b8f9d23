//! A factorisation of C = K + diag(noise) that stays accurate when K is singular to rounding.
//!
//! Each summand of K is graded features plus a small rest. Elimination on the features takes the largest of them
//! out of all rows but one, then the next, until what is left is no larger than the noise and the rest. With each
//! row's scale D divided out, what remains is well conditioned: P C Pᵀ = L D T Tᵀ D Lᵀ, for a Cholesky factor T.
//! D is kept as logarithms, as it can leave the range of f64.

mod elimination;
mod expansion;
mod factorisation;
mod hermite;
mod markov;
mod product;
mod series;
mod targets;

pub use expansion::Monomial;
pub use factorisation::Stable;
pub(crate) use factorisation::scale_rows;
pub use targets::Targets;
