//! The entries of the sparse matrix that two blocks' columns meet at, and the products over rows that use them.

use gp_base::simd::{dot, vectorized};

use crate::local::LocalColumns;

/// Two sets of local columns over the same rows. A row joins the nodes that it touches in each: a rectangle of entries
/// stored by rows, or its lower triangle if the two sets are one. Rows that touch the same nodes share their entries.
pub(super) struct Pair {
    is_symmetric: bool,
    pub first_entry_of_row: Vec<u32>,
}

impl Pair {
    /// Appends the pair's `entries`.
    pub fn new(a: &LocalColumns, b: &LocalColumns, entries: &mut Vec<[u32; 2]>) -> Self {
        let is_symmetric = std::ptr::eq(a, b);
        let both = a.rows().zip(b.rows()).zip(0..).filter(|((a, b), _)| !a.1.is_empty() && !b.1.is_empty());
        let mut rows: Vec<(u64, u32)> = both.map(|((a, b), row)| ((a.0 as u64) << 32 | b.0 as u64, row)).collect();
        rows.sort_unstable_by_key(|&(nodes, _)| nodes);
        let mut first_entry_of_row = vec![0; a.rows().len()];
        for alike in rows.chunk_by(|a, b| a.0 == b.0) {
            alike.iter().for_each(|&(_, row)| first_entry_of_row[row as usize] = entries.len() as u32);
            let [(first_a, of_a), (first_b, of_b)] = [a, b].map(|columns| columns.row(alike[0].1 as usize));
            for i in 0..of_a.len() {
                let length = if is_symmetric { i + 1 } else { of_b.len() };
                entries.extend((0..length).map(|j| [(first_a + i) as u32, (first_b + j) as u32]));
            }
        }
        Self { is_symmetric, first_entry_of_row }
    }

    /// Calls `visit` for each entry of `a` in a row, with the entries of `b` that it meets and where they are stored.
    #[inline(always)]
    fn for_each_line(&self, row: usize, a: &LocalColumns, b: &LocalColumns, mut visit: impl FnMut(f64, &[f64], usize)) {
        let (of_b, mut place) = (b.row(row).1, self.first_entry_of_row[row] as usize);
        match (a.row(row).1, of_b) {
            // Group effects are by far the commonest case, and a known length spares them the loops.
            (&[x], &[y]) => visit(x, &[y], place),
            (of_a, _) => {
                for (i, &x) in of_a.iter().enumerate() {
                    let line = if self.is_symmetric { &of_b[..=i] } else { of_b };
                    visit(x, line, place);
                    place += line.len();
                }
            }
        }
    }

    /// Adds Aᵀ diag(curvature) B to the `entries`.
    pub fn add_gram(&self, a: &LocalColumns, b: &LocalColumns, curvature: &[f64], entries: &mut [f64]) {
        vectorized(
            #[inline(always)]
            || {
                for (row, weight) in curvature.iter().enumerate() {
                    self.for_each_line(
                        row,
                        a,
                        b,
                        #[inline(always)]
                        |x, line, place| {
                            let out = entries[place..][..line.len()].iter_mut();
                            out.zip(line).for_each(|(entry, y)| *entry += weight * x * y);
                        },
                    );
                }
            },
        );
    }

    /// Σ a_i Z_ij b_j over one row's stored entries, for the matrix Z that has these `entries`.
    #[inline(always)]
    pub fn form(&self, row: usize, a: &LocalColumns, b: &LocalColumns, entries: &[f64]) -> f64 {
        let mut sum = 0.0;
        self.for_each_line(
            row,
            a,
            b,
            #[inline(always)]
            |x, line, place| {
                sum += x * if let [y] = line { y * entries[place] } else { dot(line, &entries[place..][..line.len()]) }
            },
        );
        sum
    }
}
