//! A streaming JSON scanner. serde_json cannot serve: models write bare `NaN`, `1.0D+03` and
//! `*****`, and those must fail a run only where they stand for an observed value.

use std::io::Read;

use crate::error::{Problem, quote};
use crate::file::BLOCK;
use crate::limits::NESTING;
use crate::text::Units;

/// Of a longer string or word only the start is kept.
const LONGEST_TOKEN: usize = 16 << 10;

/// What a value is, by its first byte.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Kind {
    Object,
    Array,
    String,
    /// A number, or any other bare word.
    Word,
}

pub struct Scanner<'a> {
    reader: Box<dyn Read + 'a>,
    buffer: Vec<u8>,
    position: usize,
    end: usize,
    /// The bytes before those in the buffer.
    passed: usize,
    depth: usize,
    token: Vec<u8>,
    pub line: usize,
}

impl<'a> Scanner<'a> {
    /// Scans `length` bytes of UTF-8, or of a code page.
    pub fn new(reader: impl Read + 'a, length: u64) -> Self {
        let buffer = vec![0; length.min(BLOCK as u64) as usize];
        let reader = Box::new(reader);
        Self {
            reader,
            buffer,
            position: 0,
            end: 0,
            passed: 0,
            depth: 0,
            token: Vec::new(),
            line: 1,
        }
    }

    /// The number of bytes consumed.
    pub fn offset(&self) -> usize {
        self.passed + self.position
    }

    pub fn kind(&mut self) -> Result<Kind, Problem> {
        match self.significant()? {
            Some(b'{') => Ok(Kind::Object),
            Some(b'[') => Ok(Kind::Array),
            Some(b'"') => Ok(Kind::String),
            Some(byte) if !ends_word(byte) => Ok(Kind::Word),
            _ => Err(self.expected("a value")),
        }
    }

    /// Checks that nothing follows the value.
    pub fn finish(&mut self) -> Result<(), Problem> {
        match self.significant()? {
            None => Ok(()),
            Some(_) => Err(self.expected("nothing after the JSON value")),
        }
    }

    /// Calls `each` with every name of an object, to consume its value.
    pub fn object(
        &mut self,
        mut each: impl FnMut(&mut Self, String) -> Result<(), Problem>,
    ) -> Result<(), Problem> {
        self.container(b'}', |scanner| {
            if scanner.significant()? != Some(b'"') {
                return Err(scanner.expected("a name in double quotes"));
            }
            let name = scanner.text()?;
            if scanner.significant()? != Some(b':') {
                return Err(scanner.expected("`:`"));
            }
            scanner.position += 1;
            each(scanner, name)
        })
    }

    /// Calls `each` to consume every item of an array.
    pub fn array(
        &mut self,
        each: impl FnMut(&mut Self) -> Result<(), Problem>,
    ) -> Result<(), Problem> {
        self.container(b']', each)
    }

    /// Passes over a value of any kind.
    pub fn skip(&mut self) -> Result<(), Problem> {
        match self.kind()? {
            Kind::Object => self.object(|scanner, _| scanner.skip()),
            Kind::Array => self.array(Self::skip),
            Kind::String | Kind::Word => self.scalar().map(drop),
        }
    }

    /// The text of a string or a word.
    pub fn text(&mut self) -> Result<String, Problem> {
        let is_string = self.kind()? == Kind::String;
        let text = Units::of(&[]).decode(self.scalar()?, None);
        // A Windows path with bare backslashes stays as written.
        let escaped = is_string && text.contains('\\');
        let unescaped = escaped.then(|| serde_json::from_str(&format!("\"{text}\"")).ok());
        Ok(unescaped.flatten().unwrap_or_else(|| text.into_owned()))
    }

    /// The bytes of a word, or those between a string's quotes.
    pub fn scalar(&mut self) -> Result<&[u8], Problem> {
        self.token.clear();
        if self.significant()? == Some(b'"') {
            return self.string();
        }
        loop {
            let rest = &self.buffer[self.position..self.end];
            let stop = rest.iter().position(|&byte| ends_word(byte));
            let (start, length) = (self.position, stop.unwrap_or(rest.len()));
            self.position += length;
            if stop.is_some() && self.token.is_empty() {
                return Ok(&self.buffer[start..self.position]);
            }
            self.token.extend_from_slice(&self.buffer[start..self.position]);
            if self.token.len() > LONGEST_TOKEN {
                return Err(Problem::at(self.line, "not JSON: a word is too long for a number"));
            }
            if stop.is_some() || self.peek()?.is_none() {
                return Ok(&self.token);
            }
        }
    }

    fn string(&mut self) -> Result<&[u8], Problem> {
        let (first_line, mut escaped) = (self.line, false);
        self.position += 1;
        while let Some(byte) = self.peek()? {
            self.position += 1;
            if byte == b'"' && !escaped {
                return Ok(&self.token);
            }
            escaped = byte == b'\\' && !escaped;
            self.line += usize::from(byte == b'\n');
            if self.token.len() < LONGEST_TOKEN {
                self.token.push(byte);
            }
        }
        Err(Problem::at(first_line, "the JSON ends inside a string; was it written in full?"))
    }

    fn container(
        &mut self,
        close: u8,
        mut item: impl FnMut(&mut Self) -> Result<(), Problem>,
    ) -> Result<(), Problem> {
        if self.depth == NESTING {
            let cause = format!("the JSON is nested past the limit of {NESTING} levels");
            return Err(Problem::at(self.line, cause));
        }
        self.depth += 1;
        self.position += 1;
        // A comma may follow the last item, as it does when a loop prints them.
        while self.significant()? != Some(close) {
            item(self)?;
            match self.significant()? {
                Some(b',') => self.position += 1,
                Some(byte) if byte == close => {}
                _ => return Err(self.expected(&format!("`,` or `{}`", char::from(close)))),
            }
        }
        self.position += 1;
        self.depth -= 1;
        Ok(())
    }

    /// The next byte that is not blank or in a comment, left unconsumed.
    #[inline]
    fn significant(&mut self) -> Result<Option<u8>, Problem> {
        loop {
            match self.peek()? {
                Some(byte @ ..=b' ') => {
                    self.line += usize::from(byte == b'\n');
                    self.position += 1;
                }
                Some(b'/') => self.comment()?,
                other => return Ok(other),
            }
        }
    }

    #[cold]
    fn comment(&mut self) -> Result<(), Problem> {
        self.position += 1;
        if self.peek()? != Some(b'/') {
            return Err(self.expected("`//` before a comment"));
        }
        while self.peek()?.is_some_and(|byte| byte != b'\n') {
            self.position += 1;
        }
        Ok(())
    }

    #[inline]
    fn peek(&mut self) -> Result<Option<u8>, Problem> {
        if self.position == self.end {
            self.passed += self.end;
            self.end = self.reader.read(&mut self.buffer)?;
            self.position = 0;
        }
        Ok((self.position < self.end).then(|| self.buffer[self.position]))
    }

    fn expected(&self, what: &str) -> Problem {
        let rest = &self.buffer[self.position..self.end.min(self.position + 30)];
        let cause = match String::from_utf8_lossy(rest).lines().next() {
            Some(found) => format!("not JSON: expected {what}, found {}", quote(found)),
            None => format!("the JSON ends where {what} should be; was it written in full?"),
        };
        Problem::at(self.line, cause)
    }
}

#[inline]
fn ends_word(byte: u8) -> bool {
    matches!(byte, 0..=b' ' | b',' | b':' | b'"' | b'[' | b']' | b'{' | b'}')
}
