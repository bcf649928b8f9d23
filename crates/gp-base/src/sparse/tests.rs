use faer::linalg::solvers::DenseSolveCore;
use faer::sparse::linalg::SupernodalThreshold;
use faer::{ColRef, Mat};

use super::*;
use crate::Random;

fn random_edges(size: usize, density: f64, random: &mut Random) -> Vec<[u32; 2]> {
    let pairs = (0..size as u32).flat_map(|i| (0..i).map(move |j| [i, j]));
    pairs.filter(|_| random.uniform() < density).collect()
}

fn cases() -> impl Iterator<Item = (usize, Vec<[u32; 2]>, Random)> {
    [(1, 0.0), (7, 0.0), (30, 0.05), (60, 0.03), (60, 0.2), (90, 0.02), (40, 1.0), (120, 0.08)]
        .into_iter()
        .zip(0..)
        .map(|((size, density), seed)| {
            let mut random = Random::new(seed, 0);
            (size, random_edges(size, density, &mut random), random)
        })
}

/// Two cliques that are large enough for a thread each. They meet few of the last rows, so neither is merged with those.
fn two_forests() -> (usize, Vec<[u32; 2]>, Random) {
    let pairs = (0..184).flat_map(|i| (0..i).map(move |j| [i, j]));
    let is_edge = |&[i, j]: &[u32; 2]| i / 72 == j / 72 || (i >= 144 && i % 4 == j / 72);
    (184, pairs.filter(is_edge).collect(), Random::new(99, 0))
}

#[test]
fn independent_parts_are_found() {
    let (size, mut entries, _) = two_forests();
    entries.extend((0..size as u32).map(|i| [i, i]));
    let [middle, end] = Analysis::new(size, &entries).unwrap().forests;
    assert!(0 < middle && middle < end);
}

#[test]
fn an_indefinite_matrix_has_the_dense_determinant_solves_and_inverse() {
    for (size, mut entries, mut random) in cases().chain([two_forests()]) {
        // The repeats must be added up. A dominant diagonal makes every order of elimination stable.
        entries.extend_from_within(..entries.len() / 4);
        let mut values: Vec<f64> = entries.iter().map(|_| random.normal()).collect();
        entries.extend((0..size as u32).map(|i| [i, i]));
        values.extend((0..size).map(|i| if i % 3 == 0 { -40.0 } else { 40.0 }));
        let mut dense = Mat::<f64>::zeros(size, size);
        for (&[i, j], value) in entries.iter().zip(&values) {
            dense[(i as usize, j as usize)] += value;
            dense[(j as usize, i as usize)] = dense[(i as usize, j as usize)];
        }
        let inverse = dense.partial_piv_lu().inverse();

        let [by_columns, by_supernodes] =
            [SupernodalThreshold::FORCE_SIMPLICIAL, SupernodalThreshold::FORCE_SUPERNODAL];
        for (threshold, is_listed) in [(by_columns, true), (by_columns, false), (by_supernodes, false)] {
            let mut analysis = Analysis::with_threshold(size, &entries, threshold).unwrap();
            analysis.updates = analysis.updates.filter(|_| is_listed);
            assert_eq!(analysis.updates.is_some(), is_listed);
            let mut factor = Factor::new(&analysis);
            factor.factor(values.iter().copied()).unwrap();
            assert!((factor.pivots().product::<f64>() / dense.determinant() - 1.0).abs() < 1e-12);

            let (lower, pivots) = (factor.last_rows(size, size), factor.pivots().collect::<faer::Col<f64>>());
            assert!((&lower * pivots.as_diagonal() * lower.transpose() - &dense).norm_max() < 1e-12);
            let (rows, columns) = (size / 4, size / 2);
            assert_eq!(factor.last_rows(rows, columns), lower.submatrix(size - rows, size - columns, rows, columns));

            let rhs: Vec<f64> = (0..size).map(|_| random.normal()).collect();
            let mut panel: Vec<[f64; 2]> = rhs.iter().map(|&value| [value, -2.0 * value]).collect();
            factor.solve_panel(&mut panel);
            let expected = &inverse * ColRef::from_slice(&rhs);
            assert!((0..size).all(|i| (panel[i][0] - expected[i]).hypot(panel[i][1] + 2.0 * expected[i]) < 1e-14));

            let (rows, mut zeros) =
                ([(0, [1.0, 0.0]), (size / 2, [0.5, 0.0]), (size / 3, [0.0, 2.0])], vec![[0.0; 2]; size]);
            let columns =
                Mat::from_fn(size, 2, |i, k| rows.iter().filter(|row| row.0 == i).map(|row| row.1[k]).sum::<f64>());
            let (form, expected) =
                (factor.inverse_form(rows.into_iter(), &mut zeros), columns.transpose() * &inverse * &columns);
            assert!(
                (Mat::from_fn(2, 2, |i, k| form[i][k]) - expected).norm_max() < 1e-15 && zeros == vec![[0.0; 2]; size]
            );

            let mut selected = vec![0.0; entries.len()];
            SelectedInverse::default().compute(&factor, &mut selected);
            for (&[i, j], found) in entries.iter().zip(selected) {
                assert!((found - inverse[(i as usize, j as usize)]).abs() < 1e-15, "{size}: {i}, {j}");
            }
        }
    }
}

#[test]
fn a_zero_pivot_is_an_error() {
    let analysis = Analysis::new(2, &[[0, 0], [1, 0], [1, 1]]).unwrap();
    assert!(Factor::new(&analysis).factor([1.0; 3].into_iter()).is_err());
}

#[test]
fn column_counts_are_those_of_naive_elimination() {
    for (size, edges, _) in cases() {
        let (graph, weight) = (Graph::new(size, &edges), |vertex: u32| f64::from(1 + vertex % 3));
        let order = graph.minimum_degree_order();
        let tree = EliminationTree::new(&graph, &order);
        let counts = tree.column_counts(weight);
        for order in [order, tree.into_postorder()] {
            let mut joined = vec![vec![false; size]; size];
            edges.iter().for_each(|&[i, j]| joined[i as usize][j as usize] = true);
            edges.iter().for_each(|&[i, j]| joined[j as usize][i as usize] = true);
            for (place, &vertex) in order.iter().enumerate() {
                let mut below = order[place + 1..].to_vec();
                below.retain(|&row| joined[vertex as usize][row as usize]);
                assert_eq!(counts[vertex as usize], below.iter().map(|&row| weight(row)).sum::<f64>());
                below.iter().for_each(|&i| below.iter().for_each(|&j| joined[i as usize][j as usize] = true));
            }
        }
    }
}
