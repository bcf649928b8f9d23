//! The coordinates in which a sampler sees the weights, and its densities in them.

use faer::linalg::solvers::DenseSolveCore;
use faer::{Col, Mat, Side};
use gp_base::Random;
use gp_family::internal::{Gamma, Poisson};
use gp_family::{Observation, Observations};
use gp_kernels::{Covariance, Factor, Matern32};
use gp_latent::{
    Block, BlockColumns, ConditionalSolver, Correlation, Engine, EvidenceSolver, Frozen, KernelMatrices, LaplaceSolver,
    NUGGET, NeighbourPrior, Response, Scales, Shape, SparseEngine, Sparsity, Units,
};

const ROWS: usize = 40;
const SHAPE: Shape = Shape { rows: ROWS, predictors: 1, varying: 1 };

/// The scale of every weight is this parameter, or else 1.
#[derive(Clone)]
struct Sd(Option<usize>);

impl Scales for Sd {
    fn write(&mut self, values: &[f64], scales: &mut [f64]) -> f64 {
        scales.fill(self.0.map_or(1.0, |parameter| values[parameter]));
        0.0
    }

    fn pull_back(&self, _: f64, by_log_scale: &[f64], gradient: &mut [f64]) {
        self.0.into_iter().for_each(|parameter| gradient[parameter] += by_log_scale.iter().sum::<f64>());
    }
}

fn counts() -> Observations {
    (0..ROWS).map(|row| Observation::new((row * 7 % 4) as f64, 1.0, false)).collect()
}

fn response(observations: &Observations) -> Response<'_> {
    Response { family: &Poisson, observations, log_constant: 0.0, spread: 1.0, dispersion: None }
}

/// The rows take turns among so many `levels`.
fn effects(levels: usize, sd: Sd, correlation: Option<Correlation>) -> Block {
    let first_of_row = (0..ROWS).map(|row| row % levels).collect();
    let sparsity = Sparsity { units: Units::Levels { count: levels, width: 1 }, first_of_row };
    let columns = BlockColumns::Local { sparsity, values: vec![1.0; ROWS] };
    Block { predictor: 0, columns, scales: Box::new(sd), correlation }
}

#[test]
fn independent_weights_have_their_true_means_and_sds() {
    const SD: f64 = 1.2;
    let engine = Engine::from(SparseEngine::new(SHAPE, vec![effects(ROWS, Sd(Some(0)), None)]).unwrap());
    let counts = counts();
    let mut frozen = Frozen::new(&engine, response(&counts), &[SD]).unwrap();
    frozen.average(&engine, response(&counts)).unwrap();
    let mut solver = frozen.conditional_solver(&engine, response(&counts));
    solver.factor(&[SD]).unwrap();
    let [means, above] = [0.0, 1.0].map(|z| {
        solver.place(&[z; ROWS]);
        solver.weights().to_vec()
    });
    for ((count, mean), above) in counts.responses().iter().zip(means).zip(above) {
        let grid = (-800..500).map(|step| 0.01 * f64::from(step));
        let density = |w: f64| (count * w - w.exp() - 0.5 * (w / SD).powi(2)).exp();
        let [total, first, second] =
            [0, 1, 2].map(|power| grid.clone().map(|w| w.powi(power) * density(w)).sum::<f64>());
        let (true_mean, true_sd) = (first / total, (second / total - (first / total).powi(2)).sqrt());
        // The mode is about 0.15 above the mean.
        assert!((mean - true_mean).abs() < 0.03 && (above - mean - true_sd).abs() < 0.03, "{mean}, {above}");
    }
}

/// The sd and the lengthscales of a map, and the sd of its other weights.
const CENTRE: [f64; 4] = [1.0, 0.3, 0.3, 0.5];

fn covariance(values: &[f64]) -> Covariance {
    Covariance::new(values[0], Factor::new(Matern32, &values[1..3]))
}

/// The sites, and two columns for slopes.
fn inputs() -> [Mat<f64>; 2] {
    let mut random = Random::new(1, 0);
    [Mat::from_fn(ROWS, 2, |_, _| random.uniform()), Mat::from_fn(ROWS, 2, |_, _| random.normal())]
}

/// A value at each site, three group effects and the slopes.
fn map(neighbours: usize, is_incomplete: bool) -> Engine {
    let [sites, slopes] = inputs();
    let points = covariance(&CENTRE).points(sites.as_ref()).unwrap();
    let prior = NeighbourPrior::new(covariance(&CENTRE), vec![0, 1, 2], points, neighbours, is_incomplete);
    let blocks = vec![
        effects(ROWS, Sd(None), Some(Correlation::Neighbours(Box::new(prior)))),
        effects(3, Sd(Some(3)), None),
        Block { columns: BlockColumns::stored(slopes), ..effects(1, Sd(Some(3)), None) },
    ];
    SparseEngine::new(SHAPE, blocks).unwrap().into()
}

