use crate::Error;

/// Runs `work` on a pool of at most `threads` threads, or else of one for each core.
///
/// The pool is private to the call, and no larger than the number of `jobs`.
pub fn with_threads<R: Send>(threads: Option<usize>, jobs: usize, work: impl FnOnce() -> R + Send) -> Result<R, Error> {
    if threads == Some(0) {
        return Err(Error::Setting { setting: "the number of threads", expected: "at least 1".into(), value: 0.0 });
    }
    let cores = std::thread::available_parallelism().map_or(1, usize::from);
    let pool =
        rayon::ThreadPoolBuilder::new().num_threads(threads.unwrap_or(cores).min(cores).min(jobs).max(1)).build();
    Ok(pool.map_err(|error| Error::Threads { problem: error.to_string() })?.install(work))
}
