//! Supervision of models that misbehave, and of a kalinv that is stopped or killed.
#![cfg(target_os = "linux")]

use std::fs;

use kalinv_e2e::{Ended, Project, wait_until};
use rustix::process::Signal;

use crate::live::{
    Live, RUNS, assert_undisturbed, config, count_lines, run_after, run_files, scripted,
    wait_until_deserted,
};

/// In the second iteration, members 2 and up hang with a child until the file `go` exists.
const HANGS: &str = r#"if is 2 [2-9] 0 && [ ! -e "$here/go" ]; then
    sleep 600 & echo $$ >> "$here/hanging"; wait
fi; answer"#;

/// Starts a calibration in two slots, and waits until a run hangs in each.
fn hanging(project: &Project, arguments: &[&str]) -> Live {
    let live = Live::run(project, &[&["--jobs", "2"], arguments].concat());
    wait_until("two runs hang", || count_lines(project, "hanging") == 2);
    live
}

/// Nothing is left running, and carrying on repeats no finished run and counts no failure.
#[track_caller]
fn assert_resumes(project: &Project) {
    wait_until_deserted(project);
    project.write("go", "");
    project.kalinv(&["resume", "kalinv.run"]).succeeds();
    assert_eq!(count_lines(project, "answered"), RUNS);
    assert_eq!(project.result()["model_runs"]["failed"], 0);
    assert_undisturbed(project);
}

#[test]
fn a_background_child_ends_with_its_run() {
    // Each run waits for the end of the child that the run before it left.
    let project = scripted(
        r#"while [ -e "$here/child" ] && [ -e "/proc/$(cat "$here/child")/cwd" ]; do sleep 0.01; done
sleep 600 & echo $! > "$here/child"; answer"#,
        "",
    );
    Live::run(&project, &["--jobs", "1"]).end().succeeds();
    wait_until_deserted(&project);
}

#[test]
fn a_model_that_ignores_term_is_killed_after_the_grace() {
    let stubborn = "trap '' TERM; sleep 600";
    for hang in [stubborn.to_owned(), format!("({stubborn}) & wait")] {
        let project =
            scripted(&format!("if is 2 4 0; then {hang}; fi; answer"), "timeout = \"3s\"");
        Live::run(&project, &["--set", "executor.grace=\"100ms\""])
            .end()
            .succeeds()
            .logs(&["timeout of 3s"]);
        wait_until_deserted(&project);
        assert_undisturbed(&project);
    }
}

#[test]
fn a_signal_ends_the_runs_and_keeps_what_is_finished() {
    for (signal, status) in
        [(Signal::INT, 130), (Signal::TERM, 143), (Signal::HUP, 129), (Signal::USR1, 75)]
    {
        let project = scripted(HANGS, "");
        let live = hanging(&project, &[]);
        live.signal_group(signal);
        live.end().exits(status);
        assert_eq!(count_lines(&project, "hanging"), 2, "nothing new starts");
        assert_eq!(project.result()["status"], "interrupted");
        assert_resumes(&project);
    }
}

#[test]
fn a_signal_as_an_iteration_ends_starts_nothing_more() {
    let project = scripted(
        r#"if is 1 4 0 && [ ! -e "$here/go" ]; then trap '' TERM; answer; kill -TERM $PPID; exit; fi
if is 2 . 0 && [ ! -e "$here/go" ]; then sleep 600; fi; answer"#,
        "",
    );
    Live::run(&project, &["--jobs", "1"]).end().exits(143);
    wait_until_deserted(&project);
    project.write("go", "");
    project.run(&[]).succeeds();
    assert!(count_lines(&project, "answered") <= RUNS + 1, "only the run in flight may repeat");
    assert_undisturbed(&project);
}

#[test]
fn a_second_ctrl_c_kills_at_once() {
    let project = scripted(&format!("trap '' TERM\n{HANGS}"), "");
    let live = hanging(&project, &["--set", "executor.grace=\"10m\""]);
    live.signal_group(Signal::INT);
    wait_until("the first is heard", || live.log().contains("Ctrl-C again"));
    live.signal_group(Signal::INT);
    live.end().exits(130);
    assert_resumes(&project);
}

#[test]
fn a_signal_that_reaches_the_model_first_is_no_failure() {
    let project = scripted(
        r#"if is 2 0 0 && [ ! -e "$here/go" ]; then
    setsid sh -c "touch left; while [ -e /proc/$$ ]; do sleep 0.01; done; kill -TERM $PPID" &
    until [ -e left ]; do sleep 0.01; done; kill -TERM $$
fi; answer"#,
        "retries = 0",
    );
    Live::run(&project, &["--jobs", "1"]).end().exits(143);
    assert_resumes(&project);
}

#[test]
fn hangup_stays_ignored_under_nohup() {
    let project = scripted("kill -HUP $PPID $$; answer", "");
    Live::start(run_after("trap '' HUP", &project, &[])).end().succeeds();
    assert_undisturbed(&project);
}

