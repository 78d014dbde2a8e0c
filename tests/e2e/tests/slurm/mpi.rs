//! A real MPI program: on this machine, in job steps, and in jobs of two nodes.

use std::process::Command;

use kalinv_e2e::{Ended, Gaussian, Linear, repository, wait_until};
use rustix::process::{Pid, Signal, kill_process};

use crate::site::{BATCH, Site};

/// Open MPI as root, on loopback, with more ranks than cores. The nodes share one memory.
const ENVIRONMENT: &str = "env.OMPI_ALLOW_RUN_AS_ROOT = 1
env.OMPI_ALLOW_RUN_AS_ROOT_CONFIRM = 1
env.OMPI_MCA_pml = 'ob1'
env.OMPI_MCA_btl = 'self,tcp'
env.OMPI_MCA_btl_tcp_if_include = 'lo'
env.OMPI_MCA_oob_tcp_if_include = 'lo'
env.OMPI_MCA_mpi_yield_when_idle = 1";

/// Puts mpi_model.c in place of the site's model.
fn with_mpi(site: Site, keys: &str) -> Site {
    let mut compiler = Command::new("mpicc");
    compiler.args(["-Wall", "-Wextra", "-Werror", "-I"]).arg(repository().join("adapters/c"));
    compiler.arg(repository().join("tests/e2e/tests/slurm/mpi_model.c"));
    compiler.arg("-o").arg(site.project.path("mpi_model")).arg("-lm");
    Ended::from(compiler.output().expect("mpicc is installed")).succeeds();
    site.project
        .edit("command = ", &format!("command = ['./mpi_model']\n{ENVIRONMENT}\n{keys}\n# "));
    site.project.edit("safeguard = false", "");
    site
}

fn on_this_machine(keys: &str) -> Site {
    let site = with_mpi(Site::stand_in(&[]), keys);
    site.project.edit("name = \"slurm\"", "");
    site
}

/// A rank's count of ranks, its count of cores, and its node.
fn described(site: &Site, member: usize, rank: usize) -> Vec<String> {
    let text = site.project.read(&site.run_file(member, &format!("rank-{rank}")));
    text.split_whitespace().map(str::to_owned).collect()
}

#[track_caller]
fn assert_exact(site: &Site) {
    let result = site.project.result();
    assert_eq!(result["model_runs"]["failed"], 0);
    Gaussian::of_result(&result).assert_near(&Linear::over().posterior(), 1e-6);
}

#[test]
#[ignore = "needs Open MPI and two cores"]
fn runs_side_by_side_are_not_pinned_unless_the_user_says_so() {
    let site = on_this_machine("launcher = ['mpirun', '-n', '1']");
    site.start(&["run", "kalinv.toml", "--jobs", "2"]).wait().succeeds();
    assert_exact(&site);
    let cores = |site: &Site| described(site, 0, 0)[1].parse::<usize>().unwrap();

    let pinned = on_this_machine(
        "launcher = ['mpirun', '-n', '1']\nenv.OMPI_MCA_hwloc_base_binding_policy = 'core'",
    );
    pinned.start(&["run", "kalinv.toml", "--jobs", "2"]).wait().succeeds();
    assert!(cores(&site) > cores(&pinned));
}

#[test]
#[ignore = "needs Open MPI"]
fn ranks_have_the_grace_period_and_do_not_outlive_it() {
    // mpirun itself would allow them two seconds at most.
    for (seconds, grace, is_saved) in [(3, "10m", true), (600, "100ms", false)] {
        let launcher = "launcher = ['mpirun', '--oversubscribe', '-n', '2']";
        let site = on_this_machine(&format!("{launcher}\nenv.SAVE = {seconds}"));
        // Without its mark, a rank is not the watchdog's to clear away.
        site.project.edit("['./mpi_model']", "['env', '-u', 'KALINV_SUPERVISOR', './mpi_model']");
        site.add("executor", &format!("grace = '{grace}'\njobs = 1"));
        let running = site.start_run();
        let has = |name: &str| site.project.path(&site.run_file(0, name)).exists();
        wait_until("the ranks run", || has("rank-0") && has("rank-1"));
        running.signal(Signal::TERM).exits(143);
        assert_eq!(has("restart"), is_saved);
        site.wait_until_deserted();
    }
}

