//! The JSON answer: `outputs`, `jacobian` and `error`.

use super::members::read_members;
use super::sink::Sink;
use super::values::fill;
use super::{Answer, AnswerError, Fault, Surplus, Wanted};
use crate::error::{Problem, excerpt, quote};
use crate::json::{Kind, Scanner};
use crate::names::{Names, fold, suggestion};
use crate::number;
use crate::source::Files;

/// Whether well-formed JSON held what was wanted. It waits until the syntax has been checked to
/// the end, since the text may yet prove to be a log and not the answer.
pub type Verdict = Result<(), AnswerError>;

/// Reads JSON into an [`Answer`].
pub struct Document<'a> {
    files: &'a Files,
    wanted: &'a [Wanted],
    names: Names<'a>,
    /// The first row of each output.
    starts: Vec<usize>,
    parameters: Option<&'a [(String, usize)]>,
    answer: &'a mut Answer,
    /// One for each output, once `outputs` has been read.
    pub verdicts: Vec<Verdict>,
}

impl<'a> Document<'a> {
    pub fn new(
        files: &'a Files,
        wanted: &'a [Wanted],
        parameters: Option<&'a [(String, usize)]>,
        answer: &'a mut Answer,
    ) -> Self {
        let names = Names::new(wanted.iter().map(|output| output.name.as_str()));
        let starts = starts(wanted.iter().map(|output| output.observed.len()));
        Self { files, wanted, names, starts, parameters, answer, verdicts: Vec::new() }
    }

    /// `place` names the text in messages.
    pub fn read(&mut self, scanner: Scanner, place: &str) -> Result<Verdict, Problem> {
        // Text that is no JSON was a log, and its outputs are not the answer's.
        self.read_object(scanner, place).inspect_err(|_| self.answer.surplus = Surplus::default())
    }

    fn read_object(&mut self, mut scanner: Scanner, place: &str) -> Result<Verdict, Problem> {
        if scanner.kind()? != Kind::Object {
            return Err("the answer must be a JSON object, as {\"outputs\": {...}}".into());
        }
        let (mut outputs, mut jacobian, mut error) = (None, None, None);
        let mut others = Vec::new();
        scanner.object(|scanner, name| {
            match (fold(&name).as_str(), self.parameters) {
                ("outputs", _) if outputs.is_some() => {
                    return Err(Problem::at(scanner.line, "`outputs` appears twice"));
                }
                ("outputs", _) => outputs = Some(self.outputs(scanner, place)?),
                ("jacobian", Some(by)) => jacobian = Some(self.jacobian(scanner, place, by)?),
                ("error", _) => {
                    let mut words = String::new();
                    error = Some((scanner.kind()?, gather_words(scanner, &mut words)?, words));
                }
                _ => {
                    others.truncate(20);
                    others.push(name);
                    scanner.skip()?;
                }
            }
            Ok(())
        })?;
        scanner.finish()?;

        let needs_outputs = self.wanted.iter().any(|output| output.source.is_none());
        if let Some((kind, is_set, words)) = error {
            // Beside outputs, a bare number is more likely an error estimate than a failure.
            let is_estimate = kind == Kind::Word && number::is_number(&words);
            if (needs_outputs && outputs.is_none()) || (is_set && !is_estimate) {
                let words = excerpt(&words, 2000);
                return Ok(Err(Fault::Reported.because(format!("the model reported: {words}"))));
            }
        }
        let require = |verdict: Option<Verdict>, needed: bool, name: &str| match verdict {
            _ if !needed => Ok(()),
            Some(verdict) => verdict,
            None => Err(Fault::WrongShape.in_file(
                place,
                format!(
                    "the answer must have the form {{\"{name}\": {{...}}}}, and has no `{name}`{}",
                    suggestion(name, &others)
                ),
            )),
        };
        Ok(require(outputs, needs_outputs, "outputs")
            .and_then(|()| require(jacobian, self.parameters.is_some(), "jacobian")))
    }

    fn outputs(&mut self, scanner: &mut Scanner, place: &str) -> Result<Verdict, Problem> {
        let needed = |index: usize| self.wanted[index].source.is_none();
        let Answer { outputs, surplus, .. } = &mut *self.answer;
        let read = |scanner: &mut Scanner, index: usize| {
            let target = &mut outputs[self.starts[index]..];
            fill(scanner, self.files, place, Sink::output(&self.wanted[index], target))
        };
        let keep = |scanner: &mut Scanner, name: &str| surplus.read(scanner, self.files, name);
        self.verdicts = read_members(scanner, place, "output", &self.names, needed, keep, read)?;
        Ok(first_fault(self.verdicts.clone()))
    }

    fn jacobian(
        &mut self,
        scanner: &mut Scanner,
        place: &str,
        parameters: &[(String, usize)],
    ) -> Result<Verdict, Problem> {
        let matrix = self.answer.jacobian.as_deref_mut().unwrap_or_default();
        let names = Names::new(parameters.iter().map(|parameter| parameter.0.as_str()));
        let columns = starts(parameters.iter().map(|parameter| parameter.1));
        let stride: usize = parameters.iter().map(|parameter| parameter.1).sum();
        let (all, skip) = (|_| true, |scanner: &mut Scanner, _: &str| scanner.skip());
        read_members(
            scanner,
            place,
            "Jacobian of output",
            &self.names,
            all,
            skip,
            |scanner, index| {
                let (output, rows) =
                    (&self.wanted[index], &mut matrix[self.starts[index] * stride..]);
                if scanner.kind()? != Kind::Object {
                    let sink =
                        Sink::output(output, rows).derivatives("all parameters", stride, stride);
                    return fill(scanner, self.files, place, sink);
                }
                let what = format!("derivative of {} by", quote(&output.name));
                read_members(scanner, place, &what, &names, all, skip, |scanner, parameter| {
                    let (name, size) = &parameters[parameter];
                    let (by, block) = (quote(name), rows.get_mut(columns[parameter]..));
                    let sink = Sink::output(output, block.unwrap_or_default());
                    fill(scanner, self.files, place, sink.derivatives(&by, *size, stride))
                })
                .map(first_fault)
            },
        )
        .map(first_fault)
    }
}

fn first_fault(verdicts: Vec<Verdict>) -> Verdict {
    verdicts.into_iter().collect()
}

/// Where each of consecutive pieces starts.
fn starts(lengths: impl Iterator<Item = usize>) -> Vec<usize> {
    lengths.scan(0, |next, length| Some(std::mem::replace(next, *next + length))).collect()
}

/// Appends the words of a value of any kind. Returns whether any of them says something.
fn gather_words(scanner: &mut Scanner, words: &mut String) -> Result<bool, Problem> {
    let mut is_set = false;
    let mut gather = |scanner: &mut Scanner| gather_words(scanner, words).map(|set| is_set |= set);
    match scanner.kind()? {
        Kind::Object => scanner.object(|scanner, _| gather(scanner))?,
        Kind::Array => scanner.array(gather)?,
        Kind::String | Kind::Word => {
            let text = scanner.text()?;
            is_set = !matches!(text.trim(), "" | "null" | "false");
            if words.len() < 2000 {
                *words += if words.is_empty() { "" } else { "; " };
                *words += text.trim();
            }
        }
    }
    Ok(is_set)
}
