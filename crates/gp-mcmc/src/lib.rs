//! Samplers for Gaussian-process models, with convergence diagnostics and leave-one-out cross-validation.
//!
//! Under a Gaussian likelihood a chain moves over the hyperparameters alone. Under any other, the weights are whitened,
//! so that there is no funnel. Small models are sampled by NUTS, and [`Sampler`] has the methods for larger ones.
//!
//! ```
//! use gp_mcmc::Nuts;
//! use gp_model::{Gp, Model, Table};
//!
//! let counts = [2.0, 1.0, 4.0, 7.0, 12.0, 9.0, 5.0, 6.0, 1.0, 2.0];
//! let table = Table::new().column("week", (0..10).map(f64::from)).column("cases", counts);
//! let fit = Nuts::new().seed(1).sample(&Model::poisson("cases").term(Gp::on(["week"])), &table)?;
//! assert!(fit.parameter("gp1.lengthscale")?.diagnostics().is_some_and(|chains| chains.rhat() < 1.01));
//! # Ok::<(), gp_model::Error>(())
//! ```

mod alternating;
mod anchored;
mod chain;
mod choice;
mod comparison;
mod diagnostics;
mod draws;
mod emulated;
mod emulator;
mod fit;
mod frame;
mod hamiltonian;
mod joint;
mod log_density;
mod long;
mod loo;
mod memory;
mod nuts;
mod psis;
mod run;
mod sample;
mod sampler;
mod session;
mod sets;
mod strata;
mod summary;
mod target;
mod transition;
mod trial;
mod verdict;

pub use comparison::{Compared, Comparison};
pub use diagnostics::Diagnostics;
pub use fit::SampledFit;
pub use log_density::{LogDensity, Workspace};
pub use loo::{LogLikelihood, Loo, LooRow};
pub use nuts::{Nuts, Progress};
pub use sampler::Sampler;
pub use summary::ParameterSummary;
pub use transition::Transition;

/// Shared with the tests of the other eigenfield crates, and not part of the stable API.
#[doc(hidden)]
pub mod internal {
    pub use crate::target::{Density, Target};
}
