//! One column of keys, each in one spelling and with the precision that it was written in.

use super::calendar::{Calendar, Day};
use super::coordinate::Coordinate;
use super::dates::{self, DateOrder, Grain, Spelled};
use crate::error::{Problem, quote};
use crate::number::{self, Decimal};

/// Past this, a float does not tell one whole number from the next.
const LARGEST_EXACT: i128 = 1 << 53;

#[derive(Debug, Default)]
pub struct KeyColumn {
    pub name: String,
    pub(super) keys: Vec<Key>,
    pub(super) calendar: Calendar,
    /// Set if every key is a date.
    pub(super) grain: Option<Grain>,
    /// What stands for each key in a folder's checksum, if not its `id`. It may never change.
    pub(super) recorded: Option<Vec<String>>,
    pub(super) date_order: Option<DateOrder>,
    /// The stored numbers that it was made of.
    pub(super) origin: Option<Coordinate>,
}

#[derive(Clone, Debug, Default)]
pub struct Key {
    /// The same for all spellings of it. Empty if the cell is.
    pub id: String,
    pub point: Point,
    /// How far the true value may lie from the written one.
    pub slack: f64,
}

/// Where a key lies on a scale.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum Point {
    #[default]
    Nowhere,
    Number(f64),
    /// With the seconds from its midnight.
    Date(Day, f64),
    /// Seconds, with no date.
    Time(f64),
}

impl Key {
    /// A number, or seconds. `None` for a word, or a day that `calendar` lacks.
    pub fn place(&self, calendar: Calendar) -> Option<f64> {
        // Counted from about the year 2000, where a float then resolves microseconds.
        const ORIGIN: i64 = 730_000;
        match self.point {
            Point::Nowhere => None,
            Point::Number(place) | Point::Time(place) => Some(place),
            Point::Date(day, seconds) => {
                Some((calendar.count(day)? - ORIGIN) as f64 * 86_400.0 + seconds)
            }
        }
    }

    /// A station's number may look like a date, and is shown as the number.
    pub fn label(&self) -> String {
        match self.point {
            Point::Number(number) if self.id.rfind('-') > Some(0) => number.to_string(),
            _ => self.id.clone(),
        }
    }

    pub fn is_on_the_scale_of(&self, other: &Self) -> bool {
        std::mem::discriminant(&self.point) == std::mem::discriminant(&other.point)
    }
}

impl KeyColumn {
    /// From texts with their lines. `usual` is the decimal mark that the rest of the file suggests.
    pub fn parse(
        name: &str,
        cells: &[(&str, usize)],
        date_order: Option<DateOrder>,
        decimal: Option<Decimal>,
        usual: Option<Decimal>,
    ) -> Result<Self, Problem> {
        let texts = || cells.iter().map(|cell| cell.0);
        let dates: Vec<_> = texts().map(Spelled::parse).collect();
        let order = date_order.map_or_else(|| dates::order(&dates, cells), Ok)?;
        let decimal = decimal.or_else(|| texts().find_map(number::mark_shown));
        let decimal = decimal.or(usual).unwrap_or(Decimal::Point);
        let are_dates = texts().zip(&dates).all(|(text, date)| date.is_some() || text.is_empty());
        let grain = dates.iter().flatten().map(|date| date.grain).max();
        let digits = Digits::finest(texts(), decimal);

        let key = |(&(text, line), date): (&(&str, usize), &Option<Spelled>)| {
            let Some(date) = date else { return Ok(undated(text, decimal, digits)) };
            let (day, seconds, id) = date.moment(order).ok_or_else(|| {
                let cause = "is not a date in the order of the others, or of `date_order`";
                Problem::at(line, format!("{} {cause}", quote(text)))
            })?;
            if !are_dates && number::is_number(text) {
                return Ok(Key { id, ..undated(text, decimal, digits) });
            }
            let slack = match grain {
                Some(Grain::Second(decimals)) => 0.5 * 10_f64.powi(-(decimals as i32)),
                _ => 30.0,
            };
            Ok(Key { id, point: Point::Date(day, seconds), slack })
        };
        Ok(Self {
            name: name.to_owned(),
            keys: cells.iter().zip(&dates).map(key).collect::<Result<_, Problem>>()?,
            grain: grain.filter(|_| are_dates),
            date_order: Some(order),
            ..Self::default()
        })
    }

