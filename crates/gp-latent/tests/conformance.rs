//! What every back end must compute, against the textbook formulas on whole matrices.

use faer::linalg::solvers::DenseSolveCore;
use faer::{Col, Mat, Side};
use gp_base::{Error, Random};
use gp_latent::{
    BackEnd, Block, BlockColumns, Chain, Correlation, DenseEngine, Engine, Quadratic, Role, Scales, Shape,
    SparseEngine, Sparsity, Transitions, Units,
};

/// A new back end is one line here, with whether it takes Markov chains.
const BACK_ENDS: [(&str, Arrange, bool); 2] = [
    ("dense", |shape, blocks| DenseEngine::new(shape, blocks).map(Engine::from), false),
    ("sparse", |shape, blocks| SparseEngine::new(shape, blocks).map(Engine::from), true),
];

type Arrange = fn(Shape, Vec<Block>) -> Result<Engine, Error>;

const ROWS: usize = 80;
const SHAPE: Shape = Shape { rows: ROWS, predictors: 1, varying: 1 };

/// The blocks have four sds among them, and the last parameter sets the correlations.
const PARAMETERS: usize = 5;
const CORRELATION: usize = PARAMETERS - 1;

/// One parameter scales all the weights.
#[derive(Clone)]
struct Sd(usize);

impl Scales for Sd {
    fn write(&mut self, values: &[f64], scales: &mut [f64]) -> f64 {
        scales.fill(values[self.0]);
        0.0
    }

    fn pull_back(&self, _: f64, by_log_scale: &[f64], gradient: &mut [f64]) {
        gradient[self.0] += by_log_scale.iter().sum::<f64>();
    }
}

/// Scales of one, as covariance matrices must have.
#[derive(Clone)]
struct One;

impl Scales for One {
    fn write(&mut self, _: &[f64], scales: &mut [f64]) -> f64 {
        scales.fill(1.0);
        0.0
    }

    fn pull_back(&self, _: f64, _: &[f64], _: &mut [f64]) {}
}

/// T is the correlation r times a fixed matrix, and D has r^|i - j| in row i and column j.
#[derive(Clone)]
struct Decay {
    units: Units,
    correlation: f64,
}

impl Decay {
    fn size(&self, unit: usize) -> usize {
        self.units.weights(unit).len() / self.units.copies()
    }

    fn transition(&self, i: usize, j: usize) -> f64 {
        self.correlation * if i == j { 0.9 } else { 0.3 * (j as f64 - i as f64) }
    }

    fn covariance(&self, i: usize, j: usize) -> f64 {
        self.correlation.powi(i.abs_diff(j) as i32)
    }
}

impl Transitions for Decay {
    fn set(&mut self, values: &[f64]) {
        self.correlation = values[CORRELATION];
    }

    fn write(&mut self, unit: usize, transition: &mut [f64], covariance: &mut Mat<f64>) {
        let size = self.size(unit);
        transition.iter_mut().enumerate().for_each(|(k, entry)| *entry = self.transition(k % size, k / size));
        (0..size * size).for_each(|k| covariance[(k % size, k / size)] = self.covariance(k % size, k / size));
    }

    fn pull_back(&mut self, unit: usize, by_transition: &[f64], by_covariance: &mut Mat<f64>, gradient: &mut [f64]) {
        let size = self.size(unit);
        for (i, j) in (0..size * size).map(|k| (k % size, k / size)) {
            gradient[CORRELATION] += by_covariance[(i.max(j), i.min(j))] * i.abs_diff(j) as f64 * self.covariance(i, j)
                + by_transition.get(j * size + i).map_or(0.0, |by| by * self.transition(i, j));
        }
    }
}

/// Random blocks of every structure, and a random likelihood.
struct Case {
    local: Vec<(Sparsity, Vec<f64>)>,
    stored: Mat<f64>,
    anchor: Vec<f64>,
    gradient: Vec<f64>,
    curvature: Vec<f64>,
    by_predictors: Vec<f64>,
    values: Vec<f64>,
}

