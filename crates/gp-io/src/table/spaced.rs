//! The layout of a table whose cells are parted by spaces.
//!
//! Spaces also lie within the cells of other tables, and of a single column. So a table counts as spaced only if its
//! header has no other delimiter, and its rows are as wide as that header.

use std::collections::HashSet;

use gp_table::internal::{is_number, is_value};

use super::alignment::aligned_columns;
use super::layout::{DELIMITERS, HEAD, Layout, commonest};
use super::spacing::{Spacing, Word, by_place, is_comment, is_date, is_decoration, words};
use crate::guard::unguarded;

/// The lines that are looked at. Columns are found from them, so they are many.
const SAMPLE: usize = 5000;

/// The lines above a header seldom outnumber both this and the rows under it.
const TITLE_LINES: usize = 4;

/// A line that is not blank.
struct Line<'a> {
    text: &'a str,
    /// Where the next line starts.
    end: usize,
    is_comment: bool,
    /// Without the `#` of a comment.
    words: Vec<Word<'a>>,
    /// How many of them are numbers, dates or missing, and not in quotes.
    values: usize,
}

impl<'a> Line<'a> {
    fn new(text: &'a str, end: usize) -> Self {
        let (mut words, is_comment) = (words(text).unwrap_or_default(), is_comment(text));
        if let Some(first) = words.first_mut().filter(|_| is_comment) {
            first.text = first.text.trim_start_matches('#').to_string().into();
            words.drain(..usize::from(words[0].text.is_empty()));
        }
        Self {
            text,
            end,
            is_comment,
            values: words.iter().filter(|word| !word.is_quoted && is_value(&word.text)).count(),
            words,
        }
    }

    /// Whether the character lies outside quotes. In a line such as `"a","b"`, which has no words, any may.
    fn has(&self, delimiter: char) -> bool {
        let is_bare = |word: &Word<'_>| !word.is_quoted && word.text.contains(delimiter);
        self.text.contains(delimiter) && (delimiter == '\t' || self.words.is_empty() || self.words.iter().any(is_bare))
    }

    /// Whether the character parts cells that are mostly words. The comma of `1,5` or of `(0,5]` parts none.
    fn has_names_parted_by(&self, delimiter: char) -> bool {
        let cells = || self.text.split(delimiter).map(str::trim);
        let keeps_its_commas = |word: &Word<'_>| {
            let is_between_digits = |(index, _)| {
                word.text[..index].ends_with(|c: char| c.is_ascii_digit())
                    && word.text[index + 1..].starts_with(|c: char| c.is_ascii_digit() || c == '-')
            };
            word.is_quoted || word.text.match_indices(',').all(is_between_digits)
        };
        self.has(delimiter)
            && (delimiter != ',' || self.words.is_empty() || !self.words.iter().all(keeps_its_commas))
            && 2 * cells().filter(|cell| is_value(cell)).count() < cells().count()
    }

    fn is_padded(&self) -> bool {
        self.text.starts_with(' ') || self.text.trim_end().contains("  ")
    }

    /// Whether it is a single date or time, such as `3 Apr 2020`.
    fn is_one_date(&self) -> bool {
        is_date(self.text.trim()) && !self.words.iter().all(|word| is_number(&word.text))
    }
}

/// The layout from the byte `origin` on, if spaces part the cells. The header may be stated to come first, and the
/// spaces to be the delimiter.
pub(super) fn find(text: &str, origin: usize, is_header_first: bool, is_stated: bool) -> Option<Layout> {
    let with_end = |end: &mut usize, line| {
        *end += str::len(line);
        Some((str::trim_end_matches(line, '\n'), *end))
    };
    let filled = text[origin..].split_inclusive('\n').scan(origin, with_end).filter(|(line, _)| !is_decoration(line));
    let lines: Vec<Line<'_>> = filled.take(SAMPLE).map(|(line, end)| Line::new(line, end)).collect();
    if !is_stated && is_delimited(&lines) {
        return None;
    }
    let headers = if is_header_first { vec![0] } else { headers(&lines, is_stated) };
    let candidate = |&index: &usize| {
        let rows = lines.get(index + 1..)?.iter().filter(|line| !line.is_comment).collect();
        Some(Candidate { header: &lines[index], rows, is_stated })
    };
    let likeliest = candidate(headers.first()?)?;
    if !is_stated && likeliest.rows.iter().all(|row| row.is_one_date()) {
        return None;
    }
    let first = likeliest.layout(likeliest.names()?);
    let mut others = headers[1..].iter().filter_map(candidate).filter_map(|own| own.layout(own.names()?));
    let best =
        if matches!(first, Some((_, true))) { first } else { others.find(|&(_, suits_all)| suits_all).or(first) };
    best.map(|(layout, _)| layout)
}