    /// Names, even where they look like numbers or dates.
    pub fn of_names(names: &[String]) -> Self {
        let keys = names.iter().map(|name| Key { id: name.clone(), ..Key::default() }).collect();
        Self { name: "name".into(), keys, ..Self::default() }
    }

    pub fn len(&self) -> usize {
        self.keys.len()
    }

    pub fn holds_dates(&self) -> bool {
        self.grain.is_some()
    }
}

fn undated(text: &str, decimal: Decimal, digits: Digits) -> Key {
    // A long identifier has more digits than a float.
    if let Ok(whole) = text.parse::<i128>() {
        let is_exact = (-LARGEST_EXACT..LARGEST_EXACT).contains(&whole);
        let point = if is_exact { Point::Number(whole as f64) } else { Point::Nowhere };
        return Key { id: whole.to_string(), point, slack: 0.5 * digits.last_decimal() };
    }
    match number::parse(text, decimal).filter(|value| value.is_finite()) {
        Some(value) => {
            Key { id: spell(value), point: Point::Number(value), slack: digits.slack(value) }
        }
        None => {
            let point = dates::time_of_day(text).map_or(Point::Nowhere, Point::Time);
            let slack = if text.contains('.') { 0.0 } else { 0.5 };
            Key { id: text.to_owned(), point, slack }
        }
    }
}

/// Rounded, so that a time summed in steps of 0.1 meets 0.3. Adding zero turns -0 to 0.
pub(super) fn spell(value: f64) -> String {
    let rounded = || format!("{value:.12e}").parse().unwrap_or(value);
    (if value.fract() == 0.0 { value } else { rounded() } + 0.0).to_string()
}

/// The most digits that any number of a column has. Writers drop zeros at the end, so the 0.5
/// beside a 0.333 is as precise as that.
#[derive(Clone, Copy)]
struct Digits {
    decimals: i32,
    significant: i32,
}

impl Digits {
    fn finest<'a>(texts: impl Iterator<Item = &'a str>, decimal: Decimal) -> Self {
        let mark = if decimal == Decimal::Point { '.' } else { ',' };
        let count = |text: &str| text.bytes().filter(u8::is_ascii_digit).count() as i32;
        let mut finest = Self { decimals: -400, significant: 0 };
        for text in texts.filter(|text| number::parse(text, decimal).is_some_and(f64::is_finite)) {
            let (mantissa, power) = text.split_once(['e', 'E', 'd', 'D']).unwrap_or((text, "0"));
            let fraction = mantissa.split_once(mark).map_or(0, |(_, digits)| count(digits));
            let power = i32::from(power.parse::<i16>().unwrap_or(0));
            finest.decimals = finest.decimals.max(fraction - power);
            let significant = count(mantissa.trim_start_matches(['-', '+', '0', mark]));
            finest.significant = finest.significant.max(significant);
        }
        finest
    }

    fn last_decimal(self) -> f64 {
        10_f64.powi(-self.decimals)
    }

    /// Half a unit of the last digit, under a fixed count of decimals or of significant digits.
    /// A number printed from single precision has more digits than it knows.
    fn slack(self, value: f64) -> f64 {
        let last_significant =
            10_f64.powf(value.abs().log10().floor() + 1.0) * 10_f64.powi(-self.significant);
        let noise = if value.fract() == 0.0 { 0.0 } else { f64::from(f32::EPSILON) * value.abs() };
        (0.5 * self.last_decimal().max(last_significant)).max(noise)
    }
}