impl Case {
    fn new(seed: u64, has_chain: bool) -> Self {
        let mut random = Random::new(seed, 0);
        let sites = (0..14).map(|site| (site / 5, site as f64)).collect();
        let chain = Chain {
            order: 1 + seed as usize % 3,
            copies: 1 + seed as usize % 2,
            axis: 0,
            grouping: Some(0),
            sites,
            narrowest_cut: f64::INFINITY,
        };
        let mut all_units = vec![
            Units::Matrices { starts: vec![0, 1, 5, 11] },
            Units::Levels { count: 9, width: 1 },
            Units::Levels { count: 4, width: 3 },
        ];
        all_units.extend(has_chain.then_some(Units::Chain(chain)));
        // With no correlated block, the sparse back end draws in another way. Wide levels have their own products too.
        if seed == 6 {
            all_units = vec![Units::Levels { count: 11, width: 1 }, Units::Levels { count: 2, width: 12 }];
        }
        let of_units = |units: Units| {
            let first = |row: usize| match units {
                Units::Matrices { .. } => row % units.weight_count(),
                _ => units.weights((random.uniform() * units.count() as f64) as usize).start,
            };
            let first_of_row = (0..ROWS).map(first).collect();
            let values = (0..ROWS * units.row_width()).map(|_| 1.0 + 0.3 * random.normal()).collect();
            (Sparsity { units, first_of_row }, values)
        };
        let local: Vec<(Sparsity, Vec<f64>)> = all_units.into_iter().map(of_units).collect();
        let stored = Mat::from_fn(ROWS, 3, |_, _| random.normal());
        let weights = stored.ncols() + local.iter().map(|(sparsity, _)| sparsity.units.weight_count()).sum::<usize>();
        let mut uniform = |count: usize, lowest: f64| (0..count).map(|_| lowest + 0.7 * random.uniform()).collect();
        Self {
            anchor: uniform(weights, -0.3),
            gradient: uniform(ROWS, -0.3),
            curvature: uniform(ROWS, 0.5),
            by_predictors: uniform(ROWS, -0.3),
            values: uniform(PARAMETERS, 0.2),
            local,
            stored,
        }
    }

    fn blocks(&self) -> Vec<Block> {
        let of_local = |(index, (sparsity, values)): (usize, &(Sparsity, Vec<f64>))| {
            let decay = Decay { units: sparsity.units.clone(), correlation: 0.0 };
            Block {
                predictor: 0,
                columns: BlockColumns::Local { sparsity: sparsity.clone(), values: values.clone() },
                scales: if index == 0 { Box::new(One) } else { Box::new(Sd(index)) },
                correlation: sparsity.units.are_correlated().then(|| Correlation::Transitions(Box::new(decay))),
            }
        };
        let columns = BlockColumns::stored(self.stored.clone());
        let stored = Block { predictor: 0, columns, scales: Box::new(Sd(0)), correlation: None };
        self.local.iter().enumerate().map(of_local).chain([stored]).collect()
    }

