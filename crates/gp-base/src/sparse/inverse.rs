//! The entries of A⁻¹ that lie in the pattern of A's factor, by Takahashi's recursion.
//!
//! Z = A⁻¹ satisfies ZL = L⁻ᵀD⁻¹, which is upper triangular. For a supernode with columns S and rows R below them,
//! let X = L_SS⁻¹ and B = L_RS X. Then Z_RS = -Z_RR B and Z_SS = XᵀD_S⁻¹X - BᵀZ_RS. Elimination joins all the rows
//! of R to each other, so Z_RR lies in the pattern of later supernodes, and the recursion runs from the last one back.

use std::ops::Range;

use faer::reborrow::{Reborrow, ReborrowMut};
use faer::{MatMut, MatRef};

use super::analysis::{Analysis, Supernode};
use super::factor::Factor;
use crate::linalg::{Part, invert_lower, multiply, multiply_add_lower, multiply_parts};
use crate::threads::join;

/// Z in the factor's storage, with the memory that computing it takes.
#[derive(Debug, Default)]
pub struct SelectedInverse {
    values: Vec<f64>,
    workers: [Worker; 2],
}

/// One thread's memory.
#[derive(Debug, Default)]
struct Worker {
    scratch: Vec<f64>,
    places: Vec<u32>,
}

/// The part of Z that is known when a supernode's turn comes: two runs of the storage, each with its offset.
type Known<'a> = [(usize, &'a [f64]); 2];

impl SelectedInverse {
    /// Writes A⁻¹ at each of the entries that were analysed. It costs about twice what the factorisation did.
    pub fn compute(&mut self, factor: &Factor<'_>, entries: &mut [f64]) {
        let (analysis, [first, second]) = (factor.analysis, &mut self.workers);
        self.values.resize(factor.values.len(), 0.0);
        let ([middle, end], count) = (analysis.forests, analysis.supernode_count());
        let [middle_offset, end_offset] = [middle, end]
            .map(|index| if index < count { analysis.supernode(index).offset } else { factor.values.len() });
        let (forests, trunk) = self.values.split_at_mut(end_offset);
        first.invert(factor, end..count, (end_offset, trunk), (usize::MAX, &[]));
        if end > 0 {
            let ((left, right), trunk) = (forests.split_at_mut(middle_offset), (end_offset, &*trunk));
            join(
                || first.invert(factor, 0..middle, (0, left), trunk),
                || second.invert(factor, middle..end, (middle_offset, right), trunk),
            );
        }
        entries.iter_mut().zip(&analysis.place_in_factor).for_each(|(entry, &at)| *entry = self.values[at as usize]);
    }
}

impl Worker {
    /// Fills the `values` of some `supernodes`, whose other ancestors are all in the `trunk`.
    fn invert(
        &mut self,
        factor: &Factor<'_>,
        supernodes: Range<usize>,
        (offset, values): (usize, &mut [f64]),
        trunk: (usize, &[f64]),
    ) {
        let analysis = factor.analysis;
        for node in supernodes.rev().map(|index| analysis.supernode(index)) {
            let end = node.column(node.width);
            let (own, later) = values[node.offset - offset..].split_at_mut(end - node.offset);
            let (lower, known) = (&factor.values[node.offset..end], [(end, &*later), trunk]);
            if node.width == 1 {
                self.column(analysis, node, lower, known, own)
            } else {
                self.block(analysis, node, lower, known, own)
            }
        }
    }

    fn column(&mut self, analysis: &Analysis, node: Supernode<'_>, lower: &[f64], known: Known<'_>, own: &mut [f64]) {
        let ((diagonal, out), below) = (own.split_at_mut(1), &lower[1..]);
        out.fill(0.0);
        for_each_later_column(analysis, node, known, &mut self.places, |j, later, places| {
            let mut sum = later[places[0] as usize] * below[j];
            for ((out, entry), place) in out[j + 1..].iter_mut().zip(&below[j + 1..]).zip(&places[1..]) {
                let z = later[*place as usize];
                *out -= z * below[j];
                sum += z * entry;
            }
            out[j] -= sum;
        });
        diagonal[0] = lower[0].recip() - out.iter().zip(below).map(|(z, entry)| z * entry).sum::<f64>();
    }

    fn block(&mut self, analysis: &Analysis, node: Supernode<'_>, lower: &[f64], known: Known<'_>, own: &mut [f64]) {
        let (width, count) = (node.width, node.below.len());
        self.scratch.resize(self.scratch.len().max(count * count + count * width + 2 * width * width), 0.0);
        let mut memory = &mut self.scratch[..];
        let mut take = |rows: usize, columns: usize| {
            let taken = memory.split_off_mut(..rows * columns).unwrap_or_default();
            MatMut::from_column_major_slice_mut(taken, rows, columns)
        };
        let (mut gathered, mut b) = (take(count, count), take(count, width));
        let (mut x, mut scaled) = (take(width, width), take(width, width));
        // Only the lower triangles of these two are written below, and the scratch memory holds old values.
        x.fill(0.0);
        scaled.fill(0.0);

        for_each_later_column(analysis, node, known, &mut self.places, |j, later, places| {
            for (i, &place) in (j..).zip(places) {
                (gathered[(i, j)], gathered[(j, i)]) = (-later[place as usize], -later[place as usize]);
            }
        });
        let (diagonal_block, below) = MatRef::from_column_major_slice(lower, node.height(), width).split_at_row(width);
        scaled.copy_from_triangular_lower(diagonal_block);
        scaled.rb_mut().diagonal_mut().fill(1.0);
        invert_lower(x.rb_mut(), scaled.rb());
        for j in 0..width {
            (j..width).for_each(|i| scaled[(i, j)] = x[(i, j)] / diagonal_block[(i, i)]);
        }
        multiply_parts((b.rb_mut(), Part::Full), (below, Part::Full), (x.rb(), Part::Lower));

        let out = MatMut::from_column_major_slice_mut(own, node.height(), width);
        let (mut z_ss, mut z_rs) = out.split_at_row_mut(width);
        multiply(z_rs.rb_mut(), gathered.rb(), b.rb());
        multiply_parts((z_ss.rb_mut(), Part::Lower), (x.rb().transpose(), Part::Upper), (scaled.rb(), Part::Lower));
        multiply_add_lower(z_ss, -1.0, b.rb().transpose(), z_rs.rb());
    }
}

/// Visits the lower triangle of Z_RR by columns. `visit` gets a column's index j in R, that column of Z, and
/// the places in it of R's rows from j on.
#[inline(always)]
fn for_each_later_column(
    analysis: &Analysis,
    node: Supernode<'_>,
    known: Known<'_>,
    places: &mut Vec<u32>,
    mut visit: impl FnMut(usize, &[f64], &[u32]),
) {
    analysis.for_each_update(
        node,
        places,
        #[inline(always)]
        |j, column, places| {
            let (offset, values) = known[usize::from(column >= known[1].0)];
            visit(j, &values[column - offset..], places);
        },
    );
}
