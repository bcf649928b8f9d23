//! The matrix Φ that maps weights to predictors, with each block in its cheapest form.

use std::ops::Range;

use faer::reborrow::ReborrowMut;
use faer::{Mat, MatMut, MatRef};
use gp_base::linalg::{column, column_mut, multiply, multiply_add, multiply_add_lower, used_rows};
use gp_base::simd::{add_products, write_products};
use gp_hsgp::internal::{SineColumns, SineSeries, SineSurface, Sums};

use crate::block::{BlockColumns, Shape};
use crate::prior::PlacedColumns;

/// Rows of a block that are weighted at once for a Gram matrix.
const PANEL_ROWS: usize = 256;

/// Against fewer columns than this, a recurrence of sines for each is quicker than one product with the sines written out.
const FEW_COLUMNS: usize = 6;

/// So many columns bring a matrix product near its full speed, and their images take less memory than a surface does.
const COLUMNS_AT_ONCE: usize = 24;

/// A variance that is this share of the terms which it is summed from still has about nine digits.
const LEAST_SHARE_LEFT: f64 = 1e-6;

enum Storage {
    Stored(Mat<f64>),
    Sines(SineColumns),
    /// Each row is 1 in one column.
    Indicators(Vec<usize>),
}

struct Block {
    predictor: usize,
    weights: Range<usize>,
    storage: Storage,
    /// A stored block again, if it is series of sines end to end: a recurrence is faster than reading it.
    series: Vec<(Range<usize>, SineSeries)>,
    surface: Option<Box<SineSurface>>,
}

/// A vector over predictors holds all rows of the first predictor, then all of the next.
pub(crate) struct Columns {
    rows: usize,
    size: usize,
    predictors: usize,
    varying: usize,
    blocks: Vec<Block>,
}

/// What products with [`Columns`] need on one thread. Each part grows on first use.
#[derive(Default)]
pub(crate) struct Scratch {
    sums: Sums,
    column: Vec<f64>,
    unit: Vec<f64>,
    panels: [Vec<f64>; 2],
}

impl Columns {
    /// For `size` weights in all. The columns of predictors that the likelihood does not read are left out.
    pub fn new(shape: Shape, size: usize, placed: impl IntoIterator<Item = PlacedColumns>) -> Self {
        let mut blocks: Vec<Block> = Vec::new();
        for next in placed
            .into_iter()
            .filter(|block| block.predictor < shape.predictors)
            .map(|block| Block::new(shape.rows, block))
        {
            match (blocks.last_mut(), next) {
                // One product serves neighbouring stored blocks.
                (
                    Some(Block { predictor, weights, storage: Storage::Stored(joined), series, surface: None }),
                    Block {
                        predictor: same,
                        weights: more,
                        storage: Storage::Stored(added),
                        series: further,
                        surface: None,
                    },
                ) if *predictor == same && series.is_empty() == further.is_empty() => {
                    joined.resize_with(shape.rows, weights.len() + more.len(), |i, j| added[(i, j - weights.len())]);
                    weights.end = more.end;
                    series.extend(further);
                }
                (_, next) => blocks.push(next),
            }
        }
        Self { rows: shape.rows, size, predictors: shape.predictors, varying: shape.varying, blocks }
    }

    /// Every entry of one block's `columns` over so many `rows`.
    pub fn store(rows: usize, columns: BlockColumns) -> Mat<f64> {
        let size = columns.size();
        match columns {
            BlockColumns::Stored { matrix, .. } => matrix,
            BlockColumns::Sines(_, sines) => sines.to_matrix(rows, size),
            BlockColumns::Local { sparsity, values } => {
                let (mut matrix, runs) = (Mat::zeros(rows, size), values.chunks(sparsity.units.row_width()));
                for (row, (&first, values)) in sparsity.first_of_row.iter().zip(runs).enumerate() {
                    (first..).zip(values).for_each(|(j, &value)| matrix[(row, j)] = value);
                }
                matrix
            }
        }
    }

    /// out = Φw, for one or more vectors of weights laid end to end.
    pub fn multiply(&self, weights: &[f64], out: &mut [f64]) {
        let (length, count) = (self.predictors * self.rows, out.len() / (self.predictors * self.rows));
        out.fill(0.0);
        for block in &self.blocks {
            let first_row = block.predictor * self.rows;
            if count == 1 && !block.series.is_empty() {
                let out = &mut out[first_row..][..self.rows];
                block.series.iter().for_each(|(run, sines)| sines.add_product(&weights[run.clone()], out));
                continue;
            }
            if let Storage::Stored(matrix) = &block.storage {
                let weights = MatRef::from_column_major_slice(weights, self.size, count)
                    .subrows(block.weights.start, block.weights.len());
                let out = MatMut::from_column_major_slice_mut(out, length, count).subrows_mut(first_row, self.rows);
                let used = used_rows(weights);
                multiply_add(out, 1.0, matrix.subcols(0, used), weights.subrows(0, used));
                continue;
            }
            for (weights, out) in weights.chunks(self.size).zip(out.chunks_mut(length)) {
                block.storage.add_product(&weights[block.weights.clone()], &mut out[first_row..][..self.rows]);
            }
        }
    }