    /// Φ and Q, where Q = S⁻¹(I - T)ᵀD⁻¹(I - T)S⁻¹.
    fn matrices(&self, values: &[f64]) -> (Mat<f64>, Mat<f64>) {
        let size = self.anchor.len();
        let (mut columns, mut scales) = (Mat::zeros(ROWS, size), Col::full(size, values[0]));
        let (mut innovations, mut covariance, mut start) =
            (Mat::<f64>::identity(size, size), Mat::<f64>::identity(size, size), 0);
        for (index, (Sparsity { units, first_of_row }, entries)) in self.local.iter().enumerate() {
            for (row, entries) in entries.chunks(units.row_width()).enumerate() {
                entries
                    .iter()
                    .enumerate()
                    .for_each(|(k, entry)| columns[(row, start + first_of_row[row] + k)] = *entry);
            }
            scales.subrows_mut(start, units.weight_count()).fill(if index == 0 { 1.0 } else { values[index] });
            let (decay, copies) = (Decay { units: units.clone(), correlation: values[CORRELATION] }, units.copies());
            for unit in (0..units.count()).filter(|_| units.are_correlated()) {
                let (first, count) = (start + units.weights(unit).start, units.weights(unit).len());
                for (a, b) in
                    (0..count * count).map(|k| (k % count, k / count)).filter(|(a, b)| a % copies == b % copies)
                {
                    covariance[(first + a, first + b)] = decay.covariance(a / copies, b / copies);
                    if units.is_linked(unit) {
                        innovations[(first + a, first + b - count)] = -decay.transition(a / copies, b / copies);
                    }
                }
            }
            start += units.weight_count();
        }
        columns.subcols_mut(start, self.stored.ncols()).copy_from(&self.stored);
        let whitened = Mat::from_fn(size, size, |i, j| innovations[(i, j)] / scales[j]);
        (columns, whitened.transpose() * inverse(&covariance) * &whitened)
    }

    fn expected(&self, values: &[f64]) -> Expected {
        let (columns, prior) = self.matrices(values);
        let [anchor, gradient, curvature, by_predictors] =
            [&self.anchor, &self.gradient, &self.curvature, &self.by_predictors]
                .map(|v| Col::from_fn(v.len(), |i| v[i]));
        let information = columns.transpose() * curvature.as_diagonal() * &columns;
        let covariance = inverse(&(&prior + &information));
        let mode = &covariance * (columns.transpose() * &gradient + &information * &anchor);
        let (shift, penalty) = (&mode - &anchor, mode.transpose() * &prior * &mode);
        Expected {
            log_determinant: -log_determinant(&covariance) - log_determinant(&prior),
            fit: gradient.transpose() * &columns * &shift - 0.5 * (shift.transpose() * &information * &shift + penalty),
            through_mode: by_predictors.transpose() * &columns * &mode,
            degrees_of_freedom: (&covariance * &information).diagonal().column_vector().sum(),
            row_variances: (&columns * &covariance * columns.transpose()).diagonal().column_vector().to_owned(),
            penalty,
            mode,
            covariance,
        }
    }
}

struct Expected {
    log_determinant: f64,
    /// The log likelihood at the mode less half the `penalty`.
    fit: f64,
    penalty: f64,
    through_mode: f64,
    degrees_of_freedom: f64,
    row_variances: Col<f64>,
    mode: Col<f64>,
    covariance: Mat<f64>,
}

fn inverse(matrix: &Mat<f64>) -> Mat<f64> {
    matrix.llt(Side::Lower).unwrap().inverse()
}

fn log_determinant(matrix: &Mat<f64>) -> f64 {
    matrix.llt(Side::Lower).unwrap().L().diagonal().column_vector().iter().map(|pivot| 2.0 * pivot.ln()).sum()
}

/// Gives `check` each back end, factored, on each of several cases.
fn for_each_case(check: impl Fn(&str, &Case, &mut dyn BackEnd, &Quadratic)) {
    for ((name, arrange, has_chain), seed) in
        BACK_ENDS.into_iter().flat_map(|entry| (0..7).map(move |seed| (entry, seed)))
    {
        let case = Case::new(seed, has_chain);
        let engine = arrange(SHAPE, case.blocks()).unwrap();
        let mut back_end = engine.back_end();
        back_end.set_parameters(&case.values).unwrap();
        let mut likelihood = back_end.new_likelihood();
        likelihood.anchor.copy_from_slice(&case.anchor);
        back_end.expand(&case.gradient, &case.curvature, &mut likelihood);
        back_end.factor(&likelihood, 1.0).unwrap();
        check(&format!("{name}, seed {seed}"), &case, &mut *back_end, &likelihood);
    }
}

