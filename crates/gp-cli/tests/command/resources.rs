//! Fits that need much memory or much time.

use std::io::{BufRead, BufReader};
use std::process::{Command, Output, Stdio};

use crate::support::*;

fn counts(rows: usize) -> Folder {
    Folder::new(&(0..rows).fold("x,y\n".into(), |text: String, row| text + &format!("{row},{}\n", row * row % 7)))
}

/// Runs a `fit` of the folder's table with its address space limited to so many `megabytes`.
fn fit_within(folder: &Folder, megabytes: usize, arguments: &str) -> (Option<i32>, String) {
    let script = format!("ulimit -v {}; exec \"$0\" fit \"$1\" {arguments}", 1000 * megabytes);
    let mut command = Command::new("sh");
    command.args(["-c", &script, env!("CARGO_BIN_EXE_eigenfield")]).arg(folder.path("data.csv"));
    let Output { status, stderr, .. } = command.output().unwrap();
    (status.code(), String::from_utf8(stderr).unwrap())
}

#[test]
fn a_fit_that_memory_cannot_hold_is_refused_with_the_amount_and_the_remedy() {
    for (rows, arguments, remedy) in [
        (9900, "'y ~ gp(x, solver=exact)' --family poisson", "solver=hsgp"),
        (9900, "'y ~ gp(x, solver=exact)' --method ml", "solver=hsgp"),
        (9900, "'y ~ gp(x, m=9000, c=2)' --method ml", "smaller `m`"),
        (50, "'y ~ gp(x, m=30, c=2)' --draws 1000000", "fewer draws"),
    ] {
        let (code, message) = fit_within(&counts(rows), 1500, arguments);
        assert!(
            code == Some(1) && message.contains("GB of memory") && message.contains(remedy),
            "{arguments}: {message}"
        );
    }
    let (code, message) = fit_within(&counts(50), 1500, "'y ~ gp(x, m=30, c=2)' --threads 2");
    assert_eq!(code, Some(0), "{message}");
}

#[test]
fn a_long_fit_says_what_it_does_and_how_long_that_will_take_without_a_terminal() {
    for (rows, line, activity) in [
        (10, "fit data.csv y~gp(x) --warmup 10000000 --threads 1", "sampling, at "),
        (2000, "fit data.csv y~gp(x,solver=exact) --family poisson --method ml", "an exact GP on 2000 points"),
    ] {
        let folder = counts(rows);
        let mut child = folder.command(line).stdout(Stdio::null()).stderr(Stdio::piped()).spawn().unwrap();
        let first = BufReader::new(child.stderr.take().unwrap()).lines().next().unwrap().unwrap();
        child.kill().unwrap();
        child.wait().unwrap();
        assert!(first.starts_with("progress [") && first.contains(activity) && first.contains(" left"), "{first}");
    }
}
