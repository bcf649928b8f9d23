//! The sparse W for which WᵀW approximates the inverse of C = K + diag(noise).
//!
//! A point's row of W turns the values into its standardised residual given its neighbours. That is its row of L⁻¹, for
//! the Cholesky factor L of its block.

use std::sync::Arc;

use faer::{Mat, MatMut, MatRef};
use gp_base::linalg::{Factorisation, Singular};
use gp_base::simd::{dot, vectorized};
use gp_base::threads::{for_each, map};
use gp_kernels::Covariance;
use gp_kernels::internal::Points;

use super::blocks::{Block, Conditioning};

/// The blocks that one thread takes at a time. Sums over them are added in their order on any number of threads.
pub(super) const SHARE: usize = 64;

/// A conditional variance below this share of the point's own has at most three correct digits.
const SMALLEST_PIVOT: f64 = 1e-13;

/// One thread's memory for the covariance among a few points.
pub(super) struct Local {
    pub points: Points,
    pub factor: Factorisation,
    variances: Vec<f64>,
}

impl Local {
    pub fn new(all: &Points, capacity: usize) -> Self {
        Self { points: all.selection(), factor: Factorisation::new(capacity), variances: Vec::new() }
    }

    /// Factors C at some `rows` of `all` the points. Returns the least share of a variance that the others leave.
    pub fn factor(
        &mut self,
        covariance: &Covariance,
        (all, noise): (&Points, &[f64]),
        rows: &[u32],
    ) -> Result<f64, Singular> {
        self.points.select(all, rows);
        covariance.fill_lower(&self.points, &mut self.factor.matrix);
        self.variances.clear();
        for (k, &row) in rows.iter().enumerate() {
            self.factor.matrix[(k, k)] += noise[row as usize];
            self.variances.push(self.factor.matrix[(k, k)]);
        }
        self.factor.factor(rows.len()).map_err(|Singular { row }| Singular { row: rows[row] as usize })?;
        let shares =
            self.variances.iter().enumerate().map(|(k, variance)| (self.factor.matrix[(k, k)].powi(2) / variance, k));
        match shares.min_by(|a, b| a.0.total_cmp(&b.0)) {
            Some((share, k)) if share <= SMALLEST_PIVOT => Err(Singular { row: rows[k] as usize }),
            least => Ok(least.map_or(1.0, |(share, _)| share)),
        }
    }
}

/// Vecchia's approximation to one covariance at fixed points and changing parameters.
#[derive(Clone)]
pub struct Vecchia {
    pub(super) conditioning: Arc<Conditioning>,
    pub(super) widest: usize,
    /// For each block, its members' rows of W end to end.
    pub(super) rows: Vec<Vec<f64>>,
    log_determinant: f64,
    least_share: f64,
}

impl Vecchia {
    /// Nothing is factored yet.
    pub fn new(conditioning: Arc<Conditioning>) -> Self {
        let (rows, widest) = (vec![Vec::new(); conditioning.blocks.len()], conditioning.widest());
        Self { conditioning, widest, rows, log_determinant: 0.0, least_share: 1.0 }
    }

    /// Finds W, given each point's `noise` variance.
    pub fn factor(&mut self, covariance: &Covariance, points: &Points, noise: &[f64]) -> Result<(), Singular> {
        let of_share = |(blocks, rows): (&[Block], &mut [Vec<f64>])| {
            let (mut local, mut log_determinant, mut least) = (Local::new(points, self.widest), 0.0, 1.0_f64);
            for (block, rows) in blocks.iter().zip(rows) {
                least = least.min(local.factor(covariance, (points, noise), &block.points)?);
                local.factor.invert();
                rows.clear();
                rows.reserve_exact(block.points.len() * block.members.len());
                for &member in &block.members {
                    rows.extend(&local.factor.inverse().col_as_slice(member)[..block.points.len()]);
                    log_determinant += 2.0 * local.factor.matrix[(member, member)].ln();
                }
            }
            Ok((log_determinant, least))
        };
        let shares = map(self.conditioning.blocks.chunks(SHARE).zip(self.rows.chunks_mut(SHARE)), of_share);
        (self.log_determinant, self.least_share) = (0.0, 1.0);
        for share in shares {
            let (log_determinant, least) = share?;
            (self.log_determinant, self.least_share) =
                (self.log_determinant + log_determinant, self.least_share.min(least));
        }
        Ok(())
    }

