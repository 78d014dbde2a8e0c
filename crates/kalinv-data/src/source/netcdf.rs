//! Variables of NetCDF files, classic and NetCDF-4.

use std::path::Path;

use netcdf_reader::masked::MaskParams;
use netcdf_reader::unpack::{SignParams, UnpackParams};
use netcdf_reader::{NcFile, NcGroup, NcSliceInfo, NcSliceInfoElem, NcType, NcVariable};

use super::calendar::TimeAxis;
use super::index::{self, Span};
use super::keys::canonical_float;
use super::numbers::Reading;
use super::{FileSource, Keys};
use crate::error::{Problem, quote};
use crate::limits;
use crate::names::{Names, suggestion};

struct Variable<'a> {
    file: &'a NcFile,
    /// As `ocean/T`.
    path: String,
    metadata: &'a NcVariable,
}

pub fn recognizes(head: &[u8]) -> bool {
    matches!(head, [b'C', b'D', b'F', 1 | 2 | 5, ..] | [0x89, b'H', b'D', b'F', ..])
}

pub fn read(path: &Path, source: &FileSource) -> Result<Reading, Problem> {
    let unreadable = |error| format!("cannot be read as NetCDF: {error}");
    let file = NcFile::open(path).map_err(unreadable)?;
    let mut variables = Vec::new();
    list(&file, file.root_group().map_err(unreadable)?, "", &mut variables);
    let names = Names::new(variables.iter().map(|variable| variable.path.as_str()));
    let find =
        |name: &str| names.find("variable", name.trim_start_matches('/')).map(|at| &variables[at]);
    let Some(name) = &source.variable else {
        let found = suggestion("", names.list());
        return Err(format!("is a NetCDF file, so it needs a `variable`{found}").into());
    };
    let variable = find(name)?;

    let shape: Vec<_> = variable.metadata.shape().iter().map(|&length| length as usize).collect();
    let spans = index::spans(source.index.as_deref(), &shape)?;
    let mut reading = Reading::of(variable.values(&spans)?, index::shape_of(&spans));
    if let Some(key) = &source.key {
        reading.numbers.keys = Some(Keys::of(key, find(key)?.keys_for(variable, &spans)?));
    }
    Ok(reading)
}

fn list<'a>(file: &'a NcFile, group: &'a NcGroup, prefix: &str, found: &mut Vec<Variable<'a>>) {
    for metadata in &group.variables {
        found.push(Variable { file, path: format!("{prefix}{}", metadata.name), metadata });
    }
    for inner in &group.groups {
        list(file, inner, &format!("{prefix}{}/", inner.name), found);
    }
}

impl Variable<'_> {
    /// Reads only what `spans` keep.
    fn values(&self, spans: &[Span]) -> Result<Vec<f64>, Problem> {
        let count = limits::count_values(&index::shape_of(spans))?;
        if count == 0 {
            return Ok(Vec::new());
        }
        let selection = |span: &Span| NcSliceInfoElem::Slice {
            start: span.start as u64,
            end: (span.start + (span.count - 1) * span.step + 1) as u64,
            step: span.step as u64,
        };
        let is_whole = spans.iter().map(|span| span.count as u64).eq(self.metadata.shape());
        let stored = if is_whole {
            self.file.read_variable_as_f64(&self.path)
        } else {
            let slice = NcSliceInfo { selections: spans.iter().map(selection).collect() };
            self.file.read_variable_slice_as_f64(&self.path, &slice)
        };
        let name = quote(&self.path);
        let mut data = stored
            .map_err(|error| format!("the variable {name} cannot be read as numbers: {error}"))?;
        if data.len() != count {
            return Err(format!("is damaged: {name} does not fill its dimensions").into());
        }

        // The CF conventions test the stored values for missing ones, and then unpack.
        if let Some(fill) = self.default_fill() {
            data.mapv_inplace(|value| if value == fill { f64::NAN } else { value });
        }
        SignParams::from_variable(self.metadata).inspect(|sign| sign.apply(&mut data));
        MaskParams::from_variable(self.metadata).inspect(|mask| mask.apply(&mut data));
        UnpackParams::from_variable(self.metadata).inspect(|packing| packing.apply(&mut data));
        Ok(data.iter().copied().collect())
    }

    /// What a cell that was never written holds (NC_FILL_* in netcdf.h). Bytes have too few
    /// values to spare one.
    fn default_fill(&self) -> Option<f64> {
        match self.metadata.dtype {
            // No real quantity is this large, so it is missing even beside a `_FillValue`.
            NcType::Float | NcType::Double => Some(9.969_209_968_386_869e36),
            _ if self.metadata.attribute("_FillValue").is_some() => None,
            NcType::Short => Some(-32_767.0),
            NcType::UShort => Some(65_535.0),
            NcType::Int => Some(-2_147_483_647.0),
            NcType::UInt => Some(4_294_967_295.0),
            NcType::Int64 => Some((i64::MIN + 2) as f64),
            NcType::UInt64 => Some((u64::MAX - 1) as f64),
            _ => None,
        }
    }

    /// This coordinate at each value that `spans` keep of `variable`, in canonical spelling.
    fn keys_for(&self, variable: &Variable, spans: &[Span]) -> Result<Vec<String>, Problem> {
        let is_along = |dimension: &netcdf_reader::NcDimension| matches!(&self.metadata.dimensions[..], [own] if own.name == dimension.name && own.size == dimension.size);
        let shape = index::shape_of(spans);
        let along = variable.metadata.dimensions.iter().position(is_along).map(|axis| spans[axis]);
        let Some(span) = along.filter(|span| span.count == shape.iter().product::<usize>()) else {
            let (key, name) = (quote(&self.path), quote(&variable.path));
            return Err(format!(
                "the `key` {key} must have one entry for each value of {name}, whose shape is \
                 {shape:?}; choose one place in its other dimensions with `index`, as \":, 0\""
            )
            .into());
        };
        let text = |name| self.metadata.attribute(name).and_then(|found| found.value.as_string());
        let axis =
            TimeAxis::parse(&text("units").unwrap_or_default(), text("calendar").as_deref())?;
        let spell = |value: f64| match &axis {
            Some(axis) => axis.date(value),
            // 0.1 in single precision is meant as 0.1.
            None if self.metadata.dtype == NcType::Float => {
                canonical_float((value as f32).to_string().parse().ok()?)
            }
            None => canonical_float(value),
        };
        Ok(self
            .values(&[span])?
            .into_iter()
            .map(|value| spell(value).unwrap_or_default())
            .collect())
    }
}
