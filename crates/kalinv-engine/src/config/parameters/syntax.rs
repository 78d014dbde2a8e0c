//! Reads the text of an `expression`.
//!
//! The template engine cannot serve here: it takes `-x**2` for `(-x)**2`, and `a**b**c` for `(a**b)**c`.

use indexmap::IndexSet;
use kalinv_data::nearest;

use super::formula::{FUNCTIONS, Step};

/// Brackets, signs and powers within each other, each of which costs a level of recursion.
const DEEPEST: usize = 100;

/// A parameter as an expression names it.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(super) struct Mention {
    pub name: String,
    /// The index or the name of one of its values.
    pub element: Option<String>,
}

pub(super) struct Parsed {
    pub steps: Vec<Step>,
    pub mentions: IndexSet<Mention>,
}

type Outcome<T = ()> = Result<T, String>;

pub(super) fn parse(text: &str) -> Outcome<Parsed> {
    let parsed = Parsed { steps: Vec::new(), mentions: IndexSet::new() };
    let mut parser = Parser { rest: text, depth: 0, parsed };
    parser.sum()?;
    match parser.rest.trim() {
        "" => Ok(parser.parsed),
        _ => Err(parser.expected("one of + - * / ^")),
    }
}

struct Parser<'a> {
    rest: &'a str,
    depth: usize,
    parsed: Parsed,
}

impl<'a> Parser<'a> {
    fn sum(&mut self) -> Outcome {
        self.chain([("+", Step::Add), ("-", Step::Subtract)], Self::product)
    }

    fn product(&mut self) -> Outcome {
        self.chain([("*", Step::Multiply), ("/", Step::Divide)], Self::power)
    }

    fn chain(&mut self, operators: [(&str, Step); 2], term: fn(&mut Self) -> Outcome) -> Outcome {
        term(self)?;
        while let Some((_, step)) = operators.into_iter().find(|(sign, _)| self.take(sign)) {
            term(self)?;
            self.parsed.steps.push(step);
        }
        Ok(())
    }

    /// A power binds tighter than a sign before it, and groups to the right.
    fn power(&mut self) -> Outcome {
        self.depth += 1;
        if self.depth > DEEPEST {
            return Err(format!("nests deeper than the limit of {DEEPEST}; split it in two"));
        }
        if self.take("-") {
            self.power()?;
            self.parsed.steps.push(Step::Negate);
        } else if self.take("+") {
            self.power()?;
        } else {
            self.atom()?;
            if self.take("**") || self.take("^") {
                self.power()?;
                self.parsed.steps.push(Step::Power);
            }
        }
        self.depth -= 1;
        Ok(())
    }

    fn atom(&mut self) -> Outcome {
        if self.take("(") {
            self.sum()?;
            return self.require(")");
        }
        if self.rest.starts_with(|c: char| c.is_ascii_digit() || c == '.') {
            return self.number();
        }
        let name = if self.take("`") { self.until("`")? } else { self.word()? };
        if self.take("(") {
            return self.call(name);
        }
        let element = if self.take("[") {
            let quote = ["\"", "'"].into_iter().find(|quote| self.take(quote));
            let element = self.until(quote.unwrap_or("]"))?.trim();
            quote.map(|_| self.require("]")).transpose()?;
            Some(element)
        } else {
            self.take(".").then(|| self.word()).transpose()?
        };
        let mention = Mention { name: name.into(), element: element.map(String::from) };
        self.parsed.steps.push(Step::Operand(self.parsed.mentions.insert_full(mention).0));
        Ok(())
    }

    fn number(&mut self) -> Outcome {
        let mut before = ' ';
        let text = self.span(|c| {
            let follows_e = "eE".contains(std::mem::replace(&mut before, c));
            c.is_alphanumeric() || "._".contains(c) || (follows_e && "+-".contains(c))
        });
        let number = text.parse().ok().filter(|number: &f64| number.is_finite());
        let message = || {
            format!("`{text:.40}` is no number; write numbers as 0.5 or 1e-3, and a product with *")
        };
        self.parsed.steps.push(Step::Number(number.ok_or_else(message)?));
        Ok(())
    }

