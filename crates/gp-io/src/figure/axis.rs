//! An axis's range and its ticks, for numbers, logarithms, dates, times and levels.

use std::ops::Range;

use gp_base::text::{significant, trimmed};
use gp_model::internal::Domain;
use gp_table::internal::{date_text, iso_days};
use plotters::coord::ranged1d::{KeyPointHint, NoDefaultFormatting, Ranged, ValueFormatter};

/// Nothing larger is drawn, so that a range's width is finite.
const LARGEST: f64 = 1e300;
const FEWEST_TICKS: usize = 3;
const DAYS_PER_YEAR: f64 = 365.2425;

#[derive(Debug, Clone)]
pub(super) struct Axis {
    pub label: String,
    pub domain: Domain,
    pub is_log: bool,
}

/// An axis with its range, in the coordinates that [`Axis::place`] gives.
#[derive(Debug, Clone)]
pub(super) struct Scale {
    range: Range<f64>,
    pub ticks: Vec<(f64, String)>,
}

impl Axis {
    pub fn new(label: &str) -> Self {
        Self { label: label.into(), domain: Domain::Numbers, is_log: false }
    }

    /// The coordinate of a value, if it has one.
    pub fn place(&self, value: f64) -> Option<f64> {
        Some(if self.is_log { value.log10() } else { value }).filter(|place| place.abs() < LARGEST)
    }

    /// Spans the `values` with a `margin` as a share of their range, and with about so many `ticks`.
    pub fn scale(&self, values: impl Iterator<Item = f64>, margin: f64, ticks: usize) -> Scale {
        let ends = values.filter_map(|value| self.place(value)).map(|place| (place, place));
        let (lowest, highest) = ends.reduce(|a, b| (a.0.min(b.0), a.1.max(b.1))).unwrap_or((0.0, 1.0));
        let room = match highest - lowest {
            _ if matches!(&self.domain, Domain::Levels(levels) if !levels.is_empty()) => 0.5,
            width if width > 1e-13 * highest.abs() && width > LARGEST.recip() => margin * width,
            _ => (0.05 * highest.abs()).max(0.5),
        };
        let range = lowest - room..highest + room;
        let mut ticks = match &self.domain {
            Domain::Levels(levels) => level_ticks(levels, 3 * ticks),
            _ if self.is_log => log_ticks(&range, ticks),
            Domain::Dates => date_ticks(&range, ticks),
            Domain::Times => clock_ticks(&range, ticks, false),
            Domain::Numbers => number_ticks(&range, ticks),
        };
        ticks.retain(|(place, _)| (range.start..=range.end).contains(place));
        Scale { range, ticks }
    }
}

/// The least of 1, 2, 5, 10, 20, … times a power of ten that is at least `step`.
fn round_step(step: f64) -> f64 {
    let power = 10_f64.powf(step.log10().floor());
    power * [1.0, 2.0, 5.0].into_iter().find(|multiple| multiple * power >= step).unwrap_or(10.0)
}

fn multiples(range: &Range<f64>, step: f64) -> impl Iterator<Item = f64> + use<> {
    let (first, end) = ((range.start / step).ceil(), range.end);
    (0..200).map(move |k| (first + f64::from(k)) * step + 0.0).take_while(move |&value| value <= end)
}

fn number_ticks(range: &Range<f64>, count: usize) -> Vec<(f64, String)> {
    let steps = (count..).map(|count| round_step((range.end - range.start) / count as f64));
    let step = steps.take(10).find(|&step| multiples(range, step).count() >= FEWEST_TICKS).unwrap_or(1.0);
    let label = |value: f64| {
        let digits = (value.abs().log10().floor() - step.log10().floor()).clamp(0.0, 15.0) as usize + 1;
        trimmed(significant(value, digits))
    };
    multiples(range, step).map(|value| (value, label(value))).collect()
}

fn log_ticks(range: &Range<f64>, count: usize) -> Vec<(f64, String)> {
    let (decades, room) = (range.end - range.start, count as f64 + 1.0);
    if decades < 1.0 {
        let values = 10_f64.powf(range.start)..10_f64.powf(range.end);
        return number_ticks(&values, count).into_iter().map(|(value, label)| (value.log10(), label)).collect();
    }
    let leading: &[f64] = if 3.0 * decades <= room {
        &[1.0, 2.0, 5.0]
    } else if 2.0 * decades <= room {
        &[1.0, 3.0]
    } else {
        &[1.0]
    };
    let powers = multiples(&(range.start - 1.0..range.end), (decades / room).ceil());
    let values = powers.flat_map(|power| leading.iter().map(move |digit| digit * 10_f64.powf(power)));
    values.map(|value| (value.log10(), trimmed(significant(value * (1.0 + 1e-12), 1)))).collect()
}

