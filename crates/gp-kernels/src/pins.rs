//! What makes a spline's kernel positive definite, without changing a model in which its polynomials are free.
//!
//! With p_a the Lagrange polynomials of a few points a, the pins, the process f - Σ p_a f(a) has a proper prior.
//! It is zero at the pins, so a little of each p_a is added. The kernel becomes k(x, x′) + p(x)·h(x′) + h(x)·p(x′),
//! with h_a = Σ_b p_b (k(a, b) + s δ_ab)/2 - k(·, a).

use faer::{Col, Mat, MatRef};

use crate::monomials::monomials_of_degree;
use crate::pairs::Pairs;
use crate::polyharmonic::Polyharmonic;

#[derive(Debug)]
pub(crate) struct Pins {
    kernel: Polyharmonic,
    /// Each input's lowest value and range. The pins are a lattice on the simplex in that corner.
    frame: Vec<(f64, f64)>,
    /// Each pin's barycentric coordinates, times the degree. The last is that of the corner.
    lattice: Vec<Vec<u32>>,
    points: Mat<f64>,
    /// (k(a, b) + s δ_ab)/2.
    half: Mat<f64>,
}

impl Pins {
    pub fn new(kernel: Polyharmonic, bounds: &[(f64, f64)]) -> Self {
        let side = |&(lowest, highest): &(f64, f64)| (lowest, if highest > lowest { highest - lowest } else { 1.0 });
        let (frame, degree): (Vec<_>, _) = (bounds.iter().map(side).collect(), kernel.order - 1);
        let lattice: Vec<_> = monomials_of_degree(frame.len() + 1, degree).collect();
        let points = Mat::from_fn(lattice.len(), frame.len(), |a, d| {
            frame[d].0 + frame[d].1 * f64::from(lattice[a][d]) / f64::from(degree.max(1))
        });
        let radius = 0.5 * frame.iter().fold(0.0, |norm: f64, (_, range)| norm.hypot(*range));
        let size = radius.powi((2 * kernel.order - kernel.lowest_order()) as i32);
        let half = Mat::from_fn(lattice.len(), lattice.len(), |a, b| {
            0.5 * if a == b { size } else { kernel.at((points.row(a) - points.row(b)).squared_norm_l2()).0 }
        });
        Self { kernel, frame, lattice, points, half }
    }

    /// One Lagrange polynomial at `x`, or its derivative by an input.
    fn lagrange(&self, pin: usize, x: &[f64], by: Option<usize>) -> f64 {
        let degree = f64::from(self.kernel.order - 1);
        let inner = (x.iter().zip(&self.frame).enumerate())
            .map(|(d, (x, (lowest, range)))| ((x - lowest) / range, f64::from(by == Some(d)) / range));
        let corner = inner.clone().fold((1.0, 0.0), |corner, own| (corner.0 - own.0, corner.1 - own.1));
        let (mut value, mut slope) = (1.0, 0.0);
        for ((share, speed), &steps) in inner.chain([corner]).zip(&self.lattice[pin]) {
            for step in (0..steps).map(f64::from) {
                let (factor, rate) = ((degree * share - step) / (step + 1.0), degree * speed / (step + 1.0));
                (value, slope) = (value * factor, slope * factor + value * rate);
            }
        }
        if by.is_some() { slope } else { value }
    }

    /// Follows the columns of `x` with p and h, and then with their derivatives by each input in turn.
    pub fn embed(&self, x: MatRef<'_, f64>) -> Mat<f64> {
        let (inputs, count) = (x.ncols(), self.lattice.len());
        let mut embedded = x.to_owned();
        embedded.resize_with(x.nrows(), self.column(Some(inputs)), |_, _| 0.0);
        for row in 0..x.nrows() {
            let point: Vec<f64> = x.row(row).iter().copied().collect();
            for by in std::iter::once(None).chain((0..inputs).map(Some)) {
                let p = Col::from_fn(count, |pin| self.lagrange(pin, &point, by));
                for (pin, h) in (&self.half * &p).iter().enumerate() {
                    let (value, slope) = self.kernel.at((x.row(row) - self.points.row(pin)).squared_norm_l2());
                    let k = by.map_or(value, |d| 2.0 * slope * (point[d] - self.points[(pin, d)]));
                    embedded[(row, self.column(by) + pin)] = p[pin];
                    embedded[(row, self.column(by) + count + pin)] = h - k;
                }
            }
        }
        embedded
    }

    /// Where p, or its derivative by an input, starts among the embedded columns.
    fn column(&self, by: Option<usize>) -> usize {
        self.frame.len() + 2 * self.lattice.len() * by.map_or(0, |d| d + 1)
    }

    /// Adds p·h′ + h·p′, or its derivative by an input of either point.
    pub fn add(&self, pairs: Pairs<'_>, by: [Option<usize>; 2], values: &mut [f64]) {
        let count = self.lattice.len();
        for k in 0..2 * count {
            let from = &pairs.from.col_as_slice(self.column(by[0]) + k)[pairs.first..];
            let to = pairs.to[(pairs.point, self.column(by[1]) + (k + count) % (2 * count))];
            values.iter_mut().zip(from).for_each(|(value, from)| *value += from * to);
        }
    }
}