    pub fn to_matrix(&self) -> Mat<f64> {
        let mut matrix = Mat::zeros(self.predictors * self.rows, self.size);
        for block in &self.blocks {
            for (k, j) in block.weights.clone().enumerate() {
                block.write_column(
                    k,
                    &mut Vec::new(),
                    &mut matrix.col_as_slice_mut(j)[block.predictor * self.rows..][..self.rows],
                );
            }
        }
        matrix
    }

    /// out = Φᵀ values, for the weights of the predictors that the `values` reach.
    pub fn project(&self, values: &[f64], scratch: &mut Scratch, out: &mut [f64]) {
        for block in self.blocks.iter().filter(|block| block.predictor * self.rows < values.len()) {
            let values = &values[block.predictor * self.rows..][..self.rows];
            if block.series.is_empty() {
                block.storage.project(values, &mut scratch.sums, &mut out[block.weights.clone()]);
            }
            for (run, sines) in &block.series {
                sines.project(values, &mut scratch.sums, &mut out[run.clone()]);
            }
        }
    }

    /// Adds each row's variance of the only varying predictor to `variances` that are zero, from a `root` of the weights'
    /// covariance Σ. It fails, and may spoil them, unless a surface of sines has most of the weights and leaves enough digits.
    ///
    /// The surface's own part of φᵀΣφ is cheap. The rest takes Φ times the column of Σ of each other weight.
    pub fn add_surface_variances(&self, root: MatRef<'_, f64>, scratch: &mut Scratch, variances: &mut [f64]) -> bool {
        let blocks = || self.blocks.iter().filter(|block| block.predictor == 0);
        let is_main = |block: &&Block| self.varying == 1 && 2 * block.weights.len() > self.size;
        let Some(Block { weights: own, surface: Some(surface), .. }) = blocks().find(is_main) else { return false };
        let (of_surface, mut covariance) = (root.subrows(own.start, own.len()), Mat::zeros(own.len(), own.len()));
        multiply_add_lower(covariance.as_mut(), 1.0, of_surface, of_surface.transpose());
        let terms = surface.add_forms(covariance.as_ref(), variances);

        let others = blocks().filter(|block| block.weights != *own);
        let others: Vec<(&Block, usize)> =
            others.flat_map(|block| block.weights.clone().map(move |j| (block, j))).collect();
        let (length, mut with_all, mut images) = (self.predictors * self.rows, Vec::new(), Vec::new());
        scratch.column.resize(self.rows, 0.0);
        for group in others.chunks(if others.len() < FEW_COLUMNS { 1 } else { COLUMNS_AT_ONCE }) {
            with_all.resize(group.len() * self.size, 0.0);
            images.resize(group.len() * length, 0.0);
            let of_group = Mat::from_fn(root.ncols(), group.len(), |k, member| root[(group[member].1, k)]);
            multiply(
                MatMut::from_column_major_slice_mut(&mut with_all, self.size, group.len()),
                root,
                of_group.as_ref(),
            );
            for covariances in with_all.chunks_mut(self.size) {
                covariances[own.clone()].iter_mut().for_each(|entry| *entry *= 2.0);
            }
            self.multiply(&with_all, &mut images);
            for (&(block, j), image) in group.iter().zip(images.chunks(length)) {
                block.write_column(j - block.weights.start, &mut scratch.unit, &mut scratch.column);
                add_products(variances, &scratch.column, image);
            }
        }
        variances.iter().all(|&variance| variance > LEAST_SHARE_LEFT * terms)
    }

    /// out = ΦᵀWΦ, where `curvature` holds the rows of W_ab for each pair of predictors in turn.
    pub fn gram(&self, curvature: &[f64], scratch: &mut Scratch, out: &mut Mat<f64>) {
        for (index, a) in self.blocks.iter().enumerate() {
            // Two constant predictors never move, so their entries are never read.
            for b in self.blocks[..=index].iter().filter(|b| a.predictor.min(b.predictor) < self.varying) {
                let curvature = &curvature[(a.predictor * self.predictors + b.predictor) * self.rows..][..self.rows];
                let (target, source) = if a.rank() >= b.rank() { (a, b) } else { (b, a) };
                cross_product(target, source, curvature, scratch, out);
                for k in source.weights.clone().filter(|_| target.weights != source.weights) {
                    target.weights.clone().for_each(|j| out[(k, j)] = out[(j, k)]);
                }
            }
        }
    }
}

