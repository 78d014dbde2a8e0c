//! Rows matched by a key.

use kalinv_data::Error;

use crate::support::*;

const KEYED: &str = r#""column": "q", "key": "date""#;

fn canonical(keys: &[&str], options: &str) -> Result<Vec<String>, Error> {
    let rows: String = keys.iter().map(|key| format!("{key}\t1\n")).collect();
    Ok(read(format!("date\tq\n{rows}"), &format!("{KEYED}{options}"))?.keys.unwrap().canonical())
}

fn matched(observations: &str, outputs: &str, options: &str) -> Result<Vec<f64>, String> {
    paired((observations, KEYED), (outputs, options))
}

#[test]
fn spellings_of_one_date_agree() {
    for date in [
        "2024-01-31",
        "2024/1/31",
        "20240131",
        "31.01.2024",
        "31/01/2024",
        "1/31/24",
        "31-Jan-24",
        "31JAN2024",
        "January 31st, 2024",
        "Wed, 31 Jan 2024",
        "2024年1月31日",
        "2024-01-31T00:00:00.000Z",
        "1/31/2024 12:00:00 AM",
        "2024-01-30 19:00-05:00",
        "2024-01-30 24:00",
        "Wed Jan 31 00:00:00 2024",
    ] {
        assert_eq!(canonical(&[date], "").unwrap(), ["2024-01-31"], "{date}");
    }
    for time in ["2024-01-31 18:30", "1/31/2024 6:30 PM", "202401311830", "2024-01-31_18:30:00"] {
        assert_eq!(canonical(&[time], "").unwrap(), ["2024-01-31T18:30:00"], "{time}");
    }
    assert_eq!(canonical(&["2001-02-30", "Feb 2001"], "").unwrap(), ["2001-02-30", "2001-02-01"]);
    assert_eq!(
        canonical(&["0.30000000000000004", "1.0E+01", "010"], "").unwrap(),
        ["0.3", "10", "10"]
    );
}

#[test]
fn day_and_month_are_never_guessed() {
    assert_says(canonical(&["01/01/2024", "01/02/2024"], ""), &["line 3", "date_order"]);
    assert_eq!(canonical(&["01/02/2024"], r#", "date_order": "mdy""#).unwrap(), ["2024-01-02"]);
    assert_eq!(canonical(&["01/02/2024", "13/02/2024"], "").unwrap()[0], "2024-02-01");
    assert_says(canonical(&["13/02/2024", "02/13/2024"], ""), &["line 3", "02/13/2024"]);
}

#[test]
fn output_rows_follow_the_observations() {
    let observations = "date,q\n2024-01-14,5\n2024-01-20,NA\n2024-01-13,6\n";
    let outputs = "q Date\n***** 12/01/2024\n1.5 13/01/2024\n2.5 14/01/2024\n";
    assert_same(&matched(observations, outputs, r#""column": "q""#).unwrap(), &[2.5, NAN, 1.5]);
    let renamed = outputs.replace("Date", "day");
    assert_same(
        &matched(observations, &renamed, r#""column": "q", "key": "day""#).unwrap(),
        &[2.5, NAN, 1.5],
    );
    assert_eq!(matched("date,q\nWell A,1\n", "date,q\nb,1\nwell a,2\n", KEYED).unwrap(), [2.0]);

    assert_says(matched(observations, "date,q\n2024-01-13,1\n", KEYED), &["no row", "2024-01-14"]);
    assert_says(matched(observations, "date,q\n45305,1\n", KEYED), &["day numbers"]);
    assert_says(matched(observations, "date,q\n20240114,1\n20240114,2\n", KEYED), &["twice"]);
}

/// The dates are those of cftime's num2date.
#[test]
fn a_netcdf_coordinate_is_a_key_in_its_own_calendar() {
    let keys = |key: &str, index: &str| {
        let options = format!(r#""variable": "T", "key": "{key}", "index": "{index}""#);
        read(fixture("netcdf4.nc"), &options).map(|numbers| numbers.keys.unwrap().canonical())
    };
    assert_eq!(keys("standard", ":, 0, 0").unwrap(), ["2023-03-02", "2024-02-29T12:00:00"]);
    assert_eq!(keys("noleap", ":, 0, 0").unwrap(), ["2023-03-02", "2024-03-01T12:00:00"]);
    assert_eq!(keys("360_day", ":, 0, 0").unwrap(), ["2023-02-30", "2024-03-04T12:00:00"]);
    assert_eq!(keys("x", "0, 0, 1::2").unwrap(), ["0.2", "0.4"]);
    assert_says(keys("standard", ":, 0"), &["[2, 4]", "`index`"]);
}
