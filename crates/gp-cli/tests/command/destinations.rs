//! Where commands write: never over an input, and with any fault known before the work.

use std::fs::{self, File};
use std::io::Write;
use std::os::unix::fs::symlink;
use std::process::{Output, Stdio};

use crate::support::*;

/// Each command that writes a file, with its table on standard input.
const WRITERS: [&str; 3] =
    ["fit - y~x --method ml", "export sampled-line.fit - --format posterior", "report sampled-line.fit -"];

#[track_caller]
fn assert_spared_the_data(output: Output, line: &str) {
    let message = String::from_utf8(output.stderr).unwrap();
    assert!(output.status.code() == Some(1) && message.contains("it is the data file"), "{line}: {message}");
}

#[test]
fn the_data_are_never_replaced_however_they_arrive() {
    let folder = Folder::with_fixtures();
    let data = folder.read("data.csv");
    symlink("data.csv", folder.path("soft")).unwrap();
    fs::hard_link(folder.path("data.csv"), folder.path("hard")).unwrap();
    for (writer, out) in WRITERS.iter().flat_map(|writer| ["data.csv", "soft", "hard"].map(|out| (writer, out))) {
        let line = format!("{writer} --out {out}");
        for input in [" - ", " /dev/stdin ", " soft ", " hard "] {
            let (line, stdin) = (line.replace(" - ", input), File::open(folder.path("data.csv")).unwrap());
            assert_spared_the_data(folder.command(&line).stdin(stdin).output().unwrap(), &line);
        }
        let mut child = folder.command(&line).stdin(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
        child.stdin.take().unwrap().write_all(data.as_bytes()).unwrap();
        assert_spared_the_data(child.wait_with_output().unwrap(), &line);
    }
    assert_eq!(folder.read("data.csv"), data);

    for writer in WRITERS {
        folder.write("other", "an earlier result");
        let stdin = File::open(folder.path("data.csv")).unwrap();
        assert!(folder.command(&format!("{writer} --out other")).stdin(stdin).output().unwrap().status.success());
        assert_ne!(fs::read(folder.path("other")).unwrap(), b"an earlier result");
    }
}

#[test]
fn a_figure_never_replaces_the_data() {
    let folder = Folder::with_fixtures();
    folder.write("predictive-check.svg", folder.read("data.csv"));
    folder.refuses("report sampled-line.fit predictive-check.svg --figures .", &["it is the data file"]);
    assert_eq!(folder.read("predictive-check.svg"), folder.read("data.csv"));
}

/// The inputs do not exist, so an error about the output shows that it was checked first.
#[test]
fn an_output_that_cannot_be_written_is_refused_before_anything_is_read() {
    let folder = Folder::new(TABLE);
    fs::create_dir(folder.path("old")).unwrap();
    let long = "n".repeat(300);
    let faults = [
        ("new/", "names a directory"),
        ("new/.", "names a directory"),
        ("old", "names a directory"),
        ("data.csv/", "names a directory"),
        ("new/result", "no folder `new`"),
        ("data.csv/result", "Not a directory"),
        (&long, "too long"),
    ];
    for command in ["fit absent.csv y~x", "export absent.fit absent.csv", "report absent.fit absent.csv"] {
        for (out, cause) in faults {
            folder.refuses(&format!("{command} --out {out}"), &["cannot write", cause]);
        }
    }
    for figures in ["data.csv", "data.csv/figures", "-", "page --out page"] {
        folder.refuses(&format!("report absent.fit absent.csv --figures {figures}"), &["cannot write"]);
    }
    folder.refuses("report absent.fit absent.csv --figures new/figures/", &["cannot read `absent.fit`"]);
    assert_eq!(fs::read_dir(folder.path(".")).unwrap().count(), 2);
}

#[test]
fn a_dash_is_standard_output_or_an_error_and_never_a_file() {
    let folder = Folder::with_fixtures();
    folder.refuses("fit data.csv y~x --out -", &["standard output", "name of a file"]);
    for command in ["export sampled-line.fit data.csv", "report sampled-line.fit data.csv"] {
        folder.run(&format!("{command} --out result"), 0);
        assert_eq!(folder.run(&format!("{command} --out -"), 0).0, folder.read("result"));
    }
    assert!(!folder.path("-").exists());
}

#[test]
fn an_export_that_is_too_large_is_refused_with_its_size_and_the_remedy() {
    let folder = Folder::new(TABLE);
    folder.run("fit data.csv y~1 --fix sigma=1 --draws 10000 --out fit", 0);
    folder.write("long.csv", format!("y\n{}", "1\n".repeat(2501)));
    for option in ["--prior", "--predictive"] {
        let words = ["40000 draws at 2501 rows", "100040000 values", "4.0 GB", &format!("leave out `{option}`")];
        folder.refuses(&format!("export fit long.csv {option} --out draws.json"), &words);
    }
    assert!(!folder.path("draws.json").exists());
}

#[cfg(target_os = "linux")]
#[test]
fn an_export_that_memory_cannot_hold_is_refused() {
    let folder = Folder::new(TABLE);
    folder.run("fit data.csv y~1 --fix sigma=1 --draws 10000 --out fit", 0);
    folder.write("long.csv", format!("y\n{}", "1\n".repeat(10_000)));
    let line = format!("ulimit -v 2000000 && '{}' export fit long.csv --threads 1", env!("CARGO_BIN_EXE_eigenfield"));
    let output = std::process::Command::new("sh").args(["-c", &line]).current_dir(folder.path(".")).output().unwrap();
    let message = String::from_utf8(output.stderr).unwrap();
    assert!(output.status.code() == Some(1) && message.contains("needs 3.2 GB of memory"), "{message}");
}
