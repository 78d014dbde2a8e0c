//! A walk over JSON that has been checked already, at the speed of memory where it skips.
//!
//! Commas and colons count as blanks. Each function gives `None` if the text ends too soon.

use std::io::BufRead;

use memchr::memchr3;

/// Of a longer string or word, only the start is kept.
const LONGEST_TOKEN: usize = 4096;

pub struct Tokens<R> {
    text: R,
    token: Vec<u8>,
}

impl<R: BufRead> Tokens<R> {
    pub fn new(text: R) -> Self {
        Self { text, token: Vec::new() }
    }

    /// Consumes up to the byte that `find` picks, and gives that byte. `keep` adds them to the token.
    fn seek(&mut self, keep: bool, find: impl Fn(&[u8]) -> Option<usize>) -> Option<u8> {
        loop {
            let bytes = self.text.fill_buf().ok().filter(|bytes| !bytes.is_empty())?;
            let found = find(bytes);
            let (passed, byte) = (found.unwrap_or(bytes.len()), found.map(|at| bytes[at]));
            if keep && self.token.len() < LONGEST_TOKEN {
                self.token.extend_from_slice(&bytes[..passed]);
            }
            self.text.consume(passed);
            if byte.is_some() {
                return byte;
            }
        }
    }

    /// The first byte of the next token.
    pub fn peek(&mut self) -> Option<u8> {
        loop {
            match self.seek(false, |bytes| bytes.iter().position(|&byte| !is_blank(byte)))? {
                b'/' => drop(self.text.skip_until(b'\n').ok()?),
                byte => return Some(byte),
            }
        }
    }

    /// Consumes this bracket if it is next.
    pub fn take(&mut self, bracket: u8) -> Option<bool> {
        let is_next = self.peek()? == bracket;
        self.text.consume(is_next.into());
        Some(is_next)
    }

    /// The next word, or what lies between the next string's quotes.
    pub fn scalar(&mut self) -> Option<&[u8]> {
        self.token.clear();
        if !self.take(b'"')? {
            let ends_word = |&byte: &u8| is_blank(byte) || b"\"[]{}".contains(&byte);
            self.seek(true, |bytes| bytes.iter().position(ends_word))?;
            return Some(self.token.as_slice()).filter(|word| !word.is_empty());
        }
        while self.seek(true, |bytes| memchr::memchr2(b'"', b'\\', bytes))? == b'\\' {
            let mut escape = [0; 2];
            self.text.read_exact(&mut escape).ok()?;
            self.token.truncate(LONGEST_TOKEN);
            self.token.extend(escape);
        }
        self.text.consume(1);
        Some(&self.token)
    }

    /// The next string, with its escapes undone.
    pub fn name(&mut self) -> Option<String> {
        let text = String::from_utf8_lossy(self.scalar()?);
        let unescaped =
            text.contains('\\').then(|| serde_json::from_str(&format!("\"{text}\"")).ok());
        Some(unescaped.flatten().unwrap_or_else(|| text.into_owned()))
    }

    /// Passes over the next value without looking at its numbers.
    pub fn skip(&mut self) -> Option<()> {
        let (open, close) = match self.peek()? {
            b'[' => (b'[', b']'),
            b'{' => (b'{', b'}'),
            _ => return self.scalar().map(drop),
        };
        let mut depth = 0;
        loop {
            match self.seek(false, |bytes| memchr3(open, close, b'"', bytes))? {
                b'"' => self.scalar().map(drop)?,
                bracket => {
                    self.text.consume(1);
                    depth += if bracket == open { 1 } else { -1 };
                }
            }
            if depth == 0 {
                return Some(());
            }
        }
    }

    /// Gives each scalar of the next value in turn, through arrays of any depth. An object is empty.
    pub fn flatten(&mut self, mut each: impl FnMut(&[u8])) -> Option<()> {
        let mut depth = 0;
        loop {
            match self.peek()? {
                bracket @ (b'[' | b']') => {
                    self.text.consume(1);
                    depth += if bracket == b'[' { 1 } else { -1 };
                }
                b'{' => self.skip().map(|()| each(b""))?,
                _ => each(self.scalar()?),
            }
            if depth <= 0 {
                return Some(());
            }
        }
    }
}

fn is_blank(byte: u8) -> bool {
    byte <= b' ' || byte == b',' || byte == b':'
}
