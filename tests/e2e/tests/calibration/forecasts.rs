//! Forecasts from the runs that a calibration has made.

use kalinv_e2e::{Gaussian, Project, numbers};
use nalgebra::DVector;
use serde_json::Value;

/// It logs each run, and answers both in JSON and in a table.
const MODEL: &str = r#"
import kalinv, math, os

def model(p):
    a, b, request = p["a"], p["b"], kalinv.request()
    with open(os.environ["LOG"], "a") as log:
        print(request.iteration, file=log)
    gap = 5.0 * (request.fidelity == "low")
    with open("out.csv", "w") as table:
        print("t,h", file=table)
        for t in [0, 1, 2, 3 + abs(a), 10]:
            print(f"{t!r},{a + t * b + gap!r}", file=table)
    return {
        "y": [a + gap, a + b + gap, a + 10 * b + gap],
        "peak": a + 10 * b + gap,
        "one": [b],
        "rough": math.sin(300 * b),
        "root": math.sqrt(b - 1) if b > 1 else math.nan,
    }

kalinv.serve(model)
"#;

/// a = 1 and a + b = 2, each within 0.1. It ends within `[observations.y]`.
const CONFIG: &str = r#"
[model]
command = ["python3", "-S", "model.py"]
persistent = true
env = { LOG = "@" }
[parameters]
a = { mean = 0, sd = 1 }
b = { mean = 0, sd = 1 }
[observations.y]
values = [1, 2, nan]
sd = 0.1
"#;

pub fn project(rest: &str) -> Project {
    let project = Project::empty();
    let log = project.write("log", "");
    project.write("model.py", MODEL);
    project.write("kalinv.toml", CONFIG.replace('@', &log.display().to_string()) + rest);
    project
}

pub fn runs(project: &Project) -> usize {
    project.read("log").lines().count()
}

/// The mean and sd of a + t b under the exact posterior, whose precision is [[201, 100], [100, 101]].
pub fn exact(t: f64) -> (f64, f64) {
    let determinant = 201.0 * 101.0 - 1e4;
    let mean = (101.0 * 300.0 - 100.0 * 200.0 + t * (201.0 * 200.0 - 100.0 * 300.0)) / determinant;
    (mean, ((101.0 - 200.0 * t + 201.0 * t * t) / determinant).sqrt())
}

/// The same under a result's own estimate.
fn implied(result: &Value, t: f64) -> (f64, f64) {
    let (estimate, slope) = (Gaussian::of_result(result), DVector::from_vec(vec![1.0, t]));
    (slope.dot(&estimate.mean), slope.dot(&(&estimate.covariance * &slope)).sqrt())
}

#[track_caller]
pub fn assert_value(forecast: &Value, index: usize, (mean, sd): (f64, f64), sds: f64) {
    let found = ["mean", "sd"].map(|field| numbers(&forecast[field])[index]);
    let error = (found[0] - mean).abs().max((found[1] - sd).abs()) / sd;
    assert!(error < sds, "{found:?} is {error} sds from {mean} ± {sd}");
}

fn warning<'a>(result: &'a Value, kind: &str) -> Vec<&'a str> {
    let all = result["warnings"].as_array().unwrap().iter().filter(|own| own["kind"] == kind);
    all.map(|own| own["message"].as_str().unwrap()).collect()
}

#[test]
fn a_linear_forecast_is_exact_in_json_in_a_file_and_at_a_missing_place() {
    let project = project(
        "[predictions.peak]\n[predictions.One]\n[predictions.level]\nat = [0.5, 7]\n\
         output = { file = \"out.csv\", column = \"h\", key = \"t\", interpolate = \"linear\" }\n",
    );
    project.run(&["--set", "stop.tolerance=1e-7"]).succeeds().prints(&["peak", "y[2]", "level[7]"]);
    let result = project.result();
    let forecasts = &result["predictions"];
    for (name, index, t) in
        [("peak", 0, 10.0), ("y", 0, 10.0), ("level", 0, 0.5), ("level", 1, 7.0)]
    {
        assert_value(&forecasts[name], index, exact(t), 1e-5);
    }
    let (mean, sd) = exact(10.0);
    let low = forecasts["peak"]["quantiles"]["0.025"].as_f64().unwrap();
    assert!((low - (mean - 1.959_964 * sd)).abs() < 1e-4);
    assert_eq!(forecasts["y"]["indices"][0], 2);
    assert_eq!(forecasts["level"]["names"][1], "7");
    assert!(forecasts["One"]["mean"].is_array());
    assert_eq!(result["warnings"], Value::Array(Vec::new()));
    // With no data, a + 10 b has the sd √101.
    let prior = forecasts["peak"]["influence"]["prior"].as_f64().unwrap();
    assert!((prior * sd / 101.0_f64.sqrt() - 1.0).abs() < 1e-5);
    let status = project.kalinv(&["status", "kalinv.run", "--json"]).succeeds().stdout;
    assert_eq!(serde_json::from_str::<Value>(&status).unwrap()["predictions"], *forecasts);
}

