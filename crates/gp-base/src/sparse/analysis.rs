//! What depends only on a matrix's pattern, and so is found once for all its factorisations.

use std::collections::BTreeSet;

use faer::Side;
use faer::sparse::SymbolicSparseColMat;
use faer::sparse::linalg::SupernodalThreshold;
use faer::sparse::linalg::cholesky::{
    CholeskySymbolicParams, SymbolicCholesky, SymbolicCholeskyRaw, SymmetricOrdering, factorize_symbolic_cholesky,
};

use super::updates::Updates;

/// A supernode of up to so many columns may have this share of stored zeros. faer's own table has 16 columns and 0.8 in
/// its second row. Wider supernodes save a fifth of the time where many short chains meet a shared one.
const RELAXATION: [(usize, f64); 4] = [(4, 1.0), (32, 0.9), (48, 0.1), (usize::MAX, 0.05)];

/// faer's own choice forms supernodes where a column has about 80 entries. The selected inverse gains from half as many.
const SUPERNODAL_THRESHOLD: SupernodalThreshold = SupernodalThreshold(0.5);

/// Fewer operations than this take under a tenth of a millisecond, which would not repay waking a thread.
const LEAST_SHARED_WORK: f64 = 2e5;

/// The factor has more entries than can be indexed or held.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct TooLarge;

/// The pattern of a symmetric matrix and of its factor. Rows are eliminated in the order of their numbers.
///
/// Values are passed in the order of the entries that were analysed.
pub struct Analysis {
    pub(super) symbolic: SymbolicCholesky<u32>,
    /// One triangle by columns, as faer reads it.
    pub(super) side: Side,
    pub(super) pattern: SymbolicSparseColMat<u32>,
    /// Where each entry is in that triangle, and in the factor's storage.
    pub(super) place_in_matrix: Vec<u32>,
    pub(super) place_in_factor: Vec<u32>,
    /// The supernode that holds each column.
    pub(super) supernode_of: Vec<u32>,
    /// Supernodes before the first of these numbers and those from there to the second are two forests, neither of
    /// which holds an ancestor of the other.
    pub(super) forests: [usize; 2],
    pub(super) updates: Option<Updates>,
}

/// Consecutive columns of the factor that have the same rows below their diagonal block.
///
/// They are stored column by column, each from the top of that block. D takes the place of L's unit diagonal.
#[derive(Debug, Clone, Copy)]
pub(super) struct Supernode<'a> {
    pub first: usize,
    pub width: usize,
    pub below: &'a [u32],
    pub offset: usize,
}

impl Supernode<'_> {
    #[inline(always)]
    pub fn height(&self) -> usize {
        self.width + self.below.len()
    }

    /// Where its `k`th column starts.
    #[inline(always)]
    pub fn column(&self, k: usize) -> usize {
        self.offset + k * self.height()
    }

    /// The place of a matrix `row` in each of its columns.
    pub fn place_of(&self, row: usize) -> usize {
        if row < self.first + self.width {
            row - self.first
        } else {
            self.width + self.below.partition_point(|&other| (other as usize) < row)
        }
    }
}

/// The `entries` as one triangle, and the place of each in it.
fn triangle(size: usize, entries: &[[u32; 2]], side: Side) -> (SymbolicSparseColMat<u32>, Vec<u32>) {
    let row_and_column =
        |&[i, j]: &[u32; 2]| if (i < j) == (side == Side::Upper) { (i, j as usize) } else { (j, i as usize) };
    let mut column_starts = vec![0; size + 1];
    entries.iter().map(row_and_column).for_each(|(_, column)| column_starts[column + 1] += 1);
    (0..size).for_each(|column| column_starts[column + 1] += column_starts[column]);
    let (mut next, mut rows) = (column_starts.clone(), vec![0; entries.len()]);
    let place = |(row, column): (u32, usize)| {
        let place = &mut next[column];
        rows[*place as usize] = row;
        std::mem::replace(place, *place + 1)
    };
    let places = entries.iter().map(row_and_column).map(place).collect();
    (SymbolicSparseColMat::new_unsorted_checked(size, size, column_starts, None, rows), places)
}

impl Analysis {
    /// For a matrix of this `size`. An entry stands for its mirror image too, and repeated entries are added up.
    pub fn new(size: usize, entries: &[[u32; 2]]) -> Result<Self, TooLarge> {
        Self::with_threshold(size, entries, SUPERNODAL_THRESHOLD)
    }

