//! Factorisations and products of small matrices, a tile of registers at a time.
//!
//! A sampler factors a matrix of some tens of rows at every step. There, faer's recursion costs several times the
//! arithmetic, so these loops take over. Their matrices are padded to whole tiles, which spares them any masks.

use std::array::from_fn;
use std::ops::Range;

use faer::Mat;
use gp_kernels::internal::{LANES, instructions};
use pulp::{Simd, WithSimd};

use crate::linalg::{Part, Singular};

/// The largest size at which these loops beat faer's.
pub const SMALL: usize = 320;
/// The columns of a tile. With two registers of rows, its sums hide the latency of a multiply-add.
const WIDTH: usize = 4;

/// Zeros, with room for whole tiles over so many rows and columns.
pub fn padded(rows: usize, columns: usize) -> Mat<f64> {
    // Columns that are a power of two apart would compete for the same cache lines.
    let rows = rows.next_multiple_of(LANES);
    Mat::zeros(rows + if rows.is_multiple_of(64) { LANES } else { 0 }, columns.next_multiple_of(WIDTH))
}

type Tile<S, const HEIGHT: usize> = [[<S as Simd>::f64s; HEIGHT]; WIDTH];

#[inline(always)]
fn registers<S: Simd, const HEIGHT: usize>(matrix: &Mat<f64>, row: usize, column: usize) -> [S::f64s; HEIGHT] {
    let registers = S::as_simd_f64s(&matrix.col_as_slice(column)[row..][..HEIGHT * S::F64_LANES]).0;
    from_fn(|r| registers[r])
}

#[inline(always)]
fn store<S: Simd, const HEIGHT: usize>(tile: Tile<S, HEIGHT>, matrix: &mut Mat<f64>, row: usize, column: usize) {
    for (c, own) in tile.iter().enumerate() {
        S::as_mut_simd_f64s(&mut matrix.col_as_slice_mut(column + c)[row..][..HEIGHT * S::F64_LANES])
            .0
            .copy_from_slice(own);
    }
}

/// Σ_k a[row.., k] b(k) over the `depth`.
#[inline(always)]
fn accumulate<S: Simd, const HEIGHT: usize>(
    simd: S,
    a: &Mat<f64>,
    row: usize,
    depth: Range<usize>,
    b: impl Fn(usize) -> [f64; WIDTH],
) -> Tile<S, HEIGHT> {
    let mut tile = [[simd.splat_f64s(0.0); HEIGHT]; WIDTH];
    for k in depth {
        let (a, b) = (registers::<S, HEIGHT>(a, row, k), b(k));
        for c in 0..WIDTH {
            for r in 0..HEIGHT {
                tile[c][r] = simd.mul_add_e_f64s(a[r], simd.splat_f64s(b[c]), tile[c][r]);
            }
        }
    }
    tile
}

#[inline(always)]
fn across(matrix: &Mat<f64>, row: usize, column: usize) -> [f64; WIDTH] {
    let entries = &matrix.col_as_slice(column)[row..][..WIDTH];
    from_fn(|c| entries[c])
}

/// Runs `$body` for each tile over the `$rows`, two registers high while there are that many.
macro_rules! for_each_tile {
    ($simd:ty, $rows:expr, |$row:ident, $height:ident| $body:expr) => {{
        let Range { start, end } = $rows;
        let mut $row = start / <$simd>::F64_LANES * <$simd>::F64_LANES;
        while $row + <$simd>::F64_LANES < end {
            const $height: usize = 2;
            $body;
            $row += 2 * <$simd>::F64_LANES;
        }
        if $row < end {
            const $height: usize = 1;
            $body;
        }
    }};
}

/// Replaces the lower triangle of A by L, and writes L⁻ᵀ to `inverse`. Both are zero in their other triangle.
///
/// The column operations that turn A into L turn the identity into L⁻ᵀ, so one sweep does both.
pub(crate) fn factor_and_invert(matrix: &mut Mat<f64>, inverse: &mut Mat<f64>, size: usize) -> Result<(), Singular> {
    for j in 0..size.next_multiple_of(WIDTH) {
        let column = matrix.col_as_slice_mut(j);
        column[size..size.next_multiple_of(LANES)].fill(0.0);
        if j >= size {
            column[j] = 1.0;
        }
    }
    instructions().dispatch(Sweep { matrix, inverse, size: size.next_multiple_of(WIDTH) })
}

struct Sweep<'a> {
    matrix: &'a mut Mat<f64>,
    inverse: &'a mut Mat<f64>,
    size: usize,
}

/// The Cholesky factor of one block on the diagonal, with each pivot replaced by its reciprocal.
type Corner = [[f64; WIDTH]; WIDTH];

/// (`start` - `taken`) times the inverse of the corner's transpose.
#[inline(always)]
fn finish<S: Simd, const HEIGHT: usize>(
    simd: S,
    start: Tile<S, HEIGHT>,
    mut taken: Tile<S, HEIGHT>,
    corner: &Corner,
) -> Tile<S, HEIGHT> {
    for c in 0..WIDTH {
        for r in 0..HEIGHT {
            let mut value = simd.sub_f64s(start[c][r], taken[c][r]);
            for earlier in 0..c {
                value = simd.mul_add_e_f64s(taken[earlier][r], simd.splat_f64s(-corner[c][earlier]), value);
            }
            taken[c][r] = simd.mul_f64s(value, simd.splat_f64s(corner[c][c]));
        }
    }
    taken
}

