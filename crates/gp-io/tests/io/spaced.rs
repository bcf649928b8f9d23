//! Tables whose cells are parted by spaces.

use gp_hyper::EmpiricalBayes;
use gp_io::{TableReader, parse_csv};
use gp_model::{Random, Table};

use crate::support::*;

/// The names and then the rows, with `|` between cells and `/` between lines.
fn layout(table: &Table) -> String {
    let rows = (0..table.row_count()).map(|row| table.row(row).collect::<Vec<_>>().join("|"));
    [table.names().collect::<Vec<_>>().join("|")].into_iter().chain(rows).collect::<Vec<_>>().join("/")
}

#[track_caller]
fn assert_read(cases: &[(&str, &str)]) {
    cases.iter().for_each(|(file, expected)| assert_eq!(layout(&table(file)), *expected, "\n{file}"));
}

#[test]
fn what_r_writes_is_read() {
    assert_read(&[
        ("\"x\" \"g\"\n\"1\" 1.5 \"a b\"\n\"2\" NA \"c, d; e\"\n", "|x|g/1|1.5|a b/2|NA|c, d; e"),
        ("\"x\" \"g\"\n1.5 \"a \\\"b\\\" c\"\n2 \"d\\\"\n", "x|g/1.5|a \"b\" c/2|d\\"),
        ("\"\" \"x\"\n\"a\" 1\n\"b\" 2\n", "|x/a|1/b|2"),
        ("\"x\"\n\"1\" 0.5\n", "|x/1|0.5"),
        ("x\n1 0.5\n2 0.25\n", "|x/1|0.5/2|0.25"),
        ("\"g\" \"h\"\n\"a\" \"b\"\n", "g|h/a|b"),
        ("x y\n1 1.5 a\n2 2.5 b\n", "|x|y/1|1.5|a/2|2.5|b"),
        ("\"x\" \"y\"\n\"1\" 1,5 2,25\n\"2\" 3,5 4\n", "|x|y/1|1,5|2,25/2|3,5|4"),
        ("g y\n(-3,-1] 2\n(0,5] 4\n", "g|y/(-3,-1]|2/(0,5]|4"),
        ("\"g\" \"y\"\n\"a, b\" 1,5\n\"c\" 2,5\n", "g|y/a, b|1,5/c|2,5"),
        ("x y\n1,5 2,25\n3,5 4,5\n", "x|y/1,5|2,25/3,5|4,5"),
        ("t y\n2020-01-01 06:00:00 1\n2020-01-02 07:00:00 2\n", "t|y/2020-01-01 06:00:00|1/2020-01-02 07:00:00|2"),
        (
            "\"t\" \"y\"\n\"1\" 2020-01-01 06:00:00 1\n\"2\" 2020-01-02 2\n",
            "|t|y/1|2020-01-01 06:00:00|1/2|2020-01-02|2",
        ),
        ("d t y\n1 2020-01-01 06:00 5\n2 2020-01-01 07:00 6\n", "|d|t|y/1|2020-01-01|06:00|5/2|2020-01-01|07:00|6"),
    ]);
}

#[test]
fn what_numpy_and_pandas_write_is_read() {
    assert_read(&[
        ("# x y\n1.0e+00 -2.0e+00\n-3.0e+00 4.0e+00\n# the end\n", "x|y/1.0e+00|-2.0e+00/-3.0e+00|4.0e+00"),
        (
            "# Run 7, by hand\n# two columns\n#x y\n   1.000   -2.000\n  13.000      nan\n",
            "x|y/1.000|-2.000/13.000|nan",
        ),
        ("# x y\n# made on a Monday\n1 2\n3 4\n", "x|y/1|2/3|4"),
        ("# x, y\n1 2\n3 4\n", "x|y/1|2/3|4"),
        ("x,y\n1 2\n3 4\n", "x|y/1|2/3|4"),
        ("# x y\n1,2\n3,4\n", "x|y/1|2/3|4"),
        ("# by hand\n# x,y\n1,2\n3,4\n", "x|y/1|2/3|4"),
        ("      x  y\nday       \nMon  10  2\nTue  30  4", "day|x|y/Mon|10|2/Tue|30|4"),
        ("x y\n1 234\n2 345\n", "x|y/1|234/2|345"),
        ("x y\n2020 1.5\n", "x|y/2020|1.5"),
        ("x y z\n10  3\n4 55 6\n7 8 \n", "x|y|z/10||3/4|55|6/7|8|"),
        (" x g\n0 1.5 \"a \"\"b\"\"\"\n1  c\n", "|x|g/0|1.5|a \"b\"/1||c"),
    ]);
}