#[track_caller]
fn assert_close<'a>(label: &str, found: &[f64], expected: impl IntoIterator<Item = &'a f64>, tolerance: f64) {
    for (index, (found, expected)) in found.iter().zip(expected).enumerate() {
        assert!((found - expected).abs() < tolerance, "{label}: entry {index} is {found}, not {expected}");
    }
}

#[test]
fn the_posterior_is_that_of_the_whole_matrices() {
    for_each_case(|label, case, back_end, likelihood| {
        let (expected, mut mode, mut variances) = (case.expected(&case.values), case.anchor.clone(), vec![0.0; ROWS]);
        let penalty = back_end.prior_product(back_end.standard_mode(), back_end.standard_mode(), Role::Normal);
        assert_close(
            label,
            &[back_end.log_determinant(), penalty],
            &[expected.log_determinant, expected.penalty],
            1e-8,
        );
        back_end.mode(&mut mode);
        assert_close(label, &mode, expected.mode.iter(), 1e-8);
        let (mut standard, (columns, _)) = (back_end.standard_mode().to_vec(), case.matrices(&case.values));
        back_end.shifted_mode(likelihood, &case.by_predictors, &mut standard, &mut mode);
        let shift = &expected.covariance * columns.transpose() * faer::ColRef::from_slice(&case.by_predictors);
        assert_close(label, &mode, (&expected.mode + shift).iter(), 1e-8);
        back_end.row_covariances(false, &mut variances);
        assert_close(label, &variances, expected.row_variances.iter(), 1e-8);
    });
}

#[test]
fn the_gradient_is_that_of_finite_differences() {
    const STEP: f64 = 1e-4;
    for (fit_weight, is_through_mode) in [(1.0, false), (0.6, false), (1.0, true)] {
        for_each_case(|label, case, back_end, likelihood| {
            let difference = |parameter: usize| {
                let [up, down] = [STEP, -STEP].map(|step| {
                    let mut values = case.values.clone();
                    values[parameter] *= step.exp();
                    let Expected { fit, log_determinant, through_mode, .. } = case.expected(&values);
                    fit_weight * fit - 0.5 * log_determinant + if is_through_mode { through_mode } else { 0.0 }
                });
                (up - down) / (2.0 * STEP)
            };
            let (mut gradient, by_predictors) = ([0.0; PARAMETERS], is_through_mode.then_some(&case.by_predictors[..]));
            let degrees_of_freedom = back_end.pull_back(likelihood, fit_weight, by_predictors, &mut gradient);
            assert_close(label, &gradient, &std::array::from_fn::<_, PARAMETERS, _>(difference), 1e-5);
            assert_close(label, &[degrees_of_freedom], &[case.expected(&case.values).degrees_of_freedom], 1e-8);
        });
    }
}

#[test]
fn draws_have_the_posterior_mean_and_covariance() {
    const DRAWS: usize = 3000;
    for_each_case(|label, case, back_end, likelihood| {
        let (expected, mut random, size) = (case.expected(&case.values), Random::new(1, 1), case.anchor.len());
        let mut draws = Mat::zeros(size, DRAWS);
        (0..DRAWS).for_each(|k| back_end.draw(likelihood, 1.0, &mut random, draws.col_as_slice_mut(k)));
        let mut whitened = Mat::from_fn(size, DRAWS, |j, k| draws[(j, k)] - expected.mode[j]);
        expected.covariance.llt(Side::Lower).unwrap().L().solve_lower_triangular_in_place(&mut whitened);
        // A whitened second moment has a standard error of at most √(2/DRAWS), and none may be four of those off.
        let error = &whitened * whitened.transpose() / DRAWS as f64 - Mat::<f64>::identity(size, size);
        assert!(error.norm_max() < 4.0 * (2.0 / DRAWS as f64).sqrt(), "{label}: {}", error.norm_max());
    });
}
