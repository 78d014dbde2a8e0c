//! Every adapter against the binary, with its real compiler or interpreter.
//!
//! Each language has the same model, in `adapters/`. Its output `y` is the parameters `a` and `v`,
//! `awkward` echoes a fixed parameter, and `request` is the seed, whether the fidelity is low, and
//! whether the experiment is `hot`.
//! The parameter `mode` makes it fail (1), answer with values that are not finite (2), or ask for
//! a parameter that does not exist (3).

use std::fs;
use std::path::PathBuf;
use std::process::Command;

use kalinv_e2e::{Ended, Gaussian, Project, numbers, python, repository};
use serde_json::{Value, json};

/// Each needs all 17 digits, or lies at an edge of the format.
const AWKWARD: [f64; 8] = [
    0.300_000_000_000_000_04,
    -1.0 / 3.0,
    5e-324,
    f64::MIN_POSITIVE,
    f64::MAX,
    -0.0,
    1e23,
    9_007_199_254_740_994.0,
];

fn source(name: &str) -> String {
    repository().join("tests/e2e/tests/models/adapters").join(name).display().to_string()
}

fn adapter(name: &str) -> String {
    repository().join("adapters").join(name).display().to_string()
}

/// With a prior of N(0, 1) and a noise sd of 1, the posterior is N(y / 2, 1 / 2).
fn project(command: &[&str], adapter: &str) -> Project {
    Project::new(&format!(
        r#"
        model = {{ command = {command}, env = {{ ADAPTER = {adapter:?} }} }}
        method = {{ safeguard = false, dynamics = "transport" }}
        stop = {{ max_iterations = 1 }}
        observations.y = {{ values = [2, -4, 0.6], sd = 1 }}

        [parameters]
        a = {{ mean = 0, sd = 1 }}
        v = {{ size = 2, mean = 0, sd = 1 }}
        awkward = {{ value = {AWKWARD:?} }}
        mode = {{ value = 0 }}
        "#,
        command = json!(command),
    ))
}

fn compiled(compiler: &str, arguments: &[&str]) -> Project {
    let project = project(&["./model"], "");
    let mut command = Command::new(compiler);
    command.args(["-Wall", "-Wextra", "-Werror", "-pedantic", "-o", "model"]).args(arguments);
    Ended::from(command.current_dir(project.root()).output().expect(compiler)).succeeds();
    project
}

fn assert_exact_posterior(result: &Value) {
    let covariance = [[0.5, 0.0, 0.0], [0.0, 0.5, 0.0], [0.0, 0.0, 0.5]];
    let exact = Gaussian::from_json(&json!({"mean": [1.0, -2.0, 0.3], "covariance": covariance}));
    Gaussian::of_result(result).assert_near(&exact, 1e-10);
}

fn run_folders(project: &Project, out: &str) -> Vec<PathBuf> {
    let entries = fs::read_dir(project.path(out).join("runs/iteration-0001")).unwrap();
    entries.map(|entry| entry.unwrap().path()).collect()
}

/// `settings` choose the mode of serving.
fn assert_answers(project: &Project, out: &str, settings: &[&str]) {
    let low_fidelity = "model.low_fidelity.anchor=true";
    assert_exact_posterior(&project.calibrate(out, &[settings, &[low_fidelity]].concat()));

    let folders = run_folders(project, out);
    assert_eq!(folders.len(), 8);
    for folder in folders {
        let read = |name| project.json(folder.join(name).to_str().unwrap());
        let (request, answer) = (read("input.json"), read("output.json"));
        let (parameters, outputs) = (&request["parameters"], &answer["outputs"]);
        let bits = |value: &Value| Vec::from_iter(numbers(value).into_iter().map(f64::to_bits));
        assert_eq!(bits(&outputs["y"]), bits(&json!([parameters["a"], parameters["v"]])));
        assert_eq!(bits(&outputs["awkward"]), AWKWARD.map(f64::to_bits));
        let low = u8::from(request["fidelity"] == "low");
        assert_eq!(bits(&outputs["request"]), bits(&json!([request["seed"], low, 0])));
    }
}

