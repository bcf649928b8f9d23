//! An HSGP term inside a log density of your own, sampled by nuts-rs directly.
//!
//! The waiting times between events are exponential with log rate a + f(x), a likelihood that
//! eigenfield does not have. `gp-hsgp` supplies the basis, the prior scales and their gradient.

mod figures;

use std::collections::HashMap;

use eigenfield::faer::{Col, ColRef, Mat};
use eigenfield::hsgp::{Basis, Interval, Matern52, Spectrum};
use eigenfield::io::Figure;
use eigenfield::mcmc::Diagnostics;
use nuts_rs::{Chain, CpuLogpFunc, CpuMath, CpuMathError, DiagNutsSettings, HasDims, LogpError, Settings};
use rand::rngs::ChaCha8Rng;
use rand::{RngExt, SeedableRng};

const FUNCTIONS: usize = 30;

/// A position is log sd, log lengthscale and a, then a standard normal z for each function.
const HEAD: usize = 3;

#[derive(Clone)]
struct Waiting {
    times: Col<f64>,
    phi: Mat<f64>,
    spectrum: Spectrum,
}

impl Waiting {
    /// The weights s∘z at a position.
    fn weights(&mut self, position: &[f64]) -> Result<Col<f64>, Rejected> {
        self.spectrum.update(position[0].exp(), &[position[1].exp()])?;
        Ok(self.spectrum.scales().iter().zip(&position[HEAD..]).map(|(scale, z)| scale * z).collect())
    }
}

#[derive(Debug, thiserror::Error)]
#[error(transparent)]
struct Rejected(#[from] eigenfield::hsgp::Error);

impl LogpError for Rejected {
    fn is_recoverable(&self) -> bool {
        true
    }
}

impl HasDims for Waiting {
    fn dim_sizes(&self) -> HashMap<String, u64> {
        HashMap::new()
    }
}

impl CpuLogpFunc for Waiting {
    type LogpError = Rejected;
    type FlowParameters = ();
    type ExpandedVector = ();

    fn dim(&self) -> usize {
        HEAD + FUNCTIONS
    }

    fn logp(&mut self, position: &[f64], gradient: &mut [f64]) -> Result<f64, Rejected> {
        let weights = self.weights(position)?;
        let log_rates = &self.phi * &weights + Col::full(self.times.nrows(), position[2]);
        let hazards: Col<f64> =
            log_rates.iter().zip(self.times.iter()).map(|(log_rate, time)| log_rate.exp() * time).collect();
        let by_log_rate = Col::<f64>::ones(hazards.nrows()) - &hazards;
        let by_weight = self.phi.transpose() * &by_log_rate;

        let by_log_scale: Vec<f64> =
            by_weight.iter().zip(weights.iter()).map(|(slope, weight)| slope * weight).collect();
        self.spectrum.pull_back(&by_log_scale, &mut gradient[..2])?;
        gradient[2] = by_log_rate.sum();
        (0..FUNCTIONS).for_each(|j| gradient[HEAD + j] = by_weight[j] * self.spectrum.scales()[j]);

        // Every coordinate has a standard normal prior.
        gradient.iter_mut().zip(position).for_each(|(slope, x)| *slope -= x);
        Ok(log_rates.sum() - hazards.sum() - 0.5 * ColRef::from_slice(position).squared_norm_l2())
    }

    fn expand_vector<R: rand::Rng + ?Sized>(&mut self, _: &mut R, _: &[f64]) -> Result<(), CpuMathError> {
        Ok(())
    }
}

fn main() -> Result<(), Box<dyn std::error::Error>> {
    const CHAINS: u64 = 2;
    let mut random = ChaCha8Rng::seed_from_u64(1);
    let truth = |x: f64| (1.5 * x).sin();
    let x = Mat::from_fn(200, 1, |i, _| i as f64 / 33.0);
    let times = x.col(0).iter().map(|&x| random.sample::<f64, _>(rand_distr::Exp1) / truth(x).exp()).collect();

    let basis = Basis::sines(&[Interval::around(x.col_as_slice(0), 2.0)?], &[FUNCTIONS])?;
    let mut density = Waiting { times, phi: basis.evaluate(x.as_ref())?, spectrum: Spectrum::new(&basis, Matern52)? };
    let mut settings = DiagNutsSettings::default();
    settings.adapt_options.step_size_settings.target_accept = 0.95;

    let places = Mat::from_fn(6, 1, |i, _| i as f64 + 0.5);
    let (phi, mut draws) = (basis.evaluate(places.as_ref())?, Vec::new());
    for number in 0..CHAINS {
        let mut chain = settings.new_chain(number, CpuMath::new(density.clone()), &mut random)?;
        chain.set_position(&[(); HEAD + FUNCTIONS].map(|()| random.random_range(-0.5..0.5)))?;
        for iteration in 0..settings.num_tune + settings.num_draws {
            let position = chain.draw()?.0;
            if iteration >= settings.num_tune {
                draws.push(&phi * density.weights(&position)? + Col::full(places.nrows(), position[2]));
            }
        }
    }

    let mean = |i: usize| draws.iter().map(|draw| draw[i]).sum::<f64>() / draws.len() as f64;
    println!("  x  true log rate  posterior mean  R-hat");
    for (i, &x) in places.col(0).iter().enumerate() {
        let own: Vec<f64> = draws.iter().map(|draw| draw[i]).collect();
        let diagnostics = Diagnostics::new(&own, CHAINS as usize).ok_or("the chains never moved")?;
        println!("{x:3}  {:13.2}  {:14.2}  {:.3}", truth(x), mean(i), diagnostics.rhat());
    }
    let figure = Figure::new("The log rate of events", "x", "log rate")
        .line("truth", x.col(0).iter().map(|&x| (x, truth(x))))
        .points("posterior mean", places.col(0).iter().enumerate().map(|(i, &x)| (x, mean(i))));
    figures::save("log-rate.svg", &figure)
}
