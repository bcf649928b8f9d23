//! Numbers and tables for people to read.

use std::fmt;

use unicode_normalization::UnicodeNormalization;
use unicode_normalization::char::is_combining_mark;

/// The most names that a message lists.
const LISTED: usize = 40;

/// `value` to `digits` significant digits, with an exponent only where it is needed.
pub fn significant(value: f64, digits: usize) -> String {
    if value == 0.0 || !value.is_finite() {
        return value.to_string();
    }
    let magnitude = value.abs().log10().floor() as i32;
    if (-4..7.max(digits as i32)).contains(&magnitude) {
        format!("{value:.*}", (digits as i32 - 1 - magnitude).max(0) as usize)
    } else {
        format!("{value:.*e}", digits - 1)
    }
}

/// `value` with enough digits to show changes of a hundredth of `spread`.
pub fn resolved(value: f64, spread: f64) -> String {
    let extra = (value / spread).abs().log10().floor();
    significant(value, 3 + if extra.is_finite() { extra.clamp(0.0, 13.0) as usize } else { 1 })
}

/// A number without its trailing zeros.
pub fn trimmed(number: String) -> String {
    if number.contains('.') && !number.contains('e') {
        number.trim_end_matches('0').trim_end_matches('.').into()
    } else {
        number
    }
}

/// "1 row", "2 rows".
pub fn counted(count: usize, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}

/// A name in lower case and one Unicode form, with single spaces.
pub fn caseless(name: &str) -> String {
    // Through upper case, so that ß meets SS and ς meets σ.
    let folded = name.nfkc().collect::<String>().to_uppercase().to_lowercase();
    folded.split_whitespace().collect::<Vec<_>>().join(" ")
}

/// The same without accents, and without what parts its words: `Body Mass`, `body.mass` and `bodyMass` are alike.
pub fn loose(name: &str) -> String {
    caseless(name).nfd().filter(|&c| !is_combining_mark(c) && !matches!(c, ' ' | '_' | '.')).collect()
}

/// The one of the `known` names that `name` is probably a misspelling of.
fn nearest<'a>(name: &str, known: &'a [impl AsRef<str>]) -> Option<&'a str> {
    let head = |name: &str| loose(name).chars().take(100).collect::<String>();
    let wanted = head(name);
    let length = wanted.chars().count();
    let distance = |candidate: &str| {
        let (candidate, allowed) = (head(candidate), (length + 1) / 3);
        // `mass` for `body mass (g)` is as near as the furthest slip of the fingers.
        let is_part =
            length >= 3 && (candidate.contains(&wanted) || candidate.len() >= 3 && wanted.contains(&candidate));
        Some(strsim::osa_distance(&wanted, &candidate))
            .filter(|&edits| edits <= allowed)
            .or(is_part.then_some(allowed + 1))
    };
    known
        .iter()
        .filter_map(|candidate| Some((distance(candidate.as_ref())?, candidate.as_ref())))
        .min_by_key(|&(edits, _)| edits)
        .map(|(_, candidate)| candidate)
}

/// What to say after an unknown `name`: the likeliest of the `known` ones, and then all of them.
pub fn choices(name: &str, plural: &str, known: &[impl AsRef<str>]) -> String {
    let mut list = known.iter().take(LISTED).map(AsRef::as_ref).collect::<Vec<_>>().join(", ");
    if known.len() > LISTED {
        list += &format!(" and {} more", known.len() - LISTED);
    }
    match nearest(name, known) {
        Some(nearest) => format!("did you mean `{nearest}`? The {plural} are: {list}"),
        None => format!("the {plural} are: {list}"),
    }
}

/// Writes aligned columns. The first and the last are text, and the rest are numbers.
pub fn write_table(f: &mut fmt::Formatter<'_>, rows: &[Vec<String>]) -> fmt::Result {
    let width = |column: usize| rows.iter().filter_map(|row| Some(row.get(column)?.chars().count())).max().unwrap_or(0);
    let widths: Vec<usize> = (0..rows.first().map_or(0, Vec::len)).map(width).collect();
    for row in rows {
        let align = |(column, (cell, &width)): (usize, (&String, &usize))| {
            if column == 0 || column + 1 == widths.len() {
                format!("{cell:<width$}")
            } else {
                format!("{cell:>width$}")
            }
        };
        writeln!(f, "{}", row.iter().zip(&widths).enumerate().map(align).collect::<Vec<_>>().join("  ").trim_end())?;
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_likely_name_is_suggested() {
        let known = ["date", "day", "Body Mass (g)", "x"];
        let suggested = ["dtae", "dy", "mass", "X", "t", "height"].map(|name| nearest(name, &known));
        assert_eq!(suggested, [Some("date"), Some("day"), Some("Body Mass (g)"), Some("x"), None, None]);
    }

    #[test]
    fn numbers_keep_the_digits_that_matter() {
        assert_eq!([1234.56, -0.012_345, 2.5e-9].map(|value| significant(value, 3)), ["1235", "-0.0123", "2.50e-9"]);
        assert_eq!(resolved(1e9 + 0.25, 0.1), "1000000000.250");
        assert_eq!(["2.500", "100", "1.0e10"].map(|number| trimmed(number.into())), ["2.5", "100", "1.0e10"]);
    }
}
