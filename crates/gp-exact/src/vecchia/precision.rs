//! The approximate inverse WᵀW as a sparse matrix, for values that are latent and so cannot simply be whitened.
//!
//! It has an entry for each two points that share a block.

use faer::{Mat, MatMut, MatRef};
use gp_base::linalg::{Part, Singular, multiply, multiply_parts};
use gp_kernels::Covariance;
use gp_kernels::internal::Points;

use super::blocks::Conditioning;
use super::factor::Vecchia;
use super::root::RootLayout;

/// Where the lower triangle of WᵀW is not zero.
#[derive(Debug)]
pub struct Pattern {
    entries: Vec<[u32; 2]>,
    /// For each block, the entry of each two of its points, down one column of their lower triangle after another.
    places: Vec<Vec<u32>>,
}

impl Pattern {
    /// That of any covariance under this `conditioning`.
    pub fn new(conditioning: &Conditioning) -> Self {
        let (blocks, mut columns_of_point) = (&conditioning.blocks, vec![Vec::new(); conditioning.order.len()]);
        for (block, own) in blocks.iter().enumerate() {
            own.points.iter().enumerate().for_each(|(j, &point)| columns_of_point[point as usize].push((block, j)));
        }
        let mut places: Vec<Vec<u32>> =
            conditioning.sizes().map(|size| Vec::with_capacity(size * (size + 1) / 2)).collect();
        let (mut entries, mut latest_entry) = (Vec::<[u32; 2]>::new(), vec![u32::MAX; columns_of_point.len()]);
        // Every block keeps the one order, so its columns come up in turn.
        for &point in &conditioning.order {
            for &(block, j) in &columns_of_point[point as usize] {
                for &later in &blocks[block].points[j..] {
                    let entry = &mut latest_entry[later as usize];
                    if entries.get(*entry as usize) != Some(&[later, point]) {
                        *entry = entries.len() as u32;
                        entries.push([later, point]);
                    }
                    places[block].push(*entry);
                }
            }
        }
        Self { entries, places }
    }

    /// The two points of each entry.
    pub fn entries(&self) -> &[[u32; 2]] {
        &self.entries
    }

    /// Calls `visit` with each column of a block's lower triangle, as its number and its entries.
    fn for_each_column(&self, block: usize, size: usize, mut visit: impl FnMut(usize, &[u32])) {
        let mut places = &self.places[block][..];
        (0..size).for_each(|j| visit(j, places.split_off(..size - j).unwrap_or_default()));
    }
}

/// The derivative of an objective by the approximation, which is log det W - tr(G WᵀW)/2 + aᵀWᵀε.
#[derive(Clone, Copy)]
pub struct PrecisionAdjoint<'a> {
    /// What is known of G.
    pub sensitivity: Sensitivity<'a>,
    /// a and ε, with an entry for each point, unless they are zero.
    pub perturbation: Option<[&'a [f64]; 2]>,
}

/// Enough of a symmetric G to differentiate tr(G WᵀW).
#[derive(Clone, Copy)]
pub enum Sensitivity<'a> {
    /// G at the entries of WᵀW.
    Precision(&'a Pattern, &'a [f64]),
    /// GWᵀ at the entries of Wᵀ.
    Root(&'a RootLayout, &'a [f64]),
}

impl Vecchia {
    /// Writes the `values` of WᵀW at the entries of its `pattern`.
    pub fn write_precision(&self, pattern: &Pattern, values: &mut [f64]) {
        values.fill(0.0);
        let mut gram = Mat::zeros(self.widest, self.widest);
        for (index, (block, rows)) in self.conditioning.blocks.iter().zip(&self.rows).enumerate() {
            let size = block.points.len();
            let of_members = MatRef::from_column_major_slice(rows, size, block.members.len());
            let out = (gram.submatrix_mut(0, 0, size, size), Part::Lower);
            multiply_parts(out, (of_members, Part::Full), (of_members.transpose(), Part::Full));
            pattern.for_each_column(index, size, |j, places| {
                places.iter().zip(&gram.col_as_slice(j)[j..]).for_each(|(&at, value)| values[at as usize] += value);
            });
        }
    }

    /// The gradient of the objective that has this `adjoint`, in the form of [`Self::gradient`].
    pub fn pull_back_precision(
        &self,
        covariance: &Covariance,
        observed: (&Points, &[f64]),
        PrecisionAdjoint { sensitivity, perturbation }: PrecisionAdjoint<'_>,
        rates: &[f64],
    ) -> Result<Vec<f64>, Singular> {
        let pull = |index: usize,
                    of_members: MatRef<'_, f64>,
                    [local, _]: &mut [Mat<f64>; 2],
                    mut out: MatMut<'_, f64>| {
            let (block, size) = (&self.conditioning.blocks[index], of_members.nrows());
            match sensitivity {
                Sensitivity::Precision(pattern, entries) => {
                    local.resize_with(size, size, |_, _| 0.0);
                    pattern.for_each_column(index, size, |j, places| {
                        for (i, &at) in (j..).zip(places) {
                            (local[(i, j)], local[(j, i)]) = (entries[at as usize], entries[at as usize]);
                        }
                    });
                    multiply(out.as_mut(), local.as_ref(), of_members);
                }
                Sensitivity::Root(layout, entries) => {
                    out.fill(0.0);
                    for (k, &member) in block.members.iter().enumerate() {
                        layout.entries_of(block.points[member]).for_each(|(at, place)| out[(place, k)] = entries[at]);
                    }
                }
            }
            let Some([adjoint, noise]) = perturbation else { return };
            for (column, &member) in out.col_iter_mut().zip(&block.members) {
                let noise = noise[block.points[member] as usize];
                column.iter_mut().zip(&block.points).for_each(|(out, &point)| *out -= noise * adjoint[point as usize]);
            }
        };
        self.pull_back(covariance, observed, rates, pull)
    }
}
