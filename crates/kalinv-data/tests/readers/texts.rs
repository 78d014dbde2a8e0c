//! Plain numbers, JSON pointers and regular expressions.

use std::path::Path;

use kalinv_data::{decode_text, nearest};

use crate::support::*;

#[test]
fn plain_numbers_keep_their_shape() {
    for (text, shape) in [
        ("1 2 3 4 5 6", &[6][..]),
        ("values\n1\n2\n\n3\n4\n5\n6\n", &[6]),
        ("# matrix\n1 2 3 ! first\n4 5 6\n", &[2, 3]),
        ("Run 7 of the model\n1,2,3\n4,5,6\n", &[2, 3]),
        ("1, 2,\n3, 4,\n5, 6,\n", &[3, 2]),
        ("1,0;2\n3;4\n5;6,0\n", &[3, 2]),
        ("1,0\t2,0\n3,0\t4,0\n5,0\t6,0\n", &[3, 2]),
        ("1.0,2.0\n3.0,4.0\n5.0,6.0\n", &[3, 2]),
        ("a,b\n1,2\n3,4\n5,6\n", &[3, 2]),
        ("1 2 3 4\n5 6\n", &[6]),
        ("[[1, 2], [3, 4], [5, 6]]", &[3, 2]),
    ] {
        assert_reads(text, "", &[1.0, 2.0, 3.0, 4.0, 5.0, 6.0]);
        assert_eq!(read(text, "").unwrap().shape, shape, "{text:?}");
    }
    assert!(read("2.5\n", "").unwrap().shape.is_empty());
    assert_reads("1,280.5\n2,281\n", "", &[1.0, 280.5, 2.0, 281.0]);
    assert_reads("1\t\t3\n4\t5\t6\n", "", &[1.0, NAN, 3.0, 4.0, 5.0, 6.0]);
    assert_reads("1,,3\n4,5,NA\n", "", &[1.0, NAN, 3.0, 4.0, 5.0, NAN]);
    assert_reads("1 2\n3 4\n5 6\n", r#""index": "1:, -1""#, &[4.0, 6.0]);
}

#[test]
fn fortran_spellings_are_numbers() {
    let text = "1.0D+03 0.1000-119 .5+100 2*1.5 1.0E+00-2.0E+00 +3. 1q0";
    assert_reads(text, "", &[1e3, 1e-120, 5e99, 1.5, 1.5, 1.0, -2.0, 3.0, 1.0]);
    assert_says(read("oops,1\n2,3.5\n", ""), &["line 1", "skip = 1"]);
    assert_says(read("1.0\n3-5\n", ""), &["line 2", "`3-5`"]);
    assert_says(read("*****\n1.0\n", ""), &["line 1", "overflow"]);
}

#[test]
fn one_comma_a_line_is_ambiguous() {
    assert_says(read("1,5\n2,5\n", ""), &["line 1", "decimal = ", "delimiter = "]);
    assert_reads("1,5\n2,5\n", r#""decimal": ",""#, &[1.5, 2.5]);
    assert_reads("1,5\n2,5\n", r#""delimiter": ",""#, &[1.0, 5.0, 2.0, 5.0]);
}

#[test]
fn a_pointer_selects_from_json() {
    let text = r#"{"Runs": [{"q": 1, "a/b": [NaN, "2.5"]},
                            {"q": null}], "note": "x"}"#;
    assert_reads(text, r#""pointer": "/runs/0/a~1b""#, &[NAN, 2.5]);
    assert_reads(text, r#""pointer": "/Runs/*/q""#, &[1.0, NAN]);
    assert_says(read(text, r#""pointer": "/run/0""#), &["`Runs`?"]);
    assert_says(read(text, r#""pointer": "/Runs/2""#), &["2 items"]);
    assert_says(read(text, r#""pointer": "/note""#), &["line 2", "`x`"]);
    let both = r#"{"t": [0, 1], "Temp": [280, 281]}"#;
    assert_says(read(both, r#""pointer": "/T""#), &["`t` may be another quantity"]);
    assert_says(read(text, ""), &["`pointer`", "`note`"]);
    assert_says(read(&text[..30], r#""pointer": "/note""#), &["written in full"]);
}

#[test]
fn a_regex_takes_the_first_group_of_every_match() {
    let log = "flow = 1.5\r\nno flow = 9\r\nflow = 2.0D+00\r\n";
    assert_reads(log, r#""regex": "^flow = (.*)$""#, &[1.5, 2.0]);
    assert_reads(utf16(log, false), r#""regex": "^flow = (\\S+)", "index": "-1""#, &[2.0]);
    assert_says(read(log, r#""regex": "FLOW = (\\S+)""#), &["nothing matches", "(?i)"]);
    assert_says(read(log, r#""regex": "(no) flow""#), &["line 2", "`no`"]);
}

#[test]
fn matches_across_the_windows_of_a_long_log_are_found_once() {
    let padding = " ".repeat(1000);
    let log: String = (0..5000).map(|i| format!("q{padding}\n{i}\n")).collect();
    let expected: Vec<_> = (0..5000).map(f64::from).collect();
    assert_reads(log, r#""regex": "(?-u)^q +\\n(\\d+)""#, &expected);
}

#[test]
fn a_match_past_its_limit_is_refused() {
    let log = format!("q{}1\n", " ".repeat(300_000));
    assert_says(read(log, r#""regex": "(?-u)q +(1)""#), &["limit of 256 KiB"]);
}

#[test]
fn words_for_missing_serve_in_every_text() {
    let missing = r#""missing": ["Ice", -9999]"#;
    for (text, selector) in [
        ("ice\n1\n-9999.0\n", ""),
        (r#"["Ice", 1, -9999]"#, ""),
        ("q=Ice q=1 q=-9999", r#", "regex": "q=(\\S+)""#),
        ("site q\nA Ice\nB 1\nC -9999\n", r#", "column": "q""#),
    ] {
        assert_reads(text, &format!("{missing}{selector}"), &[NAN, 1.0, NAN]);
    }
}

#[test]
fn a_value_that_looks_made_up_is_pointed_out() {
    let warning = |text: &str| read(text, "").unwrap().sentinel_warning();
    for sentinel in ["-9999", "-999.9", "-99.99", "9999", "-1e30", "1e20", "-32768"] {
        let hint = format!("`missing = [{sentinel}]`");
        assert!(warning(&format!("1 {sentinel} 12.5")).unwrap().contains(&hint), "{sentinel}");
    }
    for text in ["9990 9999 10010", "1e20 3e21", "-95 -99 -101", "1 5 99", "1 2 -1234"] {
        assert_eq!(warning(text), None, "{text}");
    }
}

#[test]
fn an_option_that_the_file_has_no_use_for_is_refused() {
    assert_says(read("[1, 2]", r#""skip": 1"#), &["`skip`", "JSON"]);
    assert_says(read("1 2", r#""sheet": "A""#), &["`sheet`", "text"]);
    assert_says(read(fixture("f8.npy"), r#""decimal": ",""#), &["`decimal`", ".npy"]);
}

#[test]
fn a_config_is_decoded_with_unix_line_ends() {
    let decode = |bytes: &[u8]| decode_text(bytes, Path::new("c.toml"));
    assert_eq!(decode(&utf16("\u{feff}a = 1\r\n# é\r", true)).unwrap(), "a = 1\n# é\n");
    assert_eq!(decode(b"# \xe9\n").unwrap(), "# é\n");
    assert_says(decode(b"a = 1\n\0\x01"), &["c.toml, line 2"]);
}

#[test]
fn only_a_near_name_is_suggested() {
    let known = ["timeout", "retries", "sd", "max_iterations"];
    let found =
        ["timout", "RETRIES", "std", "iterations", "colour"].map(|name| nearest(name, known));
    assert_eq!(found, [Some("timeout"), Some("retries"), Some("sd"), Some("max_iterations"), None]);
}
