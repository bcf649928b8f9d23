//! What a fit on the sparse back end needs in order to predict: its processes, and for a point fit its factor.

use std::ops::Range;

use faer::MatRef;
use gp_base::linalg::{column, column_mut};
use gp_base::{Error, Random};
use gp_latent::{Block, Refactored, Shape, Targets, semidefinite_cholesky};

use super::bridge::{Bridge, bridge};
use super::continuation::Continuation;
use super::distinct::add_by_distinct_rows;
use super::evaluated::Evaluated;
use super::weighted::{Weighted, selected_columns, term_columns};
use crate::posterior::Posterior;
use crate::process::Process;
use crate::terms::Selection;

pub(super) struct SparseFit<'a> {
    posterior: &'a Posterior,
    training: MatRef<'a, f64>,
    processes: Vec<Process>,
}

impl<'a> SparseFit<'a> {
    /// `None` if the fit's weights are all that it needs.
    pub fn new(posterior: &'a Posterior) -> Result<Option<Self>, Error> {
        let Some(rows) = &posterior.sparse else { return Ok(None) };
        let processes = Process::find(&posterior.design, posterior.design.arrangement(), rows.inputs());
        if Process::weight_count(&processes) != posterior.latent_count() {
            return Err(Error::Request { problem: "the fit's weights do not match its terms".into() });
        }
        Ok(Some(Self { posterior, training: rows.inputs(), processes }))
    }

    /// The most weights of its processes that one new row reads.
    pub fn row_width(&self) -> usize {
        let widest = |process: &Process| {
            let (units, neighbours) = (&process.sparsity.units, self.posterior.design.neighbours.as_ref());
            let of_neighbours = neighbours.filter(|_| process.has_neighbours).map(|own| own.for_prediction);
            of_neighbours
                .or_else(|| (0..units.count()).map(|unit| units.weights(unit).len()).max())
                .map(|read| 2 * read)
        };
        self.processes.iter().filter_map(widest).sum()
    }

