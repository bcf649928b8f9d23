//! Φ at some rows, as dense columns beside local ones, and the passes over those rows.

use std::ops::Range;
use std::sync::Arc;

use faer::reborrow::ReborrowMut;
use faer::{Mat, MatMut, MatRef};
use gp_base::linalg::{column, column_mut, multiply, multiply_add, multiply_add_lower};
use gp_base::simd::{short_dot, vectorized};
use gp_base::threads::{for_each, join};
use gp_hsgp::internal::Sums;

use super::pairs::Pair;
use super::recurrences::{Recurrences, Series};
use super::wide::WideColumns;
use crate::block::Shape;
use crate::local::LocalColumns;

/// Rows of the dense columns that one product takes, so that they stay in the cache.
const PANEL_ROWS: usize = 256;

/// Rows in one task of a pass that threads share. Fewer would take no longer than handing them over.
const TASK_ROWS: usize = 64 * PANEL_ROWS;

/// Up to four vector registers of dense columns count as few.
const NARROW: usize = 32;

pub(super) struct RowColumns {
    pub shape: Shape,
    /// The dense columns transposed, so that a row's entries are neighbours.
    dense: Mat<f64>,
    /// Each predictor's again by columns, if they are so few that a loop along a row would be mostly overhead.
    narrow: Vec<Option<Mat<f64>>>,
    /// Each predictor's dense columns once more, if they are mostly sines.
    recurrences: Arc<[Option<Recurrences>]>,
    /// The dense weights of each predictor.
    spans: Vec<Range<usize>>,
    /// Each block's predictor, and its columns over the nodes.
    local: Vec<(usize, LocalColumns)>,
    pairs: Vec<([usize; 2], Pair)>,
    /// Each of those blocks again if it is wide, once there are pairs.
    wide: Vec<Option<WideColumns>>,
}

impl RowColumns {
    pub fn new(shape: Shape, dense: Mat<f64>, spans: Vec<Range<usize>>, local: Vec<(usize, LocalColumns)>) -> Self {
        let by_columns = |span: &Range<usize>| dense.subrows(span.start, span.len()).transpose().to_owned();
        let narrow = spans.iter().map(|span| (span.len() <= NARROW).then(|| by_columns(span))).collect();
        let wide = local.iter().map(|_| None).collect();
        let recurrences = spans.iter().map(|_| None).collect();
        Self { shape, dense, narrow, recurrences, spans, local, pairs: Vec::new(), wide }
    }

    /// Has products with one vector take these `series` in place of their stored columns.
    pub fn with_series(self, series: &[Series]) -> Self {
        let of_span = |span: &Range<usize>| Recurrences::new(&self.dense, span.clone(), series);
        Self { recurrences: self.spans.iter().map(of_span).collect(), ..self }
    }

    /// Appends the `entries` that the local columns meet at, which products of two of them need.
    pub fn paired(self, entries: &mut Vec<[u32; 2]>) -> Self {
        let both = (0..self.local.len()).flat_map(|a| (0..=a).map(move |b| [a, b]));
        let pairs = both.map(|[a, b]| ([a, b], Pair::new(&self.local[a].1, &self.local[b].1, entries))).collect();
        let wide = self.local.iter().map(|(_, columns)| WideColumns::new(columns)).collect();
        Self { pairs, wide, ..self }
    }

    /// The same columns for products alone, with each node in the place of its `weight`.
    pub fn over_weights(&self, weight: &[u32]) -> Self {
        let renumber =
            |(predictor, columns): (usize, LocalColumns)| (predictor, columns.renumbered(|node| weight[node] as usize));
        let local = self.local.iter().cloned().map(renumber).collect();
        Self {
            recurrences: self.recurrences.clone(),
            ..Self::new(self.shape, self.dense.clone(), self.spans.clone(), local)
        }
    }

    /// Each node that one `predictor` reads in a `row`, with its multiplier.
    pub fn nodes_of(&self, predictor: usize, row: usize) -> impl Iterator<Item = (usize, f64)> {
        self.local_of(predictor)
            .map(move |columns| columns.row(row))
            .flat_map(|(first, values)| (first..).zip(values.iter().copied()))
    }

