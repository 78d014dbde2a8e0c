//! Files as people, spreadsheets and old solvers write them, through the binary.

use kalinv_e2e::{Ended, Gaussian, Linear, Project, model_table, repository};

/// One analysis, which is exact for a linear model.
const ONE_STEP: &str =
    "[method]\ndynamics = \"transport\"\nsafeguard = false\n[stop]\nmax_iterations = 1\n";
const COLUMN: &str = r#"{ file = "obs", column = "y" }"#;

/// y = (t, 2t, 3t, 4t), observed in `file`.
fn observing(values: &str, file: impl AsRef<[u8]>) -> Project {
    let model = model_table(&["linear", "[[1], [2], [3], [4]]"]);
    let project = Project::new(&format!(
        "{ONE_STEP}[parameters.t]\nmean = 0\nsd = 1\n[observations.y]\nvalues = {values}\nsd = 0.5\n{model}"
    ));
    project.write("obs", file);
    project
}

/// A shell script made from a template, with the parameter `Kx` and this observation.
fn templated(script: &str, observation: &str) -> Project {
    let project = Project::new(&format!(
        "{ONE_STEP}[parameters.Kx]\nmean = 0\nsd = 1\n[observations.Flow]\nsd = 0.5\n{observation}\n\
         [model]\ncommand = [\"sh\", \"model.sh\"]\nretries = 0\ntemplates = {{ \"model.sh\" = \"model.in\" }}\n"
    ));
    project.write("model.in", script);
    project
}

/// Runs it, and expects the posterior of data = slopes t + noise.
#[track_caller]
fn assert_posterior(project: &Project, slopes: &[f64], data: &[f64], sds: f64) -> Ended {
    let ended = project.run(&[]).succeeds();
    let matrix = slopes.iter().map(|&slope| vec![slope]).collect();
    let exact = Linear { matrix, data: data.into(), noise_sd: 0.5 }.posterior();
    Gaussian::of_result(&project.result()).assert_near(&exact, sds);
    ended
}

fn utf16(text: &str) -> Vec<u8> {
    format!("\u{feff}{text}").encode_utf16().flat_map(u16::to_le_bytes).collect()
}

#[test]
fn untidy_tables_give_the_posterior_of_the_clean_one() {
    let clean = "x,y\n1,0.5\n2,1.25\n3,1.5\n4,2\n";
    for file in [
        clean.into(),
        "\u{feff} Y ,x\r\n0.5,1\r\n1.25,2\r\n1.5,3\r\n2,4\r\n".into(),
        utf16(&clean.replace(',', "\t")),
        b"Mesures de y \xe0 Gen\xe8ve\n\nx;y\n1;0,5\n\n2;1,25\n;\n3;1,5\n4;2\n".to_vec(),
        " x  y\n 1  5.0D-01\n 2  0.125+001\n 3  1.5d0\n 4  2.\n".into(),
    ] {
        assert_posterior(
            &observing(COLUMN, file),
            &[1.0, 2.0, 3.0, 4.0],
            &[0.5, 1.25, 1.5, 2.0],
            1e-9,
        );
    }
}

#[test]
fn a_config_in_utf16_is_read() {
    let project = observing("[1, 2, 3, 4]", "");
    project.write("kalinv.toml", utf16(&project.read("kalinv.toml").replace('\n', "\r\n")));
    assert_posterior(&project, &[1.0, 2.0, 3.0, 4.0], &[1.0, 2.0, 3.0, 4.0], 1e-9);
}

#[test]
fn an_ambiguous_table_is_refused_until_an_option_settles_it() {
    let project = observing(COLUMN, "x\ty\n1\t1,500\n2\t1\n3\t1\n4\t2\n");
    project.run(&[]).exits(2).logs(&["obs, line 2", "1,500", "ambiguous", "decimal = "]);
    project.edit("column =", "decimal = \",\", column =");
    assert_posterior(&project, &[1.0, 2.0, 3.0, 4.0], &[1.5, 1.0, 1.0, 2.0], 1e-9);
}

