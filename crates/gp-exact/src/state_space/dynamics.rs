//! The Markov state of a sum of half-integer Matérn processes in one input.
//!
//! Measure the input in units of ℓ/√(2ν), and write ∂ for differentiation. The state of a summand f is the vector of
//! (∂ + 1)ᵃ f for a < ν + 1/2. Over a gap h, its mean is multiplied by the transition matrix A = exp(h (J - I)), where
//! J has ones just above the diagonal. J is nilpotent, so A is e^-h times a polynomial in h, and has at most three
//! diagonals. In these coordinates the stationary covariance P does not depend on ℓ.

use std::array::from_fn;

use gp_base::simd::exp;

pub(super) type Vector<const D: usize> = [f64; D];
pub(super) type Square<const D: usize> = [[f64; D]; D];

#[inline(always)]
pub(super) fn dot<const D: usize>(a: &Vector<D>, b: &Vector<D>) -> f64 {
    (1..D).fold(a[0] * b[0], |sum, i| sum + a[i] * b[i])
}

/// Multiplies a vector by a symmetric matrix.
#[inline(always)]
pub(super) fn times<const D: usize>(matrix: &Square<D>, vector: &Vector<D>) -> Vector<D> {
    from_fn(|i| dot(&matrix[i], vector))
}

/// a + scale · b.
#[inline(always)]
pub(super) fn plus<const D: usize>(a: &Vector<D>, scale: f64, b: &Vector<D>) -> Vector<D> {
    from_fn(|i| a[i] + scale * b[i])
}

/// The states of the summands, end to end. If they have fewer than `D` entries in all, the others are padding with no
/// variance.
#[derive(Debug, Clone)]
pub(super) struct Dynamics<const D: usize> {
    /// The summand of each entry, and its place in that summand's state.
    pub places: Vec<(usize, usize)>,
    /// The diagonal above the main one in J. It is 1 where the next entry belongs to the same summand, and otherwise 0.
    pub links: Vector<D>,
    /// The observation vector H, whose product with the state is the sum of the processes.
    pub observed: Vector<D>,
    /// The √(2ν)/ℓ of the summand that each entry belongs to.
    pub rates: Vector<D>,
    /// The stationary covariance P.
    pub stationary: Square<D>,
    /// PH, the covariance of the state with the sum of the processes.
    pub cross: Vector<D>,
}

/// The transition matrix A over one gap.
#[derive(Clone, Copy)]
pub(super) struct Transition<const D: usize> {
    /// The length h of the gap, in the units of each entry.
    pub lengths: Vector<D>,
    /// The diagonal of A, and the two diagonals above it.
    bands: [Vector<D>; 3],
}

impl<const D: usize> Dynamics<D> {
    /// Lays out the state for summands with these `orders` ν + 1/2. Their parameters are yet to be set.
    pub fn new(orders: &[usize]) -> Self {
        let places: Vec<_> =
            orders.iter().enumerate().flat_map(|(summand, &order)| (0..order).map(move |a| (summand, a))).collect();
        Self {
            links: from_fn(|i| f64::from(places.get(i + 1).is_some_and(|place| place.1 > 0))),
            observed: from_fn(|i| f64::from(places.get(i).is_some_and(|place| place.1 == 0))),
            places,
            rates: [0.0; D],
            stationary: [[0.0; D]; D],
            cross: [0.0; D],
        }
    }

    /// Sets the rates and P from the `parameters`, which are the sd and the lengthscale of each summand in turn.
    pub fn set(&mut self, parameters: &[f64]) {
        // This is P up to a factor. Entry (p, q) is (p + q)!/(2^(p+q) p! q!), where p and q count from the end of the
        // state.
        const SHAPE: Square<3> = [[1.0, 0.5, 0.25], [0.5, 0.5, 0.375], [0.25, 0.375, 0.375]];
        for (i, &(summand, a)) in self.places.iter().enumerate() {
            let last = self.places.iter().filter(|place| place.0 == summand).count() - 1;
            self.rates[i] = ((2 * last + 1) as f64).sqrt() / parameters[2 * summand + 1];
            for b in 0..=last {
                self.stationary[i][i - a + b] =
                    parameters[2 * summand].powi(2) * SHAPE[last - a][last - b] / SHAPE[last][last];
            }
        }
        self.cross = times(&self.stationary, &self.observed);
    }

