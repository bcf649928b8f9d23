//! Columns that a table does not have, but that their names say how to make: `log(x)`, or the crossed levels `a:b`.

use gp_base::Error;
use serde::{Deserialize, Serialize};

use crate::expression::{Expression, leading_name, operate};
use crate::precedent::{Precedent, Spelling};
use crate::reading::Vocabulary;
use crate::table::Table;

/// The label of each row, if it has one.
type Labels = Vec<Option<String>>;

type Numbers = Vec<Option<f64>>;

/// What is remembered of such a column, so that it is made alike from a later table.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Derivation {
    /// The columns that it read.
    pub sources: Vec<(String, Precedent)>,
    /// The mean and the sd for each `scale`.
    pub scalings: Vec<(f64, f64)>,
}

impl Derivation {
    fn precedent_of(&self, column: &str) -> Option<&Precedent> {
        self.sources.iter().find(|(name, _)| name == column).map(|(_, precedent)| precedent)
    }

    fn into_precedent(self, spelling: Spelling) -> Precedent {
        Precedent { spelling, has_namesake: false, unit: None, has_short_years: false, derivation: Some(self) }
    }
}

/// The columns in `a:b:c`, if there are several.
fn crossed_columns(mut name: &str) -> Option<Vec<String>> {
    let mut columns = Vec::new();
    loop {
        let (column, length) = leading_name(name, "").ok()?;
        columns.push(column);
        match name[length..].strip_prefix(':') {
            Some(rest) => name = rest,
            None => return (length == name.len() && columns.len() > 1).then_some(columns),
        }
    }
}

impl Table {
    fn lacks(&self, name: &str) -> bool {
        matches!(self.cells(name, None), Err(Error::UnknownColumn { .. }))
    }

    /// Whether a column is to be made from its `sources`. In training, a column of that very name comes first.
    /// Afterwards the `precedent` does, as far as it can be followed.
    fn derives<'a>(
        &self,
        name: &str,
        mut sources: impl Iterator<Item = &'a str>,
        precedent: Option<&Precedent>,
    ) -> bool {
        let is_at_hand = sources.all(|source| source == "pi" || !self.lacks(source));
        match precedent {
            Some(trained) => trained.derivation.is_some() && (is_at_hand || self.lacks(name)),
            // A name such as `mg/L` is more likely a misspelt column than the quotient of two that are missing.
            None => self.lacks(name) && (is_at_hand || name.contains('(')),
        }
    }

    /// The expression that a `name` stands for, if it stands for one.
    pub(crate) fn expression(&self, name: &str, precedent: Option<&Precedent>) -> Option<Expression> {
        let (expression, length) = Expression::leading(name).ok()?;
        let is_whole = length == name.len() && !matches!(&expression, Expression::Column(column) if column == name);
        (is_whole && self.derives(name, expression.columns().into_iter(), precedent)).then_some(expression)
    }

    /// A row that misses any of its columns misses the result.
    pub(crate) fn evaluate(
        &self,
        name: &str,
        expression: &Expression,
        precedent: Option<&Precedent>,
    ) -> Result<(Numbers, Precedent), Error> {
        let trained = precedent.and_then(|trained| trained.derivation.as_ref());
        let mut evaluation = Evaluation { table: self, name, trained, found: Derivation::default() };
        Ok((evaluation.of(expression)?, evaluation.found.into_precedent(Spelling::Numbers(None))))
    }

    /// The labels of crossed levels, if the `name` stands for those.
    pub(crate) fn crossed_labels(
        &self,
        name: &str,
        precedent: Option<&Precedent>,
    ) -> Option<Result<(Labels, Precedent), Error>> {
        let columns = crossed_columns(name)
            .filter(|columns| self.derives(name, columns.iter().map(String::as_str), precedent))?;
        let (trained, mut found) = (precedent.and_then(|trained| trained.derivation.as_ref()), Derivation::default());
        let mut joined = vec![Some(String::new()); self.row_count()];
        for column in columns {
            let (labels, own) =
                match self.read_labels(&column, trained.and_then(|trained| trained.precedent_of(&column))) {
                    Ok(read) => read,
                    Err(error) => return Some(Err(error)),
                };
            let separator = if found.sources.is_empty() { "" } else { ":" };
            joined =
                joined.into_iter().zip(labels).map(|(earlier, label)| Some(earlier? + separator + &label?)).collect();
            found.sources.push((column, own));
        }
        Some(Ok((joined, found.into_precedent(Spelling::Words))))
    }
}

