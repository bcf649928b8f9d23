//! The Markov state of a sum of half-integer Matérn processes and damped oscillators in one input.
//!
//! Measure the input in units of ℓ/√(2ν), and write ∂ for differentiation. The state of a summand f is the vector of
//! (∂ + 1)ᵃ f for a < ν + 1/2. Over a gap h, its mean is multiplied by the transition matrix A = exp(h (J - I)), where
//! J has ones just above the diagonal. J is nilpotent, so A is e^-h times a polynomial in h, and has at most three
//! diagonals. In these coordinates the stationary covariance P does not depend on ℓ.
//!
//! An oscillator has two entries, whose block of A is full. Its P does not depend on its period or its quality either.

use std::array::from_fn;

use gp_base::simd::exp;
use gp_kernels::internal::{MarkovProcess, Motion, Oscillator};

use super::lanes::Entry;

pub(super) type Vector<const D: usize> = [f64; D];
pub(super) type Square<const D: usize> = [[f64; D]; D];

/// The oscillators' motions are found for so many gaps at once, by a loop that can be vectorised.
pub(super) const GAPS_AT_ONCE: usize = 128;
pub(super) type Motions<const D: usize> = [[f64; GAPS_AT_ONCE]; D];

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
/// variance. Whether any summand is an oscillator is part of the type, so that the others' loops pay nothing for them.
#[derive(Debug, Clone)]
pub(super) struct Dynamics<const D: usize, const OSCILLATES: bool> {
    /// Each summand's process, and the place of its sd among the parameters.
    pub summands: Vec<(MarkovProcess, usize)>,
    /// The summand of each entry, and its place in that summand's state.
    pub places: Vec<(usize, usize)>,
    /// Each oscillator, at its first entry.
    oscillators: [Option<Oscillator>; D],
    /// The diagonal above the main one in J. It is 1 where the next entry belongs to the same Matérn process, and
    /// otherwise 0.
    pub links: Vector<D>,
    /// The observation vector H, whose product with the state is the sum of the processes.
    pub observed: Vector<D>,
    /// The √(2ν)/ℓ or the angular frequency of the summand that each entry belongs to.
    pub rates: Vector<D>,
    /// The stationary covariance P.
    pub stationary: Square<D>,
    /// PH, the covariance of the state with the sum of the processes.
    pub cross: Vector<D>,
}

/// The transition matrix A over one gap.
#[derive(Clone, Copy)]
pub(super) struct Transition<const D: usize, const OSCILLATES: bool> {
    /// The length h of the gap, in the units of each entry.
    pub lengths: Vector<D>,
    /// The diagonal of A, and the two diagonals above it.
    bands: [Vector<D>; 3],
    /// Each row's entry before the diagonal, which only oscillators have.
    lower: Vector<D>,
}

impl<const D: usize, const OSCILLATES: bool> Dynamics<D, OSCILLATES> {
    /// Lays out the state for summands with these `processes`. Their parameters are yet to be set.
    pub fn new(processes: &[MarkovProcess]) -> Self {
        let entries = |(summand, own): (usize, &MarkovProcess)| (0..own.order()).map(move |a| (summand, a));
        let places: Vec<_> = processes.iter().enumerate().flat_map(entries).collect();
        let is_linked = |&(summand, a): &(usize, usize)| a > 0 && processes[summand].as_oscillator().is_none();
        let with_place = |next: &mut usize, own: &MarkovProcess| {
            Some((*own, std::mem::replace(next, *next + 1 + own.parameter_count())))
        };
        Self {
            summands: processes.iter().scan(0, with_place).collect(),
            oscillators: [None; D],
            links: from_fn(|i| f64::from(places.get(i + 1).is_some_and(is_linked))),
            observed: from_fn(|i| f64::from(places.get(i).is_some_and(|place| place.1 == 0))),
            places,
            rates: [0.0; D],
            stationary: [[0.0; D]; D],
            cross: [0.0; D],
        }
    }

    /// Sets the rates and P from the `parameters`, which are the sd and the process's own for each summand in turn.
    pub fn set(&mut self, parameters: &[f64]) {
        let mut first = 0;
        for (process, sd) in &mut self.summands {
            process.set(|place| parameters[*sd + 1 + place]);
            self.oscillators[first] = process.as_oscillator();
            let (order, stationary) = (process.order(), process.stationary());
            for (a, b) in (0..order).flat_map(|a| (0..order).map(move |b| (a, b))) {
                self.stationary[first + a][first + b] = parameters[*sd].powi(2) * stationary[a][b];
            }
            self.rates[first..first + order].fill(process.rate());
            first += order;
        }
        self.cross = times(&self.stationary, &self.observed);
    }

    /// Returns the vector whose product with the state is the sum of the `selected` summands, or the derivative of that
    /// sum. An empty selection means all of them.
    pub fn functional(&self, selected: &[bool], is_derivative: bool) -> Vector<D> {
        from_fn(|i| match self.places.get(i).filter(|place| selected.get(place.0).is_none_or(|&is| is)) {
            Some(&(summand, a)) if is_derivative => self.summands[summand].0.derivative()[a],
            Some(_) => self.observed[i],
            None => 0.0,
        })
    }

    /// Calls `visit` with the first entry of each oscillator. The loop unrolls, so that states stay in registers.
    #[inline(always)]
    fn for_each_oscillator(&self, mut visit: impl FnMut(usize, &Oscillator)) {
        for i in 0..if OSCILLATES { D - 1 } else { 0 } {
            if let Some(oscillator) = &self.oscillators[i] {
                visit(i, oscillator);
            }
        }
    }

