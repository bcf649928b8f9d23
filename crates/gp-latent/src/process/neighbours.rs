use std::sync::Arc;

use faer::Mat;
use gp_base::linalg::{Singular, column, column_mut};
use gp_exact::internal::{Conditioning, Pattern, PrecisionAdjoint, RootLayout, Sensitivity, Vecchia};
use gp_kernels::Covariance;
use gp_kernels::internal::Points;

use super::kernel_matrices::NUGGET;

/// An incomplete factor keeps its changes among a site's nearest neighbours. With half as many again as were asked for,
/// and some more if those are few, its error in the evidence is about that of the neighbours themselves.
fn near_count(neighbours: usize) -> usize {
    (neighbours + neighbours / 2 + 4).max(32)
}

/// The form in which the back end takes the prior.
enum Form {
    /// WᵀW, for an exact factor.
    Precision(Pattern),
    /// Wᵀ, for an incomplete one.
    Root(RootLayout),
}

/// A process at some sites, whose prior precision is the WᵀW of Vecchia's approximation.
#[derive(Clone)]
pub struct NeighbourPrior {
    covariance: Covariance,
    parameters: Vec<usize>,
    sites: Arc<Points>,
    /// The site whose variance sets the nugget, and that nugget once for each site.
    widest: Points,
    nuggets: Vec<f64>,
    form: Arc<Form>,
    vecchia: Vecchia,
}

impl NeighbourPrior {
    /// Each of the `sites` gets at least `count` neighbours, which are its nearest under the `covariance` as it is now.
    /// `parameters` gives the model's parameter for each of the covariance's.
    ///
    /// If it `is_incomplete`, the posterior gets an incomplete factor. That needs a rough kernel, and a model in which no
    /// other block has a correlation.
    pub fn new(
        covariance: Covariance,
        parameters: Vec<usize>,
        sites: Points,
        count: usize,
        is_incomplete: bool,
    ) -> Self {
        let coordinates = covariance.scaled_coordinates(&sites);
        let conditioning = Conditioning::new(&coordinates, count);
        let form = match is_incomplete {
            true => Form::Root(RootLayout::new(&conditioning, &coordinates, near_count(count))),
            false => Form::Precision(Pattern::new(&conditioning)),
        };
        let variances = (0..sites.count()).map(|site| (covariance.variance(&sites, site), site as u32));
        let mut widest = sites.selection();
        widest.select(&sites, variances.max_by(|a, b| a.0.total_cmp(&b.0)).map(|(_, site)| site).as_slice());
        Self {
            covariance,
            parameters,
            widest,
            nuggets: vec![0.0; sites.count()],
            sites: Arc::new(sites),
            form: Arc::new(form),
            vecchia: Vecchia::new(Arc::new(conditioning)),
        }
    }

    /// The two sites of each entry in the lower triangle of the precision, unless that is never formed.
    pub(crate) fn entries(&self) -> &[[u32; 2]] {
        if let Form::Precision(pattern) = &*self.form { pattern.entries() } else { &[] }
    }

    /// The entries of Wᵀ, if the factor is to be incomplete.
    pub(crate) fn root_layout(&self) -> Option<&RootLayout> {
        if let Form::Root(layout) = &*self.form { Some(layout) } else { None }
    }

    /// Moves to these `values` of the parameters, and writes the `entries` of the precision or else of its root.
    pub(crate) fn set(&mut self, values: &[f64], entries: &mut [f64]) -> Result<(), Singular> {
        self.covariance.set_parameters(self.parameters.iter().map(|&parameter| values[parameter]));
        self.nuggets.fill(NUGGET * self.covariance.variance(&self.widest, 0));
        self.vecchia.factor(&self.covariance, &self.sites, &self.nuggets)?;
        match &*self.form {
            Form::Precision(pattern) => self.vecchia.write_precision(pattern, entries),
            Form::Root(layout) => self.vecchia.write_root(layout, entries),
        }
        Ok(())
    }

    /// That of the covariance.
    pub(crate) fn log_determinant(&self) -> f64 {
        self.vecchia.log_determinant()
    }

    /// Wx, which is standard normal under the prior.
    pub(crate) fn whiten(&self, x: &[f64]) -> Vec<f64> {
        let mut whitened = vec![0.0; x.len()];
        self.vecchia.whiten(column(x), column_mut(&mut whitened));
        whitened
    }

    /// Wᵀε, whose covariance is the precision if ε is standard normal.
    pub(crate) fn colour(&self, noise: &[f64]) -> Vec<f64> {
        self.vecchia.finish_solve(column(noise)).col_as_slice(0).to_vec()
    }

    /// Adds to the `gradient` by the parameters. The other two arguments are those of a [`PrecisionAdjoint`].
    pub(crate) fn pull_back(&self, entries: &[f64], perturbation: Option<[&[f64]; 2]>, gradient: &mut [f64]) {
        let sensitivity = match &*self.form {
            Form::Precision(pattern) => Sensitivity::Precision(pattern, entries),
            Form::Root(layout) => Sensitivity::Root(layout, entries),
        };
        let adjoint = PrecisionAdjoint { sensitivity, perturbation };
        let (observed, rates) = ((&*self.sites, &self.nuggets[..]), vec![NUGGET; self.nuggets.len()]);
        // The blocks have all been factored. Should one fail now, the caller sees that the gradient is not finite.
        let Ok(found) = self.vecchia.pull_back_precision(&self.covariance, observed, adjoint, &rates) else {
            return gradient.fill(f64::NAN);
        };
        let (by_variance, mut through_nugget) = (found[self.parameters.len()], vec![0.0; self.parameters.len()]);
        self.covariance.contract(&self.widest, &Mat::full(1, 1, by_variance), &mut through_nugget);
        for ((&parameter, direct), through_nugget) in self.parameters.iter().zip(found).zip(through_nugget) {
            gradient[parameter] += direct + through_nugget;
        }
    }
}