#[test]
fn the_gradients_on_an_incomplete_factor_are_those_of_finite_differences() {
    const STEP: f64 = 1e-4;
    let (engine, counts) = (map(3, true), counts());
    let frozen = Frozen::new(&engine, response(&counts), &CENTRE).unwrap();
    let (mut laplace, mut joint) =
        (LaplaceSolver::new(&engine, response(&counts)), frozen.solver(&engine, response(&counts)));
    let z: Vec<f64> = (0..joint.dimension()).map(|k| (k as f64).sin()).collect();
    type Density<'a> = &'a mut dyn FnMut(&[f64], &mut [f64]) -> f64;
    let densities: [Density<'_>; 2] =
        [&mut |values, gradient| laplace.log_evidence(values, gradient).unwrap(), &mut |values, gradient| {
            joint.log_density(values, &z, gradient, &mut z.clone()).unwrap()
        }];
    for density in densities {
        let mut gradient = [0.0; 4];
        density(&CENTRE, &mut gradient);
        for (k, found) in gradient.into_iter().enumerate() {
            let [up, down] = [STEP, -STEP].map(|step| {
                let mut values = CENTRE;
                values[k] *= step.exp();
                density(&values, &mut [0.0; 4])
            });
            assert!((found - (up - down) / (2.0 * STEP)).abs() < 1e-4, "{k}: {found}");
        }
    }
}

/// The density must be the joint one of the counts and the weights, times the volume that the map gives a unit of z. That
/// holds however rough the factor is, and at parameters far from those at which the coordinates were chosen.
#[test]
fn the_density_of_a_map_is_exact_on_an_exact_or_an_incomplete_factor() {
    let (mut random, counts, [sites, slopes]) = (Random::new(2, 0), counts(), inputs());
    for is_incomplete in [false, true] {
        // Twenty neighbours put all the sites in one block, so the prior is exact and only the factor is not.
        let (engine, size) = (map(ROWS / 2, is_incomplete), ROWS + 5);
        let frozen = Frozen::new(&engine, response(&counts), &CENTRE).unwrap();
        let mut solver = frozen.conditional_solver(&engine, response(&counts));

        let values = [1.6, 0.5, 0.2, 0.8];
        solver.factor(&values).unwrap();
        let (z, mut by_z): (Vec<f64>, _) = ((0..size).map(|_| random.normal()).collect(), vec![0.0; size]);
        let found = solver.conditional_density(&z, &mut by_z);
        let (weights, linear) = linear_map(&mut *solver, &z);

        let mut prior = values[3].powi(2) * Mat::<f64>::identity(size, size);
        let of_sites = covariance(&values).matrix(sites.as_ref(), sites.as_ref()).unwrap();
        let nugget = NUGGET * values[0].powi(2) * Mat::<f64>::identity(ROWS, ROWS);
        prior.submatrix_mut(0, 0, ROWS, ROWS).copy_from(of_sites + nugget);
        let entry = |row: usize, j: usize| match j.checked_sub(ROWS + 3) {
            Some(slope) => slopes[(row, slope)],
            None => f64::from(j == row || j == ROWS + row % 3),
        };
        let (columns, precision) = (Mat::from_fn(ROWS, size, entry), prior.llt(Side::Lower).unwrap().inverse());
        let (eta, y) = (&columns * &weights, counts.responses());
        let expected = (0..ROWS).map(|row| y[row] * eta[row] - eta[row].exp()).sum::<f64>()
            - 0.5 * (weights.transpose() * &precision * &weights)
            + 0.5 * (linear.transpose() * &precision * &linear).determinant().ln();
        assert!((found - expected).abs() < 1e-7, "{found}, {expected}");
        let by_weights =
            columns.transpose() * Col::from_fn(ROWS, |row| y[row] - eta[row].exp()) - &precision * &weights;
        assert!((linear.transpose() * by_weights - Col::from_fn(size, |j| by_z[j])).norm_max() < 1e-7);
    }
}

/// The weights at `z`, and the matrix by which they follow it.
fn linear_map(solver: &mut dyn ConditionalSolver, z: &[f64]) -> (Col<f64>, Mat<f64>) {
    let mut weights_at = |moved: Option<usize>| {
        solver.place(&(0..z.len()).map(|k| z[k] + f64::from(Some(k) == moved)).collect::<Vec<_>>());
        Col::from_iter(solver.weights().iter().copied())
    };
    let weights = weights_at(None);
    let columns: Vec<Col<f64>> = (0..z.len()).map(|k| weights_at(Some(k)) - &weights).collect();
    (weights, Mat::from_fn(columns[0].nrows(), z.len(), |j, k| columns[k][j]))
}

/// There are more z than weights. The density must be that of z under the standard normal, times the joint density of the
/// counts and the weights, over the density that a standard normal z gives the weights.
#[test]
fn the_density_beside_a_kernel_matrix_is_exact_with_no_noise_for_the_rows() {
    const SITES: usize = 7;
    const GROUPS: usize = 10;
    let (mut random, counts, [sites, slopes]) = (Random::new(3, 0), counts(), inputs());
    let (sites, size) = (sites.subrows(0, SITES), SITES + GROUPS + 2);
    let points = covariance(&CENTRE).points(sites).unwrap();
    let matrices = KernelMatrices::new(covariance(&CENTRE), vec![0, 1, 2], vec![points], false);
    let mut curve = effects(SITES, Sd(None), Some(Correlation::Transitions(Box::new(matrices))));
    if let BlockColumns::Local { sparsity, .. } = &mut curve.columns {
        sparsity.units = Units::Matrices { starts: vec![0, SITES] };
    }
    let dense = Block { columns: BlockColumns::stored(slopes.clone()), ..effects(1, Sd(Some(3)), None) };
    let engine =
        Engine::from(SparseEngine::new(SHAPE, vec![curve, effects(GROUPS, Sd(Some(3)), None), dense]).unwrap());
    let frozen = Frozen::new(&engine, response(&counts), &CENTRE).unwrap();
    let (mut solver, values) = (frozen.conditional_solver(&engine, response(&counts)), [1.6, 0.5, 0.2, 0.8]);
    assert_eq!(solver.dimension(), size + SITES);
    solver.factor(&values).unwrap();

    let mut prior = values[3].powi(2) * Mat::<f64>::identity(size, size);
    let nugget = NUGGET * values[0].powi(2) * Mat::<f64>::identity(SITES, SITES);
    prior.submatrix_mut(0, 0, SITES, SITES).copy_from(covariance(&values).matrix(sites, sites).unwrap() + nugget);
    let entry = |row: usize, j: usize| match j.checked_sub(SITES + GROUPS) {
        Some(slope) => slopes[(row, slope)],
        None => f64::from(j == row % SITES || j == SITES + row % GROUPS),
    };
    let (columns, (mean, root)) = (Mat::from_fn(ROWS, size, entry), linear_map(&mut *solver, &vec![0.0; size + SITES]));
    let log_normal = |x: &Col<f64>, covariance: &Mat<f64>| {
        -0.5 * (x.transpose() * covariance.partial_piv_lu().inverse() * x + covariance.determinant().ln())
    };
    let expected = |z: &Col<f64>| {
        let (departure, y) = (&root * z, counts.responses());
        let eta = &columns * (&mean + &departure);
        (0..ROWS).map(|row| y[row] * eta[row] - eta[row].exp()).sum::<f64>() + log_normal(&(&mean + &departure), &prior)
            - log_normal(&departure, &(&root * root.transpose()))
            - 0.5 * z.squared_norm_l2()
    };
    let (z, mut by_z): (Vec<f64>, _) = ((0..size + SITES).map(|_| random.normal()).collect(), vec![0.0; size + SITES]);
    let moved = |k: usize, step: f64| expected(&Col::from_fn(z.len(), |j| z[j] + if j == k { step } else { 0.0 }));
    let found = solver.conditional_density(&z, &mut by_z);
    assert!((found - moved(0, 0.0)).abs() < 1e-8, "{found}, {}", moved(0, 0.0));
    for (k, found) in by_z.into_iter().enumerate() {
        assert!((found - (moved(k, 1e-4) - moved(k, -1e-4)) / 2e-4).abs() < 1e-6, "{k}: {found}");
    }
}

/// The weight of a constant predictor, which is the logarithm of the second parameter.
#[derive(Clone)]
struct LogShape;

impl Scales for LogShape {
    fn is_pinned(&self) -> bool {
        true
    }

    fn write(&mut self, values: &[f64], scales: &mut [f64]) -> f64 {
        scales.fill(0.0);
        values[1].ln()
    }

    fn pull_back(&self, by_mean: f64, _: &[f64], gradient: &mut [f64]) {
        gradient[1] += by_mean;
    }
}

/// Under a wide prior, the mode of a group's log mean has the curvature of its rows' number times their shape.
#[test]
fn the_coordinates_follow_the_shape_of_a_gamma_response() {
    const GROUPS: usize = 4;
    let rows: Observations = (0..ROWS).map(|row| Observation::new(1.0 + (row % 7) as f64, 1.0, false)).collect();
    let response = Response { family: &Gamma, dispersion: Some(1), ..response(&rows) };
    let columns = BlockColumns::stored(Mat::ones(ROWS, 1));
    let blocks = vec![
        effects(GROUPS, Sd(Some(0)), None),
        Block { predictor: 1, columns, scales: Box::new(LogShape), correlation: None },
    ];
    let engine = Engine::from(SparseEngine::new(Shape { predictors: 2, ..SHAPE }, blocks).unwrap());
    let frozen = Frozen::new(&engine, response, &[1e3, 2.0]).unwrap();
    let mut solver = frozen.conditional_solver(&engine, response);
    for shape in [0.5, 2.0, 30.0] {
        solver.factor(&[1e3, shape]).unwrap();
        let variance = linear_map(&mut *solver, &[0.0; GROUPS + 1]).1.row(0).squared_norm_l2();
        assert!((variance * shape * (ROWS / GROUPS) as f64 - 1.0).abs() < 1e-4, "{shape}: {variance}");
    }
}
