//! Models that stay alive from run to run.
#![cfg(target_os = "linux")]

use std::fs;

use kalinv_e2e::{Gaussian, Project, python, wait_until};
use rustix::process::Signal;

use crate::live::{
    Live, RUNS, assert_undisturbed, config, count_lines, run_after, run_files, scripted,
    undisturbed, wait_until_deserted,
};

/// A script that runs `body` in each request's folder. `reply` answers rightly on one line.
fn looping(body: &str, keys: &str) -> Project {
    let script = format!(
        r#"reply() {{ answer; line=$(cat output.json); rm output.json; printf '%s\n' "$line"; }}
echo $KALINV_PERSISTENT >> "$here/starts"
while read -r request; do
    folder=${{request#*\"folder\":\"}}; cd "${{folder%%\"*}}"
    {body}
done
echo >> "$here/ends""#
    );
    scripted(&script, &format!("persistent = true\n{keys}"))
}

fn python_project(source: &str) -> Project {
    let keys = format!("command = [{:?}, \"model.py\"]\npersistent = true\nretries = 0", python());
    let project = Project::new(&config(&keys));
    project.write("model.py", source);
    project
}

fn texts(project: &Project, name: &str) -> Vec<String> {
    run_files(project, name).into_iter().map(|file| fs::read_to_string(file).unwrap()).collect()
}

#[test]
fn one_process_for_each_fidelity_serves_every_batch_and_sees_its_input_end() {
    let project = looping("reply", "[model.low_fidelity]");
    project.run(&["--jobs", "1"]).succeeds();
    assert_eq!(project.read("starts"), "1\n1\n");
    assert_eq!(count_lines(&project, "ends"), 2);
    Gaussian::of_result(&project.result()).assert_near(&undisturbed(), 1e-9);
}

#[test]
fn stray_lines_and_standard_error_go_to_their_own_runs_logs() {
    let stray = "working\n{\"step\": 1}\n{ not JSON\n";
    let project = looping(&format!("printf '{stray}'; echo \"$PWD\" >&2; reply"), "");
    project.run(&["--jobs", "2"]).succeeds();
    assert!(count_lines(&project, "starts") <= 2);
    assert_eq!(texts(&project, "stdout.log"), [stray; RUNS]);
    for log in run_files(&project, "stderr.log") {
        let folder = log.parent().unwrap().canonicalize().unwrap();
        assert_eq!(fs::read_to_string(&log).unwrap().trim(), folder.to_str().unwrap());
    }
    assert_undisturbed(&project);
}

#[test]
fn a_process_that_dies_or_hangs_is_replaced_but_one_that_reports_an_error_is_kept() {
    let project = looping(
        r#"if is 1 1 0; then echo 'out of memory' >&2; exit 7; fi
    if is 1 3 0; then echo '{"error": "diverged"}'; continue; fi
    if is 2 1 0; then trap 'echo last words >&2; exit' TERM; sleep 600 & wait; fi
    reply"#,
        "timeout = \"3s\"",
    );
    Live::run(&project, &["--jobs", "1"])
        .end()
        .succeeds()
        .logs(&["status 7", "diverged", "timeout"]);
    assert_eq!(count_lines(&project, "starts"), 3);
    let errors = texts(&project, "stderr.log").concat();
    assert!(errors.contains("out of memory") && errors.contains("last words"), "{errors}");
    wait_until_deserted(&project);
    assert_undisturbed(&project);
}

#[test]
fn a_model_that_exits_after_each_answer_fails_no_run() {
    let project = looping("reply; sleep 0.05; exit", "retries = 0");
    project.run(&["--jobs", "2"]).succeeds();
    assert_eq!(count_lines(&project, "starts"), RUNS);
    assert_undisturbed(&project);
}

#[test]
fn a_model_that_waits_for_more_input_is_told_so() {
    let reads_to_the_end = "import sys\nsys.stdin.read()";
    let never_flushes = "import sys\nout = open(1, 'w')\nfor line in sys.stdin: print('{\"outputs\": {}}', file=out)";
    let projects = [
        python_project(reads_to_the_end),
        python_project(never_flushes),
        scripted("request=$(cat); answer", "persistent = true\nretries = 0"),
    ];
    for live in projects.each_ref().map(|project| Live::run(project, &["--jobs", "5"])) {
        live.end().exits(1).logs(&["waits for more input", "persistent = true"]);
    }
}

#[test]
fn a_slow_model_behind_a_reader_is_not_taken_for_deadlocked() {
    let project = looping("if is 1 0 0; then sleep 2; fi; reply", "retries = 0");
    project.script("model.sh", &project.read("model.sh").replace("while read", "cat | while read"));
    project.run(&[]).succeeds();
    assert_undisturbed(&project);
}

#[test]
fn a_second_answer_stops_the_calibration() {
    let project = looping(r#"line=$(reply); printf '%s\n%s\n' "$line" "$line""#, "");
    project.run(&[]).exits(2).logs(&["more than one answer"]);
    wait_until_deserted(&project);
}

#[test]
fn long_lines_in_both_directions_block_nothing_and_take_no_memory() {
    // It fills both pipes before it reads a request that is longer than a pipe.
    let project = looping(
        r#"if is 2 0 0; then echo > "$here/hanging"; sleep 600; fi; echo '{"outputs": {"y": [1, 2, 3]}}'"#,
        &format!("[parameters.table]\nvalue = {:?}", vec![0.123456789; 7_000]),
    );
    let flood = "head -c 100000000 /dev/zero; echo; head -c 1000000 /dev/zero >&2\nwhile read";
    project.script("model.sh", &project.read("model.sh").replace("while read", flood));
    let live = Live::run(&project, &["--jobs", "1"]);
    wait_until("the first iteration is over", || count_lines(&project, "hanging") == 1);
    assert!(live.peak_memory() < 75_000, "{} kB", live.peak_memory());
}

#[test]
fn busy_and_idle_processes_end_with_kalinv() {
    for (signal, status) in [(Signal::TERM, 143), (Signal::KILL, -9)] {
        let project = looping(
            r#"sleep 600 & if is 2 4 0 && [ ! -e "$here/hanging" ]; then echo > "$here/hanging"; wait; fi; reply"#,
            "",
        );
        let live = Live::run(&project, &["--jobs", "3"]);
        wait_until("a run hangs", || count_lines(&project, "hanging") == 1);
        live.signal(signal);
        live.end().exits(status);
        wait_until_deserted(&project);
        project.run(&[]).succeeds();
        assert_eq!(project.result()["model_runs"]["failed"], 0);
        assert_undisturbed(&project);
    }
}

#[test]
fn a_low_limit_on_open_files_means_fewer_processes() {
    let project = looping("reply", "");
    let live = Live::start(run_after("ulimit -n 206", &project, &["--jobs", "5"]));
    live.end().succeeds().logs(&["using 2 slots of 5"]);
    assert!(count_lines(&project, "starts") <= 2);
}

#[test]
fn the_python_adapter_gives_the_same_result_in_both_modes() {
    let project = python_project(
        "print('starting', flush=True)\nimport kalinv\n\
         def model(p):\n    print('{\"outputs\": \"a print\"}')\n    a, b = p['theta']\n    return {'y': [a + 2 * b, 3 * a + 4 * b, 5 * a + 6 * b]}\n\
         kalinv.serve(model)",
    );
    let fresh = project.calibrate("fresh", &["model.persistent=false"]);
    project.run(&[]).succeeds();
    assert_eq!(project.result()["latent"], fresh["latent"]);
    assert_undisturbed(&project);
}
