//! The three ways in which rows can be given to a fit.

use gp_table::Table;

use super::chunks::Chunks;
use super::summary::DataSummary;

/// The rows that a model is fitted to. A fit takes a reference to a [`Table`] or to [`Chunks`] in its place.
#[derive(Debug, Clone, Copy)]
pub struct Rows<'a>(#[doc(hidden)] pub RowSource<'a>);

/// What is behind a [`Rows`]. A summary comes with its pilot.
#[derive(Debug, Clone, Copy)]
#[allow(missing_docs, reason = "the variants are named after their types")]
pub enum RowSource<'a> {
    Table(&'a Table),
    Chunks(&'a Chunks),
    Summary(&'a Table, &'a DataSummary),
}

impl<'a> Rows<'a> {
    /// The rows of a `summary`, which a [`Summariser`](crate::Summariser) made for the same model and this `pilot`.
    pub fn summarised(pilot: &'a Table, summary: &'a DataSummary) -> Self {
        Self(RowSource::Summary(pilot, summary))
    }
}

impl<'a> From<&'a Table> for Rows<'a> {
    fn from(table: &'a Table) -> Self {
        Self(RowSource::Table(table))
    }
}

impl<'a> From<&'a Chunks> for Rows<'a> {
    fn from(chunks: &'a Chunks) -> Self {
        Self(RowSource::Chunks(chunks))
    }
}