    fn call(&mut self, name: &str) -> Outcome {
        let Some(&(_, step)) = FUNCTIONS.iter().find(|(known, _)| *known == name) else {
            let known = FUNCTIONS.map(|(known, _)| known);
            let guess = nearest(name, known).map(|guess| format!(" Did you mean `{guess}`?"));
            return Err(format!(
                "there is no function `{name:.40}`.{} The functions are: {}",
                guess.unwrap_or_default(),
                known.join(", ")
            ));
        };
        self.sum()?;
        let mut arguments = 1;
        while self.take(",") {
            self.sum()?;
            self.parsed.steps.push(step);
            arguments += 1;
        }
        match (step, arguments) {
            (Step::Call(_), 1) => self.parsed.steps.push(step),
            (Step::Call(_), _) => return Err(format!("`{name}` takes one argument")),
            (Step::Power, 2) | (Step::Min | Step::Max, 2..) => {}
            (Step::Power, _) => return Err(format!("`{name}` takes two arguments")),
            _ => return Err(format!("`{name}` takes two or more arguments")),
        }
        self.require(")")
    }

    fn word(&mut self) -> Outcome<&'a str> {
        match self.span(|c| c.is_alphanumeric() || c == '_') {
            "" => Err(self.expected("a number, a name or (")),
            word => Ok(word),
        }
    }

    fn span(&mut self, mut belongs: impl FnMut(char) -> bool) -> &'a str {
        let end = self.rest.find(|c| !belongs(c)).unwrap_or(self.rest.len());
        let (span, rest) = self.rest.split_at(end);
        self.rest = rest;
        span
    }

    fn until(&mut self, end: &str) -> Outcome<&'a str> {
        let (inner, rest) =
            self.rest.split_once(end).ok_or_else(|| format!("a closing {end} is missing"))?;
        self.rest = rest;
        Ok(inner)
    }

    fn take(&mut self, sign: &str) -> bool {
        self.rest = self.rest.trim_start();
        self.rest.strip_prefix(sign).map(|rest| self.rest = rest).is_some()
    }

    fn require(&mut self, sign: &str) -> Outcome {
        if self.take(sign) { Ok(()) } else { Err(self.expected(sign)) }
    }

    fn expected(&self, what: &str) -> String {
        match self.rest.trim() {
            "" => format!("expected {what} at the end"),
            rest => format!("expected {what} at `{rest:.20}`"),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::super::formula::evaluate;
    use super::*;

    fn value(text: &str) -> f64 {
        evaluate(&parse(text).unwrap().steps, |_| 3.0)
    }

    #[test]
    fn operators_bind_as_in_mathematics() {
        for (text, expected) in [
            ("1/2", 0.5),
            ("-x^2", -9.0),
            ("-x ** 2", -9.0),
            ("2^3^2", 512.0),
            ("2^-1 * 4", 2.0),
            ("8 / 4 / 2 - 1 - +1", -1.0),
            ("1e-1*10+.5E+1-x", 3.0),
            ("2 * (`a-b` + k[0]) * k['x y'] / k.sand", 12.0),
            ("max(1, min(x, 5), 2) + pow(2, x) + sqrt(abs(-16)) + log10(100)", 17.0),
        ] {
            assert_eq!(value(text), expected, "{text}");
        }
        assert!(value("max(0, sqrt(-x))").is_nan());
    }

    #[test]
    fn broken_text_is_refused_at_any_length() {
        let texts = ["", "2x", "2 x", "(1", "1)", "k[0", "x //2", "1e999", "log(1, 2)", "min(1)"];
        let deep = ["(", "-", "2^"].map(|text| text.repeat(100_000) + "1");
        for text in texts.into_iter().chain(deep.iter().map(String::as_str)) {
            assert!(parse(text).is_err(), "{text:.20}");
        }
        assert_eq!(value(&("1+".repeat(100_000) + "1")), 100_001.0);
    }
}
