//! A basis in several inputs as series of sines in the last one, each times a function of the others.

use std::ops::Range;

use faer::MatRef;
use gp_hsgp::internal::{Axis, SineColumns};

use super::Storage;
use crate::terms::{Component, Kind};

/// Series that are shorter than this on average are no faster than their stored columns.
const SHORTEST_SERIES: usize = 4;

/// Each series with its weights, if the component's stored columns are all in such series.
pub(super) fn of(
    component: &Component,
    inputs: MatRef<'_, f64>,
    storage: &Storage,
    first_weight: usize,
) -> Option<Vec<(Range<usize>, SineColumns)>> {
    let (Kind::Smooth(smooth), Storage::Stored(stored)) = (&component.kind, storage) else { return None };
    let basis = smooth.basis.as_ref()?;
    let (&Axis::Sines(interval), (_, input)) = (basis.axes().last()?, smooth.axes().last()?) else { return None };
    let tuples: Vec<_> = basis.tuples().map(<[u32]>::split_last).collect::<Option<_>>()?;
    let runs: Vec<_> = tuples.chunk_by(|a, b| a.1 == b.1 && a.0 + 1 == *b.0).collect();
    if runs.len() * SHORTEST_SERIES > tuples.len() || runs.iter().any(|run| *run[0].0 != 0) {
        return None;
    }
    let sines = SineColumns::new(interval, &inputs.col(input.variable).iter().copied().collect::<Vec<_>>());
    let of_run = |next: &mut usize, run: &&[_]| {
        let column = std::mem::replace(next, *next + run.len());
        Some((first_weight + column..first_weight + *next, sines.starting_from(stored.col_as_slice(column))))
    };
    // A term with `by` repeats its basis for each level.
    Some(runs.iter().cycle().take(runs.len() * (stored.ncols() / tuples.len())).scan(0, of_run).collect())
}

#[cfg(test)]
mod tests {
    use faer::ColRef;
    use gp_table::Table;

    use crate::columns::Scratch;
    use crate::internal::{Compiled, Design, Purpose, RowUse};
    use crate::{Gp, Model, Term};

    #[test]
    fn series_give_the_products_of_the_stored_columns() {
        let wave = |count: usize, rate: f64| (0..count).map(|i| (rate * i as f64).sin()).collect::<Vec<_>>();
        let table = Table::new().column("x", wave(41, 1.0)).column("z", wave(41, 2.3));
        let table = table.column("y", (0..41).map(|i| f64::from(i % 3)));
        let table = table.text_column("g", (0..41).map(|i| ["a", "b"][i % 2]));
        let model = Model::poisson("y").term(Gp::on(["x", "z"]).m([3, 5]).c([2.0, 2.0]));
        let model = model.term(Gp::on(["x"]).m([6]).c([2.0]).by("g")).term(Term::linear("z"));
        let (mut design, training, _) = Design::build(&model, &table, Purpose::Map, RowUse::LIKELIHOOD).unwrap();
        design.lay_first_bases().unwrap();
        let columns = Compiled::assemble(design, training.into(), Purpose::Map).unwrap().columns;
        assert_eq!(columns.blocks.iter().map(|block| block.series.len()).sum::<usize>(), 3 + 2);

        let stored = columns.to_matrix();
        let (weights, values) = (wave(stored.ncols(), 0.7), wave(stored.nrows(), 0.4));
        let (mut product, mut projection) = (values.clone(), weights.clone());
        columns.multiply(&weights, &mut product);
        columns.project(&values, &mut Scratch::default(), &mut projection);
        assert!((ColRef::from_slice(&product) - &stored * ColRef::from_slice(&weights)).norm_max() < 1e-12);
        let expected = stored.transpose() * ColRef::from_slice(&values);
        assert!((ColRef::from_slice(&projection) - expected).norm_max() < 1e-12);
    }
}