/// Whether another delimiter parts a line of names near the top, and nearly every line after it.
fn is_delimited(lines: &[Line<'_>]) -> bool {
    let lines: Vec<&Line<'_>> = lines.iter().filter(|line| !line.is_comment).collect();
    let parts = |index: usize, delimiter: char| {
        let (line, later) = (lines[index], &lines[index + 1..]);
        let count = |line: &Line<'_>| line.text.matches(delimiter).count();
        // Tabs that line columns up vary in number.
        let follows = |row: &Line<'_>| if delimiter == '\t' { count(row) == count(line) } else { count(row) > 0 };
        line.has_names_parted_by(delimiter)
            && index <= later.len().max(TITLE_LINES)
            && 10 * later.iter().filter(|row| follows(row)).count() > 9 * later.len()
    };
    (0..lines.len().min(HEAD)).any(|index| DELIMITERS.iter().any(|&delimiter| parts(index, delimiter.into())))
}

/// The lines that may name the columns, the likeliest first: those just above the data, with comments after the others,
/// since NumPy writes its header as one.
fn headers(lines: &[Line<'_>], is_stated: bool) -> Vec<usize> {
    let uncommented = || lines.iter().enumerate().filter(|(_, line)| !line.is_comment);
    let [values, width] = [|line: &Line<'_>| line.values, |line: &Line<'_>| line.words.len()]
        .map(|count| commonest(uncommented().map(|(_, line)| count(line))));
    let Some((first, top)) = uncommented().next() else { return Vec::new() };
    if values == 0 {
        // Among nothing but words, only quotes or padding tell columns from phrases.
        let is_delimited = uncommented().any(|(_, line)| DELIMITERS.iter().any(|&own| line.has(own.into())));
        let is_table = is_stated || !is_delimited && (top.words.iter().any(|word| word.is_quoted) || top.is_padded());
        return Vec::from_iter(is_table.then_some(first));
    }
    // A title or a header may have a number in it, but then the line after it has none, or has more.
    let is_data = |&(index, line): &(usize, &Line<'_>)| {
        let next = lines[index + 1..].iter().find(|next| !next.is_comment);
        line.values >= values.max(1)
            && line.words.len() >= width
            && next.is_none_or(|next| next.values > 0 || index > first)
    };
    let start = uncommented().find(is_data).map_or(0, |(index, _)| index).min(HEAD);
    let may_name = |&index: &usize| lines[index].values < lines[index].words.len().max(1);
    let mut headers: Vec<usize> = (0..start).rev().filter(may_name).collect();
    headers.sort_by_key(|&index| (lines[index].is_comment, lines[index].values > 0));
    if headers.first().is_some_and(|&index| !lines[index].is_comment && lines[index].values == 0) {
        headers.retain(|&index| !lines[index].is_comment);
    }
    // Some names are numbers, such as years.
    headers.extend(Some(first).filter(|own| *own == start && may_name(own)));
    headers
}

/// A line that may be the header, and the rows under it.
struct Candidate<'a> {
    header: &'a Line<'a>,
    rows: Vec<&'a Line<'a>>,
    is_stated: bool,
}

impl Candidate<'_> {
    /// The words of the header, unless another delimiter parts both it and the rows.
    fn names(&self) -> Option<Vec<String>> {
        let (header, rows) = (self.header, &self.rows);
        let own = DELIMITERS.map(char::from).into_iter().filter(|&own| !self.is_stated && header.has(own));
        let mut stray = Vec::new();
        for delimiter in own {
            let count = |line: &Line<'_>| line.text.matches(delimiter).count();
            // Tabs that line columns up come in runs of any length.
            let is_padding = delimiter == '\t'
                && rows.iter().any(|row| count(row) != count(header))
                && rows.iter().chain([&header]).any(|line| line.text.contains("\t\t") || count(line) == 0)
                && rows.iter().all(|row| row.words.len() == header.words.len());
            // NumPy copies its header as it was typed, whatever parts the numbers.
            let are_numbers = || rows.iter().all(|row| row.values > 1 && row.values == row.words.len());
            let is_stray = !rows.iter().any(|row| row.has(delimiter)) && (header.is_comment || are_numbers());
            if !is_padding && !is_stray {
                return None;
            }
            stray.push(delimiter);
        }
        let parts = |word: &Word<'_>| match word.is_quoted {
            true => vec![word.text.to_string()],
            false => word.text.split(&stray[..]).filter(|part| !part.is_empty()).map(String::from).collect(),
        };
        Some(header.words.iter().flat_map(parts).collect())
    }

    /// The layout that suits the rows best, and whether it suits them all. Its reader names the line that does not fit.
    fn layout(&self, names: Vec<String>) -> Option<(Layout, bool)> {
        let misfits = |(spacing, names): &(Spacing, Vec<String>)| {
            let fits =
                |row: &Line<'_>| spacing.cells(row.text, names.len()).is_some_and(|own| own.len() == names.len());
            self.rows.iter().filter(|row| !fits(row)).count()
        };
        let with_row_names = self.has_row_names(names.len()).then(|| [vec![String::new()], names.clone()].concat());
        let mut choices: Vec<_> =
            with_row_names.into_iter().chain([names]).map(|names| (Spacing::Runs, names)).collect();
        let single = Spacing::Single.cells(self.header.text, 0).filter(|_| !self.header.is_comment);
        choices.extend(single.map(|names| (Spacing::Single, names.into_iter().map(String::from).collect())));
        // In a padded table, a name of two words and a cell of two could make the counts agree by chance.
        let place = if self.header.is_padded() && !self.header.is_comment { 0 } else { choices.len() };
        choices.splice(place..place, self.aligned());

        let wide = choices.into_iter().filter(|(_, names)| names.len() > 1);
        let (misfits, (spacing, names)) = wide.map(|own| (misfits(&own), own)).min_by_key(|&(misfits, _)| misfits)?;
        let (mut names, mut body) =
            (Vec::from_iter(names.iter().map(|name| unguarded(name.trim()).to_string())), self.header.end);
        // pandas prints the name of its index on a line of its own, under the header.
        if let Some(row) = self.rows.first().filter(|row| names[0].is_empty() && row.values == 0)
            && let Some([name, others @ ..]) = spacing.cells(row.text, names.len()).as_deref()
            && matches!(spacing, Spacing::Aligned(_))
            && others.iter().all(|cell| cell.is_empty())
        {
            (names[0], body) = (name.to_string(), row.end);
        }
        let layout = Layout { delimiter: Some(b' '), spacing: Some(spacing), names, body };
        (misfits == 0 || 2 * misfits < self.rows.len()).then_some((layout, misfits == 0))
    }

    fn aligned(&self) -> Option<(Spacing, Vec<String>)> {
        let lines = || self.rows.iter().chain([&self.header]);
        if !lines().any(|line| line.is_padded())
            || lines().any(|line| line.text.contains('\t') || line.words.is_empty())
        {
            return None;
        }
        let columns = aligned_columns(&self.header.words, &Vec::from_iter(self.rows.iter().map(|row| &row.words[..])))?;
        let names = by_place(&self.header.words, &columns)?.into_iter().map(String::from).collect();
        Some((Spacing::Aligned(columns), names))
    }

    /// Whether each row starts with a name of its own, which R leaves out of a header of so many `names`.
    fn has_row_names(&self, names: usize) -> bool {
        let firsts = || self.rows.iter().filter_map(|row| row.words.first());
        let are_distinct = firsts().map(|word| &word.text).collect::<HashSet<_>>().len() == firsts().count();
        if self.header.is_comment || !are_distinct {
            return false;
        }
        if firsts().all(|word| word.is_quoted) {
            return true;
        }
        // Without quotes, a single column of `1 kg`, `1 234` or `5 to 10` must not pass for row names and cells.
        let are_counted = firsts().zip(1_usize..).all(|(word, number)| word.text.parse() == Ok(number));
        let rest_are_values = |row: &&Line<'_>| row.words.iter().skip(1).all(|word| is_value(&word.text));
        let are_values =
            self.rows.iter().all(rest_are_values) && !self.rows.iter().all(|row| is_number(row.text.trim()));
        !firsts().any(|word| is_date(&word.text))
            && match names {
                0 | 1 => are_counted && are_values,
                2 => are_counted || are_values,
                _ => true,
            }
    }
}
