use std::fs;
use std::path::{Path, PathBuf};
use std::process::{Command, Output};

use serde_json::Value;
use tempfile::TempDir;

pub const TABLE: &str = "x,n,y,g\n0,10,1,a\n1,10,2,b\n2,10,5,a\n3,10,8,b\n4,10,9,a\n5,10,7,b\n6,10,3,a\n7,10,2,b\n";

/// Fits of one format `version`, with the table that they were fitted to and what they predicted of it.
pub fn fixtures(version: u32) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(format!("tests/fixtures/v{version}"))
}

/// A folder that holds `data.csv`.
pub struct Folder(TempDir);

impl Folder {
    pub fn new(table: &str) -> Self {
        let folder = Self(tempfile::tempdir().unwrap());
        folder.write("data.csv", table);
        folder
    }

    pub fn with_fixtures() -> Self {
        Self::with_fixtures_of(1)
    }

    pub fn with_fixtures_of(version: u32) -> Self {
        let folder = Self::new("");
        for entry in fs::read_dir(fixtures(version)).unwrap().map(Result::unwrap) {
            fs::copy(entry.path(), folder.0.path().join(entry.file_name())).unwrap();
        }
        folder
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn write(&self, name: &str, contents: impl AsRef<[u8]>) {
        fs::write(self.path(name), contents).unwrap();
    }

    pub fn read(&self, name: &str) -> String {
        fs::read_to_string(self.path(name)).unwrap()
    }

    /// The words of `line` are arguments, so a space within one is written `␣`.
    pub fn command(&self, line: &str) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_eigenfield"));
        command.current_dir(self.0.path()).args(line.split(' ').map(|word| word.replace('␣', " ")));
        command
    }

    /// Standard output and standard error.
    #[track_caller]
    pub fn run(&self, line: &str, code: i32) -> (String, String) {
        let Output { status, stdout, stderr } = self.command(line).output().unwrap();
        let [stdout, stderr] = [stdout, stderr].map(|bytes| String::from_utf8(bytes).unwrap());
        assert_eq!(status.code(), Some(code), "{line:.200}: {stderr}");
        // Whether a fit lasts long enough to report its progress depends on the machine's load.
        (stdout, stderr.split_inclusive('\n').filter(|line| !line.starts_with("progress [")).collect())
    }

    #[track_caller]
    pub fn refuses(&self, line: &str, words: &[&str]) {
        let (stdout, stderr) = self.run(line, 1);
        assert!(stdout.is_empty() && words.iter().all(|word| stderr.contains(word)), "{line:.200}: {stderr}");
    }

    #[track_caller]
    pub fn json(&self, line: &str) -> Value {
        serde_json::from_str(&self.run(&format!("{line} --json"), 0).0).unwrap()
    }
}

/// A column's cells, without the empty ones. It is counted from the right, as only inputs may hold commas.
pub fn cells(csv: &str, name: &str) -> Vec<String> {
    let index = csv.lines().next().unwrap().rsplit(',').position(|own| own == name).unwrap();
    csv.lines()
        .skip(1)
        .map(|line| line.rsplit(',').nth(index).unwrap().to_string())
        .filter(|cell| !cell.is_empty())
        .collect()
}

pub fn column(csv: &str, name: &str) -> Vec<f64> {
    cells(csv, name).iter().map(|cell| cell.parse().unwrap()).collect()
}

pub fn numbers(list: &Value) -> Vec<f64> {
    list.as_array().map_or_else(|| vec![list.as_f64().unwrap()], |items| items.iter().flat_map(numbers).collect())
}

#[track_caller]
pub fn assert_close(found: &[f64], expected: &[f64], tolerance: f64) {
    let is_close = |(a, b): (&f64, &f64)| (a - b).abs() <= tolerance * (1.0 + b.abs());
    assert!(
        found.len() == expected.len() && found.iter().zip(expected).all(is_close),
        "{found:?} against {expected:?}"
    );
}
