//! A scheduler or a file system that misbehaves. These need no Slurm.

use std::fs;

use kalinv_e2e::wait_until;
use rustix::process::Signal;

use crate::site::{BATCH, Site};

#[test]
fn squeue_may_fail_hang_print_nonsense_and_omit_new_jobs() {
    let site = Site::stand_in(&["--wait", "HELD"]);
    site.project.edit("poll = 0.3", "poll = 0.02\ncommand_timeout = 4");
    site.hook(
        "squeue",
        r#"case $call in
            1) echo "slurm_load_jobs error: Socket timed out on send/recv operation" >&2; exit 1 ;;
            2) sleep 600 ;;
            3) printf '<html>\377\n'; exit ;;
            4) echo "$name|1|0"; exit ;;
            5 | 6 | 7 | 8 | 9) exit ;;
            10) rm "$bin/../held" ;;
        esac"#,
    );
    site.run().succeeds().logs(&["Socket timed out", "did not answer in time", "no list of jobs"]);
    assert_eq!(site.calls("sbatch").len(), 1);
    assert_eq!(site.calls("sacct").len(), 1, "a site without accounting is asked once");
    site.assert_undisturbed(BATCH);
}

#[test]
fn a_dead_scheduler_is_asked_ever_less_and_then_given_up_with_nothing_lost() {
    let site = Site::stand_in(&["--wait", "HELD"]);
    site.project.edit("poll = 0.3", "poll = 0.05\npatience = 2");
    site.hook("squeue", "echo 'Unable to contact slurm controller' >&2; exit 1");
    site.run().exits(1).logs(&["`patience`", "Unable to contact", "5 Slurm jobs carry on"]);
    // Waits of 0.1, 0.2, 0.4, 0.8 and 0.8 s pass the two seconds. With no back-off it takes 40.
    assert!(site.calls("squeue").len() <= 6);

    // The records are enough, with the scheduler still dead.
    site.release();
    site.project.edit("patience = 2", "");
    site.run().succeeds();
    assert_eq!(site.calls("sbatch").len(), 1);
    site.assert_undisturbed(BATCH);
}

#[test]
fn a_hanging_squeue_does_not_hold_up_a_signal() {
    let site = Site::stand_in(&["--wait", "HELD"]);
    site.add("executor", "command_timeout = '1h'");
    site.hook("squeue", "sleep 600");
    let running = site.start_run();
    wait_until("squeue hangs", || !site.calls("squeue").is_empty());
    running.signal(Signal::INT).exits(130);
    assert_eq!(site.calls("scancel").len(), 1);
}

#[test]
fn slurms_reason_is_the_runs_reason_from_squeue_or_else_from_sacct() {
    let site = Site::stand_in(&[]);
    site.hook(
        "job",
        r#"case $call.$index in
            1.1) state OUT_OF_MEMORY; exit ;;
            1.2) rm "$bin/queue/$name.2"; echo "$name|1_2|CANCELLED by 1000" >"$bin/accounts"; exit ;;
        esac"#,
    );
    site.hook("sacct", r#"cat "$bin/accounts"; exit"#);
    site.run().succeeds().logs(&[
        "member 1 failed (out_of_memory): Slurm job 1_1 ended as OUT_OF_MEMORY",
        "member 2 failed (cancelled): Slurm job 1_2 ended as CANCELLED by 1000",
    ]);
    site.assert_agrees_with_local();
}

