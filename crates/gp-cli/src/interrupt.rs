//! Ctrl-C while sampling: the first stops the chains, so that their draws are kept, and a second quits.

use std::io::{self, Write};
use std::sync::atomic::{AtomicBool, Ordering};

/// What a shell reports of a program that Ctrl-C ended.
pub const EXIT_CODE: u8 = 130;

static IS_SAMPLING: AtomicBool = AtomicBool::new(false);
static IS_REQUESTED: AtomicBool = AtomicBool::new(false);

pub fn listen() {
    // If there can be no handler, Ctrl-C still ends the program as it would any other.
    _ = ctrlc::set_handler(|| {
        if IS_REQUESTED.swap(true, Ordering::Relaxed) || !IS_SAMPLING.load(Ordering::Relaxed) {
            _ = writeln!(io::stderr(), "\ninterrupted; nothing was kept");
            std::process::exit(EXIT_CODE.into());
        }
        _ = writeln!(io::stderr(), "\nstopping; press Ctrl-C again to quit without the draws so far");
    });
}

/// Until this is called there are no draws to keep, and nothing that asks whether to stop.
pub fn note_sampling() {
    IS_SAMPLING.store(true, Ordering::Relaxed);
}

pub fn is_requested() -> bool {
    IS_REQUESTED.load(Ordering::Relaxed)
}
