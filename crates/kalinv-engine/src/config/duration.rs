//! A length of time in the config.

use std::borrow::Cow;
use std::fmt;
use std::time::Duration;

use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};
use serde::de::{Error, Unexpected, Visitor};
use serde::{Deserialize, Deserializer};

/// Written as "4h", "1h 30m", "02:00:00", "1-12:00:00" or a number of seconds. Always positive.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Time(pub Duration);

/// Longer times would overflow a clock reading that they are added to.
const LONGEST: Duration = Duration::from_secs(100 * 365 * 86_400);

fn in_range(duration: Duration) -> Option<Time> {
    (!duration.is_zero() && duration <= LONGEST).then_some(Time(duration))
}

fn from_seconds(seconds: f64) -> Option<Time> {
    in_range(Duration::try_from_secs_f64(seconds).ok()?)
}

/// Slurm's `[days-]hours:minutes:seconds`. Two fields alone could be hours or minutes, so are refused.
fn from_clock(text: &str) -> Option<Time> {
    let (days, clock) = text.split_once('-').unwrap_or(("0", text));
    let fields = [days]
        .into_iter()
        .chain(clock.split(':'))
        .map(|field| field.parse::<u32>().ok().map(f64::from));
    let [days, hours, minutes, seconds] = fields.collect::<Option<Vec<f64>>>()?[..] else {
        return None;
    };
    from_seconds(((days * 24.0 + hours) * 60.0 + minutes) * 60.0 + seconds)
}

impl<'de> Deserialize<'de> for Time {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(TimeVisitor)
    }
}

struct TimeVisitor;

impl Visitor<'_> for TimeVisitor {
    type Value = Time;

    fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(
            "a time above zero and under 100 years, such as \"90s\", \"1h 30m\" or \"12:00:00\"",
        )
    }

    fn visit_i64<E: Error>(self, seconds: i64) -> Result<Time, E> {
        from_seconds(seconds as f64)
            .ok_or_else(|| E::invalid_value(Unexpected::Signed(seconds), &self))
    }

    fn visit_f64<E: Error>(self, seconds: f64) -> Result<Time, E> {
        from_seconds(seconds).ok_or_else(|| E::invalid_value(Unexpected::Float(seconds), &self))
    }

    fn visit_str<E: Error>(self, text: &str) -> Result<Time, E> {
        // In lower case, "30M" is minutes and not humantime's months.
        let folded = text.trim().to_lowercase();
        let time = humantime::parse_duration(&folded)
            .ok()
            .and_then(in_range)
            .or_else(|| from_clock(&folded));
        time.ok_or_else(|| E::invalid_value(Unexpected::Str(text), &self))
    }
}

impl JsonSchema for Time {
    fn schema_name() -> Cow<'static, str> {
        "Time".into()
    }

    fn json_schema(_: &mut SchemaGenerator) -> Schema {
        json_schema!({ "type": ["string", "number"], "examples": ["90s", "1h 30m", "12:00:00"] })
    }
}
