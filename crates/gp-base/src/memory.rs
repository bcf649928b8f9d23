//! How much memory the process may still have, found before any of it is asked for.

use sysinfo::{Process, ProcessRefreshKind, ProcessesToUpdate, System};

use crate::Error;
use crate::text::{significant, trimmed};

/// A need below this is not worth asking the system about.
const SLIGHT: f64 = 1e8;
/// The threads' stacks and the allocator's arenas take about this much address space.
const OVERHEAD: f64 = 1.5e8;

/// So many zeros that are about to be added to. The system lends fresh zeros as one shared page, and a read before the
/// first write then costs a second fault and stalls every other thread. Writing them at once avoids that.
pub fn zeros_to_add_to(length: usize) -> Vec<f64> {
    let mut zeros = Vec::with_capacity(length);
    // A zero that the compiler could see would be asked of the system again.
    zeros.resize(length, std::hint::black_box(0.0));
    zeros
}

/// Refuses a need of so many bytes if they are not available. The message opens with `who_needs` and ends in `remedy`.
pub fn check_memory(needed: f64, who_needs: &str, remedy: &str) -> Result<(), Error> {
    let Some(available) = shortfall(needed) else { return Ok(()) };
    let [needed, available] = [needed + OVERHEAD, available].map(|bytes| trimmed(significant(bytes / 1e9, 2)));
    let problem = format!("{who_needs} about {needed} GB of memory, and {available} GB is available; {remedy}");
    Err(Error::TooLarge { problem })
}

/// The bytes that are available, if they are fewer than are `needed`.
pub fn shortfall(needed: f64) -> Option<f64> {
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
    let in_container = limits.map_or(u64::MAX, |group| group.total_memory.saturating_sub(group.rss));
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