#[test]
fn a_job_that_vanishes_uses_no_retry_and_a_stale_record_is_not_believed() {
    let site = Site::stand_in(&[]);
    site.add("model", "retries = 0");
    site.add("executor", "file_wait = 1");
    site.hook(
        "job",
        r#"if [[ $call.$index == 1.3 ]]; then
            cd "$bin"/../kalinv.run/runs/*/member-0003
            echo '{"outputs": {"y": [0, 0, 0]}}' >output.json
            echo "0123456789abcdef $name ended 0 1 2 0" >.slurm-record
            rm "$bin/queue/$name.3"
            exit
        fi"#,
    );
    site.run().succeeds().logs(&["member 3 failed (lost)", "left the queue"]);
    site.assert_agrees_with_local();
}

#[test]
fn files_may_show_three_seconds_late_in_either_direction() {
    let site = Site::stand_in(&[]);
    site.add("model", "retries = 0");
    site.hook(
        "job",
        r#"folder=$(echo "$bin"/../kalinv.run/runs/*/member-000$index)
        show_late() { mv "$1" "$1.late"; (sleep 3; mv "$1.late" "$1") & }
        case $index in
            0) show_late "$folder/input.json" ;;
            1) show_late "$folder" ;;
            2) state COMPLETED; sleep 3 ;;
        esac"#,
    );
    // Member 3's record shows at once, and its answer later.
    site.project.script(
        "late.sh",
        "#!/bin/sh\n\"$@\" || exit\ncase $SLURM_ARRAY_TASK_ID in 3)\n\
         mv output.json late; setsid sh -c 'touch away; sleep 3; mv late output.json' &\n\
         until [ -e away ]; do sleep 0.05; done\nesac",
    );
    site.add("model", "launcher = ['./late.sh']");
    site.run().succeeds();
    site.assert_undisturbed(BATCH);
}

