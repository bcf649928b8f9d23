//! The first pass, which draws the pilot.

use std::collections::BTreeMap;

use gp_base::Error;
use gp_table::Table;
use gp_table::internal::Vocabulary;

use super::chunks::Chunks;
use crate::Model;
use crate::design::{Variables, input_columns};
use crate::plan::MAX_WEIGHTS;

/// The size of the pilot, which is small enough to search on in memory however many rows there are.
const PILOT_ROWS: usize = 16_384;
/// Steps of this size scatter evenly, and fall in with no period of the data.
const GOLDEN: f64 = 0.618_033_988_749_895;

/// A summary is one dense matrix, whose gradient takes some tens of milliseconds with so many levels, or with a basis for
/// each of so many.
const MANY_LEVELS: usize = 1000;
const MANY_CURVES: usize = 40;

/// What a row can be kept for: the lowest or the highest value of a variable, or one of its levels.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
enum Role {
    Extreme { variable: usize, is_highest: bool },
    Level { variable: usize, label: String },
}

/// A sample of some rows, and the best row for each role with its merit.
#[derive(Default)]
struct Draft {
    rows: usize,
    sample: Table,
    roles: BTreeMap<Role, (f64, Table)>,
}

impl Draft {
    fn of(table: &Table, columns: &[(&str, bool)], count: usize) -> Result<Self, Error> {
        let mut variables = Variables::new(table);
        columns
            .iter()
            .try_for_each(|&(column, as_levels)| variables.read(column, as_levels, Vocabulary::Numbers).map(drop))?;
        let complete = match variables.complete_rows() {
            Err(Error::NoRows { .. }) => return Ok(Self::default()),
            Err(Error::Column { problem, .. }) if problem.contains("only missing values") => return Ok(Self::default()),
            outcome => outcome?,
        };
        let mut roles = BTreeMap::new();
        // The last column is the response, whose extremes would only inflate the pilot's noise.
        for (variable, summary) in complete.variables.iter().enumerate().take(columns.len() - 1) {
            let values = complete.values.col_as_slice(variable);
            let row_of =
                |value: f64| table.select(values.iter().position(|&other| other == value).map(|i| complete.rows[i]));
            match &summary.levels {
                None => roles.extend(
                    [(false, summary.lowest, -summary.lowest), (true, summary.highest, summary.highest)].map(
                        |(is_highest, value, merit)| (Role::Extreme { variable, is_highest }, (merit, row_of(value))),
                    ),
                ),
                Some(levels) => roles.extend(levels.iter().take(MAX_WEIGHTS + 1).zip(0..).map(|(label, code)| {
                    (Role::Level { variable, label: label.clone() }, (0.0, row_of(f64::from(code))))
                })),
            }
        }
        let (rows, count) = (&complete.rows, count.min(complete.rows.len()));
        let scattered = (0..count).map(|k| {
            rows[(k * rows.len() + ((k as f64 * GOLDEN).fract() * (rows.len() - count) as f64) as usize) / count]
        });
        Ok(Self { rows: rows.len(), sample: table.select(scattered), roles })
    }
}

impl Chunks {
    /// Rows from every chunk, with those that hold each input's extremes and each level. Also counts the complete rows.
    #[doc(hidden)]
    pub fn pilot(&self, model: &Model) -> Result<(Table, usize), Error> {
        let first = self.first()?;
        let columns = [input_columns(model, &first)?, vec![(model.response.as_str(), false)]].concat();
        let most_levels = match (self.can_be_whole, model.has_curves_by_level()) {
            (false, _) => MAX_WEIGHTS,
            (true, false) => MANY_LEVELS,
            (true, true) => MANY_CURVES,
        };
        let mut whole = Draft::default();
        let share = |index: usize| (index + 1) * PILOT_ROWS / self.count() - index * PILOT_ROWS / self.count();
        self.pass(
            |index, table| Draft::of(table, &columns, share(index)),
            |part| {
                whole.rows += part.rows;
                whole.sample.append(&part.sample)?;
                for (role, candidate) in part.roles {
                    if whole.roles.get(&role).is_none_or(|best| candidate.0 > best.0) {
                        whole.roles.insert(role, candidate);
                    }
                }
                match whole.roles.len() > most_levels {
                    true => Err(Error::TooLarge {
                        problem: format!(
                            "it has more than {most_levels} levels, which is the limit for rows that are read in passes"
                        ),
                    }),
                    false => Ok(()),
                }
            },
        )?;
        whole.roles.values().try_for_each(|(_, row)| whole.sample.append(row))?;
        if whole.sample.row_count() == 0 {
            Err(Error::NoRows { rows: first.row_count() })
        } else {
            Ok((whole.sample, whole.rows))
        }
    }
}
