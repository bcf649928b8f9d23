//! A Wolfe line search for argmin's L-BFGS. argmin's own ones have no cap on their step or their
//! iterations, and do not come back from a point that has no value.

use argmin::core::{
    CostFunction, Error, Gradient, IterState, KV, LineSearch, Problem, Solver, State, TerminationReason,
};
use argmin_math::{ArgminDot, ArgminScaledAdd};

const MAX_TRIALS: usize = 25;
/// The constants c₁ and c₂ of the Wolfe conditions, at their usual values for a quasi-Newton method.
const SUFFICIENT_DECREASE: f64 = 1e-4;
const SUFFICIENT_FLATTENING: f64 = 0.9;

type Iterate = IterState<Vec<f64>, Vec<f64>, (), (), (), f64>;

#[derive(Debug, Clone)]
pub(crate) struct CappedWolfe {
    /// How far each coordinate moves for a unit of the search's own.
    scales: Vec<f64>,
    /// The furthest that one step moves any coordinate.
    longest_step: f64,
    direction: Vec<f64>,
}

impl CappedWolfe {
    pub fn new(scales: Vec<f64>, longest_step: f64) -> Self {
        Self { scales, longest_step, direction: Vec::new() }
    }
}

impl LineSearch<Vec<f64>, f64> for CappedWolfe {
    fn search_direction(&mut self, direction: Vec<f64>) {
        self.direction = direction;
    }

    fn initial_step_length(&mut self, _: f64) -> Result<(), Error> {
        Err(Error::msg("the first step is always the full one, up to the cap"))
    }
}

impl<O> Solver<O, Iterate> for CappedWolfe
where
    O: CostFunction<Param = Vec<f64>, Output = f64> + Gradient<Param = Vec<f64>, Gradient = Vec<f64>>,
{
    fn name(&self) -> &str {
        "capped Wolfe line search"
    }

    fn next_iter(&mut self, problem: &mut Problem<O>, mut state: Iterate) -> Result<(Iterate, Option<KV>), Error> {
        let (origin, gradient) = state.take_param().zip(state.take_gradient()).ok_or_else(|| Error::msg("no start"))?;
        let (cost, derivative): (f64, f64) = (state.get_cost(), gradient.dot(&self.direction));
        if derivative.is_nan() || derivative >= 0.0 {
            return Err(Error::msg("the direction does not descend"));
        }
        let moves = self.direction.iter().zip(&self.scales).map(|(entry, scale)| (scale * entry).abs());
        let longest = self.longest_step / moves.fold(0.0, f64::max);
        let (mut short, mut long, mut step, mut accepted) = (0.0, f64::INFINITY, longest.min(1.0), None);
        for _ in 0..MAX_TRIALS {
            let trial: Vec<f64> = origin.scaled_add(&step, &self.direction);
            let rise = problem.cost(&trial)? - cost;
            if rise <= SUFFICIENT_DECREASE * step * derivative {
                let new_derivative: f64 = problem.gradient(&trial)?.dot(&self.direction);
                accepted = Some((trial, cost + rise));
                if new_derivative >= SUFFICIENT_FLATTENING * derivative || step >= longest {
                    break;
                }
                short = step;
                step = if long.is_finite() { short.midpoint(long) } else { longest.min(4.0 * step) };
            } else if -step * derivative < 1e-13 * cost.abs() {
                // No shorter step could gain more than rounding.
                break;
            } else {
                long = step;
                let vertex = 0.5 * derivative * step / (derivative * step - rise);
                step = short + (long - short) * if short == 0.0 { vertex.clamp(0.1, 0.5) } else { 0.5 };
            }
        }
        let (position, cost) = accepted.ok_or_else(|| Error::msg("no step descends"))?;
        Ok((state.param(position).cost(cost).terminate_with(TerminationReason::SolverConverged), None))
    }
}