    fn dense_of(&self, predictor: usize) -> MatRef<'_, f64> {
        let span = &self.spans[predictor];
        self.narrow[predictor].as_ref().map_or(self.dense.subrows(span.start, span.len()), |narrow| narrow.transpose())
    }

    fn local_of(&self, predictor: usize) -> impl Iterator<Item = &LocalColumns> {
        self.local.iter().filter(move |(other, _)| *other == predictor).map(|(_, columns)| columns)
    }

    /// Every node that some row touches, with repeats.
    pub fn touched_nodes(&self) -> impl Iterator<Item = usize> {
        self.local
            .iter()
            .flat_map(|(_, columns)| columns.rows())
            .flat_map(|(first, values)| first..first + values.len())
    }

    /// out = Φw, for weights that are given on the `nodes` and on the `dense` columns.
    pub fn multiply(&self, nodes: &[f64], dense: &[f64], out: &mut [f64]) {
        for (predictor, out) in out.chunks_mut(self.shape.rows).enumerate() {
            let recurrences = &self.recurrences[predictor];
            recurrences.iter().for_each(|own| own.multiply(dense, out));
            for_each(out.chunks_mut(TASK_ROWS).enumerate(), |(task, out)| {
                if recurrences.is_none() {
                    let columns = self.dense_of(predictor).subcols(task * TASK_ROWS, out.len());
                    multiply(column_mut(out), columns.transpose(), column(&dense[self.spans[predictor].clone()]));
                }
                self.local_of(predictor).for_each(|columns| columns.add_product(task * TASK_ROWS, 1.0, nodes, out));
            });
        }
    }

    /// The first predictor's dense columns, for products with several vectors at once.
    pub fn dense_columns(&self) -> MatRef<'_, f64> {
        self.dense_of(0).transpose()
    }

    /// Adds what the `nodes` bring to the first predictor to `out`.
    pub fn add_local_product(&self, nodes: &[f64], out: &mut [f64]) {
        self.local_of(0).for_each(|columns| columns.add_product(0, 1.0, nodes, out));
    }

    /// Writes Φᵀ values for the `nodes` and for the `dense` weights.
    pub fn project(&self, values: &[f64], sums: &mut Sums, nodes: &mut [f64], dense: &mut [f64]) {
        self.project_on_nodes(values, nodes);
        dense.fill(0.0);
        for (predictor, values) in values.chunks(self.shape.rows).enumerate() {
            match &self.recurrences[predictor] {
                Some(recurrences) => recurrences.project(values, sums, dense),
                None => multiply(
                    column_mut(&mut dense[self.spans[predictor].clone()]),
                    self.dense_of(predictor),
                    column(values),
                ),
            }
        }
    }

    /// The same for the `nodes` alone.
    pub fn project_on_nodes(&self, values: &[f64], nodes: &mut [f64]) {
        nodes.fill(0.0);
        for (predictor, columns) in &self.local {
            columns.add_projection(&values[self.shape.rows_of(*predictor)], nodes);
        }
    }

    /// Writes ΦᵀWΦ in three parts: the `entries` among the nodes, the `coupling` of the dense weights to each touched
    /// node at its `place` among those, and the `dense` corner.
    pub fn gram(
        &self,
        curvature: &[f64],
        place: &[u32],
        (entries, coupling, dense): (&mut [f64], &mut [f64], &mut Mat<f64>),
        panel: &mut Vec<f64>,
    ) {
        let mut of_nodes = || {
            entries.fill(0.0);
            for ([a, b], pair) in &self.pairs {
                let (wide, a, b) = (self.wide[*a].as_ref().filter(|_| a == b), &self.local[*a], &self.local[*b]);
                let curvature = &curvature[self.shape.rows_of_pair(a.0, b.0)];
                match wide {
                    Some(wide) => wide.add_gram(curvature, &pair.first_entry_of_row, entries),
                    None => pair.add_gram(&a.1, &b.1, curvature, entries),
                }
            }
            self.write_coupling(curvature, place, coupling);
        };
        let mut of_dense = || self.write_dense_gram(curvature, panel, dense);
        if self.shape.rows > TASK_ROWS {
            join(of_nodes, of_dense);
        } else {
            of_nodes();
            of_dense();
        }
    }

    fn write_coupling(&self, curvature: &[f64], place: &[u32], coupling: &mut [f64]) {
        coupling.fill(0.0);
        let (size, touched) = (self.dense.nrows(), coupling.len() / self.dense.nrows().max(1));
        for ((a, columns), wide) in self.local.iter().zip(&self.wide) {
            for (b, span) in self.spans.iter().enumerate().filter(|(_, span)| !span.is_empty()) {
                if let Some(wide) = wide {
                    let all = MatMut::from_column_major_slice_mut(coupling, size, touched);
                    let (dense, out) =
                        (self.dense.subrows(span.start, span.len()), all.subrows_mut(span.start, span.len()));
                    wide.add_coupling(&curvature[self.shape.rows_of_pair(*a, b)], dense, place, out);
                    continue;
                }
                vectorized(
                    #[inline(always)]
                    || {
                        for (row, weight) in curvature[self.shape.rows_of_pair(*a, b)].iter().enumerate() {
                            let ((first, values), dense) =
                                (columns.row(row), &self.dense.col_as_slice(row)[span.clone()]);
                            for (value, node) in values.iter().zip(place[first] as usize..) {
                                add_scaled(&mut coupling[node * size + span.start..], weight * value, dense);
                            }
                        }
                    },
                );
            }
        }
    }

    fn write_dense_gram(&self, curvature: &[f64], panel: &mut Vec<f64>, out: &mut Mat<f64>) {
        out.fill(0.0);
        // Two constant predictors never move, so their entries are never read.
        let pairs = (0..self.shape.predictors).flat_map(|a| (0..self.shape.varying.min(a + 1)).map(move |b| (a, b)));
        for (a, b) in pairs {
            let (above, beside) = (&self.spans[a], &self.spans[b]);
            let mut block = out.submatrix_mut(above.start, beside.start, above.len(), beside.len());
            let panels = curvature[self.shape.rows_of_pair(a, b)].chunks(PANEL_ROWS);
            for (first, curvature) in (0..).step_by(PANEL_ROWS).zip(panels) {
                panel.clear();
                for (row, weight) in (first..).zip(curvature) {
                    panel.extend(self.dense.col_as_slice(row)[beside.clone()].iter().map(|value| value * weight));
                }
                let left = self.dense_of(a).subcols(first, curvature.len());
                let right = MatRef::from_row_major_slice(panel, curvature.len(), beside.len());
                if a == b {
                    multiply_add_lower(block.rb_mut(), 1.0, left, right)
                } else {
                    multiply_add(block.rb_mut(), 1.0, left, right)
                }
            }
        }
        mirror_lower(out);
    }

    /// Writes each row's covariances for nodes whose own covariance has these `entries`, with its diagonal halved.
    pub fn write_covariances(&self, entries: &[f64], covariances: &mut [f64]) {
        covariances.fill(0.0);
        for ([a, b], pair) in &self.pairs {
            let (wide, a, b) = (self.wide[*a].as_ref().filter(|_| a == b), &self.local[*a], &self.local[*b]);
            if let Some(wide) = wide {
                wide.add_variances(
                    &pair.first_entry_of_row,
                    entries,
                    &mut covariances[self.shape.rows_of_pair(a.0, a.0)],
                );
                continue;
            }
            // The stored entries are half of the form, and its mirror image goes to the mirrored pair of predictors.
            let (places, copies) = if a.0 == b.0 { (1, 2.0) } else { (2, 1.0) };
            for (first, second) in [(a.0, b.0), (b.0, a.0)].into_iter().take(places) {
                let tasks = covariances[self.shape.rows_of_pair(first, second)].chunks_mut(TASK_ROWS).enumerate();
                for_each(tasks, |(task, out)| {
                    vectorized(
                        #[inline(always)]
                        || {
                            for (out, row) in out.iter_mut().zip(task * TASK_ROWS..) {
                                *out += copies * pair.form(row, &a.1, &b.1, entries);
                            }
                        },
                    );
                });
            }
        }
    }

    /// Adds each row's covariances that come from `N` columns of a root, which is given on the `nodes` and on the
    /// `dense` weights. `images` is scratch.
    pub fn add_covariances<const N: usize>(
        &self,
        nodes: &[[f64; N]],
        dense: MatRef<'_, f64>,
        images: &mut Vec<f64>,
        covariances: &mut [f64],
    ) {
        let Shape { rows, varying, .. } = self.shape;
        images.resize(varying * rows * N, 0.0);
        let images = images.as_chunks_mut::<N>().0;
        for (predictor, images) in images.chunks_mut(rows).enumerate() {
            let root = dense.subrows(self.spans[predictor].start, self.spans[predictor].len());
            let blocks = || self.local.iter().zip(&self.wide).filter(|((other, _), _)| *other == predictor);
            for_each(images.chunks_mut(TASK_ROWS).enumerate(), |(task, images)| {
                let (first_row, count) = (task * TASK_ROWS, images.len());
                images.fill([0.0; N]);
                let out = MatMut::from_column_major_slice_mut(images.as_flattened_mut(), N, count);
                multiply(
                    out.subrows_mut(0, root.ncols()),
                    root.transpose(),
                    self.dense_of(predictor).subcols(first_row, count),
                );
                for ((_, columns), _) in blocks().filter(|(_, wide)| wide.is_none()) {
                    vectorized(
                        #[inline(always)]
                        || {
                            for (image, row) in images.iter_mut().zip(first_row..) {
                                let (first, values) = columns.row(row);
                                values
                                    .iter()
                                    .zip(&nodes[first..])
                                    .for_each(|(&value, node)| add_scaled(image, value, node));
                            }
                        },
                    );
                }
            });
            blocks().filter_map(|(_, wide)| wide.as_ref()).for_each(|wide| wide.add_images(nodes, images));
        }
        for (a, b) in (0..varying).flat_map(|a| (0..varying).map(move |b| (a, b))) {
            let both = images[self.shape.rows_of(a)].iter().zip(&images[self.shape.rows_of(b)]);
            let totals = covariances[self.shape.rows_of_pair(a, b)].iter_mut();
            vectorized(
                #[inline(always)]
                || {
                    for (total, (a, b)) in totals.zip(both) {
                        *total += short_dot(a, b);
                    }
                },
            );
        }
    }
}

/// out += scale · values, over the length of the `values`.
#[inline(always)]
pub(super) fn add_scaled(out: &mut [f64], scale: f64, values: &[f64]) {
    out[..values.len()].iter_mut().zip(values).for_each(|(out, value)| *out += scale * value);
}

/// Copies the lower triangle of a square matrix to the upper.
pub(crate) fn mirror_lower(matrix: &mut Mat<f64>) {
    for j in 0..matrix.ncols() {
        (0..j).for_each(|i| matrix[(i, j)] = matrix[(j, i)]);
    }
}
