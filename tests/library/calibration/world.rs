//! Truths and data, drawn from the models' formulas with none of the library's own code.

use std::f64::consts::TAU;

use eigenfield::faer::{Col, Mat, Side};
use eigenfield::model::Random;
use eigenfield::model::internal::BackEnd;
use eigenfield::prelude::*;

use crate::support::model;

const TRIALS: f64 = 10.0;
const CENSORED_ABOVE: f64 = 0.7;
/// The shape and the rate of the Student-t process.
const CONJUGATE: (f64, f64) = (4.0, 1.0);

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Process {
    Exact,
    /// A basis that is chosen for the data. The truth is still the exact GP.
    Basis,
    StateSpace,
    /// So long a lengthscale and so large an sd that only the stable route is accurate.
    Flat,
    /// A given basis, a periodic term, group effects and a coefficient whose prior is not normal.
    Sum,
    /// A chain for each level, and group effects, on the sparse back end.
    Sparse,
    /// A large effect for each pair of rows, about which binary responses say little.
    Pairs,
    /// A line for each level, whose height and slope are correlated.
    Slopes,
    /// A sine wave of unknown period.
    Cycle,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Jacobian {
    Kept,
    /// A sampler that works on log θ and forgets the Jacobian has the prior p(θ)/θ, which moves a lognormal by -s².
    Forgotten,
}

pub struct Replication {
    pub model: Model,
    pub table: Table,
    pub parameters: Vec<(String, f64)>,
    /// The truth of `request` at each row.
    pub latent: Vec<f64>,
    pub request: Predict,
}

struct World {
    rows: usize,
    random: Random,
    jacobian: Jacobian,
    parameters: Vec<(String, f64, Prior)>,
}

fn x(rows: usize) -> impl Iterator<Item = f64> {
    (0..rows).map(move |row| 2.0 * row as f64 / (rows - 1) as f64 - 1.0)
}

fn matern32(lag: f64, lengthscale: f64) -> f64 {
    let r = 3_f64.sqrt() * lag / lengthscale;
    (1.0 + r) * (-r).exp()
}

impl World {
    fn record(&mut self, name: &str, value: f64, prior: Prior) -> f64 {
        self.parameters.push((name.into(), value, prior));
        value
    }

    fn real(&mut self, name: &str, sd: f64) -> f64 {
        let value = sd * self.random.normal();
        self.record(name, value, Prior::normal(0.0, sd))
    }

    fn positive(&mut self, name: &str, median: f64, spread: f64) -> f64 {
        let shift = if self.jacobian == Jacobian::Forgotten { spread * spread } else { 0.0 };
        let value = median * (spread * self.random.normal()).exp();
        self.record(name, value, Prior::lognormal(median.ln() - shift, spread))
    }

    fn beta(&mut self, a: f64, b: f64) -> f64 {
        let first = self.random.gamma(a);
        first / (first + self.random.gamma(b))
    }

    fn student_t(&mut self, nu: f64) -> f64 {
        self.random.normal() * (0.5 * nu / self.random.gamma(0.5 * nu)).sqrt()
    }

    /// sd exp(-u²/2) Σ z_k uᵏ/√k! at u = x/ℓ, which needs no matrix and is accurate however flat the kernel is.
    fn squared_exponential(&mut self, term: &str, sd: f64, lengthscale: f64) -> Vec<f64> {
        let sd = self.positive(&format!("{term}.sd"), sd, 0.7);
        let lengthscale = self.positive(&format!("{term}.lengthscale"), lengthscale, 0.4);
        let z: Vec<f64> = (0..400).map(|_| self.random.normal()).collect();
        let at = |u: f64| {
            let features = (1..).scan(1.0, |power, k| Some(std::mem::replace(power, *power * u / f64::from(k).sqrt())));
            sd * (-0.5 * u * u).exp() * features.zip(&z).map(|(feature, z)| feature * z).sum::<f64>()
        };
        x(self.rows).map(|x| at(x / lengthscale)).collect()
    }

    /// From the kernel matrix of a `correlation` of the lag and the lengthscale. The rows take turns among so many
    /// independent `curves`.
    fn dense(&mut self, term: &str, curves: usize, correlation: fn(f64, f64) -> f64) -> Vec<f64> {
        let sd = self.positive(&format!("{term}.sd"), 0.7, 0.7);
        let (lengthscale, x) =
            (self.positive(&format!("{term}.lengthscale"), 0.8, 0.4), x(self.rows).collect::<Vec<_>>());
        let matrix = Mat::from_fn(self.rows, self.rows, |i, j| {
            f64::from(i % curves == j % curves) * correlation((x[i] - x[j]).abs(), lengthscale)
        });
        let eigen = matrix.self_adjoint_eigen(Side::Lower).unwrap();
        let scores = Col::from_fn(self.rows, |k| sd * eigen.S()[k].max(0.0).sqrt() * self.random.normal());
        (eigen.U() * scores).iter().copied().collect()
    }

    /// The terms of a formula, and their sum at each row.
    fn process(&mut self, process: Process, prefix: &str) -> (&'static str, Vec<f64>) {
        let term = &format!("{prefix}gp1");
        match process {
            Process::Exact => ("gp(x, solver=exact)", self.squared_exponential(term, 0.8, 0.7)),
            Process::Basis => ("gp(x, solver=hsgp)", self.squared_exponential(term, 0.8, 0.7)),
            Process::Flat => ("gp(x, solver=exact)", self.squared_exponential(term, 1e6, 100.0)),
            Process::StateSpace => ("gp(x, kernel=matern32, solver=exact)", self.dense(term, 1, matern32)),
            Process::Sparse => {
                let (curves, sd) = (self.dense(term, 3, matern32), self.positive("g.sd", 0.3, 0.7));
                let effects = [(); 3].map(|()| sd * self.random.normal());
                let sum = curves.iter().enumerate().map(|(i, curve)| curve + effects[i % 3]);
                ("gp(x, kernel=matern32, solver=exact, by=g) + (1 | g)", sum.collect())
            }
            Process::Pairs => {
                let sd = self.positive("pair.sd", 2.5, 0.3);
                ("(1 | pair)", (0..self.rows / 2).flat_map(|_| [sd * self.random.normal(); 2]).collect())
            }
            Process::Slopes => {
                let (height, slope) = (self.positive("g.sd", 0.5, 0.5), self.positive("g.sd.x", 0.5, 0.5));
                let correlation = 2.0 * self.beta(2.0, 2.0) - 1.0;
                self.record("g.cor.intercept.x", correlation, Prior::lkj(2.0));
                let lines = [(); 3].map(|()| {
                    let (a, b) = (self.random.normal(), self.random.normal());
                    (height * a, slope * (correlation * a + (1.0 - correlation * correlation).sqrt() * b))
                });
                ("(1 + x | g)", x(self.rows).enumerate().map(|(i, x)| lines[i % 3].0 + lines[i % 3].1 * x).collect())
            }
            Process::Cycle => {
                let (sd, period) = (self.positive("gp1.sd", 0.8, 0.5), self.positive("gp1.period", 1.5, 0.2));
                let (a, b) = (sd * self.random.normal(), sd * self.random.normal());
                let wave = x(self.rows).map(|x| (TAU * x / period).sin_cos()).map(|(sin, cos)| a * sin + b * cos);
                ("gp(x, kernel=cosine)", wave.collect())
            }
            Process::Sum => {
                let smooth = self.squared_exponential(term, 0.5, 0.7);
                let periodic =
                    |lag: f64, lengthscale: f64| (((TAU * lag / 0.8).cos() - 1.0) / lengthscale.powi(2)).exp();
                let (periodic, slope) = (self.dense("periodic1", 1, periodic), 0.3 * self.student_t(5.0));
                self.record("b.x", slope, Prior::student_t(5.0, 0.0, 0.3));
                let sd = self.positive("g.sd", 0.3, 0.7);
                let effects = [(); 3].map(|()| sd * self.random.normal());
                let sum = x(self.rows).enumerate().map(|(i, x)| smooth[i] + periodic[i] + slope * x + effects[i % 3]);
                ("x + gp(x, m=40, c=5) + periodic(x, period=0.8, m=8) + (1 | g)", sum.collect())
            }
        }
    }

    /// A response that has one linear predictor: its family, its side of the formula, and its values.
    fn respond<'a>(&mut self, response: &'a str, eta: &[f64]) -> (&'a str, &'static str, Vec<f64>) {
        let has_sigma = matches!(response, "gaussian" | "censored" | "lognormal" | "student_t");
        let sigma = if has_sigma { self.positive("sigma", 0.4, 0.6) } else { f64::NAN };
        let logistic = |eta: f64| (1.0 + (-eta).exp()).recip();
        let each = |draw: &mut dyn FnMut(f64) -> f64| eta.iter().copied().map(draw).collect();
        match response {
            "gaussian" => (response, "y", each(&mut |eta| eta + sigma * self.random.normal())),
            "censored" => {
                let y = each(&mut |eta| CENSORED_ABOVE.min(eta + sigma * self.random.normal()));
                ("gaussian", "y | cens(censored)", y)
            }
            "lognormal" => (response, "y", each(&mut |eta| (eta + sigma * self.random.normal()).exp())),
            "student_t" => {
                let nu = self.positive("nu", 6.0, 0.5);
                (response, "y", each(&mut |eta| eta + sigma * self.student_t(nu)))
            }
            "poisson" => (response, "y", each(&mut |eta| self.random.poisson(eta.exp()))),
            "negative_binomial" => {
                let shape = self.positive("shape", 4.0, 0.7);
                let mut draw = |eta: f64| {
                    let mean = eta.exp() * self.random.gamma(shape) / shape;
                    self.random.poisson(mean)
                };
                (response, "y", each(&mut draw))
            }
            "binomial" => (response, "y | trials(n)", each(&mut |eta| self.random.binomial(TRIALS, logistic(eta)))),
            "bernoulli" => (response, "y", each(&mut |eta| self.random.binomial(1.0, logistic(eta)))),
            "gamma" => {
                let shape = self.positive("shape", 4.0, 0.5);
                (response, "y", each(&mut |eta| eta.exp() * self.random.gamma(shape) / shape))
            }
            "weibull" => {
                let shape = self.positive("shape", 2.0, 0.4);
                let mean = libm::tgamma(1.0 + shape.recip());
                (response, "y", each(&mut |eta| eta.exp() * (-self.random.uniform().ln()).powf(shape.recip()) / mean))
            }
            "beta" | "beta_binomial" => {
                let phi = self.positive("phi", 60.0, 0.4);
                let shares: Vec<f64> = each(&mut |eta| self.beta(phi * logistic(eta), phi * logistic(-eta)));
                match response {
                    // A share that rounds to 1 is kept just inside.
                    "beta" => (response, "y", shares.iter().map(|share| share.min(1.0 - f64::EPSILON)).collect()),
                    _ => (response, "y | trials(n)", shares.iter().map(|&p| self.random.binomial(TRIALS, p)).collect()),
                }
            }
            "tweedie" => {
                let (phi, power) = (self.positive("phi", 1.0, 0.4), 1.2 + 0.6 * self.random.uniform());
                self.record("power", power, Prior::uniform(1.2, 1.8));
                let mut draw = |eta: f64| {
                    let count = self.random.poisson(((2.0 - power) * eta).exp() / (phi * (2.0 - power)));
                    let scale = phi * (power - 1.0) * ((power - 1.0) * eta).exp();
                    if count > 0.0 { scale * self.random.gamma(count * (2.0 - power) / (power - 1.0)) } else { 0.0 }
                };
                (response, "y", each(&mut draw))
            }
            "zero_inflated_poisson" | "zero_inflated_negative_binomial" | "hurdle_gamma" | "hurdle_lognormal" => {
                let (name, base) = response
                    .strip_prefix("hurdle_")
                    .map_or_else(|| ("zi", &response["zero_inflated_".len()..]), |base| ("hu", base));
                let (share, y) = (self.beta(2.0, 5.0), self.respond(base, eta).2);
                self.record(name, share, Prior::beta(2.0, 5.0));
                (response, "y", y.iter().map(|y| y * f64::from(self.random.uniform() > share)).collect())
            }
            "truncated" => {
                let mut draw = |eta: f64| loop {
                    let count = self.random.poisson(eta.exp());
                    if count > 0.0 {
                        break count;
                    }
                };
                ("poisson", "y | trunc(lb=1)", each(&mut draw))
            }
            _ => unreachable!("{response} has more than one predictor"),
        }
    }

    /// The model without its priors, the responses, and the truth of a request.
    fn draw(&mut self, response: &str, process: Process) -> (Model, Vec<f64>, Vec<f64>, Predict) {
        let (terms, curve) = self.process(process, if response == "categorical" { "1." } else { "" });
        match response {
            "student-t process" => {
                let sigma = (CONJUGATE.1 / self.random.gamma(CONJUGATE.0)).sqrt();
                // Its prior is the conjugate one, which the model states.
                self.record("sigma", sigma, Prior::flat());
                let eta: Vec<f64> = curve.iter().map(|f| sigma * f).collect();
                let y = eta.iter().map(|eta| eta + sigma * self.random.normal()).collect();
                let model = model("gaussian", &format!("y ~ 0 + {terms}"), &[]).conjugate(CONJUGATE.0, CONJUGATE.1);
                (model, y, eta, Predict::latent())
            }
            "varying noise" => {
                let (level, slope) = (self.real("sigma.intercept", 0.5), self.real("sigma.b.x", 0.5));
                let y = x(self.rows)
                    .zip(&curve)
                    .map(|(x, f)| f + (level + slope * x).exp() * self.random.normal())
                    .collect();
                (model("gaussian", &format!("y ~ 0 + {terms}"), &["~ x"]), y, curve, Predict::latent())
            }
            "categorical" => {
                let other = self.process(process, "2.").1;
                let draw = |(a, b): (&f64, &f64)| {
                    let place = self.random.uniform() * (1.0 + a.exp() + b.exp());
                    f64::from(place > 1.0) + f64::from(place > 1.0 + a.exp())
                };
                let y = curve.iter().zip(&other).map(draw).collect();
                (model(response, &format!("y ~ 0 + {terms}"), &[]), y, curve, Predict::latent().term("1.gp1"))
            }
            _ => {
                let intercept = self.real("intercept", 0.7);
                let eta: Vec<f64> = curve.iter().map(|f| intercept + f).collect();
                let (family, left, y) = self.respond(response, &eta);
                (model(family, &format!("{left} ~ {terms}"), &[]), y, eta, Predict::latent())
            }
        }
    }
}

