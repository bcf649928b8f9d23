//! Truths and data, drawn from the models' formulas with none of the library's own code.

use std::array::from_fn;
use std::f64::consts::TAU;

use eigenfield::faer::{Col, Mat, Side};
use eigenfield::model::internal::BackEnd;
use eigenfield::model::{Group, Link, Random};
use eigenfield::prelude::*;

use crate::support::model;

const TRIALS: f64 = 10.0;
const CENSORED_ABOVE: f64 = 0.7;
/// A coarse response is an upper bound below the first of these. Between the others, it is known only to lie there.
const COARSE: [f64; 3] = [-0.5, 0.0, 0.75];
/// The weights of alternate rows. With a mean of 1, their likelihood is that of a noise variance of σ² over the weight.
const WEIGHTS: [f64; 2] = [0.25, 1.75];
const KINSHIP: [[f64; 3]; 3] = [[1.0, 0.7, 0.2], [0.7, 1.0, 0.2], [0.2, 0.2, 1.5]];
const DISTANCES: [[f64; 3]; 3] = [[0.0, 0.5, 1.3], [0.5, 0.0, 1.2], [1.3, 1.2, 0.0]];
const LEVELS: [&str; 3] = ["a", "b", "c"];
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
    /// The same with small effects, on the sparse back end.
    SparsePairs,
    /// A rough surface by nearest neighbours, beside group effects. The truth is still the exact GP.
    Map,
    /// A line for each level, whose height and slope are correlated.
    Slopes,
    /// A sine wave of unknown period.
    Cycle,
    /// A periodic curve of unknown period.
    Periodic,
    Oscillator,
    /// The same on the sparse back end.
    OscillatorChain,
    /// An effect for each pair of rows under the regularised horseshoe.
    Horseshoe,
    /// A curve for each level: with its own hyperparameters, or adding to zero.
    Unshared,
    ZeroSum,
    /// Group effects with a given covariance, and with a kernel of given distances.
    Kinship,
    Distances,
    /// Curves that are correlated across the levels: by their kernel matrix, on a basis, and as one chain.
    Correlated,
    CorrelatedBasis,
    CorrelatedChain,
    /// A curve whose derivative every other row observes: by its kernel matrix, and on a basis that is chosen.
    Derivative,
    DerivativeBasis,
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

/// A second input, which the golden ratio scatters evenly.
fn across(row: usize) -> f64 {
    2.0 * (0.618_034 * row as f64).fract() - 1.0
}

fn matern32(lag: f64, lengthscale: f64) -> f64 {
    let r = 3_f64.sqrt() * lag / lengthscale;
    (1.0 + r) * (-r).exp()
}

fn se(r: f64) -> f64 {
    (-0.5 * r * r).exp()
}

/// The correlation at an `angle` of the undamped period, as Foreman-Mackey and others (2017) give it.
fn oscillator(angle: f64, quality: f64) -> f64 {
    let eta = (1.0 - 0.25 / (quality * quality)).abs().sqrt();
    let (odd, even) =
        if quality > 0.5 { (eta * angle).sin_cos() } else { ((eta * angle).sinh(), (eta * angle).cosh()) };
    (-0.5 * angle / quality).exp() * (even + odd / (2.0 * eta * quality))
}

