//! Taking a folder up again after edits, moves and damage.

use std::fs;

use kalinv_e2e::{Linear, Project, model_table};

fn half_finished() -> Project {
    let project = Project::new(
        &(model_table(&["elliptic", "[0.25, 0.75]"])
            + "[parameters.a]\nmean = 0\nsd = 1\n[parameters.b]\nmean = 100\nsd = 1\n\
        [observations.y]\nvalues = { file = \"data.csv\", column = \"p\" }\nsd = 0.1\n[method]\n[stop]\nmax_iterations = 3\n"),
    );
    project.write("data.csv", "p\n27.5\n79.7\n");
    project.run(&[]).succeeds();
    project.edit("max_iterations = 3", "max_iterations = 6");
    project
}

#[test]
fn an_edited_prior_datum_or_method_is_refused_by_name() {
    let project = half_finished();
    let (config, before) = (project.read("kalinv.toml"), project.read("kalinv.run/result.json"));
    for (old, new, message) in [
        ("mean = 100", "mean = 101", "parameters.b.mean: was 100, now 101"),
        ("sd = 0.1", "sd = 0.2", "observations.y.sd: was 0.1, now 0.2"),
        ("[method]", "[method]\nname = \"etki\"", "method.name: was not set, now \"etki\""),
        ("[method]", "[model.low_fidelity]", "model.low_fidelity"),
        ("[model]", "seed = 2\n[model]", "seed: was not set, now 2"),
    ] {
        project.edit(old, new);
        project.kalinv(&["resume", "kalinv.run"]).exits(2).logs(&[message, "--out"]);
        project.write("kalinv.toml", &config);
    }
    project.write("data.csv", "p\n27.5\n79.8\n");
    project.run(&[]).exits(2).logs(&["observations.y.values"]);
    assert_eq!(project.read("kalinv.run/result.json"), before);
}

#[test]
fn limits_spelling_and_the_command_may_change() {
    let project = half_finished();
    project.write("data.csv", "\u{feff}time;P\r\n1;27,50\r\n2;79,70\r\n");
    project.edit("mean = 100", "prior = \"normal\"\nmean = 1.0e2");
    project.edit("0.75]\"]", "0.75]\", \"--sleep\", \"0\"]\ntimeout = \"1h\"\nretries = 3");
    project
        .kalinv(&["resume", "kalinv.run", "--jobs", "3"])
        .succeeds()
        .logs(&["the model has changed", "model.command"]);
    project.kalinv(&["resume", "kalinv.run", "--test-model"]).succeeds();
    assert_eq!(project.result(), project.calibrate("unbroken", &[]));
}

#[test]
fn once_the_model_is_fixed_the_failed_runs_are_tried_again() {
    let project = Project::empty();
    let bug = project.write("bug", "");
    project.write(
        "kalinv.toml",
        Linear::over().config(&["--fail", &format!("iteration=2,exists:{}", bug.display())]),
    );
    project.run(&[]).exits(1).logs(&["the test model fails", "Fix the model"]);
    assert_eq!(project.result()["status"], "failed");
    project.run(&[]).exits(1);
    fs::remove_file(bug).unwrap();
    project.kalinv(&["resume", "kalinv.run"]).succeeds();
    assert_eq!(project.result(), project.calibrate("unbroken", &[]));
}

#[test]
fn a_broken_model_is_a_failure_even_when_the_runs_are_used_up() {
    let project = Project::new(&Linear::over().config(&["--fail", "iteration=2"]));
    project
        .run(&["--set", "stop.max_model_runs=11", "--set", "method.safeguard=false"])
        .exits(1)
        .logs(&["every run of iteration 2 failed"]);
    project
        .run(&["--out", "tiny", "--set", "stop.max_model_runs=2"])
        .exits(2)
        .logs(&["first batch alone is 5 runs"]);
}

