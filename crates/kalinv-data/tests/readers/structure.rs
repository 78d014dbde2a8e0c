//! Headers, units, titles and remarks told apart, in the layouts of real programs.

use crate::support::*;

const Q: &str = r#""column": "Q""#;

#[test]
fn the_layouts_of_loggers_and_solvers_are_read() {
    for text in [
        // Loggers, with units that spell the name in another column.
        "\"TOA5\",\"Q\",\"1\"\n\"TIMESTAMP\",\"RECORD\",\"Q\"\n\"TS\",\"RN\",\"W/m^2\"\n\"\",\"\",\"Avg\"\n\
         \"2023-05-01 00:00:00\",7,1.5\n\"2023-05-01 00:10:00\",8,2.5\n",
        "# USGS\nsite_no\tQ\tQ_cd\n15s\t14N\t10s\n01\t1.5\tP\n01\t2.5\tA\n",
        "#YY  MM Q\n#yr  mo m/s\n2023 01 1.5\n2023 02 2.5\n",
        "time,S,Q\ns,1e-3,m3 s-1\n1,35,1.5\n2,35,2.5\n",
        // Titles, metadata and remarks that hold the name.
        "Q at gauge\ntime H Q\n# Q in m3/s\n1 9 1.5\n2 9 2.5\n",
        "Gauge Q record\ntime H Q\n# Q measured daily\n1 9 1.5\n# Q drifts here\n2 9 2.5\n",
        "# Q time H\ntime H Q\n1 9 1.5\n2 9 2.5\n",
        "Station,Alpha\nLatitude,45.2\ntime,Q\n1,1.5\n2,2.5\n",
        "Station,Alpha\nLatitude,45.2\n\nsite,Q\nA,1.5\nB,2.5\n",
        "Gauge report,,\n,,\nDetails,,Values\nx,H,Q\n1,9,1.5\n2,9,2.5\n",
        // Solvers.
        "LAMMPS (1 Jan 2020)\nrun 100\n  Step Q Press\n 0 1.5 9\n 100 2.5 9\n\
         Loop time of 0.5 on 4 procs for 100 steps with 32 atoms\n\n\
         Section | min time | avg time\n----------\nPair | 0.1 | 0.2\nNlocal: 8 ave 8 max\n",
        "#! FIELDS time Q d2\n#! SET min_Q -pi\n0.0 1.5 9\n1.0 2.5 9\n",
        "      RCH   MON           Q\nREACH   1     1  0.1500E+01\nREACH   1     2  0.2500E+01\n",
        " Program\n\n   Time      Q    vTop\n    [T]  [L/T]\n\n    1.0    1.5     9.0\n    2.0    2.5     9.0\nend\n",
        "# Time  \tQ  \tCl\n1  \t1.5\t9\n2  \t2.5\t9\n",
        "time (s)  Q (m3 s-1) p [Pa]\n1 1.5 9\n2 2.5 9\n",
        "mean flow   Q     H   site\n9           1.5   7   Well 3\n9           2.5   7   Well 4\n",
        "site     H    Q\nWell 3        1.5\nB        9    2.5\n",
        // One table of several.
        "# t Q\n0 1.5\n1 2.5\n\n# t p\n0 9\n1 9\n",
        "t,p\n0,9\n1,9\n\nt,Q\n0,1.5\n1,2.5\n\nx,y,z\n1,2,3\n",
        "Listing\nt Q\n---------\n0 1.5\n\x0c\nListing\nt Q\n---------\n1 2.5\n",
        // R and pandas.
        "\"Q\"\n\"1\" 1.5\n\"2\" 2.5\n",
        "\"Q\"\n\"a\",1.5\n\"b\",2.5\n",
        "Q H\n1 1.5 101.1\n2 2.5 102.1\n",
        "Q\n1 1.5\n2 2.5\n",
        "Q\tH\tnote\n1\t1.5\t9\t\n2\t2.5\t9\t\n",
        "\"Q\",\"H\"\n\"1\",1.5,\n\"2\",2.5,\n",
        "     Q  H\n0  1.5  9\n1  2.5  9\n",
        ",Q,H\n0,1.5,9\n1,2.5,9\n",
        "t,Q\n1,1.5,\n2,2.5,\n",
        // Rows that were taken out, and summaries.
        "t,Q\n1,1.5\n#2,9\n3,2.5\nMean,2\nMax,2.5\n",
        "t,Q,remark\n1,1.5\n2,2.5\n",
        "name,Q\nmin,1.5\nmax,2.5\n",
        "name,Q\nA: upper reach,1.5\nThe weir at the old bridge,2.5\n",
        "t\tQ\n1\t\t1.5\n2\t\t2.5\n",
        "t,Q,remark\n1,1.5,\"low,\nrising\"\n2, \"2.5\", \"a, b\"\n",
    ] {
        assert_reads(text, Q, &[1.5, 2.5]);
    }
}

