//! What a run leaves in its folder.

use std::os::unix::fs::FileExt;

use kalinv_data::{AnswerError, Axes, Fault, Wanted, read_answer, read_each};

use crate::support::*;

const CLEAN: &str = r#"{"outputs": {"y": [1, 2]}}"#;

fn answer(file: &str, bytes: impl AsRef<[u8]>, observed: &str) -> Result<Vec<f64>, AnswerError> {
    let folder = folder(&[(file, bytes.as_ref())]);
    Ok(read_answer(folder.path(), &[wanted("y", observed)], None)?.outputs)
}

#[track_caller]
fn assert_fails(file: &str, text: &str, fault: Fault, parts: &[&str]) {
    let result = answer(file, text, "xx");
    assert_eq!(
        result.as_ref().map_err(|error| error.fault).err(),
        Some(fault),
        "{text}: {result:?}"
    );
    assert_says(result, parts);
}

#[test]
fn ordinary_answers_are_read_from_either_file() {
    for text in [
        CLEAN,
        "\u{feff}{ // by hand\r\n\"Outputs\": {\"Y\": [[1.0D+00], [.2+001]]}\r\n}\r\n",
        r#"{"error": null, "outputs": {"z": [{"a": "}\""}, NaN, true], "y": ["1", 2.,], "Y": 7}}"#,
        r#"{"outputs": {"Y": null, "\u0079": [1, 2]}, "error": 1e-9}"#,
    ] {
        for file in ["output.json", "stdout.log"] {
            for bytes in [text.into(), utf16(text, false), utf16(text, true)] {
                assert_eq!(answer(file, bytes, "xx").unwrap(), [1.0, 2.0], "{text}");
            }
        }
    }
}

#[test]
fn the_last_line_of_a_log_is_the_answer() {
    for before in ["step 1\n", "50%\r", "{\"error\": \"early\"}\n", "{ not JSON\n"] {
        let log = format!("{before}{CLEAN}\r\n\n  \n");
        assert_eq!(answer("stdout.log", &log, "xx").unwrap(), [1.0, 2.0]);
        assert_eq!(answer("stdout.log", utf16(&log, false), "xx").unwrap(), [1.0, 2.0]);
    }
    assert_fails("stdout.log", &format!("{CLEAN}\nDone.\n"), Fault::Unreadable, &["`Done.`"]);
    assert_fails("stdout.log", "Done.\n", Fault::NoAnswer, &["output.json", "`Done.`"]);
    assert_fails("stdout.log", "", Fault::NoAnswer, &["printed nothing"]);
}

#[test]
fn a_log_of_a_terabyte_is_not_read_whole() {
    let folder = folder(&[]);
    let log = std::fs::File::create(folder.path().join("stdout.log")).unwrap();
    log.write_all_at(format!("\n{CLEAN}\n").as_bytes(), 1 << 40).unwrap();
    let read = || read_answer(folder.path(), &[wanted("y", "xx")], None);
    assert_eq!(read().unwrap().outputs, [1.0, 2.0]);
    std::fs::rename(folder.path().join("stdout.log"), folder.path().join("output.json")).unwrap();
    assert_says(read(), &["limit", "4096 MiB"]);
}

#[test]
fn an_answer_in_utf16_and_a_jacobian_have_limits_of_their_own() {
    let folder = folder(&[("output.json", &utf16(CLEAN, false))]);
    let file = std::fs::File::options().write(true).open(folder.path().join("output.json"));
    file.unwrap().set_len(2 << 30).unwrap();
    let read = |jacobian| read_answer(folder.path(), &[wanted("y", "xx")], jacobian);
    let parameters = [("field".into(), 1 << 28)];
    assert_says(read(None), &["UTF-16 is 1024 MiB"]);
    assert_says(read(Some(&parameters)), &["Jacobian", "limit of 268435456"]);
}

