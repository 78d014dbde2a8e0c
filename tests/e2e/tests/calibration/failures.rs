//! Runs that fail, and what becomes of the answer.

use kalinv_e2e::{Gaussian, Linear, Project, model_table};
use serde_json::json;

const METHODS: [(&str, &str); 2] =
    [("published", "method.safeguard=false"), ("default", "method.name=uki")];

#[test]
fn failed_sigma_points_are_replaced_and_a_linear_posterior_stays_exact() {
    let project = Project::new(&Linear::over().config(&["--fail", "t0<-1", "--fail", "member=2"]));
    for (out, method) in METHODS {
        let result = project.calibrate(out, &["stop.tolerance=0", "model.retries=0", method]);
        Gaussian::of_result(&result).assert_near(&Linear::over().posterior(), 1e-8);
        assert!(result["model_runs"]["failed"].as_u64().unwrap() > 20);
    }
}

#[test]
fn a_failed_mean_steps_back_toward_the_last_that_worked() {
    let project = Project::new(&Linear::over().config(&["--fail", "iteration=2,t1>1"]));
    for (out, method) in METHODS {
        let result = project.calibrate(
            out,
            &["stop.tolerance=0", "stop.max_iterations=35", "model.retries=0", method],
        );
        Gaussian::of_result(&result).assert_near(&Linear::over().posterior(), 1e-8);
        assert!(result["model_runs"]["failed"].as_u64().unwrap() > 0);
    }
}

#[test]
fn a_low_fidelity_run_never_stands_in_for_a_failed_high_one() {
    let project = Project::new(
        &(Linear::over().config(&["--low-offset", "1", "--fail", "fidelity=high"])
            + "[model.low_fidelity]\n"),
    );
    for (out, method) in METHODS {
        project
            .run(&["--out", out, "--set", method])
            .exits(1)
            .logs(&["the test model fails when fidelity=high"]);
        let result = project.json(&format!("{out}/result.json"));
        assert_eq!((&result["status"], &result["iterations"]), (&json!("failed"), &json!(0)));
    }
}

#[test]
fn each_reason_reaches_the_log_the_summary_and_the_counts() {
    let project = Project::new(
        "[model]\ncommand = [\"sh\", \"model.sh\"]\ntimeout = \"4s\"\n[parameters.t]\nsize = 4\nmean = 0\nsd = 1\n[observations.y]\nvalues = [1]\nsd = 1\n[stop]\nmax_iterations = 1\n",
    );
    project.write(
        "model.sh",
        r#"case $(basename "$PWD") in
        member-0001) exit 7 ;;
        member-0002) kill -SEGV $$ ;;
        member-0003) sleep 600 ;;
        member-0004) ;;
        member-0005) echo '{"outputs": {"y": [1' > output.json ;;
        member-0006) echo '{"error": "diverged at step 412"}' ;;
        member-0007) echo '{"outputs": {"y": [1, 2]}}' ;;
        member-0008) echo '{"outputs": {"y": [NaN]}}' ;;
        *) echo '{"outputs": {"y": [1]}}' ;;
        esac"#,
    );
    let reasons = [
        "exit_status",
        "signal",
        "timeout",
        "no_answer",
        "unreadable_answer",
        "model_error",
        "wrong_shape",
        "not_finite",
    ];
    project
        .run(&[])
        .succeeds()
        .logs(&reasons)
        .prints(&reasons)
        .prints(&["diverged at step 412", "member-0006"]);
    let result = project.result();
    assert_eq!(
        result["failed_attempts"],
        reasons.map(|reason| (reason, 1)).into_iter().collect::<serde_json::Value>()
    );
    assert_eq!(result["model_runs"], json!({"high": 9, "low": 0, "failed": 0}));
}

#[test]
fn an_output_too_large_to_compute_with_is_a_failed_run() {
    let project = Project::new(
        &(model_table(&["linear", "[[1e300]]"])
            + "[parameters.t]\nmean = 1\nsd = 0.1\n[observations.y]\nvalues = 1\nsd = 1\n"),
    );
    project.run(&[]).exits(1).logs(&["not_finite", "noise sds from the data"]);
}

#[test]
fn a_staged_file_does_not_pass_for_the_models_output() {
    let project = Project::new(
        "[model]\ncommand = [\"true\"]\ncopy = [\"out.txt\"]\n[parameters.t]\nmean = 0\nsd = 1\n[observations.y]\nvalues = 1\nsd = 1\noutput = { file = \"out.txt\" }\n",
    );
    project.write("out.txt", "1");
    project.run(&[]).exits(1).logs(&["no_answer", "did not write out.txt"]);
    project.run(&["--set", r#"model.command=["sh", "-c", "echo 1 > out.txt"]"#]).succeeds();
}

#[test]
fn a_message_above_a_backtrace_is_shown_with_the_remedy_for_a_missing_file() {
    let project =
        Project::new(&(Linear::under().tables() + "[model]\ncommand = [\"sh\", \"model.sh\"]\n"));
    project.write("model.sh", "exec >&2; echo \"Cannot open file 'in.nml'\"; for n in $(seq 20); do echo \"#$n  0x7f in ???\"; done; exit 2");
    project.run(&[]).exits(1).logs(&["Cannot open file 'in.nml'", "under `copy`"]);
    assert!(
        project
            .read("kalinv.run/report.html")
            .contains("Failed after 0 iterations and 5 model runs")
    );
}
