//! Which column a name means.

use gp_base::Error;
use gp_base::text::{caseless, loose};
use unicode_normalization::UnicodeNormalization;

use crate::cells::Cells;
use crate::table::Table;

impl Table {
    /// The only column that fits `name`, by the strictest comparison under which any does.
    pub(crate) fn position(&self, name: &str, must_be_exact: bool) -> Result<usize, Error> {
        let forms: [fn(&str) -> String; 3] = [|name| name.nfc().collect(), caseless, loose];
        for form in &forms[..if must_be_exact { 1 } else { forms.len() }] {
            let wanted = form(name);
            let mut fitting = self.columns.iter().enumerate().filter(|(_, (header, _))| form(header) == wanted);
            let problem = match (fitting.next(), fitting.next()) {
                (None, _) => continue,
                (Some((_, (first, _))), Some((_, (second, _)))) if first == second => "appears more than once".into(),
                (Some((_, (first, _))), Some((_, (second, _)))) => {
                    format!("could be `{first}` or `{second}`; spell it as the table does")
                }
                (Some((_, (_, cells))), None) if cells.len() != self.row_count() => {
                    format!("has {} rows, but the first column has {}", cells.len(), self.row_count())
                }
                (Some((index, _)), None) => return Ok(index),
            };
            return Err(Error::column(name, problem));
        }
        let known = self.names().filter(|header| !header.is_empty()).map(String::from).collect();
        Err(Error::UnknownColumn { name: name.into(), known })
    }

    /// A file of `body mass` over `1 kg` reads as two columns that spaces part. A model that asks for the whole header
    /// shows that they are one.
    pub(crate) fn rejoined(&self, name: &str) -> Option<&Cells> {
        let join = |row: usize| self.row(row).collect::<Vec<_>>().join(" ");
        (self.delimiter == Some(b' ') && loose(name) == loose(&self.names().collect::<String>()))
            .then(|| self.rejoined.get_or_init(|| Cells::Text((0..self.row_count()).map(join).collect())))
    }

    /// Whether another column could pass for `name`, as `T` could for `t`.
    pub(crate) fn has_namesake(&self, name: &str) -> bool {
        let wanted = loose(name);
        self.names().filter(|header| loose(header) == wanted).count() > 1
    }
}
