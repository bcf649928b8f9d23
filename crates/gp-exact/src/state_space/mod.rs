//! Exact inference in linear time, for sums of Matérn 1/2, 3/2 and 5/2 kernels on one input.

mod dynamics;
mod kalman;
mod smoother;
mod timeline;

use faer::{MatMut, MatRef};
use gp_base::linalg::Singular;
use gp_kernels::Covariance;
use gp_kernels::internal::Regularity;
use kalman::{Factored, Kalman};
pub use smoother::{Messages, Query};
use timeline::Timeline;

/// The most entries in the state: ν + 1/2 for each summand.
const LARGEST_STATE: usize = 12;

/// The same for the variances, in both directions of time.
///
/// Later rows are taken from what the earlier ones leave. That cancels badly where they leave much, as before the
/// first row, so each target takes the direction in which they leave less.
#[derive(Debug)]
pub struct Variances {
    forward: Messages,
    mirror: Filter,
    backward: Messages,
}

/// The filter is compiled for a few sizes of state, so that its loops unroll.
#[derive(Debug)]
enum Filter {
    One(Kalman<1>),
    Two(Kalman<2>),
    Three(Kalman<3>),
    Four(Box<Kalman<4>>),
    Six(Box<Kalman<6>>),
    Largest(Box<Kalman<LARGEST_STATE>>),
}

impl Filter {
    fn new(orders: &[usize], timeline: Timeline) -> Self {
        match orders.iter().sum() {
            1 => Self::One(Kalman::new(orders, timeline)),
            2 => Self::Two(Kalman::new(orders, timeline)),
            3 => Self::Three(Kalman::new(orders, timeline)),
            4 => Self::Four(Box::new(Kalman::new(orders, timeline))),
            5 | 6 => Self::Six(Box::new(Kalman::new(orders, timeline))),
            _ => Self::Largest(Box::new(Kalman::new(orders, timeline))),
        }
    }
}

macro_rules! each_size {
    ($filter:expr, $own:ident => $call:expr) => {
        match $filter {
            Filter::One($own) => $call,
            Filter::Two($own) => $call,
            Filter::Three($own) => $call,
            Filter::Four($own) => $call,
            Filter::Six($own) => $call,
            Filter::Largest($own) => $call,
        }
    };
}

/// A factorisation of C = K + diag(noise), with WᵀW = C⁻¹. Slopes are by each summand's log sd and log lengthscale.
#[derive(Debug)]
pub struct StateSpace {
    filter: Filter,
    orders: Vec<usize>,
    column: usize,
    parameters: Vec<f64>,
    noise: Vec<f64>,
    factored: Factored,
}

impl StateSpace {
    /// The one column that the covariance reads and each summand's ν + 1/2, if it has a state-space form.
    fn form(covariance: &Covariance) -> Option<(usize, Vec<usize>)> {
        let of_summand = |(_, radial): (Covariance, Option<gp_kernels::internal::Radial>)| match radial
            .map(|own| (own.regularity, own.inputs))?
        {
            (Regularity::Finite(order), inputs) if inputs.len() == 1 => Some((inputs[0].0, order as usize)),
            _ => None,
        };
        let (columns, orders): (Vec<usize>, Vec<usize>) =
            covariance.summands().map(of_summand).collect::<Option<_>>()?;
        let is_whole = covariance.parameter_count() == 2 * orders.len() && columns.iter().all(|&own| own == columns[0]);
        (is_whole && orders.iter().sum::<usize>() <= LARGEST_STATE).then(|| (columns[0], orders))
    }

    /// The entries in the state of a covariance that has one.
    pub fn state_size(covariance: &Covariance) -> Option<usize> {
        Self::form(covariance).map(|(_, orders)| orders.iter().sum())
    }

    /// At the rows of `x`, in any order and with any repeats, if the covariance has a state-space form.
    pub fn new(covariance: &Covariance, x: MatRef<'_, f64>) -> Option<Self> {
        let (column, orders) = Self::form(covariance).filter(|(column, _)| *column < x.ncols())?;
        let filter = Filter::new(&orders, Timeline::new(x.col(column).iter().copied().collect()));
        Some(Self {
            filter,
            orders,
            column,
            parameters: Vec::new(),
            noise: vec![0.0; x.nrows()],
            factored: Factored::default(),
        })
    }

