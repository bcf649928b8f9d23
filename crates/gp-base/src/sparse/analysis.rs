//! What depends only on a matrix's pattern, and so is found once for all its factorisations.

use faer::Side;
use faer::sparse::SymbolicSparseColMat;
use faer::sparse::linalg::SupernodalThreshold;
use faer::sparse::linalg::cholesky::{
    CholeskySymbolicParams, SymbolicCholesky, SymbolicCholeskyRaw, SymmetricOrdering, factorize_symbolic_cholesky,
};

/// The factor has more entries than can be indexed or held.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct TooLarge;

/// The pattern of a symmetric matrix and of its factor. Rows are eliminated in the order of their numbers.
///
/// Values are passed in the order of the entries that were analysed.
pub struct Analysis {
    pub(super) symbolic: SymbolicCholesky<u32>,
    /// The upper triangle by columns, as faer reads it.
    pub(super) pattern: SymbolicSparseColMat<u32>,
    /// Where each entry is in that triangle, and in the factor's storage.
    pub(super) place_in_matrix: Vec<u32>,
    pub(super) place_in_factor: Vec<u32>,
    /// The supernode that holds each column.
    pub(super) supernode_of: Vec<u32>,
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

impl Analysis {
    /// For a matrix of this `size`. An entry stands for its mirror image too, and repeated entries are added up.
    pub fn new(size: usize, entries: &[[u32; 2]]) -> Result<Self, TooLarge> {
        Self::with_threshold(size, entries, SupernodalThreshold::AUTO)
    }

    pub(super) fn with_threshold(
        size: usize,
        entries: &[[u32; 2]],
        threshold: SupernodalThreshold,
    ) -> Result<Self, TooLarge> {
        i32::try_from(entries.len().max(size)).map_err(|_| TooLarge)?;
        let mut column_starts = vec![0; size + 1];
        entries.iter().for_each(|&[i, j]| column_starts[i.max(j) as usize + 1] += 1);
        (0..size).for_each(|column| column_starts[column + 1] += column_starts[column]);
        let (mut next, mut rows) = (column_starts.clone(), vec![0; entries.len()]);
        let place = |&[i, j]: &[u32; 2]| {
            let place = &mut next[i.max(j) as usize];
            rows[*place as usize] = i.min(j);
            std::mem::replace(place, *place + 1)
        };
        let place_in_matrix = entries.iter().map(place).collect();

        let pattern = SymbolicSparseColMat::new_unsorted_checked(size, size, column_starts, None, rows);
        let settings = CholeskySymbolicParams { supernodal_flop_ratio_threshold: threshold, ..Default::default() };
        let symbolic =
            factorize_symbolic_cholesky(pattern.as_ref(), Side::Upper, SymmetricOrdering::Identity, settings)
                .map_err(|_| TooLarge)?;
        let [place_in_factor, supernode_of] = [Vec::new(), Vec::new()];
        let mut analysis = Self { symbolic, pattern, place_in_matrix, place_in_factor, supernode_of };
        analysis.supernode_of = (0..analysis.supernode_count())
            .flat_map(|index| std::iter::repeat_n(index as u32, analysis.supernode(index).width))
            .collect();
        analysis.place_in_factor = entries.iter().map(|&[i, j]| analysis.place(i.max(j), i.min(j))).collect();
        Ok(analysis)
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
