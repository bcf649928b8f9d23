//! The gradient and the expected information of the approximate evidence (Guinness, 2021).
//!
//! In one block let X = L⁻ᵀ, with columns x_i, so that x_j is member j's row of W. Take an objective that is log det W
//! plus a function whose gradient by x_j is -g, as g = rrᵀx_j is for the log density of residuals r. Twice its derivative
//! by C through x_j is x_j vᵀ + v x_jᵀ, where v = Σ_{i<j} (x_iᵀg) x_i + (x_jᵀg - 1) x_j/2.

use faer::{Mat, MatMut, MatRef};
use gp_base::linalg::{Part, Singular, multiply, multiply_add, multiply_parts};
use gp_base::threads::map;
use gp_kernels::Covariance;
use gp_kernels::internal::Points;

use super::blocks::Block;
use super::factor::{Local, SHARE, Vecchia};

/// The information is summed over the first so many blocks, and over as many in each doubling after them. The early
/// ones, whose points are far apart, say the most about a long lengthscale.
const SAMPLED_BLOCKS: usize = 128;

/// The step in the logarithm of a parameter that gives a derivative of C to about five digits.
const STEP: f64 = 1e-5;

/// What one parameter does to C.
#[derive(Clone, Copy)]
pub enum Change<'a> {
    /// It is this parameter of the covariance.
    Covariance(usize),
    /// These are the derivatives of the noise variances by its logarithm.
    Noise(&'a [f64]),
}

impl Vecchia {
    /// The gradient of -(log det C + Σ rᵀC⁻¹r)/2 over the columns r of the `residuals`, at the last factorisation.
    ///
    /// It is by the logarithm of each of the covariance's parameters, and last by a parameter that moves the noise
    /// variances at these `rates`.
    pub fn gradient(
        &self,
        covariance: &Covariance,
        observed: (&Points, &[f64]),
        residuals: MatRef<'_, f64>,
        rates: &[f64],
    ) -> Result<Vec<f64>, Singular> {
        let pull = |index: usize,
                    of_members: MatRef<'_, f64>,
                    [near, whitened]: &mut [Mat<f64>; 2],
                    out: MatMut<'_, f64>| {
            let points = &self.conditioning.blocks[index].points;
            near.resize_with(points.len(), residuals.ncols(), |_, _| 0.0);
            whitened.resize_with(residuals.ncols(), of_members.ncols(), |_, _| 0.0);
            for (k, all) in residuals.col_iter().enumerate() {
                near.col_as_slice_mut(k).iter_mut().zip(points).for_each(|(near, &point)| *near = all[point as usize]);
            }
            multiply(whitened.as_mut(), near.transpose(), of_members);
            multiply(out, near.as_ref(), whitened.as_ref());
        };
        self.pull_back(covariance, observed, rates, pull)
    }

    /// The same for any objective. `pull` takes a block's index, its members' x and some scratch, and writes their g.
    pub(super) fn pull_back(
        &self,
        covariance: &Covariance,
        (points, noise): (&Points, &[f64]),
        rates: &[f64],
        pull: impl Fn(usize, MatRef<'_, f64>, &mut [Mat<f64>; 2], MatMut<'_, f64>) + Sync,
    ) -> Result<Vec<f64>, Singular> {
        let count = covariance.parameter_count();
        let of_share = |first: usize| {
            let (mut local, mut total, mut of_block) =
                (Local::new(points, self.widest), vec![0.0; count + 1], vec![0.0; count]);
            let (mut of_pull, mut scratch) = ([(); 2].map(|()| Mat::new()), [(); 3].map(|()| Mat::new()));
            for (index, block) in self.conditioning.blocks.iter().enumerate().skip(first).take(SHARE) {
                let of_members =
                    MatRef::from_column_major_slice(&self.rows[index], block.points.len(), block.members.len());
                local.factor(covariance, (points, noise), &block.points)?;
                let pull = |out: MatMut<'_, f64>| pull(index, of_members, &mut of_pull, out);
                write_sensitivity(&mut local, &block.members, of_members, pull, &mut scratch);
                covariance.contract(&local.points, &local.factor.matrix, &mut of_block);
                total.iter_mut().zip(&of_block).for_each(|(total, twice)| *total += 0.5 * twice);
                let by_noise = block
                    .points
                    .iter()
                    .enumerate()
                    .map(|(k, &point)| local.factor.matrix[(k, k)] * rates[point as usize]);
                total[count] += 0.5 * by_noise.sum::<f64>();
            }
            Ok(total)
        };
        let mut gradient = vec![0.0; count + 1];
        for share in map((0..self.rows.len()).step_by(SHARE), of_share) {
            gradient.iter_mut().zip(share?).for_each(|(total, share)| *total += share);
        }
        Ok(gradient)
    }

    /// An estimate of the expected information of the logarithms of some parameters, from a sample of the blocks.
    pub fn information(
        &self,
        covariance: &Covariance,
        (points, noise): (&Points, &[f64]),
        changes: &[Change<'_>],
    ) -> Result<Mat<f64>, Singular> {
        let stride = |index: usize| (index / SAMPLED_BLOCKS + 1).next_power_of_two();
        let sampled: Vec<usize> = (0..self.rows.len()).filter(|&index| index.is_multiple_of(stride(index))).collect();
        let of_share = |indices: &[usize]| {
            let (mut local, mut total) =
                (Local::new(points, self.widest), Mat::<f64>::zeros(changes.len(), changes.len()));
            for &index in indices {
                let block = &self.conditioning.blocks[index];
                local.factor(covariance, (points, noise), &block.points)?;
                let whitened = whitened_changes(&local, covariance, (block, &self.rows[index]), changes);
                multiply_add(total.as_mut(), stride(index) as f64, whitened.transpose(), whitened.as_ref());
            }
            Ok(total)
        };
        let none = Mat::zeros(changes.len(), changes.len());
        map(sampled.chunks(SHARE / 4), of_share).into_iter().try_fold(none, |total, share| Ok(total + share?))
    }
}

