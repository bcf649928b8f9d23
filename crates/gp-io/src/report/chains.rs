//! Trace and rank plots.

use gp_mcmc::ParameterSummary;
use gp_model::internal::{Domain, Outline};

use super::curves::{sorted, spread};
use super::section::{MOST_FIGURES, Section};
use crate::figure::{COLOURS, HALF, Ink, Mark};
use crate::{Error, Figure, Fit};

const SIZE: (u32, u32) = (HALF.0, 220);
const TRACE_POINTS: usize = 1000;
const RANK_BINS: usize = 20;

pub(super) fn section(fit: &Fit, outline: &Outline<'_>) -> Result<Section, Error> {
    let Fit::Sampled(fit) = fit else { return Ok(Section::new("Chains", "A point fit has no chains to check.")) };
    let text = "The traces should overlap and show no drift. Each chain's ranks among all the draws should be level \
                with its line: a hump or a slope is a chain that keeps to one part of the posterior.";
    let mut section = Section::new("Chains", text);
    let mut free: Vec<_> =
        fit.parameters().iter().zip(fit.posterior().parameters()).filter(|(own, _)| !own.is_fixed()).collect();
    let rhat = |own: &ParameterSummary| own.diagnostics().map_or(f64::INFINITY, |chains| chains.rhat());
    if free.len() > MOST_FIGURES {
        free.sort_by(|a, b| rhat(b.0).total_cmp(&rhat(a.0)));
    }
    section.note_omitted(free.len(), MOST_FIGURES, "parameters, those with the highest R-hat,");
    section.note_omitted(fit.chains(), COLOURS, "chains");
    section.note_omitted(fit.draws_per_chain(), TRACE_POINTS, "draws of each trace");
    let (length, shown) = (fit.draws_per_chain(), fit.chains().min(COLOURS));
    for (own, info) in free.into_iter().take(MOST_FIGURES) {
        let (name, draws) = (own.name(), fit.draws(own.name())?);
        let point = |index: usize| [(index % length + 1) as f64, draws[index]];
        let mut trace = Figure::new(&format!("{name}: trace"), "draw", "").size(SIZE);
        for chain in 0..shown {
            let points = spread(length, TRACE_POINTS).into_iter().map(|draw| point(chain * length + draw));
            trace = trace.layer("", Ink::Colour(chain), Mark::Trace(points.collect()));
        }
        if fit.divergences() > 0 {
            let divergent = (0..shown * length).filter(|&index| fit.transitions()[index].is_divergent());
            trace =
                trace.layer("divergent", Ink::Grey, Mark::Points(divergent.take(TRACE_POINTS).map(point).collect()));
        }
        section.show(format!("trace {name}"), if outline.is_positive(info.index) { trace.log_y() } else { trace });
        section.show(
            format!("rank {name}"),
            ranks(&format!("{name}: ranks, R-hat {:.3}", rhat(own)), &draws, length, shown),
        );
    }
    Ok(section)
}

/// For each of the first chains, how many of its draws fall in each equal range of ranks.
fn rank_counts(draws: &[f64], length: usize, chains: usize) -> Vec<Vec<f64>> {
    let (all, bins) = (sorted(draws.iter().copied()), RANK_BINS.min(length));
    let of_chain = |chain: &[f64]| {
        let mut counts = vec![0.0; bins];
        for &draw in chain {
            let twice_rank = all.partition_point(|&own| own < draw) + all.partition_point(|&own| own <= draw) - 1;
            counts[twice_rank * bins / (2 * all.len())] += 1.0;
        }
        counts
    };
    draws.chunks(length).take(chains).map(of_chain).collect()
}

fn ranks(title: &str, draws: &[f64], length: usize, chains: usize) -> Figure {
    let counts = rank_counts(draws, length, chains);
    let (total, bins) = (draws.len() as f64, counts[0].len() as f64);
    let unit = 0.9 / counts.iter().flatten().copied().fold(0.0, f64::max);
    let labels = Domain::Levels((1..=chains).map(|chain| chain.to_string()).collect());
    let add_chain = |figure: Figure, (chain, counts): (usize, Vec<f64>)| {
        let (floor, edge) = (chain as f64 - 0.45, |bin: usize| bin as f64 * total / bins);
        let bars =
            counts.iter().enumerate().map(|(bin, count)| [edge(bin), edge(bin + 1), floor, floor + unit * count]);
        let even = floor + unit * length as f64 / bins;
        figure.layer("", Ink::Colour(chain), Mark::Bars(bars.collect())).layer(
            "",
            Ink::Grey,
            Mark::Trace(vec![[0.0, even], [total, even]]),
        )
    };
    counts.into_iter().enumerate().fold(Figure::new(title, "rank", "chain").y_domain(&labels).size(SIZE), add_chain)
}

#[cfg(test)]
mod tests {
    #[test]
    fn chains_that_keep_apart_fill_their_own_ranks() {
        let counts = super::rank_counts(&[1.0, 2.0, 3.0, 7.0, 4.0, 5.0, 6.0, 8.0], 4, 2);
        assert_eq!(counts, [[2.0, 1.0, 0.0, 1.0], [0.0, 1.0, 2.0, 1.0]]);
    }
}
