//! Where the columns of a printed table lie.

use std::ops::Range;

use gp_table::internal::is_value;

use super::spacing::{Word, by_place};

/// Characters between two gutters, which are blank in every line.
struct Strip {
    place: Range<usize>,
    has_name: bool,
    has_cells: bool,
    /// Whether any cell is other than a number.
    has_text: bool,
}

/// The characters of each column, if the lines keep to columns. Only the first, of row names, may lack a name.
pub(super) fn aligned_columns(header: &[Word<'_>], rows: &[&[Word<'_>]]) -> Option<Vec<Range<usize>>> {
    let names = header.iter().map(|word| (word, true));
    let mut words: Vec<(&Word<'_>, bool)> =
        names.chain(rows.iter().copied().flatten().map(|word| (word, false))).collect();
    words.sort_unstable_by_key(|(word, _)| word.place.start);
    let mut strips = Vec::<Strip>::new();
    for (word, is_name) in words {
        let has_text = !is_name && !is_value(&word.text);
        let strip = Strip { place: word.place.clone(), has_name: is_name, has_cells: !is_name, has_text };
        match strips.last_mut().filter(|last| strip.place.start <= last.place.end) {
            Some(last) => last.absorb(&strip),
            None => strips.push(strip),
        }
    }

    // The space within `New York` or `body mass` can be a gutter by chance. The strip beyond it then lacks a name, or
    // cells, and it is one character away from the rest of its column.
    let is_right_aligned = header.first()?.place.start > 0;
    let mut index = usize::from(!strips.first()?.has_name);
    while let Some(strip) = strips.get(index) {
        let touches =
            |left: usize| strips.get(left + 1).is_some_and(|right| right.place.start == strips[left].place.end + 1);
        // Words go with other words, and otherwise towards the side that the table is aligned to.
        let rank = |&left: &usize| {
            let is_rightwards = left == index;
            let neighbour = &strips[if is_rightwards { index + 1 } else { left }];
            (strip.has_text && neighbour.has_text, is_rightwards == is_right_aligned)
        };
        let left = index.checked_sub(1).into_iter().chain([index]).filter(|&left| touches(left)).max_by_key(rank);
        match left.filter(|_| !(strip.has_name && strip.has_cells)) {
            Some(left) => {
                let right = strips.remove(left + 1);
                strips[left].absorb(&right);
                index = left.max(usize::from(!strips[0].has_name));
            }
            None if strip.has_name => index += 1,
            None => return None,
        }
    }
    let are_filled = strips.iter().filter(|strip| strip.has_name && strip.has_cells).count();
    let columns: Vec<Range<usize>> = strips.into_iter().map(|strip| strip.place).collect();
    let fits = |words: &[Word<'_>]| by_place(words, &columns).is_some();
    (2 * are_filled >= columns.len() && fits(header) && rows.iter().all(|row| fits(row))).then_some(columns)
}

impl Strip {
    fn absorb(&mut self, later: &Self) {
        self.place.end = self.place.end.max(later.place.end);
        self.has_name |= later.has_name;
        self.has_cells |= later.has_cells;
        self.has_text |= later.has_text;
    }
}