/// Overwrites a block's factor by the lower triangle of twice the derivative by C. `pull` writes the members' g.
fn write_sensitivity(
    local: &mut Local,
    members: &[usize],
    of_members: MatRef<'_, f64>,
    pull: impl FnOnce(MatMut<'_, f64>),
    [products, left, right]: &mut [Mat<f64>; 3],
) {
    let (size, count) = of_members.shape();
    for (matrix, columns) in [(&mut *products, count), (left, 2 * count), (right, 2 * count)] {
        matrix.resize_with(size, columns, |_, _| 0.0);
    }
    local.factor.invert();
    let (inverse, out) = local.factor.split();
    let inverse = inverse.submatrix(0, 0, size, size);
    pull(left.subcols_mut(0, count));
    multiply(products.as_mut(), inverse.transpose(), left.subcols(0, count));
    for (k, &member) in members.iter().enumerate() {
        let products = products.col_as_slice_mut(k);
        products[member] = 0.5 * (products[member] - 1.0);
        products[member + 1..].fill(0.0);
    }
    multiply(left.subcols_mut(0, count), inverse, products.as_ref());
    left.subcols_mut(count, count).copy_from(of_members);
    right.subcols_mut(0, count).copy_from(of_members);
    right.subcols_mut(count, count).copy_from(left.subcols(0, count));
    multiply_parts(
        (out.submatrix_mut(0, 0, size, size), Part::Lower),
        (left.as_ref(), Part::Full),
        (right.transpose(), Part::Full),
    );
}

/// For each of the `changes` ∂C, a column of the entries x_iᵀ∂C x_j for the members j and all i ≤ j, with those for
/// i = j divided by √2. The information is the matrix of their inner products.
fn whitened_changes(
    local: &Local,
    covariance: &Covariance,
    (Block { points, members }, rows): (&Block, &[f64]),
    changes: &[Change<'_>],
) -> Mat<f64> {
    let size = points.len();
    let at = |covariance: &Covariance| {
        let mut matrix = Mat::zeros(size, size);
        covariance.fill(&local.points, &local.points, &mut matrix);
        matrix
    };
    let (of_members, here) = (MatRef::from_column_major_slice(rows, size, members.len()), at(covariance));
    let times_members = |change: &Change<'_>| match *change {
        Change::Covariance(parameter) => {
            let mut moved = covariance.clone();
            moved.parameters_mut().skip(parameter).take(1).for_each(|value| *value *= STEP.exp());
            let mut product = Mat::zeros(size, members.len());
            multiply(product.as_mut(), (at(&moved) - &here).as_ref(), of_members);
            product / STEP
        }
        Change::Noise(rates) => {
            Mat::from_fn(size, members.len(), |i, k| rates[points[i] as usize] * of_members[(i, k)])
        }
    };
    let mut whitened = Mat::zeros(size * members.len(), changes.len());
    for (column, mut product) in changes.iter().map(times_members).enumerate() {
        local.factor.solve(product.as_mut(), false);
        for ((k, &member), out) in members.iter().enumerate().zip(whitened.col_as_slice_mut(column).chunks_mut(size)) {
            out[..=member].copy_from_slice(&product.col_as_slice(k)[..=member]);
            out[member] *= std::f64::consts::FRAC_1_SQRT_2;
        }
    }
    whitened
}