fn date_ticks(range: &Range<f64>, count: usize) -> Vec<(f64, String)> {
    let step = (range.end - range.start) / count as f64;
    if step < 0.5 {
        return clock_ticks(range, count, true);
    }
    if step < 20.0 {
        return multiples(range, (1.5 * step).ceil()).map(|days| (days, date_text(days))).collect();
    }
    let wanted = 12.0 * step / DAYS_PER_YEAR;
    let months = [1.0, 2.0, 3.0, 6.0, 12.0]
        .into_iter()
        .find(|&months| months >= wanted)
        .unwrap_or(12.0 * round_step(wanted / 12.0));
    let month_at = |days: f64| 12.0 * (1970.0 + days / DAYS_PER_YEAR);
    let tick = |month: f64| {
        let label = format!("{:04}-{:02}", (month / 12.0).floor(), month % 12.0 + 1.0);
        Some((iso_days(&label)?, if months < 12.0 { label } else { label[..4].into() }))
    };
    multiples(&(month_at(range.start) - 1.0..month_at(range.end) + 1.0), months).filter_map(tick).collect()
}

/// With `with_dates`, the first tick and each midnight name their day.
fn clock_ticks(range: &Range<f64>, count: usize, with_dates: bool) -> Vec<(f64, String)> {
    const STEPS: [f64; 13] =
        [1.0, 5.0, 15.0, 30.0, 60.0, 300.0, 900.0, 1800.0, 3600.0, 7200.0, 10_800.0, 21_600.0, 43_200.0];
    let seconds = 86_400.0 * range.start..86_400.0 * range.end;
    let wanted = (seconds.end - seconds.start) / count as f64;
    let step = STEPS.into_iter().find(|&step| step >= wanted).unwrap_or(86_400.0);
    let tick = |(index, second): (usize, f64)| {
        let (days, past) = (second / 86_400.0, second.rem_euclid(86_400.0) as u32);
        let clock = format!("{:02}:{:02}:{:02}", past / 3600, past / 60 % 60, past % 60);
        let clock = &clock[..if step < 60.0 { 8 } else { 5 }];
        match (with_dates, past, index) {
            (true, 0, _) => (days, date_text(days)),
            (true, _, 0) => (days, format!("{} {clock}", date_text(days.floor()))),
            _ => (days, clock.into()),
        }
    };
    multiples(&seconds, step).enumerate().map(tick).collect()
}

fn level_ticks(levels: &[String], most: usize) -> Vec<(f64, String)> {
    let stride = levels.len().div_ceil(most).max(1);
    levels.iter().enumerate().step_by(stride).map(|(index, level)| (index as f64, level.clone())).collect()
}

impl Ranged for Scale {
    type FormatOption = NoDefaultFormatting;
    type ValueType = f64;

    fn map(&self, value: &f64, (first, last): (i32, i32)) -> i32 {
        let share = (value - self.range.start) / (self.range.end - self.range.start);
        first + (share.clamp(0.0, 1.0) * f64::from(last - first)).round() as i32
    }

    fn key_points<Hint: KeyPointHint>(&self, hint: Hint) -> Vec<f64> {
        self.ticks.iter().map(|&(place, _)| place).filter(|_| !hint.weight().allow_light_points()).collect()
    }

    fn range(&self) -> Range<f64> {
        self.range.clone()
    }
}

impl ValueFormatter<f64> for Scale {
    fn format_ext(&self, value: &f64) -> String {
        self.ticks.iter().find(|(place, _)| place == value).map(|(_, label)| label.clone()).unwrap_or_default()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn labels(domain: Domain, is_log: bool, ends: [f64; 2]) -> String {
        let ticks = Axis { label: String::new(), domain, is_log }.scale(ends.into_iter(), 0.01, 5).ticks;
        ticks.into_iter().map(|(_, label)| label).collect::<Vec<_>>().join(" ")
    }

    #[test]
    fn ticks_are_round_and_tell_their_values_apart() {
        assert_eq!(labels(Domain::Numbers, false, [-0.1, 0.35]), "-0.1 0 0.1 0.2 0.3");
        assert_eq!(labels(Domain::Numbers, false, [1e9, 1e9 + 1.0]), "1000000000 1000000000.5 1000000001");
        assert_eq!(labels(Domain::Numbers, true, [0.01, 100.0]), "0.01 0.1 1 10 100");
        assert_eq!(labels(Domain::Dates, false, [-4296.0, 11_685.0]), "1960 1970 1980 1990 2000");
        assert_eq!(labels(Domain::Dates, false, [18_262.0, 18_600.0]), "2020-01 2020-04 2020-07 2020-10");
        assert_eq!(labels(Domain::Times, false, [0.25, 0.75]), "06:00 09:00 12:00 15:00 18:00");
    }
}
