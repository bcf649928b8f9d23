//! The memory that a fit will need, set beside what the process may have, before any of it is asked for.
//!
//! It decides only whether a fit is refused, and how many solvers work at once. No result depends on it.

use sysinfo::{Process, ProcessRefreshKind, ProcessesToUpdate, System};

use crate::Error;
use crate::design::Design;
use crate::feasibility::stored_columns;
use crate::text::{significant, trimmed};

/// A need below this is not worth asking the system about.
const SLIGHT: f64 = 1e8;
/// The threads' stacks and the allocator's arenas take about this much address space.
const OVERHEAD: f64 = 1.5e8;

/// The bytes that a model holds at its peak.
#[derive(Debug, Clone, Copy)]
pub struct Footprint {
    /// For the columns, which all solvers share.
    shared: f64,
    each_solver: f64,
    /// What would make the largest part smaller.
    remedy: &'static str,
}

impl Footprint {
    /// For so many distinct `rows` and `latent` values. The multiples of each matrix are measured peaks.
    pub(crate) fn of(design: &Design, rows: usize, latent: usize, is_sampled: bool) -> Self {
        let bytes = |rows: usize, columns: usize| 8.0 * rows as f64 * columns as f64;
        let weights = design.weight_count(latent);
        let (columns, of_weights) = (bytes(rows, stored_columns(design)), bytes(weights, weights));
        let of_exact = match (design.needs_matrix(), is_sampled) {
            (true, _) => 2.4 * bytes(rows, rows),
            (false, true) => 19.0 * bytes(latent, latent),
            (false, false) => 12.0 * bytes(latent, latent),
        };
        let whitened_columns = if design.exact_sum(|_| design.is_collapsed).is_some() { 2.2 * columns } else { 0.0 };
        let each_solver = of_exact + whitened_columns + if design.is_collapsed { 6.0 } else { 7.0 } * of_weights;
        let remedy = match of_exact > columns.max(of_weights) {
            true => "use `solver=hsgp` or fewer rows",
            false => "use a smaller `m`, fewer levels or fewer rows",
        };
        Self { shared: 2.1 * columns, each_solver, remedy }
    }

    /// Refuses a model whose columns and one solver do not fit.
    pub(crate) fn check(self) -> Result<(), Error> {
        check_memory(self.shared + self.each_solver, "it needs", self.remedy)
    }

    /// Refuses so many `draws`, of so many `bytes` in all, unless they fit beside one solver.
    pub fn check_draws(self, draws: usize, bytes: f64) -> Result<(), Error> {
        let remedy = if bytes > self.each_solver { "ask for fewer draws or chains" } else { self.remedy };
        check_memory(self.each_solver + bytes, &format!("with its {draws} draws it needs"), remedy)
    }

    /// How many solvers fit at once beside so many other `bytes`, from one to the number of threads.
    pub fn solvers_at_once(self, bytes: f64) -> usize {
        let fits = |count: &usize| shortfall(bytes + *count as f64 * self.each_solver).is_none();
        (2..=rayon::current_num_threads()).rev().find(fits).unwrap_or(1)
    }
}

fn check_memory(needed: f64, who_needs: &str, remedy: &str) -> Result<(), Error> {
    let Some(available) = shortfall(needed) else { return Ok(()) };
    let [needed, available] = [needed + OVERHEAD, available].map(|bytes| trimmed(significant(bytes / 1e9, 2)));
    let problem = format!("{who_needs} about {needed} GB of memory, and {available} GB is available; {remedy}");
    Err(Error::TooLarge { problem })
}

/// The bytes that are available, if they are fewer than are `needed`.
fn shortfall(needed: f64) -> Option<f64> {
    if needed < SLIGHT {
        return None;
    }
    let (needed, physical) = (needed + OVERHEAD, physical_memory().unwrap_or(f64::INFINITY));
    (needed > physical || !can_reserve(needed)).then(|| largest_reservation(needed.min(physical)))
}

/// What the machine and any container have free, swap included, or `None` if the system does not say.
fn physical_memory() -> Option<f64> {
    let (mut system, pid) = (System::new().ok()?, sysinfo::get_current_pid().ok()?);
    system.refresh_memory();
    system.refresh_processes_specifics(ProcessesToUpdate::Some(&[pid]), false, ProcessRefreshKind::nothing());
    // A container's own count of free memory leaves out the file cache, which would be given up.
    let limits = system.process(pid).and_then(Process::cgroup_limits);
    let in_container = limits.map_or(u64::MAX, |own| own.total_memory.saturating_sub(own.rss));
    (system.total_memory() > 0).then(|| (system.available_memory().min(in_container) + system.free_swap()) as f64)
}

/// Whether the allocator grants so many `bytes`. This meets a limit on the address space, such as `ulimit -v`. No page
/// is touched, so it costs nothing.
pub fn can_reserve(bytes: f64) -> bool {
    let mut probe = Vec::<u8>::new();
    let is_granted = probe.try_reserve_exact(bytes as usize).is_ok();
    // An allocation that is never used could be optimised away.
    std::hint::black_box(&probe);
    is_granted
}

/// The most that can be reserved up to a `ceiling`, by bisection.
fn largest_reservation(ceiling: f64) -> f64 {
    let halve = |(low, high): (f64, f64), _| {
        let middle = low.midpoint(high);
        if can_reserve(middle) { (middle, high) } else { (low, middle) }
    };
    (0..16).fold((0.0, ceiling), halve).0
}
