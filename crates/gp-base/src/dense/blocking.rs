//! When an operation is cut into blocks, and where. Nothing here may depend on the number of threads.

/// The least work that is shared, in multiply-adds. It takes a third of a millisecond, which dwarfs waking a thread.
pub(super) const LARGE: f64 = (1 << 23) as f64;

/// Fetching an entry from memory takes about as long as this many multiply-adds. It is the main cost of a thin product.
const COST_OF_FETCH: f64 = 8.0;

/// Each block copies its operands into faer's packed layout anew, so blocks are no smaller than balance needs: the
/// halving stops below this share of the whole, at about sixteen blocks.
const SHARE_OF_BLOCK: f64 = 1.0 / 12.0;

/// Cuts fall on multiples of this, so that the blocks start on cache lines and fill whole vector registers.
const ALIGNMENT: usize = 16;

/// The work of a product of full matrices, given its rows, its columns and the length of its sums.
pub(super) fn work_of_product(shape: [usize; 3]) -> f64 {
    let [rows, columns, depth] = shape.map(|length| length as f64);
    rows * columns * depth + COST_OF_FETCH * (rows * columns + (rows + columns) * depth)
}

/// Whether a Cholesky factorisation or a triangular inverse of this `size` is shared. Each takes size³/6 multiply-adds.
pub(super) fn is_large_triangle(size: usize) -> bool {
    (size as f64).powi(3) / 6.0 >= LARGE
}

/// The work below which a block of an operation is not cut again, given the work of the `whole`.
pub(super) fn grain(whole: f64) -> f64 {
    LARGE.max(SHARE_OF_BLOCK * whole)
}

/// Where to cut a `length` in two. A short one is left whole, in either the first part or the second.
pub(super) fn middle(length: usize) -> usize {
    (length / 2).next_multiple_of(ALIGNMENT).min(length)
}
