//! Triangular solves with one right-hand side. faer's are built for many, and are several times slower on one.
//!
//! Each unknown waits for the one before, so they are taken in blocks. Only a block's own triangle is solved in sequence,
//! and the rest is products that do not wait for each other.

#![allow(clippy::needless_range_loop)]

use faer::Mat;
use pulp::{Simd, WithSimd};

use crate::simd::{LANES, instructions};

/// x ← L⁻¹x, where L is the corner of `lower` that is as large as x.
pub(crate) fn forward(lower: &Mat<f64>, x: &mut [f64]) {
    instructions().dispatch(Forward { lower, x });
}

/// x ← L⁻ᵀx.
pub(crate) fn back(lower: &Mat<f64>, x: &mut [f64]) {
    instructions().dispatch(Back { lower, x });
}

struct Forward<'a> {
    lower: &'a Mat<f64>,
    x: &'a mut [f64],
}

struct Back<'a> {
    lower: &'a Mat<f64>,
    x: &'a mut [f64],
}

/// The columns of L in one block: their triangle, and the rows below it as whole registers and a remainder.
struct Panel<'a, S: Simd> {
    triangle: [&'a [f64; LANES]; LANES],
    below: [&'a [S::f64s]; LANES],
    rest: [&'a [f64]; LANES],
}

impl<'a, S: Simd> Panel<'a, S> {
    /// The block that begins at `first`, and has so many `rows` below it.
    #[inline(always)]
    fn new(lower: &'a Mat<f64>, first: usize, rows: usize) -> Self {
        let mut panel = Self { triangle: [&[0.0; LANES]; LANES], below: [&[]; LANES], rest: [&[]; LANES] };
        for k in 0..LANES {
            let (triangle, below) = lower.col_as_slice(first + k)[first..][..LANES + rows].split_at(LANES);
            panel.triangle[k] = &triangle.as_chunks().0[0];
            (panel.below[k], panel.rest[k]) = S::as_simd_f64s(below);
        }
        panel
    }
}

impl WithSimd for Forward<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        let Self { lower, x } = self;
        let whole = x.len() / LANES * LANES;
        for first in (0..whole).step_by(LANES) {
            let Some((block, later)) = x[first..].split_first_chunk_mut::<LANES>() else { continue };
            let (Panel::<S> { triangle, below, rest }, mut solved) = (Panel::new(lower, first, later.len()), *block);
            let mut factors = [simd.splat_f64s(0.0); LANES];
            for k in 0..LANES {
                for earlier in 0..k {
                    solved[k] = solved[earlier].mul_add(-triangle[earlier][k], solved[k]);
                }
                solved[k] *= triangle[k][k].recip();
                factors[k] = simd.splat_f64s(-solved[k]);
            }
            *block = solved;
            let (registers, last) = S::as_mut_simd_f64s(later);
            for (row, register) in registers.iter_mut().enumerate() {
                let mut left = *register;
                for k in 0..LANES {
                    left = simd.mul_add_e_f64s(below[k][row], factors[k], left);
                }
                *register = left;
            }
            for (row, left) in last.iter_mut().enumerate() {
                for k in 0..LANES {
                    *left = solved[k].mul_add(-rest[k][row], *left);
                }
            }
        }
        for k in whole..x.len() {
            let column = &lower.col_as_slice(k)[..x.len()];
            x[k] *= column[k].recip();
            for row in k + 1..x.len() {
                x[row] = x[k].mul_add(-column[row], x[row]);
            }
        }
    }
}

impl WithSimd for Back<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        let Self { lower, x } = self;
        let whole = x.len() / LANES * LANES;
        for k in (whole..x.len()).rev() {
            let column = &lower.col_as_slice(k)[..x.len()];
            for row in (k + 1..x.len()).rev() {
                x[k] = x[row].mul_add(-column[row], x[k]);
            }
            x[k] *= column[k].recip();
        }
        for first in (0..whole).step_by(LANES).rev() {
            let Some((block, later)) = x[first..].split_first_chunk_mut::<LANES>() else { continue };
            let (Panel::<S> { triangle, below, rest }, mut solved) = (Panel::new(lower, first, later.len()), *block);
            let ((registers, last), mut sums) = (S::as_simd_f64s(later), [simd.splat_f64s(0.0); LANES]);
            for (row, known) in last.iter().enumerate() {
                for k in 0..LANES {
                    solved[k] = known.mul_add(-rest[k][row], solved[k]);
                }
            }
            // The nearest unknowns were the last to be found, so they come last here too.
            for (row, &known) in registers.iter().enumerate().rev() {
                for k in 0..LANES {
                    sums[k] = simd.mul_add_e_f64s(below[k][row], known, sums[k]);
                }
            }
            for k in (0..LANES).rev() {
                solved[k] -= simd.reduce_sum_f64s(sums[k]);
                for row in (k + 1..LANES).rev() {
                    solved[k] = solved[row].mul_add(-triangle[k][row], solved[k]);
                }
                solved[k] *= triangle[k][k].recip();
            }
            *block = solved;
        }
    }
}

#[cfg(test)]
mod tests {
    use faer::ColRef;

    use super::*;

    #[test]
    fn nothing_outside_the_triangle_is_read() {
        for size in 0..35 {
            let entry = |i: usize, j: usize| if j <= i && i < size { 1.0 / (1 + i * (i - j)) as f64 } else { f64::NAN };
            let lower = Mat::from_fn(40, size, entry);
            let clean = Mat::from_fn(size, size, |i, j| if j <= i { entry(i, j) } else { 0.0 });
            let rhs: Vec<f64> = (0..size).map(|i| (i as f64).cos()).collect();
            for (solve, matrix) in [(forward as fn(&_, &mut _), clean.as_ref()), (back, clean.transpose())] {
                let mut x = rhs.clone();
                solve(&lower, &mut x);
                let residual = matrix * ColRef::from_slice(&x) - ColRef::from_slice(&rhs);
                assert!(residual.iter().all(|entry| entry.abs() < 1e-14), "{size}");
            }
        }
    }
}
