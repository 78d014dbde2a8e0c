//! A table's text, line by line.

use super::dialect::Dialect;
use crate::names::is_invisible;
use crate::number;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Form {
    /// It has nothing but delimiters.
    Empty,
    /// `-----`, `|---|---|` or a Markdown fence.
    Rule,
    Comment,
    Text,
}

#[derive(Clone, Copy)]
pub struct Line<'a> {
    /// From 1.
    pub number: usize,
    /// More than one line of the file, if a quoted cell is.
    pub text: &'a str,
    /// What follows the mark of a comment, since a header may be written as one.
    pub content: &'a str,
    pub form: Form,
    pub has_open_quote: bool,
}

/// The lines that `skip` and `skip_footer` leave.
#[derive(Clone)]
pub struct Lines<'a> {
    rest: &'a str,
    number: usize,
    dialect: &'a Dialect,
}

impl<'a> Lines<'a> {
    pub fn new(text: &'a str, dialect: &'a Dialect) -> Self {
        let bottom = dialect.skip_footer.unwrap_or(0);
        let text = if bottom > 0 { text.trim_end() } else { text };
        let footer: usize = text.split_inclusive('\n').rev().take(bottom).map(str::len).sum();
        Self { rest: &text[..text.len() - footer], number: 0, dialect }
            .after(dialect.skip.unwrap_or(0))
    }

    /// Those that follow the line of this number.
    pub fn after(self, number: usize) -> Self {
        let passed = self.rest.split_inclusive('\n').take(number.saturating_sub(self.number));
        let rest = &self.rest[passed.map(str::len).sum()..];
        Self { rest, number: self.number.max(number), ..self }
    }

    /// The end of the line that starts the rest, and whether it leaves a quote open.
    fn end(&self) -> (usize, bool) {
        let (rest, given) = (self.rest, self.dialect.delimiter.and_then(|given| given.character()));
        let line_end = |from: usize| rest[from..].find('\n').map_or(rest.len(), |at| from + at);
        let separates = |c: char| ",;|\t\n".contains(c) || Some(c) == given;
        let (mut from, mut end) = (0, line_end(0));
        while let Some(open) = rest[from..end].find('"').map(|at| from + at) {
            from = open + 1;
            if !rest[..open].trim_end_matches(' ').chars().next_back().is_none_or(separates) {
                continue;
            }
            let ends_cell = |&close: &usize| {
                close < end || rest[close + 1..].chars().next().is_none_or(separates)
            };
            let Some(close) = closing_quote(rest, from).filter(ends_cell) else {
                return (end, true);
            };
            from = close + 1;
            end = if from > end { line_end(from) } else { end };
        }
        (end, false)
    }

    fn after_comment_mark(&self, line: &'a str) -> Option<&'a str> {
        let line = line.trim_start_matches(' ');
        if let Some(mark) = &self.dialect.comment {
            return line.strip_prefix(mark.as_str()).filter(|_| !mark.is_empty());
        }
        let content = line.strip_prefix(['#', '%', '!']).or_else(|| line.strip_prefix("//"))?;
        // A spreadsheet's #N/A and #DIV/0! are cells.
        let first = line.split([',', ';', '\t', ' ']).next().unwrap_or_default();
        let is_error =
            first.ends_with(['!', '?']) && first.len() > 4 && first == first.to_uppercase();
        (!is_error && !number::is_value(first)).then(|| content.trim_start_matches(['#', '%', '!']))
    }
}

impl<'a> Iterator for Lines<'a> {
    type Item = Line<'a>;

    fn next(&mut self) -> Option<Line<'a>> {
        let first = self.rest.split('\n').next().filter(|_| !self.rest.is_empty())?;
        let comment = self.after_comment_mark(first);
        let is_quoted = comment.is_none() && first.contains('"');
        let (end, has_open_quote) = if is_quoted { self.end() } else { (first.len(), false) };
        let (text, number) = (&self.rest[..end], self.number + 1);
        self.number += 1 + text[first.len()..].matches('\n').count();
        self.rest = self.rest.get(end + 1..).unwrap_or(&self.rest[end..]);
        let form = if comment.is_some() { Form::Comment } else { form(text) };
        Some(Line { number, text, content: comment.unwrap_or(text), form, has_open_quote })
    }
}

/// The quote that ends a cell whose text starts at `from`. A doubled one is a part of the text.
pub fn closing_quote(text: &str, mut from: usize) -> Option<usize> {
    loop {
        let at = from + text[from..].find('"')?;
        if !text[at + 1..].starts_with('"') {
            return Some(at);
        }
        from = at + 2;
    }
}

fn form(text: &str) -> Form {
    const RULES: [&str; 6] = ["----", "===", "|---", "|:--", "| ---", "--- ---"];
    let is_filler = |c: char| c.is_whitespace() || ",;|\"".contains(c) || is_invisible(c);
    // A lone "" is how CSV writers spell an empty cell in a table of one column.
    if text.chars().all(is_filler) && text.trim() != "\"\"" {
        Form::Empty
    } else if text.starts_with("```")
        || (text.chars().all(|c| "-=_+|: \t".contains(c))
            && RULES.iter().any(|rule| text.contains(rule)))
    {
        Form::Rule
    } else {
        Form::Text
    }
}
