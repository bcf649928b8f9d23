//! What serde hands to a caller holds together, whatever format it came from.

use gp_hsgp::{Basis, Interval};
use gp_io::Fit;
use gp_model::Summariser;
use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::{Value, json};

use crate::support::*;

/// The value comes back from JSON as it is, and is refused with any one of the `changes`.
#[track_caller]
fn assert_guarded<T: Serialize + DeserializeOwned>(value: &T, changes: &[(&str, Value)], words: &str) {
    let whole = serde_json::to_value(value).unwrap();
    assert_eq!(serde_json::to_value(serde_json::from_value::<T>(whole.clone()).unwrap()).unwrap(), whole);
    for (pointer, replacement) in changes {
        let mut changed = whole.clone();
        *changed.pointer_mut(pointer).unwrap() = replacement.clone();
        assert_refused(serde_json::from_value::<T>(changed), &[words]);
    }
}

#[test]
fn a_fit_whose_parts_disagree_is_refused() {
    let table = simulated(8, |_| true);
    let sampled = sample(&model("gaussian", "y ~ x", &[]), &table, 4);
    let changes = [
        ("/chains", json!(0)),
        ("/chains", json!(3)),
        ("/transitions", json!([])),
        ("/summaries", json!([])),
        ("/posterior/weights", json!([])),
    ];
    assert_guarded(&sampled, &changes, "do not agree");
    // JSON cannot hold the infinite degrees of freedom of a normal posterior.
    let point = optimize(&model("gaussian", "y ~ x", &[]).conjugate(2.0, 1.0), &table);
    let changes = [("/estimates", json!([])), ("/posterior/form/Point/degrees_of_freedom", json!(0))];
    assert_guarded(&point, &changes, "do not agree");
}

#[test]
fn a_basis_that_no_constructor_could_make_is_refused() {
    let interval = Interval::new(0.0, 1.0).unwrap();
    assert_guarded(&interval, &[("/half_width", json!(0)), ("/half_width", json!(-1))], "width");
    let changes = [
        ("/axes", json!([])),
        ("/indices", json!([])),
        ("/indices", json!([0, 0, 0])),
        ("/indices/0", json!(u32::MAX)),
    ];
    assert_guarded(&Basis::sines(&[interval; 2], &[2, 3]).unwrap(), &changes, "a basis needs");
    assert_guarded(&Basis::harmonics(7.0, 2).unwrap(), &[("/axes/0/Harmonics/period", json!(0))], "period");
}

#[test]
fn a_data_summary_that_no_rows_could_give_is_refused() {
    let table = simulated(8, |_| true);
    let summary = Summariser::new(&model("gaussian", "y ~ x", &[]), &table).unwrap().summarise(&table).unwrap();
    assert_guarded(&summary, &[("/curvature", json!([1.0])), ("/squares", json!(-1))], "do not agree");
}

#[test]
fn a_streamed_fit_has_the_bytes_of_format_2() {
    let fit = Fit::from(sample(&model("gaussian", "y ~ x", &[]), &simulated(8, |_| true), 500));
    let file = tempfile::NamedTempFile::new().unwrap();
    fit.save(&file).unwrap();
    let payload = rmp_serde::to_vec_named(&fit).unwrap();
    let (length, checksum) = ((payload.len() as u64).to_le_bytes(), crc32fast::hash(&payload).to_le_bytes());
    let expected = [&b"eigenfield fit\r\n\x02\0\0\0"[..], &length, &checksum, &payload].concat();
    assert!(std::fs::read(&file).unwrap() == expected);

    std::fs::write(&file, [&expected[..], b"\n"].concat()).unwrap();
    assert_refused(Fit::open(&file), &["damaged"]);
}