impl Replication {
    /// Responses that lack a category, or are all alike, are drawn again. A choice by the data alone leaves ranks
    /// uniform.
    pub fn draw(response: &str, process: Process, jacobian: Jacobian, rows: usize, seed: u64) -> Self {
        // The complement shares no stream with the sampler, which is given the seed itself.
        let mut world = World { rows, random: Random::new(!seed, 0), jacobian, parameters: Vec::new() };
        let (model, y, latent, request) = loop {
            world.parameters.clear();
            let drawn = world.draw(response, process);
            let distinct: std::collections::BTreeSet<_> = drawn.1.iter().map(|y| y.to_bits()).collect();
            if distinct.len() >= if response == "categorical" { 3 } else { 2 } {
                break drawn;
            }
        };
        let given = world.parameters.iter().filter(|(.., prior)| *prior != Prior::flat());
        let model = given.fold(model, |model, (name, _, prior)| model.prior(name, *prior));
        let model = if process == Process::Sparse { model.back_end(BackEnd::Sparse) } else { model };
        let table = Table::new()
            .column("x", x(rows))
            .column("n", vec![TRIALS; rows])
            .text_column("g", (0..rows).map(|row| ["a", "b", "c"][row % 3]))
            .column("pair", (0..rows).map(|row| (row / 2) as f64))
            .column("censored", y.iter().map(|&y| f64::from(y == CENSORED_ABOVE)))
            .column("y", y);
        let parameters = world.parameters.into_iter().map(|(name, value, _)| (name, value)).collect();
        Self { model, table, parameters, latent, request }
    }
}
