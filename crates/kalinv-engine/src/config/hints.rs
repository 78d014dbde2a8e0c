//! The parser's and serde's messages, made useful to someone who writes a config.

/// The remedy for the usual slips in a line that is not TOML.
pub fn syntax_hint(line: &str, message: &str) -> Option<&'static str> {
    let code = line.split('#').next().unwrap_or_default();
    let value = code.split_once('=').map_or("", |(_, value)| value.trim());
    let numeric = value.starts_with(|c: char| c.is_ascii_digit() || "+-.".contains(c));
    if message.contains("recurs") {
        Some("The limit on nesting is 80 levels")
    } else if code.contains(['“', '”', '‘', '’']) {
        Some("Replace the curly quotes with straight ones (\")")
    } else if code.contains(['\u{a0}', '\u{202f}', '\u{2212}', '\u{2013}']) {
        Some("The line has a non-breaking space or a typographic minus: type it again")
    } else if message.contains("escape") {
        Some("Put text with backslashes in single quotes, as 'T=(\\S+)'")
    } else if ["true", "false"].iter().any(|word| value.eq_ignore_ascii_case(word)) {
        Some("Write true or false in lower case")
    } else if numeric {
        Some("Write numbers as 0.5, 1500 or 1.0e-3, and durations in quotes, as \"4h\"")
    } else {
        None
    }
}

/// Serde names Rust's types; users know TOML's.
pub fn in_plain_words(message: &str) -> String {
    const WORDS: [(&str, &str); 10] = [
        ("invalid type: ", "found "),
        ("invalid value: ", "found "),
        ("expected usize", "expected a whole number, 0 or more"),
        ("expected u32", "expected a whole number from 0 to 4294967295"),
        ("expected u64", "expected a whole number, 0 or more"),
        ("expected f64", "expected a number"),
        ("expected a boolean", "expected true or false"),
        (
            "expected a sequence",
            "expected a list in square brackets, as [\"python3\", \"model.py\"]",
        ),
        ("expected a map", "expected a table"),
        ("missing field", "add the missing key"),
    ];
    let message =
        WORDS.iter().fold(message.to_owned(), |text, (rust, plain)| text.replace(rust, plain));
    let table = match message.split_once("expected struct ").map(|(_, name)| name) {
        None if message.contains("found map, expected path") => {
            return "put a file name that has a dot in quotes, as { \"in.nml\" = \"in.nml.in\" }"
                .into();
        }
        None => return message,
        Some(name) if name.starts_with("FileSource") => "{ file = \"out.csv\", column = \"T\" }",
        Some(name) if name.starts_with("Parameter") => {
            "[parameters.NAME] with `mean` and `sd`, or { value = 1.0 } for a fixed one"
        }
        Some(name) if name.starts_with("Observation") => {
            "[observations.NAME] with `values` and `sd`"
        }
        Some(name) if name.starts_with("Prediction") => "[predictions.NAME], which may be empty",
        Some(name) if name.starts_with("Experiment") => "[experiments.NAME]",
        Some(_) => "in the config that `kalinv init` writes",
    };
    format!("must be a table, as {table}")
}