#[test]
fn a_value_that_is_not_finite_matters_only_where_observed() {
    for word in ["NaN", "nan", "-nan(ind)", "-inf", "Infinity", "null", "1e999", "\"NA\"", "*****"]
    {
        let text = format!(r#"{{"outputs": {{"y": [1, {word}]}}}}"#);
        assert_fails(
            "output.json",
            &text,
            Fault::NotFinite,
            &["`y`", "index 1", word.trim_matches('"')],
        );
        let outputs = answer("output.json", text, "x.").unwrap();
        assert!(outputs[0] == 1.0 && !outputs[1].is_finite(), "{word}: {outputs:?}");
    }
}

#[test]
fn each_fault_says_what_to_fix() {
    let nested = format!(r#"{{"a": {}"#, "[".repeat(100_000));
    for (text, fault, parts) in [
        (r#"{"error": "diverged"}"#, Fault::Reported, &["diverged"][..]),
        (r#"{"outputs": {"y": [1, 2]}, "error": ["late"]}"#, Fault::Reported, &["late"]),
        (r#"{"outputs": {"y": [1, 2"#, Fault::Unreadable, &["written in full"]),
        ("", Fault::Unreadable, &["output.json"]),
        ("{\n'outputs': 1}", Fault::Unreadable, &["line 2", "double quotes"]),
        (&nested, Fault::Unreadable, &["limit of 128"]),
        (r#"{"y": [1, 2]}"#, Fault::WrongShape, &["`outputs`"]),
        (r#"{"outputs": [1, 2]}"#, Fault::WrongShape, &["{\"y\": [...]}"]),
        (r#"{"outputs": {"flow": [1, 2]}}"#, Fault::WrongShape, &["`y`", "`flow`"]),
        (r#"{"outputs": {"y": [1, 2, 3]}}"#, Fault::WrongShape, &["3 values", "has 2"]),
        (r#"{"outputs": {"y": [1, 2], "y": [3, 4]}}"#, Fault::WrongShape, &["twice"]),
        (r#"{"outputs": {"y": "../y.npy"}}"#, Fault::Unreadable, &["outside"]),
        (r#"{"outputs": {"y": "y.npy"}}"#, Fault::NoAnswer, &["y.npy", "no such file"]),
    ] {
        assert_fails("output.json", text, fault, parts);
    }
}

#[test]
fn nested_lists_must_have_the_shape_of_the_data() {
    let read = |y: &str| {
        let folder =
            folder(&[("output.json", format!(r#"{{"outputs": {{"y": {y}}}}}"#).as_bytes())]);
        let wanted = Wanted { axes: Axes::of_shape(&[2, 3]), ..wanted("y", "xxxxxx") };
        read_answer(folder.path(), &[wanted], None).map(|answer| answer.outputs)
    };
    for y in ["[[1, 2, 3], [4, 5, 6]]", "[1, 2, 3, 4, 5, 6]", "[[1, 2], [3, 4, 5], [6]]"] {
        assert_eq!(read(y).unwrap(), [1.0, 2.0, 3.0, 4.0, 5.0, 6.0]);
    }
    assert_says(read("[[1, 4], [2, 5], [3, 6]]"), &["[3, 2]", "[2, 3]"]);
}

#[test]
fn each_output_can_be_judged_apart() {
    let folder = folder(&[("output.json", br#"{"outputs": {"a": NaN, "b": 2}}"#)]);
    let each = read_each(folder.path(), &["a", "b", "c"].map(|name| wanted(name, "x")));
    let each: Vec<_> =
        each.into_iter().map(|one| one.map(|one| one.0).map_err(|error| error.fault)).collect();
    assert_eq!(each, [Err(Fault::NotFinite), Ok(vec![2.0]), Err(Fault::WrongShape)]);
}

#[test]
fn an_ambiguous_name_is_an_error_that_names_both() {
    let folder = folder(&[("output.json", br#"{"outputs": {"kx": 1, "KX": 2, "ky": 3}}"#)]);
    let read = |wanted: &[Wanted]| read_answer(folder.path(), wanted, None);
    assert_says(read(&[wanted("Kx", "x")]), &["`kx`", "`KX`"]);
    assert_says(read(&[wanted("Ky", "x"), wanted("KY", "x")]), &["`Ky`", "`KY`"]);
    let timed = crate::support::folder(&[("output.json", br#"{"outputs": {"t": 1, "Temp": 2}}"#)]);
    assert_says(read_answer(timed.path(), &[wanted("T", "x")], None), &["another quantity"]);
    assert_eq!(read(&[wanted("KX", "x"), wanted("kx", "x")]).unwrap().outputs, [2.0, 1.0]);
}

#[test]
fn json_npy_and_sources_mix() {
    let sourced = Wanted { source: Some(source(r#""column": "q""#)), ..wanted("q", "x.x") };
    let table = ("data", &b"t q\n1 7\n2 *****\n3 9\n"[..]);
    let json = ("output.json", &br#"{"outputs": {"a": 1, "b": "b.npy"}}"#[..]);
    let mixed = folder(&[table, json, ("b.npy", &fixture("scalar.npy"))]);
    let all = [wanted("b", "x"), sourced.clone(), wanted("a", "x")];
    assert_same(
        &read_answer(mixed.path(), &all, None).unwrap().outputs,
        &[0.1, 7.0, NAN, 9.0, 1.0],
    );

    let read = |files: &[_], output: &Wanted| {
        read_answer(folder(files).path(), std::slice::from_ref(output), None)
    };
    assert_same(
        &read(&[table, ("stdout.log", b"{ banner")], &sourced).unwrap().outputs,
        &[7.0, NAN, 9.0],
    );
    assert_says(
        read(&[table, ("output.json", br#"{"error": "no"}"#)], &sourced),
        &["reported: no"],
    );
    let all_observed = Wanted { observed: vec![true; 3], ..sourced };
    assert_says(read(&[table], &all_observed), &["`q`", "index 1", "overflow", "line 3"]);
}

#[test]
fn a_jacobian_comes_by_parameter_or_as_a_matrix() {
    let read = |y: &str| {
        let text = format!(
            r#"{{"jacobian": {{"z": [[7, 8, 9]], "y": {y}}}, "outputs": {{"y": [1, 1, 1], "z": 1}}}}"#
        );
        let parameters = [("a".to_owned(), 1), ("v".to_owned(), 2)];
        let outputs = [wanted("y", "x.x"), wanted("z", "x")];
        read_answer(folder(&[("output.json", text.as_bytes())]).path(), &outputs, Some(&parameters))
    };
    for y in [
        r#"{"v": [[2, 3], [NaN, 1], [5, 6]], "fixed": 0, "A": [1, null, 4]}"#,
        "[[1, 2, 3], [9, 9, 9], [4, 5, 6]]",
    ] {
        assert_eq!(
            read(y).unwrap().jacobian.unwrap(),
            [1, 2, 3, 0, 0, 0, 4, 5, 6, 7, 8, 9].map(f64::from)
        );
    }
    assert_says(read(r#"{"a": [1, 2, 3]}"#), &["`y`", "`v`"]);
    assert_says(read(r#"{"a": [1, 2, 3], "v": [1, 2, 3]}"#), &["`v`", "3 x 2"]);
    assert_says(read("[[1, 2, 3], [1, 2, 3], [4, NaN, 6]]"), &["Jacobian", "index 2"]);
}

#[test]
fn outputs_without_data_come_with_the_answer_in_any_encoding() {
    let line =
        r#"{"outputs": {"a": [[5], [*, "6"]], "y": [1, 2.5], "Y": 7, "b": "none", "c": []}}"#;
    let log = format!("{{\"outputs\": {{\"early\": 0}}}}\n{line}\n");
    for (file, text) in [("output.json", line), ("stdout.log", &log)] {
        for bytes in [text.into(), utf16(text, false)] {
            let run = folder(&[(file, &bytes)]);
            let answer = read_answer(run.path(), &[wanted("y", "x.")], None).unwrap();
            assert_eq!(answer.outputs, [1.0, 2.5]);
            let names = answer.surplus.names.iter().map(|own| (own.name.as_str(), own.length));
            assert!(names.eq([("a", 3), ("Y", 1)]));
            assert_same(&answer.surplus.values, &[5.0, NAN, 6.0, 7.0]);
        }
    }
}

#[test]
fn only_the_first_thousand_outputs_without_data_are_kept() {
    let others: String = (0..1002).map(|at| format!("\"o{at}\": {at}, ")).collect();
    let text = format!(r#"{{"outputs": {{{others}"y": -1}}}}"#);
    let run = folder(&[("output.json", text.as_bytes())]);
    let answer = read_answer(run.path(), &[wanted("y", "x")], None).unwrap();
    assert_eq!(answer.outputs, [-1.0]);
    assert_eq!(answer.surplus.values, (0..1000).map(f64::from).collect::<Vec<_>>());
}
