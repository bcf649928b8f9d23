//! Every gradient against finite differences.

use eigenfield::hyper::internal::Problem;
use eigenfield::mcmc::internal::Target;
use eigenfield::model::internal::{BackEnd, Purpose};
use eigenfield::model::{Breakdown, Gp, Link, Matern32, Model, Predictor, Table, Term};

use crate::support::{FURTHER_RESPONSES, RESPONSES, gaussian, model, simulated};

const PREDICTORS: [&str; 7] = [
    "w + gp(x, m=8, c=2) + (1 | g)",
    "gp(x, z, kernel=matern52, solver=exact) + offset(w)",
    "g + gp(x, kernel=matern32, solver=exact, by=g) + periodic(z, period=3, m=3)",
    "0 + gp(x, m=4, c=2, by=g) * periodic(z, period=3, m=1) + w * gp(x, z, m=3, c=2, iso=true, kernel=matern12)",
    "gp(x, kernel=matern12, solver=exact) + w * gp(z, solver=exact, by=g) + (1 | g)",
    "gp(x, kernel=matern52, solver=exact) + gp(z, kernel=matern32, solver=exact, by=g) + gp(w, m=20, c=2)",
    "w + gp(x, z, m=(7,6), c=2) + gp(w, m=3, c=2)",
];

fn check(label: &str, position: &[f64], mut evaluate: impl FnMut(&[f64], &mut [f64]) -> Result<f64, Breakdown>) {
    const STEP: f64 = 1e-3;
    let [mut gradient, mut scratch] = [(); 2].map(|()| vec![0.0; position.len()]);
    evaluate(position, &mut gradient).expect(label);
    // A long position is checked in all its parameters, which come first, and in some forty of its other coordinates.
    for k in (0..position.len()).filter(|k| *k < 24 || k % position.len().div_ceil(40) == 0) {
        let [far_down, down, up, far_up] = [-2.0, -1.0, 1.0, 2.0].map(|steps| {
            let mut moved = position.to_vec();
            moved[k] += steps * STEP;
            evaluate(&moved, &mut scratch).expect(label)
        });
        let difference = (8.0 * (up - down) - (far_up - far_down)) / (12.0 * STEP);
        assert!(
            (gradient[k] - difference).abs() < 1e-5 * (1.0 + difference.abs()),
            "{label}: {k}: {} against {difference}",
            gradient[k]
        );
    }
}

fn check_every_purpose(label: &str, model: &Model) {
    for back_end in [BackEnd::Dense, BackEnd::Sparse] {
        check_on_one_back_end(&format!("{label}, {back_end:?}"), &model.clone().back_end(back_end));
    }
}

fn check_on_one_back_end(label: &str, model: &Model) {
    check_purposes(label, model, &[Purpose::Ml, Purpose::Reml, Purpose::Map, Purpose::Sample]);
}

fn check_purposes(label: &str, model: &Model, purposes: &[Purpose]) {
    let table = simulated(30);
    for &purpose in purposes {
        let problem = Problem::new(model, (&table).into(), purpose).expect(label).0;
        let start = problem.start(0, 0);
        let moved = |length: usize| {
            (0..length).map(|k| start.get(k).unwrap_or(&0.0) + 0.2 * (1.0 + k as f64).sin()).collect::<Vec<_>>()
        };
        let mut objective = problem.objective().unwrap();
        check(&format!("{label}, {purpose:?}"), &moved(start.len()), |position, gradient| {
            objective.evaluate(position, gradient)
        });
        drop(objective);
        if purpose == Purpose::Sample {
            let mut target = Target::new(problem, &start).expect(label);
            for probes in [vec![], vec![start.clone()]] {
                target.spare_weak_weights(&probes);
                let mut density = target.density().unwrap();
                let label = format!("{label}, sampled with {} probes", probes.len());
                check(&label, &moved(density.dimension()), |position, gradient| density.evaluate(position, gradient));
            }
            if target.try_non_centred(true) {
                let (mut density, label) = (target.density().unwrap(), format!("{label}, non-centred"));
                check(&label, &moved(density.dimension()), |position, gradient| density.evaluate(position, gradient));
            }
        }
    }
}

#[test]
fn for_every_family_and_solver() {
    for (family, response) in RESPONSES {
        for formula in PREDICTORS.map(|predictor| format!("{response} ~ {predictor}")) {
            check_every_purpose(&format!("{family}: {formula}"), &model(family, &formula, &[]));
        }
    }
}