#[test]
fn every_method_forecasts_what_its_own_answer_implies() {
    let project = project("[predictions.peak]\n");
    let cases: [&[&str]; 10] = [
        &["method.name=exki"],
        &["method.name=etki"],
        &["method.name=eki", "stop.max_iterations=3"],
        &["method.name=eaki", "method.dynamics=transport", "stop.max_iterations=1"],
        &["method.sigma_points=simplex"],
        &["method.name=eks", "stop.max_iterations=4"],
        &["method.name=pce"],
        &["method.name=rwm", "stop.max_iterations=2", "method.members=4"],
        &["model.low_fidelity.anchor=true"],
        &["model.low_fidelity.anchor=true", "method.name=etki"],
    ];
    for (out, settings) in cases.into_iter().enumerate() {
        let result = project.calibrate(&out.to_string(), &[settings, &["keep=failed"]].concat());
        println!("{settings:?}");
        assert_value(&result["predictions"]["peak"], 0, implied(&result, 10.0), 0.01);
    }
}

#[test]
fn a_forecast_that_is_added_or_changed_later_costs_no_run() {
    let tables = "[predictions.peak]\n[predictions.last]\noutput = { file = \"out.csv\", column = \"h\", index = \"-1\" }\n";
    let (early, late) = (project(tables), project(""));
    early.run(&[]).succeeds();
    late.run(&[]).succeeds();
    let made = runs(&late);
    late.write("kalinv.toml", late.read("kalinv.toml") + tables);
    late.run(&[]).succeeds();
    assert_eq!(late.result(), early.result());

    late.edit("\"-1\"", "\"2\"");
    late.run(&[]).succeeds();
    assert_value(&late.result()["predictions"]["last"], 0, exact(2.0), 0.02);
    // The journal has the old reading of the file, which must not pass for a new one.
    std::fs::remove_dir_all(early.path("kalinv.run/runs")).unwrap();
    early.edit("\"-1\"", "\"2\"");
    early.run(&[]).succeeds().prints(&["Too few of the runs", "last (out.csv was not read"]);
    assert!(early.result()["predictions"]["last"]["mean"].is_null());
    assert_value(&early.result()["predictions"]["peak"], 0, exact(10.0), 0.02);
    assert_eq!((runs(&late), runs(&early)), (made, made));
}

#[test]
fn missing_values_are_forecast_by_their_keys() {
    let project =
        project("output = { file = \"out.csv\", column = \"h\", interpolate = \"linear\" }\n");
    project.write("data.csv", "t,h\n0,1\n1,2\n5,\n99,\n");
    project.edit("[1, 2, nan]", "{ file = \"data.csv\", column = \"h\", key = \"t\" }");
    project.run(&[]).succeeds().prints(&["y[5]"]);
    let forecast = &project.result()["predictions"]["y"];
    // The model does not reach 99.
    assert_eq!((forecast["names"].to_string(), &forecast["key"]), ("[\"5\"]".into(), &"t".into()));
    assert_value(forecast, 0, exact(5.0), 0.02);
}

#[test]
fn a_forecast_that_cannot_be_told_fails_no_run_and_earns_a_warning() {
    let project = project(
        "[predictions.rough]\n[predictions.root]\n[predictions.paek]\n\
         [predictions.steps]\noutput = { file = \"out.csv\", column = \"h\", key = \"t\" }\n",
    );
    let result = project.calibrate("out", &["method.name=etki"]);
    assert_eq!(result["model_runs"]["failed"], 0);
    assert!(warning(&result, "nonlinear_forecast")[0].contains("rough"));
    let incomplete = warning(&result, "incomplete_forecast").join("\n");
    for words in ["may be biased: root", "did you mean `peak`", "keys differ from run to run"] {
        assert!(incomplete.contains(words), "{incomplete}");
    }
    assert_eq!(result["predictions"]["steps"]["names"][4], "10");
    let last = result["predictions"]["steps"]["mean"][4].as_f64().unwrap();
    assert!((last - implied(&result, 10.0).0).abs() < 1e-6);
}

#[test]
fn a_table_that_cannot_work_is_refused() {
    for (table, words) in [
        ("[predictions.y]", "is an observation too"),
        ("[predictions.p]\nat = 3", "give a list"),
        ("[predictions.p]\nat = [1]\nsize = 2", "`at` has 1 key"),
        ("[predictions.p]\noutput = { file = \"../x\" }", "predictions.p.output: parallel runs"),
        (
            "[predictions.p]\nat = [1]\noutput = { file = \"x\", column = \"h\" }",
            "one column as the `key`",
        ),
    ] {
        project(table).run(&[]).exits(2).logs(&[words]);
    }
}

#[test]
fn a_model_that_fits_as_before_may_yet_forecast_otherwise() {
    let wet = "[experiments.wet]\nparameters.rain.value = 1\npredictions.peak = {}\n";
    let project = project(&format!("[predictions.peak]\n[predictions.one]\n{wet}"));
    project.run(&[]).succeeds();
    project.kalinv(&["predict", "kalinv.run", "--samples=2"]).succeeds();
    project.write("model.py", MODEL.replace("10 * b + gap,\n", "20 * b + gap,\n"));
    let export = || project.kalinv(&["export", "kalinv.run", "--predictions"]).succeeds().stdout;
    assert!(export().contains("predict,peak"));
    let scenario = ["predict", "kalinv.run", "--samples=2", "--set=model.env.A='1'"];
    project.kalinv(&scenario).succeeds().prints(&["changed since it was calibrated", "model.py"]);
    project.run(&["--test-model"]).succeeds().prints(&["peak (`--test-model` found"]);
    assert!(!export().contains("predict,peak"));
    let forecasts = &project.result()["predictions"];
    assert!(forecasts["peak"]["mean"].is_null() && forecasts["wet.peak"]["mean"].is_null());
    assert!(forecasts["one"]["doubts"].is_null());
    assert_value(&forecasts["y"], 0, exact(10.0), 0.02);
}