    /// The selected terms of a `predictor`'s processes at `inputs`.
    fn bridges(
        &self,
        predictor: usize,
        inputs: MatRef<'_, f64>,
        selection: Selection<'_>,
    ) -> Result<Vec<Box<dyn Bridge + '_>>, Error> {
        let processes = self.processes.iter().filter(|process| process.predictor == predictor);
        let of_process = |process| bridge(&self.posterior.design, (process, self.training), inputs, selection);
        processes.filter_map(|process| of_process(process).transpose()).collect()
    }

    /// Adds the `means` and the `variances` of those terms, given the weights of each set from the `first` on.
    pub fn add_conditional(
        &self,
        (predictor, selection): (usize, Selection<'_>),
        inputs: MatRef<'_, f64>,
        first: usize,
        means: &mut [f64],
        variances: &mut [f64],
    ) -> Result<(), Error> {
        let (posterior, design) = (self.posterior, &self.posterior.design);
        let sets: Vec<usize> = (first..).take(means.len() / inputs.nrows()).collect();
        let given = |&set: &usize| (posterior.weights_in(set), posterior.variance_unit(posterior.values(set)));
        for process in self.processes.iter().filter(|process| process.predictor == predictor) {
            let Some(sum) = process.sum(design, |index| selection.includes(&design.components[index])) else {
                continue;
            };
            add_by_distinct_rows(inputs, &sum.variables, (means, variances), |inputs, means, variances| {
                let Some(mut bridge) = bridge(design, (process, self.training), inputs, selection)? else {
                    return Ok(());
                };
                for run in sets.chunk_by(|&earlier, &set| posterior.repeats_hyperparameters(earlier, set)) {
                    let start = (run[0] - first) * inputs.nrows();
                    let own = start..start + run.len() * inputs.nrows();
                    bridge.set(posterior.values(run[0]))?;
                    let given: Vec<_> = run.iter().map(given).collect();
                    bridge.add_conditional(&given, &mut means[own.clone()], &mut variances[own]);
                }
                Ok(())
            })?;
        }
        Ok(())
    }

    /// What factors a point fit's posterior again.
    pub fn refactored(&self) -> Option<Refactored<'a>> {
        let (posterior, varying) = (self.posterior, self.posterior.design.varying);
        Some(Refactored {
            shape: Shape { rows: self.training.nrows(), predictors: varying, varying },
            values: posterior.values(0),
            mean: posterior.weights_in(0),
            likelihood: posterior.sparse.as_ref()?.likelihood.as_ref()?,
        })
    }

    fn blocks(&self) -> Result<Vec<Block>, Error> {
        self.posterior.design.blocks(&self.processes, self.training)
    }

    /// A point fit's varying `predictors` at `inputs`, each with its continued terms and the `variances` that are
    /// independent of the weights.
    pub fn evaluate_point(
        &self,
        fit: Refactored<'_>,
        predictors: Vec<(usize, &mut [Continuation<'_>], Vec<f64>)>,
        inputs: MatRef<'_, f64>,
        selection: Selection<'_>,
    ) -> Result<Vec<Evaluated>, Error> {
        let (rows, unit) = (inputs.nrows(), self.posterior.variance_unit(fit.values));
        let (mut targets, mut wanted) = (Targets { rows, ..Targets::default() }, Vec::new());
        for (predictor, continuations, mut variances) in predictors {
            let mut terms = term_columns(self.posterior, predictor, inputs, selection);
            continuations.iter_mut().try_for_each(|term| term.correct_columns(inputs, &mut terms, &mut variances))?;
            let Weighted { dense, mut local } = Weighted::new(terms);
            let mut of_innovations = vec![0.0; rows];
            for mut bridge in self.bridges(predictor, inputs, selection)? {
                bridge.set(fit.values)?;
                local.extend(bridge.local_columns(fit.mean.len(), &mut of_innovations));
            }
            variances.iter_mut().zip(of_innovations).for_each(|(variance, more)| *variance += unit * more);
            targets.dense.extend(dense);
            targets.local.extend(local.into_iter().map(|columns| (predictor, columns)));
            wanted.push((predictor, variances));
        }
        let (moments, shape, count) =
            (fit.predict(self.blocks()?, targets)?, Shape { rows, ..fit.shape }, wanted.len());

        // Each row's covariance among the predictors is given as a root, in the place of the weights' own.
        let mut means: Vec<Vec<f64>> = wanted.iter().map(|(a, _)| moments.means[shape.rows_of(*a)].to_vec()).collect();
        means.iter_mut().for_each(|means| means.resize(rows * (1 + count), 0.0));
        let mut root = vec![0.0; count * count];
        for row in 0..rows {
            for (k, entry) in root.iter_mut().enumerate() {
                let ((a, variances), (b, _)) = (&wanted[k % count], &wanted[k / count]);
                *entry = unit * moments.covariances[shape.rows_of_pair(*a, *b).start + row]
                    + if a == b { variances[row] } else { 0.0 };
            }
            semidefinite_cholesky(&mut root, count);
            (0..count).for_each(|j| (j..count).for_each(|i| means[i][(1 + j) * rows + row] = root[j * count + i]));
        }
        Ok(means
            .into_iter()
            .map(|means| Evaluated { rows, means, variances: vec![0.0; rows], is_certain: true })
            .collect())
    }

    /// `count` joint draws of each of the `predictors`, one after another, with all the `inputs` in each.
    pub fn draw(
        &self,
        predictors: Range<usize>,
        selection: Selection<'_>,
        inputs: MatRef<'_, f64>,
        (count, seed): (usize, u64),
    ) -> Result<Vec<faer::Mat<f64>>, Error> {
        let (posterior, half_dof) = (self.posterior, 0.5 * self.posterior.degrees_of_freedom());
        let curve = |predictor| Curve::new(self, predictor, selection, inputs, count);
        let mut curves = predictors.map(curve).collect::<Result<Vec<_>, _>>()?;
        // In the Student-t process, a draw's σ is its estimate times this.
        let start = |draw: usize| {
            let mut random = Random::new(seed, draw as u64);
            let stretch = if half_dof.is_finite() { (half_dof / random.gamma(half_dof)).sqrt() } else { 1.0 };
            (random, stretch)
        };
        let mut visit = |draw: usize, weights: &[f64]| {
            let set = draw * posterior.shape().0 / count;
            curves.iter_mut().try_for_each(|curve| curve.draw((draw, set), weights, start(draw).1, seed))
        };
        match self.refactored() {
            None => {
                (0..count).try_for_each(|draw| visit(draw, posterior.weights_in(draw * posterior.shape().0 / count)))?
            }
            Some(fit) => {
                let sigma = posterior.variance_unit(fit.values).sqrt();
                let scaled = |draw| {
                    let (random, stretch) = start(draw);
                    (random, sigma * stretch)
                };
                fit.draw(self.blocks()?, count, scaled, visit)?;
            }
        }
        Ok(curves.into_iter().map(|curve| curve.values).collect())
    }
}

/// One predictor while it is drawn.
struct Curve<'a> {
    posterior: &'a Posterior,
    predictor: usize,
    inputs: MatRef<'a, f64>,
    columns: Weighted,
    bridges: Vec<Box<dyn Bridge + 'a>>,
    continuations: Vec<Continuation<'a>>,
    /// The set of values that the bridges are at, and the continued rows there.
    set: Option<usize>,
    continued: Vec<super::continuation::Continued>,
    values: faer::Mat<f64>,
}