impl Sweep<'_> {
    #[inline(always)]
    fn corner(&self, j: usize) -> Result<Corner, Singular> {
        let mut corner: Corner = from_fn(|c| across(self.matrix, j, j + c));
        for k in 0..j {
            let row = across(self.matrix, j, k);
            (0..WIDTH).for_each(|c| (0..WIDTH).for_each(|r| corner[c][r] -= row[r] * row[c]));
        }
        let mut factor = [[0.0; WIDTH]; WIDTH];
        for c in 0..WIDTH {
            for r in c..WIDTH {
                let left = (0..c).fold(corner[c][r], |left, k| left - factor[r][k] * factor[c][k]);
                if r == c && !(left > 0.0 && left.is_finite()) {
                    return Err(Singular { row: j + c });
                }
                factor[r][c] = if r == c { left.sqrt() * left.recip() } else { left * factor[c][c] };
            }
        }
        Ok(factor)
    }
}

impl WithSimd for Sweep<'_> {
    type Output = Result<(), Singular>;

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) -> Self::Output {
        /// A run of the identity's column, for any place of its 1.
        const UNIT: [f64; 8 * LANES] = {
            let mut unit = [0.0; 8 * LANES];
            unit[4 * LANES] = 1.0;
            unit
        };
        for j in (0..self.size).step_by(WIDTH) {
            let corner = self.corner(j)?;
            for_each_tile!(S, j..self.size, |row, HEIGHT| {
                let taken = accumulate::<S, HEIGHT>(simd, self.matrix, row, 0..j, |k| across(self.matrix, j, k));
                let start = from_fn(|c| registers::<S, HEIGHT>(self.matrix, row, j + c));
                store::<S, HEIGHT>(finish(simd, start, taken, &corner), self.matrix, row, j)
            });
            for_each_tile!(S, 0..j + WIDTH, |row, HEIGHT| {
                let taken = accumulate::<S, HEIGHT>(simd, self.inverse, row, row..j, |k| across(self.matrix, j, k));
                let unit = |c: usize| {
                    S::as_simd_f64s(&UNIT[(4 * LANES + row).saturating_sub(j + c)..][..HEIGHT * S::F64_LANES]).0
                };
                store::<S, HEIGHT>(
                    finish(simd, from_fn(|c| from_fn(|r| unit(c)[r])), taken, &corner),
                    self.inverse,
                    row,
                    j,
                )
            });
            for (c, row) in corner.iter().enumerate() {
                // The pivots must be those that the columns were divided by, however much cancelled in them.
                let column = self.matrix.col_as_slice_mut(j + c);
                column[j / LANES * LANES..j].fill(0.0);
                (0..WIDTH).for_each(|r| column[j + r] = if r == c { row[c].recip() } else { corner[r][c] });
            }
        }
        Ok(())
    }
}

/// out = ab or abᵀ, or that added with a sign, on padded matrices. A triangular factor must be zero in its other
/// triangle. Whole tiles are written, so entries just beyond the product's edges and diagonal are spoilt.
pub struct Product<'a> {
    /// The product, and the part of it that is wanted.
    pub out: (&'a mut Mat<f64>, Part),
    /// The first factor, and the part of it that is not zero.
    pub a: (&'a Mat<f64>, Part),
    /// The second factor. Its part is that after any transposition.
    pub b: (&'a Mat<f64>, Part),
    /// Whether `b` is transposed.
    pub transposes: bool,
    /// The rows and the columns of the product, and the length of its sums.
    pub shape: [usize; 3],
    /// Whether to take the product from `out`, and not to replace it.
    pub subtracts: bool,
}

impl Product<'_> {
    /// Computes it.
    pub fn run(self) {
        let [rows, columns, depth] = self.shape;
        if rows.max(columns).max(depth) <= SMALL {
            return instructions().dispatch(self);
        }
        let (a, b) = (
            self.a.0.submatrix(0, 0, rows, depth),
            if self.transposes { self.b.0.transpose() } else { self.b.0.as_ref() },
        );
        let square = |part: Part, is_square: bool| if is_square { part } else { Part::Full };
        crate::linalg::combine_parts(
            (self.out.0.submatrix_mut(0, 0, rows, columns), self.out.1),
            self.subtracts,
            (a, square(self.a.1, rows == depth)),
            (b.submatrix(0, 0, depth, columns), square(self.b.1, depth == columns)),
        );
    }
}

impl WithSimd for Product<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        let Self {
            out: (out, wanted),
            a: (a, of_a),
            b: (b, of_b),
            transposes,
            shape: [rows, columns, depth],
            subtracts,
        } = self;
        // The part of a line through a triangle that is not zero.
        let span = |part: Part, first: usize, count: usize| match part {
            Part::Full => 0..depth,
            Part::Lower => 0..depth.min(first + count),
            Part::Upper => first..depth,
        };
        for j in (0..columns).step_by(WIDTH) {
            let down = span(of_b.transposed(), j, WIDTH);
            for_each_tile!(S, if matches!(wanted, Part::Lower) { j } else { 0 }..rows, |row, HEIGHT| {
                let along = span(of_a, row, HEIGHT * S::F64_LANES);
                let both = along.start.max(down.start)..along.end.min(down.end);
                let mut tile = if transposes {
                    accumulate::<S, HEIGHT>(simd, a, row, both, |k| across(b, j, k))
                } else {
                    let columns: [&[f64]; WIDTH] = from_fn(|c| &b.col_as_slice(j + c)[..both.end]);
                    accumulate::<S, HEIGHT>(simd, a, row, both, |k| from_fn(|c| columns[c][k]))
                };
                if subtracts {
                    tile =
                        from_fn(|c| from_fn(|r| simd.sub_f64s(registers::<S, HEIGHT>(out, row, j + c)[r], tile[c][r])));
                }
                store::<S, HEIGHT>(tile, out, row, j)
            });
        }
    }
}
