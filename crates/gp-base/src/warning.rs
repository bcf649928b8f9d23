use std::fmt;

use serde::{Deserialize, Serialize};

/// Something that limits how far a result can be trusted, and what to do about it.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Warning {
    code: String,
    message: String,
}

impl Warning {
    #[doc(hidden)]
    pub fn new(code: &str, message: String) -> Self {
        Self { code: code.into(), message }
    }

    /// A stable name for the kind of warning, such as `divergences`.
    pub fn code(&self) -> &str {
        &self.code
    }

    /// The cause and the remedy, in words.
    pub fn message(&self) -> &str {
        &self.message
    }
}

impl fmt::Display for Warning {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.message)
    }
}