fn assert_failures(project: &Project) {
    let check = |mode| project.kalinv(&["check", "kalinv.toml", "--set", mode]).exits(1);
    check("parameters.mode.value=2").logs(&["`y` at index 1", "-Infinity"]);
    check("parameters.mode.value=3").logs(&["model_error", "absent"]);

    // The retry fails with the name of the first attempt's folder, which needs escapes in JSON.
    let out = "a \"b\"\t\\{é}, c";
    let ended = project.run(&["--out", out, "--jobs", "1", "--set", "parameters.mode.value=1"]);
    ended.exits(1).logs(&[r#"no "luck" \ 100% é"#]);
    let first = format!("{out}/runs/iteration-0001/member-0000");
    let retry = project.json(&format!("{first}-attempt-1/output.json"));
    assert!(retry["error"].as_str().unwrap().ends_with(&first), "{retry}");
}

fn assert_serves_once(project: &Project) {
    assert_answers(project, "once", &[]);
    assert_failures(project);

    let hot = project.calibrate("hot", &["experiments.hot.predictions.request.size=3"]);
    assert_eq!(hot["predictions"]["hot.request"]["mean"][2], 1.0, "{hot}");
}

fn assert_serves_fully(project: &Project) {
    assert_serves_once(project);
    assert_answers(project, "persistent", &["model.persistent=true"]);
    for folder in run_folders(project, "persistent") {
        let log = fs::read_to_string(folder.join("stdout.log")).unwrap();
        assert_eq!(log.replace("chatter at import", "").matches("chatter").count(), 1, "{log}");
    }

    let result = project.calibrate("jacobian", &["method.name=exki", "method.jacobian=true"]);
    assert_exact_posterior(&result);
    assert_eq!(result["model_runs"]["high"], 1);
}

#[test]
fn python_adapter() {
    assert_serves_fully(&project(&[python(), &source("model.py")], ""));
}

#[test]
fn rust_adapter() {
    assert_serves_fully(&project(&[env!("CARGO_BIN_EXE_rust-adapter-model")], ""));
}

#[test]
#[ignore = "needs Rscript and jsonlite"]
fn r_adapter() {
    assert_serves_fully(&project(&["Rscript", &source("model.R")], &adapter("r/kalinv.R")));
}

/// Rust needs `cc` too, to link.
#[test]
fn c_adapter() {
    let project = compiled("cc", &["-std=c99", "-I", &adapter("c"), &source("model.c")]);
    assert_serves_once(&project);
    // It cannot stay alive, but a config that asks for that still gets right answers.
    assert_answers(&project, "persistent", &["model.persistent=true"]);
}

#[test]
#[ignore = "needs g++"]
fn c_adapter_from_cpp() {
    assert_serves_once(&compiled("g++", &["-I", &adapter("c"), "-x", "c++", &source("model.c")]));
}

#[test]
#[ignore = "needs gfortran"]
fn fortran_adapter() {
    let (module, model) = (adapter("fortran/kalinv.f90"), source("model.f90"));
    assert_serves_once(&compiled("gfortran", &["-std=f2008", "-fcheck=all", &module, &model]));
}

#[test]
#[ignore = "needs jq"]
fn shell_adapter() {
    let project = project(&["sh", &source("model.sh")], &adapter("shell/kalinv.sh"));
    assert_serves_once(&project);
    let answer = project.json("once/runs/iteration-0001/member-0000/output.json");
    assert_eq!(numbers(&answer["outputs"]["spellings"]), [0.5, 2.0, -7.0, 1500.0, 0.0]);
}

fn python_project(model: &str) -> Project {
    let project = project(&[python(), "model.py"], "");
    project.write("model.py", format!("import kalinv\n{model}\nkalinv.serve(model)\n"));
    project
}

#[test]
#[ignore = "needs numpy"]
fn python_adapter_takes_numpy_values() {
    let project = python_project(
        "import numpy as np
def model(p):
    return {
        'y': np.array([p['a'], *p['v']]),
        'scalars': [np.float32(0.5), np.int64(2), np.longdouble(3), np.array(4.0)],
        'matrix': np.array([[1, 3], [2, 4]], np.longdouble).T,
        'masked': np.ma.array([1.0, 2.0], mask=[False, True]),
    }",
    );
    project.kalinv(&["check", "kalinv.toml"]).succeeds();
    let answer = project.json("kalinv.check/runs/iteration-0001/member-0000/output.json");
    assert_eq!(numbers(&answer["outputs"]["scalars"]), [0.5, 2.0, 3.0, 4.0]);
    assert_eq!(numbers(&answer["outputs"]["matrix"]), [1.0, 2.0, 3.0, 4.0]);
    assert_eq!(answer["outputs"]["masked"], json!([1.0, null]));
}

#[test]
fn python_adapter_explains_the_usual_mistakes() {
    let check = |model| python_project(model).kalinv(&["check", "kalinv.toml"]).exits(1);
    check("def model(p): return [1, 2, 3]").logs(&["return the outputs by name"]);
    check("def model(p): pass").logs(&["returned None"]);
    check("def model(p): 1 / 0").logs(&["ZeroDivisionError", "model.py\", line 2"]);

    let project = python_project("def model(p): pass");
    let mut by_hand = Command::new(python());
    by_hand.arg("model.py").env("PYTHONPATH", adapter("python")).current_dir(project.root());
    Ended::from(by_hand.output().unwrap()).exits(1).logs(&["kalinv check"]);
}
