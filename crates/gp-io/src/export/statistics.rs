//! What the sampler reports of each draw.

use gp_mcmc::Transition;

/// Something that the sampler reports of each draw, with the names that other programs know it by.
#[derive(Clone, Copy)]
pub(super) struct Statistic {
    pub in_stan: &'static str,
    pub in_arviz: &'static str,
    pub read: fn(&Transition) -> f64,
}

pub(super) const STATISTICS: [Statistic; 7] = [
    Statistic { in_stan: "lp__", in_arviz: "lp", read: Transition::log_density },
    Statistic { in_stan: "accept_stat__", in_arviz: "acceptance_rate", read: Transition::acceptance },
    Statistic { in_stan: "stepsize__", in_arviz: "step_size", read: Transition::step_size },
    Statistic { in_stan: "treedepth__", in_arviz: "tree_depth", read: |own| own.depth() as f64 },
    Statistic { in_stan: "n_leapfrog__", in_arviz: "n_steps", read: |own| own.gradients() as f64 },
    Statistic { in_stan: "divergent__", in_arviz: "diverging", read: |own| own.is_divergent().into() },
    Statistic { in_stan: "energy__", in_arviz: "energy", read: Transition::energy },
];
