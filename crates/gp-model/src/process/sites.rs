//! Which exact terms share their sites, and where those are.

use std::ops::Range;

use faer::{Mat, MatRef};
use gp_kernels::internal::Regularity;
use gp_latent::{Chain, Sparsity, Units};

use crate::back_end::BackEnd;
use crate::design::{Design, ExactSum};
use crate::runs::runs_of_equal_rows;
use crate::terms::{ChainForm, Smooth};

/// Some exact terms of one predictor, at the distinct training values of their inputs.
pub(crate) struct Process {
    pub predictor: usize,
    pub components: Vec<usize>,
    pub first_weight: usize,
    /// The variable whose levels are independent.
    pub by: Option<usize>,
    pub sparsity: Sparsity,
    /// A training row for each site.
    pub site_rows: Vec<usize>,
    /// Whether nearest neighbours stand in for its kernel matrices.
    pub has_neighbours: bool,
    /// Whether the posterior of its values then has an incomplete factor.
    pub is_incomplete: bool,
}

/// Up to so many sites, an exact factor of nearest neighbours is as quick as an incomplete one.
const MOST_SITES_OF_EXACT_FACTOR: usize = 1000;

/// Beside an incomplete factor, group effects and `by` curves become dense columns, each of which takes a solve. With
/// more of them than this, the exact factor is as quick on a few thousand sites.
const MOST_DENSE_LEVELS: usize = 200;

/// What decides the form of each exact term.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) struct Arrangement {
    pub back_end: BackEnd,
    pub has_neighbours: bool,
}

impl Design {
    /// That of a design that has been assembled.
    pub(crate) fn arrangement(&self) -> Arrangement {
        Arrangement { back_end: self.back_end, has_neighbours: self.neighbours.is_some() }
    }
}

/// The terms of a process, before its sites are found.
struct Members<'a> {
    predictor: usize,
    components: Vec<usize>,
    by: Option<usize>,
    /// The variables that tell sites apart, with `by` first.
    variables: Vec<usize>,
    chain: Option<&'a Smooth>,
    has_neighbours: bool,
}

fn members(design: &Design, arrangement: Arrangement) -> Vec<Members<'_>> {
    let mut all: Vec<Members<'_>> = Vec::new();
    let is_sparse = arrangement.back_end == BackEnd::Sparse;
    for (index, smooth) in design.exact_terms().filter(|_| is_sparse || !design.is_collapsed) {
        let (predictor, by) = (design.components[index].predictor, smooth.independent_by().filter(|_| is_sparse));
        let form = smooth.as_chain().filter(|_| is_sparse);
        let has_neighbours = arrangement.has_neighbours && design.takes_neighbours(smooth);
        let inputs: Vec<usize> =
            form.as_ref().map_or_else(|| smooth.site_variables().collect(), |form| vec![form.variable]);
        let variables: Vec<usize> = by.into_iter().chain(inputs).collect();
        let has_same_sites = |other: &Members<'_>| {
            other.by == by
                && variables.iter().all(|variable| other.variables.contains(variable))
                && other.variables.iter().all(|variable| variables.contains(variable))
        };
        let can_join = |other: &&mut Members<'_>| {
            other.predictor == predictor
                && form.is_none()
                && other.chain.is_none()
                && other.has_neighbours == has_neighbours
                && (!is_sparse || has_same_sites(other))
        };
        match all.iter_mut().find(can_join) {
            Some(other) => {
                other.components.push(index);
                other.variables.extend(variables);
            }
            None => all.push(Members {
                predictor,
                components: vec![index],
                by,
                variables,
                chain: form.map(|_| smooth),
                has_neighbours,
            }),
        }
    }
    all
}

