//! A model whose training rows are only a pilot, and whose likelihood comes from all the rows.

use gp_base::{Error, Warning};
use gp_model::internal::Compiled;
use gp_model::{Chunks, DataSummary};

/// Where the rows of such a model come from, and what is known of them so far.
#[derive(Clone)]
pub(crate) struct Stream {
    /// The rows, unless they came as a summary.
    pub chunks: Option<Chunks>,
    /// Whether they have been read. Until then, the likelihood is that of the pilot.
    pub is_read: bool,
    /// How many rows there are for each of the pilot's, as far as that is known.
    pub rows_per_pilot_row: f64,
    pub warning: Option<Warning>,
}

impl Stream {
    pub fn awaiting(chunks: &Chunks, rows_per_pilot_row: f64) -> Self {
        Self { chunks: Some(chunks.clone()), is_read: false, rows_per_pilot_row, warning: None }
    }

    /// Gives the `compiled` model the likelihood of all the rows, from their `summary`.
    pub fn read(compiled: &mut Compiled, summary: &DataSummary, chunks: Option<Chunks>) -> Result<Self, Error> {
        compiled.adopt_summary(summary)?;
        let rows_per_pilot_row =
            summary.row_count() as f64 / compiled.training.observations.sizes().iter().sum::<f64>();
        Ok(Self { chunks, is_read: true, rows_per_pilot_row, warning: summary.warning() })
    }
}
