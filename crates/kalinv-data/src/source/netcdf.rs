//! Variables of NetCDF files, classic and NetCDF-4.

use std::path::Path;

use netcdf_reader::masked::MaskParams;
use netcdf_reader::unpack::{SignParams, UnpackParams};
use netcdf_reader::{NcFile, NcGroup, NcSliceInfo, NcSliceInfoElem, NcType, NcVariable};

use super::numbers::Reading;
use super::{FileSource, index};
use crate::error::{Problem, quote};
use crate::limits;
use crate::names::{Names, suggestion};

pub fn recognizes(head: &[u8]) -> bool {
    matches!(head, [b'C', b'D', b'F', 1 | 2 | 5, ..] | [0x89, b'H', b'D', b'F', ..])
}

pub fn read(path: &Path, source: &FileSource) -> Result<Reading, Problem> {
    let unreadable = |error| format!("cannot be read as NetCDF: {error}");
    let file = NcFile::open(path).map_err(unreadable)?;
    let mut variables = Vec::new();
    list(file.root_group().map_err(unreadable)?, "", &mut variables);
    let names = Names::new(variables.iter().map(|(name, _)| name.as_str()));
    let Some(name) = &source.variable else {
        let found = suggestion("", names.list());
        return Err(format!("is a NetCDF file, so it needs a `variable`{found}").into());
    };
    let (name, variable) = &variables[names.find("variable", name.trim_start_matches('/'))?];

    let shape: Vec<_> = variable.shape().iter().map(|&length| length as usize).collect();
    let spans = index::spans(source.index.as_deref(), &shape)?;
    let shape = index::shape_of(&spans);
    let count = limits::count_values(&shape)?;
    if count == 0 {
        return Ok(Reading::of(Vec::new(), shape));
    }
    let selection = |span: &index::Span| NcSliceInfoElem::Slice {
        start: span.start as u64,
        end: (span.start + (span.count - 1) * span.step + 1) as u64,
        step: span.step as u64,
    };
    let slice = NcSliceInfo { selections: spans.iter().map(selection).collect() };
    let stored = match source.index {
        Some(_) => file.read_variable_slice_as_f64(name, &slice),
        None => file.read_variable_as_f64(name),
    };
    let mut data = stored.map_err(|error| {
        format!("the variable {} cannot be read as numbers: {error}", quote(name))
    })?;
    if data.len() != count {
        return Err(format!("is damaged: {} does not fill its dimensions", quote(name)).into());
    }

    // The CF conventions test the stored values for missing ones, and then unpack.
    if let Some(fill) = default_fill(variable) {
        data.mapv_inplace(|value| if value == fill { f64::NAN } else { value });
    }
    SignParams::from_variable(variable).inspect(|sign| sign.apply(&mut data));
    MaskParams::from_variable(variable).inspect(|mask| mask.apply(&mut data));
    UnpackParams::from_variable(variable).inspect(|packing| packing.apply(&mut data));
    Ok(Reading::of(data.iter().copied().collect(), shape))
}

/// Every variable with its path, as `ocean/T`.
fn list<'a>(group: &'a NcGroup, prefix: &str, found: &mut Vec<(String, &'a NcVariable)>) {
    found.extend(group.variables.iter().map(|v| (format!("{prefix}{}", v.name), v)));
    for inner in &group.groups {
        list(inner, &format!("{prefix}{}/", inner.name), found);
    }
}

/// What a cell that was never written holds (NC_FILL_* in netcdf.h). Bytes have too few values
/// to spare one, so the NetCDF guide has readers assume none.
fn default_fill(variable: &NcVariable) -> Option<f64> {
    match variable.dtype {
        // No real quantity is this large, so it is missing even beside a `_FillValue`.
        NcType::Float | NcType::Double => Some(9.969_209_968_386_869e36),
        _ if variable.attribute("_FillValue").is_some() => None,
        NcType::Short => Some(-32_767.0),
        NcType::UShort => Some(65_535.0),
        NcType::Int => Some(-2_147_483_647.0),
        NcType::UInt => Some(4_294_967_295.0),
        NcType::Int64 => Some((i64::MIN + 2) as f64),
        NcType::UInt64 => Some((u64::MAX - 1) as f64),
        _ => None,
    }
}