#[test]
fn the_walltime_stops_runs_that_hang() {
    let project = scripted(r#"[ -e "$here/go" ] || sleep 600; answer"#, "");
    Live::run(&project, &["--set", "stop.walltime=\"1s\""]).end().exits(75);
    wait_until_deserted(&project);
    project.write("go", "");
    project.run(&[]).succeeds();
    assert_undisturbed(&project);
}

#[test]
fn no_model_outlives_a_killed_kalinv() {
    // One child leaves the group, and one drops the environment: each is found by other means.
    let project =
        scripted(&HANGS.replace("sleep 600 &", "setsid sleep 600 & env -i sleep 600 &"), "");
    let live = hanging(&project, &[]);
    live.signal_group(Signal::KILL);
    live.end().exits(-9);
    assert_resumes(&project);
}

#[test]
fn no_model_outlives_a_kill_in_the_middle_of_starting_them() {
    for _ in 0..10 {
        let project = scripted("case $PWD in *-0000) kill -KILL $PPID; esac; exec sleep 600", "");
        project.edit("size = 2", "size = 50");
        Live::run(&project, &["--jobs", "101"]).end().exits(-9);
        wait_until_deserted(&project);
    }
}

#[test]
fn a_flood_of_output_takes_no_memory() {
    let flood = "head -c 150000000 /dev/zero";
    let project = scripted(&format!("if is 1 0 0; then {flood}; {flood} >&2; fi\n{HANGS}"), "");
    let live = hanging(&project, &[]);
    assert!(live.peak_memory() < 75_000, "{} kB", live.peak_memory());
    let sizes =
        run_files(&project, "stdout.log").into_iter().map(|log| fs::metadata(log).unwrap().len());
    assert_eq!(sizes.max(), Some(150_000_000));
}

#[test]
fn a_long_request_that_is_never_read_blocks_nothing() {
    let unused = format!("[parameters.table]\nvalue = {:?}", vec![0.123456789; 20_000]);
    let project = scripted(r#"echo '{"outputs": {"y": [1, 2, 3]}}'"#, &unused);
    Live::run(&project, &[]).end().succeeds();
    assert!(fs::metadata(&run_files(&project, "input.json")[0]).unwrap().len() > 200_000);
}

#[test]
fn exit_0_without_a_whole_answer_is_a_failed_run_with_its_log() {
    let project = scripted(
        r#"if is 1 1 0; then exit; fi
if is 1 2 0; then printf '{"outputs": {"y": [1, 2' > output.json; exit; fi
if is 1 3 0; then echo '{"outputs": {"y": [9, 9, 9]}}' > output.json; exit 1; fi
if is 1 3 1; then exit; fi
answer"#,
        "retries = 2",
    );
    let ended = project.run(&[]).succeeds();
    assert_eq!(ended.stderr.matches("stderr.log").count(), 4, "{}", ended.stderr);
    ended.logs(&["no_answer", "output.json"]);
    assert_undisturbed(&project);
}

#[test]
fn an_interrupted_attempts_answer_is_not_taken_for_the_next() {
    let project = scripted(
        r#"if is 1 0 0; then
    [ -e "$here/hanging" ] && exit
    echo '{"outputs": {"y": [9, 9, 9]}}' > output.json; echo > "$here/hanging"; sleep 600
fi; answer"#,
        "",
    );
    let live = Live::run(&project, &[]);
    wait_until("the run hangs", || count_lines(&project, "hanging") == 1);
    live.signal(Signal::KILL);
    live.end();
    project.run(&[]).succeeds().logs(&["no_answer"]);
    assert_undisturbed(&project);
}

#[test]
fn a_command_that_cannot_run_is_explained() {
    for (command, status, advice) in [
        ("no-such-solver", 2, "not found on PATH"),
        ("python3 model.py", 2, "No shell splits it"),
        ("./absent", 2, "was not found"),
        ("./plain.sh", 2, "chmod +x"),
        ("plain.sh", 2, "chmod +x"),
        ("./windows.sh", 1, "Windows ending"),
        ("./headless.sh", 1, "#!/bin/sh"),
    ] {
        let project = Project::new(&config(&format!("command = [{command:?}]")));
        project.write("plain.sh", "#!/bin/sh\n");
        project.script("windows.sh", "#!/bin/sh\r\ntrue\r\n");
        project.script("headless.sh", "true\n");
        project.run(&[]).exits(status).logs(&[advice]);
    }
}

#[test]
fn a_model_that_always_fails_stops_early_and_is_quoted() {
    let project = scripted(
        r#"echo >> "$here/tries"; seq 5000 >&2; echo 'no licence server' >&2; exit 4"#,
        "",
    );
    let ended = project.run(&[]).exits(1).logs(&["no licence server", "status 4"]);
    assert!(ended.stderr.lines().count() < 100, "{}", ended.stderr);
    assert!(count_lines(&project, "tries") <= 2 * 5, "no more than one batch and its retries");
}

#[test]
fn a_folder_has_one_kalinv_at_a_time() {
    let project = scripted(HANGS, "");
    let live = hanging(&project, &[]);
    project.run(&[]).exits(2).logs(&[&format!("process {}", live.id())]);
    assert_eq!(count_lines(&project, "hanging"), 2);
    drop(live);
    assert_resumes(&project);
}

#[test]
fn a_file_size_limit_stops_clearly_and_resumes() {
    let longer = ["--set", "stop.max_iterations=12"];
    // The journal is the first to pass 4 kB. The model's own files are small.
    let project = scripted("answer; : > \"$here/answered\"", "");
    let ended = Ended::from(run_after("ulimit -f 8", &project, &longer).output().unwrap());
    ended.exits(1).logs(&["cannot write", "Free some disk space"]);
    project.run(&longer).succeeds();
    assert_eq!(project.result()["latent"], project.calibrate("unbroken", &longer[1..])["latent"]);
}

#[test]
#[ignore = "needs unshare, and the right to mount a tmpfs"]
fn a_disk_that_fills_at_any_point_stops_clearly_and_resumes() {
    for kilobytes in (12..100).step_by(4) {
        let project = scripted("answer", "retries = 0");
        let script = format!(
            r#"mkdir disk && mount -t tmpfs -o size={kilobytes}k tmpfs disk || exit 9
"$0" run kalinv.toml --out disk/run --jobs 1 2> full.log; echo $? > status
mount -o remount,size=10m disk && "$0" run kalinv.toml --out disk/run && cp -r disk/run kalinv.run"#
        );
        let mut unshare = std::process::Command::new("unshare");
        unshare
            .args(["--map-root-user", "--mount", "sh", "-c", &script])
            .arg(kalinv_e2e::binary("kalinv"));
        Ended::from(unshare.current_dir(project.root()).output().unwrap()).succeeds();
        let log = project.read("full.log");
        assert_eq!(project.read("status"), "1\n", "{kilobytes} kB: {log}");
        assert!(log.contains("No space left"), "{kilobytes} kB: {log}");
        assert_eq!(project.result()["model_runs"]["failed"], 0, "{kilobytes} kB: {log}");
        assert_undisturbed(&project);
    }
}

#[test]
fn thread_counts_follow_cpus_unless_the_user_set_them() {
    for (keys, expected) in [
        ("", "1 1 1"),
        ("cpus = 3", "3 3 3"),
        ("cpus = 3\nlauncher = [\"env\"]", "1 1 1"),
        ("cpus = 3\nenv = { MKL_NUM_THREADS = \"7\" }", "3 3 7"),
        ("env = { OMP_NUM_THREADS = \"2\" }", "2 2 2"),
    ] {
        let body = r#"echo $OMP_NUM_THREADS $OPENBLAS_NUM_THREADS $MKL_NUM_THREADS > "$here/threads"; answer"#;
        let project = scripted(body, keys);
        let mut command = project.command(&["run", "kalinv.toml", "--jobs", "1"]);
        command.env_remove("MKL_NUM_THREADS");
        Live::start(command).end().succeeds();
        assert_eq!(project.read("threads").trim(), expected, "{keys}");
    }
}

#[test]
fn a_launcher_starts_a_staged_command_with_default_signals() {
    // Only builtins read the masks, since a shell blocks every signal while it starts a program.
    let body = r#"while read -r line; do case $line in SigBlk*|SigIgn*) echo "$line";; esac
        done < /proc/$$/status > "$SIGNALS"; answer"#;
    let project = scripted(body, "copy = [\"model.sh\"]");
    let launcher =
        format!("model.launcher=[\"env\", \"SIGNALS={}\"]", project.path("signals").display());
    project.run(&["--jobs", "1", "--set", &launcher]).succeeds();
    let signals = project.read("signals");
    let masks = signals.lines().map(|line| u64::from_str_radix(line[7..].trim(), 16).unwrap());
    let special = [libc::SIGPIPE, libc::SIGXFSZ, libc::SIGTERM, libc::SIGINT, libc::SIGUSR1];
    let mask: u64 = special.iter().map(|signal| 1 << (signal - 1)).sum();
    assert_eq!(masks.map(|set| set & mask).collect::<Vec<_>>(), [0, 0]);
}

#[test]
fn five_hundred_runs_at_once_fit_in_1024_open_files() {
    // Each run waits on a pipe that the test closes only when all have started.
    let project = scripted(
        r#"exec 3< "$here/gate"; echo >> "$here/started"; read -r _ <&3; echo "{\"outputs\": {\"y\": [1, 2, $$]}}""#,
        "",
    );
    project.edit("size = 2", "size = 250");
    rustix::fs::mkfifoat(rustix::fs::CWD, project.path("gate"), 0o600.into()).unwrap();
    let gate = fs::File::options().read(true).write(true).open(project.path("gate")).unwrap();
    let arguments = ["--jobs", "501", "--set", "stop.max_iterations=1"];
    let live = Live::start(run_after("ulimit -n 1024", &project, &arguments));
    wait_until("all have started", || count_lines(&project, "started") == 501);
    drop(gate);
    live.end().succeeds();
    assert_eq!(project.result()["model_runs"]["failed"], 0);
}
