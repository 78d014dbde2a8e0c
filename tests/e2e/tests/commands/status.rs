use std::process::Stdio;

use kalinv_e2e::{Linear, Project, wait_until};
use serde_json::{Value, json};

fn status(project: &Project) -> Value {
    serde_json::from_str(&project.kalinv(&["status", "kalinv.run", "--json"]).stdout)
        .unwrap_or_default()
}

#[test]
fn status_follows_a_calibration_through_life_death_and_resume() {
    let project = Project::empty();
    let hold = project.write("hold", "");
    let waits = format!("iteration=2,member>1,exists:{}", hold.display());
    project.write(
        "kalinv.toml",
        Linear::over().config(&["--wait", &waits, "--fail", "iteration=2,member=1"])
            + "retries = 0\n[method]\nsafeguard = false\n",
    );
    let mut child = project
        .command(&["run", "kalinv.toml", "--jobs", "2", "--quiet"])
        .stdout(Stdio::null())
        .spawn()
        .unwrap();
    let counts = |activity: &Value| {
        json!([
            activity["iteration"],
            activity["running"].as_array().map(Vec::len),
            activity["queued"],
            activity["finished"],
            activity["failed"]
        ])
    };
    wait_until("two runs hang", || counts(&status(&project)["activity"]) == json!([2, 2, 1, 1, 1]));

    let live = status(&project);
    assert_eq!(
        (&live["status"], &live["model_runs"]),
        (&json!("running"), &json!({"high": 7, "low": 0, "failed": 1}))
    );
    assert!(
        live["seconds_left"].is_f64()
            && live["coordinator"].as_str().unwrap().contains(&child.id().to_string())
    );
    project.kalinv(&["status", "kalinv.run"]).succeeds().prints(&[
        "Running after 1 iteration",
        "theta[1]",
        "2 running, 1 queued, 1 finished, 1 failed",
        "member-0003",
        "exit_status",
    ]);
    project.kalinv(&["report", "kalinv.run"]).succeeds();
    assert!(project.read("kalinv.run/report.html").contains("Running after 1 iteration"));

    child.kill().unwrap();
    child.wait().unwrap();
    project
        .kalinv(&["status", "kalinv.run"])
        .succeeds()
        .prints(&["Interrupted", "kalinv resume kalinv.run"]);

    std::fs::remove_file(hold).unwrap();
    project.run(&[]).succeeds();
    let finished = status(&project);
    for (field, value) in project.result().as_object().unwrap() {
        assert_eq!(&finished[field], value, "{field}");
    }
}

#[test]
fn a_calibration_run_by_hand_awaits_its_runs() {
    let project = Project::new(&Linear::over().tables());
    project.kalinv(&["ask", "kalinv.toml"]).succeeds();
    project.kalinv(&["status", "kalinv.run"]).succeeds().prints(&["Running", "kalinv tell"]);
}
