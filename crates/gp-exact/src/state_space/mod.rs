//! Exact inference in linear time, for sums of Matérn 1/2, 3/2 and 5/2 kernels and damped oscillators on one input.
//!
//! Such a process solves a linear stochastic differential equation, so its value and first few derivatives form a
//! Markov state (`dynamics`). With the rows sorted by their input (`timeline`), a Kalman filter factors their
//! covariance in one pass, and a backward pass gives solves and gradients (`kalman`). Predictions combine what the two
//! passes know on either side of a target (`smoother`).

mod dynamics;
mod kalman;
mod lanes;
mod smoother;
mod timeline;

use faer::reborrow::ReborrowMut;
use faer::{MatMut, MatRef};
use gp_base::linalg::{Singular, column, column_mut};
use gp_base::simd::{LANES, vectorized};
use gp_kernels::Covariance;
use gp_kernels::internal::MarkovProcess;
use kalman::{Kalman, Pivots};
pub use smoother::{Messages, Query};
use timeline::Timeline;

/// The most entries in the state, to which a Matérn summand gives ν + 1/2 and an oscillator 2. This allows four
/// Matérn 5/2 summands, and each further size of state is another compiled copy of the filter.
const LARGEST_STATE: usize = 12;

/// The messages for posterior variances, from a filter in each direction of the input.
///
/// A posterior variance is the variance given the earlier rows, minus what the later rows explain. That cancels badly
/// where the first is large, as it is before the first row. So each target uses the direction in which the first is
/// smaller.
#[derive(Debug)]
pub struct Variances {
    forward: Messages,
    mirror: Filter,
    backward: Messages,
}

/// The filter is compiled for a few sizes of state, so that its loops unroll.
#[derive(Debug)]
enum Filter {
    One(Kalman<1, false>),
    Two(Kalman<2, false>),
    Three(Box<Kalman<3, false>>),
    Four(Box<Kalman<4, false>>),
    Six(Box<Kalman<6, false>>),
    Largest(Box<Kalman<LARGEST_STATE, false>>),
    OscillatingTwo(Kalman<2, true>),
    OscillatingFour(Box<Kalman<4, true>>),
    OscillatingSix(Box<Kalman<6, true>>),
    OscillatingLargest(Box<Kalman<LARGEST_STATE, true>>),
}

impl Filter {
    fn new(processes: &[MarkovProcess], timeline: Timeline) -> Self {
        match (state_size(processes), processes.iter().any(|process| process.as_oscillator().is_some())) {
            (1, false) => Self::One(Kalman::new(processes, timeline)),
            (2, false) => Self::Two(Kalman::new(processes, timeline)),
            (3, false) => Self::Three(Box::new(Kalman::new(processes, timeline))),
            (4, false) => Self::Four(Box::new(Kalman::new(processes, timeline))),
            (5 | 6, false) => Self::Six(Box::new(Kalman::new(processes, timeline))),
            (_, false) => Self::Largest(Box::new(Kalman::new(processes, timeline))),
            (2, true) => Self::OscillatingTwo(Kalman::new(processes, timeline)),
            (3 | 4, true) => Self::OscillatingFour(Box::new(Kalman::new(processes, timeline))),
            (5 | 6, true) => Self::OscillatingSix(Box::new(Kalman::new(processes, timeline))),
            (_, true) => Self::OscillatingLargest(Box::new(Kalman::new(processes, timeline))),
        }
    }
}

macro_rules! each_size {
    ($filter:expr, $kalman:ident => $call:expr) => {
        match $filter {
            Filter::One($kalman) => $call,
            Filter::Two($kalman) => $call,
            Filter::Three($kalman) => $call,
            Filter::Four($kalman) => $call,
            Filter::Six($kalman) => $call,
            Filter::Largest($kalman) => $call,
            Filter::OscillatingTwo($kalman) => $call,
            Filter::OscillatingFour($kalman) => $call,
            Filter::OscillatingSix($kalman) => $call,
            Filter::OscillatingLargest($kalman) => $call,
        }
    };
}

