//! Factorisations and products of small matrices, a tile of registers at a time.
//!
//! A sampler factors a matrix of some tens of rows at every step. There, faer's recursion costs several times the
//! arithmetic, so these loops take over. Their matrices are padded to whole tiles, which spares them any masks.
//!
//! They use plain loops throughout: a closure that is not inlined loses the vector instructions, and spills the tile.

#![allow(clippy::needless_range_loop)]

use std::ops::Range;

use faer::{Accum, Mat};
use pulp::{Simd, WithSimd};

use crate::dense::{Part, Singular, combine_parts};
use crate::simd::{LANES, instructions};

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

/// The first `HEIGHT` registers of `values`.
#[inline(always)]
fn registers<S: Simd, const HEIGHT: usize>(values: &[f64]) -> &[S::f64s] {
    &S::as_simd_f64s(&values[..HEIGHT * S::F64_LANES]).0[..HEIGHT]
}

#[inline(always)]
fn store<S: Simd, const HEIGHT: usize>(tile: Tile<S, HEIGHT>, matrix: &mut Mat<f64>, row: usize, column: usize) {
    for c in 0..WIDTH {
        let out = S::as_mut_simd_f64s(&mut matrix.col_as_slice_mut(column + c)[row..][..HEIGHT * S::F64_LANES]).0;
        out.copy_from_slice(&tile[c]);
    }
}

/// Replaces a tile by the tile that `start` has in each column, less itself.
#[inline(always)]
fn take_from<S: Simd, const HEIGHT: usize>(
    simd: S,
    start: [&[f64]; WIDTH],
    mut tile: Tile<S, HEIGHT>,
) -> Tile<S, HEIGHT> {
    for c in 0..WIDTH {
        for r in 0..HEIGHT {
            tile[c][r] = simd.sub_f64s(registers::<S, HEIGHT>(start[c])[r], tile[c][r]);
        }
    }
    tile
}

#[inline(always)]
fn columns(matrix: &Mat<f64>, row: usize, column: usize) -> [&[f64]; WIDTH] {
    let mut columns: [&[f64]; WIDTH] = [&[]; WIDTH];
    for c in 0..WIDTH {
        columns[c] = &matrix.col_as_slice(column + c)[row..];
    }
    columns
}

/// The tile at a `row` and a `column` of ab, or of abᵀ, summed over the `depth`.
#[inline(always)]
fn accumulate<S: Simd, const HEIGHT: usize, const TRANSPOSES: bool>(
    simd: S,
    (a, row): (&Mat<f64>, usize),
    (b, column): (&Mat<f64>, usize),
    depth: Range<usize>,
) -> Tile<S, HEIGHT> {
    let mut tile = [[simd.splat_f64s(0.0); HEIGHT]; WIDTH];
    let down = if TRANSPOSES { [&[][..]; WIDTH] } else { columns(b, 0, column) };
    for k in depth {
        let own = registers::<S, HEIGHT>(&a.col_as_slice(k)[row..]);
        let across = if TRANSPOSES { &b.col_as_slice(k)[column..][..WIDTH] } else { &[] };
        for c in 0..WIDTH {
            let factor = simd.splat_f64s(if TRANSPOSES { across[c] } else { down[c][k] });
            for r in 0..HEIGHT {
                tile[c][r] = simd.mul_add_e_f64s(own[r], factor, tile[c][r]);
            }
        }
    }
    tile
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

/// Gives a matrix of this `size` the identity's rows, up to a whole tile. Further rows of a register are never read.
pub(crate) fn complete_last_block(matrix: &mut Mat<f64>, size: usize) {
    for row in size..size.next_multiple_of(WIDTH) {
        for column in 0..=row {
            matrix[(row, column)] = f64::from(row == column);
        }
    }
}

/// Replaces the lower triangle of A by L. Entries just above the diagonal are spoilt.
pub(crate) fn factor(matrix: &mut Mat<f64>, size: usize) -> Result<(), Singular> {
    complete_last_block(matrix, size);
    instructions().dispatch(Sweep { matrix, size: size.next_multiple_of(WIDTH) })
}

/// Writes L⁻ᵀ to `inverse`, for the `lower` factor that [`factor`] has left.
pub(crate) fn invert(lower: &Mat<f64>, inverse: &mut Mat<f64>, size: usize) {
    instructions().dispatch(Inversion { lower, inverse, size: size.next_multiple_of(WIDTH) });
}

struct Sweep<'a> {
    matrix: &'a mut Mat<f64>,
    size: usize,
}

/// The column operations that turn A into L turn the identity into L⁻ᵀ.
struct Inversion<'a> {
    lower: &'a Mat<f64>,
    inverse: &'a mut Mat<f64>,
    size: usize,
}

/// The Cholesky factor of one block on the diagonal, with each pivot replaced by its reciprocal.
type Corner = [[f64; WIDTH]; WIDTH];

