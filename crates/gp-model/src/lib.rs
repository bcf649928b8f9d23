//! Gaussian-process models, their log densities and their predictions.
