//! The kernels whose behaviour at long lengthscales is known term by term.

use std::any::Any;

use crate::factor::{Factor, Form};
use crate::{Kernel, Matern, Matern12, Matern32, Matern52, SquaredExponential};

/// How far a kernel is smooth at zero.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Regularity {
    /// The Matérn kernel of ν = r - 1/2, whose series has its first odd term at ‖τ‖^(2r-1).
    Finite(u32),
    /// The squared exponential.
    Infinite,
}

impl Regularity {
    /// That of the squared exponential, or of Matérn 1/2, 3/2 or 5/2.
    pub fn of(kernel: &dyn Kernel) -> Option<Self> {
        let any: &dyn Any = kernel;
        match any.downcast_ref::<Matern>().map(|kernel| kernel.nu) {
            nu if any.is::<Matern12>() || nu == Some(0.5) => Some(Self::Finite(1)),
            nu if any.is::<Matern32>() || nu == Some(1.5) => Some(Self::Finite(2)),
            nu if any.is::<Matern52>() || nu == Some(2.5) => Some(Self::Finite(3)),
            _ => any.is::<SquaredExponential>().then_some(Self::Infinite),
        }
    }
}

/// A summand of a covariance that is just one such kernel.
#[derive(Debug, Clone)]
#[allow(missing_docs)]
pub struct Radial {
    pub regularity: Regularity,
    pub sd: f64,
    /// Each input's column and lengthscale.
    pub inputs: Vec<(usize, f64)>,
}

impl Radial {
    /// A product of squared exponentials is one, and no other product is.
    pub(crate) fn of(sd: f64, factors: &[Factor]) -> Option<Self> {
        let mut radial = Self { regularity: Regularity::Infinite, sd, inputs: Vec::new() };
        for factor in factors {
            let (Form::Stationary(kernel), None, false) = (&factor.form, factor.period, factor.is_spherical) else {
                return None;
            };
            radial.regularity =
                Regularity::of(&**kernel).filter(|&own| own == Regularity::Infinite || factors.len() == 1)?;
            for (d, &column) in factor.inputs.iter().enumerate() {
                match radial.inputs.iter_mut().find(|(earlier, _)| *earlier == column) {
                    Some((_, lengthscale)) => *lengthscale = lengthscale.recip().hypot(factor.rate(d)).recip(),
                    None => radial.inputs.push((column, factor.rate(d).recip())),
                }
            }
        }
        Some(radial)
    }
}
