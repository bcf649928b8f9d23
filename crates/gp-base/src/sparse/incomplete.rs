//! A = RRᵀ + C for a sparse triangular R and a diagonal C, at a cost that is linear in the entries of R.
//!
//! The exact factor of A fills in. But where R comes from nearest neighbours under a rough kernel, the fill is tiny, and
//! an incomplete factor with the pattern of R is within a few percent of A in every direction (Schäfer, Katzfuss and
//! Owhadi, 2021). It gives the log determinant, and preconditions the conjugate gradients that make solves exact.
//!
//! Eliminating a column r of R, in whose place the factor has v, adds rrᵀ - vvᵀ to what is left of C. That matrix is
//! kept apart from RRᵀ, whose entries are huge where two points are close, and it is kept only at the near entries.

use pulp::Simd;

use super::panel::Panel;
use super::root::RootPattern;
use super::rows::{add_multiple, add_products, scaled, with_registers};
use crate::linalg::Singular;
use crate::simd::vectorized;

/// An iteration gains one or two digits, so this many mean that the factor is nothing like A.
const MOST_ITERATIONS: usize = 200;

/// So many entries of a column take little time, and fewer would leave much out.
const FEWEST_KEPT: usize = 24;

/// How much care a factor or a solve takes.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Care {
    /// The factor is good enough for a determinant, and a solve for a gradient.
    Full,
    /// The factor may keep half as many entries, for a quarter of the work. A solve has four digits.
    Rough,
}

impl Care {
    /// A solve ends once each residual has shrunk by this factor, in the norm that the factor gives it.
    fn tolerance(self) -> f64 {
        if self == Self::Full { 1e-9 } else { 1e-4 }
    }
}

/// A ≈ LDLᵀ, in memory that is reused.
pub struct IncompleteFactor<'a> {
    pattern: &'a RootPattern,
    /// The values of R.
    pub root: Vec<f64>,
    diagonal: Vec<f64>,
    /// L, with D in the place of its unit diagonal.
    values: Vec<f64>,
    /// Two numbers for each near row of the column at hand, and zeros elsewhere.
    pairs: Vec<[f64; 2]>,
    panels: [Panel; 3],
}

impl<'a> IncompleteFactor<'a> {
    /// Nothing is factored yet.
    pub fn new(pattern: &'a RootPattern) -> Self {
        let [root, values] = [(); 2].map(|()| vec![0.0; pattern.entry_count()]);
        let (diagonal, pairs) = (Vec::new(), vec![[0.0; 2]; pattern.size()]);
        Self { pattern, root, diagonal, values, pairs, panels: Default::default() }
    }

