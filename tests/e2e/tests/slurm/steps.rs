//! `srun = true` where the allocation is not as simple as its count of cpus.

use std::collections::BTreeSet;
use std::fs;

use kalinv_e2e::wait_until;
use rustix::process::{Pid, Signal, kill_process};

use crate::site::{BATCH, Site, slurm};

fn running_steps(job: &str) -> usize {
    let steps = slurm("squeue", &["-h", "-s", "-j", job, "-o", "%i"]);
    steps.lines().filter(|step| !step.ends_with("batch")).count()
}

/// Has each run leave what this shell text expands to in the file `seen`.
fn probe(site: &Site, text: &str) {
    site.project.script("probe.sh", &format!("#!/bin/sh\necho {text} >seen\nexec \"$@\""));
    site.project.edit("command = [", "command = ['./probe.sh', ");
}

#[test]
#[ignore = "needs Slurm"]
fn hyperthreads_are_no_slots() {
    let site = Site::real(&["--wait", "HELD"]);
    probe(&site, "$SLURM_CPUS_PER_TASK $OMP_NUM_THREADS");
    site.in_allocation(&["-p", "threads", "-n4"], "");
    site.wait_for_starts(2);
    let folders = fs::read_dir(site.project.path("kalinv.run/runs/iteration-0001")).unwrap();
    assert_eq!(folders.count(), 2, "no run waits inside srun");
    assert_eq!(site.project.read(&site.run_file(0, "seen")), "2 1\n");
    site.release();
    site.wait_for_allocation(0);
    site.assert_undisturbed(BATCH);
}

#[test]
#[ignore = "needs Slurm"]
fn the_wait_inside_srun_is_not_part_of_the_timeout() {
    // Each step takes the job's one GPU. The first keeps it past its timeout, while the others wait.
    let site = Site::real(&[]);
    site.project.script("first.sh", "#!/bin/sh\nmkdir ../../../../first && sleep 600\nexec \"$@\"");
    site.add("model", "timeout = 5\nlauncher = ['./first.sh']");
    site.in_allocation(&["-p", "pair", "-N1", "-n5", "--gres=gpu:1"], "");
    let log = site.wait_for_allocation(0);
    assert!(log.contains("runs wait inside srun"), "{log}");
    assert_eq!(log.matches("failed (timeout)").count(), 1, "{log}");
}

#[test]
#[ignore = "needs Slurm"]
fn the_users_own_srun_shares_memory_and_passes_variables_on() {
    let site = Site::real(&["--wait", "HELD"]);
    site.add("model", "launcher = ['srun', '--exact', '-n1']\nenv.RESOLUTION = 'T21'");
    probe(&site, "$RESOLUTION $OMP_NUM_THREADS");
    site.in_allocation(&["-n3", "--mem=300", "--export=NONE"], "");
    site.wait_for_starts(3);
    site.release();
    site.wait_for_allocation(0);
    assert_eq!(site.project.read(&site.run_file(4, "seen")), "T21 1\n");
}

#[test]
#[ignore = "needs Slurm"]
fn steps_on_two_nodes_each_get_a_gpu_of_their_own() {
    for launcher in ["[]", "['srun', '--exact', '-N1', '-n1']"] {
        let site = Site::real(&["--wait", "HELD"]);
        site.add("model", &format!("gpus = 1\nlauncher = {launcher}"));
        probe(&site, "$SLURMD_NODENAME:$CUDA_VISIBLE_DEVICES");
        site.in_allocation(&["-p", "pair", "-N2", "--ntasks-per-node=4", "--gres=gpu:2"], "");
        site.wait_for_starts(4);
        let seen = (0..4).map(|member| site.project.read(&site.run_file(member, "seen")));
        let expected = ["n1:0\n", "n1:1\n", "n2:0\n", "n2:1\n"].map(String::from);
        assert_eq!(seen.collect::<BTreeSet<_>>(), expected.into(), "{launcher}");
        assert!(!site.project.path(&site.run_file(4, "")).exists(), "the fifth is not started");
        site.release();
        site.wait_for_allocation(0);
    }
}

