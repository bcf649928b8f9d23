//! How wide a box must be. Its wall at distance d from a point adds -k(2d) to the variance there.

use gp_kernels::Kernel;

/// The correlations that a box may ignore.
#[derive(Debug, Clone, Copy)]
pub struct WallTolerance {
    /// Between the data's edge and its mirror image in the wall.
    pub edge: f64,
    /// Between the centre and the wall.
    pub centre: f64,
}

impl WallTolerance {
    /// What a box must meet. For the squared exponential, `centre` gives the published L ≥ 3.2ℓ.
    pub const REQUIRED: Self = Self { edge: 0.01, centre: 0.006 };

    /// The least half-width for data of this `half_range`, whose lengthscale is `typical` and
    /// may be as long as `longest`.
    pub fn half_width(self, kernel: &dyn Kernel, half_range: f64, typical: f64, longest: f64) -> f64 {
        (half_range + self.room(kernel, longest)).max(reach(kernel, self.centre) * typical)
    }

    /// The least distance from a point to the wall.
    pub fn room(self, kernel: &dyn Kernel, lengthscale: f64) -> f64 {
        0.5 * reach(kernel, self.edge) * lengthscale
    }
}

/// The distance, in lengthscales, at which the kernel falls to `correlation`.
fn reach(kernel: &dyn Kernel, correlation: f64) -> f64 {
    let (mut near, mut far) = (1e-3_f64, 1e6);
    for _ in 0..30 {
        let middle = (near * far).sqrt();
        let mut value = [middle * middle];
        kernel.profile(&mut value, &mut [0.0]);
        if value[0] > correlation { near = middle } else { far = middle }
    }
    far
}

#[cfg(test)]
mod tests {
    use gp_kernels::{Matern12, SquaredExponential};

    use super::*;

    #[test]
    fn reach_inverts_the_closed_forms() {
        assert!((reach(&SquaredExponential, 0.01) - (2.0 * 100_f64.ln()).sqrt()).abs() < 1e-6);
        assert!((reach(&Matern12, 0.01) - 100_f64.ln()).abs() < 1e-6);
    }
}
