//! Products with a basis of sines in one input, without storing the basis.
//!
//! Both sin kθ and cos kθ follow t_{k+1} = 2 cos θ · t_k - t_{k-1}, which runs in registers.

use std::array::from_fn;
use std::ops::Range;
use std::sync::Arc;

use faer::{Mat, MatMut, MatRef};
use gp_base::simd::{LANES, instructions, vectorized};
use pulp::{Simd, WithSimd};

use crate::Interval;

/// Registers of rows in flight: enough to hide the latency of a multiply-add, and few enough
/// that the recurrence's three arrays fit in AVX2's sixteen.
const REGISTERS: usize = 4;

/// Rows are padded to a multiple of this, which suits every register width.
const BLOCK: usize = REGISTERS * LANES;

/// Scattered rows are worked on so many at a time.
const GATHERED_ROWS: usize = 8 * BLOCK;

/// Scratch for sums over rows, which grows on first use.
#[derive(Debug, Clone, Default)]
pub struct Sums {
    lanes: Vec<f64>,
    totals: Vec<f64>,
    gathered: Vec<f64>,
}

/// The first sines on an interval, at fixed rows.
#[derive(Debug, Clone)]
pub struct SineColumns {
    half_width: f64,
    twice_cos: Arc<Vec<f64>>,
    /// φ_1 = sin θ/√L.
    first: Vec<f64>,
}

/// Such sines with each row scaled, as those of one level of `by` are, or those that multiply one harmonic.
#[derive(Debug, Clone)]
pub struct SineSeries {
    sines: SineColumns,
    /// If most rows are zero, the others. The sines are then at those alone.
    rows: Option<Vec<usize>>,
}

impl From<SineColumns> for SineSeries {
    fn from(sines: SineColumns) -> Self {
        Self { sines, rows: None }
    }
}

impl SineSeries {
    /// out += Φ weights.
    pub fn add_product(&self, weights: &[f64], out: &mut [f64]) {
        let Some(rows) = &self.rows else { return self.sines.add_product(weights, out) };
        for (first_row, rows) in (0..).step_by(GATHERED_ROWS).zip(rows.chunks(GATHERED_ROWS)) {
            let mut products = [0.0; GATHERED_ROWS];
            let out_of_run = &mut products[..rows.len().next_multiple_of(BLOCK)];
            instructions().dispatch(Clenshaw { columns: &self.sines, first_row, weights, out: out_of_run });
            rows.iter().zip(products).for_each(|(&row, product)| out[row] += product);
        }
    }

    /// out = Φᵀ values.
    pub fn project(&self, values: &[f64], sums: &mut Sums, out: &mut [f64]) {
        let Some(rows) = &self.rows else { return self.sines.project(values, sums, out) };
        let mut gathered = std::mem::take(&mut sums.gathered);
        gathered.clear();
        gathered.extend(rows.iter().map(|&row| values[row]));
        self.sines.project(&gathered, sums, out);
        sums.gathered = gathered;
    }
}

impl SineColumns {
    /// At the inputs `x`.
    pub fn new(interval: Interval, x: &[f64]) -> Self {
        let half_width = interval.half_width();
        let of_row = |&x: &f64| (2.0 * interval.angle(x).cos(), interval.angle(x).sin() / half_width.sqrt());
        let padding = std::iter::repeat((0.0, 0.0));
        let (twice_cos, first) = x.iter().map(of_row).chain(padding).take(x.len().next_multiple_of(BLOCK)).unzip();
        Self { half_width, twice_cos: Arc::new(twice_cos), first }
    }

    /// These sines with each row scaled, so that the first column is `first`.
    pub fn starting_from(&self, first: &[f64]) -> SineSeries {
        let rows: Vec<usize> = (0..first.len()).filter(|&row| first[row] != 0.0).collect();
        let rows = (2 * rows.len() <= first.len()).then_some(rows);
        let padded = |all: &[f64]| {
            let mut kept =
                rows.as_ref().map_or_else(|| all.to_vec(), |rows| rows.iter().map(|&row| all[row]).collect());
            kept.resize(kept.len().next_multiple_of(BLOCK), 0.0);
            kept
        };
        let twice_cos = if rows.is_some() { Arc::new(padded(&self.twice_cos)) } else { self.twice_cos.clone() };
        SineSeries { sines: Self { half_width: self.half_width, twice_cos, first: padded(first) }, rows }
    }

    /// The first `count` sines at the first so many `rows`.
    pub fn to_matrix(&self, rows: usize, count: usize) -> Mat<f64> {
        let mut panel = vec![0.0; rows * count];
        self.write_panel(0..rows, None, &mut panel);
        MatRef::from_column_major_slice(&panel, rows, count).to_owned()
    }

