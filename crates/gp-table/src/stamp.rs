//! One cell as a date, a time of day, or both.

use jiff::SignedDuration;
use jiff::civil::{Date, ISOWeekDate, Weekday, date};

use crate::clock::Time;
use crate::date_order::DateOrder::{self, DayMonthYear, MonthDayYear, YearMonthDay};
use crate::zone::Zone;

const EPOCH: Date = date(1970, 1, 1);
const SECONDS_PER_DAY: f64 = 86_400.0;
/// The bytes of a cell. JavaScript's dates, which spell out the zone, are the longest.
const LONGEST: usize = 96;
/// A year of two digits lies in the hundred years from this one.
pub(crate) const FIRST_SHORT_YEAR: i16 = 1950;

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
pub(crate) struct Stamp {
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

enum Token {
    Number(Field),
    Month(i16),
    Quarter,
    /// The `W` of `2020-W02`.
    Week,
    /// The `M` of `2020M01`.
    MonthMark,
}

impl Stamp {
    pub fn parse(cell: &str) -> Option<Self> {
        // A minus sign is no separator, or `-12.2020` would be a month.
        if cell.len() > LONGEST
            || !cell.starts_with(|c: char| c.is_ascii_alphanumeric())
            || !cell.contains(|c: char| c.is_ascii_digit())
        {
            return None;
        }
        let cell = cell.to_ascii_lowercase();
        let cell = rearranged(&cell).unwrap_or(cell);
        let (day, time) = day_and_time(&cell)?;
        if day.is_empty() {
            return Some(Self { date: None, is_fixed: true, time });
        }
        let separator = day.chars().find(|c| matches!(c, '-' | '/' | '.'));
        let (short, long) = (|field: Field| field.digits <= 2, |field: Field| field.digits == 4);
        let field = |value: i16| Field { value, digits: 2 };
        let fixed =
            |year, month, day| Some(Self { date: Some(([year, month, day], &[YearMonthDay])), is_fixed: true, time });
        let is_dashed = matches!(separator, Some('-' | '/')) && day.matches(|c: char| !c.is_ascii_digit()).count() == 1;
        let in_week = |year: Field, week: i16, day: i16| {
            let date = week_date(year.value, week, day);
            // A week that its year lacks is still shaped like a date, so it gets a month that the calendar lacks too.
            let (value, month, day) =
                date.map_or((year.value, 0, 0), |valid| (valid.year(), valid.month(), valid.day()));
            fixed(Field { value, ..year }, field(month.into()), field(day.into()))
        };
        use Token::{Month, MonthMark, Number, Quarter, Week};
        match tokens(day)?[..] {
            [Number(year), Number(month), Number(day)] if long(year) && short(month) && short(day) => {
                fixed(year, month, day)
            }
            [Number(year), Month(month), Number(day)] if long(year) && short(day) => fixed(year, field(month), day),
            [Number(day), Month(month), Number(year)] | [Month(month), Number(day), Number(year)] if short(day) => {
                fixed(year, field(month), day)
            }
            [Number(year), Week, Number(both)] if long(year) && both.digits == 3 => {
                in_week(year, both.value / 10, both.value % 10)
            }
            [Number(year), Week, Number(week)] if long(year) && short(week) => in_week(year, week.value, 1),
            [Number(year), Week, Number(week), Number(day)] if long(year) && short(week) && day.digits == 1 => {
                in_week(year, week.value, day.value)
            }
            [Number(year), MonthMark, Number(month)] if long(year) && (1..=12).contains(&month.value) => {
                fixed(year, month, field(1))
            }
            [Number(quarter), Quarter, Number(year)] if long(year) && quarter.digits == 1 => {
                fixed(year, field(3 * quarter.value - 2), field(1))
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

    /// Reads `Jan-19`, `19-Jan` or `Q1 '19` as if the two digits were a year. Only its column can show that they are.
    pub fn parse_short_year(cell: &str) -> Option<Self> {
        if cell.len() > LONGEST || !cell.contains(|c: char| c.is_ascii_alphabetic()) {
            return None;
        }
        use Token::{Month, Number, Quarter};
        let (year, month) = match tokens(&cell.to_ascii_lowercase().replace(['\'', '’'], " "))?[..] {
            [Month(month), Number(year)] | [Number(year), Month(month)] => (year, month),
            [Number(year), Quarter, Number(quarter)] if quarter.digits == 1 => (year, 3 * quarter.value - 2),
            [Quarter, Number(quarter), Number(year)] | [Number(quarter), Quarter, Number(year)] => {
                (year, 3 * quarter.value - 2)
            }
            _ => return None,
        };
        let [first_month, first_day] = [month, 1].map(|value| Field { value, digits: 2 });
        let date = Some(([year, first_month, first_day], &[YearMonthDay][..]));
        (year.digits == 2 && (1..=12).contains(&month)).then_some(Self { date, is_fixed: true, time: Time::default() })
    }

    /// Its short year in full, and its month.
    pub fn short_year_and_month(&self) -> Option<(i16, i16)> {
        Some((self.short_year(YearMonthDay)?, self.year_month_day(YearMonthDay)?[1].value))
    }

    /// Whose time its zone was taken for, if several countries use the abbreviation.
    pub fn assumed_zone(&self) -> Option<&'static str> {
        self.time.zone?.assumed
    }

    pub fn has_date(&self) -> bool {
        self.date.is_some()
    }

    pub fn has_offset(&self) -> bool {
        self.time.zone.is_some()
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
        let mut seconds = self.time.seconds - self.time.zone.map_or(0, |zone| zone.seconds);
        if let Some([year, month, day]) = self.year_month_day(order) {
            let year = self.short_year(order).or((year.digits == 4).then_some(year.value))?;
            let date = Date::new(year, month.value.try_into().ok()?, day.value.try_into().ok()?).ok()?;
            seconds += date.duration_since(EPOCH).as_secs();
        }
        Some((seconds as f64 + self.time.fraction) / SECONDS_PER_DAY)
    }
}

fn week_date(year: i16, week: i16, day: i16) -> Option<Date> {
    let weekday = Weekday::from_monday_one_offset(day.try_into().ok()?).ok()?;
    Some(ISOWeekDate::new(year, week.try_into().ok()?, weekday).ok()?.date())
}

/// The cell as a date and then a time, if it is laid out as `20200403t060000z`, as `03/apr/2020:06:00:00` in a server's
/// log, or as `fri apr 3 06:00:00 2020` from C's `ctime`.
fn rearranged(cell: &str) -> Option<String> {
    let are_digits = |text: &str| text.bytes().all(|byte| byte.is_ascii_digit());
    if let Some((day, time)) = cell.split_once('t').filter(|(day, _)| day.len() == 8 && are_digits(day)) {
        let (clock, remainder) = time.split_at(time.find(|c: char| !c.is_ascii_digit()).unwrap_or(time.len()));
        let pairs: Vec<&str> = clock.as_bytes().chunks(2).filter_map(|pair| str::from_utf8(pair).ok()).collect();
        return Some(format!("{}-{}-{} {}{remainder}", &day[..4], &day[4..6], &day[6..], pairs.join(":")));
    }
    let (before, after) = cell.split_once(':')?;
    if before.rsplit_once('/').is_some_and(|(_, year)| year.len() == 4 && are_digits(year)) {
        return Some(format!("{before} {after}"));
    }
    let (remainder, year) = after.rsplit_once(' ').filter(|(_, year)| year.len() == 4 && are_digits(year))?;
    let (day, hours) = before.rsplit_once(' ')?;
    Some(format!("{day} {year} {hours}:{remainder}"))
}

/// The text of the date, which may be empty, and the time that follows it.
fn day_and_time(cell: &str) -> Option<(&str, Time)> {
    let without_number = |text: &str| text.trim_end_matches(|c: char| c.is_ascii_digit()).len();
    let bare_hour = || ["am", "pm"].iter().find_map(|half| cell.strip_suffix(half)).map(str::trim_end);
    if let Some(start) = cell.split_once(':').map(|(hours, _)| hours).or_else(bare_hour).map(without_number) {
        return Some((&cell[..start], Time::parse(&cell[start..])?));
    }
    // R prints a midnight as the date and the zone's name.
    let named = cell.rsplit_once(' ').filter(|(_, name)| name.bytes().all(|byte| byte.is_ascii_alphabetic()));
    let zoned = named.and_then(|(day, name)| Some((day, Time { zone: Some(Zone::parse(name)?), ..Time::default() })));
    zoned.or(Some((cell, Time::default())))
}

/// Whether a word is the name of a month, or three letters or more of one.
pub(crate) fn is_month(word: &str) -> bool {
    word.len() >= 3 && MONTHS.iter().any(|name| name.starts_with(&word.to_ascii_lowercase()))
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
            "w" => tokens.push(Token::Week),
            "m" => tokens.push(Token::MonthMark),
            "t" | "at" | "of" | "st" | "nd" | "rd" | "th" => {}
            _ if among(&WEEKDAYS).is_some() => {}
            _ => tokens.push(Token::Month(among(&MONTHS)? as i16 + 1)),
        }
    }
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
        for cell in ["2020-04", "4/2020", "Apr 2020", "2020Q2", "Q2 2020", "2Q2020", "2020M04"] {
            assert_eq!(days(cell), Some(THIRD_OF_APRIL - 2.0), "{cell}");
        }
    }

