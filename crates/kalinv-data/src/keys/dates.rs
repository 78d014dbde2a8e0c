//! The ordinary spellings of dates, brought to ISO 8601.

use std::sync::LazyLock;

use regex::Regex;
use schemars::JsonSchema;
use serde::Deserialize;

use super::calendar::Calendar;
use crate::error::{Problem, quote};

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
const WEEKDAYS: [&str; 7] =
    ["monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday"];

static CLOCK: LazyLock<Regex> = LazyLock::new(|| {
    Regex::new(
        r"(?x) [t\ _] ([0-9]{1,2}) : ([0-9]{1,2}) (?: : ([0-9]{1,2}) (?: [.,] ([0-9]+) )? )?
          \ ? (?: ([ap]) \.? m \.? )? \ ? (?: z | utc | gmt )?
          (?: ([+-]) ([0-9]{2}) :? ([0-9]{2})? )?",
    )
    .expect("the pattern is valid")
});

/// The order of day, month and year in a date.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum DateOrder {
    /// 31/01/2024
    Dmy,
    /// 01/31/2024
    Mdy,
    /// 24/01/31
    Ymd,
}

/// The smallest unit in which a date was written.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Grain {
    Month,
    Day,
    Minute,
    /// With this many decimals.
    Second(usize),
}

/// A date as it was written, with its order perhaps still open.
pub struct Spelled {
    day: Day,
    clock: Clock,
    pub grain: Grain,
}

enum Day {
    /// Year, month, day.
    Known([u32; 3]),
    /// Three numbers that do not start with a full year.
    Open { parts: [u32; 3], is_dotted: bool },
}

#[derive(Default)]
struct Clock {
    /// Since midnight, in UTC if the text gave an offset.
    seconds: i64,
    /// The digits after the seconds' point.
    fraction: String,
}

impl Spelled {
    pub fn parse(text: &str) -> Option<Self> {
        let may_be_date =
            (5..=60).contains(&text.len()) && text.contains(|c: char| c.is_ascii_digit());
        if !may_be_date {
            return None;
        }
        let text = text.to_lowercase().replace(char::is_whitespace, " ");
        if let Some(date) = compact(&text) {
            return Some(date);
        }
        if crate::number::is_number(&text) {
            return None;
        }
        let Some(found) = text.contains(':').then(|| CLOCK.captures(&text)).flatten() else {
            let (day, grain) = day(&text)?;
            return Some(Self { day, clock: Clock::default(), grain });
        };
        let word = |group| found.get(group).map_or("", |found| found.as_str());
        let field = |group| word(group).parse::<i64>().unwrap_or(0);
        let hour = match word(5) {
            "a" => field(1) % 12,
            "p" => field(1) % 12 + 12,
            _ => field(1),
        };
        let offset = (field(7) * 60 + field(8)) * if word(6) == "-" { -1 } else { 1 };
        let seconds = (hour * 60 + field(2) - offset) * 60 + field(3);
        let clock = Clock { seconds, fraction: word(4).trim_end_matches('0').to_owned() };
        let grain = if word(3).is_empty() { Grain::Minute } else { Grain::Second(word(4).len()) };
        Some(Self { day: day(&CLOCK.replace(&text, " "))?.0, clock, grain })
    }

    /// The day, the seconds from its midnight, and the two as `2024-01-31T06:00:00`.
    pub fn moment(&self, order: DateOrder) -> Option<([u32; 3], f64, String)> {
        let (day, Clock { seconds, fraction }) = (self.day.under(order)?, &self.clock);
        // Only a change of day needs a calendar, so a model's 30 February can be a key.
        let day = match seconds.div_euclid(86_400) {
            0 => day,
            days => Calendar::Gregorian.day(Calendar::Gregorian.count(day)? + days)?,
        };
        let seconds = seconds.rem_euclid(86_400);
        let part = if fraction.is_empty() { 0.0 } else { format!("0.{fraction}").parse().ok()? };
        Some((day, seconds as f64 + part, iso_8601(day, seconds, fraction)))
    }
}

/// The seconds of a time with no date, such as `6:30` or `36:00:00.5`.
pub fn time_of_day(text: &str) -> Option<f64> {
    let (hours, rest) = text.split_once(':')?;
    let (minutes, seconds) = rest.split_once(':').unwrap_or((rest, "0"));
    let (hours, minutes) = (hours.parse::<u16>().ok()?, minutes.parse::<u8>().ok()?);
    let seconds = seconds.parse::<f64>().ok().filter(|seconds| (0.0..60.0).contains(seconds))?;
    (minutes < 60).then(|| (f64::from(hours) * 60.0 + f64::from(minutes)) * 60.0 + seconds)
}

/// Midnight has no time. `fraction` is the digits after the seconds' point.
pub fn iso_8601([year, month, day]: [u32; 3], seconds: i64, fraction: &str) -> String {
    let date = format!("{year:04}-{month:02}-{day:02}");
    if seconds == 0 && fraction.is_empty() {
        return date;
    }
    let (hour, minute, second) = (seconds / 3600, seconds / 60 % 60, seconds % 60);
    let point = if fraction.is_empty() { "" } else { "." };
    format!("{date}T{hour:02}:{minute:02}:{second:02}{point}{fraction}")
}

