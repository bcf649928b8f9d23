//! The choice among the factorisations of C = K + diag(noise): the cheapest that is accurate.

use faer::{Mat, MatMut, MatRef};
use gp_base::linalg::{Singular, multiply};
use gp_kernels::Covariance;
use gp_kernels::internal::Points;

use crate::error::MAX_POINTS;
use crate::function_space::{FunctionSpace, USELESS};
use crate::stable::Stable;
use crate::state_space::StateSpace;
use crate::workload::{Workload, keeps_state_space};

/// Returns the stable factorisation if the `error` of Cholesky's method is too large, and the stable one has a smaller
/// error at a cost that the `workload` allows.
pub(crate) fn improve(
    covariance: &Covariance,
    x: MatRef<'_, f64>,
    noise: impl Fn(usize) -> f64,
    error: f64,
    workload: Workload,
) -> Option<Stable> {
    if error <= workload.tolerance(x.nrows(), &noise) {
        return None;
    }
    let noise: Vec<f64> = (0..x.nrows()).map(noise).collect();
    Stable::new(covariance, x, &noise, workload).filter(|stable| stable.error() < error.min(USELESS))
}

/// A whitening map W, with WᵀW = C⁻¹, for one covariance at fixed points and changing parameters.
pub struct Whitener {
    state_space: Option<StateSpace>,
    /// Empty until the state-space form fails, if there is one.
    dense: FunctionSpace,
    stable: Option<Box<Stable>>,
    is_filtered: bool,
    workload: Workload,
}

/// The factorisation in use.
#[allow(missing_docs)]
pub enum Factored<'a> {
    StateSpace(&'a StateSpace),
    Cholesky(&'a FunctionSpace),
    Stable(&'a Stable),
}

impl Whitener {
    /// Nothing is factored yet.
    pub fn new(covariance: &Covariance, points: &Points, workload: Workload) -> Self {
        let state_space = StateSpace::new(covariance, points.inputs());
        Self { state_space, dense: FunctionSpace::new(0), stable: None, is_filtered: false, workload }
    }

    /// Factors C, given each point's noise variance.
    pub fn factor(
        &mut self,
        covariance: &Covariance,
        points: &Points,
        noise: impl Fn(usize) -> f64,
    ) -> Result<(), Singular> {
        let rows = points.count();
        if let Some(space) = &mut self.state_space {
            let limit = self.workload.tolerance(rows, &noise);
            let outcome = space.factor(covariance, &noise);
            (self.is_filtered, self.stable) = (outcome.is_ok() && keeps_state_space(rows, space.error(), limit), None);
            if self.is_filtered {
                return Ok(());
            } else if rows > MAX_POINTS {
                return outcome.and(Err(Singular { row: 0 }));
            }
        }
        let outcome = self.factor_by_cholesky(covariance, points, &noise);
        self.stable = improve(covariance, points.inputs(), noise, self.dense.error(), self.workload).map(Box::new);
        if self.stable.is_some() { Ok(()) } else { outcome }
    }

    /// Factors C by Cholesky's method, without trying any other route.
    pub fn factor_by_cholesky(
        &mut self,
        covariance: &Covariance,
        points: &Points,
        noise: impl Fn(usize) -> f64,
    ) -> Result<(), Singular> {
        if self.dense.count() != points.count() {
            self.dense = FunctionSpace::new(points.count());
        }
        (self.is_filtered, self.stable) = (false, None);
        self.dense.factor(covariance, points, noise)
    }

    /// The route that the last factorisation took.
    pub fn factored(&self) -> Factored<'_> {
        match (&self.state_space, &self.stable) {
            (Some(space), _) if self.is_filtered => Factored::StateSpace(space),
            (_, Some(stable)) => Factored::Stable(stable),
            _ => Factored::Cholesky(&self.dense),
        }
    }

    /// The stable factorisation, if that is the one in use.
    pub fn stable(&self) -> Option<&Stable> {
        self.stable.as_deref()
    }

    /// The Cholesky factorisation, for the calls that overwrite it.
    pub fn cholesky_mut(&mut self) -> &mut FunctionSpace {
        &mut self.dense
    }

    /// About how large the relative rounding error of a result is.
    pub fn error(&self) -> f64 {
        match self.factored() {
            Factored::StateSpace(route) => route.error(),
            Factored::Cholesky(route) => route.error(),
            Factored::Stable(route) => route.error(),
        }
    }

    /// log det C.
    pub fn log_determinant(&self) -> f64 {
        match self.factored() {
            Factored::StateSpace(route) => route.log_determinant(),
            Factored::Cholesky(route) => route.log_determinant(),
            Factored::Stable(route) => route.log_determinant(),
        }
    }

    /// rhs ← W rhs.
    pub fn whiten(&self, mut rhs: MatMut<'_, f64>) {
        match self.factored() {
            Factored::StateSpace(route) => route.whiten(rhs),
            Factored::Cholesky(route) => route.whiten(rhs),
            Factored::Stable(route) => {
                route.balance(rhs.as_mut());
                route.divide_by_rows(rhs, 0.0);
            }
        }
    }

    /// rhs ← Wᵀ rhs, so that after [`Self::whiten`] it is C⁻¹ rhs.
    pub fn finish_solve(&self, rhs: MatMut<'_, f64>) {
        match self.factored() {
            Factored::StateSpace(route) => route.finish_solve(rhs),
            Factored::Cholesky(route) => route.finish_solve(rhs),
            Factored::Stable(route) => {
                let mut scaled = rhs.to_owned();
                route.divide_by_rows(scaled.as_mut(), 0.0);
                multiply(rhs, route.balancer().transpose(), scaled.as_ref());
            }
        }
    }

    /// The diagonal of C⁻¹, and its lower triangle unless the route has no matrix. This uses up the factorisation.
    pub fn invert(&mut self) -> (Vec<f64>, Option<&Mat<f64>>) {
        let count = self.dense.count();
        let inverse = match (&self.state_space, &self.stable) {
            (Some(space), _) if self.is_filtered => return (space.inverse_diagonal(), None),
            (_, Some(stable)) => {
                let mut whitener = stable.balancer().clone();
                stable.divide_by_rows(whitener.as_mut(), 0.0);
                self.dense.overwrite_with_gram(whitener.as_ref())
            }
            _ => self.dense.invert(),
        };
        ((0..count).map(|row| inverse[(row, row)]).collect(), Some(inverse))
    }
}
