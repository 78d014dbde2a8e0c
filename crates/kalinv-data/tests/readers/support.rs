//! Files in scratch folders, and short ways to read them.

use std::fmt::{Debug, Display};
use std::path::{Path, PathBuf};

use kalinv_data::{Error, FileSource, Files, Numbers, Purpose, Template, Wanted, read_answer};
use kalinv_protocol::{Request, Value};
use tempfile::TempDir;

pub const NAN: f64 = f64::NAN;

pub fn folder(files: &[(&str, &[u8])]) -> TempDir {
    let folder = tempfile::tempdir().unwrap();
    for (name, bytes) in files {
        std::fs::write(folder.path().join(name), bytes).unwrap();
    }
    folder
}

pub fn fixture(name: &str) -> Vec<u8> {
    std::fs::read(Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures").join(name)).unwrap()
}

/// A source for the file `data`, from the members of a JSON object.
pub fn source(options: &str) -> FileSource {
    let comma = if options.is_empty() { "" } else { "," };
    serde_json::from_str(&format!(r#"{{"file": "data"{comma}{options}}}"#)).unwrap()
}

pub fn read(bytes: impl AsRef<[u8]>, options: &str) -> Result<Numbers, Error> {
    read_in(folder(&[("data", bytes.as_ref())]).path(), options)
}

pub fn read_in(folder: &Path, options: &str) -> Result<Numbers, Error> {
    Files::new(folder).read(&source(options), Purpose::default())
}

/// An output's values in the order of its data. Each is a file with its options.
pub fn paired(
    (data, data_options): (impl AsRef<[u8]>, &str),
    (output, options): (impl AsRef<[u8]>, &str),
) -> Result<Vec<f64>, String> {
    let Numbers { values, keys, axes, .. } = read(data, data_options).unwrap();
    source(options).validate_output(keys.is_some()).map_err(|error| error.to_string())?;
    let observed = values.iter().map(|value| !value.is_nan()).collect();
    let wanted = Wanted { name: "q".into(), observed, source: Some(source(options)), keys, axes };
    let answer = read_answer(folder(&[("data", output.as_ref())]).path(), &[wanted], None);
    answer.map(|answer| answer.outputs).map_err(|error| error.to_string())
}

/// An output, with `x` for each value that is observed and `.` for each that is not.
pub fn wanted(name: &str, observed: &str) -> Wanted {
    let observed = observed.chars().map(|c| c == 'x').collect();
    Wanted { name: name.into(), observed, ..Wanted::default() }
}

pub fn request() -> Request {
    let mut request = Request::default();
    (request.seed, request.iteration, request.member) = (77, 3, 5);
    request.parameters.extend([
        ("Kx".to_owned(), Value::Number(0.1 + 0.2)),
        ("tiny".to_owned(), Value::Number(-1.234_567_89e-12)),
        ("steps".to_owned(), Value::Integer(40)),
        ("modes".to_owned(), Value::Vector(vec![1.0, -2.5])),
        ("k-y".to_owned(), Value::Number(123_456.789)),
    ]);
    request
}

pub fn render(template: impl AsRef<[u8]>, request: &Request) -> Result<Vec<u8>, Error> {
    let folder = folder(&[("in.html", template.as_ref())]);
    let file: PathBuf = folder.path().join("in.html");
    Template::load(&file, request)?.render(request)
}

pub fn utf16(text: &str, big_endian: bool) -> Vec<u8> {
    let bytes = if big_endian { u16::to_be_bytes } else { u16::to_le_bytes };
    text.encode_utf16().flat_map(bytes).collect()
}

/// Compares as text, in which NaN equals NaN.
#[track_caller]
pub fn assert_same(found: &[f64], expected: &[f64]) {
    assert_eq!(format!("{found:?}"), format!("{expected:?}"));
}

#[track_caller]
pub fn assert_reads(bytes: impl AsRef<[u8]>, options: &str, expected: &[f64]) {
    let found = read(&bytes, options).map(|numbers| numbers.values);
    let text = String::from_utf8_lossy(&bytes.as_ref()[..bytes.as_ref().len().min(300)]);
    // Compared as text, in which NaN equals NaN.
    assert_eq!(format!("{found:?}"), format!("Ok({expected:?})"), "{options} of {text:?}");
}

#[track_caller]
pub fn assert_says<T: Debug, E: Display>(result: Result<T, E>, parts: &[&str]) {
    let message = match result {
        Ok(value) => panic!("expected an error with {parts:?}, got {value:?}"),
        Err(error) => error.to_string(),
    };
    for part in parts {
        assert!(message.contains(part), "{part:?} is not in: {message}");
    }
}
