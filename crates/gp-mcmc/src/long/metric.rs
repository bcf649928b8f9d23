//! A centre and a scale for each coordinate, which make a density as near to the standard normal as they can.
//!
//! They minimise Fisher's divergence, as nutpie's do: a squared scale is the sd of the coordinate over that of the
//! gradient by it. For a normal density that ratio has no sampling error, so a few draws serve.

use gp_base::simd::vectorized;

use crate::hamiltonian::Point;

/// The map from x to the position centre + scale · x.
pub(super) struct Metric {
    centre: Vec<f64>,
    scale: Vec<f64>,
    /// Since the last update, for each coordinate: the sums of x and of x², and the same of the gradient by x.
    sums: Vec<[f64; 4]>,
    count: f64,
}

/// The scale so far counts as so many draws, so that a chain that hardly moved cannot make it zero or infinite.
const PRIOR_DRAWS: f64 = 1.0;

impl Metric {
    pub fn unit(dimension: usize) -> Self {
        Self { centre: vec![0.0; dimension], scale: vec![1.0; dimension], sums: vec![[0.0; 4]; dimension], count: 0.0 }
    }

    /// Writes the `position` of `x`.
    pub fn place(&self, x: &[f64], position: &mut [f64]) {
        let terms = self.centre.iter().zip(&self.scale).zip(x);
        vectorized(
            #[inline(always)]
            || {
                position
                    .iter_mut()
                    .zip(terms)
                    .for_each(|(position, ((centre, scale), x))| *position = centre + scale * x)
            },
        );
    }

    /// Turns a `gradient` by the position into that by x.
    pub fn pull_back(&self, gradient: &mut [f64]) {
        vectorized(
            #[inline(always)]
            || gradient.iter_mut().zip(&self.scale).for_each(|(gradient, scale)| *gradient *= scale),
        );
    }

    pub fn observe(&mut self, draw: &Point) {
        self.count += 1.0;
        for ((sums, x), gradient) in self.sums.iter_mut().zip(&draw.position).zip(&draw.gradient) {
            sums.iter_mut().zip([*x, x * x, *gradient, gradient * gradient]).for_each(|(sum, term)| *sum += term);
        }
    }

    /// Fits the map to the draws that it has observed and forgets them. The `point` keeps its position.
    pub fn update(&mut self, point: &mut Point) {
        let count = std::mem::take(&mut self.count).max(1.0);
        for (k, sums) in self.sums.iter_mut().enumerate() {
            let [of_x, of_squares, of_gradient, of_its_squares] = std::mem::take(sums);
            let scatter = |sum: f64, of_squares: f64| (of_squares - sum * sum / count).max(0.0) + PRIOR_DRAWS;
            let variance = (scatter(of_x, of_squares) / scatter(of_gradient, of_its_squares)).sqrt();
            let (shift, stretch) = ((of_x + variance * of_gradient) / count, variance.sqrt());
            self.centre[k] += self.scale[k] * shift;
            self.scale[k] *= stretch;
            point.position[k] = (point.position[k] - shift) / stretch;
            point.gradient[k] *= stretch;
        }
    }
}
