//! What the archive keeps of each run, and how a resume finds it again.

use std::fs;

use kalinv_e2e::{Linear, Project, numbers, python};
use kalinv_engine::store::journal::{Extent, Journal};
use kalinv_engine::store::{Archive, Folder, Record, Run, StoredProblem};
use serde_json::{Value, json};

pub fn runs(project: &Project, folder: &str) -> Vec<Run> {
    let folder = Folder::existing(&project.path(folder)).unwrap();
    let stored = StoredProblem::read(&folder).unwrap().unwrap();
    let archive = Archive::open(&folder).unwrap();
    archive.runs(&stored.problem, &stored.layout).map(Result::unwrap).collect()
}

/// One iteration of a model in the shell, whose observation `y` lacks its second datum.
fn answering(script: &str) -> Project {
    let project = Project::new(
        "keep = 'failed'\n[model]\ncommand = ['sh', 'model.sh']\n[parameters.a]\nmean = 0\nsd = 1\n\
         [observations.y]\nvalues = [1, nan, 3]\nsd = 1\n[observations.z]\nvalues = [4]\nsd = 1\n\
         [method]\nsafeguard = false\n[stop]\nmax_iterations = 1\n",
    );
    project.write("model.sh", script);
    project.run(&[]).succeeds();
    project
}

/// Of the first run, with null for NaN.
fn outputs(project: &Project) -> Value {
    serde_json::to_value(&runs(project, "kalinv.run")[0].outputs).unwrap()
}

#[test]
fn a_run_has_the_parameters_of_its_request_and_its_models_fingerprint() {
    let project = Project::empty();
    let log = project.path("log").display().to_string();
    let model = ["linear", "[[1,2,3,4,5]]", "--log", &log, "--fail", "iteration=2,member=1"];
    let tables = "retries = 0\n[parameters.rate]\nprior = 'lognormal'\nmean = 2\nsd = 1\n\
        [parameters.cells]\nvalue = 7\n[parameters.shape]\nsize = 2\nmean = 0\nsd = 1\n\
        [parameters.depth]\nvalue = 0.5\n[observations.y]\nvalues = [30]\nsd = 1\n\
        [method]\nsafeguard = false\n[stop]\ntolerance = 0\nmax_iterations = 2\n";
    project.write("kalinv.toml", kalinv_e2e::model_table(&model) + tables);
    project.run(&["--jobs", "1"]).succeeds();
    project.edit("\"--log\"", "\"--sleep\",\"0\",\"--log\"");
    project.run(&["--jobs", "1", "--set", "stop.max_iterations=3"]).succeeds();

    let (runs, requests) = (runs(&project, "kalinv.run"), project.requests("log"));
    assert_eq!(runs.len(), requests.len());
    for (run, request) in runs.iter().zip(&requests) {
        assert_eq!(json!(run.parameters).to_string(), request["parameters"].to_string());
        let values = request["parameters"].as_object().unwrap().values().flat_map(numbers);
        let y: f64 = values.zip(1..).map(|(value, weight)| f64::from(weight) * value).sum();
        let has_failed = request["iteration"] == 2 && request["member"] == 1;
        assert_eq!(json!(run.outputs), if has_failed { json!({}) } else { json!({ "y": [y] }) });
        assert_eq!(run.record.model == runs[0].record.model, request["iteration"] != 3);
    }
    let archive = Archive::open(&Folder::at(&project.path("kalinv.run")).unwrap()).unwrap();
    let [first, last] =
        [&runs[0], &runs[runs.len() - 1]].map(|run| &archive.models[&run.record.model.unwrap()]);
    assert!(last.definition.changes_since(&first.definition)[0].starts_with("model.command"));
}

