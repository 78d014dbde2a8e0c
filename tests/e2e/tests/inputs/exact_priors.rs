//! Priors that are exact through their quantile function. Expected figures are closed forms or SciPy's.

use kalinv_e2e::{Project, model_table, numbers};
use serde_json::Value;

/// The model ignores its parameters, so the answer is the prior.
fn without_data(parameters: &str) -> Project {
    let model = "[model]\ncommand = [\"echo\", '{\"outputs\": {\"y\": 0}}']\n";
    Project::new(&format!("{parameters}\n[observations.y]\nvalues = 0\nsd = 1\n\n{model}"))
}

#[track_caller]
fn assert_close(found: &Value, expected: &[f64], share: f64) {
    let found = numbers(found);
    let is_close = |(found, expected): (&f64, &f64)| (found / expected - 1.0).abs() <= share;
    assert!(found.len() == expected.len() && found.iter().zip(expected).all(is_close), "{found:?}");
}

#[test]
fn each_prior_is_reported_with_its_own_moments_and_quantiles() {
    // The mean, the sd, and the quantiles 0.025 and 0.975.
    let priors = [
        (
            "'truncated_normal'\nlocation = 0.4\nscale = 0.5\nlower = 0",
            [0.583780712, 0.377772901, 0.0331388686, 1.42995456],
        ),
        (
            "'truncated_normal'\nlocation = 10\nscale = 1\nupper = 0",
            [-0.098093234, 0.0971873337, -0.358982658, -0.00250687876],
        ),
        (
            "'student'\nlocation = 3\nscale = 2\ndegrees_of_freedom = 4",
            [3.0, 2.82842712, -2.55289021, 8.55289021],
        ),
        (
            "'student'\nlocation = 0\nscale = 1\ndegrees_of_freedom = 1\nlower = 0\nupper = 50",
            [2.52271441, 4.98772059, 0.0387894117, 16.9966697],
        ),
        ("'gamma'\nmean = 0.2\nsd = 0.2", [0.2, 0.2, 0.0050635616, 0.737775891]),
        (
            "'gamma'\nmean = 2\nsd = 1\npower = -1",
            [0.666666667, 0.471404521, 0.228121103, 1.83508904],
        ),
        ("'beta'\nmean = 0.25\nsd = 0.25", [0.25, 0.25, 0.000385580981, 0.853253684]),
        ("'beta'\nmean = 14\nsd = 2\nlower = 10\nupper = 20", [14.0, 2.0, 10.6758599, 18.0587955]),
        ("'lognormal'\nmedian = 5\nfactor = 2", [6.35768565, 4.99313815, 1.28517437, 19.4526133]),
        (
            "'lognormal'\nmedian = 5\nfactor = 2\nlower = 4",
            [8.57812818, 5.11856344, 4.11550743, 22.2388302],
        ),
        (
            "'lognormal'\nmean = 2\nsd = 3\nupper = 6",
            [1.44787821, 1.27302702, 0.128397376, 4.97332988],
        ),
    ];
    let tables = priors
        .iter()
        .enumerate()
        .map(|(i, prior)| format!("[parameters.p{i}]\nprior = {}\n", prior.0));
    let result = without_data(&tables.collect::<String>()).calibrate("out", &[]);
    for (index, (_, expected)) in priors.iter().enumerate() {
        let found = &result["parameters"][format!("p{index}")];
        let ends = &found["quantiles"];
        let figures = [&found["mean"], &found["sd"], &ends["0.025"], &ends["0.975"]];
        assert_close(&figures.map(Value::clone).to_vec().into(), expected, 1e-6);
    }
}

#[test]
fn a_cauchy_prior_that_data_do_not_narrow_has_no_mean_or_sd() {
    let project = without_data(
        "[parameters.x]\nprior = 'student'\nlocation = 0\nscale = 1\ndegrees_of_freedom = 1\nlower = 0\n",
    );
    project.run(&["--out", "out"]).succeeds().prints(&["none", "too heavy a tail"]);
    let x = &project.json("out/result.json")["parameters"]["x"];
    assert!(x["mean"].is_null() && x["sd"].is_null());
    assert_close(&x["quantiles"]["0.975"], &[(0.975 * std::f64::consts::FRAC_PI_2).tan()], 1e-6);
    project.kalinv(&["verify", "out"]).succeeds();
    assert!(project.json("out/result.json")["verification"]["parameters"]["x"]["sd"].is_null());
    project.kalinv(&["report", "out"]).succeeds();
    assert!(!project.read("out/report.html").contains("NaN"));
}

#[test]
fn a_vector_starts_where_told_and_reaches_the_posterior() {
    let project = Project::empty();
    let log = project.path("requests.log").display().to_string();
    let tables = "[parameters.x]\nprior = 'truncated_normal'\nlocation = [2, 5]\nscale = [1, 2]\nlower = 0\nstart = [1e-3, 9]\n\n[observations.y]\nvalues = [3, 1]\nsd = 0.01\n";
    project
        .write("kalinv.toml", format!("{tables}\n{}", model_table(&["power", "1", "--log", &log])));
    let result = project.calibrate("out", &["executor.jobs=1"]);
    assert_close(&project.requests("requests.log")[0]["parameters"]["x"], &[1e-3, 9.0], 1e-12);
    // So far from the bound, the posterior is that of a normal prior.
    let x = &result["parameters"]["x"];
    assert_close(&x["mean"], &[30_002.0 / 10_001.0, 10_001.25 / 10_000.25], 3e-4);
    assert_close(&x["sd"], &[0.01, 0.01], 0.01);
}

#[test]
fn a_covariance_correlates_values_that_keep_their_priors() {
    for keys in ["covariance = [[4, 3], [3, 9]]", "sd = [2, 3]\ncovariance = [[1, 0.5], [0.5, 1]]"]
    {
        let project = without_data(&format!("[parameters.k]\nprior = 'gamma'\nmean = 2\n{keys}\n"));
        let k = &project.calibrate("out", &[])["parameters"]["k"];
        assert_close(&k["mean"], &[2.0, 2.0], 1e-6);
        assert_close(&k["sd"], &[2.0, 3.0], 1e-6);
    }
}

#[test]
fn keys_that_do_not_belong_are_refused() {
    for (keys, key, phrase) in [
        ("'gamma'\nmean = 1\nsd = 1\nupper = 4", "upper", "no use"),
        ("'beta'\nmean = 0.5\nsd = 0.1\nscale = 4", "scale", "no use"),
        ("'normal'\nmean = 1\nsd = 1\npower = 2", "power", "no use"),
        ("'lognormal'\nmedian = 1\nfactor = 2\nsd = 1", "sd", "`median` and `factor`"),
        ("'truncated_normal'\nmean = 1\nsd = 1\nlower = 0", "location", "a truncated_normal prior"),
        ("'truncated_normal'\nlocation = 1\nscale = 1", "lower", "needs `lower` or `upper`"),
        ("'student'\nlocation = 1\nscale = 1", "degrees_of_freedom", "missing"),
        ("'beta'\nmean = [0.5, 0.1]\nsd = 0.4", "sd", "at index 1"),
        ("'gamma'\nmean = 1\nsd = 100", "start", "floating point"),
        ("'gamma'\nmean = 1\nsd = 1\ncovariance = [[4, 1], [1, 4]]", "covariance", "a correlation"),
        ("'cauchy'", "prior", "Did you mean `student`?"),
    ] {
        let project = without_data(&format!("[parameters.x]\nprior = {keys}\n"));
        project.run(&[]).exits(2).logs(&[&format!("parameters.x.{key}"), phrase]);
    }
}
