//! Another table, read as the training table was.

use faer::Mat;
use gp_hsgp::internal::Axis;

use super::variable::CompleteRows;
use super::{Design, missing_rows_warning};
use crate::family::Observation;
use crate::{Error, Table};

impl Design {
    /// The rows that have every variable and then every one of the `others`. They must lie within
    /// the training levels, and within every box.
    pub fn encode(&self, table: &Table, others: &[&String]) -> Result<CompleteRows, Error> {
        let own = self.variables.iter().map(|variable| Ok((&variable.column, variable.encode(table)?)));
        let columns: Vec<_> = own
            .chain(others.iter().map(|&name| Ok((name, table.optional_numbers(name, false)?))))
            .collect::<Result<_, Error>>()?;
        let rows: Vec<usize> =
            (0..table.row_count()).filter(|&row| columns.iter().all(|(_, cells)| cells[row].is_some())).collect();
        if rows.is_empty() {
            return Err(Error::NoRows { rows: table.row_count() });
        }
        let values = Mat::from_fn(rows.len(), columns.len(), |i, k| columns[k].1[rows[i]].unwrap_or_default() + 0.0);
        let refuse = |variable: usize, problem: &str, is_bad: &dyn Fn(f64) -> bool| match values
            .col_as_slice(variable)
            .iter()
            .position(|&value| is_bad(value))
        {
            Some(i) => Err(Error::cell(rows[i], &self.variables[variable].column, problem)),
            None => Ok(()),
        };
        for (index, variable) in self.variables.iter().enumerate().filter(|(_, variable)| variable.levels.is_some()) {
            refuse(index, "the training data do not have this level", &|code| code as usize == variable.level_count())?;
        }
        for (_, smooth) in self.smooths() {
            for (axis, (_, input)) in smooth.basis.iter().flat_map(|basis| basis.axes()).zip(smooth.axes()) {
                refuse(
                    input.variable,
                    "it is outside the box of a basis",
                    &|x| matches!(axis, Axis::Sines(interval) if interval.room(x) < 0.0),
                )?;
            }
        }
        let with_gaps = columns.iter().filter(|(_, cells)| cells.contains(&None)).map(|(name, _)| name.as_str());
        let warning = missing_rows_warning(table.row_count() - rows.len(), table.row_count(), with_gaps);
        Ok(CompleteRows { variables: self.variables.clone(), values, rows, warning })
    }

    /// The responses that follow the variables in `rows`, unless a column after them censors any.
    pub fn read_uncensored(&self, rows: &CompleteRows) -> Result<Vec<Observation>, Error> {
        let read = |(i, &row): (usize, &usize)| {
            let mut own = rows.values.row(i).iter().skip(self.variables.len());
            let observation =
                Observation { response: own.next().copied().unwrap_or_default(), size: 1.0, censored: false };
            let problem = if own.any(|&flag| flag != 0.0) {
                Err("a censored row cannot be scored".into())
            } else {
                self.family.check(observation)
            };
            problem.map(|()| observation).map_err(|problem| Error::cell(row, &self.response, problem))
        };
        rows.rows.iter().enumerate().map(read).collect()
    }
}
