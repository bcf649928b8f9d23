//! The Laplace approximation in function space, by Newton's method on dense matrices.
//!
//! The latent values f have prior N(m, K), and the log likelihood has gradient g and Hessian -W. Writing f = m + Ka
//! avoids K⁻¹, which need not exist. The mode has a = g, and there
//!
//! log evidence = log p(y | f) - aᵀKa/2 - log det(I + WK)/2.
//!
//! New rows with covariance C to the fitted ones have mean m + Ca, and lose C (I + WK)⁻¹ W Cᵀ of their covariance.

use eigenfield::faer::{Col, Mat};

use super::dual::Dual;

pub struct Approximation {
    pub log_evidence: f64,
    /// The posterior of the latent values of the new rows.
    pub means: Vec<f64>,
    pub sds: Vec<f64>,
    /// The least diagonal entry of W at the mode.
    pub least_curvature: f64,
}

/// The prior's `mean` and `covariance` have `predictors` consecutive entries for each row, with the `fitted` rows
/// first. `log_likelihood` takes the index of a row and its predictors.
pub fn approximate(
    mean: &Col<f64>,
    covariance: &Mat<f64>,
    [fitted, predictors]: [usize; 2],
    log_likelihood: impl Fn(usize, &[Dual]) -> Dual,
) -> Approximation {
    let size = fitted * predictors;
    let (k, cross, _, among_new) = covariance.split_at(size, size);
    let identity = Mat::<f64>::identity(size, size);
    // The log posterior up to a constant, g and W.
    let expand = |a: &Col<f64>| {
        let f = mean.subrows(0, size) + k * a;
        let (mut total, mut g, mut w) = (-0.5 * (a.transpose() * k * a), Col::zeros(size), Mat::zeros(size, size));
        for row in 0..fitted {
            let entries = row * predictors..(row + 1) * predictors;
            for (i, j) in entries.clone().flat_map(|i| entries.clone().map(move |j| (i, j))) {
                let at =
                    entries.clone().map(|entry| Dual([f[entry], f64::from(entry == i), f64::from(entry == j), 0.0]));
                let Dual([value, first, _, second]) = log_likelihood(row, &at.collect::<Vec<_>>());
                (g[i], w[(i, j)]) = (first, -second);
                total += if [i, j] == [entries.start; 2] { value } else { 0.0 };
            }
        }
        (total, g, w)
    };

    // W need not be positive definite, so the steps are damped by Levenberg's rule, which leaves the mode where it is.
    let (mut a, mut damping) = (Col::zeros(size), 100.0);
    for _ in 0..80 {
        let (objective, g, w) = expand(&a);
        let trial = &a + invert(&identity + (w + damping * &identity) * k).0 * (g - &a);
        if expand(&trial).0 > objective - 1e-9 {
            (a, damping) = (trial, damping / 2.0);
        } else {
            damping *= 4.0;
        }
    }
    let (objective, g, w) = expand(&a);
    assert!((g - &a).norm_max() < 1e-10, "the oracle did not find the mode");

    let (inverse, determinant) = invert(&identity + &w * k);
    let posterior = among_new - cross.transpose() * inverse * &w * cross;
    Approximation {
        log_evidence: objective - 0.5 * determinant.ln(),
        means: (mean.subrows(size, cross.ncols()) + cross.transpose() * a).iter().copied().collect(),
        sds: (0..cross.ncols()).map(|i| posterior[(i, i)].sqrt()).collect(),
        least_curvature: (0..size).map(|i| w[(i, i)]).fold(f64::INFINITY, f64::min),
    }
}

/// The inverse and the determinant, by Gauss-Jordan elimination with partial pivoting.
fn invert(matrix: Mat<f64>) -> (Mat<f64>, f64) {
    let size = matrix.nrows();
    let augmented = |i: usize, j: usize| if j < size { matrix[(i, j)] } else { f64::from(j == size + i) };
    let mut rows: Vec<Vec<f64>> = (0..size).map(|i| (0..2 * size).map(|j| augmented(i, j)).collect()).collect();
    let mut determinant = 1.0;
    for j in 0..size {
        let largest = (j..size).max_by(|&a, &b| rows[a][j].abs().total_cmp(&rows[b][j].abs())).unwrap();
        rows.swap(j, largest);
        determinant *= if largest == j { rows[j][j] } else { -rows[j][j] };
        let pivot_row: Vec<f64> = rows[j].iter().map(|entry| entry / rows[j][j]).collect();
        for row in &mut rows {
            let multiple = row[j];
            row.iter_mut().zip(&pivot_row).for_each(|(entry, pivot)| *entry -= multiple * pivot);
        }
        rows[j] = pivot_row;
    }
    (Mat::from_fn(size, size, |i, j| rows[i][size + j]), determinant)
}