    /// Fills a `panel` with the first sines at some `rows`, column by column. Each row may have a factor among `scales`.
    pub fn write_panel(&self, rows: Range<usize>, scales: Option<&[f64]>, panel: &mut [f64]) {
        let (twice_cos, count) = (&self.twice_cos[rows.clone()], rows.len().max(1));
        let mut columns = panel.chunks_mut(count);
        let Some(first) = columns.next() else { return };
        first.copy_from_slice(&self.first[rows]);
        first.iter_mut().zip(scales.into_iter().flatten()).for_each(|(entry, scale)| *entry *= scale);
        let Some(second) = columns.next() else { return };
        vectorized(
            #[inline(always)]
            || {
                second.iter_mut().zip(&*first).zip(twice_cos).for_each(|((out, first), factor)| *out = factor * first);
                let (mut before, mut last) = (&*first, &*second);
                for column in columns {
                    for (((out, last), before), factor) in column.iter_mut().zip(last).zip(before).zip(twice_cos) {
                        *out = factor * last - before;
                    }
                    (before, last) = (last, column);
                }
            },
        );
    }

    /// out += Φ weights, by Clenshaw's recurrence.
    pub fn add_product(&self, weights: &[f64], out: &mut [f64]) {
        let weights = &weights[..weights.iter().rposition(|&weight| weight != 0.0).map_or(0, |last| last + 1)];
        let (whole, rest) = out.split_at_mut(out.len() / BLOCK * BLOCK);
        instructions().dispatch(Clenshaw { columns: self, first_row: 0, weights, out: whole });
        if !rest.is_empty() {
            let mut padded = [0.0; BLOCK];
            instructions().dispatch(Clenshaw { columns: self, first_row: whole.len(), weights, out: &mut padded });
            rest.iter_mut().zip(padded).for_each(|(out, product)| *out += product);
        }
    }

    /// out = Φᵀ values.
    pub fn project(&self, values: &[f64], sums: &mut Sums, out: &mut [f64]) {
        instructions().dispatch(Moments { columns: self, of_cosines: false, values, count: out.len(), sums });
        out.copy_from_slice(&sums.totals[..out.len()]);
    }

    /// out = Φᵀ diag(weights) Φ in O(nm): with C_r = Σ_i weights_i cos rθ_i, entry (j, k) is
    /// (C_|j-k| - C_{j+k})/(2L).
    pub fn gram(&self, weights: &[f64], sums: &mut Sums, mut out: MatMut<'_, f64>) {
        let size = out.nrows();
        instructions().dispatch(Moments {
            columns: self,
            of_cosines: true,
            values: weights,
            count: 2 * size + 1,
            sums,
        });
        for k in 0..size {
            for j in 0..size {
                out[(j, k)] = (sums.totals[j.abs_diff(k)] - sums.totals[j + k + 2]) * (0.5 / self.half_width);
            }
        }
    }
}

#[inline(always)]
fn blocks<S: Simd>(rows: &[f64]) -> &[[S::f64s; REGISTERS]] {
    S::as_simd_f64s(rows).0.as_chunks().0
}

/// Adds Σ_k weights_k φ_k to whole blocks of rows.
struct Clenshaw<'a> {
    columns: &'a SineColumns,
    first_row: usize,
    weights: &'a [f64],
    out: &'a mut [f64],
}

impl WithSimd for Clenshaw<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        let (twice_cos, first) = (&self.columns.twice_cos[self.first_row..], &self.columns.first[self.first_row..]);
        let (pairs, last) = self.weights.as_chunks::<2>();
        let out = S::as_mut_simd_f64s(self.out).0.as_chunks_mut::<REGISTERS>().0;
        for ((twice_cos, first), out) in blocks::<S>(twice_cos).iter().zip(blocks::<S>(first)).zip(out) {
            // Two steps at a time, so that the two latest terms never change places.
            let mut even = [simd.splat_f64s(last.first().copied().unwrap_or(0.0)); REGISTERS];
            let mut odd = [simd.splat_f64s(0.0); REGISTERS];
            for &[lower, higher] in pairs.iter().rev() {
                let (lower, higher) = (simd.splat_f64s(lower), simd.splat_f64s(higher));
                for r in 0..REGISTERS {
                    odd[r] = simd.mul_add_e_f64s(twice_cos[r], even[r], simd.sub_f64s(higher, odd[r]));
                    even[r] = simd.mul_add_e_f64s(twice_cos[r], odd[r], simd.sub_f64s(lower, even[r]));
                }
            }
            for r in 0..REGISTERS {
                out[r] = simd.mul_add_e_f64s(even[r], first[r], out[r]);
            }
        }
    }
}

