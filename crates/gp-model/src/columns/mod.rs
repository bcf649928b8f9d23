//! The matrix Φ that maps weights to predictors, with each block in its cheapest form.

mod series;

use std::ops::Range;

use faer::reborrow::ReborrowMut;
use faer::{Mat, MatMut, MatRef};
use gp_base::linalg::{column, column_mut, multiply, multiply_add, multiply_add_lower};
use gp_hsgp::internal::{Axis, SineColumns, Sums};

use crate::design::Design;
use crate::sites::Sites;
use crate::terms::{Component, Group, Kind, Selection};

/// Rows of a stored block that are weighted at once for a Gram matrix.
const PANEL_ROWS: usize = 256;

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
    series: Vec<(Range<usize>, SineColumns)>,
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
    panel: Vec<f64>,
}

impl Columns {
    /// The columns of the first `predictors` predictors.
    pub fn new(design: &Design, inputs: MatRef<'_, f64>, sites: &[Sites], predictors: usize) -> Self {
        let latent = |sites: &Sites| Block {
            predictor: sites.predictor,
            weights: sites.weights(),
            storage: Storage::Indicators(sites.of_row.clone()),
            series: Vec::new(),
        };
        let mut blocks: Vec<Block> = sites.iter().map(latent).collect();
        let first = sites.last().map_or(0, |sites| sites.weights().end);
        for (component, weights) in design.layout(first).filter(|(component, _)| component.predictor < predictors) {
            let Some(storage) = Storage::new(design, component, inputs) else { continue };
            let series = series::of(component, inputs, &storage, weights.start).unwrap_or_default();
            match (blocks.last_mut(), storage) {
                // One product serves neighbouring stored blocks.
                (
                    Some(Block { predictor, weights: earlier, storage: Storage::Stored(joined), series: own }),
                    Storage::Stored(more),
                ) if *predictor == component.predictor && own.is_empty() == series.is_empty() => {
                    joined.resize_with(inputs.nrows(), earlier.len() + weights.len(), |i, j| {
                        more[(i, j - earlier.len())]
                    });
                    earlier.end = weights.end;
                    own.extend(series);
                }
                (_, storage) => blocks.push(Block { predictor: component.predictor, weights, storage, series }),
            }
        }
        Self { rows: inputs.nrows(), size: design.weight_count(first), predictors, varying: design.varying, blocks }
    }

