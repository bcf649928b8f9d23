//! What the reader makes of files that leave a doubt, and of those that only seem to.

use gp_io::{TableReader, parse_csv};
use gp_model::{DateOrder, DecimalMark, Predict, Table};

use crate::support::*;

#[test]
fn the_header_is_found_under_whatever_is_above_it() {
    let files = [
        "Survey\nx,y\n1,2\n3,4",
        "Survey of Maui, Hawaii\nx,y\n1,2\n3,4",
        "Survey,Maui\n\nx,y\n1,2\n3,4",
        "Survey; first, second, and third days\n\nx\ty\n1\t2\n3\t4",
        "Station;12;\nExported;2020-04-03;\n;;\nx;y;note\n1;2;\n3;4;late",
        "# made by hand, in ink, in May\n# units: m, s\nx,y\n1,2\n# a break\n3,4",
        "# x,y\n1,2\n3,4",
        "sep=|\nx|y\n1|2\n3|4",
        ",x,y\na,1,2\nb,3,4",
        "\"x\",\"y\"\n\"a\",1,2\n\"b\",3,4",
        "x\ty\na\t1\t2\nb\t3\t4",
        "x,y\n1,2,\n3,4,",
        "x,y,,\n1,2\n3,4,,",
        "x,y,2019,2020\n1,2,0,0\n3,4,0,0",
        "x,y,note\n1,2,\"a;b;c\nand; more\"\n3,4,d;e;f",
        "name,x,y\na,1,2\nb,3,4\nTotal,4,6",
        "x, \"y\"\n1, \"2\"\n3, \"4\"",
        "x;y;size, cm\n1;2;0,5\n3;4;1,5",
    ];
    for file in files {
        let columns = parse_csv(file.as_bytes()).map(|table| ["x", "y"].map(|name| table.numbers(name).ok()));
        assert_eq!(columns.ok(), Some([Some(vec![1.0, 3.0]), Some(vec![2.0, 4.0])]), "{file}");
    }
    for file in ["x\n1,5\n2,5", "Lengths, by hand\n\nx\n1,5\n2,5", "x\n\"1,5\"\n\"2,5\"", "x\n1.5\n\n2.5\n"] {
        assert_eq!(table(file).numbers("x"), Ok(vec![1.5, 2.5]), "{file}");
    }
    assert_eq!(table("x\n1\n\"\"\n2").row_count(), 3);
    assert_eq!(table("g,y\nTotal,1\na,2\nTotal,3").row_count(), 3);
    assert_eq!(TableReader::new().skip(1).parse(b"a,b\n0,1\n5,6").unwrap().numbers("1"), Ok(vec![6.0]));
}

#[test]
fn a_broken_layout_is_refused_at_its_line() {
    let cases: [(&[u8], &[&str]); 9] = [
        (b"x,y\r\r1,2\r3\r5,6", &["line 4", "1 cell,"]),
        (b"x,y\n1,2,5\n2,3,5\n3,4,5", &["line 2", "needs quotes"]),
        (b"x,g\n1,a\n2,\"b\n3,c\n4,d\n", &["line 3", "quote"]),
        (b"x,g\n1,\"a\n2,\"b\n3,c\n", &["line 2", "quote"]),
        (b"1,2\n3,4\n", &["line 1", "no row names"]),
        (b"1,2\n3,4\n5,six\n", &["line 1", "no row names"]),
        (b"PK\x03\x04\x14\0", &["workbook"]),
        (b"x,g\n1,\xc3\xa9\xc3\xa8\xc3\xaa\n2,\xe9\n", &["line 3", "not UTF-8"]),
        (b" \n,,\n", &["empty"]),
    ];
    cases.into_iter().for_each(|(file, words)| assert_refused(parse_csv(file), words));
}

#[test]
fn a_number_that_reads_two_ways_is_settled_by_the_file_or_refused() {
    let settled = [
        ("x,y\n1.234,1", 1.234),
        ("x\ty\n1.234\t1", 1.234),
        ("x,y\n\"1,234\",1", 1234.0),
        ("x,y\n\"1,234\",\"0,5\"", 1.234),
        ("x;y\n1,234;1", 1.234),
        ("x;y\n1,234;0.5", 1234.0),
        ("x;y\n1.234;0,5", 1234.0),
        ("x;y\n1.234;1\n0.5;1", 1.234),
        ("x\ty\n1.234\t1\n1.234,5\t1", 1234.0),
    ];
    settled
        .into_iter()
        .for_each(|(file, expected)| assert_eq!(table(file).numbers("x").unwrap()[0], expected, "{file}"));
    for file in ["x;y\n1.234;1", "x\ty\n1,234\t1", "x\n1,234", "x,y\n1.234,1\n\"1,5\",1"] {
        assert_refused(table(file).numbers("x"), &["row 1", "--decimal"]);
    }
    assert_eq!(table("x;y\n1.234;1").decimal_mark(DecimalMark::Comma).numbers("x"), Ok(vec![1234.0]));
    assert_refused(table("x;y\n1,5;1\n2.5;1\n3,5;1").numbers("x"), &["row 2", "`2.5`", "comma"]);
}