    pub(super) fn with_threshold(
        size: usize,
        entries: &[[u32; 2]],
        threshold: SupernodalThreshold,
    ) -> Result<Self, TooLarge> {
        i32::try_from(entries.len().max(size)).map_err(|_| TooLarge)?;
        let (mut pattern, mut place_in_matrix) = triangle(size, entries, Side::Upper);
        let mut settings = CholeskySymbolicParams { supernodal_flop_ratio_threshold: threshold, ..Default::default() };
        settings.supernodal_params.relax = Some(&RELAXATION);
        let symbolic =
            factorize_symbolic_cholesky(pattern.as_ref(), Side::Upper, SymmetricOrdering::Identity, settings)
                .map_err(|_| TooLarge)?;
        // faer's supernodal method reads the lower triangle, and would transpose the upper one at each factorisation.
        let side = if matches!(symbolic.raw(), SymbolicCholeskyRaw::Supernodal(_)) { Side::Lower } else { Side::Upper };
        if side == Side::Lower {
            (pattern, place_in_matrix) = triangle(size, entries, side);
        }
        let [place_in_factor, supernode_of] = [Vec::new(), Vec::new()];
        let mut analysis = Self {
            symbolic,
            side,
            pattern,
            place_in_matrix,
            place_in_factor,
            supernode_of,
            forests: [0; 2],
            updates: None,
        };
        analysis.supernode_of = (0..analysis.supernode_count())
            .flat_map(|index| std::iter::repeat_n(index as u32, analysis.supernode(index).width))
            .collect();
        analysis.place_in_factor = entries.iter().map(|&[i, j]| analysis.place(i.max(j), i.min(j))).collect();
        analysis.forests = analysis.find_forests();
        analysis.updates = Updates::new(&analysis);
        Ok(analysis)
    }

    /// The two forests that save the most work when each has a thread.
    fn find_forests(&self) -> [usize; 2] {
        let mut work_before = vec![0.0];
        for (index, node) in self.supernodes().enumerate() {
            work_before.push(work_before[index] + node.width as f64 * (node.height() as f64 + 4.0).powi(2));
        }
        // The parents of the supernodes so far that have yet to come. The second forest must end before the first one.
        let (mut parents, mut best) = (BTreeSet::from([self.supernode_count()]), (LEAST_SHARED_WORK, [0; 2]));
        for (middle, node) in (1..).zip(self.supernodes()) {
            parents.remove(&(middle - 1));
            parents.extend(node.below.first().map(|&row| self.supernode_of[row as usize] as usize));
            let end = parents.first().copied().unwrap_or(middle);
            let saved = f64::min(work_before[middle], work_before[end] - work_before[middle]);
            if saved > best.0 {
                best = (saved, [middle, end]);
            }
        }
        best.1
    }

    /// The number of rows.
    pub fn size(&self) -> usize {
        self.symbolic.nrows()
    }

    /// The number of values that the factor stores.
    pub fn factor_length(&self) -> usize {
        self.symbolic.len_val()
    }

    fn place(&self, row: u32, column: u32) -> u32 {
        let owner = self.supernode(self.supernode_of[column as usize] as usize);
        (owner.column(column as usize - owner.first) + owner.place_of(row as usize)) as u32
    }

    #[inline(always)]
    pub(super) fn supernodes(&self) -> impl DoubleEndedIterator<Item = Supernode<'_>> {
        (0..self.supernode_count()).map(
            #[inline(always)]
            |index| self.supernode(index),
        )
    }

    /// If every supernode is one column: where each starts in the factor's storage, and the row of each stored value.
    pub(super) fn columns(&self) -> Option<(&[u32], &[u32])> {
        let SymbolicCholeskyRaw::Simplicial(factor) = self.symbolic.raw() else { return None };
        Some((factor.col_ptr(), factor.row_idx()))
    }

    pub(super) fn supernode_count(&self) -> usize {
        match self.symbolic.raw() {
            SymbolicCholeskyRaw::Simplicial(_) => self.size(),
            SymbolicCholeskyRaw::Supernodal(factor) => factor.n_supernodes(),
        }
    }

    /// A column of faer's simplicial factor is stored just as a supernode of width one would be.
    #[inline(always)]
    pub(super) fn supernode(&self, index: usize) -> Supernode<'_> {
        match self.symbolic.raw() {
            SymbolicCholeskyRaw::Simplicial(factor) => {
                let [offset, end] = [index, index + 1].map(|column| factor.col_ptr()[column] as usize);
                Supernode { first: index, width: 1, below: &factor.row_idx()[offset + 1..end], offset }
            }
            SymbolicCholeskyRaw::Supernodal(factor) => {
                let first = factor.supernode_begin()[index] as usize;
                Supernode {
                    first,
                    width: factor.supernode_end()[index] as usize - first,
                    below: factor.supernode(index).pattern(),
                    offset: factor.col_ptr_for_val()[index] as usize,
                }
            }
        }
    }
}
