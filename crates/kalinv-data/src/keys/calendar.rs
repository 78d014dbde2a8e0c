//! The calendars of the CF conventions, as counts of days.

/// Year, month, day.
pub type Day = [u32; 3];

const GREGORIAN_REFORM: Day = [1582, 10, 15];

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Calendar {
    #[default]
    Gregorian,
    Julian,
    /// Julian before the reform, and Gregorian from then on.
    Standard,
    NoLeap,
    AllLeap,
    Days360,
}

impl Calendar {
    pub fn named(name: &str) -> Option<Self> {
        Some(match name.trim().to_lowercase().as_str() {
            "standard" | "gregorian" => Self::Standard,
            "proleptic_gregorian" => Self::Gregorian,
            "julian" => Self::Julian,
            "noleap" | "no_leap" | "365_day" => Self::NoLeap,
            "all_leap" | "366_day" => Self::AllLeap,
            "360_day" => Self::Days360,
            _ => return None,
        })
    }

    /// Days since the start of the year 1. `None` if this calendar has no such day.
    pub fn count(self, date: Day) -> Option<i64> {
        let calendar = self.in_force(date >= GREGORIAN_REFORM);
        let [year, month, day] = date.map(i64::from);
        let months = calendar.months(year);
        let (length, before) = months.get(..month as usize)?.split_last()?;
        (1..=*length)
            .contains(&day)
            .then(|| calendar.year_start(year) + before.iter().sum::<i64>() + day - 1)
    }

    /// The day with this count, if it lies in the years 0 to 9999.
    pub fn day(self, count: i64) -> Option<Day> {
        let calendar = self.in_force(Some(count) >= Self::Gregorian.count(GREGORIAN_REFORM));
        let earliest = count.div_euclid(366).max(0);
        let year = (earliest..=9999).find(|&year| count < calendar.year_start(year + 1))?;
        let mut rest = Some(count - calendar.year_start(year)).filter(|&rest| rest >= 0)?;
        for (month, length) in (1..).zip(calendar.months(year)) {
            if rest < length {
                return Some([year as u32, month, rest as u32 + 1]);
            }
            rest -= length;
        }
        None
    }

    fn in_force(self, is_reformed: bool) -> Self {
        match self {
            Self::Standard if is_reformed => Self::Gregorian,
            Self::Standard => Self::Julian,
            other => other,
        }
    }

    fn year_start(self, year: i64) -> i64 {
        let past = year - 1;
        let every = |years| past.div_euclid(years);
        match self {
            Self::Gregorian | Self::Standard => 365 * past + every(4) - every(100) + every(400),
            // Two days less make 4 October 1582 the eve of the Gregorian 15 October.
            Self::Julian => 365 * past + every(4) - 2,
            Self::NoLeap => 365 * past,
            Self::AllLeap => 366 * past,
            Self::Days360 => 360 * past,
        }
    }

    fn months(self, year: i64) -> [i64; 12] {
        match self.year_start(year + 1) - self.year_start(year) {
            360 => [30; 12],
            days => [31, days - 337, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31],
        }
    }
}
