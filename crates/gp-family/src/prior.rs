use std::fmt;

use gp_base::Random;
use gp_base::text::{resolved, significant, trimmed};
use serde::{Deserialize, Serialize};

/// A prior distribution, in the units of its parameter. It is checked when the model is fitted.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct Prior(#[doc(hidden)] pub Density);

/// The distribution behind a [`Prior`].
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[allow(missing_docs, reason = "the constructors of `Prior` describe the variants")]
pub enum Density {
    Normal { mean: f64, sd: f64 },
    HalfNormal { sd: f64 },
    Lognormal { mu: f64, sigma: f64 },
    Gamma { shape: f64, rate: f64 },
    InvGamma { shape: f64, scale: f64 },
    StudentT { nu: f64, mean: f64, scale: f64 },
    HalfStudentT { nu: f64, scale: f64 },
    Exponential { rate: f64 },
    Uniform { lower: f64, upper: f64 },
    Flat,
    Beta { a: f64, b: f64 },
    Lkj { eta: f64 },
}

impl Prior {
    /// Normal. On a positive parameter it is cut off at zero, and its mean must be positive.
    pub fn normal(mean: f64, sd: f64) -> Self {
        Self(Density::Normal { mean, sd })
    }

    /// The positive half of a normal with mean zero.
    pub fn half_normal(sd: f64) -> Self {
        Self(Density::HalfNormal { sd })
    }

    /// The logarithm is normal with mean `mu` and sd `sigma`.
    pub fn lognormal(mu: f64, sigma: f64) -> Self {
        Self(Density::Lognormal { mu, sigma })
    }

    /// Density ∝ x^(shape - 1) exp(-rate x).
    pub fn gamma(shape: f64, rate: f64) -> Self {
        Self(Density::Gamma { shape, rate })
    }

    /// Density ∝ x^(-shape - 1) exp(-scale/x).
    pub fn inv_gamma(shape: f64, scale: f64) -> Self {
        Self(Density::InvGamma { shape, scale })
    }

    /// Student's t. On a positive parameter it is cut off at zero, and its mean must be positive.
    pub fn student_t(nu: f64, mean: f64, scale: f64) -> Self {
        Self(Density::StudentT { nu, mean, scale })
    }

    /// The positive half of a Student's t centred on zero.
    pub fn half_student_t(nu: f64, scale: f64) -> Self {
        Self(Density::HalfStudentT { nu, scale })
    }

    /// Density ∝ exp(-rate x).
    pub fn exponential(rate: f64) -> Self {
        Self(Density::Exponential { rate })
    }

    /// Constant between two bounds.
    pub fn uniform(lower: f64, upper: f64) -> Self {
        Self(Density::Uniform { lower, upper })
    }

    /// Density ∝ x^(a - 1) (1 - x)^(b - 1), for a share such as `zi`.
    pub fn beta(a: f64, b: f64) -> Self {
        Self(Density::Beta { a, b })
    }

    /// For a correlation: the determinant of its matrix, to the power `eta` - 1 (Lewandowski, Kurowicka and Joe, 2009).
    pub fn lkj(eta: f64) -> Self {
        Self(Density::Lkj { eta })
    }

    /// Constant everywhere, and so improper.
    pub fn flat() -> Self {
        Self(Density::Flat)
    }

