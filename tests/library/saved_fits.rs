use std::fs;

use eigenfield::kernels::Kernel;
use eigenfield::model::{Random, register_kernel};
use eigenfield::prelude::*;

use crate::support::*;

#[test]
fn a_fit_of_every_kind_opens_as_it_was_saved() {
    let (table, folder) = (simulated(20), tempfile::tempdir().unwrap());
    let path = folder.path().join("fit");
    for (family, response) in RESPONSES.into_iter().chain(FURTHER_RESPONSES) {
        let model = model(family, &format!("{response} ~ w + gp(x, solver=exact) + gp(z, m=5, c=2) + (1 | g)"), &[]);
        let point = EmpiricalBayes::new().method(Method::Map).starts(1).optimize(&model, &table).unwrap();
        for fit in [Fit::from(point), Nuts::new().chains(1).warmup(20).draws(10).sample(&model, &table).unwrap().into()]
        {
            fit.save(&path).unwrap();
            let opened = Fit::open(&path).unwrap();
            assert_eq!((opened.to_json(), opened.summary().to_string()), (fit.to_json(), fit.summary().to_string()));
            assert_eq!(
                opened.predict(&table, Predict::response()).unwrap(),
                fit.predict(&table, Predict::response()).unwrap()
            );
        }
    }
}

#[test]
fn a_saved_fit_remembers_units_and_short_years() {
    let months = ["Jan-19", "Feb-19", "Mar-19", "Apr-19", "May-19", "Jun-19"];
    let table = Table::new().text_column("w", [1, 4, 2, 8, 5, 7].map(|kg| format!("{kg} kg"))).text_column("t", months);
    let fit = Fit::from(optimize(&gaussian("y ~ w + t", &[]), &table.column("y", [1.0, 3.0, 2.0, 7.0, 4.0, 5.0])));
    let file = tempfile::NamedTempFile::new().unwrap();
    fit.save(&file).unwrap();
    let at = |w: &str, t: &str| Table::new().text_column("w", [w]).text_column("t", [t]);
    let opened = Fit::open(&file).unwrap().predict(&at("3 kg", "Jul-19"), Predict::mean());
    assert_eq!(opened.unwrap(), fit.predict(&at("3", "2019-07-01"), Predict::mean()).unwrap());
}

#[test]
fn a_damaged_file_is_refused_with_its_cause() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("fit");
    Fit::from(optimize(&gaussian("y ~ gp(x)", &[]), &simulated(10))).save(&path).unwrap();
    let whole = fs::read(&path).unwrap();
    let open = |bytes: &[u8]| fs::write(&path, bytes).map(|()| Fit::open(&path)).unwrap();
    [0, 7, 18, 30, whole.len() - 1].into_iter().for_each(|length| assert_refused(open(&whole[..length]), &["cut off"]));
    assert_refused(open(b"x,y\n1,2\n"), &["not an eigenfield fit"]);
    assert_refused(open(&[&whole[..16], &[200], &whole[17..]].concat()), &["format version 200", "newer"]);
    let mut random = Random::new(1, 0);
    for _ in 0..50 {
        let mut bytes = whole.clone();
        bytes[32 + (random.uniform() * (whole.len() - 32) as f64) as usize] ^= 1 << (random.uniform() * 8.0) as u8;
        assert_refused(open(&bytes), &["damaged"]);
    }
}

#[derive(Debug)]
struct OwnKernel(&'static str);

impl Kernel for OwnKernel {
    fn name(&self) -> &str {
        self.0
    }

    fn profile(&self, values: &mut [f64], slopes: &mut [f64]) {
        Matern32.profile(values, slopes);
    }

    fn log_spectrum(&self, inputs: usize, values: &mut [f64], slopes: &mut [f64]) {
        Matern32.log_spectrum(inputs, values, slopes);
    }
}

#[test]
fn a_users_kernel_fits_but_is_not_saved_as_another() {
    let [own, built_in] = [Gp::on(["x", "z"]).kernel(OwnKernel("se")), Gp::on(["x", "z"]).kernel(Matern32)]
        .map(|term| optimize(&Model::gaussian("y").term(term), &simulated(20)));
    assert_eq!(own.log_evidence(), built_in.log_evidence());
    let folder = tempfile::tempdir().unwrap();
    assert_refused(Fit::from(own).save(folder.path().join("fit")), &["not built in"]);
    assert_eq!(fs::read_dir(folder.path()).unwrap().count(), 0);
}

#[test]
fn a_users_kernel_is_saved_and_named_in_formulas_once_it_is_registered() {
    assert_refused(register_kernel(OwnKernel("se")), &["another kernel", "`se`"]);
    register_kernel(OwnKernel("own")).unwrap();
    let (table, file) = (simulated(20), tempfile::NamedTempFile::new().unwrap());
    let [own, built_in] = ["own", "matern32"]
        .map(|kernel| Fit::from(optimize(&gaussian(&format!("y ~ gp(x, z, kernel={kernel})"), &[]), &table)));
    own.save(&file).unwrap();
    let opened = Fit::open(&file).unwrap();
    assert_eq!(opened.predict(&table, Predict::mean()).unwrap(), built_in.predict(&table, Predict::mean()).unwrap());
}