#[test]
fn after_a_fix_a_run_is_pointed_only_to_an_attempt_at_its_own_parameters() {
    let project = Project::empty();
    let (bug, log) = (project.write("bug", ""), project.path("log").display().to_string());
    let broken = format!("iteration=2,exists:{}", bug.display());
    project.write(
        "kalinv.toml",
        Linear::over().config(&[
            "--log",
            &log,
            "--fail",
            &broken,
            "--fail",
            "iteration=2,member=2",
        ]) + "[method]\nsafeguard = false\n",
    );
    project.run(&[]).exits(1);
    fs::remove_file(bug).unwrap();
    project.run(&[]).succeeds();
    let requests = project.requests("log");
    assert!(
        requests
            .iter()
            .any(|request| request["attempt"] == 2 && request["previous_attempt"].is_string())
    );
    for request in &requests {
        if let Some(before) = request["previous_attempt"].as_str() {
            assert_eq!(
                project.json(&format!("{before}/input.json"))["parameters"],
                request["parameters"]
            );
        }
    }
    let exported = project.kalinv(&["export", "kalinv.run", "--runs"]).succeeds().stdout;
    assert_eq!(exported.lines().filter(|line| line.starts_with("2,0,")).count(), 1);
}

#[test]
fn an_edited_script_and_a_move_into_another_project_are_logged() {
    let config = Linear::under().tables()
        + "[model]\ncommand = [\"sh\", \"model.sh\"]\n[stop]\nmax_iterations = 1\n";
    let (project, other) = (Project::new(&config), Project::new(&config));
    project.write("model.sh", "echo '{\"outputs\": {\"y\": 1}}'");
    other.write("model.sh", "echo '{\"outputs\": {\"y\": 2}}'");
    project.run(&[]).succeeds();
    fs::rename(project.path("kalinv.run"), other.path("old.run")).unwrap();
    other
        .kalinv(&["resume", "old.run"])
        .succeeds()
        .logs(&["was moved or copied", "the file model.sh"]);
    other
        .kalinv(&["status", "old.run"])
        .succeeds()
        .prints(&["The model was changed after iteration 1", "--out"]);
}

#[test]
fn a_folder_resumes_when_moved_with_its_project_or_alone() {
    let (project, elsewhere) = (half_finished(), Project::empty());
    let unbroken = project.calibrate("unbroken", &[]);
    fs::rename(project.root(), elsewhere.path("new place")).unwrap();
    elsewhere
        .kalinv(&["resume", "new place/kalinv.run", "--set", "stop.max_iterations=4"])
        .succeeds();
    fs::rename(elsewhere.path("new place/kalinv.run"), elsewhere.path("alone")).unwrap();
    elsewhere.kalinv(&["resume", "alone", "--set", "stop.max_iterations=6"]).succeeds();
    assert_eq!(elsewhere.json("alone/result.json"), unbroken);

    fs::remove_dir_all(elsewhere.path("new place")).unwrap();
    elsewhere
        .kalinv(&["resume", "alone"])
        .exits(2)
        .logs(&["no longer at", "kalinv run CONFIG --out alone"]);
    elsewhere.kalinv(&["status", "alone"]).succeeds();
}

#[test]
fn damage_is_reported_and_costs_no_run() {
    let project = half_finished();
    let newest = project.path("kalinv.run/checkpoints/000003.bin");
    fs::write(&newest, &fs::read(&newest).unwrap()[..100]).unwrap();
    project.write(
        "kalinv.run/journal.bin",
        [fs::read(project.path("kalinv.run/journal.bin")).unwrap(), b"KLJ1torn".to_vec()].concat(),
    );
    fs::remove_dir_all(project.path("kalinv.run/runs")).unwrap();
    project.run(&[]).succeeds().logs(&["000003.bin is damaged", "journal.bin: 8 bytes are torn"]);
    assert!(!project.path("kalinv.run/runs/iteration-0003").exists());
    assert_eq!(project.result(), project.calibrate("unbroken", &[]));
}

#[test]
fn a_folder_of_other_files_is_refused_untouched() {
    let project = Project::new(&Linear::over().config(&[]));
    project.write("thesis/result.json", "mine");
    project.run(&["--out", "thesis"]).exits(2).logs(&["thesis", "new or empty folder"]);
    project.run(&["--out", "thesis/result.json"]).exits(2);
    project.kalinv(&["resume", "thesis"]).exits(2).logs(&["holds no calibration"]);
    assert_eq!(fs::read_dir(project.path("thesis")).unwrap().count(), 1);
    assert_eq!(project.read("thesis/result.json"), "mine");
}

#[test]
fn a_folder_of_a_newer_format_is_refused_by_name() {
    let project = half_finished();
    project.write("kalinv.run/kalinv.json", "{\"format\": 3}");
    project.run(&[]).exits(2).logs(&["has format 3", "up to format 2", "Upgrade"]);
    project.kalinv(&["status", "kalinv.run"]).exits(2).logs(&["has format 3"]);
}
