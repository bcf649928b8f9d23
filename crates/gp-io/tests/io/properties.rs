//! Seeded properties: a table survives any way of saving it, and no input makes a reader panic.

use std::fs;
use std::panic::{AssertUnwindSafe, catch_unwind};

use gp_hyper::EmpiricalBayes;
use gp_io::{Fit, Report, parse_csv, parse_formula, parse_predictor, parse_prior};
use gp_model::{Predict, Random};

use crate::support::*;

fn below(count: usize, random: &mut Random) -> usize {
    (random.uniform() * count as f64) as usize
}

fn pick<T: Copy>(choices: &[T], random: &mut Random) -> T {
    choices[below(choices.len(), random)]
}

/// A few `pieces` put in, taken out or swapped.
fn mutate<T: Copy>(whole: &[T], pieces: &[&[T]], random: &mut Random) -> Vec<T> {
    let mut mutant = whole.to_vec();
    for _ in 0..=below(4, random) {
        let start = below(mutant.len() + 1, random);
        let end = mutant.len().min(start + pick(&[0, 0, 1, 2, 9], random));
        mutant.splice(start..end, pick(pieces, random).iter().copied());
    }
    mutant
}

#[track_caller]
fn assert_calm(input: impl std::fmt::Debug, work: impl FnOnce()) {
    assert!(catch_unwind(AssertUnwindSafe(work)).is_ok(), "it panicked on {input:?}");
}

#[test]
fn a_table_reads_the_same_however_it_is_saved() {
    for seed in 0..1500 {
        let random = &mut Random::new(seed, 0);
        let (delimiter, end) = (pick(&[",", ";", "\t", "|"], random), pick(&["\n", "\r\n", "\r"], random));
        let (mark, thousands) =
            pick(&[(".", ""), (".", ","), (".", "'"), (",", ""), (",", "."), (",", "\u{a0}")], random);
        let hundredths: Vec<i64> =
            (0..=below(12, random)).map(|_| (random.normal() * pick(&[1e2, 1e5, 1e8], random)) as i64).collect();
        let number = |value: i64| {
            let digits = (value.abs() / 100).to_string();
            let groups: Vec<&str> =
                digits.as_bytes().rchunks(3).rev().map(|group| str::from_utf8(group).unwrap()).collect();
            format!("{}{}{mark}{:02}", if value < 0 { "-" } else { "" }, groups.join(thousands), value.abs() % 100)
        };
        let (quotes_all, has_row_names) = (random.uniform() < 0.3, random.uniform() < 0.3);
        let line = |cells: [&str; 4]| {
            let quoted = cells
                .map(|cell| if quotes_all || cell.contains(delimiter) { format!("\"{cell}\"") } else { cell.into() });
            quoted[usize::from(!has_row_names)..].join(delimiter)
        };
        let mut lines = pick(&[&[][..], &["Field notes"], &["Notes, in ink", ""], &["# one", "# two; three"]], random)
            .iter()
            .map(|own| own.to_string())
            .collect::<Vec<_>>();
        lines.push(line(["", pick(&["température", "TEMPÉRATURE", " Température "], random), "day", "note"]));
        for (row, &value) in hundredths.iter().enumerate() {
            let day = [format!("1970-01-{}", 13 + row), format!("{} Jan 1970", 13 + row)];
            lines.push(line([
                &row.to_string(),
                &number(value),
                &day[seed as usize % 2],
                pick(&["", "ok", "a, b; c"], random),
            ]));
            lines.extend((random.uniform() < 0.1).then(|| pick(&["", delimiter], random).repeat(2)));
        }
        let text = lines.join(end) + pick(&["", end], random);
        let utf16 =
            |mark: &str, bytes: fn(u16) -> [u8; 2]| format!("{mark}{text}").encode_utf16().flat_map(bytes).collect();
        let bytes: Vec<u8> = match below(6, random) {
            0 => format!("\u{feff}{text}").into(),
            1 => utf16("\u{feff}", u16::to_le_bytes),
            2 => utf16("\u{feff}", u16::to_be_bytes),
            3 => utf16("", u16::to_le_bytes),
            4 => text.chars().map(|c| u8::try_from(c).unwrap()).collect(),
            _ => text.clone().into(),
        };
        let table = parse_csv(&bytes).unwrap_or_else(|error| panic!("{error}\n{text:?}"));
        assert_eq!(
            table.numbers("température"),
            Ok(hundredths.iter().map(|&value| value as f64 / 100.0).collect()),
            "{text:?}"
        );
        assert_eq!(table.numbers("day"), Ok((12..12 + hundredths.len()).map(|day| day as f64).collect()), "{text:?}");
    }
}