#[test]
fn the_wait_for_files_that_never_show_has_an_end() {
    let site = Site::stand_in(&[]);
    site.add("model", "retries = 0\nlauncher = ['true']");
    site.add("executor", "file_wait = 0.5");
    site.hook("job", r#"((index != 1)) || rm "$bin"/../kalinv.run/runs/*/member-0001/input.json"#);
    // It first stops at the runs that give no answer, which may be before the other is given up.
    let first = site.run().exits(1).logs(&["member 0 failed (no_answer)", "stopped early"]);
    let log = first.stderr + &site.run().exits(1).stderr;
    for phrase in ["member 1 failed (not_started)", "a file system that the nodes share"] {
        assert!(log.contains(phrase), "{log}");
    }
}

#[test]
fn a_submit_limit_is_met_in_parts_and_waited_out() {
    let site = Site::stand_in(&["--sleep", "0.2"]);
    site.project.edit("poll = 0.3", "poll = 0.05");
    // For four calls, the user's other jobs fill the whole allowance of two.
    site.hook(
        "sbatch",
        r#"if ((call < 5 || $(cat "$bin"/queue/* | grep -c RUNNING) + last + 1 > 2)); then
            echo "sbatch: error: QOSMaxSubmitJobPerUserLimit" >&2
            exit 1
        fi"#,
    );
    site.run().succeeds().logs(&["QOSMaxSubmitJobPerUserLimit"]);
    let folders = fs::read_dir(site.project.path("kalinv.run/runs/iteration-0001")).unwrap();
    assert_eq!(folders.count(), BATCH, "a refusal prepares no folder twice");
    site.assert_undisturbed(BATCH);
}

#[test]
fn an_sbatch_that_times_out_is_repeated_only_if_its_jobs_never_show() {
    for (submit, calls) in [("answer >/dev/null", 1), ("", 2)] {
        let site = Site::stand_in(&[]);
        site.add("executor", "file_wait = 1");
        let fail = "echo 'sbatch: error: Socket timed out on send/recv operation' >&2; exit 1";
        site.hook("sbatch", &format!("if ((call == 1)); then\n{submit}\n{fail}\nfi"));
        site.run().succeeds();
        assert_eq!(site.calls("sbatch").len(), calls);
        site.assert_undisturbed(BATCH);
    }
}

#[test]
fn an_sbatch_that_outlives_its_coordinator_is_waited_for() {
    let site = Site::stand_in(&[]);
    site.project.edit("poll = 0.3", "poll = 0.05\nfile_wait = 0.5");
    site.hook("sbatch", "trap '' PIPE; kill -KILL $PPID; sleep 3");
    site.run().exits(-9);
    site.run().succeeds();
    assert_eq!(site.calls("sbatch").len(), 1);
    site.assert_undisturbed(BATCH);
}

#[test]
fn bad_settings_are_refused_at_their_key_before_anything_is_submitted() {
    let site = Site::stand_in(&[]);
    for (setting, complaint) in [
        ("executor.time=30", "12:00:00"),
        ("executor.memory=plenty", "executor.memory"),
        ("executor.runs_per_job=0", "at least 1"),
        ("executor.options=['--array=0-9']", "kalinv sets this itself"),
        ("executor.options=['--gres', 'gpu:1']", "--gres=gpu:1"),
        ("executor.low_fidelity.poll=3", "only be set in [executor]"),
        ("executor.partiton=main", "partition"),
    ] {
        site.start(&["run", "kalinv.toml", "--set", setting]).wait().exits(2).logs(&[complaint]);
    }
    site.project.edit("command = ", "umbridge = { url = 'http://127.0.0.1:1', name = 'm' }\n# ");
    site.run().exits(2).logs(&["UM-Bridge", "name = \"local\""]);
    assert!(site.calls("sbatch").is_empty());
}

/// A model that answers 100, 200 and 300 in a text file, and then runs `after`.
fn with_text_output(after: &str) -> Site {
    let site = Site::stand_in(&[]);
    site.project
        .script("text.sh", &format!("#!/bin/sh\nprintf '100\\n200\\n300\\n' >y.txt\n{after}"));
    site.project.edit("command = ", "command = ['./text.sh']\nretries = 0\n# ");
    site.add("observations.y", "output = { file = 'y.txt' }");
    site
}

/// The outputs do not depend on the parameters unless a cut one is read.
#[track_caller]
fn assert_read_whole(site: &Site) {
    let mean = &site.project.result()["parameters"]["theta"]["mean"];
    assert!([0, 1].iter().all(|&at| mean[at].as_f64().unwrap().abs() < 1e-9), "{mean}");
}

#[test]
fn a_text_output_is_not_read_while_it_is_shorter_than_on_its_node() {
    for comes_whole in [true, false] {
        let site = with_text_output("");
        site.add("executor", if comes_whole { "" } else { "file_wait = 0.5" });
        // Member 1's job writes where this machine cannot see, and then its files show, one in part.
        site.hook(
            "job",
            &format!(
                r#"if [[ $call.$index == 1.1 ]]; then
                    folder=$(echo "$bin"/../kalinv.run/runs/*/member-0001)
                    sed 's/^kalinv_record=.*/kalinv_record=unseen/' "$bin/script.1" |
                        SLURM_ARRAY_TASK_ID=1 bash
                    truncate -s 9 "$folder/y.txt" && mv "$folder/unseen" "$folder/.slurm-record"
                    state COMPLETED
                    {comes_whole} && sleep 1.5 && echo 00 >>"$folder/y.txt"
                    exit
                fi"#
            ),
        );
        let ended = site.run().succeeds();
        let is_lost = ended.stderr.contains("(lost): y.txt shows 9 of the 12 bytes");
        assert_eq!(is_lost, !comes_whole, "{}", ended.stderr);
        assert_read_whole(&site);
    }
}

#[test]
fn a_text_output_that_its_node_did_not_see_gets_the_whole_wait() {
    let site = with_text_output(
        "case $PWD in *-0001) rm y.txt; setsid sh -c 'touch away
            until grep -qs ended .slurm-record; do sleep 0.05; done
            printf \"100\\n200\\n3\" >y.txt; sleep 1; echo 00 >>y.txt' &
        until [ -e away ]; do sleep 0.05; done\nesac",
    );
    site.add("executor", "file_wait = 5");
    site.run().succeeds();
    assert_read_whole(&site);
}

#[test]
fn in_a_job_a_solver_has_the_grace_period_after_its_wrapper_has_died() {
    let site = Site::stand_in(&[]);
    site.project.script(
        "wrapper.sh",
        "#!/bin/bash\nPATH=$TOOLS\ncase $PWD in *-0001)\n\
         (trap 'sleep 1; touch restart' TERM; sleep 600 & wait) &\n\
         set -m; (trap '' TERM; sleep 600) & wait\nesac\nexec \"$@\"",
    );
    site.add("model", "timeout = 3\nlauncher = ['./wrapper.sh']");
    site.add("executor", "grace = 4\nsetup = ['export TOOLS=$PATH PATH=/nowhere']");
    site.run().succeeds().logs(&["member 1 failed (timeout)"]);
    assert!(site.project.path(&site.run_file(1, "restart")).exists());
    site.wait_until_deserted();
}
