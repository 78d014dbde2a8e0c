//! What a model is sent.

use std::collections::HashSet;

use kalinv_e2e::{Linear, Project, python};
use serde_json::json;

#[test]
fn a_request_has_the_protocols_fields_on_standard_input_and_in_its_folder() {
    let project = Project::new(&format!(
        "[model]\ncommand = [{:?}, \"-S\", \"model.py\"]\n[parameters.z]\nmean = 0.1\nsd = 1\n[parameters.steps]\nvalue = 40\n\
         [parameters.a]\nsize = 2\nmean = [1e-300, 0.30000000000000004]\nsd = 1\n[observations.y]\nvalues = 1\nsd = 1\n[stop]\nmax_iterations = 1\n",
        python()
    ));
    project.write("model.py", "import sys\nassert sys.stdin.read() == open('input.json').read()\nprint('chatter')\nprint('{\"outputs\": {\"y\": 1, \"unused\": [2]}}')\n");
    project.run(&[]).succeeds();
    let mut request = project.json("kalinv.run/runs/iteration-0001/member-0000/input.json");
    assert!(request["seed"].take().as_u64().unwrap() < 1 << 31);
    let expected = json!({
        "protocol": 1, "iteration": 1, "member": 0, "attempt": 0, "fidelity": "high", "seed": null,
        "parameters": {"z": 0.1, "steps": 40, "a": [1e-300, 0.30000000000000004]},
    });
    assert_eq!(request.to_string(), expected.to_string());
}

fn logged(arguments: &[&str], more: &str) -> Project {
    let project = Project::empty();
    let log = project.path("log").display().to_string();
    project.write(
        "kalinv.toml",
        Linear::over().config(&[&["--log", &log], arguments].concat())
            + more
            + "[stop]\nmax_iterations = 2\n",
    );
    project
}

#[test]
fn only_the_mean_goes_to_the_real_model_and_it_starts_first() {
    let project = logged(&[], "[model.low_fidelity]\n[method]\nsafeguard = false\n");
    project.run(&["--jobs", "1"]).succeeds();
    let requests = project.requests("log");
    let order: Vec<String> = requests[..6]
        .iter()
        .map(|request| format!("{} {}", request["fidelity"].as_str().unwrap(), request["member"]))
        .collect();
    assert_eq!(order, ["high 0", "low 0", "low 1", "low 2", "low 3", "low 4"]);
    assert_eq!(requests[0]["parameters"], requests[1]["parameters"]);
}

#[test]
fn a_retry_has_the_same_seed_and_names_the_folder_before_it() {
    let project = logged(&["--fail", "iteration=1,member=2,attempt=0"], "");
    project
        .run(&[])
        .succeeds()
        .logs(&["iteration 1, member 2 failed (exit_status)", "trying again"]);
    let requests = project.requests("log");
    let attempts: Vec<_> = requests
        .iter()
        .filter(|request| request["iteration"] == 1 && request["member"] == 2)
        .collect();
    assert_eq!((&attempts[1]["attempt"], &attempts[1]["seed"]), (&json!(1), &attempts[0]["seed"]));
    assert!(attempts[0].get("previous_attempt").is_none());
    let before = std::path::Path::new(attempts[1]["previous_attempt"].as_str().unwrap());
    assert!(
        std::fs::read_to_string(before.join("stderr.log"))
            .unwrap()
            .contains("the test model fails")
    );
    let seeds: HashSet<_> = requests.iter().map(|request| request["seed"].as_u64()).collect();
    assert_eq!(seeds.len(), requests.len() - 1);
}

#[test]
fn the_configs_seed_changes_the_models_seeds() {
    let project = logged(&[], "");
    let first_seed = |out: &str, seed: &str| {
        project.calibrate(out, &[seed]);
        project.json(&format!("{out}/runs/iteration-0001/member-0000/input.json"))["seed"].clone()
    };
    assert_eq!(first_seed("a", "seed=1"), first_seed("b", "seed=1"));
    assert_ne!(first_seed("a", "seed=1"), first_seed("c", "seed=2"));
}

#[test]
fn a_variable_may_be_written_as_a_number() {
    let project = Project::new(
        &(Linear::under().tables()
            + "[model]\ncommand = [\"sh\", \"model.sh\"]\nenv = { CELLS = 40 }\n"),
    );
    project.write("model.sh", r#"echo "{\"outputs\": {\"y\": $CELLS}}""#);
    let result = project.calibrate("out", &["stop.max_iterations=1"]);
    // (40 - 3)² in noise variances of 0.01.
    assert!((result["misfit"].as_f64().unwrap() - 136_900.0).abs() < 1e-6);
}
