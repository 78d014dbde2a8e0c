//! `kalinv ask` and `kalinv tell`, with the test as the user who launches the runs.

use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::process::Command;

use kalinv_e2e::{Ended, Linear, Project, binary, python};
use serde_json::{Value, json};

const MODEL: [&str; 2] = ["--noise", "0.01"];
const PLAIN: &str = "[method]\nsafeguard = false\n[stop]\nmax_iterations = 3\n";

/// A project whose config has no command. `tables` continues `[model]`.
fn project(tables: &str) -> Project {
    Project::new(&format!("{}\n[model]\n{tables}", Linear::over().tables()))
}

/// The result.json of `kalinv run` for the same tables and model.
fn local_result(tables: &str, model: &[&str]) -> String {
    let project = Project::new(&(Linear::over().config(model) + tables));
    project.run(&[]).succeeds();
    project.read("kalinv.run/result.json")
}

fn ask(project: &Project) -> Value {
    serde_json::from_str(&project.kalinv(&["ask", "kalinv.toml"]).succeeds().stdout).unwrap()
}

fn tell(project: &Project, arguments: &[&str]) -> Value {
    let ended = project.kalinv(&[&["tell", "kalinv.run"], arguments].concat());
    serde_json::from_str(&ended.succeeds().stdout).unwrap()
}

fn folders(runs: &Value) -> Vec<PathBuf> {
    runs.as_array().unwrap().iter().map(|run| run["dir"].as_str().unwrap().into()).collect()
}

/// Runs the model in a folder, and marks the run as failed if it does.
fn launch(folder: &Path, model: &[&str]) {
    let mut command = Command::new(binary("test-model"));
    command.arg("linear").arg(json!(Linear::over().matrix).to_string()).args(model);
    command.current_dir(folder).stdin(File::open(folder.join("input.json")).unwrap());
    if !command.output().unwrap().status.success() {
        fs::write(folder.join("kalinv.failed"), "").unwrap();
    }
}

fn finish(project: &Project, model: &[&str]) {
    for _ in 0..100 {
        let asked = ask(project);
        if asked["done"] == true {
            return;
        }
        folders(&asked["runs"]).iter().rev().for_each(|folder| launch(folder, model));
        assert_eq!(tell(project, &[])["missing"], json!([]));
    }
    panic!("the calibration does not end");
}

#[test]
fn ask_and_tell_give_the_result_of_run_byte_for_byte() {
    let model = ["--noise", "0.01", "--low-offset", "0.5"];
    for tables in [
        PLAIN,
        "[model.low_fidelity]\n[stop]\nmax_iterations = 4\n",
        "[method]\nname = 'eki'\nmembers = 8\n[stop]\nmax_iterations = 2\n",
    ] {
        let project = project(tables);
        finish(&project, &model);
        assert_eq!(project.read("kalinv.run/result.json"), local_result(tables, &model));
        assert_eq!(ask(&project), json!({ "done": true, "runs": [] }));
        assert_eq!(tell(&project, &[])["done"], true);
    }
}

#[test]
fn an_iteration_of_several_batches_is_carried_from_process_to_process() {
    // The failed point is retried, and then replaced in a second batch.
    let model = ["--fail", "iteration=2,member=3"];
    let project = project(PLAIN);
    finish(&project, &model);
    let local: Value = serde_json::from_str(&local_result(PLAIN, &model)).unwrap();
    assert!(project.path("kalinv.run/runs/iteration-0002/member-0005").exists());
    assert_eq!(project.result()["latent"], local["latent"]);
    assert_eq!(project.result()["model_runs"]["failed"], local["model_runs"]["failed"]);
}

