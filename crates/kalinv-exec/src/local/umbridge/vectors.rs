//! Between kalinv's named values and UM-Bridge's unnamed vectors.

use std::fmt::Write;

use kalinv_protocol::{Request, Value};
use serde_json::json;

use super::http::{Fault, quote};

/// The request's parameters, flattened in order and cut into vectors of the server's sizes.
pub(super) fn inputs(request: &Request, sizes: &[usize]) -> Result<serde_json::Value, Fault> {
    let mut flat = Vec::new();
    let mut lengths = Vec::new();
    for (name, value) in &request.parameters {
        let before = flat.len();
        match value {
            Value::Vector(values) => flat.extend(values.iter().map(|value| json!(value))),
            scalar => flat.push(json!(scalar)),
        }
        lengths.push((name.clone(), flat.len() - before));
    }
    check_sizes("takes", sizes, "parameters, fixed ones included,", &lengths)?;
    let mut flat = flat.into_iter();
    Ok(sizes.iter().map(|&size| flat.by_ref().take(size).collect::<Vec<_>>()).collect())
}

/// Fails unless the server's vectors hold as many numbers as the config's named values.
pub(super) fn check_sizes(
    verb: &str,
    sizes: &[usize],
    what: &str,
    named: &[(String, usize)],
) -> Result<(), Fault> {
    let theirs = sizes.iter().fold(0, |sum: usize, &size| sum.saturating_add(size));
    let ours: usize = named.iter().map(|(_, length)| length).sum();
    if theirs == ours {
        return Ok(());
    }
    let list: Vec<_> = named.iter().map(|(name, length)| format!("{name}: {length}")).collect();
    Err(Fault::Mismatch(format!(
        "{verb} {theirs} numbers, in vectors of sizes {sizes:?}, but the config's {what} have \
         {ours} ({}). They are matched in the config's order, so make the totals equal",
        list.join(", ")
    )))
}

/// The reply to `/Evaluate` as a kalinv answer, its numbers cut by the observations' lengths.
///
/// The Python server writes bare `nan` and `inf`, which no JSON parser takes. The numbers are
/// passed on as they were written, for the reader of answers to judge.
pub(super) fn answer(reply: &str, outputs: &[(String, usize)]) -> Result<String, Fault> {
    let malformed = || Fault::Model(format!("the server's reply is not numbers: {}", quote(reply)));
    let list = output_list(reply).ok_or_else(malformed)?;
    let numbers = || list.split([',', '[', ']']).map(str::trim).filter(|word| !word.is_empty());
    if !numbers().all(|word| word == "null" || word.parse::<f64>().is_ok()) {
        return Err(malformed());
    }
    let found = numbers().count();
    let expected: usize = outputs.iter().map(|(_, length)| length).sum();
    if found != expected {
        return Err(Fault::Model(format!("the server gave {found} numbers, not {expected}")));
    }
    let mut numbers = numbers();
    let mut answer = String::from("{\"outputs\": {");
    for (index, (name, length)) in outputs.iter().enumerate() {
        let values = numbers.by_ref().take(*length).collect::<Vec<_>>().join(",");
        let comma = if index == 0 { "" } else { ", " };
        let _ = write!(answer, "{comma}{}: [{values}]", json!(name));
    }
    Ok(answer + "}}\n")
}

/// The bracketed value of the key `output`.
fn output_list(reply: &str) -> Option<&str> {
    let value = reply.split_once("\"output\"")?.1.trim_start().strip_prefix(':')?.trim_start();
    let mut depth = 0;
    let end = value.bytes().position(|byte| {
        depth += i64::from(byte == b'[') - i64::from(byte == b']');
        depth <= 0
    })?;
    value.starts_with('[').then(|| &value[..end])
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn outputs_are_cut_by_the_observations_and_keep_their_spelling() {
        let outputs = [("a\"".to_owned(), 1), ("b".to_owned(), 3)];
        assert_eq!(
            answer(r#"{"output": [[1e-05, nan], [], [-inf, 2]] }"#, &outputs).unwrap(),
            "{\"outputs\": {\"a\\\"\": [1e-05], \"b\": [nan,-inf,2]}}\n"
        );
        for bad in [
            r#"{"output": [[1, 2, 3]]}"#,
            r#"{"output": [[1, 2, 3, "4"]]}"#,
            r#"{"output": [[1, 2, 3, 4"#,
            r#"{"output": é}"#,
            "<html>",
        ] {
            assert!(matches!(answer(bad, &outputs), Err(Fault::Model(_))), "{bad}");
        }
    }
}
