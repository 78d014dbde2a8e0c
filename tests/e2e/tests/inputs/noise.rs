//! The noise keys of an observation, from the config to result.json. The numerics of each kind are
//! tested in kalinv-core.

use kalinv_e2e::{Project, model_table};
use serde_json::{Value, json};

const LEVELS: [f64; 12] = [2.9, 3.4, 2.6, 3.1, 3.3, 2.8, 3.6, 2.7, 3.0, 3.2, 2.5, 3.5];

/// Each of `count` outputs is the one parameter, under a wide prior.
fn level(count: usize, observation: &str) -> Project {
    let model = model_table(&["linear", &json!(vec![[1.0]; count]).to_string()]);
    let parameter = "[parameters.a]\nprior = \"flat\"\nstart = 2\n";
    Project::new(&format!("{model}{parameter}[observations.y]\n{observation}\n"))
}

fn with_levels(keys: &str) -> Project {
    level(LEVELS.len(), &format!("values = {LEVELS:?}\n{keys}"))
}

#[track_caller]
fn assert_within(found: &Value, expected: f64, share: f64) {
    let found = found.as_f64().unwrap();
    assert!((found / expected - 1.0).abs() <= share, "{found} for {expected}");
}

fn squares() -> f64 {
    LEVELS.iter().map(|value| (value - 3.05).powi(2)).sum()
}

#[test]
fn an_estimated_sd_is_in_the_result_the_summary_the_export_the_report_and_the_verification() {
    let project = with_levels("sd = \"estimate\"");
    project.kalinv(&["check", "kalinv.toml"]).succeeds().prints(&["`sd` will be estimated"]);
    project.run(&[]).succeeds().prints(&[
        "noise.y.sd",
        "no test of the model",
        "explains none in y",
    ]);
    let result = project.result();
    // Student's t with 11 degrees of freedom, and the median of chi-squared with as many.
    let median = (squares() / 10.341).sqrt();
    assert_within(&result["parameters"]["a"]["mean"], 3.05, 1e-6);
    assert_within(&result["parameters"]["a"]["sd"], (squares() / 9.0 / 12.0).sqrt(), 0.002);
    assert_within(&result["noise"]["y"]["sd"]["quantiles"]["0.5"], median, 0.005);
    assert_eq!(result["warnings"], json!([]));
    assert!(project.read("kalinv.run/report.html").contains("noise.y.sd"));

    let exported = project.kalinv(&["export", "kalinv.run", "--samples", "2001"]).succeeds().stdout;
    assert_eq!(exported.lines().next(), Some("a,noise.y.sd"));
    let sd = |line: &str| line.split(',').nth(1).unwrap().parse().unwrap();
    let mut sds: Vec<f64> = exported.lines().skip(1).map(sd).collect();
    sds.sort_by(f64::total_cmp);
    assert_within(&json!(sds[1000]), median, 0.02);

    project.kalinv(&["verify", "kalinv.run"]).succeeds();
    let verification = &project.result()["verification"];
    assert_eq!(verification["verdict"], "confirmed");
    assert_within(&verification["noise"]["y"]["sd"]["quantiles"]["0.5"], median, 0.02);
}

#[test]
fn a_prior_on_the_noise_is_conjugate_whatever_the_order_of_its_keys() {
    // A gamma prior of shape 4 and rate 2 on the precision.
    let variance = (2.0 + squares() / 2.0) / (4.0 + 5.5 - 1.0);
    for keys in [
        "sd = { prior = \"gamma\", mean = 2, sd = 1, power = -2 }",
        "sd = 10\nnoise_scale = { power = -2, Mean = 200, sd = 100, prior = \"gamma\" }",
    ] {
        let result = with_levels(keys).calibrate("out", &[]);
        assert_within(&result["parameters"]["a"]["sd"], (variance / 12.0).sqrt(), 0.002);
    }
}