/// Non-centred coordinates whiten a few kernel matrices, and only scale the innovations of many.
#[test]
fn for_the_kernel_matrices_of_many_levels() {
    for (family, response) in [("student_t", "y"), ("negative_binomial", "count")] {
        let formula = format!("{response} ~ gp(x, solver=exact) + gp(z, solver=exact, by=successes) + (1 | g)");
        check_purposes(family, &model(family, &formula, &[]).back_end(BackEnd::Sparse), &[Purpose::Sample]);
    }
}

#[test]
fn for_the_student_t_process() {
    for predictor in PREDICTORS {
        check_every_purpose(predictor, &gaussian(&format!("y ~ {predictor}"), &[]).conjugate(2.0, 0.5));
    }
}

#[test]
fn for_noise_with_its_own_formula() {
    for family in ["gaussian", "student_t"] {
        for sigma in ["~ w + gp(z, m=4, c=2)", "~ gp(z, solver=exact)"] {
            check_every_purpose(
                sigma,
                &model(family, "y ~ gp(x, solver=exact)", &[sigma, "sigma.gp1.sd=half_normal(0.3)"]),
            );
        }
    }
}

#[test]
fn for_priors_that_are_not_normal() {
    let priors = [
        "intercept=student_t(3,0,2)",
        "b.w=gamma(2,4)",
        "b.z=uniform(-2,3)",
        "gp1.lengthscale=uniform(0.2,3)",
        "gp1.sd=exponential(1)",
    ];
    for (family, response) in [("gaussian", "y"), ("poisson", "count")] {
        for solver in ["solver=exact", "m=6, c=2"] {
            check_every_purpose(family, &model(family, &format!("{response} ~ w + z + gp(x, {solver})"), &priors));
        }
    }
}

#[test]
fn for_known_noise() {
    for response in ["y | se(s)", "y | se(s, sigma=true)"] {
        for formula in PREDICTORS.map(|predictor| format!("{response} ~ {predictor}")) {
            check_every_purpose(&formula, &gaussian(&formula, &[]));
        }
    }
}

#[test]
fn for_shapes_and_kernels_that_are_not_stationary() {
    let terms = [
        "gp(x, z, kernel=matern) + gp(w, kernel=linear)",
        "gp(x, z, kernel=rq, separable=true) + gp(z, kernel=brownian)",
        "gp(z, w, kernel=polynomial, degree=2) * gp(x, kernel=matern, nu=0.9)",
        "gp(x, kernel=matern, nu=0.9, m=8, c=2)",
    ];
    for (family, response) in [("gaussian", "y"), ("poisson", "count")] {
        terms
            .into_iter()
            .for_each(|term| check_every_purpose(term, &model(family, &format!("{response} ~ {term}"), &[])));
    }
}

#[test]
fn for_a_chain_with_harmonics() {
    for (family, response) in [("gaussian", "y"), ("poisson", "count")] {
        let formula = format!("{response} ~ w * gp(x, kernel=matern32, solver=exact) * periodic(z, period=3)");
        check_every_purpose(&formula, &model(family, &formula, &[]));
    }
}

#[test]
fn for_latent_nearest_neighbours() {
    let predictors = [
        "w + gp(x, z, kernel=matern32, neighbours=3) + (1 | g)",
        "gp(x, z, kernel=matern12, by=g, neighbours=3) + w * gp(x, z, kernel=rq) + gp(w, kernel=matern32, solver=exact)",
    ];
    for (family, response) in &RESPONSES[1..] {
        for formula in predictors.map(|predictor| format!("{response} ~ {predictor}")) {
            check_on_one_back_end(&format!("{family}: {formula}"), &model(family, &formula, &[]));
        }
    }
    let sigma = ["~ gp(x, z, kernel=matern32, neighbours=3)", "sigma.gp1.sd=half_normal(0.3)"];
    check_on_one_back_end("sigma", &gaussian("y ~ gp(x, solver=exact)", &sigma));
}

#[test]
fn for_the_families_on_dual_numbers() {
    for (family, response) in FURTHER_RESPONSES {
        for formula in [PREDICTORS[0], PREDICTORS[4]].map(|predictor| format!("{response} ~ {predictor}")) {
            check_every_purpose(&format!("{family}: {formula}"), &model(family, &formula, &[]));
        }
    }
}