#[test]
fn outputs_without_data_are_kept_wherever_the_answer_is() {
    let answer = r#"{"note": "a \"[{\" b", "log": {"outputs": {"y": ["]"]}}, "Outputs": {
        "peak": 2.5D+01, "Y": [1, 2.25, 3,], // a comment
        "z": [[4]], "label": "dry", "more": {"a": [1]}, "grid \u00e9": [[1, NaN], [null, "4"]]}}"#;
    let one_line = answer.replace("// a comment", "").replace('\n', " ");
    let expected = json!({
        "y": [1.0, 2.25, 3.0], "z": [4.0], "peak": [25.0], "grid \u{e9}": [1.0, null, null, 4.0]
    });
    for script in [
        format!("cat > output.json <<'END'\n\u{feff}{answer}\nEND\n"),
        format!("cat <<'END'\n{answer}\nEND\n"),
        format!(
            "cat <<'END'\n{{\"outputs\": {{\"early\": 0}}}}\nsolving \"case\n  {one_line}\n\nEND\n"
        ),
    ] {
        assert_eq!(outputs(&answering(&script)), expected, "{script}");
    }
}

#[test]
fn an_output_that_is_no_number_is_kept_as_none_and_replayed() {
    let project = answering(r#"echo '{"outputs": {"y": [1, *****, 3], "z": 4}}'"#);
    assert_eq!(outputs(&project), json!({ "y": [1.0, null, 3.0], "z": [4.0] }));
    let result = project.read("kalinv.run/result.json");
    fs::remove_dir_all(project.path("kalinv.run/checkpoints")).unwrap();
    project.run(&[]).succeeds();
    assert_eq!(project.read("kalinv.run/result.json"), result);
    assert_eq!(runs(&project, "kalinv.run")[0].record.attempt, 0);
}

#[test]
fn arrays_in_files_are_kept_but_not_past_the_limit_or_outside_the_run() {
    let program = r#"
import json, struct
def save(name, values):
    header = f"{{'descr': '<f8', 'fortran_order': False, 'shape': ({len(values)},)}}".ljust(117) + "\n"
    data = struct.pack(f"<{len(values)}d", *values)
    open(name, "wb").write(b"\x93NUMPY\x01\x00\x76\x00" + header.encode() + data)
    return name
print(json.dumps({"outputs": {
    "y": save("y.npy", [1, 2, 3]), "z": 4, "flood": [0] * 1_000_001, "flow": save("flow.npy", [5, 6]),
    "shared": save("../shared.npy", [7]), "absent": "absent.npy", "last": 8,
}}))
"#;
    let project = answering(&format!("'{}' - <<'END'{program}END\n", python()));
    let expected = json!({ "y": [1.0, 2.0, 3.0], "z": [4.0], "flow": [5.0, 6.0], "last": [8.0] });
    assert_eq!(outputs(&project), expected);
}

/// The journal is made as a method would have left it that numbers its members otherwise, and that
/// made one run more.
#[test]
fn runs_of_a_changed_method_are_found_by_their_points_and_all_counted() {
    let project = Project::empty();
    let log = project.path("log").display().to_string();
    let tables = "[method]\nsafeguard = false\n[stop]\ntolerance = 0\nmax_iterations = 4\n";
    project.write("kalinv.toml", Linear::over().config(&["--log", &log]) + tables);
    let mut expected = project.calibrate("unbroken", &[]);
    project.calibrate("kalinv.run", &["stop.max_iterations=1"]);
    fs::remove_file(&log).unwrap();

    let path = project.path("kalinv.run/journal.bin");
    let end = fs::metadata(&path).unwrap().len();
    let journal = Journal::open(&path, Extent { end, skipped: 0 }).unwrap();
    // The first run of iteration 3 stands for a trial step that the other method made in 2.
    for (index, mut run) in runs(&project, "unbroken").into_iter().skip(5).take(7).enumerate() {
        (run.record.run.iteration, run.record.run.member) = (2, 6 - index as u64);
        run.record.point[0] += if index == 6 { 1.0 } else { 0.0 };
        let numbers = [&run.outputs["y"][..], &run.record.point];
        journal.append(&Record::Attempt(run.record.clone()), &numbers).unwrap();
    }
    drop(journal);
    let status = project.kalinv(&["status", "kalinv.run"]).succeeds();
    status.prints(&["1 iteration and 12 model runs"]);

    project.run(&[]).succeeds();
    expected["model_runs"]["high"] = 21.into();
    assert_eq!(project.result(), expected);
    assert_eq!(project.requests("log").len(), 9, "of the last two iterations, all runs but one");
    assert_eq!(runs(&project, "kalinv.run").len(), 21);
}
