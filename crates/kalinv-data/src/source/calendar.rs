//! Times of the CF conventions, as "days since 1900-01-01" in a model's calendar.

use jiff::SignedDuration;
use jiff::civil::Date;

use super::DateOrder;
use super::dates::{Spelled, iso_8601};
use crate::error::{Problem, quote};

const DAY: i64 = 86_400;
const GREGORIAN_REFORM: [u32; 3] = [1582, 10, 15];

pub struct TimeAxis {
    /// In seconds.
    unit: f64,
    /// Year, month, day.
    epoch: [u32; 3],
    /// Seconds from midnight of that day.
    clock: i64,
    /// The lengths of the months, in a calendar whose years are all alike.
    months: Option<[i64; 12]>,
}

impl TimeAxis {
    /// `None` if the units are not those of a time since a date.
    pub fn parse(units: &str, calendar: Option<&str>) -> Result<Option<Self>, Problem> {
        let units = units.to_lowercase();
        let Some((unit, since)) = units.split_once(" since ") else {
            return Ok(None);
        };
        let calendar = calendar.unwrap_or("standard").to_lowercase();
        let unsupported = || {
            let (units, calendar) = (quote(&units), quote(&calendar));
            format!(
                "times in {units} of the calendar {calendar} cannot be a `key`; select with `index`"
            )
            .into()
        };
        let unit = match unit.trim() {
            "days" | "day" | "d" => 86_400.0,
            "hours" | "hour" | "hr" | "h" => 3600.0,
            "minutes" | "minute" | "min" => 60.0,
            "seconds" | "second" | "sec" | "s" => 1.0,
            "milliseconds" => 1e-3,
            "microseconds" => 1e-6,
            "nanoseconds" => 1e-9,
            _ => return Err(unsupported()),
        };
        let (year, rest) = since.trim().split_once('-').ok_or_else(unsupported)?;
        let since = Spelled::parse(&format!("{year:0>4}-{rest}")).ok_or_else(unsupported)?;
        let (epoch, clock) = since.moment(DateOrder::Ymd).ok_or_else(unsupported)?;
        let with_february = |days| Some([31, days, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31]);
        let months = match calendar.as_str() {
            // Before the reform these two are Julian.
            "standard" | "gregorian" if epoch >= GREGORIAN_REFORM => None,
            "proleptic_gregorian" => None,
            "noleap" | "365_day" => with_february(28),
            "all_leap" | "366_day" => with_february(29),
            "360_day" => Some([30; 12]),
            _ => return Err(unsupported()),
        };
        Ok(Some(Self { unit, epoch, clock, months }))
    }

    /// In ISO 8601, to the nearest second. `None` if it is no time in the years 0 to 9999.
    pub fn date(&self, value: f64) -> Option<String> {
        let seconds = Some((value * self.unit).round()).filter(|seconds| seconds.abs() < 1e12)?;
        let seconds = seconds as i64 + self.clock;
        let day = match &self.months {
            None => add_days(self.epoch, seconds.div_euclid(DAY))?,
            Some(months) => add_days_in(months, self.epoch, seconds.div_euclid(DAY))?,
        };
        Some(iso_8601(day, seconds.rem_euclid(DAY)))
    }
}

/// In the Gregorian calendar.
pub fn add_days([year, month, day]: [u32; 3], days: i64) -> Option<[u32; 3]> {
    let date = Date::new(year as i16, month as i8, day as i8).ok()?;
    let date = date.checked_add(SignedDuration::from_secs(days * DAY)).ok()?;
    Some([date.year().try_into().ok()?, date.month() as u32, date.day() as u32])
}

fn add_days_in(months: &[i64; 12], [year, month, day]: [u32; 3], days: i64) -> Option<[u32; 3]> {
    let before = |month: u32| months[..month as usize - 1].iter().sum::<i64>();
    let length: i64 = months.iter().sum();
    let total = i64::from(year) * length + before(month) + i64::from(day - 1) + days;
    let (year, day) = (total.div_euclid(length), total.rem_euclid(length));
    let month = (1..=12).rfind(|&month| before(month) <= day)?;
    Some([year.try_into().ok()?, month, (day - before(month) + 1) as u32])
}
