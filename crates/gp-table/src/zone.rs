//! Offsets from UTC, written as numbers or as the abbreviations of time zones.

/// The minutes by which a zone is ahead of UTC. Those of North America are as RFC 5322 has them.
const ZONES: [(i64, &[&str]); 25] = [
    (-600, &["hst"]),
    (-540, &["akst"]),
    (-480, &["pst", "akdt"]),
    (-420, &["mst", "pdt"]),
    (-360, &["cst", "mdt"]),
    (-300, &["est", "cdt"]),
    (-240, &["ast", "edt"]),
    (-210, &["nst"]),
    (-180, &["adt", "brt"]),
    (-150, &["ndt"]),
    (0, &["z", "ut", "utc", "gmt", "wet"]),
    (60, &["cet", "mez", "west", "wat", "bst"]),
    (120, &["cest", "mesz", "eet", "sast", "cat"]),
    (180, &["eest", "msk", "eat"]),
    (300, &["pkt"]),
    (330, &["ist"]),
    (420, &["wib", "ict"]),
    (480, &["awst", "hkt", "sgt"]),
    (540, &["jst", "kst"]),
    (570, &["acst"]),
    (600, &["aest"]),
    (630, &["acdt"]),
    (660, &["aedt"]),
    (720, &["nzst"]),
    (780, &["nzdt"]),
];

/// Abbreviations that several countries use, with the one that is taken.
const SHARED: [(&str, &str); 4] = [
    ("cst", "North America's, UTC-06:00"),
    ("ast", "the Atlantic's, UTC-04:00"),
    ("bst", "Britain's, UTC+01:00"),
    ("ist", "India's, UTC+05:30"),
];

#[derive(Debug, Clone, Copy)]
pub(crate) struct Zone {
    /// Ahead of UTC.
    pub seconds: i64,
    /// Whose time an abbreviation was taken for, if others use it too.
    pub assumed: Option<&'static str>,
}

impl Zone {
    /// Reads `cet`, `+05:30`, `-0400` or `gmt+1`. A name after an offset, as in `+01:00[europe/paris]`, adds nothing.
    pub fn parse(text: &str) -> Option<Self> {
        if let Some((minutes, _)) = ZONES.iter().find(|(_, names)| names.contains(&text)) {
            let assumed = SHARED.iter().find(|&&(name, _)| name == text).map(|&(_, whose)| whose);
            return Some(Self { seconds: 60 * minutes, assumed });
        }
        let (shift, name) = text.split_at(text.find([' ', '[']).unwrap_or(text.len()));
        let name = name.trim_start();
        if !(name.is_empty() || name.starts_with(['[', '(']) || Self::parse(name).is_some()) {
            return None;
        }
        let shift = ["utc", "gmt"].iter().find_map(|name| shift.strip_prefix(name)).unwrap_or(shift);
        let (sign, shift) = shift
            .strip_prefix('+')
            .map(|remainder| (1, remainder))
            .or(shift.strip_prefix('-').map(|remainder| (-1, remainder)))?;
        let (hours, minutes) =
            shift.split_once(':').or(shift.split_at_checked(2).filter(|_| shift.len() == 4)).unwrap_or((shift, "0"));
        Some(Self { seconds: sign * (3600 * two_digits(hours, 18)? + 60 * two_digits(minutes, 59)?), assumed: None })
    }
}

/// A number of one or two digits that is at most `most`.
pub(crate) fn two_digits(text: &str, most: i64) -> Option<i64> {
    let is_short = text.len() <= 2 && text.bytes().all(|byte| byte.is_ascii_digit());
    text.parse().ok().filter(|&value| is_short && value <= most)
}
