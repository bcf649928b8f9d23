//! The draws that are kept of one chain, or of several.

use std::ops::Range;

use gp_base::Error;

use crate::transition::Transition;

/// Draws after the warm-up, laid end to end.
#[derive(Clone, Default)]
pub(crate) struct Draws {
    /// The coordinates of the hyperparameters.
    pub positions: Vec<f64>,
    /// The values of all the parameters.
    pub values: Vec<f64>,
    pub transitions: Vec<Transition>,
    /// A *set* is the values and the weights from which one prediction is made. Each draw names the nearest.
    pub set_of_draw: Vec<usize>,
    pub set_values: Vec<f64>,
    pub set_weights: Vec<f64>,
}

/// Some of the `count` equal parts of a slice.
fn parts(numbers: &[f64], count: usize, taken: Range<usize>) -> &[f64] {
    let width = numbers.len() / count;
    &numbers[taken.start * width..taken.end * width]
}

impl Draws {
    pub fn count(&self) -> usize {
        self.transitions.len()
    }

    pub fn set_count(&self) -> usize {
        self.set_of_draw.iter().max().map_or(0, |last| last + 1)
    }

    /// Growth by doubling could take twice the memory that was checked for.
    pub fn reserve_weights(&mut self, count: usize) -> Result<(), Error> {
        let outcome = self.set_weights.try_reserve_exact(count);
        outcome.map_err(|_| Error::TooLarge { problem: "the memory cannot hold its draws; ask for fewer".into() })
    }

    /// Adds a chain's next draw. If it has `weights`, it begins a set.
    pub fn push(&mut self, position: &[f64], values: &[f64], transition: Transition, weights: Option<&[f64]>) {
        self.positions.extend(position);
        self.values.extend(values);
        self.transitions.push(transition);
        self.set_of_draw.push(self.set_of_draw.last().map_or(0, |last| last + usize::from(weights.is_some())));
        if let Some(weights) = weights {
            self.set_values.extend(values);
            self.set_weights.extend(weights);
        }
    }

    /// Appends the first `length` draws of another chain.
    pub fn append(&mut self, chain: Self, length: usize) -> Result<(), Error> {
        let (sets, earlier_sets) = (0..chain.set_of_draw[length - 1] + 1, self.set_count());
        let weights = parts(&chain.set_weights, chain.set_count(), sets.clone());
        self.reserve_weights(weights.len())?;
        self.set_weights.extend(weights);
        self.set_values.extend(parts(&chain.set_values, chain.set_count(), sets));
        self.set_of_draw.extend(chain.set_of_draw[..length].iter().map(|set| earlier_sets + set));
        self.positions.extend(parts(&chain.positions, chain.count(), 0..length));
        self.values.extend(parts(&chain.values, chain.count(), 0..length));
        self.transitions.extend(&chain.transitions[..length]);
        Ok(())
    }

    /// The positions that were repeated longest: at most so `many`, and only those with the `least` number of repeats.
    pub fn longest_stays(&self, least: usize, many: usize) -> Vec<Vec<f64>> {
        let positions: Vec<&[f64]> = self.positions.chunks((self.positions.len() / self.count()).max(1)).collect();
        let mut stays: Vec<&[&[f64]]> = positions.chunk_by(|a, b| a == b).filter(|stay| stay.len() >= least).collect();
        stays.sort_by_key(|stay| std::cmp::Reverse(stay.len()));
        stays.into_iter().take(many).map(|stay| stay[0].to_vec()).collect()
    }

    /// About one in every `factor` of the draws of one `chain`, in which one in every `stride` began a set. That then
    /// holds again, and the draws that are dropped leave their work and their faults to those that are kept.
    pub fn thinned(&self, chain: Range<usize>, factor: f64, stride: usize) -> Self {
        // Each new set begins where an old one did, and its other draws are spread from there to the next.
        let start_of_set = |set: usize| stride * (factor * set as f64).round() as usize;
        let source = |kept: usize| {
            let [start, end] = [0, 1].map(|next| start_of_set(kept / stride + next));
            chain.end.min(chain.start + start + kept % stride * (end - start) / stride)
        };
        let (mut thinned, sets) = (Self::default(), self.set_count());
        for run in (0..).map(|kept| source(kept)..source(kept + 1)).take_while(|run| !run.is_empty()) {
            let (draw, run) = (run.start, &self.transitions[run]);
            let [position, values] =
                [&self.positions, &self.values].map(|all| parts(all, self.count(), draw..draw + 1));
            let transition = run[1..].iter().fold(run[0], |kept, &dropped| kept.after(dropped));
            let (set, is_whole) = (self.set_of_draw[draw], thinned.count().is_multiple_of(stride));
            thinned.push(position, values, transition, is_whole.then(|| parts(&self.set_weights, sets, set..set + 1)));
        }
        thinned
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn thinned_draws_keep_their_own_weights_and_every_divergence() {
        let mut draws = Draws::default();
        for draw in (0..2).flat_map(|chain| (0..10).map(move |draw| 100 * chain + draw)) {
            let transition = Transition { gradients: 1, is_divergent: draw == 104, ..Transition::default() };
            let number = [f64::from(draw)];
            draws.push(&number, &number, transition, (draw % 2 == 0).then_some(&number));
        }
        let thinned = draws.thinned(10..20, 3.0, 2);
        assert_eq!(thinned.values, [100.0, 103.0, 106.0, 109.0]);
        assert_eq!((thinned.set_of_draw, thinned.set_weights), (vec![0, 0, 1, 1], vec![100.0, 106.0]));
        let work: Vec<_> = thinned.transitions.iter().map(|kept| (kept.gradients, kept.is_divergent)).collect();
        assert_eq!(work, [(3, false), (3, true), (3, false), (1, false)]);

        let thinned = draws.thinned(10..20, 1.4, 2);
        assert_eq!(thinned.values, [100.0, 101.0, 102.0, 104.0, 106.0, 107.0, 108.0]);
        assert_eq!(thinned.set_weights, [100.0, 102.0, 106.0, 108.0]);
        assert_eq!(thinned.transitions.iter().map(|kept| kept.gradients).sum::<u64>(), 10);
    }
}