    /// Returns the vector whose product with the state is the sum of the `selected` summands, or the derivative of that
    /// sum. An empty selection means all of them.
    pub fn functional(&self, selected: &[bool], is_derivative: bool) -> Vector<D> {
        from_fn(|i| match self.places.get(i).filter(|place| selected.get(place.0).is_none_or(|&is| is)) {
            Some((_, 0)) => {
                if is_derivative {
                    -self.rates[i]
                } else {
                    1.0
                }
            }
            Some((_, 1)) if is_derivative => self.rates[i],
            _ => 0.0,
        })
    }

    /// The diagonal of A.
    #[inline(always)]
    pub fn decay(&self, gap: f64) -> Vector<D> {
        from_fn(|i| exp(-self.rates[i] * gap))
    }

    /// Returns A for a gap whose [`Self::decay`] is already known.
    #[inline(always)]
    pub fn with_decay(&self, gap: f64, decay: Vector<D>) -> Transition<D> {
        // The decay has underflowed to zero well before 1000, and the cap keeps an infinite gap from giving ∞ × 0.
        let lengths: Vector<D> = from_fn(|i| if self.rates[i] * gap < 1e3 { self.rates[i] * gap } else { 1e3 });
        let first: Vector<D> = from_fn(|i| decay[i] * lengths[i] * self.links[i]);
        let second = from_fn(|i| if i + 2 < D { 0.5 * first[i] * lengths[i] * self.links[i + 1] } else { 0.0 });
        Transition { lengths, bands: [decay, first, second] }
    }

    /// Returns A, for use outside a vectorised loop. There the standard library's exponential is several times faster.
    pub fn transition(&self, gap: f64) -> Transition<D> {
        self.with_decay(gap, self.rates.map(|rate| (-rate * gap.min(f64::MAX)).exp()))
    }

    /// Returns Gx for G = h (I - J), which gives the derivative of each summand's transition: ∂A/∂log ℓ = GA.
    #[inline(always)]
    pub fn by_log_lengthscale(&self, transition: &Transition<D>, x: &Vector<D>) -> Vector<D> {
        from_fn(|i| transition.lengths[i] * if i + 1 < D { x[i] - self.links[i] * x[i + 1] } else { x[i] })
    }
}

impl<const D: usize> Transition<D> {
    /// Ax.
    #[inline(always)]
    pub fn forward(&self, x: &Vector<D>) -> Vector<D> {
        from_fn(|i| (1..3.min(D - i)).fold(self.bands[0][i] * x[i], |sum, k| sum + self.bands[k][i] * x[i + k]))
    }

    /// Aᵀx.
    #[inline(always)]
    pub fn backward(&self, x: &Vector<D>) -> Vector<D> {
        from_fn(|i| (1..3.min(i + 1)).fold(self.bands[0][i] * x[i], |sum, k| sum + self.bands[k][i - k] * x[i - k]))
    }

    /// AMAᵀ, for a symmetric M.
    #[inline(always)]
    pub fn forward_both(&self, matrix: &Square<D>) -> Square<D> {
        let half: Square<D> = from_fn(|i| self.forward(&matrix[i]));
        from_fn(|i| self.forward(&from_fn(|j| half[j][i])))
    }

    /// AᵀMA, for a symmetric M.
    #[inline(always)]
    pub fn backward_both(&self, matrix: &Square<D>) -> Square<D> {
        let half: Square<D> = from_fn(|i| self.backward(&matrix[i]));
        from_fn(|i| self.backward(&from_fn(|j| half[j][i])))
    }
}