#[test]
fn columns_that_are_lined_up_are_read() {
    assert_read(&[
        ("     x        g\n1  1.5 New York\n2 12.0     Oslo\n", "|x|g/1|1.5|New York/2|12.0|Oslo"),
        ("  x\n1 5\n2 7\n", "|x/1|5/2|7"),
        (
            "body mass  site      y\n3.2        New York  5\n4.25       San Jose  6\n",
            "body mass|site|y/3.2|New York|5/4.25|San Jose|6",
        ),
        (
            "g      x    y\n-----  ---  ---\na           2\nb c    3    4\nd      5\ne      6    7\n",
            "g|x|y/a||2/b c|3|4/d|5|/e|6|7",
        ),
        (
            "              mpg cyl\nMazda RX4    21.0   6\nDatsun 710   22.8   4\nValiant      18.1   6\n",
            "|mpg|cyl/Mazda RX4|21.0|6/Datsun 710|22.8|4/Valiant|18.1|6",
        ),
        ("Survey of 2020, by hand\nField notes\n\nx   y\n 1  2\n30 40  \n", "x|y/1|2/30|40"),
        ("g\t\tx\nlongest\t1\nb\t\t2\n", "g|x/longest|1/b|2"),
        ("g 2019\na 1\nb 2\n", "g|2019/a|1/b|2"),
        ("  h        g x\n1 a New York 1\n2 b     Oslo 2\n", "|h|g|x/1|a|New York|1/2|b|Oslo|2"),
        ("x y\n1\t2\n3 \t 4\n", "x|y/1|2/3|4"),
        ("é     y\nüü    1\nß ß   2\n", "é|y/üü|1/ß ß|2"),
    ]);
}

#[test]
fn spaces_within_cells_part_nothing() {
    assert_read(&[
        ("body mass\n1.5\n2.5\n", "body mass/1.5/2.5"),
        ("w\n1 kg\n2 kg\n", "w/1 kg/2 kg"),
        ("n\n1 234\n2 345\n", "n/1 234/2 345"),
        ("start time\n2020-01-01 06:00\n2020-01-02 07:00\n", "start time/2020-01-01 06:00/2020-01-02 07:00"),
        ("date of birth\n3 Apr 2020\n", "date of birth/3 Apr 2020"),
        ("age group\n5 to 10\n10 to 15\n", "age group/5 to 10/10 to 15"),
        ("home town\nNew York\nSan Jose\n", "home town/New York/San Jose"),
        ("My data\nx, y\n1, 2\n3, 4\n", "x|y/1|2/3|4"),
        ("Field  notes\nx;y\na;b\n", "x|y/a|b"),
        ("# made by hand\nbirth date\n1 Apr 2020\n2 Apr 2020\n", "birth date/1 Apr 2020/2 Apr 2020"),
        ("# made by hand\ng;Rain (mm);pay 2020\nplot 1;1 kg;a\n", "g|Rain (mm)|pay 2020/plot 1|1 kg|a"),
        ("Survey 2020\n\ng;pay 2020\n1 234;1\n2 234;2\n", "g|pay 2020/1 234|1/2 234|2"),
        ("My  data\nRain (mm)\tpay 2020\nplot 1\t2\nplot 2\t3\n", "Rain (mm)|pay 2020/plot 1|2/plot 2|3"),
        ("x  , y\n1  , 2\n3  , 4\n", "x|y/1|2/3|4"),
        ("Field notes\nsite name\ty\nplot 1\t2\nplot 2\t\n", "site name|y/plot 1|2/plot 2|"),
        ("Plot notes\nsite,y\nplot 1,2\nplot 2,3\nplot 3,4\n", "site|y/plot 1|2/plot 2|3/plot 3|4"),
        ("Plot notes\n\"site name\",\"y\"\nplot 1,2\nplot 2,3\nplot 3,4\n", "site name|y/plot 1|2/plot 2|3/plot 3|4"),
    ]);
    for (file, expected) in [("body mass\n1 kg\n2 kg", [1.0, 2.0]), ("Body Mass\n1 234\n2 345", [1234.0, 2345.0])] {
        assert_eq!(table(file).numbers("body_mass"), Ok(expected.into()));
    }
    let stated =
        |delimiter, file: &str| layout(&TableReader::new().delimiter(delimiter).parse(file.as_bytes()).unwrap());
    assert_eq!(stated(' ', "g h\na  b\n"), "g|h/a|b");
    assert_eq!(stated(',', "body mass\n1 kg\n"), "body mass/1 kg");
}

