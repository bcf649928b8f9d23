//! Against dense algebra, searches by brute force, and finite differences.

use std::sync::Arc;

use faer::linalg::solvers::{DenseSolveCore, Solve};
use faer::{Mat, Side};
use gp_base::Random;
use gp_base::threads::with_threads;
use gp_kernels::{Covariance, Factor, Matern12, Matern32};

use super::ordering::max_min;
use super::*;

/// Scattered points, a grid, a line, and tight clusters with repeats.
fn layouts(count: usize, inputs: usize) -> [Mat<f64>; 4] {
    let mut random = Random::new(1, 0);
    [
        Mat::from_fn(count, inputs, |_, _| random.uniform()),
        Mat::from_fn(count, inputs, |i, d| (i / 13_usize.pow(d.min(4) as u32) % 13) as f64 / 13.0),
        Mat::from_fn(count, inputs, |i, d| if d == 0 { i as f64 / count as f64 } else { 0.5 }),
        Mat::from_fn(count, inputs, |i, d| {
            ((i % 3 * (d + 1)) as f64).sin() + 1e-6 * f64::from(i % 2 == 0) * random.normal()
        }),
    ]
}

fn squared_distance(at: &Mat<f64>, a: u32, b: u32) -> f64 {
    (at.col(a as usize) - at.col(b as usize)).squared_norm_l2()
}

#[test]
fn points_are_in_max_min_order_and_have_their_nearest_predecessors() {
    for x in [1, 2, 3, 5, 9].into_iter().flat_map(|inputs| layouts(160, inputs)) {
        let (at, neighbours) = (x.transpose().to_owned(), 7);
        let order = max_min(&at);
        let gap = |point: u32, rank: usize| {
            order[..rank].iter().map(|&other| squared_distance(&at, point, other)).fold(f64::MAX, f64::min)
        };
        for rank in 1..order.len() {
            assert!(order[rank..].iter().all(|&later| gap(later, rank) <= gap(order[rank], rank) * (1.0 + 1e-6)));
        }
        let (conditioning, mut seen) = (Conditioning::new(&at, neighbours), Vec::new());
        for (block, &member) in
            conditioning.blocks.iter().flat_map(|block| block.members.iter().map(move |member| (block, member)))
        {
            let point = block.points[member];
            let sorted = |others: &[u32]| {
                let mut distances: Vec<f64> = others.iter().map(|&other| squared_distance(&at, point, other)).collect();
                distances.sort_by(f64::total_cmp);
                distances.truncate(neighbours);
                distances
            };
            let earlier = &order[..order.iter().position(|&other| other == point).unwrap()];
            let (found, expected) = (sorted(&block.points[..member]), sorted(earlier));
            assert!(
                block.points[..member].iter().all(|other| earlier.contains(other)) && found.len() == expected.len()
            );
            assert!(found.iter().zip(expected).all(|(found, expected)| *found <= expected * (1.0 + 1e-6)));
            seen.push(point);
        }
        seen.sort_unstable();
        assert!(seen.into_iter().eq(0..160));
    }
}

struct Problem {
    covariance: Covariance,
    x: Mat<f64>,
    noise: Vec<f64>,
    residuals: Mat<f64>,
}

impl Problem {
    fn new(x: Mat<f64>) -> Self {
        let covariance = Covariance::new(1.2, Factor::new(Matern32, &[0.3, 0.2]))
            .plus(0.4, Factor::new(Matern12, &[0.1]).on(&[0, 1]));
        let noise = (0..x.nrows()).map(|row| 0.05 + 0.02 * (row % 3) as f64).collect();
        let mut problem = Self { covariance, residuals: Mat::new(), x, noise };
        let mut random = Random::new(2, 0);
        problem.residuals =
            problem.dense().llt(Side::Lower).unwrap().L() * Mat::from_fn(problem.x.nrows(), 2, |_, _| random.normal());
        problem
    }

    fn dense(&self) -> Mat<f64> {
        let mut matrix = self.covariance.matrix(self.x.as_ref(), self.x.as_ref()).unwrap();
        self.noise.iter().enumerate().for_each(|(row, noise)| matrix[(row, row)] += noise);
        matrix
    }

    fn points(&self) -> gp_kernels::internal::Points {
        self.covariance.points(self.x.as_ref()).unwrap()
    }

    fn vecchia(&self, neighbours: usize) -> Vecchia {
        let mut vecchia =
            Vecchia::new(Arc::new(Conditioning::new(&self.covariance.scaled_coordinates(&self.points()), neighbours)));
        self.objective(&mut vecchia);
        vecchia
    }

