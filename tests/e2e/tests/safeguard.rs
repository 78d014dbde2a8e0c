//! The default method through the binary, beside the published iteration.

use kalinv_e2e::{Gaussian, Linear, Project, binary, numbers, python, repository};
use serde_json::{Value, json};

const PUBLISHED: &str = "method.safeguard=false";

#[test]
fn a_linear_problem_is_solved_within_six_iterations() {
    for linear in [Linear::over(), Linear::under()] {
        for options in [&[][..], &["--fail", "t0<-0.3"]] {
            let result = Project::new(&linear.config(options)).calibrate("out", &[]);
            assert_eq!(result["status"], "converged");
            assert!(result["iterations"].as_u64().unwrap() <= 6, "{result}");
            Gaussian::of_result(&result).assert_near(&linear.posterior(), 1e-8);
        }
    }
}

#[test]
fn a_cheap_model_that_is_off_by_a_constant_costs_one_real_run_an_iteration() {
    let linear = Linear::over();
    let config = linear.config(&["--low-offset", "1"]);
    let project = Project::new(&format!("{config}\n[model.low_fidelity]\nanchor = true\n"));
    let result = project.calibrate("out", &["stop.tolerance=0", "stop.max_iterations=5"]);
    assert_eq!(result["model_runs"]["high"], 5);
    Gaussian::of_result(&result).assert_near(&linear.posterior(), 1e-8);
}

#[test]
fn a_noisy_model_stops_by_itself_whatever_the_jobs() {
    let linear = Linear::over();
    let project = Project::new(&linear.config(&["--noise", "0.03"]));
    for jobs in ["1", "5"] {
        project.run(&["--out", jobs, "--jobs", jobs]).succeeds();
    }
    assert_eq!(project.read("1/result.json"), project.read("5/result.json"));
    let result = project.json("1/result.json");
    assert_eq!(result["status"], "converged");
    // The noise moves one iteration's answer by 0.3 sd through the mean's run and by 0.4 through
    // the slopes. The average of five is good to 0.22, and this is three times that.
    Gaussian::of_result(&result).assert_near(&linear.posterior(), 0.67);
}

/// UKI 5.8, with these tables for the parameters.
fn lorenz(parameters: &str, observations: &str) -> Project {
    let project = Project::copy_of("examples/lorenz63");
    let model = format!("[model]\ncommand = {}\npersistent = true", json!([binary("lorenz63")]));
    project.write("kalinv.toml", format!("{model}\n{parameters}\n{observations}\n"));
    project
}

/// Chaos makes each calibration a random draw, so this compares medians over starts a hair apart,
/// set through `key`. The default stops by itself within 0.75 of the published iteration's sds of
/// the truth, and its own sds are within a factor of 1.5 of those.
fn assert_as_good_as_published(project: &Project, key: &str, start: f64, truth: &[f64]) {
    let calibrate = |name: &str, count: usize, settings: &[&str]| -> Vec<Value> {
        let one = |index: usize| {
            let nudged = format!("{key}={}", start + 1e-4 * index as f64);
            project.calibrate(&format!("{name}-{index}"), &[settings, &[&nudged]].concat())
        };
        (0..count).map(one).collect()
    };
    let (ours, theirs) = (
        calibrate("default", 15, &[]),
        calibrate("published", 3, &[PUBLISHED, "stop.tolerance=0"]),
    );
    assert!(ours.iter().filter(|result| result["status"] == "converged").count() >= 12);
    let median = |results: &[Value], value: &dyn Fn(Gaussian) -> f64| {
        let mut values: Vec<f64> = results.iter().map(Gaussian::of_result).map(value).collect();
        values.sort_by(f64::total_cmp);
        values[values.len() / 2]
    };
    for (index, truth) in truth.iter().enumerate() {
        let sd = |results| median(results, &|answer| answer.covariance[(index, index)].sqrt());
        let error = median(&ours, &|answer| (answer.mean[index] - truth).abs()) / sd(&theirs);
        let ratio = sd(&ours) / sd(&theirs);
        assert!(
            error < 0.75 && (1.0 / 1.5..1.5).contains(&ratio),
            "{index}: {error} sd off, {ratio} times as wide"
        );
    }
}

