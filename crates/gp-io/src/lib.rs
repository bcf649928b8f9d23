//! Tables, formulas and saved fits for Gaussian-process models.
