//! The library as a whole, in one binary so that it links once.

mod automatic_basis;
mod back_ends;
mod calibration;
mod criteria;
mod defaults;
mod dense;
mod flat_limit;
mod forecasts;
mod gradients;
mod hazards;
mod ill_posed;
mod kernels_and_noise;
mod laplace;
mod large_data;
mod latent_maps;
mod maps;
mod point_estimates;
mod prediction;
mod samplers;
mod sampling;
mod saved_fits;
mod scale_sweep;
mod sparse_models;
mod support;
mod sweep;
mod time_series;
