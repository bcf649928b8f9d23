//! The kernels that the library provides.

use std::sync::Arc;

use crate::{Kernel, Matern, Matern12, Matern32, Matern52, RationalQuadratic, SquaredExponential};

/// Every kernel that a formula or a saved fit can name, with a typical shape if it has one.
pub fn built_in_kernels() -> Vec<Arc<dyn Kernel>> {
    vec![
        Arc::new(SquaredExponential),
        Arc::new(Matern12),
        Arc::new(Matern32),
        Arc::new(Matern52),
        Arc::new(Matern::new(2.0)),
        Arc::new(RationalQuadratic::new(1.0)),
    ]
}
