//! Jobs that outlive their coordinator, and jobs that are cancelled.

use std::fs;

use kalinv_e2e::{format_1_kalinv, wait_until};
use rustix::process::Signal;

use crate::site::{BATCH, Running, Site, slurm};

/// A calibration with two jobs finished, two running and one queued.
fn in_mid_array() -> (Site, Running) {
    let site = Site::real(&["--wait", "member>1,HELD"]);
    site.add("executor", "max_jobs = 2");
    let running = site.start_run();
    site.wait_for_starts(4);
    site.wait_for_jobs_in_queue(3);
    (site, running)
}

#[test]
#[ignore = "needs Slurm"]
fn jobs_that_are_queued_running_or_finished_are_picked_up_after_any_end() {
    let (site, running) = in_mid_array();
    running.signal(Signal::KILL).exits(-9);
    for (signal, status) in [(Signal::HUP, 129), (Signal::USR1, 75)] {
        let polls = site.calls("squeue").len();
        let running = site.start(&["resume", "kalinv.run"]);
        wait_until("it watches the jobs", || site.calls("squeue").len() > polls + 1);
        running.signal(signal).exits(status).logs(&["3 Slurm jobs carry on"]);
    }
    site.start(&["run", "kalinv.toml", "--set", "stop.walltime=2"]).wait().exits(75);
    site.release();
    site.wait_for_jobs_in_queue(0);
    site.run().succeeds().logs(&["picked up 3 runs"]);
    assert_eq!(site.calls("sbatch").len(), 1);
    site.assert_undisturbed(BATCH);
}

#[test]
#[ignore = "needs Slurm"]
fn a_death_between_submitting_and_recording_submits_nothing_twice() {
    let site = Site::real(&["--wait", "HELD"]);
    // Held jobs leave no record, so only their name can find them.
    site.hook("sbatch", r#"answer --hold "${arguments[@]}"; kill -KILL $PPID; exit"#);
    site.project.edit("poll = 0.3", "poll = 0.1\nfile_wait = 0.5");
    site.run().exits(-9);

    let running = site.start_run();
    wait_until("the jobs would be given up", || site.calls("squeue").len() > 10);
    site.release();
    slurm("scontrol", &["release", &site.jobs("PD").join(",")]);
    running.wait().succeeds().logs(&["JobHeldUser"]);
    assert_eq!(site.calls("sbatch").len(), 1);
    site.assert_undisturbed(BATCH);
}

#[test]
#[ignore = "needs Slurm"]
fn jobs_cancelled_from_outside_are_made_again() {
    let (site, running) = in_mid_array();
    running.signal(Signal::KILL);
    site.add("executor", "file_wait = 2");
    slurm("scancel", &[&site.jobs("PD")[0], &site.jobs("R")[0]]);
    let running = site.start_run();
    site.wait_for_starts(5);
    site.release();
    running.wait().succeeds().logs(&[
        "failed (cancelled)",
        "ended as CANCELLED",
        "member 4 failed",
    ]);
    assert_eq!(site.starts(), BATCH + 1);
    site.assert_agrees_with_local();
}

#[test]
#[ignore = "needs Slurm"]
fn ctrl_c_cancels_the_jobs_and_their_runs_do_not_count_as_failed() {
    let (site, running) = in_mid_array();
    running.signal(Signal::INT).exits(130);
    site.wait_for_jobs_in_queue(0);
    site.release();
    site.run().succeeds();
    assert_eq!(site.starts(), BATCH + 2);
    site.assert_same_file_as_local();
}

#[test]
#[ignore = "needs Slurm"]
fn cancel_ends_the_jobs_that_no_coordinator_watches() {
    let (site, running) = in_mid_array();
    let cancel = || site.start(&["cancel", "kalinv.run"]).wait();
    cancel().exits(2).logs(&["is in use by"]);
    running.signal(Signal::TERM).exits(143);
    cancel().succeeds().prints(&["Cancelled 3 Slurm jobs"]);
    site.wait_for_jobs_in_queue(0);
    cancel().succeeds().prints(&["Cancelled 0 Slurm jobs"]);
    site.release();
    site.run().succeeds();
    site.assert_same_file_as_local();
}

#[test]
#[ignore = "needs Slurm"]
fn a_folder_moved_in_mid_array_keeps_its_running_jobs() {
    let (site, running) = in_mid_array();
    running.signal(Signal::KILL);
    fs::rename(site.project.path("kalinv.run"), site.project.path("moved.run")).unwrap();
    let running = site.start(&["resume", "moved.run"]);
    wait_until("the queued job is withdrawn", || !site.calls("scancel").is_empty());
    site.release();
    running.wait().succeeds();
    fs::rename(site.project.path("moved.run"), site.project.path("kalinv.run")).unwrap();
    site.assert_undisturbed(BATCH);
}

#[test]
#[ignore = "needs KALINV_FORMAT_1"]
fn format_1_release_with_jobs_in_flight() {
    let site = Site::stand_in(&["--wait", "member>1,HELD"]);
    let mut old = format_1_kalinv();
    old.args(["run", "kalinv.toml"]).current_dir(site.project.root());
    let running = site.start_command(old);
    site.wait_for_starts(3);
    running.signal(Signal::KILL).exits(-9);
    assert_eq!(site.project.json("kalinv.run/kalinv.json")["format"], 1);
    site.release();
    site.run().succeeds().logs(&["picked up"]);
    assert_eq!(site.calls("sbatch").len(), 1);
    site.assert_undisturbed(BATCH);
}
