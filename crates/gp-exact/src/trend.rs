//! A polynomial trend under a flat prior.
//!
//! Some observations, the anchors, fix the polynomial. Any other functional, less the polynomial
//! through the anchors, is a *contrast* that the trend cannot move. Contrasts have a proper prior,
//! even under a kernel that is only conditionally positive definite.

use faer::linalg::solvers::DenseSolveCore;
use faer::{Mat, MatRef};

use gp_kernels::internal::monomials_below;

use crate::{Error, Functionals};

const MAX_MONOMIALS: usize = 1000;

/// The monomials up to one degree, in inputs that are centred and scaled.
#[derive(Debug, Clone)]
pub(crate) struct Monomials {
    exponents: Vec<Vec<u32>>,
    /// Each input's centre and scale.
    frame: Vec<(f64, f64)>,
}

impl Monomials {
    /// None at all, if there is no `degree`.
    pub fn new(degree: Option<u32>, points: MatRef<'_, f64>) -> Result<Self, Error> {
        let bound = degree.map_or(0, |degree| degree.saturating_add(1));
        let exponents: Vec<Vec<u32>> =
            monomials_below(points.ncols(), if points.ncols() == 0 { bound.min(1) } else { bound })
                .take(MAX_MONOMIALS + 1)
                .collect();
        if exponents.len() > MAX_MONOMIALS {
            return Err(Error::Count {
                name: "the number of the trend's monomials",
                value: exponents.len(),
                most: MAX_MONOMIALS,
            });
        }
        let frame = points.col_iter().filter(|_| !exponents.is_empty()).map(|x| match (x.min(), x.max()) {
            (Some(lowest), Some(highest)) if lowest < highest => (lowest.midpoint(highest), 0.5 * (highest - lowest)),
            (lowest, _) => (lowest.unwrap_or(0.0), 1.0),
        });
        let frame = frame.collect();
        Ok(Self { exponents, frame })
    }

    /// The logarithm of the product of what scaling has divided each monomial by.
    pub fn log_scale(&self) -> f64 {
        let powers = self.exponents.iter().flat_map(|powers| powers.iter().zip(&self.frame));
        powers.map(|(&power, (_, scale))| f64::from(power) * scale.ln()).sum()
    }

    /// Each monomial, unscaled, as the column and the centre of each linear factor.
    pub fn factors(&self) -> Vec<Vec<(usize, f64)>> {
        let of = |powers: &Vec<u32>| {
            powers.iter().enumerate().flat_map(|(d, &power)| vec![(d, self.frame[d].0); power as usize]).collect()
        };
        self.exponents.iter().map(of).collect()
    }

    /// Each functional of each monomial.
    pub fn apply(&self, functionals: &Functionals) -> Mat<f64> {
        let at = |row: usize, derivative: Option<usize>, exponents: &[u32]| {
            let factors = self.frame.iter().zip(exponents).enumerate().map(|(d, (&(centre, scale), &power))| {
                let x = (functionals.points()[(row, d)] - centre) / scale;
                if derivative == Some(d) {
                    f64::from(power) * x.powi(power.saturating_sub(1) as i32) / scale
                } else {
                    x.powi(power as i32)
                }
            });
            factors.product::<f64>()
        };
        Mat::from_fn(functionals.count(), self.exponents.len(), |i, k| {
            functionals.terms(i).map(|(row, term)| term.weight * at(row, term.derivative, &self.exponents[k])).sum()
        })
    }
}

#[derive(Debug, Clone)]
pub(crate) struct Trend {
    monomials: Monomials,
    /// Which of the observations are the anchors.
    pub anchors: Vec<usize>,
    /// The inverse of the monomials at the anchors.
    inverse: Mat<f64>,
    /// The log determinant of the plain monomials there.
    pub log_determinant: f64,
}

impl Trend {
    /// Picks well-spread anchors among the `observed`, by pivoting.
    pub fn new(degree: Option<u32>, observed: &Functionals) -> Result<Self, Error> {
        let monomials = Monomials::new(degree, observed.points())?;
        let (all, count) = (monomials.apply(observed), monomials.exponents.len());
        if count == 0 {
            return Ok(Self { monomials, anchors: Vec::new(), inverse: Mat::new(), log_determinant: 0.0 });
        }
        let qr = (all.nrows() >= count).then(|| all.transpose().col_piv_qr());
        let qr = qr
            .filter(|qr| qr.R()[(count - 1, count - 1)].abs() > 1e-10 * qr.R()[(0, 0)].abs())
            .ok_or(Error::UndeterminedTrend { monomials: count })?;
        let anchors = qr.P().arrays().0[..count].to_vec();
        let log_determinant = (0..count).map(|k| qr.R()[(k, k)].abs().ln()).sum::<f64>() + monomials.log_scale();
        let inverse = Mat::from_fn(count, count, |i, k| all[(anchors[i], k)]).partial_piv_lu().inverse();
        Ok(Self { monomials, anchors, inverse, log_determinant })
    }

    /// For each functional, the weights of the anchors in its value for the polynomial through them.
    pub fn lagrange(&self, functionals: &Functionals) -> Mat<f64> {
        self.monomials.apply(functionals) * &self.inverse
    }
}
