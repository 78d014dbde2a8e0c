//! Outputs that PEST instruction files read.

use kalinv_data::{Files, Selection, Wanted, read_answer};
use proptest::prelude::*;

use crate::properties::{config, mutated};
use crate::support::*;

/// The values that are selected from `output`, with further options.
fn select(
    (instructions, output): (&[u8], &[u8]),
    options: &str,
    selection: Selection,
    observed: &str,
) -> Result<Vec<f64>, String> {
    let (config, run) = (folder(&[("h.ins", instructions)]), folder(&[("data", output)]));
    let source = source(&format!(r#""instructions": "h.ins"{options}"#));
    source.validate_output(false).map_err(|error| error.to_string())?;
    let source = Files::new(config.path()).instruct(&source, selection);
    let wanted = Wanted {
        source: Some(source.map_err(|error| error.to_string())?),
        ..wanted("q", observed)
    };
    read_answer(run.path(), &[wanted], None)
        .map(|answer| answer.outputs)
        .map_err(|error| error.message)
}

fn follow(steps: &str, output: &str, count: usize) -> Result<Vec<f64>, String> {
    let instructions = format!("pif ~\n{steps}\n");
    let files = (instructions.as_bytes(), output.as_bytes());
    select(files, "", Selection::All(Some(count)), &"x".repeat(count))
}

#[test]
fn each_instruction_finds_its_number() {
    let cases: [(&str, &str, &[f64]); 19] = [
        ("l2 !a! !b!\nL1 !c!", "9\n1 2\n3", &[1.0, 2.0, 3.0]),
        ("~B~\n~head =~ !a!", "head = 9\nB head = 8\nx\nhead = 1.5\n", &[1.5]),
        ("l1 ~=~ ~=~ !a!", "x=9 y=2", &[2.0]),
        ("~STEP 2~ ~flux~\nl1 !a!", "STEP 2 head\n9\nSTEP 2 flux\n4\n", &[4.0]),
        // PEST++ repeats the whole line, its advance included.
        ("l2 ~x~ !a!", "x 7\n-\nx 8\nx 5\n", &[5.0]),
        ("l1 w !a!", "9 1", &[1.0]),
        ("l1 w !a!", "  1 9", &[1.0]),
        ("l1 W w !a!", "9,8\t7  1", &[1.0]),
        ("l1 t3 !a!", "98712 9", &[12.0]),
        ("l1 [a]1:6 [b]7:12 [c]13:30", "123.45678.90-1.5  ", &[123.45, 678.9, -1.5]),
        ("l1 [a]1:3 !b!", "1.25.5", &[1.2, 5.5]),
        ("l1 (a)3:4 (b)9:14", "-12.5      7.25 9", &[-12.5, 7.25]),
        ("l1 (a)3:5", "h=2.5,9", &[2.5]),
        ("l1 !dum! !DUM! !a!", "well 2024-01-31,3", &[3.0]),
        ("l1 ~=~ !a! ~%~ !b!", "wet=21.5%4", &[21.5, 4.0]),
        ("l1 !a! ~-~ !b!", "1e-3 -2", &[1e-3, 2.0]),
        ("l1 !a!\n& !b!\n\nl1", "1 2\n", &[1.0, 2.0]),
        ("l1 !a! !b! [c]20:28", "1.5D+02 0.1000-119 0.25E 01", &[150.0, 1e-120, 2.5]),
        // Columns are bytes, and only a line feed ends a line.
        ("l2 [a]4:5", "\0 10%\r20%\r\né 42\r\n", &[42.0]),
    ];
    for (steps, output, expected) in cases {
        assert_eq!(follow(steps, output, expected.len()).as_deref(), Ok(expected), "{steps}");
    }
}

#[test]
fn an_output_that_does_not_fit_names_both_lines() {
    for (steps, output, phrases) in [
        ("l1\nl3 !a!", "1\n2\n", &["data, line 2", "ends too soon", "line 3 of h.ins"][..]),
        ("~flux~ !a!", "head 1\n", &["no further line has `flux`", "line 2 of h.ins"]),
        ("~h~ ~flux~ !a!", "h 1\nh 2\n", &["line 2", "in the search for `flux`"]),
        ("l1 !dum! ~x~ !a!", "1 y 2\nx 3", &["line 1", "the line has no `x`"]),
        ("l1 w w !a!", "1 2", &["no further word"]),
        ("l1 !dum! !a!", "1\n2", &["no further number"]),
        ("l1 t9 !a!", "1 2", &["before column 9"]),
        ("l1 (a)2:3", "1   2", &["columns 2 to 3 are blank"]),
        ("l1 [a]1:5", "1 234", &["`1 234`", "line 1"]),
        ("l1 [a]1:5", "1,234", &["`1,234`"]),
        ("l1 [a]4:9", "12", &["empty"]),
        ("l2 !a!", "\n*******", &["overflow", "line 2"]),
        ("l1 !a!", "21.5%", &["percentage"]),
        ("l1 !dum! ~%~ !a!", "1% 2% 3", &["PEST would end `!dum!`"]),
    ] {
        assert_says(follow(steps, output, 1), phrases);
    }
}

#[test]
fn a_malformed_instruction_file_names_its_line() {
    for (steps, phrase) in [
        ("!a!", "starts with a marker or a line advance"),
        ("& !a!", "continues no line"),
        ("l0 !a!", "`l0` is malformed"),
        ("l1 !a", "!name!"),
        ("l1 !a!!b!", "a space to either side"),
        ("l1 [a]5:4", "first and last column"),
        ("l1 (a)0:4", "(name)11:20"),
        ("l1 ~x !a!", "not closed"),
        ("l1 ~~ !a!", "empty"),
        ("l1 x !a!", "`x` is no instruction"),
        ("l1 !a! !A!", "also read on line 2"),
    ] {
        assert_says(follow(steps, "1", 1), &["h.ins, line 2", phrase]);
    }
    for header in ["", "ptf ~", "pif", "pif !", "pif ~ ~"] {
        let result = select((header.as_bytes(), b"1"), "", Selection::All(None), "x");
        assert_says(result, &["h.ins, line 1", "`pif ~`"]);
    }
    assert_says(follow("l1 !a! !b!", "1 2", 1), &["reads 2 values", "`key`"]);
}

#[test]
fn values_are_picked_by_name_and_the_others_may_be_anything() {
    let instructions = utf16("\u{feff}PIF $\r\nl1 !1.1! !1.10! !Dry! !b!\r\n", false);
    let files = (&instructions[..], &b"1|2|*****|4"[..]);
    let named = |names: &[&str], observed: &str| {
        let names: Vec<_> = names.iter().map(|&name| name.to_owned()).collect();
        let needed = wanted("q", observed).observed;
        select(files, r#", "delimiter": "|""#, Selection::Named(&names, &needed), observed)
    };
    assert_same(&named(&["B", "gone", "dry", "1.10"], "x..x").unwrap(), &[4.0, NAN, NAN, 2.0]);
    assert_says(named(&["b", "dry"], "xx"), &["index 1", "overflow"]);
    assert_says(named(&["dri"], "x"), &["h.ins", "did you mean `Dry`"]);

    let with = |options| select(files, options, Selection::All(Some(2)), "xx");
    assert_eq!(with(r#", "delimiter": "|", "index": ":2""#), Ok(vec![1.0, 2.0]));
    assert_says(with(r#", "delimiter": ".""#), &["no number has"]);
    assert_says(with(r#", "column": "q""#), &["cannot both select"]);
    assert_says(with(r#", "header": 1"#), &["no use with `instructions`"]);
    assert_says(read("1", r#""instructions": "h.ins""#), &["belongs in an `output`"]);
}

const STEPS: &str =
    "pif ~\n~A~ ~=~ !a! ~%~ w !dum! ~;~\nl1 t2 [b]3:6 (c)8:9\n& !d!\nl2 ~é~ w !e!\n";
const OUTPUT: &str = "x\nA x\nA=1.5% 2;\n  -2.5 3e1,4\n\né 5\n";

#[test]
fn the_seeds_of_the_search_below_are_sound() {
    let files = (STEPS.as_bytes(), OUTPUT.as_bytes());
    assert_eq!(
        select(files, "", Selection::All(None), "xxxxx"),
        Ok(vec![1.5, -2.5, 30.0, 4.0, 5.0])
    );
}

proptest! {
    #![proptest_config(config(500))]

    #[test]
    fn no_bytes_upset_an_instruction_file(
        steps in mutated(vec![STEPS.into()]),
        output in mutated(vec![OUTPUT.into()]),
    ) {
        for files in [(&steps[..], OUTPUT.as_bytes()), (STEPS.as_bytes(), &output[..])] {
            match select(files, "", Selection::All(None), "xxxxx") {
                Ok(values) => prop_assert!(values.iter().all(|value| value.is_finite())),
                Err(message) => prop_assert!(message.contains("h.ins") || message.contains("data")),
            }
        }
    }
}
