//! Some rows of a table, and tables end to end.

use std::sync::OnceLock;

use gp_base::Error;

use crate::cells::Cells;
use crate::table::Table;

impl Table {
    /// These rows, to be read in the same way.
    #[doc(hidden)]
    pub fn select(&self, rows: impl IntoIterator<Item = usize>) -> Self {
        let rows: Vec<usize> = rows.into_iter().collect();
        let of_column = |(name, cells): &(String, Cells)| {
            let present = rows.iter().copied().filter(|&row| row < cells.len());
            let selected = match cells {
                Cells::Numbers(values) => Cells::Numbers(present.map(|row| values[row]).collect()),
                Cells::Text(column) => Cells::Text(present.map(|row| column.cell(row)).collect()),
            };
            (name.clone(), selected)
        };
        Self {
            columns: self.columns.iter().map(of_column).collect(),
            rejoined: OnceLock::new(),
            warnings: Vec::new(),
            ..*self
        }
    }

    /// Adds the rows of a table that has the same columns, or none.
    #[doc(hidden)]
    pub fn append(&mut self, other: &Self) -> Result<(), Error> {
        if self.columns.is_empty() {
            self.clone_from(other);
            return Ok(());
        }
        if !other.columns.is_empty() && self.names().ne(other.names()) {
            return Err(Error::Request { problem: "every chunk must have the same columns, in the same order".into() });
        }
        self.rejoined.take();
        for ((_, cells), (_, more)) in self.columns.iter_mut().zip(&other.columns) {
            if let (Cells::Numbers(_), Cells::Text(_)) = (&*cells, more) {
                *cells = Cells::Text((0..cells.len()).map(|row| cells.text(row)).collect());
            }
            match (cells, more) {
                (Cells::Numbers(values), Cells::Numbers(more)) => values.extend(more),
                (Cells::Text(column), _) => (0..more.len()).for_each(|row| column.push(&more.text(row))),
                (Cells::Numbers(_), Cells::Text(_)) => {}
            }
        }
        Ok(())
    }
}
