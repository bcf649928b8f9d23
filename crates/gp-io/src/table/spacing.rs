//! The cells of one line, where spaces part them.

use std::borrow::Cow;
use std::ops::Range;

use gp_table::internal::{is_number, is_value};

#[derive(Debug, Clone, PartialEq)]
pub(super) enum Spacing {
    /// Any run of spaces and tabs parts two cells, as from R's `write.table` and NumPy's `savetxt`.
    Runs,
    /// Each space does, so that a cell can be empty, as from pandas' `to_csv(sep=" ")`.
    Single,
    /// Each column keeps to these characters of every line, so that a cell can be empty or hold several words.
    Aligned(Vec<Range<usize>>),
}

/// A run of characters between spaces, or any text in quotes.
pub(super) struct Word<'a> {
    pub text: Cow<'a, str>,
    pub is_quoted: bool,
    /// Counted in characters, as a printer does.
    pub place: Range<usize>,
}

/// A no-break space belongs to its cell, where it may part thousands.
fn is_gap(c: char) -> bool {
    c == ' ' || c == '\t'
}

/// The length of the quoted cell that `text` starts with. Within it, R writes a quote as `\"` and pandas as `""`.
fn quoted_length(text: &str) -> Option<usize> {
    let (bytes, mut index) = (text.as_bytes(), 1);
    let ends_cell = |quote: usize| bytes.get(quote + 1).is_none_or(|&next| is_gap(next.into()));
    // R leaves a backslash as it is, so one at the end of a cell only seems to escape the closing quote.
    let mut last_resort = None;
    while index < bytes.len() {
        match bytes[index..] {
            [b'\\', b'"', ..] => {
                last_resort = last_resort.or(ends_cell(index + 1).then_some(index + 2));
                index += 2;
            }
            [b'"', b'"', ..] => index += 2,
            [b'"', ..] => return ends_cell(index).then_some(index + 1).or(last_resort),
            _ => index += 1,
        }
    }
    last_resort
}

/// The words of a line, unless a quote in it is never closed.
pub(super) fn words(line: &str) -> Option<Vec<Word<'_>>> {
    let (mut words, mut rest, mut place) = (Vec::new(), line, 0);
    loop {
        let start = rest.trim_start_matches(is_gap);
        if start.is_empty() {
            return Some(words);
        }
        let is_quoted = start.starts_with('"');
        let length = if is_quoted { quoted_length(start)? } else { start.find(is_gap).unwrap_or(start.len()) };
        let (written, first) = (&start[..length], place + rest.len() - start.len());
        let text = match is_quoted {
            true => written[1..length - 1].replace("\\\"", "\"\"").replace("\"\"", "\"").into(),
            false => written.into(),
        };
        (rest, place) = (&start[length..], first + written.chars().count());
        words.push(Word { text, is_quoted, place: first..place });
    }
}

/// Whether a line is blank, or the rule under a printed header.
pub(super) fn is_decoration(line: &str) -> bool {
    let is_rule = ["---", "===", "───"].iter().any(|rule| line.contains(rule));
    line.chars().all(|c| c.is_whitespace() || is_rule && "-=─+".contains(c))
}

/// `#12` may be a cell, so a comment is a `#` with no digit right after it.
pub(super) fn is_comment(line: &str) -> bool {
    line.trim_start().strip_prefix('#').is_some_and(|rest| {
        !rest.starts_with(|c: char| c.is_ascii_digit()) && !rest.starts_with("N/A") && !rest.starts_with("NA")
    })
}

pub(super) fn is_date(cell: &str) -> bool {
    cell.contains(|c: char| c.is_ascii_digit()) && is_value(cell) && !is_number(cell)
}

impl Spacing {
    /// The cells of a line in a table that is `width` cells wide, unless a quote in it is never closed.
    pub fn cells<'a>(&self, line: &'a str, width: usize) -> Option<Vec<Cow<'a, str>>> {
        let words = words(line)?;
        Some(match self {
            Self::Runs => joined_times(&words, width),
            Self::Single => with_blanks(&words, line.chars().count()),
            Self::Aligned(columns) => by_place(&words, columns).unwrap_or_else(|| joined_times(&words, width)),
        })
    }
}

/// R writes a date and its time without quotes, so in a line with too many words they are one cell.
fn joined_times<'a>(words: &[Word<'a>], width: usize) -> Vec<Cow<'a, str>> {
    let (mut cells, mut spare) = (Vec::<Cow<'a, str>>::with_capacity(width), words.len().saturating_sub(width));
    for word in words {
        let continues = |last: &str| {
            (word.text.contains(':') || last.contains(':'))
                && is_date(last)
                && is_date(&format!("{last} {}", word.text))
        };
        match cells.last_mut().filter(|last| spare > 0 && !word.is_quoted && continues(last)) {
            Some(last) => (*last, spare) = (format!("{last} {}", word.text).into(), spare - 1),
            None => cells.push(word.text.clone()),
        }
    }
    cells
}

/// An empty cell for each space too many in a line of this `length`.
fn with_blanks<'a>(words: &[Word<'a>], length: usize) -> Vec<Cow<'a, str>> {
    let (mut cells, mut next) = (Vec::new(), 0);
    for word in words {
        cells.extend(std::iter::repeat_n(Cow::Borrowed(""), word.place.start.saturating_sub(next)));
        cells.push(word.text.clone());
        next = word.place.end + 1;
    }
    cells.extend(std::iter::repeat_n(Cow::Borrowed(""), length + 1 - next));
    cells
}

/// The words under each of the `columns`, unless one lies in no column or in two, or a cell would hold what must be two.
pub(super) fn by_place<'a>(words: &[Word<'a>], columns: &[Range<usize>]) -> Option<Vec<Cow<'a, str>>> {
    let (mut cells, mut previous) = (vec![Cow::Borrowed(""); columns.len()], None::<&Word<'a>>);
    for word in words {
        let index = columns.partition_point(|column| column.end <= word.place.start);
        let reaches = |index: usize| columns.get(index).is_some_and(|column| column.start < word.place.end);
        if !reaches(index) || reaches(index + 1) {
            return None;
        }
        cells[index] = match previous.replace(word).filter(|_| !cells[index].is_empty()) {
            None => word.text.clone(),
            Some(before)
                if word.place.start > before.place.end + 1 || is_number(&before.text) && is_number(&word.text) =>
            {
                return None;
            }
            Some(_) => format!("{} {}", cells[index], word.text).into(),
        };
    }
    Some(cells)
}
