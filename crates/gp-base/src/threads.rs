use crate::Error;

/// Runs `work` on a pool of at most `threads` threads, or else of one for each core.
///
/// The pool is private to the call, and no larger than the number of `jobs`.
pub fn with_threads<R: Send>(threads: Option<usize>, jobs: usize, work: impl FnOnce() -> R + Send) -> Result<R, Error> {
    if threads == Some(0) {
        return Err(Error::Setting { setting: "the number of threads", expected: "at least 1".into(), value: 0.0 });
    }
    let cores = std::thread::available_parallelism().map_or(1, usize::from);
    let count = threads.unwrap_or(cores).min(cores).min(jobs).max(1);
    let pool = rayon::ThreadPoolBuilder::new().num_threads(count).build().map_err(not_started)?;
    if rayon::current_thread_index().is_none() {
        return Ok(pool.install(work));
    }
    // A worker of the caller's pool would take up its next job while it waited in `install`. Many fits in a parallel
    // loop would then all start at once, each on top of the last, until the stack overflowed.
    std::thread::scope(|scope| {
        let waiter = std::thread::Builder::new().spawn_scoped(scope, || pool.install(work)).map_err(not_started)?;
        Ok(waiter.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)))
    })
}

/// The length of the runs to split so many `jobs` into, for at most so many to be at work `at_once`.
pub fn jobs_in_turn(jobs: usize, at_once: usize) -> usize {
    if at_once >= rayon::current_num_threads() { 1 } else { jobs.div_ceil(at_once).max(1) }
}

fn not_started(error: impl ToString) -> Error {
    Error::Threads { problem: error.to_string() }
}

#[cfg(test)]
mod tests {
    use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};

    use rayon::prelude::*;

    use super::*;

    #[test]
    fn a_parallel_loop_has_no_more_calls_open_than_it_has_threads() {
        let open = AtomicUsize::new(0);
        let call = |_| {
            let others = open.fetch_add(1, SeqCst);
            with_threads(Some(1), 1, || std::thread::sleep(std::time::Duration::from_millis(1))).unwrap();
            open.fetch_sub(1, SeqCst);
            others
        };
        let callers = rayon::ThreadPoolBuilder::new().num_threads(2).build().unwrap();
        assert!(callers.install(|| (0..100).into_par_iter().map(call).max()) < Some(2));
    }
}
