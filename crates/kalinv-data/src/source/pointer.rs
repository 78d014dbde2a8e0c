//! Numbers in a JSON file, at a pointer (RFC 6901).

use super::numbers::Reading;
use crate::error::{Problem, counted, quote};
use crate::json::{Kind, Scanner};
use crate::names::{Names, suggestion};
use crate::{limits, number};

/// Tells JSON from plain numbers under a title such as "[m/s]".
pub fn recognizes(text: &str) -> bool {
    let text = text.trim();
    text.starts_with('{') || (text.starts_with('[') && text.ends_with(']'))
}

pub fn read(text: &str, pointer: &str) -> Result<Reading, Problem> {
    let steps: Vec<_> =
        pointer.split('/').skip(1).map(|step| step.replace("~1", "/").replace("~0", "~")).collect();
    let mut scanner = Scanner::new(text.as_bytes(), text.len() as u64);
    let found = follow(&mut scanner, &steps)?;
    scanner.finish()?;
    found.map_err(|cause| match pointer {
        "" => cause.into(),
        _ => format!("the `pointer` {} fails: {cause}", quote(pointer)).into(),
    })
}

/// What a pointer led to. A dead end counts only if it lies on the branch that is chosen, and
/// which that is may be known only at the end of an object.
type Found = Result<Reading, String>;

fn follow(scanner: &mut Scanner, steps: &[String]) -> Result<Found, Problem> {
    let Some((step, rest)) = steps.split_first() else {
        return gather(scanner);
    };
    match scanner.kind()? {
        Kind::Object => {
            let (mut names, mut branches) = (Vec::new(), Vec::new());
            let folded = crate::names::fold(step);
            scanner.object(|scanner, name| {
                if crate::names::fold(&name) == folded {
                    branches.push((names.len(), follow(scanner, rest)?));
                } else {
                    scanner.skip()?;
                }
                names.push(name);
                Ok(())
            })?;
            let chosen = Names::new(names.iter().map(String::as_str)).find("member", step);
            Ok(chosen.and_then(|chosen| {
                branches.swap_remove(branches.partition_point(|branch| branch.0 < chosen)).1
            }))
        }
        Kind::Array if step == "*" => stack(scanner, |scanner| follow(scanner, rest)),
        Kind::Array => {
            let (position, mut length, mut found) = (step.parse().ok(), 0, None);
            scanner.array(|scanner| {
                if position == Some(length) {
                    found = Some(follow(scanner, rest)?);
                } else {
                    scanner.skip()?;
                }
                length += 1;
                Ok(())
            })?;
            let (step, items) = (quote(step), counted(length, "item"));
            Ok(found.unwrap_or_else(|| {
                Err(format!(
                    "no item {step} in an array of {items}; count from 0, or use * for all"
                ))
            }))
        }
        Kind::String | Kind::Word => {
            Ok(Err(format!("{} has no member {}", quote(&scanner.text()?), quote(step))))
        }
    }
}

/// A number, or nested arrays of them.
fn gather(scanner: &mut Scanner) -> Result<Found, Problem> {
    match scanner.kind()? {
        Kind::Array => stack(scanner, gather),
        Kind::Object => {
            let (line, mut names) = (scanner.line, Vec::new());
            scanner.object(|scanner, name| {
                names.push(name);
                scanner.skip()
            })?;
            Ok(Err(format!(
                "line {line} has an object where numbers should be; give a `pointer` to \
                 one of its members{}",
                suggestion("", &names)
            )))
        }
        Kind::String | Kind::Word => {
            let (line, text, mut reading) = (scanner.line, scanner.text()?, Reading::default());
            reading.push(number::parse_ungrouped(&text), &text, line);
            Ok(Ok(reading))
        }
    }
}

/// Joins what `item` reads from each item of an array. Ragged items make a flat list.
fn stack(
    scanner: &mut Scanner,
    mut item: impl FnMut(&mut Scanner) -> Result<Found, Problem>,
) -> Result<Found, Problem> {
    let (mut all, mut dead_end) = (Reading::default(), None);
    let (mut count, mut is_ragged) = (0, false);
    scanner.array(|scanner| {
        match item(scanner)? {
            Err(cause) => drop(dead_end.get_or_insert(cause)),
            Ok(Reading { numbers, flaws }) => {
                let offset = all.numbers.values.len();
                limits::count_values(&[offset + numbers.values.len()])?;
                is_ragged |= count > 0 && numbers.shape != all.numbers.shape;
                all.numbers.shape = numbers.shape;
                all.numbers.values.extend(numbers.values);
                for mut flaw in flaws {
                    flaw.index += offset;
                    all.flaws.push(flaw);
                }
                count += 1;
            }
        }
        Ok(())
    })?;
    if is_ragged {
        all.numbers.shape = vec![all.numbers.values.len()];
    } else {
        all.numbers.shape.insert(0, count);
    }
    Ok(dead_end.map_or(Ok(all), Err))
}
