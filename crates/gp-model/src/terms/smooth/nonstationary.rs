use faer::MatRef;
use gp_kernels::Factor;
use gp_kernels::internal::monomials_below;
use serde::{Deserialize, Serialize};

use crate::terms::monomials::MAX_ORDER;

/// A kernel that depends on where its inputs are, and so has no basis.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub enum Nonstationary {
    Brownian,
    Linear,
    Polynomial { degree: u32 },
    Spline { order: u32, is_thin_plate: bool },
}

/// Such a kernel as a factor of a smooth term.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct NonstationaryFactor {
    pub kernel: Nonstationary,
    pub variables: Vec<usize>,
    /// How many lengthscales it has.
    pub lengthscales: usize,
    /// A spline's range along each input, in which it is pinned.
    #[serde(default)]
    pub bounds: Vec<(f64, f64)>,
}

impl Nonstationary {
    /// The root mean square of a process with this kernel, at unit sd and typical lengthscales.
    pub fn size(self, inputs: MatRef<'_, f64>, variables: &[usize]) -> f64 {
        let norm = (variables.iter().map(|&variable| inputs.col(variable).squared_norm_l2()).sum::<f64>()
            / inputs.nrows() as f64)
            .sqrt();
        match self {
            Self::Brownian => norm.sqrt(),
            Self::Linear => norm,
            Self::Polynomial { .. } | Self::Spline { .. } => 1.0,
        }
    }
}

impl NonstationaryFactor {
    pub fn factor(&self) -> Factor {
        match self.kernel {
            Nonstationary::Brownian => Factor::brownian(),
            Nonstationary::Linear => Factor::linear(),
            Nonstationary::Polynomial { degree } => Factor::polynomial(degree, &vec![1.0; self.lengthscales]),
            Nonstationary::Spline { order, is_thin_plate: false } => Factor::spline(order).pinned(&self.bounds),
            Nonstationary::Spline { order, is_thin_plate: true } => Factor::thin_plate(order).pinned(&self.bounds),
        }
        .on(&self.variables)
    }

    /// Whether a spline's order and bounds are usable, which they may not be if it was read from a file.
    pub fn is_well_formed(&self) -> bool {
        // This is well above what a model may ask for. It only keeps a damaged file from taking unbounded time.
        const MAX_COUNT: usize = 1000;
        let Nonstationary::Spline { order, .. } = self.kernel else { return true };
        (1..=MAX_ORDER).contains(&order)
            && (1..=MAX_COUNT).contains(&self.bounds.len())
            && self.bounds.len() == self.variables.len()
            && monomials_below(self.bounds.len(), order).nth(MAX_COUNT).is_none()
    }

    pub fn describe(&self, inputs: &str) -> String {
        match self.kernel {
            Nonstationary::Brownian => format!("brownian({inputs})"),
            Nonstationary::Linear => format!("linear({inputs})"),
            Nonstationary::Polynomial { degree } => format!("polynomial({inputs}, degree={degree})"),
            Nonstationary::Spline { order, is_thin_plate } => {
                format!("spline({inputs}, order={order}{})", if is_thin_plate { ", thin_plate=true" } else { "" })
            }
        }
    }
}