    /// out = Φw, for one or more vectors of weights laid end to end.
    pub fn multiply(&self, weights: &[f64], out: &mut [f64]) {
        let (length, count) = (self.predictors * self.rows, out.len() / (self.predictors * self.rows));
        out.fill(0.0);
        for block in &self.blocks {
            let first_row = block.predictor * self.rows;
            if count == 1 && !block.series.is_empty() {
                let out = &mut out[first_row..][..self.rows];
                block.series.iter().for_each(|(own, sines)| sines.add_product(&weights[own.clone()], out));
                continue;
            }
            if let Storage::Stored(matrix) = &block.storage {
                let weights = MatRef::from_column_major_slice(weights, self.size, count)
                    .subrows(block.weights.start, block.weights.len());
                let out = MatMut::from_column_major_slice_mut(out, length, count).subrows_mut(first_row, self.rows);
                multiply_add(out, 1.0, matrix.as_ref(), weights);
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

    /// out = Φᵀ values.
    pub fn project(&self, values: &[f64], scratch: &mut Scratch, out: &mut [f64]) {
        for block in &self.blocks {
            let values = &values[block.predictor * self.rows..][..self.rows];
            if block.series.is_empty() {
                block.storage.project(values, &mut scratch.sums, &mut out[block.weights.clone()]);
            }
            for (own, sines) in &block.series {
                sines.project(values, &mut scratch.sums, &mut out[own.clone()]);
            }
        }
    }

    /// out = ΦᵀWΦ, where `curvature` holds the rows of W_ab for each pair of predictors in turn.
    pub fn gram(&self, curvature: &[f64], scratch: &mut Scratch, out: &mut Mat<f64>) {
        for (index, a) in self.blocks.iter().enumerate() {
            // Two constant predictors never move, so their entries are never read.
            for b in self.blocks[..=index].iter().filter(|b| a.predictor.min(b.predictor) < self.varying) {
                let curvature = &curvature[(a.predictor * self.predictors + b.predictor) * self.rows..][..self.rows];
                let (target, source) = if a.storage.rank() >= b.storage.rank() { (a, b) } else { (b, a) };
                cross_product(target, source, curvature, scratch, out);
                for k in source.weights.clone().filter(|_| target.weights != source.weights) {
                    target.weights.clone().for_each(|j| out[(k, j)] = out[(j, k)]);
                }
            }
        }
    }
}

impl Block {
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
    match (&target.storage, &source.storage) {
        (Storage::Sines(sines), _) if is_symmetric => sines.gram(curvature, &mut scratch.sums, block),
        (Storage::Indicators(of_target), Storage::Indicators(of_source)) => {
            block.fill(0.0);
            of_target.iter().zip(of_source).zip(curvature).for_each(|((&j, &k), weight)| block[(j, k)] += weight);
        }
        (Storage::Stored(left), Storage::Stored(right)) => {
            block.fill(0.0);
            for (first, curvature) in (0..).step_by(PANEL_ROWS).zip(curvature.chunks(PANEL_ROWS)) {
                scratch.panel.clear();
                for k in 0..right.ncols() {
                    scratch.panel.extend(
                        right.col_as_slice(k)[first..].iter().zip(curvature).map(|(value, weight)| value * weight),
                    );
                }
                let weighted = MatRef::from_column_major_slice(&scratch.panel, curvature.len(), right.ncols());
                let left = left.subrows(first, curvature.len()).transpose();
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
        _ => {
            for (k, weight) in source.weights.clone().enumerate() {
                scratch.column.resize(curvature.len(), 0.0);
                source.write_column(k, &mut scratch.unit, &mut scratch.column);
                scratch.column.iter_mut().zip(curvature).for_each(|(value, weight)| *value *= weight);
                target.storage.project(
                    &scratch.column,
                    &mut scratch.sums,
                    &mut out.col_as_slice_mut(weight)[target.weights.clone()],
                );
            }
        }
    }
}

/// Whether a component's columns take memory for every row.
pub(crate) fn is_stored(component: &Component) -> bool {
    !matches!(component.kind, Kind::Group(_)) && plain_sines(component).is_none()
}

/// The interval and the variable of a basis that is just the first sines of one input.
fn plain_sines(component: &Component) -> Option<(gp_hsgp::Interval, usize)> {
    let Kind::Smooth(smooth) = &component.kind else { return None };
    match (smooth.basis.as_ref()?.axes(), &component.variables()[..]) {
        (&[Axis::Sines(interval)], &[variable]) => Some((interval, variable)),
        _ => None,
    }
}

impl Storage {
    fn new(design: &Design, component: &Component, inputs: MatRef<'_, f64>) -> Option<Self> {
        if let Kind::Group(Group { variable, .. }) = component.kind {
            return Some(Self::Indicators(inputs.col(variable).iter().map(|&level| level as usize).collect()));
        }
        if let Some((interval, variable)) = plain_sines(component) {
            return Some(Self::Sines(SineColumns::new(
                interval,
                &inputs.col(variable).iter().copied().collect::<Vec<_>>(),
            )));
        }
        component.columns(&design.variables, inputs, Selection::default()).map(Self::Stored)
    }

    /// In a product of two blocks, the one of lower rank is taken column by column.
    fn rank(&self) -> u8 {
        match self {
            Self::Stored(_) => 0,
            Self::Sines(_) => 1,
            Self::Indicators(_) => 2,
        }
    }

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
