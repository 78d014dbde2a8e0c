//! Seeded properties: floats survive, and no bytes make a reader panic.

use kalinv_data::read_answer;
use kalinv_protocol::Value;
use proptest::collection::vec;
use proptest::num::f64::{NEGATIVE, NORMAL, POSITIVE, SUBNORMAL, ZERO};
use proptest::prelude::*;
use proptest::sample::{Index, select};
use proptest::test_runner::RngSeed;

use crate::support::*;

const TEXTS: [&str; 8] = [
    "Title\ndate;T\n;K\n31.01.2024 06:00+01:00;1,5\n\n\"1 Feb 24\";\"2\"\n",
    "# date   T\n20240131  1.0D+03\n20240201\n",
    "1 2*3 1.0-2.0\n4,5,6\n",
    r#"{"outputs": {"T": [[1, NaN], "2"]}, "jacobian": {"T": {"a": [1, 2, 3]}}, "error": null}"#,
    "log é\nT = 1.5\n{\"outputs\": {\"T\": \"a.npy\"}}\n",
    "{% for m in modes %}{{ m | width(8) }}{{ Kx | format('%.3e') }}{% endfor %}",
    "ptf ~\n~ kx  ~ é ~modes[1]~\n",
    "",
];
const OPTIONS: [&str; 9] = [
    r#""column": 2, "header": false, "where": {"1": 20240131}"#,
    r#""column": "T", "header": 2, "row_names": true"#,
    r#""column": "1""#,
    "",
    r#""index": "-1, ::2""#,
    r#""column": "T", "key": "date", "index": "1:""#,
    r#""column": "T", "skip": 1, "skip_footer": 1, "blank_rows": "missing""#,
    r#""pointer": "/outputs/T/*""#,
    r#""regex": "([0-9.]*)""#,
];

/// `PROPTEST_CASES` asks for a longer search.
pub fn config(cases: u32) -> ProptestConfig {
    let cases = std::env::var("PROPTEST_CASES").map_or(cases, |cases| cases.parse().unwrap());
    ProptestConfig {
        cases,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..Default::default()
    }
}

/// One of `seeds` with bytes replaced, inserted and removed.
pub fn mutated(seeds: Vec<Vec<u8>>) -> impl Strategy<Value = Vec<u8>> {
    let byte = prop_oneof![any::<u8>(), select(&b"\n\r\t \",;.-*#09e[]{}\0\xff"[..])];
    let edits = vec((any::<Index>(), byte, 0..4), 1..12);
    (0..seeds.len(), edits).prop_map(move |(seed, edits)| {
        let mut bytes = seeds[seed].clone();
        // Shifting a binary file's bytes would spoil it at the first check.
        let is_text = bytes.len() < 200;
        for (index, byte, kind) in edits {
            let at = index.index(bytes.len() + 1);
            match kind {
                _ if at == bytes.len() => bytes.push(byte),
                0 if is_text => bytes.insert(at, byte),
                1 if is_text => drop(bytes.remove(at)),
                _ => bytes[at] = byte,
            }
        }
        bytes
    })
}

fn assert_consistent(bytes: &[u8], options: &str) {
    match read(bytes, options) {
        Ok(numbers) => assert_eq!(numbers.values.len(), numbers.shape.iter().product::<usize>()),
        Err(error) => assert!(error.to_string().contains("data"), "{error}"),
    }
}

fn finite() -> impl Strategy<Value = f64> {
    prop_oneof![POSITIVE | NEGATIVE | NORMAL | SUBNORMAL | ZERO, -1e3..1e3, -1e-3..1e-3]
}

proptest! {
    #![proptest_config(config(400))]

    #[test]
    fn no_text_makes_a_reader_panic(
        bytes in prop_oneof![1 => vec(any::<u8>(), 0..200), 5 => mutated(TEXTS.map(Vec::from).into())],
    ) {
        OPTIONS.iter().for_each(|options| assert_consistent(&bytes, options));
        for file in ["output.json", "stdout.log"] {
            let run = folder(&[(file, &bytes)]);
            if let Ok(answer) = read_answer(run.path(), &[wanted("T", "x.x")], Some(&[("a".into(), 1)])) {
                prop_assert!(answer.outputs[0].is_finite() && answer.outputs[2].is_finite());
            }
        }
        if let Err(error) = render(&bytes, &request()) {
            prop_assert!(error.to_string().contains("in.html"));
        }
    }

    #[test]
    fn no_damage_makes_an_array_reader_panic(
        npy in mutated(["f8.npy", "f4_big_fortran.npy"].map(fixture).into()),
        netcdf in mutated(["classic.nc", "cdf5.nc", "netcdf4.nc"].map(fixture).into()),
    ) {
        assert_consistent(&npy, "");
        assert_consistent(&netcdf, r#""variable": "T""#);
        assert_consistent(&netcdf, r#""variable": "packed", "index": "1:""#);
    }

    #[test]
    fn a_field_holds_a_rounding_and_never_a_cut(value in finite(), width in 9_usize..26) {
        prop_assume!(value.abs() < 1e308);
        let mut request = request();
        request.parameters.insert("x".into(), Value::Number(value));
        let text = render(format!("{{{{ x | width({width}) }}}}|{{{{ x }}}}"), &request).unwrap();
        let (field, full) = str::from_utf8(&text).unwrap().split_once('|').unwrap();
        prop_assert_eq!(full.parse::<f64>().unwrap().to_bits(), value.to_bits());
        prop_assert!(field.len() == width && field.contains('.'));
        // A sign, a point and e-308 take seven characters at most.
        let bound = 5.001 * 10_f64.powi(7 - width as i32) * value.abs() + 5e-324;
        let error = (field.trim().parse::<f64>().unwrap() - value).abs();
        prop_assert!(error <= bound + f64::EPSILON * value.abs(), "{field}");
    }
}

proptest! {
    #![proptest_config(config(8))]

    /// Long enough that numbers straddle the blocks in which a file is read.
    #[test]
    fn floats_round_trip_through_an_answer(values in vec(finite(), 8000)) {
        let json = serde_json::json!({"outputs": {"y": values}}).to_string();
        let run = folder(&[("stdout.log", format!("log\n{json}").as_bytes())]);
        let answer = read_answer(run.path(), &[wanted("y", &"x".repeat(8000))], None).unwrap();
        prop_assert!(answer.outputs.iter().map(|x| x.to_bits()).eq(values.iter().map(|x| x.to_bits())));
    }
}