#[test]
fn no_bytes_make_the_table_reader_panic() {
    let files = [
        "Title\n\nt;é;g\n03/04/2020 1:30 PM;1.234,5;a\n13/04/2020 23:59:59,5;-2;\"b\nc\"\n",
        "t,y\n2020-04-03T18:00+05:30,1e3\n3 Apr 20,NA\n",
        "     t   w        g\n1 Jan-19 1kg New York\n2 Feb-19 2kg     \"a\"\n3 Mar-19 3kg     Oslo\n",
        "# t y\n2020-W02-3 $5\n20200403T0600Z $6\n2020-04-03 06:00 CET $7\nMax $7\n",
    ];
    let text = ",|;|\t|\"|\n|\r|\0|#|# |sep=|.|:|-|+|/|9|99999|e|T|Z|pm|Q|−|，|年|\u{feff}|Total| |  |\\|W|%|é|";
    let pieces: Vec<&[u8]> = text.split('|').map(str::as_bytes).chain([&b"\xff\xfe"[..], b"\xe9", b"\xc3"]).collect();
    let mut read = 0;
    for seed in 0..20_000 {
        let random = &mut Random::new(seed, 0);
        let bytes = mutate(&pick(&files, random).as_bytes()[pick(&[0, 0, 0, 30], random)..], &pieces, random);
        assert_calm(String::from_utf8_lossy(&bytes), || {
            let Ok(table) = parse_csv(&bytes) else { return };
            for values in table.names().filter_map(|name| table.numbers(name).ok()) {
                assert!(values.len() == table.row_count() && values.iter().all(|value| value.is_finite()));
                read += 1;
            }
        });
    }
    assert!(read > 2000, "only {read} columns could be read, so the mutants test little");
}

#[test]
fn no_text_makes_the_formula_parser_panic_or_point_outside_it() {
    let formulas = [
        "y | se(s, sigma=true) ~ 0 + x * gp(x, `s`, m=(3,2), box=((-9,9),(-1,1))) + (1 | class)",
        "y ~ periodic(x, period=2, m=2) + spline(x, order=2) + offset(s) - 1",
        "y ~ gp(x, kernel=matern, nu=2, range=(1970-01-01,1970-01-09), by=class) + polynomial(s, degree=1)",
        "log(abs(y) + 1) | trunc(lb=-9) + weights(s^2) ~ (I(x^2) + scale(s)) * class + (1 + x || class/s) + x:s",
        "y | cens(2, y + 1) ~ gp(x / pi, kernel=oscillator) + periodic(x, by=class, zero_sum=true)",
        "student_t(3, 0, scale=1e2)",
    ];
    let text = "( ) (( , = ~ + - * | ` \" ' . : 0 1 9 1e999 -1 é \u{301} 年 \n gp( x true / ^ || log( I( ";
    let pieces: Vec<Vec<char>> = text.split(' ').map(|piece| piece.chars().collect()).collect();
    let (pieces, table, mut parsed) = (pieces.iter().map(Vec::as_slice).collect::<Vec<_>>(), simulated(8, |_| true), 0);
    for seed in 0..20_000 {
        let random = &mut Random::new(seed, 0);
        let text: String =
            mutate(&pick(&formulas, random).chars().collect::<Vec<_>>(), &pieces, random).into_iter().collect();
        assert_calm(&text, || {
            let model = parse_formula(&text, "gaussian");
            if let Ok(model) = &model {
                parsed += 1;
                // Fitting is slower, so only some are taken that far.
                _ = (seed < 3000).then(|| EmpiricalBayes::new().starts(1).threads(1).optimize(model, &table));
            }
            for error in [model.err(), parse_predictor(&text).err(), parse_prior(&text).err()].into_iter().flatten() {
                let gp_io::Error::Syntax { position, .. } = error else { panic!("{error}") };
                assert!((1..=text.chars().count() + 1).contains(&position) && error.to_string().ends_with('^'));
            }
        });
    }
    assert!(parsed > 300, "only {parsed} formulas were sound, so the mutants test little");
}

