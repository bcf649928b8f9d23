//! The sparse back end: against lme4, at ten times the size, and on two threads.

use std::fmt::Write;
use std::path::Path;
use std::process::Command;

use eigenfield::model::Random;
use eigenfield::prelude::*;

use crate::{seconds, timed};

/// Prints the median seconds of three fits, without R's start or the reading of the table, and the last group sd.
const LME4: &str = r#"
    suppressMessages(library(lme4))
    given <- commandArgs(TRUE)
    rows <- read.csv(given[1], stringsAsFactors = TRUE)
    model <- as.formula(given[2])
    fit <- function() if (given[3] == "gaussian") lmer(model, rows) else glmer(model, rows, binomial)
    times <- sapply(1:3, function(run) system.time(found <<- fit())[["elapsed"]])
    cat(median(times), sqrt(VarCorr(found)$person[1]))
"#;

/// So many `people` with about `each` rows apiece, crossed with 24 items. It has a response of each kind.
fn panel(people: usize, each: usize) -> String {
    let (mut random, mut text) = (Random::new(1, 0), "log_wage,yes,age,experience,anger,person,item\n".to_string());
    let items: Vec<f64> = (0..24).map(|_| random.normal()).collect();
    for person in 0..people {
        let [effect, start, anger] = [(); 3].map(|()| random.normal());
        for row in 0..1 + (random.uniform() * (2 * each - 1) as f64) as usize {
            let (age, experience, item) = (25.0 + 3.0 * start + row as f64, row as f64 * random.uniform(), row % 24);
            let log_wage = 0.01 * age + 0.04 * experience + 0.3 * (effect + random.normal());
            let yes = random.binomial(1.0, (1.0 + (-0.3 * anger - effect - items[item]).exp()).recip());
            writeln!(text, "{log_wage:.5},{yes},{age:.1},{experience:.2},{anger:.2},p{person},i{item}").unwrap();
        }
    }
    text
}

fn run_lme4(path: &Path, formula: &str, family: &str) -> Option<(f64, f64)> {
    let output =
        Command::new("Rscript").args(["-e", &LME4.replace('\n', ";")[1..]]).arg(path).args([formula, family]).output();
    let printed = String::from_utf8(output.ok()?.stdout).ok()?;
    let (time, sd) = printed.split_once(' ')?;
    time.parse().ok().zip(sd.parse().ok())
}

/// The tables are simulated, unless the variables `WAGES` and `ANSWERS` name files with the same columns.
pub fn against_lme4() {
    let folder = tempfile::tempdir().unwrap();
    for (variable, (people, each), formula, family, method) in [
        ("WAGES", (4700, 5), "log_wage ~ age + experience + (1 | person)", "gaussian", Method::Reml),
        ("ANSWERS", (316, 20), "yes ~ anger + (1 | person) + (1 | item)", "bernoulli", Method::Ml),
    ] {
        let simulated = folder.path().join("rows.csv");
        std::fs::write(&simulated, panel(people, each)).unwrap();
        let path = std::env::var_os(variable).map_or(simulated, Into::into);
        let Some((theirs, their_sd)) = run_lme4(&path, formula, family) else {
            return println!("This needs R with lme4, such as Debian's r-cran-lme4.");
        };
        let (table, model) = (read_csv(&path).unwrap(), parse_formula(formula, family).unwrap());
        let fit = || EmpiricalBayes::new().method(method).optimize(&model, &table).unwrap();
        let (ours, our_sd) = (seconds(fit), fit().parameter("person.sd").unwrap().estimate());
        println!(
            "| `{formula}` | {} | {theirs:.3} s, {their_sd:.4} | {ours:.3} s, {our_sd:.4} | {:.1} |",
            table.row_count(),
            theirs / ours
        );
    }
}

