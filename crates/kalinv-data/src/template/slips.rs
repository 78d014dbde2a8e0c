//! Expressions that Jinja reads otherwise than their writer is likely to.

use std::sync::LazyLock;

use regex::Regex;

use crate::error::{Problem, quote};
use crate::text::line_of;

/// Brackets with up to one more pair within.
const GROUP: &str = r"[(\[](?:[^()\[\]]|[(\[][^()\[\]]*[)\]])*[)\]]";

fn pattern(text: &str) -> Regex {
    let text = text.replace("OPERAND", r#"(?:[\w."]|GROUP)+"#).replace("GROUP", GROUP);
    Regex::new(&text).expect("the pattern is valid")
}

static TAG: LazyLock<Regex> = LazyLock::new(|| {
    pattern(r"(?s)\{#.*?#\}|\{%[-+]?\s*raw\b.*?endraw|\{\{[-+]?(.*?)\}\}|\{%[-+]?(.*?)%\}")
});
static STRING: LazyLock<Regex> =
    LazyLock::new(|| pattern(r#""(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*'"#));
static TEXT_PRODUCT: LazyLock<Regex> = LazyLock::new(|| {
    pattern(
        r"(?x) \* \s* -? OPERAND (?: \s* \| \s* \w+ (?:GROUP)? )*? \s* \| \s*
               (?: (?:format|width|join) GROUP | string\b ) \s* (?: [^|\s] | $ )
             | \| \s* (?: (?:format|width|join) GROUP | string ) \s* \*",
    )
});
static FACTORS: LazyLock<[Regex; 2]> =
    LazyLock::new(|| [r"(?:^|[^.\w|])(\w+)\s*\*", r"\*\s*(\w+)\s*(?:[^\w\s.\[(|]|$)"].map(pattern));
static NEGATED_POWER: LazyLock<Regex> =
    LazyLock::new(|| pattern(r"(?:^|[-+*/(\[,=<>~]|\b(?:if|else)\b)\s*-\s*OPERAND\s*\*\*"));
static ASSIGNMENT: LazyLock<Regex> = LazyLock::new(|| pattern(r"(?s)^\s*set\s+(\w+)\.\w+\s*=(.*)"));
static WHOLE_NAME: LazyLock<Regex> = LazyLock::new(|| pattern(r"\.?\w+\s*[.\[|=]?"));

/// Each tag's place, its text, and its code with the strings emptied.
fn tags(text: &str) -> impl Iterator<Item = (usize, &str, String)> {
    let code = TAG.captures_iter(text).filter_map(|tag| tag.get(1).or(tag.get(2)));
    code.map(|code| (code.start(), code.as_str(), STRING.replace_all(code.as_str(), "\"\"").into()))
}

/// A test of a tag's code, and what to say of it.
type Slip<'a> = (&'a dyn Fn(&str) -> bool, &'a str);

/// The first slip of each kind.
pub fn find(text: &str, is_vector: impl Fn(&str) -> bool) -> Vec<Problem> {
    let has_vector = |code: &str| {
        FACTORS.iter().flat_map(|side| side.captures_iter(code)).any(|found| is_vector(&found[1]))
    };
    let kinds: [Slip; 3] = [
        (
            &|code| TEXT_PRODUCT.is_match(code),
            "repeats text, since a filter binds tighter than `*`; write (2 * x) | format(...), or put \
             the text in parentheses to repeat it",
        ),
        (
            &has_vector,
            "repeats the list, and does not scale it; multiply in a `for` loop or an `expression`, \
             or put the name in parentheses to repeat it",
        ),
        (
            &|code| NEGATED_POWER.is_match(code),
            "negates before it raises; write -(x**2) or (-x)**2",
        ),
    ];
    if !text.contains('*') {
        return Vec::new();
    }
    let products: Vec<_> = tags(text).filter(|tag| tag.2.contains('*')).collect();
    let first = |(is_slip, cause): Slip| {
        let (at, written, _) = products.iter().find(|tag| is_slip(&tag.2))?;
        Some(Problem::at(line_of(text, *at), format!("{} {cause}", quote(written.trim()))))
    };
    kinds.into_iter().filter_map(first).collect()
}

/// The engine would follow a namespace that holds itself without end.
pub fn check_namespaces(text: &str) -> Result<(), Problem> {
    if !text.contains("namespace") {
        return Ok(());
    }
    let holds_itself = |code: &str| {
        ASSIGNMENT.captures(code).is_some_and(|set| {
            WHOLE_NAME.find_iter(&set[2]).any(|name| name.as_str().trim_end() == &set[1])
        })
    };
    tags(text).find(|tag| holds_itself(&tag.2)).map_or(Ok(()), |(at, written, _)| {
        let cause = "puts a namespace in itself; store one of its members";
        Err(Problem::at(line_of(text, at), format!("{} {cause}", quote(written.trim()))))
    })
}
