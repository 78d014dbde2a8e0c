use std::process::Stdio;

use kalinv_e2e::{Linear, Project, model_table, numbers, wait_until};

/// BKI 4.3 with noise 1, whose posterior is far from any Gaussian. The test model logs to `log`.
pub fn misleading() -> Project {
    let project = Project::empty();
    let model = model_table(&[
        "elliptic",
        "[0.25, 0.75]",
        "--log",
        &project.path("log").display().to_string(),
    ]);
    project.write("kalinv.toml", model + "[parameters.t]\nmean = [0, 100]\nsd = 1\n[observations.y]\nvalues = [27.5, 79.7]\nsd = 1\n");
    project.run(&[]).succeeds();
    project
}

#[test]
fn a_wrong_answer_is_corrected_and_export_uses_the_correction() {
    let project = misleading();
    let (before, calibration_runs) = (project.result(), project.requests("log").len());
    let flagged = project.kalinv(&["verify", "kalinv.run", "--runs", "200"]).succeeds();
    assert_ne!(project.result()["verification"]["verdict"], "confirmed", "{}", flagged.stdout);
    project
        .kalinv(&["verify", "kalinv.run", "--runs", "1000"])
        .succeeds()
        .prints(&["Verification: corrected"]);
    assert_eq!(project.requests("log").len(), calibration_runs + 1000);

    // By quadrature.
    let (mean, sd) = ([-1.9898, 101.7502], [1.4017, 1.0415]);
    let mut result = project.result();
    let verification = result.as_object_mut().unwrap().shift_remove("verification").unwrap();
    assert_eq!(result, before);
    assert!(
        verification["effective_samples"].as_f64().unwrap() > 400.0
            && verification["pareto_k"].as_f64().unwrap() < 0.7
    );
    let corrected = &verification["parameters"]["t"];
    for axis in 0..2 {
        assert!(
            (numbers(&corrected["mean"])[axis] - mean[axis]).abs() < 0.05 * sd[axis],
            "{corrected}"
        );
        assert!(
            (numbers(&corrected["sd"])[axis] - sd[axis]).abs() < 0.05 * sd[axis],
            "{corrected}"
        );
    }
    let samples = crate::export::table(&project, &["--samples", "20000"]).1;
    assert!((samples.column(0).mean() - mean[0]).abs() < 0.08 * sd[0]);
    assert!(project.read("kalinv.run/report.html").contains("corrected by verification"));
}

#[test]
fn a_linear_answer_is_confirmed_with_the_real_model_alone() {
    let project =
        Project::new(&(Linear::over().config(&["--low-offset", "5"]) + "[model.low_fidelity]\n"));
    project.run(&[]).succeeds();
    project
        .kalinv(&["verify", "kalinv.run", "--runs", "20"])
        .succeeds()
        .prints(&["Verification: inconclusive"]);
    project
        .kalinv(&["verify", "kalinv.run", "--runs", "200"])
        .succeeds()
        .prints(&["Verification: confirmed"]);
    project.kalinv(&["verify", "kalinv.run", "--runs", "10"]).succeeds();
    project.run(&[]).succeeds();
    assert_eq!(project.result()["verification"]["verdict"], "confirmed");
    // It was of an estimate that is no longer the answer.
    project.run(&["--set", "stop.tolerance=0"]).succeeds();
    assert!(project.result().get("verification").is_none());
}

#[test]
fn a_killed_verification_resumes_to_the_same_verdict() {
    let (project, unbroken) = (misleading(), misleading());
    let calibration_runs = project.requests("log").len();
    let arguments = ["verify", "kalinv.run", "--runs", "150", "--jobs", "2"];
    let mut child =
        project.command(&arguments).stdout(Stdio::null()).stderr(Stdio::null()).spawn().unwrap();
    wait_until("the second batch runs", || project.requests("log").len() > calibration_runs + 60);
    child.kill().unwrap();
    child.wait().unwrap();
    project.kalinv(&arguments).succeeds();
    unbroken.kalinv(&["verify", "kalinv.run", "--runs", "150", "--jobs", "1"]).succeeds();
    assert_eq!(project.result(), unbroken.result());
    assert!(project.requests("log").len() <= calibration_runs + 150 + 2);
}

#[test]
fn the_options_of_a_verification_are_not_remembered() {
    let project = Project::new(&Linear::over().config(&[]));
    project.run(&[]).succeeds();
    project.kalinv(&["verify", "kalinv.run", "--runs", "5", "--set", "keep=last"]).succeeds();
    project
        .kalinv(&[
            "resume",
            "kalinv.run",
            "--set",
            "stop.tolerance=0",
            "--set",
            "stop.max_iterations=8",
        ])
        .succeeds();
    assert!(project.path("kalinv.run/runs/iteration-0001").exists());
}
