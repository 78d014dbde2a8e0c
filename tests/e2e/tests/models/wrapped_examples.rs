//! The examples that wrap other people's programs, run as their READMEs say.

use std::process::Command;

use kalinv_e2e::{Ended, Project, numbers, python};
use serde_json::Value;

fn prepare(project: &Project, program: &str, arguments: &[&str]) {
    let output = Command::new(program).args(arguments).current_dir(project.root()).output();
    Ended::from(output.expect(program)).succeeds();
}

/// Each true value is within three sds, and the sd is below this share of it.
fn assert_recovers(result: &Value, truth: &[(&str, f64, f64)]) {
    assert_eq!(result["status"], "converged");
    for &(name, value, share) in truth {
        let field = |field: &str| result["parameters"][name][field].as_f64().unwrap();
        let (estimate, sd) = (field("estimate"), field("sd"));
        assert!((estimate - value).abs() < 3.0 * sd, "{name}: {estimate} ± {sd}, not {value}");
        assert!(sd < share * value, "{name} has an sd of {sd}");
    }
}

/// The data come from the diode equation, not from ngspice.
#[test]
#[ignore = "needs ngspice"]
fn circuit_recovers_the_diode() {
    let result = Project::copy_of("examples/circuit").calibrate("out", &[]);
    let truth = [
        ("saturation_current", 2.5e-9, 0.1),
        ("emission", 1.75, 0.01),
        ("resistance", 0.6, 0.03),
        ("capacitance", 4e-12, 0.03),
    ];
    assert_recovers(&result, &truth);
}

/// The data, and the true hold-up time, come from SciPy's solution of the cell's equations.
#[test]
#[ignore = "needs ngspice"]
fn supercapacitor_forecasts_the_hold_up_time() {
    let project = Project::copy_of("examples/supercapacitor");
    let assert_holdup = |result: &Value, most_sd: f64| {
        let holdup = &result["predictions"]["backup.holdup"];
        let [mean, sd] = ["mean", "sd"].map(|field| holdup[field].as_f64().unwrap());
        assert!((mean - 340.47).abs() < 3.0 * sd && sd < most_sd, "{holdup}");
        assert_eq!(result["warnings"], Value::Array(Vec::new()));
    };
    let result = project.calibrate("first", &[]);
    let truth = [
        ("resistance", 0.025, 0.07),
        ("capacitance", 22.0, 0.01),
        ("pore_resistance", 6.0, 0.1),
        ("pore_capacitance", 6.0, 0.07),
    ];
    assert_recovers(&result, &truth);
    assert_holdup(&result, 4.0);
    let narrowing = &result["predictions"]["backup.holdup"]["influence"]["observations"];
    assert!(narrowing["heavy.voltage"]["without"].as_f64().unwrap() > 1.1, "{narrowing}");

    let more = "experiments.bench.rows.file=more-tests.csv";
    project.run(&["--set", more, "--from", "first"]).succeeds();
    assert_recovers(&project.result(), &truth);
    assert_holdup(&project.result(), 0.3);
    assert_eq!(project.result()["from"]["answer"], true);
}

/// The data come from the equation's closed-form solution, not from the Fortran program.
#[test]
#[ignore = "needs gfortran"]
fn tracer_column_recovers_the_transport() {
    let project = Project::copy_of("examples/tracer-column");
    prepare(&project, "gfortran", &["-O2", "column.f90", "-o", "column"]);
    let truth = [("velocity", 0.8, 0.01), ("dispersion", 0.02, 0.06), ("decay", 0.15, 0.03)];
    assert_recovers(&project.calibrate("out", &[]), &truth);
}

/// The expected values are SciPy's optima for the same model, data and likelihoods.
#[test]
#[ignore = "needs spotpy"]
fn catchment_reaches_the_best_fit_and_least_squares_earns_its_warnings() {
    let project = Project::copy_of("examples/catchment");
    prepare(&project, python(), &["copy_record.py"]);
    let best = [
        ("cmax", 221.6, 0.02),
        ("bexp", 0.0507, 0.1),
        ("alpha", 0.2093, 0.1),
        ("k_slow", 0.0484, 0.07),
        ("k_quick", 0.5105, 0.03),
    ];
    assert_recovers(&project.calibrate("careful", &[]), &best);

    let config = project.read("kalinv.toml");
    let keys = ["transform", "autocorrelation", "distribution"];
    let plain = config.lines().filter(|line| !keys.iter().any(|key| line.starts_with(key)));
    project.write("kalinv.toml", plain.collect::<Vec<_>>().join("\n"));
    let result = project.calibrate("out", &[]);
    let warnings = result["warnings"].to_string();
    assert!(warnings.contains("correlated_residuals") && warnings.contains("uneven_noise"));
    let best = [
        ("cmax", 199.6, 0.02),
        ("bexp", 0.07642, 0.12),
        ("alpha", 0.4571, 0.07),
        ("k_slow", 0.04183, 0.13),
        ("k_quick", 0.5216, 0.03),
    ];
    assert_recovers(&result, &best);
}

/// The small config with both fidelities on the cheap grid. The first iteration's runs have a
/// relaxation time of two days, so ten days bring them near the forcing's equilibrium.
#[test]
#[ignore = "needs dinosaur"]
fn held_suarez_responds_to_its_forcing() {
    let project = Project::copy_of("examples/held-suarez");
    let config = project.read("small.toml").replace("\nGRID = \"T21x10\"", "\nGRID = \"T10x5\"");
    project.write("kalinv.toml", config);
    let short = [
        "executor.jobs=1",
        "stop.max_iterations=1",
        r#"model.env.SPIN_UP_DAYS="10""#,
        r#"model.env.AVERAGED_DAYS="2""#,
        r#"model.low_fidelity.env.AVERAGED_DAYS="1""#,
    ];
    let result = project.calibrate("out", &short);
    assert_eq!(result["model_runs"]["failed"], 0);
    assert!(result["model_runs"]["low"].as_u64().unwrap() >= 9);

    // BKI (72) on the lowest level, at 80 degrees south, with delta_T_y = 50 and delta_theta_z = 25.
    let (sigma, latitude) = (0.95_f64, 80.27_f64.to_radians());
    let potential =
        315.0 - 50.0 * latitude.sin().powi(2) - 25.0 * sigma.ln() * latitude.cos().powi(2);
    let answer = project.json("out/runs/iteration-0001/member-0000/output.json");
    let modelled = numbers(&answer["outputs"]["temperature"])[9 * 32 + 1];
    let equilibrium = potential * sigma.powf(2.0 / 7.0);
    assert!((modelled - equilibrium).abs() < 3.0, "{modelled} K, not {equilibrium} K");

    // The data have a stronger contrast from equator to pole, and a weaker one with height.
    let estimate = |name: &str| result["parameters"][name]["estimate"].as_f64().unwrap();
    assert!(estimate("delta_theta_z") < 25.0 && estimate("ka") < 0.5, "{result}");
}
