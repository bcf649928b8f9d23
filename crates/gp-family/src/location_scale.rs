//! The chain rule for a log likelihood g(z), with z = (y - η)/σ, by the predictors η and log σ.

use crate::dual::Real;

/// A standardised residual z, with the 1/σ that made it.
#[derive(Clone, Copy)]
pub(crate) struct Residual {
    pub z: f64,
    pub rate: f64,
}

impl Residual {
    pub fn new(y: f64, eta: f64, log_sigma: f64) -> Self {
        let rate = (-log_sigma).exp();
        Self { z: (y - eta) * rate, rate }
    }

    /// The same inside a vectorised loop. Outside one, its exponential would be several times slower.
    #[inline(always)]
    pub fn in_lanes(y: f64, eta: f64, log_sigma: f64) -> Self {
        let rate = gp_base::simd::exp(-log_sigma);
        Self { z: (y - eta) * rate, rate }
    }

    /// The derivatives by η and by log σ, from g′.
    #[inline(always)]
    pub fn first(self, g1: f64) -> [f64; 2] {
        [-self.rate * g1, -self.z * g1]
    }

    /// The second derivatives, indexed by how many of them are by log σ.
    pub fn second(self, g1: f64, g2: f64) -> [f64; 3] {
        let Self { z, rate } = self;
        [rate * rate * g2, rate * (g1 + z * g2), z * (g1 + z * g2)]
    }

    /// Writes the entries among η and log σ, for a family of `count` predictors, from g′, g″ and g‴.
    pub fn write(self, [g1, g2, g3]: [f64; 3], count: usize, second: &mut [f64], third: &mut [f64]) {
        let Self { z, rate } = self;
        let (seconds, outer) = (self.second(g1, g2), g1 + z * (3.0 * g2 + z * g3));
        let thirds = [-rate.powi(3) * g3, -rate * rate * (2.0 * g2 + z * g3), -rate * outer, -z * outer];
        for (a, b) in PAIRS {
            second[a * count + b] = seconds[a + b];
            (0..2).for_each(|c| third[(a * count + b) * count + c] = thirds[a + b + c]);
        }
    }
}

/// Every pair of indices among η and log σ.
pub(crate) const PAIRS: [(usize, usize); 4] = [(0, 0), (0, 1), (1, 0), (1, 1)];

/// (y - η)/σ, for predictors that start with η and log σ.
pub(crate) fn standardised<R: Real>(y: f64, predictors: &[R]) -> R {
    (-predictors[0] + y) * (-predictors[1]).exp()
}
