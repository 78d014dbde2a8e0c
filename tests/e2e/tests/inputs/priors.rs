//! Every kind of prior, field and noise, from a config.

use std::process::Stdio;

use kalinv_e2e::{Gaussian, Project, model_table, numbers};
use nalgebra::{DMatrix, DVector};
use serde_json::Value;

/// One step of transport is the Kalman update, exact for a linear model.
const KALMAN: &str = "[method]\ndynamics = \"transport\"\n\n[stop]\nmax_iterations = 1\n";

/// Data that say nothing, so that the answer is the prior.
const NO_DATA: &str = "[observations.y]\nvalues = 0\nsd = 1\n";

fn with_silent_model(parameters: &str) -> Project {
    let model = "[model]\ncommand = [\"echo\", '{\"outputs\": {\"y\": 0}}']\n";
    Project::new(&format!("{parameters}\n{NO_DATA}\n{model}\n{KALMAN}"))
}

#[track_caller]
fn assert_close(found: &Value, expected: &[f64], share: f64) {
    let found = numbers(found);
    assert_eq!(found.len(), expected.len());
    for (found, expected) in found.iter().zip(expected) {
        assert!((found - expected).abs() <= share * expected.abs(), "{found} for {expected}");
    }
}

#[test]
fn each_prior_has_its_moments_in_the_models_units() {
    let (e, span) = (std::f64::consts::E, 100_f64.ln());
    let log_mean = 99.0 / span;
    let priors = [
        ("mean = -3\nsd = 2", -3.0, 2.0),
        ("mean = 1.8e-4\nsd = 6e-5\nlower = 0\nupper = 1e-3", 1.8e-4, 6e-5),
        ("mean = 1e9\nsd = 5e8\nlower = 1e8", 1e9, 5e8),
        ("mean = -1e-12\nsd = 2e-12\nupper = 0", -1e-12, 2e-12),
        ("prior = 'lognormal'\nmean = 2\nsd = 3", 2.0, 3.0),
        ("prior = 'uniform'\nlower = 90\nupper = 110", 100.0, 20.0 / 12_f64.sqrt()),
        (
            "prior = 'loguniform'\nlower = 1\nupper = 100",
            log_mean,
            (9999.0 / (2.0 * span) - log_mean * log_mean).sqrt(),
        ),
        ("latent_mean = 0\nlatent_sd = 1\nlower = 0", e.sqrt(), (e * e - e).sqrt()),
    ];
    let tables =
        priors.iter().enumerate().map(|(i, prior)| format!("[parameters.p{i}]\n{}\n", prior.0));
    let result = with_silent_model(&tables.collect::<String>()).calibrate("out", &[]);
    for (index, (_, mean, sd)) in priors.into_iter().enumerate() {
        let parameter = &result["parameters"][format!("p{index}")];
        assert_close(&parameter["mean"], &[mean], 1e-6);
        assert_close(&parameter["sd"], &[sd], 1e-6);
    }
}

#[test]
fn a_flat_prior_starts_where_told_and_stays_in_its_bounds() {
    let project = Project::empty();
    let log = project.path("requests.log").display().to_string();
    let tables = "[parameters.x]\nprior = 'flat'\nstart = [0.2, 9]\nlower = 0\nupper = [1, inf]\n\n[observations.y]\nvalues = [0.9, 0.5]\nsd = 0.001\n";
    project
        .write("kalinv.toml", format!("{tables}\n{}", model_table(&["power", "1", "--log", &log])));
    let result = project.calibrate("out", &["executor.jobs=1"]);
    assert_close(&result["parameters"]["x"]["estimate"], &[0.9, 0.5], 1e-3);
    assert_close(&result["parameters"]["x"]["sd"], &[0.001, 0.001], 0.02);
    let requests = project.requests("requests.log");
    assert_close(&requests[0]["parameters"]["x"], &[0.2, 9.0], 1e-12);
    let mut points = requests.iter().map(|request| numbers(&request["parameters"]["x"]));
    assert!(points.all(|x| x[0] > 0.0 && x[0] < 1.0 && x[1] > 0.0));
}

/// The result of observing three values directly.
fn observe(prior: &str, observation: &str) -> Value {
    let model = model_table(&["power", "1"]);
    let project = Project::new(&format!(
        "[parameters.x]\n{prior}\n\n[observations.y]\n{observation}\n\n{model}\n{KALMAN}"
    ));
    project.write("covariance.csv", "4,1,0\n1,2,0.5\n0,0.5,1\n");
    project.calibrate("out", &[])
}

