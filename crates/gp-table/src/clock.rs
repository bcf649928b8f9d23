//! A time of day.

use crate::zone::{Zone, two_digits};

#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Time {
    /// From midnight. The fraction is apart, so that an instant has the same bits in every zone.
    pub seconds: i64,
    pub fraction: f64,
    pub zone: Option<Zone>,
}

impl Time {
    /// `h:mm`, then perhaps seconds, `am` or `pm`, and a zone. An hour with `am` or `pm` needs no minutes.
    pub fn parse(text: &str) -> Option<Self> {
        let (clock, remainder) =
            text.split_at(text.find(|c: char| !c.is_ascii_digit() && !":.,".contains(c)).unwrap_or(text.len()));
        let (clock, decimals) =
            clock.split_once(['.', ',']).map_or((clock, None), |(clock, decimals)| (clock, Some(decimals)));
        let remainder = remainder.trim_start();
        let (morning, afternoon) = (
            remainder.strip_prefix("am").or(remainder.strip_prefix("a.m.")),
            remainder.strip_prefix("pm").or(remainder.strip_prefix("p.m.")),
        );
        let (hours, minutes, seconds) = match clock.split(':').collect::<Vec<_>>()[..] {
            [hours] if decimals.is_none() && morning.or(afternoon).is_some() => (hours, "00", "00"),
            [hours, minutes] if decimals.is_none() => (hours, minutes, "00"),
            [hours, minutes, seconds] => (hours, minutes, seconds),
            _ => return None,
        };
        let (hours, remainder) = match (morning, afternoon) {
            (Some(remainder), _) => (two_digits(hours, 12)? % 12, remainder),
            (_, Some(remainder)) => (two_digits(hours, 12)? % 12 + 12, remainder),
            _ => (two_digits(hours, 24)?, remainder),
        };
        Some(Self {
            seconds: 3600 * hours
                + 60 * two_digits(minutes, 59).filter(|_| minutes.len() == 2)?
                + two_digits(seconds, 60)?,
            fraction: decimals.map_or(Ok(0.0), |decimals| format!("0.{decimals}").parse()).ok()?,
            zone: if remainder.is_empty() { None } else { Some(Zone::parse(remainder.trim_start())?) },
        })
    }
}
