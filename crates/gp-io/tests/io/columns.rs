//! Whether a column is read as numbers, as dates or as levels, and what is said of that.

use gp_hyper::{EmpiricalBayes, PointFit};
use gp_io::{parse_csv, parse_formula, write_prediction};
use gp_model::{Predict, Table};

use crate::support::*;

const ROWS: usize = 24;
const MONTHS: [&str; 12] = ["Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec"];

fn with_x(cell: impl Fn(usize) -> String) -> Table {
    let rows = || (0..ROWS).map(|row| row as f64);
    let table = Table::new().text_column("x", (0..ROWS).map(cell)).column("t", rows());
    table.column("y", rows().map(|row| 0.3 * row + (7.0 * row * row).sin()))
}

fn fit(formula: &str, cell: impl Fn(usize) -> String) -> PointFit {
    let settings: &[&str] =
        if formula.contains("gp(") { &["gp1.sd=2", "gp1.lengthscale=5", "sigma=1"] } else { &["sigma=1"] };
    let model = model("gaussian", formula, settings);
    EmpiricalBayes::new().method(gp_hyper::Method::Map).optimize(&model, &with_x(cell)).unwrap()
}

fn estimates(fit: &PointFit) -> Vec<(String, f64)> {
    fit.parameters().iter().map(|own| (own.name().into(), own.estimate())).collect()
}

fn predicted(fit: &PointFit, cell: &str) -> Result<f64, gp_model::Error> {
    Ok(fit.predict(&Table::new().text_column("x", [cell]), Predict::mean())?.values()[0].mean())
}

#[test]
fn numbers_with_one_unit_are_those_numbers() {
    let plain = fit("y ~ x", |row| format!("{row}.5"));
    for (before, mark, after) in [("", ".", " kg"), ("", ",", "°C"), ("", ".", "%"), ("$", ".", ""), ("", ",", " €")]
    {
        let own = fit("y ~ x", |row| format!("{before}{row}{mark}5{after}"));
        assert_eq!(estimates(&own), estimates(&plain));
        assert_warned(own.warnings(), "unit_in_cells", &[&format!("`{before}0{mark}5{after}` is 0{mark}5")]);
        assert_eq!(predicted(&own, &format!("{before}3{after}")), predicted(&plain, "3"));
        assert_refused(predicted(&own, "3 lb"), &["`3 lb`", "training"]);
        assert_eq!(predicted(&own, "3").is_err(), after == "%");
    }
    assert_refused(predicted(&plain, "3 kg"), &["`3 kg`", "unit"]);
    let days = Table::new().text_column("x", ["0", "1 day", "2 days"]);
    assert_eq!(days.numbers("x"), Ok(vec![0.0, 1.0, 2.0]));
}

#[test]
fn months_with_short_years_are_dates_where_their_column_shows_it() {
    let plain = fit("y ~ x", |row| format!("{}-{:02}", 2019 + row / 12, 1 + row % 12));
    for pattern in ["M-Y", "Y-M", "M Y", "M 'Y"] {
        let spelt = |row: usize| pattern.replace('Y', &(19 + row / 12).to_string()).replace('M', MONTHS[row % 12]);
        let own = fit("y ~ x", spelt);
        assert_eq!(estimates(&own), estimates(&plain));
        assert_warned(own.warnings(), "assumed_date", &["is 2019-01-01"]);
        for cell in [&spelt(26), "2021-03-01"] {
            assert_eq!(predicted(&own, cell), predicted(&plain, "2021-03-01"));
        }
    }
    let days = |cells: &[&str]| Table::new().text_column("t", cells).numbers("t");
    assert_eq!(days(&["Feb-70"]), Ok(vec![31.0]));
    assert_eq!(days(&["Q4-69", "Q1-70", "Q2-70"]), Ok(vec![-92.0, 0.0, 90.0]));
    for cells in [["Jan-19", "Jan-20", "Jan-21"], ["Jan-30", "Jan-31", "Feb-01"], ["Jan-05", "Mar-17", "Jun-22"]] {
        assert_refused(days(&cells), &["row 1", "four digits"]);
    }
}

#[test]
fn weeks_and_times_with_a_zone_are_slopes() {
    let weeks = fit("y ~ x", |row| format!("1970-W{:02}", row + 2));
    let hours = fit("y ~ x", |row| format!("{row:02}:00:00 CET"));
    assert_eq!(estimates(&weeks), estimates(&fit("y ~ x", |row| (4 + 7 * row).to_string())));
    assert_eq!(estimates(&hours), estimates(&fit("y ~ x", |row| format!("{row:02}:00+01:00"))));
    assert!(weeks.warnings().is_empty() && hours.warnings().is_empty() && hours.parameters().len() == 3);
    assert_warned(fit("y ~ x", |row| format!("{row}:00 IST")).warnings(), "assumed_date", &["India", "offset"]);
}

