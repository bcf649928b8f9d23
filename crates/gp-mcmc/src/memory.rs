//! The memory that the draws take.

use gp_base::Error;
use gp_hyper::internal::Problem;

use crate::chain::Schedule;

/// The most numbers that the draws may hold: 4 GB.
const MAX_STORED: usize = 500_000_000;

/// How many numbers the diagnostics of one parameter hold for each draw, as measured.
const DIAGNOSTIC_COPIES: usize = 10;

/// Refuses draws that would not fit.
pub(crate) fn check(schedule: Schedule, problem: &Problem) -> Result<(), Error> {
    let (draws, each) = (schedule.chains * schedule.draws, numbers_in_a_draw(schedule, problem));
    if draws.saturating_mul(each) > MAX_STORED {
        return Err(Error::TooLarge {
            problem: format!("{draws} draws of {each} numbers would take over 4 GB; ask for fewer"),
        });
    }
    problem.footprint().check_draws(draws, bytes_of_draws(schedule, problem))
}

/// On average, as not every draw keeps its weights.
fn numbers_in_a_draw(schedule: Schedule, problem: &Problem) -> usize {
    let of_a_set = problem.weight_count() + problem.parameter_count();
    of_a_set.div_ceil(schedule.stride(problem.weight_count())) + 2 * problem.parameter_count() + 9
}

/// One chain's draws are held twice while the chains are joined, and each thread's diagnostics sort and transform those
/// of one parameter.
pub(crate) fn bytes_of_draws(schedule: Schedule, problem: &Problem) -> f64 {
    let held = (schedule.chains + 1) * schedule.draws * numbers_in_a_draw(schedule, problem);
    let diagnosing = rayon::current_num_threads().min(problem.parameter_count());
    8.0 * (held + DIAGNOSTIC_COPIES * diagnosing * schedule.chains * schedule.draws) as f64
}
