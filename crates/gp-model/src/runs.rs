//! Rows that are equal in some of their inputs.

use std::cmp::Ordering;

use faer::MatRef;

/// The rows in the order of `variables`, and in runs that are equal in all of them.
pub fn runs_of_equal_rows(inputs: MatRef<'_, f64>, variables: &[usize]) -> (Vec<usize>, Vec<usize>) {
    let compare = |&a: &usize, &b: &usize| {
        variables
            .iter()
            .map(|&v| inputs[(a, v)].total_cmp(&inputs[(b, v)]))
            .find(|order| order.is_ne())
            .unwrap_or(Ordering::Equal)
    };
    let mut order: Vec<usize> = (0..inputs.nrows()).collect();
    order.sort_by(compare);
    let lengths = order.chunk_by(|a, b| compare(a, b).is_eq()).map(<[usize]>::len).collect();
    (order, lengths)
}