    /// log det C.
    pub fn log_determinant(&self) -> f64 {
        self.log_determinant
    }

    /// About how large the relative rounding error of a result is.
    pub fn error(&self) -> f64 {
        f64::EPSILON / self.least_share
    }

    /// Each block, with its members' points and their rows of W.
    fn blocks(&self) -> impl Iterator<Item = (&[u32], impl Iterator<Item = (usize, &[f64])>)> {
        self.conditioning.blocks.iter().zip(&self.rows).map(|(Block { points, members }, rows)| {
            (&points[..], members.iter().map(|&member| points[member] as usize).zip(rows.chunks(points.len())))
        })
    }

    /// out = W values.
    pub fn whiten(&self, values: MatRef<'_, f64>, out: MatMut<'_, f64>) {
        for_each(values.col_iter().zip(out.col_iter_mut()).collect::<Vec<_>>().into_iter(), |(values, mut out)| {
            let mut near = Vec::new();
            vectorized(
                #[inline(always)]
                || {
                    for (points, members) in self.blocks() {
                        near.clear();
                        near.extend(points.iter().map(|&point| values[point as usize]));
                        members.for_each(|(point, row)| out[point] = dot(row, &near));
                    }
                },
            );
        });
    }

    /// Wᵀ values, so that after [`Self::whiten`] it is C⁻¹ times the first ones.
    pub fn finish_solve(&self, values: MatRef<'_, f64>) -> Mat<f64> {
        let mut solved = Mat::zeros(values.nrows(), values.ncols());
        for_each(values.col_iter().zip(solved.col_iter_mut()).collect::<Vec<_>>().into_iter(), |(values, mut out)| {
            let mut near = Vec::new();
            vectorized(
                #[inline(always)]
                || {
                    for (points, members) in self.blocks() {
                        near.clear();
                        near.resize(points.len(), 0.0);
                        for (point, row) in members {
                            let value = values[point];
                            near.iter_mut().zip(row).for_each(|(sum, entry)| *sum += entry * value);
                        }
                        points.iter().zip(&near).for_each(|(&other, sum)| out[other as usize] += sum);
                    }
                },
            );
        });
        solved
    }

    /// The diagonal of C⁻¹.
    pub fn inverse_diagonal(&self) -> Vec<f64> {
        let mut diagonal = vec![0.0; self.conditioning.order.len()];
        for (points, members) in self.blocks() {
            for (_, row) in members {
                points.iter().zip(row).for_each(|(&other, entry)| diagonal[other as usize] += entry * entry);
            }
        }
        diagonal
    }

    /// A draw of covariance C, point by point in their order, from a source of standard `normal` numbers.
    pub fn draw(&self, mut normal: impl FnMut() -> f64) -> Vec<f64> {
        let mut rows: Vec<(&[u32], &[f64])> = vec![(&[], &[]); self.conditioning.order.len()];
        for (points, members) in self.blocks() {
            members.for_each(|(point, row)| rows[point] = (points, row));
        }
        let mut values = vec![0.0; rows.len()];
        for &point in &self.conditioning.order {
            let (points, row) = rows[point as usize];
            let place = points.iter().position(|&other| other == point).unwrap_or(0);
            let known: f64 =
                points[..place].iter().zip(row).map(|(&other, entry)| entry * values[other as usize]).sum();
            values[point as usize] = (normal() - known) / row[place];
        }
        values
    }
}
