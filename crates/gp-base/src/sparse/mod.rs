//! LDLᵀ factorisation of a sparse symmetric matrix, with solves and a selected inverse.
//!
//! faer analyses the pattern and computes the factor. It has no selected inverse and no incomplete factor, and it is
//! slow on the short columns that are usual here. So the solves work directly on its storage, as does the factorisation
//! of a small matrix whose columns are all short.

mod analysis;
mod factor;
mod incomplete;
#[cfg(test)]
mod incomplete_tests;
mod inverse;
mod ordering;
mod panel;
mod root;
mod rows;
#[cfg(test)]
mod tests;
mod updates;

pub use analysis::{Analysis, TooLarge};
pub use factor::Factor;
pub use incomplete::{Care, IncompleteFactor};
pub use inverse::SelectedInverse;
pub use ordering::{EliminationTree, Graph};
pub use panel::Panel;
pub use root::RootPattern;