#[test]
fn a_broken_spaced_table_is_refused_at_its_line() {
    let cases: [(&str, &[&str]); 5] = [
        ("x y\n1 2\n\n30\n5 6\n7 8\n", &["line 4", "1 cell,", "`NA`"]),
        ("x g\n1 a\n2 New York\n3 b\n", &["line 3", "needs quotes"]),
        ("x g\n1 \"a\"\n2 \"b\n3 \"c\"\n", &["line 3", "quote"]),
        ("1.0e+00 2.0e+00\n3.0e+00 4.0e+00\n", &["line 1", "no row names"]),
        ("1.5 2.5 3.5\n4.5 5.5 6.5\n", &["line 1", "no row names"]),
    ];
    cases.into_iter().for_each(|(file, words)| assert_refused(parse_csv(file.as_bytes()), words));
}

#[test]
fn numbers_read_the_same_however_they_are_padded() {
    for seed in 0..2000 {
        let mut random = Random::new(seed, 0);
        let mut below = |count: usize| (random.uniform() * count as f64) as usize;
        let (width, rows, digits, gap) = (2 + below(3), 1 + below(12), below(4), " ".repeat(1 + below(2)));
        let (field, header_field, is_left, mark) = (below(12), below(2), below(2) == 0, ["", "# "][below(2)]);
        let line = |cells: Vec<String>, field: usize| {
            let pad = |cell: &String| if is_left { format!("{cell:<field$}") } else { format!("{cell:>field$}") };
            cells.iter().map(pad).collect::<Vec<_>>().join(&gap) + "\n"
        };
        let names = ["x", "weight", "y2", "temperature"].map(String::from)[..width].to_vec();
        let mut number = || format!("{:.digits$}", (below(2000) as f64 - 500.0) * [0.01, 1.0, 100.0][below(3)]);
        let cells: Vec<Vec<String>> = (0..rows).map(|_| (0..width).map(|_| number()).collect()).collect();
        let body: String = cells.iter().map(|row| line(row.clone(), field)).collect();
        let file = format!("{mark}{}{body}", line(names.clone(), field * header_field));
        let expected: Vec<String> = [names].iter().chain(&cells).map(|row| row.join("|")).collect();
        assert_read(&[(&file, &expected.join("/"))]);
    }
}

#[test]
fn a_spaced_file_is_read_in_passes_as_it_is_whole() {
    let (file, model) = (tempfile::NamedTempFile::new().unwrap(), model("gaussian", "y ~ x", &[]));
    let body: String = (0..40_000).map(|row| format!("{row:6} {:8.2}\n", f64::from(row + row % 7) / 4.0)).collect();
    std::fs::write(&file, format!("     x        y\n{body}")).unwrap();
    let chunks = TableReader::new().chunks(&file, &model, |table| table).unwrap();
    let fit = EmpiricalBayes::new().optimize(&model, &chunks).unwrap();
    assert!(fit.summary().to_string().contains("40000 rows") && (fit.parameters()[1].estimate() - 0.25).abs() < 1e-6);
}
