//! The squared exponential in any number of inputs. The kernel is a product over the inputs, so its features are
//! products of one feature from each axis, and are indexed by tuples.
//!
//! On a grid, a product that the grid cannot tell from lower ones is exactly zero at the data, and is left out.

use faer::{Mat, MatRef};
use gp_kernels::internal::Radial;

use super::expansion::{Expansion, Monomial, distinct};
use super::hermite::{HermiteAxis, Site};

/// A feature may be neglected if it is this far below the smallest pivot, as a logarithm. Its sd is then 1e-10 of the
/// pivot, so its variance is lost in rounding even if elimination makes the pivot a hundred times smaller.
const DEPTH: f64 = 23.0;
/// With one input and up to this many rows, every feature is kept. The features are then square, and have an inverse in
/// closed form.
const FEW_ROWS: usize = 200;

#[derive(Debug)]
pub(super) struct Product {
    sd: f64,
    columns: Vec<usize>,
    axes: Vec<HermiteAxis>,
    /// The index along each axis of every feature that is kept.
    kept: Vec<Vec<usize>>,
    log_scales: Vec<f64>,
    /// The features of the remainder, in blocks. A block is written as a tuple that may be shorter than the axes. It
    /// fixes the index on each axis but its last, takes every index from the given one up on that axis, and takes any
    /// index on the later axes.
    blocks: Vec<Vec<usize>>,
    log_remainder: f64,
    log_neglected: f64,
    amplification: f64,
}

/// Visits the tuples whose logarithmic `sizes` add up to at least `cut`. `visit` is given each such tuple with `true`,
/// and after each run of them it is given the block beyond with `false`. The walk stops, and returns false, as soon as
/// `visit` returns false.
fn walk(sizes: &[Vec<f64>], cut: f64, prefix: &mut Vec<usize>, visit: &mut impl FnMut(&[usize], bool) -> bool) -> bool {
    let [first, later @ ..] = sizes else { return visit(prefix, true) };
    let best_later: f64 = later.iter().map(|sizes| sizes[0]).sum();
    let count = first.iter().take_while(|&size| size + best_later >= cut).count();
    (0..=count).all(|index| {
        prefix.push(index);
        let goes_on = if index < count { walk(later, cut - first[index], prefix, visit) } else { visit(prefix, false) };
        prefix.pop();
        goes_on
    })
}

/// Whether more than `count` tuples reach `cut`.
fn exceeds(sizes: &[Vec<f64>], cut: f64, count: usize) -> bool {
    let mut seen = 0;
    !walk(sizes, cut, &mut Vec::new(), &mut |_, is_kept| {
        seen += usize::from(is_kept);
        seen <= count
    })
}

impl Product {
    /// Keeps the features that are not negligible beside the `rank` largest ones, or beside noise of sd
    /// exp(`log_floor`). Returns `None` if that is more than `most` features.
    pub fn new(radial: &Radial, x: MatRef<'_, f64>, log_floor: f64, rank: usize, most: usize) -> Option<Self> {
        let log_sd = radial.sd.ln();
        let keeps_all = radial.inputs.len() == 1 && x.nrows() <= FEW_ROWS;
        let noise_cut = if keeps_all { f64::NEG_INFINITY } else { (log_floor - log_sd).min(0.0) - DEPTH };
        let axis =
            |&(column, lengthscale): &(usize, f64)| HermiteAxis::new(distinct(x, column), lengthscale, noise_cut);
        let (columns, axes): (Vec<usize>, Vec<HermiteAxis>) = (
            radial.inputs.iter().map(|input| input.0).collect(),
            radial.inputs.iter().map(axis).collect::<Option<_>>()?,
        );

        let largest: Vec<Vec<f64>> = (axes.iter().zip(&columns))
            .map(|(axis, &column)| axis.at_data(x.col(column)).col_iter().map(|feature| feature.norm_max()).collect())
            .collect();
        let falling = |(axis, largest): (&HermiteAxis, &Vec<f64>)| {
            let mut sizes: Vec<f64> =
                largest.iter().zip(&axis.log_scales).map(|(value, scale)| value.ln() + scale).collect();
            (1..sizes.len()).rev().for_each(|k| sizes[k - 1] = sizes[k - 1].max(sizes[k]));
            sizes
        };
        let sizes: Vec<Vec<f64>> = axes.iter().zip(&largest).map(falling).collect();
        let (mut below, mut above) = (sizes.iter().filter_map(|sizes| sizes.last()).sum::<f64>() - 1.0, 1.0);
        if !below.is_finite() {
            return None;
        }
        // Bisection finds the size of the feature of this rank. Half a unit of the logarithm is nothing beside `DEPTH`.
        while above - below > 0.5 {
            let middle = below.midpoint(above);
            if exceeds(&sizes, middle, rank - 1) { below = middle } else { above = middle }
        }
        let cut = noise_cut.max(below - DEPTH);
        if exceeds(&sizes, cut, most) {
            return None;
        }

        let (mut kept, mut blocks) = (Vec::new(), Vec::new());
        walk(&sizes, cut, &mut Vec::new(), &mut |tuple, is_kept| {
            if is_kept { &mut kept } else { &mut blocks }.push(tuple.to_vec());
            true
        });
        let log_scale = |tuple: &Vec<usize>| log_sd + log_scale(&axes, tuple);
        let is_zero_at_data = |block: &&Vec<usize>| {
            let d = block.len() - 1;
            axes[d].is_complete && block[d] == sizes[d].len()
        };
        let used = |d: usize| kept.iter().map(|tuple| tuple[d] + 1).max().unwrap_or(0);
        let errors = (0..axes.len()).flat_map(|d| (0..used(d)).map(move |k| (d, k)));
        // An error in a feature that is far below the noise matters correspondingly less.
        let amplification = errors
            .map(|(d, k)| axes[d].amplification(k, largest[d][k]) * (log_sd + sizes[d][k] - log_floor).min(0.0).exp());
        Some(Self {
            sd: radial.sd,
            amplification: amplification.fold(1.0, f64::max),
            log_scales: kept.iter().map(log_scale).collect(),
            log_remainder: blocks.iter().map(log_scale).fold(f64::NEG_INFINITY, f64::max),
            log_neglected: blocks
                .iter()
                .filter(|block| !is_zero_at_data(block))
                .map(log_scale)
                .fold(f64::NEG_INFINITY, f64::max),
            columns,
            axes,
            kept,
            blocks,
        })
    }