    /// The name, and each argument's name and value.
    fn parts(&self) -> (&'static str, Vec<(&'static str, f64)>) {
        match self.0 {
            Density::Normal { mean, sd } => ("normal", vec![("mean", mean), ("sd", sd)]),
            Density::HalfNormal { sd } => ("half_normal", vec![("sd", sd)]),
            Density::Lognormal { mu, sigma } => ("lognormal", vec![("mu", mu), ("sigma", sigma)]),
            Density::Gamma { shape, rate } => ("gamma", vec![("shape", shape), ("rate", rate)]),
            Density::InvGamma { shape, scale } => ("inv_gamma", vec![("shape", shape), ("scale", scale)]),
            Density::StudentT { nu, mean, scale } => ("student_t", vec![("nu", nu), ("mean", mean), ("scale", scale)]),
            Density::HalfStudentT { nu, scale } => ("half_student_t", vec![("nu", nu), ("scale", scale)]),
            Density::Exponential { rate } => ("exponential", vec![("rate", rate)]),
            Density::Uniform { lower, upper } => ("uniform", vec![("lower", lower), ("upper", upper)]),
            Density::Flat => ("flat", vec![]),
            Density::Beta { a, b } => ("beta", vec![("a", a), ("b", b)]),
            Density::Lkj { eta } => ("lkj", vec![("eta", eta)]),
        }
    }

    /// Says what is wrong with the prior, for a parameter that may have to be `positive`.
    #[doc(hidden)]
    pub fn check(&self, positive: bool) -> Result<(), String> {
        for (name, value) in self.parts().1 {
            let is_location = matches!(name, "mean" | "mu" | "lower" | "upper");
            if !(value.is_finite() && (is_location || value > 0.0)) {
                return Err(format!(
                    "the {name} of the prior {self} must be {}",
                    if is_location { "finite" } else { "positive and finite" }
                ));
            }
        }
        let outside = |remedy: String| {
            Err(format!("the prior {self} reaches outside the support of a positive parameter; {remedy}"))
        };
        match self.0 {
            Density::Uniform { lower, upper } if lower >= upper => {
                Err(format!("the bounds of the prior {self} must rise"))
            }
            Density::Uniform { lower, .. } if positive && lower < 0.0 => outside("use bounds of zero or more".into()),
            Density::Lkj { .. } if positive => outside("it is for correlations".into()),
            Density::Normal { mean, sd } if positive && mean <= 0.0 => {
                outside(format!("use {}", Self::half_normal(sd)))
            }
            Density::StudentT { nu, mean, scale } if positive && mean <= 0.0 => {
                outside(format!("use {}", Self::half_student_t(nu, scale)))
            }
            _ => Ok(()),
        }
    }

    #[doc(hidden)]
    pub fn is_positive(&self) -> bool {
        self.support() == (0.0, f64::INFINITY) && !matches!(self.0, Density::Uniform { .. })
    }

    /// The ends between which it has any density.
    #[doc(hidden)]
    pub fn support(&self) -> (f64, f64) {
        match self.0 {
            Density::Normal { .. } | Density::StudentT { .. } | Density::Flat => (f64::NEG_INFINITY, f64::INFINITY),
            Density::Uniform { lower, upper } => (lower, upper),
            Density::Beta { .. } => (0.0, 1.0),
            Density::Lkj { .. } => (-1.0, 1.0),
            _ => (0.0, f64::INFINITY),
        }
    }

    /// A value in the bulk, if there is a bulk.
    #[doc(hidden)]
    pub fn typical(&self) -> Option<f64> {
        match self.0 {
            Density::Normal { mean, .. } | Density::StudentT { mean, .. } => Some(mean),
            Density::HalfNormal { sd: scale } | Density::HalfStudentT { scale, .. } => Some(0.7 * scale),
            Density::Lognormal { mu, .. } => Some(mu.exp()),
            Density::Gamma { shape, rate } => Some(shape / rate),
            Density::InvGamma { shape, scale } => Some(scale / shape),
            Density::Exponential { rate } => Some(rate.recip()),
            Density::Uniform { lower, upper } => Some(lower.midpoint(upper)),
            Density::Beta { a, b } => Some(a / (a + b)),
            Density::Lkj { .. } => Some(0.0),
            Density::Flat => None,
        }
    }

    /// A draw for a parameter that must lie between these ends, unless the prior is improper or hardly reaches there.
    #[doc(hidden)]
    pub fn draw(&self, (lower, upper): (f64, f64), random: &mut Random) -> Option<f64> {
        let student = |nu: f64, random: &mut Random| random.normal() * (0.5 * nu / random.gamma(0.5 * nu)).sqrt();
        let beta = |a: f64, b: f64, random: &mut Random| (1.0 + random.gamma(b) / random.gamma(a)).recip();
        let mut uncut = || {
            Some(match self.0 {
                Density::Normal { mean, sd } => mean + sd * random.normal(),
                Density::HalfNormal { sd } => sd * random.normal().abs(),
                Density::Lognormal { mu, sigma } => (mu + sigma * random.normal()).exp(),
                Density::Gamma { shape, rate } => random.gamma(shape) / rate,
                Density::InvGamma { shape, scale } => scale / random.gamma(shape),
                Density::StudentT { nu, mean, scale } => mean + scale * student(nu, random),
                Density::HalfStudentT { nu, scale } => scale * student(nu, random).abs(),
                Density::Exponential { rate } => random.gamma(1.0) / rate,
                Density::Uniform { lower, upper } => lower + (upper - lower) * random.uniform(),
                Density::Beta { a, b } => beta(a, b, random),
                Density::Lkj { eta } => 2.0 * beta(eta, eta, random) - 1.0,
                Density::Flat => return None,
            })
        };
        // A prior that is cut off at zero has a positive mean, so at least half its draws pass.
        (0..1000).map_while(|_| uncut()).find(|&value| lower < value && value < upper)
    }

    /// The log density up to a constant, and its derivative, at an `x` in the support.
    #[doc(hidden)]
    pub fn log_density(&self, x: f64) -> (f64, f64) {
        match self.0 {
            Density::Normal { mean, sd } => {
                let z = (x - mean) / sd;
                (-0.5 * z * z, -z / sd)
            }
            Density::StudentT { nu, mean, scale } => {
                let z = (x - mean) / scale;
                (-0.5 * (nu + 1.0) * (z * z / nu).ln_1p(), -(nu + 1.0) * z / ((nu + z * z) * scale))
            }
            Density::Lognormal { mu, sigma } => {
                let z = (x.ln() - mu) / sigma;
                (-0.5 * z * z - (x.ln() - mu), -(z / sigma + 1.0) / x)
            }
            Density::Gamma { shape, rate } => ((shape - 1.0) * (rate * x).ln() - rate * x, (shape - 1.0) / x - rate),
            Density::InvGamma { shape, scale } => {
                ((shape + 1.0) * (scale / x).ln() - scale / x, (scale / x - shape - 1.0) / x)
            }
            Density::HalfNormal { sd } => Self::normal(0.0, sd).log_density(x),
            Density::HalfStudentT { nu, scale } => Self::student_t(nu, 0.0, scale).log_density(x),
            Density::Exponential { rate } => (-rate * x, -rate),
            Density::Beta { a, b } => {
                ((a - 1.0) * x.ln() + (b - 1.0) * (-x).ln_1p(), (a - 1.0) / x - (b - 1.0) / (1.0 - x))
            }
            Density::Lkj { eta } => ((eta - 1.0) * (-x * x).ln_1p(), -2.0 * (eta - 1.0) * x / (1.0 - x * x)),
            Density::Uniform { .. } | Density::Flat => (0.0, 0.0),
        }
    }
}

