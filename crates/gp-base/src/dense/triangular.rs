//! Solves with a triangular matrix, and its inverse.

use faer::linalg::{triangular_inverse, triangular_solve};
use faer::reborrow::{Reborrow, ReborrowMut};
use faer::{Accum, MatMut, MatRef, Par};

use super::blocking::{grain, is_large_triangle, middle, work_of_product};
use super::product::{Part, combine_parts, multiply_add};
use crate::threads::join;

/// Each group of right-hand sides reads the whole triangle, so fewer than this many are not divided into groups.
const MANY_COLUMNS: usize = 256;

/// rhs ← L⁻¹ rhs.
pub fn solve_lower(lower: MatRef<'_, f64>, rhs: MatMut<'_, f64>) {
    solve(lower, false, grain(work_of_solve(rhs.rb())), rhs);
}

/// rhs ← L⁻ᵀ rhs.
pub fn solve_lower_transposed(lower: MatRef<'_, f64>, rhs: MatMut<'_, f64>) {
    solve(lower, true, grain(work_of_solve(rhs.rb())), rhs);
}

fn work_of_solve(rhs: MatRef<'_, f64>) -> f64 {
    0.5 * work_of_product([rhs.nrows(), rhs.ncols(), rhs.nrows()])
}

/// Many right-hand sides are solved in independent groups. For a few, the triangle is halved instead, and the threads
/// share the product that carries one half of the solution to the other.
fn solve(lower: MatRef<'_, f64>, is_transposed: bool, grain: f64, rhs: MatMut<'_, f64>) {
    let (size, columns) = rhs.shape();
    let solve_block = |lower: MatRef<'_, f64>, rhs: MatMut<'_, f64>| solve(lower, is_transposed, grain, rhs);
    if work_of_solve(rhs.rb()) < grain {
        if is_transposed {
            triangular_solve::solve_upper_triangular_in_place(lower.transpose(), rhs, Par::Seq);
        } else {
            triangular_solve::solve_lower_triangular_in_place(lower, rhs, Par::Seq);
        }
    } else if columns >= MANY_COLUMNS {
        let (left, right) = rhs.split_at_col_mut(middle(columns));
        join(|| solve_block(lower, left), || solve_block(lower, right));
    } else {
        let half = middle(size);
        let ((first, _, below, second), (mut top, mut bottom)) =
            (lower.split_at(half, half), rhs.split_at_row_mut(half));
        if is_transposed {
            solve_block(second, bottom.rb_mut());
            multiply_add(top.rb_mut(), -1.0, below.transpose(), bottom.rb());
            solve_block(first, top);
        } else {
            solve_block(first, top.rb_mut());
            multiply_add(bottom.rb_mut(), -1.0, below, top.rb());
            solve_block(second, bottom);
        }
    }
}

/// The number of rows down to the last that is not zero. Some columns of an upper triangle end in rows of zeros, which a
/// product can skip.
pub fn used_rows(matrix: MatRef<'_, f64>) -> usize {
    matrix.row_iter().rposition(|row| row.iter().any(|&entry| entry != 0.0)).map_or(0, |last| last + 1)
}

/// Writes the lower triangle of L⁻¹.
pub fn invert_lower(out: MatMut<'_, f64>, lower: MatRef<'_, f64>) {
    if !is_large_triangle(lower.nrows()) {
        return triangular_inverse::invert_lower_triangular(out, lower, Par::Seq);
    }
    // The blocks of the inverse are L₁₁⁻¹ and L₂₂⁻¹, with -L₂₂⁻¹L₂₁L₁₁⁻¹ below the diagonal.
    let half = middle(lower.nrows());
    let (first, _, below, second) = lower.split_at(half, half);
    let (mut out_first, _, mut out_below, out_second) = out.split_at_mut(half, half);
    join(|| invert_lower(out_first.rb_mut(), first), || invert_lower(out_second, second));
    let (a, b) = ((below, Part::Full), (out_first.rb(), Part::Lower));
    combine_parts((out_below.rb_mut(), Part::Full), Accum::Replace, -1.0, a, b);
    solve_lower(second, out_below);
}