#[test]
fn a_name_is_never_taken_from_units_titles_or_rows() {
    assert_reads("time,T,K\nh,K,m/d\n1,9,1.5\n", r#""column": "K""#, &[1.5]);
    assert_reads("time,T,S\ns,degC,psu\n1,9,1.5\n", r#""column": "S""#, &[1.5]);
    assert_reads("t,T (K)\n1,1.5\n", r#""column": "T", "key": "t""#, &[1.5]);
    assert_reads("t,T(K)\n1,1.5\n", r#""column": "T""#, &[1.5]);
    for (text, options, parts) in [
        ("time,T\ns,K\n1,9\n", r#""column": "K""#, &["line 1", "no column `K`"][..]),
        ("a,b\nfoo,K\n1,9\n", r#""column": "K""#, &["no column `K`"]),
        ("t,Temp\n1,9\n", r#""column": "T""#, &["`t` differs in case", "`Temp`"]),
        ("t,level\n1,9\n", r#""column": "T""#, &["`t` differs in case"]),
        ("t,level\n1,9\n", r#""column": "t", "key": "T""#, &["both `t`"]),
        ("# Q in m3/s\ntime H Q_obs\n1 2 3\n", Q, &["line 2", "`Q_obs`?"]),
        ("Gauge Q record\nH1 H2 Q_obs\n1 2 3\n", Q, &["line 2", "header = 1"]),
        ("K\n1 100\n2 100\n# Q drifts\n3 100\n", Q, &["no column `Q`"]),
        ("# Q observations\n1 5.5\n2 6.5\n", Q, &["header"]),
        ("# Q daily\n1 5.5\n2 6.5\n", Q, &["header or a title", "header = false"]),
        ("hour,1.0,2.0\n1,10.5,20.5\n2,11.5,21.5\n", r#""column": "2""#, &["`2.0`?"]),
        ("1 2\n3 4\n5 6\n", r#""column": "2""#, &["header = 1", "header = false"]),
        ("Survey 2020\n2019 2020\n3 4\n", r#""column": "2020""#, &["header = 1", "header = 2"]),
        ("# run 12\ntime Q\n3 4\n", r#""column": "12""#, &["no column `12`"]),
        ("A,1,2\nB,3,4\n", r#""column": "2""#, &["header = 1", "header = false"]),
        ("# Probe 0 1\n0.5 (1 2 3) (4 5 6)\n1 (1 2 3) (4 5 6)\n", r#""column": "1""#, &["vector"]),
    ] {
        assert_says(read(text, options), parts);
    }
}

#[test]
fn a_label_of_two_words_shifts_no_column() {
    for text in [
        "Species   Q     H    Town\noak       1.5   7    New York\nash       2.5   8    San Jose\n",
        "k    Q     H    Town\n1    1.5   7    New York\n2    2.5   8    San Jose\n",
        "layer     Q\nLayer 1   1.5\nLayer 2   2.5\n",
        "Site      Q      Water level\nWell 1    1.5    7.0\nWell 2    2.5    7.0\n",
        "Site      Q      H    flag\nWell 1    1.5    7.0\nWell 2    2.5    7.0\n",
    ] {
        assert_reads(text, Q, &[1.5, 2.5]);
    }
    let text = "Species   Q     H\noak       1.5   7    ok\nash       2.5   8    ok\n";
    assert_says(read(text, Q), &["row_names = false"]);
    assert_reads(text, &format!(r#"{Q}, "row_names": false"#), &[1.5, 2.5]);
}

#[test]
fn a_title_over_a_commented_header_names_no_column() {
    for header in ["# h m p", "# flow head p", "# site m p"] {
        let text = format!("Gauge Q record\n{header}\n9 1.5 7\n4 2.5 8\n");
        assert_says(read(&text, Q), &["header = 1", "header = 2"]);
        assert_reads(&text, &format!(r#"{Q}, "header": 1"#), &[1.5, 2.5]);
    }
    assert_reads("Gauge H record\n# h Q p\n9 1.5 7\n4 2.5 8\n", Q, &[1.5, 2.5]);
    assert_reads("flow Q level\n# H checked twice\n9 1.5 7\n4 2.5 8\n", Q, &[1.5, 2.5]);
}

#[test]
fn a_header_may_have_several_rows() {
    for text in [
        ",Q,H\n,mean,mean\ndate,,\n2020-01-01,1.5,7\n2020-01-02,2.5,7\n",
        "date,Q,H\n,observed,observed\n2020-01-01,1.5,7\n2020-01-02,2.5,7\n",
    ] {
        assert_reads(text, Q, &[1.5, 2.5]);
    }
}

#[test]
fn a_last_row_may_be_named_by_a_later_column() {
    for text in [
        "year,month,Q\n2020,1,1.5\n,2,2.5\n",
        "date,site,Q\n2020-01-01,A,1.5\n,B,2.5\n",
        "time_H,H,time_Q,Q\n1,7,1,1.5\n,,2,2.5\n",
    ] {
        assert_reads(text, Q, &[1.5, 2.5]);
    }
    for text in ["date,site,Q\n2020-01-01,A,1.5\n,Total,1.5\n", "t,depth,Q\n1,5,1.5\n,5,1.5\n"] {
        assert_says(read(text, Q), &["skip_footer"]);
    }
}

#[test]
fn a_last_row_may_be_the_end_of_time_or_of_a_longer_series() {
    for text in [
        "time,Q\n1,1\n2,2\nfinal,4\n",
        "time Q\n1 1\n2 2\nsteady-state 4\n",
        "x,H,x2,Q\n1,7,1,1\n2,7,3,2\n,,8,4\n",
        "x,H,b,Q\n1,7,10,1\n2,7,20,2\n,,30.0,4\n",
        "x,H,b,Q\n1,7,1,1\n,,3,2\n,,8,4\n",
        "x,H,b,Q\n1,7,2024-01-01,1\n2,7,2024-01-05,2\n,,2024-03-01,4\n",
    ] {
        assert_reads(text, Q, &[1.0, 2.0, 4.0]);
    }
    for text in ["t,Q\n1,1\n2,2\nFinal total,3\n", "x,H,b,Q\n1,7,1,1\n2,7,5,2\n,,6,3\n"] {
        assert_says(read(text, Q), &["line 4", "skip_footer"]);
    }
}

#[test]
fn blocks_under_one_header_are_joined_unless_one_is_named() {
    let text = "t Q\n0 1.5\n1 2.5\n# second run\nt Q\n0 3\n1 4\n";
    assert_reads(text, Q, &[1.5, 2.5, 3.0, 4.0]);
    assert_reads(text, &format!(r#"{Q}, "header": 1"#), &[1.5, 2.5]);
    assert_reads(text, &format!(r#"{Q}, "header": 5"#), &[3.0, 4.0]);
}

#[test]
fn a_remark_or_a_repeat_changes_no_row() {
    for (text, name) in [
        ("H      Q\n# second site\n7      1.5\n7      2.5\n", "Q"),
        ("site\t0.5\tsite2\t2.0\nA\t7\tA\t1.5\n\t\tB\t2.5\n", "2.0"),
        ("site H Q\nA 7 1.5\nB 7 2.5\nn = 2\n", "Q"),
        ("850,500\n9,1.5\n850,500\n9,2.5\n", "500"),
        ("t    Mean flow   Water level\n1    1.5\n2    2.5         7\n", "Mean flow"),
    ] {
        assert_reads(text, &format!(r#""column": "{name}""#), &[1.5, 2.5]);
    }
    for (text, name, line) in [
        ("Gauge Q record\nmm K H\n9 1.5 7\n4 2.5 8\n", "Q", "header = 2"),
        ("Gauge Q record\n     mm   A\n1   1.5   7\n2   2.5   8\n", "Q", "header = 2"),
        ("# h flow\nK h\n9 1.5\n4 2.5\n", "h", "header = 1"),
        (
            "elapsed kind Q\n[d] - [m]\n1 a 1\n2 b 2\nelapsed kind Q\n1 a 3\n2 b 4\n",
            "Q",
            "header = 5",
        ),
        (
            "      site  kind    Q\n         A   obs  1.5\n         B   obs  2.5\nn = 2\n",
            "Q",
            "line 4",
        ),
        ("Q H\nelapsed Q\n1 1.5\n4 2.5\n", "Q", "header = 2"),
        ("x   H   b   Q\n1   7   1   1.5\n# gauge moved\n        2   2.5\n", "Q", "line 3"),
        (
            "site     Q     H     flag\nA        1.5   7     ok\nElapsed time 12.3 s\n",
            "H",
            "line 3",
        ),
        ("site,850\nA,1\nB,2\n\nRun two\nsite,850\nA,3\nB,4\n", "850", "line"),
    ] {
        assert_says(read(text, &format!(r#""column": "{name}""#)), &[line]);
    }
}

#[test]
fn an_axis_is_found_in_either_case() {
    assert_reads("x,y\n1.5,1\n2.5,2\n", r#""column": "X""#, &[1.5, 2.5]);
}

#[test]
fn where_tells_apart_codes_that_spell_one_number() {
    let options = format!(r#"{Q}, "where": {{"well": "1E2"}}"#);
    assert_reads("well,Q\n1D2,9\n1E2,1.5\n10E1,9\n1A2,9\n", &options, &[1.5]);
}

#[test]
fn a_header_may_be_numbers() {
    for (text, name) in [
        ("hour,1.0,2.0\n1,9,1.5\n2,9,2.5\n", "2.0"),
        ("Soil temp\nhour 0.5\n1 1.5\n2 2.5\n", "0.5"),
        ("Report\n\nstation,2019,2020\nA,9,1.5\nB,9,2.5\n", "2020"),
        ("850,500,200\n9,1.5,9\n9,2.5,9\n", "500"),
        ("400.5 450.5\n9 1.5\n9 2.5\n", "450.5"),
        ("# Country, 2019, 2020\nChad, 9, 1.5\nPeru, 9, 2.5\n", "2020"),
        ("site,1,2\nA,9,1.5\nB,9,2.5\n", "2"),
        (",0,1\n0,9.5,1.5\n1,9.5,2.5\n", "1"),
        ("0,1,2\n9.5,1.5,9.5\n9.5,2.5,9.5\n", "1"),
        (
            "# Probe 0 (1 0 0)\n#  Probe   0   1\n#   Time\n     0.5   9 1.5\n       1   9 2.5\n",
            "1",
        ),
    ] {
        assert_reads(text, &format!(r#""column": "{name}""#), &[1.5, 2.5]);
    }
}

#[test]
fn two_readings_are_refused_until_an_option_settles_them() {
    for (text, option, expected) in [
        ("well,Q\n#1,1.5\nB3,2.5\n", r#""comment": """#, &[1.5, 2.5][..]),
        ("well,Q\nB2,1.5\n#B3,2.5\n", r##""comment": "#""##, &[1.5]),
        ("t Q\n0 1.5\n1 2.5\nLoop time of 3 on 1 procs\nt Q\n1 3\n", r#""header": 5"#, &[3.0]),
        ("# t Q\n0 1.5\n1 2.5\n# second site\n0 3\n1 4\n", r#""header": 1"#, &[1.5, 2.5]),
        ("a,Q\nQ,b\n1,2\n", r#""header": 2"#, &[1.0]),
        ("Q,H\n1,5.5,\n2,6.5,\n", r#""row_names": true"#, &[5.5, 6.5]),
        ("t Q\n1 1.5 7\n2 2.5 8\n", r#""row_names": false"#, &[1.5, 2.5]),
        ("Q\n1,315.7\n2,317.4\n", r#""row_names": true"#, &[315.7, 317.4]),
        ("Q\n1 315\n2 317\n", r#""delimiter": "\t""#, &[1315.0, 2317.0]),
        ("date,Q\n2024-01-01,1.5\n2024-01-02,2.5\n,4\n", r#""skip_footer": 1"#, &[1.5, 2.5]),
        ("t,Q\n1,1.5\n2,2.5\nBoth,4\n", r#""skip_footer": 1"#, &[1.5, 2.5]),
        ("Q\nND\n3\n", r#""missing": ["ND"]"#, &[NAN, 3.0]),
        ("site,Q\nA,1\nB,ND\nC,3\n", r#""missing": ["ND"]"#, &[1.0, NAN, 3.0]),
    ] {
        assert_says(read(text, Q), &[&option.replace("\": ", " = ")[1..]]);
        assert_reads(text, &format!("{Q}, {option}"), expected);
    }
}

#[test]
fn no_row_is_dropped_after_a_line_that_is_none() {
    for text in [
        "t Q\n1 2\nsecond site\n3 4\n",
        "t,Q\n1,2\nsecond site\n3,4\n",
        "t Q\n1 2\nWARNING: step 2 failed\n3 4\n",
        "t Q H\n1 2 3\nsolver note\nretry 2\n3 4 5\n",
        "t Q\n1 2\n3\t4\t5\n",
        "site Q\nA 1\nNorth Creek 2\n",
        "t,Q,note\n1,2,\"\n2,3,\"\n3,4,x\n",
        "t,Q\n1,2\nTotal,2\n3,4\n",
    ] {
        assert_says(read(text, Q), &["line"]);
        assert_says(read(text, &format!(r#"{Q}, "header": 1"#)), &["line"]);
    }
}

#[test]
fn a_row_of_missing_values_starts_no_table() {
    assert_reads("site;Q\nA;1,5\nB;NA\nC;2,5\n", Q, &[1.5, NAN, 2.5]);
}

#[test]
fn rows_that_may_be_joined_or_lost_get_a_warning() {
    for (text, options, part) in [
        ("t Q\n0 1\n1 2\n\n# pressure\n0 7\n1 8\n", "", "starts again on line 6"),
        ("t Q\n0 1\n1 2\n\nt Q\n0 7\n1 8\n", "", "starts again on line 6"),
        ("t,Q\n0,1\n\nx,P\n5,3\n", r#", "header": 1"#, "end above line 4"),
        ("t,Q\n0,1\nx,y,z\n1,2,3\n", "", "end above line 3"),
        ("t,Q,H\n0,1,1\nlast:,2,2\n", "", "line 3"),
    ] {
        let warnings = read(text, &format!("{Q}{options}")).unwrap().account.warnings;
        assert!(warnings.concat().contains(part), "{warnings:?} of {text:?}");
    }
}

#[test]
fn columns_are_numbered_where_there_is_no_header() {
    let second = r#""column": 2, "header": false"#;
    for text in [
        "1 1.5\n2 2.5\n",
        "# pressure\n2024-01-01,1.5\n2024-01-02,2.5\n",
        "Run 7 of the model\nsite;Q\nNorth Creek;1,5\nB;2,5\n",
        "@ xaxis label \"Time\"\n@ view 0.15 0.75\n0 1.5\n1 2.5\n",
        "North Creek\t1.5\nB\t2.5\n",
    ] {
        assert_reads(text, second, &[1.5, 2.5]);
    }
    assert_reads("A,NA\nB,2.5\n", second, &[NAN, 2.5]);
    assert_reads("A,1,5\nB,1,6\n", r#""column": 3, "header": false, "where": {"1": "B"}"#, &[6.0]);
    assert_says(read("Station 12\n1 1.5\n2 2.5\n", second), &["line 1", "skip = 1"]);
    assert_says(read("1\n2\n", second), &["1 column"]);
}

#[test]
fn the_account_tells_the_header_and_what_was_skipped() {
    let text = "Gauge 12\n\ntime,Q (m3/s)\ns,m3/s\n1,1.5\n# halfway\n2,2.5\nTotal,4\n";
    let facts = read(text, r#""column": "q", "key": "Time""#).unwrap().account.facts;
    let skipped = "skipped lines 1-2 (above the table), line 4 (units), line 6 (comment), \
                   line 8 (below the table)";
    assert_eq!(facts, ["column `Q (m3/s)` (header on line 3)", "key `time`", skipped]);
}
