//! The local executor inside one allocation, through examples/slurm/calibrate.sbatch.

use std::process::Command;

use kalinv_e2e::{Ended, binary, repository, wait_until};

use crate::site::{BATCH, Site, env_path, slurm};

/// Returns the job's id.
fn submit(site: &Site, resources: &[&str], arguments: &[&str]) -> String {
    let path = format!("{}:{}", binary("kalinv").parent().unwrap().display(), env_path());
    let mut sbatch = Command::new("sbatch");
    sbatch.args(["--parsable", "--output=job.log"]).args(resources);
    sbatch.arg(repository().join("examples/slurm/calibrate.sbatch")).arg("kalinv.toml");
    sbatch.args(arguments).current_dir(site.project.root()).env("PATH", path);
    Ended::from(sbatch.output().unwrap()).succeeds().stdout.trim().to_owned()
}

fn wait_for_success(site: &Site) {
    site.wait_for_jobs_in_queue(0);
    assert_eq!(site.jobs("CD").len(), 1, "{}", site.project.read("job.log"));
}

#[test]
#[ignore = "needs Slurm"]
fn a_job_sized_by_its_allocation_requeues_itself_at_slurms_warning() {
    let site = Site::real(&["--wait", "member>1,HELD"]);
    let job = submit(&site, &["--ntasks=1", "--time=30"], &[]);
    site.wait_for_starts(3);
    // Slurm itself sends the warning, when it next finds the end to be near.
    slurm("scontrol", &["update", &format!("job={job}"), "EndTime=now+115"]);
    wait_until("the job is requeued", || site.jobs("PD") == [job.as_str()]);
    assert_eq!(site.starts(), 3, "one core makes one run at a time");
    assert_eq!(site.project.result()["status"], "interrupted");
    slurm("scontrol", &["update", &format!("job={job}"), "TimeLimit=30"]);
    site.release();
    wait_for_success(&site);
    assert_eq!(site.starts(), BATCH + 1);
    site.assert_same_file_as_local();
}

#[test]
#[ignore = "needs Slurm"]
fn with_srun_each_run_is_a_step_of_the_allocation() {
    let site = Site::real(&["--wait", "HELD"]);
    let job = submit(&site, &["--ntasks=4", "--mem=400"], &["--set", "executor.srun=true"]);
    site.wait_for_starts(4);
    let steps = slurm("squeue", &["-h", "-s", "-j", &job, "-o", "%i"]);
    assert_eq!(steps.lines().filter(|step| !step.ends_with("batch")).count(), 4, "{steps}");
    site.release();
    wait_for_success(&site);
    site.assert_undisturbed(BATCH);
}
