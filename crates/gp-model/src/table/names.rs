//! Which column a name means.

use unicode_normalization::UnicodeNormalization;
use unicode_normalization::char::is_combining_mark;

use super::Table;
use super::cells::Cells;
use crate::Error;

/// A name in lower case and one Unicode form, with single spaces.
fn caseless(name: &str) -> String {
    // Through upper case, so that ß meets SS and ς meets σ.
    let folded = name.nfkc().collect::<String>().to_uppercase().to_lowercase();
    folded.split_whitespace().collect::<Vec<_>>().join(" ")
}

/// The same without accents, and without what parts its words: `Body Mass`, `body.mass` and `bodyMass` are alike.
pub(crate) fn loose(name: &str) -> String {
    caseless(name).nfd().filter(|&c| !is_combining_mark(c) && !matches!(c, ' ' | '_' | '.')).collect()
}

impl Table {
    /// The only column that fits `name`, by the strictest comparison under which any does.
    pub(super) fn position(&self, name: &str, must_be_exact: bool) -> Result<usize, Error> {
        let forms: [fn(&str) -> String; 3] = [|name| name.nfc().collect(), caseless, loose];
        for form in &forms[..if must_be_exact { 1 } else { forms.len() }] {
            let wanted = form(name);
            let mut fitting = self.columns.iter().enumerate().filter(|(_, (own, _))| form(own) == wanted);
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
        let known = self.names().filter(|own| !own.is_empty()).map(String::from).collect();
        Err(Error::UnknownColumn { name: name.into(), known })
    }

    /// A file of `body mass` over `1 kg` reads as two columns that spaces part. A model that asks for the whole header
    /// shows that they are one.
    pub(super) fn rejoined(&self, name: &str) -> Option<&Cells> {
        let join = |row: usize| self.row(row).collect::<Vec<_>>().join(" ");
        (self.delimiter == Some(b' ') && loose(name) == loose(&self.names().collect::<String>()))
            .then(|| self.rejoined.get_or_init(|| Cells::Text((0..self.row_count()).map(join).collect())))
    }

    /// Whether another column could pass for `name`, as `T` could for `t`.
    pub(super) fn has_namesake(&self, name: &str) -> bool {
        let wanted = loose(name);
        self.names().filter(|own| loose(own) == wanted).count() > 1
    }
}
