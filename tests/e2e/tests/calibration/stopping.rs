//! Limits, and the folders that stay.

use std::fs;
use std::os::unix::fs::symlink;

use kalinv_e2e::{Linear, Project};

fn published(arguments: &[&str]) -> Project {
    Project::new(&(Linear::over().config(arguments) + "[method]\nsafeguard = false\n"))
}

#[test]
fn no_batch_is_started_that_would_pass_max_model_runs() {
    let result = published(&[]).calibrate("out", &["stop.max_model_runs=14"]);
    assert_eq!(result["status"], "max_model_runs");
    assert_eq!(
        (result["iterations"].as_u64(), result["model_runs"]["high"].as_u64()),
        (Some(2), Some(10))
    );
}

#[test]
fn raising_a_limit_extends_a_finished_calibration() {
    let project = published(&[]);
    assert_eq!(
        project.calibrate("extended", &["stop.max_iterations=2"])["status"],
        "max_iterations"
    );
    let loose = project.calibrate("extended", &["stop.tolerance=0.1"]);
    let tight = project.calibrate("extended", &[]);
    assert!(
        loose["status"] == "converged"
            && loose["iterations"].as_u64() < tight["iterations"].as_u64()
    );
    assert_eq!(tight, project.calibrate("direct", &[]));
}

#[test]
fn the_wall_time_limit_stops_a_calibration_that_then_resumes() {
    let project = Project::empty();
    let hold = project.write("hold", "");
    project.write(
        "kalinv.toml",
        Linear::over().config(&["--wait", &format!("iteration=2,exists:{}", hold.display())]),
    );
    project.run(&["--set", "stop.walltime=1.5s"]).exits(75).logs(&["wall-time limit"]);
    let stopped = project.result();
    assert!(stopped["status"] == "interrupted" && stopped["model_runs"]["failed"] == 0);
    fs::remove_file(hold).unwrap();
    project.kalinv(&["resume", "kalinv.run", "--set", "stop.walltime=1h"]).succeeds();
    assert_eq!(project.result(), project.calibrate("unbroken", &[]));
}

fn folders(project: &Project, out: &str) -> Vec<String> {
    let iterations =
        fs::read_dir(project.path(out).join("runs")).unwrap().map(|entry| entry.unwrap().path());
    let attempts = iterations
        .flat_map(|iteration| fs::read_dir(iteration).unwrap().map(|entry| entry.unwrap().path()));
    let mut names: Vec<String> = attempts
        .map(|path| {
            path.strip_prefix(project.path(out).join("runs")).unwrap().display().to_string()
        })
        .collect();
    names.sort();
    names
}

#[test]
fn keep_chooses_the_folders_that_stay() {
    let project = published(&["--fail", "iteration=2,member=1,attempt=0"]);
    let kept = |keep: &str| {
        project.calibrate(keep, &["stop.max_iterations=3", &format!("keep={keep}")]);
        folders(&project, keep)
    };
    assert_eq!(kept("all").len(), 16);
    assert_eq!(
        kept("last"),
        (0..5).map(|member| format!("iteration-0003/member-000{member}")).collect::<Vec<_>>()
    );
    assert_eq!(kept("failed"), ["iteration-0002/member-0001"]);
}

#[test]
fn only_folders_that_kalinv_made_are_removed_and_no_link_is_followed() {
    let project = published(&[]);
    project.calibrate("out", &["stop.max_iterations=2"]);
    let precious = project.write("elsewhere/member-0000/data", "mine");
    project.write("out/runs/iteration-0001/member-0001.mine/notes", "mine");
    symlink(project.path("elsewhere"), project.path("out/runs/iteration-0001/member-0002/link"))
        .unwrap();
    symlink(
        project.path("elsewhere/member-0000"),
        project.path("out/runs/iteration-0001/member-0009"),
    )
    .unwrap();
    fs::remove_dir_all(project.path("out/runs/iteration-0002")).unwrap();
    symlink(project.path("elsewhere"), project.path("out/runs/iteration-0002")).unwrap();

    project.calibrate("out", &["stop.max_iterations=3", "keep=last"]);
    assert!(precious.exists());
    assert_eq!(
        folders(&project, "out")[..2],
        ["iteration-0001/member-0001.mine", "iteration-0001/member-0009"]
    );
}
