//! A method's state that this release cannot use.

use std::fs;

use kalinv_e2e::{Gaussian, Project, model_table};

use crate::archive::runs;

#[derive(Clone, Copy)]
enum Change {
    OtherVersion,
    Undecodable,
}

fn elliptic(method: &str) -> Project {
    let project = Project::empty();
    let (log, bug) = (project.path("log"), project.path("bug"));
    let stop = format!("iteration=3,member=2,exists:{}", bug.display());
    let model = ["elliptic", "[0.25, 0.75]", "--log", log.to_str().unwrap(), "--wait", &stop];
    let tables = "[parameters.t]\nmean = [0, 100]\nsd = 1\n[observations.y]\nvalues = [27.5, 79.7]\nsd = 0.1\n";
    project.write("kalinv.toml", format!("{}{tables}[method]\n{method}\n", model_table(&model)));
    project
}

/// Leaves `kalinv.run` with two runs of its third iteration.
fn stop_midway(project: &Project) {
    let bug = project.write("bug", "");
    let mut command = project.command(&["run", "kalinv.toml", "--jobs", "1", "--quiet"]);
    let mut child = command.spawn().unwrap();
    kalinv_e2e::wait_until("a run is held", || {
        project.requests("log").iter().any(|run| run["iteration"] == 3 && run["member"] == 2)
    });
    child.kill().unwrap();
    child.wait().unwrap();
    fs::remove_file(bug).unwrap();
}

/// Makes each checkpoint one of another release, with a checksum that holds.
fn alter_states(project: &Project, change: Change) {
    const KEY: &[u8] = b"state_version";
    for (path, mut bytes) in project.contents("kalinv.run/checkpoints") {
        let version = bytes.windows(KEY.len()).position(|key| key == KEY).unwrap() + KEY.len();
        bytes.truncate(bytes.len() - 4);
        match change {
            Change::OtherVersion => bytes[version] += 1,
            Change::Undecodable => bytes[version + 1..].fill(0xc1),
        }
        bytes.extend(crc32fast::hash(&bytes).to_le_bytes());
        fs::write(path, bytes).unwrap();
    }
}

#[test]
fn a_finished_calibration_needs_only_the_summary() {
    let project = elliptic("name = 'etki'\n[stop]\nmax_iterations = 3");
    project.run(&[]).succeeds();
    let views = || {
        let commands =
            ["status --json", "export --samples 5", "export --estimate", "report", "resume"];
        let printed = commands.map(|command| {
            let arguments: Vec<&str> = command.split(' ').chain(["kalinv.run"]).collect();
            project.kalinv(&arguments).succeeds().stdout
        });
        (printed, project.result(), project.read("kalinv.run/report.html"), project.read("log"))
    };
    let before = views();
    alter_states(&project, Change::Undecodable);
    let checkpoints = project.contents("kalinv.run/checkpoints");
    assert!(views() == before);
    project.kalinv(&["verify", "kalinv.run", "--runs", "50"]).succeeds().prints(&["Verification"]);
    assert!(project.contents("kalinv.run/checkpoints") == checkpoints);
}

#[test]
fn uki_carries_on_from_its_estimate() {
    for change in [Change::OtherVersion, Change::Undecodable] {
        let project = elliptic("[stop]\ntolerance = 1e-3");
        stop_midway(&project);
        let (earlier, started) = (runs(&project, "kalinv.run"), project.requests("log").len());
        alter_states(&project, change);
        project.run(&[]).succeeds().logs(&["carrying on from its estimate", "after iteration 2"]);

        // Only the run that was held is in the log and not in the count.
        let (result, requests) = (project.result(), project.requests("log"));
        assert_eq!(result["model_runs"]["high"], requests.len() - 1);
        assert_eq!(runs(&project, "kalinv.run").len(), requests.len() - 1);
        for request in &requests[started..] {
            assert!(request["iteration"].as_u64() > Some(2));
            let mut same = earlier.iter().filter(|run| run.record.run.iteration == 3);
            assert!(!same.any(|run| serde_json::json!(run.parameters) == request["parameters"]));
        }
        let unbroken = project.calibrate("unbroken", &[]);
        assert_eq!(result["status"], "converged");
        Gaussian::of_result(&result).assert_near(&Gaussian::of_result(&unbroken), 0.01);
    }
}

#[test]
fn other_methods_replay_their_runs() {
    for method in ["name = 'eki'\nmembers = 6", "name = 'uks'", "dynamics = 'transport'"] {
        let project = elliptic(&format!("{method}\n[stop]\ntolerance = 0\nmax_iterations = 4"));
        stop_midway(&project);
        alter_states(&project, Change::OtherVersion);
        project.run(&[]).succeeds().logs(&["replaying its runs from the start"]);
        assert_eq!(project.result()["model_runs"]["high"], project.requests("log").len() - 1);
        assert_eq!(project.result(), project.calibrate("unbroken", &[]), "{method}");
    }
}
