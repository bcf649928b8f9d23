//! The pieces that formulas and priors are made of: names, numbers and lists of arguments.

use gp_table::internal::iso_days;
use unicode_normalization::char::is_combining_mark;

use crate::Error;

const MAX_LENGTH: usize = 100_000;

/// The deepest value in use is a list of pairs.
const MAX_DEPTH: usize = 4;

/// A reader of one text. Every method first skips white space.
pub(crate) struct Cursor<'a> {
    what: &'static str,
    text: &'a str,
    offset: usize,
}

#[derive(Debug, Clone, PartialEq)]
pub(crate) enum Value {
    Number(f64),
    Word(String),
    /// `factor(column)`.
    Factor(String),
    List(Vec<Value>),
}

/// `key=value`, or a value alone.
#[derive(Debug)]
pub(crate) struct Argument {
    pub offset: usize,
    pub key: Option<String>,
    pub value: Value,
}

impl<'a> Cursor<'a> {
    pub fn new(what: &'static str, text: &'a str) -> Result<Self, Error> {
        let cursor = Self { what, text, offset: 0 };
        if text.len() > MAX_LENGTH {
            Err(cursor.error_at(0, format!("it is longer than {MAX_LENGTH} bytes")))
        } else {
            Ok(cursor)
        }
    }