#[test]
fn missing_observations_are_left_out_and_counted() {
    let project = observing(COLUMN, "x,y\n1,\n2,1\n3,NA\n4,3\n");
    assert_posterior(&project, &[2.0, 4.0], &[1.0, 3.0], 1e-9).prints(&["2 missing values"]);
}

#[test]
fn a_netcdf_cell_never_written_is_missing() {
    for name in ["classic.nc", "netcdf4.nc"] {
        let file = repository().join("crates/kalinv-data/tests/fixtures").join(name);
        let values = r#"{ file = "obs", variable = "unwritten_f4" }"#;
        let project = observing(values, std::fs::read(file).unwrap());
        assert_posterior(&project, &[1.0, 2.0], &[1.0, 2.0], 1e-9).prints(&["2 missing values"]);
    }
}

#[test]
fn fortran_numbers_are_read_and_overflow_fails_the_run() {
    let observation =
        "values = [1, 0, nan]\noutput = { file = \"stdout.log\", regex = 'q = (\\S+)' }";
    let script =
        "printf 'q = %s\\n' {{ Kx | format('%.16e') | replace('e', 'D') }} 0.1000-119 '*****'";
    assert_posterior(&templated(script, observation), &[1.0], &[1.0], 1e-9);
    let failing = templated(script, &observation.replace("nan", "0"));
    failing.run(&[]).exits(1).logs(&["`Flow`", "index 2", "*****", "overflow"]);
}

#[test]
fn an_answer_that_is_not_finite_fails_only_where_observed() {
    for word in ["NaN", "nan", "-inf", "Infinity", "null", "1e999"] {
        let script = r#"echo '{"outputs": {"Flow": [{{ Kx }}, WORD] } }'"#.replace("WORD", word);
        templated(&script, "values = [1, 2]").run(&[]).exits(1).logs(&["`Flow`", "index 1", word]);
        assert_posterior(&templated(&script, "values = [1, nan]"), &[1.0], &[1.0], 1e-9);
    }
}

#[test]
fn case_is_ignored_unless_that_is_ambiguous() {
    let script = r#"echo '{"outputs": {"flow": {{ kx }} } }'"#;
    assert_posterior(&templated(script, "values = 1"), &[1.0], &[1.0], 1e-9);
    let twice = script.replace("\"flow\"", "\"FLOW\": 1, \"flow\"");
    templated(&twice, "values = 1").run(&[]).exits(1).logs(&["`FLOW`", "`flow`"]);
    observing(&COLUMN.replace("\"y\"", "\"Kx\""), "kx,KX\n1,2\n")
        .run(&[])
        .exits(2)
        .logs(&["`kx`", "`KX`"]);
}

#[test]
fn a_fixed_width_field_is_rounded_or_refused() {
    let observation = "values = 1\noutput = { file = \"stdout.log\" }";
    let project = templated("ptf ~\necho '~kx        ~'\n", observation);
    assert_posterior(&project, &[1.0], &[1.0], 1e-8);

    let narrow = templated("ptf ~\necho '~kx~'\n", observation);
    narrow.edit("mean = 0", "mean = -1.5e-12");
    narrow.run(&[]).exits(2).logs(&["model.in, line 2", "`Kx`", "does not fit"]);
}

#[test]
fn output_rows_are_matched_by_date() {
    let script = "cat > out.txt <<END\nDate q\n12/01/2024 9\n14/01/2024 {{ 3 * Kx }}\n13/01/2024 {{ Kx }}\nEND\n";
    let observation = "values = { file = \"obs\", column = \"q\", key = \"date\" }\n\
                       output = { file = \"out.txt\", column = \"q\" }";
    let project = templated(script, observation);
    project.write("obs", "date,q\n2024-01-13,1\n2024-01-14,2\n2024-01-15,\n");
    assert_posterior(&project, &[1.0, 3.0], &[1.0, 2.0], 1e-9);
}

#[test]
fn a_censored_value_is_refused_unless_it_is_asked_for() {
    for (values, place) in [(COLUMN, "obs, line 3"), ("[1, '<0.5', 3, 4]", "kalinv.toml")] {
        let project = observing(values, "y\n1\n<0.5\n3\n4\n");
        project.run(&[]).exits(2).logs(&[place, "`<0.5`", "`censored = true`"]);
    }
}
