//! The `eigenfield` binary, as its users call it.

use std::fs;
use std::process::{Command, Output, Stdio};

use serde_json::Value;
use tempfile::TempDir;

const TABLE: &str = "x,n,y,g\n0,10,1,a\n1,10,2,b\n2,10,5,a\n3,10,8,b\n4,10,9,a\n5,10,7,b\n6,10,3,a\n7,10,2,b\n";

/// A folder that holds `data.csv`.
struct Folder(TempDir);

impl Folder {
    fn new(table: &str) -> Self {
        let folder = Self(tempfile::tempdir().unwrap());
        folder.write("data.csv", table);
        folder
    }

    fn write(&self, name: &str, text: &str) {
        fs::write(self.0.path().join(name), text).unwrap();
    }

    fn read(&self, name: &str) -> String {
        fs::read_to_string(self.0.path().join(name)).unwrap()
    }

    /// The words of `line` are arguments, so a formula has no spaces.
    fn command(&self, line: &str) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_eigenfield"));
        command.current_dir(self.0.path()).args(line.split(' '));
        command
    }

    /// Standard output and standard error.
    #[track_caller]
    fn run(&self, line: &str, code: i32) -> (String, String) {
        let Output { status, stdout, stderr } = self.command(line).output().unwrap();
        let [stdout, stderr] = [stdout, stderr].map(|bytes| String::from_utf8(bytes).unwrap());
        assert_eq!(status.code(), Some(code), "{line}: {stderr}");
        (stdout, stderr)
    }

    #[track_caller]
    fn json(&self, line: &str) -> Value {
        serde_json::from_str(&self.run(&format!("{line} --json"), 0).0).unwrap()
    }
}

fn column(csv: &str, name: &str) -> Vec<f64> {
    let index = csv.lines().next().unwrap().split(',').position(|own| own == name).unwrap();
    csv.lines().skip(1).map(|line| line.split(',').nth(index).unwrap().parse().unwrap()).collect()
}

#[test]
fn a_sampled_fit_is_saved_summarised_drawn_and_predicted() {
    let folder = Folder::new(TABLE);
    let report =
        folder.json("fit data.csv y|trials(n)~gp(x,m=12,c=3) --family binomial --chains 2 --draws 300 --out fit");
    assert_eq!(report, folder.json("summary fit"));
    assert_eq!((&report["terms"]["gp1"]["solver"], &report["terms"]["gp1"]["m"][0]), (&"hsgp".into(), &12.into()));
    assert!(folder.run("summary fit", 0).0.contains("lognormal("), "the default priors are printed");

    let draws = folder.run("draws fit", 0).0;
    assert!(draws.starts_with("chain,draw,intercept,gp1.sd,gp1.lengthscale,lp__,"));
    assert_eq!((column(&draws, "chain")[300], column(&draws, "draw")[300]), (2.0, 1.0));
    let mean = column(&draws, "gp1.sd").iter().sum::<f64>() / 600.0;
    assert!((mean - report["parameters"]["gp1.sd"]["mean"].as_f64().unwrap()).abs() < 1e-12);
    assert_eq!(report["gradients"].as_f64(), Some(column(&draws, "n_leapfrog__").iter().sum()));

    let [latent, share] =
        ["latent", "mean"].map(|what| folder.run(&format!("predict fit data.csv --what {what} --level 0.8"), 0).0);
    assert!(share.starts_with("x,n,y,g,mean,sd,lower,upper\n0,10,1,a,"));
    assert!((column(&share, "upper")[3] - 1.0 / (1.0 + (-column(&latent, "upper")[3]).exp())).abs() < 1e-12);
}

#[test]
fn a_point_fit_reports_its_estimates_and_has_no_draws() {
    let folder = Folder::new(TABLE);
    let report = folder.json("fit data.csv y~1 --method ml --fix sigma=2 --out fit");
    assert_eq!(report["parameters"]["intercept"]["estimate"], 4.625);
    let expected = -4.0 * (8.0 * std::f64::consts::PI).ln() - 65.875 / 8.0;
    assert!((report["log_evidence"].as_f64().unwrap() - expected).abs() < 1e-12);
    assert!(folder.run("draws fit", 1).1.contains("--method nuts"));
}

