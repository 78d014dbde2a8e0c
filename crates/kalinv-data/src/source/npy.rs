//! NumPy's .npy arrays.

use std::io::Read;

use npyz::{DType, Endianness, NpyHeader, Order, TypeChar};

use crate::error::Problem;
use crate::file::{BLOCK, Input};
use crate::limits::{self, Room};
use crate::numbers::Reading;

/// Real headers of plain arrays are under 1 KiB.
const LONGEST_HEADER: usize = 4096;

pub fn recognizes(head: &[u8]) -> bool {
    head.starts_with(b"\x93NUMPY")
}

pub fn read(input: &Input, room: Room) -> Result<Reading, Problem> {
    let (header, start) = header(&input.head)?;
    let shape: Vec<usize> = header.shape().iter().map(|&length| length as usize).collect();
    let count = room.admit(&shape)?;
    let dtype = header.dtype();
    let unsupported = || format!("has the dtype {}; save it with .astype(float)", dtype.descr());
    let DType::Plain(element) = &dtype else {
        return Err(unsupported().into());
    };
    let size = element.size_field() as usize;
    let convert = converter(element.type_char(), size).ok_or_else(unsupported)?;
    let end = start + (count * size) as u64;
    if input.len < end {
        return Err(format!("has {} of its {end} bytes; was it written in full?", input.len).into());
    }

    let mut values = Vec::new();
    limits::reserve(&mut values, count)?;
    let (mut reader, mut buffer) = (input.reader(start..end), vec![0; BLOCK.min(count * size)]);
    while values.len() < count {
        let block = &mut buffer[..BLOCK.min((count - values.len()) * size)];
        reader.read_exact(block)?;
        if element.endianness() == Endianness::Big {
            block.chunks_exact_mut(size).for_each(<[u8]>::reverse);
        }
        convert(block, &mut values);
    }
    if header.order() == Order::Fortran && shape.len() > 1 {
        values = to_row_major(&values, &shape);
    }
    let mut reading = Reading::of(values, shape);
    if recognizes(&input.bytes(end..input.len.min(end + 6))?) {
        let warning =
            "it holds several arrays, and only the first is read; save them stacked as one";
        reading.numbers.account.warnings.push(warning.into());
    }
    Ok(reading)
}

/// The header, and the offset of the data. npyz trusts the header's length, its nesting and the
/// product of its shape, so they are checked first.
fn header(head: &[u8]) -> Result<(NpyHeader, u64), Problem> {
    let (start, length) = match *head.get(6..).unwrap_or_default() {
        [1, _, a, b, ..] => (10, usize::from(u16::from_le_bytes([a, b]))),
        [_, _, a, b, c, d, ..] => (12, u32::from_le_bytes([a, b, c, d]) as usize),
        _ => (0, usize::MAX),
    };
    let text = head[start..].get(..length).filter(|text| text.len() <= LONGEST_HEADER);
    let text = String::from_utf8_lossy(text.ok_or("has a damaged .npy header")?);
    if text.matches(['(', '[', '{']).count() > 3 {
        return Err("holds records, not plain numbers; save one field with .astype(float)".into());
    }
    let tuple = text.split(['(', ')']).nth(1).unwrap_or_default();
    let lengths = tuple.split(',').filter_map(|length| length.trim().parse::<usize>().ok());
    limits::count_values(&lengths.map(|length| length.max(1)).collect::<Vec<_>>())?;
    let header = NpyHeader::from_reader(head);
    Ok((
        header.map_err(|error| format!("has a damaged .npy header: {error}"))?,
        (start + length) as u64,
    ))
}

type Converter = fn(&[u8], &mut Vec<f64>);

/// Appends a block of little-endian elements.
fn converter(kind: TypeChar, size: usize) -> Option<Converter> {
    macro_rules! from {
        ($element:ty) => {
            from!($element, |x| x as f64)
        };
        ($element:ty, $widen:expr) => {
            |block, values| {
                let elements = block.as_chunks().0.iter();
                values.extend(elements.map(|&bytes| <$element>::from_le_bytes(bytes)).map($widen))
            }
        };
    }
    Some(match (kind, size) {
        (TypeChar::Float, 8) => from!(f64, |x| x),
        (TypeChar::Float, 4) => from!(f32),
        (TypeChar::Float, 2) => from!(u16, half),
        (TypeChar::Int, 8) => from!(i64),
        (TypeChar::Int, 4) => from!(i32),
        (TypeChar::Int, 2) => from!(i16),
        (TypeChar::Int, 1) => from!(i8),
        (TypeChar::Uint, 8) => from!(u64),
        (TypeChar::Uint, 4) => from!(u32),
        (TypeChar::Uint, 2) => from!(u16),
        (TypeChar::Uint | TypeChar::Bool, 1) => from!(u8),
        _ => return None,
    })
}

/// IEEE 754 binary16.
fn half(bits: u16) -> f64 {
    let fraction = f64::from(bits & 0x3ff);
    let magnitude = match i32::from(bits >> 10 & 0x1f) {
        0 => fraction * 2_f64.powi(-24),
        31 if fraction == 0.0 => f64::INFINITY,
        31 => f64::NAN,
        exponent => (1024.0 + fraction) * 2_f64.powi(exponent - 25),
    };
    if bits >> 15 == 1 { -magnitude } else { magnitude }
}

fn to_row_major(values: &[f64], shape: &[usize]) -> Vec<f64> {
    let column_major = |mut rest: usize| {
        shape.iter().rfold(0, |offset, &length| {
            let position = rest % length;
            rest /= length;
            offset * length + position
        })
    };
    (0..values.len()).map(|offset| values[column_major(offset)]).collect()
}
