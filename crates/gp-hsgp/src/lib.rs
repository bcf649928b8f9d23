//! Hilbert-space basis approximations of Gaussian processes (HSGP).
//!
//! A stationary GP becomes a linear model f(x) = Σ s_j z_j φ_j(x) with standard normal z. The
//! [`Basis`] φ is fixed; only the prior scales s, from a [`Spectrum`], follow the hyperparameters.
//!
//! ```
//! use gp_hsgp::{Basis, Interval, Matern52, Spectrum, faer::mat};
//!
//! let basis = Basis::sines(&[Interval::around(&[0.0, 10.0], 2.0)?], &[60])?;
//! let mut spectrum = Spectrum::new(&basis, Matern52)?;
//! spectrum.update(1.5, &[2.0])?;
//!
//! let phi = basis.evaluate(mat![[4.0]].as_ref())?;
//! let variance: f64 = phi.row(0).iter().zip(spectrum.scales()).map(|(p, s)| (p * s).powi(2)).sum();
//! assert!((variance.sqrt() - 1.5).abs() < 1e-3);
//! # Ok::<(), gp_hsgp::Error>(())
//! ```

mod axis;
mod basis;
mod error;
mod published;
mod ranking;
mod sines;
mod spectrum;
mod surface;
mod width;

pub use axis::Interval;
pub use basis::Basis;
pub use error::Error;
pub use gp_kernels::{Kernel, Matern12, Matern32, Matern52, SquaredExponential, faer};
pub use published::{covariance_error, published_rule};
pub use spectrum::Spectrum;

/// Shared with the other eigenfield crates, and not part of the stable API.
#[doc(hidden)]
pub mod internal {
    pub use crate::axis::Axis;
    pub use crate::error::MAX_FUNCTIONS;
    pub use crate::ranking::{Demand, Ranking};
    pub use crate::sines::{SineColumns, SineSeries, Sums};
    pub use crate::spectrum::Shape;
    pub use crate::surface::SineSurface;
    pub use crate::width::WallTolerance;
}
