//! The list of back ends. A new one is a variant here, and a line in the conformance suite.

use crate::back_end::BackEnd;
use crate::dense::DenseEngine;
use crate::sparse::SparseEngine;

/// A model's blocks, arranged for one back end. Threads share it, and each makes its own [`BackEnd`].
#[allow(missing_docs)]
pub enum Engine {
    Dense(Box<DenseEngine>),
    Sparse(Box<SparseEngine>),
}

impl Engine {
    /// A workspace for one thread.
    pub fn back_end(&self) -> Box<dyn BackEnd + '_> {
        match self {
            Self::Dense(engine) => Box::new(engine.back_end()),
            Self::Sparse(engine) => Box::new(engine.back_end()),
        }
    }
}

impl From<DenseEngine> for Engine {
    fn from(engine: DenseEngine) -> Self {
        Self::Dense(Box::new(engine))
    }
}

impl From<SparseEngine> for Engine {
    fn from(engine: SparseEngine) -> Self {
        Self::Sparse(Box::new(engine))
    }
}
