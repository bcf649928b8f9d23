//! Products of full and triangular matrices.

use faer::linalg::matmul::triangular::BlockStructure;
use faer::linalg::matmul::{matmul, triangular};
use faer::reborrow::ReborrowMut;
use faer::{Accum, Mat, MatMut, MatRef, Par};

use super::blocking::{grain, middle, work_of_product};
use crate::threads::join;

/// Cutting the sums of a product takes a second copy of the result. That is done only if the result has at most this
/// many entries, which is 2 MB, and the sums are this many times as long as its longer side.
const MOST_COPIED_ENTRIES: usize = 1 << 18;
const LONG_SUMS: usize = 4;

/// The part of a matrix that a product reads or writes.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[allow(missing_docs)]
pub enum Part {
    Full,
    Lower,
    Upper,
}

impl Part {
    pub(crate) fn transposed(self) -> Self {
        match self {
            Self::Full => Self::Full,
            Self::Lower => Self::Upper,
            Self::Upper => Self::Lower,
        }
    }

    /// What this part holds of quadrant (`i`, `j`), if anything.
    fn of_quadrant(self, i: usize, j: usize) -> Option<Self> {
        match (self, i, j) {
            (Self::Lower, 0, 1) | (Self::Upper, 1, 0) => None,
            _ if i == j => Some(self),
            _ => Some(Self::Full),
        }
    }

    fn structure(self) -> BlockStructure {
        match self {
            Self::Full => BlockStructure::Rectangular,
            Self::Lower => BlockStructure::TriangularLower,
            Self::Upper => BlockStructure::TriangularUpper,
        }
    }
}

/// out = ab.
pub fn multiply(out: MatMut<'_, f64>, a: MatRef<'_, f64>, b: MatRef<'_, f64>) {
    multiply_parts((out, Part::Full), (a, Part::Full), (b, Part::Full));
}

/// out += scale · ab.
pub fn multiply_add(out: MatMut<'_, f64>, scale: f64, a: MatRef<'_, f64>, b: MatRef<'_, f64>) {
    combine_parts((out, Part::Full), Accum::Add, scale, (a, Part::Full), (b, Part::Full));
}

/// The lower triangle of out += scale · aaᵀ.
pub fn add_outer_lower(out: MatMut<'_, f64>, scale: f64, a: MatRef<'_, f64>) {
    multiply_add_lower(out, scale, a, a.transpose());
}

/// The lower triangle of out += scale · ab.
pub fn multiply_add_lower(out: MatMut<'_, f64>, scale: f64, a: MatRef<'_, f64>, b: MatRef<'_, f64>) {
    combine_parts((out, Part::Lower), Accum::Add, scale, (a, Part::Full), (b, Part::Full));
}

