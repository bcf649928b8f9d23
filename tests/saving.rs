//! The memory that saving and opening a fit take. One test, as the allocator's counts are the process's.

mod counting;

use counting::with_peak;
use eigenfield::prelude::*;

#[test]
fn a_fit_is_written_and_read_as_a_stream() {
    const BUFFERS: usize = 100_000;
    let table = Table::new().column("x", [1.0, 2.0, 4.0]).column("y", [2.0, 1.0, 5.0]);
    let model = Model::gaussian("y").term(Term::linear("x")).fix("sigma", 1.0);
    let sampled = Nuts::new().draws(15_000).sample(&model, &table).unwrap();
    assert!(with_peak(|| eigenfield::io::write_draws(&sampled, std::io::sink()).unwrap()).1 < BUFFERS);

    let (fit, file) = (Fit::from(sampled), tempfile::NamedTempFile::new().unwrap());
    assert!(with_peak(|| fit.save(&file).unwrap()).1 < BUFFERS);
    // The file names every field of every draw, so it is larger than the fit is in memory.
    let length = std::fs::metadata(&file).unwrap().len() as usize;
    let (opened, peak) = with_peak(|| Fit::open(&file).unwrap());
    assert!(length > 50 * BUFFERS && peak < length, "{peak} bytes for a file of {length}");
    assert_eq!(opened.to_json(), fit.to_json());
}
