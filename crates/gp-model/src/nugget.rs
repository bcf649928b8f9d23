//! The jitter that keeps the kernel matrix of a latent function positive definite.

use gp_kernels::Covariance;
use gp_kernels::internal::Points;
use gp_latent::NUGGET;

/// The nugget's variance, from the mean prior variance of the sites.
pub(crate) fn nugget(covariance: &Covariance, points: &Points) -> f64 {
    NUGGET * (0..points.count()).map(|site| covariance.variance(points, site)).sum::<f64>() / points.count() as f64
}