    /// Writes the [`Motion`] of each oscillator over some `gaps` to the lines of its two entries.
    pub fn write_motions(&self, gaps: impl Iterator<Item = f64> + Clone, motions: &mut Motions<D>) {
        self.for_each_oscillator(|i, oscillator| {
            let ([.., even], [odd, ..]) = motions.split_at_mut(i + 1) else { return };
            let count = even.iter_mut().zip(gaps.clone()).map(|(angle, gap)| *angle = self.rates[i] * gap).count();
            oscillator.write_motions(&mut even[..count], odd);
        });
    }

    /// What takes time to find of A. That is its diagonal, but for an oscillator the `motion` of each entry.
    #[inline(always)]
    pub fn decay(&self, gap: f64, motion: impl Fn(usize) -> f64) -> Vector<D> {
        let mut decay: Vector<D> = from_fn(|i| exp(-self.rates[i] * gap));
        self.for_each_oscillator(
            #[inline(always)]
            |i, _| (decay[i], decay[i + 1]) = (motion(i), motion(i + 1)),
        );
        decay
    }

    /// Returns A for a gap whose [`Self::decay`] is already known.
    #[inline(always)]
    pub fn with_decay(&self, gap: f64, decay: Vector<D>) -> Transition<D, OSCILLATES> {
        // The decay has underflowed to zero well before 1000, and the cap keeps an infinite gap from giving ∞ × 0.
        let lengths: Vector<D> = from_fn(|i| if self.rates[i] * gap < 1e3 { self.rates[i] * gap } else { 1e3 });
        let first: Vector<D> = from_fn(|i| decay[i] * lengths[i] * self.links[i]);
        let second = from_fn(|i| if i + 2 < D { 0.5 * first[i] * lengths[i] * self.links[i + 1] } else { 0.0 });
        let mut transition = Transition { lengths, bands: [decay, first, second], lower: [0.0; D] };
        self.for_each_oscillator(
            #[inline(always)]
            |i, oscillator| {
                transition.set_block(i, oscillator.transition(Motion { even: decay[i], odd: decay[i + 1] }));
                transition.lengths[i] = self.rates[i] * gap;
            },
        );
        transition
    }

    /// Returns A, for use outside a vectorised loop. There the standard library's exponential is several times faster.
    pub fn transition(&self, gap: f64) -> Transition<D, OSCILLATES> {
        let mut decay = self.rates.map(|rate| (-rate * gap.min(f64::MAX)).exp());
        self.for_each_oscillator(|i, own| {
            Motion { even: decay[i], odd: decay[i + 1] } = own.motion(self.rates[i] * gap)
        });
        self.with_decay(gap, decay)
    }

    /// Returns Gx for the G with which ∂A/∂log ℓ = GA in each summand, where ℓ is a lengthscale or a period. For a
    /// Matérn process G is h (I - J).
    #[inline(always)]
    pub fn by_log_lengthscale<T: Entry>(&self, transition: &Transition<D, OSCILLATES>, x: &[T; D]) -> [T; D] {
        let mut product = *x;
        for i in 0..D {
            product[i] = if i + 1 < D { x[i] - x[i + 1] * self.links[i] } else { x[i] } * transition.lengths[i];
        }
        self.for_each_oscillator(
            #[inline(always)]
            |i, oscillator| {
                let (angle, friction) = (transition.lengths[i], 2.0 * oscillator.damping());
                (product[i], product[i + 1]) = (x[i + 1] * -angle, (x[i] + x[i + 1] * friction) * angle);
            },
        );
        product
    }

    /// Returns ∂A/∂log Q for the quality factor of each oscillator.
    #[inline(always)]
    pub fn by_log_quality(
        &self,
        Transition { lengths, bands, .. }: &Transition<D, OSCILLATES>,
    ) -> Transition<D, OSCILLATES> {
        let mut change = Transition { lengths: *lengths, bands: [[0.0; D]; 3], lower: [0.0; D] };
        self.for_each_oscillator(
            #[inline(always)]
            |i, oscillator| {
                let motion = Motion { even: 0.5 * (bands[0][i] + bands[0][i + 1]), odd: bands[1][i] };
                change.set_block(i, oscillator.by_log_quality(lengths[i], motion));
            },
        );
        change
    }
}

impl<const D: usize, const OSCILLATES: bool> Transition<D, OSCILLATES> {
    /// Writes the block of an oscillator whose first entry is `i`.
    #[inline(always)]
    fn set_block(&mut self, i: usize, block: [[f64; 2]; 2]) {
        [[self.bands[0][i], self.bands[1][i]], [self.lower[i + 1], self.bands[0][i + 1]]] = block;
    }

    /// Ax.
    #[inline(always)]
    pub fn forward<T: Entry>(&self, x: &[T; D]) -> [T; D] {
        let mut product = *x;
        for i in 0..D {
            product[i] = x[i] * self.bands[0][i];
            for k in 1..3.min(D - i) {
                product[i] = product[i] + x[i + k] * self.bands[k][i];
            }
            if OSCILLATES && i > 0 {
                product[i] = product[i] + x[i - 1] * self.lower[i];
            }
        }
        product
    }

    /// Aᵀx.
    #[inline(always)]
    pub fn backward<T: Entry>(&self, x: &[T; D]) -> [T; D] {
        let mut product = *x;
        for i in 0..D {
            product[i] = x[i] * self.bands[0][i];
            for k in 1..3.min(i + 1) {
                product[i] = product[i] + x[i - k] * self.bands[k][i - k];
            }
            if OSCILLATES && i + 1 < D {
                product[i] = product[i] + x[i + 1] * self.lower[i + 1];
            }
        }
        product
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