/// Sums the rows' values times each of the first `count` basis functions, or cosines from cos 0.
struct Moments<'a> {
    columns: &'a SineColumns,
    of_cosines: bool,
    values: &'a [f64],
    count: usize,
    sums: &'a mut Sums,
}

impl WithSimd for Moments<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        let Self { columns, of_cosines, values, count, sums: Sums { lanes, totals, .. } } = self;
        lanes.clear();
        lanes.resize(count.next_multiple_of(2) * S::F64_LANES, 0.0);
        let sums = S::as_mut_simd_f64s(lanes).0;
        let (whole, rest) = values.split_at(values.len() / BLOCK * BLOCK);
        let padded: [f64; BLOCK] = from_fn(|i| rest.get(i).copied().unwrap_or(0.0));
        let rows = blocks::<S>(&columns.twice_cos).iter().zip(blocks::<S>(&columns.first));
        for (values, (twice_cos, first)) in blocks::<S>(whole).iter().chain(blocks::<S>(&padded)).zip(rows) {
            let (mut even, mut odd) = (*values, *values);
            for r in 0..REGISTERS {
                even[r] = if of_cosines { values[r] } else { simd.mul_f64s(values[r], first[r]) };
                odd[r] = simd.mul_f64s(
                    simd.mul_f64s(even[r], twice_cos[r]),
                    simd.splat_f64s(if of_cosines { 0.5 } else { 1.0 }),
                );
            }
            for [of_even, of_odd] in sums.as_chunks_mut().0 {
                *of_even = add_all(simd, *of_even, even);
                *of_odd = add_all(simd, *of_odd, odd);
                for r in 0..REGISTERS {
                    even[r] = simd.mul_add_e_f64s(twice_cos[r], odd[r], simd.neg_f64s(even[r]));
                    odd[r] = simd.mul_add_e_f64s(twice_cos[r], even[r], simd.neg_f64s(odd[r]));
                }
            }
        }
        totals.resize(sums.len(), 0.0);
        for (total, &sum) in totals.iter_mut().zip(&*sums) {
            *total = simd.reduce_sum_f64s(sum);
        }
    }
}

#[inline(always)]
fn add_all<S: Simd>(simd: S, sum: S::f64s, [a, b, c, d]: [S::f64s; REGISTERS]) -> S::f64s {
    simd.add_f64s(sum, simd.add_f64s(simd.add_f64s(a, b), simd.add_f64s(c, d)))
}

#[cfg(test)]
mod tests {
    use faer::{Col, ColRef};

    use super::*;

    #[test]
    fn recurrences_match_a_stored_basis() {
        for (n, m) in [(1, 1), (32, 7), (75, 300), (900, 5)] {
            let x: Vec<f64> = (0..n).map(|i| (i as f64 * 0.618).fract()).collect();
            let phi = Mat::from_fn(n, m, |i, j| {
                ((j + 1) as f64 * std::f64::consts::PI * (x[i] + 0.1) / 1.4).sin() / 0.7_f64.sqrt()
            });
            let columns = SineColumns::new(Interval::new(-0.1, 1.3).unwrap(), &x);
            assert!((columns.to_matrix(n, m) - &phi).norm_max() < 1e-10);
            let wave = |len| (0..len).map(|i| (i as f64).cos()).collect::<Vec<_>>();
            let (weights, values, mut sums) = (wave(m), wave(n), Sums::default());

            let mut product = vec![1.0; n];
            columns.add_product(&weights, &mut product);
            let expected = &phi * ColRef::from_slice(&weights) + Col::<f64>::ones(n);
            assert!((ColRef::from_slice(&product) - expected).norm_max() < 1e-10);

            let mut projection = vec![0.0; m];
            columns.project(&values, &mut sums, &mut projection);
            assert!(
                (ColRef::from_slice(&projection) - phi.transpose() * ColRef::from_slice(&values)).norm_max() < 1e-10
            );

            for period in [1, 3] {
                let scaled = Mat::from_fn(n, m, |i, j| f64::from(i % period == 0) * (1.0 + x[i]) * phi[(i, j)]);
                let (series, mut product) = (columns.starting_from(scaled.col_as_slice(0)), vec![0.0; n]);
                series.add_product(&weights, &mut product);
                series.project(&values, &mut sums, &mut projection);
                assert!((ColRef::from_slice(&product) - &scaled * ColRef::from_slice(&weights)).norm_max() < 1e-9);
                let expected = scaled.transpose() * ColRef::from_slice(&values);
                assert!((ColRef::from_slice(&projection) - expected).norm_max() < 1e-9);
            }

            let mut gram = Mat::zeros(m, m);
            columns.gram(&values, &mut sums, gram.as_mut());
            assert!((gram - phi.transpose() * ColRef::from_slice(&values).as_diagonal() * &phi).norm_max() < 1e-10);
        }
    }
}
