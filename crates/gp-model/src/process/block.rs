//! A process as a block of the latent vector.

use faer::MatRef;
use gp_base::{Breakdown, Error};
use gp_latent::{
    Block, BlockColumns, Correlation, CoupledChains, KernelMatrices, MarkovChain, NeighbourPrior, Scales, Transitions,
};

use super::sites::Process;
use crate::design::{Design, Neighbours};
use crate::terms::{SharedSd, by_rows, unit_scales};

type ProcessPrior = (Box<dyn Scales>, Box<dyn Transitions>);

impl Process {
    /// Its scales, which repeat after one for each copy, and its transitions.
    pub fn prior(&self, design: &Design, inputs: MatRef<'_, f64>) -> Result<ProcessPrior, Error> {
        if let Some((chain, smooth)) = self.as_chain(design) {
            let form = smooth.chain_form().ok_or(Breakdown::NotFinite)?;
            let scales = smooth.chain_loadings().spectral_scales().unwrap_or_else(|| SharedSd::uniform(smooth.sd()));
            let single: Box<dyn Transitions> = Box::new(MarkovChain::new(chain, form.process, form.parameters));
            let Some(coregion) = &smooth.coregion else { return Ok((scales, single)) };
            let between = (coregion.transitions(), coregion.size());
            return Ok((scales, Box::new(CoupledChains::new((single, form.process.order()), between))));
        }
        let (sum, units) = (self.sum(design, |_| true).ok_or(Breakdown::NotFinite)?, &self.sparsity.units);
        let sites = (0..units.count()).map(|unit| sum.points(self.site_inputs(inputs, units.weights(unit)).as_ref()));
        let sites = sites.collect::<Result<_, _>>()?;
        Ok((unit_scales(), Box::new(KernelMatrices::new(sum.covariance, sum.parameters, sites, design.is_collapsed))))
    }

    /// At the training `inputs`.
    pub fn block(&self, design: &Design, inputs: MatRef<'_, f64>) -> Result<Block, Error> {
        let values = match self.as_chain(design) {
            Some((_, smooth)) => by_rows(&smooth.chain_loadings().curve_columns(inputs, None)),
            None => vec![1.0; inputs.nrows()],
        };
        let (scales, correlation) = match design.neighbours.as_ref().filter(|_| self.has_neighbours) {
            Some(Neighbours { count, values, .. }) => {
                let sum = self.sum(design, |_| true).ok_or(Breakdown::NotFinite)?.at(values);
                let sites = sum.points(self.site_inputs(inputs, 0..self.site_rows.len()).as_ref())?;
                let prior = NeighbourPrior::new(sum.covariance, sum.parameters, sites, *count, self.is_incomplete);
                (unit_scales(), Correlation::Neighbours(Box::new(prior)))
            }
            None => self.prior(design, inputs).map(|(scales, own)| (scales, Correlation::Transitions(own)))?,
        };
        let columns = BlockColumns::Local { sparsity: self.sparsity.clone(), values };
        Ok(Block { predictor: self.predictor, columns, scales, correlation: Some(correlation) })
    }
}