fn covariance_in_file() -> DMatrix<f64> {
    DMatrix::from_row_slice(3, 3, &[4.0, 1.0, 0.0, 1.0, 2.0, 0.5, 0.0, 0.5, 1.0])
}

/// For a prior mean of zero and the data (1, 2, 3).
fn posterior(prior: &DMatrix<f64>, noise: &DMatrix<f64>) -> Gaussian {
    let gain = prior * (prior + noise).try_inverse().unwrap();
    Gaussian {
        mean: &gain * DVector::from_vec(vec![1.0, 2.0, 3.0]),
        covariance: prior - gain * prior,
    }
}

#[test]
fn each_kind_of_noise_gives_its_posterior() {
    let diagonal = |entries: [f64; 3]| DMatrix::from_diagonal(&entries.to_vec().into());
    // Two replicates, whose mean is the data, and whose covariance is 2 d dᵀ for d = (1, -1, 2).
    let shrunk = DMatrix::from_row_slice(3, 3, &[2.0, -1.5, 3.0, -1.5, 2.0, -3.0, 3.0, -3.0, 8.0]);
    for (observation, noise) in [
        ("values = [1, 2, 3]\nsd = [1, 2, 0.5]", diagonal([1.0, 4.0, 0.25])),
        ("values = [1, 2, 3]\nrelative_sd = 0.5", diagonal([0.25, 1.0, 2.25])),
        ("values = [1, 2, 3]\ncovariance = { file = 'covariance.csv' }", covariance_in_file()),
        ("samples = [[2, 1, 5], [0, 3, 1]]\nshrinkage = 0.25", shrunk),
        (
            "values = [1, nan, 3]\ncovariance = { file = 'covariance.csv' }",
            diagonal([4.0, 1e30, 1.0]),
        ),
    ] {
        let result = observe("size = 3\nmean = 0\nsd = 1", observation);
        Gaussian::of_result(&result)
            .assert_near(&posterior(&DMatrix::identity(3, 3), &noise), 1e-9);
    }
}

#[test]
fn each_kind_of_field_gives_its_posterior() {
    let kernel = |name: &str, correlation: fn(f64) -> f64| {
        let at = [0.0_f64, 1.0, 3.0];
        (
            format!("sd = 3\nkernel = {name}\nlength = 2\ncoordinates = {at:?}"),
            DMatrix::from_fn(3, 3, |i, j| 9.0 * correlation((at[i] - at[j]).abs() / 2.0)),
        )
    };
    let modes = DMatrix::from_row_slice(3, 2, &[2.0, 0.0, 1.0, 1.0, 0.5, -1.0]);
    let written = "modes = [[2, 0], [1, 1], [0.5, -1]]";
    for (keys, covariance) in [
        ("covariance = { file = 'covariance.csv' }".into(), covariance_in_file()),
        (written.into(), &modes * modes.transpose()),
        (
            format!("{written}\nsd = 2\nrank = 1"),
            modes.column(0) * modes.column(0).transpose() * 4.0,
        ),
        kernel("'exponential'", |r| (-r).exp()),
        kernel("'squared_exponential'", |r| (-0.5 * r * r).exp()),
        kernel("'matern'", |r| (1.0 + 3_f64.sqrt() * r) * (-3_f64.sqrt() * r).exp()),
    ] {
        let result = observe(&format!("mean = 0\n{keys}"), "values = [1, 2, 3]\nsd = 1");
        let exact = posterior(&covariance, &DMatrix::identity(3, 3));
        let field = &result["parameters"]["x"];
        assert_close(&field["mean"], exact.mean.as_slice(), 1e-9);
        assert_close(&field["sd"], exact.covariance.diagonal().map(f64::sqrt).as_slice(), 1e-9);
        assert_eq!(result["latent"]["names"][0], "x.mode[0]");
    }
}

#[test]
fn a_covariance_gives_a_bounded_field_its_sd_in_the_models_units() {
    let field = "[parameters.k]\nprior = 'lognormal'\nmean = 5\ncovariance = [[4, 1], [1, 9]]\n";
    let result = with_silent_model(field).calibrate("out", &[]);
    assert_close(&result["parameters"]["k"]["mean"], &[5.0, 5.0], 1e-9);
    assert_close(&result["parameters"]["k"]["sd"], &[2.0, 3.0], 1e-9);
}

