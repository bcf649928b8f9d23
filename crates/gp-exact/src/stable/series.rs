//! A half-integer Matérn kernel at short distances, expanded by its power series.
//!
//! In the scaled distance ‖τ‖, the series has only even powers below ‖τ‖^(2ν). Those are polynomials in the two points,
//! and so have finite rank. Let u be the input, measured from the centre of the data and multiplied by √(2ν)/ℓ, and let
//! U = ‖u‖². The features are
//!
//! - ν = 1/2: 1
//! - ν = 3/2: 1 - U/2, and u_d
//! - ν = 5/2: 1 - U/6 + U²/24, u_d (1 - U/2)/√3, U/√18, and u_d u_e/√6 for each ordered pair
//!
//! The sum of their products gives those even powers, and a few surplus terms of higher degree. The remainder is the
//! series from ‖τ‖^(2ν) on, minus that surplus.

use faer::{Mat, MatRef};
use gp_base::simd::vectorized;
use gp_kernels::internal::Radial;

use super::expansion::{Expansion, Monomial, extent, monomial_at};

/// The series is used for scaled distances up to this. Beyond it the remainder is as large as the kernel, so
/// subtracting the polynomial from the kernel loses little.
const NEAR: f64 = 2.0;
/// A point with a larger U, which is 30 scaled units from the centre, is given no features. They grow as powers of U,
/// while its covariance with the data has all but vanished, and the two would cancel.
const FAR: f64 = 900.0;

#[derive(Debug)]
pub(super) struct Series {
    /// ν + 1/2.
    order: usize,
    sd: f64,
    /// Each input's column, centre and √(2ν)/ℓ.
    inputs: Vec<(usize, f64, f64)>,
    log_scales: Vec<f64>,
    /// The order of magnitude of the remainder's variance at the data, divided by sd².
    unit: f64,
}

impl Series {
    /// Returns `None` if the data are too far apart for the series, or so close together that the remainder would be
    /// within a rounding error's factor of underflow.
    pub fn new(radial: &Radial, order: usize, x: MatRef<'_, f64>) -> Option<Self> {
        let rate = |lengthscale: f64| ((2 * order - 1) as f64).sqrt() / lengthscale;
        let inputs: Vec<_> = radial
            .inputs
            .iter()
            .map(|&(column, lengthscale)| (column, extent(x, column).0, rate(lengthscale)))
            .collect();
        let diameter =
            inputs.iter().fold(0.0, |norm: f64, &(column, _, rate)| norm.hypot(2.0 * rate * extent(x, column).1));
        let unit = coefficient(order, 2 * order - 1).abs() * diameter.powi(2 * order as i32 - 1);
        let count = [1, 1 + inputs.len(), 2 + inputs.len() * (1 + inputs.len())][order - 1];
        (diameter <= NEAR && unit > 1e-290).then(|| Self {
            order,
            sd: radial.sd,
            inputs,
            log_scales: vec![radial.sd.ln(); count],
            unit,
        })
    }

    /// Returns a row for each point, with u in the first columns and U in the last.
    fn scaled(&self, x: MatRef<'_, f64>) -> Mat<f64> {
        let u = |row: usize, &(column, centre, rate): &(usize, f64, f64)| (x[(row, column)] - centre) * rate;
        Mat::from_fn(x.nrows(), self.inputs.len() + 1, |row, d| match self.inputs.get(d) {
            Some(input) => u(row, input),
            None => self.inputs.iter().map(|input| u(row, input).powi(2)).sum(),
        })
    }

    /// Writes a monomial as its coefficients of 1, of each u_d and of each u_d u_e. Returns `None` unless it is in this
    /// kernel's inputs, and of degree below the order.
    fn in_scaled_inputs(&self, monomial: &Monomial) -> Option<(f64, Vec<f64>, Vec<f64>)> {
        let count = self.inputs.len();
        let (mut constant, mut linear, mut quadratic) = (1.0, vec![0.0; count], vec![0.0; count * count]);
        for &(column, origin) in (monomial.len() < self.order).then_some(monomial)? {
            let d = self.inputs.iter().position(|input| input.0 == column)?;
            let (shift, stretch) = (self.inputs[d].1 - origin, self.inputs[d].2.recip());
            quadratic[d * count..][..count]
                .iter_mut()
                .zip(&linear)
                .for_each(|(entry, linear)| *entry = linear * stretch);
            linear.iter_mut().for_each(|linear| *linear *= shift);
            linear[d] += constant * stretch;
            constant *= shift;
        }
        Some((constant, linear, quadratic))
    }

    /// Returns the correlation at the scaled distance `a`. The cap on that keeps an infinite power from meeting a zero.
    fn kernel(&self, a: f64) -> f64 {
        let a = a.min(1e3);
        [1.0, 1.0 + a, 1.0 + a + a * a / 3.0][self.order - 1] * (-a).exp()
    }

