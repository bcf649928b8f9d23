//! From a model and its rows to the problem that a search starts on.

use std::borrow::Cow;
use std::sync::Arc;

use gp_base::{Error, Warning};
use gp_model::internal::{
    Compiled, Design, Purpose, RowSource, RowUse, check_identified, check_noise, refuse_chunks, stray_warnings,
};
use gp_model::{Model, Rows};

use crate::basis::choose_first_bases;
use crate::criteria::{Criterion, Prepared};
use crate::problem::Problem;
use crate::stream::Stream;

impl Problem {
    /// Checks `model` against the `rows`, and gives each smooth term a first solver and basis.
    /// Chunks are read once for their pilot, on the current thread pool.
    pub fn new(model: &Model, rows: Rows<'_>, purpose: Purpose) -> Result<(Self, Vec<Warning>), Error> {
        Self::build(model, rows, purpose, None)
    }

    /// The same, to be optimised by a criterion in place of the evidence.
    pub(crate) fn for_criterion(
        model: &Model,
        rows: Rows<'_>,
        criterion: Criterion,
    ) -> Result<(Self, Vec<Warning>), Error> {
        if !matches!(rows.0, RowSource::Table(_)) {
            return refuse_chunks("takes the methods `nuts`, `ml`, `reml` and `map`");
        }
        Self::build(model, rows, criterion.purpose(), Some(criterion))
    }

    fn build(
        model: &Model,
        Rows(source): Rows<'_>,
        purpose: Purpose,
        criterion: Option<Criterion>,
    ) -> Result<(Self, Vec<Warning>), Error> {
        let (table, stream) = match source {
            RowSource::Table(table) | RowSource::Summary(table, _) => (Cow::Borrowed(table), None),
            RowSource::Chunks(chunks) => {
                let (pilot, rows) = chunks.pilot(model)?;
                let stream = Stream::awaiting(chunks, rows as f64 / pilot.row_count() as f64);
                (Cow::Owned(pilot), Some(stream))
            }
        };
        let row_use = criterion.as_ref().map_or(RowUse::LIKELIHOOD, Criterion::row_use);
        let (mut design, training, mut warnings) = Design::build(model, &table, purpose, row_use)?;
        if !matches!(source, RowSource::Table(_)) {
            design.require_bases()?;
            warnings.retain(|warning| warning.code() != "missing_rows");
        }
        warnings.extend(stray_warnings(&design, &training, matches!(source, RowSource::Table(_)).then_some(&table)));
        let criterion = criterion
            .map(|criterion| Prepared::new(criterion, &mut design, training.row_count()))
            .transpose()?
            .map(Arc::new);
        choose_first_bases(&mut design, &training, purpose)?;
        check_noise(&design)?;
        let compiled = Compiled::assemble(design, Arc::new(training), purpose)?;
        check_identified(&compiled.design, &compiled.training)?;
        let mut problem = Self { criterion, stream, ..Self::plain(compiled) };
        if let RowSource::Summary(_, summary) = source {
            if problem.is_automatic() {
                return refuse_chunks("needs the bases that the summary was made on");
            }
            problem.stream = Some(Stream::read(&mut problem.compiled, summary, None)?);
        }
        Ok((problem, warnings))
    }
}
