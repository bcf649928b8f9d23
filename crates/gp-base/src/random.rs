use rand::rngs::ChaCha8Rng;
use rand::seq::SliceRandom;
use rand::{RngExt, SeedableRng};
use rand_distr::{Binomial, Distribution, Gamma, Poisson, StandardNormal};

/// A seeded source of random numbers, from which a `Family` draws a response.
///
/// A draw with parameters outside their range is NaN.
#[derive(Debug)]
pub struct Random(ChaCha8Rng);

impl Random {
    /// One of the independent streams of a seed.
    pub fn new(seed: u64, stream: u64) -> Self {
        let mut generator = ChaCha8Rng::seed_from_u64(seed);
        generator.set_stream(stream);
        Self(generator)
    }

    /// Uniform on [0, 1).
    pub fn uniform(&mut self) -> f64 {
        self.0.random()
    }

    /// Standard normal.
    pub fn normal(&mut self) -> f64 {
        self.0.sample(StandardNormal)
    }

    /// Gamma with rate 1.
    pub fn gamma(&mut self, shape: f64) -> f64 {
        Gamma::new(shape, 1.0).map_or(f64::NAN, |gamma| gamma.sample(&mut self.0))
    }

    /// The number of successes in `trials`.
    pub fn binomial(&mut self, trials: f64, probability: f64) -> f64 {
        Binomial::new(trials as u64, probability).map_or(f64::NAN, |binomial| binomial.sample(&mut self.0) as f64)
    }

    /// A count with this mean.
    pub fn poisson(&mut self, mean: f64) -> f64 {
        // rand_distr takes neither zero nor a mean so large that its spread is below rounding.
        if mean == 0.0 || mean > 1e18 {
            return mean;
        }
        Poisson::new(mean).map_or(f64::NAN, |poisson| poisson.sample(&mut self.0))
    }

    #[doc(hidden)]
    pub fn shuffle<T>(&mut self, values: &mut [T]) {
        values.shuffle(&mut self.0);
    }
}