/// For a model that has `only` one process, on so many `sites`.
///
/// What an incomplete factor drops is small only where near neighbours screen off far ones, which takes a rough kernel
/// and few inputs. On real tables it was too inaccurate for Matérn 5/2, and for Matérn 3/2 in three inputs.
fn suits_incomplete_factor(design: &Design, (only, sites): (&Members<'_>, usize), inputs: MatRef<'_, f64>) -> bool {
    let is_rough = |smooth: &Smooth| match &smooth.factors[..] {
        [factor] => matches!(
            (Regularity::of(&*factor.kernel), smooth.axes().count()),
            (Some(Regularity::Finite(1)), ..=3) | (Some(Regularity::Finite(2)), ..=2)
        ),
        _ => false,
    };
    let mut by_level = design.components.iter().filter_map(|component| component.sparsity(&design.variables, inputs));
    let add = |count: usize, Sparsity { units, .. }| (!units.are_correlated()).then(|| count + units.weight_count());
    only.has_neighbours
        && sites > MOST_SITES_OF_EXACT_FACTOR
        && only.components.iter().filter_map(|&index| design.components[index].kind.as_smooth()).all(is_rough)
        && by_level.try_fold(0, add).is_some_and(|count| count <= MOST_DENSE_LEVELS)
}

/// The narrowest gap at which a Matérn chain may be cut, if its prior bounds its lengthscale ℓ.
///
/// The precision across a gap is about (ℓ/gap)²ᵛ times the prior's, and a cut loses that factor in accuracy. The back end
/// measures the loss, so a fit that goes far beyond its prior is warned of rounding.
fn narrowest_cut(design: &Design, smooth: &Smooth, form: &ChainForm<'_>) -> Option<f64> {
    // This leaves six digits at a lengthscale two sds above the default prior's median.
    const LARGEST_LOSS: f64 = 1e10;
    const LONGEST_OVER_TYPICAL: f64 = 8.0;
    let [lengthscale] = form.parameters[..] else { return None };
    let parameter = Some(&design.parameters[lengthscale]).filter(|_| smooth.coregion.is_none())?;
    let longest = parameter.fixed().or_else(|| Some(LONGEST_OVER_TYPICAL * parameter.prior?.typical()?))?;
    Some(longest / LARGEST_LOSS.powf(((2 * form.process.order() - 1) as f64).recip()))
}

impl Process {
    /// Those that a `design` has in this `arrangement`, at the training `inputs`.
    pub fn find(design: &Design, arrangement: Arrangement, inputs: MatRef<'_, f64>) -> Vec<Self> {
        let mut all: Vec<Self> = Vec::new();
        let members = members(design, arrangement);
        let is_alone = members.len() == 1;
        for own in members {
            let (order, lengths) = runs_of_equal_rows(inputs, &own.variables);
            let is_incomplete = is_alone && suits_incomplete_factor(design, (&own, lengths.len()), inputs);
            let Members { predictor, components, by, chain, has_neighbours, .. } = own;
            let (mut site_of_row, mut site_rows) = (vec![0; order.len()], vec![0; lengths.len()]);
            let site_of_each = lengths.iter().enumerate().flat_map(|(site, &length)| std::iter::repeat_n(site, length));
            order.iter().zip(site_of_each).for_each(|(&row, site)| (site_of_row[row], site_rows[site]) = (site, row));

            let level = |&row: &usize| by.map_or(0, |by| inputs[(row, by)] as usize);
            let units = match chain.and_then(|smooth| Some((smooth, smooth.as_chain()?))) {
                Some((smooth, form)) => Units::Chain(Chain {
                    order: form.process.order() * smooth.sds().len(),
                    copies: smooth.chain_loadings().basis.map_or(1, |basis| basis.size()),
                    axis: form.variable,
                    grouping: by,
                    sites: site_rows.iter().map(|row| (level(row), inputs[(*row, form.variable)])).collect(),
                    narrowest_cut: narrowest_cut(design, smooth, &form).unwrap_or(f64::INFINITY),
                }),
                None if has_neighbours => Units::Levels { count: site_rows.len(), width: 1 },
                None => {
                    let is_start = |&site: &usize| site == 0 || level(&site_rows[site]) != level(&site_rows[site - 1]);
                    let starts = (0..site_rows.len()).filter(is_start).chain([site_rows.len()]).collect();
                    Units::Matrices { starts }
                }
            };
            let weights_in_a_site = units.weight_count() / site_rows.len();
            // The states of correlated curves stand end to end, and a row reads that of its own level.
            let within_site = |row: usize| {
                chain.map_or(0, |smooth| smooth.output(inputs, row) * weights_in_a_site / smooth.sds().len())
            };
            let first_of_row = site_of_row
                .into_iter()
                .enumerate()
                .map(|(row, site)| site * weights_in_a_site + within_site(row))
                .collect();
            let (first_weight, sparsity) = (Self::weight_count(&all), Sparsity { units, first_of_row });
            all.push(Self {
                predictor,
                components,
                first_weight,
                by,
                sparsity,
                site_rows,
                has_neighbours,
                is_incomplete,
            });
        }
        all
    }

    /// The number of weights in `all` of a model's processes.
    pub fn weight_count(all: &[Self]) -> usize {
        all.last().map_or(0, |last| last.weights().end)
    }

    pub fn weights(&self) -> Range<usize> {
        self.first_weight..self.first_weight + self.sparsity.units.weight_count()
    }

    /// The chain, and the term that it belongs to.
    pub fn as_chain<'a>(&'a self, design: &'a Design) -> Option<(&'a Chain, &'a Smooth)> {
        let Units::Chain(chain) = &self.sparsity.units else { return None };
        Some((chain, design.components[self.components[0]].kind.as_smooth()?))
    }

    /// The sum of its terms that are `included`.
    pub fn sum(&self, design: &Design, included: impl Fn(usize) -> bool) -> Option<ExactSum> {
        let components = self.components.iter().filter(|&&index| included(index));
        ExactSum::of_all(components.filter_map(|&index| design.components[index].kind.as_smooth()))
    }

    /// The training `inputs` at some of the `sites`.
    pub fn site_inputs(&self, inputs: MatRef<'_, f64>, sites: Range<usize>) -> Mat<f64> {
        Mat::from_fn(sites.len(), inputs.ncols(), |site, variable| {
            inputs[(self.site_rows[sites.start + site], variable)]
        })
    }
}