#[test]
fn one_order_serves_a_whole_column_of_dates() {
    let days = |cells: &[&str]| Table::new().text_column("t", cells).numbers("t");
    assert_eq!(days(&["02/01/1970", "13/01/1970"]), Ok(vec![1.0, 12.0]));
    assert_eq!(days(&["02/01/1970", "01/13/1970"]), Ok(vec![31.0, 12.0]));
    assert_eq!(days(&["01/01/1970", "01/01/1971"]), Ok(vec![0.0, 365.0]));
    assert_eq!(days(&["12/31/69", "1/1/00"]), Ok(vec![-1.0, 10_957.0]));
    assert_refused(days(&["01/01/1970", "02/01/1970"]), &["row 2", "--date-order dmy", "--date-order mdy"]);
    assert_refused(days(&["15-03-20", "16-03-20"]), &["--date-order dmy", "--date-order ymd"]);
    assert_refused(days(&["13/01/1970", "14/01/1970", "01/15/1970"]), &["row 3", "calendar"]);
    assert_refused(days(&["31/12/49", "31/12/50"]), &["century"]);
    assert_refused(days(&["soon", "1970-01-01", "1970-01-02"]), &["row 1", "`soon` is not a date"]);
    assert_refused(days(&["1970-01-01T00:00Z", "1970-01-02T00:00"]), &["row 2", "UTC"]);
    assert_eq!(
        Table::new().text_column("t", ["70-01-02"]).date_order(DateOrder::YearMonthDay).numbers("t"),
        Ok(vec![1.0])
    );
}

#[test]
fn a_name_matches_loosely_but_never_by_a_guess() {
    let own = table("Körper Größe,T,t,Rain_mm\n1,2,3,4");
    for (name, expected) in [
        ("KÖRPER  GRÖSSE", 1.0),
        ("korper.grosse", 1.0),
        ("Ko\u{308}rper Größe", 1.0),
        ("T", 2.0),
        ("t", 3.0),
        ("rainMm", 4.0),
    ] {
        assert_eq!(own.numbers(name), Ok(vec![expected]), "{name}");
    }
    assert_refused(table("Ab,aB\n1,2").numbers("ab"), &["`Ab` or `aB`"]);
    let fit = optimize(&model("gaussian", "y ~ t + T", &[]), &table("t,T,y\n1,5,2\n2,3,1\n3,9,4\n4,1,1\n5,2,7"));
    assert_refused(fit.predict(&table("T\n1"), Predict::mean()), &["no column `t`"]);
}

#[test]
fn words_among_numbers_never_make_levels() {
    for cells in [
        ["1.5", "ND", "ND", "ND", "2.5", "ND"],
        ["$1.5", "$2", "€3", "$4", "$5", "$6"],
        ["5%", "6%", "0.07", "8%", "9%", "1%"],
        ["5", "6", "7%", "8", "9", "1"],
    ] {
        let table = Table::new().text_column("x", cells).column("y", [1.0, 3.0, 2.0, 5.0, 4.0, 7.0]);
        assert_refused(
            gp_hyper::EmpiricalBayes::new().optimize(&model("gaussian", "y ~ x", &[]), &table),
            &["row", "is not a number"],
        );
    }
    let fit = optimize(&model("gaussian", "y ~ g", &[]), &table("g,y\nNone,1\n-,2\n+,4\nNone,3\n-,1\n+,2"));
    assert_eq!(
        fit.parameters().iter().map(|own| own.name()).collect::<Vec<_>>(),
        ["intercept", "b.g.-", "b.g.None", "sigma"]
    );
}

#[test]
fn numbers_and_dates_are_the_same_levels_however_they_are_written() {
    let model = model("gaussian", "y ~ (1 | dose) + (1 | day)", &["dose.sd=1", "day.sd=1", "sigma=1"]);
    let fit = optimize(&model, &table("dose;day;y\n0,5;02/01/1970;1\n2;13/01/1970;4\n0,5;13/01/1970;2"));
    let [local, plain] = ["dose;day\n0,5;02/01/1970", "dose,day\n0.5,1970-01-02"]
        .map(|file| fit.predict(&table(file), Predict::mean()).unwrap());
    assert!(local == plain && plain.warnings().is_empty());
}
