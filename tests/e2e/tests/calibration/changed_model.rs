//! A model that changes under its calibration.

use kalinv_e2e::Project;
use serde_json::{Value, json};

const MODEL: &str = r#"here=$(dirname "$0"); echo run >> "$here/count"; . "$here/lib/physics.sh"
awk -F'[][]' -v k="$slope$SLOPE" '{ printf "%.17g\n", k * $2 }' input.json > out.txt
"#;

fn project() -> Project {
    let project = Project::new(
        "[model]\ncommand = [\"sh\", \"model.sh\"]\n[parameters.t]\nsize = 1\nmean = 0\nsd = 1\n\
         [observations.y]\nvalues = [1]\nsd = 0.1\noutput = { file = \"out.txt\" }\n",
    );
    project.write("model.sh", MODEL);
    project.write("lib/physics.sh", "slope=2");
    project.write("plot.py", "print(1)");
    project
}

/// The subjects of the warning, if there is one.
fn changed(project: &Project) -> Option<Value> {
    let warnings = project.result()["warnings"].as_array().unwrap().clone();
    warnings.iter().find(|own| own["kind"] == "model_changed").map(|own| own["subjects"].clone())
}

#[test]
fn an_edited_module_is_noticed_and_one_run_shows_that_it_matters() {
    let project = project();
    project.run(&[]).succeeds();
    let (before, runs) = (project.result(), project.read("count"));
    project.write("lib/physics.sh", "slope=3");
    project.run(&[]).succeeds().logs(&["--test-model"]).prints(&["the model has changed since"]);
    assert_eq!(
        (changed(&project), project.read("count")),
        (Some(json!(["lib/physics.sh"])), runs.clone())
    );

    let command = "kalinv run kalinv.toml --from kalinv.run --out kalinv-2.run";
    project.run(&["--test-model"]).exits(1).logs(&["no longer gives", command]);
    assert_eq!(project.read("count"), runs + "run\n");
    project.kalinv(&["status", "kalinv.run"]).succeeds().prints(&["outputs now differ by"]);

    project.write("lib/physics.sh", "slope=2");
    project.run(&[]).succeeds();
    assert_eq!(project.result(), before);
}

#[test]
fn one_run_clears_a_harmless_edit_and_a_new_file_is_none() {
    let project = project();
    project.run(&[]).succeeds();
    let before = project.result();
    project.write("analysis.R", "1");
    project.write("notes.txt", "1");
    project.run(&[]).succeeds();
    assert_eq!(project.result(), before);
    project.write("plot.py", "print(2)");
    project.kalinv(&["verify", "kalinv.run", "--runs=20"]).succeeds();
    assert_eq!(changed(&project), Some(json!(["plot.py"])));
    project.kalinv(&["resume", "kalinv.run", "--test-model"]).succeeds().logs(&["same outputs"]);
    project.run(&[]).succeeds();
    assert_eq!(changed(&project), None);
    assert_eq!(project.result()["model_runs"], before["model_runs"]);
}

#[test]
fn the_test_finds_a_change_that_no_file_shows() {
    let project = project();
    project.run(&["--test-model"]).exits(2).logs(&["no finished run"]);
    project.run(&[]).succeeds();
    let mut command = project.command(&["resume", "kalinv.run", "--test-model"]);
    assert_eq!(command.env("SLOPE", ".01").output().unwrap().status.code(), Some(1));
    assert_eq!(changed(&project), Some(json!([])));
}

#[test]
fn the_test_repeats_a_run_from_before_the_change() {
    let project = project();
    project.run(&["--set=stop.max_iterations=1"]).succeeds();
    project.write("lib/physics.sh", "slope=3");
    project
        .run(&[])
        .succeeds()
        .prints(&["changed after iteration 1", "runs before that were kept"]);
    project.run(&["--test-model"]).exits(1).logs(&["request of iteration 1"]);
}

#[test]
fn an_edit_while_it_runs_a_copied_folder_and_a_large_file_are_noticed() {
    let project = project();
    project.edit("[parameters", "copy = [\"deck\"]\nlink = [\"grid.bin\"]\n[parameters");
    project.write("deck/wells.dat", "1");
    let mut grid = vec![0; 5 << 20];
    project.write("grid.bin", &grid);
    project.write("model.sh", format!("{MODEL}echo 'print(3)' > \"$here/plot.py\""));
    project.run(&[]).succeeds();
    assert_eq!(changed(&project), Some(json!(["plot.py"])));
    *grid.last_mut().unwrap() = 1;
    project.write("grid.bin", &grid);
    project.write("deck/wells.dat", "2");
    project.run(&[]).succeeds();
    assert_eq!(changed(&project), Some(json!(["deck/wells.dat", "grid.bin", "plot.py"])));
}

#[test]
fn what_another_version_verified_or_predicted_does_not_outlast_it() {
    let project = project();
    project.run(&[]).succeeds();
    let before = project.result();
    project.write("lib/physics.sh", "slope=3");
    let predicted = project.kalinv(&["predict", "kalinv.run", "--samples=3", "--json"]).succeeds();
    predicted.prints(&["model_changed", "lib/physics.sh"]);
    project.kalinv(&["verify", "kalinv.run", "--runs=20"]).succeeds();
    assert!(project.result()["verification"].is_object());
    project.write("lib/physics.sh", "slope=2");
    project.run(&[]).succeeds().logs(&["is set aside"]);
    assert_eq!(project.result(), before);
}
