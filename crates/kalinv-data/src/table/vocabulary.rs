//! The words by which headers, units, titles and totals are told apart.

use crate::names::{fold, without_unit};

/// Case matters: `S` and `T` are names far more often than siemens and tesla.
const UNITS: &str = "s sec secs seconds ms us µs ns min mins minutes h hr hrs hours d dy days mo \
    months yr yrs years m mm cm dm km um µm nm ft feet inch inches meter meters metre metres mi nmi \
    ha g kg mg ug µg ng lb mol mmol umol µmol l L ml mL K C F A V degC degF degK degT oC deg degree \
    degrees kelvin Kelvin celsius Celsius Deg rad Pa hPa kPa MPa GPa bar mbar mb dbar atm psi mmHg \
    J kJ MJ eV kcal W kW MW kWh kN mV Volts volts mA Hz kHz MHz ohm Ohm psu PSU ppm ppmv ppb ppt \
    percent pct cfs cms cumec cumecs gpm knots kts mph uS µS mS NTU unitless dimensionless fraction \
    counts UTC GMT TS RN Avg Smp Tot Std WVc";
/// Each is a column's name as often as its unit.
const PERIODS: &str = "year month day hour minute second week";
/// What a table runs along.
const AXES: &str = "t time date times timestamp datetime dates step timestep iteration iter index i n no \
    x z depth distance position pos r radius freq frequency wavelength lambda doy yy yyyy age record \
    epoch cycle frame period row height altitude elevation";
/// The axes that no summary adds up or averages.
const TIMES: &str = "t time date timestamp datetime";
/// What names the rows.
const LABELS: &str = "site station well name id label sample location point node cell layer zone \
    reach gauge gage subject run case member obs observation parameter variable probe sensor";
const LINKS: &str = "at of in for the from and by with is are on vs versus per to was against";
const TITLES: &str = "data results result observations observed measured measurements readings \
    values output outputs series table file report simulated simulation profile history log";
const SUMMARIES: &str = "total totals subtotal sum mean average avg median min max minimum maximum \
    std stdev sd count summe gesamt mittelwert moyenne";
/// What stands in place of the last time.
const ENDS: &str = "end final last steady steadystate ss equilibrium eq infinite infty";
/// What stands in place of a measurement.
const FLAGS: &str = "nd bdl lod ice dry eqp err error fail failed trace ssn bad";
/// Columns that are often empty.
const REMARKS: &str = "flag flags note notes comment comments remark remarks qc quality qualifier";
/// What may introduce the names in a header, as in PLUMED's `#! FIELDS time d1`.
const TAGS: &str = "fields columns variables header";

fn has(list: &str, word: &str) -> bool {
    list.split(' ').any(|listed| listed == word)
}

/// The first word of a name, as the `time` of `Time_s` and `time (s)`.
fn stem(name: &str) -> String {
    let name = name.trim_start_matches(['@', '#']);
    fold(name.split(|c: char| !c.is_alphanumeric()).next().unwrap_or_default())
}

/// A capital letter is a quantity's symbol, as `T` is.
pub fn names_axis(name: &str) -> bool {
    let is_symbol = name.starts_with(['T', 'N', 'R', 'I']) && stem(name).len() == 1;
    !is_symbol && [AXES, PERIODS].iter().any(|list| has(list, &stem(name)))
}

pub fn names_time(name: &str) -> bool {
    names_axis(name) && [TIMES, PERIODS].iter().any(|list| has(list, &stem(name)))
}

pub fn names_rows(name: &str) -> bool {
    has(LABELS, &stem(name))
}

pub fn names_remarks(name: &str) -> bool {
    has(REMARKS, &stem(name))
}

pub fn is_flag(cell: &str) -> bool {
    has(FLAGS, &fold(cell))
}

pub fn is_tag(word: &str) -> bool {
    (word.ends_with([':', '=']) || word == word.to_uppercase()) && has(TAGS, &stem(word))
}

pub fn is_summary(cell: &str) -> bool {
    cell.starts_with(char::is_alphabetic)
        && cell.ends_with(|c: char| !c.is_ascii_digit())
        && has(SUMMARIES, fold(cell).trim_start_matches("grand ").trim_end_matches(':'))
}

/// As `final` or `steady state`, but not `Final total`.
pub fn is_last_time(cell: &str) -> bool {
    let words = || cell.split([' ', '_', '-']);
    words().any(|word| has(ENDS, &fold(word))) && !words().any(is_summary)
}

