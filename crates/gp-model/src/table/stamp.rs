//! One cell as a date, a time of day, or both.

use jiff::SignedDuration;
use jiff::civil::{Date, date};

use super::DateOrder::{self, DayMonthYear, MonthDayYear, YearMonthDay};

const EPOCH: Date = date(1970, 1, 1);
const SECONDS_PER_DAY: f64 = 86_400.0;
/// A year of two digits lies in the hundred years from this one.
pub(super) const FIRST_SHORT_YEAR: i16 = 1950;

const MONTHS: [&str; 12] = [
    "january",
    "february",
    "march",
    "april",
    "may",
    "june",
    "july",
    "august",
    "september",
    "october",
    "november",
    "december",
];
const WEEKDAYS: [&str; 7] = ["monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday"];

/// A cell that is shaped like a date or a time. The calendar may still lack it.
#[derive(Debug, Clone, Copy)]
pub(super) struct Stamp {
    /// The three numbers of the date as they were written, and the orders in which people write them so.
    date: Option<([Field; 3], &'static [DateOrder])>,
    /// Whether the spelling leaves no doubt of the order, whatever is stated.
    is_fixed: bool,
    time: Time,
}

#[derive(Debug, Clone, Copy)]
struct Field {
    value: i16,
    digits: usize,
}

#[derive(Debug, Clone, Copy, Default)]
struct Time {
    /// From midnight. The fraction is apart, so that an instant has the same bits in every zone.
    seconds: i64,
    fraction: f64,
    offset: Option<i64>,
}

enum Token {
    Number(Field),
    Month(i16),
    Quarter,
}

impl Stamp {
    pub fn parse(cell: &str) -> Option<Self> {
        // A minus sign is no separator, or `-12.2020` would be a month.
        if cell.len() > 64
            || !cell.starts_with(|c: char| c.is_ascii_alphanumeric())
            || !cell.contains(|c: char| c.is_ascii_digit())
        {
            return None;
        }
        let cell = cell.to_ascii_lowercase();
        let clock = cell.find(':').map(|colon| cell[..colon].trim_end_matches(|c: char| c.is_ascii_digit()).len());
        let (day, time) = match clock {
            Some(start) => (&cell[..start], Time::parse(&cell[start..])?),
            None => (&*cell, Time::default()),
        };
        if day.is_empty() {
            return Some(Self { date: None, is_fixed: true, time });
        }
        let separator = day.chars().find(|c| matches!(c, '-' | '/' | '.'));
        let (short, long) = (|own: Field| own.digits <= 2, |own: Field| own.digits == 4);
        let field = |value: i16| Field { value, digits: 2 };
        let fixed =
            |year, month, day| Some(Self { date: Some(([year, month, day], &[YearMonthDay])), is_fixed: true, time });
        let is_dashed = matches!(separator, Some('-' | '/')) && day.matches(|c: char| !c.is_ascii_digit()).count() == 1;
        use Token::{Month, Number, Quarter};
        match tokens(day)?[..] {
            [Number(year), Number(month), Number(day)] if long(year) && short(month) && short(day) => {
                fixed(year, month, day)
            }
            [Number(year), Month(month), Number(day)] if long(year) && short(day) => fixed(year, field(month), day),
            [Number(day), Month(month), Number(year)] | [Month(month), Number(day), Number(year)] if short(day) => {
                fixed(year, field(month), day)
            }
            [Number(year), Quarter, Number(quarter)] | [Quarter, Number(quarter), Number(year)] if long(year) => {
                fixed(year, field(3 * quarter.value - 2), field(1))
            }
            [Number(year), Month(month)] | [Month(month), Number(year)] if long(year) => {
                fixed(year, field(month), field(1))
            }
            [Number(year), Number(month)] | [Number(month), Number(year)]
                if long(year) && short(month) && is_dashed && (1..=12).contains(&month.value) =>
            {
                fixed(year, month, field(1))
            }
            [Number(a), Number(b), Number(c)] if short(a) && short(b) && (c.digits == 2 || long(c)) => {
                let orders: &[DateOrder] = match separator? {
                    '.' => &[DayMonthYear],
                    '-' if short(c) => &[DayMonthYear, MonthDayYear, YearMonthDay],
                    _ => &[DayMonthYear, MonthDayYear],
                };
                Some(Self { date: Some(([a, b, c], orders)), is_fixed: false, time })
            }
            _ => None,
        }
    }

