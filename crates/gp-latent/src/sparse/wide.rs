//! Local columns that are so wide, and have so many rows in each level, that passes over the rows are dense products.
//! A basis with `by` on a large table has such columns.

use std::ops::Range;

use faer::{Mat, MatMut, MatRef};
use gp_base::linalg::{Part, multiply, multiply_add, multiply_parts};
use gp_base::simd::dot;

use super::row_columns::add_scaled;
use crate::local::LocalColumns;

/// With fewer columns or fewer rows in a level, calling a product takes longer than a loop over the rows.
const LEAST_WIDTH: usize = 12;
const LEAST_ROWS: usize = 32;

/// The rows that one product takes, so that they stay in the cache.
const PANEL_ROWS: usize = 256;

pub(super) struct WideColumns {
    /// The rows in the order of their levels, and a column of `values` for each.
    rows: Vec<usize>,
    values: Mat<f64>,
    /// Runs of those in one level, each with the first node of that level.
    panels: Vec<(usize, Range<usize>)>,
}

impl WideColumns {
    /// The same `columns` by level, if that is worth the copy.
    pub fn new(columns: &LocalColumns) -> Option<Self> {
        let width = columns.rows().next()?.1.len();
        if width < LEAST_WIDTH || columns.rows().any(|(_, values)| values.len() != width) {
            return None;
        }
        let mut rows: Vec<usize> = (0..columns.rows().len()).collect();
        rows.sort_by_key(|&row| columns.firsts[row]);
        let levels = rows.chunk_by(|&a, &b| columns.firsts[a] == columns.firsts[b]);
        let place = |next: &mut usize, run: &[usize]| {
            Some((columns.firsts[run[0]], std::mem::replace(next, *next + run.len())..*next))
        };
        let panels: Vec<_> = levels.flat_map(|level| level.chunks(PANEL_ROWS)).scan(0, place).collect();
        (rows.len() >= LEAST_ROWS * panels.len()).then(|| Self {
            values: Mat::from_fn(width, rows.len(), |j, k| columns.row(rows[k]).1[j]),
            rows,
            panels,
        })
    }

    /// Each panel's first node, its rows and their values.
    fn panels(&self) -> impl Iterator<Item = (usize, &[usize], MatRef<'_, f64>)> {
        self.panels
            .iter()
            .map(|(first, run)| (*first, &self.rows[run.clone()], self.values.subcols(run.start, run.len())))
    }

    /// Room for so many numbers of each row in a panel.
    fn scratch(height: usize) -> Mat<f64> {
        Mat::zeros(height, PANEL_ROWS)
    }

    /// Adds Φᵀ diag(curvature) Φ to the `entries`. A row's level has its lower triangle there by rows, from the
    /// `first_entry` of that row.
    pub fn add_gram(&self, curvature: &[f64], first_entry: &[u32], entries: &mut [f64]) {
        let width = self.values.nrows();
        let (mut weighted, mut gram) = (Self::scratch(width), Mat::zeros(width, width));
        for (_, rows, values) in self.panels() {
            let weighted =
                gather(&mut weighted, rows.iter().zip(values.col_iter()).map(|(&row, own)| (curvature[row], own)));
            multiply_parts((gram.as_mut(), Part::Lower), (weighted, Part::Full), (values.transpose(), Part::Full));
            let own = &mut entries[first_entry[rows[0]] as usize..];
            own.iter_mut().zip(lower_by_rows(width)).for_each(|(entry, place)| *entry += gram[place]);
        }
    }

    /// Adds D diag(curvature) Φ to the `coupling`, in which each node has its `place`. D has a column for each row.
    pub fn add_coupling(
        &self,
        curvature: &[f64],
        dense: MatRef<'_, f64>,
        place: &[u32],
        mut coupling: MatMut<'_, f64>,
    ) {
        let mut weighted = Self::scratch(dense.nrows());
        for (first, rows, values) in self.panels() {
            let weighted = gather(&mut weighted, rows.iter().map(|&row| (curvature[row], dense.col(row))));
            multiply_add(
                coupling.as_mut().subcols_mut(place[first] as usize, values.nrows()),
                1.0,
                weighted,
                values.transpose(),
            );
        }
    }

    /// Adds to each row's `variances` its φᵀZφ. The `entries` of Z lie as those of a Gram matrix do, with the diagonal
    /// halved.
    pub fn add_variances(&self, first_entry: &[u32], entries: &[f64], variances: &mut [f64]) {
        let width = self.values.nrows();
        let (mut images, mut half) = (Self::scratch(width), Mat::zeros(width, width));
        for ((_, rows, values), (_, run)) in self.panels().zip(&self.panels) {
            lower_by_rows(width)
                .zip(&entries[first_entry[rows[0]] as usize..])
                .for_each(|(place, entry)| half[place] = *entry);
            multiply(images.subcols_mut(0, rows.len()), half.as_ref(), values);
            for (k, &row) in rows.iter().enumerate() {
                variances[row] += 2.0 * dot(images.col_as_slice(k), self.values.col_as_slice(run.start + k));
            }
        }
    }

    /// Adds Φ times `N` columns on the `nodes` to their `images` in the rows.
    pub fn add_images<const N: usize>(&self, nodes: &[[f64; N]], images: &mut [[f64; N]]) {
        let mut products = Self::scratch(N);
        for (first, rows, values) in self.panels() {
            let own =
                MatRef::from_column_major_slice(nodes[first..][..values.nrows()].as_flattened(), N, values.nrows());
            multiply(products.subcols_mut(0, rows.len()), own, values);
            rows.iter().enumerate().for_each(|(k, &row)| add_scaled(&mut images[row], 1.0, products.col_as_slice(k)));
        }
    }
}

/// Writes some `columns` to the first ones of `out`, each times its weight, and returns those.
fn gather<'a, 'b>(
    out: &'a mut Mat<f64>,
    columns: impl ExactSizeIterator<Item = (f64, faer::ColRef<'b, f64>)>,
) -> MatRef<'a, f64> {
    let count = columns.len();
    for (out, (weight, column)) in out.col_iter_mut().zip(columns) {
        faer::zip!(out, column).for_each(|faer::unzip!(out, value)| *out = weight * value);
    }
    out.subcols(0, count)
}

fn lower_by_rows(size: usize) -> impl Iterator<Item = (usize, usize)> {
    (0..size).flat_map(|i| (0..=i).map(move |j| (i, j)))
}