    /// Factors C, for the same covariance at any parameters.
    pub fn factor(&mut self, covariance: &Covariance, noise: impl Fn(usize) -> f64) -> Result<(), Singular> {
        self.parameters.clear();
        self.parameters.extend(covariance.parameters());
        self.noise.iter_mut().enumerate().for_each(|(row, own)| *own = noise(row));
        self.factored = each_size!(&mut self.filter, filter => filter.factor(&self.parameters, &self.noise))?;
        Ok(())
    }

    /// The column of the inputs that the process varies along.
    pub fn column(&self) -> usize {
        self.column
    }

    /// log det C.
    pub fn log_determinant(&self) -> f64 {
        self.factored.log_determinant
    }

    /// About how large the relative rounding error of a result is.
    pub fn error(&self) -> f64 {
        self.factored.error
    }

    /// rhs ← W rhs.
    pub fn whiten(&self, rhs: MatMut<'_, f64>) {
        for_each_column(rhs, |values| each_size!(&self.filter, filter => filter.whiten(values)));
    }

    /// rhs ← Wᵀ rhs.
    pub fn finish_solve(&self, rhs: MatMut<'_, f64>) {
        for_each_column(rhs, |values| each_size!(&self.filter, filter => filter.finish_solve(values)));
    }

    /// Adds `weight` αᵀ∂Cα/2 to the `slopes`.
    pub fn add_quadratic(&self, alpha: &[f64], weight: f64, slopes: &mut [f64]) {
        each_size!(&self.filter, filter => filter.add_quadratic(alpha, weight, slopes));
    }

    /// Adds -tr(C⁻¹∂C)/2 to the `slopes`, and writes the `diagonal` of C⁻¹.
    pub fn add_trace(&self, scratch: &mut Vec<f64>, slopes: &mut [f64], diagonal: &mut [f64]) {
        each_size!(&self.filter, filter => filter.add_trace(scratch, slopes, diagonal));
    }

    /// The diagonal of C⁻¹.
    pub fn inverse_diagonal(&self) -> Vec<f64> {
        let mut diagonal = vec![0.0; self.noise.len()];
        each_size!(&self.filter, filter => {
            filter.for_each_curvature(|t, _, own, _, _| diagonal[filter.timeline.row(t)] = own)
        });
        diagonal
    }

    /// What [`Self::add_means`] needs, from α = C⁻¹y.
    pub fn mean_messages(&self, alpha: &[f64]) -> Messages {
        each_size!(&self.filter, filter => filter.mean_messages(alpha))
    }

    /// What [`Self::write_variances`] needs.
    pub fn variance_messages(&self) -> Result<Variances, Singular> {
        let (forward, timeline) =
            each_size!(&self.filter, filter => (filter.variance_messages(), filter.timeline.mirrored()));
        let mut mirror = Filter::new(&self.orders, timeline);
        let backward =
            each_size!(&mut mirror, own => own.factor(&self.parameters, &self.noise).map(|_| own.variance_messages()))?;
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
        let backward = each_size!(&messages.mirror, own => own.variances(&messages.backward, Query { x: &x, ..query }));
        for (variance, (forward, backward)) in variances.iter_mut().zip(forward.into_iter().zip(backward)) {
            *variance = if forward[0] <= backward[0] { forward[1] } else { backward[1] };
        }
    }

    /// A draw of the targets' departure from their posterior mean.
    ///
    /// This is Matheron's rule: a draw from the prior, less the posterior mean that its own noisy rows would give.
    pub fn draw_departure(&self, query: Query<'_>, normal: &mut dyn FnMut() -> f64) -> Vec<f64> {
        let mut rows: Vec<f64> = self.noise.iter().map(|variance| variance.sqrt() * normal()).collect();
        let mut targets = vec![0.0; query.x.len()];
        each_size!(&self.filter, filter => {
            filter.add_prior_draw(query, normal, &mut rows, &mut targets);
            filter.whiten(&mut rows);
            filter.finish_solve(&mut rows);
            rows.iter_mut().for_each(|alpha| *alpha = -*alpha);
            filter.add_means(&filter.mean_messages(&rows), query, &mut targets);
        });
        targets
    }
}

fn for_each_column(matrix: MatMut<'_, f64>, mut work: impl FnMut(&mut [f64])) {
    for mut column in matrix.col_iter_mut() {
        if let Some(contiguous) = column.as_mut().try_as_col_major_mut() {
            work(contiguous.as_slice_mut());
        } else {
            let mut values: Vec<f64> = column.as_ref().iter().copied().collect();
            work(&mut values);
            column.copy_from(faer::ColRef::from_slice(&values));
        }
    }
}