    fn rest(&mut self) -> &'a str {
        let rest = self.text[self.offset..].trim_start();
        self.offset = self.text.len() - rest.len();
        rest
    }

    /// Where the next piece starts, in bytes.
    pub fn offset(&mut self) -> usize {
        self.rest();
        self.offset
    }

    pub fn error_at(&self, offset: usize, problem: impl Into<String>) -> Error {
        Error::Syntax {
            what: self.what,
            text: self.text.into(),
            position: self.text[..offset].chars().count() + 1,
            problem: problem.into(),
        }
    }

    pub fn expected(&mut self, wanted: &str) -> Error {
        let found = self.rest().chars().next().map_or("the end".into(), |next| format!("`{next}`"));
        self.error_at(self.offset, format!("expected {wanted}, but found {found}"))
    }

    pub fn is_next(&mut self, symbol: char) -> bool {
        self.rest().starts_with(symbol)
    }

    pub fn eat(&mut self, symbol: char) -> bool {
        let is_next = self.is_next(symbol);
        self.offset += if is_next { symbol.len_utf8() } else { 0 };
        is_next
    }

    pub fn expect(&mut self, symbol: char) -> Result<(), Error> {
        if self.eat(symbol) { Ok(()) } else { Err(self.expected(&format!("`{symbol}`"))) }
    }

    pub fn finish(&mut self, wanted: &str) -> Result<(), Error> {
        if self.rest().is_empty() { Ok(()) } else { Err(self.expected(wanted)) }
    }

    /// A run of letters, digits, `_` and `.`.
    fn run(&mut self) -> &'a str {
        let rest = self.rest();
        &rest[..rest
            .find(|c: char| !(c.is_alphanumeric() || is_combining_mark(c) || c == '_' || c == '.'))
            .unwrap_or(rest.len())]
    }

    /// Takes `word` if it comes next, whole.
    pub fn eat_word(&mut self, word: &str) -> bool {
        let is_next = self.run() == word;
        self.offset += if is_next { word.len() } else { 0 };
        is_next
    }

    /// A bare name, or any text in backticks or quotes.
    pub fn name(&mut self, wanted: &str) -> Result<String, Error> {
        let start = self.offset();
        if let Some(quote) = ['`', '"', '\''].into_iter().find(|&quote| self.eat(quote)) {
            let (name, _) = self.text[self.offset..]
                .split_once(quote)
                .ok_or_else(|| self.error_at(start, "this quote is never closed"))?;
            self.offset += name.len() + 1;
            return Ok(name.into());
        }
        let name = self.run();
        if name.is_empty() || self.number().is_some() {
            self.offset = start;
            return Err(self.expected(wanted));
        }
        self.offset += name.len();
        Ok(name.into())
    }

    pub fn column_in_brackets(&mut self) -> Result<String, Error> {
        self.expect('(')?;
        let column = self.name("a column")?;
        self.expect(')').map(|()| column)
    }

    fn number(&mut self) -> Option<f64> {
        let rest = self.rest();
        let mut previous = 'e';
        let is_beyond = |c: char| {
            let may_have_sign = matches!(std::mem::replace(&mut previous, c), 'e' | 'E');
            !(c.is_alphanumeric() || c == '.' || c == '_' || (may_have_sign && matches!(c, '+' | '-')))
        };
        let spelling = &rest[..rest.find(is_beyond).unwrap_or(rest.len())];
        // Rust would also read `inf` and `nan`, which may be names.
        let number = spelling.parse().ok().filter(|_| spelling.contains(|c: char| c.is_ascii_digit()))?;
        self.offset += spelling.len();
        Some(number)
    }

    /// A date such as `2020-04-03` or `2020-04-03T18:00`, in days.
    fn date(&mut self) -> Option<f64> {
        let rest = self.rest();
        let spelling = &rest[..rest.find(|c: char| !c.is_ascii_digit() && !"-:.TZ".contains(c)).unwrap_or(rest.len())];
        let days = iso_days(spelling).filter(|_| spelling.find('-') == Some(4))?;
        self.offset += spelling.len();
        Some(days)
    }

    /// Items between brackets, with commas.
    fn bracketed<T>(&mut self, mut item: impl FnMut(&mut Self) -> Result<T, Error>) -> Result<Vec<T>, Error> {
        self.expect('(')?;
        let mut items = Vec::new();
        while !self.eat(')') {
            if !items.is_empty() && !self.eat(',') {
                return Err(self.expected("`,` or `)`"));
            }
            items.push(item(self)?);
        }
        Ok(items)
    }

    fn value(&mut self, depth: usize) -> Result<Value, Error> {
        if !self.is_next('(') {
            let start = self.offset;
            return match self.date().or_else(|| self.number()) {
                Some(number) if number.is_finite() => Ok(Value::Number(number)),
                Some(_) => Err(self.error_at(start, "this number is too large: the limit is about 1.8e308")),
                None => match self.name("a name or a number")? {
                    name if name == "factor" && self.is_next('(') => self.column_in_brackets().map(Value::Factor),
                    name => Ok(Value::Word(name)),
                },
            };
        }
        if depth == MAX_DEPTH {
            return Err(self.error_at(self.offset, format!("lists can nest only {MAX_DEPTH} deep")));
        }
        self.bracketed(|cursor| cursor.value(depth + 1)).map(Value::List)
    }

    /// The arguments of a call, from its opening bracket.
    pub fn arguments(&mut self) -> Result<Vec<Argument>, Error> {
        self.bracketed(|cursor| {
            let offset = cursor.offset();
            Ok(match cursor.value(0)? {
                Value::Word(key) if cursor.eat('=') => Argument { offset, key: Some(key), value: cursor.value(0)? },
                value => Argument { offset, key: None, value },
            })
        })
    }
}

impl Value {
    pub fn number(&self) -> Option<f64> {
        if let Self::Number(number) = self { Some(*number) } else { None }
    }

    pub fn count(&self) -> Option<usize> {
        self.number().filter(|number| *number >= 0.0 && number.fract() == 0.0).map(|number| number as usize)
    }

    pub fn word(&self) -> Option<&str> {
        if let Self::Word(word) = self { Some(word) } else { None }
    }

    pub fn truth(&self) -> Option<bool> {
        self.word()?.to_lowercase().parse().ok()
    }

    pub fn pair(&self) -> Option<(f64, f64)> {
        let Self::List(items) = self else { return None };
        let end = |own: &Self| own.number().or_else(|| iso_days(own.word()?));
        if let [lower, upper] = &items[..] { end(lower).zip(end(upper)) } else { None }
    }

    /// One item, or a list of them.
    pub fn each<T>(&self, item: impl Fn(&Self) -> Option<T>) -> Option<Vec<T>> {
        match (item(self), self) {
            (Some(single), _) => Some(vec![single]),
            (None, Self::List(items)) if !items.is_empty() => items.iter().map(item).collect(),
            _ => None,
        }
    }
}
