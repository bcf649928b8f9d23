//! Any text is an error, or a prior that reads back as it prints and can be drawn from or is refused.

#![no_main]

use eigenfield::io::parse_prior;
use eigenfield::prelude::*;

libfuzzer_sys::fuzz_target!(|text: &str| {
    let prior = match parse_prior(text) {
        Ok(prior) => prior,
        Err(error) => return assert!(!error.to_string().is_empty()),
    };
    assert!(parse_prior(&prior.to_string()).is_ok(), "{prior}");
    let table = Table::new().column("y", [1.0, 2.0, 4.0]);
    for parameter in ["intercept", "sigma"] {
        let model = Model::gaussian("y").prior(parameter, prior);
        if let Ok(curves) = model.draw_prior(&table, Predict::response().threads(1), 2, 0) {
            assert!(curves.iter().flatten().all(|value| value.is_finite()));
        }
    }
});
