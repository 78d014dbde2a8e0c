//! Data paired with outputs: by several keys, between rows, and along axes.

use crate::support::*;

const Q: &str = r#""column": "q""#;
const BY_TIME: &str = r#""column": "q", "key": "t""#;
const BY_SITE_AND_TIME: &str = r#""column": "q", "key": ["site", "t"]"#;
const INTERPOLATED: &str = r#""column": "q", "interpolate": "linear""#;

/// A table with these keys, whose values count from 1.
fn table(keys: &str) -> String {
    let rows = (1..).zip(keys.split('|')).map(|(value, key)| format!("{key},{value}\n"));
    format!("t,q\n{}", rows.collect::<String>())
}

fn pair(observed: &str, rows: &str, options: &str) -> Result<Vec<f64>, String> {
    paired((table(observed), BY_TIME), (table(rows), options))
}

#[test]
fn in_where_a_text_is_a_name_and_a_number_is_a_value() {
    let with = |text: &str, well: &str| read(text, &format!(r#"{Q}, "where": {{"well": {well}}}"#));
    let text = "well,q\n1.1,1\n1.10,2\n1.20,3\n1.1,4\n";
    for (well, expected) in [
        (r#""1.1""#, &[1.0, 4.0][..]),
        (r#""1.10""#, &[2.0]),
        (r#"["1.1", "1.10"]"#, &[1.0, 2.0, 4.0]),
        ("1.2", &[3.0]),
    ] {
        let numbers = with(text, well).unwrap();
        assert_eq!((&numbers.values[..], numbers.account.warnings), (expected, vec![]), "{well}");
    }
    assert_says(with(text, "1.1"), &["`1.1` or `1.10`", "in quotes"]);
    assert_says(with(text, r#""1.2""#), &["`1.20`", "without quotes"]);
}

#[test]
fn in_where_a_day_or_a_month_has_all_its_times() {
    let text =
        "t,q\n2024-01-30 23:00,1\n2024-01-31 18:00,2\n2024-01-31 00:00,3\n2024-02-01 00:00,4\n";
    for (time, expected) in [
        (r#""2024-01-31""#, &[2.0, 3.0][..]),
        ("20240131", &[2.0, 3.0]),
        (r#""2024-01-30""#, &[1.0]),
        (r#""2024-01""#, &[1.0, 2.0, 3.0]),
        (r#""2024-01-31T00:00""#, &[3.0]),
    ] {
        assert_reads(text, &format!(r#"{Q}, "where": {{"t": {time}}}"#), expected);
    }
}

#[test]
fn where_keeps_the_rows_that_have_its_values() {
    let text =
        "site,depth,day,q\nA,0.100000001,31.01.2024,1\nB,0.5,31.01.2024,2\nA,0.5,01.02.2024,3\n";
    for (conditions, expected) in [
        (r#""site": "A""#, &[1.0, 3.0][..]),
        (r#""Site": ["b", "a"]"#, &[1.0, 2.0, 3.0]),
        (r#""site": "A", "depth": 0.5"#, &[3.0]),
        (r#""depth": 0.1"#, &[1.0]),
        (r#""day": "2024-01-31""#, &[1.0, 2.0]),
    ] {
        assert_reads(text, &format!(r#"{Q}, "where": {{{conditions}}}"#), expected);
    }
    let with =
        |text: &str, conditions: &str| read(text, &format!(r#"{Q}, "where": {{{conditions}}}"#));
    assert_says(with(text, r#""site": ["A", "C"]"#), &["`C`", "`A`, `B`"]);
    assert_says(with(text, r#""site": "B", "depth": 0.1"#), &["none meets all"]);
    assert_says(with(text, r#""place": "A""#), &["no column `place`"]);
    let unsure = with("site,q\n01,1\n1,2\n,3\n", r#""site": "01""#).unwrap();
    assert_eq!((unsure.values, unsure.account.warnings.len()), (vec![1.0], 2));
}

#[test]
fn several_columns_make_a_key() {
    let data = "site,t,q\nB,1,0\nA,2,0\nA,1,0\n";
    let rows = "t,well,q\n1,a,10\n1,b,20\n2,a,30\n3,a,50\n";
    let own = r#""column": "q", "key": ["well", "t"]"#;
    assert_eq!(paired((data, BY_SITE_AND_TIME), (rows, own)).unwrap(), [20.0, 30.0, 10.0]);
    let grid = "x,y,q\n1,1,11\n1,2,12\n2,1,21\n2,2,22\n";
    let [by_x, by_y] =
        [r#"["x", "y"]"#, r#"["y", "x"]"#].map(|key| format!(r#"{Q}, "key": {key}"#));
    assert_eq!(paired((grid, &by_x), (grid, &by_y)).unwrap(), [11.0, 12.0, 21.0, 22.0]);
    let later = "site,t,q\nA,2.5,0\nB,1,0\n";
    let between = format!(r#"{own}, "interpolate": "linear""#);
    assert_eq!(paired((later, BY_SITE_AND_TIME), (rows, &between)).unwrap(), [40.0, 20.0]);

    assert_says(paired((data, BY_TIME), (rows, Q)), &["`1` appears twice", "`where`"]);
    assert_says(paired((data, BY_SITE_AND_TIME), (rows, BY_TIME)), &["`site`, `t`"]);
    let absent = paired(("site,t,q\nB,2,0\n", BY_SITE_AND_TIME), (rows, own));
    assert_says(absent, &["`t` `2`", "`well` `B`"]);
}

#[test]
fn keys_match_to_the_precision_that_they_were_written_in() {
    for (observed, rows, expected) in [
        ("0.3", "0.300000012", 1.0),
        ("0.300000012", "0.2|0.3|0.4", 2.0),
        ("0.333", "0|0.33333333|0.66666667", 2.0),
        ("0.66666667", "0.333|0.667|1", 2.0),
        ("100", "99.899048|99.999046|100.099045", 2.0),
        ("123456", "0.1135E+06|0.1235E+06", 2.0),
        ("2024-01-02 06:00", "2024-01-02 04:59:59.7|2024-01-02 05:59:59.7", 2.0),
        ("2024-01-02", "2024-01-01 12:00|2024-01-02 12:00", 2.0),
        ("Feb 2024", "2024-01-16|2024-02-15|2024-03-16", 2.0),
        ("6:30", "06:00:00|06:30:00", 2.0),
    ] {
        assert_eq!(pair(observed, rows, Q), Ok(vec![expected]), "{observed} among {rows}");
    }
    for (observed, rows) in [
        ("4.25", "3|4|5"),
        ("1", "0.25|1.25|2.25"),
        ("0.3", "0.04|0.34|0.64"),
        ("0.3", "0.28|0.31"),
        ("1001", "0|1000|2000"),
        ("2020.4", "2020"),
        ("2024-01-02", "2024-01-02 06:00|2024-01-02 18:00"),
        ("2024-01-02 12:00", "2024-01-02|2024-01-03"),
    ] {
        assert_says(pair(observed, rows, Q), &["no row"]);
    }
}

#[test]
fn an_output_is_interpolated_and_never_extrapolated() {
    assert_eq!(pair("1.5|4|0", "0|2|4", INTERPOLATED).unwrap(), [1.75, 3.0, 1.0]);
    assert_eq!(pair("1", "4|0|2", INTERPOLATED).unwrap(), [2.5]);
    assert_eq!(pair("0.3", "0|0.29999998", INTERPOLATED).unwrap(), [2.0]);
    assert_eq!(pair("2024-02-29 12:00", "2024-02-28|2024-03-01", INTERPOLATED).unwrap(), [1.75]);

    assert_says(pair("1.5", "0|2", Q), &["interpolate = \"linear\""]);
    assert_says(pair("2.5", "0|1|2", INTERPOLATED), &["`2.5`", "never extrapolates"]);
    assert_says(pair("1", "0|2|2", INTERPOLATED), &["twice"]);
    assert_says(pair("a", "a|b", INTERPOLATED), &["numbers or dates"]);
    let gap = paired((table("0.5"), BY_TIME), ("t,q\n0,1\n1,NaN\n2,3\n", INTERPOLATED));
    assert_says(gap, &["at `0.5`", "line 3"]);
    assert_says(paired(("1 2", ""), (table("1|2"), INTERPOLATED)), &["needs a `key`"]);
}

/// The dates are those of cftime's num2date.
#[test]
fn netcdf_coordinates_of_every_kind_are_keys() {
    let grids = fixture("grids.nc");
    for (key, observed) in [
        ("time", "2024-02-28 12:00|2024-02-27 12:00"),
        ("time", "2024-02-28|2024-02-27"),
        ("ymd", "2024-01-01|20231231"),
        ("station", "7|20110304"),
        ("single", "2002-06-19 02:00|2002-06-19 01:00"),
        ("zoned", "2010-05-01 07:30|2010-05-01 06:30"),
        ("unsigned", "2010-05-01 13:00|2010-05-01 12:00"),
        ("julian", "1900-02-29|1900-02-28"),
        ("ancient", "1949-12-31|1949-12-30"),
        ("brief", "2010-05-01 00:00:00.50|2010-05-01 00:00:00.25"),
        ("packed", "0.6|0.3"),
        ("name", "Mid|up"),
        ("chars", "mid|up"),
    ] {
        let options = format!(r#""variable": "q", "key": "{key}""#);
        let found = paired((table(observed), BY_TIME), (&grids, &options));
        assert_eq!(found, Ok(vec![2.0, 1.0]), "{key}");
    }
    // The model's 1 March follows its 28 February.
    let options = r#""variable": "q", "key": "noleap", "interpolate": "linear""#;
    assert_eq!(paired((table("2024-02-28 12:00"), BY_TIME), (&grids, options)), Ok(vec![2.5]));
    assert_says(paired((table("2024-02-29"), BY_TIME), (&grids, options)), &["no such day"]);
}

#[test]
fn a_netcdf_output_finds_the_keys_of_its_observation() {
    let (grids, q) = (fixture("grids.nc"), r#""variable": "q""#);
    let dates = table("2024-02-29|2024-02-27|2024-02-28");
    assert_eq!(paired((&dates, BY_TIME), (&grids, q)).unwrap(), [3.0, 1.0, 2.0]);
    let long = "site,time,q\nB,2024-02-28,0\nA,2024-02-29,0\n";
    let both = r#""column": "q", "key": ["site", "time"]"#;
    assert_eq!(paired((long, both), (&grids, r#""variable": "h""#)).unwrap(), [20.0, 3.0]);
    let at_b = r#""variable": "h", "where": {"site": "B"}"#;
    assert_eq!(paired((&dates, BY_TIME), (&grids, at_b)).unwrap(), [30.0, 10.0, 20.0]);

    assert_says(paired((table("1|2|3"), BY_TIME), (&grids, q)), &["\"time\"", "key = false"]);
    let by_position = r#""variable": "q", "key": false"#;
    assert_eq!(paired((&dates, BY_TIME), (&grids, by_position)).unwrap(), [1.0, 2.0, 3.0]);
}

#[test]
fn fields_are_aligned_by_their_axes_or_refused() {
    let grids = fixture("grids.nc");
    let against = |group: &str, options: &str| {
        let [data, output] =
            ["plain", group].map(|group| format!(r#""variable": "{group}/T"{options}"#));
        paired((&grids, &data), (&grids, &output))
    };
    for group in ["plain", "flipped", "swapped"] {
        assert_eq!(against(group, "").unwrap(), [101.0, 102.0, 103.0, 201.0, 202.0, 203.0]);
    }
    assert_says(against("shifted", ""), &["`shifted/lat`", "key = false"]);
    assert_eq!(against("shifted", r#", "key": false"#).unwrap()[0], 151.0);
    assert_says(
        against("flipped", r#", "index": "0""#),
        &["keeps the `flipped/latitude` 2", "`where`"],
    );
}

#[test]
fn matrices_must_agree_in_shape_and_header() {
    let data = ("a,b,c\n1,2,3\n4,5,6\n", "");
    let expected = [1.0, 2.0, 3.0, 4.0, 5.0, 6.0];
    for output in ["c a b\n3 1 2\n6 4 5\n", "x y z\n1 2 3\n4 5 6\n", "1 2 3 4 5 6", "1 2 3 4\n5 6"]
    {
        assert_eq!(paired(data, (output, "")).unwrap(), expected, "{output:?}");
    }
    assert_says(paired(data, ("1 4\n2 5\n3 6\n", "")), &["[3, 2]", "[2, 3]"]);
    assert_says(paired(data, ("b a z\n2 1 3\n5 4 6\n", "")), &["`a`", "another column"]);
}