    pub fn has_date(&self) -> bool {
        self.date.is_some()
    }

    pub fn has_offset(&self) -> bool {
        self.time.offset.is_some()
    }

    /// The usual orders for its spelling, unless that leaves no doubt.
    pub fn open_orders(&self) -> Option<&'static [DateOrder]> {
        self.date.filter(|_| !self.is_fixed).map(|(_, orders)| orders)
    }

    fn year_month_day(&self, order: DateOrder) -> Option<[Field; 3]> {
        let ([a, b, c], _) = self.date?;
        Some(match order {
            DayMonthYear if !self.is_fixed => [c, b, a],
            MonthDayYear if !self.is_fixed => [c, a, b],
            _ => [a, b, c],
        })
    }

    /// Its year, if that was written with two digits.
    pub fn short_year(&self, order: DateOrder) -> Option<i16> {
        let [year, ..] = self.year_month_day(order)?;
        (year.digits == 2).then(|| FIRST_SHORT_YEAR + (year.value - FIRST_SHORT_YEAR).rem_euclid(100))
    }

    /// The days since 1970-01-01 in UTC, or since midnight if there is no date.
    pub fn days(&self, order: DateOrder) -> Option<f64> {
        let mut seconds = self.time.seconds - self.time.offset.unwrap_or(0);
        if let Some([year, month, day]) = self.year_month_day(order) {
            let year = self.short_year(order).or((year.digits == 4).then_some(year.value))?;
            let date = Date::new(year, month.value.try_into().ok()?, day.value.try_into().ok()?).ok()?;
            seconds += date.duration_since(EPOCH).as_secs();
        }
        Some((seconds as f64 + self.time.fraction) / SECONDS_PER_DAY)
    }
}

/// The numbers and the months in a date, which must hold nothing else but a weekday and filler.
fn tokens(mut text: &str) -> Option<Vec<Token>> {
    let mut tokens = Vec::new();
    loop {
        text = text.trim_start_matches(|c: char| c.is_whitespace() || "-/.,年月日".contains(c));
        let Some(first) = text.chars().next() else { return Some(tokens) };
        let is_alike = |c: char| if first.is_ascii_digit() { c.is_ascii_digit() } else { c.is_ascii_alphabetic() };
        let word;
        (word, text) = text.split_at(text.find(|c| !is_alike(c)).unwrap_or(text.len()));
        let among = |names: &[&str]| names.iter().position(|name| word.len() >= 3 && name.starts_with(word));
        match word {
            _ if first.is_ascii_digit() && word.len() <= 4 => {
                tokens.push(Token::Number(Field { value: word.parse().ok()?, digits: word.len() }));
            }
            "q" => tokens.push(Token::Quarter),
            "t" | "at" | "of" | "st" | "nd" | "rd" | "th" => {}
            _ if among(&WEEKDAYS).is_some() => {}
            _ => tokens.push(Token::Month(among(&MONTHS)? as i16 + 1)),
        }
    }
}

/// A number of one or two digits that is at most `most`.
fn two_digits(text: &str, most: i64) -> Option<i64> {
    let is_short = text.len() <= 2 && text.bytes().all(|byte| byte.is_ascii_digit());
    text.parse().ok().filter(|&value| is_short && value <= most)
}

impl Time {
    /// `h:mm`, then perhaps seconds, `am` or `pm`, and an offset from UTC.
    fn parse(text: &str) -> Option<Self> {
        let (clock, rest) =
            text.split_at(text.find(|c: char| !c.is_ascii_digit() && !":.,".contains(c)).unwrap_or(text.len()));
        let (clock, decimals) =
            clock.split_once(['.', ',']).map_or((clock, None), |(clock, decimals)| (clock, Some(decimals)));
        let (hours, minutes, seconds) = match clock.split(':').collect::<Vec<_>>()[..] {
            [hours, minutes] if decimals.is_none() => (hours, minutes, "00"),
            [hours, minutes, seconds] => (hours, minutes, seconds),
            _ => return None,
        };
        let rest = rest.trim_start();
        let (hours, rest) = match (rest.strip_prefix("am"), rest.strip_prefix("pm")) {
            (Some(rest), _) => (two_digits(hours, 12)? % 12, rest),
            (_, Some(rest)) => (two_digits(hours, 12)? % 12 + 12, rest),
            _ => (two_digits(hours, 24)?, rest),
        };
        Some(Self {
            seconds: 3600 * hours
                + 60 * two_digits(minutes, 59).filter(|_| minutes.len() == 2)?
                + two_digits(seconds, 60)?,
            fraction: decimals.map_or(Ok(0.0), |decimals| format!("0.{decimals}").parse()).ok()?,
            offset: if rest.is_empty() { None } else { Some(offset(rest.trim_start())?) },
        })
    }
}