/// Runs kalinv, and returns its peak memory in megabytes.
#[expect(clippy::zombie_processes, reason = "wait4 reaps it")]
fn peak_megabytes(project: &Project) -> i64 {
    let child = project.command(&["run", "kalinv.toml"]).stdout(Stdio::null()).spawn().unwrap();
    let mut status = 0;
    // SAFETY: rusage is plain data, and wait4 writes only to the two places that it is given.
    let usage = unsafe {
        let mut usage: libc::rusage = std::mem::zeroed();
        libc::wait4(child.id() as i32, &mut status, 0, &mut usage);
        usage
    };
    assert_eq!(status, 0);
    usage.ru_maxrss / if cfg!(target_os = "macos") { 1 << 20 } else { 1 << 10 }
}

#[test]
fn a_field_of_100_000_values_from_modes_takes_little_memory() {
    let project = with_silent_model("[parameters.f]\nmean = 1\nmodes = { file = 'modes.csv' }\n");
    let angles = (0..100_000).map(|index| f64::from(index) * 1e-4);
    let rows: String =
        angles.map(|x| format!("{:.6},{:.6}\n", 2.0 * x.sin(), 2.0 * x.cos())).collect();
    project.write("modes.csv", rows);
    // Its covariance would take 80,000.
    assert!(peak_megabytes(&project) < 400);
    assert_close(&project.result()["parameters"]["f"]["sd"], &vec![2.0; 100_000], 1e-6);
}

#[test]
fn a_field_of_10_000_values_from_a_kernel_takes_little_memory() {
    let project = with_silent_model(
        "[parameters.f]\nmean = 0\nsd = 1\nkernel = 'matern'\nlength = 80\ncoordinates = { file = 'grid.txt' }\nvariance = 0.9\n",
    );
    let rows: String =
        (0..10_000).map(|index| format!("{} {}\n", index / 100, index % 100)).collect();
    project.write("grid.txt", rows);
    // Its covariance would take 800.
    assert!(peak_megabytes(&project) < 400);
    let sd = numbers(&project.result()["parameters"]["f"]["sd"]);
    let kept = sd.iter().map(|sd| sd * sd).sum::<f64>() / 10_000.0;
    assert!((0.9..1.0).contains(&kept), "{kept}");
}

#[test]
fn a_senseless_prior_is_refused_at_its_key() {
    for (keys, phrases) in [
        ("mean = 0.2\nsd = 0.5\nlower = 0\nupper = 1", ["parameters.x.sd", "below 0.4"]),
        ("mean = [1, 2]\nsd = [1, 0]", ["parameters.x.sd", "at index 1"]),
        ("lower = 0\nupper = 1", ["parameters.x.mean", "prior = \"uniform\""]),
        ("latent_mean = 0\nlatent_sd = -1", ["parameters.x.latent_sd", "above 0"]),
        ("mean = 0\nsd = 1\nlength = 2", ["parameters.x.length", "`kernel`"]),
        ("mean = 0\nsd = 1\nvariance = 2", ["parameters.x.variance", "correlated"]),
        ("mean = 0\nsize = 3\nmodes = [[1, 2, 3]]", ["parameters.x.modes", "1 × 3"]),
        ("mean = 0\ncovariance = [[1, 2], [2, 1]]", ["parameters.x.covariance", "negative"]),
        ("value = 1\nrank = 2", ["parameters.x.rank", "fixed"]),
    ] {
        with_silent_model(&format!("[parameters.x]\n{keys}\n")).run(&[]).exits(2).logs(&phrases);
    }
}

#[test]
fn impossible_noise_is_refused_naming_the_observation() {
    for (noise, key) in [
        ("sd = 0", "observations.y.sd"),
        ("sd = inf", "observations.y.sd"),
        ("relative_sd = 0.1", "observations.y.relative_sd"),
        ("covariance = [[-1]]", "observations.y.covariance"),
        ("samples = [2, 2, 2]", "observations.y.samples"),
        ("sd = 1\ncoordinates = [1, 2]", "observations.y.coordinates"),
    ] {
        let project = with_silent_model("[parameters.x]\nmean = 0\nsd = 2\n");
        project.edit("sd = 1", noise);
        project.run(&[]).exits(2).logs(&[key]);
    }
}
