use std::fmt;
use std::sync::Arc;

use gp_base::Error;
use gp_table::Table;
use rayon::prelude::*;

/// Chunks that are read before their results are joined, for each thread.
const BATCH: usize = 8;

/// Rows that are read a part at a time, on several threads and more than once, in memory that does not grow with them.
///
/// They suit a Gaussian or lognormal response whose smooth terms can all have a basis.
///
/// ```
/// use gp_model::{Chunks, Table};
///
/// let chunks = Chunks::new(1000, |index| {
///     let x: Vec<f64> = (0..10_000).map(|row| (10_000 * index + row) as f64).collect();
///     Ok(Table::new().column("y", x.iter().map(|x| x.sin())).column("x", x))
/// });
/// ```
#[derive(Clone)]
pub struct Chunks {
    count: usize,
    read: Arc<dyn Fn(usize) -> Result<Table, Error> + Send + Sync>,
    /// Whether the caller could hold all the rows instead.
    pub(super) can_be_whole: bool,
}

impl Chunks {
    /// `read` gives the chunk of each index below `count`, and the same rows each time that it is asked.
    pub fn new(count: usize, read: impl Fn(usize) -> Result<Table, Error> + Send + Sync + 'static) -> Self {
        Self { count, read: Arc::new(read), can_be_whole: false }
    }

    /// Has a fit refuse as too large a model with so many levels that it is faster on the whole table.
    #[doc(hidden)]
    #[must_use]
    pub fn or_whole(self) -> Self {
        Self { can_be_whole: true, ..self }
    }

    pub(super) fn count(&self) -> usize {
        self.count
    }

    /// The first chunk that has rows.
    pub(super) fn first(&self) -> Result<Table, Error> {
        let mut tables = (0..self.count).map(|index| (self.read)(index));
        tables
            .find(|table| table.as_ref().map_or(true, |table| table.row_count() > 0))
            .unwrap_or(Err(Error::NoRows { rows: 0 }))
    }

    /// Maps the chunks that have rows in parallel, and joins the results in order, so that threads do not change the
    /// outcome.
    pub(super) fn pass<T: Send>(
        &self,
        map: impl Fn(usize, &Table) -> Result<T, Error> + Sync,
        mut join: impl FnMut(T) -> Result<(), Error>,
    ) -> Result<(), Error> {
        let (batch, mut rows_before) = (BATCH * rayon::current_num_threads(), 0);
        for first in (0..self.count).step_by(batch) {
            let of_chunk = |index: usize| {
                let table = (self.read)(index)?;
                Ok((table.row_count(), (table.row_count() > 0).then(|| map(index, &table)).transpose()?))
            };
            let outcomes: Vec<Result<_, Error>> =
                (first..self.count.min(first + batch)).into_par_iter().map(of_chunk).collect();
            for outcome in outcomes {
                let (rows, result) = outcome.map_err(|error| match error {
                    Error::Cell { row, column, problem } => Error::Cell { row: rows_before + row, column, problem },
                    other => other,
                })?;
                rows_before += rows;
                result.into_iter().try_for_each(&mut join)?;
            }
        }
        Ok(())
    }
}

impl fmt::Debug for Chunks {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Chunks").field("count", &self.count).finish_non_exhaustive()
    }
}
