//! Standard output.

use std::io::{self, BufWriter, Write};

use kalinv_engine::error::{Error, Result};
use kalinv_engine::output::printable;

/// Prints text that may quote a user or a model.
pub fn print(text: &str) -> Result<()> {
    write_output(|output| output.write_all(printable(text).as_bytes()))
}

/// A reader that has left, as `head` does, is no error.
pub fn write_output(write: impl FnOnce(&mut dyn Write) -> io::Result<()>) -> Result<()> {
    let mut output = BufWriter::new(io::stdout().lock());
    match write(&mut output).and_then(|()| output.flush()) {
        Err(error) if error.kind() != io::ErrorKind::BrokenPipe => {
            Err(Error::Failed(format!("cannot write to standard output: {error}")))
        }
        _ => Ok(()),
    }
}