#[test]
fn for_other_links_and_a_formula_for_any_parameter() {
    for (family, response) in [("bernoulli", "binary"), ("ordinal", "class")] {
        for link in [Link::Probit, Link::Cloglog] {
            check_every_purpose(family, &model(family, &format!("{response} ~ {}", PREDICTORS[0]), &[]).link(link));
        }
    }
    for (family, response, parameter) in [
        ("gamma", "positive", "shape"),
        ("negative_binomial", "I(binary * count)", "shape"),
        ("hurdle_gamma", "I(binary * positive)", "hu"),
    ] {
        let model = model(family, &format!("{response} ~ {}", PREDICTORS[0]), &[]);
        check_every_purpose(family, &model.formula(parameter, Predictor::new().term(Term::linear("z"))));
    }
}

#[test]
fn for_group_slopes_and_the_horseshoe() {
    for (family, response) in [("gaussian", "y"), ("poisson", "count")] {
        let with = |terms: &str| model(family, &format!("{response} ~ {terms}"), &[]);
        check_on_one_back_end("correlated", &with("x * w + (1 + x + z | g)"));
        check_every_purpose("uncorrelated", &with("gp(x, m=5, c=2) + (z || g)"));
        check_purposes("horseshoe", &with("w + (1 | g, prior=horseshoe)"), &[Purpose::Sample]);
    }
}

#[test]
fn for_estimated_periods() {
    let predictors: [(&str, &[&str]); 5] = [
        ("periodic(x) * gp(z)", &["periodic1.period=lognormal(0.7,1)"]),
        ("w + gp(x, kernel=cosine, by=g)", &["gp1.period=uniform(1,5)"]),
        ("gp(x, kernel=oscillator) + gp(z, m=5, c=2)", &[]),
        (
            "gp(x, kernel=matern32, solver=exact) + gp(x, kernel=oscillator) + gp(x, kernel=oscillator)",
            &["gp3.quality=lognormal(-1.5,1)"],
        ),
        ("gp(x, kernel=oscillator) * gp(z)", &[]),
    ];
    for (family, response) in [("gaussian", "y"), ("poisson", "count")] {
        for (terms, priors) in predictors {
            check_every_purpose(terms, &model(family, &format!("{response} ~ {terms}"), priors));
        }
    }
}

#[test]
fn for_curves_that_are_unshared_or_add_to_zero() {
    for (family, response) in [("gaussian", "y"), ("poisson", "count")] {
        for tie in ["shared=false", "zero_sum=true"] {
            for options in ["solver=exact", "m=5, c=2", "kernel=matern32, solver=exact"] {
                let formula = format!("{response} ~ gp(x, by=g, {tie}, {options})");
                check_every_purpose(&formula, &model(family, &formula, &[]));
            }
        }
    }
}

#[test]
fn for_correlated_curves() {
    for (family, response) in [("gaussian", "y"), ("poisson", "count")] {
        for rest in [
            "solver=exact)",
            "m=5, c=2) + (1 | g)",
            "kernel=matern32, solver=exact)",
            "kernel=matern12, solver=exact) * periodic(x, period=2)",
            "kernel=oscillator)",
            "kernel=matern12, neighbours=4)",
        ] {
            let formula = format!("{response} ~ gp(x, by=g, correlated=true, {rest}");
            check_every_purpose(&formula, &model(family, &formula, &[]));
        }
    }
}

#[test]
fn for_given_distances() {
    let matrix = Table::new().column("a", [0.0, 1.0, 3.0]).column("b", [1.0, 0.0, 1.0]).column("c", [3.0, 1.0, 0.0]);
    for plain in [Model::gaussian("y"), Model::poisson("count")] {
        let apart = Gp::on(["g"]).distances(matrix.clone());
        check_every_purpose("distances", &plain.term(apart.clone()).term(apart.kernel(Matern32) * Gp::on(["x"])));
    }
}

#[test]
fn for_rows_that_observe_a_derivative() {
    for terms in [
        "x + gp(x, z, solver=exact) + gp(z, kernel=matern12, solver=exact) + (x | g)",
        "gp(x, z, kernel=matern32, iso=true, solver=exact) + x * gp(x, kernel=matern52, solver=exact, by=g, correlated=true)",
        "gp(x, kernel=rq) * periodic(x, period=3) + gp(x, z, kernel=polynomial, degree=3)",
        "gp(x, kernel=oscillator) + spline(x)",
        "gp(x, m=6, c=2) + gp(x, z, m=3, c=2, by=g)",
    ] {
        for family in ["gaussian", "student_t"] {
            check_every_purpose(terms, &model(family, &format!("y | derivative(d, x) ~ {terms}"), &[]));
        }
    }
    check_on_one_back_end(
        "neighbours",
        &gaussian("y | derivative(d, x) ~ gp(x, z, kernel=matern52, neighbours=4)", &[]),
    );
}