/// The seconds by which `z`, `utc`, `+05:30`, `-0400` or `gmt+1` is ahead of UTC.
fn offset(zone: &str) -> Option<i64> {
    let shift = ["z", "utc", "gmt"].iter().find_map(|name| zone.strip_prefix(name)).unwrap_or(zone);
    if shift.is_empty() {
        return Some(0);
    }
    let (sign, shift) =
        shift.strip_prefix('+').map(|rest| (1, rest)).or(shift.strip_prefix('-').map(|rest| (-1, rest)))?;
    let (hours, minutes) =
        shift.split_once(':').or(shift.split_at_checked(2).filter(|_| shift.len() == 4)).unwrap_or((shift, "0"));
    Some(sign * (3600 * two_digits(hours, 18)? + 60 * two_digits(minutes, 59)?))
}

/// The days since 1970-01-01 of a date that reads only one way, such as `2020-04-03`.
pub fn iso_days(text: &str) -> Option<f64> {
    Stamp::parse(text).filter(|stamp| stamp.has_date() && stamp.is_fixed)?.days(YearMonthDay)
}

/// Days since 1970-01-01 as ISO 8601 writes them, to the millisecond. Beyond the calendar, the number itself.
pub fn date_text(days: f64) -> String {
    let since = SignedDuration::from_millis((days * SECONDS_PER_DAY * 1e3).round() as i64);
    match EPOCH.at(0, 0, 0, 0).checked_add(since) {
        Ok(moment) if days.fract() == 0.0 => moment.date().to_string(),
        Ok(moment) => moment.to_string(),
        Err(_) => days.to_string(),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Python's `(date(2020, 4, 3) - date(1970, 1, 1)).days`.
    const THIRD_OF_APRIL: f64 = 18_355.0;

    fn days(cell: &str) -> Option<f64> {
        Stamp::parse(cell)?.days(DayMonthYear)
    }

    #[test]
    fn every_spelling_of_a_day_is_that_day() {
        let spellings = "2020-04-03|2020/4/3|2020.04.03|03/04/2020|3.4.20|3. 4. 2020|3 Apr \
                         2020|03-APR-20|03apr2020|April 3, 2020|Friday, 3rd of April \
                         2020|2020年4月3日|2020-04-03T00:00:00Z|3/4/2020 12:00 AM|2020-04-02 20:00:00-0400";
        spellings.split('|').for_each(|cell| assert_eq!(days(cell), Some(THIRD_OF_APRIL), "{cell}"));
        for cell in ["2020-04", "4/2020", "Apr 2020", "2020Q2", "Q2 2020"] {
            assert_eq!(days(cell), Some(THIRD_OF_APRIL - 2.0), "{cell}");
        }
    }

    #[test]
    fn a_time_is_a_fraction_of_a_day() {
        for cell in
            ["2020-04-03T18:00", "2020-04-03 6:00:00 pm", "2020-04-03T23:30:00.000+05:30", "3 Apr 2020 at 18:00 UTC"]
        {
            assert_eq!(days(cell), Some(THIRD_OF_APRIL + 0.75), "{cell}");
        }
        assert_eq!([days("06:00"), days("0:00:43,2")], [Some(0.25), Some(0.0005)]);
        assert_eq!([THIRD_OF_APRIL, -0.25].map(date_text), ["2020-04-03", "1969-12-31T18:00:00"]);
    }

    #[test]
    fn what_only_looks_like_a_date_is_none() {
        let cells = "2020|-12.2020|-1012,08|12,2020-|20200403|2020.04|04-03|18-24|2019-20|Jan-20|1.234.567|1 2 \
                     30|2021-02-29|2020-13-01|2020Q5|25:00|1:2|2020-04-03 18:00 CET|3 Avril 2020|é3|:|2020-04-03 \
                     18:00+é1";
        cells.split('|').for_each(|cell| assert_eq!(days(cell), None, "{cell}"));
    }
}