    fn objective(&self, vecchia: &mut Vecchia) -> f64 {
        vecchia.factor(&self.covariance, &self.points(), &self.noise).unwrap();
        let mut whitened = self.residuals.clone();
        vecchia.whiten(self.residuals.as_ref(), whitened.as_mut());
        -0.5 * (vecchia.log_determinant() + whitened.squared_norm_l2())
    }
}

#[test]
fn with_all_predecessors_it_is_exact_and_with_fewer_it_converges() {
    for problem in layouts(300, 2).map(Problem::new) {
        let factor = problem.dense().llt(Side::Lower).unwrap();
        let (inverse, solved) = (factor.inverse(), factor.solve(&problem.residuals));
        let log_determinant: f64 = (0..300).map(|k| 2.0 * factor.L()[(k, k)].ln()).sum();
        let (whole, mut whitened) = (problem.vecchia(300), problem.residuals.clone());
        whole.whiten(problem.residuals.as_ref(), whitened.as_mut());
        assert!((whole.log_determinant() - log_determinant).abs() < 1e-8);
        assert!((whole.finish_solve(whitened.as_ref()) - solved).norm_max() < 1e-8);
        assert!(whole.inverse_diagonal().iter().enumerate().all(|(k, entry)| (entry - inverse[(k, k)]).abs() < 1e-8));
        // The excess of the log determinant is twice the Kullback-Leibler divergence.
        let [few, many] = [4, 40].map(|neighbours| problem.vecchia(neighbours).log_determinant() - log_determinant);
        assert!(-1e-8 < many && many < 0.2 * few, "{few} {many}");
    }
}

#[test]
fn the_gradient_is_that_of_finite_differences_on_any_number_of_threads() {
    let [x, ..] = layouts(900, 2);
    let mut problem = Problem::new(x);
    let (mut vecchia, rates) = (problem.vecchia(5), problem.noise.clone());
    let gradient = || {
        vecchia.gradient(&problem.covariance, (&problem.points(), &problem.noise), problem.residuals.as_ref(), &rates)
    };
    let found = gradient().unwrap();
    assert_eq!(with_threads(Some(2), 2, gradient).unwrap().unwrap(), found);
    for (parameter, found) in found.into_iter().enumerate() {
        let mut moved = |step: f64| {
            match problem.covariance.parameters_mut().nth(parameter) {
                Some(value) => *value *= step.exp(),
                None => problem.noise.iter_mut().for_each(|noise| *noise *= step.exp()),
            }
            problem.objective(&mut vecchia)
        };
        let [up, down, _] = [1e-5, -2e-5, 1e-5].map(&mut moved);
        assert!((found - (up - down) / 2e-5).abs() < 1e-5 * (1.0 + found.abs()), "{parameter}: {found}");
    }
}

#[test]
fn the_information_is_that_of_the_dense_formula() {
    let [x, ..] = layouts(200, 2);
    let problem = Problem::new(x);
    let changes = [Change::Covariance(1), Change::Noise(&problem.noise)];
    let found =
        problem.vecchia(200).information(&problem.covariance, (&problem.points(), &problem.noise), &changes).unwrap();
    let mut moved = Problem::new(problem.x.clone());
    *moved.covariance.parameters_mut().nth(1).unwrap() *= 1e-6_f64.exp();
    let changes =
        [(moved.dense() - problem.dense()) / 1e-6, Mat::from_fn(200, 200, |i, j| f64::from(i == j) * problem.noise[i])];
    let solved = changes.map(|change| problem.dense().llt(Side::Lower).unwrap().solve(change));
    let expected = Mat::from_fn(2, 2, |p, q| 0.5 * (&solved[p] * &solved[q]).diagonal().column_vector().sum());
    assert!((&found - &expected).norm_max() < 1e-4 * expected.norm_max(), "{found:?} {expected:?}");
}

#[test]
fn a_draw_whitens_to_its_own_noise() {
    let [x, ..] = layouts(400, 2);
    let (vecchia, mut normals) = (Problem::new(x).vecchia(6), (1..).map(f64::from));
    let (drawn, mut whitened) = (vecchia.draw(|| normals.next().unwrap()), Mat::zeros(400, 1));
    vecchia.whiten(gp_base::linalg::column(&drawn), whitened.as_mut());
    let ranked = vecchia.conditioning.order.iter().zip(1..);
    assert!(ranked.into_iter().all(|(&point, rank)| (whitened[(point as usize, 0)] - f64::from(rank)).abs() < 1e-7));
}