/// So many `rows`, in levels of ten along `t`, with a series over all of them along `time`.
fn simulate(rows: usize) -> Table {
    let mut random = Random::new(1, 0);
    let effects: Vec<[f64; 2]> = (0..rows / 10).map(|_| [random.normal(), random.normal()]).collect();
    let (mut series, mut columns) = (0.0, [(); 6].map(|()| Vec::with_capacity(rows)));
    for row in 0..rows {
        series = 0.98 * series + 0.2 * random.normal();
        let (t, [level, wave]) = ((row % 10) as f64 + random.uniform(), effects[row / 10]);
        let season = (std::f64::consts::TAU * row as f64 / 24.0).sin() * (1.0 + 0.5 * (row as f64 / 300.0).sin());
        let values = [
            t,
            level + 0.5 * random.normal(),
            level * (0.4 * t).cos() + wave * (0.4 * t).sin() + 0.3 * random.normal(),
            random.poisson((1.0 + series).exp()),
            season + 0.3 * random.normal(),
            (100.0 * random.uniform()).floor(),
        ];
        columns.iter_mut().zip(values).for_each(|(column, value)| column.push(value));
    }
    let table = Table::new().column("time", (0..rows).map(|row| row as f64));
    let table = table.text_column("g", (0..rows).map(|row| (row / 10).to_string()));
    let named = ["t", "y", "curve", "count", "seasonal", "h"].into_iter().zip(columns);
    named.fold(table, |table, (name, values)| table.column(name, values))
}

/// Each model with its family, and the smaller of its two numbers of rows.
const MODELS: [(&str, &str, usize); 6] = [
    ("y ~ (1 | g)", "gaussian", 1_000_000),
    ("y ~ (1 | g) + (1 | h)", "gaussian", 100_000),
    ("count ~ (1 | g)", "poisson", 100_000),
    ("curve ~ gp(t, by=g)", "gaussian", 10_000),
    ("count ~ gp(time, kernel=matern12)", "poisson", 20_000),
    ("seasonal ~ gp(time, kernel=matern12, solver=exact) * periodic(time, period=24)", "gaussian", 4000),
];

/// Names the one model and number of rows that a child process fits.
const CHILD: &str = "EIGENFIELD_ONE_FIT";

/// A line of Linux's account of this process, in megabytes.
fn resident(name: &str) -> f64 {
    let status = std::fs::read_to_string("/proc/self/status").unwrap_or_default();
    let kilobytes = status.lines().find_map(|line| line.strip_prefix(name)?.trim_end_matches("kB").trim().parse().ok());
    1e-3 * kilobytes.unwrap_or(f64::NAN)
}

fn pair(text: &str) -> [f64; 2] {
    let mut numbers = text.split_whitespace().filter_map(|word| word.parse().ok());
    [(); 2].map(|()| numbers.next().unwrap())
}

/// Each fit has a process of its own, whose resident memory is measured. The heap's peak would also count the large
/// buffers that faer reserves and never touches.
pub fn growth() {
    if let Ok(asked) = std::env::var(CHILD) {
        let [index, rows] = pair(&asked).map(|number| number as usize);
        let (model, table) = (parse_formula(MODELS[index].0, MODELS[index].1).unwrap(), simulate(rows));
        let before = resident("VmRSS:");
        let time = timed(|| EmpiricalBayes::new().optimize(&model, &table).unwrap()).1;
        return println!("{time} {}", resident("VmHWM:") - before);
    }
    for (index, (formula, _, rows)) in MODELS.into_iter().enumerate() {
        let [[time, memory], [later_time, later_memory]] = [rows, 10 * rows].map(|rows| {
            let mut child = Command::new(std::env::current_exe().unwrap());
            let output = child.arg("levels").env(CHILD, format!("{index} {rows}")).output().unwrap();
            pair(&String::from_utf8_lossy(&output.stdout))
        });
        println!(
            "| `{formula}` | {rows} | {time:.2} s, {memory:.0} MB | {later_time:.1} s, {later_memory:.0} MB | {:.1}, {:.1} |",
            later_time / time,
            later_memory / memory
        );
    }
}

/// With one start, only the work within a gradient can be shared.
pub fn threads() {
    let dense = ("curve ~ gp(t, time, solver=exact)", "gaussian", 2000);
    for (formula, family, rows) in MODELS.into_iter().chain([dense]) {
        let (model, table) = (parse_formula(formula, family).unwrap(), simulate(rows));
        let [(one, evidence), (two, same)] = [1, 2].map(|threads| {
            let (fit, time) = timed(|| EmpiricalBayes::new().starts(1).threads(threads).optimize(&model, &table));
            (time, fit.unwrap().log_evidence())
        });
        println!("| `{formula}` | {rows} | {one:.2} s | {two:.2} s | {:.2} | {} |", one / two, evidence == same);
    }
}
