//! .npy and NetCDF files, written by tests/fixtures/make.py.

use kalinv_data::{Files, Purpose, Room};

use crate::support::*;

const NETCDF: [&str; 3] = ["classic.nc", "cdf5.nc", "netcdf4.nc"];

fn counting() -> Vec<f64> {
    (0..24).map(f64::from).collect()
}

#[test]
fn npy_is_read_row_by_row_whatever_its_layout() {
    for name in ["f8.npy", "f4_big_fortran.npy", "f2.npy", "i8.npy", "u2_big.npy"] {
        let numbers = read(fixture(name), "").unwrap();
        assert_eq!((numbers.values, numbers.shape), (counting(), vec![2, 3, 4]), "{name}");
    }
    assert_reads(fixture("scalar.npy"), "", &[0.1]);
    assert_reads(fixture("f8.npy"), r#""index": "-1, ::2, 1:3""#, &[13.0, 14.0, 21.0, 22.0]);
}

#[test]
fn a_faulty_npy_is_refused_before_anything_is_allocated() {
    assert_says(read(fixture("complex.npy"), ""), &["c16", "astype"]);
    let mut bytes = fixture("f8.npy");
    assert_says(read(&bytes[..200], ""), &["200 of its 320 bytes"]);
    let at = bytes.iter().position(|&byte| byte == b'(').unwrap();
    let shape = b"(9999999999, 99999999999), }";
    bytes[at..at + shape.len()].copy_from_slice(shape);
    assert_says(read(bytes, ""), &["limit"]);
}

#[test]
fn netcdf_variables_are_read_whole_or_by_index() {
    for file in NETCDF.map(fixture) {
        assert_reads(&file, r#""variable": "t""#, &counting());
        assert_reads(&file, r#""variable": "total""#, &[2.5]);
        let part = read(&file, r#""variable": "T", "index": "-1, ::2, 1:3""#).unwrap();
        assert_eq!((part.values, part.shape), (vec![13.0, 14.0, 21.0, 22.0], vec![2, 2]));
        assert_says(read(&file, r#""variable": "T", "index": "0:3""#), &["outside", "[2, 3, 4]"]);
        assert_says(read(&file, r#""variable": "packd""#), &["`packed`?"]);
        assert_says(read(&file, ""), &["needs a `variable`", "`total`"]);
        assert_says(read(&file[..file.len() / 2], r#""variable": "T""#), &["data"]);
    }
    assert_reads(fixture("netcdf4.nc"), r#""variable": "/ocean/S""#, &[34.0, 35.0, 36.0]);
}

#[test]
fn an_array_past_its_room_is_refused_from_its_header() {
    let room = Room { left: 23, limit: 50, of: "all observations together" };
    for (bytes, options) in
        [(&fixture("f8.npy")[..128], ""), (&fixture("classic.nc"), r#""variable": "T""#)]
    {
        let (folder, purpose) =
            (folder(&[("data", bytes)]), Purpose { room, ..Purpose::default() });
        let result = Files::new(folder.path()).read(&source(options), purpose);
        assert_says(result, &["24 values", "limit of 50 for all observations"]);
    }
}

#[test]
fn a_valid_range_is_taken_in_the_units_that_its_type_shows() {
    let read = |name: &str| read(fixture("grids.nc"), &format!(r#""variable": "{name}""#)).unwrap();
    for name in ["range_stored", "range_unpacked"] {
        let numbers = read(name);
        assert_eq!(format!("{:?}", numbers.values), "[0.5, 30.0, NaN]", "{name}");
        assert!(numbers.account.warnings[0].contains("`valid_range`"));
    }
}

#[test]
fn storage_that_cannot_be_read_is_named() {
    let variable = |name: &str| {
        read(fixture("storage.h5"), &format!(r#""variable": "{name}", "index": ":, 1""#))
    };
    assert_says(variable("growable"), &["`growable`", "maxshape"]);
    assert_says(variable("lzf"), &["`lzf`", "LZF", "zlib"]);
    for name in ["more_rows", "unlimited"] {
        assert_eq!(variable(name).unwrap().values, [1.0, 5.0, 9.0, 13.0, 17.0, 21.0], "{name}");
    }
}

#[test]
fn fill_values_are_missing_and_packing_is_undone() {
    for file in NETCDF.map(fixture) {
        assert_reads(&file, r#""variable": "packed""#, &[100.5, NAN, NAN, 102.0]);
        for kind in ["f4", "f8", "i2", "i4"] {
            assert_reads(
                &file,
                &format!(r#""variable": "unwritten_{kind}""#),
                &[1.0, 2.0, NAN, NAN],
            );
        }
    }
    assert_reads(fixture("netcdf4.nc"), r#""variable": "never""#, &[NAN; 3]);
}

#[test]
fn what_an_array_file_has_beside_its_numbers_is_warned_of() {
    let warnings =
        |bytes: Vec<u8>, options| read(bytes, options).unwrap().account.warnings.concat();
    assert_eq!(warnings(fixture("f8.npy"), ""), "");
    assert!(warnings(fixture("f8.npy").repeat(2), "").contains("only the first"));
    let warning = warnings(fixture("text_scale.nc"), r#""variable": "T""#);
    assert!(warning.contains("`scale_factor` of `T` is the text `2.0`"), "{warning}");
}