    /// The days are those of Python's `date.fromisocalendar`.
    #[test]
    fn a_week_is_its_monday_by_iso_8601() {
        for cell in ["2020-W14-5", "2020W145"] {
            assert_eq!(days(cell), Some(THIRD_OF_APRIL), "{cell}");
        }
        let weeks = ["2020-W01", "2020W02", "2020-W53", "2021-W01", "2021-W53", "2020-W00", "2020-W14-8"];
        assert_eq!(weeks.map(days), [Some(18_260.0), Some(18_267.0), Some(18_624.0), Some(18_631.0), None, None, None]);
    }

    #[test]
    fn every_spelling_of_an_instant_is_that_instant() {
        let cells = [
            "2020-04-03 19:00 CET",
            "2020-04-03 20:00:00 CEST",
            "2020-04-03 2:00 p.m. EDT",
            "2020-04-04 03:00 JST",
            "2020-04-03 6pm",
            "20200403T180000Z",
            "20200403T2000+0200",
            "03/Apr/2020:11:00:00 -0700",
            "Fri Apr  3 18:00:00 2020",
            "Fri Apr 03 20:00:00 CEST 2020",
            "Fri Apr 03 2020 20:00:00 GMT+0200 (Central European Summer Time)",
            "2020-04-03T20:00+02:00[Europe/Paris]",
            "2020-04-03 20:00:00 +0200 CEST",
        ];
        cells.into_iter().for_each(|cell| assert_eq!(days(cell), Some(THIRD_OF_APRIL + 0.75), "{cell}"));
        assert_eq!(["07:00:00 CET", "12 AM", "12 pm"].map(days), [Some(0.25), Some(0.0), Some(0.5)]);
        assert_eq!(days("2020-04-03 UTC"), Some(THIRD_OF_APRIL));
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
                     30|2021-02-29|2020-13-01|2020Q5|25:00|1:2|2020-04-03 18:00 XYZ|18:00 Europe/Paris|18:00 +01 later|5 ppm|13 pm|3 Avril 2020|é3|:|2020-04-03 \
                     18:00+é1";
        cells.split('|').for_each(|cell| assert_eq!(days(cell), None, "{cell}"));
    }
}
