//! Matches the members of a JSON object to wanted names, as they stream past.

use super::Fault;
use super::document::Verdict;
use crate::error::{Problem, quote};
use crate::json::{Kind, Scanner};
use crate::names::{Match, Names, ambiguity, suggestion, time_for_temperature};

/// Other members' names are kept for suggestions, up to this many.
const MOST_OTHERS: usize = 200;

#[derive(Default)]
struct Slot {
    /// The spelling that filled it, whether that was exact, and how it went.
    filled: Option<(String, bool, Verdict)>,
    /// Why the match is in doubt. An exact match that comes later settles it.
    doubt: Option<String>,
}

/// Has `read` consume the member for each of `names` that is `needed`, and `pass` the others.
/// Each is a `what` in messages, and gets a verdict.
pub fn read_members<'a>(
    scanner: &mut Scanner<'a>,
    place: &str,
    what: &str,
    names: &Names,
    needed: impl Fn(usize) -> bool,
    mut pass: impl FnMut(&mut Scanner<'a>, &str) -> Result<(), Problem>,
    mut read: impl FnMut(&mut Scanner<'a>, usize) -> Result<Verdict, Problem>,
) -> Result<Vec<Verdict>, Problem> {
    let wrong = |cause: String| Err(Fault::WrongShape.in_file(place, cause));
    let list = names.list();
    if scanner.kind()? != Kind::Object {
        scanner.skip()?;
        let example = list.first().unwrap_or(&"name");
        let cause = format!("each {what} needs its name, as in {{{example:?}: [...]}}");
        return Ok(vec![wrong(cause); list.len()]);
    }
    let mut slots: Vec<Slot> = list.iter().map(|_| Slot::default()).collect();
    let mut others = Vec::new();
    scanner.object(|scanner, name| {
        let (index, exact) = match names.search(&name) {
            Match::Exact(index) if needed(index) => (index, true),
            Match::CaseBlind(index) if needed(index) => (index, false),
            Match::Ambiguous(first, second) => {
                for slot in [first, second] {
                    if slots[slot].filled.is_none() {
                        slots[slot].doubt = Some(ambiguity(&name, list[first], list[second]));
                    }
                }
                return pass(scanner, &name);
            }
            _ => {
                pass(scanner, &name)?;
                if others.len() < MOST_OTHERS {
                    others.push(name);
                }
                return Ok(());
            }
        };
        let slot = &mut slots[index];
        match &slot.filled {
            Some((earlier, was_exact, _)) if *was_exact == exact => {
                slot.doubt = Some(ambiguity(list[index], earlier, &name));
                pass(scanner, &name)
            }
            Some((_, true, _)) => pass(scanner, &name),
            _ => {
                *slot = Slot { filled: Some((name, exact, read(scanner, index)?)), doubt: None };
                Ok(())
            }
        }
    })?;
    let judge = |(index, slot): (usize, Slot)| match slot {
        _ if !needed(index) => Ok(()),
        Slot { doubt: Some(doubt), .. } => wrong(format!("the {what} {doubt}")),
        Slot { filled: Some((found, _, verdict)), .. } => {
            let doubt = time_for_temperature(list[index], &found).filter(|_| !others.is_empty());
            doubt.map_or(verdict, |doubt| wrong(format!("the {what} {doubt}")))
        }
        _ => wrong(format!("no {what} {}{}", quote(list[index]), suggestion(list[index], &others))),
    };
    Ok(slots.into_iter().enumerate().map(judge).collect())
}