#[test]
fn bad_input_names_its_place_and_cause_and_leaves_the_output_alone() {
    let folder = Folder::new(TABLE);
    folder.write("word.csv", &TABLE.replace("3,10,8", "three,10,8"));
    folder.write("over.csv", &TABLE.replace("3,10,8", "3,10,11"));
    folder.write("ragged.csv", &TABLE.replace("3,10,8", "3,10"));
    folder.write("empty.csv", "");
    folder.write("fit", "an earlier fit");
    let cases: [(&str, &[&str]); 20] = [
        ("data.csv y~gp(t)", &["no column `t`", "x, n, y, g"]),
        ("data.csv y~gp(x) --prior gp1.scale=flat", &["no parameter `gp1.scale`", "gp1.sd"]),
        ("data.csv y~gp(x", &["character 7", "`,` or `)`"]),
        ("data.csv y~gp(x,kernel=rbf)", &["character 8", "matern52"]),
        ("data.csv y~gp(x,k=3)", &["no option `k`"]),
        ("data.csv y~gp(x,m=5,c=0.9)", &["gp1", "above 1"]),
        ("data.csv y~gp(x,m=5,solver=exact)", &["gp1", "cannot be combined"]),
        ("word.csv y~gp(x)", &["row 4", "`x`", "`three` is not a number"]),
        ("word.csv y~x", &["row 4", "`three`"]),
        ("over.csv y|trials(n)~gp(x) --family binomial", &["row 4", "`y`", "11 successes", "10 trials"]),
        ("data.csv y~gp(x) --family binomial", &["trials(n)"]),
        ("data.csv y~gp(x) --family bernoulli", &["row 2", "0 or 1"]),
        ("data.csv y~gp(x) --prior sigma=uniform(-1,1)", &["`sigma`", "support"]),
        ("data.csv y~gp(x) --prior sigma=half_normal(-1)", &["`sigma`", "positive"]),
        ("data.csv y~gp(x) --prior sigma=gamma(1)", &["gamma(shape, rate)"]),
        ("data.csv y~gp(x) --fix gp1.sd=nan", &["`gp1.sd`", "NaN"]),
        ("data.csv y~gp(x) --draws 0", &["draws", "from 4"]),
        ("ragged.csv y~gp(x)", &["line 5", "3 cells"]),
        ("empty.csv y~gp(x)", &["empty"]),
        ("absent.csv y~gp(x)", &["cannot read `absent.csv`"]),
    ];
    for (arguments, words) in cases {
        let (stdout, stderr) = folder.run(&format!("fit {arguments} --out fit"), 1);
        assert!(stdout.is_empty() && words.iter().all(|word| stderr.contains(word)), "{arguments}: {stderr}");
        assert_eq!(folder.read("fit"), "an earlier fit");
    }
    assert!(
        folder.run("fit data.csv y~x --out data.csv", 1).1.contains("the data file")
            && folder.read("data.csv") == TABLE
    );
    assert!(folder.run("fit data.csv y~x --out absent/fit", 1).1.contains("cannot write"));
}

#[test]
fn wrong_usage_exits_with_2() {
    let folder = Folder::new(TABLE);
    for line in [
        "fit data.csv",
        "fit data.csv y~x --family gamma",
        "fit data.csv y~x --fix sigma",
        "fit data.csv y~x --chains two",
        "plot",
    ] {
        assert!(folder.run(line, 2).0.is_empty());
    }
}

#[test]
fn rows_with_missing_cells_are_left_out_and_counted() {
    let folder = Folder::new(TABLE);
    folder.write("gaps.csv", &format!("{}8,10,NA,a\n,10,4,b\n", TABLE.replace("3,10,8,b", "3,,8,NA")));
    let [clean, gaps] =
        ["data.csv", "gaps.csv"].map(|file| folder.json(&format!("fit {file} y~gp(x) --method map --out fit")));
    assert_eq!((&gaps["parameters"], &gaps["warnings"][0]["code"]), (&clean["parameters"], &"missing_rows".into()));
    assert!(gaps["warnings"][0]["message"].as_str().unwrap().starts_with("2 rows of 10"));
    let (predicted, warnings) = folder.run("predict fit gaps.csv", 0);
    assert!(predicted.ends_with("\n,10,4,b,,,,\n") && warnings.contains("1 row of 10"));
}

#[test]
fn a_closed_pipe_is_not_an_error() {
    let folder = Folder::new(TABLE);
    folder.run("fit data.csv y~1 --out fit", 0);
    let mut child = folder.command("draws fit").stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
    drop(child.stdout.take());
    let output = child.wait_with_output().unwrap();
    assert!(output.status.success() && output.stderr.is_empty());
}

#[test]
fn a_point_fit_is_scored_and_drawn_from() {
    let folder = Folder::new(TABLE);
    let report = folder.json("fit data.csv y~1 --method loo-nll --out fit");
    let score = folder.json("score fit data.csv");
    // Leaving a row out of a mean stretches its residual by n/(n - 1).
    assert!((score["loo_mse"].as_f64().unwrap() - 65.875 * 8.0 / 49.0).abs() < 1e-9);
    assert!((score["dof"].as_f64().unwrap() - 1.0).abs() < 1e-9);
    assert_eq!(score["loo_nll"], report["criterion"]);
    assert!(folder.run("predict fit data.csv --draws 2", 0).0.starts_with("x,n,y,g,draw1,draw2\n"));
    assert!(folder.run("fit data.csv y~gp(x) --method sure", 1).1.contains("sigma must be fixed"));
}
