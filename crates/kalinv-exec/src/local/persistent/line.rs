//! Tells an answer from the other lines of a persistent model's standard output.
//!
//! An answer may be gigabytes long and hold bare `NaN`, so a line is scanned, not parsed.

const BYTE_ORDER_MARK: [u8; 3] = [0xEF, 0xBB, 0xBF];
const LONGEST_KEY: usize = "jacobian".len();

/// What a line is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Verdict {
    Text,
    Answer,
    /// It is cut short, or may be a log record with an `error` field. More of the answer could
    /// follow and be taken for the next run's, so the process must not be used again.
    DoubtfulAnswer,
}

/// One line, as far as it has been read.
#[derive(Default)]
pub(super) struct Line {
    place: Place,
    depth: usize,
    /// The start of the latest string.
    string: Vec<u8>,
    has_outputs: bool,
    has_error: bool,
    has_other_key: bool,
}

#[derive(Clone, Copy, Default, PartialEq, Eq)]
enum Place {
    #[default]
    BeforeObject,
    InObject,
    InString,
    AfterBackslash,
    AfterObject,
    InText,
}

impl Line {
    /// Reads more of the line.
    pub fn scan(&mut self, bytes: &[u8]) {
        for &byte in bytes {
            self.place = match (self.place, byte) {
                (Place::InText | Place::AfterObject, _) => return,
                (Place::BeforeObject, b'{') | (Place::InObject, b'{' | b'[') => {
                    self.depth += 1;
                    Place::InObject
                }
                (Place::BeforeObject, _) if is_blank(byte) => Place::BeforeObject,
                (Place::BeforeObject, _) => Place::InText,
                (Place::InObject, b'}' | b']') => {
                    self.depth -= 1;
                    if self.depth == 0 { Place::AfterObject } else { Place::InObject }
                }
                (Place::InObject, b'"') => {
                    self.string.clear();
                    Place::InString
                }
                (Place::InObject, b':') if self.depth == 1 => {
                    self.note_key();
                    Place::InObject
                }
                (Place::InObject, _) | (Place::InString, b'"') => Place::InObject,
                (Place::InString, b'\\') => Place::AfterBackslash,
                (Place::InString | Place::AfterBackslash, _) => {
                    if self.string.len() <= LONGEST_KEY {
                        self.string.push(byte);
                    }
                    Place::InString
                }
            };
        }
    }

    fn note_key(&mut self) {
        match self.string.as_slice() {
            b"outputs" => self.has_outputs = true,
            b"error" => self.has_error = true,
            _ => self.has_other_key = true,
        }
    }

    /// Whether the line so far is the start of a JSON object.
    pub fn may_be_answer(&self) -> bool {
        !matches!(self.place, Place::BeforeObject | Place::InText)
    }

    /// What the line is, if it ends here.
    pub fn verdict(&self) -> Verdict {
        if !self.has_outputs && !self.has_error {
            Verdict::Text
        } else if self.place == Place::AfterObject && (self.has_outputs || !self.has_other_key) {
            Verdict::Answer
        } else {
            Verdict::DoubtfulAnswer
        }
    }
}

fn is_blank(byte: u8) -> bool {
    byte.is_ascii_whitespace() || BYTE_ORDER_MARK.contains(&byte)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn lines_are_judged_alike_wherever_they_are_split() {
        let cases = [
            (r#"{"outputs": {"y": [NaN, 1]}}"#, Verdict::Answer),
            ("\u{feff} {\"note\": \"}\\\"\", \"outputs\" : {}}\r", Verdict::Answer),
            (r#"{"error": "diverged: {"}"#, Verdict::Answer),
            (r#"{"outputs": {"y": [1,"#, Verdict::DoubtfulAnswer),
            (r#"{"level": "warn", "error": "slow"}"#, Verdict::DoubtfulAnswer),
            (r#"{"level": "error", "detail": {"outputs": 3}}"#, Verdict::Text),
            (r#"{"outputs_written": 3}"#, Verdict::Text),
            (r#"last time: {"outputs": {}}"#, Verdict::Text),
            ("{'outputs': 1}]]", Verdict::Text),
            ("", Verdict::Text),
        ];
        for (text, verdict) in cases {
            for cut in 0..=text.len() {
                let mut line = Line::default();
                line.scan(&text.as_bytes()[..cut]);
                line.scan(&text.as_bytes()[cut..]);
                assert_eq!(line.verdict(), verdict, "{text} cut at {cut}");
            }
        }
    }
}
