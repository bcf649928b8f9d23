//! A few of Φ's columns that span all the rest, which is an interpolative decomposition (Cheng and others, 2005).
//!
//! A basis that must serve every plausible lengthscale can have a box many times as wide as the data. Its functions then
//! differ mostly outside the data, and at the rows they are nearly dependent. Correlated noise needs a pass over the
//! rows for each column at each factorisation, so there it pays to pass only the skeleton.

use faer::{Mat, MatRef};
use gp_base::linalg::{column, column_mut, multiply, solve_lower_transposed};
use gp_base::simd::{dot, vectorized};

use crate::quadratic::Quadratic;

/// What may be left out of a column, beside its length. That is far below what any basis leaves out of its kernel.
const TOLERANCE: f64 = 1e-9;

/// With fewer columns a gradient is cheap anyway, and with more than this share of them kept it would gain little.
const FEWEST_COLUMNS: usize = 160;
const LARGEST_SHARE: f64 = 0.7;

/// Φ = `columns` × `mixing`.
pub(super) struct Skeleton {
    pub columns: Mat<f64>,
    mixing: Mat<f64>,
    /// The place in Φ of each of those columns.
    kept: Vec<usize>,
}

impl Skeleton {
    /// That of `all` the columns, if it is much smaller. It ends with those that are `required`, in their order.
    pub fn new(all: MatRef<'_, f64>, required: &[usize]) -> Option<Self> {
        let others: Vec<usize> = (0..all.ncols()).filter(|j| !required.contains(j)).collect();
        (others.len() >= FEWEST_COLUMNS).then_some(())?;
        let lengths: Vec<f64> = others.iter().map(|&j| all.col(j).norm_l2().max(f64::MIN_POSITIVE)).collect();
        let units = Mat::from_fn(all.nrows(), others.len(), |i, k| all[(i, others[k])] / lengths[k]);
        // Pivoting is slow, so it is done on the small triangle that has the same relations among its columns.
        let most = (LARGEST_SHARE * others.len() as f64) as usize;
        let (pivots, mut shares) = choose_pivots(units.qr().thin_R().to_owned(), most)?;
        let lower = Mat::from_fn(pivots.len(), pivots.len(), |i, j| shares[(j, pivots[i])]);
        solve_lower_transposed(lower.as_ref(), shares.as_mut());

        let kept: Vec<usize> = pivots.iter().map(|&k| others[k]).chain(required.iter().copied()).collect();
        let mut mixing = Mat::zeros(kept.len(), all.ncols());
        for k in (0..others.len()).filter(|k| !pivots.contains(k)) {
            for (i, &pivot) in pivots.iter().enumerate() {
                mixing[(i, others[k])] = shares[(i, k)] * lengths[k] / lengths[pivot];
            }
        }
        kept.iter().enumerate().for_each(|(i, &j)| mixing[(i, j)] = 1.0);
        Some(Self { columns: Mat::from_fn(all.nrows(), kept.len(), |i, k| all[(i, kept[k])]), mixing, kept })
    }

    /// Where a required column of Φ is in the skeleton.
    pub fn place_of(&self, column: usize) -> usize {
        self.kept.iter().position(|&own| own == column).unwrap_or(column)
    }

    /// The weights on the skeleton that give the same predictors as each column of `weights` does on Φ.
    pub fn gather(&self, weights: MatRef<'_, f64>) -> Mat<f64> {
        let mut gathered = Mat::zeros(self.kept.len(), weights.ncols());
        multiply(gathered.as_mut(), self.mixing.as_ref(), weights);
        gathered
    }

    /// The same for a `root` of their covariance, with no more columns than the skeleton has.
    pub fn gather_root(&self, root: MatRef<'_, f64>) -> Mat<f64> {
        self.gather(root).transpose().qr().thin_R().transpose().to_owned()
    }

    /// Writes the `likelihood` of Φ's weights for some `residuals` of unit noise, given the `whitened` skeleton.
    pub fn set_least_squares(&self, whitened: MatRef<'_, f64>, residuals: &[f64], likelihood: &mut Quadratic) {
        let (mut own, mut half) = (Quadratic::zeros(self.kept.len()), self.mixing.clone());
        own.set_least_squares(whitened, residuals);
        multiply(half.as_mut(), own.curvature.as_ref(), self.mixing.as_ref());
        likelihood.set_curvature(self.mixing.transpose(), half.as_ref());
        multiply(column_mut(&mut likelihood.gradient), self.mixing.transpose(), column(&own.gradient));
        likelihood.squares = own.squares;
    }
}

/// The modified method of Gram and Schmidt, which takes the longest column that is `left` until all are within the
/// tolerance. Returns those columns and the rows of R, unless there would be more than `most`.
///
/// faer's pivoted QR keeps running norms, which lose all their digits before this tolerance is reached.
fn choose_pivots(mut left: Mat<f64>, most: usize) -> Option<(Vec<usize>, Mat<f64>)> {
    let (mut pivots, mut rows) = (Vec::new(), Vec::new());
    let mut squares: Vec<f64> = left.col_iter().map(|column| column.squared_norm_l2()).collect();
    while let Some(pivot) = (0..squares.len()).max_by(|&a, &b| squares[a].total_cmp(&squares[b])) {
        if squares[pivot] < TOLERANCE * TOLERANCE {
            break;
        }
        (pivots.len() < most).then_some(())?;
        let direction: Vec<f64> = left.col(pivot).iter().map(|entry| entry / squares[pivot].sqrt()).collect();
        pivots.push(pivot);
        vectorized(
            #[inline(always)]
            || {
                for (k, square) in squares.iter_mut().enumerate() {
                    let column = left.col_as_slice_mut(k);
                    let along = dot(&direction, column);
                    column.iter_mut().zip(&direction).for_each(|(entry, unit)| *entry -= along * unit);
                    *square = dot(column, column);
                    rows.push(along);
                }
            },
        );
    }
    let rows = MatRef::from_row_major_slice(&rows, pivots.len(), left.ncols()).to_owned();
    Some((pivots, rows))
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Sines on a box that is so many times as `wide` as the rows.
    fn sines(wide: f64) -> Mat<f64> {
        Mat::from_fn(400, 200, |i, j| ((j + 1) as f64 * std::f64::consts::PI * (0.4 + i as f64 / 400.0 / wide)).sin())
    }

    #[test]
    fn a_wide_box_has_a_small_skeleton_that_gives_every_column() {
        let all = sines(10.0);
        let skeleton = Skeleton::new(all.as_ref(), &[7, 199]).unwrap();
        assert!(skeleton.kept.len() < 50 && skeleton.kept.ends_with(&[7, 199]), "{:?}", skeleton.kept);
        let errors = &skeleton.columns * &skeleton.mixing - &all;
        let worst = (0..all.ncols()).map(|j| errors.col(j).norm_l2() / all.col(j).norm_l2()).fold(0.0, f64::max);
        assert!(worst < TOLERANCE, "{worst:e}");

        let root = Mat::from_fn(200, 120, |i, j| ((i * j) as f64).cos());
        let [whole, gathered] = [&all * &root, &skeleton.columns * skeleton.gather_root(root.as_ref())];
        assert!((&whole * whole.transpose() - &gathered * gathered.transpose()).norm_max() < 1e-4);
    }

    #[test]
    fn independent_columns_have_none() {
        assert!(Skeleton::new(Mat::<f64>::identity(400, 200).as_ref(), &[]).is_none());
    }
}