impl fmt::Display for Prior {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (name, arguments) = self.parts();
        let Some(&(_, last)) = arguments.last() else { return f.write_str(name) };
        let write = |&(name, value): &(&str, f64)| {
            trimmed(if name == "mean" { resolved(value, last) } else { significant(value, 4) })
        };
        write!(f, "{name}({})", arguments.iter().map(write).collect::<Vec<_>>().join(","))
    }
}

#[cfg(test)]
mod tests {
    use statrs::distribution::{
        Continuous, ContinuousCDF, Exp, Gamma, InverseGamma, LogNormal, Normal, StudentsT, Uniform,
    };

    use super::*;

    #[test]
    fn draws_follow_the_distributions_of_statrs_cut_off_at_zero() {
        let cases: [(Prior, &dyn Fn(f64) -> f64); 9] = [
            (Prior::normal(1.0, 2.0), &|x| Normal::new(1.0, 2.0).unwrap().sf(x)),
            (Prior::half_normal(2.0), &|x| Normal::new(0.0, 2.0).unwrap().sf(x)),
            (Prior::lognormal(0.5, 0.7), &|x| LogNormal::new(0.5, 0.7).unwrap().sf(x)),
            (Prior::gamma(3.0, 2.0), &|x| Gamma::new(3.0, 2.0).unwrap().sf(x)),
            (Prior::inv_gamma(3.0, 2.0), &|x| InverseGamma::new(3.0, 2.0).unwrap().sf(x)),
            (Prior::student_t(3.0, 1.0, 2.0), &|x| StudentsT::new(1.0, 2.0, 3.0).unwrap().sf(x)),
            (Prior::half_student_t(3.0, 2.0), &|x| StudentsT::new(0.0, 2.0, 3.0).unwrap().sf(x)),
            (Prior::exponential(2.0), &|x| Exp::new(2.0).unwrap().sf(x)),
            (Prior::uniform(0.5, 5.0), &|x| Uniform::new(0.5, 5.0).unwrap().sf(x)),
        ];
        let mut random = Random::new(1, 0);
        for (prior, survival) in cases {
            let draws: Vec<f64> = (0..40_000).map(|_| prior.draw((0.0, f64::INFINITY), &mut random).unwrap()).collect();
            for x in [0.4, 1.5, 3.0] {
                let share = draws.iter().filter(|&&draw| draw > x).count() as f64 / 4e4;
                assert!((share - survival(x) / survival(0.0)).abs() < 0.01, "{prior} beyond {x}: {share}");
            }
        }
        assert_eq!(Prior::flat().draw((0.0, 1.0), &mut random), None);
    }

