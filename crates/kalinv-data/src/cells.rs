//! Texts that should be numbers, and the decimal mark that they share.

use crate::censoring;
use crate::error::{Problem, quote};
use crate::limits;
use crate::number::{self, Decimal, mark_shown};
use crate::numbers::Reading;

/// Texts with their lines, held until all have been seen: the last may be what tells 1,234 from
/// 1.234.
#[derive(Default)]
pub struct Cells {
    texts: String,
    /// Where each ends in `texts`, and its line.
    ends: Vec<(usize, usize)>,
}

impl Cells {
    pub fn push(&mut self, text: &str, line: usize) -> Result<(), Problem> {
        limits::count_values(&[self.ends.len() + 1])?;
        limits::reserve(&mut self.ends, 1)?;
        self.texts += text;
        self.ends.push((self.texts.len(), line));
        Ok(())
    }

    pub fn len(&self) -> usize {
        self.ends.len()
    }

    pub fn iter(&self) -> impl Iterator<Item = (&str, usize)> {
        let starts = [0].into_iter().chain(self.ends.iter().map(|end| end.0));
        starts.zip(&self.ends).map(|(start, &(end, line))| (&self.texts[start..end], line))
    }

    /// `usual` is the mark that the rest of the file suggests.
    pub fn parse(
        &self,
        given: Option<Decimal>,
        usual: Option<Decimal>,
        missing_words: &[String],
    ) -> Result<Reading, Problem> {
        let decimal = given.map_or_else(|| self.decimal(usual), Ok)?;
        let mut reading = Reading::of(Vec::with_capacity(self.len()), vec![self.len()]);
        for (text, line) in self.iter() {
            let limit = || censoring::parse(text, decimal);
            reading.push(number::parse(text, decimal), limit, text, line, missing_words);
        }
        Ok(reading)
    }

    fn decimal(&self, usual: Option<Decimal>) -> Result<Decimal, Problem> {
        if !self.texts.contains(',') {
            return Ok(Decimal::Point);
        }
        let showing = |mark| self.iter().find(|(text, _)| mark_shown(text) == Some(mark));
        let remedy = "set `decimal = \",\"` or `decimal = \".\"`";
        match (showing(Decimal::Point), showing(Decimal::Comma)) {
            (Some((point, point_line)), Some((comma, line))) => Err(Problem::at(
                line,
                format!(
                    "{} has a decimal comma, but {} on line {point_line} has a decimal \
                     point; use one mark",
                    quote(comma),
                    quote(point)
                ),
            )),
            (Some(_), None) => Ok(Decimal::Point),
            (None, Some(_)) => Ok(Decimal::Comma),
            (None, None) => {
                let open =
                    self.iter().find(|(text, _)| text.contains(',') && number::is_number(text));
                match (open, usual) {
                    (None, _) => Ok(Decimal::Point),
                    (_, Some(mark)) => Ok(mark),
                    (Some((text, line)), None) => Err(Problem::at(
                        line,
                        format!(
                            "{} is ambiguous: its comma may be a decimal mark or \
                             separate thousands; {remedy}",
                            quote(text)
                        ),
                    )),
                }
            }
        }
    }

    /// Refuses 1.234 where the rest of the file has decimal commas and no cell here settles it.
    pub fn check_points_among_commas(&self) -> Result<(), Problem> {
        if self.iter().any(|(text, _)| mark_shown(text).is_some()) {
            return Ok(());
        }
        match self.iter().find(|(text, _)| text.contains('.') && number::is_number(text)) {
            None => Ok(()),
            Some((text, line)) => Err(Problem::at(
                line,
                format!(
                    "{} is ambiguous, since other columns have decimal commas; set `decimal = \",\"` \
                     if its point separates thousands, or else `decimal = \".\"`",
                    quote(text)
                ),
            )),
        }
    }
}