impl<'a> Curve<'a> {
    fn new(
        fit: &'a SparseFit<'a>,
        predictor: usize,
        selection: Selection<'_>,
        inputs: MatRef<'a, f64>,
        count: usize,
    ) -> Result<Self, Error> {
        Ok(Self {
            posterior: fit.posterior,
            predictor,
            inputs,
            columns: selected_columns(fit.posterior, predictor, inputs, selection),
            bridges: fit.bridges(predictor, inputs, selection)?,
            continuations: Continuation::of_terms(fit.posterior, predictor, selection),
            set: None,
            continued: Vec::new(),
            values: faer::Mat::zeros(inputs.nrows(), count),
        })
    }

    fn draw(&mut self, (draw, set): (usize, usize), weights: &[f64], stretch: f64, seed: u64) -> Result<(), Error> {
        let values = self.posterior.values(set);
        if self.set.replace(set) != Some(set) {
            self.bridges.iter_mut().try_for_each(|bridge| bridge.set(values))?;
            self.continued.clear();
            for term in &mut self.continuations {
                self.continued.extend(term.jointly(self.inputs, set)?);
            }
        }
        let (out, mut random) =
            (self.values.col_as_slice_mut(draw), Random::new(seed, (1 + self.predictor as u64) << 32 | draw as u64));
        self.columns.multiply_add(column_mut(out), 1.0, column(weights));
        for continued in &self.continued {
            continued.correct_means(column(weights), column_mut(out));
            let departure = &continued.root * faer::Col::from_fn(continued.root.ncols(), |_| stretch * random.normal());
            continued.rows.iter().zip(departure.iter()).for_each(|(&row, departure)| out[row] += departure);
        }
        let scale = stretch * self.posterior.variance_unit(values).sqrt();
        self.bridges.iter_mut().try_for_each(|bridge| bridge.add_draw(weights, scale, &mut random, out))?;
        // Predictor 1 of the Student-t process is log σ.
        if self.predictor == 1 {
            out.iter_mut().for_each(|log_sigma| *log_sigma += stretch.ln());
        }
        Ok(())
    }
}