#[test]
fn levels_that_were_probably_meant_as_numbers_are_named_with_the_cause() {
    type Cell = fn(usize) -> String;
    let cases: [(Cell, &str); 9] = [
        (
            |row| format!("{} {}", 1 + row / 3, if row == 7 { "g" } else { "kg" }),
            "row 8, column `x`: `3 g` is not a number in `kg`",
        ),
        (|row| format!("{} mg", 10 * (row % 3)), "few distinct values"),
        (|row| format!("Jan-{}", 10 + row / 3), "`Jan-10` cannot be read as a date"),
        (|row| format!("{} avril 2020", 1 + row / 3).replace("8 avril", "8 mai"), "cannot be read as a date"),
        (|row| format!("Week {} 2020", row / 3), "cannot be read as a date"),
        (|row| format!("{}:30 XYZ", row / 6), "`0:30 XYZ` cannot be read as a date or a time"),
        (|row| format!("<{row}"), "`<0` is not a number"),
        (|row| format!("{row}/32"), "is not a number"),
        (|row| format!("Day {row}"), "a coefficient of their own"),
    ];
    for (cell, cause) in cases {
        assert_warned(fit("y ~ x", cell).warnings(), "text_as_levels", &[cause, "`factor(x)`"]);
        assert_eq!(fit("y ~ factor(x)", cell).warnings(), []);
    }
    for levels in [
        "1st 2nd 3rd",
        "2WD 4WD",
        "18-24 25-34 35-44 45-54 55-64 65+",
        "Jan Feb",
        "5a 5b 6a",
        "p1 p2 p3 p4 p5 p6 p7 p8",
    ] {
        let levels: Vec<&str> = levels.split(' ').collect();
        let own = fit("y ~ x", |row| levels[row % levels.len()].into());
        assert!(own.warnings().is_empty() && own.parameters().len() == levels.len() + 1, "{levels:?}");
    }
}

#[test]
fn factor_makes_levels_of_numbers() {
    let (numbers, words) =
        (fit("y ~ factor(x)", |row| (8 + row % 3).to_string()), fit("y ~ x", |row| ["a", "b", "c"][row % 3].into()));
    let (names, values): (Vec<_>, Vec<_>) = estimates(&numbers).into_iter().unzip();
    assert_eq!(names, ["intercept", "b.factor(x).9", "b.factor(x).10", "sigma"]);
    assert_eq!(values, Vec::from_iter(estimates(&words).into_iter().map(|(_, value)| value)));
    assert_eq!(predicted(&numbers, "9.0"), predicted(&words, "b"));
    assert_refused(parse_formula("y ~ gp(factor(x))", "gaussian"), &["expected a column"]);
    let product = model("gaussian", "y ~ factor(x) * gp(t)", &[]);
    assert_refused(EmpiricalBayes::new().optimize(&product, &with_x(|row| row.to_string())), &["by=factor(x)"]);
}

#[test]
fn by_on_whole_numbers_says_that_it_made_levels_and_offers_both_spellings() {
    let [whole, half] = [1.0, 0.5].map(|step| move |row: usize| (step * (1 + row % 3) as f64).to_string());
    let by_words = fit("y ~ gp(t, by=x)", |row| format!("{} mg", half(row)));
    let by_numbers = fit("y ~ gp(t, by=x)", whole);
    assert_warned(by_numbers.warnings(), "by_levels", &["3 levels", "`by=factor(x)`", "`x * gp(…)`"]);
    assert_eq!(by_numbers.log_evidence(), by_words.log_evidence());
    for levels in [fit("y ~ gp(t, by=factor(x))", whole), fit("y ~ gp(t, by=factor(x))", half), by_words] {
        assert!(levels.log_evidence() == by_numbers.log_evidence() && levels.warnings().is_empty());
    }
    // This spelling names the columns in the same order, so even the rounding is the same.
    let (product, by_fractions) = (fit("y ~ gp(t) * x", half), fit("y ~ gp(t, by=x)", half));
    assert!(product.log_evidence() == by_fractions.log_evidence() && by_fractions.warnings().is_empty());
    assert_eq!(fit("y ~ x * gp(t)", whole).terms()[0].kernel(), "se(t) * x");
}

#[test]
fn none_in_a_censoring_column_is_an_observed_row() {
    let with = |observed: &str, censored: &str| {
        fit("y | cens(x) ~ t", |row| if row % 4 == 0 { censored } else { observed }.into())
    };
    let plain = with("0", "1");
    for own in [with("none", "right"), with("None", "Right"), with("none", "1")] {
        assert!(estimates(&own) == estimates(&plain) && own.warnings().is_empty());
    }
    assert_eq!(estimates(&with("none", "none")), estimates(&with("0", "0")));
    assert_warned(with("False", "None").warnings(), "missing_rows", &["6 rows"]);

    let (model, words) = (model("gaussian", "y | cens(x) ~ t", &[]), |word: &str| {
        with_x(|row| if row == 4 { word } else { "none" }.into())
    });
    let (sampled, flags) = (sample(&model, &words("right"), 20), with_x(|row| u8::from(row == 4).to_string()));
    assert_eq!(sampled.log_likelihood(&words("right")).unwrap(), sampled.log_likelihood(&flags).unwrap());
    assert_refused(EmpiricalBayes::new().optimize(&model, &words("above")), &["row 5", "`above`"]);
}

#[test]
fn a_guarded_cell_reads_back_as_it_was() {
    for levels in [["-5 to 0", "+5", "=a", "'t"], ["'-5 to 0", "@b", "'-5", "-"]] {
        let cell = |row: usize| levels[row % 4].to_string();
        let (own, mut table, mut files) = (fit("y ~ x", cell), with_x(cell), Vec::new());
        let expected = own.predict(&table, Predict::mean()).unwrap();
        for _ in 0..2 {
            let mut file = Vec::new();
            write_prediction(&table, &expected, &mut file).unwrap();
            table = parse_csv(&file).unwrap();
            assert_eq!(own.predict(&table, Predict::mean()).unwrap(), expected);
            files.push(String::from_utf8(file).unwrap());
        }
        assert!(files.iter().all(|file| file.contains("\n'-5 to 0,")));
    }
    assert_eq!(table("'=x,y\n'-5%,1").numbers("=x"), Ok(vec![-5.0]));
}
