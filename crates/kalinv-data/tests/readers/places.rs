//! Data and outputs that state the same places in different ways.

use kalinv_data::{Numbers, Wanted, read_answer};

use crate::support::*;

/// A table, or a variable of a fixture with further options.
fn file(text: &str, options: &str) -> (Vec<u8>, String) {
    let options = if options.is_empty() { String::new() } else { format!(", {options}") };
    if text.contains('\n') {
        return (text.into(), format!(r#""column": "q"{options}"#));
    }
    let is_grid = ["plain", "flipped", "swapped"].iter().any(|group| text.starts_with(group));
    let variable = if text.contains('/') { text.into() } else { format!("{text}/T") };
    let bytes = fixture(if is_grid { "grids.nc" } else { "places.nc" });
    (bytes, format!(r#""variable": "{variable}"{options}"#))
}

/// The output's values in the order of the data, and the warnings.
fn meet(data: (&str, &str), output: (&str, &str)) -> Result<(Vec<f64>, String), String> {
    let (data, output) = (file(data.0, data.1), file(output.0, output.1));
    let Numbers { values, keys, axes, .. } = read(data.0, &data.1).unwrap();
    let (observed, source) = (vec![true; values.len()], Some(source(&output.1)));
    let wanted = Wanted { name: "q".into(), observed, source, keys, axes };
    let answer = read_answer(folder(&[("data", &output.0)]).path(), &[wanted], None);
    answer.map(|found| (found.outputs, found.warnings.concat())).map_err(|error| error.to_string())
}

#[track_caller]
fn assert_aligns(data: (&str, &str), output: (&str, &str), expected: &[f64]) {
    assert_eq!(meet(data, output), Ok((expected.to_vec(), String::new())), "{data:?} {output:?}");
}

#[track_caller]
fn assert_warns(data: (&str, &str), output: (&str, &str), phrase: &str) {
    let warnings = meet(data, output).unwrap().1;
    assert!(warnings.contains(phrase), "{data:?} {output:?}: {warnings}");
}

const BY_TIME: &str = r#""key": "time""#;
const BY_POSITION: &str = r#""key": false"#;
const INTERPOLATED: &str = r#""interpolate": "linear""#;

#[test]
fn whatever_names_the_places_aligns_them() {
    for (data, output) in [
        ("named", "lettered"),
        ("north", "south"),
        ("curved", "turned"),
        ("yx", "xy"),
        ("signed", "eastward"),
        ("eastward", "signed"),
        ("hours", "days"),
        ("last", "series"),
        ("scalar", "series"),
        ("starts", "ends"),
    ] {
        let (bytes, options) = file(data, "");
        assert_aligns((data, ""), (output, ""), &read(bytes, &options).unwrap().values);
    }
}

#[test]
fn places_that_differ_are_pointed_out() {
    assert_warns(("north", ""), ("near", ""), "`near/phi` differs");
    assert_aligns(("north", ""), ("near", BY_POSITION), &[1.25, 2.25]);
    assert_warns(("curved", ""), ("moved", ""), "`moved/lat` differs");
    for data in ["last", "scalar"] {
        assert_warns((data, ""), ("first", ""), "2000-01-01, but the values are at 2000-02-01");
    }
    assert_aligns(("last", ""), ("series", r#""where": {"time": "2000-01-02"}"#), &[24.0]);
    assert_warns(("named", r#""index": "0""#), ("lettered", r#""index": "0""#), "B, but");
}

#[test]
fn cuts_at_other_places_are_refused_however_they_are_made() {
    let first = r#""index": "0""#;
    for data in [r#""index": "0", "key": "lon""#, r#""where": {"lat": 1}"#] {
        assert_says(meet(("plain", data), ("flipped", first)), &["2, but the values keep 1"]);
    }
    assert_says(meet(("yx", first), ("xy", first)), &["differs", "key = false"]);
    assert_aligns(("plain", first), ("flipped", r#""index": "1""#), &[101.0, 102.0, 103.0]);
    assert_says(read("1 2", r#""index": "::-1""#), &["negative step"]);
}

#[test]
fn keys_are_brought_to_one_unit() {
    let days = "time (d),q\n1,24\n2,48\n24,576\n";
    assert_aligns(("time (h),q\n24,0\n", BY_TIME), (days, ""), &[24.0]);
    assert_aligns(("time [h],q\n36,0\n", BY_TIME), (days, INTERPOLATED), &[36.0]);
    assert_says(meet(("time (h),q\n1,0\n", BY_TIME), (days, "")), &["from `h` to `d`"]);
    assert_says(meet(("time (yr),q\n1,0\n", BY_TIME), (days, "")), &["one unit"]);
}

#[test]
fn elapsed_times_meet_the_stored_ones_if_they_are_the_same_or_have_a_unit() {
    assert_aligns(("time,q\n0,0\n1,0\n31,0\n", BY_TIME), ("series", ""), &[0.0, 24.0, 744.0]);
    assert_says(meet(("time,q\n1,0\n", BY_TIME), ("series", "")), &["`time (d)`"]);
    assert_warns(("time (h),q\n24,0\n", BY_TIME), ("series", ""), "the same moment");
}

#[test]
fn a_mean_belongs_to_the_period_of_its_bounds() {
    let months = ("time,q\n2000-02,0\n2000-03,0\n", BY_TIME);
    for output in [("ends", ""), ("starts", ""), ("ends", INTERPOLATED)] {
        assert_aligns(months, output, &[2.0, 3.0]);
    }
    assert_warns(months, ("ends/state", ""), "end of its `bounds`");
    let kept = |variable, month| {
        let (bytes, options) = file(variable, &format!(r#""where": {{"time": "{month}"}}"#));
        read(bytes, &options).unwrap()
    };
    assert_eq!(kept("ends", "2000-02").values, [2.0]);
    let january = kept("series", "2000-01");
    assert_eq!(january.values, [0.0, 24.0]);
    assert!(january.account.facts.concat().contains("`where` keeps 2 of 3"));
}

#[test]
fn a_day_or_a_month_of_several_rows_is_pointed_out() {
    let hourly = ("time,q\n2024-01-01 00:00,1\n2024-01-01 01:00,2\n", "");
    for key in ["2024-01", "2024-01-01"] {
        assert_warns((&format!("time,q\n{key},0\n"), BY_TIME), hourly, "only the first");
    }
    assert_aligns(("time,q\n2024-01-01T00:00,0\n", BY_TIME), hourly, &[1.0]);
}

#[test]
fn packed_dates_are_interpolated_as_dates() {
    for [before, at, after] in [[202_312, 202_401, 202_402], [2_023_365, 2_024_001, 2_024_002]] {
        let (data, rows) =
            (format!("time,q\n{at},0\n"), format!("time,q\n{before},0\n{after},2\n"));
        assert_aligns((&data, BY_TIME), (&rows, INTERPOLATED), &[1.0]);
    }
}

#[test]
fn columns_named_like_axes_are_pointed_out() {
    let table = "Longitude (deg),q\n0,0\n90,90\n270,270\n";
    assert_warns(("signed", ""), (table, ""), r#"["Longitude"]"#);
    assert_warns((table, ""), ("signed", ""), r#"["Longitude"]"#);
    assert_aligns((table, ""), ("signed", BY_POSITION), &[270.0, 0.0, 90.0]);
    let keys = [r#""key": "Longitude""#, r#""key": "lon""#];
    assert_aligns((table, keys[0]), ("signed", keys[1]), &[0.0, 90.0, 270.0]);
}

#[test]
fn a_missing_number_that_is_only_stored_is_pointed_out() {
    let with = |missing| {
        let (bytes, options) = file("packed", &format!(r#""missing": {missing}"#));
        read(bytes, &options).unwrap()
    };
    assert!(with("[-999]").account.warnings[0].contains("list -498.5"));
    let mended = with("[-999, -498.5]");
    assert_same(&mended.values, &[2.0, NAN]);
    assert_eq!(mended.account.warnings, [""; 0]);
}
