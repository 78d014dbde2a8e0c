//! `[method] starts`, as a user meets it.

use kalinv_e2e::{Project, model_table, numbers};
use serde_json::Value;

/// t² = 4 ± 0.1, where the prior makes the positive root e times as probable as the negative.
fn square(options: &[&str]) -> Project {
    Project::new(
        &(model_table(&[&["power", "2"], options].concat())
            + "[parameters.t]\nmean = 1\nsd = 2\n[observations.y]\nvalues = [4]\nsd = 0.1\n\
               [method]\nstarts = 4\n"),
    )
}

fn number(value: &Value) -> f64 {
    numbers(value)[0]
}

#[test]
fn both_modes_are_in_the_result_the_summary_the_report_and_the_samples() {
    let (project, heavier) = (square(&[]), 1.0 / (1.0 + (-1.0_f64).exp()));
    project.run(&[]).succeeds().prints(&[
        "4 searches found 2 modes",
        "73.1%",
        "26.9%",
        "several modes",
    ]);
    let result = project.result();
    let modes = result["modes"].as_array().unwrap();
    assert_eq!((modes.len(), &modes[0]["parameters"]), (2, &result["parameters"]));
    for (mode, (weight, root)) in modes.iter().zip([(heavier, 2.0), (1.0 - heavier, -2.0)]) {
        assert!((number(&mode["weight"]) - weight).abs() < 0.002, "{mode}");
        assert!((number(&mode["parameters"]["t"]["mean"]) - root).abs() < 0.002, "{mode}");
        assert!(number(&mode["misfit"]) < 0.01, "{mode}");
    }
    assert_eq!(result["warnings"][0]["kind"], "several_modes");
    assert!(project.read("kalinv.run/report.html").contains("<h3>Modes</h3>"));

    let table = project.kalinv(&["export", "kalinv.run", "--samples", "4000"]).succeeds().stdout;
    let samples: Vec<f64> = table.lines().skip(1).map(|line| line.parse().unwrap()).collect();
    assert!(samples.iter().all(|t| (t.abs() - 2.0).abs() < 0.15));
    let positive = samples.iter().filter(|t| **t > 0.0).count() as f64 / 4000.0;
    assert!((positive - heavier).abs() < 0.03, "{positive}");
}

#[test]
fn stops_jobs_and_a_mended_model_change_no_byte() {
    let folder = Project::empty();
    let bug = folder.write("bug", "");
    let project = square(&["--fail", &format!("iteration=3,exists:{}", bug.display())]);
    project.run(&["--set", "stop.max_model_runs=20"]).succeeds();
    assert_eq!(project.result()["status"], "max_model_runs");
    assert!(number(&project.result()["model_runs"]["high"]) <= 20.0);
    project.run(&["--set", "stop.max_model_runs=1000", "--jobs", "3"]).exits(1);
    std::fs::remove_file(bug).unwrap();
    project.run(&["--jobs", "1"]).succeeds();
    assert_eq!(project.result(), project.calibrate("unbroken", &[]));
    project.run(&["--set", "method.starts=5"]).exits(2).logs(&["method.starts: was 4, now 5"]);
}

#[test]
fn a_poor_fit_suggests_starts_which_then_find_the_better_one() {
    // From its start the search is held by the saddle at 0.
    let project = square(&[]);
    let alone = project.calibrate("alone", &["method.starts=1", "parameters.t.mean=0"]);
    assert_eq!(alone["modes"], Value::Null);
    assert!(alone["warnings"].to_string().contains("write starts = 8 under [method]"), "{alone}");
    let several = project.calibrate("several", &["parameters.t.mean=0"]);
    assert!(number(&several["misfit"]) < 0.01 && number(&alone["misfit"]) > 1000.0);
}

#[test]
fn check_counts_every_search_and_names_a_method_that_cannot() {
    let project = square(&[]);
    project.kalinv(&["check", "kalinv.toml"]).succeeds().prints(&["is 12 runs", "all 4 starts"]);
    project.run(&["--set", "method.name=etki"]).exits(2).logs(&["starts = 4", "uki and exki"]);
}
