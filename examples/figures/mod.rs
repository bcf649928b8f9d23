//! Where the examples put their figures: a folder for each, under `target/figures`.

#![allow(dead_code, reason = "each example uses only one of these")]

use std::error::Error;
use std::path::{Path, PathBuf};

use eigenfield::prelude::*;

fn folder() -> std::io::Result<PathBuf> {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("target/figures").join(env!("CARGO_CRATE_NAME"));
    std::fs::create_dir_all(&folder)?;
    eprintln!("Figures go to {}", folder.display());
    Ok(folder)
}

/// Writes a fit's report, and each of its figures as SVG.
pub fn report(fit: impl Into<Fit>, data: &Table) -> Result<(), Box<dyn Error>> {
    let (report, folder) = (Report::new(&fit.into(), data)?, folder()?);
    report.save(folder.join("report.html"))?;
    Ok(report.save_figures(folder)?)
}

pub fn save(name: &str, figure: &Figure) -> Result<(), Box<dyn Error>> {
    Ok(figure.save(folder()?.join(name))?)
}