impl Block {
    fn new(rows: usize, PlacedColumns { predictor, weights, columns }: PlacedColumns) -> Self {
        let (storage, series, surface) = match columns {
            BlockColumns::Stored { matrix, series, surface } => (Storage::Stored(matrix), series, surface),
            BlockColumns::Sines(_, sines) => (Storage::Sines(sines), Vec::new(), None),
            BlockColumns::Local { sparsity, values }
                if values.len() == rows && values.iter().all(|&value| value == 1.0) =>
            {
                (Storage::Indicators(sparsity.first_of_row), Vec::new(), None)
            }
            local => (Storage::Stored(Columns::store(rows, local)), Vec::new(), None),
        };
        let place = |next: &mut usize, (length, sines)| Some((std::mem::replace(next, *next + length)..*next, sines));
        Self { predictor, series: series.into_iter().scan(weights.start, place).collect(), weights, storage, surface }
    }

    /// In a product of two blocks, the one of lower rank is weighted. Of two in the same form, that is the narrower.
    fn rank(&self) -> (u8, usize) {
        let form = match self.storage {
            Storage::Stored(_) => 0,
            Storage::Sines(_) => 1,
            Storage::Indicators(_) => 2,
        };
        (form, self.weights.len())
    }

    /// Some `rows`, perhaps each times a factor among `scales`. They are written to the `room` unless they are at hand.
    fn panel<'a>(&'a self, rows: Range<usize>, scales: Option<&[f64]>, room: &'a mut Vec<f64>) -> MatRef<'a, f64> {
        let (height, width) = (rows.len(), self.weights.len());
        if let (Storage::Stored(matrix), None) = (&self.storage, scales) {
            return matrix.subrows(rows.start, height);
        }
        room.resize(room.len().max(height * width), 0.0);
        let panel = &mut room[..height * width];
        match &self.storage {
            Storage::Sines(sines) => sines.write_panel(rows, scales, panel),
            Storage::Stored(matrix) => {
                for (k, column) in panel.chunks_mut(height).enumerate() {
                    write_products(column, &matrix.col_as_slice(k)[rows.clone()], scales.unwrap_or_default());
                }
            }
            Storage::Indicators(of_row) => {
                panel.fill(0.0);
                for (i, &k) in of_row[rows].iter().enumerate() {
                    panel[k * height + i] = scales.map_or(1.0, |scales| scales[i]);
                }
            }
        }
        MatRef::from_column_major_slice(panel, height, width)
    }

    fn write_column(&self, k: usize, unit: &mut Vec<f64>, out: &mut [f64]) {
        if let Storage::Stored(matrix) = &self.storage {
            return out.copy_from_slice(matrix.col_as_slice(k));
        }
        unit.clear();
        unit.extend((0..self.weights.len()).map(|j| f64::from(j == k)));
        out.fill(0.0);
        self.storage.add_product(unit, out);
    }
}

/// Writes targetᵀ diag(curvature) source to its place in `out`.
fn cross_product(target: &Block, source: &Block, curvature: &[f64], scratch: &mut Scratch, out: &mut Mat<f64>) {
    let mut block = out.as_mut().submatrix_mut(
        target.weights.start,
        source.weights.start,
        target.weights.len(),
        source.weights.len(),
    );
    let is_symmetric = target.weights == source.weights;
    if let Some(surface) = target.surface.as_ref().filter(|_| is_symmetric) {
        return surface.gram(curvature, block);
    }
    match (&target.storage, &source.storage) {
        (Storage::Sines(sines), _) if is_symmetric => sines.gram(curvature, &mut scratch.sums, block),
        (Storage::Indicators(of_target), Storage::Indicators(of_source)) => {
            block.fill(0.0);
            of_target.iter().zip(of_source).zip(curvature).for_each(|((&j, &k), weight)| block[(j, k)] += weight);
        }
        (Storage::Indicators(of_row), _) => {
            block.fill(0.0);
            for (first, curvature) in (0..).step_by(PANEL_ROWS).zip(curvature.chunks(PANEL_ROWS)) {
                let weighted = source.panel(first..first + curvature.len(), Some(curvature), &mut scratch.panels[0]);
                for (k, column) in weighted.col_iter().enumerate() {
                    of_row[first..].iter().zip(column.iter()).for_each(|(&j, entry)| block[(j, k)] += entry);
                }
            }
        }
        (Storage::Sines(sines), _) if source.weights.len() < FEW_COLUMNS => {
            scratch.column.resize(curvature.len(), 0.0);
            for (k, weight) in source.weights.clone().enumerate() {
                source.write_column(k, &mut scratch.unit, &mut scratch.column);
                scratch.column.iter_mut().zip(curvature).for_each(|(value, weight)| *value *= weight);
                let out = &mut out.col_as_slice_mut(weight)[target.weights.clone()];
                sines.project(&scratch.column, &mut scratch.sums, out);
            }
        }
        _ => {
            block.fill(0.0);
            for (first, curvature) in (0..).step_by(PANEL_ROWS).zip(curvature.chunks(PANEL_ROWS)) {
                let ([of_target, of_source], rows) = (&mut scratch.panels, first..first + curvature.len());
                let left = target.panel(rows.clone(), None, of_target).transpose();
                let weighted = source.panel(rows, Some(curvature), of_source);
                if is_symmetric {
                    multiply_add_lower(block.rb_mut(), 1.0, left, weighted)
                } else {
                    multiply_add(block.rb_mut(), 1.0, left, weighted)
                }
            }
            for k in (0..block.ncols()).filter(|_| is_symmetric) {
                (0..k).for_each(|j| block[(j, k)] = block[(k, j)]);
            }
        }
    }
}