#[test]
#[ignore = "needs Slurm"]
fn a_step_finds_the_one_node_that_has_enough_gpus() {
    let site = Site::real(&[]);
    site.add("model", "gpus = 2");
    probe(&site, "$CUDA_VISIBLE_DEVICES");
    site.in_allocation(&["-p", "pair", "-N2", "-n4", "--gpus=3"], "");
    site.wait_for_allocation(0);
    assert_eq!(site.project.read(&site.run_file(4, "seen")), "0,1\n");
    assert_eq!(site.starts(), BATCH);

    let site = Site::real(&[]);
    site.add("model", "gpus = 2");
    site.in_allocation(&["-p", "pair", "-N2", "-n2", "--gres=gpu:1"], "");
    let log = site.wait_for_allocation(2);
    assert!(log.contains("no node of this allocation has more than 1"), "{log}");
}

#[test]
#[ignore = "needs Slurm"]
fn steps_that_can_never_start_are_refused_with_no_run_failed() {
    let [nested, persistent, no_gpus] = [(); 3].map(|()| Site::real(&["--wait", "HELD"]));
    nested.add("model", "timeout = 2");
    nested.in_allocation(&["-n2"], "srun -n1");
    persistent.add("model", "persistent = true\ntimeout = 20\nlauncher = ['srun', '-n1']");
    persistent.project.script(
        "model.sh",
        "#!/bin/sh\nwhile read -r _; do echo '{\"outputs\": {\"y\": [1, 2, 3]}}'; done",
    );
    persistent.project.edit("command = ", "command = ['./model.sh']\n# ");
    persistent.in_allocation(&["-n2"], "");
    no_gpus.add("model", "gpus = 1");
    no_gpus.in_allocation(&["-n2"], "");
    for (site, advice) in
        [(nested, "itself a step"), (persistent, "room for 1 "), (no_gpus, "--gres=gpu:1")]
    {
        let log = site.wait_for_allocation(2);
        assert!(log.contains(advice) && !log.contains("failed ("), "{log}");
    }
}

#[test]
#[ignore = "needs Slurm"]
fn a_step_has_the_grace_period_and_outlives_neither_it_nor_kalinv() {
    for (signal, saving, grace, is_saved) in [
        (Signal::TERM, "sleep 1", "10m", true),
        (Signal::TERM, "sleep 600", "100ms", false),
        (Signal::KILL, "sleep 600", "10m", false),
    ] {
        let site = Site::real(&[]);
        let model = format!(
            "#!/bin/sh\ntrap '{saving} && touch restart; exit 1' TERM\ntouch ready\n\
             while :; do sleep 0.1; done"
        );
        site.project.script("model.sh", &model);
        // Without its mark, the model is as far from the watchdog as on another machine.
        let command = "command = ['env', '-u', 'KALINV_SUPERVISOR', './model.sh']\n# ";
        site.project.edit("command = ", command);
        site.add("executor", &format!("grace = '{grace}'"));
        // The job outlasts kalinv, or its end would end the steps.
        site.project.script(
            "start.sh",
            "#!/bin/sh\n\"$@\" & echo $! >kalinv.pid; wait\nwhile [ -e held ]; do sleep 0.1; done",
        );
        let job = site.in_allocation(&["-p", "pair", "-N2", "-n2"], "./start.sh");
        let has = |member, name| site.project.path(&site.run_file(member, name)).exists();
        wait_until("a model runs on each node", || has(0, "ready") && has(1, "ready"));
        let kalinv = site.project.read("kalinv.pid").trim().parse().unwrap();
        kill_process(Pid::from_raw(kalinv).unwrap(), signal).unwrap();
        wait_until("the steps have ended", || running_steps(&job) == 0);
        assert_eq!([has(0, "restart"), has(1, "restart")], [is_saved; 2], "{signal:?} {grace}");
        site.release();
        site.wait_for_allocation(0);
    }
}