fn level_table(matrix: [[f64; 3]; 3]) -> Table {
    LEVELS.into_iter().zip(matrix).fold(Table::new(), |table, (level, column)| table.column(level, column))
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
        self.normal(sd, |i, j| f64::from(i % curves == j % curves) * correlation((x[i] - x[j]).abs(), lengthscale))
    }

    /// From the `covariance` of each pair of rows, times sd².
    fn normal(&mut self, sd: f64, covariance: impl Fn(usize, usize) -> f64) -> Vec<f64> {
        let eigen = Mat::from_fn(self.rows, self.rows, covariance).self_adjoint_eigen(Side::Lower).unwrap();
        let scores = Col::from_fn(self.rows, |k| sd * eigen.S()[k].max(0.0).sqrt() * self.random.normal());
        (eigen.U() * scores).iter().copied().collect()
    }

    /// The covariance of the three levels. Under lkj(2), a correlation matrix has a density that is its determinant.
    fn between_levels(&mut self) -> [[f64; 3]; 3] {
        let sds = LEVELS.map(|level| self.positive(&format!("gp1.sd.{level}"), 0.8, 0.5));
        let [ab, ac, bc] = loop {
            let [ab, ac, bc] = [(); 3].map(|()| 2.0 * self.random.uniform() - 1.0);
            if self.random.uniform() < 1.0 + 2.0 * ab * ac * bc - ab * ab - ac * ac - bc * bc {
                break [ab, ac, bc];
            }
        };
        for (pair, value) in [("a.b", ab), ("a.c", ac), ("b.c", bc)] {
            self.record(&format!("gp1.cor.{pair}"), value, Prior::lkj(2.0));
        }
        let correlations = [[1.0, ab, ac], [ab, 1.0, bc], [ac, bc, 1.0]];
        from_fn(|g| from_fn(|h| sds[g] * sds[h] * correlations[g][h]))
    }

    /// The terms of a formula, and their sum at each row.
    fn process(&mut self, process: Process, prefix: &str) -> (&'static str, Vec<f64>) {
        let term = &format!("{prefix}gp1");
        let step = 2.0 / (self.rows - 1) as f64;
        let lag = |i: usize, j: usize| step * (i as f64 - j as f64);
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
            Process::Map => {
                let (sd, lengthscale) = (self.positive("gp1.sd", 0.8, 0.5), self.positive("gp1.lengthscale", 0.6, 0.4));
                let surface = self.normal(sd, |i, j| matern32(lag(i, j).hypot(across(i) - across(j)), lengthscale));
                let sd = self.positive("g.sd", 0.3, 0.7);
                let effects = [(); 3].map(|()| sd * self.random.normal());
                let sum = surface.iter().enumerate().map(|(i, height)| height + effects[i % 3]);
                ("gp(x, z, kernel=matern32, iso=true, neighbours=10) + (1 | g)", sum.collect())
            }
            Process::Pairs | Process::SparsePairs => {
                let sd = self.positive("pair.sd", if process == Process::Pairs { 2.5 } else { 0.5 }, 0.3);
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
            Process::Periodic => {
                let (sd, period) =
                    (self.positive("periodic1.sd", 0.8, 0.5), self.positive("periodic1.period", 1.5, 0.1));
                let lengthscale = self.positive("periodic1.lengthscale", 1.2, 0.3);
                let correlation = |i, j| (((TAU * lag(i, j) / period).cos() - 1.0) / lengthscale.powi(2)).exp();
                ("periodic(x)", self.normal(sd, correlation))
            }
            Process::Oscillator | Process::OscillatorChain => {
                let (sd, period) = (self.positive("gp1.sd", 0.8, 0.5), self.positive("gp1.period", 1.5, 0.3));
                let quality = self.positive("gp1.quality", 1.0, 0.8);
                (
                    "gp(x, kernel=oscillator)",
                    self.normal(sd, |i, j| oscillator(TAU * lag(i, j).abs() / period, quality)),
                )
            }
            Process::Horseshoe => {
                let (global, slab) = (self.positive("pair.sd", 0.3, 0.5), self.positive("pair.slab", 1.5, 0.3));
                let pairs = 0..self.rows / 2;
                let effect = |_| {
                    let unbounded = global * self.student_t(1.0);
                    [self.random.normal() * slab * unbounded / slab.hypot(unbounded); 2]
                };
                ("(1 | pair, prior=horseshoe)", pairs.flat_map(effect).collect())
            }
            Process::Unshared => {
                let [sds, lengthscales] = ["sd", "lengthscale"]
                    .map(|name| LEVELS.map(|level| self.positive(&format!("gp1.{name}.{level}"), 0.8, 0.5)));
                let covariance = |i: usize, j: usize| {
                    f64::from(i % 3 == j % 3) * sds[i % 3].powi(2) * matern32(lag(i, j).abs(), lengthscales[i % 3])
                };
                ("gp(x, kernel=matern32, solver=exact, by=g, shared=false)", self.normal(1.0, covariance))
            }
            Process::ZeroSum => {
                let (sd, lengthscale) = (self.positive("gp1.sd", 0.8, 0.5), self.positive("gp1.lengthscale", 0.8, 0.4));
                let covariance =
                    |i: usize, j: usize| (f64::from(i % 3 == j % 3) - 1.0 / 3.0) * se(lag(i, j) / lengthscale);
                ("gp(x, solver=exact, by=g, zero_sum=true)", self.normal(sd, covariance))
            }
            // A formula would need a file, so `Replication::draw` adds these two terms.
            Process::Kinship => {
                let sd = self.positive("g.sd", 0.8, 0.5);
                ("1", self.normal(sd, |i, j| KINSHIP[i % 3][j % 3]))
            }
            Process::Distances => {
                let (sd, lengthscale) = (self.positive("gp1.sd", 0.8, 0.5), self.positive("gp1.lengthscale", 0.8, 0.6));
                ("1", self.normal(sd, |i, j| se(DISTANCES[i % 3][j % 3] / lengthscale)))
            }
            Process::Correlated | Process::CorrelatedBasis | Process::CorrelatedChain => {
                let (between, lengthscale) = (self.between_levels(), self.positive("gp1.lengthscale", 0.8, 0.3));
                let (terms, kernel): (_, fn(f64) -> f64) = match process {
                    Process::Correlated => ("gp(x, by=g, correlated=true, solver=exact)", se),
                    Process::CorrelatedBasis => ("gp(x, by=g, correlated=true, solver=hsgp)", se),
                    _ => ("gp(x, by=g, correlated=true, solver=exact, kernel=matern32)", |r| matern32(r.abs(), 1.0)),
                };
                (terms, self.normal(1.0, |i, j| between[i % 3][j % 3] * kernel(lag(i, j) / lengthscale)))
            }
            Process::Derivative | Process::DerivativeBasis => {
                let (sd, lengthscale) = (self.positive("gp1.sd", 0.8, 0.5), self.positive("gp1.lengthscale", 0.7, 0.4));
                let covariance = |i: usize, j: usize| {
                    let r = lag(i, j) / lengthscale;
                    se(r)
                        * [[1.0, r / lengthscale], [-r / lengthscale, (1.0 - r * r) / lengthscale.powi(2)]][i % 2]
                            [j % 2]
                };
                let terms = if process == Process::Derivative { "gp(x, solver=exact)" } else { "gp(x, solver=hsgp)" };
                (terms, self.normal(sd, covariance))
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
        let has_sigma = matches!(response, "gaussian" | "censored" | "coarse" | "weighted" | "lognormal" | "student_t");
        let sigma = if has_sigma { self.positive("sigma", 0.4, 0.6) } else { f64::NAN };
        let logistic = |eta: f64| (1.0 + (-eta).exp()).recip();
        let each = |draw: &mut dyn FnMut(f64) -> f64| eta.iter().copied().map(draw).collect();
        match response {
            "gaussian" => (response, "y", each(&mut |eta| eta + sigma * self.random.normal())),
            "censored" => {
                let y = each(&mut |eta| CENSORED_ABOVE.min(eta + sigma * self.random.normal()));
                ("gaussian", "y | cens(censored)", y)
            }
            "coarse" => {
                let coarsen = |y: f64| if (COARSE[1]..COARSE[2]).contains(&y) { COARSE[1] } else { y.max(COARSE[0]) };
                ("gaussian", "y | cens(coarse, upper)", each(&mut |eta| coarsen(eta + sigma * self.random.normal())))
            }
            "weighted" => {
                let mut sds = WEIGHTS.into_iter().cycle().map(|weight| sigma / weight.sqrt());
                ("gaussian", "y | weights(w)", each(&mut |eta| eta + sds.next().unwrap() * self.random.normal()))
            }
            "probit" | "cloglog" => {
                let chance = |eta: f64| match response {
                    "probit" => 0.5 * libm::erfc(-eta / 2_f64.sqrt()),
                    _ => -(-eta.exp()).exp_m1(),
                };
                ("binomial", "y | trials(n)", each(&mut |eta| self.random.binomial(TRIALS, chance(eta))))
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
            // Thresholds keep their default priors: normal(0, 2.5) in the middle, and lognormal gaps from there.
            "ordinal" => {
                let middle = 2.5 * self.random.normal();
                let [below, above] = [(); 2].map(|()| 1.25 * (1.5 * self.random.normal()).exp());
                let thresholds = [middle - below, middle, middle + above];
                (1..)
                    .zip(thresholds)
                    .for_each(|(k, value)| _ = self.record(&format!("threshold.{k}"), value, Prior::flat()));
                let grade = |eta: &f64| {
                    let latent = eta - (self.random.uniform().recip() - 1.0).ln();
                    thresholds.partition_point(|&threshold| threshold < latent) as f64
                };
                let y = curve.iter().map(grade).collect();
                (model(response, &format!("y ~ {terms}"), &[]), y, curve, Predict::latent())
            }
            _ => {
                let (intercept, has_slopes) =
                    (self.real("intercept", 0.7), matches!(process, Process::Derivative | Process::DerivativeBasis));
                let shift = |row: usize| if has_slopes && row % 2 == 1 { 0.0 } else { intercept };
                let eta: Vec<f64> = curve.iter().enumerate().map(|(row, f)| shift(row) + f).collect();
                let (family, left, y) = self.respond(response, &eta);
                (model(family, &format!("{left} ~ {terms}"), &[]), y, eta, Predict::latent())
            }
        }
    }
}

impl Replication {
    /// Responses that lack a category, or are all alike, are drawn again. So are grades that the middle threshold does
    /// not halve, as the default priors would then differ. A choice by the data alone leaves ranks uniform.
    pub fn draw(response: &str, process: Process, jacobian: Jacobian, rows: usize, seed: u64) -> Self {
        // The complement shares no stream with the sampler, which is given the seed itself.
        let mut world = World { rows, random: Random::new(!seed, 0), jacobian, parameters: Vec::new() };
        let (model, y, latent, request) = loop {
            world.parameters.clear();
            let drawn = world.draw(response, process);
            let distinct: std::collections::BTreeSet<_> = drawn.1.iter().map(|y| y.to_bits()).collect();
            let is_kept = match response {
                "categorical" => distinct.len() == 3,
                "ordinal" => distinct.len() == 4 && 2 * drawn.1.iter().filter(|&&y| y < 2.0).count() == rows,
                _ => distinct.len() >= 2,
            };
            if is_kept {
                break drawn;
            }
        };
        let given = world.parameters.iter().filter(|(.., prior)| *prior != Prior::flat());
        let model = given.fold(model, |model, (name, _, prior)| model.prior(name, *prior));
        let model = match process {
            Process::Sparse | Process::SparsePairs | Process::OscillatorChain | Process::CorrelatedChain => {
                model.back_end(BackEnd::Sparse)
            }
            Process::Kinship => model.term(Group::on("g").covariance(level_table(KINSHIP))),
            Process::Distances => model.term(Gp::on(["g"]).distances(level_table(DISTANCES))),
            Process::Derivative | Process::DerivativeBasis => model.derivative("d", "x"),
            _ => model,
        };
        let model = match response {
            "probit" => model.link(Link::Probit),
            "cloglog" => model.link(Link::Cloglog),
            _ => model,
        };
        let table = Table::new()
            .column("x", x(rows))
            .column("z", (0..rows).map(across))
            .column("n", vec![TRIALS; rows])
            .text_column("g", (0..rows).map(|row| LEVELS[row % 3]))
            .column("pair", (0..rows).map(|row| (row / 2) as f64))
            .column("censored", y.iter().map(|&y| f64::from(y == CENSORED_ABOVE)))
            .column("coarse", y.iter().map(|&y| 2.0 * f64::from(y == COARSE[1]) - f64::from(y == COARSE[0])))
            .column("upper", vec![COARSE[2]; rows])
            .column("w", (0..rows).map(|row| WEIGHTS[row % 2]))
            .column("d", (0..rows).map(|row| (row % 2) as f64))
            .column("y", y);
        let parameters = world.parameters.into_iter().map(|(name, value, _)| (name, value)).collect();
        Self { model, table, parameters, latent, request }
    }
}