impl Day {
    fn under(&self, order: DateOrder) -> Option<[u32; 3]> {
        let [year, month, day] = match (self, order) {
            (Self::Known(date), _) => *date,
            (&Self::Open { parts: [d, m, y], .. }, DateOrder::Dmy)
            | (&Self::Open { parts: [m, d, y], .. }, DateOrder::Mdy)
            | (&Self::Open { parts: [y, m, d], .. }, DateOrder::Ymd) => [full_year(y), m, d],
        };
        (year <= 9999 && (1..=12).contains(&month) && (1..=31).contains(&day))
            .then_some([year, month, day])
    }
}

/// POSIX's reading of a year of two digits.
fn full_year(year: u32) -> u32 {
    match year {
        0..69 => year + 2000,
        69..100 => year + 1900,
        _ => year,
    }
}

/// 20240131, perhaps followed by hours, minutes and seconds.
fn compact(text: &str) -> Option<Spelled> {
    let digits = text.strip_suffix(".0").unwrap_or(text).trim_end_matches('z').replacen('t', "", 1);
    if ![8, 10, 12, 14].contains(&digits.len()) || !digits.bytes().all(|b| b.is_ascii_digit()) {
        return None;
    }
    let field =
        |from, to| digits.get(from..to).and_then(|part: &str| part.parse().ok()).unwrap_or(0);
    let day = Day::Known([field(0, 4), field(4, 6), field(6, 8)]);
    let (hour, minute, second) = (field(8, 10), field(10, 12), field(12, 14));
    // The range of years keeps most identifiers and Unix times out.
    let is_date = (1850..2300).contains(&field(0, 4)) && day.under(DateOrder::Ymd).is_some();
    let seconds = i64::from((hour * 60 + minute) * 60 + second);
    let grain = match digits.len() {
        8 => Grain::Day,
        14 => Grain::Second(0),
        _ => Grain::Minute,
    };
    (is_date && hour <= 24 && minute < 60 && second < 60).then(|| Spelled {
        day,
        clock: Clock { seconds, fraction: String::new() },
        grain,
    })
}

fn day(text: &str) -> Option<(Day, Grain)> {
    let (mut numbers, mut month) = (Vec::<(u32, usize)>::new(), None);
    let mut rest = text;
    loop {
        rest = rest.trim_start_matches([' ', '-', '/', '.', ',', '年', '月', '日']);
        let Some(first) = rest.chars().next() else { break };
        let is_alike = |c: char| {
            if first.is_ascii_digit() { c.is_ascii_digit() } else { c.is_ascii_alphabetic() }
        };
        let (word, after) = rest.split_at(rest.find(|c| !is_alike(c)).unwrap_or(rest.len()));
        let abbreviates = |name: &&str| word.len() >= 3 && name.starts_with(word);
        if first.is_ascii_digit() {
            numbers.push((word.parse().ok()?, word.len()));
        } else if let Some(position) = MONTHS.iter().position(abbreviates) {
            month = Some(position as u32 + 1);
        } else if !WEEKDAYS.iter().any(abbreviates)
            && !["st", "nd", "rd", "th", "of"].contains(&word)
        {
            return None;
        }
        rest = after;
    }
    let day = match (month, &numbers[..]) {
        (Some(m), &[(y, 4), (d, 1..=2)] | &[(d, 1..=2), (y, 4)])
        | (None, &[(y, 4), (m, 1..=2), (d, 1..=2)]) => Day::Known([y, m, d]),
        (Some(m), &[(d, 1..=2), (y, 2)]) => Day::Known([full_year(y), m, d]),
        (Some(m), &[(y, 4)]) | (None, &[(y, 4), (m, 1..=2)] | &[(m, 1..=2), (y, 4)]) => {
            Day::Known([y, m, 1])
        }
        (None, &[(a, 1..=2), (b, 1..=2), (c, 2 | 4)]) => {
            Day::Open { parts: [a, b, c], is_dotted: text.contains('.') }
        }
        _ => return None,
    };
    let orders = [DateOrder::Dmy, DateOrder::Mdy, DateOrder::Ymd];
    let has_day = numbers.len() + usize::from(month.is_some()) == 3;
    let grain = if has_day { Grain::Day } else { Grain::Month };
    orders.iter().any(|&order| day.under(order).is_some()).then_some((day, grain))
}

/// The one order that fits a column's dates.
pub fn order(dates: &[Option<Spelled>], cells: &[(&str, usize)]) -> Result<DateOrder, Problem> {
    let days = || {
        dates
            .iter()
            .zip(cells.iter().copied())
            .filter_map(|(date, cell)| Some((&date.as_ref()?.day, cell)))
    };
    let fits = |order| days().all(|(day, _)| day.under(order).is_some());
    // Nobody puts the month first with dots.
    let is_dotted = days().any(|(day, _)| matches!(day, Day::Open { is_dotted: true, .. }));
    match (fits(DateOrder::Dmy), fits(DateOrder::Mdy)) {
        (true, true) if !is_dotted => {
            match days().find(|(day, _)| day.under(DateOrder::Dmy) != day.under(DateOrder::Mdy)) {
                None => Ok(DateOrder::Dmy),
                Some((_, (text, line))) => Err(Problem::at(
                    line,
                    format!(
                        "the date {} is ambiguous, and no other row shows whether day or month comes \
                         first; set `date_order = \"dmy\"` or `date_order = \"mdy\"`",
                        quote(text)
                    ),
                )),
            }
        }
        (false, true) => Ok(DateOrder::Mdy),
        (false, false) if fits(DateOrder::Ymd) => Ok(DateOrder::Ymd),
        _ => Ok(DateOrder::Dmy),
    }
}
