//! Values that give only a limit.

use kalinv_data::Censoring::{self, Above, Below, Exact};
use kalinv_data::{Error, Files, Numbers, Purpose};

use crate::support::*;

const Q: &str = r#""column": "Q""#;

fn censored(bytes: impl AsRef<[u8]>, options: &str) -> Result<Numbers, Error> {
    let folder = folder(&[("data", bytes.as_ref())]);
    Files::new(folder.path()).read(&source(options).allowing_censored(), Purpose::default())
}

#[track_caller]
fn assert_gives(text: impl AsRef<[u8]>, options: &str, values: &[f64], sides: &[Censoring]) {
    let found = censored(&text, options).map(|numbers| (numbers.values, numbers.censoring));
    let text = String::from_utf8_lossy(text.as_ref());
    assert_eq!(format!("{found:?}"), format!("Ok({:?})", (values, sides)), "{options} of {text}");
}

#[test]
fn each_spelling_is_read_in_each_layout_and_refused_without_the_option() {
    let signs = [("<", ">"), ("< ", "> "), ("<=", ">="), ("≤", "≥"), ("<= ", "≥ "), ("<  ", ">  ")];
    for (below, above) in signs {
        for (layout, options) in [
            ("t,Q\n1,B0.05\n2,1.5\n3,A10\n", Q),
            ("Q,t\nB0.05,1\n1.5,2\nA10,3\n", Q),
            ("Q\nB0.05\n1.5\nA10\n", Q),
            ("\"t\",\"Q\"\n1,\"B0.05\"\n2,1.5\n3,\"A10\"\n", Q),
            ("t;Q\n1;B0,05\n2;1,5\n3;A10\n", Q),
            ("Lab 7\nsite\tQ\tH\n-\tmg/L\tm\nx\tB0.05\t\ny\t1.5\t2\nz\tA10\t3\n", Q),
            ("t Q H\n1 B0.05 B1\n2 1.5 B1\n3 A10 B1\n", Q),
            ("site   Q          H\nx 1    B0.05\ny 2    1.5        2\nz 3    A10\n", Q),
            ("1 B0.05\n2 1.5\n3 A10\n", r#""column": 2, "header": false"#),
            ("B0.05\n1.5\nA10\n", ""),
            ("B0.05 1.5 A10\n", ""),
            ("B0.05,1.5,A10\n", ""),
            ("B0,05\n1,5\nA10\n", r#""decimal": ",""#),
            ("1\t\tB0.05\n2\t7\t1.5\n3\t7\tA10\n", r#""index": ":, 2""#),
            (r#"["B0.05", 1.5, "A10"]"#, ""),
            (r#"[{"q": "B0,05"}, {"q": 1.5}, {"q": "A10"}]"#, r#""pointer": "/*/q""#),
            ("q: B0.05\nq: 1.5\nq: A10\n", r#""regex": "q: (.*)""#),
        ] {
            let text = layout.replace('B', below).replace('A', above);
            assert_gives(&text, options, &[0.05, 1.5, 10.0], &[Below, Exact, Above]);
            assert_says(read(&text, options), &["data, line ", below, "`censored = true`"]);
        }
    }
}

#[test]
fn a_column_of_nothing_but_limits_is_a_column_of_numbers() {
    for text in
        ["site Q\nx < 1\ny < 2\n", "Q\n≤1\n≤2\n", "t Q\n1 < 1\n2 < 2\n", "Q,H\n≤ 1,≥3\n≤ 2,≥3\n"]
    {
        assert_gives(text, Q, &[1.0, 2.0], &[Below; 2]);
    }
}

#[test]
fn the_side_stays_with_its_value() {
    let text = "site,t,Q\nA,3,<1\nB,1,>2\nA,2,NA\nA,1,-9\nB,2,5\nA,5,>-9\nA,4,6\n";
    let options = r#""column": "Q", "key": "t", "where": {"site": "A"}, "missing": [-9]"#;
    assert_gives(text, options, &[1.0, NAN, NAN, -9.0, 6.0], &[Below, Exact, Exact, Above, Exact]);
    assert_gives(text, &format!(r#"{options}, "index": "1::2""#), &[NAN, -9.0], &[Exact, Above]);
    assert_gives(text, r#""column": "Q", "index": "4""#, &[5.0], &[]);
    assert_gives(
        "Q\n<1\n<2\n",
        r#""column": "Q", "missing": ["<1"]"#,
        &[NAN, 2.0],
        &[Exact, Below],
    );

    let mut numbers = censored("t,Q\n1,<1\n2,2\n3,>3\n", r#""column": "Q", "key": "t""#).unwrap();
    let leader = read("t,Q\n3,0\n1,0\n2,0\n", r#""column": "Q", "key": "t""#).unwrap();
    numbers.follow(&leader, false).unwrap();
    assert_eq!(numbers.values, [3.0, 1.0, 2.0]);
    assert_eq!(numbers.censoring, [Above, Below, Exact]);
}

#[test]
fn a_column_that_is_not_asked_for_may_have_limits() {
    for text in ["H,Q\n≤1,1.5\n≥ 2,2.5\n", "t H Q\n1 < 1 1.5\n2 < 1 2.5\n"] {
        assert_reads(text, Q, &[1.5, 2.5]);
    }
    // Here the sign has a column of its own.
    assert_reads("t remark Q\n1 < 1.5\n2 = 2.5\n", Q, &[1.5, 2.5]);
    assert_says(read("t H Q\n1 7 1.5\n2 < 1\n3 7 2.5\n", Q), &["line 3"]);
}

#[test]
fn what_is_no_limit_is_still_refused() {
    for cell in ["<LOD", "<", "<inf", "<<1", "<5%", "<>1"] {
        assert_says(censored(format!("t,Q\n1,2\n2,{cell}\n3,4\n"), Q), &["line 3", cell]);
    }
    assert_says(censored("t\tQ\n1\t<1,250\n", Q), &["line 2", "ambiguous"]);
    assert_says(censored(r#"["<1,250"]"#, ""), &["line 1", "decimal mark"]);
    assert_says(censored(fixture("f8.npy"), ""), &["`censored = true` is for text"]);
    assert_says(paired(("Q\n1\n", Q), ("Q\n<1\n", Q)), &["`<1`", "not a number"]);
}

#[test]
fn limits_in_a_workbook_are_text_beside_its_numbers() {
    let (book, sheet) = (fixture("limits.xlsx"), |name| format!(r#"{Q}, "sheet": "{name}""#));
    for name in ["points", "commas"] {
        assert_gives(&book, &sheet(name), &[0.05, 1.234, 10.0], &[Below, Exact, Above]);
        assert_says(read(&book, &sheet(name)), &["line 2", name, "`censored = true`"]);
    }
    assert_says(censored(&book, &sheet("doubt")), &["line 2", "`decimal`"]);
    let settled = sheet("doubt") + r#", "decimal": ",""#;
    assert_gives(&book, &settled, &[1.25, 1.234, 10.0], &[Below, Exact, Above]);
}
