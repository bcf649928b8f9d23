//! Operations that are large enough to be cut into blocks: against plain sums, and on pools of every size.

use faer::{Accum, Mat, MatRef};

use super::blocking::{LARGE, is_large_triangle, work_of_product};
use super::*;
use crate::Random;

const PARTS: [Part; 3] = [Part::Full, Part::Lower, Part::Upper];

/// Its halves are large too, and are not equal.
const SIZE: usize = 1203;

fn random(rows: usize, columns: usize, stream: u64) -> Mat<f64> {
    let mut random = Random::new(1, stream);
    Mat::from_fn(rows, columns, |_, _| random.uniform() - 0.5)
}

fn holds(part: Part, i: usize, j: usize) -> bool {
    match part {
        Part::Full => true,
        Part::Lower => i >= j,
        Part::Upper => i <= j,
    }
}

/// The `part` of a matrix, with `other` in place of its other entries.
fn masked(matrix: MatRef<'_, f64>, part: Part, other: f64) -> Mat<f64> {
    Mat::from_fn(matrix.nrows(), matrix.ncols(), |i, j| if holds(part, i, j) { matrix[(i, j)] } else { other })
}

/// A well-conditioned lower triangle. The entries above it would spoil any result that read them.
fn triangle(size: usize) -> Mat<f64> {
    let mut lower = masked((random(size, size, 0) / (size as f64).sqrt()).as_ref(), Part::Lower, 7.0);
    (0..size).for_each(|i| lower[(i, i)] += 2.0);
    lower
}

/// What `work` makes of a copy of `start`, which must have the same bits outside any pool and on 1, 2 and 3 threads.
fn on_every_pool(start: &Mat<f64>, work: impl Fn(&mut Mat<f64>) + Sync) -> Mat<f64> {
    let run = || {
        let mut out = start.clone();
        work(&mut out);
        out
    };
    let expected = run();
    for threads in 1..=3 {
        let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap();
        assert!(pool.install(run) == expected, "the result differs on {threads} threads");
    }
    expected
}

/// Calls `check` with entries of ab by plain sums. They lie on every seventh diagonal, which crosses every block.
fn for_entries_of_product(a: MatRef<'_, f64>, b: MatRef<'_, f64>, check: impl Fn(usize, usize, f64)) {
    let (rows, columns) = (a.transpose().to_owned(), b.to_owned());
    for j in 0..b.ncols() {
        for i in (j % 7..a.nrows()).step_by(7) {
            check(i, j, rows.col_as_slice(i).iter().zip(columns.col_as_slice(j)).map(|(a, b)| a * b).sum());
        }
    }
}

fn check_product(shape @ [rows, columns, depth]: [usize; 3], parts @ [wanted, of_a, of_b]: [Part; 3]) {
    let share = if parts == [Part::Full; 3] { 1.0 } else { 0.2 };
    assert!(share * work_of_product(shape) >= LARGE, "{shape:?} is too small to test the blocks");
    let (a, b, start) = (random(rows, depth, 1), random(depth, columns, 2), random(rows, columns, 3));
    let (plain_a, plain_b) = (masked(a.as_ref(), of_a, 0.0), masked(b.as_ref(), of_b, 0.0));
    let [replaced, added] = [Accum::Replace, Accum::Add].map(|accumulation| {
        on_every_pool(&start, |out| {
            combine_parts((out.as_mut(), wanted), accumulation, -0.5, (a.as_ref(), of_a), (b.as_ref(), of_b))
        })
    });
    for_entries_of_product(plain_a.as_ref(), plain_b.as_ref(), |i, j, sum| {
        let before = start[(i, j)];
        let expected = if holds(wanted, i, j) { [-0.5 * sum, before - 0.5 * sum] } else { [before; 2] };
        let error = (replaced[(i, j)] - expected[0]).abs() + (added[(i, j)] - expected[1]).abs();
        assert!(error < 1e-10, "{shape:?}, {parts:?}: off by {error} at ({i}, {j})");
    });
}

#[test]
fn products_of_every_shape() {
    for shape in [[523, 470, 391], [40_001, 37, 45], [3, 70_003, 61], [2301, 1, 2207], [1500, 1400, 9]] {
        check_product(shape, [Part::Full; 3]);
    }
    check_product([30_001, 70, 70], [Part::Full, Part::Full, Part::Upper]);
    check_product([70, 30_001, 70], [Part::Full, Part::Lower, Part::Full]);
    check_product([2101, 30, 2101], [Part::Full, Part::Lower, Part::Full]);
    check_product([1, 4501, 4501], [Part::Full, Part::Full, Part::Upper]);
}

#[test]
fn products_with_long_sums() {
    for wanted in PARTS {
        check_product([51, 51, 50_003], [wanted, Part::Full, Part::Full]);
    }
    check_product([45, 1, 100_001], [Part::Full; 3]);
}

#[test]
fn products_of_every_combination_of_triangles() {
    for index in 0..27 {
        check_product([555; 3], [index / 9, index / 3 % 3, index % 3].map(|digit| PARTS[digit]));
    }
}

#[test]
fn solves_with_few_and_with_many_columns() {
    for (size, columns) in [(SIZE, 101), (411, 1030), (9, 500_001), (3001, 1)] {
        assert!(0.5 * work_of_product([size, columns, size]) >= LARGE);
        let (lower, rhs) = (triangle(size), random(size, columns, 1));
        let plain = masked(lower.as_ref(), Part::Lower, 0.0);
        let forward = on_every_pool(&rhs, |rhs| solve_lower(lower.as_ref(), rhs.as_mut()));
        let backward = on_every_pool(&rhs, |rhs| solve_lower_transposed(lower.as_ref(), rhs.as_mut()));
        for (matrix, solution) in [(plain.as_ref(), forward), (plain.transpose(), backward)] {
            for_entries_of_product(matrix, solution.as_ref(), |i, j, sum| assert!((sum - rhs[(i, j)]).abs() < 1e-12));
        }
    }
}

#[test]
fn the_inverse_of_a_triangle() {
    assert!(is_large_triangle(SIZE / 2));
    let lower = triangle(SIZE);
    let inverse = on_every_pool(&lower, |out| invert_lower(out.as_mut(), lower.as_ref()));
    assert!(inverse == masked(inverse.as_ref(), Part::Lower, 7.0));
    let [lower, inverse] = [lower, inverse].map(|matrix| masked(matrix.as_ref(), Part::Lower, 0.0));
    for_entries_of_product(lower.as_ref(), inverse.as_ref(), |i, j, sum| {
        assert!((sum - f64::from(i == j)).abs() < 1e-13)
    });
}

#[test]
fn the_cholesky_factor_and_the_row_at_which_it_fails() {
    let lower = triangle(SIZE);
    let plain = masked(lower.as_ref(), Part::Lower, 0.0);
    let matrix = masked((&plain * plain.transpose()).as_ref(), Part::Lower, 7.0);
    let factor = on_every_pool(&matrix, |matrix| Cholesky::new(SIZE).factor(matrix.as_mut()).unwrap());
    assert!((masked(factor.as_ref(), Part::Lower, 0.0) - plain).norm_max() < 1e-13);

    for row in [5, 400, SIZE - 1] {
        let mut indefinite = matrix.clone();
        indefinite[(row, row)] = 0.0;
        assert_eq!(Cholesky::new(SIZE).factor(indefinite.as_mut()), Err(Singular { row }));
    }
}
