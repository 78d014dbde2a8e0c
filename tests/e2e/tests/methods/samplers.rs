//! The samplers and the polynomial chaos filter, through the binary.

use std::process::Stdio;

use kalinv_e2e::{Gaussian, Linear, Project, wait_until};
use serde_json::Value;

/// The test model fails in a region that the first points reach, and the posterior does not.
const FAILURES: [&str; 2] = ["--fail", "t0>1.1"];

fn project(method: &str, iterations: u32, arguments: &[&str]) -> Project {
    let project = Project::new("");
    configure(&project, method, iterations, arguments);
    project
}

fn configure(project: &Project, method: &str, iterations: u32, arguments: &[&str]) {
    let log = project.path("requests.log").display().to_string();
    let model = Linear::over().config(&[&["--log", &log], arguments].concat());
    let config = format!(
        "{model}retries = 0\n\n[method]\n{method}\n\n[stop]\nmax_iterations = {iterations}\ntolerance = 0\n"
    );
    project.write("kalinv.toml", config);
}

/// Calibrates twice with failing runs, the second time killed part of the way through, and returns
/// the result that both must give.
fn survives_failures_and_a_kill(method: &str, iterations: u32) -> Value {
    let project = project(method, iterations, &FAILURES);
    let unbroken = project.calibrate("unbroken", &[]);
    assert!(unbroken["model_runs"]["failed"].as_u64().unwrap() > 0, "{unbroken}");

    let requests = project.requests("requests.log");
    let seed = &requests[requests.len() * 7 / 10]["seed"];
    let hold = project.write("hold", "");
    let condition = format!("seed={seed},exists:{}", hold.display());
    configure(&project, method, iterations, &[&FAILURES[..], &["--wait", &condition]].concat());
    project.write("requests.log", "");
    let mut command = project.command(&["run", "kalinv.toml", "--jobs", "3"]);
    let mut child = command.stdout(Stdio::null()).stderr(Stdio::null()).spawn().unwrap();
    let held = format!("\"seed\":{seed}");
    wait_until("the held run starts", || project.read("requests.log").contains(&held));
    child.kill().unwrap();
    child.wait().unwrap();
    std::fs::remove_file(hold).unwrap();

    project.kalinv(&["resume", "kalinv.run"]).succeeds();
    for key in ["latent", "parameters", "iterations"] {
        assert_eq!(project.result()[key], unbroken[key], "{key}");
    }
    unbroken
}

#[test]
fn uks_reaches_the_linear_posterior() {
    let result = survives_failures_and_a_kill("name = \"uks\"", 40);
    Gaussian::of_result(&result).assert_near(&Linear::over().posterior(), 1e-6);
    assert_eq!(result["spread"], "posterior");
}

#[test]
fn pce_gives_the_linear_posterior_in_one_iteration() {
    let result = survives_failures_and_a_kill("name = \"pce\"\norder = 3", 30);
    Gaussian::of_result(&result).assert_near(&Linear::over().posterior(), 1e-8);
    assert_eq!((&result["status"], &result["iterations"]), (&"converged".into(), &1.into()));
    assert_eq!(result["spread"], "linear_estimator");
}

#[test]
fn ensemble_samplers_near_the_linear_posterior() {
    for name in ["eks", "cbs"] {
        let result = survives_failures_and_a_kill(&format!("name = \"{name}\"\nmembers = 20"), 20);
        // Four standard errors of a covariance from 20 members, with nothing gained by pooling.
        Gaussian::of_result(&result).assert_near(&Linear::over().posterior(), 4.0 * 0.1_f64.sqrt());
        assert_eq!(result["spread"], "posterior_samples");
    }
}

/// Too short to be right, which the result must show.
fn assert_unsettled(result: &Value) {
    assert_eq!(result["status"], "max_iterations");
    assert!(result["chains"]["r_hat"].as_f64().unwrap() > 1.05, "{result}");
    assert!(result["chains"]["effective_samples"].as_f64().unwrap() < 100.0, "{result}");
}

#[test]
fn rwm_reports_its_chains() {
    assert_unsettled(&survives_failures_and_a_kill("name = \"rwm\"\nmembers = 3", 2));
}

#[test]
fn pcn_reports_its_chains() {
    assert_unsettled(&survives_failures_and_a_kill("name = \"pcn\"\nmembers = 3\nstep = 0.9", 2));
}

#[test]
fn stretch_reports_its_chains() {
    assert_unsettled(&survives_failures_and_a_kill("name = \"stretch\"\nmembers = 8", 1));
}

#[test]
fn smc_says_when_it_has_not_reached_the_posterior() {
    let result = survives_failures_and_a_kill("name = \"smc\"\nmembers = 30", 2);
    assert_eq!(
        (&result["status"], &result["spread"]),
        (&"max_iterations".into(), &"tempered".into())
    );
}

#[test]
fn the_anchor_cancels_a_constant_gap() {
    for (method, iterations) in [
        ("name = \"uks\"", 3),
        ("name = \"pce\"\norder = 2", 1),
        ("name = \"eks\"\nmembers = 6", 3),
    ] {
        let project = project(method, iterations, &["--low-offset", "5"]);
        let accurate = project.calibrate("accurate", &[]);
        project.edit("[method]", "[model.low_fidelity]\nenv = { GRID = \"coarse\" }\n\n[method]");
        let mixed = project.calibrate("mixed", &[]);
        Gaussian::of_result(&mixed).assert_near(&Gaussian::of_result(&accurate), 1e-8);
        assert_eq!(mixed["model_runs"]["high"], iterations);
    }
}

#[test]
fn a_model_that_never_works_stops_the_chains_after_one_batch() {
    let project = project("name = \"rwm\"\nmembers = 4", 30, &["--fail", "member>-1"]);
    project.run(&[]).exits(1).logs(&["the test model fails"]);
    assert!(project.requests("requests.log").len() <= 4);
}

#[test]
fn a_useless_option_is_refused_before_any_run() {
    let project = project("name = \"rwm\"\nalpha = 0.5", 1, &[]);
    project.run(&[]).exits(2).logs(&["rwm has no use for `alpha`", "alpha = 0.5"]);
    assert!(project.requests("requests.log").is_empty());
}
