//! Quadratic forms in a basis of sines on two inputs, in time that grows with its size and not with the square of that.
//!
//! Since 2 sin jθ sin kθ = cos (j - k)θ - cos (j + k)θ, the product of two basis functions is a sum of four products of
//! cosines. There are only about four times as many of those as there are functions.

use faer::{Mat, MatMut, MatRef};
use gp_base::linalg::{multiply, multiply_add};
use gp_base::simd::{add_products, write_products};

use crate::Basis;
use crate::axis::Axis;

/// The rows that one product takes, so that they stay in the cache.
const PANEL_ROWS: usize = 256;

/// The cosines must be this many times fewer than the pairs of functions, as their products are thinner and so slower.
const LEAST_SAVING: usize = 3;

/// Such a basis at fixed rows.
#[derive(Debug, Clone)]
pub struct SineSurface {
    /// For each input, a column of cos rθ for every r that a product can have.
    cosines: [Mat<f64>; 2],
    /// Each function's multiples of the two angles.
    multiples: Vec<[usize; 2]>,
    /// The factor of a product of two cosines in one of two functions.
    scale: f64,
}

impl SineSurface {
    /// For a `basis` at the `inputs`, if it is of sines on two inputs and large enough to gain by this.
    pub fn new(basis: &Basis, inputs: [faer::ColRef<'_, f64>; 2]) -> Option<Self> {
        let &[Axis::Sines(first), Axis::Sines(second)] = basis.axes() else { return None };
        let (intervals, counts) = ([first, second], [0, 1].map(|axis| 2 * basis.extents()[axis] + 1));
        let table = |axis: usize| {
            let mut cosines = Mat::ones(inputs[axis].nrows(), counts[axis]);
            faer::zip!(cosines.col_mut(1), inputs[axis])
                .for_each(|faer::unzip!(cosine, x)| *cosine = intervals[axis].angle(*x).cos());
            for r in 2..counts[axis] {
                let (known, rest) = cosines.split_at_col_mut(r);
                let known = known.as_ref();
                faer::zip!(rest.col_mut(0), known.col(1), known.col(r - 1), known.col(r - 2))
                    .for_each(|faer::unzip!(next, first, last, before)| *next = 2.0 * first * last - before);
            }
            cosines
        };
        (2 * LEAST_SAVING * counts[0] * counts[1] < basis.size().pow(2)).then(|| Self {
            cosines: [0, 1].map(table),
            multiples: basis.tuples().map(|tuple| [0, 1].map(|axis| tuple[axis] as usize + 1)).collect(),
            scale: 0.25 / (first.half_width() * second.half_width()),
        })
    }

    /// The products of cosines in that of the functions `j` and `k`. The first two are added, and the others subtracted.
    #[inline(always)]
    fn parts(&self, j: usize, k: usize) -> [(usize, usize); 4] {
        let ([a, b], [c, d]) = (self.multiples[j], self.multiples[k]);
        [(a.abs_diff(c), b.abs_diff(d)), (a + c, b + d), (a.abs_diff(c), b + d), (a + c, b.abs_diff(d))]
    }

    /// out = Φᵀ diag(weights) Φ.
    pub fn gram(&self, weights: &[f64], mut out: MatMut<'_, f64>) {
        let [first, second] = &self.cosines;
        let (mut moments, mut weighted) =
            (Mat::zeros(first.ncols(), second.ncols()), Mat::zeros(PANEL_ROWS, second.ncols()));
        for (start, weights) in (0..).step_by(PANEL_ROWS).zip(weights.chunks(PANEL_ROWS)) {
            for r in 0..second.ncols() {
                write_products(weighted.col_as_slice_mut(r), &second.col_as_slice(r)[start..], weights);
            }
            let count = weights.len();
            multiply_add(moments.as_mut(), 1.0, first.subrows(start, count).transpose(), weighted.subrows(0, count));
        }
        for k in 0..self.multiples.len() {
            for j in k..self.multiples.len() {
                let [a, b, c, d] = self.parts(j, k);
                out[(j, k)] = self.scale * (moments[a] + moments[b] - moments[c] - moments[d]);
                out[(k, j)] = out[(j, k)];
            }
        }
    }

    /// Adds each row's φᵀAφ to `out`, for the symmetric A that has this `lower` triangle. Returns the sum of the sizes of
    /// the terms, in proportion to which the rounding error is.
    pub fn add_forms(&self, lower: MatRef<'_, f64>, out: &mut [f64]) -> f64 {
        let ([first, second], size) = (&self.cosines, self.multiples.len());
        let (mut factors, mut images) =
            (Mat::<f64>::zeros(first.ncols(), second.ncols()), Mat::zeros(PANEL_ROWS, second.ncols()));
        for k in 0..size {
            for j in k..size {
                let entry = if j == k { 1.0 } else { 2.0 } * self.scale * lower[(j, k)];
                for (place, sign) in self.parts(j, k).into_iter().zip([1.0, 1.0, -1.0, -1.0]) {
                    factors[place] += sign * entry;
                }
            }
        }
        for (start, out) in (0..).step_by(PANEL_ROWS).zip(out.chunks_mut(PANEL_ROWS)) {
            multiply(images.subrows_mut(0, out.len()), first.subrows(start, out.len()), factors.as_ref());
            for r in 0..second.ncols() {
                add_products(out, &second.col_as_slice(r)[start..], images.col_as_slice(r));
            }
        }
        factors.norm_l1()
    }
}

#[cfg(test)]
mod tests {
    use faer::ColRef;

    use super::*;
    use crate::Interval;

    #[test]
    fn forms_are_those_of_the_stored_basis() {
        let intervals = [Interval::new(-0.3, 1.4).unwrap(), Interval::new(-4.0, 9.0).unwrap()];
        let tuples = (0..14).flat_map(|a| (0..9).map(move |b| [a, b])).filter(|[a, b]| a + b < 16);
        let basis = Basis::from_tuples(intervals.map(Axis::Sines).into(), tuples.rev().flatten().collect());
        let x = Mat::from_fn(600, 2, |i, k| (i as f64 * [0.618, 0.414][k]).fract());
        let (phi, size) = (basis.evaluate(x.as_ref()).unwrap(), basis.size());
        let surface = SineSurface::new(&basis, [x.col(0), x.col(1)]).unwrap();

        let (weights, mut gram) = ((0..600).map(|i| f64::from(i).cos()).collect::<Vec<_>>(), Mat::zeros(size, size));
        surface.gram(&weights, gram.as_mut());
        assert!((&gram - phi.transpose() * ColRef::from_slice(&weights).as_diagonal() * &phi).norm_max() < 1e-11);

        let (lower, mut forms) = (Mat::from_fn(size, size, |j, k| if j < k { 9.0 } else { gram[(j, k)] }), [1.0; 600]);
        let bound = surface.add_forms(lower.as_ref(), &mut forms);
        for (form, row) in forms.iter().zip(phi.row_iter()) {
            assert!((form - 1.0 - row * &gram * row.transpose()).abs() < 1e-13 * bound);
        }
    }
}
