//! ArviZ's groups as JSON. The arrays are streamed, as a tree of them would take far more memory.

use std::io::{self, Write};

use gp_model::Curves;
use serde_json::{Value, json};

use super::contents::Export;
use super::sheet::Number;
use super::statistics::STATISTICS;

/// Writes one draw of a variable.
type Entry<'a> = Box<dyn Fn(usize, &mut dyn Write) -> io::Result<()> + 'a>;

/// Writes the `items` between `brackets`, with commas.
fn sequence<T>(
    out: &mut dyn Write,
    brackets: [u8; 2],
    items: impl IntoIterator<Item = T>,
    mut item: impl FnMut(T, &mut dyn Write) -> io::Result<()>,
) -> io::Result<()> {
    out.write_all(&brackets[..1])?;
    for (index, own) in items.into_iter().enumerate() {
        out.write_all(if index == 0 { b"" } else { b"," })?;
        item(own, out)?;
    }
    out.write_all(&brackets[1..])
}

/// A prior with a heavy tail can overflow. JSON has no infinity, but reads this as one.
fn number(value: f64, out: &mut dyn Write) -> io::Result<()> {
    if value.is_finite() { write!(out, "{}", Number(value)) } else { write!(out, "{}e999", value.signum()) }
}

fn scalar(draws: &[f64]) -> Entry<'_> {
    Box::new(|draw, out| number(draws[draw], out))
}

fn by_row(curves: &Curves) -> Entry<'_> {
    let curves: Vec<&[f64]> = curves.iter().collect();
    Box::new(move |draw, out| sequence(out, *b"[]", curves[draw].iter().copied(), number))
}

pub(super) fn write(export: &Export<'_>, out: &mut dyn Write) -> io::Result<()> {
    let Export { fit, parameters, log_likelihood, predictive, prior, .. } = export;
    // xarray takes a variable that is named as a dimension for its coordinate.
    let response = match fit.posterior().response() {
        name @ ("chain" | "draw" | "row") => format!("{name}_"),
        name => name.into(),
    };
    let names = parameters.iter().map(|(name, _)| *name);
    let statistics = STATISTICS.map(|own| -> (&str, Entry<'_>) {
        let read = move |draw: usize| (own.read)(&fit.transitions()[draw]);
        match own.in_arviz {
            name @ "diverging" => (name, Box::new(move |draw, out| write!(out, "{}", read(draw) > 0.0))),
            name => (name, Box::new(move |draw, out| number(read(draw), out))),
        }
    });
    let pointwise: Entry<'_> =
        Box::new(|draw, out| sequence(out, *b"[]", log_likelihood.iter().map(|draws| draws[draw]), number));
    let mut groups = vec![
        ("posterior", parameters.iter().map(|(name, draws)| (*name, scalar(draws))).collect()),
        ("sample_stats", Vec::from(statistics)),
        ("log_likelihood", vec![(&*response, pointwise)]),
    ];
    groups.extend(predictive.iter().map(|curves| ("posterior_predictive", vec![(&*response, by_row(curves))])));
    if let Some((parameters, curves)) = prior {
        groups.push(("prior", names.zip(parameters.iter().map(|draws| scalar(draws))).collect()));
        groups.push(("prior_predictive", vec![(&*response, by_row(curves))]));
    }

    let attributes = json!({
        "inference_library": "eigenfield",
        "inference_library_version": env!("CARGO_PKG_VERSION"),
        "incomplete": u8::from(!fit.is_complete()),
    });
    let rows: Value = log_likelihood.rows().iter().map(|row| row + 1).collect();
    write!(
        out,
        "{{\"attrs\":{attributes},\"coords\":{},\"dims\":{}",
        json!({ "row": rows }),
        json!({ &response: ["row"] })
    )?;
    write!(out, ",\n\"observed_data\":{{{}:", json!(response))?;
    sequence(out, *b"[]", log_likelihood.responses().iter().copied(), number)?;
    out.write_all(b"}")?;
    let length = fit.draws_per_chain();
    for (group, variables) in groups {
        write!(out, ",\n\"{group}\":")?;
        sequence(out, *b"{}", variables, |(name, entry), out| {
            write!(out, "{}:", json!(name))?;
            sequence(out, *b"[]", 0..fit.chains(), |chain, out| {
                sequence(out, *b"[]", chain * length..(chain + 1) * length, &entry)
            })
        })?;
    }
    out.write_all(b"}\n")
}
