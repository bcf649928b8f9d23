//! NUTS and convergence diagnostics for Gaussian-process models.
