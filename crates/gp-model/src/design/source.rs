//! What a design remembers of its training table, without keeping the table.

use faer::Mat;
use gp_table::internal::Precedent;
use serde::{Deserialize, Serialize};

use crate::variable::Variable;

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct Source {
    /// Each column that was read, whether that was as levels, and how it was written.
    precedents: Vec<(String, bool, Precedent)>,
    pub fingerprint: u64,
}

impl Source {
    /// `values` has a column for each of the `variables`, the response among them.
    pub fn new(variables: &[Variable], precedents: Vec<Precedent>, values: &Mat<f64>) -> Self {
        let columns = variables
            .iter()
            .zip(precedents)
            .map(|(variable, precedent)| (variable.column.clone(), variable.levels.is_some(), precedent));
        Self { precedents: columns.collect(), fingerprint: fingerprint(values) }
    }

    pub fn precedent(&self, column: &str, as_levels: bool) -> Option<&Precedent> {
        self.precedents
            .iter()
            .find(|(name, is_levels, _)| name == column && *is_levels == as_levels)
            .map(|(.., precedent)| precedent)
    }

    /// The columns that were read as numbers.
    pub fn numeric_columns(&self) -> impl Iterator<Item = (&str, &Precedent)> {
        let numeric = self.precedents.iter().filter(|(_, as_levels, _)| !as_levels);
        numeric.flat_map(|(name, _, precedent)| match &precedent.derivation {
            Some(derivation) => derivation.sources.iter().map(|(name, precedent)| (name.as_str(), precedent)).collect(),
            None => vec![(name.as_str(), precedent)],
        })
    }

    /// The columns of the table that a variable is made from.
    pub fn origins<'a>(&'a self, variable: &'a Variable) -> Vec<&'a str> {
        match self.precedent(&variable.column, variable.levels.is_some()).and_then(|own| own.derivation.as_ref()) {
            Some(derivation) => derivation.sources.iter().map(|(name, _)| name.as_str()).collect(),
            None => vec![&variable.column],
        }
    }

    /// Whether any expression holds the mean and the sd of its training rows.
    pub fn has_scalings(&self) -> bool {
        self.precedents.iter().filter_map(|(.., own)| own.derivation.as_ref()).any(|own| !own.scalings.is_empty())
    }

    /// Whether `values` are the training rows, in any order.
    pub fn matches(&self, values: &Mat<f64>) -> bool {
        self.fingerprint == fingerprint(values)
    }
}

/// The sum of the rows' hashes. It is saved, so it must never change, as the standard library's may.
pub fn fingerprint(values: &Mat<f64>) -> u64 {
    const ODD: u64 = 0x9E37_79B9_7F4A_7C15;
    let stir = |state: u64| (state ^ state >> 32).wrapping_mul(ODD);
    let of_row = |row: usize| values.row(row).iter().fold(ODD, |state, value| stir(stir(state ^ value.to_bits())));
    (0..values.nrows()).map(of_row).fold(0, u64::wrapping_add)
}
