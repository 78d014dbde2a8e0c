//! Tells the header from the titles, units and remarks that stand with it above a table's rows.

use std::collections::HashSet;

use super::candidate::Candidate;
use super::dialect::{Dialect, Kind};
use super::lines::{Form, Line, Lines};
use super::shape::Shape;
use super::split::{self, Delimiter};
use super::vocabulary;

/// Rows that show what a table's columns hold.
const SAMPLE: usize = 12;
/// Lines of other widths that may lie between a header and its rows.
const MOST_SUBTITLES: usize = 3;
/// Lines that fit as headers and are weighed against each other.
const MOST_CANDIDATES: usize = 8;

/// The lines that may be a table's header, from the top. Nothing tells between them.
pub type Heading<'a> = Vec<Candidate<'a>>;

/// `first` and the rows that follow it, as far as they are surely of one table.
pub fn sample<'a>(
    dialect: &Dialect,
    first: Option<Line<'a>>,
    rest: &Lines<'a>,
    most: usize,
) -> Vec<Line<'a>> {
    let (mut rows, mut is_apart) = (Vec::from_iter(first), false);
    for line in rest.clone().take(4 * SAMPLE) {
        match line.form {
            _ if rows.len() == most.min(SAMPLE) => break,
            Form::Comment if is_apart && !rows.is_empty() => break,
            Form::Text if !dialect.has_value(line.text) || is_note(dialect, line.text) => break,
            Form::Text => rows.push(line),
            _ => {}
        }
        is_apart = line.form == Form::Empty;
    }
    rows
}

/// Prose that has numbers in it, as "Loop time of 1.2 on 1 procs".
pub fn is_note(dialect: &Dialect, text: &str) -> bool {
    let first = text.trim_start().split([' ', ',', ';', '\t', '|', '"']).next().unwrap_or_default();
    let opening = text.split([',', ';', '\t', '|', '"']).next().unwrap_or_default();
    let opening = split::at_gaps(opening).first().copied().unwrap_or_default();
    // A label may be a phrase, and then a cell follows it.
    let next = text.split_once([',', ';', '\t', '|']).map(|(_, rest)| rest);
    let has_cell = next.is_some_and(|rest| !rest.starts_with(' ') && dialect.has_value(rest));
    dialect.kind(first) == Kind::Word
        && !has_cell
        && (vocabulary::is_statement(text) || opening.split(' ').count() > 3)
        && vocabulary::is_phrase(opening)
}

/// Whether a line with numbers in it is all the same a header or its units, as `hour,1.0,2.0`.
pub fn stands_above<'a>(dialect: &'a Dialect, line: Line<'a>, rest: &Lines<'a>) -> bool {
    let next = sample(dialect, None, rest, 3);
    let Some(row) = next.first() else { return false };
    let mut delimiters = Delimiter::candidates(dialect.delimiter, row.text).into_iter();
    let shape = delimiters.find_map(|delimiter| Shape::fit(dialect, line, delimiter, &next));
    shape.is_some_and(|shape| {
        let [words, values] =
            [Kind::Word, Kind::Value].map(|kind| shape.among_values(&shape.names, kind));
        let first = shape.names[shape.lead];
        let is_first_word = shape.leads_with_values() && dialect.kind(first) == Kind::Word;
        // CF gives "1" and "1e-3" as the units of ratios.
        let are_ratios = values.iter().all(|value| matches!(*value, "1" | "1e-3" | "1e-6"));
        !words.is_empty()
            && !shape.starts_as_row()
            && (values.is_empty()
                || (is_first_word && vocabulary::names_axis(first))
                || (shape.are_units(&shape.names)
                    && are_ratios
                    && dialect.kind(first) != Kind::Value))
    })
}

/// The header of `rows` among the lines above them.
pub fn find<'a>(
    dialect: &'a Dialect,
    above: &[Line<'a>],
    rows: &[Line<'a>],
) -> Option<Heading<'a>> {
    let mut delimiters = Delimiter::candidates(dialect.delimiter, rows.first()?.text).into_iter();
    let stack = |delimiter| {
        Some(candidates(dialect, above, delimiter, rows)).filter(|stack| !stack.is_empty())
    };
    delimiters.find_map(stack).map(likeliest)
}