    fn point(&self, x: MatRef<'_, f64>, row: usize) -> Vec<Site> {
        self.axes.iter().zip(&self.columns).map(|(axis, &column)| axis.point(x[(row, column)])).collect()
    }

    fn monomial(&self, monomial: &Monomial) -> Vec<Site> {
        let centres =
            |column: usize| monomial.iter().filter(|factor| factor.0 == column).map(|factor| factor.1).collect();
        self.axes.iter().zip(&self.columns).map(|(axis, &column)| axis.monomial(centres(column))).collect()
    }

    /// Returns the inner product of two sites over the features that are not kept. For a point with itself it is a sum
    /// of squares, so it cannot cancel.
    fn inner_remainder(&self, point: &[Site], other: &[Site]) -> f64 {
        let tails: Vec<Vec<f64>> = (0..self.axes.len()).map(|d| self.axes[d].tails(&point[d], &other[d])).collect();
        let log_unit = self.log_remainder - self.sd.ln();
        let of_block = |block: &Vec<usize>| {
            let along = |d: usize| match block.get(d) {
                Some(&k) if d + 1 < block.len() => point[d].features[k] * other[d].features[k],
                index => tails[d][index.copied().unwrap_or(0)],
            };
            (0..self.axes.len()).map(along).product::<f64>()
                * (other[0].power() * (log_scale(&self.axes, block) - log_unit)).exp()
        };
        self.blocks.iter().map(of_block).sum()
    }
}

/// Returns the logarithm of the scale of a feature, or of the first feature in a block.
fn log_scale(axes: &[HermiteAxis], tuple: &[usize]) -> f64 {
    axes.iter().enumerate().map(|(d, axis)| axis.log_scales[tuple.get(d).copied().unwrap_or(0)]).sum()
}

impl Expansion for Product {
    fn log_scales(&self) -> &[f64] {
        &self.log_scales
    }

    fn features(&self, x: MatRef<'_, f64>) -> Mat<f64> {
        let mut features = Mat::ones(x.nrows(), self.kept.len());
        for (d, (axis, &column)) in self.axes.iter().zip(&self.columns).enumerate() {
            let along = axis.features(x.col(column));
            for (j, tuple) in self.kept.iter().enumerate() {
                features
                    .col_as_slice_mut(j)
                    .iter_mut()
                    .zip(along.col_as_slice(tuple[d]))
                    .for_each(|(value, along)| *value *= along);
            }
        }
        features
    }

    fn log_remainder(&self) -> f64 {
        self.log_remainder
    }

    fn remainder(&self, a: MatRef<'_, f64>, b: MatRef<'_, f64>) -> Mat<f64> {
        let points = |x: MatRef<'_, f64>| (0..x.nrows()).map(|row| self.point(x, row)).collect::<Vec<_>>();
        let (rows, columns) = (points(a), (a != b).then(|| points(b)));
        Mat::from_fn(a.nrows(), b.nrows(), |i, j| self.inner_remainder(&rows[i], &columns.as_ref().unwrap_or(&rows)[j]))
    }

    fn log_neglected(&self) -> Option<f64> {
        Some(self.log_neglected)
    }

    fn coordinates(&self, monomial: &Monomial) -> Option<Vec<f64>> {
        let sites =
            monomial.iter().all(|(column, _)| self.columns.contains(column)).then(|| self.monomial(monomial))?;
        let coordinate =
            |tuple: &Vec<usize>| sites.iter().zip(tuple).map(|(site, &k)| site.features[k]).product::<f64>() / self.sd;
        Some(self.kept.iter().map(coordinate).collect())
    }

    fn monomial_remainder(&self, monomial: &Monomial, x: MatRef<'_, f64>) -> Vec<f64> {
        let monomial = self.monomial(monomial);
        (0..x.nrows()).map(|row| self.inner_remainder(&self.point(x, row), &monomial) / self.sd).collect()
    }

    fn inverse_features(&self, x: MatRef<'_, f64>) -> Option<Mat<f64>> {
        if self.log_neglected > f64::NEG_INFINITY || self.kept.len() != x.nrows() {
            return None;
        }
        let mut inverse = Mat::ones(self.kept.len(), x.nrows());
        for (d, (axis, &column)) in self.axes.iter().zip(&self.columns).enumerate() {
            for row in 0..x.nrows() {
                let along = axis.inverse_column(x[(row, column)])?;
                inverse
                    .col_as_slice_mut(row)
                    .iter_mut()
                    .zip(&self.kept)
                    .for_each(|(value, tuple)| *value *= along[tuple[d]]);
            }
        }
        Some(inverse)
    }

    fn amplification(&self) -> f64 {
        self.amplification
    }
}