struct Evaluation<'a> {
    table: &'a Table,
    name: &'a str,
    trained: Option<&'a Derivation>,
    found: Derivation,
}

impl Evaluation<'_> {
    fn of(&mut self, expression: &Expression) -> Result<Numbers, Error> {
        match expression {
            Expression::Column(column) if !self.is_pi(column) => {
                let trained = self.trained.and_then(|trained| trained.precedent_of(column));
                let (values, precedent) = self.table.read_column(column, Vocabulary::Numbers, trained)?;
                self.found.sources.push((column.clone(), precedent));
                Ok(values)
            }
            Expression::Column(_) | Expression::Number(_) => Ok(vec![expression.constant(); self.table.row_count()]),
            Expression::Call((name, function), inner) => {
                let arguments = self.of(inner)?;
                self.checked(arguments, function, |x| format!("{name}({x})"))
            }
            Expression::Operation(operator, both) => {
                let pairs = self.of(&both[0])?.into_iter().zip(self.of(&both[1])?).map(|(a, b)| a.zip(b)).collect();
                self.checked(pairs, |(a, b)| operate(*operator, a, b), |(a, b)| format!("{a} {operator} {b}"))
            }
            Expression::Scaled(inner) => {
                let values = self.of(inner)?;
                let trained = self.trained.and_then(|trained| trained.scalings.get(self.found.scalings.len()).copied());
                let (mean, sd) = trained.unwrap_or_else(|| mean_and_sd(values.iter().flatten().copied()));
                self.found.scalings.push((mean, sd));
                if sd == 0.0 {
                    return Err(Error::column(self.name, "cannot be scaled, as it has one value in all the rows"));
                }
                self.checked(values, |x| (x - mean) / sd, |x| format!("scale({x})"))
            }
        }
    }

    /// A column of that name wins, if training had one.
    fn is_pi(&self, column: &str) -> bool {
        column == "pi"
            && self.trained.map_or_else(
                || self.table.position(column, true).is_err(),
                |trained| trained.precedent_of(column).is_none(),
            )
    }

    /// Applies a `function` in each row. If a result is not finite, `describe` says what was asked of it.
    fn checked<T: Copy>(
        &self,
        arguments: Vec<Option<T>>,
        function: impl Fn(T) -> f64,
        describe: impl Fn(T) -> String,
    ) -> Result<Numbers, Error> {
        let of_row = |(row, argument): (usize, Option<T>)| match argument.map(|argument| (argument, function(argument)))
        {
            Some((argument, value)) if !value.is_finite() => {
                Err(Error::cell(row, self.name, format!("{} is not a finite number", describe(argument))))
            }
            found => Ok(found.map(|(_, value)| value)),
        };
        arguments.into_iter().enumerate().map(of_row).collect()
    }
}

/// With n - 1 degrees of freedom, as R's `scale` has.
fn mean_and_sd(values: impl Iterator<Item = f64> + Clone) -> (f64, f64) {
    let (count, first) = (values.clone().count().max(1) as f64, values.clone().next().unwrap_or(0.0));
    let mean = first + values.clone().map(|value| value - first).sum::<f64>() / count;
    (mean, (values.map(|value| (value - mean).powi(2)).sum::<f64>() / (count - 1.0).max(1.0)).sqrt())
}
