//! The incomplete factor against dense algebra and finite differences.

use faer::linalg::solvers::DenseSolveCore;
use faer::{Mat, MatRef, Side};

use super::{Care, IncompleteFactor, RootPattern};
use crate::Random;

const SIZE: usize = 30;

/// RRᵀ + C, where each column of R has up to so many entries below its diagonal.
struct Case {
    pattern: RootPattern,
    root: Vec<f64>,
    diagonal: Vec<f64>,
}

impl Case {
    fn new(below: usize, near: usize) -> Self {
        let (mut random, mut pattern, mut root) = (Random::new(3, 0), RootPattern::new(near), Vec::new());
        for j in 0..SIZE as u32 {
            let mut later: Vec<u32> = (j + 1..SIZE as u32).collect();
            random.shuffle(&mut later);
            later.truncate(below);
            root.push(1.0 + random.uniform());
            root.extend((1..=later.len()).map(|rank| 0.5 * random.normal() / rank as f64));
            pattern.push_column(std::iter::once(j).chain(later));
        }
        Self { pattern, root, diagonal: (0..SIZE).map(|_| random.uniform()).collect() }
    }

    fn factor(&self, care: Care) -> IncompleteFactor<'_> {
        let mut factor = IncompleteFactor::new(&self.pattern);
        factor.root.copy_from_slice(&self.root);
        factor.factor(self.diagonal.iter().copied(), care).unwrap();
        factor
    }

    fn log_determinant(&self) -> f64 {
        self.factor(Care::Full).pivots().map(f64::ln).sum()
    }

    fn dense(&self) -> Mat<f64> {
        let mut root = Mat::<f64>::zeros(SIZE, SIZE);
        for j in 0..SIZE {
            self.pattern.column(j).for_each(|entry| root[(self.pattern.rows[entry] as usize, j)] = self.root[entry]);
        }
        &root * root.transpose() + Mat::from_fn(SIZE, SIZE, |i, j| f64::from(i == j) * self.diagonal[i])
    }
}

#[test]
fn with_every_entry_it_is_exact() {
    let case = Case::new(SIZE, SIZE);
    let dense = case.dense().llt(Side::Lower).unwrap();
    assert!((case.log_determinant() - (0..SIZE).map(|k| 2.0 * dense.L()[(k, k)].ln()).sum::<f64>()).abs() < 1e-10);

    let (mut factor, inverse) = (case.factor(Care::Full), dense.inverse());
    let (mut variances, mut scratch) = (vec![0.0; SIZE], vec![[0.0; 2]; SIZE]);
    factor.differentiate(&mut variances, &mut case.root.clone());
    assert!(variances.iter().enumerate().all(|(k, variance)| (variance - inverse[(k, k)]).abs() < 1e-10));
    let form = factor.inverse_form([(4, [1.0, 0.0]), (9, [0.0, 2.0])].into_iter(), &mut scratch);
    assert!((form[0][0] - inverse[(4, 4)]).abs() < 1e-10 && (form[0][1] - 2.0 * inverse[(4, 9)]).abs() < 1e-10);
    assert!(scratch.iter().all(|row| *row == [0.0; 2]));
}

#[test]
fn with_few_entries_it_still_solves_exactly_and_refuses_an_indefinite_matrix() {
    let (mut case, mut random) = (Case::new(8, 5), Random::new(4, 0));
    // One column is zero, as those that pad a panel are.
    let given: Vec<[f64; 16]> = (0..SIZE).map(|_| std::array::from_fn(|k| k as f64 * random.normal())).collect();
    let as_matrix = |rows: &[[f64; 16]]| MatRef::from_row_major_slice(rows.as_flattened(), SIZE, 16).to_owned();
    for care in [Care::Full, Care::Rough] {
        let mut solved = given.clone();
        case.factor(care).solve_panel(&mut solved, Care::Full);
        assert!((case.dense() * as_matrix(&solved) - as_matrix(&given)).norm_max() < 1e-6);
    }

    // With no near entries, the factor cannot see that the matrix is only just indefinite.
    case.pattern.most_near = 0;
    let least = case.dense().self_adjoint_eigenvalues(Side::Lower).unwrap()[0];
    case.diagonal.iter_mut().for_each(|entry| *entry -= least + 0.01);
    let mut solved = given;
    case.factor(Care::Full).solve_panel(&mut solved, Care::Full);
    assert!(solved[0][1].is_nan());
}

#[test]
fn the_gradient_of_its_own_determinant_is_that_of_finite_differences() {
    const STEP: f64 = 1e-6;
    let mut case = Case::new(8, 5);
    let (mut by_diagonal, mut by_root) = (case.diagonal.clone(), case.root.clone());
    case.factor(Care::Full).differentiate(&mut by_diagonal, &mut by_root);
    for (k, found) in by_diagonal.into_iter().chain(by_root.into_iter().map(|half| 2.0 * half)).enumerate() {
        let [up, down, _] = [STEP, -2.0 * STEP, STEP].map(|step| {
            *case.diagonal.iter_mut().chain(&mut case.root).nth(k).unwrap() += step;
            case.log_determinant()
        });
        assert!((found - (up - down) / (2.0 * STEP)).abs() < 1e-7, "{k}");
    }
}
