//! Rows that sum up the others, as people add them under a spreadsheet: `Total`, `Mean`, `SD`.

use std::collections::{HashMap, HashSet};
use std::sync::LazyLock;

use gp_model::Warning;
use gp_table::internal::{TextColumn, is_missing_number, is_quantity, is_value};

/// A few lines of statistics end a table. Any more are data.
pub(super) const MOST_SUMMARIES: usize = 16;
/// The bytes of a label.
const LONGEST: usize = 48;

#[derive(Clone, Copy, PartialEq)]
enum Statistic {
    Total,
    Mean,
    /// Also a grade between poor and good.
    Average,
    Least,
    Greatest,
    Count,
    Sd,
    /// A total or a mean.
    Overall,
    /// A phrase about a total or a mean, such as `Annual mean`.
    Phrase,
    Other,
}

/// Labels without their spaces and stops, in English and as spreadsheets in other languages write them.
const LABELS: [(Statistic, &str); 9] = [
    (
        Statistic::Total,
        "total totals subtotal sum sums totale totaal totalt totaux summe gesamt gesamtergebnis insgesamt somme suma soma somma итого всего 合計 合计 总计",
    ),
    (Statistic::Mean, "mean means median mittelwert durchschnitt moyenne promedio gemiddelde среднее 平均 平均值"),
    (Statistic::Average, "average averages avg"),
    (Statistic::Least, "min minimum"),
    (Statistic::Greatest, "max maximum"),
    (Statistic::Count, "n count"),
    (Statistic::Sd, "sd std stdev stddev stdeviation standarddeviation standardabweichung écarttype"),
    (Statistic::Overall, "all overall media média"),
    (Statistic::Other, "se sem stderr stderror standarderror var variance cv iqr range mode"),
];

static STATISTICS: LazyLock<HashMap<&str, Statistic>> = LazyLock::new(|| {
    LABELS.iter().flat_map(|&(statistic, all)| all.split(' ').map(move |own| (own, statistic))).collect()
});

/// Words that leave a label's meaning as it is, as in `Grand total` and `Mean of all rows`.
const FILLER: [&str; 13] = [
    "grand",
    "general",
    "général",
    "overall",
    "column",
    "sample",
    "weighted",
    "arithmetic",
    "value",
    "values",
    "of",
    "all",
    "rows",
];

/// Beside any of these, `Average` may be a grade too.
const GRADES: [&str; 10] =
    ["poor", "bad", "fair", "good", "excellent", "low", "high", "below average", "above average", "large"];

impl Statistic {
    fn named(cell: &str) -> Option<Self> {
        if cell.len() > LONGEST || !cell.starts_with(char::is_alphabetic) {
            return None;
        }
        let label = cell.split('(').next()?.to_lowercase();
        let words = || label.split(|c: char| !c.is_alphanumeric()).filter(|word| word.starts_with(char::is_alphabetic));
        let core: String = words().filter(|word| !FILLER.contains(word)).collect();
        let core = if core.is_empty() { words().next()? } else { &core };
        let listed = |word: &str| STATISTICS.get(word).copied();
        listed(core).or_else(|| words().filter_map(listed).any(Self::is_plain).then_some(Self::Phrase))
    }

    /// Whether its label is proof enough. `Max` may be a person, and `SD` a state.
    fn is_plain(self) -> bool {
        matches!(self, Self::Total | Self::Mean | Self::Average)
    }

    /// What a row of this name could hold under a column of `values`.
    fn candidates(self, values: &[f64]) -> Vec<f64> {
        let (count, sum) = (values.len() as f64, values.iter().sum::<f64>());
        let squares: f64 = values.iter().map(|value| (value - sum / count).powi(2)).sum();
        match self {
            Self::Least => Vec::from_iter(values.iter().copied().reduce(f64::min)),
            Self::Greatest => Vec::from_iter(values.iter().copied().reduce(f64::max)),
            Self::Count => vec![count],
            Self::Sd => vec![(squares / (count - 1.0)).sqrt(), (squares / count).sqrt()],
            Self::Total | Self::Mean | Self::Average | Self::Overall | Self::Phrase => vec![sum, sum / count],
            Self::Other => Vec::new(),
        }
    }
}

/// A row that has numbers, and the label of a statistic.
struct Summary<'a> {
    row: usize,
    column: usize,
    label: &'a str,
    statistic: Statistic,
    /// Whether it has other words too, as a row of data would.
    has_words: bool,
}

impl<'a> Summary<'a> {
    fn at(columns: &'a [TextColumn], row: usize) -> Option<Self> {
        // A spreadsheet gives `#DIV/0!` for the mean of a column of words.
        let filled = || {
            let cells = columns.iter().map(move |column| column.cell(row)).enumerate();
            cells.filter(|(_, cell)| !is_missing_number(cell) && !cell.starts_with('#'))
        };
        let (column, label, statistic) =
            filled().find_map(|(column, cell)| Some((column, cell, Statistic::named(cell)?)))?;
        let others =
            || filled().filter(|&(_, cell)| cell != label).map(|(_, cell)| is_value(cell) || is_quantity(cell));
        let has_words = others().any(|is_number| !is_number);
        others().any(|is_number| is_number).then_some(Self { row, column, label, statistic, has_words })
    }

