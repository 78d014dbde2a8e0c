//! Workbooks, written by tests/fixtures/make.py, and gzip.

use std::io::Write;

use flate2::Compression;
use flate2::write::GzEncoder;

use crate::support::*;

fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = GzEncoder::new(Vec::new(), Compression::fast());
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}

#[test]
fn a_sheet_is_read_as_a_table() {
    let book = fixture("gauges.xlsx");
    let options = r#""column": "Q", "key": ["site", "date"], "missing": ["Ice"]"#;
    assert_reads(&book, options, &[1.234, NAN, 1e-7]);
    let numbers = read(&book, options).unwrap();
    let labels = ["A, 2024-01-31", "A, 2024-02-01T06:30:00", "B \"old\", 2024-01-31"];
    assert_eq!(numbers.keys.unwrap().labels(), labels);
    assert_eq!(
        numbers.account.facts[..2],
        ["sheet `Flows`", "column `Q (m3/s)` (header on line 3)"]
    );
    assert_reads(&book, r#""column": "H", "sheet": "flows", "where": {"site": "A"}"#, &[5.0, NAN]);
    assert_reads(&book, r#""column": 5, "header": false, "sheet": 2"#, &[5.0, NAN, 7.0]);
    assert_reads(&book, r#""column": "H", "sheet": "2024""#, &[8.0, 9.5]);
    assert_reads(&book, &format!(r#"{options}, "decimal": ",""#), &[1.234, NAN, 1e-7]);
    assert_reads(&book, r#""sheet": 3"#, &[8.0, 9.5]);
}

#[test]
fn a_workbook_that_leaves_a_doubt_is_refused() {
    let book = fixture("gauges.xlsx");
    assert_says(read(&book, r#""column": "H""#), &["`Flows`, `2024`", "`sheet`"]);
    assert_says(read(&book, r#""column": "H", "sheet": "Flow""#), &["`Flows`?"]);
    assert_says(read(&book, r#""column": "H", "sheet": 2024"#), &["3 sheets", "\"2024\""]);
    assert_says(read(&book, r#""column": "Q""#), &["line 5", "`Flows`", "missing = [\"Ice\"]"]);
    assert_says(read(&book, r#""column": "twice""#), &["line 4", "never calculated"]);
    assert_says(read(&book, r#""column": "Q", "delimiter": ",""#), &["no use with a workbook"]);
    assert_says(read(&book[..2000], r#""column": "Q""#), &["no .xlsx workbook"]);
}

#[test]
fn any_source_may_be_compressed_with_gzip() {
    let two_members = [gzip(b"t,Q\n1,1.5\n"), gzip(b"2,2.5\n")].concat();
    assert_reads(&two_members, r#""column": "Q""#, &[1.5, 2.5]);
    assert_reads(gzip(b"q = 3\n"), r#""regex": "q = (.*)""#, &[3.0]);
    assert_reads(gzip(&fixture("scalar.npy")), "", &[0.1]);
    for name in ["classic.nc", "netcdf4.nc"] {
        assert_reads(gzip(&fixture(name)), r#""variable": "total""#, &[2.5]);
    }
    let torn = &two_members[..two_members.len() - 6];
    assert_says(read(torn, r#""column": "Q""#), &["gzip", "written in full"]);
}

#[test]
fn the_placeholder_of_a_formula_is_not_its_value() {
    let book = fixture("formulas.xlsx");
    assert_says(read(&book, r#""column": "left""#), &["never calculated"]);
    assert_reads(&book, r#""column": "zero""#, &[0.0]);
    assert_reads(&book, r#""column": "given""#, &[2.0]);
}
