//! The entries of later columns that the elimination of a supernode changes. They are at each pair of its rows below.

use super::analysis::{Analysis, Supernode};

/// The list can be many times as large as the factor. This keeps it to 16 MB, which a model's footprint can leave out.
const MOST_LISTED: usize = 1 << 22;

/// The places of those entries for every column, if all the supernodes are single columns and short.
pub(super) struct Updates {
    /// Where each column's places start.
    starts: Vec<u32>,
    places: Vec<u32>,
}

impl Updates {
    pub fn new(analysis: &Analysis) -> Option<Self> {
        analysis.columns()?;
        let count: usize = analysis.supernodes().map(|node| node.below.len() * (node.below.len() + 1) / 2).sum();
        (count <= MOST_LISTED).then(|| {
            let (mut starts, mut places, mut scratch) = (Vec::new(), Vec::with_capacity(count), Vec::new());
            for node in analysis.supernodes() {
                starts.push(places.len() as u32);
                analysis.for_each_update(node, &mut scratch, |_, _, own| places.extend(own));
            }
            Self { starts, places }
        })
    }
}

impl Analysis {
    /// Visits the later column of each row below a `node`. `visit` gets the row's index k among those, the offset of
    /// its column in the factor's storage, and the places in that column of the rows from k on.
    #[inline(always)]
    pub(super) fn for_each_update(
        &self,
        node: Supernode<'_>,
        scratch: &mut Vec<u32>,
        mut visit: impl FnMut(usize, usize, &[u32]),
    ) {
        let Some((updates, (offsets, _))) = self.updates.as_ref().zip(self.columns()) else {
            return self.search_for_updates(node, scratch, visit);
        };
        let mut rest = &updates.places[updates.starts[node.first] as usize..];
        for (k, &column) in node.below.iter().enumerate() {
            let places;
            (places, rest) = rest.split_at(node.below.len() - k);
            visit(k, offsets[column as usize] as usize, places);
        }
    }

    #[inline(always)]
    fn search_for_updates(
        &self,
        node: Supernode<'_>,
        places: &mut Vec<u32>,
        mut visit: impl FnMut(usize, usize, &[u32]),
    ) {
        let mut first = 0;
        while let Some(&column) = node.below.get(first) {
            // The columns of one supernode share their rows, so one search serves them all.
            let owner = self.supernode(self.supernode_of[column as usize] as usize);
            let rows = &node.below[first..];
            let within = rows.iter().take_while(|&&row| (row as usize) < owner.first + owner.width).count();
            places.clear();
            places.extend(rows[..within].iter().map(|&row| row - owner.first as u32));
            let mut next = 0;
            for &row in &rows[within..] {
                // The last columns of a factor are often full, and then a row's place needs no search.
                let if_full = next + (row - owner.below[next]) as usize;
                next = match owner.below.get(if_full) {
                    Some(&found) if found == row => if_full,
                    _ => next + owner.below[next..].partition_point(|&other| other < row),
                };
                places.push((owner.width + next) as u32);
                next += 1;
            }
            (0..within).for_each(|k| visit(first + k, owner.column(places[k] as usize), &places[k..]));
            first += within;
        }
    }
}
