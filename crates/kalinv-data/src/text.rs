//! Bytes to text: encodings and line ends.

use std::borrow::Cow;
use std::path::Path;

use encoding_rs::{Encoding, UTF_16BE, UTF_16LE, WINDOWS_1252};

use crate::error::{Error, Problem};
use crate::file::BLOCK;

/// Decodes a text file such as the config, whatever its encoding, with `\n` line ends.
pub fn decode_text(bytes: &[u8], file: &Path) -> Result<String, Error> {
    decode(bytes, None).map(Cow::into_owned).map_err(|problem| problem.in_file(file))
}

/// Bytes that are not Unicode are read in the code page `legacy`, by default Windows-1252.
pub(crate) fn decode<'a>(
    bytes: &'a [u8],
    legacy: Option<&'static Encoding>,
) -> Result<Cow<'a, str>, Problem> {
    refuse_binary(bytes)?;
    let units = Units::of(bytes);
    let mut text = unix_lines(units.decode(&bytes[units.mark..], legacy));
    if text.ends_with(is_padding) {
        text = text.trim_end_matches(is_padding).to_owned().into();
    }
    match text.find('\0') {
        Some(at) => Err(Problem::at(line_of(&text, at), "holds a zero byte, so it is not text")),
        None => Ok(text),
    }
}

/// The common code page, if any, in which a file's start spells the names that are not ASCII.
pub(crate) fn code_page_spelling<'a>(
    head: &[u8],
    names: impl Iterator<Item = &'a str>,
) -> Option<&'static Encoding> {
    use encoding_rs::*;
    let names: Vec<_> = names.filter(|name| !name.is_ascii()).collect();
    let head = &head[..head.len().min(BLOCK)];
    // The start may end within a character.
    if names.is_empty() || str::from_utf8(head).err()?.error_len().is_none() {
        return None;
    }
    let western = [WINDOWS_1252, WINDOWS_1250, WINDOWS_1251, WINDOWS_1253, WINDOWS_1254, MACINTOSH];
    western.into_iter().chain([SHIFT_JIS, GBK, BIG5, EUC_KR]).find(|page| {
        let text = page.decode_without_bom_handling(head).0;
        names.iter().all(|name| text.contains(name))
    })
}

/// DOS's end-of-file mark, and the zeros that fill a fixed-size record.
fn is_padding(c: char) -> bool {
    c == '\0' || c == '\x1a'
}

/// The line, from 1, of a byte.
pub(crate) fn line_of(text: &str, offset: usize) -> usize {
    1 + text.bytes().take(offset).filter(|&byte| byte == b'\n').count()
}

pub(crate) fn refuse_binary(bytes: &[u8]) -> Result<(), Problem> {
    const FORMATS: [(&[u8], &str); 7] = [
        (b"PK\x03\x04", "a workbook, .npz or other zip archive"),
        (b"\xd0\xcf\x11\xe0", "an old or encrypted Excel workbook; save it as .xlsx or CSV"),
        (b"\x1f\x8b", "compressed with gzip; unpack it first"),
        (b"BZh91AY", "compressed with bzip2; unpack it, or use gzip"),
        (b"\xfd7zXZ", "compressed with xz; unpack it, or use gzip"),
        (b"\x28\xb5\x2f\xfd", "compressed with zstd; unpack it, or use gzip"),
        (b"PAR1\x15", "a Parquet file; save the table as CSV"),
    ];
    match FORMATS.iter().find(|(magic, _)| bytes.starts_with(magic)) {
        Some((_, what)) => Err(format!("is not text but {what}").into()),
        None => Ok(()),
    }
}

pub(crate) fn unix_lines(text: Cow<'_, str>) -> Cow<'_, str> {
    if !text.contains('\r') {
        return text;
    }
    // Python's csv module on Windows ends its lines with CR CR LF.
    text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace('\r', "\n").into()
}

/// The code units of a text file.
#[derive(Clone, Copy)]
pub(crate) struct Units {
    /// In bytes: 1, 2 or 4.
    pub width: usize,
    big_endian: bool,
    /// The length of the byte-order mark.
    pub mark: usize,
}

impl Units {
    /// Judged by the byte-order mark, or else by the zeros that ASCII leaves in wide units.
    pub fn of(head: &[u8]) -> Self {
        let (width, big_endian, mark) = match head {
            [0xef, 0xbb, 0xbf, 0xef, 0xbb, 0xbf, ..] => (1, false, 6),
            [0xef, 0xbb, 0xbf, ..] => (1, false, 3),
            [0xff, 0xfe, 0, 0, ..] => (4, false, 4),
            [0, 0, 0xfe, 0xff, ..] => (4, true, 4),
            [0xff, 0xfe, ..] => (2, false, 2),
            [0xfe, 0xff, ..] => (2, true, 2),
            [1..=255, 0, 0, 0, 1..=255, 0, 0, 0, ..] => (4, false, 0),
            [0, 0, 0, 1..=255, 0, 0, 0, 1..=255, ..] => (4, true, 0),
            [1..=255, 0, 1..=255, 0, ..] => (2, false, 0),
            [0, 1..=255, 0, 1..=255, ..] => (2, true, 0),
            _ => (1, false, 0),
        };
        Self { width, big_endian, mark }
    }

    /// The value of one unit.
    pub fn code(self, unit: &[u8]) -> u32 {
        let append = |code: u32, &byte: &u8| code << 8 | u32::from(byte);
        if self.big_endian { unit.iter().fold(0, append) } else { unit.iter().rfold(0, append) }
    }

    /// Decodes bytes from after the mark.
    pub fn decode<'a>(self, bytes: &'a [u8], legacy: Option<&'static Encoding>) -> Cow<'a, str> {
        let encoding = match (self.width, self.big_endian) {
            (1, _) => match str::from_utf8(bytes) {
                Ok(text) => return text.into(),
                Err(_) if self.mark > 0 => encoding_rs::UTF_8,
                Err(_) => legacy.unwrap_or(WINDOWS_1252),
            },
            (2, false) => UTF_16LE,
            (2, true) => UTF_16BE,
            _ => {
                let letter = |unit| char::from_u32(self.code(unit)).unwrap_or('\u{fffd}');
                return bytes.chunks_exact(4).map(letter).collect();
            }
        };
        encoding.decode_without_bom_handling(bytes).0
    }
}
