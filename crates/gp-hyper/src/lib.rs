//! Empirical Bayes for Gaussian-process models.
