//! Whether the response suits its family.

use faer::Mat;
use gp_base::Error;
use gp_family::Observation;
use gp_family::internal::{check_count, has_sigma};

use crate::Model;

pub(super) fn check_family(model: &Model) -> Result<(), Error> {
    let family = &*model.family;
    let refuse = |problem: &str| Err(Error::family(family.name(), problem));
    match (model.trials.is_some(), family.takes_trials()) {
        (true, false) => return refuse("takes no trials; the binomial family does"),
        (false, true) => return refuse("needs the number of trials, as in `successes | trials(n)`"),
        _ => {}
    }
    if model.censored.is_some() && !family.takes_censoring() {
        return refuse("takes no censoring; the gaussian and lognormal families do");
    }
    if model.sigma.is_some() && !has_sigma(family) {
        return refuse("has no sigma to give a formula");
    }
    if model.known_noise.is_some()
        && (!family.is_gaussian() || model.sigma.is_some() || model.censored.is_some() || model.conjugate.is_some())
    {
        return refuse(
            "takes no known noise here: that needs the gaussian or lognormal family, with no censoring, formula for \
             sigma or conjugate prior",
        );
    }
    if let Some((shape, rate)) = model.conjugate {
        if !(family.is_gaussian() && family.has_identity_link()) || model.sigma.is_some() || model.censored.is_some() {
            return refuse(
                "has no conjugate prior here: the Student-t process needs the gaussian family, with no censoring and \
                 no formula for sigma",
            );
        }
        for (setting, value) in [("the conjugate prior's shape", shape), ("the conjugate prior's rate", rate)] {
            if !(value > 0.0 && value.is_finite()) {
                return Err(Error::Setting { setting, expected: "positive and finite".into(), value });
            }
        }
    }
    Ok(())
}

pub(super) fn read_observations(
    model: &Model,
    values: &Mat<f64>,
    rows: &[usize],
    response: usize,
    trials: Option<usize>,
    censored: Option<usize>,
) -> Result<Vec<Observation>, Error> {
    let read = |(i, &row): (usize, &usize)| {
        let (size, flag) =
            (trials.map_or(1.0, |trials| values[(i, trials)]), censored.map_or(0.0, |censored| values[(i, censored)]));
        let fault =
            |column: &Option<String>, problem: String| Error::cell(row, column.as_deref().unwrap_or_default(), problem);
        check_count("the number of trials", size).map_err(|problem| fault(&model.trials, problem))?;
        if flag != 0.0 && flag != 1.0 {
            return Err(fault(
                &model.censored,
                format!("censoring must be 0 (observed) or 1 (right-censored), but is {flag}"),
            ));
        }
        let observation = Observation::new(values[(i, response)], size, flag == 1.0);
        model.family.check(observation).map_err(|problem| Error::cell(row, &model.response, problem))?;
        Ok(observation)
    };
    rows.iter().enumerate().map(read).collect()
}
