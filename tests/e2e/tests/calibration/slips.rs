//! Slips in how outputs are read, which must cost no runs.

use kalinv_e2e::Project;
use serde_json::Value;

/// Linear in four parameters, so a batch has nine runs. It counts them in a file.
const MODEL: &str = r#"echo run >> "$(dirname "$0")/count"
awk -F'[][]' '{ split($2, t, ","); s = t[1] + t[2] + t[3] + t[4]
    printf "level,flow\n%.17g,%.17g\n%.17g,0\n", s, t[1], 2 * s }' input.json > out.csv
"#;

fn project(output: &str) -> Project {
    let project = Project::new(&format!(
        "[model]\ncommand = [\"sh\", \"model.sh\"]\n[parameters.t]\nsize = 4\nmean = 0\nsd = 1\n\
         [observations.y]\nvalues = [1, 2]\nsd = 0.1\noutput = {{ {output} }}\n"
    ));
    project.write("model.sh", MODEL);
    project
}

const RIGHT: &str = r#"file = "out.csv", column = "level""#;
const TYPO: &str = r#"file = "out.csv", column = "levle""#;

fn runs_made(project: &Project) -> usize {
    project.read("count").lines().count()
}

/// The folder has the result of a calibration that had no slip, and `wasted` runs more were made.
#[track_caller]
fn assert_mended(project: &Project, wasted: usize) {
    let (result, made) = (project.result(), runs_made(project));
    assert_eq!(result["model_runs"]["high"], made - wasted);
    assert_eq!(result, project.calibrate("unbroken", &[]));
}

#[test]
fn a_typo_stops_after_three_runs_which_are_read_again_once_it_is_mended() {
    let wrong_file = r#"file = "out.cvs", column = "level""#;
    for (slip, retries) in [(TYPO, 1), (TYPO, 0), (wrong_file, 1)] {
        let (project, retries) = (project(slip), format!("--set=model.retries={retries}"));
        let ended = project.run(&["--jobs=1", &retries]).exits(1);
        assert!(!ended.stderr.contains("Fix the model"), "{}", ended.stderr);
        ended.logs(&["stopped early", "Correct the config"]);
        assert_eq!((runs_made(&project), &project.result()["status"]), (3, &Value::from("failed")));
        project.edit(slip, RIGHT);
        project.run(&[]).succeeds().logs(&["read the outputs of 3 runs again"]);
        assert_mended(&project, 0);
    }
}

#[test]
fn runs_in_progress_are_not_lost_to_the_early_stop() {
    let project = project(TYPO);
    project.write("model.sh", format!("case $PWD in */member-0003) sleep 0.5; esac\n{MODEL}"));
    project.run(&["--jobs=9"]).exits(1);
    project.edit(TYPO, RIGHT);
    project.run(&[]).succeeds();
    assert_mended(&project, 0);
}

#[test]
fn a_second_slip_and_one_in_the_data_are_found_without_a_run() {
    let project = project(TYPO);
    project.edit("[1, 2]", "[1, 2, 3]");
    project.run(&["--jobs=1"]).exits(1);
    project.edit(TYPO, RIGHT);
    project.run(&[]).exits(1).logs(&["has 2 values, but its observation has 3"]);
    assert_eq!(runs_made(&project), 3);
    project.edit("[1, 2, 3]", "[1, 2]");
    project.run(&[]).succeeds();
    assert_mended(&project, 0);
}

#[test]
fn a_slip_in_mid_calibration_costs_no_run_either() {
    let project = project(RIGHT);
    project.run(&["--set=stop.max_iterations=1"]).succeeds();
    project.edit(RIGHT, TYPO);
    project.run(&["--jobs=1"]).exits(1).logs(&["stopped early"]);
    project.edit(TYPO, RIGHT);
    project.run(&[]).succeeds();
    assert_mended(&project, 0);
}

#[test]
fn the_files_of_a_model_that_has_since_changed_are_not_read_again() {
    let project = project(TYPO);
    project.write("model.sh", MODEL.replace("2 * s", "3 * s"));
    project.run(&["--jobs=1"]).exits(1);
    project.write("model.sh", MODEL);
    project.edit(TYPO, RIGHT);
    project.run(&[]).succeeds();
    assert_mended(&project, 3);
}

#[test]
fn a_model_that_writes_nothing_at_its_first_points_goes_on_when_run_again() {
    let project = project(RIGHT);
    project.write("model.sh", format!("case $PWD in *1/member-000[012]*) exit; esac\n{MODEL}"));
    let arguments = ["--jobs=1", "--set=method.name=etki", "--set=stop.max_iterations=1"];
    project.run(&arguments).exits(1).logs(&["run the same command unchanged"]);
    project.run(&arguments).succeeds();
    assert_eq!(project.result()["model_runs"]["failed"], 3);
}

#[test]
fn a_retry_that_was_held_back_is_made_once_another_run_is_read() {
    let project = project(RIGHT);
    project.write("model.sh", format!("case $PWD in *1/member-000[01]) exit; esac\n{MODEL}"));
    project.run(&["--jobs=1"]).succeeds();
    let result = project.result();
    assert_eq!(result["failed_attempts"]["no_answer"], 2);
    assert_eq!(result["model_runs"]["failed"], 0);
}