    /// The pattern of R.
    pub fn pattern(&self) -> &'a RootPattern {
        self.pattern
    }

    /// Factors A for this `diagonal` C. It fails at a pivot that is not positive.
    pub fn factor(&mut self, diagonal: impl Iterator<Item = f64>, care: Care) -> Result<(), Singular> {
        self.diagonal.clear();
        self.diagonal.extend(diagonal);
        self.values.fill(0.0);
        self.diagonal.iter().enumerate().for_each(|(j, &own)| self.values[self.pattern.column(j).start] = own);
        let kept = if care == Care::Full {
            self.pattern.most_near
        } else {
            FEWEST_KEPT.max(self.pattern.most_near / 2).min(self.pattern.most_near)
        };
        vectorized(
            #[inline(always)]
            || {
                for j in 0..self.pattern.size() {
                    self.eliminate(j, kept)?;
                }
                Ok(())
            },
        )
    }

    /// Column `j` holds (c, h), which is what is left of C there, and that of R is (r₀, r). With the pivot d = r₀² + c,
    /// the later columns gain (c rrᵀ - r₀(rhᵀ + hrᵀ) - hhᵀ)/d, in so many `kept` entries each.
    #[inline(always)]
    fn eliminate(&mut self, j: usize, kept: usize) -> Result<(), Singular> {
        let Self { pattern, root, diagonal, values, pairs, .. } = self;
        let (start, near) = (pattern.column(j).start, pattern.nearest(j, kept));
        // Entries that were dropped must not make a pivot negative. If A is indeed indefinite, a solve shows it.
        let least = if diagonal[j] >= 0.0 { -0.5 * root[start].powi(2) } else { f64::NEG_INFINITY };
        let (own, c) = (root[start], values[start].max(least));
        let pivot = own * own + c;
        if !(pivot > 0.0 && pivot.is_finite()) {
            return Err(Singular { row: j });
        }
        let (reciprocal, rows) = (pivot.recip(), &pattern.rows[near.clone()]);
        rows.iter().zip(near).for_each(|(&row, entry)| pairs[row as usize] = [root[entry], values[entry]]);
        for &row in rows {
            let [r, h] = pairs[row as usize];
            let (on_r, on_h) = ((c * r - own * h) * reciprocal, -(own * r + h) * reciprocal);
            let later = pattern.column(row as usize).start..pattern.nearest(row as usize, kept).end;
            for (value, &other) in values[later.clone()].iter_mut().zip(&pattern.rows[later]) {
                let [r, h] = pairs[other as usize];
                *value = on_r.mul_add(r, on_h.mul_add(h, *value));
            }
        }
        rows.iter().for_each(|&row| pairs[row as usize] = [0.0; 2]);
        for (value, r) in values[pattern.below(j)].iter_mut().zip(&root[pattern.below(j)]) {
            *value = (own * r + *value) * reciprocal;
        }
        values[start] = pivot;
        Ok(())
    }

    /// The diagonal of D.
    pub fn pivots(&self) -> impl Iterator<Item = f64> {
        (0..self.pattern.size()).map(|j| self.pivot(j))
    }

    #[inline(always)]
    fn pivot(&self, j: usize) -> f64 {
        self.values[self.pattern.column(j).start]
    }

    /// Writes the derivative of log det D by each entry of C, and half of that by each entry of R. For an exact factor
    /// these would be the diagonal of Z = A⁻¹ and the entries of ZR, and this is Takahashi's recursion for Z with the
    /// entries that were not kept taken as zero.
    pub fn differentiate(&mut self, by_diagonal: &mut [f64], by_root: &mut [f64]) {
        with_registers!(simd => self.recur(simd, by_diagonal, by_root));
    }

    #[inline(always)]
    fn recur(&mut self, simd: impl Simd, by_diagonal: &mut [f64], by_root: &mut [f64]) {
        let Self { pattern, root, values, pairs, panels: [of_inverse, of_products, _], .. } = self;
        let inverse = of_inverse.reset::<1>(pattern.entry_count()).as_flattened_mut();
        let products = of_products.reset::<2>(pattern.size());
        by_root.fill(0.0);
        for j in (0..pattern.size()).rev() {
            // Z among the near rows multiplies their entries of L and of R together.
            let (start, near) = (pattern.column(j).start, pattern.near(j));
            let rows = &pattern.rows[near.clone()];
            for (&row, entry) in rows.iter().zip(near.clone()) {
                (pairs[row as usize], products[row as usize]) = ([values[entry], root[entry]], [0.0; 2]);
            }
            for row in rows.iter().map(|&row| row as usize) {
                let (own, gathered) = (pairs[row], pattern.gather(simd, pattern.near(row), inverse, pairs));
                pattern.scatter(simd, pattern.near(row), inverse, [-own[0], -own[1]], products);
                let on_diagonal = inverse[pattern.column(row).start];
                (0..2).for_each(|k| products[row][k] += gathered[k] + on_diagonal * own[k]);
            }
            let (mut variance, mut by_own) = (values[start].recip(), 0.0);
            for (&row, entry) in rows.iter().zip(near) {
                let [with_factor, with_root] = products[row as usize];
                (inverse[entry], by_root[entry]) = (-with_factor, with_root - root[start] * with_factor);
                (variance, by_own) = (variance + with_factor * values[entry], by_own - with_factor * root[entry]);
                pairs[row as usize] = [0.0; 2];
            }
            (inverse[start], by_diagonal[j], by_root[start]) = (variance, variance, by_own + variance * root[start]);
        }
    }

    /// X ← D⁻¹L⁻¹X.
    pub fn forward<const N: usize>(&self, x: &mut [[f64; N]]) {
        with_registers!(simd => for j in 0..x.len() {
            self.pattern.scatter(simd, self.pattern.below(j), &self.values, x[j], x);
            x[j] = scaled(simd, self.pivot(j).recip(), &x[j]);
        });
    }

    /// X ← L⁻ᵀX.
    pub fn backward<const N: usize>(&self, x: &mut [[f64; N]]) {
        with_registers!(simd => for j in (0..x.len()).rev() {
            let known = self.pattern.gather(simd, self.pattern.below(j), &self.values, x);
            add_multiple(simd, &mut x[j], -1.0, &known);
        });
    }

    /// Xᵀ(LDLᵀ)⁻¹X for `N` columns, which are zero but for the sum of some `rows`, each with its number.
    ///
    /// Most rows stay zero, and are passed over. So `x` must be zero, and is left so.
    pub fn inverse_form<const N: usize>(
        &self,
        rows: impl Iterator<Item = (usize, [f64; N])>,
        x: &mut [[f64; N]],
    ) -> [[f64; N]; N] {
        rows.for_each(|(row, values)| x[row].iter_mut().zip(values).for_each(|(sum, value)| *sum += value));
        let mut form = [[0.0; N]; N];
        with_registers!(simd => for j in 0..x.len() {
            let solved = std::mem::replace(&mut x[j], [0.0; N]);
            if solved != [0.0; N] {
                self.pattern.scatter(simd, self.pattern.below(j), &self.values, solved, x);
                for (row, own) in form.iter_mut().zip(solved) {
                    add_multiple(simd, row, own / self.pivot(j), &solved);
                }
            }
        });
        form
    }

    /// X ← A⁻¹X, by preconditioned conjugate gradients on each column. X becomes NaN if they do not converge, or if
    /// they show that A is not positive definite.
    pub fn solve_panel<const N: usize>(&mut self, x: &mut [[f64; N]], care: Care) {
        let mut panels = std::mem::take(&mut self.panels);
        if !self.iterate(x, care.tolerance(), panels.each_mut().map(|panel| panel.reset::<N>(x.len()))) {
            x.fill([f64::NAN; N]);
        }
        self.panels = panels;
    }

    /// Says whether it succeeded. The `image` is of the residual under the preconditioner, and then minus that of the
    /// direction under A.
    fn iterate<const N: usize>(
        &self,
        x: &mut [[f64; N]],
        tolerance: f64,
        [residual, direction, image]: [&mut [[f64; N]]; 3],
    ) -> bool {
        residual.swap_with_slice(x);
        let (mut first, mut earlier) = (None, [f64::INFINITY; N]);
        for _ in 0..MOST_ITERATIONS {
            image.copy_from_slice(residual);
            self.forward(image);
            self.backward(image);
            let sizes = column_products(residual, image);
            let first: [f64; N] = *first.get_or_insert(sizes);
            // A column that has converged stands still, so its result does not depend on those beside it.
            let is_open: [bool; N] = std::array::from_fn(|k| sizes[k] > tolerance * tolerance * first[k]);
            if !is_open.contains(&true) {
                return sizes.iter().all(|size| size.is_finite());
            }
            let ratio =
                |of: [f64; N], to: [f64; N]| std::array::from_fn(|k| if is_open[k] { of[k] / to[k] } else { 0.0 });
            add_multiples(image, ratio(sizes, earlier), direction);
            direction.copy_from_slice(image);
            image.iter_mut().zip(&self.diagonal).for_each(|(image, c)| *image = image.map(|entry| -c * entry));
            let of_diagonal = column_products(direction, image);
            let of_root = self.pattern.subtract_product(&self.root, direction, image);
            let steps = ratio(sizes, std::array::from_fn(|k| of_root[k] - of_diagonal[k]));
            if steps.iter().any(|&step| step < 0.0) {
                return false;
            }
            add_multiples(x, steps, direction);
            add_multiples(residual, steps, image);
            earlier = sizes;
        }
        false
    }
}

/// The inner product of each column of `a` with the same one of `b`.
fn column_products<const N: usize>(a: &[[f64; N]], b: &[[f64; N]]) -> [f64; N] {
    with_registers!(simd => {
        let mut sums = [0.0; N];
        for (a, b) in a.iter().zip(b) {
            add_products(simd, &mut sums, a, b);
        }
        sums
    })
}

/// Adds to each column of `out` one of the `multiples` times the same column of `x`.
fn add_multiples<const N: usize>(out: &mut [[f64; N]], multiples: [f64; N], x: &[[f64; N]]) {
    with_registers!(simd => for (out, x) in out.iter_mut().zip(x) {
        add_products(simd, out, &multiples, x);
    });
}