impl Storage {
    fn add_product(&self, weights: &[f64], out: &mut [f64]) {
        match self {
            Self::Stored(matrix) => multiply_add(column_mut(out), 1.0, matrix.as_ref(), column(weights)),
            Self::Sines(sines) => sines.add_product(weights, out),
            Self::Indicators(of_row) => out.iter_mut().zip(of_row).for_each(|(out, &j)| *out += weights[j]),
        }
    }

    fn project(&self, values: &[f64], sums: &mut Sums, out: &mut [f64]) {
        match self {
            Self::Stored(matrix) => multiply(column_mut(out), matrix.transpose(), column(values)),
            Self::Sines(sines) => sines.project(values, sums, out),
            Self::Indicators(of_row) => {
                out.fill(0.0);
                of_row.iter().zip(values).for_each(|(&j, value)| out[j] += value);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use faer::ColRef;
    use gp_hsgp::internal::Axis;
    use gp_hsgp::{Basis, Interval};

    use super::*;

    /// A surface of 81 sines on so many rows, between a column of ones and so many `further` columns.
    fn surface_among_others(rows: usize, further: usize) -> Columns {
        let axes = vec![Axis::Sines(Interval::new(-0.5, 1.5).unwrap()); 2];
        let basis = Basis::from_tuples(axes, (0..81).flat_map(|j| [j / 9, j % 9]).collect());
        let x = Mat::from_fn(rows, 2, |i, k| (i as f64 * [0.618, 0.414][k]).fract());
        let surface = SineSurface::new(&basis, [x.col(0), x.col(1)]).map(Box::new);
        let blocks = [
            (0..1, Mat::ones(rows, 1), None),
            (1..82, basis.evaluate(x.as_ref()).unwrap(), surface),
            (82..82 + further, Mat::from_fn(rows, further, |i, j| ((i * (j + 1)) as f64).sin()), None),
        ];
        let placed = blocks.map(|(weights, matrix, surface)| PlacedColumns {
            predictor: 0,
            weights,
            columns: BlockColumns::Stored { matrix, series: Vec::new(), surface },
        });
        Columns::new(Shape { rows, predictors: 1, varying: 1 }, 82 + further, placed)
    }

    #[test]
    fn a_surface_beside_few_or_many_columns_has_the_dense_variances_and_gram_matrix() {
        for further in [2, FEW_COLUMNS, COLUMNS_AT_ONCE + 5] {
            let (rows, size, mut scratch) = (300, 82 + further, Scratch::default());
            let columns = surface_among_others(rows, further);
            let (phi, root) =
                (columns.to_matrix(), Mat::from_fn(size, size - 3, |j, k| ((j * j + j * k) as f64).cos()));

            let mut variances = vec![0.0; rows];
            assert!(columns.add_surface_variances(root.as_ref(), &mut scratch, &mut variances));
            for (variance, image) in variances.iter().zip((&phi * &root).row_iter()) {
                assert!((variance / image.squared_norm_l2() - 1.0).abs() < 1e-11);
            }

            let (curvature, mut gram) = (Vec::from_iter((0..rows).map(|i| (i as f64).cos())), Mat::zeros(size, size));
            columns.gram(&curvature, &mut scratch, &mut gram);
            assert!((gram - phi.transpose() * ColRef::from_slice(&curvature).as_diagonal() * &phi).norm_max() < 1e-10);
        }
    }
}
