use kalinv_e2e::Project;

#[test]
fn the_starter_project_runs_as_it_is_and_finds_the_truth_behind_its_data() {
    let project = Project::empty();
    project.kalinv(&["init"]).succeeds();
    project.run(&[]).succeeds().prints(&["Converged"]);
    let result = project.result();
    assert_eq!(result["warnings"], serde_json::json!([]));
    for (name, truth) in [("rate", 0.06), ("room", 22.0)] {
        let quantile =
            |level: &str| result["parameters"][name]["quantiles"][level].as_f64().unwrap();
        assert!(quantile("0.025") < truth && truth < quantile("0.975"));
    }
    let noise = &result["noise"]["temperature"]["sd"]["quantiles"];
    assert!(noise["0.025"].as_f64().unwrap() < 0.5 && 0.5 < noise["0.975"].as_f64().unwrap());
}

#[test]
fn an_example_is_chosen_by_name_and_nothing_is_overwritten() {
    let project = Project::empty();
    project.kalinv(&["init", "a b", "--example", "elliptic"]).succeeds();
    project.kalinv(&["check", "a b/kalinv.toml"]).succeeds().prints(&["pressure"]);
    project.kalinv(&["init", "a b"]).exits(2).logs(&["already exists"]);
    assert!(!project.path("a b/readings.csv").exists());
    project.kalinv(&["init", "--example", "nonesuch"]).exits(2).logs(&["elliptic"]);
}

#[test]
#[ignore = "needs Python's jsonschema"]
fn the_schema_accepts_every_example_and_refuses_a_typo() {
    let project = Project::empty();
    project.write("schema.json", project.kalinv(&["schema"]).succeeds().stdout);
    let script = "
import json, pathlib, sys, tomllib, jsonschema
validator = jsonschema.Draft7Validator(json.load(open('schema.json')))
validator.check_schema(validator.schema)
configs = [path for path in pathlib.Path(sys.argv[1]).glob('*/*.toml') if path.name != 'Cargo.toml']
assert configs
for path in configs:
    validator.validate(tomllib.loads(path.read_text()))
assert not validator.is_valid({'stop': {'tolerence': 1}})
assert not validator.is_valid({'method': {'name': 'ukki'}})
";
    let mut python = std::process::Command::new(kalinv_e2e::python());
    python
        .args(["-c", script])
        .arg(kalinv_e2e::repository().join("examples"))
        .current_dir(project.root());
    kalinv_e2e::Ended::from(python.output().unwrap()).succeeds();
}