#[test]
fn autocorrelation_decays_with_the_distance_between_dates_within_each_site() {
    let keys = "values = { file = \"d.csv\", column = \"h\", key = [\"site\", \"date\"] }\n";
    let project = level(7, &format!("{keys}sd = 1\nautocorrelation = 0.5"));
    let rows = "A,2023-02-27,1\nB,2023-02-27,2\nA,2023-02-28,3\nB,2023-02-28,\nA,2023-03-01,2\nB,2023-03-01,1\nA,2023-03-04,2\n";
    project.write("d.csv", format!("site,date,h\n{rows}"));
    // Each value adds (1 - r) / (1 + r) to the precision, for its correlation r with the one before.
    let precision: f64 =
        [0.0, 0.5, 0.5, 0.125, 0.0, 0.25].iter().map(|r| (1.0 - r) / (1.0 + r)).sum();
    let result = project.calibrate("out", &[]);
    assert_within(&result["parameters"]["a"]["sd"], precision.sqrt().recip(), 1e-6);
}

#[test]
fn correlated_residuals_are_found_along_the_keys_and_not_down_the_file() {
    // Each site's errors are a slow wave, and neighbouring rows have opposite signs.
    let row = |day: usize| {
        let error = (day as f64 / 4.0).sin();
        format!("A,{day},{}\nB,{day},{}\n", 3.0 + error, 3.0 - error)
    };
    let values = "values = { file = \"d.csv\", column = \"h\", key = [\"site\", \"day\"] }";
    let project = level(60, &format!("{values}\nsd = 0.7"));
    project.write("d.csv", format!("site,day,h\n{}", (0..30).map(row).collect::<String>()));
    project.run(&[]).succeeds().prints(&["correlated in y", "autocorrelation = \"estimate\""]);
    assert_eq!(project.result()["warnings"][0]["kind"], "correlated_residuals");
}

#[test]
fn censored_values_say_only_their_side_in_a_list_and_in_a_file() {
    // By symmetry the mean is 3, which the limits taken as values would not give.
    let cells = ["2.8", "<2.5", "3.2", ">3.5", "<100", "3"];
    let list = json!(cells.map(|cell| cell.parse::<f64>().map_or(json!(cell), Value::from)));
    for values in [list.to_string(), "{ file = \"d.csv\", column = \"c\" }".into()] {
        let project = level(6, &format!("values = {values}\nsd = 0.5\ncensored = true"));
        project.write("d.csv", format!("c\n{}\n", cells.join("\n")));
        project.kalinv(&["check", "kalinv.toml"]).succeeds().prints(&["<2.5"]);
        project.run(&[]).succeeds().prints(&["3 of 6 values are censored"]);
        assert_within(&project.result()["parameters"]["a"]["mean"], 3.0, 1e-3);
        project.edit("censored = true", "");
        project.run(&["--out", "other"]).exits(2).logs(&["censored = true"]);
    }
}

#[test]
fn a_mean_of_zero_suits_only_a_count_of_zero() {
    let model = model_table(&["linear", "[[0], [1], [2]]"]);
    let parameter = "[parameters.a]\nprior = \"flat\"\nstart = 20\nlower = 0\n";
    let observation = "[observations.y]\nvalues = [0, 110, 190]\ndistribution = \"poisson\"\n";
    let project = Project::new(&format!("{model}{parameter}{observation}"));
    // The posterior is gamma, with shape 300 and rate 3.
    let result = project.calibrate("out", &[]);
    assert_within(&result["parameters"]["a"]["mean"], 100.0, 0.005);
    assert_within(&result["parameters"]["a"]["sd"], 300_f64.sqrt() / 3.0, 0.01);
    assert_eq!(result["model_runs"]["failed"], 0);

    project.edit("[0, 110", "[4, 110");
    let reason = "the output `y` at index 0 is 0, which cannot be the mean of a count of 4";
    project.run(&[]).exits(1).logs(&[reason]);
    project.kalinv(&["check", "kalinv.toml"]).exits(1).logs(&[reason]);
}

#[test]
fn an_output_without_a_logarithm_fails_its_run_with_the_reason() {
    let project = with_levels("sd = 0.1\ntransform = \"log\"");
    project.edit("start = 2", "start = -2");
    project.run(&[]).exits(1).logs(&["which has no logarithm", "transform_shift"]);
}