/// From the top, those lines that could be the header.
fn candidates<'a>(
    dialect: &'a Dialect,
    above: &[Line<'a>],
    delimiter: Delimiter,
    rows: &[Line<'a>],
) -> Vec<Candidate<'a>> {
    let (mut stack, mut subtitles) = (Vec::<Candidate>::new(), 0);
    for &line in above.iter().rev() {
        let has_names = stack.iter().any(|lower| !lower.may_be_units() && !lower.is_comment());
        if stack.len() == MOST_CANDIDATES || (has_names && line.form != Form::Text) {
            break;
        }
        if matches!(line.form, Form::Empty | Form::Rule) {
            continue;
        }
        let fitted = Candidate::fit(dialect, line, delimiter, rows);
        match fitted.filter(|found| !found.is_title(&stack, subtitles > 0)) {
            Some(found) => stack.push(found),
            None if line.form == Form::Comment => {}
            None if stack.iter().any(Candidate::is_rival) => break,
            None => {
                let cells = delimiter.split(line.text);
                let words: Vec<_> =
                    cells.iter().copied().filter(|cell| dialect.kind(cell) == Kind::Word).collect();
                // A row whose values are all missing has no more words than the rows below.
                let labels = delimiter
                    .split(rows[0].text)
                    .iter()
                    .filter(|cell| dialect.kind(cell) == Kind::Word)
                    .count();
                let is_row = words.len() <= labels && !dialect.has_value(line.text);
                subtitles += usize::from(!is_row && !vocabulary::are_units(&words));
                if subtitles > MOST_SUBTITLES || (words.is_empty() && !is_row) {
                    break;
                }
            }
        }
    }
    stack.reverse();
    stack
}

/// Keeps the candidates that look most like a header.
fn likeliest(mut stack: Vec<Candidate>) -> Heading {
    // Under several rows of names, pandas gives the index its name on a line of its own.
    if let [.., upper, lowest] = &stack[..]
        && upper.shape.names.first().is_some_and(|name| name.is_empty())
        && split::width(&upper.shape.names) > 1
        && split::width(&lowest.shape.names) == 1
    {
        stack.pop();
    }
    // `h` and `K` are units only right under a line that names every column.
    for at in 0..stack.len() {
        let (line, names) = (stack[at].shape.line.number, &stack[at].shape.names);
        let is_under_names = stack[..at].last().is_some_and(|upper| {
            let is_weak = upper.is_loose
                && !upper.names_axis
                && (upper.is_comment()
                    || upper.shape.delimiter != Delimiter::Blanks
                    || vocabulary::is_phrase(upper.shape.line.text));
            upper.shape.line.number + 1 == line && !is_weak
        });
        let is_plain = names.iter().all(|name| name.chars().count() <= 1 && *name != "-");
        let has_other =
            names.iter().any(|name| !name.is_empty() && *name != "1" && !vocabulary::is_unit(name));
        stack[at].is_units &= !is_plain || (is_under_names && !has_other);
    }
    for at in 0..stack.len() {
        stack[at].rival = stack[at].rival_among(&stack[..at], &stack[at + 1..]);
    }
    let lowest = stack.iter().rfind(|found| !found.is_units && !found.is_comment());
    if let Some(width) = lowest.map(|lowest| lowest.shape.names.len()) {
        stack.retain(|found| {
            found.shape.names.len() == width && !(found.is_comment() && found.is_remark())
        });
    }
    // A remark under a plain header may start with a word such as `second` or `time`.
    let is_plain = |found: &&Candidate| !(found.is_loose || found.is_units || found.is_comment());
    let plain = stack.iter().find(is_plain).map(|found| found.shape.line.number);
    let is_below = |found: &Candidate| plain.is_some_and(|line| line < found.shape.line.number);
    let rank = |found: &Candidate| {
        let form = u8::from(!found.is_loose) + u8::from(!found.is_comment());
        let is_remark = found.is_comment() && found.is_loose && is_below(found);
        (found.names_axis && !is_remark, Some(form).filter(|_| !found.is_units))
    };
    let best = stack.iter().map(rank).max();
    // Titles stand above, so being worded like one counts against no line that stands below.
    let is_lower_header = |found: &Candidate| {
        best == Some((false, Some(2))) && is_below(found) && !found.is_units && !found.is_comment()
    };
    stack.retain(|found| Some(rank(found)) == best || is_lower_header(found));
    if stack.iter().all(|found| found.is_units) {
        stack.truncate(1);
    } else if stack.iter().all(|found| found.is_loose) {
        stack.drain(..stack.len().saturating_sub(1));
    }
    let width = stack.last().map(|lowest| lowest.shape.names.len());
    stack.retain(|found| Some(found.shape.names.len()) == width);
    stack
}

/// Whether a line under the header describes the columns, and so cannot be a row.
pub fn describes(shape: &Shape, line: &Line) -> bool {
    let kind = |cell: &str| shape.dialect.kind(cell);
    let Some(cells) = shape.place(line) else {
        let cells = split::names_by_words(line.text).into_iter();
        return vocabulary::are_units(
            &cells.filter(|cell| kind(cell) != Kind::Blank).collect::<Vec<_>>(),
        );
    };
    let words = shape.among_values(&cells, Kind::Word);
    let is_indexed = shape.leads_with_axis() || shape.names[shape.lead].is_empty();
    let has_no_label = (cells[shape.lead] == "-" || (cells[shape.lead].is_empty() && is_indexed))
        && words.iter().any(|word| !vocabulary::is_flag(word));
    shape.are_units(&cells) || has_no_label || (are_names(&words) && !shape.has_label(&cells))
}

/// Several words, all different, are not what stands in place of measurements.
pub fn are_names(words: &[&str]) -> bool {
    words.len() > 1
        && words.iter().collect::<HashSet<_>>().len() > 1
        && !words.iter().all(|word| vocabulary::is_flag(word))
}