/// Calls a method of the filter on each group of a matrix's columns that fills a vector register. A lone column needs
/// none.
macro_rules! in_lanes {
    ($filter:expr, $matrix:ident.$columns:ident, $method:ident($($argument:expr),*)) => {
        for first in (0..$matrix.ncols()).step_by(LANES) {
            let count = LANES.min($matrix.ncols() - first);
            let group = $matrix.rb_mut().$columns(first, count);
            each_size!($filter, filter => match count {
                1 => filter.$method::<1>(group $(, $argument)*),
                _ => vectorized(#[inline(always)] || filter.$method::<LANES>(group $(, $argument)*)),
            })
        }
    };
}

/// A factorisation of C = K + diag(noise), as a whitening map W with WᵀW = C⁻¹.
///
/// A gradient is by the logarithm of each of the covariance's parameters.
#[derive(Debug)]
pub struct StateSpace {
    filter: Filter,
    processes: Vec<MarkovProcess>,
    column: usize,
    parameters: Vec<f64>,
    noise: Vec<f64>,
    pivots: Pivots,
}

impl StateSpace {
    /// If the covariance has a state-space form, returns the one column that it reads and each summand's process.
    fn form(covariance: &Covariance) -> Option<(usize, Vec<MarkovProcess>)> {
        let (columns, processes): (Vec<usize>, Vec<_>) = covariance.markov_processes()?.into_iter().unzip();
        let count: usize = processes.iter().map(|process| 1 + process.parameter_count()).sum();
        let is_whole = covariance.parameter_count() == count && columns.iter().all(|&column| column == columns[0]);
        (is_whole && state_size(&processes) <= LARGEST_STATE).then(|| (columns[0], processes))
    }

    /// Returns the length of the state, if the covariance has a state-space form.
    pub fn state_size(covariance: &Covariance) -> Option<usize> {
        Self::form(covariance).map(|(_, processes)| state_size(&processes))
    }

    /// Prepares to factor at the rows of `x`, which may come in any order and may repeat. Returns `None` if the
    /// covariance has no state-space form.
    pub fn new(covariance: &Covariance, x: MatRef<'_, f64>) -> Option<Self> {
        let (column, processes) = Self::form(covariance).filter(|(column, _)| *column < x.ncols())?;
        let filter = Filter::new(&processes, Timeline::new(x.col(column).iter().copied().collect()));
        Some(Self {
            filter,
            processes,
            column,
            parameters: Vec::new(),
            noise: vec![0.0; x.nrows()],
            pivots: Pivots::default(),
        })
    }

    /// Factors C, for the same covariance at any parameters.
    pub fn factor(&mut self, covariance: &Covariance, noise: impl Fn(usize) -> f64) -> Result<(), Singular> {
        self.parameters.clear();
        self.parameters.extend(covariance.parameters());
        self.noise.iter_mut().enumerate().for_each(|(row, variance)| *variance = noise(row));
        self.pivots = each_size!(&mut self.filter, filter => filter.factor(&self.parameters, &self.noise))?;
        Ok(())
    }

    /// The column of the inputs that the process varies along.
    pub fn column(&self) -> usize {
        self.column
    }

    /// log det C.
    pub fn log_determinant(&self) -> f64 {
        self.pivots.log_determinant
    }

    /// About how large the relative rounding error of a result is.
    pub fn error(&self) -> f64 {
        self.pivots.error
    }

    /// rhs ← W rhs.
    pub fn whiten(&self, mut rhs: MatMut<'_, f64>) {
        in_lanes!(&self.filter, rhs.subcols_mut, whiten());
    }

    /// rhs ← Wᵀ rhs.
    pub fn finish_solve(&self, mut rhs: MatMut<'_, f64>) {
        in_lanes!(&self.filter, rhs.subcols_mut, finish_solve());
    }

    /// Kα for the same `covariance` at any parameters, in linear time.
    pub fn times_vector(&self, covariance: &Covariance, alpha: &[f64]) -> Vec<f64> {
        let parameters: Vec<f64> = covariance.parameters().collect();
        each_size!(&self.filter, filter => filter.times_vector(&parameters, alpha))
    }

    /// αᵀKα, which is half its own derivative by the logarithm of every sd.
    pub fn quadratic(&self, alpha: &[f64]) -> f64 {
        let mut gradient = vec![0.0; self.parameters.len()];
        self.add_quadratic(column(alpha), 1.0, &mut gradient);
        each_size!(&self.filter, filter => filter.dynamics.summands.iter().map(|&(_, sd)| gradient[sd]).sum())
    }

    /// Adds `weight` αᵀ∂Cα/2 to the `gradient` for each of the `alphas`. With α = C⁻¹y, that is the derivative of
    /// -yᵀC⁻¹y/2.
    pub fn add_quadratic(&self, mut alphas: MatRef<'_, f64>, weight: f64, gradient: &mut [f64]) {
        in_lanes!(&self.filter, alphas.subcols, add_quadratic(weight, gradient));
    }

    /// Adds -tr(C⁻¹∂C)/2, the derivative of -log det C/2, to the `gradient`, and writes the `diagonal` of C⁻¹.
    pub fn add_trace(&self, scratch: &mut Vec<f64>, gradient: &mut [f64], diagonal: &mut [f64]) {
        each_size!(&self.filter, filter => filter.add_trace(scratch, gradient, diagonal));
    }

    /// The diagonal of C⁻¹.
    pub fn inverse_diagonal(&self) -> Vec<f64> {
        let mut diagonal = vec![0.0; self.noise.len()];
        each_size!(&self.filter, filter => {
            filter.for_each_adjoint(|t, _, entry, _, _| diagonal[filter.timeline.row(t)] = entry)
        });
        diagonal
    }

    /// Computes the messages that [`Self::add_means`] needs, from α = C⁻¹y.
    pub fn mean_messages(&self, alpha: &[f64]) -> Messages {
        each_size!(&self.filter, filter => filter.mean_messages(alpha))
    }

    /// Computes the messages that [`Self::write_variances`] needs.
    pub fn variance_messages(&self) -> Result<Variances, Singular> {
        let (forward, timeline) =
            each_size!(&self.filter, filter => (filter.variance_messages(), filter.timeline.mirrored()));
        let mut mirror = Filter::new(&self.processes, timeline);
        let backward = each_size!(&mut mirror, filter => {
            filter.factor(&self.parameters, &self.noise).map(|_| filter.variance_messages())
        })?;
        Ok(Variances { forward, mirror, backward })
    }

    /// Adds the posterior mean at each target, in O(log n).
    pub fn add_means(&self, messages: &Messages, query: Query<'_>, means: &mut [f64]) {
        each_size!(&self.filter, filter => filter.add_means(messages, query, means));
    }

    /// Writes the posterior variance at each target, in O(log n).
    pub fn write_variances(&self, messages: &Variances, query: Query<'_>, variances: &mut [f64]) {
        let x: Vec<f64> = query.x.iter().map(|x| -x).collect();
        let forward = each_size!(&self.filter, filter => filter.variances(&messages.forward, query));
        let backward =
            each_size!(&messages.mirror, filter => filter.variances(&messages.backward, Query { x: &x, ..query }));
        for (variance, (forward, backward)) in variances.iter_mut().zip(forward.into_iter().zip(backward)) {
            *variance = if forward[0] <= backward[0] { forward[1] } else { backward[1] };
        }
    }

    /// Draws the difference between the targets and their posterior mean.
    ///
    /// By Matheron's rule, that is a draw from the prior minus the posterior mean that the same draw would give if it
    /// were observed with noise at the rows.
    pub fn draw_departure(&self, query: Query<'_>, normal: &mut dyn FnMut() -> f64) -> Vec<f64> {
        let mut rows: Vec<f64> = self.noise.iter().map(|variance| variance.sqrt() * normal()).collect();
        let mut targets = vec![0.0; query.x.len()];
        each_size!(&self.filter, filter => {
            filter.add_prior_draw(query, normal, &mut rows, &mut targets);
            filter.whiten::<1>(column_mut(&mut rows));
            filter.finish_solve::<1>(column_mut(&mut rows));
            rows.iter_mut().for_each(|alpha| *alpha = -*alpha);
            filter.add_means(&filter.mean_messages(&rows), query, &mut targets);
        });
        targets
    }
}

fn state_size(processes: &[MarkovProcess]) -> usize {
    processes.iter().map(MarkovProcess::order).sum()
}