#[test]
fn asking_twice_and_telling_early_change_nothing() {
    let project = project(PLAIN);
    let asked = ask(&project);
    let runs = folders(&asked["runs"]);
    assert_eq!((runs.len(), &asked["runs"][0]["fidelity"]), (5, &json!("high")));
    runs[..3].iter().for_each(|folder| launch(folder, &MODEL));
    fs::write(runs[3].join("output.json"), r#"{"outputs": {"y": [1.0, 2"#).unwrap();
    fs::write(runs[4].join("restart.bin"), "hours of work").unwrap();
    let before = project.contents("kalinv.run");

    assert_eq!(ask(&project), asked);
    let told = tell(&project, &[]);
    assert_eq!((folders(&told["missing"]), &told["advanced"]), (runs[3..].to_vec(), &json!(false)));
    project.kalinv(&["tell", "kalinv.run"]).logs(&["member-0004", "2 of 5 runs are missing"]);
    assert_eq!(project.contents("kalinv.run"), before);

    runs[3..].iter().for_each(|folder| launch(folder, &MODEL));
    let advanced = json!({ "done": false, "advanced": true, "iterations": 1, "missing": [] });
    assert_eq!(tell(&project, &[]), advanced);
    assert_eq!(tell(&project, &[])["iterations"], 1);
}

#[test]
fn a_run_marked_as_failed_in_any_way_is_asked_for_again() {
    let project = project(PLAIN);
    let runs = folders(&ask(&project)["runs"]);
    runs[..2].iter().for_each(|folder| launch(folder, &MODEL));
    fs::write(runs[2].join("output.json"), r#"{"error": "diverged"}"#).unwrap();
    fs::write(runs[3].join("kalinv.failed"), "the node died\n").unwrap();
    let wrong = project.kalinv(&["tell", "kalinv.run", "--failed", "kalinv.run"]);
    wrong.exits(2).logs(&["no run is awaited"]);
    let answered = "kalinv.run/runs/iteration-0001/member-0001/";
    assert_eq!(folders(&tell(&project, &["--failed", answered])["missing"]), runs[4..]);

    project.kalinv(&["tell", "kalinv.run", "--fail-missing"]).succeeds().logs(&[
        "diverged",
        "marked as failed: the node died",
        "4 runs are to be tried again",
    ]);
    let again = folders(&ask(&project)["runs"]);
    assert_eq!(again.len(), 4);
    assert!(again[0].ends_with("member-0001-attempt-1"));
    finish(&project, &MODEL);
    let local: Value = serde_json::from_str(&local_result(PLAIN, &MODEL)).unwrap();
    assert_eq!(project.result()["latent"], local["latent"]);
}

#[test]
fn a_calibration_whose_runs_all_failed_goes_on_once_they_work() {
    let project = project(&format!("retries = 0\n{PLAIN}"));
    ask(&project);
    project.kalinv(&["tell", "kalinv.run", "--fail-missing"]).exits(1).logs(&["`kalinv ask`"]);
    assert_eq!(project.result()["status"], "failed");
    finish(&project, &MODEL);
    assert_eq!(project.result()["iterations"], 3);
}

#[test]
fn the_answer_to_another_runs_request_is_not_taken() {
    let project = project(PLAIN);
    let runs = folders(&ask(&project)["runs"]);
    runs.iter().for_each(|folder| launch(folder, &MODEL));
    for file in ["input.json", "output.json"] {
        fs::copy(runs[1].join(file), runs[2].join(file)).unwrap();
    }
    assert_eq!(folders(&tell(&project, &[])["missing"]), runs[2..3]);
    finish(&project, &MODEL);
    assert_eq!(project.read("kalinv.run/result.json"), local_result(PLAIN, &MODEL));
}

#[test]
fn a_python_model_finds_the_adapter_in_the_calibrations_folder() {
    let project = project(PLAIN);
    ask(&project);
    let mut import = Command::new(python());
    import.args(["-c", "import kalinv; print(kalinv.__file__)"]).current_dir(project.root());
    let output = import.env("PYTHONPATH", project.path("kalinv.run/python")).output().unwrap();
    Ended::from(output).succeeds().prints(&["kalinv.run/python/kalinv.py"]);
}
