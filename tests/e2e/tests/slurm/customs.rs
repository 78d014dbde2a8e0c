//! What sites add to Slurm: defaults in the environment, notices, several clusters, new states.

use kalinv_e2e::wait_until;
use rustix::process::Signal;

use crate::site::{BATCH, Site};

#[test]
#[ignore = "needs Slurm"]
fn a_model_under_srun_has_its_variables_though_the_site_exports_none() {
    let site = Site::real(&[]);
    site.project.script(
        "probe.sh",
        "#!/bin/sh\necho $RESOLUTION $LOADED $OMP_NUM_THREADS $MKL_NUM_THREADS \
         $CUDA_VISIBLE_DEVICES >seen\nexec \"$@\"",
    );
    site.add("model", "launcher = ['srun', './probe.sh']\nenv.RESOLUTION = 'T21'\ngpus = 2");
    site.add("executor", "partition = 'pair'\nruns_per_job = 5\nsetup = ['export LOADED=yes']");
    let mut command = site.project.command(&["run", "kalinv.toml"]);
    command.env("SBATCH_EXPORT", "NONE").env("MKL_NUM_THREADS", "7");
    site.start_command(command).wait().succeeds();
    assert_eq!(site.project.read(&site.run_file(4, "seen")), "T21 yes 1 7 0,1\n");
}

#[test]
fn gpus_are_asked_for_in_a_way_that_suits_the_job() {
    for (resources, expected) in [
        ("", "--gres=gpu:2"),
        ("nodes = 2", "--gpus=2"),
        ("options = ['--gres=tmp:1']", "--gpus=2"),
        ("options = ['--gpus-per-node=a100:2']", "--gpus-per-node=a100:2"),
    ] {
        let site = Site::stand_in(&[]);
        site.add("model", "gpus = 2");
        site.add("executor", resources);
        site.run().succeeds();
        let call = site.calls("sbatch").remove(0);
        let of_gpus =
            call.split(' ').filter(|word| word.starts_with("--g") && word.contains("gpu"));
        assert_eq!(of_gpus.collect::<Vec<_>>(), [expected]);
    }
}

#[test]
fn a_launcher_that_exports_none_is_warned_of() {
    let site = Site::stand_in(&[]);
    site.project.script("bin/srun", "#!/bin/sh\nshift; exec \"$@\"");
    site.add("model", "launcher = ['srun', '--export=NONE']");
    site.run().succeeds().logs(&["not its `env`", "--export=ALL"]);
}

#[test]
fn a_notice_from_squeue_with_no_job_left_is_an_empty_queue() {
    let site = Site::stand_in(&["--fail", "member=1,attempt=0"]);
    site.add("executor", "patience = 5\nfile_wait = 30");
    site.hook("squeue", "echo 'Note: maintenance on Monday'; exit");
    site.run().succeeds().logs(&["member 1 failed (exit_status)"]);
    site.assert_agrees_with_local();
}

#[test]
fn a_failed_launch_is_a_loss_and_a_held_job_is_warned_of() {
    for (held, warning) in [
        ("PENDING|launch failed requeued held", "launch failed requeued held"),
        ("REQUEUE_HOLD|None", "REQUEUE_HOLD"),
        ("RESV_DEL_HOLD|ReservationDeleted", "RESV_DEL_HOLD"),
    ] {
        let site = Site::stand_in(&[]);
        site.add("model", "retries = 0");
        site.hook(
            "job",
            &format!(
                r#"case $call.$index in
                    1.1) state LAUNCH_FAILED; exit ;;
                    1.2) echo "$name|1|2|{held}" >"$bin/queue/$name.2"
                         until [[ -e $bin/seen ]]; do sleep 0.05; done ;;
                esac"#
            ),
        );
        site.hook(
            "squeue",
            r#"listing=$(answer); echo "$listing"
            if [[ ${listing,,} =~ h[eo]ld ]]; then touch "$bin/listed"; fi
            if [[ -e $bin/asked-again ]]; then touch "$bin/seen"; fi
            if [[ -e $bin/listed ]]; then touch "$bin/asked-again"; fi
            exit"#,
        );
        site.run().succeeds().logs(&["(lost)", "LAUNCH_FAILED", warning, "waiting will not clear"]);
    }
}

#[test]
fn an_unknown_state_is_awaited_up_to_patience_and_can_be_cancelled() {
    let site = Site::stand_in(&[]);
    site.add("executor", "patience = 1");
    site.hook("job", "if [[ $call.$index == 1.2 ]]; then state IN_LIMBO; exit; fi");
    site.run().exits(1).logs(&["1_2 is in the state IN_LIMBO", "`patience`", "kalinv cancel"]);
    site.start(&["cancel", "kalinv.run"]).wait().succeeds();
    site.run().succeeds();
    site.assert_same_file_as_local();
}

#[test]
fn jobs_are_looked_for_on_the_cluster_that_they_were_sent_to() {
    // Slurm names the cluster of its choice, unless sbatch dies first.
    for (sbatch, cluster) in [(r#"echo "$(answer);east"; exit"#, "east"), ("", "east,west")] {
        let site = Site::stand_in(&["--wait", "HELD"]);
        site.hook("sbatch", sbatch);
        site.hook("squeue", "((call == 1)) && exit");
        let mut command = site.project.command(&["run", "kalinv.toml"]);
        command.env("SBATCH_CLUSTERS", "east,west");
        let running = site.start_command(command);
        wait_until("the jobs are watched", || site.calls("squeue").len() > 1);
        running.signal(Signal::TERM).exits(143);
        // Another shell need not have the variable.
        site.start(&["cancel", "kalinv.run"]).wait().succeeds().prints(&["Cancelled 5"]);
        for program in ["squeue", "sacct", "scancel"] {
            let calls = site.calls(program);
            let is_there = |call: &String| call.starts_with(&format!("--clusters={cluster} "));
            assert!(!calls.is_empty() && calls.iter().all(is_there), "{program}: {calls:?}");
        }
        site.release();
        site.wait_for_starts(BATCH);
    }
}

#[test]
fn check_suggests_fewer_rounds_only_if_the_cap_on_jobs_has_room() {
    for (cap, has_room) in [(11, true), (10, false)] {
        let site = Site::stand_in(&[]);
        site.project.edit("safeguard = false", "");
        site.add("executor", &format!("max_jobs = {cap}"));
        let checked = site.start(&["check", "kalinv.toml"]).wait().succeeds();
        let checked = checked.prints(&[&format!("runs {cap} jobs at once")]);
        assert_eq!(checked.stdout.contains("slots to spare"), has_room, "{}", checked.stdout);
    }
}
