//! A variable's numbers, masked and unpacked as the CF conventions say.

use netcdf_reader::masked::MaskParams;
use netcdf_reader::unpack::{SignParams, UnpackParams};
use netcdf_reader::{NcAttrValue, NcSliceInfo, NcSliceInfoElem, NcType, NcVariable};

use super::dataset::{Dataset, Variable};
use super::storage;
use crate::error::{Problem, counted, quote};
use crate::index::{self, Span};
use crate::limits::{self, Room};

const RANGE_ATTRIBUTES: [&str; 3] = ["valid_range", "valid_min", "valid_max"];

/// Reads only what `spans` keep. The text warns of values that the valid range took out, or
/// that are stored as one of the source's `missing` numbers and unpack to another.
pub fn read(
    dataset: &Dataset,
    variable: &Variable,
    spans: &[Span],
    room: Room,
    missing: &[f64],
) -> Result<(Vec<f64>, Option<String>), Problem> {
    let (count, metadata) = (room.admit(&index::shape_of(spans))?, &variable.metadata);
    if count == 0 {
        return Ok((Vec::new(), None));
    }
    // The library allocates as much again, and would abort if it could not.
    limits::reserve(&mut Vec::<[f64; 2]>::new(), count)?;
    let name = quote(&variable.path);
    let stored = dataset.hdf5.as_ref().and_then(|file| storage::Stored::of(file, &variable.path));
    if let Some(cause) = stored.as_ref().and_then(storage::Stored::misread_layout) {
        return Err(format!("the variable {name} {cause}").into());
    }
    let selection = |span: &Span| NcSliceInfoElem::Slice {
        start: span.start as u64,
        end: (span.start + (span.count - 1) * span.step + 1) as u64,
        step: span.step as u64,
    };
    let data = if spans.iter().map(|span| span.count as u64).eq(metadata.shape()) {
        dataset.file.read_variable_as_f64(&variable.path)
    } else {
        let slice = NcSliceInfo { selections: spans.iter().map(selection).collect() };
        dataset.file.read_variable_slice_as_f64(&variable.path, &slice)
    };
    let mut data = data.map_err(|error| {
        let cause = stored.as_ref().and_then(storage::Stored::unknown_compression);
        format!(
            "the variable {name} {}",
            cause.unwrap_or_else(|| format!("cannot be read as numbers: {error}"))
        )
    })?;
    if data.len() != count {
        return Err(format!("is damaged: {name} does not fill its dimensions").into());
    }

    // The stored values are tested for missing ones, and then unpacked.
    if let Some(fill) = default_fill(metadata) {
        data.mapv_inplace(|value| if value == fill { f64::NAN } else { value });
    }
    SignParams::from_variable(metadata).inspect(|sign| sign.apply(&mut data));
    let (mask, packing) =
        (MaskParams::from_variable(metadata), UnpackParams::from_variable(metadata));
    let mut warning = None;
    if let Some(mask) = mask {
        MaskParams { valid_min: None, valid_max: None, ..mask.clone() }.apply(&mut data);
        let [low, high] = stored_range(metadata, &mask, packing);
        let outside = data.iter_mut().filter(|value| **value < low || **value > high);
        let count = outside.map(|value| *value = f64::NAN).count();
        let attribute = RANGE_ATTRIBUTES.iter().filter(|name| metadata.attribute(name).is_some());
        warning = (count > 0).then(|| {
            let attribute = attribute.copied().collect::<Vec<_>>().join("` and `");
            let units = packing.map_or(String::new(), |packing| {
                let [low, high] = [low, high].map(|end| (end * packing.scale_factor + packing.add_offset) as f32);
                format!(", for it comes to {low} to {high} once unpacked. If that is not meant, correct or remove it")
            });
            format!("the `{attribute}` of {name} marks {} as missing{units}", counted(count, "value"))
        });
    }
    let stored = missing.iter().filter(|_| packing.is_some());
    let stored: Vec<_> = stored
        .filter_map(|&number| Some((number, data.iter().position(|&value| value == number)?)))
        .collect();
    packing.inspect(|packing| packing.apply(&mut data));
    let unpacked =
        stored.into_iter().filter_map(|(number, at)| Some((number, *data.iter().nth(at)?)));
    let kept = unpacked.into_iter().find(|(_, value)| !missing.contains(value));
    let warning = warning.or(kept.map(|(number, value)| {
        format!(
            "`missing` is compared with unpacked values, so those of {name} that are stored as {number} \
             are kept; to leave them out, list {value}"
        )
    }));
    Ok((data.iter().copied().collect(), warning))
}

/// A warning, if an attribute that would change the numbers is text, and so has no effect.
pub fn attribute_in_text(variable: &Variable) -> Option<String> {
    let mut names =
        ["scale_factor", "add_offset", "missing_value"].into_iter().chain(RANGE_ATTRIBUTES);
    let text = |name| Some((name, variable.metadata.attribute(name)?.value.as_string()?));
    names.find_map(text).map(|(attribute, text)| {
        let (name, text) = (quote(&variable.path), quote(&text));
        format!("the `{attribute}` of {name} is the text {text}, and is not applied; write it as a number")
    })
}

/// The valid range in stored units. CF wants it so, in the stored type; many files give it in
/// unpacked units, which shows in its being a float.
fn stored_range(
    metadata: &NcVariable,
    mask: &MaskParams,
    packing: Option<UnpackParams>,
) -> [f64; 2] {
    let range =
        [mask.valid_min.unwrap_or(f64::NEG_INFINITY), mask.valid_max.unwrap_or(f64::INFINITY)];
    let attribute = RANGE_ATTRIBUTES.iter().find_map(|name| metadata.attribute(name));
    let is_float = attribute.is_some_and(|found| {
        matches!(found.value, NcAttrValue::Floats(_) | NcAttrValue::Doubles(_))
    });
    let is_packed = !matches!(metadata.dtype, NcType::Float | NcType::Double);
    let Some(packing) = packing.filter(|_| is_float && is_packed) else { return range };
    let mut packed = range.map(|end| (end - packing.add_offset) / packing.scale_factor);
    packed.sort_by(f64::total_cmp);
    // Whole numbers that the type could not hold once packed are stored ones after all.
    let reach = 256_f64.powi(metadata.dtype.size().unwrap_or(8) as i32);
    let are_whole = range.iter().all(|end| end.is_infinite() || end.fract() == 0.0);
    let is_held = |ends: &[f64; 2]| ends.iter().all(|end| end.is_infinite() || end.abs() <= reach);
    if are_whole && is_held(&range) && !is_held(&packed) {
        range
    } else {
        [packed[0] - 0.5, packed[1] + 0.5]
    }
}

/// What a cell that was never written holds (NC_FILL_* in netcdf.h). Bytes have too few values to
/// spare one.
fn default_fill(metadata: &NcVariable) -> Option<f64> {
    match metadata.dtype {
        // No real quantity is this large, so it is missing even beside a `_FillValue`.
        NcType::Float | NcType::Double => Some(9.969_209_968_386_869e36),
        _ if metadata.attribute("_FillValue").is_some() => None,
        NcType::Short => Some(-32_767.0),
        NcType::UShort => Some(65_535.0),
        NcType::Int => Some(-2_147_483_647.0),
        NcType::UInt => Some(4_294_967_295.0),
        NcType::Int64 => Some((i64::MIN + 2) as f64),
        NcType::UInt64 => Some((u64::MAX - 1) as f64),
        _ => None,
    }
}