/// As `x` and `x2`, or `depth_obs` and `depth_sim`.
pub fn are_twins(one: &str, other: &str) -> bool {
    let root = |name| stem(name).trim_end_matches(|c: char| c.is_ascii_digit()).to_owned();
    root(one) == root(other)
}

pub fn is_total(cell: &str) -> bool {
    is_summary(cell) && fold(cell).contains("total")
}

/// As `K`, `m3/s`, `(any words)`, `days since 2000-01-01`, or the `14n` of a USGS table.
pub fn is_unit(cell: &str) -> bool {
    let is_bracketed =
        cell.starts_with(['(', '[', '<', '{']) && cell.ends_with([')', ']', '>', '}']);
    let is_format = cell.strip_suffix(['s', 'n', 'd', 'S', 'N', 'D']).is_some_and(|width| {
        (1..=3).contains(&width.len()) && width.bytes().all(|byte| byte.is_ascii_digit())
    });
    let lower = cell.to_lowercase();
    let is_pattern = [" since ", "yyyy", "hh:mm", "degrees_", "deg_", "degree_"]
        .iter()
        .any(|part| lower.contains(part));
    let symbols = || cell.split(|c: char| !c.is_alphabetic()).filter(|symbol| !symbol.is_empty());
    let is_known = |symbol| has(UNITS, symbol) || has(PERIODS, symbol);
    let is_compound = match symbols().count() {
        0 => cell.contains(['%', '°', '‰', '^']),
        // `m1` and `h_2` number their columns, where `m2` and `s-1` are powers.
        1 if cell.contains(|c: char| c.is_ascii_digit() || c == '_') && !cell.contains('/') => {
            matches!(cell, "m2" | "m3" | "km2" | "km3" | "cm2" | "cm3" | "mm2" | "ft3")
                || (cell.contains(['^', '-', ' ']) && symbols().all(is_known))
        }
        _ if cell.contains('/') => symbols().any(is_known) && symbols().all(|s| s.len() <= 6),
        _ => !cell.contains('_') && symbols().all(is_known),
    };
    let is_named = without_unit(cell) != cell && !without_unit(cell).contains('/');
    is_bracketed
        || is_format
        || cell.ends_with("mH2O")
        || ((is_pattern || is_compound) && !is_named)
}

/// Whether most of these cells are units. A period counts for neither side.
pub fn are_units(cells: &[&str]) -> bool {
    let telling = || cells.iter().filter(|cell| !has(PERIODS, cell));
    !cells.is_empty() && 2 * telling().filter(|cell| is_unit(cell)).count() > telling().count()
}

/// Whether a line reads as a title or a remark, as "Q in m3/s" or "head observations".
pub fn is_phrase(text: &str) -> bool {
    let words: Vec<_> = text.split_whitespace().collect();
    let [first, inner @ .., last] = &words[..] else { return false };
    let is_in = |list, word: &str| has(list, word.to_lowercase().trim_end_matches([',', '.']));
    let has_pair = |one, other| words.contains(&one) && words.contains(&other);
    let is_linked =
        inner.iter().any(|word| word.starts_with(char::is_lowercase) && is_in(LINKS, word))
            && !has_pair("in", "out")
            && !has_pair("from", "to");
    let starts_table = names_axis(first) || names_rows(first);
    let is_titled = words.iter().any(|word| is_in(TITLES, word))
        && words.len() <= 4
        && !(starts_table || words.iter().any(|word| is_in("modelled modeled predicted", word)))
        && !(is_in("observed measured simulated", first)
            && is_in("observed measured simulated", last));
    is_statement(text) || is_linked || is_titled || text.to_lowercase().contains("time series")
}

/// As "Source: gauge 12", "steps = 200" or "END".
pub fn is_statement(text: &str) -> bool {
    text.contains(": ")
        || text.contains(" = ")
        || text.trim_end().ends_with(':')
        || has("end eof", &fold(text))
}

/// Whether at least half of the cells are ordinary words, and not symbols such as `Q_obs`.
pub fn are_ordinary(cells: &[&str]) -> bool {
    let is_ordinary = |cell: &&&str| {
        cell.chars().count() >= 3
            && cell.chars().all(char::is_alphabetic)
            && cell.chars().skip(1).all(char::is_lowercase)
    };
    2 * cells.iter().filter(is_ordinary).count() >= cells.len()
}