/// The tile times the inverse of the corner's transpose.
#[inline(always)]
fn divide<S: Simd, const HEIGHT: usize>(simd: S, mut tile: Tile<S, HEIGHT>, corner: &Corner) -> Tile<S, HEIGHT> {
    for c in 0..WIDTH {
        for r in 0..HEIGHT {
            for earlier in 0..c {
                tile[c][r] = simd.mul_add_e_f64s(tile[earlier][r], simd.splat_f64s(-corner[c][earlier]), tile[c][r]);
            }
            tile[c][r] = simd.mul_f64s(tile[c][r], simd.splat_f64s(corner[c][c]));
        }
    }
    tile
}

impl Sweep<'_> {
    /// Factors the block at `j`, from which the earlier columns have been taken.
    #[inline(always)]
    fn corner(&self, j: usize) -> Result<Corner, Singular> {
        let (block, mut factor) = (columns(self.matrix, j, j), [[0.0; WIDTH]; WIDTH]);
        for c in 0..WIDTH {
            for r in c..WIDTH {
                let mut left = block[c][r];
                for k in 0..c {
                    left -= factor[r][k] * factor[c][k];
                }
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
        for j in (0..self.size).step_by(WIDTH) {
            for_each_tile!(S, j..self.size, |row, HEIGHT| {
                let taken = accumulate::<S, HEIGHT, true>(simd, (self.matrix, row), (self.matrix, j), 0..j);
                store::<S, HEIGHT>(take_from(simd, columns(self.matrix, row, j), taken), self.matrix, row, j)
            });
            let corner = self.corner(j)?;
            for_each_tile!(S, j..self.size, |row, HEIGHT| {
                let left = take_from(simd, columns(self.matrix, row, j), [[simd.splat_f64s(0.0); HEIGHT]; WIDTH]);
                store::<S, HEIGHT>(divide(simd, left, &corner), self.matrix, row, j)
            });
        }
        Ok(())
    }
}

impl WithSimd for Inversion<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        /// A run of the identity's column, for any place of its 1.
        static UNIT: [f64; 8 * LANES] = {
            let mut unit = [0.0; 8 * LANES];
            unit[4 * LANES] = 1.0;
            unit
        };
        for j in (0..self.size).step_by(WIDTH) {
            let (block, mut corner) = (columns(self.lower, j, j), [[0.0; WIDTH]; WIDTH]);
            for c in 0..WIDTH {
                for r in c..WIDTH {
                    corner[r][c] = if r == c { block[c][r].recip() } else { block[c][r] };
                }
            }
            for_each_tile!(S, 0..j + WIDTH, |row, HEIGHT| {
                let taken = accumulate::<S, HEIGHT, true>(simd, (self.inverse, row), (self.lower, j), row..j);
                let first = (4 * LANES + row).saturating_sub(j).max(WIDTH);
                let unit = [&UNIT[first..], &UNIT[first - 1..], &UNIT[first - 2..], &UNIT[first - 3..]];
                store::<S, HEIGHT>(divide(simd, take_from(simd, unit, taken), &corner), self.inverse, row, j)
            });
        }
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
        let (accumulation, scale) = if self.subtracts { (Accum::Add, -1.0) } else { (Accum::Replace, 1.0) };
        combine_parts(
            (self.out.0.submatrix_mut(0, 0, rows, columns), self.out.1),
            accumulation,
            scale,
            (a, square(self.a.1, rows == depth)),
            (b.submatrix(0, 0, depth, columns), square(self.b.1, depth == columns)),
        );
    }
}

impl WithSimd for Product<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        let Self { out: (out, wanted), a: (a, of_a), b: (b, of_b), transposes, shape: [rows, count, depth], subtracts } =
            self;
        // The part of a line through a triangle that is not zero.
        let span = |part: Part, first: usize, count: usize| match part {
            Part::Full => 0..depth,
            Part::Lower => 0..depth.min(first + count),
            Part::Upper => first..depth,
        };
        for j in (0..count).step_by(WIDTH) {
            let down = span(of_b.transposed(), j, WIDTH);
            for_each_tile!(S, if matches!(wanted, Part::Lower) { j } else { 0 }..rows, |row, HEIGHT| {
                let along = span(of_a, row, HEIGHT * S::F64_LANES);
                let both = along.start.max(down.start)..along.end.min(down.end);
                let mut tile = match transposes {
                    true => accumulate::<S, HEIGHT, true>(simd, (a, row), (b, j), both),
                    false => accumulate::<S, HEIGHT, false>(simd, (a, row), (b, j), both),
                };
                if subtracts {
                    tile = take_from(simd, columns(out, row, j), tile);
                }
                store::<S, HEIGHT>(tile, out, row, j)
            });
        }
    }
}