    #[test]
    fn priors_between_bounds_have_the_densities_and_the_moments_of_a_beta_distribution() {
        let (reference, mut random) = (|a, b| statrs::distribution::Beta::new(a, b).unwrap(), Random::new(1, 0));
        for (prior, a, b) in [(Prior::beta(2.0, 5.0), 2.0, 5.0), (Prior::lkj(3.0), 3.0, 3.0)] {
            let (lower, upper) = prior.support();
            let at = |share: f64| prior.log_density(lower + (upper - lower) * share);
            assert!((at(0.7).0 - at(0.2).0 - reference(a, b).ln_pdf(0.7) + reference(a, b).ln_pdf(0.2)).abs() < 1e-12);
            assert!((at(0.2).1 * (upper - lower) - (at(0.200_001).0 - at(0.199_999).0) / 2e-6).abs() < 1e-7);
            let below = (0..40_000)
                .filter(|_| prior.draw((lower, upper), &mut random).unwrap() < lower + 0.3 * (upper - lower));
            assert!((below.count() as f64 / 4e4 - reference(a, b).cdf(0.3)).abs() < 0.01);
        }
    }

    #[test]
    fn densities_and_derivatives_match_statrs() {
        let cases: [(Prior, &dyn Continuous<f64, f64>); 9] = [
            (Prior::normal(1.0, 2.0), &Normal::new(1.0, 2.0).unwrap()),
            (Prior::half_normal(2.0), &Normal::new(0.0, 2.0).unwrap()),
            (Prior::lognormal(0.5, 0.7), &LogNormal::new(0.5, 0.7).unwrap()),
            (Prior::gamma(3.0, 2.0), &Gamma::new(3.0, 2.0).unwrap()),
            (Prior::inv_gamma(3.0, 2.0), &InverseGamma::new(3.0, 2.0).unwrap()),
            (Prior::student_t(3.0, 1.0, 2.0), &StudentsT::new(1.0, 2.0, 3.0).unwrap()),
            (Prior::half_student_t(3.0, 2.0), &StudentsT::new(0.0, 2.0, 3.0).unwrap()),
            (Prior::exponential(2.0), &Exp::new(2.0).unwrap()),
            (Prior::uniform(0.0, 5.0), &Uniform::new(0.0, 5.0).unwrap()),
        ];
        for (prior, reference) in cases {
            let ((low, derivative), (high, _)) = (prior.log_density(0.4), prior.log_density(3.0));
            assert!((high - low - reference.ln_pdf(3.0) + reference.ln_pdf(0.4)).abs() < 1e-12, "{prior}");
            assert!(
                (derivative - (reference.ln_pdf(0.400_001) - reference.ln_pdf(0.399_999)) / 2e-6).abs() < 1e-7,
                "{prior}"
            );
        }
    }
}