#[test]
fn one_constant_of_lorenz_63_is_found_from_outside_its_chaotic_range() {
    let parameters = "[parameters]\nsigma = { value = 10 }\nbeta = { value = 2.6666666666666665 }
        r = { prior = 'flat', start = 5, start_sd = 1 }";
    let project = lorenz(parameters, "[observations.x3]\nvalues = 23.55\nsd = 0.3");
    assert_as_good_as_published(&project, "parameters.r.start", 5.0, &[28.0]);
}

#[test]
fn three_constants_of_lorenz_63_are_found() {
    let parameters = "[parameters]\nsigma = { mean = 8, sd = 3 }\nr = { mean = 22, sd = 6 }
        beta = { mean = 3.5, sd = 1 }";
    let project = lorenz(parameters, "[observations.moments]\nsamples = { file = 'windows.csv' }");
    assert_as_good_as_published(&project, "parameters.sigma.mean", 8.0, &[10.0, 28.0, 8.0 / 3.0]);
}

/// A curve through exact data, from a poor start with flat priors. `formula` is Python in the
/// parameters `t` and the place `x`.
fn curve(formula: &str, places: &[f64], data: Vec<f64>, sd: f64, start: &[f64]) -> Project {
    let adapter = repository().join("adapters/python");
    let parameters: String = (start.iter().enumerate())
        .map(|(index, start)| format!("t{index} = {{ prior = 'flat', start = {start:?} }}\n"))
        .collect();
    let project = Project::new(&format!(
        "[model]\ncommand = {}\nenv = {{ PYTHONPATH = {} }}\npersistent = true\nretries = 0\n\
         [parameters]\n{parameters}[observations.y]\nvalues = {data:?}\nsd = {sd:?}\n",
        json!([python(), "model.py"]),
        json!(adapter),
    ));
    let model = format!(
        "import kalinv\nfrom math import *\ndef curve(t): return [{formula} for x in {places:?}]\n\
         kalinv.serve(lambda parameters: {{'y': curve(list(parameters.values()))}})\n"
    );
    project.write("model.py", model);
    project
}

fn is_at(result: &Value, truth: &[f64]) -> bool {
    let mean = numbers(&result["latent"]["mean"]);
    result["status"] == "converged"
        && mean.iter().zip(truth).all(|(m, t)| (m / t - 1.0).abs() < 1e-3)
}

#[test]
fn curves_are_fitted_from_starts_where_the_published_iteration_fails() {
    type Curve = (&'static str, fn(f64) -> f64, [f64; 2], f64, &'static [f64], &'static [f64]);
    let curves: [Curve; 3] = [
        (
            "t[0] * exp(-t[1] / x)",
            |x| 1e7 * (-6000.0 / x).exp(),
            [300.0, 400.0],
            0.02,
            &[1e9, 9000.0],
            &[1e7, 6000.0],
        ),
        ("atan(t[0] - x)", |x| (2.0 - x).atan(), [1.0, 3.0], 0.01, &[12.0], &[2.0]),
        (
            "t[0] * exp(t[1] / (x + t[2]))",
            |x| 0.006 * (6000.0 / (x + 340.0)).exp(),
            [50.0, 125.0],
            2.0,
            &[0.02, 4000.0, 250.0],
            &[0.006, 6000.0, 340.0],
        ),
    ];
    for (formula, exact, [from, to], sd, start, truth) in curves {
        let places: Vec<f64> = (0..12).map(|k| from + (to - from) * f64::from(k) / 11.0).collect();
        let project =
            curve(formula, &places, places.iter().map(|&x| exact(x)).collect(), sd, start);
        let result = project.calibrate("default", &[]);
        assert!(is_at(&result, truth), "{formula}: {result}");

        project.run(&["--out", "jobs", "--jobs", "3"]).succeeds();
        assert_eq!(project.read("jobs/result.json"), project.read("default/result.json"));

        project.run(&["--out", "published", "--set", PUBLISHED]);
        assert!(!is_at(&project.json("published/result.json"), truth), "{formula}");
    }
}
