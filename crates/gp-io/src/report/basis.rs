//! Each basis against the kernel that it stands for.

use gp_model::internal::{Domain, Outline};

use super::section::{MOST_FIGURES, Section};
use crate::figure::{HALF, Ink, Mark};
use crate::{Figure, Fit};

const FAULTS: [&str; 4] = ["basis_too_small", "box_too_narrow", "basis_capped", "hidden_detail"];

pub(super) fn section(fit: &Fit, outline: &Outline<'_>) -> Section {
    let checks = outline.basis_checks();
    if checks.is_empty() {
        return Section::new("Basis check", "No term uses a basis, so there is no approximation to check.");
    }
    let text = "A basis stands in for the exact GP. At the fitted lengthscales, the correlation that it gives should \
                lie on the kernel's. Too few functions blunt its peak, and too narrow a box pulls it down at the \
                data's edge.";
    let mut section = Section::new("Basis check", text);
    section.say(match fit.warnings().iter().any(|warning| FAULTS.contains(&warning.code())) {
        true => "A basis falls short here: the warnings say which, and what to use instead.",
        false => "Every basis passed the checks that were made when the model was fitted.",
    });
    section.listing = Some(fit.terms().iter().map(|term| format!("{term}\n")).collect());
    section.note_omitted(checks.len(), MOST_FIGURES, "inputs of bases");
    for check in checks.iter().take(MOST_FIGURES) {
        let input = &outline.inputs[check.input];
        let unit = if matches!(input.domain, Domain::Dates | Domain::Times) { ", in days" } else { "" };
        let curve =
            |values: &[f64]| check.lags.iter().zip(values).map(|(&lag, &value)| [lag, value]).collect::<Vec<_>>();
        let figure = Figure::new(
            &format!("{}: basis and kernel", check.term),
            &format!("distance in {}{unit}", input.name),
            "correlation",
        )
        .size(HALF)
        .layer("basis, from the edge", Ink::Colour(1), Mark::Line(curve(&check.from_end)))
        .layer("basis, from the middle", Ink::Colour(0), Mark::Line(curve(&check.from_middle)))
        .layer("kernel", Ink::Grey, Mark::Points(curve(&check.exact).into_iter().step_by(4).collect()));
        section.show(format!("basis {} {}", check.term, input.name), figure);
    }
    section
}