    /// Whether it is a summary whatever its numbers are.
    fn is_sure(&self, columns: &[TextColumn]) -> bool {
        let is_grade = |cell: &str| GRADES.iter().any(|grade| grade.eq_ignore_ascii_case(cell));
        let may_be_grade = self.statistic == Statistic::Average && columns[self.column].iter().any(is_grade);
        self.statistic.is_plain() && !self.has_words && !may_be_grade
    }

    /// A label that another row has too is a level.
    fn is_repeated(&self, columns: &[TextColumn]) -> bool {
        let own = columns[self.column].iter().enumerate();
        own.filter(|&(row, _)| row != self.row).any(|(_, cell)| cell.eq_ignore_ascii_case(self.label))
    }

    /// Whether its numbers are its statistic of the first `rows`, to the digits that they show.
    fn is_borne_out(&self, columns: &[TextColumn], rows: usize) -> bool {
        let number = |cell: &str| cell.replace(',', ".").parse::<f64>().ok().filter(|value| value.is_finite());
        let agrees = |column: &TextColumn| {
            let cell = column.cell(self.row);
            let (stated, values) = (number(cell)?, Vec::from_iter(column.iter().take(rows).filter_map(number)));
            let decimals = cell.split_once(['.', ',']).map_or(0, |(_, fraction)| fraction.len());
            // The rows may have been rounded since the statistic was taken, so the last digit can be off by one.
            let slack = if decimals == 0 { 0.5 } else { 0.1_f64.powi(decimals as i32) } + 1e-12 * stated.abs();
            Some(values.len() > 2 && self.statistic.candidates(&values).iter().any(|own| (own - stated).abs() <= slack))
        };
        columns.iter().filter_map(agrees).reduce(|all, own| all && own) == Some(true)
    }
}

/// Takes the summaries off the end of the `columns`, and says so.
pub(super) fn remove_summaries(columns: &mut [TextColumn]) -> Option<Warning> {
    let rows = columns.first()?.iter().len();
    let last_rows = (0..rows).rev().take(MOST_SUMMARIES);
    let mut tail: Vec<Summary<'_>> =
        last_rows.map_while(|row| Summary::at(columns, row).filter(|own| !own.is_repeated(columns))).collect();
    tail.reverse();
    // A table of nothing but `Min`, `Mean` and `Max` sums nothing up, and is there to be predicted.
    if tail.len() == rows {
        return None;
    }
    // Whatever follows a sure summary is one too.
    let first = tail.iter().position(|own| own.is_sure(columns) || own.is_borne_out(columns, own.row))?;
    let (kept, labels) = (tail[first].row, Vec::from_iter(tail[first..].iter().map(|own| own.label)));
    let message = match labels[..] {
        [label] => format!(
            "the last row, `{label}`, was left out as a summary of the others; if it is data, give it another name"
        ),
        _ => format!(
            "the last {} rows, `{}`, were left out as summaries of the others; if they are data, give them other names",
            labels.len(),
            labels.join("`, `")
        ),
    };
    columns.iter_mut().for_each(|column| column.truncate(kept));
    Some(Warning::new("totals_row", message))
}

/// Warns of a total or a mean among the data, where it may as well be a level and so is kept.
pub(super) fn kept_summary_warning(columns: &[TextColumn]) -> Option<Warning> {
    // Only the first cell is asked, so that the rows of a large table cost next to nothing.
    let first_cell = |row: usize| columns.iter().map(|column| column.cell(row)).find(|cell| !cell.is_empty());
    let mut judged = HashSet::new();
    let rows = columns.first()?.iter().len();
    let labelled = (0..rows).find_map(|row| {
        let is_plain = |cell: &&str| may_be_plain(cell) && Statistic::named(cell).is_some_and(Statistic::is_plain);
        // A level is judged once, since that takes a pass over its column.
        first_cell(row).filter(is_plain).filter(|label| judged.insert(*label))?;
        Summary::at(columns, row)
            .filter(|own| own.is_sure(columns) && (own.statistic != Statistic::Average || !own.is_repeated(columns)))
    });
    // In the last row, a weaker sign is worth a warning.
    let is_suspect = |own: &Summary<'_>| {
        (own.statistic.is_plain() || own.statistic == Statistic::Phrase) && !own.is_repeated(columns)
    };
    let summary = labelled.or_else(|| Summary::at(columns, rows.checked_sub(1)?).filter(is_suspect))?;
    let message = format!(
        "row {}, `{}`, may be a summary of other rows, but was kept as data; if it is one, delete it",
        summary.row + 1,
        summary.label
    );
    Some(Warning::new("totals_kept", message))
}

/// Passes over most identifiers, such as `p17`, without making a copy of them in lower case.
fn may_be_plain(cell: &str) -> bool {
    !cell.is_ascii()
        || cell
            .split(|c: char| !c.is_ascii_alphanumeric())
            .any(|word| word.len() > 2 && word.bytes().all(|byte| byte.is_ascii_alphabetic()))
}
