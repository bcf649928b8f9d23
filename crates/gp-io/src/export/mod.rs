//! Results for other programs.

mod arviz;
mod contents;
mod posterior;
mod sheet;
mod size;
mod statistics;
mod tables;

use std::io::Write;
use std::path::Path;

use crate::Error;
use crate::files::replace;
pub use contents::Export;
pub use size::check_export;
pub use tables::{write_curves, write_draws, write_loo, write_prediction};

/// The file that an [`Export`] is written as.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum ExportFormat {
    /// JSON for `arviz.from_json`.
    ArvizJson,
    /// CSV for `as_draws_df` in R's posterior package.
    PosteriorCsv,
}

impl Export<'_> {
    /// Writes it to a stream.
    pub fn write(&self, format: ExportFormat, out: impl Write) -> Result<(), Error> {
        Ok(self.write_to(format, &mut std::io::BufWriter::new(out))?)
    }

    /// Writes it to a file. Whatever was at `path` stays as it was unless this succeeds.
    pub fn save(&self, format: ExportFormat, path: impl AsRef<Path>) -> Result<(), Error> {
        replace(path.as_ref(), |out| self.write_to(format, out))
    }

    fn write_to(&self, format: ExportFormat, out: &mut dyn Write) -> std::io::Result<()> {
        match format {
            ExportFormat::ArvizJson => arviz::write(self, out),
            ExportFormat::PosteriorCsv => posterior::write(self, out),
        }?;
        out.flush()
    }
}
