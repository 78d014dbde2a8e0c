//! A number in a field of fixed width.

/// No format has a field this wide.
pub const WIDEST: usize = 1000;

/// `value` in at most `width` characters, rounded to as many digits as fit. It always has a
/// point, without which Fortran's F and E formats would put in one of their own.
pub fn fit_float(value: f64, width: usize) -> Result<String, String> {
    let shortest = format!("{value:e}");
    let digits = shortest.bytes().take_while(|&b| b != b'e').filter(u8::is_ascii_digit).count();
    let rounded =
        (0..digits.min(width).saturating_sub(1)).rev().map(|places| format!("{value:.places$e}"));
    let is_finite = |text: &String| text.parse().is_ok_and(f64::is_finite);
    let candidates = std::iter::once(shortest).chain(rounded).filter(is_finite);
    candidates
        .flat_map(|text| spellings(&text))
        .find(|text| text.len() <= width)
        .ok_or_else(|| too_narrow(value, width))
}

pub fn fit_integer(value: i64, width: usize) -> Result<String, String> {
    Some(value.to_string())
        .filter(|text| text.len() <= width)
        .ok_or_else(|| too_narrow(value, width))
}

/// A whole number with a point, as PEST writes it: `F10.3` would read a bare 25 as 0.025.
pub fn fit_whole(value: i64, width: usize) -> Result<String, String> {
    let text = format!("{value}.");
    if text.len() <= width { Ok(text) } else { fit_float(value as f64, width) }
}

fn too_narrow(value: impl std::fmt::Debug, width: usize) -> String {
    format!("{value:?} does not fit in a field of {width} characters; widen the field")
}

/// The ways to write a number that is given as `-1.25e-3`, the most usual first.
fn spellings(scientific: &str) -> Vec<String> {
    let (mantissa, exponent) = scientific.split_once('e').unwrap_or((scientific, "0"));
    let sign = if mantissa.starts_with('-') { "-" } else { "" };
    let digits = mantissa.replace(['-', '.'], "");
    let exponent: i32 = exponent.parse().unwrap_or(0);
    let pointed = |whole: usize| {
        let padded = format!("{digits:0<whole$}");
        format!("{sign}{}.{}", &padded[..whole], &padded[whole..])
    };
    let mut plain = if exponent >= 0 {
        let text = pointed(exponent as usize + 1);
        if text.ends_with('.') { vec![format!("{text}0"), text] } else { vec![text] }
    } else {
        let zeros = "0".repeat(exponent.unsigned_abs() as usize - 1);
        vec![format!("{sign}0.{zeros}{digits}"), format!("{sign}.{zeros}{digits}")]
    };
    // Moving the point can shorten the exponent, as from e-10 to e-9.
    let with_exponent = [1, 0, digits.len()]
        .map(|whole| format!("{}e{}", pointed(whole), exponent + 1 - whole as i32));
    let at = if (-5..16).contains(&exponent) { plain.len() } else { 0 };
    plain.splice(at..at, with_exponent);
    plain
}
