//! How the text of a table is laid out, and what the searches for a delimited and a spaced layout share.

use super::spacing::Spacing;

/// Where two fit equally well, the earlier is likelier, as it is rarer inside a cell.
pub(super) const DELIMITERS: [u8; 4] = *b"\t;,|";
/// The header is among this many first rows.
pub(super) const HEAD: usize = 100;

pub(super) struct Layout {
    /// `None` in a table of one column.
    pub delimiter: Option<u8>,
    /// How spaces part the cells, if they do.
    pub spacing: Option<Spacing>,
    pub names: Vec<String>,
    /// Where the rows start.
    pub body: usize,
}

/// Ties go to the larger, as a title is narrower than its table.
pub(super) fn commonest(counts: impl Iterator<Item = usize>) -> usize {
    let mut counts: Vec<usize> = counts.collect();
    counts.sort_unstable();
    counts.chunk_by(|a, b| a == b).max_by_key(|run| run.len()).map_or(0, |run| run[0])
}
