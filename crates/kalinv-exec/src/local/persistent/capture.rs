//! Sorts what a persistent model writes during one run into that run's files.

use std::fs::{self, File};
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use kalinv_protocol::{OUTPUT_FILE, STDERR_FILE, STDOUT_FILE};

use super::line::{Line, Verdict};
use crate::Error;
use crate::local::files::{file_error, open_log};

/// Holds no file open between calls, and no more of a line than it was just given.
pub(super) struct Capture {
    folder: PathBuf,
    line: Line,
    /// Whether the start of the current line is in the output file.
    streaming: bool,
    /// `Text` until the answer's line has ended.
    verdict: Verdict,
    answered_twice: bool,
}

/// Nothing ties an answer to its request but their order, so one too many must end the batch.
pub(super) fn surplus_answer(folder: &Path) -> Error {
    Error::Settings(format!(
        "the persistent model gave more than one answer to a request (see {}), so answers could \
         be taken for the wrong runs. Make it write one line with \"outputs\" or \"error\" for \
         each request, and start the calibration afresh",
        folder.display()
    ))
}

impl Capture {
    pub fn new(folder: &Path) -> Self {
        Self {
            folder: folder.to_owned(),
            line: Line::default(),
            streaming: false,
            verdict: Verdict::Text,
            answered_twice: false,
        }
    }

    /// Stores the next bytes of each stream, and tells whether the answer is complete.
    pub fn store(&mut self, stdout: &[u8], stderr: &[u8]) -> Result<Verdict, Error> {
        self.sort(stdout)
            .and_then(|()| self.append(STDERR_FILE, stderr))
            .map_err(|error| file_error(&self.folder, &error))?;
        if self.answered_twice { Err(surplus_answer(&self.folder)) } else { Ok(self.verdict) }
    }

    fn sort(&mut self, stdout: &[u8]) -> io::Result<()> {
        let mut text = Vec::new();
        for piece in stdout.split_inclusive(|&byte| byte == b'\n') {
            self.line.scan(piece);
            let ended = piece.ends_with(b"\n").then(|| std::mem::take(&mut self.line).verdict());
            let may_be_answer = ended.map_or(self.line.may_be_answer(), |is| is != Verdict::Text);
            if self.verdict != Verdict::Text {
                self.answered_twice |=
                    self.verdict == Verdict::Answer && ended == Some(Verdict::Answer);
                text.extend(piece);
            } else if may_be_answer {
                self.stream(piece)?;
                self.verdict = ended.unwrap_or(Verdict::Text);
            } else {
                if std::mem::take(&mut self.streaming) {
                    self.move_stream_to_log()?;
                }
                text.extend(piece);
            }
        }
        self.append(STDOUT_FILE, &text)
    }

    fn stream(&mut self, piece: &[u8]) -> io::Result<()> {
        match std::mem::replace(&mut self.streaming, true) {
            true => self.append(OUTPUT_FILE, piece),
            false => fs::write(self.folder.join(OUTPUT_FILE), piece),
        }
    }

    fn move_stream_to_log(&self) -> io::Result<()> {
        let output = self.folder.join(OUTPUT_FILE);
        io::copy(&mut File::open(&output)?, &mut open_log(&self.folder.join(STDOUT_FILE))?)?;
        fs::remove_file(output)
    }

    fn append(&self, name: &str, bytes: &[u8]) -> io::Result<()> {
        if bytes.is_empty() {
            return Ok(());
        }
        open_log(&self.folder.join(name))?.write_all(bytes)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_answer_is_taken_from_among_other_lines_in_pieces_of_any_size() {
        let (before, answer) = ("hello\n{\"step\": 1}\n{ oops\n", "{\"outputs\": {\"y\": 1}}\n");
        let stream = format!("{before}{answer}bye\n");
        for size in 1..=stream.len() {
            let folder = tempfile::tempdir().unwrap();
            let mut capture = Capture::new(folder.path());
            let verdicts = stream.as_bytes().chunks(size).map(|piece| capture.store(piece, b""));
            assert_eq!(verdicts.map(Result::unwrap).last(), Some(Verdict::Answer));
            let read = |name| fs::read_to_string(folder.path().join(name)).unwrap();
            assert_eq!(read(OUTPUT_FILE), answer);
            assert_eq!(read(STDOUT_FILE), format!("{before}bye\n"));
        }
    }
}
