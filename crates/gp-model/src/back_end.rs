use serde::{Deserialize, Serialize};

/// How the posterior precision of the weights is factored.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum BackEnd {
    #[default]
    Dense,
    Sparse,
}
