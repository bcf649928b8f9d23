//! A model whose training rows are only a pilot, and whose likelihood comes from all the rows.

use gp_base::{Error, Warning};

use super::Compiled;
use crate::{Chunks, DataSummary, Summariser};

#[derive(Clone)]
pub(crate) struct Stream {
    /// Unless the rows came as a summary.
    chunks: Option<Chunks>,
    /// Until the rows are read, the model is the pilot's own.
    is_read: bool,
    /// All the rows for each of the pilot's, as far as that is known.
    pub rows_per_pilot_row: f64,
    warning: Option<Warning>,
}

impl Stream {
    pub fn awaiting(chunks: &Chunks, rows_per_pilot_row: f64) -> Self {
        Self { chunks: Some(chunks.clone()), is_read: false, rows_per_pilot_row, warning: None }
    }
}

impl Compiled {
    /// Whether it stands on a pilot, and has yet to read its rows.
    pub fn awaits_rows(&self) -> bool {
        self.stream.as_ref().is_some_and(|stream| !stream.is_read)
    }

    /// Reads all the rows, on the current thread pool. Each later change of a basis reads them again.
    pub fn read_rows(self) -> Result<Self, Error> {
        let Some(chunks) = self.stream.as_ref().and_then(|stream| stream.chunks.clone()) else { return Ok(self) };
        let summary = Summariser::of(&self.design).summarise_all(&chunks)?;
        self.with_summary(&summary, Some(chunks))
    }

    pub(super) fn with_summary(mut self, summary: &DataSummary, chunks: Option<Chunks>) -> Result<Self, Error> {
        let likelihood = Summariser::of(&self.design).likelihood(summary)?;
        self.gaussian.iter_mut().for_each(|data| data.adopt(likelihood.clone(), summary));
        (self.design.row_count, self.design.source.fingerprint) = (summary.row_count(), summary.fingerprint);
        let rows_per_pilot_row = summary.row_count() as f64 / self.training.observations.sizes().iter().sum::<f64>();
        Ok(Self {
            stream: Some(Stream { chunks, is_read: true, rows_per_pilot_row, warning: summary.warning() }),
            ..self
        })
    }

    /// Gives a model on other bases the rows that `earlier` has.
    pub(super) fn following(self, earlier: &Self) -> Result<Self, Error> {
        let this = Self { stream: earlier.stream.clone(), ..self };
        if earlier.awaits_rows() { Ok(this) } else { this.read_rows() }
    }

    /// What reading all the rows had to say of them.
    pub fn stream_warning(&self) -> Option<Warning> {
        self.stream.as_ref()?.warning.clone()
    }
}