    /// Replaces each scaled distance by the sum of the kernel's series from its first odd power on. `sums` is scratch
    /// space.
    fn higher_terms(&self, distances: &mut [f64], sums: &mut [f64]) {
        let (first, longest) = (2 * self.order - 1, distances.iter().fold(0.0, |longest, a| a.max(longest)));
        let size = |power: usize| coefficient(self.order, power).abs() * longest.min(NEAR).powi((power - first) as i32);
        let end = (first + 1..).find(|&power| size(power) < 1e-17 * size(first)).unwrap_or(first);
        sums.fill(0.0);
        for term in (first..end).rev().map(|power| coefficient(self.order, power)) {
            vectorized(
                #[inline(always)]
                || sums.iter_mut().zip(&*distances).for_each(|(sum, a)| *sum = *sum * a + term),
            );
        }
        for (a, sum) in distances.iter_mut().zip(sums) {
            let even = || {
                (0..first).step_by(2).map(|power| coefficient(self.order, power) * a.powi(power as i32)).sum::<f64>()
            };
            *a = if *a <= NEAR {
                *sum * *a * [1.0, *a * *a, (*a * *a).powi(2)][self.order - 1]
            } else {
                self.kernel(*a) - even()
            };
        }
    }
}

/// Returns the coefficient of a^`power` in the series of the kernel.
fn coefficient(order: usize, power: usize) -> f64 {
    let k = power as f64;
    [1.0, 1.0 - k, (k - 1.0) * (k - 3.0) / 3.0][order - 1] / (1..=power).map(|j| -(j as f64)).product::<f64>()
}

impl Expansion for Series {
    fn log_scales(&self) -> &[f64] {
        &self.log_scales
    }

    fn features(&self, x: MatRef<'_, f64>) -> Mat<f64> {
        let (u, count) = (self.scaled(x), self.inputs.len());
        Mat::from_fn(x.nrows(), self.log_scales.len(), |row, j| match (self.order, j, u[(row, count)]) {
            (.., norm) if norm > FAR => 0.0,
            (1, ..) => 1.0,
            (2, 0, norm) => 1.0 - 0.5 * norm,
            (2, ..) => u[(row, j - 1)],
            (_, 0, norm) => 1.0 - norm / 6.0 + norm * norm / 24.0,
            (.., norm) if j <= count => u[(row, j - 1)] * (1.0 - 0.5 * norm) / 3_f64.sqrt(),
            (.., norm) if j == count + 1 => norm / 18_f64.sqrt(),
            _ => u[(row, (j - count - 2) / count)] * u[(row, (j - count - 2) % count)] / 6_f64.sqrt(),
        })
    }

    fn log_remainder(&self) -> f64 {
        self.sd.ln() + 0.5 * self.unit.ln()
    }

    fn remainder(&self, a: MatRef<'_, f64>, b: MatRef<'_, f64>) -> Mat<f64> {
        let (u, v, count) = (self.scaled(a), self.scaled(b), self.inputs.len());
        let (mut remainder, [mut products, mut distances, mut sums]) =
            (Mat::zeros(a.nrows(), b.nrows()), [(); 3].map(|()| vec![0.0; a.nrows()]));
        for j in 0..b.nrows() {
            products.fill(0.0);
            distances.fill(0.0);
            for (d, &(column, _, rate)) in self.inputs.iter().enumerate() {
                distances
                    .iter_mut()
                    .zip(a.col(column).iter())
                    .for_each(|(sum, x)| *sum += ((x - b[(j, column)]) * rate).powi(2));
                products.iter_mut().zip(u.col_as_slice(d)).for_each(|(sum, u)| *sum += u * v[(j, d)]);
            }
            distances.iter_mut().for_each(|squared| *squared = squared.sqrt());
            let (out, other) = (remainder.col_as_slice_mut(j), v[(j, count)]);
            out.copy_from_slice(&distances);
            self.higher_terms(out, &mut sums);
            for (((out, &norm), product), &distance) in
                out.iter_mut().zip(u.col_as_slice(count)).zip(&products).zip(&distances)
            {
                let surplus = norm
                    * other
                    * [0.0, 0.25, (48.0 * product - 4.0 * (norm + other) + norm * other) * (1.0 / 576.0)]
                        [self.order - 1];
                *out = if norm.max(other) > FAR { self.kernel(distance) } else { *out - surplus } / self.unit;
            }
        }
        remainder
    }

    fn coordinates(&self, monomial: &Monomial) -> Option<Vec<f64>> {
        let (constant, linear, quadratic) = self.in_scaled_inputs(monomial)?;
        let linear = linear.iter().map(|linear| linear * if self.order == 3 { 3_f64.sqrt() } else { 1.0 });
        let quadratic =
            [constant * 0.5_f64.sqrt()].into_iter().chain(quadratic.iter().map(|coordinate| coordinate * 6_f64.sqrt()));
        Some(
            [constant]
                .into_iter()
                .chain(linear)
                .chain(quadratic)
                .take(self.log_scales.len())
                .map(|coordinate| coordinate / self.sd)
                .collect(),
        )
    }

    fn monomial_remainder(&self, monomial: &Monomial, x: MatRef<'_, f64>) -> Vec<f64> {
        let ((constant, linear, _), u) = (self.in_scaled_inputs(monomial).unwrap_or_default(), self.scaled(x));
        let at = |row: usize| match (self.order, u[(row, self.inputs.len())]) {
            (_, norm) if norm > FAR => monomial_at(monomial, x, row),
            (1, _) => 0.0,
            (2, norm) => 0.5 * constant * norm,
            (_, norm) => {
                norm * (0.5 * linear.iter().zip(u.row(row).iter()).map(|(a, u)| a * u).sum::<f64>()
                    - constant * norm / 24.0)
            }
        };
        (0..x.nrows()).map(|row| at(row) * (-self.log_remainder()).exp()).collect()
    }
}
