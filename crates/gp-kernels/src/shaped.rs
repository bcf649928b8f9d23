use std::any::Any;
use std::sync::Arc;

use crate::{Kernel, Matern, RationalQuadratic};

/// A kernel with a positive shape parameter, which can be estimated.
#[derive(Debug, Clone, Copy)]
#[allow(missing_docs)]
pub enum Shaped {
    Matern(Matern),
    RationalQuadratic(RationalQuadratic),
}

impl Shaped {
    /// The kernel, if it is one of these.
    pub fn of(kernel: &dyn Kernel) -> Option<Self> {
        let any: &dyn Any = kernel;
        any.downcast_ref()
            .copied()
            .map(Self::Matern)
            .or_else(|| any.downcast_ref().copied().map(Self::RationalQuadratic))
    }

    /// The shape's name and its value.
    pub fn shape(self) -> (&'static str, f64) {
        match self {
            Self::Matern(kernel) => ("nu", kernel.nu),
            Self::RationalQuadratic(kernel) => ("alpha", kernel.alpha),
        }
    }

    /// The same kernel with another shape.
    pub fn with_shape(self, value: f64) -> Arc<dyn Kernel> {
        match self {
            Self::Matern(_) => Arc::new(Matern::new(value)),
            Self::RationalQuadratic(_) => Arc::new(RationalQuadratic::new(value)),
        }
    }

    pub(crate) fn shape_mut(&mut self) -> &mut f64 {
        match self {
            Self::Matern(kernel) => &mut kernel.nu,
            Self::RationalQuadratic(kernel) => &mut kernel.alpha,
        }
    }

    pub(crate) fn kernel(&self) -> &dyn Kernel {
        match self {
            Self::Matern(kernel) => kernel,
            Self::RationalQuadratic(kernel) => kernel,
        }
    }

    /// Replaces each r² by the derivative of k by the shape's logarithm.
    pub(crate) fn by_shape(self, values: &mut [f64], scratch: &mut [f64]) {
        match self {
            Self::Matern(kernel) => kernel.by_shape(values, scratch),
            Self::RationalQuadratic(kernel) => kernel.by_shape(values),
        }
    }
}
