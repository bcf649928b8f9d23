//! Rows in chunks and in summaries, against the same rows in one table.

use eigenfield::io::TableReader;
use eigenfield::model::{Chunks, DataSummary, Random, Rows, Summariser};
use eigenfield::prelude::*;

use crate::support::*;

const FORMULA: &str = "y ~ w + gp(x, m=30, c=1.5) + periodic(x, period=0.3, m=3) + (1 | g)";
const ROWS: usize = 2000;

/// Sorted by `x`, with a level that comes late and a few gaps.
fn chunk(index: usize) -> Table {
    let mut random = Random::new(1, index as u64);
    let x: Vec<f64> = (0..ROWS).map(|row| (index * ROWS + row) as f64 / 20_000.0).collect();
    let w: Vec<f64> = (0..ROWS).map(|_| random.normal()).collect();
    let y = (0..ROWS).map(|i| {
        // One harmonic alone would have no estimate of its lengthscale.
        let season = 0.1 * (2.0 * (20.944 * x[i]).cos()).exp();
        50.0 + (9.0 * x[i]).sin() + (i % 3) as f64 + season + 0.5 * w[i] + 0.2 * random.normal()
    });
    let table =
        Table::new().text_column("y", y.zip(0..).map(|(y, i)| if i == 7 { "NA".into() } else { y.to_string() }));
    table
        .text_column("g", (0..ROWS).map(|i| if (index, i) == (8, 1001) { "rare" } else { ["a", "b", "c"][i % 3] }))
        .column("x", x)
        .column("w", w)
}

fn as_csv(chunks: std::ops::Range<usize>) -> String {
    let lines = chunks
        .map(chunk)
        .flat_map(|table| (0..ROWS).map(move |row| table.row(row).collect::<Vec<_>>().join(",") + "\r\n"));
    ["y,g,x,w\r\n".into()].into_iter().chain(lines).collect()
}

fn whole() -> Table {
    eigenfield::io::parse_csv(as_csv(0..10).as_bytes()).unwrap()
}

fn fit<'a>(formula: &str, rows: impl Into<Rows<'a>>) -> PointFit {
    EmpiricalBayes::new().method(Method::Reml).optimize(&gaussian(formula, &[]), rows).unwrap()
}

#[track_caller]
fn assert_same(found: &PointFit, expected: &PointFit) {
    assert_close(found.log_evidence(), expected.log_evidence(), 1e-6);
    assert!(distance(&latent(found, &chunk(3)), &latent(expected, &chunk(3))) < 1e-3);
    assert_eq!(found.warnings()[0], expected.warnings()[0]);
}

#[test]
fn chunks_give_the_fit_of_the_whole_table() {
    let (expected, chunks) = (fit(FORMULA, &whole()), Chunks::new(10, |index| Ok(chunk(index))));
    assert_same(&fit(FORMULA, &chunks), &expected);

    let sampled =
        [1, 2].map(|threads| Nuts::new().draws(200).threads(threads).sample(&gaussian(FORMULA, &[]), &chunks).unwrap());
    assert_eq!(sampled[0].draws("sigma"), sampled[1].draws("sigma"));
    assert_close(sampled[0].parameter("sigma").unwrap().mean(), estimate(&expected, "sigma"), 3e-4);
}

#[test]
fn a_basis_is_chosen_for_all_the_rows_and_not_for_the_pilot() {
    let formula = "y ~ w + gp(x, kernel=matern52, solver=hsgp) + (1 | g)";
    let found = fit(formula, &Chunks::new(10, |index| Ok(chunk(index))));
    let exact = fit(&formula.replace("hsgp", "exact"), &whole());
    assert_eq!(codes(found.warnings()), ["missing_rows"]);
    assert!(distance(&latent(&found, &chunk(9)), &latent(&exact, &chunk(9))) < 0.1);
}

#[test]
fn summaries_are_sent_and_merged_in_any_order() {
    let (model, pilot) = (gaussian(FORMULA, &[]), whole());
    let summariser = Summariser::new(&model, &pilot).unwrap();
    let sent = |index: usize| serde_json::to_string(&summariser.summarise(&chunk(index)).unwrap()).unwrap();
    let mut parts = [3, 9, 0, 1, 8, 2, 7, 4, 6, 5]
        .into_iter()
        .map(|index| serde_json::from_str::<DataSummary>(&sent(index)).unwrap());
    let mut total = parts.next().unwrap();
    parts.for_each(|part| total.merge(&part).unwrap());
    assert_eq!(total.row_count(), 19_990);
    assert_same(&fit(FORMULA, Rows::summarised(&pilot, &total)), &fit(FORMULA, &pilot));

    let other = gaussian(&FORMULA.replace("c=1.5", "c=1.6"), &[]);
    assert_refused(
        total.clone().merge(&Summariser::new(&other, &pilot).unwrap().summarise(&chunk(0)).unwrap()),
        &["one model"],
    );
    assert_refused(Nuts::new().sample(&other, Rows::summarised(&pilot, &total)), &["one model"]);
    assert_refused(Summariser::new(&gaussian("y ~ gp(x)", &[]), &pilot), &["`m`"]);
}

#[test]
fn a_file_is_read_in_blocks_of_whole_lines() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("data.csv");
    let numeric = as_csv(0..10)
        .replace(",a,", ",1,")
        .replace(",b,", ",2,")
        .replace(",c,", ",3,")
        .replace("rare", "4")
        .replace("NA", "50");
    for (formula, text) in [
        (FORMULA, format!("\u{feff}A title\r\n\r\n{}", as_csv(0..10))),
        ("y ~ g + gp(x, m=30, c=1.5)", numeric.trim_end().into()),
    ] {
        std::fs::write(&path, text).unwrap();
        let chunks = TableReader::new().chunks(&path, &gaussian(formula, &[]), |table| table).unwrap();
        assert_close(
            fit(formula, &chunks).log_evidence(),
            fit(formula, &read_csv(&path).unwrap()).log_evidence(),
            1e-6,
        );
    }
}

#[test]
fn a_fault_in_a_chunk_names_its_row_among_all() {
    let spoilt = |index: usize| {
        if index == 4 {
            at("x", &[0.1, 0.2]).text_column("y", ["1", "oops"])
        } else {
            at("x", &[0.0, 1.0, 0.5]).text_column("y", ["1", "2", "4"])
        }
    };
    let chunks = Chunks::new(6, move |index| Ok(spoilt(index)));
    assert_refused(Nuts::new().sample(&gaussian("y ~ gp(x)", &[]), &chunks), &["row 14", "`oops`"]);
    let chunks = Chunks::new(2, |index| Ok(chunk(index)));
    assert_refused(Nuts::new().sample(&gaussian("y ~ gp(x, solver=exact)", &[]), &chunks), &["a basis"]);
    assert_refused(Nuts::new().sample(&model("student_t", "y ~ gp(x)", &[]), &chunks), &["gaussian or lognormal"]);
}
