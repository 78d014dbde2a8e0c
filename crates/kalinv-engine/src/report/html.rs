//! Pieces of the page. Every text passes through `escape` here or in the chart.

use crate::output::printable;

/// Names may be as long as a user likes; the page's size may not.
const LONGEST_TEXT: usize = 2000;

pub fn escape(text: &str) -> String {
    let mut escaped = String::new();
    for character in printable(text).chars().take(LONGEST_TEXT) {
        match character {
            '&' => escaped += "&amp;",
            '<' => escaped += "&lt;",
            '>' => escaped += "&gt;",
            '"' => escaped += "&quot;",
            '\'' => escaped += "&#39;",
            other => escaped.push(other),
        }
    }
    escaped
}

/// Text between backticks is set as code.
pub fn paragraph(class: &str, text: &str) -> String {
    let escaped = escape(text);
    let pieces = escaped.split('`').enumerate().map(|(index, piece)| {
        if index % 2 == 1 { format!("<code>{piece}</code>") } else { piece.to_owned() }
    });
    format!("<p class=\"{class}\">{}</p>\n", pieces.collect::<String>())
}

/// Nothing, if the body is empty.
pub fn section(title: &str, explanation: &str, body: &str) -> String {
    if body.is_empty() {
        return String::new();
    }
    format!(
        "<section>\n<h2>{}</h2>\n{}{body}</section>\n",
        escape(title),
        paragraph("note", explanation)
    )
}

/// Figures side by side: `size` is "small" or "half".
pub fn grid(size: &str, figures: impl IntoIterator<Item = String>) -> String {
    let figures: String = figures.into_iter().collect();
    if figures.is_empty() {
        figures
    } else {
        format!("<div class=\"grid {size}\">\n{figures}</div>\n")
    }
}

/// Each entry is the class of a mark, and what it stands for.
pub fn legend(entries: &[(&str, &str)]) -> String {
    let entries = entries
        .iter()
        .map(|(class, label)| format!("<span><i class=\"{class}\"></i>{}</span>", escape(label)));
    format!("<p class=\"legend\">{}</p>\n", entries.collect::<String>())
}

/// The first row is the header. Rows past the first screenful are folded away.
pub fn table(class: &str, rows: &[Vec<String>]) -> String {
    const SHOWN: usize = 25;
    const MOST: usize = 2000;
    let Some((header, body)) = rows.split_first() else { return String::new() };
    let line = |tag: &str, row: &Vec<String>| {
        format!(
            "<tr>{}</tr>\n",
            row.iter().map(|cell| format!("<{tag}>{}</{tag}>", escape(cell))).collect::<String>()
        )
    };
    let part = |rows: &[Vec<String>]| {
        let body: String = rows.iter().take(MOST).map(|row| line("td", row)).collect();
        format!(
            "<div class=\"scroll\"><table class=\"{class}\">\n<thead>{}</thead>\n{body}</table></div>\n",
            line("th", header)
        )
    };
    let (shown, folded) = body.split_at(body.len().min(SHOWN));
    let more = match folded.len() {
        0 => String::new(),
        count if count <= MOST => {
            format!("<details><summary>{count} more</summary>{}</details>\n", part(folded))
        }
        count => format!(
            "<details><summary>{MOST} of {count} more</summary>{}</details>\n",
            part(folded)
        ),
    };
    part(shown) + &more
}