#[test]
fn a_calibration_with_estimated_noise_resumes_to_the_same_bytes() {
    let project =
        with_levels("sd = \"estimate\"\nautocorrelation = \"estimate\"\ntransform = \"log\"");
    project.calibrate("whole", &[]);
    for limit in [1, 2, 3, 30] {
        project.calibrate("parts", &[&format!("stop.max_iterations={limit}")]);
    }
    assert_eq!(project.read("parts/result.json"), project.read("whole/result.json"));
    project.edit("transform = \"log\"", "transform = \"sqrt\"");
    project.run(&["--out", "parts"]).exits(2).logs(&["observations.y.transform"]);
}

#[test]
fn what_cannot_work_is_refused_at_its_key_before_any_run() {
    #[rustfmt::skip]
    let cases = [
        ("[1, 0, 2]", "sd = 1; transform = 'log'", "values", "index 1 is 0, which has no logarithm"),
        ("[1, -3, 2]", "sd = 1; transform = 'sqrt'; transform_shift = 2", "values", "after adding 2"),
        ("[1, -3, 2]", "distribution = 'poisson'", "values", "a count is a whole number"),
        ("[1, 2.5, 2]", "distribution = 'poisson'", "values", "a count is a whole number"),
        ("['<1', '<2', nan]", "sd = 'estimate'; censored = true", "values", "every value is censored"),
        ("[1, 0, 2]", "proportional_sd = 0.1", "values", "add an `sd`"),
        ("[1, nan, 2]", "sd = 'estimate'", "sd", "at least 3"),
        ("[1, 2, 3]", "", "sd", "the noise is not described"),
        ("[1, 2, 3]", "sd = 'estimated'", "sd", "\"estimate\""),
        ("[1, 2, 3]", "sd = { mean = 1, sd = 1 }", "sd", "lower = 0"),
        ("[1, 2, 3]", "sd = { prior = 'flat', start = 1, lower = 0 }", "sd", "\"estimate\""),
        ("[1, 2, 3]", "sd = { prior = 'lognormal', mean = 1 }", "sd.sd", "is missing"),
        ("[1, 2, 3]", "sd = 'estimate'; noise_scale = 'estimate'", "noise_scale", "there is none"),
        ("[1, 2, 3]", "sd = 1; noise_scale = 0", "noise_scale", "above 0"),
        ("[1, 2, 3]", "sd = 1; proportional_sd = [0.1, 0.2, 0.1]", "proportional_sd", "give one"),
        ("[1, 2, 3]", "sd = 1; autocorrelation = 1", "autocorrelation", "below 1"),
        ("[[1], [2], [3]]", "sd = 1; distribution = 'poisson'", "sd", "follows from its mean"),
        ("[[1, 2], [3, 4]]", "sd = 1; autocorrelation = 0.5", "autocorrelation", "several dimensions"),
        ("[1, '<2', 3]", "sd = 1; censored = true; autocorrelation = 0.5", "autocorrelation", "closed form"),
        ("[1, 2]", "covariance = [[1, 0], [0, 1]]; distribution = 'student'", "distribution", "independent"),
        ("[1, 2, 3]", "relative_sd = 0.1; transform = 'log'", "relative_sd", "a share already"),
        ("[1, 2, 3]", "sd = 1; transform_shift = 1", "transform_shift", "no `transform`"),
        ("[1, 2, 3]", "sd = 1; degrees_of_freedom = 3", "degrees_of_freedom", "student"),
        ("[1, 2, 3]", "distribution = 'negative_binomial'", "dispersion", "\"estimate\""),
        ("[1, 2, 3]", "distribution = 'poisson'; dispersion = 1", "dispersion", "negative_binomial"),
    ];
    for (values, keys, key, remedy) in cases {
        let project = level(3, &format!("values = {values}\n{}", keys.replace("; ", "\n")));
        project.run(&[]).exits(2).logs(&[
            &format!("observations.y.{key}: "),
            remedy,
            "kalinv.toml:",
        ]);
        assert!(!project.path("kalinv.run").exists());
    }
}
