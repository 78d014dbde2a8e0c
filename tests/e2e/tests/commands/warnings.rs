//! Each reason to distrust an answer is given when it holds, and not otherwise.

use kalinv_e2e::{Project, model_table};

const STANDARD: &str = "mean = 0\nsd = 1";

/// Calibrates `a` and `b`, and gives each warning as "kind: subjects".
fn warnings(
    model: &[&str],
    priors: [&str; 2],
    data: &[f64],
    noise_sd: f64,
    settings: &[&str],
) -> Vec<String> {
    let [a, b] = priors;
    let project = Project::new(&format!(
        "{}[parameters.a]\n{a}\n[parameters.b]\n{b}\n[observations.y]\nvalues = {data:?}\nsd = {noise_sd}\n",
        model_table(model)
    ));
    let arguments: Vec<&str> = settings.iter().flat_map(|setting| ["--set", setting]).collect();
    let summary = project.run(&arguments).succeeds().stdout;
    let result = project.result();
    let described = result["warnings"].as_array().unwrap().iter().map(|warning| {
        assert!(summary.contains(warning["message"].as_str().unwrap()));
        let mut subjects: Vec<&str> = warning["subjects"]
            .as_array()
            .unwrap()
            .iter()
            .map(|name| name.as_str().unwrap())
            .collect();
        subjects.sort();
        format!("{}: {}", warning["kind"].as_str().unwrap(), subjects.join(" "))
    });
    described.collect()
}

const IDENTITY: &[&str] = &["linear", "[[1, 0], [0, 1]]"];

#[test]
fn a_sound_calibration_has_none() {
    assert_eq!(
        warnings(
            IDENTITY,
            [STANDARD, "prior = \"uniform\"\nlower = 0\nupper = 1"],
            &[1.5, 0.9],
            0.02,
            &[]
        ),
        [""; 0]
    );
    assert_eq!(
        warnings(
            IDENTITY,
            ["prior = \"flat\"\nstart = 5", "prior = \"lognormal\"\nmean = 1\nsd = 1"],
            &[1.5, 0.2],
            0.01,
            &[]
        ),
        [""; 0]
    );
}

#[test]
fn a_misfit_far_from_the_noise() {
    assert_eq!(
        warnings(
            &["linear", "[[1, 0], [0, 1], [0, 1]]"],
            [STANDARD; 2],
            &[0.0, 1.0, -1.0],
            0.1,
            &[]
        ),
        ["misfit_high: y"]
    );
    let repeated = format!("{:?}", [[1, 0], [0, 1]].repeat(10));
    assert_eq!(
        warnings(&["linear", &repeated], [STANDARD; 2], &[0.5; 20], 0.1, &[]),
        ["misfit_low: y"]
    );
}

#[test]
fn data_in_conflict_with_the_prior() {
    assert_eq!(warnings(IDENTITY, [STANDARD; 2], &[0.0, 6.0], 0.1, &[]), ["prior_conflict: b"]);
}

#[test]
fn a_parameter_pressed_against_its_bound() {
    for (prior, datum) in [
        ("prior = \"uniform\"\nlower = 0\nupper = 1", 1.1),
        ("mean = 1\nsd = 0.8\nlower = 0", -0.1),
    ] {
        let found = warnings(IDENTITY, [STANDARD, prior], &[0.0, datum], 0.05, &[]);
        assert!(found.contains(&"at_bound: b".to_owned()), "{found:?}");
    }
}

#[test]
fn a_parameter_that_the_model_ignores() {
    for prior in [STANDARD, "prior = \"flat\"\nstart = 1"] {
        let found = warnings(&["linear", "[[1, 0]]"], [STANDARD, prior], &[0.5], 0.1, &[]);
        assert!(found.contains(&"uninformed: b".to_owned()), "{found:?}");
    }
}

#[test]
fn parameters_known_only_by_their_sum() {
    assert_eq!(
        warnings(&["linear", "[[1, 1]]"], [STANDARD; 2], &[0.5], 0.01, &[]),
        ["combination: a b"]
    );
}

#[test]
fn a_model_that_curves_across_the_posterior() {
    // A square observed near zero: the posterior is as wide as the parabola is curved.
    let found = warnings(&["power", "2"], ["mean = 0.3\nsd = 1"; 2], &[0.02, 0.02], 0.1, &[]);
    assert!(found.contains(&"nonlinear: ".to_owned()), "{found:?}");
}

#[test]
fn a_low_fidelity_model_with_the_wrong_slopes() {
    let with_scale = |scale| {
        warnings(
            &[IDENTITY, &["--low-scale", scale]].concat(),
            [STANDARD; 2],
            &[1.0, 1.0],
            0.1,
            &["model.low_fidelity.anchor=true"],
        )
    };
    assert!(with_scale("3").contains(&"low_fidelity: ".to_owned()));
    assert_eq!(with_scale("1.1"), [""; 0]);
}

#[test]
fn a_stop_before_convergence() {
    assert_eq!(
        warnings(
            &["linear", "[[1, 0], [0, 1]]"],
            [STANDARD; 2],
            &[0.1, 0.1],
            0.1,
            &["stop.max_iterations=1"]
        ),
        ["not_converged: "]
    );
}

#[test]
fn an_ensemble_too_small_to_span_the_parameters() {
    let found = warnings(
        &["linear", "[[1, 0, 0], [0, 1, 0]]"],
        [STANDARD, "size = 2\nmean = 0\nsd = 1"],
        &[0.1, 0.1],
        0.1,
        &["method.name=etki", "method.members=3"],
    );
    assert!(found.contains(&"small_ensemble: ".to_owned()), "{found:?}");
}

#[test]
fn an_estimate_at_the_edge_of_where_the_model_works() {
    let found = warnings(
        &[IDENTITY, &["--fail", "t1>1"]].concat(),
        [STANDARD; 2],
        &[0.0, 1.2],
        0.1,
        &["stop.max_iterations=6"],
    );
    assert!(found.contains(&"failed_runs: ".to_owned()), "{found:?}");
}
