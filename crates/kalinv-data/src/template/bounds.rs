//! Limits on the work of a Jinja template, so that none can hang or crash a calibration.

use std::io;

use minijinja::Value;
use minijinja::value::ValueKind;

use crate::error::Problem;
use crate::limits::TEMPLATE_BYTES;
use crate::text::line_of;

/// Operators in a row, or `elif` branches, each of which costs the compiler a level of recursion.
const CHAIN: usize = 5000;
/// Enough for that many levels in any build.
const STACK_BYTES: usize = 64 << 20;
/// A loop can nest a namespace's list in itself once a turn, and the engine frees it by recursion.
/// Only the pages that are used take memory.
const NAMESPACE_STACK_BYTES: usize = 2 << 30;
/// The engine's instructions in one rendering, and those added for each value of a parameter. It
/// counts 64 bytes that it allocates as one more.
pub const STEPS: u64 = 50_000_000;
pub const STEPS_PER_VALUE: u64 = 100;

/// Items in one `join` or `width`, whose work the engine does not count.
pub const ITEMS: usize = 10_000_000;

/// Runs `work` where it has the stack for the longest chain, and survives its panic.
pub fn on_deep_stack<T: Send>(
    fills_namespace: bool,
    work: impl FnOnce() -> Result<T, Problem> + Send,
) -> Result<T, Problem> {
    let mut work = Some(work);
    let mut run = |bytes| {
        std::thread::scope(|scope| {
            let builder = std::thread::Builder::new().stack_size(bytes);
            let thread = builder.spawn_scoped(scope, || work.take().map(|work| work()))?;
            io::Result::Ok(thread.join().ok().flatten())
        })
    };
    // A limit on the process's memory may refuse the larger one.
    let deepest = fills_namespace.then(|| run(NAMESPACE_STACK_BYTES).ok()).flatten();
    let ended = deepest.map_or_else(|| run(STACK_BYTES), Ok)?;
    ended.unwrap_or_else(|| Err("the template engine failed on it".into()))
}

/// Whether lists or maps lie within each other more than `levels` deep.
pub fn is_deeper(value: &Value, levels: usize) -> bool {
    let is_map = value.kind() == ValueKind::Map;
    if !is_map && !matches!(value.kind(), ValueKind::Seq | ValueKind::Iterable) {
        return false;
    }
    let inner = |item: Value| if is_map { value.get_item(&item).unwrap_or(item) } else { item };
    let mut items = value.try_iter().into_iter().flatten().take(ITEMS).map(inner);
    levels == 0 || items.any(|item| is_deeper(&item, levels - 1))
}

/// Refuses a chain that would overflow the stack.
pub fn check_chains(text: &str) -> Result<(), Problem> {
    let (mut at, mut branches) = (0, vec![0]);
    while let Some(start) = text[at..].find('{').map(|found| at + found) {
        at = start + 1;
        let rest = &text[at..];
        let skip_to = |end: &str| rest.find(end).map_or(text.len(), |found| start + 1 + found);
        let word = rest.get(1..).unwrap_or_default().trim_start_matches(['-', '+']).trim_start();
        let word = word.split(|c: char| !c.is_alphanumeric()).next().unwrap_or_default();
        match (rest.bytes().next(), word) {
            (Some(b'#'), _) => at = skip_to("#}"),
            (Some(b'%'), "raw") => at = skip_to("endraw"),
            (Some(opener @ (b'%' | b'{')), _) => {
                match (opener, word) {
                    (b'%', "if") => branches.push(branches.last().copied().unwrap_or(0)),
                    (b'%', "elif") => branches.last_mut().into_iter().for_each(|count| *count += 1),
                    (b'%', "endif") => drop(branches.pop()),
                    _ => {}
                }
                let (length, chain) = longest_chain(&rest[1..]);
                if chain + branches.last().unwrap_or(&0) > CHAIN {
                    let cause =
                        format!("has more operators or `elif`s in a row than the limit of {CHAIN}");
                    return Err(Problem::at(
                        line_of(text, start),
                        format!("{cause}; use a loop, or `sum`"),
                    ));
                }
                at += 1 + length;
            }
            _ => {}
        }
    }
    Ok(())
}

/// The length of the tag that `text` goes on with, and the most operators that nest in it.
fn longest_chain(text: &str) -> (usize, usize) {
    // For each open bracket, the operators before it. A comma starts the count again from there.
    let (mut outer, mut count, mut longest) = (Vec::new(), 0, 0);
    let mut bytes = text.bytes().enumerate();
    while let Some((at, byte)) = bytes.next() {
        let starts_word = at == 0 || !text.as_bytes()[at - 1].is_ascii_alphabetic();
        match byte {
            b'"' | b'\'' => {
                while let Some((_, inner)) = bytes.next().filter(|inner| inner.1 != byte) {
                    if inner == b'\\' {
                        bytes.next();
                    }
                }
            }
            b'}' if outer.is_empty() => return (at, longest),
            b'(' | b'[' | b'{' => {
                count += 1;
                outer.push(count);
            }
            b')' | b']' | b'}' => count = outer.pop().unwrap_or(count),
            b',' => count = outer.last().copied().unwrap_or(0),
            b'.' if text[at + 1..].starts_with(|c: char| c.is_ascii_digit())
                && at > 0
                && text.as_bytes()[at - 1].is_ascii_digit() => {}
            b'+' | b'-' | b'*' | b'/' | b'%' | b'~' | b'|' | b'.' | b'<' | b'>' | b'=' => {
                count += 1
            }
            b'a' | b'o' | b'n' | b'i' if starts_word => {
                let word =
                    text[at..].split(|c: char| !c.is_alphanumeric()).next().unwrap_or_default();
                count += usize::from(["and", "or", "not", "if", "is", "in"].contains(&word));
            }
            _ => {}
        }
        longest = longest.max(count);
    }
    (text.len(), longest)
}

/// Takes a template's output up to the limit on its size.
#[derive(Default)]
pub struct Output {
    pub bytes: Vec<u8>,
    pub is_full: bool,
}

impl io::Write for Output {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.is_full |= (self.bytes.len() + bytes.len()) as u64 > TEMPLATE_BYTES;
        if self.is_full {
            return Err(io::ErrorKind::FileTooLarge.into());
        }
        self.bytes.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