/// out = ab, on the stated part of each.
pub fn multiply_parts(out: (MatMut<'_, f64>, Part), a: (MatRef<'_, f64>, Part), b: (MatRef<'_, f64>, Part)) {
    combine_parts(out, Accum::Replace, 1.0, a, b);
}

/// Replaces `out` by scale · ab, or adds that to it, on the stated part of each.
#[inline]
pub(crate) fn combine_parts(
    out: (MatMut<'_, f64>, Part),
    accumulation: Accum,
    scale: f64,
    a: (MatRef<'_, f64>, Part),
    b: (MatRef<'_, f64>, Part),
) {
    let operands = Operands { accumulation, scale, a, b };
    operands.write(out.0, out.1, grain(operands.work(out.1)));
}

/// The right-hand side of out = scale · ab, or of out += scale · ab.
#[derive(Clone, Copy)]
struct Operands<'a> {
    accumulation: Accum,
    scale: f64,
    a: (MatRef<'a, f64>, Part),
    b: (MatRef<'a, f64>, Part),
}

impl<'a> Operands<'a> {
    /// About how many multiply-adds the `wanted` part takes. Each triangle saves some of them.
    #[inline]
    fn work(&self, wanted: Part) -> f64 {
        let triangles = [wanted, self.a.1, self.b.1].into_iter().filter(|&part| part != Part::Full).count();
        work_of_product([self.a.0.nrows(), self.b.0.ncols(), self.a.0.ncols()]) * [1.0, 0.5, 0.3, 0.2][triangles]
    }

    /// The same operation on other factors.
    fn with(self, a: MatRef<'a, f64>, b: MatRef<'a, f64>) -> Self {
        Self { a: (a, self.a.1), b: (b, self.b.1), ..self }
    }

    /// Writes the `wanted` part of `out`, in blocks of less work than the `grain`.
    #[inline]
    fn write(self, out: MatMut<'_, f64>, wanted: Part, grain: f64) {
        let Self { accumulation, scale, a: (a, of_a), b: (b, of_b) } = self;
        if self.work(wanted) >= grain {
            self.write_in_blocks(out, wanted, grain);
        } else if [wanted, of_a, of_b] == [Part::Full; 3] {
            matmul(out, accumulation, a, b, scale, Par::Seq);
        } else {
            let [wanted, of_a, of_b] = [wanted, of_a, of_b].map(Part::structure);
            triangular::matmul(out, wanted, accumulation, a, of_a, b, of_b, scale, Par::Seq);
        }
    }

    /// Halves the longest dimension, unless a triangle ties it to another.
    fn write_in_blocks(self, out: MatMut<'_, f64>, wanted: Part, grain: f64) {
        let ((a, of_a), (b, of_b)) = (self.a, self.b);
        let ((rows, columns), depth) = (out.shape(), a.ncols());
        let has_long_sums = rows * columns <= MOST_COPIED_ENTRIES && depth >= LONG_SUMS * rows.max(columns);
        if has_long_sums && [of_a, of_b] == [Part::Full; 2] {
            self.write_half_sums(out, wanted, grain);
        } else if rows >= columns && [wanted, of_a] == [Part::Full; 2] {
            let ((top, bottom), (a_top, a_bottom)) = (out.split_at_row_mut(middle(rows)), a.split_at_row(middle(rows)));
            join(
                || self.with(a_top, b).write(top, wanted, grain),
                || self.with(a_bottom, b).write(bottom, wanted, grain),
            );
        } else if columns >= rows && [wanted, of_b] == [Part::Full; 2] {
            let ((left, right), (b_left, b_right)) =
                (out.split_at_col_mut(middle(columns)), b.split_at_col(middle(columns)));
            join(
                || self.with(a, b_left).write(left, wanted, grain),
                || self.with(a, b_right).write(right, wanted, grain),
            );
        } else {
            let (top_left, top_right, bottom_left, bottom_right) = out.split_at_mut(middle(rows), middle(columns));
            let write = |out: MatMut<'_, f64>, i, j| self.write_quadrant(out, wanted, (i, j), grain);
            join(
                || join(|| write(top_left, 0, 0), || write(bottom_right, 1, 1)),
                || join(|| write(bottom_left, 1, 0), || write(top_right, 0, 1)),
            );
        }
    }

    /// The second half of each sum is formed apart, and added to the first when both are done.
    fn write_half_sums(self, mut out: MatMut<'_, f64>, wanted: Part, grain: f64) {
        let half = middle(self.a.0.ncols());
        let ((a_first, a_second), (b_first, b_second)) = (self.a.0.split_at_col(half), self.b.0.split_at_row(half));
        let mut second = Mat::zeros(out.nrows(), out.ncols());
        join(
            || self.with(a_first, b_first).write(out.rb_mut(), wanted, grain),
            || self.with(a_second, b_second).write(second.as_mut(), wanted, grain),
        );
        for j in 0..out.ncols() {
            let rows = match wanted {
                Part::Full => 0..out.nrows(),
                Part::Lower => j..out.nrows(),
                Part::Upper => 0..j + 1,
            };
            rows.for_each(|i| out[(i, j)] += second[(i, j)]);
        }
    }

    /// Writes quadrant (i, j) of the product, a_i0 b_0j + a_i1 b_1j, without the terms that a triangle makes zero.
    fn write_quadrant(self, mut out: MatMut<'_, f64>, wanted: Part, (i, j): (usize, usize), grain: f64) {
        let Some(wanted) = wanted.of_quadrant(i, j).filter(|_| out.nrows() > 0 && out.ncols() > 0) else { return };
        let mut accumulation = self.accumulation;
        for (a, b) in (0..2).filter_map(|k| quadrant(self.a, i, k).zip(quadrant(self.b, k, j))) {
            Self { accumulation, a, b, ..self }.write(out.rb_mut(), wanted, grain);
            accumulation = Accum::Add;
        }
        // Only a quadrant off the diagonal can have no terms, so all of it is wanted.
        if accumulation == Accum::Replace {
            out.fill(0.0);
        }
    }
}

/// Quadrant (`i`, `j`) of a factor, unless it is zero.
fn quadrant((matrix, part): (MatRef<'_, f64>, Part), i: usize, j: usize) -> Option<(MatRef<'_, f64>, Part)> {
    let (top_left, top_right, bottom_left, bottom_right) =
        matrix.split_at(middle(matrix.nrows()), middle(matrix.ncols()));
    Some(([[top_left, top_right], [bottom_left, bottom_right]][i][j], part.of_quadrant(i, j)?))
}