#[test]
#[ignore = "needs Slurm and Open MPI"]
fn mpirun_in_a_step_keeps_to_that_step() {
    let site = with_mpi(Site::real(&[]), "launcher = ['mpirun', '-n', '3']\ncpus = 3");
    site.in_allocation(&["-p", "pair", "-N2", "--ntasks-per-node=3"], "");
    site.wait_for_allocation(0);
    assert_exact(&site);
    let nodes = |member| [0, 1, 2].map(|rank| described(&site, member, rank).remove(2));
    let nodes: Vec<_> = (0..BATCH).map(nodes).collect();
    assert!(nodes.iter().all(|run| run.iter().all(|node| *node == run[0])), "{nodes:?}");
    assert!(nodes.iter().any(|run| run[0] != nodes[0][0]), "{nodes:?}");
}

#[test]
#[ignore = "needs Slurm and Open MPI"]
fn a_job_spans_two_nodes_under_either_launcher() {
    for launcher in ["['mpirun']", "['srun', '--mpi=pmix']"] {
        let site = with_mpi(Site::real(&[]), &format!("launcher = {launcher}"));
        site.add("executor", "partition = 'pair'\nnodes = 2\ntasks = 2\nruns_per_job = 99");
        site.run().succeeds();
        assert_exact(&site);
        let [first, second] = [0, 1].map(|rank| described(&site, 0, rank));
        assert_eq!([&*first[0], &*first[2], &*second[2]], ["2", "n1", "n2"], "{launcher}");
    }
}

#[test]
#[ignore = "needs Slurm and Open MPI"]
fn in_a_job_ranks_have_the_grace_period_after_a_timeout() {
    // A node here has another name than its host, so mpirun would take its own for a remote one.
    let mpirun = "['mpirun', '--oversubscribe', '-n', '2', '--mca', 'ras', '^slurm']";
    let launchers = [(mpirun, 1), ("['mpirun']", 2), ("['srun', '--mpi=pmix']", 2)];
    let jobs = launchers.map(|(launcher, nodes)| {
        let keys = format!("launcher = {launcher}\ntimeout = 8\nenv.SAVE = 3");
        let site = with_mpi(Site::real(&[]), &keys);
        let resources = format!("partition = 'pair'\nnodes = {nodes}\ntasks = 2\nmax_jobs = 1");
        site.add("executor", &format!("{resources}\ngrace = '10m'"));
        let running = site.start_run();
        (site, running)
    });
    for (site, running) in jobs {
        wait_until("the run has ended", || site.record(0).contains(" ended "));
        running.signal(Signal::INT);
        assert!(site.record(0).contains(" ended 124 "), "{}", site.record(0));
        assert!(
            site.project.path(&site.run_file(0, "restart")).exists(),
            "{}",
            site.project.read("kalinv.toml")
        );
    }
}

#[test]
#[ignore = "needs Slurm and Open MPI"]
fn in_an_allocation_ranks_under_mpirun_have_the_grace_period() {
    // In a step, from a script that dies of TERM or one that catches it; and over both nodes.
    let cases = [("", true), ("trap 'touch told' TERM", true), ("", false)];
    let jobs = cases.map(|(trap, is_step)| {
        let site = with_mpi(Site::real(&[]), "launcher = ['./launch.sh']\ncpus = 2\nenv.SAVE = 3");
        site.add("executor", "grace = '10m'\njobs = 1");
        site.project.script("launch.sh", &format!("#!/bin/sh\n{trap}\nmpirun -n 2 \"$@\"\nexit 1"));
        let start =
            format!("#!/bin/sh\n\"$@\" --set executor.srun={is_step} & echo $! >pid; wait $!");
        site.project.script("start.sh", &start);
        let shape = if is_step { "-N1" } else { "-N2" };
        site.in_allocation(&["-p", "pair", shape, "-n2", "--mem=200"], "./start.sh");
        (site, !trap.is_empty())
    });
    let has = |site: &Site, name| site.project.path(&site.run_file(0, name)).exists();
    for (site, _) in &jobs {
        wait_until("the ranks run", || has(site, "rank-0") && has(site, "rank-1"));
        let kalinv = site.project.read("pid").trim().parse().unwrap();
        kill_process(Pid::from_raw(kalinv).unwrap(), Signal::TERM).unwrap();
    }
    for (site, catches) in &jobs {
        let log = site.wait_for_allocation(143);
        assert_eq!((has(site, "restart"), has(site, "told")), (true, *catches), "{log}");
    }
    assert_ne!(described(&jobs[2].0, 0, 0)[2], described(&jobs[2].0, 0, 1)[2]);
}
