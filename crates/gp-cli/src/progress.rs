//! What a fit is doing, and about how long it will take: a live line on a terminal, and a line now and then elsewhere.

use std::io::{self, Write};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::sync::{Mutex, PoisonError};
use std::time::{Duration, Instant};

use gp_hyper::internal::{Status, Watch};
use gp_mcmc::Progress;
use indicatif::ProgressBar;

const REDRAW: Duration = Duration::from_millis(100);
/// A fit that ends sooner writes nothing to a log. The waits between lines then double, up to the longest.
const FIRST_LINE: Duration = Duration::from_secs(5);
const LONGEST_WAIT: Duration = Duration::from_secs(300);

/// What the fit tells of itself.
#[derive(Default)]
pub struct Monitor {
    pub search: Watch,
    /// When the current run of the sampler began, and how far it has come.
    sampling: Mutex<Option<(Instant, Progress)>>,
}

impl Monitor {
    /// Runs `work`, and reports on it from another thread.
    pub fn during<T>(work: impl FnOnce(&Self) -> T) -> T {
        let (monitor, (running, ended)) = (&Self::default(), mpsc::channel::<()>());
        std::thread::scope(|scope| {
            // If there can be no thread for it, the fit goes on unreported.
            _ = std::thread::Builder::new().spawn_scoped(scope, move || {
                monitor.report(|wait| ended.recv_timeout(wait) == Err(RecvTimeoutError::Timeout))
            });
            // The channel closes when this is dropped, on a panic too.
            let _running = running;
            work(monitor)
        })
    }

    pub fn note(&self, progress: Progress) {
        let mut sampling = self.sampling.lock().unwrap_or_else(PoisonError::into_inner);
        let began = sampling.filter(|_| progress.done() > 1).map_or_else(Instant::now, |(began, _)| began);
        *sampling = Some((began, progress));
    }

    /// `goes_on` waits, and says whether the fit is still running.
    fn report(&self, goes_on: impl Fn(Duration) -> bool) {
        // indicatif draws nothing unless standard error is a terminal.
        let (spinner, began, mut wait) = (ProgressBar::new_spinner(), Instant::now(), FIRST_LINE);
        while goes_on(if spinner.is_hidden() { wait } else { REDRAW }) {
            if spinner.is_hidden() {
                _ = writeln!(io::stderr(), "progress [{}]: {}", span(began.elapsed().as_secs_f64()), self.activity());
                wait = (2 * wait).min(LONGEST_WAIT);
            } else {
                spinner.set_message(self.activity());
                spinner.tick();
            }
        }
        spinner.finish_and_clear();
    }

    fn activity(&self) -> String {
        let sampling = *self.sampling.lock().unwrap_or_else(PoisonError::into_inner);
        match (sampling, self.search.status()) {
            (Some((_, progress)), _) if progress.done() == progress.total() => "checking the draws".into(),
            (Some((began, progress)), _) if progress.done() > 1 => {
                let (done, total) = (progress.done(), progress.total());
                let left = began.elapsed().as_secs_f64() / (done - 1) as f64 * (total - done) as f64;
                format!("sampling, at {done} of {total} transitions, with about {} left", span(left))
            }
            (_, Some(Status { model, searching, sampling })) => {
                let then = if sampling > 0.0 {
                    format!(", and then roughly {} of sampling", span(sampling))
                } else {
                    String::new()
                };
                format!("searching for the mode of {model}, with about {} left{then}", span(searching))
            }
            (_, None) => "reading the data".into(),
        }
    }
}

/// So many `seconds`, in a unit that gives a small whole number.
fn span(seconds: f64) -> String {
    let units = [(86_400.0, "days"), (3600.0, "h"), (60.0, "min")];
    let (unit, name) = units.into_iter().find(|(unit, _)| seconds >= 2.0 * unit).unwrap_or((1.0, "s"));
    format!("{:.0} {name}", (seconds / unit).max(1.0))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_span_takes_the_largest_unit_that_it_has_two_of() {
        assert_eq!([0.2, 119.0, 200.0, 1e4, 1e6].map(span), ["1 s", "119 s", "3 min", "3 h", "12 days"]);
    }
}
