//! Arithmetic on columns, as a syntax tree.
//!
//! ```text
//! sum     = product { ("+" | "-") product }
//! product = signed { ("*" | "/") signed }
//! signed  = ("-" | "+") signed | atom [ "^" signed ]
//! atom    = number | column | function "(" sum ")" | "(" sum ")"
//! ```

use gp_base::text::choices;
use unicode_normalization::char::is_combining_mark;

/// Parsing, evaluating and dropping a tree all recurse, and this bounds their depth.
const MOST_NODES: usize = 200;

const QUOTES: [char; 3] = ['`', '"', '\''];

type Function = (&'static str, fn(f64) -> f64);

/// `I` only marks arithmetic, as it does in R. `scale` needs a whole column, so it is not among these.
const FUNCTIONS: [Function; 10] = [
    ("I", |x| x),
    ("log", f64::ln),
    ("log2", f64::log2),
    ("log10", f64::log10),
    ("log1p", f64::ln_1p),
    ("exp", f64::exp),
    ("sqrt", f64::sqrt),
    ("abs", f64::abs),
    ("sin", f64::sin),
    ("cos", f64::cos),
];

/// A number for each row of a table.
#[derive(Debug, Clone)]
#[allow(missing_docs)]
pub enum Expression {
    Number(f64),
    Column(String),
    Call(Function, Box<Expression>),
    /// Less its mean in training, and over its sd there.
    Scaled(Box<Expression>),
    Operation(char, Box<[Expression; 2]>),
}

/// Where a text cannot be parsed, in bytes, and why.
pub type Fault = (usize, String);

impl Expression {
    /// The longest one that a `text` starts with, and its length in bytes.
    pub fn leading(text: &str) -> Result<(Self, usize), Fault> {
        let mut parser = Parser { text, offset: 0, nodes: 0 };
        Ok((parser.sum()?, parser.offset))
    }

    /// The same for one that has no operator outside its brackets.
    pub fn leading_atom(text: &str) -> Result<(Self, usize), Fault> {
        let mut parser = Parser { text, offset: 0, nodes: 0 };
        Ok((parser.atom()?, parser.offset))
    }

    /// The functions that it can call.
    pub fn function_names() -> impl Iterator<Item = &'static str> {
        FUNCTIONS.iter().map(|(name, _)| *name).chain(["scale"])
    }

    /// The columns that it names, from left to right.
    pub fn columns(&self) -> Vec<&str> {
        match self {
            Self::Number(_) => Vec::new(),
            Self::Column(name) => vec![name],
            Self::Call(_, inner) | Self::Scaled(inner) => inner.columns(),
            Self::Operation(_, both) => both.iter().flat_map(Self::columns).collect(),
        }
    }

    /// Its value, if it names no column but `pi`.
    pub fn constant(&self) -> Option<f64> {
        match self {
            Self::Number(number) => Some(*number),
            Self::Column(name) => (name == "pi").then_some(std::f64::consts::PI),
            Self::Call((_, function), inner) => inner.constant().map(function),
            Self::Scaled(_) => None,
            Self::Operation(operator, both) => Some(operate(*operator, both[0].constant()?, both[1].constant()?)),
        }
    }
}

pub(crate) fn operate(operator: char, a: f64, b: f64) -> f64 {
    match operator {
        '+' => a + b,
        '-' => a - b,
        '*' => a * b,
        '/' => a / b,
        _ => a.powf(b),
    }
}

/// The run of letters, digits, `_` and `.` that a `text` starts with.
pub fn leading_word(text: &str) -> &str {
    &text[..text
        .find(|c: char| !(c.is_alphanumeric() || is_combining_mark(c) || c == '_' || c == '.'))
        .unwrap_or(text.len())]
}

/// The number that a `text` starts with, and its length in bytes.
fn leading_number(text: &str) -> Option<(f64, usize)> {
    let mut previous = 'e';
    let is_beyond = |c: char| {
        let may_have_sign = matches!(std::mem::replace(&mut previous, c), 'e' | 'E');
        !(c.is_alphanumeric() || c == '.' || c == '_' || (may_have_sign && matches!(c, '+' | '-')))
    };
    let spelling = &text[..text.find(is_beyond).unwrap_or(text.len())];
    // Rust would also read `inf` and `nan`, which may be names.
    Some((spelling.parse().ok().filter(|_| spelling.contains(|c: char| c.is_ascii_digit()))?, spelling.len()))
}

