//! The order in which the filter visits the rows.

/// The inputs in increasing order. A place is an index into that order, and a row is an index into the data.
#[derive(Debug)]
pub(super) struct Timeline {
    pub times: Vec<f64>,
    /// The row at each place, or `None` if the inputs were already sorted.
    order: Option<Vec<usize>>,
}

impl Timeline {
    pub fn new(mut times: Vec<f64>) -> Self {
        if times.is_sorted() {
            return Self { times, order: None };
        }
        let mut pairs: Vec<(f64, usize)> = times.drain(..).zip(0..).collect();
        pairs.sort_by(|a, b| a.0.total_cmp(&b.0));
        times.extend(pairs.iter().map(|pair| pair.0));
        Self { times, order: Some(pairs.into_iter().map(|pair| pair.1).collect()) }
    }

    /// Returns the timeline of the negated inputs. A stationary process has the same law in both directions.
    pub fn mirrored(&self) -> Self {
        let order = (0..self.times.len()).rev().map(|place| self.row(place)).collect();
        Self { times: self.times.iter().rev().map(|time| -time).collect(), order: Some(order) }
    }

    #[inline(always)]
    pub fn row(&self, place: usize) -> usize {
        self.order.as_ref().map_or(place, |order| order[place])
    }

    /// Returns the distance from the previous input, which is zero at the first.
    #[inline(always)]
    pub fn gap(&self, place: usize) -> f64 {
        self.times[place] - self.times[place.saturating_sub(1)]
    }
}
