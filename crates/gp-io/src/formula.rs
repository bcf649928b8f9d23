//! ```text
//! formula   = column [ "|" addition { "+" addition } ] "~" predictor
//! predictor = summand { "+" summand | "-" "1" }
//! summand   = "0" | "1" | factor { "*" factor }
//! factor    = column | function "(" arguments ")" | "(" "1" "|" column ")"
//! ```

use gp_base::text::choices;
use gp_family::internal::built_in_families;
use gp_model::{Model, Predictor, Term};

use crate::syntax::{Argument, Cursor};
use crate::{Error, smooth};

const FUNCTIONS: [&str; 6] = ["gp", "periodic", "spline", "polynomial", "offset", "factor"];
const ADDITIONS: [&str; 3] = ["trials", "cens", "se"];
const MAX_TERMS: usize = 2000;
/// Smooth terms each get a basis and a search of their own, so far fewer of them can be fitted.
const MAX_CALLS: usize = 200;
const MAX_FACTORS: usize = 16;

/// Reads a formula such as `y | trials(n) ~ x + gp(t)`, for a `family` such as `"binomial"`.
pub fn parse_formula(formula: &str, family: &str) -> Result<Model, Error> {
    let families = built_in_families();
    let Some(family) = families.iter().find(|known| known.name() == family) else {
        return Err(Error::UnknownFamily {
            name: family.into(),
            known: families.iter().map(|known| known.name().into()).collect(),
        });
    };
    let mut cursor = Cursor::new("formula", formula)?;
    let response = cursor.name("the response's column")?;
    if cursor.is_next('(') {
        return Err(cursor.expected("`~` (a formula transforms nothing, so add the result to the table as a column)"));
    }
    let mut additions: Vec<(usize, String, Vec<Argument>)> = Vec::new();
    while cursor.eat(if additions.is_empty() { '|' } else { '+' }) {
        let (start, name) = (cursor.offset(), cursor.name("`trials`, `cens` or `se`")?);
        if !ADDITIONS.contains(&&*name) {
            return Err(cursor.error_at(
                start,
                format!("a response takes no `{name}`; {}", choices(&name, "additions", &ADDITIONS)),
            ));
        }
        if additions.iter().any(|(_, earlier, _)| *earlier == name) {
            return Err(cursor.error_at(start, format!("`{name}` is given twice")));
        }
        additions.push((start, name, cursor.arguments()?));
    }
    cursor.expect('~')?;
    let model = Model::with_shared_family(&response, family.clone(), predictor(&mut cursor)?);
    additions.iter().try_fold(model, |model, (start, name, arguments)| {
        add_to_response(model, name, arguments).ok_or_else(|| {
            cursor.error_at(*start, "a response takes `trials(n)`, `cens(c)`, `se(s)` and `se(s, sigma=true)`")
        })
    })
}

fn add_to_response(model: Model, name: &str, arguments: &[Argument]) -> Option<Model> {
    let [Argument { key: None, value, .. }, options @ ..] = arguments else { return None };
    let column = value.word()?;
    Some(match (name, options) {
        ("trials", []) => model.trials(column),
        ("cens", []) => model.censored(column),
        ("se", []) => model.known_noise(column),
        ("se", [Argument { key: Some(key), value, .. }]) if key == "sigma" => {
            if value.truth()? {
                model.known_noise_and_sigma(column)
            } else {
                model.known_noise(column)
            }
        }
        _ => return None,
    })
}

/// Reads the right-hand side of a formula, with or without its `~`, as for [`Model::sigma`].
pub fn parse_predictor(formula: &str) -> Result<Predictor, Error> {
    let mut cursor = Cursor::new("formula", formula)?;
    if cursor.eat_word("sigma") {
        cursor.expect('~')?
    } else {
        _ = cursor.eat('~')
    }
    predictor(&mut cursor)
}

fn predictor(cursor: &mut Cursor<'_>) -> Result<Predictor, Error> {
    let (mut predictor, mut tally) = (Predictor::new(), Tally::default());
    loop {
        if cursor.eat('-') {
            if !cursor.eat_word("1") {
                return Err(cursor.expected("`1`, as only the intercept can be removed"));
            }
            predictor = predictor.without_intercept();
        } else if cursor.eat_word("0") {
            predictor = predictor.without_intercept();
        } else if !cursor.eat_word("1") {
            predictor = predictor.term(product(cursor, &mut tally)?);
        }
        if cursor.is_next(':') {
            return Err(cursor.expected("`+` (add an interaction to the table as a column)"));
        }
        if !(cursor.eat('+') || cursor.is_next('-')) {
            return cursor.finish("`+`, `*` or the end").map(|()| predictor);
        }
    }
}

/// How many terms a formula has had, and how many of its factors were functions.
#[derive(Default)]
struct Tally {
    terms: usize,
    calls: usize,
}

fn product(cursor: &mut Cursor<'_>, tally: &mut Tally) -> Result<Term, Error> {
    let (start, mut factors) = (cursor.offset(), 1);
    let mut term = factor(cursor, tally)?;
    while cursor.eat('*') {
        (term, factors) = (term * factor(cursor, tally)?, factors + 1);
    }
    tally.terms += 1;
    let counts = [
        (tally.terms, MAX_TERMS, "terms"),
        (tally.calls, MAX_CALLS, "smooth terms"),
        (factors, MAX_FACTORS, "factors in a product"),
    ];
    match counts.into_iter().find(|(count, most, _)| count > most) {
        Some((_, most, what)) => Err(cursor.error_at(start, format!("a formula can have at most {most} {what}"))),
        None => Ok(term),
    }
}

fn factor(cursor: &mut Cursor<'_>, tally: &mut Tally) -> Result<Term, Error> {
    if cursor.eat('(') {
        if !cursor.eat_word("1") {
            return Err(cursor.expected("`1`, as in `(1 | group)`"));
        }
        if !cursor.eat('|') {
            return Err(
                cursor.expected("`|` (only intercepts vary by group; `gp(x, kernel=linear, by=g)` gives slopes)")
            );
        }
        let mut group = cursor.name("the group's column")?;
        if group == "factor" && cursor.is_next('(') {
            group = cursor.column_in_brackets()?;
        }
        return cursor.expect(')').map(|()| Term::group(&group));
    }
    let (start, name) = (cursor.offset(), cursor.name("a term")?);
    tally.calls += usize::from(cursor.is_next('(') && !["offset", "factor"].contains(&&*name));
    match &*name {
        _ if !cursor.is_next('(') => Ok(Term::linear(&name)),
        "gp" => smooth::gp(cursor, start),
        "periodic" => smooth::periodic(cursor, start),
        "spline" => smooth::spline(cursor, start),
        "polynomial" => smooth::polynomial(cursor, start),
        "offset" => Ok(Term::offset(&cursor.column_in_brackets()?)),
        "factor" => Ok(Term::factor(&cursor.column_in_brackets()?)),
        _ => {
            let known = choices(&name, "functions", &FUNCTIONS);
            Err(cursor.error_at(
                start,
                format!("there is no function `{name}`; {known}. A transformed column belongs in the table"),
            ))
        }
    }
}