/// The name, bare or in quotes, that a `text` starts with, and its length in bytes. Else says what is there instead.
pub fn leading_name(text: &str, wanted: &str) -> Result<(String, usize), String> {
    if let Some(quote) = QUOTES.into_iter().find(|&quote| text.starts_with(quote)) {
        let (name, _) = text[1..].split_once(quote).ok_or("this quote is never closed")?;
        return Ok((name.into(), name.len() + 2));
    }
    match leading_word(text) {
        name if name.is_empty() || leading_number(text).is_some() => Err(expected(wanted, text)),
        name => Ok((name.into(), name.len())),
    }
}

/// Says that the `rest` of a text does not start with what was `wanted`.
pub fn expected(wanted: &str, rest: &str) -> String {
    let found = rest.chars().next().map_or("the end".into(), |next| format!("`{next}`"));
    format!("expected {wanted}, but found {found}")
}

/// A `name` as it must be written within an expression.
pub fn quoted(name: &str) -> String {
    let is_bare = leading_name(name, "").is_ok_and(|(bare, _)| bare == name);
    let quote = QUOTES.into_iter().find(|&quote| !name.contains(quote)).unwrap_or(QUOTES[0]);
    if is_bare { name.into() } else { format!("{quote}{name}{quote}") }
}

/// The `text` without the spaces that are outside quotes, which is the name of an expression.
pub fn without_spaces(text: &str) -> String {
    let mut open = None;
    let is_kept = |&c: &char| {
        open = if open == Some(c) { None } else { open.or(Some(c).filter(|c| QUOTES.contains(c))) };
        open.is_some() || !c.is_whitespace()
    };
    text.chars().filter(is_kept).collect()
}

struct Parser<'a> {
    text: &'a str,
    /// The end of what has been read.
    offset: usize,
    nodes: usize,
}

impl Parser<'_> {
    /// Where the next piece starts.
    fn start(&self) -> usize {
        self.text.len() - self.text[self.offset..].trim_start().len()
    }

    /// Takes the next character, if it is one of the `symbols`.
    fn eat(&mut self, symbols: &str) -> Option<char> {
        let symbol = self.text[self.start()..].chars().next().filter(|&next| symbols.contains(next))?;
        self.offset = self.start() + 1;
        Some(symbol)
    }

    fn chain(
        &mut self,
        operators: &str,
        operand: fn(&mut Self) -> Result<Expression, Fault>,
    ) -> Result<Expression, Fault> {
        let mut left = operand(self)?;
        while let Some(operator) = self.eat(operators) {
            left = Expression::Operation(operator, Box::new([left, operand(self)?]));
        }
        Ok(left)
    }

    fn sum(&mut self) -> Result<Expression, Fault> {
        self.chain("+-", |parser| parser.chain("*/", Self::signed))
    }

    fn signed(&mut self) -> Result<Expression, Fault> {
        self.nodes += 1;
        if self.nodes > MOST_NODES {
            return Err((self.start(), format!("an expression can have at most {MOST_NODES} parts")));
        }
        if let Some(sign) = self.eat("+-") {
            return Ok(Expression::Operation(sign, Box::new([Expression::Number(0.0), self.signed()?])));
        }
        let base = self.atom()?;
        Ok(match self.eat("^") {
            Some(operator) => Expression::Operation(operator, Box::new([base, self.signed()?])),
            None => base,
        })
    }

    fn atom(&mut self) -> Result<Expression, Fault> {
        let (start, rest) = (self.start(), &self.text[self.start()..]);
        if self.eat("(").is_some() {
            return self.bracketed();
        }
        if let Some((number, length)) = leading_number(rest) {
            self.offset = start + length;
            let too_large = || (start, "this number is too large: the limit is about 1.8e308".into());
            return number.is_finite().then_some(Expression::Number(number)).ok_or_else(too_large);
        }
        let (name, length) = leading_name(rest, "a name or a number").map_err(|problem| (start, problem))?;
        self.offset = start + length;
        if self.eat("(").is_none() {
            return Ok(Expression::Column(name));
        }
        match FUNCTIONS.into_iter().find(|(known, _)| *known == name) {
            Some(function) => Ok(Expression::Call(function, Box::new(self.bracketed()?))),
            None if name == "scale" => Ok(Expression::Scaled(Box::new(self.bracketed()?))),
            None => {
                let known: Vec<&str> = Expression::function_names().collect();
                Err((start, format!("there is no function `{name}`; {}", choices(&name, "functions", &known))))
            }
        }
    }

    /// What follows an opening bracket.
    fn bracketed(&mut self) -> Result<Expression, Fault> {
        let inner = self.sum()?;
        self.eat(")").map(|_| inner).ok_or_else(|| (self.start(), expected("`)`", &self.text[self.start()..])))
    }
}