#[test]
fn a_number_that_overflows_is_refused_at_its_place() {
    let prior = parse_prior("normal(0.1e377777777777777777777777777777708,32)").unwrap_err();
    let formula = parse_formula("y ~ periodic(x, period=1e999)", "gaussian").unwrap_err();
    for (error, place) in [(prior, 8), (formula, 24)] {
        assert!(error.to_string().contains("too large"), "{error}");
        assert!(matches!(error, gp_io::Error::Syntax { position, .. } if position == place), "{error}");
    }
}

/// The checksum is made good again, so that the damage reaches the decoder and what comes after it.
#[test]
fn no_damage_makes_a_saved_fit_panic() {
    const HEADER: usize = 32;
    let (table, folder) = (simulated(6, |_| true), tempfile::tempdir().unwrap());
    let path = folder.path().join("fit");
    let models = [
        model("gaussian", "y | se(s) ~ gp(x, solver=exact) + periodic(x, period=3, m=1) + (1 | class)", &[]),
        model("negative_binomial", "count ~ s * gp(x, m=2, c=2, by=censored) + gp(x, solver=exact)", &[]),
        model("categorical", "class ~ x", &[]),
        model("gaussian", "y ~ spline(x) + polynomial(s, degree=1)", &[]),
    ];
    let point = |model| Fit::from(EmpiricalBayes::new().method(gp_hyper::Method::Map).optimize(model, &table).unwrap());
    let fits = models.iter().flat_map(|model| [point(model), sample(model, &table, 4).into()]);
    let files: Vec<Vec<u8>> = fits.map(|fit| fit.save(&path).map(|()| fs::read(&path).unwrap()).unwrap()).collect();
    let mut opened = 0;
    for seed in 0..2000 {
        let random = &mut Random::new(seed, 0);
        let mut bytes = files[below(files.len(), random)].clone();
        // Most bytes are the letters of field names, whose loss the decoder sees at once.
        let places: Vec<usize> = (HEADER..bytes.len())
            .filter(|&at| !bytes[at].is_ascii_lowercase() && (seed % 2 == 0 || bytes[at] < 16))
            .collect();
        for _ in 0..=below(2, random) {
            let any = below(256, random) as u8;
            bytes[pick(&places, random)] = pick(&[0, 1, 2, 3, 0x7f, 0x90, 0xc0, 0xff, any], random);
        }
        let checksum = crc32fast::hash(&bytes[HEADER..]);
        bytes[HEADER - 4..HEADER].copy_from_slice(&checksum.to_le_bytes());
        fs::write(&path, &bytes).unwrap();
        assert_calm(seed, || {
            let Ok(fit) = Fit::open(&path) else { return };
            opened += 1;
            _ = (fit.summary().to_string(), fit.to_json(), fit.draw_curves(&table, Predict::response(), 2, 0));
            _ = fit.predict(&table, Predict::latent().threads(1));
            match &fit {
                Fit::Sampled(fit) => _ = (fit.loo(&table), gp_io::write_draws(fit, std::io::sink())),
                Fit::Point(fit) => _ = fit.score(&table),
                _ => {}
            }
            _ = (opened % 100 == 0).then(|| Report::new(&fit, &table).map(|report| report.to_html()));
        });
    }
    assert!(opened > 250, "only {opened} fits opened, so the mutants test little");
}
